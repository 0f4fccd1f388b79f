//! Convolution in which every entry, however small, keeps its relative accuracy.
//!
//! An FFT's error is absolute, a few ulps of the largest entry. Multiplying both sequences by eᵗᵏ
//! commutes with convolution and moves the largest entry, so transforms under several tilts t cover
//! both tails. Entries that no tilt lifts clear of the noise are summed directly.

use std::cell::RefCell;
use std::ops::Range;

use realfft::RealFftPlanner;

use crate::kernels::{add_multiple, dot, exp_below_largest};

/// An entry is accepted if the noise of the transform is at most this fraction of it.
const ACCURACY: f64 = 2e-12;
/// What a tilted transform costs for each point, in multiplications.
const TRANSFORM_COST: usize = 400;
/// How many transforms it takes, roughly, to cover two tails.
const USUAL_TILTS: usize = 12;
/// The most multiplications that one convolution may spend on direct sums.
const MOST_WORK: usize = 1 << 35;
/// The entries that one pass keeps in the cache.
pub const BLOCK: usize = 2048;

thread_local! {
    static PLANNER: RefCell<RealFftPlanner<f64>> = RefCell::new(RealFftPlanner::new());
}

/// Entries `wanted` of the convolution cₖ = Σⱼ aⱼ bₖ₋ⱼ, or `None` if they would take many seconds.
/// `wanted` lies within the `a.len() + b.len() − 1` entries.
pub fn convolve(a: &[f64], b: &[f64], wanted: Range<usize>) -> Option<Vec<f64>> {
    let (a, b) = (&a[..a.len().min(wanted.end)], &b[..b.len().min(wanted.end)]);
    let (runs_a, runs_b) = (runs(a), runs(b));
    let work = |a: &[f64], runs: &[Range<usize>]| {
        let pass: usize = runs.iter().map(|run| run.len().min(wanted.len()) + 32).sum();
        a.iter().filter(|&&x| x != 0.0).count() * pass
    };
    let (work_a, work_b) = (work(a, &runs_b), work(b, &runs_a));
    let size = (a.len() + b.len()).next_power_of_two();
    if work_a.min(work_b) > USUAL_TILTS * TRANSFORM_COST * size {
        return by_transforms(a, b, wanted);
    }
    let (sparse, dense, runs) = if work_a < work_b { (a, b, runs_b) } else { (b, a, runs_a) };
    let mut sums = vec![0.0; wanted.len()];
    for (j, &factor) in sparse.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
        for run in &runs {
            let (from, to) = (wanted.start.max(j + run.start), wanted.end.min(j + run.end));
            if from < to {
                add_multiple(&mut sums[from - wanted.start..], factor, &dense[from - j..to - j]);
            }
        }
    }
    Some(sums)
}

/// About the multiplications for each entry that [`convolve`] spends on a sequence of so many `terms`.
pub fn cost(terms: usize) -> usize {
    terms.min(USUAL_TILTS * TRANSFORM_COST)
}

/// Replaces `values` by the first `count` entries of their convolution with a few `terms`, each an
/// index and a factor.
pub fn convolve_in_place(values: &mut Vec<f64>, terms: &[(usize, f64)], count: usize) {
    let last = terms.iter().map(|term| term.0).max().unwrap_or(0);
    values.resize(count.min(values.len() + last), 0.0);
    // From the top down, so that no entry is needed after it was replaced.
    for start in (0..values.len()).step_by(BLOCK).rev() {
        let (mut block, end) = ([0.0; BLOCK], values.len().min(start + BLOCK));
        for &(k, factor) in terms.iter().filter(|term| term.0 < end) {
            let from = start.max(k);
            add_multiple(&mut block[from - start..], factor, &values[from - k..end - k]);
        }
        values[start..end].copy_from_slice(&block[..end - start]);
    }
}

/// The stretches between long runs of zeros.
fn runs(values: &[f64]) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for k in (0..values.len()).filter(|&k| values[k] != 0.0) {
        match runs.last_mut() {
            Some(run) if k < run.end + 128 => run.end = k + 1,
            _ => runs.push(k..k + 1),
        }
    }
    runs
}

/// The whole convolution by one transform, and a bound on its noise.
fn transform(a: Vec<f64>, b: Vec<f64>) -> Option<(Vec<f64>, f64)> {
    let size = (a.len() + b.len()).next_power_of_two();
    let norms = (dot(&a, &a) * dot(&b, &b)).sqrt();
    let (forward, inverse) = PLANNER.with_borrow_mut(|planner| {
        (planner.plan_fft_forward(size), planner.plan_fft_inverse(size))
    });
    let spectrum = |mut values: Vec<f64>| {
        values.resize(size, 0.0);
        let mut spectrum = forward.make_output_vec();
        forward.process(&mut values, &mut spectrum).ok().map(|()| spectrum)
    };
    let mut product = spectrum(a)?;
    product.iter_mut().zip(spectrum(b)?).for_each(|(a, b)| *a *= b / size as f64);
    let mut values = inverse.make_output_vec();
    inverse.process(&mut product, &mut values).ok()?;
    Some((values, 4.0 * f64::EPSILON * norms))
}

/// A sequence by its logarithms, ready to be tilted.
struct Tiltable<'a> {
    values: &'a [f64],
    logs: Vec<f64>,
}

impl<'a> Tiltable<'a> {
    fn new(values: &'a [f64]) -> Self {
        Self { values, logs: values.iter().map(|x| x.abs().ln()).collect() }
    }

    /// Where |xₖ| eᵗᵏ is largest.
    fn peak(&self, tilt: f64) -> usize {
        let heights = self.logs.iter().enumerate().map(|(k, log)| (k, log + tilt * k as f64));
        heights.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(k, _)| k)
    }

    /// xₖ eᵗᵏ over its value at `peak`.
    fn tilted(&self, tilt: f64, peak: usize) -> Vec<f64> {
        let height =
            |(k, log): (usize, &f64)| log - self.logs[peak] + tilt * (k as f64 - peak as f64);
        let mut tilted: Vec<f64> = self.logs.iter().enumerate().map(height).collect();
        exp_below_largest(&mut tilted);
        tilted.iter_mut().zip(self.values).for_each(|(x, sign)| *x = x.copysign(*sign));
        tilted
    }
}

fn by_transforms(a: &[f64], b: &[f64], wanted: Range<usize>) -> Option<Vec<f64>> {
    let present = |values: &[f64]| values.iter().map(|&x| f64::from(x != 0.0)).collect();
    let (terms, _) = transform(present(a), present(b))?;
    let mut open: Vec<usize> = wanted.clone().filter(|&k| terms[k] > 0.5).collect();
    let mut sums = vec![0.0; wanted.len()];
    let direct_cost = a.len().min(b.len());
    let sequences = [Tiltable::new(a), Tiltable::new(b)];
    let mut failures = 0;
    while failures < 3 && open.len() * direct_cost > TRANSFORM_COST * terms.len() {
        let tilt = tilt_towards(&sequences, open[open.len() * [2, 1, 3][failures] / 4]);
        let [i, j] = sequences.each_ref().map(|sequence| sequence.peak(tilt));
        let (tilted, noise) =
            transform(sequences[0].tilted(tilt, i), sequences[1].tilted(tilt, j))?;
        let ln_peak = sequences[0].logs[i] + sequences[1].logs[j];
        let before = open.len();
        open.retain(|&k| {
            let ln_factor = ln_peak - tilt * (k as f64 - (i + j) as f64);
            let clear = tilted[k].abs() * ACCURACY > noise;
            if clear {
                sums[k - wanted.start] = tilted[k] * ln_factor.exp();
            }
            !clear && ln_factor + (noise / ACCURACY).ln() > f64::MIN_POSITIVE.ln()
        });
        let paid = (before - open.len()) * direct_cost > TRANSFORM_COST * terms.len();
        failures = if paid { 0 } else { failures + 1 };
    }
    if open.len() * direct_cost > MOST_WORK {
        return None;
    }
    let reversed: Vec<f64> = b.iter().rev().copied().collect();
    for k in open {
        let first = (k + 1).saturating_sub(b.len());
        sums[k - wanted.start] = dot(&a[first..], &reversed[b.len() - 1 + first - k..]);
    }
    Some(sums)
}

/// The tilt that moves the peak of the convolution to `target`.
fn tilt_towards(sequences: &[Tiltable; 2], target: usize) -> f64 {
    let unit = 1.0 / (sequences[0].logs.len() + sequences[1].logs.len()) as f64;
    let (mut low, mut high) = (-16.0f64, 16.0f64);
    for _ in 0..12 {
        let middle = 0.5 * (low + high);
        let peak: usize =
            sequences.iter().map(|sequence| sequence.peak(unit * middle.sinh())).sum();
        *(if peak < target { &mut low } else { &mut high }) = middle;
    }
    unit * low.sinh()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::special::ln_poisson_mass;
    use approx::assert_relative_eq;

    #[test]
    fn transforms_keep_far_tails_and_exact_zeros() {
        // Poisson laws on the even numbers add up to another.
        let law = |mean: f64, k: usize| match k % 2 {
            0 => ln_poisson_mass((k / 2) as f64, mean).exp(),
            _ => 0.0,
        };
        let [a, b] = [9000.0, 12_000.0].map(|m| (0..34_000).map(|k| law(m, k)).collect::<Vec<_>>());
        let sums = by_transforms(&a, &b, 34_000..51_000).unwrap();
        assert!(sums[0] < 1e-170);
        for (k, sum) in (34_000..).zip(sums) {
            assert_relative_eq!(sum, law(21_000.0, k), epsilon = 0.0, max_relative = 1e-11);
        }
    }

    #[test]
    fn direct_sums_multiply_polynomials() {
        assert_eq!(convolve(&[1.0, 2.0], &[3.0, 0.0, -1.0], 1..4), Some(vec![6.0, -1.0, -2.0]));
    }
}
