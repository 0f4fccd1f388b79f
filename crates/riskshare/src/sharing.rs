//! The answer for one total.

use std::fmt;
use std::sync::OnceLock;

use riskshare_numerics::magnitude;

use crate::{Engine, Figure, Known, Result, Rule};

/// A total, split among the members.
#[derive(Clone)]
pub struct Sharing {
    pub(crate) rule: Rule,
    /// The total as it was given, and what the members pay of it.
    pub(crate) total: f64,
    pub(crate) shared: f64,
    pub(crate) shares: Vec<f64>,
    pub(crate) parameter: OnceLock<Result<Option<f64>>>,
    /// The level as it was given, so that it is reported to the last digit.
    pub(crate) given_level: Option<f64>,
    /// What stop-loss cover pays, of this total or on average.
    pub(crate) ceded: Option<Figure>,
    /// The engine of a sum of several rules' shares, in place of its rule's.
    pub(crate) engine: Option<Engine>,
    /// The method that answered, where that may not be the one that leads.
    pub(crate) method: Option<&'static str>,
    pub(crate) error: f64,
    pub(crate) standard_errors: Option<Vec<f64>>,
}

impl Sharing {
    /// The total.
    pub fn total(&self) -> f64 {
        self.total
    }

    /// If the pool has a retention, what stop-loss cover pays: of a total that is shared, or beside
    /// capitals on average.
    pub fn ceded(&self) -> Option<f64> {
        self.ceded.map(|ceded| ceded.value)
    }

    /// The same, and how it is known.
    pub fn cession(&self) -> Option<Figure> {
        self.ceded
    }

    /// What the members pay together: the total, up to any retention.
    pub fn shared(&self) -> f64 {
        self.shared
    }

    /// Each member's share. They add up to what is [`shared`](Self::shared), within 10⁻¹³ of the sum
    /// of their sizes.
    pub fn shares(&self) -> &[f64] {
        &self.shares
    }

    /// The level θ at which the capitals add up to the total, or `None` if the rule has none there
    /// or it is infinite. A closed form finds it only when asked.
    ///
    /// # Errors
    ///
    /// If it lies too far out to be found. The shares are right all the same.
    pub fn level(&self) -> Result<Option<f64>> {
        if self.given_level.is_some() {
            return Ok(self.given_level);
        }
        let (solver, parameter) = (self.rule.solver(), self.parameter.get().cloned());
        let parameter = parameter.unwrap_or_else(|| solver.parameter(self.shared));
        let parameter = self.parameter.get_or_init(|| parameter).clone()?;
        let level =
            parameter.zip(solver.facts().levels).map(|(parameter, levels)| levels.level(parameter));
        Ok(level.filter(|level| level.is_finite()).map(|level| level + 0.0))
    }

    /// The engine that gave the shares.
    pub fn engine(&self) -> Engine {
        self.engine.unwrap_or(self.rule.engine())
    }

    /// Which of that engine's methods gave them, if it has several.
    pub fn method(&self) -> Option<&'static str> {
        self.rule.method().map(|leader| self.method.unwrap_or(leader))
    }

    /// How the shares are known.
    pub fn known(&self) -> Known {
        match (self.engine, &self.standard_errors) {
            (None, _) => self.rule.known(),
            (Some(engine), None) => Known::by(engine),
            (Some(_), Some(_)) => Known::Sampled,
        }
    }

    /// Each share with its error.
    pub fn figures(&self) -> impl Iterator<Item = Figure> {
        let (engine, size) = (self.engine(), magnitude(&self.shares));
        self.shares.iter().enumerate().map(move |(i, &share)| {
            Figure::by(engine, share, self.error, size)
                .sampled(self.standard_errors().map(|errors| errors[i]))
        })
    }

    /// An estimate of the largest error of a share, from quadrature or a lattice.
    pub fn error_estimate(&self) -> Option<f64> {
        self.figures().next()?.error_estimate
    }

    /// Each share's standard error, from a simulation or a table that is a sample. It includes the error of the level.
    pub fn standard_errors(&self) -> Option<&[f64]> {
        self.standard_errors.as_deref()
    }
}

impl fmt::Debug for Sharing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sharing")
            .field("total", &self.total)
            .field("shares", &self.shares)
            .finish_non_exhaustive()
    }
}
