//! Any members that are independent, or are so given a copula's state, on cells that are graded to
//! the detail of their laws.
//!
//! Every answer is found at two grades, and the gap between them is its error. Finer and deeper
//! grades are made only when a question needs them.

mod copula;
mod crowd;
mod deeper;
mod grid;
mod kernel;
mod leaves;
mod mean;
mod means;
mod plan;
mod point;
mod profile;
mod reading;
mod retained;
mod rung;
mod slices;
mod spans;
mod sum;
mod weights;

use std::sync::Arc;

use riskshare_distributions::placement::is_tabulated;
use riskshare_distributions::{Anatomy, Cumulant, Latent, Law, Result};
use riskshare_numerics::piecewise::Grade;
use riskshare_numerics::{Probability, Side, largest_gap, magnitude};

pub(super) use self::copula::{Base, cuts};
use self::copula::{Horizon, Ladders};
pub(super) use self::crowd::FEWEST as CROWD;
pub(super) use self::grid::cost as cost_of_grid;
use self::means::ROUGHEST;
use self::plan::Plan;
pub(super) use self::plan::placement;
pub(crate) use self::retained::laws as retained_laws;
use self::rung::Rung;
use super::rounding::Rounding;
use super::{Parts, SURVEYED};
use crate::Cache;
use crate::failures::Failures;
use crate::question::Effort;

/// Grades rise until two agree within this: usually, and where they are dear. The finer is then many
/// times better.
const AIMS: [f64; 2] = [3e-8, 2e-7];
/// For an answer within each relative gap, the cost in microseconds of the last grade that is
/// followed by another.
const PATIENCE: [(f64, usize); 3] =
    [(4e-7, 600_000), (1e-5, 1_800_000), (f64::INFINITY, 5_000_000)];
/// The same in a survey, which reads each grade a hundred times: for a total, and for a member's own
/// law, of which there may be a thousand.
const SURVEY_PATIENCE: [usize; 2] = [800_000, 20_000];

#[derive(Clone)]
pub(super) struct Graded {
    parts: Arc<Parts>,
    plan: Arc<Plan>,
    aim: f64,
    effort: Effort,
    /// Whether it leaves a tail to a profile that goes deeper, rather than miss its tolerance there.
    defers: bool,
    support: [f64; 2],
    is_discrete: bool,
    is_heavy: bool,
    rounding: Option<Arc<Rounding>>,
    /// The total as a multiple of one law whose own functions are exact, if it is that.
    alone: Option<(Arc<dyn Law>, f64)>,
    /// Whether its atoms are too many for any grade, so that a dear one gains little.
    is_jagged: bool,
    rungs: Arc<[Cache<Rung>; plan::ROUGH + Grade::COUNT]>,
    ladders: Arc<Ladders>,
    horizon: Arc<Cache<Horizon>>,
    /// Shared with its ladders.
    failures: Arc<Failures>,
}

impl Graded {
    /// The largest gap in a member's mean, over that mean unless it is far below the usual. That
    /// counts for no more than a few times the aim, while the gap over all the means counts in full.
    fn own_gap(&self, fine: &[f64], coarse: &[f64]) -> f64 {
        let size = magnitude(fine).max(f64::MIN_POSITIVE);
        let own =
            |(a, b): (&f64, &f64)| (a - b).abs() / (a.abs() + 1e-2 * size / fine.len() as f64);
        let own = fine.iter().zip(coarse).map(own).fold(0.0, f64::max);
        // A survey needs only three or four digits of each.
        let own = if self.is_survey() { own / 30.0 } else { own };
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
        Self::by(Plan::new(parts, step, latent)?)
    }

    fn by(plan: Plan) -> Result<Self> {
        let (parts, step, latent) = (&plan.parts.clone(), plan.step, plan.latent.clone());
        let alone = match (&parts.single[..], parts.poisson.is_empty()) {
            ([part], true) if part.multiple > 0.0 => {
                parts.loss(part).law().map(|law| (law.clone(), part.multiple))
            }
            _ => None,
        };
        let is_long = plan.layout.as_ref().is_some_and(|own| own.is_long);
        let is_discrete = parts.all().all(|part| parts.loss(part).is_discrete());
        let profile = Self {
            parts: parts.clone(),
            aim: AIMS[usize::from(latent.is_some() || plan.rough > 0 || is_long)],
            plan: Arc::new(plan),
            support: parts.pool.support(),
            is_discrete,
            rounding: is_discrete.then(|| Rounding::of(parts, step)).flatten().map(Arc::new),
            is_heavy: parts.all().any(|part| parts.loss(part).tail_index().is_finite()),
            alone: alone.filter(|alone| !is_tabulated(&*alone.0)),
            is_jagged: false,
            effort: Effort::Full,
            defers: false,
            rungs: Default::default(),
            ladders: Default::default(),
            horizon: Default::default(),
            failures: Default::default(),
        };
        if profile.alone.is_none() {
            profile.plan.afford(1)?;
        }
        // The first rung of a deep ladder may show that it is not deep enough.
        if profile.plan.deep.is_some() {
            profile.rung(0)?;
        } else if profile.alone.is_none() {
            let (coarse, fine) = rayon::join(|| profile.rung(0), || profile.rung(1));
            coarse.and(fine)?;
        }
        Ok(profile)
    }

    pub(super) fn jagged(self, is_jagged: bool) -> Self {
        Self { is_jagged, ..self }
    }

    /// For a survey, without the dear grades.
    pub(super) fn surveyed(&self) -> Self {
        Self { aim: SURVEYED, effort: Effort::Rough, defers: false, ..self.clone() }
    }

    /// −ln of the probability of the rarest totals that the finer of its first two grades holds, with a margin.
    pub(super) fn depth(&self) -> f64 {
        -(20.0 * self.plan.grade(1).floor).ln()
    }

    fn is_survey(&self) -> bool {
        self.effort == Effort::Rough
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

    /// The place of the least total, or of the greatest.
    fn end(&self, side: Side) -> f64 {
        self.place(self.support[side])
    }

    /// How far from that a rung's law ends, unless it is cut off well before.
    fn gap_to_end(&self, rung: &Rung, side: Side) -> Option<f64> {
        let last = rung.law.spans[side.end_of(rung.law.spans.len())].piece.ends[side];
        Some((last - self.end(side)).abs()).filter(|&gap| gap <= 1e-6 * self.plan.extent.narrowest)
    }

    fn total(&self, place: f64) -> f64 {
        (self.parts.origin + self.plan.unit * place).clamp(self.support[0], self.support[1])
    }

    /// Whether every total has a whole number as its place.
    fn is_lattice(&self) -> bool {
        self.is_discrete && self.plan.step.is_some()
    }

    /// How far rounding may have moved the place of a total.
    fn blur(&self, total: f64) -> f64 {
        self.parts.slack(total) / self.plan.unit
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
        let most = if self.is_survey() {
            SURVEY_PATIENCE[usize::from(self.plan.is_one_compound())]
        } else {
            usize::MAX
        };
        // The last grade can cost a hundred times the one before.
        for index in first + 2..self.plan.rough + Grade::COUNT - usize::from(self.is_survey()) {
            let gap = fine
                .as_ref()
                .zip(coarse.as_ref())
                .map_or(f64::INFINITY, |(fine, coarse)| gap(fine, coarse));
            // A wide gap may be one of depth, which only a crowd cannot afford.
            let widest = if self.plan.crowd.is_empty() { 1e-3 } else { f64::INFINITY };
            let is_jagged = self.is_jagged && gap * self.aim < widest;
            let patience = PATIENCE
                .iter()
                .find(|step| is_jagged || !(gap * self.aim > step.0.max(2.0 * self.aim)))
                .map_or(0, |step| step.1.min(most));
            // A rough rung is a guess that it will do, and must not cost the engine its aim.
            let owed = if self.plan.deep.is_some() { ROUGHEST / self.aim } else { 4.0 };
            let is_owed = index <= self.plan.rough + usize::from(!self.is_survey()) && gap > owed;
            // A finer grid mends the step by orders of magnitude, and never the rounding.
            let has_stalled = self.plan.layout.is_some() && index > 2 && !(8.0 * gap < earlier);
            earlier = gap;
            if gap <= 1.0 || has_stalled || (self.rung(index - 1)?.cost > patience && !is_owed) {
                break;
            }
            let Some(rung) = self.failures.ok("a finer grade", self.rung(index)) else { break };
            (coarse, fine) = (fine, ask(rung)?);
        }
        Ok(fine.zip(coarse).map(Into::into))
    }
}
