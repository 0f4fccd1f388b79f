//! Distorted means of dozens or hundreds of lives with odd amounts, on a lattice.
//!
//! Such a total has too many atoms to keep and too few to be smooth, and cells cannot tell which of
//! them lie above a quantile. So each amount is split between its two nearest points, on three
//! lattices whose gaps give the error.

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

/// With fewer, cells keep the atoms that matter. More take seconds to convolve, and their atoms are light.
const COUNTS: std::ops::Range<usize> = 32..1500;
/// The claims in a year. With fewer, a few heavy atoms hold nearly all, which suits cells unless the
/// lives are a crowd. With more, the total of a crowd is smooth.
const CLAIMS: [f64; 2] = [1.0, 20.0];
/// The amounts are odd if nearly all the sums of so many of them differ.
const TRIED: usize = 13;
/// The lattices end where Chernoff's bound is e to minus one of these powers. The first serves usual levels.
const DEPTHS: [f64; 2] = [30.0, 48.0];
/// What lies beyond them must weigh less than this fraction of the mean.
const BEYOND: f64 = 1e-8;
/// A tail mean needs no points past its quantile, so it takes one of this many shorter lattices, each
/// half an octave below the last. A rarer tail than this would be lost in what they leave of 1.
const SHORTER: (usize, f64) = (8, 1e-6);
/// The points of each lattice. The last takes some hundredths of a second.
const SIZES: [usize; 3] = [1 << 15, 1 << 17, 1 << 19];
/// A lattice cannot rank an amount of fewer steps.
const BLURRED: f64 = 4.0;
/// Past these relative errors cells do better: for a smooth weight, and at a jump or in a crowd.
const WORST: [f64; 2] = [1e-6, 1e-4];

pub(super) struct Lives {
    parts: Arc<Parts>,
    /// Each part's values from its origin, in money.
    laws: Vec<Vec<Atom>>,
    /// The mean of their total, and its largest value.
    mean: f64,
    top: f64,
    reaches: [Cache<f64>; DEPTHS.len()],
    lattices: [[Cache<Lattice>; SIZES.len()]; DEPTHS.len() + SHORTER.0],
}

impl Lives {
    /// `None` unless a lattice suits these independent `parts`.
    pub(super) fn new(parts: &Arc<Parts>) -> Option<Self> {
        (COUNTS.contains(&parts.single.len()) && parts.poisson.is_empty()).then_some(())?;
        let laws: Vec<_> =
            parts.single.iter().map(|part| parts.life(part)).collect::<Option<_>>()?;
        let claims: Vec<&Atom> = laws.iter().flatten().filter(|atom| atom.at > 0.0).collect();
        let rate: f64 = claims.iter().map(|claim| claim.mass).sum();
        let suits = if laws.len() < crowd::FEWEST { rate >= CLAIMS[0] } else { rate < CLAIMS[1] };
        let tried = claims.iter().step_by((claims.len() / TRIED).max(1)).take(TRIED);
        let add = |sums: Vec<f64>, claim: &&Atom| {
            sums.iter().flat_map(|sum| [*sum, sum + claim.at]).collect()
        };
        let sums: HashSet<u64> =
            tried.fold(vec![0.0], add).iter().map(|sum| sum.to_bits() >> 12).collect();
        let mean = sum(claims.iter().map(|claim| claim.at * claim.mass));
        let top = sum(laws.iter().map(|law| law.iter().fold(0f64, |most, own| most.max(own.at))));
        let (parts, (reaches, lattices)) = (parts.clone(), Default::default());
        (suits && 10 * sums.len() >= 9 << TRIED).then_some(Self {
            parts,
            laws,
            mean,
            top,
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

    fn lattice(&self, tier: usize, k: usize) -> Result<&Lattice> {
        let least = DEPTHS.get(tier).map(|depth| (-depth).exp());
        let make =
            || Lattice::new(&self.laws, self.reach(tier)? / SIZES[k] as f64, SIZES[k], least);
        self.lattices[tier][k].get(make)
    }

    /// The tier that suits a `distortion`, and the error that comes of where its lattices end.
    fn tier(&self, distortion: &Distorted) -> Result<Option<(usize, f64)>> {
        let tail = Change::Distortion(distortion).tail().map(|tail| tail.1);
        if let Some(level) = tail.filter(|level| level.nearer_tail().value() >= SHORTER.1) {
            let (bins, longest) = (&self.lattice(0, 0)?.bins, self.reach(0)?);
            let needed = bins.totals()[bins.step_at(level)] + 0.005 * longest;
            let halves = ((2.0 * (longest / needed).log2()) as usize).min(SHORTER.0);
            if halves > 0 {
                let rounding = 1e-16 * self.laws.len() as f64 * self.reach(0)?;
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

    /// The total's mean, and the parts' if it `has_parts`. `None` if the lattices are too short for
    /// the `distortion`, or too coarse for these amounts. A mean that is far from `near` may be rough.
    pub(super) fn mean(
        &self,
        distortion: &Distorted,
        near: f64,
        has_parts: bool,
    ) -> Result<Option<(Average, Vec<f64>)>> {
        let Some((tier, beyond)) = self.tier(distortion)? else { return Ok(None) };
        let reach = self.reach(tier)?;
        let blurred = |size: usize| {
            let claims = self.laws.iter().flatten().filter(|atom| atom.at > 0.0);
            claims.filter(move |atom| atom.at < BLURRED * reach / size as f64)
        };
        // One vast amount would put the usual ones within a step.
        if blurred(SIZES[0]).map(|atom| atom.mass).sum::<f64>() > 0.1 {
            return Ok(None);
        }
        // A claim weighs most if it is always at one end of the ranks.
        let unranked = |atom: &Atom| {
            let [top, bottom] = [atom.mass, 1.0 - atom.mass].map(Probability::new);
            atom.at
                * distortion.apply(top).value().max(distortion.apply(bottom).complement().value())
        };
        let scale = |mean: f64| mean.min((self.parts.origin + mean).abs());
        let (change, mut found) = (Change::Distortion(distortion), Vec::new());
        let (mut means, mut error) = (Vec::new(), f64::INFINITY);
        for (k, size) in SIZES.into_iter().enumerate() {
            let lattice = self.lattice(tier, k)?;
            if change.tail().is_some_and(|tail| !lattice.holds(tail.1)) {
                return Ok(None);
            }
            let (masses, Average { mean, .. }) = lattice.bins.reweigh_lattice(change)?;
            found.push((lattice, masses));
            means.push(vec![mean]);
            error = gap(&means) + beyond + sum(blurred(size).map(unranked)) + 1e-13 * mean;
            let is_close = near.is_nan() && error <= 1e-7 * scale(mean);
            if !has_parts && (is_close || (mean - near).abs() > 100.0 * error) {
                return Ok(Some((Average { error, ..Average::exactly(mean) }, Vec::new())));
            }
        }
        let mean = means[SIZES.len() - 1][0];
        let jumps = change.tail().is_some() || distortion.edge().is_some();
        // The parts have no say, so that they always come from the same place as their total.
        if !(error <= WORST[usize::from(jumps || self.laws.len() >= crowd::FEWEST)] * scale(mean)) {
            return Ok(None);
        }
        let allowed = 0.1 * BEYOND * scale(mean);
        let own = found.iter().filter(|_| has_parts).map(|own| own.0.parts(&own.1, allowed));
        let mut parts: Vec<Vec<f64>> = own.collect::<Result<_>>()?;
        if has_parts {
            error += (gap(&parts) - gap(&means)).max(0.0) + allowed;
            error += (sum(parts[SIZES.len() - 1].iter().copied()) - mean).abs();
        }
        Ok(Some((Average { error, ..Average::exactly(mean) }, parts.pop().unwrap_or_default())))
    }
}

/// The error of the last of some lattices' `means`. Atoms fall between points by chance, so two
/// lattices may agree by chance too.
fn gap(means: &[Vec<f64>]) -> f64 {
    let mut gaps = means.windows(2).rev().map(|pair| largest_gap(&pair[0], &pair[1]));
    gaps.next().map_or(f64::INFINITY, |last| (2.0 * last).max(0.25 * gaps.next().unwrap_or(0.0)))
}
