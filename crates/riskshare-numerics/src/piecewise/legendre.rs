//! The algebra of Legendre moments on cells.
//!
//! The moments of a measure μ on a cell are mₚ = ∫ Pₚ(t) dμ, where t runs from −1 to 1 across it.
//! They stand for the density Σ (p + ½) mₚ Pₚ(t), which has the same integral against every
//! polynomial of lower degree, however rough μ is.

use std::array;
use std::sync::LazyLock;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x4};

use crate::Side;
use crate::quadrature::Gauss;

/// How many moments a cell keeps.
pub const ORDER: usize = 12;
/// The moments of one cell. The first is its mass.
pub type Moments = [f64; ORDER];
/// Enough moments to hold the convolution of two cells exactly.
pub(super) type Long = [f64; 2 * ORDER];
/// The upper triangle of a symmetric matrix of moments, as the fours of columns that reach into it.
/// Four q has the rows p below 4q + 4, and starts at entry 2q(q + 1).
type Triangle = [[f64; 4]; 2 * ORDER];

/// The rule that is exact for the product of two densities.
pub static RULE: LazyLock<Gauss<ORDER>> = LazyLock::new(Gauss::new);

/// P_{p+1} = up × t × P_p − down × P_{p−1}.
const RECURRENCE: [[f64; 2]; 2 * ORDER] = {
    let (mut factors, mut p) = ([[0.0; 2]; 2 * ORDER], 0);
    while p < 2 * ORDER {
        factors[p] = [(2 * p + 1) as f64 / (p + 1) as f64, p as f64 / (p + 1) as f64];
        p += 1;
    }
    factors
};

/// The moments of the function that has `values` at the points of [`RULE`].
pub(super) fn through(values: &[f64; ORDER]) -> Moments {
    static ROWS: LazyLock<[Moments; ORDER]> = LazyLock::new(|| {
        array::from_fn(|k| polynomials(RULE.nodes[k]).map(|value| 0.5 * RULE.weights[k] * value))
    });
    let mut moments = [0.0; ORDER];
    for (value, row) in values.iter().zip(&*ROWS) {
        (0..ORDER).for_each(|p| moments[p] += value * row[p]);
    }
    moments
}

/// P₀(t), …, in lanes, each passed to `each` with its degree.
#[inline(always)]
pub(super) fn in_lanes<const N: usize>(
    t: &[f64; N],
    count: usize,
    mut each: impl FnMut(usize, &[f64; N]),
) {
    let (mut previous, mut current) = ([0.0; N], [1.0; N]);
    for (p, &[up, down]) in RECURRENCE[..count].iter().enumerate() {
        each(p, &current);
        let next = array::from_fn(|k| up * t[k] * current[k] - down * previous[k]);
        (previous, current) = (current, next);
    }
}

/// P₀(t), …, P_{N−1}(t).
#[inline]
pub(super) fn polynomials<const N: usize>(t: f64) -> [f64; N] {
    let mut values = [0.0; N];
    in_lanes(&[t], N, |p, value| values[p] = value[0]);
    values
}

/// The density in t at each of `t`.
#[inline(always)]
pub(super) fn densities<const N: usize>(moments: &Moments, t: &[f64; N]) -> [f64; N] {
    // Plain loops, since a closure that is not inlined loses the caller's instruction set.
    let (mut values, mut previous, mut current) = ([0.0; N], [0.0; N], [1.0; N]);
    for (p, &[up, down]) in RECURRENCE[..ORDER].iter().enumerate() {
        let factor = (p as f64 + 0.5) * moments[p];
        for k in 0..N {
            values[k] += factor * current[k];
            (previous[k], current[k]) = (current[k], up * t[k] * current[k] - down * previous[k]);
        }
    }
    values
}

/// Adds the moments of `masses` at the points `t`, whose number is a multiple of 4.
#[inline(always)]
pub(super) fn add_points<const N: usize>(moments: &mut Moments, t: &[f64; N], masses: &[f64; N]) {
    in_lanes(t, ORDER, |p, polynomial| {
        let mut lanes = [0.0; 4];
        (0..N).for_each(|k| lanes[k % 4] += masses[k] * polynomial[k]);
        moments[p] += (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
    });
}

/// Adds `weight` × the part of a cell on `from` that lies in the cell `to`, to the latter's moments.
pub(super) fn transfer(
    source: &Moments,
    from: [f64; 2],
    weight: f64,
    to: [f64; 2],
    out: &mut Moments,
) {
    let (low, high) = (from[0].max(to[0]), from[1].min(to[1]));
    if !(low < high) {
        return;
    }
    let part = |ends: [f64; 2]| (high - low) / (ends[1] - ends[0]);
    let local = |ends: [f64; 2]| [2.0 * ((low - ends[0]) / (ends[1] - ends[0])) - 1.0, part(ends)];
    let (rule, lines) = (&*RULE, [local(from), local(to)]);
    dispatch!(Level::new(), simd => transfer_in_fours(simd, rule, source, lines, weight, out));
}

/// Each of the `lines` has the first t of the overlap in one cell, and the part that it covers.
#[inline(always)]
fn transfer_in_fours<S: Simd>(
    simd: S,
    rule: &Gauss<ORDER>,
    source: &Moments,
    lines: [[f64; 2]; 2],
    weight: f64,
    out: &mut Moments,
) {
    let (zero, one) = (f64x4::splat(simd, 0.0), f64x4::splat(simd, 1.0));
    let mut sums = [zero; ORDER];
    for (nodes, weights) in rule.nodes.chunks_exact(4).zip(rule.weights.chunks_exact(4)) {
        let nodes = f64x4::from_slice(simd, nodes) + 1.0;
        let t = [nodes * lines[0][1] + lines[0][0], nodes * lines[1][1] + lines[1][0]];
        let (mut previous, mut current) = ([zero; 2], [one; 2]);
        let (mut height, mut values) = (zero, [zero; ORDER]);
        for (p, &[up, down]) in RECURRENCE[..ORDER].iter().enumerate() {
            height += current[0] * ((p as f64 + 0.5) * source[p]);
            values[p] = current[1];
            for k in 0..2 {
                (previous[k], current[k]) =
                    (current[k], t[k] * up * current[k] - previous[k] * down);
            }
        }
        let masses = f64x4::from_slice(simd, weights) * (weight * lines[0][1]) * height;
        for p in 0..ORDER {
            sums[p] += masses * values[p];
        }
    }
    for (out, lanes) in out.iter_mut().zip(sums) {
        *out += (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
    }
}

struct Tables {
    /// `up[side][r][p]`: what moment r of a half adds to moment p of the whole.
    up: [[Moments; ORDER]; 2],
    /// `down[side][p][r]`: what moment p of a polynomial gives to moment r of its half.
    down: [[Long; 2 * ORDER]; 2],
    /// `rising[r]`: moment r of the first half of the convolution of unit moments p and q. It is halved
    /// where p = q, and 0 where p > q.
    rising: [Triangle; 2 * ORDER],
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let rule = Gauss::<{ 2 * ORDER }>::new();
    let long = polynomials::<{ 2 * ORDER }>;
    let points = rule.on(-1.0, 1.0).map(|(t, weight)| (weight, long(0.5 * (t + 1.0)), long(t)));
    let overlap = |side: Side, p: usize, r: usize| match (p, r) {
        _ if r > p => 0.0,
        (0, 0) => 2.0,
        _ => {
            let sign = if side == Side::Lower && (p + r) % 2 == 1 { -1.0 } else { 1.0 };
            sign * points
                .iter()
                .map(|(weight, whole, half)| weight * whole[p] * half[r])
                .sum::<f64>()
        }
    };
    let up = Side::BOTH
        .map(|side| array::from_fn(|r| array::from_fn(|p| (r as f64 + 0.5) * overlap(side, p, r))));
    let down = Side::BOTH.map(|side| {
        array::from_fn(|p| array::from_fn(|r| 0.5 * (p as f64 + 0.5) * overlap(side, p, r)))
    });

    let mut rising = [[[0.0; 4]; 2 * ORDER]; 2 * ORDER];
    for (s, outer) in rule.on(-1.0, 1.0) {
        for (t, inner) in rule.on(-1.0, -s) {
            let (first, second, sum) = (long(s), long(t), long(s + t + 1.0));
            let entry = |p: usize, q: usize| {
                let part = if p == q { 0.5 } else { f64::from(p < q) };
                part * outer * inner * (p as f64 + 0.5) * (q as f64 + 0.5) * first[p] * second[q]
            };
            let fours = (0..ORDER).step_by(4).flat_map(|q| (0..q + 4).map(move |p| (p, q)));
            let entries: Vec<[f64; 4]> =
                fours.map(|(p, q)| array::from_fn(|j| entry(p, q + j))).collect();
            for (table, value) in rising.iter_mut().zip(sum) {
                let pairs = table.as_flattened_mut().iter_mut().zip(entries.as_flattened());
                pairs.for_each(|(own, entry)| *own += entry * value);
            }
        }
    }
    Tables { up, down, rising }
});

/// The moments of a cell from those of its halves.
pub(super) fn joined(halves: [&Moments; 2]) -> Moments {
    let tables = &TABLES.up;
    dispatch!(Level::new(), _ => {
        let mut parts = [[0.0; ORDER]; 2];
        for r in 0..ORDER {
            for (side, part) in parts.iter_mut().enumerate() {
                (0..ORDER).for_each(|p| part[p] += halves[side][r] * tables[side][r][p]);
            }
        }
        array::from_fn(|p| parts[0][p] + parts[1][p])
    })
}

/// The moments of one half of a polynomial density.
pub(super) fn half<const N: usize>(moments: &[f64; N], side: Side) -> [f64; N] {
    let table = &TABLES.down[side];
    dispatch!(Level::new(), _ => {
        let mut half = [0.0; N];
        for (moment, row) in moments.iter().zip(table) {
            (0..N).for_each(|r| half[r] += moment * row[r]);
        }
        half
    })
}

/// Adds to `out` what `pairs` of cells of one width give to a third: for each, the half of their
/// convolution that rises, or else the half that falls.
pub(super) fn convolve<'a, const N: usize>(
    cells: impl Iterator<Item = (&'a Moments, &'a Moments, bool)>,
    out: &mut [f64; N],
) {
    let table = &TABLES.rising;
    dispatch!(Level::new(), simd => convolve_in_fours(simd, cells, table, out));
}

/// The lanes are written out, since the compiler finds worse ones.
#[inline(always)]
fn convolve_in_fours<'a, S: Simd, const N: usize>(
    simd: S,
    cells: impl Iterator<Item = (&'a Moments, &'a Moments, bool)>,
    table: &[Triangle; 2 * ORDER],
    out: &mut [f64; N],
) {
    // Σ a ⊗ b + b ⊗ a, over the halves that rise and over those that fall.
    let zero = f64x4::splat(simd, 0.0);
    let mut sums = [[zero; 2 * ORDER]; 2];
    for (a, b, falls) in cells {
        let sums = &mut sums[usize::from(falls)];
        for q in 0..ORDER / 4 {
            let a_four = f64x4::from_slice(simd, &a[4 * q..][..4]);
            let b_four = f64x4::from_slice(simd, &b[4 * q..][..4]);
            for p in 0..4 * q + 4 {
                sums[2 * q * (q + 1) + p] += b_four * a[p] + a_four * b[p];
            }
        }
    }
    // The falling half is the rising half in a mirror, which changes signs by parity. So the even
    // moments come from one sum of the two, and the odd ones from another.
    let mut signs = f64x4::from_slice(simd, &[1.0, -1.0, 1.0, -1.0]);
    let [even, odd] = &mut sums;
    for (even, odd) in even.iter_mut().zip(odd) {
        let (rising, falling) = (*even, *odd * signs);
        (*even, *odd, signs) = (rising + falling, rising - falling, -signs);
    }
    for (out, tables) in out.as_chunks_mut::<6>().0.iter_mut().zip(table.as_chunks::<6>().0) {
        let mut lanes = [zero; 6];
        for k in 0..2 * ORDER {
            for r in 0..6 {
                lanes[r] += sums[r % 2][k] * f64x4::from_slice(simd, &tables[r][k]);
            }
        }
        for (out, lanes) in out.iter_mut().zip(lanes) {
            *out += (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
        }
    }
}
