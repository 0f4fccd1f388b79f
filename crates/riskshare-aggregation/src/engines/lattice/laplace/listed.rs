//! A part's law as a list of values: its atoms, and the Gauss points of its cells.

use riskshare_numerics::piecewise::{Atom, Piece, Piecewise};
use riskshare_numerics::sort::sorted;

/// A density starts in a cell if it is below this part of its mean there in the one before.
const START: f64 = 1e-4;

/// A part's law in each state.
pub(super) struct Listed {
    /// Ascending, and each with a row of masses over the states.
    values: Vec<f64>,
    masses: Vec<f64>,
}

impl Listed {
    /// From its `laws`, and the rising `value` of a place in those.
    pub(super) fn new(laws: &[Vec<Atom>], value: impl Fn(f64) -> f64) -> Self {
        let mut values = sorted(laws.iter().flatten().map(|atom| atom.at).collect());
        values.dedup();
        let mut masses = vec![0.0; values.len() * laws.len()];
        for (state, law) in laws.iter().enumerate() {
            for atom in law {
                let row = values.partition_point(|&value| value < atom.at);
                masses[row * laws.len() + state] += atom.mass;
            }
        }
        Self { values: values.into_iter().map(value).collect(), masses }
    }

    /// Writes E[exp(tX)] in each state, and the mean under that tilt.
    pub(super) fn tilt(&self, t: f64, masses: &mut [f64], means: &mut [f64]) {
        masses.fill(0.0);
        let rows = self.values.iter().zip(self.masses.chunks(means.len()));
        // Most values lie so near 0 that a square gives the exponential to the last digit.
        let exp = |x: f64| if x > -5e-6 { 1.0 + x * (1.0 + 0.5 * x) } else { x.exp() };
        let rows = rows.map(|(value, row)| (exp(t * value), value, row));
        for (weight, value, row) in rows.take_while(|own| own.0 > 0.0) {
            for ((mass, mean), own) in masses.iter_mut().zip(&mut *means).zip(row) {
                (*mass, *mean) = (*mass + weight * own, *mean + weight * value * own);
            }
        }
        let mean =
            |(mean, &mass): (&mut f64, &f64)| *mean = if mass > 0.0 { *mean / mass } else { 0.0 };
        means.iter_mut().zip(&*masses).for_each(mean);
    }
}

/// The points of a `law`. A steep weight lies just where a density starts, however plain that is there. So
/// such a cell is halved towards its start, until it is 2 to minus this power of its distance from 0.
pub(super) fn points(law: &Piecewise, halvings: i32) -> Vec<Atom> {
    let (mut points, mut last) = (law.atoms().to_vec(), None::<Piece>);
    for piece in law.pieces() {
        let height = |own: &Piece| own.mass() / own.width();
        let goes_on =
            |own: Piece| own.ends[1] == piece.ends[0] && height(&own) > START * height(&piece);
        let ([start, mut end], finest) = (piece.ends, piece.ends[0].abs() * 0.5f64.powi(halvings));
        while start != 0.0 && end - start > finest && !last.is_some_and(goes_on) {
            points.extend(piece.on([start.midpoint(end), end]).points());
            end = start.midpoint(end);
        }
        points.extend(if end < piece.ends[1] { piece.on([start, end]) } else { piece }.points());
        last = Some(piece);
    }
    let whole = law.mass();
    points.into_iter().map(|own| Atom { mass: own.mass / whole, ..own }).collect()
}
