//! Means under a change of measure, at the first two grades that agree.

use std::cell::Cell;

use riskshare_distributions::{Error, Result};
use riskshare_numerics::{Probability, Side, largest_gap, sum};

use super::Graded;
use super::kernel::Kernel;
use super::mean::Mean;
use super::rung::Rung;
use super::spans::Spans;
use super::weights::{EXACTING, Weights};
use crate::profile::Relative;
use crate::{Average, Change, Profile, Rate, Wanted};

/// Past this relative gap, the answer depends on what lies beyond every grade.
const WORST: f64 = 1e-3;
/// With this part of a mean lost in a tail, it says more of where the grid ends than of the law.
const MOST_BEYOND: f64 = 0.1;
/// Two grades that differ by more than this fraction may both be off by more.
pub(super) const ROUGHEST: f64 = 1e-4;
/// The logit of a total that lies clearly in one tail.
const FAR_OUT: f64 = 5.0;

/// A change of measure on cells, where `total` and `place` turn one into the other. `weigh` takes a
/// kernel, the places where it may jump, and whether it is constant on each side.
pub(super) fn weights_of(
    law: &Spans,
    change: Change,
    total: impl Fn(f64) -> f64,
    place: impl Fn(f64) -> f64,
    weigh: impl Fn(Kernel, &[f64], bool) -> Result<Weights>,
) -> Result<Weights> {
    match change {
        Change::Distortion(distortion) => {
            let tail = change.tail().map(|tail| tail.1);
            let cut = tail.or(distortion.edge()).map_or(f64::NAN, |level| law.quantile(level).1);
            weigh(Kernel::Distortion(distortion), &[cut], tail.is_some())
        }
        Change::Weight(family, level) => {
            let weight = Relative::new(family, level, total(law.quantile(Probability::HALF).1));
            let ln_weight = |at: f64, cdfs| weight.on_atom(total(at), cdfs);
            let cuts: Vec<f64> = family.cuts().iter().map(|&cut| place(cut)).collect();
            let weights = weigh(Kernel::Weight(&ln_weight), &cuts, false);
            // A weight of the library's is no fault of the user's: it has met the noise at an end.
            let weights = weights.map_err(|error| match change.statistic() {
                Some(_) => Error::Truncated(Side::upper_if(level > 0.0)),
                None => error,
            })?;
            Ok(Weights { ln_weight: weights.ln_weight + weight.offset(), ..weights })
        }
    }
}

impl Graded {
    /// The weights of a kernel, which may jump at the places `cuts`.
    fn weigh(&self, rung: &Rung, kernel: Kernel, cuts: &[f64], is_tail: bool) -> Result<Weights> {
        let top = self.end(Side::Upper);
        let mut weights = Weights::new(
            &rung.law,
            kernel,
            cuts,
            is_tail,
            rung.edges(self.is_heavy && top.is_infinite()),
            if self.is_survey() { 0.01 * self.aim } else { EXACTING },
        )?;
        if top.is_finite() && !matches!(kernel, Kernel::Weight(_)) {
            weights.gather(top, 8.0 * rung.grade.narrowest.max(1e-10) * top.abs());
        }
        Ok(weights)
    }

    pub(super) fn weights(&self, rung: &Rung, change: Change) -> Result<Weights> {
        let weigh = |kernel: Kernel, cuts: &[f64], is_tail| self.weigh(rung, kernel, cuts, is_tail);
        // A cell of smoothed atoms may reach down to 0, where no total lies and a weight may have a pole.
        let may_have = matches!(change, Change::Weight(_, ..0.0))
            && self.support[0] == 0.0
            && rung.law.cells.first().is_some_and(|cell| cell.ends[0] <= 0.0);
        let least = if may_have { self.least_positive() } else { 0.0 };
        let total = |at: f64| {
            Some(self.total(at)).filter(|&own| !(0.0 < own && own < least)).unwrap_or(least)
        };
        weights_of(&rung.law, change, total, |total| self.place(total), weigh)
    }

    /// The finer of two means that agree, with their gap in its error. One that is clearly on one
    /// side of `near` needs no more, nor does one whose gap is `enough`.
    fn settle(
        &self,
        first: usize,
        [near, enough]: [f64; 2],
        ask: impl Fn(&Rung) -> Result<Option<Mean>>,
    ) -> Result<Option<Mean>> {
        // A solver stops at the first grade that suits the total, and the members may need more.
        let solved = Cell::new(None);
        let is_clear = |fine: &Mean, coarse: &Mean| {
            let (mean, change) = (fine.average.mean, fine.average.mean - coarse.average.mean);
            // A mean that still moves with the grade may reach any target in that direction.
            match change.abs() > WORST * fine.size {
                true if change * (coarse.average.mean - near) > 0.0 => true,
                true if change.abs() > MOST_BEYOND * fine.size => false,
                _ => (mean - near).abs() > 100.0 * (change.abs() + fine.average.error),
            }
        };
        let gap = |fine: &Mean, coarse: &Mean| {
            let of_total = fine.apart_from(coarse).max(fine.rough)
                / fine.size.max(f64::MIN_POSITIVE)
                / self.aim;
            solved.set(solved.get().or((of_total <= 1.0).then_some(fine.average.mean)));
            let has_members = fine.members.len() > 1;
            let of_members =
                if has_members { self.own_gap(&fine.members, &coarse.members) } else { 0.0 };
            let gap = of_total.max(of_members / self.aim);
            let is_noise =
                gap * self.aim * fine.size < fine.noise.max(enough.min(ROUGHEST * fine.size));
            if is_clear(fine, coarse) || is_noise { 0.0 } else { gap }
        };
        let Some([mut fine, coarse]) = self.climb_from(first, ask, gap)? else { return Ok(None) };
        let (mean, change) = (fine.average.mean, fine.average.mean - coarse.average.mean);
        if !(fine.apart_from(&coarse) <= WORST * fine.size || is_clear(&fine, &coarse)) {
            // A deeper grade moves a mean outward. But a finer grid is no deeper, and a mean that is far
            // out shows its side by itself.
            let rank = self.rung(1)?.law.cdf(self.place(mean)).logit();
            let outward =
                if self.plan.layout.is_some() || rank.abs() > FAR_OUT { rank } else { change };
            return Err(Error::Truncated(Side::upper_if(!(outward < 0.0))));
        }
        let excess =
            if fine.members.is_empty() { 0.0 } else { sum(fine.members.iter().copied()) - mean };
        // The sum of the members' means is off by both the change and the excess.
        let of_members =
            if fine.members.len() > 1 { largest_gap(&fine.members, &coarse.members) } else { 0.0 };
        let gap = of_members.max(fine.apart_from(&coarse) + excess.abs());
        fine.average.error +=
            (self.plan.luck() * gap).max(solved.get().map_or(0.0, |solved| (solved - mean).abs()));
        // What a tail has lost would only move the mean further from a target on the other side.
        let side = Side::upper_if(fine.in_tails[1] > fine.in_tails[0]);
        let (lost, apart) = (fine.in_tails[side], (mean - near) * side.sign());
        let is_past = apart > 100.0 * (fine.average.error - lost) + 0.01 * fine.size;
        if lost > MOST_BEYOND * fine.size && !is_past {
            return Err(Error::Truncated(side));
        }
        if !is_past && fine.average.error > enough.max(0.01 * apart.abs()) {
            self.defer(mean, fine.average.error / fine.size, Some((side, lost / fine.size)))?;
        }
        Ok(Some(fine))
    }

    /// The end that a tail mean is at, if nothing else of that tail can be told from it.
    fn end_of(&self, change: Change) -> Result<Option<Side>> {
        let Some((side, level)) = change.tail() else { return Ok(None) };
        let tail = [level, level.complement()][side];
        Ok((tail.value() < 1e-9 && self.quantile(level)? == self.support[side]).then_some(side))
    }

    /// The first rung that reaches far enough for the total's mean to be roughly right.
    fn first_near(&self, change: Change) -> Result<usize> {
        let ask = |rung: &Rung| Ok(Some((rung.number, self.weights(rung, change)?)));
        let gap = |fine: &(_, Weights), coarse: &(_, Weights)| {
            (fine.1.mean - coarse.1.mean).abs() / (10.0 * self.aim * fine.1.size)
        };
        Ok(self.climb(ask, gap)?.map_or(0, |[_, coarse]| coarse.0))
    }

    pub(super) fn averaged(&self, change: Change, wanted: Wanted) -> Result<Average> {
        if let Some(side) = self.end_of(change)? {
            wanted
                .means
                .into_iter()
                .for_each(|means| means.copy_from_slice(&self.parts.at_end(side)));
            return Ok(Average::exactly(self.support[side]));
        }
        // Any other weight finds its own ladder.
        let depth = |_| change.tail().map_or(f64::INFINITY, |tail| -tail.1.nearer_tail().ln());
        let mean =
            self.or_deeper(depth, |own| own.on_ladders(change, &wanted)).map_err(|error| {
                match error {
                    // Such a weight has nothing to find in the upper tail, whichever way its grades differ.
                    Error::Truncated(_) if change.has_pole() => Error::Truncated(Side::Lower),
                    _ => error,
                }
            })?;
        wanted.copy_from(&mean.members, &mean.covariances);
        Ok(mean.average)
    }

    /// The same on its own ladder.
    pub(super) fn climbed(&self, change: Change, wanted: &Wanted) -> Result<Mean> {
        self.check_last_window(change, wanted)?;
        let is_dear = !self.plan.crowd.is_empty() || self.plan.rough > 0;
        let has_members = wanted.means.as_ref().is_some_and(|means| means.len() > 1);
        let first = if is_dear && has_members { self.first_near(change)? } else { 0 };
        let members = wanted.means.as_ref().map_or(0, |means| means.len());
        let tail =
            change.tail().map(|(side, level)| (side, [level, level.complement()][side].value()));
        // A heavy tail must be continued beyond its cells, which only the weights do.
        let is_own =
            members <= 1 && self.plan.is_one_compound() && !self.is_heavy && self.support[0] >= 0.0;
        let short = Cell::new(tail.map_or(Side::Upper, |tail| tail.0));
        let ask = |rung: &Rung| {
            if tail.is_some_and(|tail| tail.1 < rung.trusted[tail.0]) {
                return Ok(None);
            }
            if let Some((side, level)) = change.tail().filter(|_| is_own) {
                return Ok(Some(self.own_tail_mean(rung, side, level)));
            }
            let weights = self.weights(rung, change).and_then(|own| self.held(rung, own, wanted));
            let weights = match weights {
                Err(Error::Truncated(side)) => {
                    short.set(side);
                    return Ok(None);
                }
                found => found?,
            };
            let mut mean = self.mean(rung, &weights, 1.0, members)?;
            if wanted.covariances.is_some() {
                mean.covariances = self
                    .mean(rung, &weights.times_deviation(self.plan.unit), 0.0, members)?
                    .members;
            }
            Ok(Some(mean))
        };
        self.settle(first, [wanted.near, wanted.enough], ask)?.ok_or(Error::Truncated(short.get()))
    }

    /// Fails if the `weights` pile up where the rung's law is cut off, short of what is `wanted`.
    fn held(&self, rung: &Rung, weights: Weights, wanted: &Wanted) -> Result<Weights> {
        let rank = rung.law.cdf(weights.mean);
        let side = Side::upper_if(rank.is_above_half());
        let is_cut = self.gap_to_end(rung, side).is_none();
        let is_continued = self.is_heavy && side == Side::Upper;
        let is_passed = wanted.is_passed(self.total(weights.mean), side);
        if is_cut && !(rung.holds(rank, 1e-4) || is_continued || is_passed) {
            return Err(Error::Truncated(side));
        }
        Ok(weights)
    }

    pub(super) fn rated(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        let (Change::Distortion(distortion), count) = (change, members.len()) else { return None };
        let ask = |rung: &Rung| {
            self.mean(rung, &self.weigh(rung, Kernel::Rate(distortion), &[], false)?, 0.0, count)
                .map(Some)
        };
        Some(
            self.settle(0, [f64::NAN, 0.0], ask)
                .and_then(|mean| mean.ok_or(Error::Truncated(Side::Upper)))
                .map(|mean| {
                    members.copy_from_slice(&mean.members);
                    Rate { ln_scale: 0.0, total: mean.average.mean }
                }),
        )
    }

    pub(super) fn expected(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        let ask = |rung: &Rung| {
            let ln_weight = |at: f64, cdfs: [Probability; 2]| f(self.total(at), cdfs[1]).0;
            let weights = Weights::new(
                &rung.law,
                Kernel::Weight(&ln_weight),
                &[self.place(jump)],
                false,
                [None; 2],
                EXACTING,
            )?;
            let terms = weights
                .points()
                .map(|point| point.mass * f(self.total(point.at), rung.law.cdf(point.at)).1);
            Ok(Some(terms.fold([0.0; 2], |[mean, size], term| [mean + term, size + term.abs()])))
        };
        let gap = |fine: &[f64; 2], coarse: &[f64; 2]| {
            (fine[0] - coarse[0]).abs() / fine[1].max(f64::MIN_POSITIVE) / self.aim
        };
        Some(self.climb(ask, gap).and_then(|found| match found {
            Some([fine, coarse]) if gap(&fine, &coarse) * self.aim <= WORST => {
                Ok((fine[0], (fine[0] - coarse[0]).abs()))
            }
            _ => Err(Error::Truncated(Side::Upper)),
        }))
    }
}
