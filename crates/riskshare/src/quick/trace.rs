//! A rule traced along its levels.
//!
//! The capitals at any level are the shares of their own sum, so a few dozen levels give points on
//! the rule with no search at all. They march out from the middle until the totals are covered, and
//! the gaps in which interpolation is too rough are halved.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_aggregation::{Evaluator, Steps};
use riskshare_allocation::{Facts, Family, Levels, Preferred, Shape};
use riskshare_numerics::{largest, magnitude, sum};

use super::stencil::{Knot, Stencil, interpolate, weights};
use crate::solve::Solver;
use crate::{Error, Result, Rule, Side};

/// Gaps are halved until their error is this part of the largest share, or more in a far tail.
const AIM: f64 = 1e-5;
/// The largest relative error of a knot: in a far tail, and anywhere.
const WORST: [f64; 2] = [5e-4, 1e-2];
/// The probability of a tail that is far.
const FAR: f64 = 1e-4;
/// The most steps to each side, and the most after one has failed.
const STEPS: usize = 40;
const AFTER_FAILING: usize = 3;
/// A gap with so few Gauss points is not halved, since they are as quickly solved for.
const FEW_NODES: usize = 2;
/// They are, if interpolation misses its aim by more than this factor.
const TOO_ROUGH: f64 = 10.0;

pub(super) struct Trace {
    rule: Rule,
    facts: Facts,
    /// With ascending totals, and a stencil for each gap.
    knots: Vec<Knot>,
    stencils: Vec<Stencil>,
    /// How many times its aim the error of each stencil is.
    excesses: Vec<f64>,
    /// Whether each end of the reach is a likely total, so that those next to it must be shared too.
    has_atom: [bool; 2],
}

/// The least probability beyond some total between two `ends`, where that is largest.
fn tail(nodes: &Steps, ends: [f64; 2]) -> f64 {
    let [low, high] = ends.map(|end| nodes.first(nodes.count_to(end)));
    high.value().min(low.complement().value())
}

/// The quantile rule shows no level, but its capitals are those at a probability.
fn levels(rule: &Rule) -> Levels {
    rule.facts().levels.unwrap_or_else(Levels::probabilities)
}

fn knot(rule: &Rule, nodes: &Steps, parameter: f64) -> Option<Knot> {
    let mut shares = vec![0.0; rule.members()];
    let error = rule.solver().family.estimate(parameter, &mut shares).ok()?;
    let total = sum(shares.iter().copied());
    let worst = WORST[usize::from(tail(nodes, [total; 2]) > FAR)];
    (error <= worst * magnitude(&shares)).then_some(Knot { parameter, total, shares, error })
}

/// Knots to one `side` of the `first`, until one is past the `goal` or the engine gives up.
fn march(rule: &Rule, nodes: &Steps, first: &Knot, side: Side, goal: f64) -> Vec<Knot> {
    let (levels, outward) = (levels(rule), side.sign());
    let (mut knots, mut step, mut wall) = (Vec::new(), levels.step(), levels.ends()[side]);
    let (mut tries, mut part) = (STEPS, 0.5);
    while tries > 0 {
        let last = knots.last().unwrap_or(first);
        let (left, room) = ((goal - last.total) * outward, (wall - last.parameter) * outward);
        if !(left > 0.0 && room > 0.0) {
            break;
        }
        (step, tries) = (step.min(part * room), tries - 1);
        let parameter = last.parameter + outward * step;
        let Some(next) = knot(rule, nodes, parameter) else {
            (wall, tries, part) = (parameter, tries.min(AFTER_FAILING), 0.5);
            continue;
        };
        // Far levels are the dearest, so the goal should not be passed by much.
        let rise = (next.total - last.total).abs();
        step *= (1.2 * (left - rise) / rise).clamp(0.5, 1.5);
        // A capital may do all that is left within rounding of the last level.
        if wall == levels.ends()[side] && 100.0 * rise < left {
            part = 0.999;
        }
        knots.push(next);
    }
    knots
}

impl Trace {
    /// Over the totals `nodes`, or as far towards their ends as the engine gets.
    pub(super) fn new(rule: &Rule, nodes: &Steps) -> Option<Self> {
        let (totals, [low, high]) = (nodes.totals(), rule.solver().interior());
        let inside = || totals.iter().copied().filter(|&total| low < total && total < high);
        let (goals, levels) = ([inside().next()?, inside().next_back()?], levels(rule));
        let first = knot(rule, nodes, 0f64.clamp(levels.ends()[0], levels.ends()[1]))?;
        let to = |side: Side| march(rule, nodes, &first, side, goals[side]);
        let (lower, upper) = rayon::join(|| to(Side::Lower), || to(Side::Upper));
        let mut trace = Self {
            rule: rule.lenient(),
            facts: Facts { shape: Shape::Unknown, ..rule.facts().clone() },
            knots: Vec::new(),
            stencils: Vec::new(),
            excesses: Vec::new(),
            has_atom: [totals[0] <= low, totals[totals.len() - 1] >= high],
        };
        let mut fresh: Vec<Knot> = lower.into_iter().chain([first]).chain(upper).collect();
        loop {
            let count = trace.knots.len();
            trace.add(fresh, nodes);
            if trace.knots.len() == count {
                return (count > 1).then_some(trace);
            }
            let middles = trace.roughest(nodes).into_par_iter().with_max_len(1);
            fresh = middles.filter_map(|parameter| knot(rule, nodes, parameter)).collect();
        }
    }

    fn add(&mut self, fresh: Vec<Knot>, nodes: &Steps) {
        self.knots.extend(fresh);
        self.knots.sort_by(|a, b| a.parameter.total_cmp(&b.parameter));
        // A capital may be flat in the level, and its noise may even make it fall.
        self.knots.dedup_by(|next, last| {
            next.total - last.total <= next.error + last.error + 1e-12 * last.total.abs()
        });
        let stencil = |k: usize| Stencil::new(&self.knots, k - 1);
        self.stencils = (1..self.knots.len()).into_par_iter().map(stencil).collect();
        let excess = |(ends, stencil): (&[Knot], &Stencil)| {
            let tail = tail(nodes, [ends[0].total, ends[1].total]);
            let aim = AIM * (1e-3 / tail).sqrt().clamp(1.0, 10.0) * largest(&ends[1].shares);
            stencil.truncation / aim.max(stencil.noise)
        };
        self.excesses = self.knots.windows(2).zip(&self.stencils).map(excess).collect();
    }

    /// The middle parameters of the gaps that most need halving.
    fn roughest(&self, nodes: &Steps) -> Vec<f64> {
        let is_worth = |(ends, excess): &(&[Knot], &f64)| {
            let inside = nodes.count_to(ends[1].total) - nodes.count_to(ends[0].total);
            **excess > 1.0 && inside > FEW_NODES
        };
        let mut gaps: Vec<_> = self.knots.windows(2).zip(&self.excesses).filter(is_worth).collect();
        gaps.sort_by(|a, b| b.1.total_cmp(a.1));
        // Halving one gap helps its neighbours too.
        gaps.truncate(gaps.len().div_ceil(2).max(2));
        gaps.iter().map(|(ends, _)| ends[0].parameter.midpoint(ends[1].parameter)).collect()
    }

    /// The gap that holds a total, or else the side on which that lies beyond the knots.
    fn gap(&self, total: f64) -> Result<usize, Side> {
        let count = self.knots.partition_point(|knot| knot.total <= total);
        let k = count.checked_sub(1).ok_or(Side::Lower)?;
        if k < self.stencils.len() { Ok(k) } else { Err(Side::Upper) }
    }

    fn is_too_rough(&self, gap: usize) -> bool {
        let (error, excess) = (self.stencils[gap].error(), self.excesses[gap]);
        let [low, high] = [gap, gap + 1].map(|k| magnitude(&self.knots[k].shares));
        // Knots that crowd together at one end of a gap magnify their own errors.
        excess > TOO_ROUGH
            || (excess > 1.0 && error > WORST[0] * low)
            || error > WORST[1] * low.max(high)
    }
}

impl Family for Trace {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, parameter: f64, capitals: &mut [f64]) -> Result<f64> {
        self.rule.solver().family.estimate(parameter, capitals)
    }

    fn preferred(&self, parameter: f64) -> Option<Result<Preferred>> {
        self.rule.solver().family.preferred(parameter)
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        self.rule.solver().family.rebuilt(pool)
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        Some(match self.gap(total) {
            Ok(gap) if self.is_too_rough(gap) => {
                let ends = [gap, gap + 1].map(|k| self.knots[k].parameter);
                let solver = Solver { bracket: Some(ends), ..self.rule.solver() };
                solver.share(total, shares).map(|found| found.error)
            }
            Ok(gap) => {
                let stencil = &self.stencils[gap];
                interpolate(&self.knots[stencil.knots.clone()], total, shares);
                Ok(stencil.error())
            }
            Err(side) if self.has_atom[side] => {
                self.rule.solver().share(total, shares).map(|found| found.error)
            }
            Err(side) => Err(Error::Truncated(side)),
        })
    }

    /// Good enough for a chart.
    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        let ends = &self.knots[self.gap(total).ok()?..][..2];
        Some(Ok(weights(ends, total).zip(ends).map(|(weight, end)| weight * end.parameter).sum()))
    }
}
