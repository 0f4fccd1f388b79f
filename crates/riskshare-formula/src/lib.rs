//! Expressions that evaluate and print.
//!
//! A closed form is written once, generic over [`Scalar`]. With `f64` it computes; with [`Term`] it
//! records a [`Formula`], which prints as text, LaTeX, Python or spreadsheet cells.
//!
//! ```
//! use riskshare_formula::{Notation, Recorder, Scalar};
//!
//! fn quota<T: Scalar>(total: T) -> T {
//!     total.given("b", 0.25) * total
//! }
//!
//! let recorder = Recorder::default();
//! let formula = recorder.finish(&[quota(recorder.total())]);
//! assert_eq!(formula.evaluate(8.0), Some(vec![quota(8.0)]));
//! assert!(formula.print(Notation::Text)?.contains("0.25 * s"));
//! # Ok::<(), riskshare_formula::MissingFunction>(())
//! ```

mod escape;
mod formula;
mod function;
mod layout;
mod print;
mod scalar;
mod term;

pub use escape::spreadsheet_text;
pub use formula::{Formula, MissingFunction, Notation, of_rule};
pub use function::Function;
pub use scalar::Scalar;
pub use term::{Recorder, Term};
