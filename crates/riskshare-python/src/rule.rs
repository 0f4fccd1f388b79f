//! A rule and its answers.

use std::sync::OnceLock;

use numpy::{PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;
use riskshare::allocation::{Euler, Holistic, Key, Keyed, Weighted};
use riskshare::{Engine, Notation, Outside};
use riskshare_files::read_amount;
use serde::Deserialize;

use crate::callback::Callback;
use crate::error::{Result, refusal};
use crate::pool::Pool;
use crate::values::{Answer, Bill, amounts};
use crate::work::{here, plain, run};

/// The options of a rule that has a Python function for its family.
#[derive(Deserialize)]
struct Own {
    name: String,
    member_weights: Option<Vec<f64>>,
    pool_weight: Option<f64>,
    #[serde(default)]
    outside: Outside,
    #[serde(default)]
    floors: Vec<f64>,
    #[serde(default)]
    caps: Vec<f64>,
}

/// One total's shares. The rest is worked out only on request.
#[pyclass(frozen, module = "riskshare._core")]
pub(crate) struct Sharing(riskshare::Sharing);

#[pymethods]
impl Sharing {
    fn shares<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, self.0.shares())
    }

    fn answer<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyAny>> {
        plain(py, || Ok(Answer::of(&self.0)))
    }
}

#[pyclass(frozen, module = "riskshare._core")]
pub(crate) struct Rule {
    pub(crate) rule: riskshare::Rule,
    /// Whether a share is a short formula, which takes less time than waking a thread.
    is_quick: OnceLock<bool>,
}

impl Rule {
    pub(crate) fn of(rule: riskshare::Rule) -> Self {
        Self { rule, is_quick: OnceLock::new() }
    }
}

#[pymethods]
impl Rule {
    #[staticmethod]
    fn own(
        py: Python<'_>,
        pool: &Pool,
        keys: &Bound<'_, PyAny>,
        function: Py<PyAny>,
        takes_arrays: bool,
        domain: [f64; 2],
    ) -> Result<Self> {
        let (own, family, pool): (Own, _, _) =
            (pythonize::depythonize(keys)?, Callback::new(function, takes_arrays, domain), &pool.0);
        let make = || {
            let gammas = own.member_weights.unwrap_or_else(|| vec![1.0; pool.model().members()]);
            let rule = match &*own.name {
                "euler" => riskshare::Rule::new(Euler::new(pool, family)?),
                "holistic" => riskshare::Rule::new(
                    Holistic::new(pool, family)?
                        .with_weights(&gammas, own.pool_weight.unwrap_or(1.0))?,
                ),
                "haircut" => riskshare::Rule::new(Keyed::new(pool, Key::Haircut, family)?),
                "marginal" => riskshare::Rule::new(Keyed::new(pool, Key::Marginal, family)?),
                "shapley" => riskshare::Rule::new(Keyed::new(pool, Key::Shapley, family)?),
                _ => riskshare::Rule::new(Weighted::new(pool, family)?),
            };
            Ok(rule?.with_outside(own.outside).with_bounds(&own.floors, &own.caps)?)
        };
        // Without a thread state that lasts, each call of the function would make one.
        let rule = run(py, || Python::attach(|py| py.detach(make)))?;
        Ok(Self { rule, is_quick: false.into() })
    }

    /// Its engine, the relative error that this aims at, its reach and its caveats.
    fn about(&self) -> (String, Option<f64>, [f64; 2], Vec<String>) {
        let (engine, caveats) =
            (self.rule.engine(), self.rule.caveats().iter().map(ToString::to_string));
        (engine.to_string(), engine.tolerance(), self.rule.reach(), caveats.collect())
    }

    fn share(&self, py: Python<'_>, total: f64) -> Result<Sharing> {
        let work = || Ok(Sharing(self.rule.share(total)?));
        if self.is_quick.get() == Some(&true) {
            return here(work);
        }
        run(py, || {
            let sharing = work()?;
            let is_explicit =
                || self.rule.formula().is_some_and(|formula| formula.evaluate(total).is_some());
            self.is_quick.get_or_init(|| {
                self.rule.engine() == Engine::ClosedForm
                    && self.rule.members() <= 100
                    && is_explicit()
            });
            Ok(sharing)
        })
    }

    /// Writes the shares alone, row after row.
    fn share_many(
        &self,
        py: Python<'_>,
        totals: PyReadonlyArray1<'_, f64>,
        mut shares: PyReadwriteArray1<'_, f64>,
    ) -> Result<()> {
        let (totals, shares) =
            (totals.as_slice().map_err(refusal)?, shares.as_slice_mut().map_err(refusal)?);
        run(py, || Ok(self.rule.share_many(totals, shares)?))
    }

    fn share_each<'py>(&self, py: Python<'py>, totals: Vec<f64>) -> Result<Bound<'py, PyAny>> {
        plain(py, || Ok(self.rule.share_each(&totals)?.iter().map(Answer::of).collect::<Vec<_>>()))
    }

    fn allocate<'py>(&self, py: Python<'py>, levels: Vec<f64>) -> Result<Bound<'py, PyAny>> {
        plain(py, || {
            levels
                .iter()
                .map(|&level| Ok(Answer::of(&self.rule.allocate(level)?)))
                .collect::<Result<Vec<_>>>()
        })
    }

    fn between<'py>(&self, py: Python<'py>, low: f64, high: f64) -> Result<Bound<'py, PyAny>> {
        plain(py, || Ok(self.rule.between(low, high)?))
    }

    fn slopes<'py>(&self, py: Python<'py>, totals: Vec<f64>) -> Result<Bound<'py, PyAny>> {
        plain(py, || Ok(self.rule.slopes_each(&totals)?))
    }

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        self.rule.lines()
    }

    fn weights<'py>(
        &self,
        py: Python<'py>,
        at: f64,
        is_level: bool,
    ) -> Result<Bound<'py, PyArray1<f64>>> {
        let weights = run(py, || {
            Ok(if is_level { self.rule.weights_at(at) } else { self.rule.weights(at) }?)
        })?;
        Ok(PyArray1::from_vec(py, weights))
    }

    fn check<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyAny>> {
        plain(py, || Ok(self.rule.check()?))
    }

    fn settle<'py>(
        &self,
        py: Python<'py>,
        losses: Vec<(String, bool)>,
        unit: &str,
        prepaid_level: Option<f64>,
        prepaid: Option<Vec<(String, bool)>>,
    ) -> Result<Bound<'py, PyAny>> {
        plain(py, || {
            let (losses, unit) = (amounts(&losses)?, read_amount(unit)?);
            let bill = riskshare::settle(&self.rule, &losses, unit, prepaid_level)?;
            let paid = prepaid.as_deref().map(amounts).transpose()?;
            Ok(Bill::from(paid.iter().try_fold(bill, |bill, paid| bill.with_prepaid(paid))?))
        })
    }

    /// The formula in a notation, or `None` if the rule has none.
    fn formula(
        &self,
        py: Python<'_>,
        notation: &str,
        digits: usize,
        symbols: bool,
    ) -> Result<Option<String>> {
        let notation = match notation {
            "latex" => Notation::Latex,
            "python" => Notation::Python,
            "spreadsheet" => Notation::Spreadsheet,
            "sympy" => Notation::Sympy,
            _ => Notation::Text,
        };
        run(py, || {
            let formula = self.rule.formula().filter(|_| !self.rule.engine().is_sampled());
            let print = |formula: riskshare::Formula| {
                if symbols { formula.in_symbols() } else { formula }
                    .with_digits(digits)
                    .print(notation)
            };
            formula.map(print).transpose().map_err(refusal)
        })
    }
}
