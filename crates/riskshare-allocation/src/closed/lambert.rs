//! The exponential Euler rule on a normal pool (Example 4.6).

use std::sync::Arc;

use riskshare_formula::{Function, Mathematics, Scalar};

use super::{ClosedForm, explicit, spherical};
use crate::Family;

/// With a = μ_S/σ_S and u = a + θ/a, the aggregate capital is σ_S u exp((u² − a²)/2). So
///
/// u = sign(s) √ω, where ω = W₀((s/σ_S)² exp(a²)), and with δ = u − a
///
/// Hᵢ(s) = bᵢ s + eᵢ M (1 − (δ/a)(1 + δu)),
///
/// where bᵢ = σ_{i,S}/σ_S², eᵢ = μᵢ − bᵢ μ_S and M = exp((ω − a²)/2) = s / (σ_S u).
///
/// The paper takes the positive root, forms exp(a²), which overflows, and divides 0 by 0 at s = 0.
struct Lambert {
    ratio: f64,
    scale: f64,
    slopes: Vec<f64>,
    residuals: Vec<f64>,
}

impl Lambert {
    /// a, |s|/σ_S, ω and u.
    #[inline]
    fn root<T: Scalar>(&self, total: T) -> [T; 4] {
        let (a, size) = (
            total.given("a", self.ratio),
            (total.abs() / total.given("sigma_S", self.scale)).named("x"),
        );
        let omega = size
            .if_positive(|| (size.ln() * 2.0 + a.squared()).map(Function::WrightOmega), T::zero)
            .named("omega");
        [a, size, omega, total.if_positive(|| omega.sqrt(), || -omega.sqrt()).named("u")]
    }

    #[inline]
    fn shares<T: Scalar>(&self, total: T, shares: &mut [T]) {
        let [a, size, omega, u] = self.root(total);
        let delta = (u - a).named("delta");
        // The quotient is 0/0 at s = 0, and the exponential cancels when a is large.
        let mgf = (omega - 1.0)
            .if_positive(|| size / u.abs(), || ((omega - a.squared()) / 2.0).exp())
            .named("M");
        let factor = (mgf * (delta / a * (delta * u + 1.0)).one_minus()).named("g");
        for (i, ((share, &slope), &residual)) in
            shares.iter_mut().zip(&self.slopes).zip(&self.residuals).enumerate()
        {
            *share = total.for_member(i, || {
                total.given("b", slope) * total + total.given("e", residual) * factor
            });
        }
    }
}

impl ClosedForm for Lambert {
    by_generic_shares!();

    fn just_above_zero(&self) -> Option<f64> {
        None
    }

    fn small(&self) -> f64 {
        0.0
    }

    fn parameter(&self, total: f64) -> Option<f64> {
        let [a, size, _, u] = self.root(total);
        let mut delta = u - a;
        if u * a > 1.0 && delta.abs() < 0.5 * a.abs() {
            // δ is a difference of large numbers, so Newton's method finishes it on
            // ln(1 + δ/a) + aδ + δ²/2 = ln(s/μ_S).
            for _ in 0..2 {
                let miss = (delta / a).ln_1p() + delta * (a + 0.5 * delta) - (size / a.abs()).ln();
                delta -= miss / (1.0 / (a + delta) + a + delta);
            }
        }
        Some(a * delta)
    }
}

/// The corrected Example 4.6.
fn write(mathematics: &mut Mathematics) {
    mathematics.shares("b_i*s + (mu_i - b_i*mu_S)*M*(1 - Theta/a^2*(1 + Theta + Theta^2/a^2))");
    mathematics.define(&[
        "b_i = sigma_iS/sigma_S^2",
        "M = nonzero(s, s/(mu_S*(1 + Theta/a^2)), exp(-a^2/2))",
        "Theta = sgn(s)*a*sqrt(W(s^2/sigma_S^2*exp(a^2))) - a^2",
        "a = mu_S/sigma_S",
    ]);
}

pub(crate) fn lambert(general: Arc<dyn Family>) -> Arc<dyn Family> {
    let Some(pool) = spherical(&*general).filter(|pool| pool.is_normal()) else { return general };
    let dispersion = riskshare_numerics::sum(pool.with_total.iter().copied());
    let slopes: Vec<f64> = pool.with_total.iter().map(|part| part / dispersion).collect();
    let mut residuals: Vec<f64> = pool
        .means
        .iter()
        .zip(&slopes)
        .map(|(mean, slope)| slope.mul_add(-pool.mean, *mean))
        .collect();
    riskshare_numerics::reconcile(0.0, &mut residuals);
    explicit(
        Lambert { ratio: pool.mean / pool.scale, scale: pool.scale, slopes, residuals },
        write,
        general,
    )
}
