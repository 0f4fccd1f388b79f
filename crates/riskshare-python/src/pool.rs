//! A model with its engine.

use numpy::ndarray::ArrayView2;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use rayon::prelude::*;
use riskshare::measures::distortion_named;
use riskshare::{Distribution, Model, RuleSpec, Scenarios, SparseLosses};

use crate::error::{Result, refusal};
use crate::values::{Answer, spec};
use crate::work::{plain, run};

type Array<'py> = Bound<'py, PyArray1<f64>>;

#[pyclass(frozen, module = "riskshare._core")]
pub(crate) struct Pool(pub(crate) riskshare::Pool);

/// The cells of an array of any layout, row after row.
pub(crate) fn rows_of(losses: ArrayView2<'_, f64>) -> Result<Vec<f64>> {
    let (mut cells, width) = (Vec::new(), losses.ncols().max(1));
    cells
        .try_reserve_exact(losses.len())
        .map_err(|_| riskshare::Error::OutOfMemory { bytes: 8 * losses.len() })?;
    match losses.as_slice() {
        Some(all) => cells.par_extend(all.par_iter().with_min_len(1 << 16).copied()),
        None => {
            cells.par_extend(rayon::iter::repeat_n(0.0, losses.len()));
            let copy = |(k, row): (usize, &mut [f64])| {
                row.iter_mut().zip(losses.row(k)).for_each(|(cell, loss)| *cell = *loss)
            };
            cells.par_chunks_exact_mut(width).enumerate().with_min_len(1024).for_each(copy);
        }
    }
    Ok(cells)
}

impl Pool {
    pub(crate) fn of(model: &Model) -> Self {
        Self(riskshare::Pool::new(model))
    }

    fn named(model: Model, names: Option<Vec<String>>) -> Result<Self> {
        Ok(Self::of(&names.into_iter().try_fold(model, Model::with_names)?))
    }
}

#[pymethods]
impl Pool {
    #[staticmethod]
    fn dense(
        py: Python<'_>,
        losses: PyReadonlyArray2<'_, f64>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
        names: Option<Vec<String>>,
    ) -> Result<Self> {
        let (losses, weights) =
            (losses.as_array(), weights.map(|weights| weights.as_array().to_vec()));
        run(py, || {
            let table = Scenarios::from_rows(losses.ncols(), rows_of(losses)?)?;
            Self::named(
                weights.as_deref().into_iter().try_fold(table, Scenarios::with_weights)?.into(),
                names,
            )
        })
    }

    /// `places` has a row and a member for each loss. The `weights` of events are their rates.
    #[staticmethod]
    fn sparse(
        py: Python<'_>,
        places: PyReadonlyArray2<'_, i64>,
        losses: PyReadonlyArray1<'_, f64>,
        weights: PyReadonlyArray1<'_, f64>,
        names: Vec<String>,
        are_events: bool,
    ) -> Result<Self> {
        let (places, losses, weights) =
            (places.as_array(), losses.as_array(), weights.as_array().to_vec());
        run(py, || {
            let entries = (0..losses.len())
                .map(|k| (places[(k, 0)] as usize, places[(k, 1)] as usize, losses[k]));
            let losses = SparseLosses::new(weights.len(), names.len(), entries)?;
            let model = if are_events {
                Model::events(losses, &weights)
            } else {
                Model::sparse(losses, Some(&weights))
            };
            Self::named(model?, Some(names))
        })
    }

    /// A table that keeps its claims. `places` has a row, a member and an event for each loss.
    #[staticmethod]
    fn claims(
        py: Python<'_>,
        places: PyReadonlyArray2<'_, i64>,
        losses: PyReadonlyArray1<'_, f64>,
        weights: PyReadonlyArray1<'_, f64>,
        names: Vec<String>,
    ) -> Result<Self> {
        let (places, losses, weights) =
            (places.as_array(), losses.as_array(), weights.as_array().to_vec());
        run(py, || {
            let claims = (0..losses.len()).map(|k| {
                (places[(k, 0)] as usize, places[(k, 2)] as u32, places[(k, 1)] as usize, losses[k])
            });
            let model = Model::from_claims(weights.len(), names.len(), claims, Some(&weights))?;
            Self::named(model, Some(names))
        })
    }

    /// The same model under these settings, with no work done.
    fn set(
        &self,
        py: Python<'_>,
        engine: &str,
        draws: Option<usize>,
        seed: u64,
        errors: bool,
        retention: Option<f64>,
    ) -> Result<Self> {
        run(py, || {
            let model =
                retention.into_iter().try_fold(self.0.model().clone(), Model::with_retention)?;
            let pool = riskshare::Pool::new(&model).with_engine(engine.parse()?).with_seed(seed);
            let pool = draws.into_iter().fold(pool, riskshare::Pool::with_draws);
            Ok(Self(if errors { pool.with_sampling_errors()? } else { pool }))
        })
    }

    fn names(&self) -> Vec<String> {
        self.0.model().names().to_vec()
    }

    fn means<'py>(&self, py: Python<'py>) -> Result<Array<'py>> {
        Ok(PyArray1::from_vec(py, run(py, || Ok(self.0.means()?))?))
    }

    /// Each method's name, engine, seconds, reason that it does not apply, question and failures.
    fn methods<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyAny>> {
        let row = |own: riskshare::Method| {
            (own.name, own.engine, own.seconds, own.reason, own.question, own.failures.join("; "))
        };
        plain(py, || Ok(self.0.methods().into_iter().map(row).collect::<Vec<_>>()))
    }

    /// A dense table's losses and weights.
    fn table<'py>(&self, py: Python<'py>) -> Result<(Array<'py>, Option<Array<'py>>)> {
        let table =
            self.0.model().scenarios().ok_or_else(|| refusal("the pool is not a dense table"))?;
        Ok((
            PyArray1::from_slice(py, table.losses()),
            table.weights().map(|weights| PyArray1::from_slice(py, weights)),
        ))
    }

    /// The caveats, and for the total or each member its engine, its mean and its figures.
    fn describe<'py>(
        &self,
        py: Python<'py>,
        of_total: bool,
        questions: Vec<(String, f64)>,
    ) -> Result<Bound<'py, PyAny>> {
        plain(py, || {
            let laws = if of_total {
                vec![Distribution::of_total(&self.0)?]
            } else {
                Distribution::of_members(&self.0)?
            };
            let row = |law: &Distribution| {
                let figure = |(measure, at): &(String, f64)| match &**measure {
                    "sd" => law.sd(),
                    "var" => law.quantile(*at),
                    "tvar" => law.tvar(*at),
                    "cdf" => law.cdf(*at),
                    name => law.risk_measure(
                        distortion_named(name.trim_start_matches("distortion:"))?,
                        *at,
                    ),
                };
                Ok((
                    law.engine(),
                    law.expected(),
                    questions.iter().map(figure).collect::<riskshare::Result<Vec<_>>>()?,
                ))
            };
            Ok((
                laws[0].caveats(),
                laws.par_iter().map(row).collect::<riskshare::Result<Vec<_>>>()?,
            ))
        })
    }

    /// Each rule with its answer or its refusal, then the members' ranges and the caveats.
    fn compare<'py>(
        &self,
        py: Python<'py>,
        keys: &Bound<'py, PyAny>,
        rules: Option<Vec<String>>,
        total: f64,
    ) -> Result<Bound<'py, PyAny>> {
        let options = spec(keys)?;
        plain(py, || {
            let named = |names: Vec<String>| {
                names
                    .iter()
                    .map(|name| options.clone().with_name(name))
                    .collect::<riskshare::Result<Vec<RuleSpec>>>()
            };
            let found = match rules {
                Some(names) => riskshare::compare_rules(&self.0, named(names)?, total),
                None => riskshare::compare(&self.0, &options, total),
            }?;
            let outcome = |(spec, outcome): &(RuleSpec, riskshare::Result<_>)| {
                (
                    spec.name(),
                    outcome.as_ref().ok().map(Answer::of),
                    outcome.as_ref().err().map(ToString::to_string),
                )
            };
            Ok((found.rules.iter().map(outcome).collect::<Vec<_>>(), found.ranges, found.caveats))
        })
    }

    /// The exact answers, the simulated ones, the z-scores and the seconds of each.
    fn validate<'py>(
        &self,
        py: Python<'py>,
        keys: &Bound<'py, PyAny>,
        totals: Vec<f64>,
    ) -> Result<Bound<'py, PyAny>> {
        let spec = spec(keys)?;
        plain(py, || {
            let found = riskshare::validate(&self.0, &spec, &totals)?;
            let [exact, simulated] = [found.exact, found.simulated]
                .map(|all| all.iter().map(Answer::of).collect::<Vec<_>>());
            Ok((
                exact,
                simulated,
                found.z_scores,
                [found.exact_time, found.simulated_time].map(|time| time.as_secs_f64()),
            ))
        })
    }

    fn stand_alone<'py>(
        &self,
        py: Python<'py>,
        keys: &Bound<'py, PyAny>,
        level: f64,
    ) -> Result<Bound<'py, PyAny>> {
        let spec = spec(keys)?;
        plain(py, || Ok(riskshare::stand_alone(&self.0, &spec, level)?))
    }
}
