//! Many totals under caps and floors. Between the levels at which a member meets a bound, a smooth
//! rule is still smooth, so polynomials serve there.

use rayon::prelude::*;
use riskshare_allocation::{Batch, Facts, Levels, Shape};
use riskshare_inversion::{Inverse, Trend};

use super::Bounded;
use crate::compile::Compiled;
use crate::solve::Solver;

/// With more kinks than this, finding each costs more than halving towards those that matter.
const MOST_KINKS: usize = 64;

struct Fitted<'a> {
    rule: &'a Bounded,
    facts: Facts,
    kinks: Vec<f64>,
}

/// Parameters at which a member meets a bound, between those of an ascending `grid`.
fn kinks(rule: &Bounded, grid: &[f64]) -> Vec<f64> {
    let free = |at: f64| {
        let mut capitals = vec![0.0; rule.facts.members];
        rule.free.solver().family.estimate(at, &mut capitals).ok().map(|_| capitals)
    };
    let seen: Vec<(f64, Vec<f64>)> =
        grid.par_iter().filter_map(|&at| Some((at, free(at)?))).collect();
    let mut meetings = Vec::new();
    for pair in seen.windows(2) {
        for (i, own) in rule.bounds.0.iter().enumerate() {
            let [from, to] = [pair[0].1[i], pair[1].1[i]];
            let passed = own.iter().filter(|&bound| (bound - from) * (to - bound) > 0.0);
            meetings.extend(
                passed.map(|&bound| ([pair[0].0, pair[1].0], i, bound, (to - from).signum())),
            );
        }
    }
    let place = |&([from, to], i, bound, sign): &([f64; 2], usize, f64, f64)| {
        let past = |at: f64| free(at).map_or(f64::NAN, |capitals| sign * (capitals[i] - bound));
        let inverse = Inverse::rising().on(from, to).near(from.midpoint(to), 0.5 * (to - from));
        Some(inverse.within(4.0 * f64::EPSILON * bound.abs()).cross(past, 0.0).ok()?.nearest(0.0).x)
    };
    if meetings.len() > MOST_KINKS {
        Vec::new()
    } else {
        meetings.par_iter().filter_map(place).collect()
    }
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
    let grid: Vec<f64> = sure.iter().step_by(8).chain([last]).map(|point| point.0).collect();
    Some(Box::new(Fitted { rule, facts, kinks: kinks(rule, &grid) }))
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
        let fit = Compiled::with_kinks(solver, totals, members, &self.kinks);
        let rows = totals
            .par_iter()
            .zip(shares.par_chunks_exact_mut(members))
            .enumerate()
            .with_min_len(2048);
        let mut rest: Vec<usize> = rows
            .filter_map(|(k, (&total, shares))| misses(&fit, total, shares).then_some(k))
            .collect();
        // The first fit saw only a sample of the totals, and stopped short of any kink that it did not know.
        let missed: Vec<f64> = rest.iter().map(|&k| totals[k]).collect();
        let fit = Compiled::with_kinks(solver, &missed, members, &self.kinks);
        rest.retain(|&k| misses(&fit, totals[k], &mut shares[k * members..][..members]));
        rest
    }

    fn block(&self, count: usize) -> usize {
        count
    }
}
