//! Split a pooled loss.

mod check;
mod closed;
mod compare;
mod compile;
mod induce;
mod many;
mod report;
mod rule;
mod settle;
mod sharing;
mod solve;
mod spec;
mod validate;

pub use check::{Basis, Effect, Properties, Verdict, check};
pub use compare::{Comparison, compare};
pub use induce::induce;
pub use nalgebra;
pub use report::report;
pub use riskshare_aggregation::{Engine, Pool};
pub use riskshare_distributions::{Copula, Error, Generator, Loss, Model, Result, Scenarios, Side};
pub use riskshare_formula::{Formula, MissingFunction, Notation};
pub use riskshare_inversion::Choice;
pub use riskshare_numerics::Probability;
pub use rule::{Caveat, Outside, Rule};
pub use rust_decimal::Decimal;
pub use settle::{Account, Settlement, settle};
pub use sharing::Sharing;
pub use spec::RuleSpec;
pub use validate::{Validation, validate};

/// The laws of single losses, and the traits for adding one.
pub mod laws {
    pub use rand::Rng;
    pub use riskshare_distributions::laws::*;
    pub use riskshare_distributions::{Cumulant, Law, Tilted, Values};
}

/// Families of distortions and weights, and the traits for adding one.
pub mod measures {
    pub use riskshare_measures::{
        Cte, Distortion, DualPower, Esscher, Power, SizeBiased, Tvar, TwoSided, Violation, Wang,
        Weight, risk_measure,
    };
}

/// The capital allocation principles, and the trait for adding one. [`Rule::new`] turns any of them
/// into a sharing rule.
pub mod allocation {
    pub use riskshare_allocation::{
        Allocation, Conditions, Euler, ExponentialEuler, Holistic, Levels, MarginalVar,
        Optimisation, Penalty, Preference, Scaled, Weighted,
    };
    pub use riskshare_inversion::Trend;
}
