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
mod saddles;
mod terms;
mod tilted;

use rayon::prelude::*;
use riskshare_distributions::laws::Poisson;
use riskshare_distributions::placement::Placement;
use riskshare_distributions::{Anatomy, Law, Loss, Values};
use riskshare_numerics::piecewise::{Atom, Grade, Piecewise, atoms};
use riskshare_numerics::sum;

use self::bins::Bins;
use self::curve::Curve;
use self::terms::Terms;
use super::reading::Moved;
use crate::Cache;
use crate::engines::lattice::FEW_VALUES;

/// At each grade, the series stops at terms this small beside its first.
const CUTS: [f64; Grade::COUNT] = [1e-10, 1e-13, 1e-17, 1e-26, 1e-40];
/// Members in one task.
const CHUNK: usize = 16_384;
/// Fewer members are convolved one by one, which keeps more of their atoms.
pub(crate) const FEWEST: usize = 128;
/// The most terms of the series for slow waves.
const TERMS: usize = 48;

/// Where a series stops: at terms of this size beside its first, or at this distance from 0.
#[derive(Clone, Copy)]
struct Cut {
    size: f64,
    ln_size: f64,
    reach: f64,
}

impl Cut {
    fn at(size: f64) -> Self {
        Self { size, ln_size: size.ln(), reach: f64::INFINITY }
    }
}

pub(super) struct Member {
    /// Its place among all parts.
    place: u32,
    is_poisson: bool,
    /// ln of the ratio by which each term of the series for slow waves falls, if it takes that one.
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
            odds: atoms::merged(claims).into(),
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

    /// What turns its odds into the rates of claims that vary as much.
    fn damping(&self) -> f64 {
        if self.is_poisson { 1.0 } else { (1.0 + self.first()).powi(-2) }
    }

    /// About its variance, and how many claims' worth of that it has.
    fn spread(&self) -> [f64; 2] {
        let unit = self.damping();
        [
            unit * self.odds.iter().map(|atom| atom.mass * atom.at * atom.at).sum::<f64>(),
            unit * self.first(),
        ]
    }

    /// The last multiple of its values that the series has.
    fn terms(&self, ln_cut: f64) -> f64 {
        match self.slow {
            _ if self.is_poisson => 1.0,
            Some(ln_fall) => (ln_cut / f64::from(ln_fall)).ceil().clamp(2.0, TERMS as f64),
            None => 1.0 + (ln_cut / self.first().ln()).floor(),
        }
    }

    /// Calls `each` with the atoms of ν.
    #[inline]
    fn series(&self, cut: Cut, mut each: impl FnMut(Atom)) {
        let least = cut.size * self.first();
        match *self.odds {
            _ if self.is_poisson => self.odds.iter().copied().for_each(each),
            [Atom { at, mass }] if self.slow.is_some() => {
                // Atom j is ± Σ C(k − 1, j − 1) pᵏ / j over the terms k.
                let (p, terms, mut power) =
                    (mass / (1.0 + mass), self.terms(cut.ln_size) as u32, -1.0);
                for j in 1..=terms {
                    power *= -p;
                    let sum = (j..terms)
                        .rev()
                        .fold(1.0, |sum, k| 1.0 + sum * (p * f64::from(k) / f64::from(k + 1 - j)));
                    each(Atom { at: f64::from(j) * at, mass: power * sum / f64::from(j) });
                }
            }
            [Atom { at, mass }] => {
                let powers = std::iter::successors(Some((1.0, mass)), |(k, power)| {
                    Some((k + 1.0, -power * mass))
                });
                powers
                    .take_while(|(k, power)| {
                        power.abs() > least && (k - 1.0) * at.abs() <= cut.reach
                    })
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

    /// The places of all the series, if reading each costs no more than fitting a curve.
    fn few_places(&self, index: usize, most: usize) -> Option<Vec<f64>> {
        let (mut places, cut) = (std::collections::HashSet::new(), Cut::at(CUTS[index]));
        for member in &self.members {
            member.series(cut, |atom| _ = places.insert(atom.at.to_bits()));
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
                let unit = member.damping();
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
        let (has_atoms, cut) = (rate < 16.0 + 4.0 * index as f64, Cut::at(CUTS[index]));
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

    /// Adds `weight` × each member's mean under a reading of the `moved` total to its place in `means`.
    /// It returns the largest error, which may be a part `slack` of them.
    pub(super) fn add_means(
        &self,
        index: usize,
        slack: f64,
        weight: f64,
        moved: &Moved,
        means: &mut [f64],
    ) -> f64 {
        if self.is_empty() {
            return 0.0;
        }
        if let Some(places) =
            self.few_places(index, if moved.atoms.len() > 1 { 200 << index } else { 200 })
        {
            let values: Vec<f64> = places.par_iter().map(|&at| moved.at(at)).collect();
            let (whole, cut) = (moved.at(0.0), Cut::at(CUTS[index]));
            for member in &self.members {
                let mean = &mut means[member.place as usize];
                *mean += weight * whole * member.base;
                member.series(cut, |Atom { at, mass }| {
                    *mean += weight * mass * at * values[places.partition_point(|&own| own < at)];
                });
            }
            return 0.0;
        }
        // A year with no claim shows the weight of each single claim, which no curve could follow.
        let is_small = self.members.len() <= 3000;
        let apart = usize::from(is_small && moved.atoms.len() > 1 && moved.atoms[0].at == 0.0);
        let curve = Curve::new(self, index, slack, moved, apart);
        let (whole, read) = (moved.at(0.0), |shift: f64| {
            let (value, doubt) = curve.at(shift);
            (value + moved.of_first(apart, shift), doubt)
        });
        let write = || Ok(Terms::new(&self.members, Cut::at(CUTS[index])));
        let terms = self.terms.as_ref().and_then(|terms| terms[index].get(write).ok());
        let places = terms.iter().flat_map(|terms| &terms.places);
        let values: Vec<(f64, f64)> = places.map(|&at| read(at)).collect();
        let cut = Cut::at(CUTS[index].max(1e-2 * slack * curve.size / curve.largest()));
        let mean = |(k, member): (usize, &Member)| {
            let (mut mean, mut error, enough) =
                (whole * member.base, 0.0, slack * member.first() * curve.size);
            let mut add = |Atom { at, mass }, (value, doubt): (f64, f64)| {
                // Where single claims show in the total, the curve has a step at each.
                let is_rough =
                    is_small && doubt * mass.abs() > enough && mass.abs() > 0.05 * member.first();
                mean += mass * at * if is_rough { moved.at(at) } else { value };
                error += if is_rough { 0.0 } else { (mass * at).abs() * doubt };
            };
            match terms {
                Some(terms) => terms.members[k].iter().for_each(|&(atom, j)| add(atom, values[j])),
                None => member.series(cut, |atom| add(atom, read(atom.at))),
            }
            (mean, error)
        };
        let own: Vec<(f64, f64)> =
            self.members.par_iter().enumerate().with_min_len(64).map(mean).collect();
        self.members
            .iter()
            .zip(&own)
            .for_each(|(member, own)| means[member.place as usize] += weight * own.0);
        weight.abs() * own.iter().map(|own| own.1).fold(0.0, f64::max)
    }
}
