//! The listed amounts that a total is made of, and Chernoff's bounds on it.

use std::collections::{BTreeMap, HashSet};

use riskshare_distributions::placement::breaks;
use riskshare_distributions::{Anatomy, Result, limits};
use riskshare_inversion::Inverse;
use riskshare_numerics::piecewise::atoms::{Atom, convolved};
use riskshare_numerics::sort::sorted;
use riskshare_numerics::sum;

use super::super::graded::CROWD;
use super::super::{LIGHT_LIVES, Parts};

/// A cluster of claims that is rarer than this, beside single ones, is left out.
const RAREST: f64 = 1e-26;
/// The amounts are odd if nearly all the sums of so many of them differ.
const TRIED: usize = 13;

/// In money, from the parts' origins. Lives and events do not both vary.
pub(super) struct Amounts {
    /// The values of each single part.
    pub(super) lives: Vec<Vec<Atom>>,
    /// Losses that each happen a Poisson number of times: the part, and the loss with its rate.
    pub(super) events: Vec<(usize, Atom)>,
    /// The same rounded up to a few thousand sizes, which hardly moves a bound.
    sizes: Vec<Atom>,
    /// The mean of the total, its greatest value, and the claims in a year.
    pub(super) mean: f64,
    pub(super) top: f64,
    pub(super) rate: f64,
}

impl Amounts {
    pub(super) fn new(parts: &Parts) -> Result<Self> {
        let none = || vec![Atom { at: 0.0, mass: 1.0 }];
        let lives: Vec<_> =
            parts.single.iter().map(|part| parts.life(part).unwrap_or_else(none)).collect();
        let mut events = Vec::with_capacity(parts.poisson.len());
        for (k, part) in (lives.len()..).zip(&parts.poisson) {
            let (count, claim) = parts.clusters(part);
            let law = claim.innermost();
            let atom = |x: f64| Atom { at: x * part.multiple, mass: law.ln_density(x).exp() };
            let (one, mut cluster): (Vec<Atom>, _) =
                (breaks(law).into_iter().map(atom).collect(), none());
            for rate in count.rates(RAREST) {
                cluster = convolved(&cluster, &one, |atom| atom.mass * rate > RAREST * count.mean);
                let losses = cluster.iter().filter(|atom| atom.at != 0.0);
                events.extend(losses.map(|atom| (k, Atom { mass: rate * atom.mass, ..*atom })));
                let next = cluster.len() * one.len() * usize::from(count.odds > 0.0);
                limits::EVENTS.check(events.len() + next)?;
            }
        }
        let mut sizes = BTreeMap::<u64, f64>::new();
        events.iter().for_each(|(_, own)| {
            *sizes.entry((own.at.to_bits() >> 46) + 1).or_default() += own.mass
        });
        let sizes =
            sizes.into_iter().map(|(key, mass)| Atom { at: f64::from_bits(key << 46), mass });
        let claims = || {
            lives.iter().flatten().chain(events.iter().map(|own| &own.1)).filter(|own| own.at > 0.0)
        };
        let (mean, rate) =
            (sum(claims().map(|own| own.at * own.mass)), sum(claims().map(|own| own.mass)));
        let top = parts.support()[1] - parts.origin;
        Ok(Self { sizes: sizes.collect(), lives, events, mean, top, rate })
    }

    pub(super) fn are_lives(&self) -> bool {
        self.events.is_empty()
    }

    /// Whether the atoms of the total are many and light.
    pub(super) fn are_light(&self) -> bool {
        let lives = self.lives.len();
        !self.are_lives() || lives >= CROWD || (lives >= LIGHT_LIVES && self.rate >= 1.0)
    }

    pub(super) fn claims_of_lives(&self) -> impl Iterator<Item = &Atom> + Clone {
        self.lives.iter().flatten().filter(|atom| atom.at > 0.0)
    }

    /// If the lives' amounts are not, many outcomes share a total, and splitting would rank them.
    pub(super) fn are_odd(&self) -> bool {
        // Equal amounts are split alike, so their ties remain.
        let mut claims = sorted(self.claims_of_lives().map(|claim| claim.at).collect());
        claims.dedup();
        let tried = claims.iter().step_by((claims.len() / TRIED).max(1)).take(TRIED);
        let add =
            |sums: Vec<f64>, claim: &f64| sums.iter().flat_map(|sum| [*sum, sum + claim]).collect();
        let sums: HashSet<u64> =
            tried.fold(vec![0.0], add).iter().map(|sum| sum.to_bits() >> 12).collect();
        10 * sums.len() >= 9 << TRIED
    }

    /// The cumulant function of the total, and its derivative.
    fn cumulant(&self, t: f64) -> [f64; 2] {
        let sums = |atoms: &[Atom]| {
            atoms.iter().fold([0.0; 2], |[excess, moment], atom| {
                let grown = atom.mass * (t * atom.at).exp_m1();
                [excess + grown, moment + atom.at * (atom.mass + grown)]
            })
        };
        self.lives
            .iter()
            .map(|life| sums(life))
            .fold(sums(&self.sizes), |[log, mean], [excess, moment]| {
                [log + excess.ln_1p(), mean + moment / (1.0 + excess)]
            })
    }

    /// The tilt at which `f` of it and of the cumulant function reaches a `target`, or else the
    /// steepest that floats can hold.
    fn tilt_where(&self, target: f64, f: impl Fn(f64, [f64; 2]) -> f64) -> f64 {
        let largest = self
            .claims_of_lives()
            .chain(self.sizes.last())
            .fold(0f64, |most, own| most.max(own.at));
        let inverse = Inverse::rising().on(0.0, 500.0 / largest).near(1.0 / largest, 1.0 / largest);
        let crossing =
            inverse.within(1e-3 * target).strict().cross(|t| f(t, self.cumulant(t)), target);
        crossing.map_or(500.0 / largest, |crossing| crossing.nearest(target).x)
    }

    /// The tilt whose mean has the bound e^−`depth`.
    pub(super) fn tilt(&self, depth: f64) -> f64 {
        self.tilt_where(depth, |t, [log, mean]| t * mean - log)
    }

    /// A total that is passed with a probability below e^−`depth`.
    pub(super) fn reach(&self, depth: f64) -> f64 {
        let t = self.tilt(depth);
        ((self.cumulant(t)[0] + depth) / t).min(self.top)
    }

    /// The depth of the bound at a `total`.
    pub(super) fn depth(&self, total: f64) -> f64 {
        let t = self.tilt_where(total, |_, [_, mean]| mean);
        t * total - self.cumulant(t)[0]
    }
}
