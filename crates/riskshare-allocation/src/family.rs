//! An allocation family as the induction sees it, with the shortcuts that it knows.

use std::fmt;
use std::sync::{Arc, OnceLock};

use riskshare_aggregation::{Engine, Evaluator, Profile, Steps};
use riskshare_distributions::{Error, Result};
use riskshare_formula::Formula;
use riskshare_numerics::{Side, forward_slopes, sum};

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

/// What the capitals are by definition. Theorems about a rule rest on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nature {
    /// The members' means given the total.
    ConditionalMeans,
    /// Their means under some weights on the total.
    Averages,
    /// Their quantiles at one common level.
    Quantiles,
    /// Their parts of the totals that reach each layer, added up over the layers.
    Layers,
    /// Parts of the total in proportion to their own measures.
    Haircuts,
    /// The comonotonic improvement of the conditional means.
    Improved,
    /// A curve fitted through the rows of a table.
    Smoothed,
    /// None of these.
    Other,
}

/// The shares at which the members' own objectives are least, whatever they add up to.
pub struct Preferred {
    /// The least and greatest such share of each member.
    pub ranges: Vec<[f64; 2]>,
    /// How far any of them may be off.
    pub error: f64,
}

impl Preferred {
    pub(crate) fn exactly(shares: impl IntoIterator<Item = f64>, error: f64) -> Self {
        Self { ranges: shares.into_iter().map(|share| [share; 2]).collect(), error }
    }
}

/// What is known of a family without evaluating it.
#[derive(Clone, Debug)]
pub struct Facts {
    /// The number of members.
    pub members: usize,
    /// The pool whose losses it shares, if it says.
    pub pool: Option<Evaluator>,
    /// The simulated pool that it rests on, if there is one.
    pub sample: Option<Evaluator>,
    /// What the capitals are.
    pub nature: Nature,
    /// Whether the capitals minimise objectives of the members' own (Definition 4.1).
    pub has_objectives: bool,
    /// Whether its conditional means mostly repeat single rows.
    pub noisy: bool,
    /// Whether it puts a weight on the least or the largest possible loss.
    pub weighs_ends: bool,
    /// The least exact engine that it uses.
    pub engine: Engine,
    /// Which method of that engine, if it has several.
    pub method: Option<&'static str>,
    /// `None` if the rule has no level.
    pub levels: Option<Levels>,
    /// How the capitals vary.
    pub shape: Shape,
    /// The least and greatest aggregate capitals.
    pub reach: [f64; 2],
    /// Whether each of those was found by trial, and not as the limit at an end of the levels.
    pub measured: [bool; 2],
    /// How far rounding may have moved each of those.
    pub slack: [f64; 2],
    /// What limits the reach, if not the support of the total.
    pub reason: Option<String>,
    /// The shares of a total of 0, where they are defined apart from the levels.
    pub at_zero: Option<Vec<f64>>,
    /// Present if the shares are closed, but the capitals at a level need a numerical engine.
    pub deferred: Option<Eager>,
}

/// The place for a family on the engine that its capitals need.
#[derive(Clone, Default)]
pub struct Eager(Arc<OnceLock<Result<Arc<dyn Family>>>>);

impl fmt::Debug for Eager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Eager")
    }
}

/// `family` on the engine that its capitals need, if that is not the engine of its shares.
pub fn eager(family: &dyn Family) -> Option<Result<Arc<dyn Family>>> {
    let (Eager(place), pool) =
        family.facts().deferred.as_ref().zip(family.facts().pool.as_ref())?;
    // No lock is held meanwhile, since a waiting thread may run another caller's job.
    let made = || pool.eager().or_simulated(|pool| family.rebuilt(pool));
    let made = place.get().cloned().unwrap_or_else(made);
    Some(place.get_or_init(|| made).clone())
}

impl Facts {
    /// A smooth family with no level that reaches all totals.
    pub fn new(members: usize, engine: Engine) -> Self {
        let (reach, shape) = ([f64::NEG_INFINITY, f64::INFINITY], Shape::Smooth);
        Self {
            members,
            pool: None,
            sample: None,
            nature: Nature::Other,
            has_objectives: false,
            noisy: false,
            weighs_ends: false,
            measured: [false; 2],
            engine,
            method: None,
            levels: None,
            shape,
            reach,
            slack: [0.0; 2],
            reason: None,
            at_zero: None,
            deferred: None,
        }
    }

    /// The same, on a pool.
    pub fn on(pool: &Evaluator, engine: Engine) -> Self {
        let method = pool.method_of(engine);
        Self { method, ..Self::new(pool.model().members(), engine) }.bound_to(pool)
    }

    /// The same facts of a family that was made for `pool`.
    #[must_use]
    pub fn bound_to(self, pool: &Evaluator) -> Self {
        crate::note_engine(self.engine);
        let sample = pool.is_sample().then(|| pool.clone());
        Self { pool: Some(pool.clone()), sample: sample.or(self.sample), ..self }
    }

    /// A family whose levels from 0 to 1 sweep the support of `total`.
    pub(crate) fn sweeping(pool: &Evaluator, total: &dyn Profile) -> Self {
        let simulated = total.engine().is_sampled();
        Self {
            levels: Some(Levels::probabilities()),
            reach: total.support(),
            slack: total.support().map(|end| if end.is_finite() { total.slack(end) } else { 0.0 }),
            reason: simulated.then(|| "the simulated sample goes no further".into()),
            method: total.method(),
            ..Self::new(pool.model().members(), total.engine()).bound_to(pool)
        }
    }

    /// The same, for a total whose law may have been `deferred`.
    pub(crate) fn deferring(self, deferred: bool) -> Self {
        Self { deferred: deferred.then(Eager::default), ..self }
    }

    /// Ends the reach at the mean on one side.
    pub(crate) fn stop_at(&mut self, side: Side, mean: f64, reason: &str) {
        self.reach[side] = mean;
        self.slack[side] = 16.0 * f64::EPSILON * mean.abs();
        self.reason = Some(reason.into());
    }
}

/// The error for capitals that were asked for where they diverge.
pub(crate) fn infinite_capital() -> Error {
    Error::Infinite("the risk measure at this level".into())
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

    /// The same family on another pool, such as a part of its sample.
    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>>;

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

    /// What each member would pay if it could, at a parameter, if the members have objectives. It
    /// is worked out from those, not from the capitals.
    fn preferred(&self, _parameter: f64) -> Option<Result<Preferred>> {
        None
    }

    /// The shares as a formula.
    fn formula(&self) -> Option<Formula> {
        None
    }

    /// Writes the derivatives of the capitals from the right, up to a common factor. A family that
    /// is known only by its values has nothing better than differences.
    fn rates(&self, parameter: f64, rates: &mut [f64]) -> Result<()> {
        let levels = self.facts().levels.unwrap_or_default();
        let (step, [low, high]) = (1e-4 * (levels.step() + parameter.abs()), levels.ends());
        let room = if parameter < high { high - parameter } else { low - parameter };
        let step = step.min(1e-3 * room.abs()).copysign(room);
        forward_slopes(|at, capitals| self.estimate(at, capitals).map(drop), parameter, step, rates)
    }

    /// Writes the same in the total, if that needs no parameter.
    fn slopes(&self, _total: f64, _slopes: &mut [f64]) -> Option<Result<()>> {
        None
    }

    /// Whether its slopes are differences, and so not exact even where its shares are.
    fn has_rough_slopes(&self) -> bool {
        false
    }

    /// On a table, the weight of each of the `steps` in the shares of `total` at its `parameter`, if
    /// those are weighted sums of the rows. Only the sum over tied steps has a meaning.
    fn masses(&self, _steps: &Steps, _total: f64, _parameter: f64) -> Option<Result<Vec<f64>>> {
        None
    }

    /// Parameters between which every capital is monotone, if the laws are discrete and make it so.
    fn knots(&self) -> Option<Vec<f64>> {
        None
    }

    /// Whether the capitals are only smooth between the knots, and may turn there.
    fn turns(&self) -> bool {
        false
    }
}

/// The weights of the `steps` of `law` in κ(`total`).
pub fn point_masses(law: &dyn Profile, steps: &Steps, total: f64) -> Result<Vec<f64>> {
    let (totals, low) = (steps.totals(), steps.step_at(law.cdf(total)?));
    let (mut masses, high) = (vec![0.0; totals.len()], steps.count_to(totals[low]));
    let is_between = high < totals.len() && total - totals[low] > law.slack(total);
    let part = if is_between { (total - totals[low]) / (totals[high] - totals[low]) } else { 0.0 };
    masses[high.min(totals.len() - 1)] = part;
    masses[low] = 1.0 - part;
    Ok(masses)
}

/// Each step's probability times `weight` of its total.
pub(crate) fn weighed(steps: &Steps, weight: impl Fn(f64) -> f64) -> Vec<f64> {
    steps.totals().iter().enumerate().map(|(k, &total)| steps.mass(k) * weight(total)).collect()
}

/// The error of `share` at the quantile of `law` whose level has this logit, with that quantile's own.
pub(crate) fn at_quantile(
    law: &dyn Profile,
    logit: f64,
    share: impl FnOnce(f64) -> Result<f64>,
) -> Result<f64> {
    match law.quantile(riskshare_numerics::Probability::from_logit(logit))? {
        total if total.is_finite() => Ok(share(total)? + law.quantile_error(total)),
        _ => Err(infinite_capital()),
    }
}

/// The logits of the levels at which a law's quantile jumps, if it is discrete.
pub(crate) fn jumps(law: &dyn Profile) -> Option<Vec<f64>> {
    let steps = law.steps()?;
    let totals = steps.totals();
    let rises = (1..totals.len()).filter(|&k| totals[k] > totals[k - 1]);
    Some(rises.map(|k| steps.first(k).logit()).collect())
}

/// How fast a law's quantile rises with the logit of its level, as a sample of `draws` shows it.
pub(crate) fn spacing(law: &dyn Profile, logit: f64, draws: usize) -> Result<f64> {
    // This width balances the noise of the order statistics against the quantile's curvature.
    let logit = logit.clamp(-(draws as f64).ln() + 2.0, (draws as f64).ln() - 2.0);
    let width = (draws as f64 / (1.0 + logit.abs().exp())).powf(-0.25).min(1.0);
    let at = |logit| law.quantile(riskshare_numerics::Probability::from_logit(logit));
    Ok((at(logit + width)? - at(logit - width)?) / (2.0 * width))
}
