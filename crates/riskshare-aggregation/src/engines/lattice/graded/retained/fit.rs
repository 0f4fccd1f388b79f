//! Cells for a member's retained loss, from the probability beyond each place.

use riskshare_numerics::largest;
use riskshare_numerics::piecewise::{Atom, Piece, RULE, atoms};

use super::super::spans::Spans;

/// Some of the outcomes of a member's loss X, with what a retention leaves of it there, Y.
pub(super) trait Portion: Send + Sync {
    /// The atoms of Y.
    fn atoms(&self, _retention: f64) -> Vec<Atom> {
        Vec::new()
    }

    /// The mass of Y beyond `y`, away from 0, that is in no atom. The sign of 0 counts.
    fn beyond(&self, retention: f64, y: f64) -> f64;

    /// Places from end to end of X, with about the mass that lies near each and in no atom.
    fn outline(&self) -> Vec<Atom>;
}

/// All the outcomes of one member.
pub(super) type Portions<'a> = Vec<Box<dyn Portion + 'a>>;

/// At each grade: the part of the mean loss that a cell may misplace, and the most cells.
const AIMS: [(f64, usize); 2] = [(2e-8, 48), (5e-10, 80)];
/// The first cells end where the loss before the retention has these logits.
const SEEDS: [f64; 7] = [-12.0, -4.0, 0.0, 3.0, 7.0, 14.0, 24.0];

struct Cell {
    piece: Piece,
    /// The mass above each end.
    above: [f64; 2],
    /// What it may do to a mean, which a distortion magnifies in a tail.
    error: f64,
}

/// The law of the retained loss at grade 0 or 1.
pub(super) fn spans(portions: &Portions, retention: f64, support: [f64; 2], grade: usize) -> Spans {
    let mut atoms = atoms::merged(portions.iter().flat_map(|own| own.atoms(retention)).collect());
    atoms.retain(|atom| atom.mass > 0.0);
    let beyond = |y: f64| portions.iter().map(|own| own.beyond(retention, y)).sum::<f64>();
    let spread = beyond(0.0) + beyond(-0.0);
    if !(spread > 0.0) {
        return Spans::of(&atoms, Vec::new());
    }
    // Up to a constant on each side of 0, so that both tails keep their digits.
    let above = |y: f64| beyond(y).copysign(y);
    let cell = |ends: [f64; 2], at_ends: [f64; 2]| {
        let values = RULE.on(ends[0], ends[1]).map(|(y, _)| above(y));
        let piece = Piece::of_survival(ends, at_ends, &values);
        let tail = at_ends[0].abs().max(at_ends[1].abs()).max(1e-12);
        // A polynomial that dips below 0 next to an end loses its shape.
        let dips = piece.points().iter().any(|point| point.mass < 0.0);
        let misplaced = if dips { piece.mass().abs() } else { 0.0 } + 0.01 * piece.detail();
        Cell { piece, above: at_ends, error: misplaced * piece.width() / tail.powf(0.4) }
    };
    let breaks = seeds(portions, &atoms, retention, support);
    let first = |ends: &[f64]| {
        let ends = [ends[0], if ends[1] == 0.0 { -0.0 } else { ends[1] }];
        cell(ends, ends.map(above))
    };
    let mut cells: Vec<Cell> = breaks.windows(2).map(first).collect();
    let (aim, most) = (AIMS[grade].0, cells.len() + AIMS[grade].1);
    while cells.len() < most {
        let size: f64 = cells.iter().map(|cell| cell.piece.first_moment().abs()).sum::<f64>()
            + atoms.iter().map(|atom| atom.mass * atom.at.abs()).sum::<f64>();
        let worst = (0..cells.len()).max_by(|&a, &b| cells[a].error.total_cmp(&cells[b].error));
        let Some(k) = worst.filter(|&k| cells[k].error > aim * size) else { break };
        let ([low, high], [first, last]) = (cells[k].piece.ends, cells[k].above);
        // A density that is singular is so at 0, or at a least loss.
        let middle =
            if low == support[0] { low + 0.125 * (high - low) } else { low.midpoint(high) };
        let between = above(middle);
        let (lower, upper) = rayon::join(
            || cell([low, middle], [first, between]),
            || cell([middle, high], [between, last]),
        );
        cells.splice(k..=k, [lower, upper]);
    }
    // Where a grid rings, a cell without its neighbour's negative mass would have too much.
    let counts = |cell: &Cell| cell.piece.mass() > 0.0 || cell.piece.mass() < -1e-9 * spread;
    let cells = cells.into_iter().filter(counts).map(|cell| cell.piece);
    Spans::of(&atoms, cells.collect())
}

/// The ends of the first cells, ascending.
fn seeds(portions: &Portions, atoms: &[Atom], retention: f64, support: [f64; 2]) -> Vec<f64> {
    let mut ends: Vec<Atom> = portions.iter().flat_map(|own| own.outline()).collect();
    ends.sort_by(|a, b| a.at.total_cmp(&b.at));
    let low = ends.first().map_or(0.0, |end| end.at.min(0.0)).max(support[0]);
    let high = ends.last().map_or(0.0, |end| end.at.max(0.0)).min(support[1]);
    let through =
        riskshare_numerics::running_sums(&ends.iter().map(|end| end.mass).collect::<Vec<_>>()).0;
    let seed = |logit: f64| {
        let level = through.last()? / (1.0 + (-logit).exp());
        Some(ends.get(through.partition_point(|&mass| mass < level))?.at)
    };
    let mut heavy = atoms.to_vec();
    heavy.sort_by(|a, b| b.mass.total_cmp(&a.mass));
    let mut breaks: Vec<f64> = SEEDS.into_iter().filter_map(seed).collect();
    breaks.extend(heavy.iter().take(12).map(|atom| atom.at).chain([0.0, retention]));
    // A heavy tail is followed octave by octave.
    let inner = largest(&breaks);
    let outward = (1..100).map(|k| inner * 4f64.powi(k));
    breaks.extend(outward.flat_map(|at| [-at, at]));
    breaks.retain(|&at| low < at && at < high);
    breaks.extend([low, high]);
    breaks.iter_mut().for_each(|at| *at += 0.0);
    breaks.sort_by(f64::total_cmp);
    breaks.dedup();
    breaks
}
