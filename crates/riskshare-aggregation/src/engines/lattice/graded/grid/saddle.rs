//! The total's cumulant function K, and the tilts that reach into its tails.
//!
//! Under a tilt t the total lies near x = K′(t), and by Chernoff's bound its tail there is at most
//! exp(K(t) − tx). Rounding under that tilt is proportional to the same expression at every x. So
//! each total is best read under the tilt that makes it least.

use std::collections::BTreeMap;

use rayon::prelude::*;
use riskshare_distributions::Clusters;
use riskshare_inversion::Inverse;
use riskshare_numerics::Side;
use riskshare_numerics::piecewise::{Atom, Piece, Piecewise};

/// Between two tilts, rounding grows by at most e to this power, and usually by its root.
const MOST_LOSS: f64 = 14.0;

#[derive(Clone, Copy)]
pub(super) struct Saddle {
    pub(super) tilt: f64,
    /// K and K′ there.
    pub(super) ln_mass: f64,
    pub(super) mean: f64,
}

impl Saddle {
    /// −ln of Chernoff's bound at this mean, for the law under the tilt of `base`.
    pub(super) fn depth_under(self, base: Self) -> f64 {
        let depth = (self.tilt - base.tilt) * self.mean - (self.ln_mass - base.ln_mass);
        if depth.is_nan() { f64::INFINITY } else { depth.max(0.0) }
    }

    /// The total at which this tilt and an `other` round alike.
    pub(super) fn seam(self, other: Self) -> f64 {
        (other.ln_mass - self.ln_mass) / (other.tilt - self.tilt)
    }

    /// Whether they keep the digits of all the totals between their means. The depth is convex, so
    /// it lies between its chord and its two tangents.
    fn adjoins(self, other: Self) -> bool {
        self.depth_under(other).recip() + other.depth_under(self).recip() > MOST_LOSS.recip()
    }
}

/// Each member's claims, as a few atoms.
pub(super) struct Binned {
    members: Vec<(Clusters, Vec<Atom>)>,
    contagion: f64,
    /// The largest claim.
    pub(super) largest: f64,
    pub(super) plain: Saddle,
}

pub(super) fn points(claim: &Piecewise) -> Vec<Atom> {
    claim.pieces().iter().flat_map(Piece::points).chain(claim.atoms().iter().copied()).collect()
}

pub(in super::super) fn furthest(claim: &Piecewise) -> f64 {
    let last = claim.atoms().last().map_or(0.0, |atom| atom.at);
    claim.pieces().last().map_or(last, |piece| piece.ends[1].max(last))
}

impl Binned {
    /// In 2^`bits` bins to each octave above the `least`.
    pub(super) fn new(
        claims: &[(Clusters, Piecewise)],
        contagion: f64,
        least: f64,
        bits: u32,
    ) -> Self {
        let binned = |(count, claim): &(Clusters, Piecewise)| {
            let mut bins = BTreeMap::<u64, [f64; 2]>::new();
            for atom in points(claim) {
                let bin = bins.entry(atom.at.max(least).to_bits() >> (52 - bits)).or_default();
                *bin = [bin[0] + atom.mass.abs(), bin[1] + atom.mass.abs() * atom.at];
            }
            let atom =
                |[mass, moment]: [f64; 2]| (mass > 0.0).then_some(Atom { at: moment / mass, mass });
            (*count, bins.into_values().filter_map(atom).collect())
        };
        let members = claims.par_iter().map(binned).collect();
        let largest = claims.iter().map(|own| furthest(&own.1)).fold(least, f64::max);
        let plain = Saddle { tilt: 0.0, ln_mass: 0.0, mean: 0.0 };
        let binned = Self { members, contagion, largest, plain };
        Self { plain: binned.at(0.0), ..binned }
    }

    pub(super) fn at(&self, tilt: f64) -> Saddle {
        let own = |(count, atoms): &(Clusters, Vec<Atom>)| {
            count.cumulant(atoms.iter().fold([0.0; 2], |[excess, slope], atom| {
                let grown = (tilt * atom.at).exp_m1();
                [excess + atom.mass * grown, slope + atom.mass * atom.at * (1.0 + grown)]
            }))
        };
        let each: Vec<[f64; 2]> = self.members.par_iter().with_min_len(256).map(own).collect();
        let usual = each.iter().fold([0.0; 2], |sums, own| [sums[0] + own[0], sums[1] + own[1]]);
        let [ln_mass, mean] = Clusters { mean: 1.0, odds: self.contagion }.cumulant(usual);
        Saddle { tilt, ln_mass, mean }
    }

    /// The saddle at about some `depth` on one side, under the tilt of `base`.
    pub(super) fn beyond(&self, base: Saddle, side: Side, depth: f64) -> Option<Saddle> {
        let step = base.tilt.abs().max(base.mean.max(self.largest).recip());
        // A tilt far steeper than the mean leaves no claim, and no claim's weight may overflow.
        let most = [1e3 * depth * depth / base.mean, 700.0 / self.largest - base.tilt][side];
        let at = |by: f64| self.at(base.tilt + side.sign() * by);
        let inverse = Inverse::rising().on(0.0, most).near(0.0, step).within(4.0).strict();
        let crossing = inverse.cross(|by| at(by).depth_under(base), depth).ok()?;
        Some(at(crossing.nearest(depth).x)).filter(|own| own.depth_under(base).is_finite())
    }

    /// Tilts after `first` and up to `last`, of which each adjoins the one before. Both are short of
    /// any pole.
    pub(super) fn ladder(&self, first: Saddle, last: Saddle) -> Vec<Saddle> {
        if first.adjoins(last) {
            return vec![last];
        }
        let middle = self.at(first.tilt.midpoint(last.tilt));
        [self.ladder(first, middle), self.ladder(middle, last)].concat()
    }
}
