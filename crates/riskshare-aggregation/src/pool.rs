//! Choosing an engine for a model, and keeping its work.

use std::fmt;
use std::sync::Arc;

use nalgebra::DMatrix;
use rayon::prelude::*;
use riskshare_distributions::{
    Copula, Coupling, Error, Factors, Joint, Model, Result, Scenarios, limits, require,
};

use crate::continuous::{Continuous, GammaMixture, Opposed, Pair};
use crate::{Affine, Cache, Comonotonic, Engine, Profile, Table, Tails, lattice, simulation};

/// The room, in floats, that the fitted law of one compound member may take.
const FITTED_LAW: usize = 60_000;

type Progress = Arc<dyn Fn(&str, usize, usize) + Send + Sync>;

/// A model with the engine that evaluates it.
///
/// Wherever a pool is asked for, a `&Model` will do and gets [`Engine::Auto`]. Make one to choose
/// another engine, or to let several rules share the sorting, integration or sampling. Clones are
/// cheap and share that work.
///
/// ```
/// # use riskshare_aggregation::{Engine, Pool};
/// # use riskshare_distributions::{Model, laws::Gamma};
/// let model = Model::independent(vec![Gamma::new(5.0, 1.0)?.into(); 3])?;
/// let pool = Pool::new(&model).with_engine(Engine::Simulation).with_seed(7);
/// assert_eq!(pool.draws(), 200_000);
/// # Ok::<(), riskshare_distributions::Error>(())
/// ```
#[derive(Clone)]
pub struct Pool {
    model: Model,
    engine: Engine,
    draws: Option<usize>,
    seed: u64,
    progress: Option<Progress>,
    work: Arc<Work>,
}

#[derive(Default)]
struct Work {
    total: Cache<Arc<dyn Profile>>,
    marginals: Cache<Vec<Arc<dyn Profile>>>,
    sample: Cache<Scenarios>,
    simulated: Cache<Pool>,
}

impl From<&Model> for Pool {
    fn from(model: &Model) -> Self {
        Self::new(model)
    }
}

impl From<&Pool> for Pool {
    fn from(pool: &Pool) -> Self {
        pool.clone()
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("engine", &self.engine).finish_non_exhaustive()
    }
}

impl Pool {
    /// The model with the most exact engine that applies to each rule.
    pub fn new(model: &Model) -> Self {
        let (engine, work) = Default::default();
        Self { model: model.clone(), engine, draws: None, seed: 1, progress: None, work }
    }

    /// Uses this engine. Rules that it cannot evaluate are refused.
    #[must_use]
    pub fn with_engine(self, engine: Engine) -> Self {
        Self { engine, work: Arc::default(), ..self }
    }

    /// Simulates this many draws, from 64 to 10⁸. The default is 200,000, or fewer for a large pool.
    #[must_use]
    pub fn with_draws(self, draws: usize) -> Self {
        Self { draws: Some(draws), work: Arc::default(), ..self }
    }

    /// Simulates from this seed instead of 1. The draws do not depend on the number of threads.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, work: Arc::default(), ..self }
    }

    /// Calls `progress` during a simulation with its stage, the steps done and the steps in all.
    #[must_use]
    pub fn with_progress(
        self,
        progress: impl Fn(&str, usize, usize) + Send + Sync + 'static,
    ) -> Self {
        Self { progress: Some(Arc::new(progress)), ..self }
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// How many draws a simulation takes.
    pub fn draws(&self) -> usize {
        self.draws.unwrap_or_else(|| simulation::usual_draws(&self.model))
    }
}

/// What the principles ask of a pool.
#[doc(hidden)]
impl Pool {
    pub fn engine(&self) -> Engine {
        self.engine
    }

    pub fn tails(&self) -> Tails {
        Tails::of(&self.model)
    }

    /// The engine of what needs no profile, such as a mean.
    pub fn plain_engine(&self) -> Engine {
        match (self.engine, self.model.joint()) {
            (Engine::Simulation, _) => Engine::Simulation,
            (_, Joint::Scenarios(_)) => Engine::Scenarios,
            _ => Engine::ClosedForm,
        }
    }

    /// The least and greatest totals.
    pub fn support(&self) -> Result<[f64; 2]> {
        match self.model.joint() {
            Joint::Elliptical(_) | Joint::Factors(_) => Ok(self.tails().support),
            _ => self.total().map(|total| total.support()).or_else(|_| Ok(self.tails().support)),
        }
    }

    /// Whether the total takes only isolated values.
    pub fn is_discrete(&self) -> bool {
        match self.model.joint() {
            Joint::Elliptical(_) => false,
            Joint::Factors(pool) | Joint::Copula(_, pool) => {
                pool.losses().iter().all(lattice::is_discrete)
            }
            Joint::Scenarios(_) => true,
        }
    }

    /// Fails if a member has no mean. A table always has them, and is spared the pass.
    pub fn require_means(&self) -> Result<()> {
        if let Joint::Scenarios(_) = self.model.joint() {
            Ok(())
        } else {
            self.model.finite_means().map(drop)
        }
    }

    /// The members' means and their sum, as the engine sees them.
    pub fn means(&self) -> Result<(Vec<f64>, f64)> {
        let exact = self.model.finite_means()?;
        if self.engine == Engine::Simulation {
            Model::from(self.sample()?.clone()).finite_means()
        } else {
            Ok(exact)
        }
    }

    /// The same model under simulation.
    pub fn simulated(&self) -> Result<&Self> {
        if self.engine == Engine::Simulation {
            return Ok(self);
        }
        self.work.simulated.get(|| Ok(self.clone().with_engine(Engine::Simulation)))
    }

    /// This pool if its total has a profile, and otherwise with [`Engine::Auto`] its simulation.
    pub fn with_total(&self) -> Result<&Self> {
        match self.total() {
            Err(cause) if self.falls_back(&cause) => self.simulated(),
            total => total.map(|_| self),
        }
    }

    /// Whether simulation is to take over after this failure.
    pub fn falls_back(&self, cause: &Error) -> bool {
        self.engine == Engine::Auto
            && matches!(
                cause,
                Error::Unsupported(_) | Error::Inaccurate(_) | Error::TooLarge { .. }
            )
    }

    /// A simulated pool without one of the [`GROUPS`](crate::GROUPS) of its draws.
    pub fn replicate(&self, group: usize) -> Result<Self> {
        let replicate = self.clone().with_engine(Engine::Simulation);
        replicate.work.sample.get(|| simulation::without(self.sample()?, group))?;
        self.report("standard errors", group + 1, crate::GROUPS);
        Ok(replicate)
    }

    /// The profile of the total.
    pub fn total(&self) -> Result<Arc<dyn Profile>> {
        self.work.total.get(|| self.make_total()).cloned()
    }

    /// Each member's own law.
    pub fn marginals(&self) -> Result<&[Arc<dyn Profile>]> {
        self.work.marginals.get(|| self.make_marginals()).map(Vec::as_slice)
    }
}

impl Pool {
    fn report(&self, stage: &str, done: usize, whole: usize) {
        self.progress.iter().for_each(|progress| progress(stage, done, whole));
    }

    fn sample(&self) -> Result<&Scenarios> {
        self.work.sample.get(|| {
            let draws = limits::DRAWS.check(self.draws())?;
            require::that("draws", draws as f64, draws >= 2 * crate::GROUPS, "at least 64")?;
            let exact = Self::new(&self.model);
            let laws =
                if let Joint::Copula(..) = self.model.joint() { exact.marginals()? } else { &[] };
            let progress = |done, whole| self.report("drawing", done, whole);
            simulation::draw(&self.model, laws, draws, self.seed, &progress)
        })
    }

    /// The table that stands for the model, if one does.
    fn table(&self) -> Result<Option<&Scenarios>> {
        match (self.engine, self.model.joint()) {
            (Engine::Simulation, _) => self.sample().map(Some),
            (Engine::Auto | Engine::Scenarios, Joint::Scenarios(table)) => Ok(Some(table)),
            _ => Ok(None),
        }
    }

    fn allows(&self, engine: Engine) -> bool {
        self.engine == Engine::Auto || self.engine == engine
    }

    fn make_total(&self) -> Result<Arc<dyn Profile>> {
        if let Some(table) = self.table()? {
            return Ok(Arc::new(Table::new(table, self.plain_engine())?));
        }
        match self.model.joint() {
            Joint::Elliptical(pool) if self.allows(Engine::ClosedForm) => {
                Ok(Arc::new(Affine::elliptical(pool)?))
            }
            Joint::Factors(pool) => self.of_factors(pool),
            Joint::Copula(copula, pool) if self.allows(Engine::Quadrature) => match copula
                .coupling()
            {
                Coupling::Comonotonic => {
                    Ok(Arc::new(Comonotonic::new(self.marginals()?.to_vec(), Engine::Quadrature)))
                }
                Coupling::CounterMonotonic => {
                    Opposed::profile(Pair::laws(pool).ok_or_else(|| self.refusal())?)
                }
                Coupling::Density => {
                    Pair::profile(copula, Pair::laws(pool).ok_or_else(|| self.refusal())?)
                }
            },
            _ => Err(self.refusal()),
        }
    }

    fn of_factors(&self, pool: &Arc<Factors>) -> Result<Arc<dyn Profile>> {
        if self.allows(Engine::ClosedForm)
            && let Some(affine) = Affine::of_factors(pool)
        {
            return Ok(Arc::new(affine));
        }
        let mut found = Err(self.refusal());
        if let Some(laws) = Pair::laws(pool).filter(|_| self.allows(Engine::Quadrature)) {
            found = Pair::profile(&Copula::independent(), laws);
        } else if let Some(mixture) =
            GammaMixture::of(pool).filter(|_| self.allows(Engine::Lattice))
        {
            found = Continuous::profile(mixture);
        }
        if found.is_err() && self.allows(Engine::Lattice) { lattice::profile(pool) } else { found }
    }

    fn make_marginals(&self) -> Result<Vec<Arc<dyn Profile>>> {
        if let Some(table) = self.table()? {
            return Table::columns(table, self.plain_engine());
        }
        if let Joint::Factors(pool) | Joint::Copula(_, pool) = self.model.joint() {
            // A fitted law is made of many small pieces, none of which is checked.
            let compound = pool.losses().iter().filter(|loss| loss.law().is_none()).count();
            limits::ensure_memory(FITTED_LAW * compound + 128 * self.model.members())?;
        }
        let member = |i: usize| -> Result<Arc<dyn Profile>> {
            match self.model.joint() {
                Joint::Scenarios(_) => Err(self.refusal()),
                Joint::Elliptical(pool) => Ok(Arc::new(Affine::of(
                    pool.standard().clone(),
                    pool.means()[i],
                    pool.scales()[i],
                )?)),
                Joint::Factors(pool) | Joint::Copula(_, pool) => {
                    let mut terms = pool.terms(i);
                    terms.extend(terms.is_empty().then_some((0, 0.0)));
                    let factors = terms.iter().map(|term| pool.losses()[term.0].clone()).collect();
                    let loadings =
                        DMatrix::from_iterator(1, terms.len(), terms.iter().map(|term| term.1));
                    let law = Self::new(&Model::factors(factors, loadings)?).total()?;
                    let too_rough = self.engine == Engine::ClosedForm && law.engine() > self.engine;
                    if too_rough { Err(self.refusal()) } else { Ok(law) }
                }
            }
        };
        (0..self.model.members()).into_par_iter().map(member).collect()
    }

    fn refusal(&self) -> Error {
        let needs = match self.engine {
            Engine::Auto => {
                return Error::Unsupported(
                    "only the simulation engine can evaluate this model".into(),
                );
            }
            Engine::Scenarios => "a scenario table",
            Engine::Quadrature => "two continuous members, or a comonotonic pool",
            Engine::Lattice => "independent members or factors",
            _ => "a formula, and this rule has none on this model",
        };
        Error::Unsupported(format!(
            "the {} engine needs {needs}; try the engine `auto`",
            self.engine
        ))
    }
}
