//! Formulas with two faces: mathematics for people, and arithmetic that is safe in floats.
//!
//! The arithmetic is written once, generic over [`Scalar`]. With `f64` it computes; with [`Term`] it
//! records a [`Formula`], which prints as Python or spreadsheet cells and gives its own derivatives.
//! The [`Mathematics`] is written as it reads, and prints as text, LaTeX or sympy.
//!
//! ```
//! use riskshare_formula::{Mathematics, Notation, Recorder, Scalar, written};
//!
//! fn quota<T: Scalar>(total: T) -> T {
//!     total.given("b", 0.25) * total
//! }
//!
//! let mut mathematics = Mathematics::new(1);
//! mathematics.scalar("n", "the number of equal parts", 4.0);
//! mathematics.shares("s/n");
//! let recorder = Recorder::default();
//! let formula = written(recorder.finish(&[quota(recorder.total())]), mathematics);
//! assert_eq!(formula.evaluate(8.0), Some(vec![quota(8.0)]));
//! assert!(formula.print(Notation::Text)?.starts_with("Hᵢ(s) = s/n"));
//! assert!(formula.print(Notation::Python)?.contains("0.25 * s"));
//! # Ok::<(), riskshare_formula::MissingFunction>(())
//! ```

mod compose;
mod escape;
mod formula;
mod function;
mod machine;
mod mathematics;
mod node;
mod scalar;
mod term;

pub use compose::{blended, clamped, tiered};
pub use escape::spreadsheet_text;
pub use formula::{
    Formula, MissingFunction, Notation, computed, evaluate_mathematics, of_rule, rates, written,
};
pub use function::Function;
pub use mathematics::{Mathematics, rename};
pub use scalar::Scalar;
pub use term::{Recorder, Term};
