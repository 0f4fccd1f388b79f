//! The Euler principle with distortion risk measures (section 4.3.2).

use std::sync::Arc;

use riskshare_aggregation::{Average, Change, Pool, Profile, Table, Tails, Wanted};
use riskshare_distributions::{Error, Result};
use riskshare_measures::{Distorted, Distortion, Form, distortion_violations};
use riskshare_numerics::Probability;

use crate::sweep::{self, TailCurve};
use crate::{Batch, Conditions, Facts, Family, Shape, reach};

/// Kᵢ(θ) = E[Xᵢ D′_θ(P(S > s))|ₛ₌S]: each member's conditional mean, averaged under the distorted
/// law of the total. The capitals add up to the distorted mean of S.
pub struct Euler {
    measure: Measure,
    facts: Facts,
}

allocations!(Euler);

/// A family of distortions applied to one law.
pub(crate) struct Measure {
    pub(crate) law: Arc<dyn Profile>,
    pub(crate) family: Arc<dyn Distortion>,
    pub(crate) tails: Tails,
}

impl Measure {
    fn form(&self, logit: f64) -> Form {
        self.family.form(Probability::from_logit(logit))
    }

    pub(crate) fn is_known(&self) -> bool {
        self.form(0.0) != Form::General
    }

    /// Whether it is TVaR, on one side of the mean or both.
    pub(crate) fn is_tail(&self) -> bool {
        matches!(self.form(1.0), Form::Above(_))
    }

    pub(crate) fn starts_at_mean(&self) -> bool {
        matches!(self.form(-1.0), Form::Above(_))
    }

    pub(crate) fn shape(&self) -> Shape {
        if self.is_tail() && self.law.steps().is_some() { Shape::Kinked } else { Shape::Smooth }
    }

    /// The end of the support on which a known family puts all weight at an infinite `logit`.
    fn end_at(&self, logit: f64) -> Option<f64> {
        let at_end =
            logit.is_infinite() && self.is_known() && (logit > 0.0 || !self.starts_at_mean());
        at_end.then(|| self.law.support()[usize::from(logit > 0.0)])
    }

    pub(crate) fn average(&self, logit: f64, wanted: Wanted) -> Result<Average> {
        match self.end_at(logit).or(self.tails.divergence(self.form(logit))) {
            Some(mean) => Ok(Average { mean, ln_weight: 0.0, error: 0.0 }),
            None => {
                let distortion = Distorted::new(&*self.family, Probability::from_logit(logit));
                self.law.average(Change::Distortion(distortion), wanted)
            }
        }
    }
}

impl Euler {
    /// The Euler allocation of the distorted mean under each distortion of `family`.
    ///
    /// # Errors
    ///
    /// If a member has no mean, or the pool's engine cannot evaluate the model.
    pub fn new(pool: impl Into<Pool>, family: impl Distortion + 'static) -> Result<Self> {
        Self::shared(&pool.into(), Arc::new(family))
    }

    #[doc(hidden)]
    pub fn shared(pool: &Pool, family: Arc<dyn Distortion>) -> Result<Self> {
        pool.require_means()?;
        let measure = Measure { law: pool.total()?, family, tails: pool.tails() };
        let mut euler = Self {
            facts: Facts { shape: measure.shape(), ..Facts::sweeping(pool, &*measure.law) },
            measure,
        };
        if !euler.measure.is_known() {
            euler.facts = reach::measure(&euler)?;
        } else if euler.measure.starts_at_mean() {
            euler.facts.stop_at(0, pool.means()?.1, "a tail mean is never below the mean");
        }
        Ok(euler)
    }

    /// Checks the conditions of Proposition 4.2 on a grid, and which totals the family reaches.
    pub fn conditions(&self) -> Conditions {
        let violations = distortion_violations(&*self.measure.family);
        Conditions::new(
            violations,
            &self.facts,
            self.measure.law.support(),
            "Proposition 4.2, surjectivity",
        )
    }
}

/// The error for capitals that were asked for where they diverge.
pub(crate) fn infinite_capital() -> Error {
    Error::Infinite("the risk measure at this level".into())
}

impl Family for Euler {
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

    fn aggregate(&self, logit: f64, target: f64) -> Result<f64> {
        Ok(self.measure.average(logit, Wanted::total_near(target))?.mean)
    }

    fn batch(&self, count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        let table = self
            .measure
            .law
            .downcast::<Table>()
            .filter(|table| self.measure.is_tail() && sweep::pays(table, count));
        table.map(|table| Ok(sweep::along(TailCurve(table.tail_means()?)))).transpose()
    }
}
