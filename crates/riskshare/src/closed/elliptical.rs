//! The optimisation and holistic rules on elliptical pools.

use std::sync::Arc;

use riskshare_allocation::{Family, Holistic, Optimisation, Quantiles};
use riskshare_distributions::laws::Normal;
use riskshare_distributions::{Elliptical, Generator, Joint, Loss};
use riskshare_formula::{Function, Scalar};
use riskshare_numerics::sum;

use super::quota::Quota;
use super::{ClosedForm, explicit};
use crate::{Engine, Pool};

/// A pool in which every member and the total is a mean plus a scale times one law Z.
pub(crate) struct Spherical {
    pub(super) means: Vec<f64>,
    pub(super) mean: f64,
    scales: Vec<f64>,
    /// σ_{i,S} and σ_S.
    pub(super) with_total: Vec<f64>,
    pub(super) scale: f64,
    /// `None` if Z is normal.
    pub(super) other: Option<Arc<Elliptical>>,
}

impl Spherical {
    /// For an elliptical pool or normal factors, if the total varies and the engine allows.
    pub(crate) fn of(pool: &Pool) -> Option<Self> {
        let (scales, with_total, other) = match pool.model().joint() {
            _ if !matches!(pool.engine(), Engine::Auto | Engine::ClosedForm) => return None,
            Joint::Elliptical(joint) => {
                let other =
                    (!matches!(joint.generator(), Generator::Normal)).then(|| joint.clone());
                (joint.scales().to_vec(), joint.with_total().to_vec(), other)
            }
            Joint::Factors(joint) => {
                let deviation = |loss: &Loss| Some(loss.law()?.downcast::<Normal>()?.sd());
                let deviations: Vec<f64> =
                    joint.losses().iter().map(deviation).collect::<Option<_>>()?;
                let scale = |i| {
                    sum(joint.terms(i).iter().map(|&(j, c)| (c * deviations[j]).powi(2))).sqrt()
                };
                let with_total = joint.load(
                    deviations.iter().zip(joint.multiples()).map(|(sd, c)| c * sd * sd).collect(),
                );
                ((0..pool.model().members()).map(scale).collect(), with_total, None)
            }
            _ => return None,
        };
        let (means, scale) = (pool.model().means(), sum(with_total.iter().copied()).sqrt());
        (scale > 0.0).then(|| Self {
            mean: sum(means.iter().copied()),
            means,
            scales,
            with_total,
            scale,
            other,
        })
    }

    fn quota(self, slope: impl Fn(usize, f64) -> f64) -> Quota {
        let slopes = self.scales.iter().enumerate().map(|(i, &scale)| slope(i, scale)).collect();
        Quota { centre: self.mean, intercepts: self.means, slopes }
    }
}

/// Example 4.3: bᵢ = σᵢ / Σⱼ σⱼ.
pub(crate) fn quantiles(pool: Option<Spherical>, general: Quantiles) -> Box<dyn Family> {
    let Some(pool) = pool else { return Box::new(general) };
    let whole = sum(pool.scales.iter().copied());
    explicit(pool.quota(|_, scale| scale / whole), general)
}

/// Example 5.4 with one distortion: bᵢ = (σᵢ − βᵢ (Σⱼ σⱼ − σ_S)) / ((1 − β) σ_S + β Σⱼ σⱼ).
pub(crate) fn holistic(
    pool: Option<Spherical>,
    betas: &[f64],
    general: Holistic,
) -> Box<dyn Family> {
    let Some(pool) = pool else { return Box::new(general) };
    let benefit = sum(pool.scales.iter().copied()) - pool.scale;
    let whole = pool.scale + betas[betas.len() - 1] * benefit;
    explicit(pool.quota(|i, scale| (scale - betas[i] * benefit) / whole), general)
}

/// Example 4.2: Hᵢ(s) = μᵢ + βᵢ (s − μ_S) + (σᵢ − βᵢ Σⱼ σⱼ) E[Z | Z > z], at z = (s − μ_S) / σ_S.
///
/// The paper goes through θ = P(S ≤ s), which rounds to 1 a few deviations out.
struct Tail {
    quota: Quota,
    loadings: Vec<f64>,
    scale: f64,
    other: Option<Arc<Elliptical>>,
}

impl ClosedForm for Tail {
    fn shares<T: Scalar>(&self, total: T, shares: &mut [T]) {
        let z = ((total - total.given("mu_S", self.quota.centre))
            / total.given("sigma_S", self.scale))
        .named("z");
        let above = self.other.as_ref().and_then(|pool| pool.mean_above(z));
        let above = above.unwrap_or_else(|| z.map(Function::NormalTailMean)).named("lambda");
        self.quota.shares(total, shares);
        for (i, (share, &loading)) in shares.iter_mut().zip(&self.loadings).enumerate() {
            *share = *share + total.for_member(i, || total.given("c", loading)) * above;
        }
    }

    fn small(&self) -> f64 {
        self.quota.small()
    }
}

pub(crate) fn tail(
    pool: Option<Spherical>,
    quotas: Vec<f64>,
    general: Optimisation,
) -> Box<dyn Family> {
    let has_formula =
        |pool: &Spherical| pool.other.as_ref().is_none_or(|other| other.mean_above(0.0).is_some());
    let Some(pool) = pool.filter(has_formula) else { return Box::new(general) };
    let whole = sum(pool.scales.iter().copied());
    let loadings =
        pool.scales.iter().zip(&quotas).map(|(scale, quota)| scale - quota * whole).collect();
    let quota = Quota { centre: pool.mean, intercepts: pool.means, slopes: quotas };
    explicit(Tail { quota, loadings, scale: pool.scale, other: pool.other }, general)
}
