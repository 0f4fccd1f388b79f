//! Members that are independent given the hidden state of a copula.

mod conditional;
mod dense;
mod horizon;
mod ladders;
mod mixture;
mod plan;

pub(in super::super) use self::conditional::Base;
pub(super) use self::dense::Dense;
pub(super) use self::horizon::Horizon;
pub(super) use self::ladders::Ladders;
pub(super) use self::mixture::Mixture;
pub(in super::super) use self::plan::cuts;
