//! M(u) = Σ w(s + u) p(s) at every shift u, by one transform.
//!
//! Its rounding is relative to ‖w‖ ‖p‖, which is vast beside M if the weights w grow where the masses
//! p fall. Multiplying p by eᵗˢ and w by e⁻ᵗˢ only multiplies M by e⁻ᵗᵘ, so the transform is taken
//! under the tilt t that levels them.

use std::sync::OnceLock;

use crate::circular::{Circle, Circular};
use crate::kernels::dot;

/// The tilt is chosen from the largest entry in each of this many blocks.
const BLOCKS: usize = 256;
/// A tilt takes half as long again, so it must gain e to this power.
const WORTH: f64 = 5.0;

/// What is kept of one list of masses: ln of their peaks, and their transform.
#[derive(Default)]
pub struct Shifter(OnceLock<Vec<f64>>, OnceLock<Circular>);

/// M, without the factor exp(`ln_scale` + `tilt` u).
pub struct Shifted {
    values: Vec<f64>,
    /// From this shift on, no weight meets a mass.
    end: i64,
    tilt: f64,
    ln_scale: f64,
    noise: f64,
}

fn peaks(values: &[f64], width: usize) -> Vec<f64> {
    let peak = |block: &[f64]| {
        block.iter().fold(0f64, |most, x| if x.abs() > most { x.abs() } else { most })
    };
    values.chunks(width).map(|block| peak(block).ln()).collect()
}

/// ln of the largest of some `peaks` under a `tilt` for each block.
fn highest(peaks: &[f64], tilt: f64) -> f64 {
    (0..).zip(peaks).fold(f64::MIN, |most, (k, peak)| most.max(peak + tilt * f64::from(k)))
}

/// The `values` under a `tilt` for each block, over e to the power `top`.
fn tilted(values: &[f64], width: usize, tilt: f64, top: f64) -> Vec<f64> {
    let within: Vec<f64> = (0..width).map(|k| (tilt * k as f64 / width as f64).exp()).collect();
    let mut tilted = Vec::with_capacity(values.len());
    for (k, block) in (0..).zip(values.chunks(width)) {
        let factor = (tilt * f64::from(k) - top).min(690.0).exp();
        tilted.extend(block.iter().zip(&within).map(|(x, within)| x * factor * within));
    }
    // Subnormal numbers are a hundred times slower.
    tilted.iter_mut().for_each(|x| *x = if x.abs() < 1e-100 { 0.0 } else { *x });
    tilted
}

impl Shifter {
    /// For the same `masses` each time, and no more `weights` than those.
    pub fn shifted(&self, masses: &[f64], weights: &[f64]) -> Shifted {
        let (width, size) = (masses.len().div_ceil(BLOCKS), 2 * masses.len().next_power_of_two());
        let (own, other) = (crate::once(&self.0, || peaks(masses, width)), peaks(weights, width));
        let loss = |tilt: f64| highest(own, tilt) + highest(&other, -tilt);
        let sizes = (0..30).map(|k| 1.25f64.powi(k) / BLOCKS as f64);
        let tilts = sizes.flat_map(|size| [size, -size]).map(|tilt| (tilt, loss(tilt) + WORTH));
        let better =
            |best: (f64, f64), next: (f64, f64)| if next.1 < best.1 - 0.1 { next } else { best };
        let tilt = tilts.fold((0.0, loss(0.0)), better).0;

        let tops = [highest(own, tilt), highest(&other, -tilt)];
        let (masses, mut weights) =
            (tilted(masses, width, tilt, tops[0]), tilted(weights, width, -tilt, tops[1]));
        let noise = 4.0 * f64::EPSILON * (dot(&masses, &masses) * dot(&weights, &weights)).sqrt();
        let end =
            weights.iter().rposition(|&weight| weight != 0.0).map_or(0, |last| last as i64 + 1);
        weights.resize(size, 0.0);
        let transform = || Circle::new(size).of_masses(&masses);
        let values = match tilt {
            0.0 => crate::once(&self.1, transform).moved(weights),
            _ => transform().moved(weights),
        };
        Shifted { values, end, tilt: tilt / width as f64, ln_scale: tops[0] + tops[1], noise }
    }
}

impl Shifted {
    /// M at a `shift`, and its error.
    #[inline]
    pub fn at(&self, shift: i64) -> [f64; 2] {
        let size = self.values.len() as i64;
        if shift >= self.end || shift <= -size / 2 {
            return [0.0; 2];
        }
        let scale = (self.ln_scale + self.tilt * shift as f64).exp();
        [scale * self.values[shift.rem_euclid(size) as usize], scale * self.noise]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::special::ln_poisson_mass;

    #[test]
    fn steep_weights_keep_their_digits() {
        // Under a Poisson law, E exp(t (S + u)) = exp(tu + λ (eᵗ − 1)).
        let masses: Vec<f64> =
            (0..1000).map(|s| ln_poisson_mass(f64::from(s), 400.0).exp()).collect();
        for t in [0.0, 0.3, -0.3] {
            let weights: Vec<f64> = (0..1000).map(|s| (t * f64::from(s)).exp()).collect();
            let shifted = Shifter::default().shifted(&masses, &weights);
            for shift in [-20, 0, 35] {
                let exact = (t * shift as f64 + 400.0 * f64::exp_m1(t)).exp();
                let [value, error] = shifted.at(shift);
                assert!(error < 1e-9 * exact, "{t} {shift}: {error:e} of {exact:e}");
                assert!((value - exact).abs() < error + 1e-12 * exact, "{t} {shift}");
            }
        }
    }
}
