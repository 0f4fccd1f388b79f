//! Sizes past which input is refused, set well above real use.

use crate::{Error, Result};

/// A bound on how many of something there may be.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    what: &'static str,
    most: usize,
}

/// Members of a pool.
pub const MEMBERS: Limit = Limit::new("members", 1_000_000);
/// Rows of an event loss table.
pub const EVENTS: Limit = Limit::new("events", 10_000_000);
/// Cells of a scenario table, simulated or read.
pub const CELLS: Limit = Limit::new("cells", 1_000_000_000);
/// Draws of a simulation.
pub const DRAWS: Limit = Limit::new("draws", 100_000_000);
/// Points of a lattice.
pub const LATTICE_POINTS: Limit = Limit::new("lattice points", 1 << 24);
/// Entries of a covariance, correlation or loading matrix.
pub const MATRIX_ENTRIES: Limit = Limit::new("entries in a dense matrix", 25_000_000);
/// Members of a correlation matrix that is repaired.
pub const REPAIRED: Limit = Limit::new("members in a matrix to repair", 500);
/// Numbers of claims that a compound law is summed over.
pub const CLAIM_COUNTS: Limit = Limit::new("likely numbers of claims", 1 << 18);
/// Compound laws inside one another.
pub const NESTING: Limit = Limit::new("nested compound laws", 8);

impl Limit {
    /// At most `most` of `what`.
    pub const fn new(what: &'static str, most: usize) -> Self {
        Self { what, most }
    }

    /// The largest size allowed.
    pub const fn most(self) -> usize {
        self.most
    }

    /// `size`, or [`Error::TooLarge`].
    pub fn check(self, size: usize) -> Result<usize> {
        if size <= self.most {
            Ok(size)
        } else {
            Err(Error::TooLarge { what: self.what, size, limit: self.most })
        }
    }
}

/// Asks whether room for `count` floats can be had, before work that would abort without it.
pub fn ensure_memory(count: usize) -> Result<()> {
    // Small allocations along the way must not be the ones that fail.
    const HEADROOM: usize = 8 << 20;
    // Every long piece of work starts here.
    riskshare_numerics::interrupt::check();
    if count < 1 << 14 {
        return Ok(());
    }
    let bytes = count.saturating_mul(size_of::<f64>()).saturating_add(HEADROOM);
    let mut trial = Vec::<u8>::new();
    let granted = trial.try_reserve_exact(bytes);
    std::hint::black_box(&trial);
    granted.map_err(|_| Error::OutOfMemory { bytes })
}

/// `count` zeros, or [`Error::OutOfMemory`].
pub fn zeros(count: usize) -> Result<Vec<f64>> {
    ensure_memory(count)?;
    Ok(vec![0.0; count])
}
