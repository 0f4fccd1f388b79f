//! Bills from a listing of claims.

use pyo3::prelude::*;
use riskshare::Claim;
use riskshare_files::{ClaimOptions, read_amount, read_claims};

use crate::error::Result;
use crate::files::{Given, options};
use crate::fund::fund;
use crate::scheme::Scheme;
use crate::values::{Bill, amounts};
use crate::work::{plain, run};

/// The claims of a scheme's members.
#[pyclass(frozen, module = "riskshare._core")]
pub(crate) struct Claims {
    scheme: riskshare::Scheme,
    claims: Vec<Claim>,
}

#[pymethods]
impl Claims {
    /// The claims, their first and last period if the listing has a column of them, and the notes.
    #[staticmethod]
    fn read(
        scheme: &Scheme,
        listing: Given,
        keywords: &Bound<'_, PyAny>,
        columns: Vec<(String, String)>,
        skip_unmatched: bool,
    ) -> Result<(Self, Option<[i64; 2]>, Vec<String>)> {
        let (options, mut asked, mut notes) = (options(keywords)?, ClaimOptions::default(), vec![]);
        (asked.columns, asked.skip_unmatched) = (columns, skip_unmatched);
        let (claims, has_periods) = run(keywords.py(), || {
            Ok(read_claims(listing.into(), &scheme.0, (&options, &asked), &mut notes)?)
        })?;
        let periods = claims.iter().map(|claim| claim.period);
        let ends = [periods.clone().min(), periods.max()].map(Option::unwrap_or_default);
        Ok((Self { scheme: scheme.0.clone(), claims }, has_periods.then_some(ends), notes))
    }

    fn settle<'py>(
        &self,
        py: Python<'py>,
        unit: &str,
        prepaid_level: Option<f64>,
        prepaid: Option<Vec<(String, bool)>>,
    ) -> Result<Bound<'py, PyAny>> {
        plain(py, || {
            let bill = self.scheme.settle(&self.claims, read_amount(unit)?, prepaid_level)?;
            let paid = prepaid.as_deref().map(amounts).transpose()?;
            Ok(Bill::from(paid.iter().try_fold(bill, |bill, paid| bill.with_prepaid(paid))?))
        })
    }

    /// Each period with its bill, its closing fund and the members' equities.
    fn books<'py>(
        &self,
        py: Python<'py>,
        unit: &str,
        terms: Option<&Bound<'py, PyAny>>,
        layer: &str,
    ) -> Result<Bound<'py, PyAny>> {
        let fund = terms.map(fund).transpose()?;
        plain(py, || {
            let fund = fund.as_ref().map(|fund| (fund, layer));
            let periods = self.scheme.books(&self.claims, read_amount(unit)?, fund)?.into_iter();
            let rows =
                periods.map(|own| (own.period, Bill::from(own.settlement), own.fund, own.equities));
            Ok(rows.collect::<Vec<_>>())
        })
    }
}
