//! The numbers of one result, in the order that CSV, Parquet and JSON all have them.

use std::borrow::Cow;

use riskshare::{Figure, Groups, Known, Sharing, Sheet, Slopes};

use crate::provenance;

/// What was asked for beside the shares. Each list has an entry for each result, or none.
#[derive(Clone, Copy, Default)]
pub(super) struct Extras<'a> {
    pub(super) slopes: &'a [Slopes],
    pub(super) alone: &'a [Vec<Figure>],
    pub(super) layers: &'a [Sheet],
    /// The ways of grouping the members, which are the same for all results.
    pub(super) groups: &'a [(String, Groups)],
}

/// One number for each member, or one for all.
pub(super) struct Column<'a> {
    /// Its key in JSON.
    pub(super) key: &'static str,
    /// What comes before a member's name in a header, or `None` if it is one number.
    pub(super) prefix: Option<Cow<'static, str>>,
    pub(super) numbers: Cow<'a, [f64]>,
}

impl<'a> Extras<'a> {
    /// Those of result `k`.
    pub(super) fn columns(
        self,
        k: usize,
        sharing: &'a Sharing,
    ) -> impl Iterator<Item = Column<'a>> {
        let (slopes, alone) = (self.slopes.get(k), self.alone.get(k));
        let each = |key, prefix: &'static str, numbers: Option<Cow<'a, [f64]>>| {
            Some(Column { key, prefix: Some(prefix.into()), numbers: numbers? })
        };
        let one = |key, number: Option<f64>| {
            Some(Column { key, prefix: None, numbers: vec![number?].into() })
        };
        // Every row has the same columns. An exact figure among others has an error of 0.
        let of_alone = |pick: fn(&Figure) -> Option<f64>| {
            let figures =
                alone.filter(|_| self.alone.iter().flatten().any(|own| pick(own).is_some()))?;
            Some(figures.iter().map(|figure| pick(figure).unwrap_or(0.0)).collect())
        };
        let ceded = sharing.cession();
        [
            each("shares", "", Some(sharing.shares().into())),
            each("standard_errors", "standard error of ", sharing.standard_errors().map(Cow::from)),
            one("error_estimate", sharing.error_estimate()),
            each("slopes", "slope of ", slopes.map(|own| own.slopes[..].into())),
            each(
                "slope_standard_errors",
                "standard error of slope of ",
                slopes.and_then(|own| own.standard_errors.as_deref()).map(Cow::from),
            ),
            each("stand_alone", "stand-alone ", of_alone(|figure| Some(figure.value))),
            each(
                "stand_alone_standard_errors",
                "standard error of stand-alone ",
                of_alone(|figure| figure.standard_error),
            ),
            one("ceded", sharing.ceded()),
            one("ceded_error_estimate", ceded.and_then(|ceded| ceded.error_estimate)),
            one("ceded_standard_error", ceded.and_then(|ceded| ceded.standard_error)),
            one("slope_error_estimate", slopes.and_then(|own| own.error_estimate)),
            each(
                "stand_alone_error_estimates",
                "error estimate of stand-alone ",
                of_alone(|figure| figure.error_estimate),
            ),
        ]
        .into_iter()
        .flatten()
        .chain(self.layers.get(k).into_iter().flat_map(|sheet| {
            sheet.keys().map(|name| Column {
                key: "layers",
                prefix: Some(format!("layer {name} of ").into()),
                numbers: sheet.values(name).into(),
            })
        }))
    }

    /// What JSON nests in result `k`: the `layers` by name, and the `groups` by column and label.
    pub(super) fn nested(
        self,
        k: usize,
        sharing: &Sharing,
    ) -> serde_json::Map<String, serde_json::Value> {
        let mut nested = serde_json::Map::new();
        if let Some(sheet) = self.layers.get(k) {
            nested.insert(
                "layers".into(),
                sheet.keys().map(|name| (name, sheet.values(name))).collect(),
            );
        }
        let figures: Vec<Figure> = sharing.figures().filter(|_| !self.groups.is_empty()).collect();
        let mut add = |key: &str, pick: fn(Figure) -> Option<f64>| {
            let column = |(name, groups): &(String, Groups)| {
                let values = groups
                    .labels()
                    .iter()
                    .zip(groups.figures(&figures))
                    .map(|(label, figure)| Some((label, pick(figure)?)));
                Some((name.clone(), values.collect::<Option<serde_json::Value>>()?))
            };
            let columns = self.groups.iter().map(column).collect::<Option<serde_json::Value>>();
            nested.extend(
                columns.filter(|_| !self.groups.is_empty()).map(|columns| (key.into(), columns)),
            );
        };
        add("groups", |figure| Some(figure.value));
        add("group_error_bounds", |figure| figure.standard_error.or(figure.error_estimate));
        nested
    }

    /// How what stands beside the shares of result `k` is known, by its key in JSON.
    pub(super) fn known(
        self,
        k: usize,
        sharing: &Sharing,
    ) -> impl Iterator<Item = (&'static str, Known)> {
        let alone = self.alone.get(k).map(|own| provenance::known(own.iter().copied()));
        [
            ("slopes_known", self.slopes.get(k).map(|own| own.known)),
            ("stand_alone_known", alone),
            ("ceded_known", sharing.cession().map(|ceded| ceded.known)),
        ]
        .into_iter()
        .filter_map(|(key, known)| Some((key, known?)))
    }

    pub(super) fn header(self, names: &[String], first: &'a Sharing) -> Vec<String> {
        let titles = |column: Column| match column.prefix {
            Some(prefix) => names.iter().map(|name| format!("{prefix}{name}")).collect(),
            None => vec![column.key.to_owned()],
        };
        ["total".into(), "level".into()]
            .into_iter()
            .chain(self.columns(0, first).flat_map(titles))
            .collect()
    }
}
