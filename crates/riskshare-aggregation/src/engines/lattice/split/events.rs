//! The compound Poisson law of some events on a lattice, by exp(Σ rate (z^loss − 1)) on a circle.
//!
//! Rounding is relative to the largest mass, so the upper tail is read from tilted laws.

use rayon::prelude::*;
use riskshare_numerics::circular::Circle;

use super::amounts::Amounts;
use super::lattice::split;

/// Tilt k is centred on the depth 18 k², which is 6 k deviations out in a normal law. The totals
/// halfway between two then lose two digits.
const SPACING: f64 = 18.0;
/// What wraps round the circle is e to this power below what it falls on.
const WRAPPED: f64 = 18.0;

/// The masses at the first `count` points, which reach to a `depth`.
pub(super) fn masses(amounts: &Amounts, step: f64, count: usize, depth: f64) -> Vec<f64> {
    let size = 2 * count.next_power_of_two();
    let (circle, length) = (Circle::new(size), step * size as f64);
    let steepest = (amounts.depth(length) - WRAPPED) / length;
    let tilt = |k: u32| step * amounts.tilt(SPACING * f64::from(k * k)).min(steepest);
    let mut tilts: Vec<f64> =
        [0.0].into_iter().chain((1..=(depth / SPACING).sqrt() as u32).map(tilt)).collect();
    tilts.dedup();
    let law = |&tilt: &f64| {
        let mut rates = vec![0.0; size];
        let points = amounts.events.iter().flat_map(|event| split(event.1, step));
        points.filter(|own| (1..count).contains(&own.0)).for_each(|(k, rate)| rates[k] += rate);
        for (k, rate) in rates.iter_mut().enumerate().filter(|own| *own.1 > 0.0) {
            *rate *= (tilt * k as f64).exp();
        }
        let law = circle.law(rates, 0.0);
        let mut masses = law.masses();
        let (least, most) =
            masses.iter().fold((0f64, 0f64), |ends, &mass| (ends.0.min(mass), ends.1.max(mass)));
        let noise = 8.0 * (-least).max(f64::EPSILON * most / (size as f64).sqrt());
        masses.truncate(count);
        masses.iter_mut().for_each(|mass| *mass = if *mass > noise { *mass } else { 0.0 });
        (law.ln_mass, masses)
    };
    let mut laws = tilts.par_iter().map(law).collect::<Vec<_>>().into_iter();
    let Some((ln_plain, mut masses)) = laws.next() else { return Vec::new() };
    let mut ln_last = ln_plain;
    for (pair, (ln_mass, tilted)) in tilts.windows(2).zip(laws) {
        // Each law takes over where its bound is the lower.
        let seam = (ln_mass - std::mem::replace(&mut ln_last, ln_mass)) / (pair[1] - pair[0]);
        for (k, (mass, tilted)) in masses.iter_mut().zip(tilted).enumerate().skip(seam as usize) {
            *mass = tilted * (ln_mass - ln_plain - pair[1] * k as f64).exp();
        }
    }
    masses.shrink_to_fit();
    masses
}
