//! The Euler allocation of the standard deviation principle.

use std::sync::Arc;

use riskshare_aggregation::{Evaluator, Steps};
use riskshare_distributions::{Error, Result};
use riskshare_numerics::{Side, magnitude, sum};

use crate::{Facts, Family, Levels, closed};

/// Kᵢ(k) = μᵢ + k Cov(Xᵢ, S)/σ_S.
struct Deviations {
    means: Vec<f64>,
    mean: f64,
    /// Each Cov(Xᵢ, S)/σ_S, and σ_S.
    parts: Vec<f64>,
    sd: f64,
    /// The errors of a mean and of a part.
    errors: [f64; 2],
    facts: Facts,
}

/// The covariance rule. Fails if a member has no variance.
pub fn covariance(pool: &Evaluator) -> Result<Arc<dyn Family>> {
    pool.or_simulated(|pool| {
        let infinite = || Error::Infinite("the rule needs every member's variance, and one".into());
        let (means, mean) = pool.means()?;
        if pool.tails().index <= 2.0 {
            return Err(infinite());
        }
        let (mut covariances, error, engine) = pool.covariances()?;
        let (variance, size) = (sum(covariances.iter().copied()), magnitude(&covariances));
        let rounding = 16.0 * f64::EPSILON * magnitude(&means);
        let mut facts = Facts { levels: Some(Levels::default()), ..Facts::on(pool, engine) };
        if !size.is_finite() {
            return Err(infinite());
        } else if variance <= 16.0 * f64::EPSILON * size + rounding * rounding {
            covariances.fill(0.0);
            Side::BOTH
                .into_iter()
                .for_each(|side| facts.stop_at(side, mean, "the total does not vary"));
        }
        let sd = sum(covariances.iter().copied()).sqrt();
        let per_sd = |part: f64| if sd > 0.0 { part / sd } else { 0.0 };
        let (parts, errors) = (
            covariances.iter().copied().map(per_sd).collect(),
            [pool.error_of_means()?, 2.0 * per_sd(error)],
        );
        closed::by_covariances(
            pool,
            covariances,
            error,
            Arc::new(Deviations { means, mean, parts, sd, errors, facts }),
        )
    })
}

impl Family for Deviations {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, level: f64, capitals: &mut [f64]) -> Result<f64> {
        let level = if self.sd > 0.0 { level } else { 0.0 };
        for ((capital, mean), part) in capitals.iter_mut().zip(&self.means).zip(&self.parts) {
            *capital = mean + level * part;
        }
        Ok(self.errors[0] + level.abs() * self.errors[1])
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        covariance(pool)
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        Some(Ok(if self.sd > 0.0 { (total - self.mean) / self.sd } else { 0.0 }))
    }

    fn masses(&self, steps: &Steps, _: f64, level: f64) -> Option<Result<Vec<f64>>> {
        let slope = if self.sd > 0.0 { level / self.sd } else { 0.0 };
        Some(Ok(crate::family::weighed(steps, |total| 1.0 + slope * (total - self.mean))))
    }

    fn rates(&self, _: f64, rates: &mut [f64]) -> Result<()> {
        rates.copy_from_slice(&self.parts);
        Ok(())
    }
}
