//! What the members' losses can be: univariate laws, and the joint models built from them.
//!
//! Part of [riskshare](https://docs.rs/riskshare), which applications should depend on instead.

pub mod catalogue;
mod composed;
mod copula;
mod error;
mod joint;
mod law;
pub mod laws;
pub mod limits;
mod loss;
mod maps;
mod model;
pub mod placement;
pub mod require;
mod tables;

pub use copula::{Copula, Coupling, Cube, Dependence, Latent, Link, Spacing, State};
pub use error::{Error, Result};
pub use joint::abilities::Common;
pub use joint::closed::{ClosedTotal, Lines, Spherical};
pub use joint::closed_density::{ClosedDensity, ConditionalMeans};
pub use joint::contagion::Contagion;
pub use joint::elliptical::{Elliptical, Generator};
pub use joint::factors::Factors;
pub use joint::matrix::nearest_correlation;
pub use joint::normals::Regression;
pub use joint::tails::Tails;
pub use joint::written::Written;
pub use law::audit::{Flaw, Harm};
pub use law::closed::{ClosedForms, Convolution, Divisible, closed_forms};
pub use law::clusters::Clusters;
pub use law::cumulant::{Cumulant, Tilted};
pub use law::{Law, SAME_PROBABILITY, Values, reaches};
pub use loss::terms::Terms;
pub use loss::{Anatomy, Loss};
pub use maps::{Claim, Layer, Map, Mapped, PaidBy, Payout, Per, Segment, Split, Tower};
pub use riskshare_numerics::Side;
pub use tables::scenarios::{Scenarios, may_be_negative};
pub use tables::sparse::{Compressed, Sparse, SparseLosses};
pub use {joint::Joint, model::Model, model::beta_shapes};
