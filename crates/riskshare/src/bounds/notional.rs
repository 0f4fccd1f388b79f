//! The notional total t nearest to s at which the clamped shares add up to s.
//!
//! Where a share falls, their sum need not rise with t, so the search walks outward from s.

use riskshare_aggregation::Trap;
use riskshare_allocation::Shape;
use riskshare_inversion::Inverse;
use riskshare_numerics::{magnitude, sum};

use super::Bounded;
use crate::solve::{Found, Solver};
use crate::{Error, Result, Side};

/// The free shares of a notional total.
#[derive(Clone)]
pub(super) struct Probe {
    pub(super) at: f64,
    pub(super) shares: Vec<f64>,
    pub(super) error: f64,
    /// The sum of the clamped shares, less the total.
    gap: f64,
    /// The parameter, if it had to be solved for.
    parameter: Option<f64>,
    pub(super) method: Option<&'static str>,
}

struct Search<'a> {
    rule: &'a Bounded,
    total: f64,
    slack: f64,
}

impl Bounded {
    pub(super) fn notional(&self, total: f64) -> Result<Probe> {
        let last = || self.last.try_lock().ok().filter(|_| self.facts.engine.tolerance().is_some());
        if let Some((_, probe)) = last().and_then(|last| last.clone()).filter(|own| own.0 == total)
        {
            return Ok(probe);
        }
        let probe = self.search(total)?;
        last().into_iter().for_each(|mut last| *last = Some((total, probe.clone())));
        Ok(probe)
    }

    fn search(&self, total: f64) -> Result<Probe> {
        let ([low, high], mut search) = (self.range(), Search { rule: self, total, slack: 0.0 });
        let near = self.free.reaches(total).then(|| search.probe(total));
        let start = match near.unwrap_or_else(|| search.probe(total.clamp(low, high))) {
            // The free rule may fail at a total that the notional one is clear of.
            Err(error) => [1.001, 0.999]
                .into_iter()
                .find_map(|by| search.probe(by * total).ok())
                .ok_or(error)?,
            Ok(start) => start,
        };
        let at_end = Side::BOTH
            .into_iter()
            .find(|&side| (total - self.facts.reach[side]).abs() <= self.facts.slack[side]);
        search.slack = 4.0 * f64::EPSILON * (total.abs() + magnitude(&start.shares))
            + at_end.map_or(0.0, |side| self.facts.slack[side]);
        // Below the engine's own error a search would only follow noise.
        search.slack += 0.01 * start.error;
        if start.gap.abs() <= search.slack {
            return Ok(start);
        }
        let likely = Side::upper_if(start.gap < 0.0);
        let first = search.walk(&start, likely, f64::INFINITY);
        // Caps alone never make the sum exceed t, and floors alone never make it less.
        let distance = first.as_ref().map_or(f64::INFINITY, |found| (found.at - total).abs());
        let second = self
            .bounds
            .has(likely.other())
            .then(|| search.walk(&start, likely.other(), distance).ok())
            .flatten();
        second.filter(|found| (found.at - total).abs() < distance).map_or(first, Ok)
    }
}

impl Search<'_> {
    fn probe(&self, at: f64) -> Result<Probe> {
        let mut shares = vec![0.0; self.rule.facts.members];
        let Found { error, parameter, method } = self.rule.free.solver().share(at, &mut shares)?;
        Ok(Probe {
            at,
            gap: self.gap(&shares),
            shares,
            error,
            parameter: parameter.flatten(),
            method,
        })
    }

    fn gap(&self, shares: &[f64]) -> f64 {
        self.rule.bounds.clamped_sum(shares) - self.total
    }

    /// The root between two probes of a smooth rule, sought in the parameter. Each trial is then one
    /// evaluation, and not a whole solve.
    fn root_by_level(&self, from: &Probe, to: &Probe) -> Option<Probe> {
        let Solver { family, facts, .. } = self.rule.free.solver();
        let [start, end] = [from.parameter?, to.parameter?];
        if facts.shape != Shape::Smooth || !(end - start).is_finite() {
            return None;
        }
        // The ends' errors include what an error of the level does to the shares.
        let (inherited, mut best) = (from.error.max(to.error), to.clone());
        let gap = |part: f64| {
            let gap = match part {
                ..=0.0 => from.gap,
                1.0.. => to.gap,
                _ => {
                    let (parameter, mut shares) = (start + part * (end - start), to.shares.clone());
                    let Ok(error) = family.estimate(parameter, &mut shares) else {
                        return f64::NAN;
                    };
                    let (at, gap) = (sum(shares.iter().copied()), self.gap(&shares));
                    if gap.abs() < best.gap.abs() {
                        let (error, parameter) = (inherited.max(2.0 * error), Some(parameter));
                        best = Probe { at, shares, error, gap, parameter, method: to.method };
                    }
                    // Within the engine's error a search would only follow noise.
                    if gap.abs() <= 0.1 * error { 0.0 } else { gap }
                }
            };
            -from.gap.signum() * gap
        };
        let inverse = Inverse::rising().on(0.0, 1.0).near(1.0, 1.0).within(self.slack);
        (if inherited > 0.0 { inverse.strict() } else { inverse }).cross(gap, 0.0).ok()?;
        (best.gap.abs() <= 2.0 * self.slack + 0.1 * best.error).then_some(best)
    }

    /// The first root on one side of `start`, within `distance` of the total.
    fn walk(&self, start: &Probe, side: Side, distance: f64) -> Result<Probe> {
        let (sign, end) = (side.sign(), self.rule.range()[side]);
        let steps = self.rule.corners.as_ref().and_then(|law| law.steps());
        let corners = steps.as_ref().map_or(&[][..], |steps| steps.totals());
        let (mut last, mut step, mut failures, mut failure) =
            (start.clone(), start.gap.abs(), 0, None);
        let is_open =
            |last: &Probe| (end - last.at) * sign > 0.0 && (last.at - self.total).abs() < distance;
        while is_open(&last) && step < 1e150 && failures < 12 {
            let corner = match side {
                Side::Lower => corners
                    .partition_point(|&corner| corner < last.at)
                    .checked_sub(1)
                    .map(|k| corners[k]),
                _ => corners.get(corners.partition_point(|&corner| corner <= last.at)).copied(),
            };
            let at = corner.filter(|_| failures == 0).unwrap_or(last.at + sign * step);
            let passed =
                self.rule.stations.iter().copied().filter(|&station| {
                    (station - last.at) * sign > 0.0 && (at - station) * sign > 0.0
                });
            let at = passed.min_by(|a, b| (sign * a).total_cmp(&(sign * b))).unwrap_or(at);
            match self.probe(if (end - at) * sign > 0.0 { at } else { end }) {
                Ok(next) => {
                    let found = self.root(&last, &next, corner.is_some());
                    match found {
                        Ok(Some(found)) => return Ok(found),
                        Ok(None) => {}
                        Err(error) => failure = Some(error),
                    }
                    (last, step) = (next, if corner.is_some() { step } else { 2.0 * step });
                }
                Err(error) => (step, failures, failure) = (0.25 * step, failures + 1, Some(error)),
            }
        }
        let ([low, high], reached) = (self.rule.facts.reach, self.total + last.gap);
        let [low, high] = if last.gap < 0.0 { [low, reached] } else { [reached, high] };
        let reason = Some(
            "no notional total makes the shares within the caps and floors add up to more or less"
                .into(),
        );
        Err(failure.unwrap_or(Error::OutOfReach { total: self.total, low, high, reason }))
    }

    /// The first root between two probes, if it shows.
    fn root(&self, from: &Probe, to: &Probe, is_straight: bool) -> Result<Option<Probe>> {
        let crosses = |probe: &Probe| probe.gap * from.gap.signum() <= self.slack;
        let mut far = Some(to.clone()).filter(crosses);
        if is_straight {
            // The sum is then straight between the places where a member meets a bound.
            let meetings = from
                .shares
                .iter()
                .zip(&to.shares)
                .zip(&*self.rule.bounds.0)
                .flat_map(|((a, b), own)| own.map(|bound| (bound - a) / (b - a)));
            let mut parts: Vec<f64> = meetings.filter(|part| 0.0 < *part && *part < 1.0).collect();
            parts.sort_by(f64::total_cmp);
            far = parts
                .into_iter()
                .filter_map(|part| self.probe(from.at + part * (to.at - from.at)).ok())
                .find(crosses)
                .or(far);
        }
        let Some(far) = far else { return Ok(None) };
        if let Some(found) = self.root_by_level(from, &far) {
            return Ok(Some(found));
        }
        let (sign, width, mut trap) =
            ((far.at - from.at).signum(), (far.at - from.at).abs(), Trap::default());
        let place =
            |distance: f64| if distance >= width { far.at } else { from.at + sign * distance };
        let gap = |distance: f64| {
            -from.gap.signum() * trap.value(self.probe(place(distance)).map(|probe| probe.gap))
        };
        let crossing =
            Inverse::rising().on(0.0, width).near(width, width).within(self.slack).cross(gap, 0.0);
        let crossing = crossing.map_err(|_| trap.into_error("the notional total"))?;
        let found = self.probe(place(crossing.nearest(0.0).x))?;
        if found.gap.abs() > 1e-9 * magnitude(&found.shares) + self.slack + 10.0 * found.error {
            let [from, to] = [crossing.left, crossing.right]
                .map(|point| self.total - from.gap.signum() * point.value);
            return Err(Error::Skipped { total: self.total, from, to });
        }
        Ok(Some(found))
    }
}
