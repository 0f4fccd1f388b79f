//! Means on ever finer lattices, whose gaps give the error.

use riskshare_distributions::Result;
use riskshare_numerics::piecewise::Atom;
use riskshare_numerics::{Probability, Side, sum};

use super::super::graded::{CROWD, largest_gap};
use super::Split;
use super::lattice::{Lattice, Reading};
use crate::{Average, Change, Wanted};

/// The lattices of a tier end where Chernoff's bound is e to minus one of these powers. The first two
/// serve usual levels, and the others far tails, where ten times the error will do.
pub(super) const DEPTHS: [f64; 4] = [30.0, 48.0, 100.0, 220.0];
/// What lies beyond them must weigh less than this fraction of the mean.
const BEYOND: f64 = 1e-8;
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
/// The relative error that a survey of many totals is content with.
const SURVEYED: f64 = 1e-5;
/// A weight that jumps at a retention sees single atoms. From the fine lattice on it then gains too
/// little to go on below this error.
const AT_A_JUMP: f64 = 2e-5;
/// A transform loses lower tails of this probability to rounding.
const FAINT: f64 = 1e-12;
/// A lattice cannot rank a life of fewer steps.
const BLURRED: f64 = 4.0;
/// Past these relative errors cells do better: for a smooth weight on a few lives, and for the rest.
const WORST: [f64; 2] = [1e-6, 1e-4];
/// Parts that are this far off beside a good total show heavy atoms within a step, which cells can rank.
const MISRANKED: f64 = 5e-4;

impl Split {
    /// Where the lattices of a tier end: first those of the [`DEPTHS`], and then the shorter ones.
    fn reach(&self, tier: usize) -> f64 {
        let shorter = || self.reaches[0] * 0.5f64.sqrt().powi((tier + 1 - DEPTHS.len()) as i32);
        self.reaches.get(tier).copied().unwrap_or_else(shorter)
    }

    /// The common step, if that is no finer than lattice `k` of a tier.
    pub(super) fn exact_step(&self, tier: usize, k: usize) -> Option<f64> {
        self.step.filter(|step| self.reach(tier) < step * f64::from(1 << SIZES[k].0))
    }

    pub(super) fn lattice(&self, tier: usize, k: usize) -> Result<&Lattice> {
        let (reach, size, exact) = (self.reach(tier), 1 << SIZES[k].0, self.exact_step(tier, k));
        let step = exact.unwrap_or(reach / size as f64);
        let (count, depth) = (size.min((reach / step) as usize + 1), DEPTHS.get(tier).copied());
        let step = (step, exact.is_some());
        self.lattices[tier][k]
            .get(|| Lattice::new(&self.amounts, self.parts.origin, step, count, depth))
    }

    /// Whether cells are the better at a `change`, whatever the lattices would say.
    fn leaves_to_cells(&self, change: Change) -> bool {
        let is_exact = self.exact_step(0, FINE).is_some();
        match (change, change.tail()) {
            (_, Some((side, level))) => [level, level.complement()][side].value() == 0.0,
            (Change::Distortion(_), _) => !(is_exact || self.amounts.are_light()),
            (Change::Weight(..), _) => {
                // Splitting moves the least losses by much of their size, and a weight may rest on them.
                let needs_least = change
                    .statistic()
                    .is_some_and(|(own, level)| own.floor().is_finite() && level < 0.0);
                needs_least || (self.amounts.are_lives() && !is_exact)
            }
        }
    }

    /// The tier that suits a `change`, and the errors that come of what it leaves out on each side.
    fn tier(&self, change: Change) -> Result<(usize, [f64; 2])> {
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
            let far = 2.0 * amounts.top.min(2.0 * self.reach(tier));
            found = (tier, [if is_faint { lower * amounts.mean } else { 0.0 }, upper * far]);
            if found.1[1] <= BEYOND * amounts.mean {
                break;
            }
        }
        Ok(found)
    }

    /// The error of the last of some lattices' `means`.
    fn gap(&self, means: &[Vec<f64>]) -> f64 {
        let mut gaps = means.windows(2).rev().map(|pair| largest_gap(&pair[0], &pair[1]));
        let last = gaps.next().unwrap_or(f64::INFINITY);
        // Atoms fall between points by chance, so two lattices may agree by chance too. Lives have fewer.
        let [own, earlier] = if self.amounts.are_lives() { [3.0, 0.4] } else { [1.5, 0.1] };
        (own * last).max(earlier * gaps.next().unwrap_or(last))
    }

    /// What the lives that a `step` cannot rank may weigh: the most, if always at one end of the ranks.
    fn unranked(&self, change: Change, step: f64) -> f64 {
        let Change::Distortion(distortion) = change else { return 0.0 };
        let most = |claim: &Atom| {
            let [top, bottom] =
                [claim.mass, 1.0 - claim.mass].map(|own| distortion.apply(Probability::new(own)));
            claim.at * top.value().max(bottom.complement().value())
        };
        sum(self.amounts.claims_of_lives().filter(|claim| claim.at < BLURRED * step).map(most))
    }

    /// The means that are `wanted`, unless cells would know them better.
    pub(super) fn settle(&self, change: Change, wanted: &mut Wanted) -> Result<Option<Average>> {
        if self.leaves_to_cells(change) {
            return Ok(None);
        }
        let ((tier, doubts), amounts) = (self.tier(change)?, &self.amounts);
        let (lives, is_tail, origin) =
            (amounts.lives.len(), change.tail().is_some(), self.parts.origin);
        let exact = (0..=FINE).find(|&k| self.exact_step(tier, k).is_some());
        // One vast amount would put the usual ones within a step.
        let blurred = BLURRED * self.reach(tier) / f64::from(1 << SIZES[ROUGH].0);
        let is_coarse =
            sum(amounts.claims_of_lives().filter(|own| own.at < blurred).map(|own| own.mass)) > 0.1;
        if exact.is_none() && (is_coarse || !self.is_odd) {
            return Ok(None);
        }
        let jumps = match change {
            Change::Distortion(distortion) => !is_tail && distortion.edge().is_some(),
            Change::Weight(family, _) => !family.cuts().is_empty(),
        };
        let enough = if self.is_rough { SURVEYED } else { 0.0 };
        let ease = if (2..DEPTHS.len()).contains(&tier) { 10.0 } else { 1.0 };
        let aim = |k: usize| match SIZES
            .get(k)
            .filter(|_| k <= FINE || !(amounts.are_lives() || self.is_rough))
        {
            None => f64::INFINITY,
            Some(_) if jumps && k >= FINE => AT_A_JUMP,
            Some((_, 0.0)) => 0.0,
            Some(own) => enough.max(ease * own.1),
        };
        let is_few = amounts.are_lives() && lives < CROWD;
        let worst =
            if is_tail || jumps || !is_few { WORST[1] } else { enough.max(ease * WORST[0]) };
        let (mut readings, mut totals, mut parts) =
            (Vec::<(&Lattice, Reading)>::new(), Vec::new(), Vec::new());
        // A solver stops at the first lattice that suits the total, and the members may need more.
        let mut solved = None;
        for k in exact.unwrap_or(0)..SIZES.len() {
            let lattice = self.lattice(tier, k)?;
            let Some((average, reading)) = lattice.read(change)? else { return Ok(None) };
            let (mean, scale) = (average.mean, (average.mean - origin).min(average.mean.abs()));
            let is_lost = |side: Side| {
                doubts[side] > BEYOND * scale.max(amounts.mean) && !wanted.is_passed(mean, side)
            };
            if Side::BOTH.into_iter().any(is_lost)
                || mean - origin > amounts.top - lattice.step * lives as f64
            {
                return Ok(None);
            }
            readings.push((lattice, reading));
            totals.push(vec![mean]);
            let gap = |means: &[Vec<f64>]| if lattice.is_exact { 0.0 } else { self.gap(means) };
            let shared = sum(doubts.map(|doubt| doubt.min(BEYOND * scale.max(amounts.mean))))
                + 1e-10 * mean.abs()
                + if lattice.is_exact { 0.0 } else { self.unranked(change, lattice.step) };
            let (error, aim) =
                (gap(&totals) + shared, if lattice.is_exact { f64::INFINITY } else { aim(k + 1) });
            if (mean - wanted.near).abs() > 100.0 * error {
                return Ok(Some(Average { error, ..average }));
            } else if solved.is_none()
                && error > (aim * scale).max(wanted.enough.min(WORST[0] * scale))
            {
                continue;
            }
            // The parts have little say, so that they come from the same place as their total.
            if solved.is_none() && !(error <= worst * scale) {
                return Ok(None);
            }
            let solved = *solved.get_or_insert((mean, error));
            let Some(means) = wanted.means.as_deref_mut() else {
                return Ok(Some(Average { error, ..average }));
            };

            let members = |(lattice, reading): &(&Lattice, Reading), weight: f64| {
                let (own, error) = lattice.parts(
                    amounts,
                    reading,
                    self.parts.all().count(),
                    0.1 * BEYOND.max(enough) * scale,
                );
                let own = self.parts.all().zip(own).map(|(part, mean)| mean / part.multiple);
                (self.parts.members(own, weight), error)
            };
            let known = if parts.is_empty() { 2 } else { 0 };
            let earlier =
                readings.iter().rev().skip(1).take(known).rev().filter(|_| !lattice.is_exact);
            parts.extend(earlier.filter(|_| means.len() > 1).map(|own| members(own, 1.0).0));
            let (own, noise) = if means.len() > 1 {
                members(&readings[readings.len() - 1], 1.0)
            } else {
                (vec![mean], 0.0)
            };
            means.copy_from_slice(&own);
            parts.push(own);
            let mut error = error.max(shared + if means.len() > 1 { gap(&parts) } else { 0.0 })
                + noise
                + (sum(means.iter().copied()) - mean).abs();
            // Every lattice may rank the same way two totals that are within a step of a quantile.
            error += if is_tail && amounts.are_lives() && !lattice.is_exact {
                0.1 * lattice.step
            } else {
                0.0
            };
            // Each of many lives should have some digits of its own.
            if error > scale * enough.max(aim * (CROWD as f64 / lives as f64).min(1.0)) {
                continue;
            }
            if is_few
                && solved.1 <= enough.max(ease * WORST[0]) * scale
                && error > MISRANKED * scale
            {
                return Ok(None);
            }
            if let Some((covariances, (_, reading))) =
                wanted.covariances.as_deref_mut().zip(readings.pop())
            {
                covariances.copy_from_slice(
                    &members(&(lattice, lattice.deviations(reading, mean)), 0.0).0,
                );
            }
            return Ok(Some(Average { error: error.max((solved.0 - mean).abs()), ..average }));
        }
        Ok(None)
    }
}
