//! Python functions as families of distortions and weights.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::{PyException, PyOverflowError, PyZeroDivisionError};
use pyo3::prelude::*;
use riskshare::Probability;
use riskshare::measures::{Distortion, Weight};

use crate::error::refusal;
use crate::panels::{Function, Panels};

/// A search keeps a few levels in use on each thread.
const MOST_LEVELS: usize = 64;

pub(crate) struct Callback {
    function: Py<PyAny>,
    /// Whether it takes an array and gives one of floats as long.
    takes_arrays: bool,
    /// The ends of a weight's levels.
    domain: [f64; 2],
    /// The latest level is first.
    levels: Mutex<VecDeque<(f64, Arc<Panels>)>>,
}

/// An exception unwinds to whoever started the work.
fn raise(error: PyErr) -> ! {
    std::panic::resume_unwind(Box::new(error))
}

impl Callback {
    pub(crate) fn new(function: Py<PyAny>, takes_arrays: bool, domain: [f64; 2]) -> Self {
        Self { function, takes_arrays, domain, levels: Mutex::default() }
    }

    /// Its values at `points`, which must be from 0 to `most`.
    fn call(&self, level: f64, points: &[f64], most: f64) -> PyResult<Vec<f64>> {
        riskshare_numerics::interrupt::check();
        Python::attach(|py| {
            let one = |&at: &f64| {
                match self.function.call1(py, (level, at)).and_then(|own| own.extract::<f64>(py)) {
                    // The search tries levels far beyond any that matter.
                    Err(error) if error.is_instance_of::<PyOverflowError>(py) => Ok(most),
                    Err(error) if error.is_instance_of::<PyZeroDivisionError>(py) => Ok(f64::NAN),
                    found => found,
                }
            };
            let values = if self.takes_arrays {
                let found = self.function.call1(py, (level, PyArray1::from_slice(py, points)))?;
                found.bind(py).extract::<PyReadonlyArray1<'_, f64>>()?.as_array().to_vec()
            } else {
                points.iter().map(one).collect::<PyResult<_>>()?
            };
            let checked = |(value, at): (f64, &f64)| {
                if value < -1e-12 || value > most + 1e-12 {
                    let problem = format!("which is not from 0 to {most}");
                    let found = format!("the function gives {value} at ({level}, {at}), {problem}");
                    return Err(refusal(found).into());
                }
                // Rounding must not leave a distortion with weight on the very least total.
                let is_whole = most == 1.0 && at.min(value) >= 1.0 - 4.0 * f64::EPSILON;
                Ok(if is_whole { 1.0 } else { value.clamp(0.0, most) })
            };
            values.into_iter().zip(points).map(checked).collect()
        })
    }

    fn panels(&self, level: f64) -> Arc<Panels> {
        let mut levels = self.levels.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, panels)) = levels.iter().find(|own| own.0 == level) {
            return panels.clone();
        }
        let panels = Arc::new(Panels::new());
        levels.truncate(MOST_LEVELS - 1);
        levels.push_front((level, panels.clone()));
        panels
    }
}

struct AtLevel<'a>(&'a Callback, f64);

impl Function for AtLevel<'_> {
    fn at(&self, p: f64) -> f64 {
        self.0.call(self.1, &[p], 1.0).unwrap_or_else(|error| raise(error))[0]
    }

    fn at_each(&self, points: &[f64]) -> Option<Vec<f64>> {
        match self.0.call(self.1, points, 1.0) {
            Err(error) if !Python::attach(|py| error.is_instance_of::<PyException>(py)) => {
                raise(error)
            }
            found => found.ok(),
        }
    }
}

impl Distortion for Callback {
    fn distort(&self, level: Probability, survival: Probability) -> Probability {
        riskshare_numerics::interrupt::check();
        let level = level.value().clamp(0.5 * f64::EPSILON, 1.0 - 0.5 * f64::EPSILON);
        self.panels(level).at(&AtLevel(self, level), survival)
    }
}

impl Weight for Callback {
    fn ln_weight(&self, level: f64, total: f64, _: Probability) -> f64 {
        self.call(level, &[total], f64::INFINITY).unwrap_or_else(|error| raise(error))[0].ln()
    }

    fn domain(&self) -> [f64; 2] {
        self.domain
    }
}
