//! What stays the same from one grade to the next.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::limits::Limit;
use riskshare_distributions::placement::{Extent, Placement};
use riskshare_distributions::{Cumulant, Latent, Loss, Result, Spacing, State, Values};
use riskshare_numerics::piecewise::{DENSE, Grade};

use super::super::{Part, Parts, is_discrete};
use super::crowd::{Crowd, FEW_VALUES, Member};
use super::grid::Layout;

const CONVOLVED: Limit = Limit::new("members to convolve one by one", 50_000);
const CONDITIONAL: Limit = Limit::new("laws to convolve over the states of the copula", 150_000);

/// Parts are known by their places in `parts.all()`.
pub(super) struct Plan {
    pub(super) parts: Arc<Parts>,
    /// The amount of money that is 1 on the cells.
    pub(super) unit: f64,
    pub(super) extent: Extent,
    /// Whether the total has so few values that all are kept as atoms.
    pub(super) is_dense: bool,
    pub(super) latent: Option<Latent>,
    /// Under a copula, for each member with a few values, the scores between them.
    pub(super) cuts: Vec<Option<Vec<f64>>>,
    /// How independent parts are added up.
    pub(super) single: Vec<usize>,
    pub(super) poisson: Vec<usize>,
    pub(super) crowd: Crowd,
    /// If the merged claims are on a grid.
    pub(super) layout: Option<Layout>,
}

pub(in super::super) fn placement<'a>(
    part: &Part,
    unit: f64,
    index: usize,
    grade: &'a Grade,
) -> Placement<'a> {
    Placement { origin: part.origin, scale: part.multiple / unit, index, grade }
}

/// Whether the total lies on few enough multiples of a step to keep them all.
fn has_few_totals(parts: &Parts, step: Option<f64>) -> bool {
    let ([low, high], losses) = (parts.pool.support(), parts.pool.losses());
    let own = |loss: &Loss| {
        let common = (parts.contagion * loss.mean().powi(2)).max(0.0);
        loss.mean().abs() + 30.0 * (loss.variance() + common).sqrt()
    };
    let span = (high - low).min(losses.iter().map(own).sum());
    losses.iter().all(is_discrete) && step.is_some_and(|step| span / step < DENSE as f64)
}

impl Plan {
    pub(super) fn new(
        parts: &Arc<Parts>,
        step: Option<f64>,
        latent: Option<Latent>,
    ) -> Result<Self> {
        let (count, unit) = (parts.single.len() + parts.poisson.len(), step.unwrap_or(1.0));
        let extent = Extent::of(parts.all().map(|part| (parts.loss(part), part.multiple / unit)));
        let mut plan = Self {
            parts: parts.clone(),
            unit,
            extent: if latent.is_some() { extent.shallower() } else { extent },
            is_dense: false,
            latent,
            cuts: Vec::new(),
            single: Vec::new(),
            poisson: Vec::new(),
            crowd: Crowd::default(),
            layout: None,
        };
        if let Some(latent) = &plan.latent {
            let cuts = |loss: &Loss| match (loss.law()?, loss.law()?.values()) {
                (law, Values::Listed([values @ .., _])) if values.len() < FEW_VALUES => {
                    Some(values.iter().map(|&x| latent.score(law.cdf(x))[0]).collect())
                }
                _ => None,
            };
            plan.cuts = parts.pool.losses().iter().map(cuts).collect();
            plan.is_dense = has_few_totals(parts, step) && count <= 2000;
            return Ok(plan);
        }
        if parts.contagion > 0.0 {
            plan.is_dense = has_few_totals(parts, step);
            return Ok(plan.without_crowd());
        }
        let any = Grade::new(0, 1.0, 1.0);
        let member =
            |k: usize| Member::of_loss(k, parts.loss(plan.part(k)), &plan.placement(k, 0, &any));
        plan.crowd =
            Crowd::new((0..count).into_par_iter().with_min_len(1024).filter_map(member).collect());
        let others = plan.crowd.others(count);
        CONVOLVED.check(others.iter().filter(|&&k| k < parts.single.len()).count())?;
        (plan.single, plan.poisson) = others.into_iter().partition(|&k| k < parts.single.len());
        Ok(plan)
    }

    pub(super) fn on_grid(parts: &Arc<Parts>, step: Option<f64>) -> Result<Self> {
        let plan = Self::new(parts, step, None)?.without_crowd();
        Ok(Self { layout: Some(Layout::new(&plan)?), ..plan })
    }

    fn without_crowd(self) -> Self {
        let (singles, merged) = (self.parts.single.len(), self.parts.poisson.len());
        let (single, poisson) = ((0..singles).collect(), (singles..singles + merged).collect());
        Self { single, poisson, crowd: Crowd::default(), ..self }
    }

    pub(super) fn part(&self, k: usize) -> &Part {
        self.parts.single.get(k).unwrap_or_else(|| &self.parts.poisson[k - self.parts.single.len()])
    }

    pub(super) fn placement<'a>(&self, k: usize, index: usize, grade: &'a Grade) -> Placement<'a> {
        placement(self.part(k), self.unit, index, grade)
    }

    pub(super) fn grade(&self, index: usize) -> Grade {
        let mut grade = self.extent.grade(index);
        grade.atoms = grade.atoms.max(if self.is_dense { 2 * DENSE } else { 0 });
        grade
    }

    /// The states of the copula at a grade, unless they would take minutes.
    pub(super) fn afford(&self, index: usize) -> Result<Vec<State>> {
        let Some(latent) = &self.latent else { return Ok(Vec::new()) };
        let (twofold, members) = (latent.is_twofold(), self.cuts.len());
        let states = latent.states(&Spacing {
            step: [1.08, 0.92, 0.8, 0.7, 0.62][index] * if twofold { 1.15 } else { 1.0 },
            floor: self.grade(index).floor * self.extent.terms * if twofold { 10.0 } else { 1.0 },
            eased: if self.parts.pool.support()[0].is_finite() {
                [9.0, 14.0, 30.0, 70.0, 160.0][index]
            } else {
                f64::INFINITY
            },
            cuts: &self.cuts,
        })?;
        let few = self.cuts.iter().flatten().count();
        let work =
            if self.is_dense { members / 16 } else { members - few + few.min(100) + few / 400 };
        CONDITIONAL.check(states.len() * (work + 1))?;
        Ok(states)
    }
}
