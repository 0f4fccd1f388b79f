//! Sharing many totals at once.

pub(crate) mod columns;
pub(crate) mod polygon;
pub(crate) mod sweep;
