//! Many totals under caps and floors. Between the levels at which a member meets a bound, a smooth
//! rule is still smooth, so polynomials serve all but the totals next to those.

use rayon::prelude::*;
use riskshare_allocation::{Batch, Facts, Family, Shape};

use super::Bounded;
use crate::compile::Compiled;
use crate::solve::Solver;

struct Fitted<'a> {
    rule: &'a Bounded,
    facts: Facts,
}

pub(super) fn batch(rule: &Bounded, count: usize) -> Option<Box<dyn Batch + '_>> {
    let (free, facts) = (rule.free.facts(), Facts { shape: Shape::Smooth, ..rule.facts.clone() });
    // A batch states no error, and a closed form needs no fit.
    let is_exact =
        free.engine.tolerance().is_none() && free.deferred.is_none() && rule.free.lines().is_none();
    let levels =
        free.levels.filter(|_| free.shape == Shape::Smooth && is_exact && count >= 2000)?;
    // A level is found in place of the nearest notional total, which is the same if the sum rises.
    let ([low, high], step) = (levels.ends(), levels.step());
    let grid = (-256..=256)
        .map(|k| step * (f64::from(k) / 50.0).sinh())
        .filter(|&at| low < at && at < high);
    let sums: Vec<f64> = grid.filter_map(|at| rule.aggregate(at, f64::NAN).ok()).collect();
    sums.is_sorted_by(|a, b| *a <= b + 1e-13 * b.abs())
        .then(|| -> Box<dyn Batch> { Box::new(Fitted { rule, facts }) })
}

impl Batch for Fitted<'_> {
    fn run(&self, totals: &[f64], shares: &mut [f64]) -> Vec<usize> {
        let solver = Solver { family: self.rule, facts: &self.facts, ..self.rule.free.solver() };
        let members = self.facts.members;
        let misses = |fit: &Option<Compiled>, total: f64, shares: &mut [f64]| {
            fit.as_ref()
                .and_then(|fit| fit.share(total, shares, false))
                .map(|_| self.rule.bounds.clamp(shares))
                .is_none()
        };
        let fit = Compiled::new(solver, totals, members);
        let rows = totals
            .par_iter()
            .zip(shares.par_chunks_exact_mut(members))
            .enumerate()
            .with_min_len(2048);
        let mut rest: Vec<usize> = rows
            .filter_map(|(k, (&total, shares))| misses(&fit, total, shares).then_some(k))
            .collect();
        // The first fit saw only a sample of the totals, and stopped short of the kinks.
        let fit =
            Compiled::new(solver, &rest.iter().map(|&k| totals[k]).collect::<Vec<_>>(), members);
        rest.retain(|&k| misses(&fit, totals[k], &mut shares[k * members..][..members]));
        rest
    }

    fn block(&self, count: usize) -> usize {
        count
    }
}
