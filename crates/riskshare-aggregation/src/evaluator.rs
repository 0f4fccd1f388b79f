//! What the principles ask of a pool, and the work that it keeps.

use std::fmt;
use std::sync::Arc;

use riskshare_distributions::{
    Anatomy, ConditionalMeans, Cumulant, Error, Joint, Loss, Model, Result, Scenarios, limits,
    require,
};
use riskshare_formula::Mathematics;
use riskshare_numerics::{magnitude, sum};

use crate::engines::{affine, closed, lattice, quasi, simulation};
use crate::{Cache, Engine, GROUPS, Lines, Pool, Profile, Spherical, Tails, choice};

type Progress = Arc<dyn Fn(&str, usize, usize) + Send + Sync>;

/// The inside of a [`Pool`]. Clones share their work.
#[derive(Clone)]
pub struct Evaluator {
    model: Model,
    pub(crate) engine: Engine,
    pub(crate) draws: Option<usize>,
    pub(crate) seed: u64,
    pub(crate) progress: Option<Progress>,
    /// Why it is simulated, if that was not asked for.
    cause: Option<Arc<Error>>,
    /// The group of draws that it leaves out.
    group: Option<usize>,
    eager: bool,
    work: Arc<Work>,
}

#[derive(Default)]
struct Work {
    total: Cache<Arc<dyn Profile>>,
    marginals: Cache<Vec<Arc<dyn Profile>>>,
    sample: Cache<Scenarios>,
    simulated: Cache<Arc<Work>>,
}

impl fmt::Debug for Evaluator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("engine", &self.engine).finish_non_exhaustive()
    }
}

impl Evaluator {
    pub(crate) fn new(model: &Model) -> Self {
        let (engine, draws, progress, cause, group, work) = Default::default();
        Self {
            model: model.clone(),
            engine,
            draws,
            seed: 1,
            progress,
            cause,
            group,
            eager: false,
            work,
        }
    }

    /// That of a pool or a model.
    pub fn of(pool: impl Into<Pool>) -> Self {
        pool.into().0
    }

    /// The pool, as users see it.
    pub fn to_pool(&self) -> Pool {
        Pool(self.clone())
    }

    /// The same settings with no work done.
    pub(crate) fn afresh(self) -> Self {
        Self { cause: None, group: None, work: Arc::default(), ..self }
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    pub(crate) fn joint(&self) -> &Joint {
        Joint::of(&self.model)
    }

    /// The engine that was asked for, or that has taken over.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    pub(crate) fn allows(&self, engine: Engine) -> bool {
        self.engine == Engine::Auto || self.engine == engine
    }

    /// The engine of what needs no profile, such as a mean.
    pub fn plain_engine(&self) -> Engine {
        match (self.engine, self.joint()) {
            (engine, _) if engine.is_sampled() => engine,
            (_, joint) if joint.is_table() => Engine::Scenarios,
            _ => Engine::ClosedForm,
        }
    }

    /// The profile of the total.
    pub fn total(&self) -> Result<Arc<dyn Profile>> {
        self.work.total.get(|| choice::total(self)).cloned()
    }

    /// Each member's own law.
    pub fn marginals(&self) -> Result<&[Arc<dyn Profile>]> {
        self.work.marginals.get(|| choice::marginals(self)).map(Vec::as_slice)
    }

    /// How heavy the total's tails are.
    pub fn tails(&self) -> Tails {
        Tails::of(self.joint())
    }

    /// How heavy one member's are.
    pub fn tails_of(&self, member: usize) -> Tails {
        Tails::of_member(self.joint(), member)
    }

    /// The least and greatest totals.
    pub fn support(&self) -> [f64; 2] {
        match self.joint() {
            Joint::Elliptical(_) | Joint::Factors(_) | Joint::Solved(_) => self.tails().support,
            _ => self.total().map_or_else(|_| self.tails().support, |total| total.support()),
        }
    }

    /// Whether the total takes only isolated values.
    pub fn is_discrete(&self) -> bool {
        let discrete =
            self.joint().factors().map(|pool| pool.losses().iter().all(lattice::is_discrete));
        discrete.unwrap_or(self.joint().is_table())
    }

    /// Whether a total mostly tells which members had a loss.
    pub fn gives_away(&self) -> bool {
        self.joint().factors().is_some_and(lattice::gives_away)
    }

    /// Fails if a member has no mean. A table always has them, and is spared the pass.
    pub fn require_means(&self) -> Result<()> {
        if self.joint().is_table() { Ok(()) } else { finite_means(&self.model).map(drop) }
    }

    /// The members' means and their sum, as the engine sees them.
    pub fn means(&self) -> Result<(Vec<f64>, f64)> {
        let exact = finite_means(&self.model)?;
        if self.engine.is_sampled() {
            finite_means(&self.sample()?.clone().into())
        } else {
            Ok(exact)
        }
    }

    /// The joint cumulant function and the engine that evaluates it, if it needs no profile.
    pub fn cumulant(&self) -> Option<(Arc<dyn Cumulant>, Engine)> {
        let (cumulant, closed): (Arc<dyn Cumulant>, bool) = match self.joint() {
            Joint::Elliptical(joint) => (joint.clone(), true),
            Joint::Solved(joint) => (joint.clone(), true),
            Joint::Factors(joint) => {
                (joint.clone(), joint.losses().iter().all(Anatomy::has_closed_cumulant))
            }
            _ => return None,
        };
        match (closed, self.engine) {
            (true, Engine::Auto | Engine::ClosedForm) => Some((cumulant, Engine::ClosedForm)),
            (false, Engine::Auto) => Some((cumulant, Engine::Quadrature)),
            _ => None,
        }
    }

    /// The conditional means, if they are straight lines and formulas are allowed.
    pub fn lines(&self) -> Option<Lines> {
        let lines = || affine::lines(self.joint()).or_else(|| closed::proportional(self.joint()));
        self.allows(Engine::ClosedForm).then(lines).flatten()
    }

    /// The conditional means, if they are closed but not straight, and formulas are allowed.
    pub fn curves(&self) -> Option<Arc<dyn ConditionalMeans>> {
        self.allows(Engine::ClosedForm).then(|| closed::curves(self.joint())).flatten()
    }

    /// The profile for a rule whose shares are closed wherever κ is straight, or also `curved`, and
    /// whether the law of the total is put off until a level is asked for.
    pub fn total_for_levels(&self, curved: bool) -> Result<(Arc<dyn Profile>, bool)> {
        let is_closed =
            || closed::proportional(self.joint()).is_some() || (curved && self.curves().is_some());
        if !self.eager
            && self.allows(Engine::ClosedForm)
            && affine::lines(self.joint()).is_none()
            && is_closed()
        {
            return Ok((Arc::new(closed::Deferred::new(self)), true));
        }
        Ok((self.total()?, false))
    }

    /// The same pool, with nothing put off.
    #[must_use]
    pub fn eager(&self) -> Self {
        Self { eager: true, ..self.clone() }
    }

    /// The model's mathematics, with the symbol `tilt` for the t of its cumulant function.
    pub fn mathematics(&self, tilt: &str) -> Mathematics {
        let mut mathematics = Mathematics::new(self.model.members());
        match self.means().ok().filter(|_| self.engine.is_sampled()) {
            Some((means, _)) => {
                mathematics.vector("mu_i", "the mean loss in the sample", means);
                mathematics.define(&["mu_S = sum(j, mu_j)"]);
            }
            None => self.joint().write(&mut mathematics, tilt),
        }
        mathematics
    }

    /// Whether it is a sample of losses that are not discrete.
    pub fn is_drawn(&self) -> bool {
        self.engine.is_sampled() && !self.is_discrete()
    }

    /// The members and the total as multiples of one law, if they are and formulas are allowed.
    pub fn spherical(&self) -> Option<Spherical> {
        self.allows(Engine::ClosedForm).then(|| Spherical::of(self.joint())).flatten()
    }

    /// The scenarios that stand for the model, if any do: its own, or a sample.
    pub fn table(&self) -> Result<Option<&Scenarios>> {
        match self.engine {
            engine if engine.is_sampled() => self.sample().map(Some),
            _ => Ok(self.model.scenarios().filter(|_| self.allows(Engine::Scenarios))),
        }
    }

    /// What is off in the users' own laws, each in a sentence and once.
    pub fn flaws(&self) -> Vec<String> {
        let mut seen = std::collections::HashSet::new();
        let flaws = self.joint().factors().into_iter().flat_map(|factors| factors.flaws());
        let fresh = flaws.filter(|(_, flaw)| seen.insert(flaw.to_string())).take(8);
        fresh.map(|(place, flaw)| format!("in {place}, {flaw}")).collect()
    }
}

/// Simulation.
impl Evaluator {
    /// How many draws a simulation takes.
    pub fn draws(&self) -> usize {
        let usual = || simulation::usual_draws(&self.model);
        match self.engine {
            // Sobol' points are most even in powers of two, and every group has as many.
            Engine::Quasi => {
                self.draws.map_or_else(|| 1 << usual().ilog2(), |draws| draws / GROUPS * GROUPS)
            }
            _ => self.draws.unwrap_or_else(usual),
        }
    }

    /// The same model under the sampling engine that suits it best.
    pub fn simulated(&self) -> Result<Self> {
        if self.engine.is_sampled() {
            return Ok(self.clone());
        }
        let work = self.work.simulated.get(|| Ok(Arc::default()))?.clone();
        let engine =
            if let Joint::Copula(..) = self.joint() { Engine::Quasi } else { Engine::Simulation };
        Ok(Self { engine, work, ..self.clone() })
    }

    /// What `make` makes of this pool or, if [`Engine::Auto`] finds no deterministic engine for that,
    /// of its simulation.
    pub fn or_simulated<T>(&self, make: impl Fn(&Self) -> Result<T>) -> Result<T> {
        match make(self) {
            Err(
                cause @ (Error::Unsupported(_) | Error::Inaccurate(_) | Error::TooLarge { .. }),
            ) if self.engine == Engine::Auto => {
                make(&Self { cause: Some(Arc::new(cause)), ..self.simulated()? })
            }
            result => result,
        }
    }

    /// This pool if its total has a profile, and otherwise with [`Engine::Auto`] its simulation.
    pub fn with_total(&self) -> Result<Self> {
        self.or_simulated(|pool| pool.total().map(|_| pool.clone()))
    }

    /// How far each member's loss is from its least, when it is away from that; 0 if it never is.
    /// `None` unless the members have laws of their own.
    pub fn typical_losses(&self) -> Option<Vec<f64>> {
        let pool = self.joint().factors()?;
        let typical = |loss: &Loss| match (loss.variance(), loss.mean() - loss.support()[0]) {
            (0.0, _) => 0.0,
            (variance, excess) if excess.is_finite() => variance / excess + excess,
            (variance, _) => variance.sqrt(),
        };
        Some(
            pool.load(pool.losses().iter().map(typical).collect())
                .into_iter()
                .map(f64::abs)
                .collect(),
        )
    }

    /// Why it is simulated, if that was not asked for.
    pub fn cause(&self) -> Option<&Error> {
        self.cause.as_deref()
    }

    /// A simulated pool without one of the [`GROUPS`] of its draws.
    pub fn replicate(&self, group: usize) -> Result<Self> {
        let replicate = Self { group: Some(group), ..self.clone().afresh() };
        replicate.work.sample.get(|| simulation::without(self.sample()?, group))?;
        Ok(replicate)
    }

    /// The group of draws that it leaves out, if it is a replicate.
    pub fn group(&self) -> Option<usize> {
        self.group
    }

    /// The jackknife's standard errors of the `count` numbers that `compute` writes from a sample.
    pub fn standard_errors(
        &self,
        count: usize,
        mut compute: impl FnMut(&Self, &mut [f64]) -> Result<()>,
    ) -> Result<Vec<f64>> {
        let (mut values, mut means, mut squares) =
            (limits::zeros(count)?, limits::zeros(count)?, limits::zeros(count)?);
        for group in 0..GROUPS {
            compute(&self.replicate(group)?, &mut values)?;
            for ((value, mean), square) in values.iter().zip(&mut means).zip(&mut squares) {
                let change = value - *mean;
                *mean += change / (group + 1) as f64;
                *square += change * (value - *mean);
            }
            self.report("standard errors", group + 1, GROUPS);
        }
        squares
            .iter_mut()
            .for_each(|square| *square = (*square * (GROUPS - 1) as f64 / GROUPS as f64).sqrt());
        Ok(squares)
    }

    fn report(&self, stage: &str, done: usize, whole: usize) {
        self.progress.iter().for_each(|progress| progress(stage, done, whole));
    }

    fn sample(&self) -> Result<&Scenarios> {
        self.work.sample.get(|| {
            let draws = limits::DRAWS.check(self.draws())?;
            require::that("draws", draws as f64, draws >= 2 * GROUPS, "at least 64")?;
            let exact = Self::new(&self.model);
            let progress = |done, whole| self.report("drawing", done, whole);
            if self.engine == Engine::Quasi {
                return quasi::draw(&exact, draws, self.seed, &progress);
            }
            let laws = if let Joint::Copula(..) = self.joint() { exact.marginals()? } else { &[] };
            simulation::draw(&self.model, laws, draws, self.seed, &progress)
        })
    }
}

/// The members' means and their sum, or the error that names a member without one.
fn finite_means(model: &Model) -> Result<(Vec<f64>, f64)> {
    let means = model.means();
    if let Some(i) = means.iter().position(|mean| !mean.is_finite()) {
        return Err(Error::Infinite(format!(
            "the rule needs every member's mean, and that of `{}`",
            model.names()[i]
        )));
    }
    // A sum within rounding of 0 is 0, so that rules that divide by it are refused.
    let (total, size) = (sum(means.iter().copied()), magnitude(&means));
    Ok((means, if total.abs() <= 2.0 * f64::EPSILON * size { 0.0 } else { total }))
}
