//! Pool files and tables.

use std::path::PathBuf;

use pyo3::prelude::*;
use riskshare_files::{Input, Options, read_pool};
use serde::Deserialize;

use crate::error::Result;
use crate::pool::Pool;
use crate::work::run;

/// The keywords of `Pool.read`, which are the keys of a pool file.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Keywords {
    columns: Option<Vec<String>>,
    weight: Option<String>,
    rate: Option<String>,
    scenario: Option<Vec<String>>,
    member: Option<String>,
    loss: Option<String>,
    date: Option<String>,
    year_start: Option<String>,
    sd: Option<String>,
    sd_independent: Option<String>,
    max: Option<String>,
    count: Option<u64>,
    gains: bool,
    holdings: Option<Vec<f64>>,
    transpose: bool,
    range: Option<String>,
    encoding: Option<String>,
    sheet: Option<String>,
    decimal: Option<String>,
    blank: Option<String>,
    header: Option<usize>,
    skip_rows: Vec<String>,
    all_rows: bool,
    samples: Option<u64>,
    periods: Option<u64>,
}

fn options(keywords: &Bound<'_, PyAny>) -> Result<Options> {
    let (given, mut options): (Keywords, _) =
        (pythonize::depythonize(keywords)?, Options::default());
    (options.columns, options.weight, options.rate) = (given.columns, given.weight, given.rate);
    (options.scenario, options.member, options.loss) = (given.scenario, given.member, given.loss);
    (options.count, options.gains, options.holdings) = (given.count, given.gains, given.holdings);
    (options.transpose, options.range, options.sheet) = (given.transpose, given.range, given.sheet);
    (options.encoding, options.header) = (given.encoding, given.header);
    (options.skip_rows, options.all_rows) = (given.skip_rows, given.all_rows);
    (options.samples, options.periods) = (given.samples, given.periods);
    (options.sd, options.sd_independent) = (given.sd, given.sd_independent);
    (options.max, options.date) = (given.max, given.date);
    options.year_start = given.year_start.as_deref().map(str::parse).transpose()?;
    options.decimal = given.decimal.as_deref().map(str::parse).transpose()?;
    options.blank = given.blank.as_deref().map(str::parse).transpose()?;
    Ok(options)
}

/// What stands in for a file.
#[derive(FromPyObject)]
pub(crate) enum Content {
    Bytes(Vec<u8>),
    Folder(PathBuf),
}

/// The pool, and then the rule's keys, whether they name it, the notes, the warnings and the paths.
/// `contents` stand in for the file and for the tables that it names, if there are any.
#[pyfunction]
pub(crate) fn read<'py>(
    py: Python<'py>,
    path: PathBuf,
    contents: Vec<Content>,
    keywords: &Bound<'py, PyAny>,
) -> Result<(Pool, Bound<'py, PyAny>, Vec<PathBuf>)> {
    let (options, name) = (options(keywords)?, path.display().to_string());
    let mut inputs = contents.into_iter().map(|content| match content {
        Content::Bytes(bytes) => Input::bytes(&name, bytes),
        Content::Folder(folder) => Input::path(folder),
    });
    let input = inputs.next().unwrap_or_else(|| Input::path(&path));
    let input = inputs.fold(input, Input::with_table);
    let file = run(py, || Ok(read_pool(input, &options)?))?;
    let about = pythonize::pythonize(py, &(file.rule, file.names_rule, file.notes, file.warnings))?;
    Ok((Pool::of(&file.model), about, file.paths))
}

/// Each member's realised loss as a decimal, and the notes.
#[pyfunction]
pub(crate) fn read_losses(
    py: Python<'_>,
    path: PathBuf,
    members: Vec<String>,
    keywords: &Bound<'_, PyAny>,
) -> Result<(Vec<String>, Vec<String>)> {
    let (options, mut notes) = (options(keywords)?, Vec::new());
    let losses = run(py, || {
        Ok(riskshare_files::read_losses(Input::path(path), &members, &options, &mut notes)?)
    })?;
    Ok((losses.iter().map(ToString::to_string).collect(), notes))
}
