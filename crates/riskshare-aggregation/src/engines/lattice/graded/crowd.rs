//! Many members with a few values each, such as lives, as one compound Poisson law.
//!
//! A member that is at its likeliest value but for the odds R has the generating function
//! (1 + R) / (1 + |R|), whose logarithm is the series ν = R − R²/2 + … less a constant (De Pril).
//! The members' series add up, and E[Y; S ∈ ds] = Σᵤ u ν(u) P(S + u ∈ ds). So one function of the
//! shift u gives every member's mean, and none of them is ever convolved on its own.

use rayon::prelude::*;
use riskshare_distributions::laws::Poisson;
use riskshare_distributions::placement::Placement;
use riskshare_distributions::{Anatomy, Loss, Values};
use riskshare_numerics::chebyshev::{Fit, nodes_on};
use riskshare_numerics::piecewise::{Atom, Grade, Piece, Piecewise, atoms};
use riskshare_numerics::sum;

/// At each grade, the series stops at terms this small beside its first.
const CUTS: [f64; Grade::COUNT] = [1e-10, 1e-13, 1e-17, 1e-26, 1e-40];
/// Members in one task.
const CHUNK: usize = 16_384;

pub(super) struct Member {
    /// Its likeliest value.
    base: f64,
    /// Its other values, from that one, with their odds. For a compound Poisson member, its claims
    /// with their rates.
    odds: Box<[Atom]>,
    is_poisson: bool,
}

impl Member {
    /// `None` unless its series converges soon enough, also in the tails of a total of this `spread`.
    pub(super) fn new(loss: &Loss, placement: &Placement, spread: f64) -> Option<Self> {
        let (law, claim) = loss.parts();
        let listed = |law: &dyn riskshare_distributions::Law, factor: f64| match law.values() {
            Values::Listed(values) if values.len() <= 6 => Some(
                values
                    .iter()
                    .map(|&x| Atom {
                        at: placement.place(x),
                        mass: factor * law.ln_density(x).exp(),
                    })
                    .collect::<Vec<_>>(),
            ),
            _ => None,
        };
        if law.downcast::<Poisson>().is_some() {
            let one = || Some(vec![Atom { at: placement.place(1.0), mass: law.mean() }]);
            let mut claims = claim.map_or_else(one, |claim| listed(&**claim.law()?, law.mean()))?;
            claims.retain(|claim| claim.at != 0.0);
            return (placement.origin == 0.0).then(|| Self {
                base: 0.0,
                odds: claims.into(),
                is_poisson: true,
            });
        }
        let mut values = listed(law, 1.0).filter(|_| claim.is_none())?;
        let base = values.swap_remove(
            (0..values.len()).max_by(|&a, &b| values[a].mass.total_cmp(&values[b].mass))?,
        );
        let odds = values
            .iter()
            .map(|value| Atom { at: value.at - base.at, mass: value.mass / base.mass });
        let member =
            Self { base: base.at, odds: atoms::merged(odds.collect()).into(), is_poisson: false };
        let tilted: f64 =
            member.odds.iter().map(|atom| atom.mass * (3.0 * atom.at.abs() / spread).exp()).sum();
        (tilted <= if member.odds.len() == 1 { 0.75 } else { 0.35 }).then_some(member)
    }

    /// The size of the first term.
    fn first(&self) -> f64 {
        self.odds.iter().map(|atom| atom.mass).sum()
    }

    /// Calls `each` with the atoms of ν.
    #[inline]
    fn series(&self, cut: f64, mut each: impl FnMut(Atom)) {
        let least = cut * self.first();
        match *self.odds {
            _ if self.is_poisson => self.odds.iter().copied().for_each(each),
            [Atom { at, mass }] => {
                let powers = std::iter::successors(Some((1.0, mass)), |(k, power)| {
                    Some((k + 1.0, -power * mass))
                });
                powers
                    .take_while(|term| term.1.abs() > least)
                    .for_each(|(k, power)| each(Atom { at: k * at, mass: power / k }));
            }
            _ => {
                let (mut power, mut k) = (self.odds.to_vec(), 1.0);
                while !power.is_empty() {
                    power.iter().for_each(|atom| each(Atom { mass: atom.mass / k, ..*atom }));
                    power = atoms::convolved(&power, &self.odds, |atom| atom.mass.abs() > least);
                    k = -k - k.signum();
                }
            }
        }
    }
}

/// Cells of equal width in each octave, on both sides of 0, which gather atoms in batches.
struct Bins {
    bits: u32,
    cells: std::collections::BTreeMap<u64, Piece>,
    batches: Vec<(u64, Vec<Atom>)>,
}

impl Bins {
    fn new(bits: u32) -> Self {
        Self { bits, cells: Default::default(), batches: vec![(0, Vec::new()); 32 << bits] }
    }

    #[inline]
    fn add(&mut self, atom: Atom) {
        let key = atom.at.to_bits() >> (52 - self.bits);
        let slot =
            (key + u64::from(atom.at < 0.0) * (16 << self.bits)) as usize % self.batches.len();
        if self.batches[slot].0 != key || self.batches[slot].1.len() == 64 {
            self.flush(slot);
            self.batches[slot].0 = key;
        }
        self.batches[slot].1.push(atom);
    }

    fn flush(&mut self, slot: usize) {
        let (key, batch) = &mut self.batches[slot];
        if !batch.is_empty() {
            let [a, b] = [*key, *key + 1].map(|key| f64::from_bits(key << (52 - self.bits)));
            self.cells
                .entry(*key)
                .or_insert_with(|| Piece::empty([a.min(b), a.max(b)]))
                .add_atoms(batch);
            batch.clear();
        }
    }
}

#[derive(Default)]
pub(super) struct Crowd {
    pub(super) members: Vec<Member>,
}

impl Crowd {
    /// The sum of the members' likeliest values.
    pub(super) fn base(&self) -> f64 {
        sum(self.members.iter().map(|member| member.base))
    }

    /// Σ ν over its size, and that size.
    pub(super) fn claims(&self, index: usize, grade: &Grade) -> (Piecewise, f64) {
        // With many claims, no single outcome is likely enough to keep as an atom.
        let rate: f64 = self.members.iter().map(|member| member.first().min(0.3)).sum();
        let measure = if self.members.len() <= CHUNK && rate < 16.0 + 4.0 * index as f64 {
            let mut atoms = Vec::new();
            self.members
                .iter()
                .for_each(|member| member.series(CUTS[index], |atom| atoms.push(atom)));
            Piecewise::of_atoms(atoms)
        } else {
            let gather = |members: &[Member]| {
                let mut bins = Bins::new(2 + index as u32);
                members.iter().for_each(|member| {
                    member.series(CUTS[index], |atom| {
                        if atom.at != 0.0 {
                            bins.add(atom)
                        }
                    })
                });
                (0..bins.batches.len()).for_each(|slot| bins.flush(slot));
                bins.cells
            };
            let mut cells = std::collections::BTreeMap::<u64, Piece>::new();
            for (key, cell) in
                self.members.par_chunks(CHUNK).map(gather).collect::<Vec<_>>().into_iter().flatten()
            {
                cells.entry(key).and_modify(|own| own.add(1.0, &cell)).or_insert(cell);
            }
            let mut cells: Vec<Piece> = cells.into_values().collect();
            cells.sort_by(|a, b| a.ends[0].total_cmp(&b.ends[0]));
            Piecewise::of_pieces(Vec::new(), &cells)
        };
        let size = measure.size().max(f64::MIN_POSITIVE);
        (measure.scaled(size.recip()).thinned(grade.atoms, grade).into_owned(), size)
    }

    /// Each member's mean under a reading, and the largest error. `moved` is what that reads of the
    /// total moved by a shift, and `whole` of the total itself.
    pub(super) fn means(
        &self,
        index: usize,
        whole: f64,
        moved: impl Fn(f64) -> f64 + Sync,
    ) -> (Vec<f64>, f64) {
        let curve = Curve::new(self, index, &moved);
        let is_small = self.members.len() <= 3000;
        let mean = |member: &Member| {
            let (mut mean, mut error, enough) =
                (whole * member.base, 0.0, 1e-9 * member.first() * curve.size);
            member.series(CUTS[index], |Atom { at, mass }| {
                let (value, doubt) = curve.at(at);
                // Where single claims show in the total, the curve has a step at each.
                let is_rough =
                    is_small && doubt * mass.abs() > enough && mass.abs() > 0.05 * member.first();
                mean += mass * at * if is_rough { moved(at) } else { value };
                error += if is_rough { 0.0 } else { (mass * at).abs() * doubt };
            });
            (mean, error)
        };
        let (means, errors): (Vec<f64>, Vec<f64>) =
            self.members.par_iter().with_min_len(64).map(mean).unzip();
        (means, errors.into_iter().fold(0.0, f64::max))
    }
}

/// A function of the shift, fitted most closely where the series are largest.
struct Curve {
    panels: Vec<([f64; 2], Fit)>,
    size: f64,
}

impl Curve {
    fn new(crowd: &Crowd, index: usize, f: &(impl Fn(f64) -> f64 + Sync)) -> Self {
        let (mut first, mut odds) = ([0f64; 2], 0f64);
        for member in &crowd.members {
            member
                .odds
                .iter()
                .for_each(|atom| first = [first[0].min(atom.at), first[1].max(atom.at)]);
            odds = odds.max(if member.is_poisson { 0.0 } else { member.first() });
        }
        let terms = 1.0 + (CUTS[index].ln() / odds.ln()).floor();
        let fit = |ends: [f64; 2]| {
            let values: Vec<f64> =
                nodes_on(ends[0], ends[1]).par_iter().map(|&shift| f(shift)).collect();
            (ends, Fit::through(&std::array::from_fn(|k| values[k])))
        };
        let breaks = [terms * first[0], first[0], 0.0, first[1], terms * first[1]];
        let mut panels: Vec<_> = breaks
            .windows(2)
            .filter(|ends| ends[0] < ends[1])
            .map(|ends| fit([ends[0], ends[1]]))
            .collect();
        let inner = panels.iter().filter(|panel| panel.0.contains(&0.0));
        let size = inner.map(|panel| panel.1.coefficients[0].abs()).fold(0.0, f64::max);
        let cost = |([from, to], fit): &([f64; 2], Fit)| {
            let order = if *to > 0.0 { from / first[1] } else { to / first[0] };
            fit.error()
                * odds.powf(order.floor())
                * ((to - from) / (first[1] - first[0])).min(1.0).sqrt()
        };
        while panels.len() < 12 << index {
            let worst =
                (0..panels.len()).max_by(|&a, &b| cost(&panels[a]).total_cmp(&cost(&panels[b])));
            let Some(k) = worst.filter(|&k| cost(&panels[k]) > 1e-11 * size) else { break };
            let [from, to] = panels[k].0;
            panels.splice(k..=k, [fit([from, from.midpoint(to)]), fit([from.midpoint(to), to])]);
        }
        Self { panels, size }
    }

    /// The value, and its error.
    #[inline]
    fn at(&self, shift: f64) -> (f64, f64) {
        let k = self.panels.partition_point(|panel| panel.0[1] < shift).min(self.panels.len() - 1);
        let ([from, to], fit) = &self.panels[k];
        (fit.at(((2.0 * shift - from - to) / (to - from)).clamp(-1.0, 1.0)), fit.error())
    }
}
