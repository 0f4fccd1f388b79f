//! Tail means of dozens of lives with odd amounts, on a lattice.
//!
//! Such a total has too many atoms to keep, and cells cannot tell which of them lie above a
//! quantile. So each amount is split between its two nearest points, and the lives are convolved
//! one by one. What lies above a quantile is the whole less what lies below, so short lattices do.
//!
//! For a weight w on the total, life i has Σ x P(Xᵢ = x) E[w(x + the others)]. Averaging w over one
//! half of the lives gives the weight that the other half sees, so halving finds all in a few passes.

use std::collections::HashSet;

use riskshare_distributions::{Result, Values, limits};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::piecewise::Atom;
use riskshare_numerics::{Probability, Side, running_sums, sum};

use super::super::Parts;
use super::largest_gap;
use crate::{Average, Cache};

/// With fewer, cells keep the atoms that matter. More have a smooth total, and form a crowd.
const COUNTS: std::ops::Range<usize> = 32..128;
/// The amounts are odd if nearly all the sums of so many of them differ.
const TRIED: usize = 13;
/// A rarer tail would be lost in the difference. The lattices end at a tenth of it.
pub(super) const RAREST: f64 = 1e-6;
/// The points of each lattice. The last takes some hundredths of a second.
const SIZES: [usize; 3] = [1 << 15, 1 << 17, 1 << 19];
/// A lattice cannot rank an amount of fewer steps.
const BLURRED: f64 = 4.0;
/// The points that one pass keeps in the cache.
const BLOCK: usize = 2048;

pub(super) struct Lives {
    /// Each part's values from its origin, in money.
    laws: Vec<Vec<Atom>>,
    origin: f64,
    lattices: [Cache<Lattice>; SIZES.len()],
}

/// One part on a lattice.
struct Life {
    part: usize,
    /// Its points, each with its probability and the loss that it stands for.
    points: Vec<(usize, Atom)>,
    last: usize,
}

struct Lattice {
    /// The smallest first, which keeps their first sums short.
    lives: Vec<Life>,
    step: f64,
    /// Through each point, the probability and the mean number of steps.
    through: [Vec<f64>; 2],
}

impl Lives {
    /// `None` unless a lattice suits these independent `parts`.
    pub(super) fn new(parts: &Parts) -> Option<Self> {
        (COUNTS.contains(&parts.single.len()) && parts.poisson.is_empty()).then_some(())?;
        let mut laws: Vec<Vec<Atom>> = Vec::new();
        for part in &parts.single {
            let law = parts.loss(part).law()?;
            let Values::Listed(values @ ([_] | [_, _] | [_, _, _])) = law.values() else {
                return None;
            };
            let atom = |&x: &f64| Atom {
                at: (x - part.origin) * part.multiple,
                mass: law.ln_density(x).exp(),
            };
            laws.push(values.iter().map(atom).collect());
        }
        let claims: Vec<&Atom> = laws.iter().flatten().filter(|atom| atom.at > 0.0).collect();
        let tried = claims.iter().step_by((claims.len() / TRIED).max(1)).take(TRIED);
        let add = |sums: Vec<f64>, claim: &&Atom| {
            sums.iter().flat_map(|sum| [*sum, sum + claim.at]).collect()
        };
        let sums: HashSet<u64> =
            tried.fold(vec![0.0], add).iter().map(|sum| sum.to_bits() >> 12).collect();
        // With less than a claim a year, a few heavy atoms hold nearly all.
        let is_busy = claims.iter().map(|claim| claim.mass).sum::<f64>() >= 1.0;
        (is_busy && 10 * sums.len() >= 9 << TRIED).then(|| Self {
            laws,
            origin: parts.origin,
            lattices: Default::default(),
        })
    }

    /// The mean on one `side` of a `level`, with the parts' means if it `has_parts`. The lattices
    /// end at a `reach`. `None` if they cannot hold that level, or are too coarse for these amounts.
    pub(super) fn tail_mean(
        &self,
        (side, level): (Side, Probability),
        reach: f64,
        near: f64,
        has_parts: bool,
    ) -> Result<Option<(Average, Vec<f64>)>> {
        let blurred = |size: usize| {
            let claims = self.laws.iter().flatten().filter(|atom| atom.at > 0.0);
            claims.filter(move |atom| atom.at < BLURRED * reach / size as f64)
        };
        // One vast amount would put the usual ones within a step.
        if blurred(SIZES[0]).map(|atom| atom.mass).sum::<f64>() > 0.1 {
            return Ok(None);
        }
        let mean = |law: &Vec<Atom>| sum(law.iter().map(|atom| atom.at * atom.mass));
        let mut whole: Vec<f64> = self.laws.iter().map(mean).collect();
        whole.insert(0, sum(whole.iter().copied()));
        let in_tail = |(below, whole): (f64, &f64)| match side {
            Side::Lower => below / level.value(),
            Side::Upper => (whole - below) / level.complement().value(),
        };
        let scale = |mean: f64| mean.min((self.origin + mean).abs());
        let (mut means, mut gap, mut error) = (Vec::new(), 0.0, f64::INFINITY);
        for (k, (lattice, size)) in self.lattices.iter().zip(SIZES).enumerate() {
            let lattice = lattice.get(|| Lattice::new(&self.laws, reach / size as f64, size))?;
            let Some(below) = lattice.below(level.value(), has_parts) else { return Ok(None) };
            let coarse =
                std::mem::replace(&mut means, below.into_iter().zip(&whole).map(in_tail).collect());
            // Atoms fall between points by chance, so two lattices may agree by chance too.
            let earlier = std::mem::replace(&mut gap, largest_gap(&means, &coarse));
            let unranked = sum(blurred(size).map(|atom| atom.at * atom.mass)) + 1e-14 * whole[0];
            error = (2.0 * gap).max(0.25 * earlier)
                + unranked / [level, level.complement()][side].value();
            let is_close = near.is_nan() && error <= 1e-7 * scale(means[0]);
            if k > 0 && !has_parts && (is_close || (means[0] - near).abs() > 100.0 * error) {
                return Ok(Some((Average { error, ..Average::exactly(means[0]) }, Vec::new())));
            }
        }
        let (mean, parts) = (means[0], means.split_off(1));
        error += if has_parts { (sum(parts.iter().copied()) - mean).abs() } else { 0.0 };
        Ok((error <= 1e-4 * scale(mean))
            .then_some((Average { error, ..Average::exactly(mean) }, parts)))
    }
}

impl Lattice {
    fn new(laws: &[Vec<Atom>], step: f64, size: usize) -> Result<Self> {
        limits::ensure_memory(6 * size)?;
        let split = |atom: &Atom| {
            let (k, upper) = ((atom.at / step) as usize, (atom.at / step).fract());
            [(k, 1.0 - upper), (k + 1, upper)]
                .map(|(k, part)| (k, Atom { mass: part * atom.mass, ..*atom }))
        };
        let life = |(part, law): (usize, &Vec<Atom>)| {
            let points: Vec<_> =
                law.iter().flat_map(split).filter(|own| own.1.mass > 0.0 && own.0 < size).collect();
            Life { part, last: points.iter().map(|point| point.0).max().unwrap_or(0), points }
        };
        let mut lives: Vec<Life> = laws.iter().enumerate().map(life).collect();
        lives.sort_by_key(|life| life.last);
        let mut masses = Vec::with_capacity(size);
        masses.push(1.0);
        for life in &lives {
            masses.resize(size.min(masses.len() + life.last), 0.0);
            // From the top down, so that no mass is needed after it was replaced.
            for start in (0..masses.len()).step_by(BLOCK).rev() {
                let (mut block, end) = ([0.0; BLOCK], masses.len().min(start + BLOCK));
                for &(k, atom) in life.points.iter().filter(|point| point.0 < end) {
                    let from = start.max(k);
                    add_multiple(&mut block[from - start..], atom.mass, &masses[from - k..end - k]);
                }
                masses[start..end].copy_from_slice(&block[..end - start]);
            }
        }
        let steps = masses.iter().zip(0..).map(|(mass, k)| mass * f64::from(k)).collect();
        Ok(Self { lives, step, through: [masses, steps].map(|terms| running_sums(&terms).0) })
    }

    /// E[S; its rank is below `level`], and then if it `has_parts` the same of each part.
    fn below(&self, level: f64, has_parts: bool) -> Option<Vec<f64>> {
        let k = self.through[0].partition_point(|&through| through < level);
        let [mass, steps] =
            self.through.each_ref().map(|own| k.checked_sub(1).map_or(0.0, |k| own[k]));
        let taken = (level - mass) / (self.through[0].get(k)? - mass);
        let mut means = vec![self.step * (steps + (level - mass) * k as f64)];
        if has_parts {
            let mut parts =
                moments(&self.lives, std::iter::repeat_n(1.0, k).chain([taken]).collect());
            parts.sort_by_key(|own| own.0);
            means.extend(parts.into_iter().map(|own| own.1));
        }
        Some(means)
    }
}

/// Each one's part with E[X w(S)], where `weights` has w at the first points of their total S.
fn moments(lives: &[Life], weights: Vec<f64>) -> Vec<(usize, f64)> {
    if let [life] = lives {
        let term =
            |(k, atom): &(usize, Atom)| atom.mass * atom.at * weights.get(*k).unwrap_or(&0.0);
        return vec![(life.part, life.points.iter().map(term).sum())];
    }
    let half = |own: &[Life], others: &[Life], mut weights: Vec<f64>| {
        let mut reach: usize = lives.iter().map(|life| life.last).sum();
        for life in others.iter().rev() {
            reach -= life.last;
            let count = weights.len().min(reach + 1);
            for start in (0..count).step_by(BLOCK) {
                let (mut block, length) = ([0.0; BLOCK], BLOCK.min(count - start));
                for &(k, atom) in &life.points {
                    add_multiple(
                        &mut block[..length],
                        atom.mass,
                        weights.get(start + k..).unwrap_or(&[]),
                    );
                }
                weights[start..][..length].copy_from_slice(&block[..length]);
            }
            weights.truncate(count);
        }
        moments(own, weights)
    };
    let ((lower, upper), copy) = (lives.split_at(lives.len() / 2), weights.clone());
    let (lower, upper) = rayon::join(|| half(lower, upper, copy), || half(upper, lower, weights));
    [lower, upper].concat()
}
