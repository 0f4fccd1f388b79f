//! The algebra of Legendre moments on cells.
//!
//! The moments of a measure μ on a cell are mₚ = ∫ Pₚ(t) dμ, where t runs from −1 to 1 across it.
//! They stand for the density Σ (p + ½) mₚ Pₚ(t), which has the same integral against every
//! polynomial of lower degree, however rough μ is.

use std::array;
use std::sync::LazyLock;

use fearless_simd::{Level, dispatch};

use crate::quadrature::Gauss;

/// How many moments a cell keeps.
pub const ORDER: usize = 12;
/// The moments of one cell. The first is its mass.
pub type Moments = [f64; ORDER];
/// Enough moments to hold the convolution of two cells exactly.
pub(super) type Long = [f64; 2 * ORDER];
/// The upper triangle of a symmetric matrix of moments, in fours. Row p starts at the four with p.
type Triangle = [[f64; 4]; FOURS.len()];
/// The row and the first column of each four.
const FOURS: [(usize, usize); 2 * ORDER] = {
    let (mut fours, mut k, mut p, mut q) = ([(0, 0); 2 * ORDER], 0, 0, 0);
    while p < ORDER {
        fours[k] = (p, q);
        (k, q) = (k + 1, q + 4);
        if q == ORDER {
            (p, q) = (p + 1, (p + 1) / 4 * 4);
        }
    }
    fours
};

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
    let mut values = [0.0; N];
    in_lanes(t, ORDER, |p, polynomial| {
        let factor = (p as f64 + 0.5) * moments[p];
        (0..N).for_each(|k| values[k] += factor * polynomial[k]);
    });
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
    let rule = &*RULE;
    dispatch!(Level::new(), _ => {
        let local = |ends: [f64; 2]| {
            let (start, part) = ((low - ends[0]) / (ends[1] - ends[0]), (high - low) / (ends[1] - ends[0]));
            (array::from_fn::<_, ORDER, _>(|k| 2.0 * start - 1.0 + part * (1.0 + rule.nodes[k])), part)
        };
        let (t, part) = local(from);
        let heights = densities(source, &t);
        add_points(out, &local(to).0, &array::from_fn(|k| weight * part * rule.weights[k] * heights[k]));
    });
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
    let overlap = |side: usize, p: usize, r: usize| match (p, r) {
        _ if r > p => 0.0,
        (0, 0) => 2.0,
        _ => {
            let sign = if side == 0 && (p + r) % 2 == 1 { -1.0 } else { 1.0 };
            sign * points
                .iter()
                .map(|(weight, whole, half)| weight * whole[p] * half[r])
                .sum::<f64>()
        }
    };
    let up = [0, 1]
        .map(|side| array::from_fn(|r| array::from_fn(|p| (r as f64 + 0.5) * overlap(side, p, r))));
    let down = [0, 1].map(|side| {
        array::from_fn(|p| array::from_fn(|r| 0.5 * (p as f64 + 0.5) * overlap(side, p, r)))
    });

    let mut rising = [[[0.0; 4]; FOURS.len()]; 2 * ORDER];
    for (s, outer) in rule.on(-1.0, 1.0) {
        for (t, inner) in rule.on(-1.0, -s) {
            let (first, second, sum) = (long(s), long(t), long(s + t + 1.0));
            let entry = |p: usize, q: usize| {
                let part = if p == q { 0.5 } else { f64::from(p < q) };
                part * outer * inner * (p as f64 + 0.5) * (q as f64 + 0.5) * first[p] * second[q]
            };
            let entries: Triangle = FOURS.map(|(p, q)| array::from_fn(|j| entry(p, q + j)));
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
pub(super) fn half<const N: usize>(moments: &[f64; N], side: usize) -> [f64; N] {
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
    dispatch!(Level::new(), _ => {
        // Σ a ⊗ b + b ⊗ a, over the halves that rise and over those that fall.
        let mut sums: [Triangle; 2] = [[[0.0; 4]; FOURS.len()]; 2];
        for (a, b, falls) in cells {
            let (a, b, sums) = (*a, *b, &mut sums[usize::from(falls)]);
            for (four, (p, q)) in sums.iter_mut().zip(&FOURS) {
                let (first, second) = (a[*p], b[*p]);
                let (a, b) = (&a[*q..][..4], &b[*q..][..4]);
                *four = array::from_fn(|j| four[j] + (first * b[j] + second * a[j]));
            }
        }
        // The falling half is the rising half in a mirror, which changes signs by parity. So the
        // even moments come from one sum of the two, and the odd ones from another.
        for (k, (p, _)) in FOURS.iter().enumerate() {
            let signs = [[1.0, -1.0, 1.0, -1.0], [-1.0, 1.0, -1.0, 1.0]][p % 2];
            let (rising, falling) = (sums[0][k], sums[1][k]);
            sums[0][k] = array::from_fn(|j| rising[j] + signs[j] * falling[j]);
            sums[1][k] = array::from_fn(|j| rising[j] - signs[j] * falling[j]);
        }
        for (out, tables) in out.as_chunks_mut::<6>().0.iter_mut().zip(table.as_chunks::<6>().0) {
            let mut lanes = [[0.0; 4]; 6];
            for k in 0..FOURS.len() {
                for r in 0..6 {
                    (0..4).for_each(|j| lanes[r][j] += sums[r % 2][k][j] * tables[r][k][j]);
                }
            }
            let lanes = std::hint::black_box(lanes);
            (0..6).for_each(|r| out[r] += (lanes[r][0] + lanes[r][2]) + (lanes[r][1] + lanes[r][3]));
        }
    });
}
