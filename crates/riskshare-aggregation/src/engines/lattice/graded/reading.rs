//! A linear reading of any measure on the total's cells and atoms.

use riskshare_numerics::kernels::{add_multiple, dot};
use riskshare_numerics::magnitude;
use riskshare_numerics::piecewise::{
    Atom, Correlation, Moments, ORDER, Piece, Piecewise, atoms, project,
};
use riskshare_numerics::sort::gallop;

use super::spans::{Span, Spans};
use super::weights::Weights;

/// E[Y; S ∈ ds] for one factor Y, on the cells and atoms of the total.
pub(super) struct Numerator {
    cells: Vec<Moments>,
    atoms: Vec<f64>,
}

impl Numerator {
    pub(super) fn new(law: &Spans, measure: &Piecewise, factor: f64) -> Self {
        let mut cells: Vec<Piece> = law.cells.iter().map(|cell| Piece::empty(cell.ends)).collect();
        project(&measure.pieces(), 1.0, 0.0, &mut cells);
        let (mut kept, mut next) = (vec![0.0; law.atoms.len()], 0);
        for atom in measure.atoms() {
            next += law.atoms[next..]
                .iter()
                .take_while(|own| own.at < atom.at && !atoms::coincide(atom.at, own.at))
                .count();
            match law.atoms.get(next).filter(|own| atoms::coincide(atom.at, own.at)) {
                Some(_) => kept[next] += factor * atom.mass,
                None => law.cell_at(atom.at).into_iter().for_each(|k| cells[k].add_atoms(&[*atom])),
            }
        }
        Self {
            cells: cells.iter().map(|cell| cell.moments.map(|moment| factor * moment)).collect(),
            atoms: kept,
        }
    }

    /// For a total that is only atoms.
    pub(super) fn on_atoms(atoms: Vec<f64>) -> Self {
        Self { cells: Vec::new(), atoms }
    }

    pub(super) fn at_atom(&self, k: usize) -> f64 {
        self.atoms[k]
    }

    /// Its mass on an atom, or between two `ends` in a span.
    pub(super) fn within(&self, law: &Spans, span: &Span, ends: [f64; 2]) -> f64 {
        if span.is_atom() {
            return self.atoms[span.home];
        }
        let cell = Piece { ends: law.cells[span.home].ends, moments: self.cells[span.home] };
        cell.split(ends[1])[0] - cell.split(ends[0])[0]
    }

    pub(super) fn add(&mut self, other: &Self) {
        add_multiple(self.cells.as_flattened_mut(), 1.0, other.cells.as_flattened());
        add_multiple(&mut self.atoms, 1.0, &other.atoms);
    }
}

pub(super) struct Reading {
    /// The weight on some of the cells, with their indices.
    cells: Vec<(usize, Piece)>,
    /// The same more finely, for what lies at a point.
    pub(super) fine: Vec<Piece>,
    atoms: Vec<f64>,
    /// What it reads of the law itself: 1 for a mean, and 0 for a derivative.
    pub(super) whole: f64,
    /// Whether its weights are those of a function, and not of one total.
    is_function: bool,
}

/// What a reading makes of a measure, as a function of how far that is moved.
pub(super) struct Moved<'a> {
    reading: &'a Reading,
    law: &'a Spans,
    on_cells: Correlation,
    pub(super) atoms: &'a [Atom],
}

impl Moved<'_> {
    pub(super) fn at(&self, shift: f64) -> f64 {
        self.without_first(0, shift)
    }

    /// The part of its first `count` atoms.
    pub(super) fn of_first(&self, count: usize, shift: f64) -> f64 {
        self.of_atoms(&self.atoms[..count], shift)
    }

    pub(super) fn without_first(&self, count: usize, shift: f64) -> f64 {
        self.on_cells.at(shift) + self.of_atoms(&self.atoms[count..], shift)
    }

    fn of_atoms(&self, atoms: &[Atom], shift: f64) -> f64 {
        let (Self { reading, law, .. }, mut next) = (self, [0; 2]);
        atoms
            .iter()
            .map(|atom| atom.mass * reading.weight_at(law, atom.at + shift, &mut next))
            .sum()
    }
}

fn size_on(law: &Spans, (k, weight): &(usize, Piece)) -> f64 {
    magnitude(&weight.moments) * law.cells[*k].mass().abs()
}

/// The halves, and halves of halves, of a `weight` that make up its part between two `ends`.
fn within(weight: Piece, ends: [f64; 2]) -> Vec<Piece> {
    let ([low, high], middle) = (weight.ends, weight.ends[0].midpoint(weight.ends[1]));
    let half = |own: [f64; 2]| {
        let moments = weight.on(own).moments.map(|moment| 2.0 * moment);
        within(Piece { ends: own, moments }, ends)
    };
    if high <= ends[0] || ends[1] <= low {
        Vec::new()
    } else if (ends[0] <= low && high <= ends[1]) || middle == low || middle == high {
        vec![weight]
    } else {
        [half([low, middle]), half([middle, high])].concat()
    }
}

impl Reading {
    pub(super) fn of_weights(law: &Spans, weights: &Weights, whole: f64) -> Self {
        let mut cells: Vec<(usize, Piece)> =
            law.cells.iter().map(|cell| Piece::empty(cell.ends)).enumerate().collect();
        let (mut atoms, mut fine) = (vec![0.0; law.atoms.len()], Vec::new());
        for part in &weights.parts {
            if part.piece.width() == 0.0 {
                atoms[part.home] = part.shape[0];
            } else {
                let cell = &mut cells[part.home].1;
                cell.add(part.piece.width() / cell.width(), &part.weight());
                fine.push(part.weight());
            }
        }
        cells.retain(|cell| cell.1.moments != [0.0; ORDER]);
        cells
            .iter_mut()
            .filter(|cell| law.flat[cell.0])
            .for_each(|cell| cell.1.moments[1..].fill(0.0));
        Self { cells, fine, atoms, whole, is_function: true }
    }

    /// Nothing yet.
    pub(super) fn new(law: &Spans, whole: f64) -> Self {
        let atoms = vec![0.0; law.atoms.len()];
        Self { cells: Vec::new(), fine: Vec::new(), atoms, whole, is_function: false }
    }

    pub(super) fn on_atoms(&self) -> &[f64] {
        &self.atoms
    }

    pub(super) fn add_atom(&mut self, k: usize, weight: f64) {
        self.atoms[k] += weight;
    }

    /// Adds the linear function `read` of cell `k`, which is after any that it has.
    pub(super) fn add_cell(&mut self, law: &Spans, k: usize, read: impl Fn(&Piece) -> f64) {
        let ends = law.cells[k].ends;
        let unit = |p: usize| Piece { ends, moments: std::array::from_fn(|q| f64::from(p == q)) };
        let kernel =
            Piece { ends, moments: std::array::from_fn(|p| read(&unit(p)) / (2 * p + 1) as f64) };
        self.cells.push((k, kernel));
        self.fine.push(kernel);
    }

    pub(super) fn of(&self, numerator: &Numerator) -> f64 {
        let on_cells = self
            .cells
            .iter()
            .map(|(k, weight)| weight.against(&Piece { moments: numerator.cells[*k], ..*weight }));
        on_cells.sum::<f64>() + dot(&numerator.atoms, &self.atoms)
    }

    /// What it reads of the totals themselves.
    pub(super) fn of_total(&self, law: &Spans) -> f64 {
        let on_cells = self.cells.iter().map(|(k, own)| own.against(&law.cells[*k].times_x()));
        let on_atoms =
            law.atoms.iter().zip(&self.atoms).map(|(atom, own)| own * atom.mass * atom.at);
        on_cells.chain(on_atoms).sum()
    }

    /// About the size of what it reads of a measure, which is the `law` or a part of it.
    pub(super) fn size(&self, law: &Spans, own: &Spans) -> f64 {
        let on_cell = |(_, weight): &(usize, Piece)| {
            let [from, to] = weight.ends.map(|end| own.cdf(end));
            magnitude(&weight.moments) * to.ln_minus(from).exp()
        };
        let mut next = [0; 2];
        let on_atom = |atom: &Atom| (atom.mass * self.weight_at(law, atom.at, &mut next)).abs();
        self.cells.iter().map(on_cell).chain(own.atoms.iter().map(on_atom)).sum()
    }

    /// A bound on what it reads of a `part` of the law times the size of the total.
    pub(super) fn bound(&self, law: &Spans, part: &Numerator) -> f64 {
        let on_cell = |(k, weight): &(usize, Piece)| {
            magnitude(&weight.moments) * magnitude(&weight.ends) * magnitude(&part.cells[*k])
        };
        let on_atoms = law.atoms.iter().zip(&self.atoms).zip(&part.atoms);
        let on_atoms = on_atoms.map(|((atom, own), mass)| (own * mass * atom.at).abs());
        self.cells.iter().map(on_cell).chain(on_atoms).sum()
    }

    /// Its part from one end of a cell up to another, where those cells may be narrower than its own.
    pub(super) fn between(&self, law: &Spans, ends: [f64; 2]) -> Self {
        let holds = |at: f64| (ends[0]..ends[1]).contains(&at);
        let weight = |(atom, &own): (&Atom, &f64)| if holds(atom.at) { own } else { 0.0 };
        let parts =
            |&(k, own): &(usize, Piece)| within(own, ends).into_iter().map(move |own| (k, own));
        Self {
            cells: self.cells.iter().flat_map(parts).collect(),
            fine: self.fine.iter().flat_map(|&own| within(own, ends)).collect(),
            atoms: law.atoms.iter().zip(&self.atoms).map(weight).collect(),
            ..*self
        }
    }

    pub(super) fn moved<'a>(
        &'a self,
        law: &'a Spans,
        cells: &'a [Piece],
        atoms: &'a [Atom],
    ) -> Moved<'a> {
        // Far from where the weight lies, the cells of a smooth law count for nothing.
        let size = |cell: &(usize, Piece)| size_on(law, cell);
        let least =
            if atoms.len() > 1 { 0.0 } else { 1e-22 * self.cells.iter().map(size).sum::<f64>() };
        let is_near = |cell: &&(usize, Piece)| size(cell) >= least;
        let first = self.cells.iter().take_while(|cell| !is_near(cell)).count();
        let beyond = self.cells[first..].iter().rev().take_while(|cell| !is_near(cell)).count();
        let weights = &self.cells[first..self.cells.len() - beyond];
        let on_cells = Correlation::new(weights.iter().map(|cell| cell.1).collect(), cells);
        Moved { reading: self, law, on_cells, atoms }
    }

    /// For ascending places, each of which moves the `next` atom and the `next` piece on.
    fn weight_at(&self, law: &Spans, at: f64, next: &mut [usize; 2]) -> f64 {
        let is_below = |atom: &Atom| atom.at < at && !atoms::coincide(at, atom.at);
        next[0] = gallop(next[0]..law.atoms.len(), |k| is_below(&law.atoms[k]));
        if law.atoms.get(next[0]).is_some_and(|atom| atoms::coincide(at, atom.at)) {
            return self.atoms[next[0]];
        }
        next[1] = gallop(next[1]..self.fine.len(), |k| self.fine[k].ends[1] <= at);
        match self.fine.get(next[1]).filter(|piece| piece.ends[0] <= at) {
            Some(piece) if piece.moments[1..].iter().all(|&own| own == 0.0) => piece.moments[0],
            Some(piece) => piece.height(at),
            // Any weight is right where no total lies, but a curve through zeros would miss the atoms.
            None if self.is_function && (1..law.atoms.len()).contains(&next[0]) => {
                let [(from, low), (to, high)] =
                    [next[0] - 1, next[0]].map(|k| (law.atoms[k].at, self.atoms[k]));
                low + (high - low) * (at - from) / (to - from)
            }
            None => 0.0,
        }
    }
}
