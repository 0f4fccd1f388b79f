//! Means on ever finer lattices, whose gaps give the error.

use riskshare_distributions::Result;
use riskshare_numerics::piecewise::Atom;
use riskshare_numerics::{Probability, Side, largest_gap, sum};

use super::super::SURVEYED;
use super::super::graded::CROWD;
use super::super::rounding::Rounding;
use super::Split;
use super::lattice::{Lattice, Reading};
use super::tiers::{BEYOND, DEPTHS, FINE, ROUGH, SIZES};
use crate::engines::unsuited;
use crate::{Average, Change, Wanted};

/// A weight that jumps at a retention sees single atoms. From the fine lattice on it then gains too
/// little to go on below this error.
const AT_A_JUMP: f64 = 2e-5;
/// With this many events the chances of single atoms even out, and gaps need a smaller margin.
const STEADY: usize = 1000;
/// Against exact laws, gaps below this relative size were at times mere luck.
const CHANCE: f64 = 1e-7;
/// The relative error that a transform and the running sums leave in a mean.
const ROUNDING: f64 = 1e-10;
/// A lattice cannot rank a life of fewer steps.
const BLURRED: f64 = 4.0;
/// Past these relative errors cells do better: for a smooth weight on a few lives, and for the rest.
const WORST: [f64; 2] = [1e-6, 1e-4];
/// Parts that are this far off beside a good total show heavy atoms within a step, which cells can rank.
const MISRANKED: f64 = 5e-4;

/// One change of measure on the lattices of its tier.
struct Ladder<'a> {
    split: &'a Split,
    change: Change<'a>,
    tier: usize,
    /// The errors that come of what the tier leaves out on each side.
    doubts: [f64; 2],
    /// The size to try next, and the readings so far with their means.
    next: usize,
    readings: Vec<(&'a Lattice, Reading)>,
    totals: Vec<Vec<f64>>,
}

/// The total's mean on the last lattice so far.
#[derive(Clone, Copy)]
struct Rung {
    average: Average,
    /// The part of its error that no gap shows.
    shared: f64,
    /// What errors are relative to.
    scale: f64,
}

impl Split {
    /// The means that are `wanted`, unless cells would know them better.
    pub(super) fn settle(&self, change: Change, wanted: &mut Wanted) -> Result<Average> {
        let is_better_on_cells = match change {
            _ if change.tail().is_some() || self.exact_step(0, FINE).is_some() => false,
            Change::Distortion(_) => !self.amounts.are_light(),
            Change::Weight(..) => self.amounts.are_lives(),
        };
        if is_better_on_cells {
            return Err(unsuited("cells keep the atoms that these weights read"));
        }
        let mut ladder = Ladder::new(self, change)?;
        let solved = loop {
            let rung @ Rung { average, scale, .. } = ladder.climb(wanted)?;
            if (average.mean - wanted.near).abs() > 100.0 * average.error {
                return Ok(average);
            } else if ladder.is_last()
                || average.error <= (ladder.aim() * scale).max(wanted.enough.min(WORST[0] * scale))
            {
                break rung;
            }
        };
        // The members have little say, so that they come from the same place as their total.
        let is_close = solved.average.error <= ladder.eased(WORST[0]) * solved.scale;
        let needs_close =
            self.is_few() && change.tail().is_none() && !ladder.jumps() && !ladder.is_far();
        if !(is_close || (!needs_close && solved.average.error <= WORST[1] * solved.scale)) {
            return Err(unsuited("its finest lattices are too far apart"));
        }
        let found = ladder.members(solved, wanted)?;
        if self.is_few() && is_close && found.error > MISRANKED * solved.scale {
            return Err(unsuited("heavy atoms lie within a step of each other"));
        }
        Ok(found)
    }

    fn is_few(&self) -> bool {
        self.amounts.are_lives() && self.amounts.lives.len() < CROWD
    }
}

impl<'a> Ladder<'a> {
    fn new(split: &'a Split, change: Change<'a>) -> Result<Self> {
        if change.tail().is_some_and(|(side, at)| [at, at.complement()][side].value() == 0.0) {
            return Err(unsuited("the tail is only an end of the total"));
        }
        let (tier, doubts) = split.tier(change)?;
        let exact = (0..=FINE).find(|&k| split.exact_step(tier, k).is_some());
        // One vast amount would put the usual ones within a step.
        let blurred = BLURRED * split.reach(tier) / f64::from(1 << SIZES[ROUGH].0);
        let small = split.amounts.claims_of_lives().filter(|own| own.at < blurred);
        let may_split = split.is_odd && sum(small.map(|own| own.mass)) <= 0.1;
        let Some(next) = exact.or(may_split.then_some(0)) else {
            return Err(unsuited("splitting would rank tied totals, or blur the usual amounts"));
        };
        Ok(Self { split, change, tier, doubts, next, readings: Vec::new(), totals: Vec::new() })
    }

    fn jumps(&self) -> bool {
        match self.change {
            Change::Distortion(own) => self.change.tail().is_none() && own.edge().is_some(),
            Change::Weight(family, _) => !family.cuts().is_empty(),
        }
    }

    fn is_far(&self) -> bool {
        (2..DEPTHS.len()).contains(&self.tier)
    }

    fn is_exact(&self) -> bool {
        self.readings.last().is_some_and(|own| own.0.is_exact)
    }

    /// What a relative `error` may be in a far tail, or in a survey.
    fn eased(&self, error: f64) -> f64 {
        (if self.is_far() { 10.0 * error } else { error }).max(if self.split.is_rough {
            SURVEYED
        } else {
            0.0
        })
    }

    /// Whether no finer lattice follows.
    fn is_last(&self) -> bool {
        let has_finest = !(self.split.amounts.are_lives() || self.split.is_rough);
        self.is_exact() || self.next > if has_finest { SIZES.len() - 1 } else { FINE }
    }

    /// The relative error at which the next lattice is not tried.
    fn aim(&self) -> f64 {
        match SIZES[self.next].1 {
            0.0 => 0.0,
            _ if self.jumps() && self.next >= FINE => AT_A_JUMP,
            own => self.eased(own),
        }
    }

    /// The error of the last of the lattices' `means`.
    fn gap(&self, means: &[Vec<f64>]) -> f64 {
        let mut gaps = means.windows(2).rev().map(|pair| largest_gap(&pair[0], &pair[1]));
        let last = gaps.next().unwrap_or(f64::INFINITY);
        // Atoms fall between points by chance, so two lattices may agree by chance too.
        let [own, earlier] =
            if self.split.amounts.events.len() < STEADY { [3.0, 0.4] } else { [1.5, 0.1] };
        if self.is_exact() { 0.0 } else { (own * last).max(earlier * gaps.next().unwrap_or(last)) }
    }

    /// What the lives that a `lattice` cannot rank may weigh: the most, if always at one end of the ranks.
    fn unranked(&self, lattice: &Lattice) -> f64 {
        let (Change::Distortion(distortion), false) = (self.change, lattice.is_exact) else {
            return 0.0;
        };
        let most = |claim: &Atom| {
            let [top, bottom] =
                [claim.mass, 1.0 - claim.mass].map(|own| distortion.apply(Probability::new(own)));
            claim.at * top.value().max(bottom.complement().value())
        };
        sum(self
            .split
            .amounts
            .claims_of_lives()
            .filter(|claim| claim.at < BLURRED * lattice.step)
            .map(most))
    }

    /// The mean on the next lattice, unless it rests on what that leaves out, or on the greatest total.
    fn climb(&mut self, wanted: &Wanted) -> Result<Rung> {
        let (lattice, amounts) = (self.split.lattice(self.tier, self.next)?, &self.split.amounts);
        let beyond = || Err(unsuited("the weight rests on totals that its lattices leave out"));
        let Some((average, reading)) = lattice.read(self.change)? else { return beyond() };
        let (mean, excess) = (average.mean, average.mean - self.split.parts.origin);
        let scale = excess.min(mean.abs());
        let most = self.split.beyond() * scale.max(amounts.mean);
        let is_lost = |side: Side| self.doubts[side] > most && !wanted.is_passed(mean, side);
        let is_top = excess > amounts.top - lattice.step * amounts.lives.len() as f64;
        if Side::BOTH.into_iter().any(is_lost) || is_top || !mean.is_finite() {
            return beyond();
        }
        self.next += 1;
        self.readings.push((lattice, reading));
        self.totals.push(vec![mean]);
        let shared = sum(self.doubts.map(|own| own.min(most)))
            + ROUNDING * mean.abs()
            + self.unranked(lattice);
        let average = Average { error: self.gap(&self.totals) + shared, ..average };
        Ok(Rung { average, shared, scale })
    }

    /// The members' means under a `reading` whose weights add up to `whole`, and their error.
    fn means(
        &self,
        (lattice, reading): &(&Lattice, Reading),
        whole: f64,
        scale: f64,
    ) -> (Vec<f64>, f64) {
        let (parts, allowed) = (&self.split.parts, 0.1 * self.eased(BEYOND) * scale);
        let (own, error) =
            lattice.parts(&self.split.amounts, reading, parts.all().count(), allowed);
        (parts.members(parts.all().zip(own).map(|(part, mean)| mean / part.multiple), whole), error)
    }

    /// Writes what is `wanted` of the members. They may need finer lattices than the one on which a
    /// solver found their total.
    fn members(&mut self, solved: Rung, wanted: &mut Wanted) -> Result<Average> {
        if wanted.means.as_ref().is_none_or(|means| means.len() == 1)
            && wanted.covariances.is_none()
        {
            wanted.means.iter_mut().for_each(|means| means.fill(solved.average.mean));
            return Ok(solved.average);
        }
        let (lives, last) = (self.split.amounts.lives.len() as f64, self.readings.len() - 1);
        let earlier =
            self.readings[last.saturating_sub(2)..last].iter().filter(|_| !self.is_exact());
        let mut found: Vec<Vec<f64>> =
            earlier.map(|own| self.means(own, 1.0, solved.scale).0).collect();
        let mut rung = solved;
        let error = loop {
            let Rung { average, shared, scale } = rung;
            let reading = &self.readings[self.readings.len() - 1];
            let (means, noise) = self.means(reading, 1.0, scale);
            let excess = (sum(means.iter().copied()) - average.mean).abs();
            found.push(means);
            // Every lattice may rank the same way two totals that are within a step of a quantile.
            let may_tie =
                self.change.tail().is_some() && self.split.amounts.are_lives() && !self.is_exact();
            let tied = if may_tie { 0.1 * reading.0.step } else { 0.0 };
            let error = average.error.max(shared + self.gap(&found)) + noise + excess + tied;
            // Each of many lives should have some digits of its own.
            let part = if self.split.is_rough { 1.0 } else { (CROWD as f64 / lives).min(1.0) };
            if self.is_last() || error <= part * self.aim() * scale {
                break error.max((solved.average.mean - average.mean).abs());
            }
            rung = self.climb(wanted)?;
        };
        wanted.means.iter_mut().for_each(|means| means.copy_from_slice(&found[found.len() - 1]));
        let step =
            if self.is_exact() { 0.0 } else { self.readings[self.readings.len() - 1].0.step };
        if let Some((out, (lattice, reading))) =
            wanted.covariances.as_deref_mut().zip(self.readings.pop())
        {
            let deviations = (lattice, lattice.deviations(reading, rung.average.mean));
            out.copy_from_slice(&self.means(&deviations, 0.0, rung.scale).0);
        }
        let least = if self.is_exact() { 0.0 } else { CHANCE * rung.scale };
        let Split { parts, amounts, .. } = self.split;
        let z = || (rung.average.mean - parts.origin - amounts.mean) / parts.spread();
        let misranked = |own: &Rounding| own.misranked(parts.spread(), z(), step);
        let error = error.max(least) + self.split.rounding.as_deref().map_or(0.0, misranked);
        Ok(Average { error, ..rung.average })
    }
}
