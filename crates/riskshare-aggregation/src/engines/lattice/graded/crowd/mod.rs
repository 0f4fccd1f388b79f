//! Many members with a few values each, such as lives, as one compound Poisson law.
//!
//! A member that is at its likeliest value but for the odds R has the generating function
//! (1 + R) / (1 + |R|), whose logarithm is the series ν = R − R²/2 + … less a constant (De Pril).
//! The members' series add up, and E[Y; S ∈ ds] = Σᵤ u ν(u) P(S + u ∈ ds). So one function of the
//! shift u gives every member's mean, and none of them is ever convolved on its own.
//!
//! Where the total is smooth, only slow waves matter. A life's logarithm is then expanded in powers
//! of p (z − 1) instead, which takes few terms even at even odds.

mod bins;
mod curve;
mod means;
mod member;
mod saddles;
mod terms;
mod tilted;

use rayon::prelude::*;
use riskshare_numerics::piecewise::{Atom, Grade, Piecewise, atoms};
use riskshare_numerics::sum;

use self::bins::Bins;
use self::member::Cut;
pub(super) use self::member::Member;
use self::terms::Terms;
use crate::Cache;

/// At each grade, the series stops at terms this small beside its first.
const CUTS: [f64; Grade::COUNT] = [1e-10, 1e-13, 1e-17, 1e-26, 1e-40];
/// Members in one task.
const CHUNK: usize = 16_384;
/// Fewer members are convolved one by one, which keeps more of their atoms.
pub(crate) const FEWEST: usize = 128;

#[derive(Default)]
pub(super) struct Crowd {
    members: Vec<Member>,
    /// At each grade, if they are worth keeping.
    terms: Option<[Cache<Terms>; Grade::COUNT]>,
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
                member.slow = (fall < mass.min(0.45)).then(|| fall.max(1e-30).ln() as f32);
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
        if members.len() < FEWEST { Self::default() } else { Self { members, terms: None } }
    }

    /// For a crowd that may be read many times.
    pub(super) fn lasting(self) -> Self {
        Self { terms: (self.members.len() <= CHUNK).then(Default::default), ..self }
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

    /// About how many claims it has in a year, and whether a grade keeps its likeliest outcomes as atoms.
    fn rate(&self, index: usize) -> (f64, bool) {
        let rate: f64 = self.members.iter().map(|member| member.first().min(0.3)).sum();
        (rate, rate < 16.0 + 4.0 * index as f64)
    }

    /// The law of its total, if that is smooth.
    pub(super) fn smooth_law(&self, index: usize, grade: &Grade) -> Option<Piecewise> {
        // A member damps a wave as much as claims that come at the rate of its variance.
        let gather = |members: &[Member]| {
            let mut bins = Bins::new(2);
            for member in members {
                let unit = member.damping();
                member.odds.iter().for_each(|own| bins.add(Atom { mass: unit * own.mass, ..*own }));
            }
            bins
        };
        let cells = Bins::joined(self.members.par_chunks(CHUNK).map(gather).collect());
        let claims = Piecewise::of_pieces(Vec::new(), &cells);
        let rate = claims.mass();
        let claims = claims.scaled(rate.recip());
        // With a few dozen claims, a deep grade would see the years of two or three, and spend minutes on
        // their ripples. Unless the third grade keeps those as atoms, each only halves the last one's blur.
        let halved = || {
            let [claim, _] = claims.smoothness(rate, 0.0, &Grade::new(0, 1.0, 1.0))?;
            (!self.rate(2).1).then(|| claim * 0.5f64.powi(index as i32))
        };
        let blur = claims.smoothness(rate, 0.0, grade).map(|own| own[1]).or_else(halved)?;
        saddles::law(&self.members, self.base(), blur, grade)
    }

    /// The size of Σ ν, and that measure over its size.
    pub(super) fn claims(&self, index: usize, grade: &Grade) -> (f64, Piecewise) {
        let ((rate, has_atoms), cut) = (self.rate(index), Cut::at(CUTS[index]));
        let listed = || {
            let series = |members: &[Member]| {
                let mut atoms = Vec::new();
                members.iter().for_each(|own| own.series(cut, |atom| atoms.push(atom)));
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
                members.iter().for_each(|member| member.series(cut, &mut add));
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
}
