//! The Euler allocation of value at risk, which induces conditional-mean risk sharing.

use std::sync::Arc;

use riskshare_aggregation::{Engine, Evaluator, Pool, Profile, Steps, Trap};
use riskshare_distributions::{Error, Result, require};
use riskshare_inversion::Inverse;
use riskshare_numerics::Probability;

use crate::batches::sweep;
use crate::{Batch, Facts, Family, Nature, Shape, closed, euler::smoothing};

/// Kᵢ(θ) = E[Xᵢ | S = VaR_θ(S)] (Examples 2.1 and 4.4). It induces Hᵢ(s) = E[Xᵢ | S = s] at the
/// level P(S ≤ s), and is linear between the atoms of a discrete total.
pub struct MarginalVar(Arc<Conditional>);

allocation!(MarginalVar);

#[derive(Clone)]
struct Conditional {
    total: Arc<dyn Profile>,
    weight: Option<Arc<dyn Fn(f64) -> f64 + Send + Sync>>,
    bandwidth: Option<f64>,
    facts: Facts,
}

impl MarginalVar {
    /// The allocation of the total's quantiles.
    ///
    /// # Errors
    ///
    /// If a member has no mean, or the engine that was asked for cannot evaluate the model.
    pub fn new(pool: impl Into<Pool>) -> Result<Self> {
        Ok(Self(Arc::new(Evaluator::of(pool).or_simulated(Conditional::new)?)))
    }

    /// Allocates the weighted quantile of Example 3.2 instead: the quantile of the law with density
    /// proportional to `weight` > 0. That changes the levels and not the shares.
    #[must_use]
    pub fn with_weight(self, weight: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(Conditional {
            weight: Some(Arc::new(weight)),
            facts: self.0.facts.clone().deferring(self.0.facts.deferred.is_some()),
            ..Arc::unwrap_or_clone(self.0)
        }))
    }

    /// Takes the conditional means from a local linear regression on the total, with an automatic
    /// bandwidth: on a table or a model with few outcomes, and where a total tells much of who had
    /// the loss. A simulation of continuous losses does so by itself.
    #[must_use]
    pub fn smoothed(self) -> Self {
        Self(Arc::new(Arc::unwrap_or_clone(self.0).smoothed()))
    }
}

/// Whether almost every atom is one row, as in a sample from a continuous law.
fn is_noisy(totals: &[f64]) -> bool {
    let alone = totals.chunk_by(|a, b| a == b).filter(|tied| tied.len() == 1).count();
    alone >= 20 && 4 * alone > totals.len()
}

impl Conditional {
    fn new(pool: &Evaluator) -> Result<Self> {
        pool.require_means()?;
        let (total, deferred) = pool.total_for_levels(true)?;
        let rows = total.smoother();
        let facts = Facts {
            shape: Shape::Unknown,
            nature: Nature::ConditionalMeans,
            noisy: match total.engine() {
                Engine::Scenarios => total.steps().is_some_and(|steps| is_noisy(steps.totals())),
                _ => pool.gives_away(),
            },
            ..Facts::sweeping(pool, &*total).deferring(deferred)
        };
        let bandwidth = rows.filter(|_| pool.is_drawn()).map(|rows| rows.bandwidth());
        Ok(Self { total, weight: None, bandwidth, facts })
    }

    fn smoothed(mut self) -> Self {
        // A small discrete model is smoothed as the table of its outcomes would be.
        let pool = self
            .facts
            .pool
            .as_ref()
            .filter(|_| self.total.smoother().is_none() && !self.facts.noisy);
        self.total = pool.and_then(Evaluator::listed).unwrap_or(self.total);
        let is_jagged = self.facts.noisy
            || self.facts.engine == Engine::Scenarios
            || (self.total.is_mixed()
                && self.facts.pool.as_ref().is_some_and(Evaluator::is_discrete));
        let bandwidth = (is_jagged || self.total.smoother().is_some())
            .then(|| smoothing::bandwidth(&*self.total));
        if let Some(Ok(bandwidth)) = bandwidth {
            self.bandwidth = Some(bandwidth);
            (self.facts.nature, self.facts.noisy) = (Nature::Smoothed, false);
        }
        self
    }

    fn closed(self: Arc<Self>) -> Arc<dyn Family> {
        closed::conditional_means(self)
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        let Some(weight) = &self.weight else { return self.total.cdf(total) };
        require::positive("the weight", weight(total))?;
        let part = |below: bool| {
            self.total.expect(total, |s, _| (weight(s).ln(), f64::from((s <= total) == below)))
        };
        Ok(Probability::from_pair(part(true)?, part(false)?))
    }

    fn quantile(&self, logit: f64) -> Result<f64> {
        let plain = self.total.quantile(Probability::from_logit(logit))?;
        if self.weight.is_none() || logit.is_infinite() {
            return Ok(plain);
        }
        let ([low, high], mut trap) = (self.facts.reach, Trap::default());
        if low.is_finite()
            && self.total.cdf(low)? > Probability::ZERO
            && self.cdf(low)?.logit() >= logit
        {
            return Ok(low);
        }
        let inverse = Inverse::rising().on(low, high).near(plain, plain.abs());
        let crossing =
            inverse.cross(|total| trap.value(self.cdf(total).map(Probability::logit)), logit);
        crossing
            .map(|crossing| crossing.right.x)
            .map_err(|_| trap.into_error("the weighted quantile"))
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        match self.bandwidth.filter(|_| total > self.facts.reach[0]) {
            Some(bandwidth) => smoothing::means(&*self.total, total, bandwidth, means),
            None => self.total.conditional_means(total, means),
        }
    }
}

impl Family for Conditional {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, logit: f64, capitals: &mut [f64]) -> Result<f64> {
        match self.quantile(logit)? {
            total if self.facts.noisy && self.total.quantile_error(total) > 0.0 => Err(Error::Inaccurate(
                "too many totals lie near this quantile, each with other conditional means; smooth them (--smooth)".into(),
            )),
            total if total.is_finite() => {
                Ok(self.conditional_means(total, capitals)? + self.total.quantile_error(total))
            }
            _ => Err(Error::Infinite("the value at risk at this level".into())),
        }
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        let exact = Self { weight: self.weight.clone(), ..Self::new(pool)? };
        Ok(Arc::new(if self.facts.nature == Nature::Smoothed { exact.smoothed() } else { exact }))
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        Some(self.conditional_means(total, shares))
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        Some(self.cdf(total).map(Probability::logit))
    }

    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        Some(match self.bandwidth {
            Some(bandwidth) => smoothing::slopes(&*self.total, total, bandwidth, slopes),
            None => self.total.conditional_slopes(total, slopes),
        })
    }

    fn masses(&self, steps: &Steps, total: f64, _: f64) -> Option<Result<Vec<f64>>> {
        self.bandwidth.is_none().then(|| crate::point_masses(&*self.total, steps, total))
    }

    fn knots(&self) -> Option<Vec<f64>> {
        if self.weight.is_none() {
            return crate::family::jumps(&*self.total);
        }
        let steps = self.total.steps()?;
        steps.totals().iter().map(|&total| Some(self.cdf(total).ok()?.logit())).collect()
    }

    fn batch(&self, count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        let rows = sweep::rows(&*self.total, count).filter(|_| self.bandwidth.is_none());
        Ok(rows.map(|rows| {
            sweep::ascending(|cursor, total, shares| rows.interpolate(cursor, total, shares))
        }))
    }
}
