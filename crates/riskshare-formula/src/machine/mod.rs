//! The face for machines: a recorded formula as Python or as spreadsheet cells.

mod expression;
mod python;
mod sheet;

pub(crate) use self::python::{called, python};
pub(crate) use self::sheet::sheet;
