//! The holistic principle with weighted risk measures (Proposition 5.3).

use std::sync::Arc;

use riskshare_aggregation::{Average, Change, Evaluator, Pool, Profile, Wanted};
use riskshare_distributions::{Error, Result};
use riskshare_measures::{Weight, WeightForm};
use riskshare_numerics::Side;

use super::{Weights, preferred, require_member};
use crate::conditions::first_jump;
use crate::weighted::ratio_violation;
use crate::{Conditions, Facts, Family, Levels, Preferred, reach};

/// [`Holistic`](super::Holistic), where each ρ is a weighted mean: ρ_θ(X) = E[X w_θ(X)] / E[w_θ(X)].
///
/// Its levels are those at which all of these are finite.
///
/// ```
/// # use riskshare_allocation::{Allocation, WeightedHolistic};
/// # use riskshare_distributions::{Model, Scenarios};
/// # use riskshare_measures::SizeBiased;
/// let model = Model::from(Scenarios::from_rows(2, vec![1.0, 3.0, 3.0, 1.0])?);
/// // Each member's measure is 10/4 and the total's is 4, and a third of the benefit is each one's.
/// let capitals = WeightedHolistic::new(&model, SizeBiased)?.at_level(1.0)?;
/// assert!((capitals[0] - (2.5 - 1.0 / 3.0)).abs() < 1e-15);
/// # Ok::<(), riskshare_distributions::Error>(())
/// ```
pub struct WeightedHolistic(Arc<HolisticWeights>);

allocation!(WeightedHolistic);

#[derive(Clone)]
struct HolisticWeights {
    /// The members', and last the total's.
    measures: Vec<Measure>,
    weights: Weights,
    pool: Evaluator,
    facts: Facts,
}

#[derive(Clone)]
struct Measure {
    law: Arc<dyn Profile>,
    family: Arc<dyn Weight>,
    /// The levels strictly between which it is finite.
    domain: [f64; 2],
}

impl Measure {
    fn new(
        law: Arc<dyn Profile>,
        family: Arc<dyn Weight>,
        pool: &Evaluator,
        member: Option<usize>,
    ) -> Result<Self> {
        let tails = member.map_or_else(|| pool.tails(), |i| pool.tails_of(i));
        let refuse = |problem| Err(Error::invalid("these weights", problem));
        let domain = match family.form() {
            WeightForm::Tail => return refuse("are a distortion: use `Holistic` with `Tvar`"),
            WeightForm::Power if tails.support[0].min(law.support()[0]) < 0.0 => {
                return refuse("need losses that are never negative");
            }
            WeightForm::Power => tails.power,
            WeightForm::Exponential => pool.tilts(member),
            WeightForm::General | WeightForm::Broken => family.domain(),
        };
        Ok(Self { law, family, domain })
    }

    fn average(&self, level: f64) -> Result<Average> {
        let ([low, high], support) = (self.domain, self.law.support());
        let inside = level == 0.0 || (low < level && level < high);
        Ok(Average::exactly(match self.family.form() {
            _ if support[0] == support[1] => support[0],
            WeightForm::Exponential if !inside => support[usize::from(level > 0.0)],
            WeightForm::Power if !inside && level > 0.0 => support[1],
            WeightForm::Power if !inside => self.law.least_positive(),
            _ => return self.law.average(Change::Weight(&*self.family, level), Wanted::total()),
        }))
    }
}

impl WeightedHolistic {
    /// The allocation with one weight family for the members and the pool, and all γ equal.
    ///
    /// # Errors
    ///
    /// If a member has no mean, the weights do not suit its losses, or the engine that was asked for
    /// cannot evaluate the model.
    pub fn new(pool: impl Into<Pool>, family: impl Weight + 'static) -> Result<Self> {
        let (pool, family): (_, Arc<dyn Weight>) = (Evaluator::of(pool), Arc::new(family));
        let weights = Weights::equal(pool.model().members());
        let make =
            |pool: &Evaluator| HolisticWeights::new(pool, |_| family.clone(), weights.clone());
        Ok(Self(Arc::new(pool.or_simulated(make)?)))
    }

    /// Weighs each member's squared error by γᵢ and the pool's by γ.
    ///
    /// # Errors
    ///
    /// Unless there is one weight a member, and all are positive.
    pub fn with_weights(self, member_weights: &[f64], pool_weight: f64) -> Result<Self> {
        let weights = Weights::new(self.0.facts.members, member_weights, pool_weight)?;
        let family = |k: usize| self.0.measures[k].family.clone();
        Ok(Self(Arc::new(HolisticWeights::new(&self.0.pool, family, weights)?)))
    }

    /// Gives one member, counted from 0, a weight family of its own.
    ///
    /// # Errors
    ///
    /// If there is no such member, or the family cannot be evaluated.
    pub fn with_member_family(self, member: usize, family: impl Weight + 'static) -> Result<Self> {
        require_member(member, self.0.facts.members)?;
        let own: Arc<dyn Weight> = Arc::new(family);
        let family = |k: usize| if k == member { &own } else { &self.0.measures[k].family }.clone();
        Ok(Self(Arc::new(HolisticWeights::new(&self.0.pool, family, self.0.weights.clone())?)))
    }

    /// Checks the conditions of Proposition 5.3 on a grid, and which totals the family reaches.
    ///
    /// # Errors
    ///
    /// If the quantiles of a member or of the total cannot be had.
    pub fn conditions(&self) -> Result<Conditions> {
        let HolisticWeights { measures, pool, facts, .. } = &*self.0;
        let (mut violations, levels) = (Vec::new(), facts.levels.unwrap_or_default());
        let names = pool.model().names().iter().map(|name| format!("`{name}`"));
        for (measure, name) in measures.iter().zip(names.chain(["the total".into()])) {
            if measure.family.form() != WeightForm::General {
                continue;
            }
            if let Some(mut violation) = ratio_violation(&*measure.law, &*measure.family, &levels)?
            {
                violation.evidence += &format!(", in the family of {name}");
                violations.push(violation);
            }
            let (what, mean) =
                (format!("the measure of {name}"), |at| Ok(measure.average(at)?.mean));
            violations.extend(first_jump("Proposition 5.3, continuity", &what, &levels, mean));
        }
        let limits = "Proposition 5.3, the limits of the measures";
        Ok(Conditions::new(violations, facts, pool.support(), limits))
    }
}

impl HolisticWeights {
    fn new(
        pool: &Evaluator,
        family: impl Fn(usize) -> Arc<dyn Weight>,
        weights: Weights,
    ) -> Result<Self> {
        pool.require_means()?;
        let total = pool.total()?;
        let members = pool.marginals()?.iter().enumerate().map(|(i, law)| (law, Some(i)));
        let laws = members.chain([(&total, None)]).enumerate();
        let measures: Vec<Measure> = laws
            .map(|(k, (law, member))| Measure::new(law.clone(), family(k), pool, member))
            .collect::<Result<_>>()?;
        let common = |ends: [f64; 2], own: &Measure| {
            [ends[0].max(own.domain[0]), ends[1].min(own.domain[1])]
        };
        let [low, high] = measures.iter().fold([f64::NEG_INFINITY, f64::INFINITY], common);
        let [below, above] = [-4.0, 4.0].map(riskshare_numerics::Probability::from_logit);
        let tilted = measures.iter().any(|own| own.family.form() == WeightForm::Exponential);
        let step = if tilted {
            (total.quantile(above)? - total.quantile(below)?).recip()
        } else {
            f64::NAN
        };
        let facts = Facts {
            levels: Some(Levels::between(low, high).with_step(step)),
            has_objectives: true,
            engine: measures.iter().map(|own| own.law.engine()).fold(total.engine(), Ord::max),
            reach: Side::BOTH.map(|side| weights.capital(|k| measures[k].law.support()[side])),
            ..Facts::sweeping(pool, &*total)
        };
        let family = Self { measures, weights, pool: pool.clone(), facts };
        Ok(Self { facts: reach::measure(&family)?, ..family })
    }

    fn closed(self: Arc<Self>) -> Arc<dyn Family> {
        self
    }

    fn averages(&self, level: f64) -> Result<Vec<Average>> {
        self.measures.iter().map(|measure| measure.average(level)).collect()
    }
}

impl Family for HolisticWeights {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, level: f64, capitals: &mut [f64]) -> Result<f64> {
        self.weights.estimate(&self.averages(level)?, capitals)
    }

    fn aggregate(&self, level: f64, _: f64) -> Result<f64> {
        self.averages(level).map(|averages| self.weights.capital(|k| averages[k].mean))
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(Self::new(pool, |k| self.measures[k].family.clone(), self.weights.clone())?))
    }

    fn preferred(&self, level: f64) -> Option<Result<Preferred>> {
        Some(self.averages(level).map(preferred))
    }

    fn rates(&self, level: f64, rates: &mut [f64]) -> Result<()> {
        let each =
            self.measures.iter().map(|own| own.law.weight_rate(&*own.family, level, &mut []));
        each.collect::<Result<Vec<_>>>().map(|each| self.weights.rates(&each, rates))
    }
}
