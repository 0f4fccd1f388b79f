//! What a table in memory may not mean, in the words of the reader of files.

use std::borrow::Cow;

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use riskshare_files::{Options, doubts};

use crate::error::Result;
use crate::pool::rows_of;
use crate::work::run;

/// The first few of `names` that a file's reader would not take for members.
#[pyfunction]
pub(crate) fn unlike_members(names: Vec<String>) -> Vec<String> {
    names.into_iter().filter(|name| riskshare_files::is_no_member(name)).take(8).collect()
}

#[pyfunction]
pub(crate) fn doubts_of_losses(
    py: Python<'_>,
    names: Vec<String>,
    losses: PyReadonlyArray2<'_, f64>,
    is_weighted: bool,
) -> Result<Vec<String>> {
    let losses = losses.as_array();
    run(py, || {
        let cells = match losses.as_slice() {
            Some(cells) => Cow::Borrowed(cells),
            None => Cow::Owned(rows_of(losses)?),
        };
        Ok(doubts::of_losses(&names, &cells, is_weighted))
    })
}

#[pyfunction]
pub(crate) fn doubt_of_weights(name: &str, weights: PyReadonlyArray1<'_, f64>) -> Option<String> {
    doubts::of_weights(name, &weights.as_array().to_vec())
}

/// `is_complete` if weights or a count say what the scenarios with no row are.
#[pyfunction]
pub(crate) fn doubt_of_scenarios(
    name: &str,
    labels: Vec<String>,
    is_complete: bool,
) -> Option<String> {
    let mut options = Options::default();
    options.count = is_complete.then_some(labels.len() as u64);
    doubts::of_scenarios(name, &labels, &options)
}
