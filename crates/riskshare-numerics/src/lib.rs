//! The floating-point groundwork of [riskshare](https://docs.rs/riskshare). Nothing here knows of
//! risk, and applications should depend on `riskshare` instead.
//!
//! Functions follow IEEE conventions: an argument outside the stated domain gives NaN. The crates
//! above check their inputs first.

pub mod chebyshev;
pub mod circular;
pub mod convolution;
pub mod interrupt;
pub mod kernels;
mod once;
pub mod piecewise;
mod probability;
pub mod quadrature;
pub mod shifted;
mod side;
mod slope;
pub mod sort;
pub mod special;
mod stencil;
mod step;
mod sum;
mod text;
mod torus;

pub use once::once;
pub use probability::{Probability, blend};
pub use side::Side;
pub use slope::{forward_slope, forward_slopes};
pub use stencil::stencil;
pub use step::{common_step, periods};
pub use sum::{Sum, Sums, largest, largest_gap, ln_add, magnitude, reconcile, running_sums, sum};
pub use text::{brief, decimals, fixed, printable, show, within};
pub use torus::Torus;
