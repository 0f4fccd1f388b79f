//! Split a pooled loss by the sharing rule that a capital allocation induces, after Chong, Feng and
//! Ng, *Capital-Allocation-Induced Risk Sharing*. Numbered results are that paper's.
//!
//! A family of allocations gives member i a capital Kᵢ(θ) at each level θ. When a total s is
//! realised, the rule finds the θ at which the capitals add up to s, and member i pays Kᵢ(θ).
//!
//! ```
//! use riskshare::laws::Gamma;
//! use riskshare::{Model, induce};
//!
//! let members = vec![Gamma::new(5.0, 1.0)?.into(), Gamma::new(0.3, 8.0)?.into()];
//! let rule = induce(&Model::independent(members)?, &"conditional-mean".parse()?)?;
//! assert!((rule.share(250.0)?.shares()[0] - 5.733154).abs() < 1e-6);
//! # Ok::<(), riskshare::Error>(())
//! ```
//!
//! | to | use |
//! | --- | --- |
//! | describe the losses | [`Model`], from [`laws`], a [`Copula`] or [`Scenarios`] |
//! | choose an engine, or let rules share its work | [`Pool`] |
//! | make a rule by name | [`induce`] with a [`RuleSpec`] |
//! | make one from any family | [`Rule::new`] with an [`allocation`], and perhaps [`measures`] |
//! | find the law of the total, or of a member alone | [`Distribution`] |
//! | split totals | [`Rule::share`], [`Rule::share_many`] |
//! | find who pays the next unit of loss | [`Rule::slopes`], [`Rule::lines`] |
//! | find the capitals at a level, or over a range of levels | [`Rule::allocate`], [`Rule::between`] |
//! | limit what a member or the pool pays | [`Rule::with_bounds`], [`Model::with_retention`] |
//! | add layers, groups and sub-pools, and bill claims | [`Scheme`], with [`Layer`] and [`Groups`] |
//! | find why a bill moved | [`explain`] |
//! | carry a fund over the years | [`Fund`], [`Scheme::books`] |
//! | see how a number is known | [`Figure`], from [`Sharing::figures`] and the like |
//! | find what pooling saves | [`stand_alone`] |
//! | print the closed form | [`Rule::formula`] |
//! | judge, compare and bill | [`check`], [`validate`], [`compare`], [`Report`], [`settle`] |
//!
//! Work runs on rayon's threads, and no result depends on their number. The feature `serde`
//! serialises a [`RuleSpec`] and the results, and reads a `RuleSpec` back through its constructors.

mod alone;
mod answers;
mod between;
mod bills;
mod bounds;
mod catalogue;
mod caveat;
mod check;
mod compare;
mod compile;
mod composite;
mod distribution;
mod expected;
mod figure;
mod fund;
mod groups;
mod jackknife;
mod many;
mod quick;
mod report;
mod rule;
mod scheme;
#[cfg(feature = "serde")]
mod serial;
mod sharing;
mod sheet;
mod slopes;
mod solve;
mod spec;
mod validate;
mod weights;

pub use alone::stand_alone;
pub use between::Extremes;
pub use bills::{Account, Claim, Equity, Period, Settlement, settle};
pub use caveat::Caveat;
pub use check::{Basis, Effect, Properties, Verdict, check};
pub use compare::{Comparison, compare, compare_rules};
pub use distribution::Distribution;
pub use expected::expected_losses;
pub use figure::{Figure, Known};
pub use fund::{Fund, Projection};
pub use groups::Groups;
pub use nalgebra;
pub use report::{Report, report};
pub use riskshare_aggregation::{Engine, Method, Pool};
pub use riskshare_distributions::{
    Copula, Error, Generator, Layer, Loss, Model, PaidBy, Per, Result, Scenarios, Side,
    SparseLosses, Terms, nearest_correlation,
};
pub use riskshare_formula::{Formula, MissingFunction, Notation};
pub use riskshare_inversion::Choice;
pub use riskshare_numerics::Probability;
pub use rule::{Outside, Rule};
pub use rust_decimal::Decimal;
pub use scheme::{Amount, Contributions, Explanation, Scheme, explain};
pub use sharing::Sharing;
pub use sheet::Sheet;
pub use slopes::Slopes;
pub use spec::{RuleSpec, induce};
pub use validate::{Validation, validate};

/// The laws of single losses, and the traits for adding one.
pub mod laws {
    pub use rand::Rng;
    pub use riskshare_distributions::laws::*;
    pub use riskshare_distributions::{Cumulant, Law, Tilted, Values};
}

/// Families of distortions and weights, and the traits for adding one.
pub mod measures {
    pub use riskshare_measures::distortions::*;
    pub use riskshare_measures::{
        Cte, Distortion, Esscher, SizeBiased, TwoSided, Violation, Weight, distortion_named,
        risk_measure,
    };
}

/// The capital allocation principles, and the trait for adding one. [`Rule::new`] turns any of them
/// into a sharing rule.
pub mod allocation {
    pub use riskshare_allocation::{
        Allocation, Conditions, Euler, ExponentialEuler, Holistic, Key, Keyed, Levels, MarginalVar,
        Optimisation, Penalty, Preference, Scaled, Weighted, WeightedHolistic,
    };
    pub use riskshare_inversion::Trend;
}
