//! Under a copula, the ladder of grades that suits a mean.
//!
//! The usual grades grow finer and deeper together, and soon take minutes. But a weight far out in a tail
//! needs only depth, since it averages over many states. So it takes a ladder of rough grades that follow
//! that tail further. What it may find beyond their floor is extrapolated, and says how deep to go next.

use riskshare_distributions::{Error, Latent, Result};
use riskshare_numerics::piecewise::Grade;
use riskshare_numerics::{Probability, Side};

use super::super::super::LIGHT_LIVES;
use super::super::Graded;
use super::super::deeper::{MISSED, Shortfall};
use super::super::mean::Mean;
use super::super::means::ROUGHEST;
use super::horizon::{Horizon, Peak};
use crate::question::Effort;
use crate::{Average, Cache, Change, Wanted};

/// The ladders start at floors of e to minus these powers, each about √2 times the last. The first is no
/// deeper than usual, and only puts a few lives on a lattice.
const DEPTHS: [f64; 10] = [0.0, 40.0, 56.0, 80.0, 113.0, 160.0, 226.0, 320.0, 440.0, 580.0];
/// A ladder goes e to minus this power below the probability in question, which leaves that six digits.
const SPARE: f64 = 14.0;
/// A weight may fall faster further out, so no ladder is more times deeper than the last one tried.
const LEAP: f64 = 4.5;
/// Against exact laws, cells lost 1e-6 or more on a few lives if a tail this rare had this weight.
const FAR: [f64; 2] = [1e-6, 1e-3];

/// For each side, those that have been made.
pub(in super::super) type Ladders = [[Cache<Graded>; DEPTHS.len()]; 2];

impl Graded {
    fn ladder(&self, side: Side, k: usize) -> Result<&Self> {
        let make = || {
            let ladder = Self::by(self.plan.deepened(side, DEPTHS[k])?)?;
            Ok(Self { failures: self.failures.clone(), ..ladder })
        };
        self.ladders[side][k].get(make)
    }

    /// What `ask` finds. If that lies beyond a tail, it is asked of a ladder that holds probabilities of
    /// e to minus the `depth` that is needed on that side.
    pub(in super::super) fn or_deeper<T>(
        &self,
        depth: impl FnOnce(Side) -> f64,
        mut ask: impl FnMut(&Self) -> Result<T>,
    ) -> Result<T> {
        let has_ladders = self.plan.latent.is_some() && self.effort == Effort::Full;
        match ask(self) {
            Err(Error::Truncated(side)) if has_ladders && self.plan.deep.is_none() => {
                let depth = depth(side) + SPARE + self.plan.extent.terms.ln();
                let k = DEPTHS.partition_point(|&own| !(own >= depth));
                let make = || self.failures.ok("a deeper ladder", self.ladder(side, k));
                ask((k < DEPTHS.len()).then(make).flatten().ok_or(Error::Truncated(side))?)
            }
            found => found,
        }
    }

    /// The same for a question about a `total`. Its tail is taken as a power towards an end, and otherwise
    /// as exponential or, if no ladder would then reach it, as lognormal.
    pub(in super::super) fn or_deeper_at<T>(
        &self,
        total: f64,
        ask: impl FnMut(&Self) -> Result<T>,
    ) -> Result<T> {
        let depth = |side: Side| {
            let Ok(rung) = self.rung(1) else { return f64::INFINITY };
            let (level, law) = (Probability::new(rung.trusted[side]), &rung.law);
            let [middle, last] = [Probability::HALF, [level, level.complement()][side]]
                .map(|own| law.quantile(own).1);
            let (at, end) = (self.place(total), self.end(side));
            let times = if end.is_finite() {
                ((at - end) / (middle - end)).ln() / ((last - end) / (middle - end)).ln()
            } else {
                (at - middle) / (last - middle)
            };
            match -level.ln() * times.max(1.0) {
                depth if depth < Grade::DEEPEST || end.is_finite() => depth,
                _ => -level.ln() * ((at / middle).ln() / (last / middle).ln()).powi(2),
            }
        };
        self.or_deeper(depth, ask)
    }

    fn horizon(&self, latent: &Latent) -> Result<&Horizon> {
        self.horizon.get(|| Horizon::new(&self.plan, latent))
    }

    /// The means under a weight with a pole, whose quiet years have a probability of e to minus a `depth`.
    pub(in super::super::super) fn down_to(
        &self,
        depth: f64,
        change: Change,
        wanted: Wanted,
    ) -> Result<Average> {
        // They would only move the mean further from a target that it has passed.
        let is_past = self.weights(self.rung(1)?, change)?.mean < 0.99 * self.place(wanted.near);
        let hidden = (!is_past).then_some((Side::Lower, depth + self.plan.extent.terms.ln()));
        let mean = self.ladder_for(change, &wanted, hidden)?.climbed(change, &wanted)?;
        wanted.copy_from(&mean.members, &mean.covariances);
        Ok(mean.average)
    }

    /// The mean under a `change`, from the ladder that suits it.
    pub(in super::super) fn on_ladders(&self, change: Change, wanted: &Wanted) -> Result<Mean> {
        // The Laplace transform has looked for the peaks of a weight with a pole.
        let hidden = if change.has_pole() { None } else { self.hidden(change, wanted)? };
        let suited = self.ladder_for(change, wanted, hidden)?;
        // Near an end of the total lie single outcomes, which the usual grades may keep and rough ones not.
        let has_end = suited.plan.deep.is_some_and(|deep| self.support[deep.0].is_finite());
        if !has_end || hidden.is_some() {
            return suited.climbed(change, wanted);
        }
        let has_ties = self.rounding.is_some() || self.plan.has_near_ties();
        let keeps_most = self.plan.are_few_lives() && (has_ties || !suited.plan.is_split);
        // Among more lives a lattice is the rougher, and the usual grades go as deep as the first ladder.
        let is_mild = suited.plan.is_split
            && !self.plan.are_few_lives()
            && suited.plan.deep.is_some_and(|deep| deep.1 <= DEPTHS[1]);
        let [first, second] = if keeps_most || is_mild { [self, suited] } else { [suited, self] };
        let is_close = |Mean { average, size, .. }: &Mean| {
            let apart = (average.mean - wanted.near).abs();
            average.error <= (ROUGHEST * size).max(wanted.enough).max(0.01 * apart)
        };
        let found = first.climbed(change, wanted);
        if found.as_ref().is_ok_and(is_close) {
            return found;
        }
        match (found, self.failures.ok("a second ladder", second.climbed(change, wanted))) {
            (Ok(mean), Some(other)) if other.average.error < mean.average.error => Ok(other),
            (found @ Err(_), Some(other)) => {
                Ok(self.failures.ok("the first ladder", found).unwrap_or(other))
            }
            (found, _) => found,
        }
    }

    /// The ladder for it, which may be its own.
    fn ladder_for(
        &self,
        change: Change,
        wanted: &Wanted,
        hidden: Option<(Side, f64)>,
    ) -> Result<&Self> {
        if self.plan.latent.is_none() || self.alone.is_some() || self.plan.deep.is_some() {
            return Ok(self);
        }
        let deeper = |(side, k)| self.failures.ok("a deeper ladder", self.ladder(side, k));
        let mut found = self;
        if let Some((side, depth)) = hidden {
            let k = DEPTHS.partition_point(|&own| own < depth);
            let place = (k < DEPTHS.len() && !self.is_survey()).then_some((side, k));
            found = place.and_then(deeper).ok_or(Error::Truncated(side))?;
        } else if self.is_survey() {
            return Ok(self);
        } else if self.needs_lattice(change)? {
            found = self.ladder(Side::Upper, 0)?;
        }
        // One that would take minutes leaves the answer to the last, with the error that it has.
        while let Some(next) = found.next_ladder(change, wanted)?.and_then(deeper) {
            found = next;
        }
        Ok(found)
    }

    /// The side and the depth of a peak of the weight that lies beyond the floor, if it has one that counts.
    fn hidden(&self, change: Change, wanted: &Wanted) -> Result<Option<(Side, f64)>> {
        // Where tails are bound together, the usual states already have all members far out.
        let latent = self.plan.latent.as_ref().filter(|own| {
            self.alone.is_none() && !Side::BOTH.into_iter().any(|side| own.binds(side))
        });
        let Some((latent, (statistic, level))) = latent.zip(change.statistic()) else {
            return Ok(None);
        };
        let (rung, side) = (self.rung(1)?, Side::upper_if(level > 0.0));
        let weights = self.weights(rung, change)?;
        if (weights.mean - self.place(wanted.near)) * side.sign() > 0.01 * weights.size {
            return Ok(None);
        }
        let peaks = self.horizon(latent)?.peaks(&self.plan, statistic, level);
        let counts = |peak: &&Peak| {
            let moved = ((peak.place - weights.mean) * side.sign() / weights.size).ln();
            peak.ln_weight - weights.ln_weight + moved > MISSED.ln()
        };
        let depth = peaks.iter().filter(counts).map(|peak| peak.depth).fold(0.0, f64::max);
        Ok((depth > -rung.grade.floor.ln()).then_some((side, depth)))
    }

    /// Whether it is a few lives with too many atoms to keep. Cells blur the light ones, and so serve
    /// only a smooth weight that lies mostly on heavy ones.
    fn needs_lattice(&self, change: Change) -> Result<bool> {
        let (Change::Distortion(distortion), count) = (change, self.plan.cuts.len()) else {
            return Ok(false);
        };
        let is_far = distortion.apply(Probability::new(FAR[0])).value() > FAR[1];
        let is_light = count >= LIGHT_LIVES && !self.rung(1)?.law.cdf(0.0).is_above_half();
        Ok(self.plan.are_few_lives()
            && (is_far || is_light || change.tail().is_some())
            && self.plan.may_split()
            && !self.is_exact()?)
    }

    /// A deeper ladder, if a `change` weighs too much of what this one has lost.
    fn next_ladder(&self, change: Change, wanted: &Wanted) -> Result<Option<(Side, usize)>> {
        let rung = self.rung(usize::from(self.plan.deep.is_none()))?;
        let follows = |short: &Shortfall| {
            self.plan.deep.is_none_or(|(side, depth)| side == short.side || depth == 0.0)
        };
        let Some(short) = self.shortfall(rung, change, wanted, MISSED)?.filter(follows) else {
            return Ok(None);
        };
        let depth = -rung.grade.floor.ln();
        let [next, last] = [1.2, short.times.min(LEAP)]
            .map(|times| DEPTHS.partition_point(|&at| at <= times * depth));
        Ok((next < DEPTHS.len()).then(|| (short.side, next.max(last.saturating_sub(1)))))
    }
}
