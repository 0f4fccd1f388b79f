//! The floating-point groundwork of [riskshare](https://docs.rs/riskshare). Nothing here knows of
//! risk, and applications should depend on `riskshare` instead.
//!
//! Functions follow IEEE conventions: an argument outside the stated domain gives NaN. The crates
//! above check their inputs first.

pub mod chebyshev;
pub mod convolution;
pub mod kernels;
mod probability;
pub mod quadrature;
pub mod sort;
pub mod special;
mod sum;

pub use probability::Probability;
pub use sum::{Sum, ln_add, running_sums, sum};

/// The shortest text that reads back as `value`, with an exponent if it is very large or small.
pub fn show(value: f64) -> String {
    let plain = value == 0.0 || !value.is_finite() || (1e-5..1e16).contains(&value.abs());
    if plain { format!("{}", value + 0.0) } else { format!("{value:e}") }
}
