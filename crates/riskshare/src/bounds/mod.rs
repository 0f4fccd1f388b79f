//! Caps and floors on any rule.

mod fitted;
mod notional;
mod renewal;

use std::sync::{Arc, Mutex};

use riskshare_aggregation::{Evaluator, Profile};
use riskshare_allocation::{Batch, Facts, Family, Nature, Shape};
use riskshare_distributions::require;
use riskshare_inversion::extremum;
use riskshare_numerics::{show, sum};

pub(crate) use self::renewal::Renewal;
use crate::{Error, Formula, Model, Result, Rule, Side};

/// Each member's floor and cap, and any renewal with what they were before it.
#[derive(Clone)]
pub(crate) struct Bounds(pub(crate) Ends, Option<(Arc<Renewal>, Ends)>);

type Ends = Arc<[[f64; 2]]>;

impl Bounds {
    /// `None` if nothing is bounded.
    pub(crate) fn new(
        members: usize,
        [floors, caps]: [&[f64]; 2],
        renewal: Option<&Renewal>,
        model: Option<&Model>,
    ) -> Result<Option<Self>> {
        if floors.is_empty() && caps.is_empty() && renewal.is_none() {
            return Ok(None);
        }
        if let Some(Renewal { previous, change }) = renewal {
            require::length("the previous shares", previous.len(), members)?;
            require::non_negative("the maximum change", *change)?;
            previous
                .iter()
                .flatten()
                .try_for_each(|&share| require::finite("a previous share", share).map(drop))?;
        }
        for (name, list) in
            [("floors", floors), ("caps", caps)].into_iter().filter(|list| list.1.len() > 1)
        {
            require::length(name, list.len(), members)?;
        }
        let given = |i: usize| {
            [(floors, f64::NEG_INFINITY), (caps, f64::INFINITY)]
                .map(|(list, none)| list.get(i).or(list.first()).copied().unwrap_or(none))
        };
        let own = |i: usize| {
            let [floor, cap] =
                renewal.map_or(given(i), |own| own.narrowed(i, given(i), own.change));
            if floor <= cap && floor < f64::INFINITY && cap > f64::NEG_INFINITY {
                return Ok([floor, cap]);
            }
            let name = model
                .map_or(format!("member {}", i + 1), |model| format!("`{}`", model.names()[i]));
            Err(Error::invalid(
                name,
                format!(
                    "has the floor {} and the cap {}, and no share lies between them",
                    show(floor),
                    show(cap)
                ),
            ))
        };
        let bounds: Arc<[[f64; 2]]> = (0..members).map(own).collect::<Result<_>>()?;
        let renewal = renewal.map(|own| (Arc::new(own.clone()), (0..members).map(given).collect()));
        Ok(bounds.iter().flatten().any(|bound| bound.is_finite()).then_some(Self(bounds, renewal)))
    }

    /// The sum of the floors or of the caps.
    fn sum(&self, side: Side) -> f64 {
        sum(self.0.iter().map(|own| own[side]))
    }

    /// Why no shares within the bounds add up to `total`, if none do.
    pub(crate) fn refusal(&self, total: f64) -> Option<String> {
        let side =
            Side::BOTH.into_iter().find(|&side| (total - self.sum(side)) * side.sign() > 0.0)?;
        let advice =
            self.1.as_ref().map(|(renewal, own)| format!("; {}", renewal.advice(own, total, side)));
        Some(format!(
            "the {} add up to {}{}",
            ["floors", "caps"][side],
            show(self.sum(side)),
            advice.unwrap_or_default()
        ))
    }

    fn has(&self, side: Side) -> bool {
        self.0.iter().any(|own| own[side].is_finite())
    }

    #[inline]
    fn clamp(&self, shares: &mut [f64]) {
        shares
            .iter_mut()
            .zip(&*self.0)
            .for_each(|(share, own)| *share = share.max(own[0]).min(own[1]));
    }

    fn clamped_sum(&self, shares: &[f64]) -> f64 {
        sum(shares.iter().zip(&*self.0).map(|(share, own)| share.clamp(own[0], own[1])))
    }

    /// Spreads what rounding has left over the members that are not at a bound.
    pub(crate) fn reconcile(&self, total: f64, shares: &mut [f64]) {
        self.clamp(shares);
        if let Some(side) = Side::BOTH.into_iter().find(|&side| self.sum(side) == total) {
            return shares.iter_mut().zip(&*self.0).for_each(|(share, own)| *share = own[side]);
        }
        let size =
            |(share, own): (&f64, &[f64; 2])| if own.contains(share) { 0.0 } else { share.abs() };
        let (residual, free) = (
            total - sum(shares.iter().copied()),
            shares.iter().zip(&*self.0).map(size).sum::<f64>(),
        );
        if free > 0.0 {
            shares
                .iter_mut()
                .zip(&*self.0)
                .for_each(|(share, own)| *share += residual * (size((share, own)) / free));
            self.clamp(shares);
        }
    }
}

/// A rule whose shares are clamped. Its levels are those of the notional totals.
pub(crate) struct Bounded {
    pub(crate) free: Rule,
    pub(crate) bounds: Bounds,
    /// The law of the total, if the free shares are straight between its atoms.
    corners: Option<Arc<dyn Profile>>,
    /// Ascending notional totals that a search must not step over, since the sum may turn near them.
    stations: Vec<f64>,
    /// The last total with its notional one, since its level is asked for next.
    last: Mutex<Option<(f64, notional::Probe)>>,
    facts: Facts,
}

impl Bounded {
    pub(crate) fn new(free: Rule, bounds: Bounds) -> Self {
        let is_polygon = free.facts().nature == Nature::ConditionalMeans && free.lines().is_none();
        let pool = free.facts().pool.as_ref().filter(|pool| is_polygon && pool.is_discrete());
        let corners = pool.and_then(|pool| pool.total().ok()).filter(|law| law.steps().is_some());
        let facts = Facts {
            nature: Nature::Other,
            has_objectives: false,
            shape: Shape::Unknown,
            at_zero: None,
            ..free.facts().clone()
        };
        let mut bounded =
            Self { free, bounds, corners, stations: Vec::new(), last: Mutex::default(), facts };
        bounded.survey();
        bounded
    }

    /// The notional totals that the free rule takes.
    fn range(&self) -> [f64; 2] {
        let (solver, reach) = (self.free.solver(), self.free.reach());
        Side::BOTH.map(|side| {
            if solver.scales(side) { [f64::NEG_INFINITY, f64::INFINITY][side] } else { reach[side] }
        })
    }

    /// Finds the reach.
    fn survey(&mut self) {
        let (range, sums, mut shares) = (
            self.range(),
            Side::BOTH.map(|side| self.bounds.sum(side)),
            vec![0.0; self.facts.members],
        );
        let mut at = |total: f64| {
            self.free
                .solver()
                .share(total, &mut shares)
                .ok()
                .map(|_| self.bounds.clamped_sum(&shares))
        };
        let mut ends = Side::BOTH.map(|side| match (range[side], self.free.lines()) {
            (end, _) if end.is_finite() => at(end).unwrap_or(sums[side]),
            (end, Some(lines)) => {
                let limits: Vec<f64> = lines
                    .iter()
                    .map(|&[start, slope]| if slope == 0.0 { start } else { slope * end })
                    .collect();
                // A share that falls may still leave room on the way.
                if lines.iter().any(|line| line[1] < 0.0) {
                    sums[side]
                } else {
                    self.bounds.clamped_sum(&limits)
                }
            }
            _ => sums[side],
        });
        if let Some(steps) = self.corners.as_ref().and_then(|law| law.steps()) {
            let found = steps.totals().chunk_by(|a, b| a == b).filter_map(|tied| at(tied[0]));
            ends = found.fold(ends, |[low, high], found| [low.min(found), high.max(found)]);
        } else if range.iter().all(|end| end.is_finite())
            && self.free.lines().is_none()
            && self.facts.engine.tolerance().is_none()
        {
            for (notional, found) in self.turning_points() {
                self.stations.push(notional);
                ends = [ends[0].min(found), ends[1].max(found)];
            }
            self.stations.sort_by(f64::total_cmp);
        }
        let facts = &mut self.facts;
        facts.reach = [ends[0].min(ends[1]), ends[0].max(ends[1])];
        facts.slack = Side::BOTH.map(|side| {
            if facts.reach[side].is_finite() {
                facts.slack[side] + 8.0 * f64::EPSILON * facts.reach[side].abs()
            } else {
                0.0
            }
        });
        let [low, high] = range.map(show);
        facts.reason = Some(format!(
            "under its caps and floors it would need a notional total that it does not reach, outside {low} to {high}"
        ));
    }

    /// The notional total at a parameter, and the sum of the clamped capitals.
    fn at(&self, parameter: f64) -> Option<(f64, f64)> {
        let mut capitals = vec![0.0; self.facts.members];
        self.free.solver().family.estimate(parameter, &mut capitals).ok()?;
        Some((sum(capitals.iter().copied()), self.bounds.clamped_sum(&capitals)))
            .filter(|found| found.0.is_finite())
    }

    /// Parameters on both sides of 0, ever further apart, with `count` on each.
    fn grid(&self, count: i32) -> Vec<f64> {
        let Some(levels) = self.facts.levels else { return Vec::new() };
        let grid = (-count..=count)
            .map(|k| levels.step() * (5.0 * f64::from(k) / f64::from(count)).sinh());
        grid.filter(|&at| levels.ends()[0] < at && at < levels.ends()[1]).collect()
    }

    /// Where the sum of the clamped shares turns. On a table it often peaks before the last rows.
    fn turning_points(&self) -> Vec<(f64, f64)> {
        let _ = self.free.solver().family.batch(16);
        let seen: Vec<(f64, f64)> =
            self.grid(24).into_iter().filter_map(|at| Some((at, self.at(at)?.1))).collect();
        let turn = |three: &[(f64, f64)]| {
            let [before, after] = [three[1].1 - three[0].1, three[2].1 - three[1].1];
            let value =
                |at: f64| self.at(at).map_or(f64::NEG_INFINITY, |found| before.signum() * found.1);
            let turns =
                before * after < 0.0 && before.abs().max(after.abs()) > 1e-9 * three[1].1.abs();
            turns.then(|| self.at(extremum(value, [three[0].0, three[2].0], 0.0).x))?
        };
        seen.windows(3).filter_map(turn).collect()
    }

    fn notional_of(&self, total: f64) -> Result<f64> {
        self.notional(total).map(|probe| probe.at)
    }
}

impl Family for Bounded {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, parameter: f64, capitals: &mut [f64]) -> Result<f64> {
        let error = self.free.solver().family.estimate(parameter, capitals)?;
        if capitals.iter().all(|capital| !capital.is_nan()) {
            self.bounds.clamp(capitals);
        }
        Ok(error)
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(Self::new(self.free.replicate(pool)?, self.bounds.clone())))
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        Some(self.notional(total).map(|probe| {
            riskshare_aggregation::note_method(probe.method);
            shares.copy_from_slice(&probe.shares);
            self.bounds.clamp(shares);
            // What the bounded members are off by moves the notional total.
            if *shares == *probe.shares { probe.error } else { 2.0 * probe.error }
        }))
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        let parameter =
            self.notional_of(total).and_then(|notional| self.free.solver().parameter(notional));
        Some(parameter.map(|parameter| parameter.unwrap_or(f64::NAN)))
    }

    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        // Just inside, so that a member who has reached a bound is clear of it or beyond it.
        let nudge = 1e-11 * total.abs().max(f64::MIN_POSITIVE) + 2.0 * self.facts.slack[0];
        let inside =
            if total + nudge < self.facts.reach[1] { total + nudge } else { total - nudge };
        Some(self.notional(inside).and_then(|probe| {
            slopes.copy_from_slice(&self.free.solver().slopes(probe.at)?);
            let held = slopes.iter_mut().zip(&probe.shares).zip(&*self.bounds.0);
            held.filter(|((_, share), own)| **share < own[0] || **share > own[1])
                .for_each(|((slope, _), _)| *slope = 0.0);
            Ok(())
        }))
    }

    /// Only where the free shares never fall is there one notional total to solve for.
    fn formula(&self) -> Option<Formula> {
        let (solver, [low, high]) = (self.free.solver(), self.free.reach());
        let size = Some(solver.typical_size()).filter(|size| size.is_normal()).unwrap_or(1.0);
        let totals = [0.1, 0.5, 1.0, 2.0, 10.0]
            .map(|multiple| multiple * size)
            .into_iter()
            .filter(|&total| low < total && total < high);
        let rises = |total: f64| {
            solver.slopes(total).is_ok_and(|slopes| slopes.iter().all(|&slope| slope >= 0.0))
        };
        ({ totals }.all(rises) && self.range() == [low, high]).then_some(())?;
        riskshare_formula::clamped(&solver.family.formula()?, &self.bounds.0, [low, high], size)
    }

    fn knots(&self) -> Option<Vec<f64>> {
        self.free.solver().family.knots()
    }

    fn turns(&self) -> bool {
        self.free.solver().family.turns()
    }

    fn batch(&self, count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        self.free.solver().family.batch(count)?;
        Ok(fitted::batch(self, count))
    }
}
