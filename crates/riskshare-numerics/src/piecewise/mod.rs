//! Measures with atoms beside a density, and their convolution.
//!
//! Heavy atoms are kept exactly. The rest is a polynomial on each of some cells, which are halved
//! wherever that is not yet accurate, so that a spike, a kink and a tail of any length each cost a
//! number of cells that grows only as a logarithm. No transform is taken, and so small
//! probabilities keep their digits.

pub mod atoms;
mod compound;
mod correlation;
mod grade;
mod grow;
mod legendre;
mod piece;
mod sums;
mod tree;

use std::borrow::Cow;

pub use self::atoms::Atom;
pub use self::correlation::Correlation;
pub use self::grade::Grade;
use self::grow::{Refinable, grow, standing};
pub use self::legendre::{Moments, ORDER, RULE};
pub use self::piece::{Piece, project};
use self::sums::Sum;
use self::tree::{Tree, power_above};
use crate::Side;

/// Atoms on at most this many whole numbers are convolved as plain vectors.
pub const DENSE: usize = 16_384;

/// Atoms and a density.
#[derive(Clone, Debug)]
pub struct Piecewise {
    atoms: Vec<Atom>,
    tree: Tree,
    /// Detail below this fraction of a tail's standing is not followed: it is that of atoms which
    /// were too many to keep.
    grain: f64,
}

/// A density that is given from outside.
pub trait Density {
    /// A bound on the mass between two places.
    fn size(&self, ends: [f64; 2]) -> f64;

    /// Whether its moments there are better had from those of the halves.
    fn is_costly(&self, _ends: [f64; 2]) -> bool {
        false
    }

    /// The [`grain`](Piecewise::grain) of what it was made from.
    fn grain(&self) -> f64 {
        0.0
    }

    /// Its moments there, and how much of the mass they may have misplaced.
    fn moments(&self, ends: [f64; 2]) -> (Moments, f64);
}

struct Given<'a, D>(&'a D);

impl<D: Density> Refinable for Given<'_, D> {
    type State = (f64, [f64; 2]);

    fn root(&mut self, _: Side, ends: [f64; 2]) -> Self::State {
        (self.0.size(ends), ends)
    }

    fn half(&mut self, _: &Self::State, side: Side, ends: [f64; 2]) -> Self::State {
        self.root(side, ends)
    }

    fn size(&self, state: &Self::State) -> f64 {
        state.0
    }

    fn is_costly(&self, state: &Self::State) -> bool {
        self.0.is_costly(state.1)
    }

    fn moments(&self, _: &Self::State, ends: [f64; 2]) -> (Moments, f64) {
        self.0.moments(ends)
    }
}

fn furthest(atoms: &[Atom]) -> f64 {
    atoms.first().into_iter().chain(atoms.last()).fold(0.0, |most, atom| atom.at.abs().max(most))
}

impl Piecewise {
    /// These atoms alone.
    pub fn of_atoms(atoms: Vec<Atom>) -> Self {
        Self::of_pieces(atoms, &[])
    }

    /// All mass at 0.
    pub fn unit() -> Self {
        Self::of_atoms(vec![Atom { at: 0.0, mass: 1.0 }])
    }

    /// Atoms, and ascending pieces whose ends are consecutive multiples of a power of two.
    pub fn of_pieces(atoms: Vec<Atom>, pieces: &[Piece]) -> Self {
        Self { atoms: atoms::merged(atoms), tree: Tree::of(pieces), grain: 0.0 }
    }

    /// A law with these atoms, and a density that is negligible beyond `reach` from 0.
    pub fn of_law(mut atoms: Vec<Atom>, density: &impl Density, reach: f64, grade: &Grade) -> Self {
        atoms.retain(|atom| atom.mass >= grade.floor);
        let (atoms, mut grain) = (atoms::merged(atoms), density.grain());
        let tree = grow(&mut Given(density), power_above(reach), &atoms, 1.0, grade, &mut grain);
        Self { atoms, tree, grain }
    }

    /// The atoms, ascending.
    pub fn atoms(&self) -> &[Atom] {
        &self.atoms
    }

    /// The density, ascending. It is 0 between pieces.
    pub fn pieces(&self) -> Vec<Piece> {
        self.tree.pieces()
    }

    /// About how many pieces there are.
    pub fn cells(&self) -> usize {
        self.tree.nodes.len() / 2 - 1 + usize::from(!self.tree.is_empty())
    }

    /// The detail that is not followed, as a fraction of a tail's standing. It is 0 unless the measure
    /// was too rough to follow in full.
    pub fn grain(&self) -> f64 {
        self.grain
    }

    /// Whether both lie on so few whole numbers that their convolution is a plain vector's.
    pub fn is_dense_with(&self, other: &Self, grade: &Grade) -> bool {
        let span = |term: &Self| atoms::span(&term.atoms).filter(|_| term.tree.is_empty());
        grade.atoms >= DENSE && span(self).zip(span(other)).is_some_and(|(a, b)| a + b <= 2 * DENSE)
    }

    /// The whole mass.
    pub fn mass(&self) -> f64 {
        let roots = self.tree.roots.iter().map(|root| root.moments[0]);
        crate::sum(self.atoms.iter().map(|atom| atom.mass).chain(roots))
    }

    /// The whole mass, were it all positive.
    pub fn size(&self) -> f64 {
        self.atoms
            .iter()
            .map(|atom| atom.mass.abs())
            .chain(self.tree.roots.map(|root| root.size))
            .sum()
    }

    /// Every mass times a positive `factor`.
    #[must_use]
    pub fn scaled(mut self, factor: f64) -> Self {
        self.atoms.iter_mut().for_each(|atom| atom.mass *= factor);
        for node in self.tree.nodes.iter_mut().chain(&mut self.tree.roots) {
            node.moments.iter_mut().chain([&mut node.size]).for_each(|moment| *moment *= factor);
        }
        self
    }

    /// The measure x dμ.
    #[must_use]
    pub fn times_x(&self) -> Self {
        let atoms = self.atoms.iter().filter(|atom| atom.at != 0.0);
        let pieces: Vec<Piece> = self.pieces().iter().map(Piece::times_x).collect();
        let atoms = atoms.map(|atom| Atom { mass: atom.at * atom.mass, ..*atom }).collect();
        Self { atoms, tree: Tree::of(&pieces), grain: self.grain }
    }

    /// Its parts below 0 and from there on, if it has any below.
    pub fn split_at_zero(&self) -> Option<[Self; 2]> {
        let pieces = self.pieces();
        let k = self.atoms.partition_point(|atom| atom.at < 0.0);
        let j = pieces.partition_point(|piece| piece.ends[0] < 0.0);
        let part = |atoms: &[Atom], pieces: &[Piece]| Self {
            grain: self.grain,
            ..Self::of_pieces(atoms.into(), pieces)
        };
        (k + j > 0)
            .then(|| [part(&self.atoms[..k], &pieces[..j]), part(&self.atoms[k..], &pieces[j..])])
    }

    /// Σ weight × measure.
    pub fn sum<'a>(terms: impl Iterator<Item = (f64, &'a Self)> + Clone, grade: &Grade) -> Self {
        let scaled = |(weight, term): (f64, &'a Self)| {
            term.atoms.iter().map(move |atom| Atom { mass: weight * atom.mass, ..*atom })
        };
        let mut atoms = atoms::merged(terms.clone().flat_map(scaled).collect());
        atoms.retain(|atom| atom.mass.abs() >= grade.floor);
        let reach = terms.clone().map(|(_, term)| term.tree.reach).fold(0.0, f64::max);
        let (mut sum, mut grain, mut whole) = (Sum::new(power_above(reach), grade), 0f64, 0.0);
        for (weight, term) in terms {
            sum.add(&term.tree, &[Atom { at: 0.0, mass: weight }]);
            (grain, whole) =
                (grain.max(weight.min(1.0) * term.grain), whole + weight.abs() * term.size());
        }
        let tree = grow(&mut sum, power_above(reach), &atoms, whole, grade, &mut grain);
        Self { atoms, tree, grain }.into_thinned(grade.atoms, grade)
    }

    /// The convolution.
    #[must_use]
    pub fn times(&self, other: &Self, grade: &Grade) -> Self {
        crate::interrupt::check();
        if self.is_dense_with(other, grade) {
            return Self {
                atoms: atoms::convolved_densely(&self.atoms, &other.atoms, grade.floor),
                tree: Tree::empty(0.0),
                grain: 0.0,
            };
        }
        // Each atom that is moved exactly costs a pass over the other's atoms and cells.
        let most = |other: &Self| {
            (16 * grade.atoms / other.atoms.len().max(1))
                .min(2 * grade.atoms / other.cells().max(1))
                .max(4)
        };
        let a = self.thinned(most(other), grade);
        let b =
            if std::ptr::eq(self, other) { a.clone() } else { other.thinned(most(self), grade) };
        // Light atoms join the densities only in their sums with each other, and with densities.
        let keep = |atom: &Atom| atom.mass.abs() >= grade.floor;
        let mut atoms = atoms::convolved(&a.atoms, &other.atoms, keep);
        if a.atoms.len() < self.atoms.len() {
            let light: Vec<Atom> = self
                .atoms
                .iter()
                .filter(|atom| atoms::find(&a.atoms, atom.at).is_none())
                .copied()
                .collect();
            atoms = atoms::merged([atoms, atoms::convolved(&light, &b.atoms, keep)].concat());
        }
        let extent = |whole: &Self, thinned: &Self| {
            whole.tree.reach.max(thinned.tree.reach).max(furthest(&whole.atoms))
        };
        let reach = power_above(extent(self, &a) + extent(other, &b));
        let (mut sum, mut grain) =
            (Sum::new(reach, grade), self.grain.max(other.grain).max(0.01 * a.grain.min(b.grain)));
        let factors = [(self, &a, &b), (other, &b, &a)].map(|(whole, thinned, heavy)| {
            let roots = sum.add(&whole.tree, &heavy.atoms);
            if thinned.atoms.len() < whole.atoms.len() {
                sum.add(&thinned.tree, &[])
            } else {
                roots
            }
        });
        sum.multiply(factors);
        let tree = grow(&mut sum, reach, &atoms, a.size() * b.size(), grade, &mut grain);
        // A density smooths out the other's roughness.
        let with_atoms = |rough: &Self, other: &Self| {
            rough.grain * other.atoms.iter().map(|atom| atom.mass.abs()).sum::<f64>()
        };
        if tree.nodes.len() < grade.cells / 2 {
            grain =
                with_atoms(self, other).max(with_atoms(other, self)).max(0.03 * grain).min(grain);
        }
        Self { atoms, tree, grain }.into_thinned(grade.atoms, grade)
    }

    fn into_thinned(self, most: usize, grade: &Grade) -> Self {
        if let Cow::Owned(thinned) = self.thinned(most, grade) { thinned } else { self }
    }

    /// With at most `most` atoms. The others, the lightest beside their tails, join the density.
    pub fn thinned(&self, most: usize, grade: &Grade) -> Cow<'_, Self> {
        if self.atoms.len() <= most {
            return Cow::Borrowed(self);
        }
        let mut ranks = self.ranks();
        let own = ranks.clone();
        let cut = *ranks.select_nth_unstable_by(most, |a, b| b.total_cmp(a)).1;
        // Each is written to both lists and counted in one, since no branch could guess which.
        let ([mut atoms, mut loose], mut kept) =
            ([most + 1, own.len()].map(|count| vec![self.atoms[0]; count]), 0);
        for (k, (&atom, rank)) in self.atoms.iter().zip(own).enumerate() {
            (atoms[kept], loose[k - kept]) = (atom, atom);
            kept += usize::from(rank > cut);
        }
        atoms.truncate(kept);
        loose.truncate(self.atoms.len() - kept);
        Cow::Owned(self.with_loose(atoms, &loose, self.grain.max(4.0 * cut), grade))
    }

    /// With every atom in the density but one at 0.
    fn dissolved(&self, grade: &Grade) -> Self {
        let (atoms, loose): (Vec<Atom>, Vec<Atom>) =
            self.atoms.iter().partition(|atom| atom.at == 0.0);
        self.with_loose(atoms, &loose, 0.0, grade)
    }

    /// Its density with the `loose` atoms in it, beside `atoms`.
    fn with_loose(&self, atoms: Vec<Atom>, loose: &[Atom], mut grain: f64, grade: &Grade) -> Self {
        let reach = power_above(self.tree.reach.max(furthest(loose)));
        let mut sum = Sum::new(reach, grade);
        sum.add(&self.tree, &[Atom { at: 0.0, mass: 1.0 }]);
        sum.add_loose(loose);
        let tree = grow(&mut sum, reach, &atoms, self.size(), grade, &mut grain);
        Self { atoms, tree, grain }
    }

    /// Each atom's mass over the standing of its nearer tail.
    fn ranks(&self) -> Vec<f64> {
        let (pieces, whole) = (self.pieces(), self.size());
        let (mut pieces, mut after) = (pieces.iter().rev().peekable(), 0.0);
        let tail = |atom: &Atom| {
            while let Some(piece) =
                pieces.next_if(|piece| piece.ends[0].midpoint(piece.ends[1]) > atom.at)
            {
                after += piece.mass().abs();
            }
            let mass = atom.mass.abs();
            let tail = mass + after.min(whole * (1.0 - 1e-12) - after - mass).max(0.0);
            after += mass;
            tail
        };
        let mut ranks: Vec<f64> = self.atoms.iter().rev().map(tail).collect();
        ranks.reverse();
        // Apart from the running sum, the roots are taken side by side.
        for (rank, atom) in ranks.iter_mut().zip(&self.atoms) {
            *rank = atom.mass.abs() / standing(*rank).max(f64::MIN_POSITIVE);
        }
        ranks
    }
}
