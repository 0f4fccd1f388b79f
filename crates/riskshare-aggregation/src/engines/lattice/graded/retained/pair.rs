//! A member's loss X and an independent rest R, and what a retention leaves of X.

use std::array::from_fn;
use std::sync::Arc;

use riskshare_numerics::piecewise::{Atom, ORDER, Piece, Piecewise, RULE};
use riskshare_numerics::running_sums;
use riskshare_numerics::sort::sorted;

use super::fit::Portion;

/// A kink in the rest's distribution function is integrated over if less probability lies near it.
const LEAST_KINK: f64 = 1e-9;

/// Atoms and cells, in money.
pub(super) struct Measure {
    pub(super) atoms: Vec<Atom>,
    pub(super) cells: Vec<Piece>,
}

impl Measure {
    /// That of `origin` + `scale` × a law, without what has less mass than `floor`.
    pub(super) fn new(law: &Piecewise, origin: f64, scale: f64, floor: f64) -> Self {
        let (whole, money) = (law.mass(), |at: f64| origin + scale * at);
        let atom = |at: f64, mass: f64| Atom { at: money(at), mass: mass / whole };
        let mut atoms: Vec<Atom> = law.atoms().iter().map(|own| atom(own.at, own.mass)).collect();
        let mut cells = Vec::new();
        for piece in law.pieces().into_iter().filter(|piece| piece.mass().abs() > floor) {
            let (ends, moments) = (piece.ends.map(money), piece.moments.map(|own| own / whole));
            match ends[0] < ends[1] {
                true => cells.push(Piece { ends, moments }),
                false => atoms.push(atom(piece.ends[0], piece.mass())),
            }
        }
        atoms.retain(|atom| atom.mass.abs() > floor);
        Self { atoms: riskshare_numerics::piecewise::atoms::merged(atoms), cells }
    }
}

/// The law of a rest, ready for many readings of its distribution function.
pub(super) struct Rest {
    law: Measure,
    /// Its mass in its first so many cells, and atoms.
    ladders: [Vec<f64>; 2],
    kinks: Vec<f64>,
}

impl Rest {
    /// For a state that counts with this `weight`.
    pub(super) fn new(law: Measure, weight: f64) -> Arc<Self> {
        let ladder = |masses: Vec<f64>| running_sums(&[vec![0.0], masses].concat()).0;
        let ladders = [
            ladder(law.cells.iter().map(Piece::mass).collect()),
            ladder(law.atoms.iter().map(|atom| atom.mass).collect()),
        ];
        let ends = law.cells.iter().flat_map(|cell| cell.ends);
        let mut kinks = sorted(ends.chain(law.atoms.iter().map(|atom| atom.at)).collect());
        kinks.dedup();
        let mut rest = Self { law, ladders, kinks: Vec::new() };
        let level = |k: usize| rest.below(kinks[k.min(kinks.len() - 1)].next_up());
        let is_felt = |&k: &usize| {
            let before = rest.below(kinks[k.saturating_sub(1)]);
            (level(k + 1) - before) * weight.abs() > LEAST_KINK
        };
        rest.kinks = (0..kinks.len()).filter(is_felt).map(|k| kinks[k]).collect();
        Arc::new(rest)
    }

    /// The mass of its cells below a place.
    fn spread_below(&self, at: f64) -> f64 {
        let k = self.law.cells.partition_point(|cell| cell.ends[1] <= at);
        let part = self.law.cells.get(k).filter(|cell| cell.ends[0] < at);
        self.ladders[0][k] + part.map_or(0.0, |cell| cell.split(at)[0])
    }

    pub(super) fn cells(&self) -> &[Piece] {
        &self.law.cells
    }

    /// P(R < `at`).
    pub(super) fn below(&self, at: f64) -> f64 {
        self.spread_below(at) + self.ladders[1][self.law.atoms.partition_point(|own| own.at < at)]
    }

    /// The same at places that rise or fall, and mostly lie in one cell.
    fn below_each(&self, places: [f64; ORDER]) -> [f64; ORDER] {
        let (low, high) = (places[0].min(places[ORDER - 1]), places[0].max(places[ORDER - 1]));
        let Measure { cells, atoms } = &self.law;
        let k = cells.partition_point(|cell| cell.ends[1] <= low);
        let passed = atoms.partition_point(|own| own.at < low);
        let is_smooth = atoms.get(passed).is_none_or(|next| high <= next.at);
        match cells.get(k).filter(|cell| is_smooth && cell.ends[0] < low && high < cell.ends[1]) {
            Some(cell) => {
                let (before, own) =
                    (self.ladders[0][k] + self.ladders[1][passed], cell.below_each(&places));
                from_fn(|j| before + own[j])
            }
            None => places.map(|at| self.below(at)),
        }
    }
}

/// In one state, the total is `slope` × X + R.
pub(super) struct Pair {
    pub(super) weight: f64,
    pub(super) own: Measure,
    pub(super) slope: f64,
    pub(super) rest: Arc<Rest>,
}

impl Portion for Pair {
    /// They lie where X and R both have one, and where X has one and the cover pays nothing.
    fn atoms(&self, retention: f64) -> Vec<Atom> {
        let mut atoms = Vec::new();
        for own in &self.own.atoms {
            let room = if own.at == 0.0 { f64::INFINITY } else { retention - self.slope * own.at };
            let over =
                &self.rest.law.atoms[self.rest.law.atoms.partition_point(|rest| rest.at < room)..];
            atoms.push(Atom { at: own.at, mass: self.weight * own.mass * self.rest.below(room) });
            atoms.extend(over.iter().map(|rest| Atom {
                at: own.at * (retention / (self.slope * own.at + rest.at)).min(1.0),
                mass: self.weight * own.mass * rest.mass,
            }));
        }
        atoms
    }

    fn beyond(&self, retention: f64, y: f64) -> f64 {
        let ratio = (retention / y - self.slope).clamp(-1e150, 1e150);
        let range = if y.is_sign_positive() { [y, f64::INFINITY] } else { [f64::NEG_INFINITY, y] };
        let mut mass = 0.0;
        for own in self.own.atoms.iter().filter(|own| range[0] < own.at && own.at < range[1]) {
            let room = retention - self.slope * own.at;
            mass +=
                own.mass * (self.rest.spread_below(ratio * own.at) - self.rest.spread_below(room));
        }
        for cell in &self.own.cells {
            let [low, high] = [cell.ends[0].max(range[0]), cell.ends[1].min(range[1])];
            if low < high {
                mass += self.over(cell, [low, high], ratio);
            }
        }
        self.weight * mass
    }

    fn outline(&self) -> Vec<Atom> {
        let ends =
            |cell: &Piece| cell.ends.map(|at| Atom { at, mass: 0.5 * self.weight * cell.mass() });
        let atoms = self.own.atoms.iter().map(|own| Atom { mass: 0.0, ..*own });
        self.own.cells.iter().flat_map(ends).chain(atoms).collect()
    }
}

impl Pair {
    /// ∫ P(R < `ratio` x) over a part of a cell, from kink to kink.
    fn over(&self, cell: &Piece, [low, high]: [f64; 2], ratio: f64) -> f64 {
        let [from, to] = if ratio < 0.0 { [high, low] } else { [low, high] };
        let [least, most] = [from, to].map(|x| self.rest.below(ratio * x));
        if most - least <= 1e-12 * most {
            let is_whole = [low, high] == cell.ends;
            return most
                * if is_whole { cell.mass() } else { cell.split(low)[1] - cell.split(high)[1] };
        }
        let [first, last] = [from, to].map(|x| self.rest.kinks.partition_point(|&r| r < ratio * x));
        let cuts = self.rest.kinks[first..last].iter().map(|kink| kink / ratio).chain([to]);
        let part = |start: &mut f64, end: f64| {
            let points = RULE.on(std::mem::replace(start, end), end);
            let places: [f64; ORDER] = from_fn(|k| points[k].0);
            let (heights, below) =
                (cell.heights_at(&places), self.rest.below_each(from_fn(|k| ratio * places[k])));
            Some((0..ORDER).map(|k| points[k].1 * heights[k] * below[k]).sum::<f64>())
        };
        cuts.scan(from, part).sum::<f64>() / cell.width() * (to - from).signum()
    }
}
