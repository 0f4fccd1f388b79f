//! A model with its engine, as users see it.

use std::fmt;
use std::sync::Arc;

use riskshare_distributions::{Error, Model, Result, require};

use crate::{Engine, Evaluator, Method};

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
pub struct Pool(pub(crate) Evaluator);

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
        self.0.fmt(f)
    }
}

impl Pool {
    /// The model with the most exact engine that applies to each rule.
    pub fn new(model: &Model) -> Self {
        Self(Evaluator::new(model))
    }

    /// Uses this engine. Rules that it cannot evaluate are refused.
    #[must_use]
    pub fn with_engine(mut self, engine: Engine) -> Self {
        self.0.engine = engine;
        Self(self.0.afresh())
    }

    /// Simulates this many draws, from 64 to 10⁸. The default is 200,000, or fewer for a large pool.
    #[must_use]
    pub fn with_draws(mut self, draws: usize) -> Self {
        self.0.draws = Some(draws);
        Self(self.0.afresh())
    }

    /// Simulates from this seed instead of 1. The draws do not depend on the number of threads.
    #[must_use]
    pub fn with_seed(mut self, seed: u64) -> Self {
        self.0.seed = seed;
        Self(self.0.afresh())
    }

    /// Calls `progress` during a simulation with its stage, the steps done and the steps in all.
    #[must_use]
    pub fn with_progress(
        mut self,
        progress: impl Fn(&str, usize, usize) + Send + Sync + 'static,
    ) -> Self {
        self.0.progress = Some(Arc::new(progress));
        self
    }

    /// Takes the table as a sample, so that answers have standard errors. Each row is one draw, but a
    /// last row of zeros that outweighs each of the others stands for all the draws with no loss.
    ///
    /// # Errors
    ///
    /// Unless the model is a table of at least 64 scenarios.
    pub fn with_sampling_errors(mut self) -> Result<Self> {
        let problem = "are for a table of scenarios; any other model states its errors by itself";
        let rows = Evaluator::new(self.model())
            .rows()?
            .ok_or_else(|| Error::invalid("sampling errors", problem))?;
        require::that(
            "the number of scenarios",
            rows as f64,
            rows >= 64,
            "at least 64 for standard errors",
        )?;
        self.0.table_is_sample = true;
        Ok(self)
    }

    /// Each member's expected loss after any retention, perhaps infinite.
    ///
    /// # Errors
    ///
    /// If there is a retention, and the engine that was asked for cannot evaluate the model.
    pub fn means(&self) -> Result<Vec<f64>> {
        self.0.best_means()
    }

    /// The methods that could give the law of the total, in the order in which they are tried, and then
    /// those for each kind of question that has been asked. Each says why it does not apply or has failed.
    pub fn methods(&self) -> Vec<Method> {
        self.0.methods()
    }

    /// The model.
    pub fn model(&self) -> &Model {
        self.0.model()
    }

    /// How many draws a simulation takes.
    pub fn draws(&self) -> usize {
        self.0.draws()
    }
}
