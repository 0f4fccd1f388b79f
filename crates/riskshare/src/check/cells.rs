//! The error of a mean over Gauss points.
//!
//! The rule is exact for polynomials, so it is trusted only as far as the values in each cell are
//! one: the last two Legendre coefficients show a kink, a jump or noise inside a cell, and the
//! step from one cell's polynomial to the next shows one beyond the outermost points.

use std::sync::LazyLock;

use riskshare_numerics::quadrature::GAUSS_8;

pub(super) const POINTS: usize = 8;

/// The rows of a survey that are one cell's points, and the cell's probability.
pub(super) struct Cell {
    pub(super) rows: [usize; POINTS],
    pub(super) mass: f64,
}

/// The Legendre coefficients of the polynomial through `values` at Gauss's points.
fn coefficients(values: [f64; POINTS]) -> [f64; POINTS] {
    static ROWS: LazyLock<[[f64; POINTS]; POINTS]> = LazyLock::new(|| {
        GAUSS_8.on(-1.0, 1.0).map(|(x, weight)| {
            let (mut before, mut own) = (0.0, 1.0);
            std::array::from_fn(|k| {
                let (k, value) = (k as f64, own);
                (before, own) = (own, ((2.0 * k + 1.0) * x * own - k * before) / (k + 1.0));
                (k + 0.5) * weight * value
            })
        })
    });
    let mut coefficients = [0.0; POINTS];
    for (row, value) in ROWS.iter().zip(values) {
        (0..POINTS).for_each(|k| coefficients[k] += row[k] * value);
    }
    coefficients
}

/// How far the mean of `f` of the rows may be off, over adjacent `cells` and what lies beyond them.
pub(super) fn error(cells: &[Cell], f: impl Fn(usize) -> f64) -> f64 {
    /// The part of a cell that lies beyond its last point.
    const MARGIN: f64 = 0.02;
    let (mut error, mut last, mut parts) = (0.0, None, Vec::with_capacity(cells.len()));
    for cell in cells {
        let c = coefficients(cell.rows.map(&f));
        let [even, odd] = [0, 1].map(|first| c[first..].iter().step_by(2).sum::<f64>());
        let step = last.replace(even + odd).map_or(0.0, |end: f64| (even - odd - end).abs());
        error += cell.mass * (c[6].abs() + c[7].abs() + 2.0 * MARGIN * step);
        parts.push(cell.mass * c[0].abs());
    }
    // The cells further out would add a series that falls at least as fast as the last two.
    let beyond = |inner: f64, outer: f64| outer * (outer / (inner - outer).max(0.01 * outer));
    match parts[..] {
        [a, b, .., y, z] => error + beyond(b, a).max(0.0) + beyond(y, z).max(0.0),
        _ => error,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_covers_a_jump_or_a_kink_wherever_it_lies() {
        let points: Vec<(f64, f64)> =
            (0..3).flat_map(|k| GAUSS_8.on(f64::from(k), f64::from(k + 1))).collect();
        let cell = |k| Cell { rows: std::array::from_fn(|j| POINTS * k + j), mass: 1.0 };
        let cells: Vec<Cell> = (0..3).map(cell).collect();
        for at in (1..400).map(|k| 1.0 + f64::from(k) / 400.0) {
            for (power, exact) in [(0, 3.0 - at), (1, 0.5 * (3.0 - at).powi(2))] {
                let f = |k: usize| f64::from(points[k].0 > at) * (points[k].0 - at).powi(power);
                let found: f64 = (0..points.len()).map(|k| points[k].1 * f(k)).sum();
                assert!((found - exact).abs() <= error(&cells, f), "{at} {power}");
            }
        }
        assert!(error(&cells, |k| points[k].0.powi(5)) < 1e-11);
    }
}
