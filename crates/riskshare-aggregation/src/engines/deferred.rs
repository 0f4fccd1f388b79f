//! The profile of a pool whose shares are closed. Only a level needs the law of the total, so an
//! engine works that out when one is first asked for.

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::{Cumulant, Factors, Result};
use riskshare_numerics::Probability;

use crate::{Average, Cache, Change, Engine, Evaluator, Profile, Steps, Wanted};
use riskshare_distributions::placement::least_claim;

pub(crate) struct Deferred {
    pool: Evaluator,
    /// The members, if they are independent.
    factors: Option<Arc<Factors>>,
    support: [f64; 2],
    law: Cache<Arc<dyn Profile>>,
}

impl Deferred {
    pub(crate) fn new(pool: &Evaluator) -> Self {
        let automatic =
            if pool.engine() == Engine::Auto { pool.clone() } else { Evaluator::new(pool.model()) };
        let factors = pool.joint().factors().cloned();
        let support = factors.as_ref().map_or_else(|| pool.support(), |factors| factors.support());
        Self { pool: automatic, factors, support, law: Cache::default() }
    }

    fn law(&self) -> Result<&dyn Profile> {
        self.law.get(|| self.pool.total()).map(|law| &**law)
    }
}

impl Profile for Deferred {
    fn engine(&self) -> Engine {
        Engine::ClosedForm
    }

    fn method(&self) -> Option<&'static str> {
        None
    }

    fn needs_pole(&self, change: Change) -> bool {
        self.law().is_ok_and(|law| law.needs_pole(change))
    }

    fn support(&self) -> [f64; 2] {
        self.support
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        self.law()?.cdf(total)
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        self.law()?.quantile(level)
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        match self.factors.as_ref().filter(|_| total == self.support[0]) {
            Some(factors) => means
                .iter_mut()
                .zip(factors.losses())
                .for_each(|(mean, loss)| *mean = loss.support()[0]),
            None => return self.law()?.conditional_means(total, means),
        }
        Ok(0.0)
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        self.law()?.conditional_slopes(total, slopes)
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        self.law()?.ln_density(total)
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        self.law()?.average(change, wanted)
    }

    fn least_positive(&self) -> f64 {
        let losses = self
            .factors
            .iter()
            .flat_map(|factors| factors.losses())
            .filter(|_| self.support[0] == 0.0);
        losses
            .map(least_claim)
            .reduce(f64::min)
            .map_or(self.support[0], |least| least.min(self.support[1]))
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        self.law().map_or(0.0, |law| law.quantile_error(quantile))
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        self.law().ok()?.steps()
    }

    fn slack(&self, total: f64) -> f64 {
        crate::profile::rounding(total)
    }

    fn is_mixed(&self) -> bool {
        false
    }
}
