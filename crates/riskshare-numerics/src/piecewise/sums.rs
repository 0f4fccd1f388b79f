//! The density of a convolution, of shifted densities and of loose atoms, cell by cell.
//!
//! Two cells of one width convolve into two: a half that rises and one that falls. Where both are
//! polynomials the result is one too, and is handed down exactly. The rest is taken up again on
//! each half, so the work follows the detail and not the range.

use std::ops::Range;

use super::grow::Refinable;
use super::legendre::{Long, Moments, ORDER, convolve, half, transfer};
use super::piece::detail;
use super::tree::{Node, Tree, halves};
use super::{Atom, Grade, Piece};
use crate::Side;

#[derive(Clone, Copy)]
struct Pair {
    cells: [u32; 2],
    falls: bool,
}

/// A density moved by a fraction of a cell. `main` then covers most of the cell at hand from one
/// end, and `side` the rest.
#[derive(Clone, Copy)]
struct Shift {
    weight: f64,
    fraction: f64,
    main: u32,
    side: u32,
}

pub(super) struct Sum<'a> {
    /// Copies of all the operands.
    forest: Tree,
    factors: [[u32; 2]; 2],
    shifted: Vec<(Atom, [u32; 2])>,
    loose: &'a [Atom],
    heaviest_loose: f64,
    grade: &'a Grade,
    /// What is unsettled on the cell at hand, after that on each cell above it.
    pairs: Vec<Pair>,
    shifts: Vec<Shift>,
}

pub(super) struct State {
    settled: Long,
    pairs: Range<usize>,
    shifts: Range<usize>,
    loose: Range<usize>,
}

impl<'a> Sum<'a> {
    /// Nothing yet. Operands must lie within half the `reach`, and results within it.
    pub(super) fn new(reach: f64, grade: &'a Grade) -> Self {
        Self {
            forest: Tree::empty(reach),
            factors: [[0; 2]; 2],
            shifted: Vec::new(),
            loose: &[],
            heaviest_loose: 0.0,
            grade,
            pairs: Vec::new(),
            shifts: Vec::new(),
        }
    }

    /// Adds the convolution of `tree` with `atoms`, and returns where its roots are.
    pub(super) fn add(&mut self, tree: &Tree, atoms: &[Atom]) -> [u32; 2] {
        let roots = self.forest.adopt(tree);
        self.shifted.extend(atoms.iter().filter(|_| !tree.is_empty()).map(|&atom| (atom, roots)));
        roots
    }

    /// Adds ascending atoms to the density.
    pub(super) fn add_loose(&mut self, atoms: &'a [Atom]) {
        (self.loose, self.heaviest_loose) =
            (atoms, atoms.iter().fold(0.0, |most, atom| atom.mass.abs().max(most)));
    }

    /// Adds the convolution of two trees that were added.
    pub(super) fn multiply(&mut self, factors: [[u32; 2]; 2]) {
        self.factors = factors;
    }

    fn node(&self, index: u32) -> &Node {
        &self.forest.nodes[index as usize]
    }

    fn pair_size(&self, pair: &Pair) -> f64 {
        self.node(pair.cells[0]).size * self.node(pair.cells[1]).size
    }

    fn shift_size(&self, shift: &Shift) -> f64 {
        let side = if shift.fraction == 0.0 { 0.0 } else { self.node(shift.side).size };
        shift.weight.abs() * (self.node(shift.main).size + side)
    }

    fn factors_of(&self, pairs: Range<usize>) -> impl Iterator<Item = (&Moments, &Moments, bool)> {
        self.pairs[pairs].iter().map(|Pair { cells, falls }| {
            (&self.node(cells[0]).moments, &self.node(cells[1]).moments, *falls)
        })
    }

    /// Adds the part of a node on `ends` that lies in [0, 1].
    fn clip(&self, node: &Node, ends: [f64; 2], weight: f64, out: &mut Moments) {
        if node.size == 0.0 || ends[1] <= 0.0 || ends[0] >= 1.0 {
            return;
        }
        if ends == [0.0, 1.0] {
            (0..ORDER).for_each(|p| out[p] += weight * node.moments[p]);
        } else if node.is_polynomial() || (ends[0] >= 0.0 && ends[1] <= 1.0) {
            transfer(&node.moments, ends, weight, [0.0, 1.0], out);
        } else if ends[1] - ends[0] > 1e-15 * ends[0].abs() {
            for (k, ends) in (node.halves..).zip(halves(ends)) {
                self.clip(self.node(k), ends, weight, out);
            }
        } else {
            let at = Atom { at: ends[0].max(0.0), mass: weight * node.moments[0] };
            let mut piece = Piece { ends: [0.0, 1.0], moments: *out };
            piece.add_atoms(&[at]);
            *out = piece.moments;
        }
    }

    fn add_shift(&self, shift: &Shift, out: &mut Moments) {
        let (start, weight) = (shift.fraction, shift.weight);
        self.clip(self.node(shift.main), [start, start + 1.0], weight, out);
        if start != 0.0 {
            let ends = if start > 0.0 { [start - 1.0, start] } else { [start + 1.0, start + 2.0] };
            self.clip(self.node(shift.side), ends, weight, out);
        }
    }

    /// Moves what is now one polynomial into `settled`, and drops what is negligible.
    fn settle(&mut self, state: &mut State) {
        let least = 1e-3 * self.grade.floor;
        // The rough pairs go first, and then the smooth ones.
        let (mut rough, mut kept) = (state.pairs.start, state.pairs.start);
        for k in state.pairs.clone() {
            let pair = self.pairs[k];
            if self.pair_size(&pair) > least {
                self.pairs[kept] = pair;
                if !pair.cells.iter().all(|&cell| self.node(cell).is_polynomial()) {
                    self.pairs.swap(rough, kept);
                    rough += 1;
                }
                kept += 1;
            }
        }
        if rough < kept {
            convolve(self.factors_of(rough..kept), &mut state.settled);
        }
        let (mut settled, mut kept) = ([0.0; ORDER], state.shifts.start);
        for k in state.shifts.clone() {
            let shift = self.shifts[k];
            let (leaf, matters) = (self.node(shift.main).leaf, self.shift_size(&shift) > least);
            let is_smooth =
                leaf != 0 && (shift.fraction == 0.0 || leaf == self.node(shift.side).leaf);
            if is_smooth && matters {
                self.add_shift(&shift, &mut settled);
            } else if matters {
                self.shifts[kept] = shift;
                kept += 1;
            }
        }
        (0..ORDER).for_each(|p| state.settled[p] += settled[p]);
        (state.pairs.end, state.shifts.end) = (rough, kept);
    }

    /// The state of a cell, whose pairs and shifts were the last to be added, from these `starts` on.
    fn state(&mut self, settled: Long, starts: [usize; 2], loose: Range<usize>) -> State {
        let (pairs, shifts) = (starts[0]..self.pairs.len(), starts[1]..self.shifts.len());
        let mut state = State { settled, pairs, shifts, loose };
        self.settle(&mut state);
        state
    }

    fn loose_in(&self, range: Range<usize>, ends: [f64; 2]) -> Range<usize> {
        let [from, to] = ends.map(|end| {
            range.start + self.loose[range.clone()].partition_point(|atom| atom.at < end)
        });
        from..to
    }
}

impl Refinable for Sum<'_> {
    type State = State;

    fn root(&mut self, side: Side, ends: [f64; 2]) -> State {
        // Root i is cell i − 1, and cells i and j rise into cell i + j.
        let all = (0..8).map(|bits: usize| (bits & 1, bits >> 1 & 1, bits >> 2));
        let pairs = all.filter(|(i, j, falls)| i + j + falls == side as usize + 1);
        let pair = |(i, j, falls): (usize, usize, usize)| Pair {
            cells: [self.factors[0][i], self.factors[1][j]],
            falls: falls == 1,
        };
        let shift = |(atom, roots): &(Atom, [u32; 2])| Shift {
            weight: atom.mass,
            fraction: atom.at / self.forest.reach,
            main: roots[side],
            side: if (atom.at > 0.0) == (side == Side::Upper) { roots[side.other()] } else { 0 },
        };
        (self.pairs, self.shifts) =
            (pairs.map(pair).collect(), self.shifted.iter().map(shift).collect());
        self.state([0.0; 2 * ORDER], [0; 2], self.loose_in(0..self.loose.len(), ends))
    }

    fn half(&mut self, whole: &State, side: Side, ends: [f64; 2]) -> State {
        self.pairs.truncate(whole.pairs.end);
        self.shifts.truncate(whole.shifts.end);
        for k in whole.pairs.clone() {
            let pair = self.pairs[k];
            let (a, b) =
                (self.forest.halves_of(pair.cells[0]), self.forest.halves_of(pair.cells[1]));
            let own = |i: usize, j: usize, falls: bool| Pair { cells: [a[i], b[j]], falls };
            // Halves i and j rise into quarter i + j of the pair's range, and fall into the next.
            match (pair.falls, side) {
                (false, Side::Lower) => self.pairs.push(own(0, 0, false)),
                (false, Side::Upper) => {
                    self.pairs.extend([own(0, 0, true), own(0, 1, false), own(1, 0, false)])
                }
                (true, Side::Lower) => {
                    self.pairs.extend([own(0, 1, true), own(1, 0, true), own(1, 1, false)])
                }
                (true, Side::Upper) => self.pairs.push(own(1, 1, true)),
            }
        }
        let mut shift = |shift: &Shift| {
            let main = self.forest.halves_of(shift.main);
            if shift.fraction == 0.0 {
                return Shift { main: main[side], ..*shift };
            }
            let (other, carry) =
                (self.forest.halves_of(shift.side), (2.0 * shift.fraction).trunc());
            let (row, place, next) = match shift.fraction > 0.0 {
                true => {
                    ([other[0], other[1], main[0], main[1]], side as usize + 2 - carry as usize, -1)
                }
                false => {
                    ([main[0], main[1], other[0], other[1]], side as usize + (-carry) as usize, 1)
                }
            };
            let fraction = 2.0 * shift.fraction - carry;
            Shift {
                fraction,
                main: row[place],
                side: row[place.wrapping_add_signed(next)],
                ..*shift
            }
        };
        self.shifts.extend_from_within(whole.shifts.clone());
        self.shifts[whole.shifts.end..].iter_mut().for_each(|own| *own = shift(own));
        let settled = if whole.settled == [0.0; 2 * ORDER] {
            whole.settled
        } else {
            half(&whole.settled, side)
        };
        let loose = self.loose_in(whole.loose.clone(), ends);
        self.state(settled, [whole.pairs.end, whole.shifts.end], loose)
    }

    fn size(&self, state: &State) -> f64 {
        let pairs: f64 =
            self.pairs[state.pairs.clone()].iter().map(|pair| self.pair_size(pair)).sum();
        let shifts: f64 =
            self.shifts[state.shifts.clone()].iter().map(|shift| self.shift_size(shift)).sum();
        let loose = self.heaviest_loose * state.loose.len() as f64;
        state.settled[0].abs() + state.settled[1].abs() + pairs + shifts + loose
    }

    fn leak(&self, state: &State) -> Option<f64> {
        let leak = |(a, b, _): (&Moments, &Moments, bool)| 0.01 * detail(a) * detail(b);
        self.factors_of(state.pairs.clone()).map(leak).reduce(|a, b| a + b)
    }

    fn is_costly(&self, state: &State) -> bool {
        state.loose.len() > 200
    }

    fn moments(&self, state: &State, ends: [f64; 2]) -> (Moments, f64) {
        let mut piece = Piece { ends, moments: std::array::from_fn(|p| state.settled[p]) };
        if !state.pairs.is_empty() {
            convolve(self.factors_of(state.pairs.clone()), &mut piece.moments);
        }
        if !state.loose.is_empty() {
            piece.add_atoms(&self.loose[state.loose.clone()]);
        }
        for shift in &self.shifts[state.shifts.clone()] {
            if self.shift_size(shift) > 1e-6 * self.grade.tolerance * piece.mass().abs() {
                self.add_shift(shift, &mut piece.moments);
            }
        }
        (piece.moments, 0.0)
    }
}
