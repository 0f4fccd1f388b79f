//! Inner loops, compiled once for each instruction set and chosen at run time.
//!
//! Lanes have a fixed width and no operation is fused, so every instruction set gives the same bits.

use fearless_simd::{Level, dispatch};

use crate::chebyshev::POINTS;

const LANES: usize = 16;

#[inline(always)]
fn dot_in_lanes(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<LANES>(), b[..length].as_chunks());
    let mut lanes = [0.0; LANES];
    for (a, b) in a.iter().zip::<&[[f64; LANES]]>(b) {
        for lane in 0..LANES {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    let mut width = LANES;
    while width > 1 {
        width /= 2;
        for lane in 0..width {
            lanes[lane] += lanes[lane + width];
        }
    }
    a_rest.iter().zip(b_rest).fold(lanes[0], |sum, (a, b)| sum + a * b)
}

/// Σ aₖ bₖ over the shorter of the two.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    dispatch!(Level::new(), _ => dot_in_lanes(a, b))
}

#[inline(always)]
fn add_multiple_in_lanes(sums: &mut [f64], factor: f64, terms: &[f64]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

/// Adds `factor` × `terms` to `sums`.
pub fn add_multiple(sums: &mut [f64], factor: f64, terms: &[f64]) {
    dispatch!(Level::new(), _ => add_multiple_in_lanes(sums, factor, terms));
}

/// eˣ for x ≤ 709, within 2 ulps; 0 below e⁻⁷⁰⁸. It has no branch or table, so it vectorises.
#[inline(always)]
fn exp(x: f64) -> f64 {
    // Adding this rounds to an integer and leaves it in the low bits.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    // ln 2 in two parts, the first short enough that its multiples are exact.
    const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
    const TAYLOR: [f64; 14] = {
        let (mut terms, mut k) = ([1.0; 14], 1);
        while k < 14 {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    let shifted = x * std::f64::consts::LOG2_E + ROUNDER;
    let twos = shifted - ROUNDER;
    let rest = x - twos * LN_2[0] - twos * LN_2[1];
    let mut series = TAYLOR[13];
    for k in (0..13).rev() {
        series = series * rest + TAYLOR[k];
    }
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    if x < -708.0 { 0.0 } else { series * power }
}

/// The exponential of each.
#[inline]
pub fn exp_each<const N: usize>(mut values: [f64; N]) -> [f64; N] {
    dispatch!(Level::new(), _ => {
        for x in &mut values {
            *x = if *x > 709.0 { f64::INFINITY } else { exp(*x) };
        }
        values
    })
}

/// Replaces each x by exp(x − m), where m is the largest, and returns m.
pub fn exp_below_largest(values: &mut [f64]) -> f64 {
    #[inline(always)]
    fn run(values: &mut [f64]) -> f64 {
        let largest = values.iter().fold(f64::NEG_INFINITY, |most, &x| most.max(x));
        for x in values {
            *x = exp(*x - largest);
        }
        largest
    }
    dispatch!(Level::new(), _ => run(values))
}

/// Brings short `rows` into the cache. These loads overlap, as those in a longer loop would not.
#[inline]
pub fn prefetch<'a>(rows: impl Iterator<Item = &'a [f64]>) {
    let bits = |cell: Option<&f64>| cell.map_or(0, |cell| cell.to_bits());
    let ends = |row: &[f64]| bits(row.first()) ^ bits(row.get(row.len() / 2)) ^ bits(row.last());
    std::hint::black_box(rows.fold(0, |all, row| all ^ ends(row)));
}

/// How many points [`add_moments`] takes at once.
pub const BLOCK: usize = 64;

/// Adds Σₖ Tⱼ(`points[k]`) `rows[k][i]` to `moments[i][j]`, for at most [`BLOCK`] points. `rows`
/// has one row a point and one column for each of `moments`.
pub fn add_moments(moments: &mut [[f64; POINTS]], points: &[f64], rows: &[f64]) {
    #[inline(always)]
    fn run(moments: &mut [[f64; POINTS]], points: &[f64], rows: &[f64]) {
        let mut by_degree = [[1.0; BLOCK]; POINTS];
        by_degree[1][..points.len()].copy_from_slice(points);
        for j in 2..POINTS {
            by_degree[j] = std::array::from_fn(|k| {
                2.0 * by_degree[1][k] * by_degree[j - 1][k] - by_degree[j - 2][k]
            });
        }
        if let [only] = moments {
            for (moment, polynomial) in only.iter_mut().zip(&by_degree) {
                *moment += dot_in_lanes(polynomial, rows);
            }
            return;
        }
        let mut by_point = [[0.0; POINTS]; BLOCK];
        for (k, polynomials) in by_point.iter_mut().enumerate() {
            *polynomials = std::array::from_fn(|j| by_degree[j][k]);
        }
        let width = moments.len();
        for (i, moments) in moments.iter_mut().enumerate() {
            let mut sums = [0.0; POINTS];
            for (polynomials, row) in by_point.iter().zip(rows.chunks_exact(width)) {
                add_multiple_in_lanes(&mut sums, row[i], polynomials);
            }
            add_multiple_in_lanes(moments, 1.0, &sums);
        }
    }
    dispatch!(Level::new(), _ => run(moments, points, rows));
}

/// Sets `out` to Σₖ `factors[k]` × (row k of `rows`), where a row is as long as `out`.
pub fn combine_rows(out: &mut [f64], factors: &[f64], rows: &[f64]) {
    #[inline(always)]
    fn columns<const N: usize>(out: &mut [f64], start: &mut usize, factors: &[f64], rows: &[f64]) {
        let width = out.len();
        while *start + N <= width {
            let mut sums = [0.0; N];
            for (k, factor) in factors.iter().enumerate() {
                add_multiple_in_lanes(&mut sums, *factor, &rows[k * width + *start..][..N]);
            }
            out[*start..][..N].copy_from_slice(&sums);
            *start += N;
        }
    }
    #[inline(always)]
    fn run(out: &mut [f64], factors: &[f64], rows: &[f64]) {
        let start = &mut 0;
        columns::<32>(out, start, factors, rows);
        columns::<8>(out, start, factors, rows);
        columns::<2>(out, start, factors, rows);
        columns::<1>(out, start, factors, rows);
    }
    dispatch!(Level::new(), _ => run(out, factors, rows));
}

/// How many complex numbers [`add_waves`] and [`multiply_each`] take side by side.
pub const WAVES: usize = 8;
/// Their real parts and their imaginary ones.
pub type Waves = [[f64; WAVES]; 2];

#[inline(always)]
fn product([a, b]: &Waves, [x, y]: &Waves) -> Waves {
    [
        std::array::from_fn(|k| a[k] * x[k] - b[k] * y[k]),
        std::array::from_fn(|k| a[k] * y[k] + b[k] * x[k]),
    ]
}

/// Adds mass × (exp(ik × angle) − 1) to `sums[k]`, in each lane.
pub fn add_waves(sums: &mut [Waves], masses: [f64; WAVES], angles: [f64; WAVES]) {
    let turns = angles.map(f64::sin_cos);
    let turn = [turns.map(|own| own.1), turns.map(|own| own.0)];
    dispatch!(Level::new(), _ => {
        let mut wave = [masses, [0.0; WAVES]];
        for [re, im] in sums {
            (0..WAVES).for_each(|k| re[k] += wave[0][k] - masses[k]);
            (0..WAVES).for_each(|k| im[k] += wave[1][k]);
            wave = product(&wave, &turn);
        }
    });
}

/// Multiplies each of `products` by 1 + its term, and sets that to 0.
pub fn multiply_each(products: &mut [Waves], terms: &mut [Waves]) {
    dispatch!(Level::new(), _ => {
        for (own, term) in products.iter_mut().zip(terms) {
            let [re, im] = std::mem::take(term);
            *own = product(own, &[std::array::from_fn(|k| 1.0 + re[k]), im]);
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chebyshev::polynomials;
    use approx::assert_relative_eq;

    #[test]
    fn exp_agrees_with_the_standard_library() {
        let mut values: Vec<f64> = (0..7000).map(|k| -0.101 * f64::from(k)).collect();
        let expected: Vec<f64> = values.iter().map(|x| x.exp()).chain([0.0]).collect();
        values.push(f64::NEG_INFINITY);
        assert_eq!(exp_below_largest(&mut values), 0.0);
        for (found, expected) in values.iter().zip(&expected) {
            assert_relative_eq!(found, expected, epsilon = 0.0, max_relative = 5e-16);
        }
    }

    #[test]
    fn moments_agree_with_plain_sums() {
        let points: Vec<f64> = (0..37).map(|k| f64::from(k).sin()).collect();
        for width in [1, 3] {
            let rows: Vec<f64> = (0..37 * width).map(|k| (k as f64).cos()).collect();
            let mut moments = vec![[0.0; POINTS]; width];
            add_moments(&mut moments, &points, &rows);
            let plain: f64 = (0..37).map(|k| polynomials(points[k])[9] * rows[k * width]).sum();
            assert_relative_eq!(moments[0][9], plain, epsilon = 1e-13);
        }
    }
}
