//! A value that is computed when first needed, by work that may itself use threads.

use std::sync::OnceLock;

/// The value in a `cell`, or else that of `compute`, which two threads may both run.
///
/// No lock is held meanwhile: a rayon worker that waited on its own stolen job would hang.
pub fn once<T>(cell: &OnceLock<T>, compute: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| {
        let fresh = compute();
        cell.get_or_init(|| fresh)
    })
}
