//! An allocation family as the induction sees it, with the shortcuts that it knows.

use riskshare_aggregation::{Engine, Pool, Profile};
use riskshare_distributions::{Model, Result};
use riskshare_formula::Formula;
use riskshare_numerics::sum;

use crate::Levels;

/// How the capitals vary with the parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// In an unknown way, perhaps with jumps.
    Unknown,
    /// Continuously, with kinks and flat stretches.
    Kinked,
    /// Smoothly, so that polynomials can stand in for them.
    Smooth,
}

/// What is known of a family without evaluating it.
#[derive(Clone, Debug)]
pub struct Facts {
    /// The number of members.
    pub members: usize,
    /// The model, unless the family is the user's own.
    pub model: Option<Model>,
    /// The least exact engine that it uses.
    pub engine: Engine,
    /// `None` if the rule has no level.
    pub levels: Option<Levels>,
    /// How the capitals vary.
    pub shape: Shape,
    /// The least and greatest aggregate capitals.
    pub reach: [f64; 2],
    /// How far rounding may have moved each of those.
    pub slack: [f64; 2],
    /// What limits the reach, if not the support of the total.
    pub reason: Option<String>,
    /// The shares of a total of 0, where they are defined apart from the levels.
    pub at_zero: Option<Vec<f64>>,
}

impl Facts {
    /// A smooth family with no level that reaches all totals.
    pub fn new(members: usize, engine: Engine) -> Self {
        let (reach, shape) = ([f64::NEG_INFINITY, f64::INFINITY], Shape::Smooth);
        Self {
            members,
            model: None,
            engine,
            levels: None,
            shape,
            reach,
            slack: [0.0; 2],
            reason: None,
            at_zero: None,
        }
    }

    /// The same, on a pool.
    pub fn on(pool: &Pool, engine: Engine) -> Self {
        Self { model: Some(pool.model().clone()), ..Self::new(pool.model().members(), engine) }
    }

    /// A family whose levels from 0 to 1 sweep the support of `total`.
    pub(crate) fn sweeping(pool: &Pool, total: &dyn Profile) -> Self {
        let simulated = total.engine() == Engine::Simulation;
        Self {
            levels: Some(Levels::probabilities()),
            reach: total.support(),
            slack: total.support().map(|end| if end.is_finite() { total.slack(end) } else { 0.0 }),
            reason: simulated.then(|| "the simulated sample goes no further".into()),
            ..Self::on(pool, total.engine())
        }
    }

    /// Ends the reach at the mean on one side.
    pub(crate) fn stop_at(&mut self, side: usize, mean: f64, reason: &str) {
        self.reach[side] = mean;
        self.slack[side] = 16.0 * f64::EPSILON * mean.abs();
        self.reason = Some(reason.into());
    }
}

/// A family prepared for many totals.
pub trait Batch: Sync {
    /// Writes a row of shares for each total, and returns the indices of those that it left out.
    /// Rows for totals that are not strictly within reach may be anything.
    fn run(&self, totals: &[f64], shares: &mut [f64]) -> Vec<usize>;

    /// How many of `count` totals to pass at once.
    fn block(&self, _count: usize) -> usize {
        2048
    }
}

/// A family of allocations, or a rule with no level.
pub trait Family: Send + Sync {
    /// What is known of it.
    fn facts(&self) -> &Facts;

    /// Writes the capitals, or their limits at an end of the levels, and returns their error.
    fn estimate(&self, parameter: f64, capitals: &mut [f64]) -> Result<f64>;

    /// The sum of the capitals. It may be rough where it is far from a `target` that is not NaN.
    fn aggregate(&self, parameter: f64, _target: f64) -> Result<f64> {
        let mut capitals = vec![0.0; self.facts().members];
        self.estimate(parameter, &mut capitals).map(|_| sum(capitals))
    }

    /// Writes the shares of a total within reach and returns their error, if that needs no search.
    fn split(&self, _total: f64, _shares: &mut [f64]) -> Option<Result<f64>> {
        None
    }

    /// The parameter for a total within reach, if that needs no search.
    fn parameter_at(&self, _total: f64) -> Option<Result<f64>> {
        None
    }

    /// A quicker way to share `count` totals, if there is one. It must be exact.
    fn batch(&self, _count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        Ok(None)
    }

    /// Each share at a total of 0 and its slope, if all are straight lines in the total.
    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        None
    }

    /// The shares as a formula.
    fn formula(&self) -> Option<Formula> {
        None
    }
}
