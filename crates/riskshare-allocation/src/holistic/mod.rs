//! The holistic principle (section 5.2).

mod weighted;

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_aggregation::{Average, Evaluator, Pool, Rate, Wanted, distorted_together};
use riskshare_distributions::{Result, limits, require};
use riskshare_formula::Formula;
use riskshare_measures::{Distortion, distortion_violations};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::{Side, sum};

pub use self::weighted::WeightedHolistic;
use crate::conditions::first_jump;
use crate::family::infinite_capital;
use crate::measure::{Measure, stop_unbounded};
use crate::{
    Batch, Conditions, Facts, Family, Levels, Preferred, Shape, batches::columns, batches::sweep,
    closed, reach,
};

/// The part of the total's measure by which all the members' may be off together.
const OWN_ERRORS: f64 = 1e-7;

/// Kᵢ(θ) = ρ_{i,θ}(Xᵢ) − βᵢ (Σⱼ ρ_{j,θ}(Xⱼ) − ρ_θ(S)), where each ρ is a distorted mean and
/// βᵢ = (1/γᵢ) / (1/γ + Σⱼ 1/γⱼ).
pub struct Holistic(Arc<Balance>);

allocation!(Holistic);

#[derive(Clone)]
struct Balance {
    /// One for each member, and last the total's.
    measures: Vec<Measure>,
    weights: Weights,
    pool: Evaluator,
    facts: Facts,
}

/// How the benefit of pooling is split. Each list has the members' entries, and last the pool's.
#[derive(Clone)]
struct Weights {
    gammas: Vec<f64>,
    betas: Vec<f64>,
}

impl Weights {
    fn equal(members: usize) -> Self {
        Self {
            gammas: vec![1.0; members + 1],
            betas: vec![1.0 / (members + 1) as f64; members + 1],
        }
    }

    fn new(members: usize, member_weights: &[f64], pool_weight: f64) -> Result<Self> {
        require::length("member_weights", member_weights.len(), members)?;
        for (i, &weight) in member_weights.iter().enumerate() {
            require::positive(format_args!("entry {} of member_weights", i + 1), weight)?;
        }
        let gammas = [member_weights, &[require::positive("pool_weight", pool_weight)?]].concat();
        let least = gammas.iter().copied().fold(f64::INFINITY, f64::min);
        let inverses: Vec<f64> = gammas.iter().map(|gamma| least / gamma).collect();
        Ok(Self { gammas, betas: require::proportions("the weights", &inverses)? })
    }

    /// (1 − β) ρ(S) + β Σ ρ(Xᵢ).
    #[inline]
    fn capital(&self, measure: impl Fn(usize) -> f64) -> f64 {
        let members = self.betas.len() - 1;
        let beta = self.betas[members];
        (1.0 - beta) * measure(members) + beta * sum((0..members).map(measure))
    }

    #[inline]
    fn split(&self, measure: impl Fn(usize) -> f64, capitals: &mut [f64]) {
        capitals.iter_mut().enumerate().for_each(|(i, capital)| *capital = measure(i));
        let benefit = sum(capitals.iter().copied()) - measure(capitals.len());
        capitals.iter_mut().zip(&self.betas).for_each(|(capital, beta)| *capital -= beta * benefit);
    }

    /// Writes the capitals from the measures, and returns their error.
    fn estimate(&self, averages: &[Average], capitals: &mut [f64]) -> Result<f64> {
        if !averages.iter().all(|average| average.mean.is_finite()) {
            return Err(infinite_capital());
        }
        self.split(|k| averages[k].mean, capitals);
        Ok(averages.iter().map(|average| average.error).sum())
    }

    /// The capitals are linear in the measures, and so are their derivatives.
    fn rates(&self, of_measures: &[Rate], rates: &mut [f64]) {
        let (_, scaled) = Rate::on_one_scale(of_measures);
        self.split(|k| scaled[k], rates);
    }
}

/// Each member's objective is its squared distance from its own measure.
fn preferred(averages: Vec<Average>) -> Preferred {
    let own = &averages[..averages.len() - 1];
    Preferred::exactly(own.iter().map(|own| own.mean), own.iter().map(|own| own.error).sum())
}

fn require_member(member: usize, members: usize) -> Result<()> {
    require::that("member", member as f64, member < members, "below the number of members")
        .map(drop)
}

impl Holistic {
    /// The allocation with one distortion family for the members and the pool, and all γ equal.
    ///
    /// # Errors
    ///
    /// If a member has no mean, or the engine that was asked for cannot evaluate the model.
    pub fn new(pool: impl Into<Pool>, family: impl Distortion + 'static) -> Result<Self> {
        let (pool, family): (_, Arc<dyn Distortion>) = (Evaluator::of(pool), Arc::new(family));
        let weights = Weights::equal(pool.model().members());
        let make = |pool: &Evaluator| Balance::new(pool, |_| family.clone(), weights.clone());
        Ok(Self(Arc::new(pool.or_simulated(make)?)))
    }

    /// Weighs each member's squared error by γᵢ and the pool's by γ.
    ///
    /// # Errors
    ///
    /// Unless there is one weight a member, and all are positive.
    pub fn with_weights(self, member_weights: &[f64], pool_weight: f64) -> Result<Self> {
        let weights = Weights::new(self.0.facts.members, member_weights, pool_weight)?;
        Ok(Self(Arc::new(Balance { weights, ..Arc::unwrap_or_clone(self.0) }.surveyed()?)))
    }

    /// Gives one member, counted from 0, a distortion family of its own (Example 5.4).
    ///
    /// # Errors
    ///
    /// If there is no such member, or the family cannot be evaluated.
    pub fn with_member_family(
        self,
        member: usize,
        family: impl Distortion + 'static,
    ) -> Result<Self> {
        let mut balance = Arc::unwrap_or_clone(self.0);
        require_member(member, balance.facts.members)?;
        balance.measures[member].family = Arc::new(family);
        Ok(Self(Arc::new(balance.surveyed()?)))
    }

    /// Checks the conditions of Proposition 5.3 on a grid, and which totals the family reaches.
    ///
    /// # Errors
    ///
    /// If the support of the total cannot be had.
    pub fn conditions(&self) -> Result<Conditions> {
        Ok(self.0.conditions())
    }
}

impl Balance {
    /// `family` gives that of each member, and last the total's.
    fn new(
        pool: &Evaluator,
        family: impl Fn(usize) -> Arc<dyn Distortion>,
        weights: Weights,
    ) -> Result<Self> {
        pool.require_means()?;
        let total = pool.total()?;
        let members =
            pool.marginals()?.iter().enumerate().map(|(i, law)| (law.clone(), pool.tails_of(i)));
        let laws = members.chain([(total.clone(), pool.tails())]).enumerate();
        let measures =
            laws.map(|(k, (law, tails))| Measure { law, family: family(k), tails }).collect();
        let facts = Facts { has_objectives: true, ..Facts::sweeping(pool, &*total) };
        Self { measures, weights, pool: pool.clone(), facts }.surveyed()
    }

    fn surveyed(mut self) -> Result<Self> {
        let measures = || self.measures.iter();
        self.facts.levels = Some(Levels::probabilities());
        self.facts.engine =
            measures().map(|measure| measure.law.engine()).fold(self.facts.engine, Ord::max);
        if !measures().all(Measure::is_known) {
            // Any family's measures lie between the ends of their laws.
            self.facts.reach = Side::BOTH
                .map(|side| self.weights.capital(|k| self.measures[k].law.support()[side]));
            self.facts = reach::measure(&self)?;
            return Ok(self);
        }
        let kinked = measures().any(|measure| measure.shape() == Shape::Kinked);
        self.facts.weighs_ends = self.measures.iter().any(Measure::weighs_ends);
        self.facts.shape = if kinked { Shape::Kinked } else { Shape::Smooth };
        for (side, logit) in Side::BOTH.into_iter().zip([f64::NEG_INFINITY, f64::INFINITY]) {
            if self.measures.iter().any(|measure| measure.needs_bound(side)) {
                let mean = self.aggregate(0.0, f64::NAN)?;
                stop_unbounded(&mut self.facts, side, mean);
                continue;
            }
            let ends = self.averages(logit)?;
            let size: f64 = ends.iter().map(|end| end.mean.abs()).sum();
            self.facts.reach[side] = self.weights.capital(|k| ends[k].mean);
            self.facts.slack[side] = if size.is_finite() { 4.0 * f64::EPSILON * size } else { 0.0 };
        }
        Ok(self)
    }

    fn has_one_family(&self) -> bool {
        self.measures.iter().all(|measure| Arc::ptr_eq(&measure.family, &self.measures[0].family))
    }

    fn closed(self: Arc<Self>) -> Arc<dyn Family> {
        let Weights { gammas, betas } = self.weights.clone();
        if self.has_one_family() { closed::holistic(gammas, &betas, self) } else { self }
    }

    fn conditions(&self) -> Conditions {
        let (mut violations, levels) = (Vec::new(), self.facts.levels.unwrap_or_default());
        let names = self
            .pool
            .model()
            .names()
            .iter()
            .map(|name| format!("`{name}`"))
            .chain(["the total".into()]);
        let mut checked: Option<&Measure> = None;
        for (measure, name) in self
            .measures
            .iter()
            .zip(names)
            .filter(|(measure, _)| !measure.is_known() || measure.starts_at_mean())
        {
            if checked
                .replace(measure)
                .is_none_or(|last| !Arc::ptr_eq(&last.family, &measure.family))
            {
                for mut violation in distortion_violations(&*measure.family) {
                    violation.evidence += &format!(", in the family of {name}");
                    violations.push(violation);
                }
                let mean = |logit| Ok(measure.average(logit, Wanted::total())?.mean);
                violations.extend(first_jump(
                    "Proposition 5.3, continuity",
                    &format!("the measure of {name}"),
                    &levels,
                    mean,
                ));
            }
        }
        Conditions::new(
            violations,
            &self.facts,
            self.pool.support(),
            "Proposition 5.3, the limits of the measures",
        )
    }

    fn averages(&self, logit: f64) -> Result<Vec<Average>> {
        // One infinite measure makes the capital so, and spares the others' far tails.
        if let Some(mean) = self.measures.iter().find_map(|measure| measure.divergence(logit)) {
            return Ok(vec![Average::exactly(mean); self.measures.len()]);
        }
        let laws = self.measures.iter().map(|measure| &*measure.law);
        if logit.is_finite()
            && self.has_one_family()
            && let Some(means) = distorted_together(laws, &self.measures[0].at(logit))
        {
            return Ok(means?.into_iter().map(Average::exactly).collect());
        }
        // The members' errors add up, so a small member needs fewer digits of its own.
        let (members, whole) = self.measures.split_at(self.facts.members);
        let whole = whole[0].average(logit, Wanted::total())?;
        let enough = Some(OWN_ERRORS * whole.mean.abs() / members.len() as f64);
        let enough = enough.filter(|own| own.is_finite()).unwrap_or(0.0);
        let own = |measure: &Measure| measure.average(logit, Wanted::total_within(enough));
        members.par_iter().with_min_len(16).map(own).chain([Ok(whole)]).collect()
    }
}

impl Family for Balance {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, logit: f64, capitals: &mut [f64]) -> Result<f64> {
        self.weights.estimate(&self.averages(logit)?, capitals)
    }

    fn rates(&self, logit: f64, rates: &mut [f64]) -> Result<()> {
        let each = self.measures.par_iter().with_min_len(16).map(|own| own.rate(logit, &mut []));
        each.collect::<Result<Vec<_>>>().map(|each| self.weights.rates(&each, rates))
    }

    /// Sums of tail means are monotone between knots if all have their tails on the same levels.
    fn knots(&self) -> Option<Vec<f64>> {
        let sided = self.measures[0].starts_at_mean();
        let knots = |own: &Measure| own.knots().filter(|_| own.starts_at_mean() == sided);
        Some(self.measures.iter().map(knots).collect::<Option<Vec<_>>>()?.concat())
    }

    fn formula(&self) -> Option<Formula> {
        let texts: Option<Vec<_>> = self.measures.iter().map(|own| own.family.written()).collect();
        closed::holistic_by_member(&self.weights.gammas, &texts?, Arc::new(self.clone()))
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(Self::new(pool, |k| self.measures[k].family.clone(), self.weights.clone())?))
    }

    fn preferred(&self, logit: f64) -> Option<Result<Preferred>> {
        Some(self.averages(logit).map(preferred))
    }

    fn aggregate(&self, logit: f64, target: f64) -> Result<f64> {
        // One known family is subadditive above the mean and superadditive below, so a total that is
        // past the target on its own spares the members' far tails.
        let whole = &self.measures[self.facts.members];

        if self.facts.engine.tolerance().is_some()
            && whole.is_known()
            && !whole.starts_at_mean()
            && !target.is_nan()
            && self.has_one_family()
        {
            let alone = whole.average(logit, Wanted::total_near(target))?.mean;
            // Below the mean, members that cannot gain also put a floor under the capital.
            let gain = self.measures.iter().any(|own| own.law.support()[0] < 0.0);
            let floor = (1.0 - self.weights.betas[self.facts.members]) * alone;
            let is_above = logit < 0.0 && !gain && floor - target > 1e-3 * target.abs();
            if is_above || (alone - target) * logit.signum() > 1e-3 * target.abs() {
                return Ok(alone);
            }
        }
        self.averages(logit).map(|averages| self.weights.capital(|k| averages[k].mean))
    }

    fn batch(&self, count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        let two_sided =
            self.measures.iter().all(|measure| measure.is_tail() && !measure.starts_at_mean());
        let Some(tables) =
            sweep::even_columns(self.measures.iter().map(|measure| &*measure.law), count)
                .filter(|_| two_sided)
        else {
            return Ok(None);
        };
        let members = self.facts.members;
        let (betas, beta) = (&self.weights.betas[..members], self.weights.betas[members]);
        // The capital is linear in the measures, so it is itself the tail mean of a sorted column.
        let mut capitals = limits::zeros(tables[0].len())?;
        capitals.par_chunks_mut(1024).enumerate().for_each(|(block, capitals)| {
            for (k, column) in tables.iter().enumerate() {
                let factor = if k < members { beta } else { 1.0 - beta };
                add_multiple(capitals, factor, &column[1024 * block..]);
            }
        });
        let parts = require::proportions("the weights", betas)?;
        Ok(Some(columns::by_tail_mean(&tables[..members], capitals, parts)?))
    }
}
