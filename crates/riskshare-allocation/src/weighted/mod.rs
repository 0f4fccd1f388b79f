//! The weighted risk allocation principle (section 5.1).

pub(crate) mod tilts;

use std::sync::Arc;

use riskshare_aggregation::{Average, Cache, Change, Evaluator, Pool, Profile, Steps, Wanted};
use riskshare_distributions::{Cumulant, Error, Result};
use riskshare_formula::Formula;
use riskshare_measures::distortions::Tvar;
use riskshare_measures::{
    Distorted, Esscher, Violation, Weight, WeightForm, likelihood_ratio_violation,
};
use riskshare_numerics::{Probability, show};

use crate::conditions::{first_jump, grid};
use crate::euler::Gradient;
use crate::family::infinite_capital;
use crate::weighted::tilts::Tilts;
use crate::{Batch, Conditions, Facts, Family, Levels, Nature, Preferred, closed, reach};

/// Kᵢ(θ) = E[Xᵢ w_θ(S)] / E[w_θ(S)].
pub struct Weighted(Arc<WeightedFamily>);

allocation!(Weighted);

struct WeightedFamily {
    /// The quickest way to the capitals under these weights.
    family: Box<dyn Family>,
    weight: Arc<dyn Weight>,
    support: [f64; 2],
    facts: Facts,
}

impl Weighted {
    /// The allocation under each weight of `family`.
    ///
    /// # Errors
    ///
    /// If a member has no mean, the engine that was asked for cannot evaluate the model, or the
    /// weights are size-biased and the total can be negative.
    pub fn new(pool: impl Into<Pool>, family: impl Weight + 'static) -> Result<Self> {
        let weight: Arc<dyn Weight> = Arc::new(family);
        Ok(Self(Arc::new(
            Evaluator::of(pool).or_simulated(|pool| WeightedFamily::new(pool, weight.clone()))?,
        )))
    }

    /// Esscher's allocation on a natural exponential family given by its cumulant function.
    ///
    /// # Errors
    ///
    /// If the cumulant function fails at 0.
    pub fn esscher(cumulant: impl Cumulant + 'static) -> Result<Self> {
        let support = cumulant.support();
        let family = Box::new(Tilts::of_cumulant(Arc::new(cumulant))?);
        Ok(Self(Arc::new(WeightedFamily::by(family, Arc::new(Esscher), support))))
    }

    /// Checks the conditions of Lemma 5.1 and Proposition 5.1 on a grid, and which totals the
    /// family reaches.
    ///
    /// # Errors
    ///
    /// If the quantiles of the total cannot be had.
    pub fn conditions(&self) -> Result<Conditions> {
        let (WeightedFamily { weight, facts, support, .. }, mut violations) =
            (&*self.0, Vec::<Violation>::new());
        if let (WeightForm::General, Some(pool), Some(levels)) =
            (weight.form(), &facts.pool, facts.levels)
        {
            violations.extend(ratio_violation(&*pool.total()?, &**weight, &levels)?);
            let capital = |level| self.0.aggregate(level, f64::NAN);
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
            *support,
            "Proposition 5.1, the limits of the weights",
        ))
    }
}

/// The first place on a grid where `weight` breaks Lemma 5.1 on this law.
pub(crate) fn ratio_violation(
    law: &dyn Profile,
    weight: &dyn Weight,
    levels: &Levels,
) -> Result<Option<Violation>> {
    let point = |k: i32| {
        let total = law.quantile(Probability::from_logit(0.25 * f64::from(k)))?;
        Ok((total, law.cdf(total)?))
    };
    let totals: Vec<_> = (-40..=40).map(point).collect::<Result<_>>()?;
    Ok(likelihood_ratio_violation(weight, &grid(levels), &totals))
}

/// Weights that are known only by their values.
struct Pointwise<'a>(&'a dyn Weight);

impl Weight for Pointwise<'_> {
    fn ln_weight(&self, level: f64, total: f64, cdf: Probability) -> f64 {
        self.0.ln_weight(level, total, cdf)
    }
}

impl WeightedFamily {
    fn new(pool: &Evaluator, weight: Arc<dyn Weight>) -> Result<Self> {
        let family: Box<dyn Family> = match weight.form() {
            WeightForm::Exponential => Box::new(Tilts::of_pool(pool)?),
            WeightForm::Tail => Box::new(Gradient::new(pool, Arc::new(Tvar))?),
            _ => Box::new(Summed::new(pool, weight.clone())?),
        };
        Ok(Self::by(family, weight, pool.support()))
    }

    fn by(family: Box<dyn Family>, weight: Arc<dyn Weight>, support: [f64; 2]) -> Self {
        let facts =
            Facts { nature: Nature::Averages, has_objectives: true, ..family.facts().clone() };
        Self { family, weight, support, facts }
    }

    fn closed(self: Arc<Self>) -> Arc<dyn Family> {
        closed::on_regression_lines(self)
    }

    /// Where each E[w(S) (Xᵢ − K)²] is least. It is summed or integrated over the profile from the
    /// weights' values, and so shares no shortcut with the capitals.
    fn least_squares(&self, pool: &Evaluator, parameter: f64) -> Result<Preferred> {
        let (law, mut means) = (pool.total()?, vec![0.0; self.facts.members]);
        let tail =
            (self.weight.form() == WeightForm::Tail).then(|| Probability::from_logit(parameter));
        let error = match (law.steps().is_some() || law.is_mixed(), tail) {
            (true, Some(level)) => {
                law.distorted(&Distorted::pointwise(&Tvar, level), Wanted::means(&mut means))?.error
            }
            (true, None) => {
                law.average(
                    Change::Weight(&Pointwise(&*self.weight), parameter),
                    Wanted::means(&mut means),
                )?
                .error
            }
            (false, Some(level)) => {
                let ln_weight = |_, rank| if rank >= level { 0.0 } else { f64::NEG_INFINITY };
                law.weighted_means(law.quantile(level)?, ln_weight, &mut means)?
            }
            (false, None) => {
                let atom = law.cdf(law.support()[0])?;
                let ln_weight = |total, rank| {
                    self.weight.ln_weight(parameter, total, if rank > atom { rank } else { atom })
                };
                law.weighted_means(f64::NAN, ln_weight, &mut means)?
            }
        };
        Ok(Preferred::exactly(means, error))
    }
}

impl Family for WeightedFamily {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(Self::new(pool, self.weight.clone())?))
    }

    fn preferred(&self, parameter: f64) -> Option<Result<Preferred>> {
        Some(self.least_squares(self.facts.pool.as_ref()?, parameter))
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

    fn rates(&self, parameter: f64, rates: &mut [f64]) -> Result<()> {
        self.family.rates(parameter, rates)
    }

    fn masses(&self, steps: &Steps, total: f64, level: f64) -> Option<Result<Vec<f64>>> {
        let weighed = || match level.is_finite() {
            true => steps.reweigh(Change::Weight(&*self.weight, level)).map(|found| found.0),
            false => crate::point_masses(
                &*self.facts.pool.as_ref().ok_or_else(infinite_capital)?.total()?,
                steps,
                total,
            ),
        };
        Some(self.family.masses(steps, total, level).unwrap_or_else(weighed))
    }

    fn knots(&self) -> Option<Vec<f64>> {
        self.family.knots()
    }
}

/// Within this of the lowest level of size-biased weights, capitals are carried on from further in. The second
/// is for a law whose smallest totals are too rough for the first, as that of a limit on a year.
const NEAR_POLE: [f64; 2] = [1e-7, 1e-4];

/// Size-biased weights, or the user's own, summed over the profile.
struct Summed {
    total: Arc<dyn Profile>,
    weight: Arc<dyn Weight>,
    facts: Facts,
    pole: Cache<Pole>,
}

/// Next to the lowest level, the totals near 0 take all the weight more suddenly than floats can
/// follow. They only dilute the capitals, by a + b/ε at the distance ε.
struct Pole {
    /// At this distance: the capitals, and the part of their weight that is b/ε.
    distance: f64,
    capitals: Vec<f64>,
    average: Average,
    part: f64,
    at_zero: Vec<f64>,
}

impl Pole {
    fn new(family: &Summed, level: f64, distance: f64) -> Result<Self> {
        let (total, members) = (&family.total, family.facts.members);
        let change = |steps: f64| Change::Weight(&*family.weight, level + steps * distance);
        let inverse =
            |steps| total.average(change(steps), Wanted::total()).map(|own| own.mean.recip());
        let (near, middle, far) = (inverse(1.0)?, inverse(2.0)?, inverse(4.0)?);
        // This difference also takes out the part that is linear in the level.
        let part = ((2.0 * near - 3.0 * middle + far) / (0.75 * near)).clamp(0.0, 1.0);
        let [mut capitals, mut at_zero] = [(); 2].map(|()| vec![0.0; members]);
        let average = total.average(change(1.0), Wanted::means(&mut capitals))?;
        total.conditional_means(0.0, &mut at_zero)?;
        Ok(Self { distance, capitals, average, part, at_zero })
    }

    /// What is left of the capitals at a smaller `distance`.
    fn factor(&self, distance: f64) -> f64 {
        (1.0 - self.part + self.part * self.distance / distance).recip()
    }
}

impl Summed {
    fn new(pool: &Evaluator, weight: Arc<dyn Weight>) -> Result<Self> {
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
        let (total, deferred) = pool.total_for_levels(false)?;
        refuse(total.support()[0])?;
        let [low, high] = if is_power { pool.tails().power } else { weight.domain() };
        let facts = Facts {
            levels: Some(Levels::between(low, high)),
            ..Facts::sweeping(pool, &*total).deferring(deferred)
        };
        let mut family = Self { total, weight, facts, pole: Cache::default() };
        if !is_power {
            family.facts = reach::measure(&family)?;
        } else if family.total.support()[0] == 0.0 {
            let (mut at_zero, least) =
                (vec![0.0; family.facts.members], family.total.least_positive());
            family.total.conditional_means(0.0, &mut at_zero)?;
            (family.facts.reach[0], family.facts.slack[0]) = (least, family.total.slack(least));
            family.facts.at_zero = Some(at_zero);
        }
        if is_power && low.is_finite() && family.facts.engine.is_sampled() {
            // The true capital falls to 0 at the lowest level, on totals too rare to be drawn.
            family.facts.reach[0] =
                family.total.average(Change::Weight(&*family.weight, low), Wanted::total())?.mean;
        }
        Ok(family)
    }

    /// The pole and the distance from it, if a level is that near.
    fn near_pole(&self, level: f64) -> Result<Option<(&Pole, f64)>> {
        let lowest = self.facts.levels.map_or(f64::NAN, |levels| levels.ends()[0]);
        let applies =
            self.weight.form() == WeightForm::Power && self.facts.engine.tolerance().is_some();
        let [near, far] = NEAR_POLE;
        let find = || Pole::new(self, lowest, near).or_else(|_| Pole::new(self, lowest, far));
        match (applies && level - lowest < far).then(|| self.pole.get(find)) {
            Some(Ok(pole)) if level - lowest < pole.distance => Ok(Some((pole, level - lowest))),
            Some(Err(error)) if level - lowest < near => Err(error),
            _ => Ok(None),
        }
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

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(Self::new(pool, self.weight.clone())?))
    }

    fn estimate(&self, level: f64, capitals: &mut [f64]) -> Result<f64> {
        match self.limit(level) {
            Some(end) if end.is_finite() => {
                self.total.conditional_means(end.max(self.facts.reach[0]), capitals)
            }
            Some(_) => Err(infinite_capital()),
            None => {
                let Some((pole, distance)) = self.near_pole(level)? else {
                    let change = Change::Weight(&*self.weight, level);
                    return Ok(self.total.average(change, Wanted::means(capitals))?.error);
                };
                let (factor, Average { mean, error, .. }) = (pole.factor(distance), pole.average);
                for (capital, (own, end)) in
                    capitals.iter_mut().zip(pole.capitals.iter().zip(&pole.at_zero))
                {
                    *capital = end + factor * (own - end);
                }
                Ok(factor * (error + (pole.distance - distance) * mean))
            }
        }
    }

    fn aggregate(&self, level: f64, target: f64) -> Result<f64> {
        if let Some(end) = self.limit(level) {
            return Ok(end);
        }
        let change = Change::Weight(&*self.weight, level);
        Ok(match self.near_pole(level)? {
            Some((pole, distance)) => pole.factor(distance) * pole.average.mean,
            None => self.total.average(change, Wanted::total_near(target))?.mean,
        })
    }

    fn rates(&self, level: f64, rates: &mut [f64]) -> Result<()> {
        self.total.weight_rate(&*self.weight, level, rates).map(drop)
    }
}
