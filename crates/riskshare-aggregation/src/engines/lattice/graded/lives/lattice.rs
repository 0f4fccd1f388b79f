//! The total of some lives on one lattice, convolved one by one so that its tails keep their digits.
//!
//! For a weight w on the total, life i has Σ x P(Xᵢ = x) E[w(x + the others)]. Most get that from
//! one correlation. For the rest, averaging w over one half of the lives gives the weight that the
//! other half sees, so halving finds all in a few passes.

use rayon::prelude::*;
use riskshare_distributions::{Result, limits};
use riskshare_numerics::circular::{Circle, Circular};
use riskshare_numerics::convolution::{BLOCK, convolve_in_place};
use riskshare_numerics::kernels::{add_multiple, dot};
use riskshare_numerics::piecewise::Atom;
use riskshare_numerics::{Probability, Side, running_sums, sum};

use crate::engines::lattice::removal::Removal;
use crate::{Cache, Steps};

/// A bin of points has about this part of its tail, over the number of points. One weight for it is
/// then as good as the lattice.
const BIN: f64 = 100.0;
/// The weight of a smaller part of a tail would be lost in the rounding of a distortion.
const SLIGHT: f64 = 1e-7;
/// Where a life's series stops. The transform's noise is larger.
const CUT: f64 = 1e-22;

/// One part on a lattice.
struct Life {
    part: usize,
    /// In money.
    mean: f64,
    /// Its points, each with its probability.
    points: Vec<(usize, f64)>,
    last: usize,
}

pub(super) struct Lattice {
    /// The smallest first, which keeps their first sums short.
    lives: Vec<Life>,
    pub(super) step: f64,
    masses: Vec<f64>,
    /// Runs of points, each at its mean and in money, and the point after each. A last bin with no
    /// such point is all that lies beyond the lattice.
    pub(super) bins: Steps,
    ends: Vec<usize>,
    /// The law's transform, and each life's series.
    removals: Cache<(Circular, Vec<Option<Removal>>)>,
}

impl Lattice {
    /// With `size` points, in bins that suit a lattice of `fineness` points. What lies beyond it is
    /// left out if that is below a `least` probability, and is else one bin.
    pub(super) fn new(
        laws: &[Vec<Atom>],
        step: f64,
        size: usize,
        fineness: usize,
        least: Option<f64>,
    ) -> Result<Self> {
        limits::ensure_memory(16 * size)?;
        let split = |atom: &Atom| {
            let (k, upper) = ((atom.at / step) as usize, (atom.at / step).fract());
            [(k, (1.0 - upper) * atom.mass), (k + 1, upper * atom.mass)]
        };
        let life = |(part, law): (usize, &Vec<Atom>)| {
            let points: Vec<_> =
                law.iter().flat_map(split).filter(|own| own.1 > 0.0 && own.0 < size).collect();
            let last = points.iter().map(|point| point.0).max().unwrap_or(0);
            Life { part, mean: sum(law.iter().map(|atom| atom.at * atom.mass)), last, points }
        };
        let mut lives: Vec<Life> = laws.iter().enumerate().map(life).collect();
        lives.sort_by_key(|life| life.last);
        let mut masses = Vec::with_capacity(size);
        masses.push(1.0);
        lives.iter().for_each(|life| convolve_in_place(&mut masses, &life.points, size));
        let beyond = if least.is_some() { 0.0 } else { 1.0 - sum(masses.iter().copied()) };
        let (mut bins, ends) = binned(&masses, BIN / fineness as f64, beyond, least.unwrap_or(0.0));
        if beyond > 0.0 {
            let whole = sum(lives.iter().map(|life| life.mean)) / step;
            let rest = whole - sum(bins.iter().map(|bin| bin.at * bin.mass));
            bins.push(Atom { at: (rest / beyond).max(size as f64), mass: beyond });
        }
        let (totals, sums) = bins.iter().map(|bin| (step * bin.at, bin.mass)).unzip();
        let bins = Steps::new(totals, Some(sums));
        Ok(Self { lives, step, masses, bins, ends, removals: Cache::default() })
    }

    /// Whether the quantile at a `level` is on one of its points.
    pub(super) fn holds(&self, level: Probability) -> bool {
        self.bins.step_at(level) < self.ends.len()
    }

    /// The first point of bin `k`.
    fn start(&self, k: usize) -> usize {
        k.checked_sub(1).map_or(0, |k| self.ends[k])
    }

    /// The point of the quantile at a `level` that it holds, and the part of its mass below that level.
    fn place(&self, level: Probability) -> (usize, f64) {
        let k = self.bins.step_at(level);
        let mut point = self.start(k);
        let mut left = level.minus(self.bins.first(k));
        while left > self.masses[point] && point + 1 < self.ends[k] {
            (point, left) = (point + 1, left - self.masses[point]);
        }
        (point, if left > 0.0 { (left / self.masses[point]).min(1.0) } else { 0.0 })
    }

    /// That quantile.
    pub(super) fn quantile(&self, level: Probability) -> f64 {
        self.step * self.place(level).0 as f64
    }

    /// A weight per mass that all totals have, and what each point has beside that. A `tail`
    /// is cut within its bin, since the lives that are lost differ from one point to the next.
    fn heights(&self, weights: &[f64], tail: Option<(Side, Probability)>) -> (f64, Vec<f64>) {
        let Some((side, level)) = tail else {
            let mut heights = Vec::with_capacity(self.masses.len());
            for (k, (weight, &end)) in weights.iter().zip(&self.ends).enumerate() {
                heights.resize(end, weight / self.bins.mass(k));
            }
            return (0.0, heights);
        };
        let (point, taken) = self.place(level);
        let height = [level, level.complement()][side].value().recip();
        // An upper tail that goes on beyond the lattice is the whole less what lies below it.
        let is_short = self.bins.totals().len() > self.ends.len();
        let (common, [below, above]) = match side {
            Side::Lower => (0.0, [height, 0.0]),
            Side::Upper if is_short => (height, [-height, 0.0]),
            Side::Upper => (0.0, [0.0, height]),
        };
        let mut heights = vec![above; self.masses.len()];
        heights[..point].fill(below);
        heights[point] += taken * (below - above);
        (common, heights)
    }

    /// The total's mean on one `side` of the quantile at a `level` that it holds.
    pub(super) fn tail_mean(&self, side: Side, level: Probability) -> f64 {
        let (k, (point, taken)) = (self.bins.step_at(level), self.place(level));
        let (bins, points, part) = match side {
            Side::Lower => (0..k, self.start(k)..point, taken),
            Side::Upper => (k + 1..self.bins.totals().len(), point + 1..self.ends[k], 1.0 - taken),
        };
        let moment = |point: usize| self.step * point as f64 * self.masses[point];
        let whole =
            sum(bins.map(|k| self.bins.totals()[k] * self.bins.mass(k)).chain(points.map(moment)));
        (whole + part * moment(point)) / [level, level.complement()][side].value()
    }

    /// Each part's mean, where the bins have these `weights`, which may be those of a `tail`. A
    /// series may be off by what is `allowed`.
    pub(super) fn parts(
        &self,
        weights: &[f64],
        tail: Option<(Side, Probability)>,
        allowed: f64,
    ) -> Result<Vec<f64>> {
        let (count, size) = (self.masses.len(), 2 * self.masses.len().next_power_of_two());
        let (law, removals) = self.removals.get(|| {
            let removal = |life: &Life| {
                let atom = |&(k, mass): &(usize, f64)| Atom { at: k as f64, mass };
                Removal::new(&life.points.iter().map(atom).collect::<Vec<_>>(), CUT)
            };
            let law = || Circle::new(size).of_masses(&self.masses);
            Ok(rayon::join(law, || self.lives.par_iter().map(removal).collect()))
        })?;
        let (common, mut per_mass) = self.heights(weights, tail);
        let reach = per_mass.iter().rposition(|&weight| weight != 0.0).map_or(0, |k| k + 1);
        per_mass.truncate(reach);
        let bound = per_mass.iter().fold(0f64, |most, weight| most.max(weight.abs()));
        let norms = (dot(&per_mass, &per_mass) * dot(&self.masses, &self.masses)).sqrt();
        let noise = 4.0 * f64::EPSILON * norms;
        let moved = law.moved([&per_mass[..], &vec![0.0; size - per_mass.len()]].concat());
        // A shift down would need the law beyond the lattice.
        let at =
            |shift: i64| Some(*moved[..count].get(usize::try_from(shift).ok()?).unwrap_or(&0.0));
        let (mut means, mut easy, mut hard) = (vec![0.0; self.lives.len()], Vec::new(), Vec::new());
        for (life, removal) in self.lives.iter().zip(removals) {
            let found = removal.as_ref().map(|removal| removal.moment(at, noise, bound));
            match found.filter(|found| self.step * found[1] <= allowed) {
                Some([mean, _]) => {
                    means[life.part] = self.step * mean;
                    easy.push(life);
                }
                None => hard.push(life),
            }
        }
        if !hard.is_empty() {
            let convolved = moments(&hard, averaged(per_mass, &easy, &hard));
            convolved.into_iter().for_each(|(part, mean)| means[part] = self.step * mean);
        }
        self.lives.iter().for_each(|life| means[life.part] += common * life.mean);
        Ok(means)
    }
}

/// The points in bins of about a `part` of their tail, which is more far out, with the ends of those.
/// A heavy point has a bin to itself. The probability `beyond` follows the last, and one bin has all
/// the points in a tail of the probability `least`.
fn binned(masses: &[f64], part: f64, beyond: f64, least: f64) -> (Vec<Atom>, Vec<usize>) {
    let ((through, after), mut bins, mut ends) = (running_sums(masses), Vec::new(), Vec::new());
    let ([mut mass, mut moment], [mut tail, mut full]) = ([0.0; 2], [0.0; 2]);
    for (k, own) in masses.iter().enumerate() {
        [mass, moment] = [mass + own, moment + own * k as f64];
        let is_full = |next: &f64| {
            after[k] > least.max(SLIGHT * beyond) && mass > SLIGHT * tail && mass + next > full
        };
        if mass > 0.0 && masses.get(k + 1).is_none_or(is_full) {
            bins.push(Atom { at: moment / mass, mass });
            ends.push(k + 1);
            ([mass, moment], tail) = ([0.0; 2], through[k].min(after[k] + beyond));
            full = part * tail / tail.sqrt().sqrt().sqrt().max(0.25);
        }
    }
    (bins, ends)
}

/// The `weights` on the total of all, as the total of the `own` lives sees them beside the `others`.
fn averaged(mut weights: Vec<f64>, others: &[&Life], own: &[&Life]) -> Vec<f64> {
    let mut reach: usize = own.iter().chain(others).map(|life| life.last).sum();
    for life in others.iter().rev() {
        reach -= life.last;
        let count = weights.len().min(reach + 1);
        for start in (0..count).step_by(BLOCK) {
            let (mut block, length) = ([0.0; BLOCK], BLOCK.min(count - start));
            for &(k, mass) in &life.points {
                add_multiple(&mut block[..length], mass, weights.get(start + k..).unwrap_or(&[]));
            }
            weights[start..][..length].copy_from_slice(&block[..length]);
        }
        weights.truncate(count);
    }
    weights
}

/// Each one's part with E[X w(S)] in steps, where `weights` has w at the first points of their total S.
fn moments(lives: &[&Life], weights: Vec<f64>) -> Vec<(usize, f64)> {
    if let [life] = lives {
        let term = |&(k, mass): &(usize, f64)| mass * k as f64 * weights.get(k).unwrap_or(&0.0);
        return vec![(life.part, life.points.iter().map(term).sum())];
    }
    let half = |own, others, weights| moments(own, averaged(weights, others, own));
    let ((lower, upper), copy) = (lives.split_at(lives.len() / 2), weights.clone());
    let (lower, upper) = rayon::join(|| half(lower, upper, copy), || half(upper, lower, weights));
    [lower, upper].concat()
}
