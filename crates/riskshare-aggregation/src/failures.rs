//! Failures that were got over, kept for whoever asks how an answer was found.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::{Mutex, PoisonError};

use riskshare_distributions::Result;

/// The distinct failures of one method, in an order that does not depend on the threads.
#[derive(Debug, Default)]
pub(crate) struct Failures(Mutex<BTreeSet<String>>);

impl Failures {
    pub(crate) fn keep(&self, failure: impl Display) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(failure.to_string());
    }

    /// What an attempt at `what` has found, or else its failure is kept.
    pub(crate) fn ok<T>(&self, what: &str, result: Result<T>) -> Option<T> {
        result.inspect_err(|error| self.keep(format_args!("{what}: {error}"))).ok()
    }

    pub(crate) fn all(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
    }
}
