//! The Euler principle: here with distortions (section 4.3.2), and below with other risk measures.

pub(crate) mod covariance;
pub(crate) mod expectile;
pub(crate) mod exponential;
pub(crate) mod smoothing;
pub(crate) mod value_at_risk;

use std::sync::Arc;

use riskshare_aggregation::{Change, Evaluator, Pool, Steps, Wanted};
use riskshare_distributions::Result;
use riskshare_measures::{Distorted, Distortion, distortion_violations};
use riskshare_numerics::{Probability, Side};

use crate::batches::sweep::{self, TailCurve};
use crate::family::infinite_capital;
use crate::measure::{Measure, stop_unbounded};
use crate::{Batch, Conditions, Facts, Family, Nature, Shape, closed, reach};

/// Kᵢ(θ) = E[Xᵢ D′_θ(P(S > s))|ₛ₌S]: each member's conditional mean, averaged under the distorted
/// law of the total. The capitals add up to the distorted mean of S.
///
/// ```
/// # use riskshare_allocation::{Allocation, Euler};
/// # use riskshare_distributions::{Model, Scenarios};
/// # use riskshare_measures::distortions::Tvar;
/// let model = Model::from(Scenarios::from_rows(2, vec![1.0, 0.0, 2.0, 4.0])?);
/// assert_eq!(Euler::new(&model, Tvar)?.at_level(0.5)?, [2.0, 4.0]);
/// # Ok::<(), riskshare_distributions::Error>(())
/// ```
pub struct Euler(Arc<Gradient>);

allocation!(Euler);

impl Euler {
    /// The Euler allocation of the distorted mean under each distortion of `family`.
    ///
    /// # Errors
    ///
    /// If a member has no mean, or the engine that was asked for cannot evaluate the model.
    pub fn new(pool: impl Into<Pool>, family: impl Distortion + 'static) -> Result<Self> {
        let family: Arc<dyn Distortion> = Arc::new(family);
        Ok(Self(Arc::new(
            Evaluator::of(pool).or_simulated(|pool| Gradient::new(pool, family.clone()))?,
        )))
    }

    /// Checks the conditions of Proposition 4.2 on a grid, and which totals the family reaches.
    pub fn conditions(&self) -> Conditions {
        let Gradient { measure, facts } = &*self.0;
        let violations = distortion_violations(&*measure.family);
        Conditions::new(violations, facts, measure.law.support(), "Proposition 4.2, surjectivity")
    }
}

pub(crate) struct Gradient {
    pub(crate) measure: Measure,
    facts: Facts,
}

impl Gradient {
    pub(crate) fn new(pool: &Evaluator, family: Arc<dyn Distortion>) -> Result<Self> {
        pool.require_means()?;
        let (law, deferred) = pool.total_for_levels(false)?;
        let measure = Measure { law, family, tails: pool.tails() };
        let facts = Facts {
            shape: if deferred && measure.is_tail() && pool.is_discrete() {
                Shape::Kinked
            } else if deferred {
                Shape::Smooth
            } else {
                measure.shape()
            },
            nature: Nature::Averages,
            ..Facts::sweeping(pool, &*measure.law).deferring(deferred)
        };
        let mut euler = Self { facts, measure };
        if !euler.measure.is_known() {
            euler.facts = reach::measure(&euler)?;
        } else if euler.measure.starts_at_mean() {
            euler.facts.stop_at(
                Side::Lower,
                pool.means()?.1,
                "this measure is never below the mean",
            );
        }
        euler.facts.weighs_ends = euler.measure.weighs_ends();
        for side in Side::BOTH.into_iter().filter(|&side| euler.measure.needs_bound(side)) {
            stop_unbounded(&mut euler.facts, side, pool.means()?.1);
        }
        Ok(euler)
    }

    fn closed(self: Arc<Self>) -> Arc<dyn Family> {
        closed::on_regression_lines(self)
    }
}

impl Family for Gradient {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, logit: f64, capitals: &mut [f64]) -> Result<f64> {
        let average = self.measure.average(logit, Wanted::means(capitals))?;
        match self.measure.end_at(logit) {
            _ if !average.mean.is_finite() => Err(infinite_capital()),
            Some(end) => self.measure.law.conditional_means(end, capitals),
            None => Ok(average.error),
        }
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(Self::new(pool, self.measure.family.clone())?))
    }

    fn aggregate(&self, logit: f64, target: f64) -> Result<f64> {
        Ok(self.measure.average(logit, Wanted::total_near(target))?.mean)
    }

    fn rates(&self, logit: f64, rates: &mut [f64]) -> Result<()> {
        self.measure.rate(logit, rates).map(drop)
    }

    fn masses(&self, steps: &Steps, _: f64, logit: f64) -> Option<Result<Vec<f64>>> {
        let distortion = Distorted::new(&*self.measure.family, Probability::from_logit(logit));
        Some(match self.measure.end_at(logit) {
            Some(end) => crate::point_masses(&*self.measure.law, steps, end),
            None => steps.reweigh(Change::Distortion(&distortion)).map(|found| found.0),
        })
    }

    fn knots(&self) -> Option<Vec<f64>> {
        self.measure.knots()
    }

    fn batch(&self, count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        let rows = sweep::rows(&*self.measure.law, count).filter(|_| self.measure.is_tail());
        rows.map(|rows| Ok(sweep::along(TailCurve(rows.tail_means()?)))).transpose()
    }
}
