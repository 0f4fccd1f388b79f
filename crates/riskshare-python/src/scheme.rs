//! A pool with its layers, rules and groups.

use pyo3::prelude::*;
use riskshare::{Amount, Figure, Groups, Layer, Sheet};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::pool::Pool;
use crate::rule::Rule;
use crate::values::{Answer, spec};
use crate::work::{plain, run};

#[pyclass(frozen, module = "riskshare._core")]
pub(crate) struct Scheme(pub(crate) riskshare::Scheme);

/// The keys of a layer in a pool file, but for its rule.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Terms {
    name: String,
    per: String,
    attachment: Option<f64>,
    limit: Option<f64>,
    share: Option<f64>,
    paid_by: Option<String>,
    aggregate_deductible: Option<f64>,
    aggregate_limit: Option<f64>,
    reinstatements: Option<Vec<f64>>,
    premium: Option<f64>,
}

fn layer(keys: &Bound<'_, PyAny>) -> Result<Layer> {
    let own: Terms = pythonize::depythonize(keys)?;
    let (attachment, limit) = (own.attachment.unwrap_or(0.0), own.limit.unwrap_or(f64::INFINITY));
    let mut layer = Layer::new(own.name, own.per.parse()?, attachment, limit);
    layer.paid_by = own.paid_by.as_deref().map(str::parse).transpose()?.unwrap_or_default();
    (layer.share, layer.premium) = (own.share.unwrap_or(1.0), own.premium.unwrap_or(0.0));
    layer.aggregate_deductible = own.aggregate_deductible.unwrap_or(0.0);
    (layer.aggregate_limit, layer.reinstatements) = (own.aggregate_limit, own.reinstatements);
    Ok(layer)
}

/// A sheet column by column, so that no label or key can be taken for another field.
#[derive(Serialize)]
pub(crate) struct Columns {
    subject: &'static str,
    labels: Vec<String>,
    figures: Vec<(String, Vec<Option<Figure>>)>,
}

impl Columns {
    pub(crate) fn of(sheet: &Sheet) -> Self {
        let rows = 0..sheet.labels().len();
        let column = |key: &str| (key.into(), rows.clone().map(|k| sheet.get(k, key)).collect());
        let figures = sheet.keys().map(column).collect();
        Self { subject: sheet.subject(), labels: sheet.labels().into(), figures }
    }
}

impl Scheme {
    fn then(
        &self,
        py: Python<'_>,
        step: impl FnOnce(riskshare::Scheme) -> riskshare::Result<riskshare::Scheme> + Send,
    ) -> Result<Self> {
        run(py, || Ok(Self(step(self.0.clone())?)))
    }
}

#[pymethods]
impl Scheme {
    /// With no layers and no groups.
    #[staticmethod]
    fn of(pool: &Pool) -> Self {
        Self(riskshare::Scheme::new(&pool.0, Default::default()))
    }

    fn with_layers(&self, py: Python<'_>, layers: Vec<Bound<'_, PyAny>>) -> Result<Self> {
        let named = |keys: &Bound<'_, PyAny>| {
            let name = keys.get_item("name")?;
            layer(keys).map_err(|error| error.within(py, format_args!("the layer `{name}`")))
        };
        let layers = layers.iter().map(named).collect::<Result<_>>()?;
        self.then(py, |scheme| scheme.with_layers(layers))
    }

    fn with_rule(&self, layer: &str, keys: &Bound<'_, PyAny>) -> Result<Self> {
        Ok(Self(self.0.clone().with_rule(layer, spec(keys)?)?))
    }

    fn with_outside(&self, outside: &Bound<'_, PyAny>) -> Result<Self> {
        Ok(Self(self.0.clone().with_outside(pythonize::depythonize(outside)?)))
    }

    fn with_max_change(
        &self,
        layer: &str,
        previous: Vec<Option<f64>>,
        change: f64,
    ) -> Result<Self> {
        Ok(Self(self.0.clone().with_max_change(layer, previous, change)?))
    }

    fn with_groups(&self, column: &str, labels: Vec<String>) -> Result<Self> {
        Ok(Self(self.0.clone().with_groups(column, Groups::new(labels))?))
    }

    fn by(&self, py: Python<'_>, column: &str) -> Result<Self> {
        self.then(py, |scheme| scheme.by(column))
    }

    fn through(&self, py: Python<'_>, column: &str) -> Result<Self> {
        self.then(py, |scheme| scheme.through(column))
    }

    fn only(&self, py: Python<'_>, names: Vec<String>) -> Result<Self> {
        self.then(py, |scheme| scheme.only(&names))
    }

    fn without(&self, py: Python<'_>, names: Vec<String>) -> Result<Self> {
        self.then(py, |scheme| scheme.without(&names))
    }

    fn members(&self) -> Vec<String> {
        self.0.members().into()
    }

    fn names(&self) -> Vec<String> {
        self.0.names().into()
    }

    fn absent(&self) -> Vec<String> {
        self.0.absent().into()
    }

    /// Each layer's name, and who pays it.
    fn layers(&self) -> Vec<(String, String)> {
        self.0.layers().iter().map(|own| (own.name.clone(), own.paid_by.to_string())).collect()
    }

    /// Each column's name, and each member's label in it.
    fn groups(&self) -> Vec<(String, Vec<String>)> {
        self.0.groups().iter().map(|(name, own)| (name.clone(), own.of_members())).collect()
    }

    fn has_own_rule(&self, layer: &str) -> bool {
        self.0.has_own_rule(layer)
    }

    fn keys<'py>(&self, py: Python<'py>, layer: &str) -> Result<Bound<'py, PyAny>> {
        Ok(pythonize::pythonize(py, &self.0.spec(layer)?)?)
    }

    fn pool(&self, py: Python<'_>, layer: &str) -> Result<Pool> {
        run(py, || Ok(Pool(self.0.pool(layer)?)))
    }

    fn rule(&self, py: Python<'_>, layer: &str) -> Result<Rule> {
        run(py, || Ok(Rule::of(self.0.rule(layer)?)))
    }

    fn describe_layers<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyAny>> {
        plain(py, || Ok(Columns::of(&self.0.describe_layers()?)))
    }

    /// Their sums, their parts by layer, and the caveats.
    fn contributions<'py>(&self, py: Python<'py>, level: f64) -> Result<Bound<'py, PyAny>> {
        plain(py, || {
            let found = self.0.contributions(level)?;
            Ok((Answer::of(&found.sharing), Columns::of(&found.layers), found.caveats))
        })
    }

    /// The steps from this scheme to a `new` one, for the members and for each column of groups.
    fn explain<'py>(
        &self,
        py: Python<'py>,
        new: &Self,
        layer: &str,
        amounts: [f64; 2],
        are_levels: bool,
    ) -> Result<Bound<'py, PyAny>> {
        plain(py, || {
            let amounts = amounts.map(if are_levels { Amount::Level } else { Amount::Total });
            let found = riskshare::explain(&self.0, &new.0, layer, amounts)?;
            let groups = found.groups.iter().map(|(name, own)| (name.clone(), Columns::of(own)));
            Ok((Columns::of(&found.members), groups.collect::<Vec<_>>()))
        })
    }
}
