//! What the members' losses can be: univariate laws, and the joint models built from them.
//!
//! Part of [riskshare](https://docs.rs/riskshare), which applications should depend on instead.

mod copula;
mod cumulant;
mod elliptical;
mod error;
mod factors;
mod generator;
mod law;
pub mod laws;
pub mod limits;
mod loss;
mod matrix;
mod model;
pub mod require;
mod scenarios;

pub use copula::{Copula, Coupling};
pub use cumulant::{Cumulant, Tilted};
pub use elliptical::{Elliptical, Generator};
pub use error::{Error, Result, Side};
pub use factors::Factors;
pub use law::{Law, SAME_PROBABILITY, Values, reaches};
pub use loss::Loss;
pub use model::{Joint, Model};
pub use scenarios::Scenarios;
