//! Python functions as families of distortions and weights.

use pyo3::exceptions::{PyOverflowError, PyZeroDivisionError};
use pyo3::prelude::*;
use riskshare::Probability;
use riskshare::measures::{Distortion, Weight};

use crate::error::refusal;

pub(crate) struct Callback(pub(crate) Py<PyAny>);

impl Callback {
    /// Any exception but one of arithmetic unwinds to whoever started the work.
    fn call(&self, level: f64, at: f64, [low, high]: [f64; 2]) -> f64 {
        riskshare_numerics::interrupt::check();
        let found = Python::attach(|py| {
            match self.0.call1(py, (level, at)).and_then(|value| value.extract::<f64>(py)) {
            // The search tries levels far beyond any that matter.
            Err(error) if error.is_instance_of::<PyOverflowError>(py) => Ok(f64::INFINITY),
            Err(error) if error.is_instance_of::<PyZeroDivisionError>(py) => Ok(f64::NAN),
            Ok(value) if value < low - 1e-12 || value > high + 1e-12 => {
                Err(refusal(format!("the function gives {value} at ({level}, {at}), which is not from {low} to {high}")).into())
            }
            found => found,
        }
        });
        found.unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error))).clamp(low, high)
    }
}

impl Distortion for Callback {
    fn distort(&self, level: Probability, survival: Probability) -> Probability {
        let level = level.value().clamp(0.5 * f64::EPSILON, 1.0 - 0.5 * f64::EPSILON);
        Probability::new(self.call(level, survival.value(), [0.0, 1.0]))
    }
}

impl Weight for Callback {
    fn ln_weight(&self, level: f64, total: f64, _: Probability) -> f64 {
        self.call(level, total, [0.0, f64::INFINITY]).ln()
    }
}
