//! Independent lives under the weight s⁻ᵏ, from their Laplace transform.
//!
//! Γ(k) s⁻ᵏ = ∫ tᵏ exp(−ts) d ln t, and the mean of exp(−tS) is a product over the lives. Each outcome
//! adds a positive bell of one shape, so the trapezoid rule keeps the digits of the rarest too.

use rayon::prelude::*;
use riskshare_numerics::piecewise::Atom;
use riskshare_numerics::special::ln_gamma;
use riskshare_numerics::{interrupt, sum};

use super::super::{Part, Parts};
use super::mean::Mean;
use crate::Average;

/// The rule follows each bell down to e to minus this power, and its step loses no more.
const DEPTH: f64 = 36.0;
/// The relative error that rounding leaves in sums of logarithms that reach some thousands.
const ROUNDING: f64 = 1e-10;
/// With a higher power, exp(−ts) underflows within its bell.
const MOST_POWER: f64 = 400.0;

/// Of a life's `claims` with their odds under a tilt: ln(1 + those odds), and its mean.
fn tilted(claims: &[Atom], tilt: f64) -> [f64; 2] {
    let [odds, moment] = claims.iter().fold([0.0; 2], |[odds, moment], claim| {
        let own = claim.mass * (-tilt * claim.at).exp();
        [odds + own, moment + own * claim.at]
    });
    [odds.ln_1p(), moment / (1.0 + odds)]
}

/// The means under this `power`, if all parts are lives that may have no loss.
pub(super) fn mean(parts: &Parts, power: f64, has_members: bool) -> Option<Mean> {
    (power <= MOST_POWER).then_some(())?;
    let mut ln_none = 0.0;
    let claims = |part| {
        let values = parts.life(part)?;
        let none = values.iter().find(|value| value.at == 0.0)?.mass;
        let claims = values.into_iter().filter(|value| value.at > 0.0);
        ln_none += none.ln();
        Some(claims.map(|claim| Atom { mass: claim.mass / none, ..claim }).collect())
    };
    let lives: Vec<Vec<Atom>> = parts.all().map(claims).collect::<Option<_>>()?;
    let least = lives.iter().flatten().map(|claim| claim.at).reduce(f64::min)?;
    // A total s has its bell at t = k/s.
    let width = (2.0 * DEPTH / power).sqrt();
    let from = (power / parts.support()[1]).ln() - width - DEPTH / power;
    let to = (power / least).ln() + (width + DEPTH / power).ln_1p();
    let step = (0.6 / power.sqrt()).min(0.25);
    let point = |k: usize| {
        interrupt::check();
        let ln_tilt = from + step * k as f64;
        let add = |sums: [f64; 2], own: [f64; 2]| [sums[0] + own[0], sums[1] + own[1]];
        let [ln_some, mean] =
            lives.iter().map(|own| tilted(own, ln_tilt.exp())).fold([0.0; 2], add);
        (ln_tilt.exp(), power * ln_tilt + ln_some, -(-ln_some).exp_m1(), mean)
    };
    // At each tilt: ln of the integrand with the year of no loss, the part without it, and the mean.
    let points: Vec<_> = (0..=((to - from) / step) as usize).into_par_iter().map(point).collect();
    let top = points.iter().map(|own| own.1 + own.2.ln()).fold(f64::NEG_INFINITY, f64::max);
    let points = points.iter().filter(|own| own.1 + own.2.ln() > top - 2.0 * DEPTH);
    let points: Vec<_> = points.map(|own| (own.0, (own.1 - top).exp(), own.2, own.3)).collect();
    let whole = sum(points.iter().map(|own| own.1 * own.2));
    let mean = sum(points.iter().map(|own| own.1 * own.3)) / whole;
    let own = |(part, life): (&Part, &Vec<Atom>)| {
        let moments = points.iter().map(|own| own.1 * tilted(life, own.0)[1]);
        sum(moments) / whole / part.multiple
    };
    let members =
        if has_members { parts.members(parts.all().zip(&lives).map(own), 1.0) } else { vec![mean] };
    let ln_weight = ln_none + top + (step * whole).ln() - ln_gamma(power);
    mean.is_finite()
        .then(|| Mean::found(Average { mean, ln_weight, error: ROUNDING * mean }, members))
}
