//! Discrete members under a copula, as vectors of masses on a lattice.
//!
//! In each state the members are added one at a time, so that every mass is a sum of positive terms and
//! keeps its digits. Adding one half of them leaves what each of the other half sees, so halving gives
//! every member the law of all the others in log₂ n passes.
//!
//! An amount off the lattice is split between its two nearest points. The points then only rank the
//! outcomes, and each stands for the mean of the true totals that fall on it. So a lone outcome, such as
//! the greatest, keeps its own total.

use std::ops::Range;

use rayon::prelude::*;
use riskshare_distributions::{Latent, Result, State, limits};
use riskshare_numerics::interrupt;
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::piecewise::atoms::SAME_PLACE;
use riskshare_numerics::piecewise::{Atom, Grade, Piecewise};

use super::super::super::split::split;
use super::super::reading::{Numerator, Reading};
use super::super::spans::Spans;
use super::conditional::Base;

/// About so many multiplications take a microsecond of a rung's cost.
const RATE: usize = 1000;
/// Fewer members are not worth a task of their own.
const TASK: usize = 16;

/// Mean totals this close, relatively, are one outcome that was split.
const SAME: f64 = 3.0 * SAME_PLACE;

/// Two lattices do not tell outcomes apart that are within this part of a step.
const CLOSE: f64 = 0.2;

/// Against exact laws, such outcomes cost up to half this many times their estimate, and two lattices
/// agreed by chance to half this part of the total.
const MARGIN: f64 = 16.0;
const CHANCE: f64 = 4e-7;

/// A member's ascending points in one state, each with its true amount and its mass.
type Leaf = Vec<(usize, Atom)>;

/// Masses on consecutive points, and the first moments of their true totals if those are kept.
#[derive(Clone, Default)]
struct Row {
    first: usize,
    masses: Vec<f64>,
    moments: Vec<f64>,
}

impl Row {
    fn none(has_moments: bool) -> Self {
        Self { first: 0, masses: vec![1.0], moments: vec![0.0; usize::from(has_moments)] }
    }

    /// Adds a `mass` of the `points` of another row, from its own point `k` on and with an amount more.
    fn add(&mut self, k: usize, Atom { at, mass }: Atom, other: &Self, points: Range<usize>) {
        let end = self.masses.len().max(k + points.len());
        self.masses.resize(end, 0.0);
        add_multiple(&mut self.masses[k..], mass, &other.masses[points.clone()]);
        if !other.moments.is_empty() {
            self.moments.resize(end, 0.0);
            add_multiple(&mut self.moments[k..], mass, &other.moments[points.clone()]);
            add_multiple(&mut self.moments[k..], mass * at, &other.masses[points]);
        }
    }

    /// With some `leaves` added. Ends that fall below a `floor` are not carried on.
    fn plus(&self, leaves: &[Leaf], floor: f64) -> Self {
        let [mut row, mut next]: [Self; 2] = Default::default();
        for (count, leaf) in leaves.iter().enumerate() {
            let last = if count == 0 { self } else { &row };
            let from = last.masses.iter().position(|&mass| mass >= floor).unwrap_or(0);
            let to = last.masses.iter().rposition(|&mass| mass >= floor).unwrap_or(0) + 1;
            next.masses.clear();
            next.moments.clear();
            next.first = last.first + from + leaf[0].0;
            leaf.iter().for_each(|&(k, atom)| next.add(k - leaf[0].0, atom, last, from..to));
            std::mem::swap(&mut row, &mut next);
        }
        row
    }

    /// Adds `weight` × E[X; S = s] for each of the `leaves` to its `sums`, where this is the law of the rest.
    fn add_moments(&self, leaves: &[Leaf], floor: f64, weight: f64, sums: &mut [Vec<f64>]) {
        if let ([leaf], [sums]) = (leaves, &mut *sums) {
            for &(k, Atom { at, mass }) in leaf.iter().filter(|point| point.1.at > 0.0) {
                let sums = sums.get_mut(self.first + k..).unwrap_or_default();
                add_multiple(sums, weight * mass * at, &self.masses);
            }
            return;
        }
        let (lower, upper) = leaves.split_at(leaves.len() / 2);
        let (below, above) = sums.split_at_mut(lower.len());
        let half =
            |own, others, sums| self.plus(others, floor).add_moments(own, floor, weight, sums);
        if leaves.len() < TASK {
            half(lower, upper, below);
            half(upper, lower, above);
        } else {
            rayon::join(|| half(lower, upper, below), || half(upper, lower, above));
        }
    }
}

pub(in super::super) struct Dense {
    latent: Latent,
    bases: Vec<Base>,
    states: Vec<State>,
    step: f64,
    floor: f64,
    /// For each point, the atom of the total that it belongs to.
    homes: Vec<Option<usize>>,
}

impl Dense {
    /// With the law of the total, and about how many microseconds all its work takes. The `bases` are
    /// atoms from 0 up.
    pub(in super::super) fn new(
        latent: &Latent,
        bases: Vec<Base>,
        states: Vec<State>,
        step: f64,
        grade: &Grade,
    ) -> (Self, Piecewise, usize) {
        // A tail that is cut off has many points.
        let floor = 1e-2 * grade.floor;
        let mut dense =
            Self { latent: latent.clone(), bases, states, step, floor, homes: Vec::new() };
        let none = Row::none(step != 1.0);
        let given = |state: &State| {
            let (leaves, floor) = dense.leaves(state);
            let row = none.plus(&leaves, floor);
            (leaves.iter().map(Vec::len).sum::<usize>() * row.masses.len(), row)
        };
        let (mut all, mut work) = (Row::default(), 0);
        for states in dense.states.chunks(32) {
            let rows: Vec<_> = states.par_iter().map(given).collect();
            for (state, (own, row)) in states.iter().zip(rows) {
                all.add(row.first, Atom { at: 0.0, mass: state.weight }, &row, 0..row.masses.len());
                work += own;
            }
        }
        let total = |k: usize| all.moments.get(k).map_or(k as f64, |own| own / all.masses[k]);
        let kept = (0..all.masses.len()).filter(|&k| all.masses[k] >= floor);
        let mut points: Vec<(usize, f64)> = kept.map(|k| (k, total(k))).collect();
        points.sort_by(|a, b| a.1.total_cmp(&b.1));
        let mut atoms: Vec<Atom> = Vec::new();
        dense.homes = vec![None; all.masses.len()];
        for (k, at) in points {
            match atoms.last_mut().filter(|last| at - last.at <= SAME * at) {
                Some(last) => last.mass += all.masses[k],
                None => atoms.push(Atom { at, mass: all.masses[k] }),
            }
            dense.homes[k] = Some(atoms.len() - 1);
        }
        let cost = work * (2 + dense.bases.len().ilog2() as usize) / RATE + 10 * atoms.len();
        (dense, Piecewise::of_atoms(atoms), cost)
    }

    /// The members in one state, and the floor there.
    fn leaves(&self, state: &State) -> (Vec<Leaf>, f64) {
        interrupt::check();
        let floor = (self.floor / state.weight.abs()).min(1e-9);
        let leaf = |(k, base): (usize, &Base)| {
            let atoms = base.atoms(&self.latent.link(state, k));
            let points =
                |atom: Atom| split(atom, self.step).map(|(k, mass)| (k, Atom { mass, ..atom }));
            let points = atoms.into_iter().flat_map(points);
            let mut leaf: Leaf = points.filter(|point| point.1.mass >= floor).collect();
            leaf.sort_by_key(|point| point.0);
            leaf
        };
        (self.bases.iter().enumerate().map(leaf).collect(), floor)
    }

    /// How far a member's mean under a `reading` may be off in ways that no gap shows. Outcomes that are
    /// much closer than a step share their points on every lattice. They leave a run of atoms as close,
    /// whose weights differ, and in which it is uncertain who has a loss.
    pub(in super::super) fn misranked(
        &self,
        law: &Spans,
        reading: &Reading,
        numerators: &[(usize, Numerator)],
    ) -> f64 {
        if self.step == 1.0 {
            return 0.0;
        }
        let (atoms, weights) = (&law.atoms, reading.on_atoms());
        let places: Vec<usize> = (0..atoms.len()).collect();
        let runs = places.chunk_by(|&a, &b| atoms[b].at - atoms[a].at < CLOSE * self.step);
        let with_mean = |run| {
            let total = |of: &dyn Fn(usize) -> f64| {
                <[usize]>::iter(run).map(|&k| of(k) * atoms[k].mass).sum::<f64>()
            };
            (run, total(&|k| weights[k]) / total(&|_| 1.0))
        };
        let runs: Vec<(&[usize], f64)> = runs.filter(|run| run.len() > 1).map(with_mean).collect();
        let of_member = |(member, numerator): &(usize, Numerator)| {
            let top = self.bases[*member].top().unwrap_or(0.0).max(f64::MIN_POSITIVE);
            let doubt = |k: usize| {
                numerator.at_atom(k) * (1.0 - numerator.at_atom(k) / atoms[k].mass / top)
            };
            let moved = |&(run, mean): &(&[usize], f64)| {
                run.iter().map(|&k| (weights[k] - mean).abs() * doubt(k)).sum::<f64>().powi(2)
            };
            runs.iter().map(moved).sum::<f64>().sqrt()
        };
        let worst = numerators.par_iter().map(of_member).reduce(|| 0.0, f64::max);
        MARGIN * worst + CHANCE * reading.of_total(law).abs()
    }

    /// Each member's, on the atoms of the total's `law`.
    pub(in super::super) fn numerators(&self, law: &Spans) -> Result<Vec<(usize, Numerator)>> {
        limits::ensure_memory(8 * self.bases.len() * self.homes.len())?;
        let mut sums = vec![vec![0.0; self.homes.len()]; self.bases.len()];
        for state in &self.states {
            let (leaves, floor) = self.leaves(state);
            Row::none(false).add_moments(&leaves, floor, state.weight, &mut sums);
        }
        let gather = |sums: Vec<f64>| {
            let mut own = vec![0.0; law.atoms.len()];
            for (home, sum) in self.homes.iter().zip(sums) {
                home.iter().for_each(|&k| own[k] += sum);
            }
            Numerator::on_atoms(own)
        };
        Ok(sums.into_par_iter().map(gather).enumerate().collect())
    }
}
