//! Allocations that users make.

pub(crate) mod own;
pub(crate) mod scaled;
pub(crate) mod watch;
