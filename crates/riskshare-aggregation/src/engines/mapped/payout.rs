//! The profile of T = g(S), for a payout g on the total S that members have in proportion.
//!
//! Where g rises, T determines S, and κᵢ is the gross one times g(S)/S. Where g is flat at v, T has
//! an atom, and there κᵢ = v E[Xᵢ/S | S is on that flat]. A retention is one rise and one flat.

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::{Error, Payout, Result, Segment};
use riskshare_numerics::{Probability, blend, forward_slopes, sum};

use crate::failures::Failures;
use crate::profile::ranks;
use crate::{Average, Cache, Change, Engine, Evaluator, Profile, Rate, Slice, Steps, Wanted};

pub(super) struct Paid {
    pub(super) gross: Arc<dyn Profile>,
    pub(super) parts: Vec<Part>,
    pub(super) members: usize,
    is_discrete: bool,
    failures: Failures,
}

/// A straight part of the payout.
pub(super) struct Part {
    pub(super) segment: Segment,
    /// It has the gross totals above the first of these and up to the second. A flat has its ends.
    pub(super) edges: [f64; 2],
    /// The probabilities up to those.
    pub(super) levels: [Probability; 2],
    /// On a flat, κ and its error.
    means: Cache<(Vec<f64>, f64)>,
    /// The error of its lower end as a quantile.
    misplacement: Cache<f64>,
}

impl Part {
    pub(super) fn is_flat(&self) -> bool {
        self.segment.slope == 0.0
    }

    pub(super) fn is_empty(&self) -> bool {
        self.levels[1] <= self.levels[0]
    }

    pub(super) fn holds(&self, gross: f64) -> bool {
        self.edges[0] < gross && gross <= self.edges[1]
    }

    pub(super) fn cuts(&self) -> Vec<f64> {
        self.edges.into_iter().filter(|edge| edge.is_finite()).collect()
    }
}

impl Paid {
    pub(super) fn new(pool: &Evaluator, payout: &Payout) -> Result<Self> {
        let unbounded = |_| Error::Unsupported("a member has no mean before the cover".into());
        let gross = pool.require_means().map_err(unbounded).and_then(|()| pool.total())?;
        let (mut parts, mut last) = (Vec::new(), (f64::NEG_INFINITY, Probability::ZERO));
        for (k, &segment) in payout.segments().iter().enumerate() {
            let knot = segment.ends[1];
            let next = match payout.segments().get(k + 1) {
                None => (knot, Probability::ONE),
                Some(next) => {
                    let blur = 4.0 * gross.slack(knot).max(f64::EPSILON * knot);
                    let edge = if next.slope == 0.0 { knot - blur } else { knot + blur };
                    (edge, gross.cdf_or_end(edge)?)
                }
            };
            let (edges, levels) = ([last.0, next.0], [last.1, next.1]);
            parts.push(Part {
                segment,
                edges,
                levels,
                means: Cache::default(),
                misplacement: Cache::default(),
            });
            last = next;
        }
        let (members, is_discrete) = (pool.model().members(), pool.is_discrete());
        Ok(Self { gross, parts, members, is_discrete, failures: Failures::default() })
    }

    fn part_of_gross(&self, gross: f64) -> &Part {
        &self.parts[self.parts[1..].partition_point(|part| part.edges[0] < gross)]
    }

    fn paid(&self, gross: f64) -> f64 {
        self.part_of_gross(gross).segment.at(gross)
    }

    /// The flat at this total, if gross totals can lie on it.
    fn flat_at(&self, total: f64) -> Option<&Part> {
        let is_far = |part: &Part| {
            part.levels[0] == Probability::ONE && self.gross.support()[1] > part.edges[0]
        };
        let is_there = |part: &Part| {
            let (gap, last) = (total - part.segment.value, part.edges[1].is_infinite());
            let blur = part
                .cuts()
                .into_iter()
                .fold(0.0, |most, edge| (4.0 * self.gross.slack(edge)).max(most));
            gap.abs() <= blur * f64::from(part.segment.value != 0.0) || (last && gap > 0.0)
        };
        self.parts
            .iter()
            .find(|part| part.is_flat() && is_there(part) && (!part.is_empty() || is_far(part)))
    }

    /// The rising part that gives this total, or the nearest one, and the gross total there.
    fn rise_at(&self, total: f64) -> Result<(&Part, f64)> {
        let mut rising = self.parts.iter().filter(|part| !part.is_flat());
        let part = rising.clone().rfind(|part| part.segment.value <= total).or(rising.next());
        let [low, high] = self.support();
        let part = part.ok_or(Error::OutOfReach { total, low, high, reason: None })?;
        Ok((part, part.segment.amount(total)))
    }

    pub(super) fn on_flat<'a>(&self, part: &'a Part) -> Result<&'a (Vec<f64>, f64)> {
        part.means.get(|| {
            let (value, mut means) = (part.segment.value, vec![0.0; self.members]);
            if value == 0.0 || self.members == 1 {
                return Ok((vec![value; self.members], 0.0));
            }
            let inverse =
                |gross: f64, _| if part.holds(gross) { -gross.ln() } else { f64::NEG_INFINITY };
            let average = self.gross.between_cuts(&part.cuts(), inverse, &mut means)?;
            let scale = value / average.mean;
            Ok((means.iter().map(|mean| scale * mean).collect(), 2.0 * scale * average.error))
        })
    }

    pub(super) fn misplacement(&self, part: &Part) -> Result<f64> {
        let knot = part.segment.ends[0];
        part.misplacement
            .get(|| Ok(if knot.is_finite() { self.gross.quantile_error(knot) } else { 0.0 }))
            .copied()
    }

    /// Writes κ at the total that this `gross` one gives, and returns its error.
    pub(super) fn at_gross(&self, gross: f64, means: &mut [f64]) -> Result<f64> {
        let part = self.part_of_gross(gross);
        if part.is_flat() {
            let (own, error) = self.on_flat(part)?;
            means.copy_from_slice(own);
            return Ok(*error);
        }
        let (error, fraction) =
            (self.gross.conditional_means(gross, means)?, part.segment.fraction(gross));
        means.iter_mut().for_each(|mean| *mean *= fraction);
        Ok(error * fraction)
    }

    /// The gross totals on each side of one that lies in a gap, unless the gross κ serves there.
    fn gap(&self, part: &Part, gross: f64) -> Result<Option<[f64; 2]>> {
        let level = self.gross.cdf_or_end(gross)?;
        let is_inner = part.levels[0] < level && level < part.levels[1];
        if level.nearer_tail() == Probability::ZERO
            || (is_inner && (!self.is_discrete || part.segment.is_proportional()))
        {
            return Ok(None);
        }
        let [last, next] = [level, Probability::from_logit(level.logit() + 1e-9)]
            .map(|level| self.gross.quantile(level));
        let (last, next) = (last?, next?);
        let is_wide = next - last > 1e-8 * next.abs() && self.paid(last) < self.paid(next);
        Ok((is_wide && last - self.gross.slack(last) <= gross && gross < next)
            .then_some([last, next]))
    }

    /// Writes κ at the first of two gross totals, and returns it at the second, with their errors.
    fn at_both(&self, ends: [f64; 2], means: &mut [f64]) -> Result<(Vec<f64>, f64)> {
        let mut upper = vec![0.0; self.members];
        let error = self.at_gross(ends[0], means)?.max(self.at_gross(ends[1], &mut upper)?);
        Ok((upper, error))
    }
}

impl Profile for Paid {
    fn engine(&self) -> Engine {
        self.gross.engine().max(Engine::Quadrature)
    }

    fn needs_pole(&self, change: Change) -> bool {
        self.gross.needs_pole(change)
    }

    fn method(&self) -> Option<&'static str> {
        self.gross.method().or((self.gross.engine() < Engine::Quadrature).then_some("ranks"))
    }

    fn failures(&self) -> Vec<String> {
        self.failures.all()
    }

    fn support(&self) -> [f64; 2] {
        self.gross.support().map(|end| self.paid(end))
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        let [low, high] = self.support();
        match self.flat_at(total) {
            Some(flat) => Ok(flat.levels[1]),
            None if total < low - self.slack(low) || total >= high => {
                Ok(Probability::new(f64::from(total >= high)))
            }
            None => self.gross.cdf(self.rise_at(total)?.1),
        }
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        let is_on = |part: &&Part| {
            part.is_flat()
                && level.logit() > part.levels[0].logit() + 1e-9
                && level <= part.levels[1]
        };
        match self.parts.iter().find(is_on) {
            _ if level.nearer_tail() == Probability::ZERO => {
                Ok(self.support()[usize::from(level.is_above_half())])
            }
            Some(flat) => Ok(flat.segment.value),
            None => Ok(self.paid(self.gross.quantile(level)?)),
        }
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        if let Some(flat) = self.flat_at(total) {
            return self.at_gross(flat.edges[1], means);
        }
        let (part, gross) = self.rise_at(total)?;
        let Some(ends) = self.gap(part, gross)? else {
            return self.at_gross(gross.clamp(part.edges[0].next_up(), part.edges[1]), means);
        };
        let ((upper, error), [from, to]) =
            (self.at_both(ends, means)?, ends.map(|end| self.paid(end)));
        let way = Probability::new(((total - from) / (to - from)).clamp(0.0, 1.0));
        means.iter_mut().zip(upper).for_each(|(mean, upper)| *mean = blend(*mean, upper, way));
        Ok(error)
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        let [low, high] = self.support();
        let (part, gross) = self.rise_at(total.min(high - 8.0 * self.slack(high)).max(low))?;
        let gross = gross.clamp(part.edges[0], part.edges[1]);
        if let Some(ends) = self.gap(part, gross)? {
            let (upper, rise) =
                (self.at_both(ends, slopes)?.0, self.paid(ends[1]) - self.paid(ends[0]));
            slopes
                .iter_mut()
                .zip(upper)
                .for_each(|(slope, upper)| *slope = (upper - *slope) / rise);
            return Ok(());
        }
        self.gross.conditional_slopes(gross, slopes)?;
        if !part.segment.is_proportional() {
            // The derivative of κ g(s)/s in g(s) is a mean of the gross slope and of κ/s.
            let (mut means, part) =
                (vec![0.0; self.members], part.segment.fraction(gross) / part.segment.slope);
            self.gross.conditional_means(gross, &mut means)?;
            slopes
                .iter_mut()
                .zip(means)
                .for_each(|(slope, mean)| *slope = part * *slope + (1.0 - part) * mean / gross);
        }
        Ok(())
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        self.averaged(change, wanted)
    }

    /// No engine weighs the atom of a flat by a distortion's score, so this is a difference.
    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        let (Change::Distortion(distortion), None) = (change, self.gross.steps()) else {
            return None;
        };
        let at = |logit: f64, means: &mut [f64]| {
            let moved = distortion.at(Probability::from_logit(logit));
            self.average(Change::Distortion(&moved), Wanted::means(means)).map(drop)
        };
        let mut rates = vec![0.0; self.members];
        Some(forward_slopes(at, distortion.level().logit(), 0.01, &mut rates).map(|()| {
            members.iter_mut().zip(&rates).for_each(|(member, rate)| *member = *rate);
            Rate { ln_scale: 0.0, total: sum(rates) }
        }))
    }

    fn expectation(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        self.gross.steps().is_none().then_some(())?;
        let paid = |gross: f64, cdf| match self.part_of_gross(gross) {
            flat if flat.is_flat() => f(flat.segment.value, flat.levels[1]),
            part => f(part.segment.at(gross), cdf),
        };
        let own =
            self.rise_at(jump).ok().filter(|(part, gross)| part.holds(*gross)).map(|own| own.1);
        let cuts: Vec<f64> =
            own.into_iter().chain(self.parts.iter().rev().flat_map(Part::cuts)).collect();
        let by_ranks = || {
            let logits: Vec<f64> =
                cuts.iter().flat_map(|&cut| self.gross.cdf(cut)).map(Probability::logit).collect();
            let found = ranks::split_at(&*self.gross, &logits, paid)?;
            Ok((found.mean(1), found.error * found.mean(1).abs()))
        };
        // An engine's own points follow one jump, and the ranks any number.
        let by_engine = || self.gross.expectation(cuts.first().copied().unwrap_or(f64::NAN), &paid);
        Some(match self.parts.len() {
            ..=2 => by_engine().unwrap_or_else(by_ranks),
            _ => by_ranks().or_else(|error| {
                self.failures.keep(format_args!("an integral over the ranks: {error}"));
                by_engine().unwrap_or(Err(error))
            }),
        })
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        let (None, Ok((part, gross))) = (self.flat_at(total), self.rise_at(total)) else {
            return Ok(None);
        };
        Ok(self.gross.ln_density(gross)?.map(|ln_density| ln_density - part.segment.slope.ln()))
    }

    fn slack(&self, total: f64) -> f64 {
        let rise = self.rise_at(total).ok().filter(|_| total != 0.0 || !self.parts[0].is_flat());
        rise.map_or(0.0, |(part, gross)| part.segment.slope * self.gross.slack(gross))
    }

    fn least_positive(&self) -> f64 {
        let next = || {
            let none = self
                .parts
                .iter()
                .rfind(|part| part.is_flat() && part.segment.value == 0.0 && !part.is_empty())?;
            let (part, gross) = self.rise_at(0.0).ok()?;
            Some(
                self.gap(part, gross.max(none.edges[1]))
                    .ok()
                    .flatten()
                    .map_or(0.0, |ends| self.paid(ends[1])),
            )
        };
        next().unwrap_or_else(|| self.paid(self.gross.least_positive()))
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        match (self.flat_at(quantile), self.rise_at(quantile)) {
            (None, Ok((part, gross))) => part.segment.slope * self.gross.quantile_error(gross),
            _ => 0.0,
        }
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        Some(Cow::Owned(self.gross.steps()?.mapped(|gross| self.paid(gross))))
    }

    /// The gross slices end at one knot at most.
    fn slices(&self, count: usize, _: f64) -> Option<Result<[Vec<Slice>; 2]>> {
        let [whole, top] = &self.parts[..] else { return None };
        (whole.segment.slope == 1.0 && top.is_flat()).then_some(())?;
        let with_top = |mut slices: [Vec<Slice>; 2]| {
            let mass = top.levels[0].complement().value();
            for own in slices.iter_mut().filter(|_| mass > super::average::NEGLIGIBLE) {
                let (means, error) = self.on_flat(top)?.clone();
                own.push(Slice { total: top.segment.value, mass, means, error });
            }
            Ok(slices)
        };
        Some(self.gross.slices(count, top.edges[0])?.and_then(with_top))
    }

    fn is_mixed(&self) -> bool {
        true
    }
}
