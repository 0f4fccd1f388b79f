//! Integrals over the rank U = F(S), taken in its logit so that both tails keep their digits.

use riskshare_distributions::{Error, Result};
use riskshare_numerics::Probability;
use riskshare_numerics::quadrature::{GAUSS_8, Integral, integrate};

use crate::{Profile, Steps, Trap};

/// ln of the logistic density: dU = U (1 − U) d logit U.
pub(crate) fn ln_density(rank: Probability) -> f64 {
    rank.ln() + rank.complement().ln()
}

/// E[w] and E[w g], where `f` gives ln w and g from a total and its rank, and may jump at `jump`.
pub(crate) fn integral(
    profile: &dyn Profile,
    jump: f64,
    f: impl Fn(f64, Probability) -> (f64, f64),
) -> Result<Integral<2>> {
    let mut trap = Trap::default();
    let integrand = |logit: f64| {
        let rank = Probability::from_logit(logit);
        let total = trap.value(profile.quantile(rank));
        if total.is_infinite() {
            return (f64::NEG_INFINITY, [0.0; 2]);
        }
        let (ln_weight, value) = f(total, rank);
        (ln_weight + ln_density(rank), [1.0, value])
    };
    let jump = if jump.is_finite() { profile.cdf(jump)?.logit().clamp(-700.0, 700.0) } else { 0.0 };
    let breaks = [f64::NEG_INFINITY, jump.min(0.0), jump.max(0.0), f64::INFINITY];
    let integral = integrate(integrand, &breaks, 1e-13);
    if integral.error < 1e-5 && integral.values[0] > 0.0 {
        return Ok(integral);
    }
    let diverges =
        || Error::Inaccurate("the quadrature of a weighted mean does not converge".into());
    Err(trap.failure().unwrap_or_else(diverges))
}

pub(crate) fn expect(
    profile: &dyn Profile,
    jump: f64,
    f: impl Fn(f64, Probability) -> (f64, f64),
) -> Result<f64> {
    integral(profile, jump, f).map(|integral| integral.mean(1))
}

/// Gauss points out to tail probabilities of e⁻³⁷, closest together in the body. A cell ends at 99%,
/// so that a mean beyond that level is exact too.
pub(crate) fn gauss_points(profile: &dyn Profile) -> Result<Steps> {
    const CELLS: i32 = 32;
    let stretch = |k: i32| (3.0 * f64::from(k) / f64::from(CELLS)).sinh();
    let edge = |k: i32| 99f64.ln() * stretch(k) / stretch(11);
    let (mut totals, mut masses) = (Vec::new(), Vec::new());
    for (logit, width) in (-CELLS..CELLS).flat_map(|k| GAUSS_8.on(edge(k), edge(k + 1))) {
        let rank = Probability::from_logit(logit);
        let previous = totals.last().copied().unwrap_or(f64::NEG_INFINITY);
        totals.push(profile.quantile(rank)?.max(previous));
        masses.push(width * ln_density(rank).exp());
    }
    Ok(Steps::new(totals, Some(masses)))
}
