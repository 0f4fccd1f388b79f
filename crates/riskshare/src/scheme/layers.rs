//! The layers side by side.

use crate::{Distribution, Error, Figure, Layer, PaidBy, Per, Result, Scheme, Sheet};

impl Scheme {
    /// A row for each layer, `rest` and `gross`:
    ///
    /// | key | is |
    /// | --- | --- |
    /// | `expected_loss` | its mean, which for a reinsurer is the expected recovery |
    /// | `reached` | the probability that it has a loss in a year |
    /// | `used_up` | that it pays all that it can in a year, or else that some amount reaches its top |
    /// | `premium`, `expected_profit` | a reinsurer's price, and that less the expected recovery |
    ///
    /// # Errors
    ///
    /// If no engine can evaluate a layer.
    pub fn describe_layers(&self) -> Result<Sheet> {
        let names: Vec<&str> =
            self.layers().iter().map(|layer| &*layer.name).chain(["rest", "gross"]).collect();
        let row = |(k, name): (usize, &&str)| {
            let layer = self.layers().get(k);
            let figures = || -> Result<[Option<Figure>; 5]> {
                let law = match Distribution::of_total(self.pool(name)?) {
                    Err(Error::Infinite(_)) => {
                        return Ok([Some(Figure::exactly(f64::INFINITY)), None, None, None, None]);
                    }
                    law => law?,
                };
                let premium = layer
                    .filter(|own| own.paid_by == PaidBy::Reinsurer)
                    .map(|own| Figure::exactly(own.premium));
                let used_up = layer.map(|layer| self.used_up(layer, &law)).transpose()?.flatten();
                Ok([
                    Some(law.expected()),
                    Some(above(&law, 0.0)?),
                    used_up,
                    premium,
                    premium.map(|own| own.less(law.expected())),
                ])
            };
            figures().map_err(|error| self.in_layer(name, error))
        };
        let rows: Vec<[Option<Figure>; 5]> =
            names.iter().enumerate().map(row).collect::<Result<_>>()?;
        let column = |k: usize| rows.iter().map(move |row| row[k]);
        let sheet = Sheet::new("layer", names).with("expected_loss", column(0));
        let sheet = sheet.with_chances("reached", "chance reached", column(1)).with_chances(
            "used_up",
            "chance used up",
            column(2),
        );
        Ok(sheet.with("premium", column(3)).with_titled(
            "expected_profit",
            "premium less recovery",
            column(4),
        ))
    }

    fn used_up(&self, layer: &Layer, law: &Distribution) -> Result<Option<Figure>> {
        // Just short of the top, so that an amount which is exactly there counts.
        const SHORT: f64 = 1e-8;
        let chance = if layer.most().is_finite() {
            above(law, layer.most() * (1.0 - SHORT))?
        } else if layer.limit.is_finite() && layer.per != Per::Year {
            // A thin layer at the top sees the same amounts, if the kinds before it stay.
            let top = layer.attachment + layer.limit;
            let before = self.layers().iter().filter(|own| own.per < layer.per).cloned();
            let probe = Layer::new(&layer.name, layer.per, top * (1.0 - SHORT), top * SHORT);
            let scheme = Self::new(&self.gross, Default::default())
                .with_layers(before.chain([probe]).collect())?;
            above(&Distribution::of_total(scheme.pool(&layer.name)?)?, 0.0)?
        } else {
            return Ok(None);
        };
        Ok(Some(chance.widened(if chance.error_estimate.is_some() {
            100.0 * SHORT * chance.value
        } else {
            0.0
        })))
    }
}

fn above(law: &Distribution, amount: f64) -> Result<Figure> {
    match law.cdf(amount) {
        Err(Error::Truncated(crate::Side::Upper)) => Ok(Figure::exactly(0.0).widened(1e-12)),
        Err(Error::Truncated(crate::Side::Lower)) => Ok(Figure::exactly(1.0).widened(1e-12)),
        below => Ok(Figure::exactly(1.0).less(below?)),
    }
}
