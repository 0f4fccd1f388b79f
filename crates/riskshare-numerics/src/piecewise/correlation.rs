//! The integral of a weight against a density, as a function of how far the density is moved.
//!
//! That is the convolution of the weight with the density's mirror image. So on cells of one width
//! it is a polynomial between the multiples of that width, and one pass gives it for all those shifts.

use std::array;
use std::sync::OnceLock;

use super::legendre::{Long, Moments, ORDER, convolve, polynomials};
use super::{Piece, project};

/// Cells of one width pay if there are at least so many weights, and it takes at most so many of
/// them for each cell.
const WORTH: usize = 8;

/// The moments of a measure on consecutive cells of one width, from cell `first` on.
#[derive(Default)]
struct Row {
    first: i64,
    cells: Vec<Moments>,
}

impl Row {
    /// Of ascending `pieces` that are no narrower, unless they would take more than `most` cells.
    fn new(pieces: &[Piece], width: f64, most: usize) -> Option<Self> {
        let (from, to) = (pieces.first()?.ends[0], pieces.last()?.ends[1]);
        let count = Some(((to - from) / width) as usize).filter(|&count| count <= most)?;
        let cell = |k: usize| Piece::empty([k, k + 1].map(|k| from + k as f64 * width));
        let mut cells: Vec<Piece> = (0..count).map(cell).collect();
        project(pieces, 1.0, 0.0, &mut cells);
        Some(Self {
            first: (from / width) as i64,
            cells: cells.iter().map(|own| own.moments).collect(),
        })
    }
}

/// ∫ w(s + u) dμ(s) for any shift u.
pub struct Correlation {
    weights: Vec<Piece>,
    /// The cells of μ that are moved one by one.
    narrow: Vec<Piece>,
    width: f64,
    /// w(s) ds, and the mirror image of the rest of μ.
    rows: [Row; 2],
    /// The cells of their convolution.
    panels: Vec<OnceLock<Long>>,
}

fn mirrored(piece: &Piece) -> Piece {
    let moments = array::from_fn(|p| [1.0, -1.0][p % 2] * piece.moments[p]);
    Piece { ends: [-piece.ends[1], -piece.ends[0]], moments }
}

impl Correlation {
    /// w is the height of the `weights`, and μ has the `cells`. Both are ascending cells of a tree.
    pub fn new(weights: Vec<Piece>, cells: &[Piece]) -> Self {
        let width = weights.iter().map(Piece::width).fold(f64::INFINITY, f64::min);
        let is_wide = |cell: &&Piece| cell.width() >= width;
        let rows = || {
            let measure =
                |own: &Piece| Piece { moments: own.moments.map(|m| m * own.width()), ..*own };
            let measures: Vec<Piece> = weights.iter().map(measure).collect();
            let row = Row::new(&measures, width, WORTH * weights.len())?;
            let wide: Vec<Piece> = cells.iter().rev().filter(is_wide).map(mirrored).collect();
            Some([row, Row::new(&wide, width, WORTH * cells.len())?])
        };
        let rows = (weights.len() >= WORTH).then(rows).flatten();
        let narrow =
            cells.iter().filter(|cell| rows.is_none() || !is_wide(cell)).copied().collect();
        let rows = rows.unwrap_or_default();
        let panels = vec![OnceLock::new(); rows[0].cells.len() + rows[1].cells.len()];
        Self { weights, narrow, width, rows, panels }
    }

    /// Its value at a `shift`.
    pub fn at(&self, shift: f64) -> f64 {
        self.of_wide(shift).unwrap_or(0.0) + self.of_narrow(shift).unwrap_or(0.0)
    }

    fn of_wide(&self, shift: f64) -> Option<f64> {
        let ([weights, cells], place) = (&self.rows, shift / self.width);
        let k = (place.floor() as i64).checked_sub(weights.first + cells.first)?;
        let panel = self.panels.get(usize::try_from(k).ok()?)?.get_or_init(|| {
            let pair = |i: usize, falls: bool| {
                let j = (k as usize).checked_sub(i + usize::from(falls))?;
                Some((&weights.cells[i], cells.cells.get(j)?, falls))
            };
            let pairs = (0..weights.cells.len()).flat_map(|i| [pair(i, false), pair(i, true)]);
            let mut moments = [0.0; 2 * ORDER];
            convolve(pairs.flatten(), &mut moments);
            array::from_fn(|p| (2 * p + 1) as f64 * moments[p] / self.width)
        });
        let values: Long = polynomials(2.0 * (place - place.floor()) - 1.0);
        Some(panel.iter().zip(values).map(|(moment, value)| moment * value).sum())
    }

    fn of_narrow(&self, shift: f64) -> Option<f64> {
        let (low, high) = (self.weights.first()?.ends[0], self.weights.last()?.ends[1]);
        let cells = &self.narrow[self.narrow.partition_point(|cell| cell.ends[1] + shift < low)..];
        let cells = &cells[..cells.partition_point(|cell| cell.ends[0] + shift <= high)];
        let (low, high) = (cells.first()?.ends[0] + shift, cells.last()?.ends[1] + shift);
        let weights = &self.weights[self.weights.partition_point(|own| own.ends[1] <= low)..];
        let weights = &weights[..weights.partition_point(|own| own.ends[0] <= high)];
        let mut moved: Vec<Piece> = weights.iter().map(|own| Piece::empty(own.ends)).collect();
        project(cells, 1.0, shift, &mut moved);
        Some(weights.iter().zip(&moved).map(|(weight, cell)| weight.against(cell)).sum())
    }
}

#[cfg(test)]
mod tests {
    use super::super::RULE;
    use super::*;
    use approx::assert_relative_eq;

    #[test]
    fn an_exponential_weight_sees_a_shift_as_a_factor() {
        let cells = |ends: &[f64], height: &dyn Fn(f64, f64) -> f64| -> Vec<Piece> {
            let cell = |ends: &[f64]| {
                let values = RULE.on(ends[0], ends[1]).map(|(x, _)| height(x, ends[1] - ends[0]));
                Piece::through([ends[0], ends[1]], &values)
            };
            ends.windows(2).map(cell).collect()
        };
        // The density exp(−s) on [−2, 4], in cells both wider and narrower than the weight's.
        let law = cells(&[-2.0, 0.0, 0.25, 0.5, 1.0, 2.0, 4.0], &|s, width| width * (-s).exp());
        for count in [4, 12] {
            let ends: Vec<f64> = (0..=count).map(|k| f64::from(k - 1)).collect();
            let correlation = Correlation::new(cells(&ends, &|s, _| (0.5 * s).exp()), &law);
            for shift in [-7.0, -3.3, 0.0, 0.6, 2.0, 9.9, 40.0] {
                let (from, to) =
                    (f64::max(-1.0 - shift, -2.0), f64::min(ends[ends.len() - 1] - shift, 4.0));
                let exact = 2.0 * (0.5 * shift).exp() * ((-0.5 * from).exp() - (-0.5 * to).exp());
                assert_relative_eq!(correlation.at(shift), exact.max(0.0), max_relative = 1e-11);
            }
        }
    }
}
