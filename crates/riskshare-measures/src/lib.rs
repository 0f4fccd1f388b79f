//! Families of distortions and weights, and the risk measures that they give a law.
//!
//! Part of [riskshare](https://docs.rs/riskshare), which applications should depend on instead.

mod conditions;
mod curve;
mod distorted;
mod distortion;
pub mod distortions;
mod measure;
mod weight;

pub use conditions::{Violation, distortion_violations, likelihood_ratio_violation, violation};
pub use curve::{Curve, Point, Spectrum};
pub use distorted::Distorted;
pub use distortion::{Distortion, Named, TwoSided, catalogue, distortion_named};
pub use measure::{distorted_mean, risk_measure};
pub use weight::{Cte, Esscher, Moments, SizeBiased, Statistic, Weight, WeightForm};
