//! The total on one circle of points, under two tilts.

use rayon::prelude::*;
use riskshare_distributions::{Clusters, Result};
use riskshare_numerics::circular::{Circle, Circular};
use riskshare_numerics::kernels::dot;
use riskshare_numerics::piecewise::{Piece, Piecewise};
use riskshare_numerics::{largest, sum};

use super::layout::{Frame, Layout};
use super::points::{Masses, Points};
use super::saddle::furthest;

/// A member's rates are kept at this many points below 0, where spreading leaves a little.
pub(super) const BELOW: usize = 32;
/// One law is read alone if its squared rounding is within this factor. That costs two digits of 15.
const ALONE: f64 = 1e4;
/// The rounding of each mass, beside the largest under its tilt.
const ROUNDING: f64 = 1e-15;

pub(super) struct Window {
    step: f64,
    size: usize,
    ends: [f64; 2],
    /// For each point.
    tilts: [f64; 2],
    /// What takes each point from the higher tilt to the lower.
    decay: Vec<f64>,
    /// The law under each tilt, and the first point that is read from the second.
    laws: [Circular; 2],
    seam: usize,
    /// Each member's k ν(k) under the higher tilt, from the point −[`BELOW`].
    members: Vec<Vec<f64>>,
}

impl Window {
    /// At grade `index`.
    pub(super) fn new(
        layout: &Layout,
        frame: &Frame,
        contagion: f64,
        index: usize,
    ) -> Result<Self> {
        let (step, size) = layout.size(frame, index)?;
        let tilts = frame.tilts.map(|tilt| tilt * step);
        let circles: Vec<Circle> =
            (8..=size.ilog2()).map(|power| Circle::new(1 << power)).collect();
        let rates = |(count, claim): &(Clusters, Piecewise)| {
            rates(*count, tilted(claim, frame.largest, step, tilts[1]), &circles)
        };
        let mut members: Vec<Vec<f64>> = layout.claims.par_iter().map(rates).collect();
        let mut higher = vec![0.0; size];
        for own in &mut members {
            for (k, rate) in own.iter_mut().enumerate() {
                higher[(k + size - BELOW) % size] += *rate;
                *rate *= k as f64 - BELOW as f64;
            }
        }
        let decay: Vec<f64> =
            (0..size).map(|k| ((tilts[0] - tilts[1]) * place(k, size)).exp()).collect();
        let mut lower: Vec<f64> =
            higher.iter().zip(&decay).map(|(rate, decay)| rate * decay).collect();
        if tilts[0] == 0.0 {
            lower[0] = -sum(lower[1..].iter().copied());
        }
        let circle = &circles[circles.len() - 1];
        let laws: [Circular; 2] =
            rayon::join(|| circle.law(lower, contagion), || circle.law(higher, contagion)).into();
        let seam = (laws[1].ln_mass - laws[0].ln_mass) / (tilts[1] - tilts[0]);
        let seam = (seam as usize).min(size - BELOW);
        Ok(Self { step, size, ends: frame.ends, tilts, decay, laws, seam, members })
    }

    /// What takes the tilt of a `law` off the point `k`.
    fn untilting(&self, law: usize, k: usize) -> f64 {
        (self.laws[law].ln_mass - self.tilts[law] * k as f64).min(700.0).exp()
    }

    /// The total's masses, with their rounding.
    pub(super) fn masses(&self) -> Masses {
        let laws = self.laws.each_ref().map(|law| clear(law.masses()));
        let rounding = laws.each_ref().map(|law| ROUNDING * largest(law));
        let point = |k: usize| {
            let law = usize::from(k >= self.seam);
            let factor = self.untilting(law, k);
            (factor * laws[law][k], factor * rounding[law])
        };
        let (masses, roundings) = (0..self.size - BELOW).map(point).unzip();
        Masses { masses, roundings, step: self.step, ends: self.ends }
    }

    /// About how many microseconds its work takes.
    pub(super) fn cost(&self) -> usize {
        self.size + self.members.iter().map(Vec::len).sum::<usize>() / 4
    }

    /// Each member's ∫ w(s) E[X; S ∈ ds] between its ends, where w is the height of the ascending
    /// `weights`. `None` if they have no part there.
    pub(super) fn moments(&self, weights: &[Piece]) -> Option<Vec<f64>> {
        let [low, high] = self.ends;
        let mut inside =
            weights.iter().filter(|own| own.ends[1] > low && own.ends[0] < high).peekable();
        inside.peek()?;
        let mut lower = vec![0.0; self.size];
        let mut points = Points { first: 0, masses: &mut lower };
        for own in inside {
            let ends = [own.ends[0].max(low), own.ends[1].min(high)];
            let part = if ends == own.ends { *own } else { own.on(ends) };
            points.spread_piece(&part, self.step, own.width() / self.step);
        }
        let end = self.size - BELOW;
        lower[end..].fill(0.0);
        // A weight may be far beyond the root of a float's range, where its probability is as far below.
        let mut scale = 1.0;
        if self.tilts[0] != 0.0 {
            let weighted = lower.iter_mut().enumerate().filter(|own| *own.1 != 0.0);
            weighted.for_each(|(k, own)| *own *= self.untilting(0, k));
            scale = Some(largest(&lower)).filter(|own| own.is_normal())?;
            lower.iter_mut().for_each(|own| *own /= scale);
        }
        let ln_lift = self.laws[1].ln_mass - self.laws[0].ln_mass;
        let seam = self.seam_for(&lower, ln_lift.exp());
        let mut higher = vec![0.0; if seam < end { self.size } else { 0 }];
        let lift = (ln_lift - (self.tilts[1] - self.tilts[0]) * seam as f64).exp();
        for ((higher, lower), decay) in
            higher.iter_mut().zip(&mut lower[..end]).skip(seam).zip(&self.decay)
        {
            *higher = std::mem::take(lower) * lift * decay;
        }
        let (lower, higher) = rayon::join(
            || (seam > 0).then(|| self.laws[0].moved(lower)),
            || (seam < end).then(|| self.laws[1].moved(higher)),
        );
        let moved = |k: usize| {
            let k = k.checked_sub(BELOW).unwrap_or(k + end);
            higher.as_ref().map_or(0.0, |own| own[k])
                + lower.as_ref().map_or(0.0, |own| own[k] * self.decay[k])
        };
        let longest = self.members.iter().map(Vec::len).max().unwrap_or(0);
        let moved: Vec<f64> = (0..longest).map(moved).collect();
        let own = |own: &Vec<f64>| scale * self.step * dot(own, &moved[..own.len()]);
        Some(self.members.iter().map(own).collect())
    }

    /// The first of some `weights` to read from the second law, whose mass is `lift` times the first's.
    /// Rounding is relative to the size of a transform's input, so one law may do for all of them.
    fn seam_for(&self, weights: &[f64], lift: f64) -> usize {
        let end = self.size - BELOW;
        let sizes = |range: std::ops::Range<usize>| {
            let own = weights[range.clone()].iter().zip(&self.decay[range]);
            own.fold([0.0; 2], |sums, (own, decay)| {
                [sums[0] + own * own, sums[1] + (own * lift * decay).powi(2)]
            })
        };
        let (below, above) = (sizes(0..self.seam), sizes(self.seam..end));
        let most = (ALONE * (below[0] + above[1])).min(f64::MAX);
        let suffices = |law: usize| below[law] + above[law] <= most && lift < 1e100;
        [end, 0].into_iter().enumerate().find(|own| suffices(own.0)).map_or(self.seam, |own| own.1)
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

/// A `claim`'s tilted masses from the point −[`BELOW`] up to the `largest`, less a mass of 1 at 0.
fn tilted(claim: &Piecewise, largest: f64, step: f64, tilt: f64) -> Vec<f64> {
    let (last, pieces) = (furthest(claim), claim.pieces());
    let mut masses = vec![0.0; (last.min(largest) / step) as usize + BELOW + 6];
    let mut points = Points { first: -(BELOW as i64), masses: &mut masses };
    let (atoms, pieces) = (claim.atoms().iter(), pieces.iter());
    atoms
        .filter(|atom| atom.at <= largest)
        .for_each(|atom| points.spread(atom.at / step, atom.mass));
    pieces.filter(|own| own.ends[0] < largest).for_each(|own| points.spread_piece(own, step, 1.0));
    let left_out = if last > largest { claim.mass() - sum(masses.iter().copied()) } else { 0.0 };
    masses[BELOW] = 0.0;
    masses[BELOW] = -sum(masses.iter().copied()) - left_out;
    for (k, mass) in masses.iter_mut().enumerate() {
        *mass *= (tilt * (k as f64 - BELOW as f64)).exp();
    }
    masses
}

/// One member's rates from the same point, from those `masses` of its claim.
fn rates(count: Clusters, masses: Vec<f64>, circles: &[Circle]) -> Vec<f64> {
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
