//! What the members' losses can be: univariate laws, and the joint models built from them.
//!
//! Part of [riskshare](https://docs.rs/riskshare), which applications should depend on instead.

mod arrivals;
mod audit;
pub mod catalogue;
mod closed;
mod clusters;
mod composed;
mod contagion;
mod copula;
mod cumulant;
mod elliptical;
mod error;
mod factors;
mod generator;
mod joint;
mod law;
pub mod laws;
pub mod limits;
mod loss;
mod maps;
mod matrix;
mod model;
mod normals;
mod outcomes;
pub mod placement;
pub mod require;
mod scenarios;
mod solved;
mod sparse;
mod terms;
mod written;

pub use audit::{Flaw, Harm};
pub use closed::{ClosedForms, Convolution, Divisible, closed_forms};
pub use clusters::Clusters;
pub use contagion::Contagion;
pub use copula::{Copula, Coupling, Cube, Dependence, Latent, Link, Spacing, State};
pub use cumulant::{Cumulant, Tilted};
pub use elliptical::{Elliptical, Generator};
pub use error::{Error, Result, Side};
pub use factors::Factors;
pub use law::{Law, SAME_PROBABILITY, Values, reaches};
pub use loss::{Anatomy, Loss};
pub use maps::{Claim, Layer, Map, Mapped, PaidBy, Payout, Per, Segment, Split, Tower};
pub use matrix::nearest_correlation;
pub use normals::Regression;
pub use scenarios::{Scenarios, may_be_negative};
pub use solved::{ConditionalMeans, Solved};
pub use sparse::{Compressed, Sparse, SparseLosses};
pub use terms::Terms;
pub use written::Written;
pub use {joint::Joint, model::Model, model::beta_shapes};
