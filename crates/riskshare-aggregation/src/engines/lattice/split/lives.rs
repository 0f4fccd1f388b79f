//! Lives on a lattice, convolved one by one so that the tails of their total keep their digits.
//!
//! For a weight w on the total, life i has Σ x P(Xᵢ = x) E[w(x + the others)]. Most get that from a
//! series. For the rest, averaging w over one half of the lives gives the weight that the other half
//! sees, so halving finds all in a few passes.

use std::sync::OnceLock;

use rayon::prelude::*;
use riskshare_numerics::convolution::{BLOCK, convolve_in_place};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::once;
use riskshare_numerics::piecewise::Atom;

use super::super::removal::Removal;
use super::lattice::split;

struct Life {
    part: usize,
    /// Its points, each with its probability.
    points: Vec<(usize, f64)>,
    last: usize,
}

pub(super) struct Lives {
    /// The smallest first, which keeps their first sums short.
    lives: Vec<Life>,
    /// The series of each, down to this fraction.
    removals: OnceLock<Vec<Option<Removal>>>,
    cut: f64,
}

impl Lives {
    pub(super) fn new(laws: &[Vec<Atom>], step: f64, cut: f64) -> Self {
        let life = |(part, law): (usize, &Vec<Atom>)| {
            let points: Vec<_> =
                law.iter().flat_map(|&atom| split(atom, step)).filter(|own| own.1 > 0.0).collect();
            Life { part, last: points.iter().map(|point| point.0).max().unwrap_or(0), points }
        };
        let mut lives: Vec<Life> = laws.iter().enumerate().map(life).collect();
        lives.sort_by_key(|life| life.last);
        Self { lives, removals: OnceLock::new(), cut }
    }

    /// The masses of their total at no more than `count` points.
    pub(super) fn masses(&self, count: usize) -> Vec<f64> {
        let mut masses = Vec::with_capacity(count);
        masses.push(1.0);
        self.lives.iter().for_each(|life| convolve_in_place(&mut masses, &life.points, count));
        masses
    }

    /// Writes each one's E[X w(S)] in steps, by its `series` unless that is `None`, and returns the largest
    /// error. `weights` gives w at the first points, and beyond them.
    pub(super) fn moments(
        &self,
        series: impl Fn(&Removal) -> Option<[f64; 2]>,
        weights: impl FnOnce() -> (Vec<f64>, f64),
        out: &mut [f64],
    ) -> f64 {
        let removal = |life: &Life| {
            let atom = |&(k, mass): &(usize, f64)| Atom { at: k as f64, mass };
            Removal::new(&life.points.iter().map(atom).collect::<Vec<_>>(), self.cut)
        };
        let removals = once(&self.removals, || self.lives.par_iter().map(removal).collect());
        let (mut easy, mut hard, mut error) = (Vec::new(), Vec::new(), 0f64);
        for (life, removal) in self.lives.iter().zip(removals) {
            let moment = removal.as_ref().and_then(&series);
            let [own, doubt] = moment.unwrap_or_default();
            (out[life.part], error) = (own, error.max(doubt));
            if moment.is_some() { &mut easy } else { &mut hard }.push(life);
        }
        if hard.is_empty() {
            return error;
        }
        let (mut weights, beyond) = weights();
        weights.iter_mut().for_each(|weight| *weight -= beyond);
        for (life, moment) in hard.iter().zip(moments(&hard, averaged(weights, &easy, &hard))) {
            let mean: f64 = life.points.iter().map(|&(k, mass)| k as f64 * mass).sum();
            out[life.part] = moment + beyond * mean;
        }
        error
    }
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

/// Each one's E[X w(S)] in steps, where `weights` has w at the first points of their total S.
fn moments(lives: &[&Life], weights: Vec<f64>) -> Vec<f64> {
    if let [life] = lives {
        let term = |&(k, mass): &(usize, f64)| mass * k as f64 * weights.get(k).unwrap_or(&0.0);
        return vec![life.points.iter().map(term).sum()];
    }
    let half = |own, others, weights| moments(own, averaged(weights, others, own));
    let ((lower, upper), copy) = (lives.split_at(lives.len() / 2), weights.clone());
    let (lower, upper) = rayon::join(|| half(lower, upper, copy), || half(upper, lower, weights));
    [lower, upper].concat()
}
