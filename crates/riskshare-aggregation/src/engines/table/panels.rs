//! Compression: many rows with a smooth weight act like a few rows at Chebyshev nodes.

use std::ops::Range;

use rayon::prelude::*;
use riskshare_distributions::{Result, limits};
use riskshare_numerics::chebyshev::{POINTS, node_weights};
use riskshare_numerics::kernels::{BLOCK, add_moments, combine_rows, dot};
use riskshare_numerics::sort::first_not;

/// Cuts `steps` into panels across which the distance to either end changes by at most `ratio`.
pub(super) fn graded(
    steps: Range<usize>,
    ratio: f64,
    distances: impl Fn(usize) -> [f64; 2],
) -> Vec<Range<usize>> {
    let next = |start: usize| {
        (start < steps.end).then(|| {
            let [below, above] = distances(start);
            let near = |k| distances(k)[0] <= ratio * below && ratio * distances(k)[1] >= above;
            start..first_not(start + 1..steps.end, near)
        })
    };
    std::iter::successors(next(steps.start), |panel| next(panel.end)).collect()
}

/// One row of `width` numbers for each Chebyshev node, such that for any polynomial p of low degree
/// Σ p(node) × its row equals Σ p(xₖ) × row k over `steps`.
///
/// `fill` writes the xₖ in [−1, 1] and the rows of a few consecutive steps.
pub(super) fn compress(
    steps: Range<usize>,
    width: usize,
    fill: impl Fn(Range<usize>, &mut [f64], &mut [f64]) + Sync,
) -> Result<Vec<f64>> {
    // A fixed size, so that the result does not depend on the number of threads.
    const TASK: usize = 1 << 11;
    limits::ensure_memory(width * (POINTS * steps.len().div_ceil(TASK) + 4 * BLOCK))?;
    let task = |first: usize| {
        let last = steps.end.min(first + TASK);
        let mut moments = vec![[0.0; POINTS]; width];
        let (mut points, mut rows) = ([0.0; BLOCK], vec![0.0; BLOCK * width]);
        for start in (first..last).step_by(BLOCK) {
            let count = BLOCK.min(last - start);
            let (points, rows) = (&mut points[..count], &mut rows[..count * width]);
            fill(start..start + count, points, rows);
            add_moments(&mut moments, points, rows);
        }
        moments
    };
    let parts: Vec<_> = steps.clone().into_par_iter().step_by(TASK).map(task).collect();
    let mut rows = vec![0.0; POINTS * width];
    for i in 0..width {
        let moments = std::array::from_fn(|j| parts.iter().map(|part| part[i][j]).sum());
        for (node, weight) in node_weights(&moments).into_iter().enumerate() {
            rows[node * width + i] = weight;
        }
    }
    Ok(rows)
}

/// In a panel this long, eight nodes match a smooth weight across a block to 10⁻¹⁵.
pub(super) const LONG: usize = 1 << 12;

/// [`compress`] for a [`LONG`] panel of evenly spaced points. Each block is first moved onto a few
/// nodes of its own, by weights that are the same for all.
pub(super) fn compress_even(
    steps: Range<usize>,
    width: usize,
    fill: impl Fn(Range<usize>, &mut [f64]) + Sync,
) -> Result<Vec<f64>> {
    // In a panel eight times as long, four do.
    let local: &[f64] = match steps.len() >= 8 * LONG {
        true => &[2.0, 19.0, 44.0, 61.0],
        false => &[1.0, 5.0, 14.0, 25.0, 38.0, 49.0, 58.0, 62.0],
    };
    let lagrange = |node: f64, k: usize| {
        local
            .iter()
            .filter(|&&other| other != node)
            .map(|other| (k as f64 - other) / (node - other))
            .product()
    };
    let weights: Vec<[f64; BLOCK]> =
        local.iter().map(|&node| std::array::from_fn(|k| lagrange(node, k))).collect();
    let stretch = 2.0 / (steps.len() - 1) as f64;
    compress(0..local.len() * steps.len().div_ceil(BLOCK), width, |nodes, points, out| {
        let mut rows = vec![0.0; BLOCK * width];
        let starts = (nodes.start / local.len() * BLOCK..).step_by(BLOCK);
        let blocks = points.chunks_mut(local.len()).zip(out.chunks_mut(local.len() * width));
        for (first, (points, out)) in starts.zip(blocks) {
            let count = BLOCK.min(steps.len() - first);
            let rows = &mut rows[..count * width];
            fill(steps.start + first..steps.start + first + count, rows);
            for (node, out) in out.chunks_exact_mut(width).enumerate() {
                points[node] = (first as f64 + local[node]) * stretch - 1.0;
                match out {
                    [only] => *only = dot(&weights[node], rows),
                    _ => combine_rows(out, &weights[node][..count], rows),
                }
            }
        }
    })
}

/// The last of every `width` numbers, and the others.
pub(super) fn split_last(rows: &[f64], width: usize) -> (Vec<f64>, Vec<f64>) {
    let rows = rows.chunks_exact(width);
    let last = rows.clone().map(|row| row[width - 1]).collect();
    (last, rows.flat_map(|row| &row[..width - 1]).copied().collect())
}
