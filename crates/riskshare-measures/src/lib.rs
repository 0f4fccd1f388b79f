//! Families of distortions and weights, and the risk measures that they give a law.
//!
//! Part of [riskshare](https://docs.rs/riskshare), which applications should depend on instead.

mod conditions;
mod distorted;
mod distortion;
mod measure;
mod weight;

pub use conditions::{Violation, distortion_violations, likelihood_ratio_violation};
pub use distorted::{Distorted, Grid};
pub use distortion::{Distortion, DualPower, Form, Power, Tvar, TwoSided, Wang};
pub use measure::{distorted_mean, diverges, risk_measure};
pub use weight::{Cte, Esscher, SizeBiased, Weight, WeightForm};
