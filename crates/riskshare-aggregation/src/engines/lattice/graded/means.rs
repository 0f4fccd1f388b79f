//! Means under a change of measure.

use std::cell::Cell;

use riskshare_distributions::{Error, Result};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::{Probability, Side, largest_gap, sum};

use super::super::rounding::Rounding;
use super::Graded;
use super::reading::Reading;
use super::rung::Rung;
use super::spans::Spans;
use super::weights::{EXACTING, Kernel, WeightedSpan, Weights};
use crate::profile::Relative;
use crate::{Average, Change, Profile, Rate, Wanted};

/// Past this relative gap, the answer depends on what lies beyond every grade.
const WORST: f64 = 1e-3;
/// Two grades that differ by more than this fraction may both be off by more.
const ROUGHEST: f64 = 1e-4;
/// The logit of a total that lies clearly in one tail.
const FAR_OUT: f64 = 5.0;
/// The most mass that a compound law loses in a tail, in floors for each claim.
const MOST_LOST: f64 = 1e3;

/// A mean at one grade, in money.
struct Mean {
    average: Average,
    size: f64,
    /// The part of its error that a finer grade would mend.
    rough: f64,
    /// The part that none would.
    noise: f64,
    /// A bound on its error that the grade gives by itself, if it gives one.
    bound: f64,
    members: Vec<f64>,
    covariances: Vec<f64>,
}

/// The part of a `tail` that a rung has lost to its floor, and the most that it may have misplaced.
fn losses(rung: &Rung, tail: f64) -> [f64; 2] {
    let lost = rung.lost_of(tail);
    [lost, rung.grade.tolerance_at(tail).max(MOST_LOST * lost).min(1.0)]
}

impl Mean {
    /// How far the total's mean is from a `coarse` grade's. That is mostly the coarse one's error, and
    /// if its bound covers it, the fine one's bound is trusted too. So no dear grade is made merely to
    /// confirm one that is deep enough.
    fn apart_from(&self, coarse: &Self) -> f64 {
        let change = (self.average.mean - coarse.average.mean).abs();
        if change <= coarse.bound { change.min(self.bound) } else { change }
    }
}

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
            let weights = weigh(Kernel::Weight(&ln_weight), &cuts, false)?;
            Ok(Weights { ln_weight: weights.ln_weight + weight.offset(), ..weights })
        }
    }
}

impl Graded {
    /// The weights of a kernel, which may jump at the places `cuts`.
    fn weigh(&self, rung: &Rung, kernel: Kernel, cuts: &[f64], is_tail: bool) -> Result<Weights> {
        let top = self.place(self.support[1]);
        let mut weights = Weights::new(
            &rung.law,
            kernel,
            cuts,
            is_tail,
            rung.edges(self.is_heavy && top.is_infinite()),
            if self.is_survey { 0.01 * self.aim } else { EXACTING },
        )?;
        if top.is_finite() && !matches!(kernel, Kernel::Weight(_)) {
            weights.gather(top, 8.0 * rung.grade.narrowest.max(1e-10) * top.abs());
        }
        Ok(weights)
    }

    fn weights(&self, rung: &Rung, change: Change) -> Result<Weights> {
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

    /// The total's mean under `weights` whose sum is `whole`, and the `members`' if there are any.
    fn mean(&self, rung: &Rung, weights: &Weights, whole: f64, members: usize) -> Result<Mean> {
        let (unit, origin) = (self.plan.unit, whole * self.parts.origin);
        let average = Average {
            mean: origin + unit * weights.mean,
            ln_weight: weights.ln_weight,
            error: unit * weights.error,
        };
        let mut mean = Mean {
            average,
            rough: average.error,
            noise: 0.0,
            bound: f64::NAN,
            size: origin.abs() + unit * weights.size,
            members: vec![average.mean; members.min(1)],
            covariances: Vec::new(),
        };
        if self.plan.rough > 0 {
            let [lost, bound] = self.depth_errors(rung, weights);
            (mean.rough, mean.average.error) = (mean.rough + lost, mean.average.error + lost);
            // No grade speaks for the states of a copula.
            mean.bound = if self.plan.is_one_compound() { bound } else { f64::NAN };
        }
        if rung.is_crowded() {
            mean.average.error += rung.shared_error() * unit * weights.size;
        }
        if self.plan.layout.is_some() {
            mean.noise = unit * weights.noise(&rung.law, self.plan.noise());
            mean.average.error += mean.noise;
        }
        if self.is_lattice() && rung.is_crowded() {
            // Sheppard's correction, for taking a lattice as a density.
            mean.average.error += unit * unit / self.parts.spread();
        }
        if let Some(rounding) = self.rounding.as_ref().filter(|_| whole != 0.0) {
            let blur = self.blurred(rounding, &rung.law, weights);
            mean.average.error += blur;
            // A finer grade would be lost in it.
            mean.noise += 0.1 * blur;
        }
        if members > 1 {
            let error;
            (mean.members, error) = rung.means(
                &self.plan,
                &Reading::of_weights(&rung.law, weights, whole - weights.on_top),
                self.aim,
            )?;
            if weights.on_top != 0.0 {
                add_multiple(&mut mean.members, weights.on_top, &self.parts.at_end(Side::Upper));
            }

            mean.average.error += error;
        }
        Ok(mean)
    }

    /// A tail mean of a member's own law, from running sums.
    fn own_tail_mean(&self, rung: &Rung, side: Side, level: Probability) -> Mean {
        let [mean, doubt] = rung.law.tail_mean(side, level).map(|own| self.plan.unit * own);
        let [lost, misplaced] = losses(rung, [level, level.complement()][side].value());
        let rough = doubt + lost * mean;
        let error = rough + rung.shared_error() * mean;
        Mean {
            average: Average { mean, ln_weight: 0.0, error },
            size: mean,
            rough,
            noise: 0.0,
            bound: 2.0 * mean * misplaced,
            members: vec![mean],
            covariances: Vec::new(),
        }
    }

    /// How far the floor has moved the mean under `weights`, and a bound on all its error.
    fn depth_errors(&self, rung: &Rung, weights: &Weights) -> [f64; 2] {
        let (median, ends) =
            (rung.law.quantile(Probability::HALF).1, self.support.map(|end| self.place(end)));
        // Tails within a factor of 16 lose about as much.
        let octaves = |part: &WeightedSpan| part.tail.to_bits() >> 54;
        let mut errors = [0.0; 2];
        for parts in weights.parts.chunk_by(|a, b| octaves(a) == octaves(b)) {
            let [lost, misplaced] = losses(rung, parts[0].tail);
            for (part, at) in parts.iter().map(|part| (part.mass().abs(), part.piece.ends[1])) {
                let room = (ends[Side::upper_if(at > median)] - at).abs();
                errors[0] += lost * part * room.min((at - median).abs());
                errors[1] += misplaced * part * (at.abs() + weights.size);
            }
        }
        errors.map(|error| self.plan.unit * error)
    }

    /// What the means under `weights` lose where cells have blurred the peaks of round amounts.
    fn blurred(&self, rounding: &Rounding, law: &Spans, weights: &Weights) -> f64 {
        let cells = weights.parts.iter().filter(|part| part.piece.width() > 0.0);
        let smoothed: f64 = cells.map(|part| part.mass().abs()).sum();
        // Dependent members spread further than their own variances say, most of all in a tail.
        let z = law.cdf(weights.mean).probit().clamp(-30.0, 30.0);
        let [low, high] = [-0.5, 0.5].map(|by| law.quantile(Probability::from_probit(z + by)).1);
        let spread = self.parts.spread().max(self.plan.unit * (high - low));
        // A tail's weight jumps on one peak. Against exact laws, that cost up to twice as much.
        let is_tail = weights.parts.iter().all(|part| part.shape[1] == 0.0);
        (if is_tail { 3.0 } else { 1.0 }) * smoothed.min(1.0) * rounding.blurred(spread, z)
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
            (mean - near).abs() > 100.0 * (change.abs() + fine.average.error)
                || (change.abs() > WORST * fine.size && change * (coarse.average.mean - near) > 0.0)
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
        fine.average.error += gap.max(solved.get().map_or(0.0, |solved| (solved - mean).abs()));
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
        let members = wanted.means.as_ref().map_or(0, |means| means.len());
        let tail =
            change.tail().map(|(side, level)| (side, [level, level.complement()][side].value()));
        let is_dear = members > 1 && (!self.plan.crowd.is_empty() || self.plan.rough > 0);
        let first = if is_dear { self.first_near(change)? } else { 0 };
        // A heavy tail must be continued beyond its cells, which only the weights do.
        let is_own =
            members <= 1 && self.plan.is_one_compound() && !self.is_heavy && self.support[0] >= 0.0;
        let ask = |rung: &Rung| {
            if tail.is_some_and(|tail| tail.1 < rung.trusted[tail.0]) {
                return Ok(None);
            }
            if let Some((side, level)) = change.tail().filter(|_| is_own) {
                return Ok(Some(self.own_tail_mean(rung, side, level)));
            }
            let weights = self.weights(rung, change)?;
            let mut mean = self.mean(rung, &weights, 1.0, members)?;
            if wanted.covariances.is_some() {
                mean.covariances = self
                    .mean(rung, &weights.times_deviation(self.plan.unit), 0.0, members)?
                    .members;
            }
            Ok(Some(mean))
        };
        let mean = self
            .settle(first, [wanted.near, wanted.enough], ask)?
            .ok_or(Error::Truncated(tail.map_or(Side::Upper, |tail| tail.0)))?;
        wanted.copy_from(&mean.members, &mean.covariances);
        Ok(mean.average)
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
