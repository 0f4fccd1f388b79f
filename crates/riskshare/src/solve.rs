//! Definition 2.1: find the level at which the capitals add up to the total.

use riskshare_aggregation::{Trap, answered};
use riskshare_allocation::{Facts, Family, Nature, Shape, inverse};
use riskshare_inversion::{Crossing, Trend};
use riskshare_numerics::{largest, magnitude, reconcile, show, sum};

use crate::{Choice, Error, Outside, Result, Side};

/// An answer is refused if its estimated error is this fraction of the shares: usually, and in a survey.
const WORST_ERROR: [f64; 2] = [2e-3, 5e-2];
/// How often a search is aimed again if the capitals miss their aggregate.
const RETRIES: usize = 3;

/// What sharing a total found besides the shares.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    /// `None` if the parameter was not sought, and `Some(None)` if the total has none.
    pub(crate) parameter: Option<Option<f64>>,
    pub(crate) error: f64,
    /// The method that gave them, if the pool's plan had several.
    pub(crate) method: Option<&'static str>,
}

impl Found {
    pub(crate) const UNSOUGHT: Self = Self { parameter: None, error: 0.0, method: None };
    const NO_LEVEL: Self = Self { parameter: Some(None), ..Self::UNSOUGHT };
}

/// The induction, on one family.
#[derive(Clone, Copy)]
pub(crate) struct Solver<'a> {
    pub(crate) family: &'a dyn Family,
    /// The family's, as the rule has amended them.
    pub(crate) facts: &'a Facts,
    pub(crate) choice: Choice,
    pub(crate) outside: Outside,
    pub(crate) bounds: Option<&'a crate::bounds::Bounds>,
    /// For a survey, two parameters that the level is known to lie between.
    pub(crate) bracket: Option<[f64; 2]>,
    pub(crate) is_lenient: bool,
}

/// Where a total lies in a family's reach.
enum Place {
    Inside,
    End(Side),
    Beyond(Side),
}

impl<'a> Solver<'a> {
    pub(crate) fn facts(&self) -> &'a Facts {
        self.facts
    }

    /// The totals strictly between these need no care for the ends.
    pub(crate) fn interior(&self) -> [f64; 2] {
        let Facts { reach, slack, .. } = self.facts();
        [(reach[0] + slack[0]).max(-1e150), (reach[1] - slack[1]).min(1e150)]
    }

    fn place(&self, total: f64) -> Place {
        let Facts { reach, slack, .. } = self.facts();
        match Side::BOTH.into_iter().find(|&side| (total - reach[side]).abs() <= slack[side]) {
            Some(side) => Place::End(side),
            None if total < reach[0] || total > reach[1] => {
                Place::Beyond(Side::upper_if(total > reach[1]))
            }
            None => Place::Inside,
        }
    }

    /// Whether `total` is not refused as out of reach.
    pub(crate) fn takes(&self, total: f64) -> bool {
        match self.place(total) {
            Place::Beyond(side) => {
                self.scales(side) || (total == 0.0 && self.facts().at_zero.is_some())
            }
            _ => true,
        }
    }

    /// Whether totals beyond one end are shared in proportion to it. Beyond a retention there are
    /// only the notional totals of caps, and gross losses are scaled in just that way.
    pub(crate) fn scales(&self, side: Side) -> bool {
        let (end, pool) = (self.facts.reach[side], self.facts.pool.as_ref());
        let retention =
            pool.and_then(|pool| pool.model().retention()).filter(|_| side == Side::Upper);
        let is_retention = retention.is_some_and(|most| (end - most).abs() <= 1e-12 * most);
        (self.outside == Outside::Proportional || is_retention) && end != 0.0
    }

    fn out_of_reach(&self, total: f64, [low, high]: [f64; 2]) -> Error {
        let reason = self
            .bounds
            .and_then(|bounds| bounds.refusal(total))
            .or_else(|| self.facts().reason.clone());
        Error::OutOfReach { total, low, high, reason }
    }

    /// Writes the shares of `total`.
    pub(crate) fn share(&self, total: f64, shares: &mut [f64]) -> Result<Found> {
        let (found, method) = answered(|| self.split(total, shares));
        found.map(|found| Found { method, ..found })
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Result<Found> {
        riskshare_numerics::interrupt::check();
        riskshare_distributions::require::finite("the total", total)?;
        let facts = self.facts();
        let found = match (self.place(total), &facts.at_zero) {
            (_, Some(at_zero)) if total == 0.0 => {
                shares.copy_from_slice(at_zero);
                Found::NO_LEVEL
            }
            (Place::Beyond(side), _) if self.scales(side) => {
                let factor = total / facts.reach[side];
                let error = self.split(facts.reach[side], shares)?.error * factor.abs();
                shares.iter_mut().for_each(|share| *share *= factor);
                Found { error, ..Found::NO_LEVEL }
            }
            (Place::Beyond(_), _) => return Err(self.out_of_reach(total, facts.reach)),
            (Place::End(side), _) if self.only_split(side, shares) => Found::UNSOUGHT,
            (place, _) => match (
                self.family.split(total.clamp(facts.reach[0], facts.reach[1]), shares),
                place,
            ) {
                (Some(error), _) => Found { error: error?, ..Found::UNSOUGHT },
                (None, Place::End(side))
                    if facts.shape != Shape::Unknown && !self.is_sampled_end(side) =>
                {
                    Found {
                        error: self.family.estimate(self.end(side), shares)?,
                        ..Found::UNSOUGHT
                    }
                }
                (None, _) => self
                    .search(total, shares)
                    .or_else(|error| self.near_end(total, shares).ok_or(error))?,
            },
        };
        let size = magnitude(shares);
        if !size.is_finite() {
            return Err(Error::Infinite(format!("a share of the total {}", show(total))));
        }
        if found.error > WORST_ERROR[usize::from(self.is_lenient)] * size && size > 0.0 {
            let problem =
                format!("the shares of {} could be off by {:.1e}", show(total), found.error);
            return Err(Error::Inaccurate(problem));
        }
        match self.bounds {
            Some(bounds) => bounds.reconcile(total, shares),
            None => reconcile(total, shares),
        }
        Ok(found)
    }

    /// Writes the one split that an end of the totals has, if the rule keeps each share within its
    /// member's losses.
    fn only_split(&self, side: Side, shares: &mut [f64]) -> bool {
        let Facts { nature, pool, reach, slack, engine, .. } = self.facts();
        let is_within = matches!(nature, Nature::Averages | Nature::Improved);
        let pool = pool.as_ref().filter(|_| is_within && engine.tolerance().is_some());
        let is_end =
            |split: &Vec<f64>| (sum(split.iter().copied()) - reach[side]).abs() <= slack[side];
        let split = pool.and_then(|pool| pool.only_split(side)).filter(is_end);
        split.map(|split| shares.copy_from_slice(&split)).is_some()
    }

    /// Whether the reach stops short of the capital at the last level, as that of a sample may.
    fn is_sampled_end(&self, side: Side) -> bool {
        self.facts.measured[side]
    }

    /// The parameter at which the capital is at one end of its reach.
    fn end(&self, side: Side) -> f64 {
        let levels = self.facts().levels.unwrap_or_default();
        levels.ends()[side.flipped_if(levels.trend() == Trend::Falling)]
    }

    /// The parameter for a total, or `None` if it has none.
    pub(crate) fn parameter(&self, total: f64) -> Result<Option<f64>> {
        let facts = self.facts();
        let place = self.place(total);
        if facts.levels.is_none()
            || matches!(place, Place::Beyond(_))
            || (total == 0.0 && facts.at_zero.is_some())
        {
            return Ok(None);
        }
        if let Some(parameter) =
            self.family.parameter_at(total.clamp(facts.reach[0], facts.reach[1]))
        {
            return parameter.map(Some);
        }
        // A kinked capital may sit on an end over a whole interval of levels.
        let limit = |side| {
            facts.shape == Shape::Smooth
                || (facts.shape == Shape::Kinked
                    && (side == Side::Lower) == (self.choice == Choice::Smallest))
        };
        match place {
            Place::End(side) if limit(side) && !self.is_sampled_end(side) => {
                Ok(Some(self.end(side)))
            }
            _ => Ok(Some(self.cross(total)?.nearest(total).x)),
        }
    }

    /// Finite capitals on either side of the total, or on it.
    pub(crate) fn cross(&self, total: f64) -> Result<Crossing> {
        let facts = self.facts();
        let slack = if let Place::End(side) = self.place(total) { facts.slack[side] } else { 0.0 };
        let inverse = inverse(&facts.levels.unwrap_or_default()).choosing(self.choice);
        let rounding = f64::EPSILON * total.abs();
        // A computed capital is dear, and its last bits are noise.
        let is_dear = facts.shape == Shape::Smooth && facts.engine.tolerance().is_some();
        let inverse = match (self.place(total), self.bracket) {
            (_, Some([low, high])) => {
                inverse.near(low, high - low).within(1e-10 * total.abs()).strict()
            }
            (Place::Inside, _) if is_dear => inverse.within(16.0 * rounding).strict(),
            _ => inverse.within(slack.max(2.0 * rounding)),
        };
        let mut trap = Trap::default();
        let mut capital = |parameter| trap.value(self.family.aggregate(parameter, total));
        let crossing = inverse.cross(&mut capital, total).and_then(|crossing| {
            let finite = (crossing.left.value - crossing.right.value).is_finite();
            let trusted = facts.shape != Shape::Unknown && !facts.engine.is_sampled();
            if finite && !trusted {
                inverse.reject_jump(&mut capital, crossing, total)
            } else {
                Ok(())
            }
            .map(|()| crossing)
        });
        match crossing {
            Ok(crossing) if (crossing.left.value - crossing.right.value).is_finite() => {
                Ok(crossing)
            }
            Ok(crossing) => {
                let last =
                    if crossing.left.value.is_finite() { crossing.left } else { crossing.right };
                if (last.value - total).abs() <= slack.max(4.0 * f64::EPSILON * total.abs()) {
                    return Ok(Crossing { left: last, right: last });
                }
                let (low, high) = if last.value < total {
                    (facts.reach[0], last.value)
                } else {
                    (last.value, facts.reach[1])
                };
                let reason = Some("beyond that its measure is infinite".into());
                Err(trap.failure().unwrap_or(Error::OutOfReach { total, low, high, reason }))
            }
            Err(riskshare_inversion::Error::Jump { from, to, .. }) => {
                Err(Error::Skipped { total, from, to })
            }
            Err(riskshare_inversion::Error::OutOfRange { low, high, .. }) => {
                // Levels that have no end reach all that the facts say, and only floats have run out.
                let (side, levels) =
                    (Side::upper_if(total > high), facts.levels.unwrap_or_default());
                let is_endless = levels.ends()[side].is_infinite() && !facts.measured[side];
                let is_computed =
                    facts.engine.tolerance().is_some() && facts.shape != Shape::Unknown;
                if is_endless && is_computed && matches!(self.place(total), Place::Inside) {
                    return Err(Error::Truncated(side));
                }
                Err(self.out_of_reach(total, [low, high]))
            }
            Err(_) => Err(trap.into_error("the level")),
        }
    }

    /// Writes the capitals whose aggregate is `total`, and returns their parameter, error and size.
    fn capitals(&self, total: f64, shares: &mut [f64]) -> Result<[f64; 3]> {
        let crossing = self.cross(total)?;
        let near = crossing.nearest(total);
        let far = if near == crossing.left { crossing.right } else { crossing.left };
        let mut error = self.family.estimate(near.x, shares)?;
        let mut size = magnitude(shares);
        // Near a pole the capital moves by many ulps between neighbouring floats.
        if (near.value - total).abs() > 4.0 * f64::EPSILON * size && far.value != near.value {
            let (mut other, fraction) =
                (vec![0.0; shares.len()], (total - near.value) / (far.value - near.value));
            error = error.max(fraction * self.family.estimate(far.x, &mut other)?);
            size = size.max(magnitude(&other));
            shares
                .iter_mut()
                .zip(other)
                .for_each(|(share, other)| *share += fraction.clamp(0.0, 1.0) * (other - *share));
        }
        Ok([near.x, error, size])
    }

    fn search(&self, total: f64, shares: &mut [f64]) -> Result<Found> {
        let ends = self.facts().slack[0] + self.facts().slack[1];
        // Only rounding may be reconciled away, never a failed solve.
        let miss = |shares: &[f64], [_, error, size]: [f64; 3]| {
            let miss = total - sum(shares.iter().copied());
            let is_failed = miss.abs() > 1e-9 * size + 10.0 * error + ends;
            (is_failed && miss.abs() > 1e-12 * self.typical_size()).then_some(miss)
        };
        let mut found = self.capitals(total, shares)?;
        // An engine may find the aggregate by a rougher method than the capitals.
        let (mut aim, mut tries) = (total, self.facts().engine.tolerance().map_or(0, |_| RETRIES));
        while let Some(miss) = miss(shares, found) {
            if tries == 0 || miss.abs() > WORST_ERROR[0] * found[2] {
                let problem =
                    format!("the capitals miss the total {} by {:.1e}", show(total), miss.abs());
                return Err(Error::Inaccurate(problem));
            }
            (aim, tries) = (aim + miss, tries - 1);
            found = self.capitals(aim, shares)?;
        }
        let [parameter, error, _] = found;
        // An error in the total at a fixed level moves the level, and so each share once more.
        let leverage =
            if error > 0.0 { self.leverage(parameter, shares).unwrap_or(1.0) } else { 1.0 };
        Ok(Found {
            parameter: Some(Some(parameter)),
            error: (1.0 + leverage) * error,
            method: None,
        })
    }

    /// How many times faster than the total a share moves with the level, or 1 if that is more. It
    /// is large where one share rises as another falls, which takes members as large as the pool.
    fn leverage(&self, parameter: f64, shares: &[f64]) -> Option<f64> {
        let levels = self.facts().levels.filter(|_| shares.len() <= 1000)?;
        let ([low, high], mut moved) = (levels.ends(), vec![0.0; shares.len()]);
        let step = 1e-4 * levels.step().min(parameter - low).min(high - parameter);
        self.family.estimate(parameter - step, &mut moved).ok()?;
        moved.iter_mut().zip(shares).for_each(|(moved, share)| *moved -= share);
        let (total, largest) = (sum(moved.iter().copied()).abs(), largest(&moved));
        (total > 1e-11 * magnitude(shares)).then(|| (largest / total).max(1.0))
    }

    /// A numerical engine cannot tell apart the totals next to an end that is not 0. Their shares lie
    /// between those at the end and those a little way in.
    fn near_end(&self, total: f64, shares: &mut [f64]) -> Option<Found> {
        let Facts { reach, engine, .. } = self.facts();
        let side = Side::upper_if(reach[1] - total < total - reach[0]);
        let (end, mut inner) = (reach[side], vec![0.0; shares.len()]);
        let gaps = [1e-7, 1e-6, 1e-5, 1e-4].map(|gap| (gap * end).copysign(total - end));
        let mut wider =
            gaps.into_iter().filter(|gap| gap.is_finite() && gap.abs() > (total - end).abs());
        engine.tolerance()?;
        let (gap, found) =
            wider.find_map(|gap| Some((gap, self.search(end + gap, &mut inner).ok()?)))?;
        let mut error = found.error + self.family.estimate(self.end(side), shares).ok()?;
        for (share, inner) in shares.iter_mut().zip(inner) {
            error = error.max((inner - *share).abs());
            *share += (total - end) / gap * (inner - *share);
        }
        Some(Found { error, ..Found::UNSOUGHT })
    }

    /// The size of the capitals a step from the start, against which shares near 0 are rounding.
    pub(crate) fn typical_size(&self) -> f64 {
        let step = self.facts().levels.unwrap_or_default().step();
        let size = |parameter| {
            self.family.aggregate(parameter, f64::NAN).ok().filter(|size| size.is_finite())
        };
        [-step, step].into_iter().filter_map(size).map(f64::abs).sum()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use riskshare_aggregation::Evaluator;
    use riskshare_allocation::Levels;

    use super::*;
    use crate::{Engine, Rule};

    /// Capitals of eˣ and 2eˣ with a stated `error`, whose aggregate is too large by a `part`.
    struct Rough {
        facts: Facts,
        part: f64,
        error: f64,
    }

    impl Family for Rough {
        fn facts(&self) -> &Facts {
            &self.facts
        }

        fn estimate(&self, parameter: f64, capitals: &mut [f64]) -> Result<f64> {
            capitals.copy_from_slice(&[1.0, 2.0].map(|own| own * parameter.exp()));
            Ok(self.error)
        }

        fn aggregate(&self, parameter: f64, _: f64) -> Result<f64> {
            Ok(3.0 * (1.0 + self.part) * parameter.exp())
        }

        fn rebuilt(&self, _: &Evaluator) -> Result<Arc<dyn Family>> {
            Err(Error::Unsupported("it has no pool".into()))
        }
    }

    fn rule(part: f64, error: f64) -> Rule {
        let facts = Facts { levels: Some(Levels::default()), ..Facts::new(2, Engine::Lattice) };
        Rule::of(Arc::new(Rough { facts, part, error }))
    }

    #[test]
    fn a_search_is_aimed_again_if_the_capitals_just_miss_their_aggregate() {
        let found = rule(1e-4, 1e-9).share(6.0).unwrap();
        assert!((found.shares()[0] - 2.0).abs() < 1e-8, "{found:?}");
        assert!(matches!(rule(1e-2, 1e-9).share(6.0), Err(Error::Inaccurate(_))));
    }

    #[test]
    fn capitals_without_a_digit_are_refused() {
        assert!(rule(0.0, 0.1).allocate(0.5).is_ok());
        assert!(matches!(rule(0.0, 3.0).allocate(0.5), Err(Error::Inaccurate(_))));
    }
}
