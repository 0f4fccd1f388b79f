//! The optimisation and holistic rules on elliptical pools.

use std::sync::Arc;

use riskshare_distributions::Spherical;
use riskshare_distributions::require;
use riskshare_formula::{Formula, Mathematics, Scalar, computed, rename, written};
use riskshare_numerics::{Probability, sum};

use super::quota::{Quota, write_quotas};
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
    let write = |mathematics: &mut Mathematics| {
        mathematics.shares("mu_i + sigma_i/sum(j, sigma_j)*(s - mu_S)");
    };
    explicit(quota(&pool, |_, scale| scale / whole), write, general)
}

/// Defines βᵢ and β by the `weights` γᵢ, of which the last is the pool's.
fn write_betas(mathematics: &mut Mathematics, weights: &[f64]) {
    let members = weights.len() - 1;
    mathematics.vector("gamma_i", "the weight of the member's error", weights[..members].to_vec());
    mathematics.scalar("gamma", "the weight of the pool's error", weights[members]);
    mathematics.define(&[
        "beta_i = 1/(gamma_i*(1/gamma + sum(j, 1/gamma_j)))",
        "beta = 1/(1 + gamma*sum(j, 1/gamma_j))",
    ]);
}

/// Example 5.4 up to the equation for θ, with the `distortions` of the members and last the pool's.
pub(crate) fn holistic_by_member(
    weights: &[f64],
    distortions: &[String],
    family: Arc<dyn Family>,
) -> Option<Formula> {
    let (pool, members) = (family.facts().pool.clone()?, family.facts().members);
    let (mut mathematics, [survival, _]) =
        (pool.mathematics("t"), pool.spherical()?.written_tail()?);
    mathematics.shares("mu_i + sigma_i*rho_i - beta_i*(sum(j, sigma_j*rho_j) - sigma_S*rho_S)");
    mathematics.solve("theta", "mu_S + (1 - beta)*sigma_S*rho_S + beta*sum(j, sigma_j*rho_j)");
    write_betas(&mut mathematics, weights);
    let mean = |text: &str| {
        let distorted = rename(text, |word| (word == "p").then(|| format!("({survival})")));
        format!("integral(x, {distorted} - positive(x, 0, 1))")
    };
    for (i, text) in distortions[..members].iter().enumerate() {
        mathematics.define_at(format!("rho_i = {}", mean(text)), i, "distortion's");
    }
    mathematics.define(&[&format!("rho_S = {}", mean(&distortions[members]))]);
    let shares = move |level: f64| {
        let mut capitals = vec![0.0; members];
        match family.estimate(Probability::new(level).logit(), &mut capitals) {
            Ok(_) => capitals,
            Err(_) => vec![f64::NAN; members],
        }
    };
    Some(written(computed(members, shares), mathematics))
}

/// Example 5.4 with one distortion: bᵢ = (σᵢ − βᵢ (Σⱼ σⱼ − σ_S)) / ((1 − β) σ_S + β Σⱼ σⱼ).
pub(crate) fn holistic(
    weights: Vec<f64>,
    betas: &[f64],
    general: Arc<dyn Family>,
) -> Arc<dyn Family> {
    let Some(pool) = spherical(&*general) else { return general };
    let benefit = sum(pool.scales.iter().copied()) - pool.scale;
    let whole = pool.scale + betas[betas.len() - 1] * benefit;
    let write = move |mathematics: &mut Mathematics| {
        mathematics.shares("mu_i + b_i*(s - mu_S)");
        mathematics.define(&[
            "b_i = (sigma_i - beta_i*(sum(j, sigma_j) - sigma_S))/((1 - beta)*sigma_S + beta*sum(j, sigma_j))",
        ]);
        write_betas(mathematics, &weights);
    };
    explicit(quota(&pool, |i, scale| (scale - betas[i] * benefit) / whole), write, general)
}

/// Example 4.2: Hᵢ(s) = μᵢ + βᵢ (s − μ_S) + (σᵢ − βᵢ Σⱼ σⱼ) E[Z | Z > z], at z = (s − μ_S) / σ_S.
///
/// The paper goes through θ = P(S ≤ s), which rounds to 1 a few deviations out.
struct Tail {
    quota: Quota,
    loadings: Vec<f64>,
    pool: Spherical,
}

impl Tail {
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
}

impl ClosedForm for Tail {
    by_generic_shares!();

    fn small(&self) -> f64 {
        self.quota.small()
    }
}

pub(crate) fn tail(exposures: Vec<f64>, general: Arc<dyn Family>) -> Arc<dyn Family> {
    let pool = spherical(&*general).and_then(|pool| Some((pool.written_tail()?[1], pool)));
    let (Some((mean_above, pool)), Ok(quotas)) =
        (pool, require::proportions("exposures", &exposures))
    else {
        return general;
    };
    let write = move |mathematics: &mut Mathematics| {
        mathematics.shares("mu_i + beta_i*(s - mu_S) + (sigma_i - beta_i*sum(j, sigma_j))*lambda");
        mathematics.define(&[&format!("lambda = {mean_above}"), "z = (s - mu_S)/sigma_S"]);
        write_quotas(mathematics, &exposures);
    };
    let whole = sum(pool.scales.iter().copied());
    let loadings =
        pool.scales.iter().zip(&quotas).map(|(scale, quota)| scale - quota * whole).collect();
    explicit(Tail { quota: quota(&pool, |i, _| quotas[i]), loadings, pool }, write, general)
}
