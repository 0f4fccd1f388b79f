//! The plain values that pass between Python and several classes.

use pyo3::prelude::*;
use riskshare::{Account, Decimal, Engine, Figure, RuleSpec, Settlement};
use riskshare_files::{read_amount, without_noise};
use serde::Serialize;

use crate::error::Result;

/// A specification from the keys of a `[rule]` table.
pub(crate) fn spec(keys: &Bound<'_, PyAny>) -> Result<RuleSpec> {
    Ok(pythonize::depythonize(keys)?)
}

/// Amounts from their digits, each with whether it was a float.
pub(crate) fn amounts(texts: &[(String, bool)]) -> riskshare::Result<Vec<Decimal>> {
    let meant = |(text, is_float): &(String, bool)| {
        read_amount(text).map(|amount| if *is_float { without_noise(amount) } else { amount })
    };
    texts.iter().map(meant).collect()
}

/// A sharing with its level found, so that Python needs no more work for it.
#[derive(Serialize)]
pub(crate) struct Answer {
    total: f64,
    level: Option<f64>,
    shares: Vec<f64>,
    engine: Engine,
    tolerance: Option<f64>,
    error_estimate: Option<f64>,
    standard_errors: Option<Vec<f64>>,
    ceded: Option<f64>,
    method: Option<&'static str>,
    accuracy: String,
    cession: Option<Figure>,
}

impl Answer {
    pub(crate) fn of(sharing: &riskshare::Sharing) -> Self {
        Self {
            total: sharing.total(),
            level: sharing.level().ok().flatten(),
            shares: sharing.shares().into(),
            engine: sharing.engine(),
            tolerance: sharing.engine().tolerance(),
            error_estimate: sharing.error_estimate(),
            standard_errors: sharing.standard_errors().map(Vec::from),
            ceded: sharing.ceded(),
            method: sharing.method(),
            accuracy: Figure::accuracy(sharing.figures()),
            cession: sharing.cession(),
        }
    }
}

/// A settlement with its level found.
#[derive(Serialize)]
pub(crate) struct Bill {
    total: Decimal,
    ceded: Option<Decimal>,
    premiums: Option<Decimal>,
    layers: Vec<String>,
    accounts: Vec<Account>,
    sharing: Answer,
}

impl From<Settlement> for Bill {
    fn from(bill: Settlement) -> Self {
        let Settlement { total, ceded, premiums, layers, accounts, sharing, .. } = bill;
        Self { total, ceded, premiums, layers, accounts, sharing: Answer::of(&sharing) }
    }
}
