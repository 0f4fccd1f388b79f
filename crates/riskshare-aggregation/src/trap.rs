//! Failures inside a solver.

use riskshare_distributions::{Error, Result, Side};

/// Lets a solver that works on plain floats call a function that can fail.
#[derive(Debug, Default)]
pub struct Trap(Option<Error>);

impl Trap {
    /// The value; ±∞ if it lies too far out on that side; and NaN, which stops a solver, otherwise.
    pub fn value(&mut self, result: Result<f64>) -> f64 {
        result.unwrap_or_else(|error| match self.0.insert(error) {
            Error::Truncated(Side::Lower) => f64::NEG_INFINITY,
            Error::Truncated(Side::Upper) => f64::INFINITY,
            _ => f64::NAN,
        })
    }

    /// The last failure, if there was one.
    pub fn failure(self) -> Option<Error> {
        self.0
    }

    /// The last failure, or else that the search for `what` failed.
    pub fn into_error(self, what: &str) -> Error {
        self.0.unwrap_or_else(|| Error::Inaccurate(format!("the search for {what} failed")))
    }
}
