//! What stays the same from one grade to the next.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::limits::Limit;
use riskshare_distributions::placement::{Extent, Placement};
use riskshare_distributions::{Anatomy, Cumulant, Latent, Loss, Result};
use riskshare_numerics::Side;
use riskshare_numerics::piecewise::{DENSE, Grade};

use super::super::{Part, Parts};
use super::crowd::{Crowd, Member};
use super::cuts;
use super::grid::{Layout, furthest};

const CONVOLVED: Limit = Limit::new("members to convolve one by one", 50_000);

/// More laws than this over the states of a copula take some tenths of a second at the first grade.
const DEAR: usize = 2000;
/// How many times rougher than the first grade each rung below it is, as a power.
const ROUGHNESS: [f64; 3] = [2.0, 1.0, 0.5];
pub(super) const ROUGH: usize = ROUGHNESS.len();

/// Parts are known by their places in `parts.all()`.
pub(super) struct Plan {
    pub(super) parts: Arc<Parts>,
    /// The amount of money that is 1 on the cells.
    pub(super) unit: f64,
    /// The same, if it is a step which all amounts have in common.
    pub(super) step: Option<f64>,
    pub(super) extent: Extent,
    /// Whether the total has so few values that all are kept as atoms.
    pub(super) is_dense: bool,
    /// Whether its amounts are split between the points of a lattice.
    pub(super) is_split: bool,
    pub(super) latent: Option<Latent>,
    /// Under a copula, for each member with a few values, the scores between them.
    pub(super) cuts: Vec<Option<Vec<f64>>>,
    /// How many rungs lie below the first grade. Where grades are dear, these often suffice.
    pub(super) rough: usize,
    /// Under a copula, a tail that the first rung follows down to e to minus this power, if that is deeper.
    pub(super) deep: Option<(Side, f64)>,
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
    losses.iter().all(Loss::is_discrete) && step.is_some_and(|step| span / step < DENSE as f64)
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
            step,
            extent: if latent.is_some() { extent.shallower() } else { extent },
            is_dense: false,
            is_split: false,
            rough: 0,
            deep: None,
            latent,
            cuts: Vec::new(),
            single: Vec::new(),
            poisson: Vec::new(),
            crowd: Crowd::default(),
            layout: None,
        };
        if let Some(latent) = &plan.latent {
            plan.cuts = cuts(parts, latent);
            plan.is_dense = has_few_totals(parts, step) && count <= 2000;
            let is_dear = !plan.is_dense && plan.afford(0)?.len() * count > DEAR;
            plan.rough = if is_dear { ROUGH } else { 0 };
            return Ok(plan);
        }
        // A compound member's own law is one of as many as its pool has members.
        if plan.is_one_compound() {
            plan.rough = 1;
        }
        if parts.contagion > 0.0 {
            plan.is_dense = has_few_totals(parts, step);
            return Ok(plan.without_crowd());
        }
        let any = Grade::new(0, 1.0, 1.0);
        let member =
            |k: usize| Member::of_loss(k, parts.loss(plan.part(k)), &plan.placement(k, 0, &any));
        plan.crowd =
            Crowd::new((0..count).into_par_iter().with_min_len(1024).filter_map(member).collect())
                .lasting();
        let others = plan.crowd.others(count);
        CONVOLVED.check(others.iter().filter(|&&k| k < parts.single.len()).count())?;
        (plan.single, plan.poisson) = others.into_iter().partition(|&k| k < parts.single.len());
        Ok(plan)
    }

    /// With more windows in a tail, if one is to be `deep`.
    pub(super) fn on_grid(
        parts: &Arc<Parts>,
        step: Option<f64>,
        deep: Option<Side>,
    ) -> Result<Self> {
        let plan = Self::new(parts, step, None)?.without_crowd();
        let index = 2 + usize::from(deep == Some(Side::Upper));
        let mut grade = plan.grade(index);
        grade.finest = plan.grade(1).finest;
        if deep != Some(Side::Upper) {
            grade.floor = 1e-20 / plan.extent.terms;
        }
        let claim = |&k: &usize| {
            let (count, claim) = parts.clusters(plan.part(k));
            Ok((count, plan.placement(k, index, &grade).piecewise(claim)?))
        };
        let claims: Vec<_> = plan.poisson.par_iter().map(claim).collect::<Result<_>>()?;
        let is_cut = plan.poisson.iter().zip(&claims).any(|(&k, (_, placed))| {
            let top = parts.clusters(plan.part(k)).1.support()[1] * plan.part(k).multiple;
            top > 1.001 * plan.unit * furthest(placed)
        });
        let mut layout = Layout::new(claims, parts.contagion, plan.grade(1), deep)?;
        layout.dropped = if is_cut { grade.floor * plan.extent.terms } else { 0.0 };
        Ok(Self { layout: Some(layout), ..plan })
    }

    /// Whether it is one compound loss with a density.
    pub(super) fn is_one_compound(&self) -> bool {
        let is_such = |loss: &Loss| loss.law().is_none() && !loss.is_discrete();
        let count = self.parts.single.len() + self.parts.poisson.len();
        count == 1
            && self.latent.is_none()
            && self.layout.is_none()
            && is_such(self.parts.loss(self.part(0)))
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

    /// The number of the grade at a rung.
    pub(super) fn index(&self, rung: usize) -> usize {
        rung.saturating_sub(self.rough)
    }

    pub(super) fn grade(&self, rung: usize) -> Grade {
        let grade = self.shallow_grade(rung);
        let Some((_, depth)) = self.deep else { return grade };
        let times = (depth / -self.shallow_grade(0).floor.ln()).max(1.0);
        grade.down_to((-times * grade.floor.ln()).min(Grade::DEEPEST))
    }

    /// What it would be if no tail were deep.
    pub(super) fn shallow_grade(&self, rung: usize) -> Grade {
        let mut grade = self.extent.grade(self.index(rung));
        // On a grid, depth costs nothing.
        let floor = self.layout.as_ref().map_or(1.0, |own| own.floor() / self.extent.terms);
        grade.floor = grade.floor.min(floor);
        if rung < self.rough {
            let by = ROUGHNESS[rung + usize::from(self.rough < ROUGH)];
            grade.floor *= 20f64.powf(by);
            grade.finest *= 4f64.powf(by);
            grade.tolerance *= 10f64.powf(by);
            grade.narrowest *= 4f64.powf(by);
            grade.atoms >>= by as usize;
        }
        grade.atoms = grade.atoms.max(if self.is_dense { 2 * DENSE } else { 0 });
        grade
    }
}
