//! The engines. Each has a `profile` that makes the profile of a model, if it can.

use std::sync::Arc;

use riskshare_distributions::{Error, Result};

use crate::Profile;

pub(crate) mod affine;
pub(crate) mod closed_density;
pub(crate) mod comonotonic;
pub(crate) mod deferred;
pub(crate) mod lattice;
pub(crate) mod mapped;
pub(crate) mod outcomes;
pub(crate) mod quadrature;
pub(crate) mod quasi;
pub(crate) mod simulation;
pub(crate) mod table;

/// `None` if the model is not of the engine's kind, and an error if it is but is beyond the engine.
pub(crate) type Attempt = Option<Result<Arc<dyn Profile>>>;

/// A profile that was made, as an engine returns it.
pub(crate) fn shared(profile: Result<impl Profile + 'static>) -> Result<Arc<dyn Profile>> {
    Ok(Arc::new(profile?))
}

/// How a method passes a question on to the next in its plan.
pub(crate) fn unsuited(reason: impl Into<String>) -> Error {
    Error::Unsupported(reason.into())
}

/// About how many seconds a method takes, or what it needs and the model lacks.
pub(crate) type Cost = std::result::Result<f64, &'static str>;

/// `seconds` if the method `applies`, and otherwise what it `needs`.
pub(crate) fn costing(applies: bool, seconds: f64, needs: &'static str) -> Cost {
    applies.then_some(seconds).ok_or(needs)
}
