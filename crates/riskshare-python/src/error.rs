//! The library's errors as the package's exceptions.

use pyo3::prelude::*;

pyo3::import_exception!(riskshare.errors, Error);
pyo3::import_exception!(riskshare.errors, FileError);
pyo3::import_exception!(riskshare.errors, OutOfReach);

/// An error on its way to Python.
pub(crate) struct Failure(PyErr);

pub(crate) type Result<T> = std::result::Result<T, Failure>;

pub(crate) fn refusal(message: impl ToString) -> Failure {
    Failure(Error::new_err(message.to_string()))
}

impl Failure {
    /// The same refusal, after the `place` that it is about.
    pub(crate) fn within(self, py: Python<'_>, place: impl std::fmt::Display) -> Self {
        refusal(format!("{place}: {}", self.0.value(py)))
    }
}

impl From<riskshare::Error> for Failure {
    fn from(error: riskshare::Error) -> Self {
        match error {
            riskshare::Error::OutOfReach { .. } | riskshare::Error::Skipped { .. } => {
                Self(OutOfReach::new_err(error.to_string()))
            }
            _ => refusal(error),
        }
    }
}

impl From<riskshare_files::FileError> for Failure {
    fn from(error: riskshare_files::FileError) -> Self {
        Self(FileError::new_err(error.to_string()))
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<pythonize::PythonizeError> for Failure {
    fn from(error: pythonize::PythonizeError) -> Self {
        refusal(error)
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        failure.0
    }
}
