//! Distorted means of dozens or hundreds of lives with odd amounts, on lattices.
//!
//! Such a total has too many atoms to keep and too few to be smooth, and cells cannot tell which of
//! them lie above a quantile. So each amount is split between its two nearest points, on three
//! lattices whose gaps give the error. A common step that is coarse enough needs no splitting.

mod lattice;

use std::collections::HashSet;
use std::sync::Arc;

use riskshare_distributions::Result;
use riskshare_measures::Distorted;
use riskshare_numerics::piecewise::Atom;
use riskshare_numerics::{Probability, Side, sum};

use self::lattice::Lattice;
use super::super::Parts;
use super::{crowd, largest_gap};
use crate::{Average, Cache, Change};

/// So many take seconds to convolve, and their atoms are light.
const TOO_MANY: usize = 1500;
/// With so many claims in a year, the total of a crowd is smooth.
const CLAIMS: f64 = 20.0;
/// With fewer lives or fewer claims in a year, a few heavy atoms hold nearly all. Cells rank those
/// exactly, which counts under a smooth weight. In a tail only the atoms at its quantile count.
const LIGHT: (usize, f64) = (32, 1.0);
/// The amounts are odd if nearly all the sums of so many of them differ.
const TRIED: usize = 13;
/// The lattices end where Chernoff's bound is e to minus one of these powers. The first two serve
/// usual levels. The others serve totals of many claims, which are smooth and need fewer points.
const DEPTHS: [f64; 4] = [30.0, 48.0, 100.0, 220.0];
/// What lies beyond them must weigh less than this fraction of the mean.
const BEYOND: f64 = 1e-8;
/// A tail mean needs no points past its quantile, so it takes one of this many shorter lattices, each
/// half an octave below the last. A rarer tail than this would be lost in what they leave of 1.
const SHORTER: (usize, f64) = (8, 1e-6);
/// The points of each lattice. The last takes some hundredths of a second.
const SIZES: [usize; 3] = [1 << 15, 1 << 17, 1 << 19];
/// A lattice cannot rank an amount of fewer steps.
const BLURRED: f64 = 4.0;
/// Past these relative errors cells do better: for a smooth weight, and for a tail or a crowd.
const WORST: [f64; 2] = [1e-6, 1e-4];
/// Parts that are this far off beside a good total show heavy atoms within a step, which cells can rank.
const MISRANKED: f64 = 5e-4;

pub(super) struct Lives {
    parts: Arc<Parts>,
    /// Each part's values from its origin, in money.
    laws: Vec<Vec<Atom>>,
    /// The mean of their total, and its largest value.
    mean: f64,
    top: f64,
    /// The claims in a year.
    rate: f64,
    /// Their common step, or 0.
    step: f64,
    /// If not, many outcomes share a total, and splitting would rank them.
    pub(super) is_odd: bool,
    reaches: [Cache<f64>; DEPTHS.len()],
    lattices: [[Cache<Lattice>; SIZES.len()]; DEPTHS.len() + SHORTER.0],
}

impl Lives {
    /// `None` unless a lattice suits these independent `parts`.
    pub(super) fn new(parts: &Arc<Parts>, step: Option<f64>) -> Option<Self> {
        (parts.single.len() < TOO_MANY && parts.poisson.is_empty()).then_some(())?;
        let laws: Vec<_> =
            parts.single.iter().map(|part| parts.life(part)).collect::<Option<_>>()?;
        let claims: Vec<&Atom> = laws.iter().flatten().filter(|atom| atom.at > 0.0).collect();
        let rate: f64 = claims.iter().map(|claim| claim.mass).sum();
        let suits = laws.len() < crowd::FEWEST || rate < CLAIMS;
        // A weight on the least total needs its probability, which must not underflow.
        let none: f64 =
            laws.iter().flatten().filter(|own| own.at == 0.0).map(|own| own.mass).product();
        let tried = claims.iter().step_by((claims.len() / TRIED).max(1)).take(TRIED);
        let add = |sums: Vec<f64>, claim: &&Atom| {
            sums.iter().flat_map(|sum| [*sum, sum + claim.at]).collect()
        };
        let sums: HashSet<u64> =
            tried.fold(vec![0.0], add).iter().map(|sum| sum.to_bits() >> 12).collect();
        let mean = sum(claims.iter().map(|claim| claim.at * claim.mass));
        let top = sum(laws.iter().map(|law| law.iter().fold(0f64, |most, own| most.max(own.at))));
        let (parts, (reaches, lattices)) = (parts.clone(), Default::default());
        let (step, is_odd) = (step.unwrap_or(0.0), 10 * sums.len() >= 9 << TRIED);
        (suits && none > 1e-200).then_some(Self {
            parts,
            laws,
            mean,
            top,
            rate,
            step,
            is_odd,
            reaches,
            lattices,
        })
    }

    /// Where the lattices of a tier end: first those of the [`DEPTHS`], and then the shorter ones.
    fn reach(&self, tier: usize) -> Result<f64> {
        let Some(depth) = DEPTHS.get(tier) else {
            return Ok(self.reach(0)? * 0.5f64.sqrt().powi((tier + 1 - DEPTHS.len()) as i32));
        };
        let bound = || self.parts.reach(self.parts.all(), Side::Upper, *depth).unwrap_or(self.top);
        // Splitting moves some totals up.
        self.reaches[tier].get(|| Ok(1.01 * bound().min(self.top))).copied()
    }

    fn size(tier: usize, k: usize) -> usize {
        if (2..DEPTHS.len()).contains(&tier) { SIZES[k] / 4 } else { SIZES[k] }
    }

    fn lattice(&self, tier: usize, k: usize) -> Result<&Lattice> {
        let (least, size) = (DEPTHS.get(tier).map(|depth| (-depth).exp()), Self::size(tier, k));
        self.lattices[tier][k].get(|| {
            let reach = self.reach(tier)?;
            let step = if self.is_exact(tier)? { self.step } else { reach / size as f64 };
            Lattice::new(&self.laws, step, (reach / step).round() as usize, size, least)
        })
    }

    /// Whether the common step is no finer than the finest lattice. All then take it, and differ only
    /// in their bins.
    fn is_exact(&self, tier: usize) -> Result<bool> {
        Ok(self.reach(tier)? <= self.step * Self::size(tier, SIZES.len() - 1) as f64)
    }

    /// The tier that suits a `distortion`, and the error that comes of where its lattices end.
    fn tier(&self, distortion: &Distorted) -> Result<Option<(usize, f64)>> {
        let tail = Change::Distortion(distortion).tail().map(|tail| tail.1);
        if let Some(level) = tail.filter(|level| level.nearer_tail().value() >= SHORTER.1) {
            let longest = self.reach(0)?;
            let needed = self.lattice(0, 0)?.quantile(level) + 0.005 * longest;
            let halves = ((2.0 * (longest / needed).log2()) as usize).min(SHORTER.0);
            if halves > 0 {
                let rounding = 1e-16 * self.laws.len() as f64 * longest;
                return Ok(Some((
                    DEPTHS.len() + halves - 1,
                    rounding / level.nearer_tail().value(),
                )));
            }
        }
        let beyond = |depth: f64| self.top * distortion.apply(Probability::from_ln(-depth)).value();
        let mut errors = DEPTHS.into_iter().map(|depth| 2.0 * beyond(depth)).enumerate();
        Ok(errors.find(|own| own.1 <= BEYOND * self.mean))
    }

    /// How far the quantile at a `level` may be from a `total`, by the finest lattice.
    pub(super) fn misplacement(&self, level: Probability, total: f64) -> Option<f64> {
        (level.nearer_tail().value() >= SHORTER.1).then_some(())?;
        let lattice = self.lattice(0, SIZES.len() - 1).ok()?;
        // Splitting moves each claim by less than a step, and by none on average.
        Some((total - lattice.quantile(level)).abs() + lattice.step * (4.0 + self.rate.sqrt()))
    }

    /// The total's mean, and the parts' if it `has_parts`. `None` if the lattices are too short for
    /// the `distortion`, or too coarse for these amounts. A mean that is far from `near` may be rough.
    pub(super) fn mean(
        &self,
        distortion: &Distorted,
        near: f64,
        has_parts: bool,
    ) -> Result<Option<(Average, Vec<f64>)>> {
        let change = Change::Distortion(distortion);
        let (tail, is_crowd) = (change.tail(), self.laws.len() >= crowd::FEWEST);
        let is_light = self.laws.len() >= LIGHT.0 && (self.rate >= LIGHT.1 || self.is_exact(0)?);
        // Bins blur any other jump, and the cells of dozens of lives do not.
        let suits = is_crowd || tail.is_some() || (is_light && distortion.edge().is_none());
        let Some((tier, beyond)) = self.tier(distortion)?.filter(|_| suits) else {
            return Ok(None);
        };
        let (reach, is_exact) = (self.reach(tier)?, self.is_exact(tier)?);
        let blurred = |size: usize| {
            let claims = self.laws.iter().flatten().filter(|atom| atom.at > 0.0);
            claims.filter(move |atom| !is_exact && atom.at < BLURRED * reach / size as f64)
        };
        // One vast amount would put the usual ones within a step.
        let is_coarse = blurred(Self::size(tier, 0)).map(|atom| atom.mass).sum::<f64>() > 0.1;
        if is_coarse || !(self.is_odd || is_exact) {
            return Ok(None);
        }
        // A claim weighs most if it is always at one end of the ranks.
        let unranked = |atom: &Atom| {
            let [top, bottom] = [atom.mass, 1.0 - atom.mass].map(Probability::new);
            atom.at
                * distortion.apply(top).value().max(distortion.apply(bottom).complement().value())
        };
        let scale = |mean: f64| mean.min((self.parts.origin + mean).abs());
        let (mut found, mut means, mut error) = (Vec::new(), Vec::new(), f64::INFINITY);
        for k in 0..SIZES.len() {
            let (lattice, size) = (self.lattice(tier, k)?, Self::size(tier, k));
            if tail.is_some_and(|tail| !lattice.holds(tail.1)) {
                return Ok(None);
            }
            let (masses, Average { mean, .. }) = match tail {
                Some((side, level)) => {
                    (Vec::new(), Average::exactly(lattice.tail_mean(side, level)))
                }
                None => lattice.bins.reweigh_lattice(change)?,
            };
            found.push((lattice, masses));
            means.push(vec![mean]);
            error = gap(&means) + beyond + sum(blurred(size).map(unranked)) + 1e-13 * mean;
            let is_close = near.is_nan() && error <= 1e-7 * scale(mean);
            if !has_parts && (is_close || (mean - near).abs() > 100.0 * error) {
                return Ok(Some((Average { error, ..Average::exactly(mean) }, Vec::new())));
            }
        }
        let mean = means[SIZES.len() - 1][0];
        // The parts have little say, so that they come from the same place as their total.
        if !(error <= WORST[usize::from(tail.is_some() || is_crowd)] * scale(mean)) {
            return Ok(None);
        }
        let (allowed, is_close) = (0.1 * BEYOND * scale(mean), error <= WORST[0] * scale(mean));
        let own = found.iter().filter(|_| has_parts).map(|own| own.0.parts(&own.1, tail, allowed));
        let mut parts: Vec<Vec<f64>> = own.collect::<Result<_>>()?;
        if has_parts {
            error += (gap(&parts) - gap(&means)).max(0.0) + allowed;
            // Every lattice may rank the same way two totals that are within a step of a quantile.
            error +=
                if tail.is_some() && !is_exact { 0.1 * found[SIZES.len() - 1].0.step } else { 0.0 };
            error += (sum(parts[SIZES.len() - 1].iter().copied()) - mean).abs();
        }
        if is_close && !is_crowd && error > MISRANKED * scale(mean) {
            return Ok(None);
        }
        Ok(Some((Average { error, ..Average::exactly(mean) }, parts.pop().unwrap_or_default())))
    }
}

/// The error of the last of some lattices' `means`. Atoms fall between points by chance, so two
/// lattices may agree by chance too.
fn gap(means: &[Vec<f64>]) -> f64 {
    let mut gaps = means.windows(2).rev().map(|pair| largest_gap(&pair[0], &pair[1]));
    gaps.next().map_or(f64::INFINITY, |last| (3.0 * last).max(0.4 * gaps.next().unwrap_or(0.0)))
}
