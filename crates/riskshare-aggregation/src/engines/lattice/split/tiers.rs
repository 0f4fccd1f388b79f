//! The lattices that a total may be put on: tiers of different lengths, each in several sizes.

use riskshare_distributions::Result;
use riskshare_numerics::Probability;

use super::super::SURVEYED;
use super::Split;
use super::lattice::Lattice;
use crate::Change;

/// The lattices of a tier end where Chernoff's bound is e to minus one of these powers. The first two
/// serve usual levels, and the others far tails, where ten times the error will do.
pub(super) const DEPTHS: [f64; 4] = [30.0, 48.0, 100.0, 220.0];
/// What lies beyond them must weigh less than this fraction of the mean.
pub(super) const BEYOND: f64 = 1e-8;
/// A tail mean of lives needs no points past its quantile, so it takes one of this many shorter tiers,
/// each half an octave below the last. A rarer tail than this would be lost in what they leave of 1.
pub(super) const SHORTER: (usize, f64) = (8, 1e-6);
/// The lattices have 2 to these powers of points. Each is tried if the error so far is over this
/// fraction of the mean. The last takes some tenths of a second, and is only to spare a warning.
pub(super) const SIZES: [(u32, f64); 6] =
    [(11, 0.0), (13, 0.0), (15, 0.0), (17, 1e-7), (19, 2e-7), (21, 4.5e-7)];
/// The lattice that is quick to make, and the finest that is always afforded.
pub(super) const ROUGH: usize = 2;
pub(super) const FINE: usize = 4;
/// A transform loses lower tails of this probability to rounding.
const FAINT: f64 = 1e-12;

impl Split {
    /// The fraction of the mean that may lie beyond a tier.
    pub(super) fn beyond(&self) -> f64 {
        if self.is_rough { SURVEYED } else { BEYOND }
    }

    /// Where the lattices of a tier end: first those of the [`DEPTHS`], and then the shorter ones.
    pub(super) fn reach(&self, tier: usize) -> f64 {
        let shorter = || self.reaches[0] * 0.5f64.sqrt().powi((tier + 1 - DEPTHS.len()) as i32);
        self.reaches.get(tier).copied().unwrap_or_else(shorter)
    }

    /// The common step, if that is no finer than lattice `k` of a tier.
    pub(super) fn exact_step(&self, tier: usize, k: usize) -> Option<f64> {
        self.step.filter(|step| self.reach(tier) < step * f64::from(1 << SIZES[k].0))
    }

    pub(super) fn lattice(&self, tier: usize, k: usize) -> Result<&Lattice> {
        let (reach, size, exact) = (self.reach(tier), 1 << SIZES[k].0, self.exact_step(tier, k));
        let least = reach / size as f64;
        let aligned =
            self.rounding.as_ref().map(|own| own.unit * (least / own.unit).log2().ceil().exp2());
        let step = exact.or(aligned).unwrap_or(least);
        let (count, depth) = (size.min((reach / step) as usize + 1), DEPTHS.get(tier).copied());
        let step = (step, exact.is_some());
        self.lattices[tier][k]
            .get(|| Lattice::new(&self.amounts, self.parts.origin, step, count, depth))
    }

    /// The tier that suits a `change`, and the errors that come of what it leaves out on each side.
    pub(super) fn tier(&self, change: Change) -> Result<(usize, [f64; 2])> {
        let (amounts, tail) = (&self.amounts, change.tail().map(|tail| tail.1));
        if let Some(level) =
            tail.filter(|level| amounts.are_lives() && level.nearer_tail().value() >= SHORTER.1)
        {
            let (longest, quantile) = (self.reach(0), self.lattice(0, ROUGH)?.quantile(level));
            let needed = quantile.map_or(longest, |own| own - self.parts.origin + 0.005 * longest);
            if let Some(halves) =
                ((2.0 * (longest / needed).log2()) as usize).min(SHORTER.0).checked_sub(1)
            {
                let rounding = 1e-16 * amounts.lives.len() as f64 * longest;
                return Ok((DEPTHS.len() + halves, [0.0, rounding / level.nearer_tail().value()]));
            }
        }
        let is_faint = !amounts.are_lives() && -amounts.rate < (10.0 * FAINT).ln();
        let mut found = (0, [0.0; 2]);
        for (tier, depth) in DEPTHS.into_iter().enumerate() {
            let [lower, upper] = match change {
                Change::Distortion(distortion) => [
                    distortion.apply(Probability::new(FAINT).complement()).complement().value(),
                    distortion.apply(Probability::from_ln(-depth)).value(),
                ],
                Change::Weight(..) => {
                    let lattice = self.lattice(tier, 0)?;
                    let tails = [FAINT, (4.0 - depth).exp()];
                    lattice.read(change)?.map_or([1.0; 2], |own| lattice.fringes(&own.1, tails))
                }
            };
            let is_whole = self.reach(tier) > amounts.top;
            let far = if is_whole { 0.0 } else { 2.0 * amounts.top.min(2.0 * self.reach(tier)) };
            found = (tier, [if is_faint { lower * amounts.mean } else { 0.0 }, upper * far]);
            if found.1[1] <= self.beyond() * amounts.mean {
                break;
            }
        }
        Ok(found)
    }
}
