//! Haircut, marginal and Shapley keys on elliptical pools.

use std::sync::Arc;

use riskshare_distributions::Result;
use riskshare_formula::{Mathematics, Scalar};
use riskshare_numerics::{magnitude, sum};

use super::quota::Quota;
use super::{ClosedForm, explicit, spherical};
use crate::keyed::no_keys;
use crate::{Family, Key};

/// Every measure is a mean plus a scale times one z, so key i is μᵢ + uᵢ z with z = (s − μ_S)/σ_S.
struct Ratio {
    means: Vec<f64>,
    scales: Vec<f64>,
    /// μ_S, σ_S and Σ uⱼ.
    pooled: [f64; 3],
}

impl Ratio {
    fn shares<T: Scalar>(&self, total: T, shares: &mut [T]) {
        let [mean, scale, whole] = self.pooled;
        let z = ((total - total.given("mu_S", mean)) / total.given("sigma_S", scale)).named("z");
        let factor = (total / (z * whole + mean)).named("f");
        for (i, share) in shares.iter_mut().enumerate() {
            *share = total.for_member(i, || {
                factor * (total.given("mu", self.means[i]) + total.given("u", self.scales[i]) * z)
            });
        }
    }
}

impl ClosedForm for Ratio {
    by_generic_shares!();

    /// Past the total at which the keys add up to 0.
    fn small(&self) -> f64 {
        let [mean, scale, whole] = self.pooled;
        1.01 * (mean * (1.0 - scale / whole)).abs() + 0.01 * (magnitude(&self.means) + scale)
    }

    fn error(&self, total: f64) -> Result<f64> {
        let [mean, scale, whole] = self.pooled;
        let rest = (total - mean) / scale * whole;
        if (mean + rest).abs() <= 1e-12 * (mean.abs() + rest.abs()) {
            Err(no_keys(total))
        } else {
            Ok(0.0)
        }
    }
}

/// `scales` are the keys of the scale σ.
pub(crate) fn keyed(key: Key, scales: Vec<f64>, general: Arc<dyn Family>) -> Arc<dyn Family> {
    let Some(pool) = spherical(&*general) else { return general };
    if key == Key::Shapley {
        let slopes = scales.iter().map(|scale| scale / pool.scale).collect();
        let write = move |mathematics: &mut Mathematics| {
            mathematics.shares("mu_i + u_i/sum(j, u_j)*(s - mu_S)");
            mathematics.vector(
                "u_i",
                "member i's Shapley value of the scale of a sum",
                scales.clone(),
            );
        };
        return explicit(
            Quota { centre: pool.mean, intercepts: pool.means, slopes },
            write,
            general,
        );
    }
    let write = move |mathematics: &mut Mathematics| {
        mathematics.shares("s*(mu_i + u_i*z)/(mu_S + z*sum(j, u_j))");
        let own = if key == Key::Haircut {
            "u_i = sigma_i"
        } else {
            "u_i = sigma_S - sqrt(sigma_S^2 - 2*sigma_iS + sigma_i^2)"
        };
        mathematics.define(&[own, "z = (s - mu_S)/sigma_S"]);
    };
    let pooled = [pool.mean, pool.scale, sum(scales.iter().copied())];
    explicit(Ratio { means: pool.means, scales, pooled }, write, general)
}
