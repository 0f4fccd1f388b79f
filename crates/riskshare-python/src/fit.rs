//! Fitting a pool.

use pyo3::prelude::*;
use riskshare_files::{FitOptions, read_fit};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::files::{Given, options};
use crate::work::plain;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Asked {
    model: String,
    period: Option<String>,
    exposure: Option<String>,
    deductible: Option<String>,
    limit: Option<String>,
    class_: Option<String>,
    members_sheet: Option<String>,
    for_period: Option<i64>,
    trend: f64,
    severity: Option<String>,
    class_sizes: bool,
    skip_unmatched: bool,
}

/// All that Python needs of a fit, so that it pickles without the claims.
#[derive(Serialize)]
struct Found<Estimates> {
    estimates: Estimates,
    summary: String,
    page: String,
    texts: (String, Option<String>),
    notes: Vec<String>,
    warnings: Vec<String>,
    paths: Vec<String>,
}

/// `blank` stands for the page's title and for the name of the table of members.
#[pyfunction]
pub(crate) fn fit<'py>(
    losses: Given,
    members: Option<Given>,
    keywords: &Bound<'py, PyAny>,
    choices: &Bound<'py, PyAny>,
    blank: &str,
) -> Result<Bound<'py, PyAny>> {
    let (options, own): (_, Asked) = (options(keywords)?, pythonize::depythonize(choices)?);
    let mut asked = FitOptions::default();
    (asked.model, asked.period, asked.class) = (Some(own.model), own.period, own.class_);
    (asked.exposure, asked.deductible, asked.limit) = (own.exposure, own.deductible, own.limit);
    asked.members_sheet = own.members_sheet;
    let settings = &mut asked.settings;
    (settings.period, settings.trend, settings.severity) =
        (own.for_period, own.trend, own.severity);
    (settings.class_sizes, settings.skip_unmatched) = (own.class_sizes, own.skip_unmatched);
    plain(keywords.py(), || {
        let fitted = read_fit(losses.into(), members.map(Into::into), &options, &asked)?;
        Ok(Found {
            summary: fitted.fit.summary(),
            page: fitted.fit.report(blank, &fitted.warnings),
            texts: fitted.texts(blank),
            paths: fitted.paths.iter().map(|path| path.display().to_string()).collect(),
            estimates: fitted.fit,
            notes: fitted.notes,
            warnings: fitted.warnings,
        })
    })
}
