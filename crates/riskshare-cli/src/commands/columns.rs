//! The numbers of one result, in the order that CSV, Parquet and JSON all have them.

use std::borrow::Cow;

use riskshare::{Figure, Sharing, Slopes};

/// What was asked for beside the shares. Each list has an entry for each result, or none.
#[derive(Clone, Copy)]
pub(super) struct Extras<'a> {
    pub(super) slopes: &'a [Slopes],
    pub(super) alone: &'a [Vec<Figure>],
}

/// One number for each member, or one for all.
pub(super) struct Column<'a> {
    /// Its key in JSON.
    pub(super) key: &'static str,
    /// What comes before a member's name in a header, or `None` if it is one number.
    pub(super) prefix: Option<&'static str>,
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
        let each = |key, prefix, numbers: Option<Cow<'a, [f64]>>| {
            Some(Column { key, prefix: Some(prefix), numbers: numbers? })
        };
        let one = |key, number: Option<f64>| {
            Some(Column { key, prefix: None, numbers: vec![number?].into() })
        };
        let of_alone = |pick: fn(&Figure) -> Option<f64>| {
            let figures =
                alone.filter(|figures| figures.iter().any(|figure| pick(figure).is_some()))?;
            Some(figures.iter().map(|figure| pick(figure).unwrap_or(0.0)).collect())
        };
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
        ]
        .into_iter()
        .flatten()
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
