//! From a model to its profile: the law of the total S, with κᵢ(s) = E[Xᵢ | S = s].
//!
//! Every principle is written once against [`Profile`]. A [`Pool`] picks the engine that makes one:
//! a closed form, a table, quadrature, a lattice or simulation.
//!
//! Part of [riskshare](https://docs.rs/riskshare), which applications should depend on instead.

mod affine;
mod cache;
mod comonotonic;
mod continuous;
mod engine;
mod lattice;
mod pool;
mod profile;
mod ranks;
mod simulation;
mod steps;
mod table;
mod tails;

pub use affine::Affine;
pub use cache::Cache;
pub use comonotonic::Comonotonic;
pub use engine::Engine;
pub use pool::Pool;
pub use profile::{Average, Change, Profile, Trap, Wanted};
pub use simulation::GROUPS;
pub use steps::Steps;
pub use table::{Table, TailMeans};
pub use tails::Tails;
