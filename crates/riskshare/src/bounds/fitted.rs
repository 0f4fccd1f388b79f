//! Many totals under caps and floors. Between the levels at which a member meets a bound, a smooth
//! rule is still smooth, so polynomials serve all but the totals next to those.

use rayon::prelude::*;
use riskshare_allocation::{Batch, Facts, Levels, Shape};
use riskshare_inversion::Trend;

use super::Bounded;
use crate::compile::Compiled;
use crate::solve::Solver;

struct Fitted<'a> {
    rule: &'a Bounded,
    facts: Facts,
}

pub(super) fn batch(rule: &Bounded, count: usize) -> Option<Box<dyn Batch + '_>> {
    let free = rule.free.facts();
    // A batch states no error, and a closed form needs no fit.
    let is_exact =
        free.engine.tolerance().is_none() && free.deferred.is_none() && rule.free.lines().is_none();
    let levels = free.levels.filter(|levels| {
        levels.trend() == Trend::Rising && free.shape == Shape::Smooth && is_exact && count >= 2000
    })?;
    let grid = rule.grid(256).into_par_iter().filter_map(|at| Some((at, rule.at(at)?)));
    let seen: Vec<(f64, (f64, f64))> = grid.collect();
    // A level stands in for the nearest notional total. They agree where the sum rises, and the
    // notional total is nearer than any at which it has stopped doing so.
    let runs = || seen.chunk_by(|a, b| a.1.1 <= b.1.1 + 1e-13 * b.1.1.abs());
    let run = runs().find(|run| run[run.len() - 1].0 >= 0.0)?;
    let low = if run[0].0 == seen[0].0 { f64::NEG_INFINITY } else { run.get(1)?.1.0 };
    let high = if run[run.len() - 1].0 == seen[seen.len() - 1].0 {
        f64::INFINITY
    } else {
        run.iter().nth_back(1)?.1.0
    };
    let is_sure = |&(_, (notional, total)): &(f64, (f64, f64))| {
        let gap = (notional - total).abs();
        (low..=high).contains(&notional)
            && (notional >= total || gap < high - total)
            && (notional <= total || gap < total - low)
    };
    let sure = run.split(|point| !is_sure(point)).max_by_key(|part| part.len())?;
    let [first, last] = [sure.first()?, sure.last()?];
    let levels = Some(Levels::between(first.0, last.0).with_step(levels.step()));
    let facts =
        Facts { shape: Shape::Smooth, levels, reach: [first.1.1, last.1.1], ..rule.facts.clone() };
    Some(Box::new(Fitted { rule, facts }))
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
