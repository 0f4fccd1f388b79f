//! A linear reading of any measure on the total's cells and atoms.

use riskshare_numerics::piecewise::{Moments, ORDER, Piece, Piecewise, atoms, project};

use super::spans::Spans;
use super::weights::Weights;

/// E[Y; S ∈ ds] for one factor Y, on the cells and atoms of the total.
pub(super) struct Numerator {
    cells: Vec<Moments>,
    atoms: Vec<(u32, f64)>,
}

impl Numerator {
    pub(super) fn new(law: &Spans, measure: &Piecewise, factor: f64) -> Self {
        let mut cells: Vec<Piece> = law.cells.iter().map(|cell| Piece::empty(cell.ends)).collect();
        project(&measure.pieces(), 1.0, 0.0, &mut cells);
        let mut kept = Vec::new();
        for atom in measure.atoms() {
            match atoms::find(&law.atoms, atom.at) {
                Some(k) => kept.push((k as u32, factor * atom.mass)),
                None => law.cell_at(atom.at).into_iter().for_each(|k| cells[k].add_atoms(&[*atom])),
            }
        }
        Self {
            cells: cells.iter().map(|cell| cell.moments.map(|moment| factor * moment)).collect(),
            atoms: kept,
        }
    }
}

pub(super) struct Reading {
    /// The weight on some of the cells, with their indices.
    cells: Vec<(usize, Piece)>,
    /// The same more finely, for what lies at a point.
    fine: Vec<Piece>,
    atoms: Vec<f64>,
    /// What it reads of the law itself: 1 for a mean, and 0 for a derivative.
    pub(super) whole: f64,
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
        Self { cells, fine, atoms, whole }
    }

    /// Nothing yet.
    pub(super) fn new(law: &Spans, whole: f64) -> Self {
        Self { cells: Vec::new(), fine: Vec::new(), atoms: vec![0.0; law.atoms.len()], whole }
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
        on_cells.chain(numerator.atoms.iter().map(|&(k, mass)| mass * self.atoms[k as usize])).sum()
    }

    /// What it reads of the law moved by `shift`.
    pub(super) fn of_moved(&self, law: &Spans, shift: f64) -> f64 {
        let mut cells: Vec<Piece> =
            self.cells.iter().map(|cell| Piece::empty(cell.1.ends)).collect();
        project(&law.cells, 1.0, shift, &mut cells);
        let weight = |at: f64| match atoms::find(&law.atoms, at) {
            Some(k) => self.atoms[k],
            None => {
                let next = self.fine.get(self.fine.partition_point(|piece| piece.ends[1] <= at));
                next.filter(|piece| piece.ends[0] <= at).map_or(0.0, |piece| piece.height(at))
            }
        };
        let on_cells = self.cells.iter().zip(&cells).map(|(weight, cell)| weight.1.against(cell));
        on_cells.chain(law.atoms.iter().map(|atom| atom.mass * weight(atom.at + shift))).sum()
    }
}
