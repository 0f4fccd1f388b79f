//! The total on one lattice, and each part's mean under a weight on it.
//!
//! With M(u) = E[w(S + u)], an event has E[X w(S)] = rate × loss × M(loss), and a life a series in M.
//! In a tail M is a running sum. Otherwise one transform gives it at every shift.

use std::ops::Range;
use std::sync::OnceLock;

use riskshare_distributions::{Result, limits};
use riskshare_numerics::piecewise::Atom;
use riskshare_numerics::shifted::Shifter;
use riskshare_numerics::sort::first_not;
use riskshare_numerics::{Probability, Side, largest, once, running_sums, sum};

use super::super::removal::Removal;
use super::amounts::Amounts;
use super::bins::Bins;
use super::events;
use super::lives::Lives;
use crate::{Average, Change};

/// A bin has about this part of its tail, over the number of points. One weight for it is then as
/// good as the lattice.
const BIN: f64 = 100.0;
/// The points of one kept partial sum.
const RUN: usize = 512;

/// The two points nearest to an `atom`, with masses that keep its mean.
pub(in super::super) fn split(atom: Atom, step: f64) -> [(usize, f64); 2] {
    // An amount on the lattice must not leave a trace on the next point.
    let place = Some((atom.at / step).round())
        .filter(|whole| (whole * step - atom.at).abs() < 1e-13 * atom.at);
    let place = place.unwrap_or(atom.at / step).min(1e15);
    [
        (place as usize, (1.0 - place.fract()) * atom.mass),
        (place as usize + 1, place.fract() * atom.mass),
    ]
}

pub(super) struct Lattice {
    pub(super) step: f64,
    origin: f64,
    /// Whether the amounts lie on it, so that none was split.
    pub(super) is_exact: bool,
    lives: Lives,
    pub(super) masses: Vec<f64>,
    /// The probability up to each point, and after it.
    pub(super) through: Vec<f64>,
    pub(super) after: Vec<f64>,
    /// The first moment of each run of points, and of all that lies beyond the lattice.
    runs: Vec<f64>,
    /// Whether it ends early, and so serves only tail means.
    is_short: bool,
    /// If not, the upper tail that it does not follow.
    least: f64,
    bins: OnceLock<Bins>,
    shifter: Shifter,
}

/// A change of measure on a lattice.
pub(super) enum Reading {
    Tail(Side, Probability),
    /// The masses of its bins, or of these in their place.
    Binned(Option<Bins>, Vec<f64>),
}

impl Lattice {
    pub(super) fn new(
        amounts: &Amounts,
        origin: f64,
        (step, is_exact): (f64, bool),
        count: usize,
        depth: Option<f64>,
    ) -> Result<Self> {
        limits::ensure_memory(16 * count)?;
        // No weight on it is above e to the depth.
        let lives = Lives::new(&amounts.lives, step, 1e-12 * (-depth.unwrap_or(15.0)).exp());
        let masses = match depth.filter(|_| !amounts.are_lives()) {
            Some(depth) => events::masses(amounts, step, count, depth),
            None => lives.masses(count),
        };
        let ((through, after), (runs, bins, shifter)) = (running_sums(&masses), Default::default());
        let least = depth
            .filter(|_| step * (count as f64) < amounts.top)
            .map_or(0.0, |depth| (-depth).exp());
        let mut lattice = Self {
            step,
            origin,
            is_exact,
            lives,
            masses,
            through,
            after,
            runs,
            is_short: depth.is_none(),
            least,
            bins,
            shifter,
        };
        let count = lattice.masses.len();
        lattice.runs =
            (0..count).step_by(RUN).map(|k| lattice.sums(k..count.min(k + RUN))[1]).collect();
        if depth.is_none() {
            let beyond = (1.0 - lattice.through[count - 1]).max(0.0);
            lattice.after.iter_mut().for_each(|after| *after += beyond);
            lattice.runs.push(amounts.mean / step - sum(lattice.runs.iter().copied()));
        }
        Ok(lattice)
    }

    pub(super) fn total(&self, point: f64) -> f64 {
        self.origin + self.step * point
    }

    /// How many points are at most a `total`.
    fn count_to(&self, total: f64) -> usize {
        let count = (((total - self.origin) / self.step + 1.0) as usize).min(self.masses.len());
        // Rounding may have moved that by a point.
        let near = count.saturating_sub(1)..(count + 1).min(self.masses.len());
        first_not(near, |k| self.total(k as f64) <= total)
    }

    /// The mass of some `points`, and their first moment.
    pub(super) fn sums(&self, points: Range<usize>) -> [f64; 2] {
        points.fold([0.0; 2], |[mass, moment], k| {
            [mass + self.masses[k], moment + self.masses[k] * k as f64]
        })
    }

    pub(super) fn cdf(&self, total: f64) -> Probability {
        let last = self.count_to(total).checked_sub(1);
        last.map_or(Probability::ZERO, |k| Probability::from_pair(self.through[k], self.after[k]))
    }

    /// The probability on one `side` of a point.
    fn beside(&self, point: usize, side: Side) -> f64 {
        [point.checked_sub(1).map_or(0.0, |k| self.through[k]), self.after[point]][side]
    }

    /// The point of the quantile at a `level`, and the parts of its mass on each side of that level.
    /// `None` if it lies beyond the lattice.
    fn place(&self, level: Probability) -> Option<(usize, [f64; 2])> {
        let (side, tail) = (Side::upper_if(level.is_above_half()), level.nearer_tail().value());
        let is_short = |k: usize| [self.through[k] < tail, self.after[k] > tail][side];
        let point = first_not(0..self.masses.len(), is_short);
        let mass = self.masses.get(point)?;
        let part = if *mass > 0.0 {
            ((tail - self.beside(point, side)) / mass).clamp(0.0, 1.0)
        } else {
            0.0
        };
        Some((point, Side::BOTH.map(|own| if own == side { part } else { 1.0 - part })))
    }

    pub(super) fn quantile(&self, level: Probability) -> Option<f64> {
        self.place(level).map(|place| self.total(place.0 as f64))
    }

    fn bins(&self) -> &Bins {
        let part = if self.is_exact { 0.0 } else { BIN / self.masses.len() as f64 };
        once(&self.bins, || Bins::new(self, part, self.least))
    }

    /// The total's mean under a `change`, unless that is a tail beyond the lattice.
    pub(super) fn read(&self, change: Change) -> Result<Option<(Average, Reading)>> {
        if let Some((side, level)) = change.tail() {
            let Some((point, parts)) = self.place(level) else { return Ok(None) };
            let (run, count) = (point / RUN, self.masses.len());
            let (runs, points) = match side {
                Side::Lower => (&self.runs[..run], run * RUN..point),
                Side::Upper => (&self.runs[run + 1..], point + 1..count.min((run + 1) * RUN)),
            };
            let moment = sum(runs.iter().copied())
                + self.sums(points)[1]
                + parts[side] * self.sums(point..point + 1)[1];
            let mean = self.total(moment / [level, level.complement()][side].value());
            return Ok(Some((Average::exactly(mean), Reading::Tail(side, level))));
        }
        let cuts: Vec<usize> = match change {
            Change::Distortion(distortion) => {
                let edge = distortion.edge().and_then(|edge| self.place(edge));
                edge.into_iter().flat_map(|(point, _)| [point, point + 1]).collect()
            }
            Change::Weight(family, _) => {
                family.cuts().iter().map(|&cut| self.count_to(cut)).collect()
            }
        };
        let cut = (!cuts.is_empty()).then(|| self.bins().cut(self, &cuts));
        let (masses, average) = cut.as_ref().unwrap_or(self.bins()).reweigh(change)?;
        Ok(Some((average, Reading::Binned(cut, masses))))
    }

    /// The weight that a `reading` gives to the `tails` of these probabilities.
    pub(super) fn fringes(&self, reading: &Reading, tails: [f64; 2]) -> [f64; 2] {
        let Reading::Binned(cut, masses) = reading else { return [0.0; 2] };
        let (steps, count) = (&cut.as_ref().unwrap_or(self.bins()).steps, masses.len());
        let below = first_not(0..count, |k| steps.split(k)[0] < tails[0]).max(1);
        let kept = first_not(0..count - 1, |k| steps.split(k)[1] > tails[1]);
        [&masses[..below], &masses[kept..]].map(|own| own.iter().sum())
    }

    /// The `reading` times the distance from a `mean`, which gives covariances.
    pub(super) fn deviations(&self, reading: Reading, mean: f64) -> Reading {
        let Reading::Binned(cut, mut masses) = reading else { return reading };
        let totals = cut.as_ref().unwrap_or(self.bins()).steps.totals();
        masses.iter_mut().zip(totals).for_each(|(mass, total)| *mass *= total - mean);
        Reading::Binned(cut, masses)
    }

    /// Each of `count` parts' mean under a `reading`, and the error of their sum. A life's may be off
    /// by what is `allowed`.
    pub(super) fn parts(
        &self,
        amounts: &Amounts,
        reading: &Reading,
        count: usize,
        allowed: f64,
    ) -> (Vec<f64>, f64) {
        let mut means = vec![0.0; count];
        let mut by = |shifted: &dyn Fn(i64) -> [f64; 2],
                      bound: f64,
                      weights: &dyn Fn() -> (Vec<f64>, f64)| {
            let series = |removal: &Removal| {
                Some(removal.moment(shifted, bound)).filter(|own| self.step * own[1] <= allowed)
            };
            let mut error = self.lives.moments(series, weights, &mut means);
            for &(part, event) in &amounts.events {
                for (k, rate) in split(event, self.step) {
                    let ([value, doubt], factor) = (shifted(k as i64), rate * k as f64);
                    means[part] += factor * value;
                    error += factor * doubt;
                }
            }
            error
        };
        let error = match *reading {
            Reading::Tail(side, level) => {
                let (point, parts) = self.place(level).unwrap_or_default();
                let height = [level, level.complement()][side].value().recip();
                // What a short lattice leaves out is known only as what the rest leaves of 1.
                let is_short = self.is_short && side == Side::Upper;
                let noise = if is_short { 1e-16 * amounts.lives.len() as f64 } else { 0.0 };
                let left_out = self.after[self.after.len() - 1] + self.least;
                let shifted = |shift: i64| {
                    let [value, doubt] = match usize::try_from(point as i64 - shift) {
                        Err(_) => [[0.0, 1.0][side], 0.0],
                        Ok(k) if k >= self.masses.len() => [[1.0, 0.0][side], left_out],
                        Ok(k) => [self.beside(k, side) + parts[side] * self.masses[k], noise],
                    };
                    [height * value, height * doubt]
                };
                let weights = || {
                    let [below, above] =
                        Side::BOTH.map(|own| if own == side { height } else { 0.0 });
                    let mut heights = vec![below; point];
                    heights.push(height * parts[side]);
                    heights.resize(if is_short { point + 1 } else { self.masses.len() }, above);
                    (heights, if is_short { above } else { 0.0 })
                };
                by(&shifted, height, &weights)
            }
            Reading::Binned(ref cut, ref masses) => {
                let heights = cut.as_ref().unwrap_or(self.bins()).heights(masses);
                let shifted = self.shifter.shifted(&self.masses, &heights);
                let bound = largest(&heights);
                by(&|shift| shifted.at(shift), bound, &|| (heights.clone(), 0.0))
            }
        };
        means.iter_mut().for_each(|mean| *mean *= self.step);
        (means, self.step * error)
    }
}
