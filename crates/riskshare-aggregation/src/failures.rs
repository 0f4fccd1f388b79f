//! Failures that were got over, kept for whoever asks how an answer was found.

use std::fmt::Display;
use std::sync::{Mutex, PoisonError};

use riskshare_distributions::Result;

/// A survey may fail alike at hundreds of totals, and this many show how.
const MOST: usize = 8;

/// The first distinct failures of one method.
#[derive(Debug, Default)]
pub(crate) struct Failures(Mutex<Vec<String>>);

impl Failures {
    pub(crate) fn keep(&self, failure: impl Display) {
        let text = failure.to_string();
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if all.len() < MOST && !all.contains(&text) {
            all.push(text);
        }
    }

    /// What an attempt at `what` has found, or else its failure is kept.
    pub(crate) fn ok<T>(&self, what: &str, result: Result<T>) -> Option<T> {
        result.inspect_err(|error| self.keep(format_args!("{what}: {error}"))).ok()
    }

    pub(crate) fn all(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
