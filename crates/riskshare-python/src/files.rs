//! Pool files and tables.

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use riskshare_files::{Input, Options, PoolFile, read_pool};
use serde::Deserialize;

use crate::error::Result;
use crate::pool::Pool;
use crate::scheme::Scheme;
use crate::work::{plain, run};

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
    event: Option<Vec<String>>,
    claims: bool,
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

pub(crate) fn options(keywords: &Bound<'_, PyAny>) -> Result<Options> {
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
    (options.event, options.claims) = (given.event, given.claims);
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

/// A table: its name and its bytes, or its path.
#[derive(FromPyObject)]
pub(crate) enum Given {
    Bytes(String, PyBackedBytes),
    Path(PathBuf),
}

impl From<Given> for Input {
    fn from(given: Given) -> Self {
        match given {
            Given::Bytes(name, bytes) => Self::bytes(&name, &*bytes),
            Given::Path(path) => Self::path(path),
        }
    }
}

/// What a pool file holds.
#[pyclass(frozen, module = "riskshare._core")]
pub(crate) struct File(PoolFile);

#[pymethods]
impl File {
    fn pool(&self) -> Pool {
        Pool::of(&self.0.model)
    }

    fn scheme(&self, py: Python<'_>, pool: &Pool) -> Result<Scheme> {
        run(py, || Ok(Scheme(self.0.scheme(&pool.0)?)))
    }

    fn paths(&self) -> Vec<PathBuf> {
        self.0.paths.clone()
    }

    /// Whether it names a rule, its fund, the columns that describe members, the notes and the warnings.
    fn about<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyAny>> {
        let PoolFile { names_rule, fund, details, notes, warnings, .. } = &self.0;
        Ok(pythonize::pythonize(py, &(names_rule, fund, details, notes, warnings))?)
    }
}

/// `contents` stand in for the file and for the tables that it names, if there are any.
#[pyfunction]
pub(crate) fn read<'py>(
    py: Python<'py>,
    path: PathBuf,
    contents: Vec<Content>,
    keywords: &Bound<'py, PyAny>,
) -> Result<File> {
    let (options, name) = (options(keywords)?, path.display().to_string());
    let mut inputs = contents.into_iter().map(|content| match content {
        Content::Bytes(bytes) => Input::bytes(&name, bytes),
        Content::Folder(folder) => Input::path(folder),
    });
    let input = inputs.next().unwrap_or_else(|| Input::path(&path));
    let input = inputs.fold(input, Input::with_table);
    run(py, || Ok(File(read_pool(input, &options)?)))
}

/// What a table of this `kind` has for each member, and the notes.
#[pyfunction]
pub(crate) fn read_list<'py>(
    kind: &str,
    path: PathBuf,
    members: Vec<String>,
    keywords: &Bound<'py, PyAny>,
) -> Result<(Bound<'py, PyAny>, Vec<String>)> {
    use riskshare_files::{read_groups, read_losses, read_prepaid, read_previous};
    let (py, input, options) = (keywords.py(), Input::path(path), options(keywords)?);
    let mut notes = Vec::new();
    let found = match kind {
        "previous" => plain(py, || Ok(read_previous(input, &members, &options, &mut notes)?)),
        "prepaid" => plain(py, || Ok(read_prepaid(input, &members, &options, &mut notes)?)),
        "groups" => plain(py, || {
            let columns = read_groups(input, &members, &options, &mut notes)?.into_iter();
            Ok(columns.map(|(name, own)| (name, own.of_members())).collect::<Vec<_>>())
        }),
        _ => plain(py, || Ok(read_losses(input, &members, &options, &mut notes)?)),
    }?;
    Ok((found, notes))
}

/// Writes all the `files` whole or none at all, and none in place of one of the `inputs`.
#[pyfunction]
pub(crate) fn save(
    py: Python<'_>,
    files: Vec<(PathBuf, String)>,
    inputs: Vec<PathBuf>,
) -> Result<()> {
    run(py, || {
        files.iter().try_for_each(|file| riskshare_files::save::guard(&file.0, &inputs))?;
        let files: Vec<_> = files.iter().map(|(path, text)| (&**path, text.as_bytes())).collect();
        Ok(riskshare_files::save::replace(&files)?)
    })
}
