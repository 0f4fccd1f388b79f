//! What stays the same from one grade to the next.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::limits::Limit;
use riskshare_distributions::placement::{Extent, Placement};
use riskshare_distributions::{Anatomy, Cumulant, Latent, Loss, Result, Spacing, State, Values};
use riskshare_numerics::Side;
use riskshare_numerics::piecewise::{DENSE, Grade};
use riskshare_numerics::sort::sorted;

use super::super::{FEW_VALUES, Part, Parts};
use super::CROWD;
use super::crowd::{Crowd, Member};
use super::grid::{Layout, furthest};

const CONVOLVED: Limit = Limit::new("members to convolve one by one", 50_000);
const CONDITIONAL: Limit = Limit::new("laws to convolve over the states of the copula", 150_000);

/// More laws than this over the states of a copula take some tenths of a second at the first grade.
const DEAR: usize = 2000;
/// So many lives take a lattice for a far weight: always, and if it nears their greatest total. More would
/// take gigabytes, and each is then small beside the spread of the total.
const SPLIT: [usize; 2] = [600, 1600];
/// How many times rougher than the first grade each rung below it is, as a power.
const ROUGHNESS: [f64; 3] = [2.0, 1.0, 0.5];
pub(super) const ROUGH: usize = ROUGHNESS.len();

/// Parts are known by their places in `parts.all()`.
pub(super) struct Plan {
    pub(super) parts: Arc<Parts>,
    /// The amount of money that is 1 on the cells.
    pub(super) unit: f64,
    /// Whether that is a step which all amounts have in common.
    has_step: bool,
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
    /// Whether the years of a few claims keep their detail.
    pub(super) is_sharp: bool,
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
            has_step: step.is_some(),
            extent: if latent.is_some() { extent.shallower() } else { extent },
            is_dense: false,
            is_split: false,
            rough: 0,
            deep: None,
            is_sharp: false,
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

    /// Under a copula, with rough rungs that follow one tail to a `depth`.
    pub(super) fn deepened(&self, step: Option<f64>, side: Side, depth: f64) -> Result<Self> {
        let plan = Self::new(&self.parts, step, self.latent.clone())?;
        let plan = Self { rough: ROUGH, deep: Some((side, depth)), ..plan };
        // Cells would blur the heavy atoms of a few lives, and those near the greatest total of any.
        let is_jagged =
            plan.cuts.len() <= SPLIT[0] || (side == Side::Upper && plan.reaches_top()?);
        Ok(Self { is_split: plan.may_split() && is_jagged, ..plan })
    }

    /// Whether the first rung holds the outcome in which all lives lose the most.
    fn reaches_top(&self) -> Result<bool> {
        let Some(latent) = &self.latent else { return Ok(false) };
        let given = |state: &State| {
            let last = |(k, cuts): (usize, &Option<Vec<f64>>)| {
                cuts.iter().flatten().last().map_or(1.0, |&cut| latent.link(state, k).sides(cut)[1])
            };
            state.weight * self.cuts.iter().enumerate().map(last).product::<f64>()
        };
        Ok(self.afford(0)?.iter().map(given).sum::<f64>() > self.grade(0).floor)
    }

    /// Whether the members are lives under a copula, and too few for a crowd.
    pub(super) fn are_few_lives(&self) -> bool {
        (1..CROWD).contains(&self.cuts.len()) && self.cuts.iter().all(Option::is_some)
    }

    /// How many times the gap of two grades their error may be, since single outcomes fall between points
    /// by chance. Against exact laws it was up to three.
    pub(super) fn luck(&self) -> f64 {
        if self.is_split || (self.are_few_lives() && !self.is_dense) { 4.0 } else { 1.0 }
    }

    /// The ascending ranges of the members, if they are lives under a copula that a lattice could hold.
    fn ranges(&self) -> Option<Vec<f64>> {
        let range = |loss: &Loss| loss.support()[1] - loss.support()[0];
        let are_such =
            (1..=SPLIT[1]).contains(&self.cuts.len()) && self.cuts.iter().all(Option::is_some);
        are_such.then(|| sorted(self.parts.pool.losses().iter().map(range).collect()))
    }

    /// Whether they are, and most of their amounts would span some steps.
    pub(super) fn may_split(&self) -> bool {
        let spans =
            |own: Vec<f64>| own[own.len() / 2] * self.points(0) >= 4.0 * own.iter().sum::<f64>();
        self.ranges().is_some_and(spans)
    }

    /// Whether a lattice would take two of their amounts for a tie, which matters more among fewer lives.
    pub(super) fn has_near_ties(&self) -> bool {
        let near = 0.02 / self.cuts.len().pow(2) as f64;
        let is_near = |pair: &[f64]| pair[0] < pair[1] && pair[1] - pair[0] < near * pair[1];
        self.ranges().is_some_and(|own| own.windows(2).any(is_near))
    }

    /// How many points a lattice of split amounts has at a rung.
    fn points(&self, rung: usize) -> f64 {
        (((1 << 21) / self.cuts.len()).clamp(8192, 32_768) << rung) as f64
    }

    /// Under a copula, the step of a lattice for a total of atoms up to a `top`, if it is to be on one.
    pub(super) fn lattice_step(&self, top: f64, rung: usize) -> Option<f64> {
        let least = if self.has_step { 1.0 } else { 0.0 };
        let split = || (top / self.points(rung)).max(least);
        // An amount may be too rare to count in the span of the total.
        (self.is_dense && top < 16.0 * DENSE as f64).then_some(1.0).or(self.is_split.then(split))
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

    pub(super) fn without_crowd(self) -> Self {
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
        grade.is_sharp = self.is_sharp;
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

    /// The states of the copula at a grade, unless they would take minutes.
    pub(super) fn afford(&self, rung: usize) -> Result<Vec<State>> {
        let Some(latent) = &self.latent else { return Ok(Vec::new()) };
        let (twofold, members) = (latent.is_twofold(), self.cuts.len());
        let index = rung + ROUGH - self.rough;
        // The more members have a density, the finer are the ripples beside the total's spread.
        let has_density =
            |loss: &&Loss| loss.law().is_some_and(|law| law.values() == Values::Continuous);
        let smooth = self.parts.pool.losses().iter().filter(has_density).count();
        let finer = (smooth as f64 / 30.0).powf(0.25).clamp(1.0, 1.4);
        let scale = self.extent.terms * if twofold { 10.0 } else { 1.0 };
        let (floor, mut depths) = (self.shallow_grade(rung).floor * scale, [1.0; 2]);
        if let Some((side, _)) = self.deep {
            depths[side] = (self.grade(rung).floor * scale).ln() / floor.ln();
        }
        let states = latent.states(&Spacing {
            step: [1.25, 1.16, 1.12, 1.08, 0.92, 0.8, 0.7, 0.62][index]
                * if twofold { 1.15 } else { 1.0 },
            floor,
            depths,
            eased: if self.parts.pool.support()[0].is_finite() {
                [4.0, 6.0, 7.0, 9.0, 14.0, 30.0, 70.0, 160.0][index]
            } else {
                f64::INFINITY
            },
            sparseness: [2.0, 1.55, 1.0].get(index).map_or(1.0, |own| own * finer),
            cuts: &self.cuts,
            spared: [8.0, 10.0, 13.0, 22.0]
                .get(index)
                .filter(|_| self.rough > 0)
                .copied()
                .unwrap_or(f64::INFINITY),
        })?;
        let few = self.cuts.iter().flatten().count();
        let work =
            if self.is_dense { members / 16 } else { members - few + few.min(100) + few / 400 };
        CONDITIONAL.check(states.len() * (work + 1))?;
        Ok(states)
    }
}
