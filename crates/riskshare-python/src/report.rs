//! The board's page, and the members' statements.

use pyo3::prelude::*;
use riskshare::Report;
use serde::Deserialize;

use crate::error::Result;
use crate::fund::fund;
use crate::scheme::Scheme;
use crate::work::run;

#[derive(Deserialize)]
struct Asked {
    title: String,
    layer: String,
    level: Option<f64>,
    total: Option<f64>,
    years: usize,
    details: Vec<(String, Vec<(String, String)>)>,
}

/// A statement for each of the `names`, or with none the board's page alone.
#[pyfunction]
pub(crate) fn pages(
    scheme: &Scheme,
    keys: &Bound<'_, PyAny>,
    terms: Option<&Bound<'_, PyAny>>,
    since: Option<&Scheme>,
    names: Option<Vec<String>>,
) -> Result<Vec<String>> {
    let asked: Asked = pythonize::depythonize(keys)?;
    let mut report = Report::new(&scheme.0, &asked.title);
    (report.layer, report.level, report.total) = (asked.layer, asked.level, asked.total);
    (report.years, report.details) = (asked.years, asked.details);
    (report.fund, report.since) = (terms.map(fund).transpose()?, since.map(|old| old.0.clone()));
    run(keys.py(), || match names {
        Some(names) => Ok(report.statements(&names)?),
        None => Ok(vec![report.page()?]),
    })
}

/// A file name for each member's statement.
#[pyfunction]
pub(crate) fn statement_files(names: Vec<String>) -> Vec<String> {
    riskshare_files::save::statement_files(&names)
}
