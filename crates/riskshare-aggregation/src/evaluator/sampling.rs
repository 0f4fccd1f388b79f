//! Samples of a pool, and standard errors from parts of them.

use std::sync::Arc;

use riskshare_distributions::{Error, Loss, Result, Scenarios, limits, require};

use super::Evaluator;
use crate::engines::{quasi, simulation};
use crate::{Engine, GROUPS};

/// How many halves of a sample are tried for a figure that no single group moves.
const HALVES: usize = 32;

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

    /// With at most `most` draws, unless a number was asked for or the sample is a part of another.
    #[must_use]
    pub fn frugal(&self, most: usize) -> Self {
        if !self.engine.is_sampled()
            || self.draws.is_some()
            || self.group.is_some()
            || self.draws() <= most
        {
            return self.clone();
        }
        Self { draws: Some(most), work: Arc::default(), ..self.clone() }
    }

    /// The same model under the sampling engine that suits it best.
    pub fn simulated(&self) -> Result<Self> {
        if self.engine.is_sampled() {
            return Ok(self.clone());
        }
        let work = self.work.simulated.get(|| Ok(Arc::default()))?.clone();
        let engine = if self.joint().gross().copula().is_some() {
            Engine::Quasi
        } else {
            Engine::Simulation
        };
        Ok(Self { engine, work, ..self.clone() })
    }

    /// The same model under the engine [`Engine::Auto`], if this one is sampled.
    #[must_use]
    pub fn unsampled(&self) -> Self {
        if self.engine.is_sampled() {
            Self { engine: Engine::Auto, ..self.clone().afresh() }
        } else {
            self.clone()
        }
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

    /// The same for the members' own laws.
    pub fn with_marginals(&self) -> Result<Self> {
        self.or_simulated(|pool| pool.marginals().map(|_| pool.clone()))
    }

    /// How far each member's loss is from its least, when it is away from that; 0 if it never is.
    /// `None` unless the members have laws of their own.
    pub fn typical_losses(&self) -> Option<Vec<f64>> {
        if let Some(mapped) = self.joint().mapped() {
            return self.gross().typical_losses().map(|losses| mapped.gather(losses));
        }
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

    /// Whether its answers have standard errors: it is simulated, or its table is a sample.
    pub fn is_sample(&self) -> bool {
        self.engine.is_sampled() || self.table_is_sample
    }

    /// Whether its figures need standard errors. A replicate's serve only those of something else.
    pub fn has_errors(&self) -> bool {
        self.is_sample() && self.group.is_none()
    }

    /// A sample without one of the [`GROUPS`] of its draws.
    pub fn replicate(&self, group: usize) -> Result<Self> {
        if !self.engine.is_sampled() {
            let model = simulation::thinned(&self.model, group, self.seed)?;
            return Ok(Self { group: Some(group), model, ..self.clone().afresh() });
        }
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
        // A quantile on an atom stays put without one group, and yet another sample may move it.
        // Half a sample strays from the whole as far as the whole does from the truth.
        let still: Vec<usize> =
            (0..count).filter(|&k| squares[k] <= 1e-13 * means[k].abs()).collect();
        let mut spread = vec![0.0; still.len()];
        for half in (0..HALVES).filter(|_| !still.is_empty()) {
            // A figure that half the draws cannot give tells nothing of its error.
            if self.replicate(GROUPS + half).and_then(|part| compute(&part, &mut values)).is_ok() {
                let gaps = still.iter().map(|&k| values[k] - means[k]);
                spread.iter_mut().zip(gaps).for_each(|(spread, gap)| *spread += gap * gap);
            }
        }
        for (k, spread) in still.into_iter().zip(spread) {
            squares[k] = squares[k].max((spread / HALVES as f64).sqrt());
        }
        Ok(squares)
    }

    fn report(&self, stage: &str, done: usize, whole: usize) {
        self.progress.iter().for_each(|progress| progress(stage, done, whole));
    }

    pub(super) fn sample(&self) -> Result<&Scenarios> {
        self.work.sample.get(|| {
            if let Some(mapped) = self.joint().mapped()
                && (!mapped.needs_claims() || self.engine == Engine::Quasi)
            {
                let gross = Self {
                    model: mapped.gross.clone(),
                    draws: self.draws.or(Some(self.draws())),
                    ..self.clone().afresh()
                };
                return mapped.table(gross.sample()?);
            }
            let draws = limits::DRAWS.check(self.draws())?;
            require::that("draws", draws as f64, draws >= 2 * GROUPS, "at least 64")?;
            let exact = Self::new(&self.model);
            let progress = |done, whole| self.report("drawing", done, whole);
            if self.engine == Engine::Quasi {
                return quasi::draw(&exact, draws, self.seed, &progress);
            }
            let laws = if self.joint().copula().is_some() { exact.marginals()? } else { &[] };
            simulation::draw(&self.model, laws, draws, self.seed, &progress)
        })
    }
}
