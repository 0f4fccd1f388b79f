//! Models that are tables of outcomes.

pub(crate) mod outcomes;
pub(crate) mod scenarios;
pub(crate) mod sparse;
