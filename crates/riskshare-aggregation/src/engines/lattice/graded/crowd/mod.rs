//! Many members with a few values each, such as lives, as one compound Poisson law.
//!
//! A member that is at its likeliest value but for the odds R has the generating function
//! (1 + R) / (1 + |R|), whose logarithm is the series ν = R − R²/2 + … less a constant (De Pril).
//! The members' series add up, and E[Y; S ∈ ds] = Σᵤ u ν(u) P(S + u ∈ ds). So one function of the
//! shift u gives every member's mean, and none of them is ever convolved on its own.
//!
//! Where the total is smooth, only slow waves matter. A life's logarithm is then expanded in powers
//! of p (z − 1) instead, which takes few terms even at even odds.

mod saddles;

use rayon::prelude::*;
use riskshare_distributions::laws::Poisson;
use riskshare_distributions::placement::Placement;
use riskshare_distributions::{Anatomy, Law, Loss, Values};
use riskshare_numerics::chebyshev::{Fit, nodes_on};
use riskshare_numerics::piecewise::{Atom, Grade, Piece, Piecewise, atoms};
use riskshare_numerics::{magnitude, sum};

/// At each grade, the series stops at terms this small beside its first.
const CUTS: [f64; Grade::COUNT] = [1e-10, 1e-13, 1e-17, 1e-26, 1e-40];
/// Members in one task.
const CHUNK: usize = 16_384;
/// Fewer members are convolved one by one, which keeps more of their atoms.
const FEWEST: usize = 128;
/// The most values that a member may have.
pub(super) const FEW_VALUES: usize = 6;
/// The most terms of the series for slow waves.
const TERMS: usize = 48;

pub(super) struct Member {
    /// Its place among all parts.
    place: u32,
    is_poisson: bool,
    /// By how much each term of the series for slow waves falls, if it takes that one.
    slow: Option<f32>,
    /// Its likeliest value.
    base: f64,
    /// Its other values, from that one, with their odds. For a compound Poisson member, its claims
    /// with their rates.
    odds: Box<[Atom]>,
}

impl Member {
    /// `None` unless it has a few values, or Poisson claims of a few sizes.
    pub(super) fn of_loss(place: usize, loss: &Loss, placement: &Placement) -> Option<Self> {
        let (law, claim) = loss.parts();
        let listed = |law: &dyn Law, factor: f64| match law.values() {
            Values::Listed(values) if values.len() <= FEW_VALUES => Some(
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
        if law.downcast::<Poisson>().is_none() {
            return Self::of_atoms(place, listed(law, 1.0).filter(|_| claim.is_none())?);
        }
        let one = || Some(vec![Atom { at: placement.place(1.0), mass: law.mean() }]);
        let mut claims = claim.map_or_else(one, |claim| listed(&**claim.law()?, law.mean()))?;
        claims.retain(|claim| claim.at != 0.0);
        Some(Self {
            place: place as u32,
            is_poisson: true,
            slow: None,
            base: 0.0,
            odds: claims.into(),
        })
    }

    pub(super) fn of_atoms(place: usize, mut values: Vec<Atom>) -> Option<Self> {
        let base = values.swap_remove(
            (0..values.len()).max_by(|&a, &b| values[a].mass.total_cmp(&values[b].mass))?,
        );
        values.iter_mut().for_each(|value| {
            *value = Atom { at: value.at - base.at, mass: value.mass / base.mass }
        });
        Some(Self {
            place: place as u32,
            is_poisson: false,
            slow: None,
            base: base.at,
            odds: atoms::merged(values).into(),
        })
    }

    /// The size of the first term.
    fn first(&self) -> f64 {
        self.odds.iter().map(|atom| atom.mass).sum()
    }

    /// About its variance, and how many claims' worth of that it has.
    fn spread(&self) -> [f64; 2] {
        let unit = if self.is_poisson { 1.0 } else { (1.0 + self.first()).powi(-2) };
        [
            unit * self.odds.iter().map(|atom| atom.mass * atom.at * atom.at).sum::<f64>(),
            unit * self.first(),
        ]
    }

    /// The last multiple of its values that the series has.
    fn terms(&self, cut: f64) -> f64 {
        match self.slow {
            _ if self.is_poisson => 1.0,
            Some(fall) => (cut.ln() / f64::from(fall).ln()).ceil().clamp(2.0, TERMS as f64),
            None => 1.0 + (cut.ln() / self.first().ln()).floor(),
        }
    }

    /// Calls `each` with the atoms of ν.
    #[inline]
    fn series(&self, cut: f64, mut each: impl FnMut(Atom)) {
        let least = cut * self.first();
        match *self.odds {
            _ if self.is_poisson => self.odds.iter().copied().for_each(each),
            [Atom { at, mass }] if self.slow.is_some() => {
                // Atom j is ± Σ C(k − 1, j − 1) pᵏ / j over the terms k.
                let (p, terms, mut power) = (mass / (1.0 + mass), self.terms(cut) as u32, -1.0);
                for j in 1..=terms {
                    power *= -p;
                    let sum = (j..terms)
                        .rev()
                        .fold(1.0, |sum, k| 1.0 + sum * p * f64::from(k) / f64::from(k + 1 - j));
                    each(Atom { at: f64::from(j) * at, mass: power * sum / f64::from(j) });
                }
            }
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

    /// The cells of them all, ascending.
    fn joined(all: Vec<Self>) -> Vec<Piece> {
        let mut cells = std::collections::BTreeMap::<u64, Piece>::new();
        for mut bins in all {
            (0..bins.batches.len()).for_each(|slot| bins.flush(slot));
            for (key, cell) in bins.cells {
                cells.entry(key).and_modify(|own| own.add(1.0, &cell)).or_insert(cell);
            }
        }
        let mut cells: Vec<Piece> = cells.into_values().collect();
        cells.sort_by(|a, b| a.ends[0].total_cmp(&b.ends[0]));
        cells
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
    members: Vec<Member>,
}

impl Crowd {
    /// Of those `members`, in ascending places, whose series converge soon enough, also in the tails.
    pub(super) fn new(mut members: Vec<Member>) -> Self {
        let spread_below = |most: f64| {
            let small = members
                .iter()
                .filter(|member| member.odds.iter().all(|atom| atom.at.abs() <= most));
            let [variance, claims] = small
                .map(Member::spread)
                .fold([0.0; 2], |sums, own| [sums[0] + own[0], sums[1] + own[1]]);
            [variance.sqrt(), claims]
        };
        let [whole, _] = spread_below(f64::INFINITY);
        let [smooth, claims] = spread_below(0.3 * spread_below(0.3 * whole)[0]);
        members.retain_mut(|member| {
            if let ([Atom { at, mass }], false, true) =
                (&*member.odds, member.is_poisson, claims > 60.0)
            {
                let fall = mass / (1.0 + mass) * (6.0 * at.abs() / smooth).exp_m1();
                member.slow = (fall < mass.min(0.45)).then_some(fall.max(1e-30) as f32);
            }
            let tilted = || {
                member
                    .odds
                    .iter()
                    .map(|atom| atom.mass * (3.0 * atom.at.abs() / whole).min(2.5).exp())
                    .sum::<f64>()
            };
            member.is_poisson
                || member.slow.is_some()
                || tilted() <= if member.odds.len() == 1 { 0.75 } else { 0.35 }
        });
        if members.len() < FEWEST { Self::default() } else { Self { members } }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// The places below `count` that are not in it.
    pub(super) fn others(&self, count: usize) -> Vec<usize> {
        let mut own = self.members.iter().map(|member| member.place as usize).peekable();
        (0..count).filter(|place| own.next_if_eq(place).is_none()).collect()
    }

    /// About how many microseconds its means take in this `total`.
    pub(super) fn cost(&self, total: &Piecewise, index: usize) -> usize {
        let (count, atoms) = (self.members.len(), total.atoms().len());
        let readings = if atoms > 1 { count.min(3000) / 2 + (100 << index) } else { count.min(64) };
        count / 2 + readings * (total.cells() + atoms / 10)
    }
    /// The sum of the members' likeliest values.
    pub(super) fn base(&self) -> f64 {
        sum(self.members.iter().map(|member| member.base))
    }

    /// Whether most amounts are shared by several members.
    fn is_round(&self) -> bool {
        let amounts =
            self.members.iter().flat_map(|member| &member.odds).map(|odd| odd.at.to_bits());
        2 * amounts.collect::<std::collections::HashSet<u64>>().len() <= self.members.len()
    }

    /// The places of all the series, if reading each costs no more than fitting a curve.
    fn few_places(&self, index: usize, most: usize) -> Option<Vec<f64>> {
        let mut places = std::collections::HashSet::new();
        for member in &self.members {
            member.series(CUTS[index], |atom| _ = places.insert(atom.at.to_bits()));
            (places.len() <= most).then_some(())?;
        }
        Some(riskshare_numerics::sort::sorted(places.into_iter().map(f64::from_bits).collect()))
    }

    /// The law of its total, if that is smooth.
    pub(super) fn smooth_law(&self, grade: &Grade) -> Option<Piecewise> {
        // A member damps a wave as much as claims that come at the rate of its variance.
        let gather = |members: &[Member]| {
            let mut bins = Bins::new(2);
            for member in members {
                let unit = if member.is_poisson { 1.0 } else { (1.0 + member.first()).powi(-2) };
                member.odds.iter().for_each(|own| bins.add(Atom { mass: unit * own.mass, ..*own }));
            }
            bins
        };
        let cells = Bins::joined(self.members.par_chunks(CHUNK).map(gather).collect());
        let claims = Piecewise::of_pieces(Vec::new(), &cells);
        let rate = claims.mass();
        let [_, blur] = claims.scaled(rate.recip()).smoothness(rate, 0.0, grade)?;
        saddles::law(&self.members, self.base(), blur, grade)
    }

    /// The size of Σ ν, and that measure over its size.
    pub(super) fn claims(&self, index: usize, grade: &Grade) -> (f64, Piecewise) {
        // With many claims, no single outcome is likely enough to keep as an atom.
        let rate: f64 = self.members.iter().map(|member| member.first().min(0.3)).sum();
        let has_atoms = rate < 16.0 + 4.0 * index as f64;
        let listed = || {
            let series = |members: &[Member]| {
                let mut atoms = Vec::new();
                members.iter().for_each(|own| own.series(CUTS[index], |atom| atoms.push(atom)));
                atoms::merged(atoms)
            };
            Piecewise::of_atoms(self.members.par_chunks(CHUNK).flat_map_iter(series).collect())
        };
        let binned = || {
            let gather = |members: &[Member]| {
                let (mut bins, mut heavy) = (Bins::new(2 + index as u32), Vec::new());
                let least = if has_atoms { rate / grade.atoms as f64 } else { f64::INFINITY };
                let mut add = |atom: Atom| {
                    if atom.at == 0.0 || atom.mass.abs() > least {
                        heavy.push(atom)
                    } else {
                        bins.add(atom)
                    }
                };
                members.iter().for_each(|member| member.series(CUTS[index], &mut add));
                (bins, heavy)
            };
            let (binned, heavy): (Vec<_>, Vec<_>) =
                self.members.par_chunks(CHUNK).map(gather).unzip();
            Piecewise::of_pieces(heavy.concat(), &Bins::joined(binned))
        };
        let scaled = |measure: Piecewise| {
            let size = measure.size().max(f64::MIN_POSITIVE);
            (size, measure.scaled(size.recip()).thinned(grade.atoms, grade).into_owned())
        };
        if self.members.len() <= CHUNK && has_atoms {
            return scaled(listed());
        }
        // Round amounts come back as peaks in the total, which a density would chase without end.
        let (size, claims) = scaled(binned());
        let is_peaked =
            !has_atoms && claims.smoothness(size, 0.0, grade).is_none() && self.is_round();
        if is_peaked { scaled(listed()) } else { (size, claims) }
    }

    /// Adds `weight` × each member's mean under a reading to its place in `means`, and returns the
    /// largest error. `moved` is what the reading makes of the total moved by a shift, and that
    /// total has so many `atoms`.
    pub(super) fn add_means(
        &self,
        index: usize,
        weight: f64,
        atoms: usize,
        moved: &(impl Fn(f64) -> f64 + Sync),
        means: &mut [f64],
    ) -> f64 {
        if self.is_empty() {
            return 0.0;
        }
        if let Some(places) = self.few_places(index, if atoms > 1 { 200 << index } else { 200 }) {
            let values: Vec<f64> = places.par_iter().map(|&at| moved(at)).collect();
            let whole = moved(0.0);
            for member in &self.members {
                let mean = &mut means[member.place as usize];
                *mean += weight * whole * member.base;
                member.series(CUTS[index], |Atom { at, mass }| {
                    *mean += weight * mass * at * values[places.partition_point(|&own| own < at)];
                });
            }
            return 0.0;
        }
        let (curve, whole) = (Curve::new(self, index, moved), moved(0.0));
        let cut = CUTS[index].max(1e-14 * curve.size / curve.largest());
        let is_small = self.members.len() <= 3000;
        let mean = |member: &Member| {
            let (mut mean, mut error, enough) =
                (whole * member.base, 0.0, 1e-9 * member.first() * curve.size);
            member.series(cut, |Atom { at, mass }| {
                let (value, doubt) = curve.at(at);
                // Where single claims show in the total, the curve has a step at each.
                let is_rough =
                    is_small && doubt * mass.abs() > enough && mass.abs() > 0.05 * member.first();
                mean += mass * at * if is_rough { moved(at) } else { value };
                error += if is_rough { 0.0 } else { (mass * at).abs() * doubt };
            });
            (mean, error)
        };
        let own: Vec<(f64, f64)> = self.members.par_iter().with_min_len(64).map(mean).collect();
        self.members
            .iter()
            .zip(&own)
            .for_each(|(member, own)| means[member.place as usize] += weight * own.0);
        weight.abs() * own.iter().map(|own| own.1).fold(0.0, f64::max)
    }
}

/// A function of the shift, fitted most closely where the series are largest.
struct Curve {
    panels: Vec<([f64; 2], Fit)>,
    size: f64,
}

impl Curve {
    fn new(crowd: &Crowd, index: usize, f: &(impl Fn(f64) -> f64 + Sync)) -> Self {
        let (mut first, mut last, mut odds) = ([0f64; 2], [0f64; 2], 0f64);
        for member in &crowd.members {
            let terms = member.terms(CUTS[index]);
            for &Atom { at, .. } in &member.odds {
                (first, last) = (
                    [first[0].min(at), first[1].max(at)],
                    [last[0].min(terms * at), last[1].max(terms * at)],
                );
            }
            odds = odds.max(if member.is_poisson { 0.0 } else { member.first() });
        }
        let fit = |ends: [f64; 2]| {
            let values: Vec<f64> =
                nodes_on(ends[0], ends[1]).par_iter().map(|&shift| f(shift)).collect();
            (ends, Fit::through(&std::array::from_fn(|k| values[k])))
        };
        let breaks = [last[0], first[0], 0.0, first[1], last[1]];
        let mut panels: Vec<_> = breaks
            .windows(2)
            .filter(|ends| ends[0] < ends[1])
            .map(|ends| fit([ends[0], ends[1]]))
            .collect();
        let inner = panels.iter().filter(|panel| panel.0.contains(&0.0));
        let size = inner.map(|panel| panel.1.coefficients[0].abs()).fold(0.0, f64::max);
        let noise = 0.01 * Grade::new(index, 1.0, 1.0).tolerance;
        let cost = |([from, to], fit): &([f64; 2], Fit)| {
            let order = if *to > 0.0 { from / first[1] } else { to / first[0] };
            // Narrower panels cannot mend the error of the cells.
            (fit.error() - noise * fit.coefficients[0].abs())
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

    /// A bound on its values.
    fn largest(&self) -> f64 {
        self.panels.iter().map(|panel| magnitude(&panel.1.coefficients)).fold(self.size, f64::max)
    }

    /// The value, and its error.
    #[inline]
    fn at(&self, shift: f64) -> (f64, f64) {
        let k = self.panels.partition_point(|panel| panel.0[1] < shift).min(self.panels.len() - 1);
        let ([from, to], fit) = &self.panels[k];
        (fit.at(((2.0 * shift - from - to) / (to - from)).clamp(-1.0, 1.0)), fit.error())
    }
}
