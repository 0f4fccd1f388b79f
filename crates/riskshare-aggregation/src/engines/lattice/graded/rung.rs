//! The law of the total at one grade, and each factor's part in it.

use riskshare_distributions::{Result, limits};
use riskshare_numerics::piecewise::{Grade, Piece};
use riskshare_numerics::{Probability, magnitude, sum};

use super::copula::{Base, Dense, Mixture};
use super::grid::Grid;
use super::leaves;
use super::plan::Plan;
use super::reading::{Numerator, Reading};
use super::spans::Spans;
use super::sum::Sum;
use super::weights::Edges;
use crate::Cache;

/// The relative error that two grades of cells can have in common, and that their gap cannot show.
const SHARED_ERROR: f64 = 3e-10;
/// A crowd's means may miss the total's by this part of it: a tenth of the engine's tolerance, or what a
/// curve loses on many atoms.
const STRAY: [f64; 2] = [1e-7, 1e-4];

enum Summation {
    Independent(Box<Sum>),
    Dependent(Box<Mixture>),
    Dense(Box<Dense>),
    Grid(Box<Grid>),
}

pub(super) struct Rung {
    /// Its place on the ladder, and that of its grade.
    pub(super) number: usize,
    index: usize,
    pub(super) grade: Grade,
    pub(super) law: Spans,
    source: Summation,
    /// With the place of its part, for each part that is not always in a crowd.
    numerators: Cache<Vec<(usize, Numerator)>>,
    /// About the mass that the floor has taken from each tail.
    lost: f64,
    /// The least tail probabilities that stand clear of a grid's rounding, or else 0.
    pub(super) noise: [f64; 2],
    /// Below these, each tail's probability has lost much to the floor.
    pub(super) trusted: [f64; 2],
    /// About how many microseconds all its work takes.
    pub(super) cost: usize,
}

impl Rung {
    pub(super) fn new(plan: &Plan, rung: usize) -> Result<Self> {
        let (index, grade) = (plan.index(rung), plan.grade(rung));
        let (law, cost, source) = match (&plan.latent, &plan.layout) {
            (_, Some(layout)) => {
                let (grid, total) = Grid::new(layout, plan.parts.contagion, index, &grade)?;
                (Spans::new(&total), grid.cost(), Summation::Grid(Box::new(grid)))
            }
            (Some(latent), _) => {
                let (states, bases) = (plan.afford(rung)?, Base::all(plan, latent, rung)?);
                let top: Option<f64> = bases.iter().map(Base::top).sum();
                if let Some(step) = top.and_then(|top| plan.lattice_step(top, rung)) {
                    let (dense, total, cost) = Dense::new(latent, bases, states, step, &grade);
                    (Spans::new(&total), cost, Summation::Dense(Box::new(dense)))
                } else {
                    let (mixture, total, cost) = Mixture::new(plan, latent, bases, states, rung)?;
                    (Spans::new(&total), cost, Summation::Dependent(Box::new(mixture)))
                }
            }
            (None, _) => {
                limits::ensure_memory((plan.single.len() + plan.poisson.len()) * (6000 << index))?;
                let laws = |places: &[usize]| leaves::laws(plan, places, index, &grade);
                let clusters = || leaves::clusters(plan, index, &grade);
                let sum = match (plan.parts.contagion > 0.0, plan.single.len(), plan.poisson.len())
                {
                    (true, 0, 1) => Sum::new(laws(&[0])?, Vec::new(), &plan.crowd, index, grade)?,
                    (true, count, 1..) => {
                        Sum::contagious(count, clusters()?, plan.parts.contagion, grade)?
                    }
                    _ => Sum::new(laws(&plan.single)?, clusters()?, &plan.crowd, index, grade)?,
                };
                (
                    Spans::new(&sum.total),
                    sum.cost() + plan.crowd.cost(&sum.total, index),
                    Summation::Independent(Box::new(sum)),
                )
            }
        };
        let lost = grade.floor * plan.extent.terms;
        let noise = if let Summation::Grid(grid) = &source { grid.trusted } else { [0.0; 2] };
        let trusted = noise.map(|least| least.max(1e5 * lost));
        Ok(Self {
            number: rung,
            index,
            grade,
            law,
            source,
            numerators: Cache::default(),
            lost,
            noise,
            trusted,
            cost,
        })
    }

    /// Whether the nearer tail at a level is above this `part` of what is trusted.
    pub(super) fn holds(&self, level: Probability, part: f64) -> bool {
        level.nearer_tail().value() > part * self.trusted[usize::from(level.is_above_half())]
    }

    /// The part of a `tail` that is lost to the floor. Rough rungs have floors so close that they
    /// often lose the same, so that their gap does not show it.
    pub(super) fn lost_of(&self, tail: f64) -> f64 {
        (self.lost / tail).min(1.0)
    }

    /// The relative error that it may share with the rung below, which is more if that is a rough one.
    pub(super) fn shared_error(&self) -> f64 {
        SHARED_ERROR.max(1e-3 * self.grade.tolerance)
    }

    /// Whether it has a density, which for a discrete law stands for atoms that were too many.
    pub(super) fn is_crowded(&self) -> bool {
        !self.law.cells.is_empty()
    }

    /// Where a power law may take over: towards 0 if that is an end, and in a heavy upper tail.
    pub(super) fn edges(&self, is_heavy: bool) -> Edges {
        let (cells, mut mass) = (&self.law.cells, 0.0);
        let passes = |cell: &&Piece| {
            mass += cell.mass();
            mass > self.trusted[0]
        };
        let lower = cells.iter().find(passes).filter(|_| cells[0].ends[0] >= 0.0);
        let lower =
            lower.map(|cell| cell.ends[1].max(16.0 * self.grade.finest).log2().ceil().exp2());
        let upper = self.law.spans.iter().rev().find(|span| span.tails[1] > self.trusted[1]);
        let upper = upper.filter(|span| is_heavy && span.piece.ends[1] > 0.0);
        [lower, upper.map(|span| span.piece.ends[1].log2().floor().exp2())]
    }

    pub(super) fn numerators(&self, plan: &Plan) -> Result<&[(usize, Numerator)]> {
        let make = || match &self.source {
            Summation::Independent(sum) => {
                let places = plan.single.iter().chain(&plan.poisson).copied();
                Ok(places.zip(sum.numerators(&self.law, 1.0)).collect())
            }
            Summation::Dependent(mixture) => mixture.numerators(&self.law),
            Summation::Dense(dense) => dense.numerators(&self.law),
            Summation::Grid(_) => Ok(Vec::new()),
        };
        self.numerators.get(make).map(Vec::as_slice)
    }

    /// Whether some parts are in a crowd or on a grid, and so have no numerators.
    pub(super) fn has_crowd(&self, plan: &Plan) -> bool {
        match &self.source {
            Summation::Independent(_) => !plan.crowd.is_empty(),
            Summation::Dependent(mixture) => mixture.has_crowd(),
            Summation::Dense(_) => false,
            Summation::Grid(_) => true,
        }
    }

    /// Adds crowds' means to those of the other parts, and returns their error. If they then stray
    /// from the total's, the series have diverged, and `add` is asked to tilt them.
    fn add_crowds(
        &self,
        reading: &Reading,
        slack: f64,
        moments: &mut Vec<f64>,
        add: impl Fn(bool, &mut [f64]) -> Option<f64>,
    ) -> f64 {
        let (law, mut others) = (&self.law, moments.clone());
        let error = add(false, moments).unwrap_or(0.0);
        let total = reading.of_total(law);
        let stray = |moments: &[f64]| (sum(moments.iter().copied()) - total).abs();
        if stray(moments)
            <= STRAY[usize::from(law.atoms.len() > 100)].max(slack) * magnitude(moments)
        {
            return error;
        }
        let tilted = add(true, &mut others);
        let Some(tilted) =
            tilted.filter(|_| stray(&others).is_finite() && !(stray(&others) >= stray(moments)))
        else {
            return error;
        };
        *moments = others;
        tilted
    }

    /// The members' means under a reading with some `aim`, and the largest error that this grade can see in them.
    pub(super) fn means(
        &self,
        plan: &Plan,
        reading: &Reading,
        aim: f64,
    ) -> Result<(Vec<f64>, f64)> {
        // A crowd's errors are estimates that are seldom reached, and this grade has others of its own.
        let slack = (0.1 * aim).max(0.3 * self.grade.tolerance);
        let (parts, law, numerators) = (&plan.parts, &self.law, self.numerators(plan)?);
        let mut moments = vec![0.0; parts.single.len() + parts.poisson.len()];
        numerators.iter().for_each(|(k, numerator)| moments[*k] = reading.of(numerator));
        let error = match &self.source {
            Summation::Dense(dense) => dense.misranked(law, reading, numerators),
            _ if !self.has_crowd(plan) => 0.0,
            Summation::Independent(_) => {
                self.add_crowds(reading, slack, &mut moments, |is_tilted, means| {
                    if is_tilted {
                        return plan.crowd.add_tilted_means([law; 2], reading, 0.0, 1.0, means);
                    }
                    let moved = reading.moved(law, &law.cells, &law.atoms);
                    Some(plan.crowd.add_means(self.index, slack, 1.0, &moved, means))
                })
            }
            Summation::Dependent(mixture) => {
                self.add_crowds(reading, slack, &mut moments, |is_tilted, means| {
                    Some(mixture.add_crowds(law, reading, slack, is_tilted, means))
                })
            }
            Summation::Grid(grid) => {
                moments[parts.single.len()..].copy_from_slice(&grid.moments(&reading.fine));
                0.0
            }
        };
        let own = parts.all().zip(moments).map(|(part, moment)| moment * plan.unit / part.multiple);
        Ok((parts.members(own, reading.whole), error * plan.unit))
    }
}
