//! Any members that are independent, or are so given a copula's state, on cells that are graded to
//! the detail of their laws.
//!
//! Every answer is found at two grades, and the gap between them is its error. Finer and deeper
//! grades are made only when a question needs them.

mod conditional;
mod crowd;
mod dependent;
mod grid;
mod leaves;
mod means;
mod plan;
mod point;
mod reading;
mod retained;
mod rung;
mod slices;
mod spans;
mod sum;
mod weights;

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::placement::is_tabulated;
use riskshare_distributions::{Anatomy, Cumulant, Error, Latent, Law, Result};
use riskshare_numerics::piecewise::Grade;
use riskshare_numerics::{Probability, Side, magnitude};

pub(super) use self::crowd::FEWEST as CROWD;
pub(super) use self::grid::cost as cost_of_grid;
use self::plan::Plan;
pub(super) use self::plan::placement;
use self::point::Order;
pub(crate) use self::retained::laws as retained_laws;
use self::rung::Rung;
use super::Parts;
use crate::{Average, Cache, Change, Engine, Profile, Rate, Slice, Steps, Wanted};

/// Grades rise until two agree within this: usually, and where they are dear. The finer is then many
/// times better.
const AIMS: [f64; 2] = [3e-8, 2e-7];
/// For an answer within each relative gap, the cost in microseconds of the last grade that is
/// followed by another.
const PATIENCE: [(f64, usize); 3] =
    [(4e-7, 600_000), (1e-5, 1_800_000), (f64::INFINITY, 5_000_000)];

pub(super) struct Graded {
    parts: Arc<Parts>,
    plan: Plan,
    aim: f64,
    step: Option<f64>,
    support: [f64; 2],
    is_discrete: bool,
    is_heavy: bool,
    /// The total as a multiple of one law whose own functions are exact, if it is that.
    alone: Option<(Arc<dyn Law>, f64)>,
    /// Whether its atoms are too many for any grade, so that a dear one gains little.
    is_jagged: bool,
    rungs: [Cache<Rung>; plan::ROUGH + Grade::COUNT],
}

pub(super) fn largest_gap(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |most, (a, b)| (a - b).abs().max(most))
}

impl Graded {
    /// The largest gap in a member's mean, over that mean unless it is far below the usual. That
    /// counts for no more than a few times the aim, while the gap over all the means counts in full.
    fn own_gap(&self, fine: &[f64], coarse: &[f64]) -> f64 {
        let size = magnitude(fine).max(f64::MIN_POSITIVE);
        let own =
            |(a, b): (&f64, &f64)| (a - b).abs() / (a.abs() + 1e-2 * size / fine.len() as f64);
        let own = fine.iter().zip(coarse).map(own).fold(0.0, f64::max);
        own.min(1.9 * self.aim).max(largest_gap(fine, coarse) / size)
    }

    /// The aim for a quantile or a level, which eases in a tail that has little effect on any mean.
    fn aim_at(&self, level: Probability) -> f64 {
        (self.aim * (1e-8 / level.nearer_tail().value()).powf(0.25)).clamp(self.aim, 1e-4)
    }
    pub(super) fn new(
        parts: &Arc<Parts>,
        step: Option<f64>,
        latent: Option<Latent>,
    ) -> Result<Self> {
        Self::by(Plan::new(parts, step, latent)?, step)
    }

    /// With the merged claims on a grid.
    pub(super) fn on_grid(parts: &Arc<Parts>, step: Option<f64>) -> Result<Self> {
        Self::by(Plan::on_grid(parts, step)?, step)
    }

    fn by(plan: Plan, step: Option<f64>) -> Result<Self> {
        let (parts, latent) = (&plan.parts.clone(), plan.latent.clone());
        let alone = match (&parts.single[..], parts.poisson.is_empty()) {
            ([part], true) if part.multiple > 0.0 => {
                parts.loss(part).law().map(|law| (law.clone(), part.multiple))
            }
            _ => None,
        };
        let is_long = plan.layout.as_ref().is_some_and(|own| own.is_long);
        let profile = Self {
            parts: parts.clone(),
            aim: AIMS[usize::from(latent.is_some() || plan.rough > 0 || is_long)],
            plan,
            step,
            support: parts.pool.support(),
            is_discrete: parts.all().all(|part| parts.loss(part).is_discrete()),
            is_heavy: parts.all().any(|part| parts.loss(part).tail_index().is_finite()),
            alone: alone.filter(|alone| !is_tabulated(&*alone.0)),
            is_jagged: false,
            rungs: Default::default(),
        };
        if profile.alone.is_none() {
            profile.plan.afford(1)?;
            let (coarse, fine) = rayon::join(|| profile.rung(0), || profile.rung(1));
            coarse.and(fine)?;
        }
        Ok(profile)
    }

    pub(super) fn jagged(self, is_jagged: bool) -> Self {
        Self { is_jagged, ..self }
    }

    /// Whether it keeps every atom.
    pub(super) fn is_exact(&self) -> Result<bool> {
        Ok(!self.rung(1)?.is_crowded())
    }

    fn rung(&self, index: usize) -> Result<&Rung> {
        self.rungs[index].get(|| Rung::new(&self.plan, index))
    }

    fn place(&self, total: f64) -> f64 {
        (total - self.parts.origin) / self.plan.unit
    }

    fn total(&self, place: f64) -> f64 {
        (self.parts.origin + self.plan.unit * place).clamp(self.support[0], self.support[1])
    }

    /// Whether every total has a whole number as its place.
    fn is_lattice(&self) -> bool {
        self.is_discrete && self.step.is_some()
    }

    /// How far rounding may have moved the place of a total.
    fn blur(&self, total: f64) -> f64 {
        self.slack(total) / self.plan.unit
    }

    /// What `ask` finds at the first grade whose `gap` to the one before is at most 1, and at that
    /// one; or else at the last two that could be had, if both found something.
    fn climb<T>(
        &self,
        ask: impl Fn(&Rung) -> Result<Option<T>>,
        gap: impl Fn(&T, &T) -> f64,
    ) -> Result<Option<[T; 2]>> {
        self.climb_from(0, ask, gap)
    }

    fn climb_from<T>(
        &self,
        first: usize,
        ask: impl Fn(&Rung) -> Result<Option<T>>,
        gap: impl Fn(&T, &T) -> f64,
    ) -> Result<Option<[T; 2]>> {
        let (mut coarse, mut fine) = (ask(self.rung(first)?)?, ask(self.rung(first + 1)?)?);
        let mut earlier = f64::INFINITY;
        for index in first + 2..self.plan.rough + Grade::COUNT {
            let gap = fine
                .as_ref()
                .zip(coarse.as_ref())
                .map_or(f64::INFINITY, |(fine, coarse)| gap(fine, coarse));
            let is_jagged = self.is_jagged && gap.is_finite();
            let patience = PATIENCE
                .iter()
                .find(|step| is_jagged || !(gap * self.aim > step.0.max(2.0 * self.aim)))
                .map_or(0, |step| step.1);
            // A rough rung is a guess that it will do, and must not cost the engine its aim.
            let is_owed = index < self.plan.rough + 2 && gap > 4.0;
            // A finer grid mends the step by orders of magnitude, and never the rounding.
            let has_stalled = self.plan.layout.is_some() && index > 2 && !(8.0 * gap < earlier);
            earlier = gap;
            if gap <= 1.0 || has_stalled || (self.rung(index - 1)?.cost > patience && !is_owed) {
                break;
            }
            let Ok(rung) = self.rung(index) else { break };
            (coarse, fine) = (fine, ask(rung)?);
        }
        Ok(fine.zip(coarse).map(Into::into))
    }

    /// The quantile's place, and its error.
    fn find(&self, level: Probability) -> Result<(f64, f64)> {
        let side = Side::upper_if(level.is_above_half());
        let is_beyond = level.nearer_tail().value() < 0.01 * self.plan.noise()[side];
        let ask = |rung: &Rung| {
            let (span, at, doubt) = rung.law.quantile_with_doubt(level);
            let is_end = span.is_atom()
                && self.support.iter().any(|&end| (self.place(end) - at).abs() <= self.blur(end));
            let doubt = if at.abs() < 4.0 * rung.grade.finest && !span.is_atom() {
                rung.grade.finest
            } else {
                doubt
            };
            Ok((is_end || rung.holds(level, 0.01)).then_some((at, doubt)))
        };
        let error = |fine: &(f64, f64), coarse: &(f64, f64)| (fine.0 - coarse.0).abs() + fine.1;
        let size = |at: f64| {
            at.abs().max(if self.place(self.support[0]) < 0.0 {
                self.plan.extent.narrowest
            } else {
                f64::MIN_POSITIVE
            })
        };
        let gap =
            |fine: &(f64, f64), coarse: &_| error(fine, coarse) / size(fine.0) / self.aim_at(level);
        let found = if is_beyond { None } else { self.climb(ask, gap)? };
        if let Some([fine, coarse]) = found {
            let (at, error) = (fine.0, error(&fine, &coarse));
            // On a lattice, each point stands for the density within half a step of it.
            let point = |at: f64| (at - 0.5).ceil();
            return Ok(if self.is_lattice() {
                (point(at), point(at + error) - point(at - error))
            } else {
                (at, error)
            });
        }
        // Beyond every grade, an end will do if nothing is left before it.
        let (law, end) = (&self.rung(1)?.law, self.place(self.support[side]));
        let gap = (law.spans[side.end_of(law.spans.len())].piece.ends[side] - end).abs();
        if gap <= 1e-6 * self.plan.extent.narrowest {
            Ok((end, gap))
        } else {
            Err(Error::Truncated(side))
        }
    }
}

impl Profile for Graded {
    fn engine(&self) -> Engine {
        Engine::Lattice
    }

    fn method(&self) -> Option<&'static str> {
        Some(if self.plan.layout.is_some() { "merged-claims" } else { "graded-cells" })
    }

    fn support(&self) -> [f64; 2] {
        self.support
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        let (at, blur, slack) = (self.place(total), self.blur(total), self.slack(total));
        if total + slack < self.support[0] || total + slack >= self.support[1] {
            return Ok(Probability::new(f64::from(total + slack >= self.support[0])));
        }
        if let Some((law, multiple)) = &self.alone {
            return Ok(law.cdf((total + slack) / multiple));
        }
        let level = |rung: &Rung| match rung.law.atom_at(at, blur) {
            _ if self.is_lattice() => rung.law.cdf((at + blur).floor() + 0.5),
            atom => rung.law.cdf(atom.map_or(at, |k| rung.law.atoms[k].at)),
        };
        let ask = |rung: &Rung| {
            let is_resolved =
                at.abs() > 4.0 * rung.grade.finest || at == 0.0 || rung.law.cell_at(at).is_none();
            Ok(Some(level(rung)).filter(|level| is_resolved && rung.holds(*level, 0.01)))
        };
        let gap = |fine: &Probability, coarse: &Probability| {
            (fine.logit() - coarse.logit()).abs() / self.aim_at(*fine)
        };
        if at <= blur
            && self.place(self.support[0]) == 0.0
            && self.rung(1)?.law.atom_at(0.0, 0.0).is_none()
        {
            return Ok(Probability::ZERO);
        }
        if let Some([fine, _]) = self.climb(ask, gap)? {
            return Ok(fine);
        }
        // Towards an end, the probability is within rounding of its value at the last cell.
        let last = level(self.rung(1)?);
        let side = Side::upper_if(last.is_above_half());
        if self.support[side].is_finite() { Ok(last) } else { Err(Error::Truncated(side)) }
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        match &self.alone {
            _ if level.nearer_tail() == Probability::ZERO => {
                Ok(self.support[usize::from(level.is_above_half())])
            }
            Some((law, multiple)) => Ok(multiple * law.quantile(level)),
            None => Ok(self.total(self.find(level)?.0)),
        }
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        if let [only] = means {
            *only = total;
            return Ok(0.0);
        }
        if let Some(side) = Side::BOTH
            .into_iter()
            .find(|&side| (total - self.support[side]).abs() <= self.slack(total))
        {
            means.copy_from_slice(&self.parts.at_end(side));
            return Ok(0.0);
        }
        self.at(total, Order::Value, means)
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        if let [only] = slopes {
            *only = 1.0;
            return Ok(());
        }
        // At the least total, the slope is taken where the cells resolve the density.
        let least = self.support[0] + 1e-7 * self.plan.extent.narrowest * self.plan.unit;
        self.at(total.max(least), Order::Slope, slopes).map(drop)
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        self.averaged(change, wanted)
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        self.rated(change, members)
    }

    fn expectation(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        self.expected(jump, f)
    }

    fn is_mixed(&self) -> bool {
        true
    }

    fn ends_in_atom(&self) -> bool {
        let top = self.support[1];
        let is_heavy = |rung: &Rung| {
            let atom = rung.law.atom_at(self.place(top), self.blur(top));
            atom.is_some_and(|k| rung.law.atoms[k].mass > 2e-9)
        };
        match self.alone {
            _ if top.is_infinite() => false,
            Some(_) => self.quantile(Probability::from_logit(20.0)) == Ok(top),
            None => self.rung(1).is_ok_and(is_heavy),
        }
    }

    fn slices(&self, count: usize, top: f64) -> Option<Result<[Vec<Slice>; 2]>> {
        self.sliced(count, top)
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        let law = &self.rung(1).ok().filter(|rung| self.is_discrete && !rung.is_crowded())?.law;
        let (totals, masses) =
            law.atoms.iter().map(|atom| (self.total(atom.at), atom.mass)).unzip();
        Some(Cow::Owned(Steps::new(totals, Some(masses))))
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        let (at, blur) = (self.place(total), self.blur(total));
        if self.is_discrete || self.rung(1)?.law.atom_at(at, blur).is_some() {
            return Ok(None);
        }
        let ask = |rung: &Rung| {
            let density = rung
                .law
                .cell_at(at)
                .map(|k| &rung.law.cells[k])
                .map(|cell| cell.height(at) / cell.width());
            Ok(density
                .filter(|&density| density > 0.0)
                .map(|density| (density / self.plan.unit).ln()))
        };
        Ok(self
            .climb(ask, |fine, coarse| 0.01 * (fine - coarse).abs() / self.aim)?
            .map(|found| found[0]))
    }

    fn slack(&self, total: f64) -> f64 {
        self.parts.slack(total)
    }

    fn least_positive(&self) -> f64 {
        self.parts.least_positive(0.0)
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        if self.alone.is_some() {
            return 0.0;
        }
        let (at, Ok(rung)) = (self.place(quantile), self.rung(1)) else { return 0.0 };
        if self.support.contains(&quantile) {
            return 0.0;
        }
        let uneven = self.unevenness(quantile);
        if rung.law.atom_at(at, self.blur(quantile)).is_some() {
            return uneven;
        }
        let Ok(level) = self.cdf(quantile) else { return quantile.abs() };
        self.find(level).map_or(quantile.abs(), |own| own.1 * self.plan.unit) + uneven
    }
}
