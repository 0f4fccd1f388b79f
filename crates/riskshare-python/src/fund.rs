//! A fund's terms, and what becomes of it.

use pyo3::prelude::*;
use riskshare::Fund;
use serde::Deserialize;

use crate::error::Result;
use crate::rule::Rule;
use crate::scheme::Columns;
use crate::work::plain;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Terms {
    opening: Option<f64>,
    contribution: Option<f64>,
    interest: Option<f64>,
    ceiling: Option<f64>,
}

/// A fund from the keys of a `[fund]` table.
pub(crate) fn fund(keys: &Bound<'_, PyAny>) -> Result<Fund> {
    let (own, mut fund): (Terms, _) = (pythonize::depythonize(keys)?, Fund::default());
    (fund.opening, fund.contribution) = (own.opening.unwrap_or(fund.opening), own.contribution);
    fund.interest = own.interest.unwrap_or(fund.interest);
    fund.ceiling = own.ceiling.unwrap_or(fund.ceiling);
    fund.check()?;
    Ok(fund)
}

/// All the keys of a fund that has these.
#[pyfunction]
pub(crate) fn fund_terms<'py>(keys: &Bound<'py, PyAny>) -> Result<Bound<'py, PyAny>> {
    Ok(pythonize::pythonize(keys.py(), &fund(keys)?)?)
}

/// The years, the members and the least opening fund.
#[pyfunction]
pub(crate) fn project<'py>(
    rule: &Rule,
    keys: &Bound<'py, PyAny>,
    years: usize,
    confidence: Option<f64>,
    is_simulated: bool,
) -> Result<Bound<'py, PyAny>> {
    let (fund, rule) = (fund(keys)?, &rule.rule);
    plain(keys.py(), || {
        let found = if is_simulated {
            fund.simulate(rule, years)
        } else {
            fund.project(rule, years, confidence)
        }?;
        Ok((Columns::of(&found.years), Columns::of(&found.members), found.least_opening))
    })
}
