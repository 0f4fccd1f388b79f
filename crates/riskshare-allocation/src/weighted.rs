//! The weighted risk allocation principle (section 5.1).

use std::sync::Arc;

use riskshare_aggregation::{Change, Engine, Pool, Profile, Wanted};
use riskshare_distributions::{Cumulant, Error, Result};
use riskshare_formula::Formula;
use riskshare_measures::{Tvar, Violation, Weight, WeightForm, likelihood_ratio_violation};
use riskshare_numerics::{Probability, show};

use crate::conditions::{first_jump, grid};
use crate::euler::infinite_capital;
use crate::exponential::Tilts;
use crate::{Batch, Conditions, Euler, Facts, Family, Levels, reach};

/// Kᵢ(θ) = E[Xᵢ w_θ(S)] / E[w_θ(S)].
pub struct Weighted {
    family: Box<dyn Family>,
    /// The law of the total and the weights, if they are the user's own.
    own: Option<(Arc<dyn Profile>, Arc<dyn Weight>)>,
    support: [f64; 2],
}

allocations!(Weighted);

impl Weighted {
    /// The allocation under each weight of `family`.
    ///
    /// # Errors
    ///
    /// If a member has no mean, the pool's engine cannot evaluate the model, or the weights are
    /// size-biased and the total can be negative.
    pub fn new(pool: impl Into<Pool>, family: impl Weight + 'static) -> Result<Self> {
        let (pool, weight): (Pool, Arc<dyn Weight>) = (pool.into(), Arc::new(family));
        let family: Box<dyn Family> = match weight.form() {
            WeightForm::Exponential => Box::new(Tilts::of_pool(&pool)?),
            WeightForm::Tail => Box::new(Euler::new(&pool, Tvar)?),
            _ => Box::new(Summed::new(&pool, weight.clone())?),
        };
        let own =
            if weight.form() == WeightForm::General { Some((pool.total()?, weight)) } else { None };
        Ok(Self { support: pool.support()?, family, own })
    }

    /// Esscher's allocation on a natural exponential family given by its cumulant function.
    ///
    /// # Errors
    ///
    /// If the cumulant function fails at 0.
    pub fn esscher(cumulant: impl Cumulant + 'static) -> Result<Self> {
        let support = cumulant.support();
        Ok(Self { family: Box::new(Tilts::of_cumulant(Arc::new(cumulant))?), own: None, support })
    }

    /// Checks the conditions of Lemma 5.1 and Proposition 5.1 on a grid, and which totals the
    /// family reaches.
    ///
    /// # Errors
    ///
    /// If the quantiles of the total cannot be had.
    pub fn conditions(&self) -> Result<Conditions> {
        let (facts, mut violations) = (self.facts(), Vec::<Violation>::new());
        if let (Some((total, weight)), Some(levels)) = (&self.own, facts.levels) {
            let point = |k: i32| {
                let total_at = total.quantile(Probability::from_logit(0.25 * f64::from(k)))?;
                Ok((total_at, total.cdf(total_at)?))
            };
            let totals: Vec<_> = (-40..=40).map(point).collect::<Result<_>>()?;
            violations.extend(likelihood_ratio_violation(&**weight, &grid(&levels), &totals));
            let capital = |level| self.aggregate(level, f64::NAN);
            violations.extend(first_jump(
                "Proposition 5.1, continuity",
                "the capital",
                &levels,
                capital,
            ));
        }
        Ok(Conditions::new(
            violations,
            facts,
            self.support,
            "Proposition 5.1, the limits of the weights",
        ))
    }
}

impl Family for Weighted {
    fn facts(&self) -> &Facts {
        self.family.facts()
    }

    fn estimate(&self, parameter: f64, capitals: &mut [f64]) -> Result<f64> {
        self.family.estimate(parameter, capitals)
    }

    fn aggregate(&self, parameter: f64, target: f64) -> Result<f64> {
        self.family.aggregate(parameter, target)
    }

    fn batch(&self, count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        self.family.batch(count)
    }

    fn formula(&self) -> Option<Formula> {
        self.family.formula()
    }
}

/// Size-biased weights, or the user's own, summed over the profile.
struct Summed {
    total: Arc<dyn Profile>,
    weight: Arc<dyn Weight>,
    facts: Facts,
}

impl Summed {
    fn new(pool: &Pool, weight: Arc<dyn Weight>) -> Result<Self> {
        pool.require_means()?;
        let is_power = weight.form() == WeightForm::Power;
        let refuse = |low: f64| {
            let problem = format!(
                "need a total that is never negative, but {}",
                if low.is_finite() {
                    format!("it can be as low as {}", show(low))
                } else {
                    "it has no lower bound".into()
                }
            );
            if is_power && low < 0.0 {
                Err(Error::invalid("size-biased weights", problem))
            } else {
                Ok(())
            }
        };
        refuse(pool.tails().support[0])?;
        let total = pool.total()?;
        refuse(total.support()[0])?;
        let [low, high] = if is_power { pool.tails().power } else { weight.domain() };
        let facts =
            Facts { levels: Some(Levels::between(low, high)), ..Facts::sweeping(pool, &*total) };
        let mut family = Self { total, weight, facts };
        if !is_power {
            family.facts = reach::measure(&family)?;
        } else if family.total.support()[0] == 0.0 {
            let (mut at_zero, least) =
                (vec![0.0; family.facts.members], family.total.least_positive());
            family.total.conditional_means(0.0, &mut at_zero)?;
            (family.facts.reach[0], family.facts.slack[0]) = (least, family.total.slack(least));
            family.facts.at_zero = Some(at_zero);
        }
        if is_power && low.is_finite() && family.facts.engine == Engine::Simulation {
            // The true capital falls to 0 at the lowest level, on totals too rare to be drawn.
            family.facts.reach[0] =
                family.total.average(Change::Weight(&*family.weight, low), Wanted::total())?.mean;
        }
        Ok(family)
    }

    /// The limit of the size-biased capital, at an end of the levels.
    fn limit(&self, level: f64) -> Option<f64> {
        let ends = self.facts.levels.filter(|_| self.weight.form() == WeightForm::Power)?.ends();
        let high = if ends[1].is_finite() { f64::INFINITY } else { self.facts.reach[1] };
        let low = if ends[0].is_finite() { 0.0 } else { self.facts.reach[0] };
        (level <= ends[0]).then_some(low).or((level >= ends[1]).then_some(high))
    }
}

impl Family for Summed {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, level: f64, capitals: &mut [f64]) -> Result<f64> {
        match self.limit(level) {
            Some(end) if end.is_finite() => {
                self.total.conditional_means(end.max(self.facts.reach[0]), capitals)
            }
            Some(_) => Err(infinite_capital()),
            None => Ok(self
                .total
                .average(Change::Weight(&*self.weight, level), Wanted::means(capitals))?
                .error),
        }
    }

    fn aggregate(&self, level: f64, target: f64) -> Result<f64> {
        let average =
            || self.total.average(Change::Weight(&*self.weight, level), Wanted::total_near(target));
        self.limit(level).map_or_else(|| Ok(average()?.mean), Ok)
    }
}
