//! The optimisation and holistic rules on elliptical pools.

use std::sync::Arc;

use riskshare_aggregation::Spherical;
use riskshare_formula::Scalar;
use riskshare_numerics::sum;

use super::quota::Quota;
use super::{ClosedForm, explicit, spherical};
use crate::Family;

/// The lines through the means with these slopes, from each member's index and scale.
fn quota(pool: &Spherical, slope: impl Fn(usize, f64) -> f64) -> Quota {
    let slopes = pool.scales.iter().enumerate().map(|(i, &scale)| slope(i, scale)).collect();
    Quota { centre: pool.mean, intercepts: pool.means.clone(), slopes }
}

/// Example 4.3: bᵢ = σᵢ / Σⱼ σⱼ.
pub(crate) fn quantiles(general: Arc<dyn Family>) -> Arc<dyn Family> {
    let Some(pool) = spherical(&*general) else { return general };
    let whole = sum(pool.scales.iter().copied());
    explicit(quota(&pool, |_, scale| scale / whole), general)
}

/// Example 5.4 with one distortion: bᵢ = (σᵢ − βᵢ (Σⱼ σⱼ − σ_S)) / ((1 − β) σ_S + β Σⱼ σⱼ).
pub(crate) fn holistic(betas: &[f64], general: Arc<dyn Family>) -> Arc<dyn Family> {
    let Some(pool) = spherical(&*general) else { return general };
    let benefit = sum(pool.scales.iter().copied()) - pool.scale;
    let whole = pool.scale + betas[betas.len() - 1] * benefit;
    explicit(quota(&pool, |i, scale| (scale - betas[i] * benefit) / whole), general)
}

/// Example 4.2: Hᵢ(s) = μᵢ + βᵢ (s − μ_S) + (σᵢ − βᵢ Σⱼ σⱼ) E[Z | Z > z], at z = (s − μ_S) / σ_S.
///
/// The paper goes through θ = P(S ≤ s), which rounds to 1 a few deviations out.
struct Tail {
    quota: Quota,
    loadings: Vec<f64>,
    pool: Spherical,
}

impl ClosedForm for Tail {
    fn shares<T: Scalar>(&self, total: T, shares: &mut [T]) {
        let z = ((total - total.given("mu_S", self.quota.centre))
            / total.given("sigma_S", self.pool.scale))
        .named("z");
        let above = self.pool.mean_above(z).unwrap_or(z).named("lambda");
        self.quota.shares(total, shares);
        for (i, (share, &loading)) in shares.iter_mut().zip(&self.loadings).enumerate() {
            *share = *share + total.for_member(i, || total.given("c", loading)) * above;
        }
    }

    fn small(&self) -> f64 {
        self.quota.small()
    }
}

pub(crate) fn tail(quotas: Vec<f64>, general: Arc<dyn Family>) -> Arc<dyn Family> {
    let Some(pool) = spherical(&*general).filter(|pool| pool.mean_above(0.0).is_some()) else {
        return general;
    };
    let whole = sum(pool.scales.iter().copied());
    let loadings =
        pool.scales.iter().zip(&quotas).map(|(scale, quota)| scale - quota * whole).collect();
    explicit(Tail { quota: quota(&pool, |i, _| quotas[i]), loadings, pool }, general)
}
