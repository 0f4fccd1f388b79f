//! Many compound members whose total is smooth, by their merged claims on one grid.
//!
//! The total's cumulant function is the sum of the members', and each of those is that of clusters
//! of claims which arrive at rates ν. A grid need only be as fine as the total is smooth, since each
//! claim is spread over eight points so as to keep seven moments. A member's ν then takes one short
//! transform, as long as its own largest claims, and the total one long one. Last,
//! E[X; S = s] = Σₖ k ν(k) P(S = s − k), so one correlation gives every member's mean.
//!
//! Rounding in a transform is relative to its largest term. So all is done under a tilt as well,
//! which keeps the digits of the upper tail.

mod points;

use std::collections::BTreeMap;

use rayon::prelude::*;
use riskshare_distributions::limits::{self, Limit};
use riskshare_distributions::{Clusters, Error, Result};
use riskshare_inversion::Inverse;
use riskshare_numerics::circular::{Circle, Circular};
use riskshare_numerics::kernels::dot;
use riskshare_numerics::largest;
use riskshare_numerics::piecewise::{Atom, Grade, Piece, Piecewise};

use self::points::{Masses, Points};
use super::super::Parts;
use super::sum::mixed;
use crate::engines::{Cost, costing};

/// Some seconds' work, and some hundreds of megabytes.
const POINTS: Limit = Limit::new("points in the members' grids", 120_000_000);
const LONGEST: Limit = Limit::new("points in the total's grid", 1 << 22);
/// With fewer clusters a year, single claims show in the total.
const FEWEST_CLAIMS: f64 = 30.0;
/// With more points than this, the first grid is half as fine. That still gives seven digits.
const LONG: f64 = 1e5;
/// The circle ends where Chernoff's bound is e to minus this power.
const DEPTH: f64 = 64.0;
/// A member's rates are kept at this many points below 0, where spreading leaves a little.
const BELOW: usize = 32;
/// One law is read alone if its squared rounding is within this factor. That costs two digits of 15.
const ALONE: f64 = 1e4;
/// The least tail probabilities that stand clear of the rounding.
pub(super) const TRUSTED: [f64; 2] = [1e-9, 1e-17];

pub(in super::super) fn cost(parts: &Parts) -> Cost {
    let is_fixed = |[low, high]: [f64; 2]| low == high;
    let applies = parts.single.iter().all(|part| is_fixed(parts.loss(part).support()))
        && parts
            .poisson
            .iter()
            .all(|part| part.multiple > 0.0 && parts.loss(part).support()[0] >= 0.0);
    costing(applies, 0.0, "compound members with Poisson or negative binomial counts")?;
    let is_bounded = |part| parts.loss(part).tail_index().is_infinite();
    costing(parts.poisson.iter().all(is_bounded), 0.0, "claims with a limit or a light tail")?;
    // Graded cells merge Poisson members as quickly, and reach further.
    let clustered = parts.poisson.iter().filter(|part| parts.clusters(part).0.odds > 0.0).count();
    let cluster = if parts.contagion > 0.0 { parts.poisson.len() } else { clustered };
    let is_many = cluster > 1 && parts.rate >= FEWEST_CLAIMS;
    costing(
        is_many,
        0.05 + 5e-4 * parts.poisson.len() as f64,
        "dozens of claims a year that cluster",
    )
}

/// What the grids of all grades share.
pub(super) struct Layout {
    claims: Vec<(Clusters, Piecewise)>,
    /// The step of the first grade, which is a power of two.
    step: f64,
    /// Whether that is twice what it would be on a short grid.
    pub(super) is_long: bool,
    length: f64,
    tilt: f64,
}

impl Layout {
    /// For members with these `claims`. The `rough` grade will do to see how smooth their total is.
    pub(super) fn new(
        claims: Vec<(Clusters, Piecewise)>,
        contagion: f64,
        rough: Grade,
    ) -> Result<Self> {
        // Clusters of one claim are enough to show how smooth the total is.
        let singles: Vec<(f64, &Piecewise)> =
            claims.iter().map(|(count, claim)| (count.mean / (1.0 + count.odds), claim)).collect();
        let rate: f64 = singles.iter().map(|own| own.0).sum();
        let width = mixed(&singles, rate.recip(), &rough).smoothness(rate, contagion, &rough);
        let width =
            width.ok_or_else(|| Error::Unsupported("single claims show in the total".into()))?;
        let step = (0.6 * width[1]).log2().floor().exp2();
        let [length, tilt] = reach(&claims, contagion, step)
            .ok_or_else(|| Error::Inaccurate("the tail of the total cannot be bounded".into()))?;
        let is_long = length / step > LONG;
        let layout =
            Self { claims, step: if is_long { 2.0 * step } else { step }, is_long, length, tilt };
        layout.size(1).map(|_| layout)
    }

    /// The step and the number of points at a grade.
    fn size(&self, index: usize) -> Result<(f64, usize)> {
        let step = self.step / f64::from(1 << index);
        POINTS.check(
            self.claims.iter().map(|own| 4.0 * furthest(&own.1) / step).sum::<f64>() as usize
        )?;
        Ok((step, LONGEST.check((self.length / step) as usize + 4 * BELOW)?.next_power_of_two()))
    }
}

fn furthest(claim: &Piecewise) -> f64 {
    let last = claim.atoms().last().map_or(0.0, |atom| atom.at);
    claim.pieces().last().map_or(last, |piece| piece.ends[1].max(last))
}

/// Chernoff's bound on the total at [`DEPTH`], and half the tilt that gives it. Under the whole of
/// that tilt, a law near its pole would wrap round the circle.
fn reach(claims: &[(Clusters, Piecewise)], contagion: f64, step: f64) -> Option<[f64; 2]> {
    let binned = |(count, claim): &(Clusters, Piecewise)| {
        let mut bins = BTreeMap::<u64, [f64; 2]>::new();
        for atom in
            claim.pieces().iter().flat_map(Piece::points).chain(claim.atoms().iter().copied())
        {
            let bin = bins.entry(atom.at.max(step).to_bits() >> 49).or_default();
            *bin = [bin[0] + atom.mass.abs(), bin[1] + atom.mass.abs() * atom.at];
        }
        let atom =
            |[mass, moment]: [f64; 2]| (mass > 0.0).then_some(Atom { at: moment / mass, mass });
        (*count, bins.into_values().filter_map(atom).collect::<Vec<_>>())
    };
    let members: Vec<(Clusters, Vec<Atom>)> = claims.par_iter().map(binned).collect();
    let cumulant = |t: f64| {
        let own = |(count, atoms): &(Clusters, Vec<Atom>)| {
            count.cumulant(atoms.iter().fold([0.0; 2], |[excess, slope], atom| {
                let grown = (t * atom.at).exp_m1();
                [excess + atom.mass * grown, slope + atom.mass * atom.at * (1.0 + grown)]
            }))
        };
        let usual = members
            .iter()
            .map(own)
            .fold([0.0; 2], |sums, own| [sums[0] + own[0], sums[1] + own[1]]);
        Clusters { mean: 1.0, odds: contagion }.cumulant(usual)
    };
    let depth = |t: f64| {
        Some(cumulant(t)).map(|[log, mean]| t * mean - log).filter(|depth| !depth.is_nan())
    };
    let largest = claims.iter().map(|own| furthest(&own.1)).fold(step, f64::max);
    let inverse =
        Inverse::rising().on(0.0, 200.0 / largest).near(0.0, 1.0 / cumulant(0.0)[1].max(largest));
    let crossing =
        inverse.within(4.0).strict().cross(|t| depth(t).unwrap_or(f64::INFINITY), DEPTH).ok()?;
    let tilt = crossing.nearest(DEPTH).x;
    Some([((cumulant(tilt)[0] + DEPTH) / tilt).max(1.1 * largest), 0.5 * tilt])
        .filter(|found| found[0].is_finite())
}

/// The total at one grade, with what its members' means need.
pub(super) struct Grid {
    step: f64,
    size: usize,
    /// For each point.
    tilt: f64,
    /// What takes the tilt off each point.
    decay: Vec<f64>,
    /// The plain law and the tilted one, and the first point that is read from the second.
    laws: [Circular; 2],
    seam: usize,
    /// Each member's k ν(k) under the tilt, from the point −[`BELOW`].
    members: Vec<Vec<f64>>,
}

impl Grid {
    /// With the law of the total.
    pub(super) fn new(
        layout: &Layout,
        contagion: f64,
        index: usize,
        grade: &Grade,
    ) -> Result<(Self, Piecewise)> {
        let (step, size) = layout.size(index)?;
        limits::ensure_memory(16 * size)?;
        let tilt = layout.tilt * step;
        let circles: Vec<Circle> =
            (8..=size.ilog2().max(8)).map(|power| Circle::new(1 << power)).collect();
        let rates =
            |(count, claim): &(Clusters, Piecewise)| rates(*count, claim, step, tilt, &circles);
        let mut members: Vec<Vec<f64>> = layout.claims.par_iter().map(rates).collect();
        let (size, mut tilted) = (size.max(256), vec![0.0; size.max(256)]);
        for own in &mut members {
            for (k, rate) in own.iter_mut().enumerate() {
                tilted[(k + size - BELOW) % size] += *rate;
                *rate *= k as f64 - BELOW as f64;
            }
        }
        let decay: Vec<f64> = (0..size).map(|k| (-tilt * place(k, size)).exp()).collect();
        let mut plain: Vec<f64> =
            tilted.iter().zip(&decay).map(|(rate, decay)| rate * decay).collect();
        plain[0] = -riskshare_numerics::sum(plain[1..].iter().copied());
        let circle = &circles[circles.len() - 1];
        let laws: [Circular; 2] =
            rayon::join(|| circle.law(plain, contagion), || circle.law(tilted, contagion)).into();
        let seam = ((laws[1].ln_mass / tilt) as usize).min(size - BELOW);
        let [mut masses, lifted] = laws.each_ref().map(|law| clear(law.masses()));
        for k in seam..size {
            masses[k] = if k < size - BELOW {
                lifted[k] * (laws[1].ln_mass - tilt * k as f64).exp()
            } else {
                0.0
            };
        }
        let law = Masses::new(masses, step).law(grade, index);
        if !((law.mass() - 1.0).abs() < 1e-6) {
            return Err(Error::Inaccurate("the total does not fit its grid".into()));
        }
        let whole = law.mass();
        Ok((Self { step, size, tilt, decay, laws, seam, members }, law.scaled(whole.recip())))
    }

    /// About how many microseconds its work takes.
    pub(super) fn cost(&self) -> usize {
        self.size + self.members.iter().map(Vec::len).sum::<usize>() / 4
    }

    /// Each member's ∫ w(s) E[X; S ∈ ds], where w is the height of the ascending `weights`.
    pub(super) fn moments(&self, weights: &[Piece]) -> Vec<f64> {
        let mut plain = vec![0.0; self.size];
        let mut points = Points { first: 0, masses: &mut plain };
        weights.iter().for_each(|own| points.spread_piece(own, self.step, own.width() / self.step));
        let (end, lift) = (self.size - BELOW, self.laws[1].ln_mass.exp());
        plain[end..].fill(0.0);
        // Rounding is relative to the size of a transform's input, so one law may do for all weights.
        let sizes = |range: std::ops::Range<usize>| {
            let own = plain[range.clone()].iter().zip(&self.decay[range]);
            own.fold([0.0; 2], |sums, (own, decay)| {
                [sums[0] + own * own, sums[1] + (own * lift * decay).powi(2)]
            })
        };
        let (below, above) = (sizes(0..self.seam), sizes(self.seam..end));
        let most = (ALONE * (below[0] + above[1])).min(f64::MAX);
        let suffices = |law: usize| below[law] + above[law] <= most && lift < 1e100;
        let seam = if suffices(0) {
            end
        } else if suffices(1) {
            0
        } else {
            self.seam
        };
        let mut lifted = vec![0.0; if seam < end { self.size } else { 0 }];
        let lift = (self.laws[1].ln_mass - self.tilt * seam as f64).exp();
        for ((lifted, plain), decay) in
            lifted.iter_mut().zip(&mut plain[..end]).skip(seam).zip(&self.decay)
        {
            *lifted = std::mem::take(plain) * lift * decay;
        }
        let (plain, lifted) = rayon::join(
            || (seam > 0).then(|| self.laws[0].moved(plain)),
            || (seam < end).then(|| self.laws[1].moved(lifted)),
        );
        let moved = |k: usize| {
            let k = k.checked_sub(BELOW).unwrap_or(k + end);
            lifted.as_ref().map_or(0.0, |own| own[k])
                + plain.as_ref().map_or(0.0, |own| own[k] * self.decay[k])
        };
        let longest = self.members.iter().map(Vec::len).max().unwrap_or(0);
        let moved: Vec<f64> = (0..longest).map(moved).collect();
        self.members.iter().map(|own| self.step * dot(own, &moved[..own.len()])).collect()
    }
}

/// The last points of a circle stand for those below 0.
fn place(k: usize, size: usize) -> f64 {
    if k < size - BELOW { k as f64 } else { k as f64 - size as f64 }
}

/// Without the masses at either end that are lost in the noise, which the negative ones show.
fn clear(mut masses: Vec<f64>) -> Vec<f64> {
    let peak = (0..masses.len()).max_by(|&a, &b| masses[a].total_cmp(&masses[b])).unwrap_or(0);
    let noise = |masses: &[f64]| -4.0 * masses.iter().copied().fold(0.0, f64::min);
    let (lower, upper) =
        (noise(&masses[..peak]), noise(&masses[masses.len() / 2..masses.len() - BELOW]));
    let first = masses[..peak].iter().rposition(|&mass| mass <= 0.0).map_or(0, |k| k + 1);
    let first = first + masses[first..].iter().take_while(|&&mass| mass < lower).count();
    let end =
        masses[..masses.len() - BELOW].iter().rposition(|&mass| mass > upper).map_or(0, |k| k + 1);
    masses[..first.min(peak)].fill(0.0);
    masses[end.max(peak + 1)..].fill(0.0);
    masses
}

/// One member's tilted rates from the point −[`BELOW`]. At 0 they have minus their untilted sum.
fn rates(count: Clusters, claim: &Piecewise, step: f64, tilt: f64, circles: &[Circle]) -> Vec<f64> {
    let mut masses = vec![0.0; (furthest(claim) / step) as usize + BELOW + 6];
    let mut points = Points { first: -(BELOW as i64), masses: &mut masses };
    claim.atoms().iter().for_each(|atom| points.spread(atom.at / step, atom.mass));
    claim.pieces().iter().for_each(|piece| points.spread_piece(piece, step, 1.0));
    masses[BELOW] = 0.0;
    masses[BELOW] = -riskshare_numerics::sum(masses.iter().copied());
    for (k, mass) in masses.iter_mut().enumerate() {
        *mass *= (tilt * (k as f64 - BELOW as f64)).exp();
    }
    // The circle doubles until the clusters have died out well before its end.
    let first = ((3 * masses.len()).next_power_of_two().ilog2().max(8) - 8) as usize;
    let mut rates = masses.clone();
    for (power, circle) in
        circles.iter().enumerate().skip(first.min(circles.len() - 1)).filter(|_| count.odds > 0.0)
    {
        let mut claim = masses.clone();
        claim.resize(256 << power, 0.0);
        claim.rotate_left(BELOW);
        rates = circle.clusters(claim, count.odds);
        rates.rotate_right(BELOW);
        let least = 4e-16 * largest(&rates);
        let end = rates.iter().rposition(|rate| rate.abs() > least).map_or(0, |k| k + 1);
        if end.max(masses.len()) < rates.len() * 7 / 8 {
            rates.truncate(end.max(masses.len()));
            break;
        }
    }
    rates.iter().map(|rate| count.mean * rate).collect()
}
