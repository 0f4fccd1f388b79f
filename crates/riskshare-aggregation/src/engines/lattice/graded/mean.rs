//! A mean at one grade, with the errors that this grade can see by itself.

use riskshare_distributions::Result;
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::{Probability, Side};

use super::super::rounding::Rounding;
use super::Graded;
use super::grid::Layout;
use super::kernel::WeightedSpan;
use super::reading::Reading;
use super::rung::Rung;
use super::spans::Spans;
use super::weights::Weights;
use crate::Average;

/// The most mass that a compound law loses in a tail, in floors for each claim.
const MOST_LOST: f64 = 1e3;

/// A mean at one grade, in money.
pub(super) struct Mean {
    pub(super) average: Average,
    pub(super) size: f64,
    /// The part of its error that a finer grade would mend.
    pub(super) rough: f64,
    /// The part that none would.
    pub(super) noise: f64,
    /// The part of that which comes of the end of each tail.
    pub(super) in_tails: [f64; 2],
    /// A bound on its error that the grade gives by itself, if it gives one.
    bound: f64,
    pub(super) members: Vec<f64>,
    pub(super) covariances: Vec<f64>,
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
    pub(super) fn apart_from(&self, coarse: &Self) -> f64 {
        let change = (self.average.mean - coarse.average.mean).abs();
        if change <= coarse.bound { change.min(self.bound) } else { change }
    }
}

impl Graded {
    /// The total's mean under `weights` whose sum is `whole`, and the `members`' if there are any.
    pub(super) fn mean(
        &self,
        rung: &Rung,
        weights: &Weights,
        whole: f64,
        members: usize,
    ) -> Result<Mean> {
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
            in_tails: [0.0; 2],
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
        if rung.is_crowded() || self.plan.is_split {
            mean.average.error += rung.shared_error() * unit * weights.size;
        }
        if self.plan.layout.is_some() || self.plan.deep.is_some() {
            mean.in_tails = self.beyond(rung, weights).map(|own| unit * own);
            mean.noise = mean.in_tails[0] + mean.in_tails[1];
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
            // Outcomes that one lattice mixes up are mixed up by the next too.
            mean.noise += if self.plan.is_split { 0.1 * error } else { 0.0 };
        }
        Ok(mean)
    }

    /// How far the mean under `weights` may be off for what they find beyond each tail that is trusted.
    pub(super) fn beyond(&self, rung: &Rung, weights: &Weights) -> [f64; 2] {
        // To a weight, a grid's totals are noise from a digit above the atom at 0.
        let on_grid = |layout: &Layout| [rung.noise[0].max(1e6 * layout.none), rung.noise[1]];
        let trusted = self.plan.layout.as_ref().map_or(rung.trusted, on_grid);
        Side::BOTH.map(|side| weights.noise(&rung.law, side, trusted[side], self.end(side)))
    }

    /// A tail mean of a member's own law, from running sums.
    pub(super) fn own_tail_mean(&self, rung: &Rung, side: Side, level: Probability) -> Mean {
        let [mean, doubt] = rung.law.tail_mean(side, level).map(|own| self.plan.unit * own);
        let [lost, misplaced] = losses(rung, [level, level.complement()][side].value());
        let rough = doubt + lost * mean;
        let error = rough + rung.shared_error() * mean;
        Mean {
            average: Average { mean, ln_weight: 0.0, error },
            size: mean,
            rough,
            noise: 0.0,
            in_tails: [0.0; 2],
            bound: 2.0 * mean * misplaced,
            members: vec![mean],
            covariances: Vec::new(),
        }
    }

    /// How far the floor has moved the mean under `weights`, and a bound on all its error.
    fn depth_errors(&self, rung: &Rung, weights: &Weights) -> [f64; 2] {
        let (median, ends) =
            (rung.law.quantile(Probability::HALF).1, Side::BOTH.map(|side| self.end(side)));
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
}
