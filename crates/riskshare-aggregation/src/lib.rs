//! From a model to its profile: the law of the total S, with κᵢ(s) = E[Xᵢ | S = s].
//!
//! Every principle is written once against [`Profile`], which an [`Evaluator`] gets from an engine.
//!
//! | module | its job |
//! | --- | --- |
//! | `profile` | what a principle may ask |
//! | `engines` | one module an engine |
//! | `continuous` | the profile of any density that an engine can evaluate |
//! | `choice` | which method answers each `question` |
//!
//! Part of [riskshare](https://docs.rs/riskshare), which applications should depend on instead.

mod answered;
mod cache;
mod choice;
mod continuous;
mod engine;
mod engines;
mod evaluator;
mod failures;
mod pool;
mod profile;
mod question;
mod trap;

pub use answered::{answered, note_method};
pub use cache::Cache;
pub use choice::Method;
pub use engine::Engine;
pub use engines::comonotonic::Comonotonic;
pub use engines::simulation::GROUPS;
pub use engines::table::{ByRank, TailMeans, distorted_together, ranked};
pub use evaluator::Evaluator;
pub use pool::Pool;
pub use profile::rates::Rate;
pub use profile::steps::Steps;
pub use profile::{Average, Change, Profile, Rows, Slice, Smoother, Wanted};
pub use trap::Trap;
