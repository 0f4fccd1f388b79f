//! Work that is done when it is first needed.

use std::sync::OnceLock;

use riskshare_distributions::Result;

/// A result computed at most once for each thread that asks, and then shared.
pub struct Cache<T>(OnceLock<Result<T>>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> Cache<T> {
    /// The cached value, if there is one yet.
    pub fn ready(&self) -> Option<&T> {
        self.0.get()?.as_ref().ok()
    }

    /// The cached result, or that of `compute`.
    pub fn get(&self, compute: impl FnOnce() -> Result<T>) -> Result<&T> {
        riskshare_numerics::interrupt::check();
        riskshare_numerics::once(&self.0, compute).as_ref().map_err(Clone::clone)
    }
}
