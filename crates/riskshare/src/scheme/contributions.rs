//! What each member should put in, over all layers.

use riskshare_aggregation::Evaluator;
use riskshare_numerics::sum;

use crate::{
    Caveat, Distribution, Engine, Error, Figure, Layer, PaidBy, Result, Scheme, Sharing, Sheet,
    expected_losses, induce,
};

/// Each member's capitals in the pooled layers and in `rest`, and its part of the premiums.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Contributions {
    /// Their sums.
    pub sharing: Sharing,
    /// The parts, with a column for each layer.
    pub layers: Sheet,
    /// What a reader should know of the layers' rules.
    pub caveats: Vec<Caveat>,
}

/// One figure for each member, and the engine that gave them.
type Found = (Vec<Figure>, Engine);

impl Scheme {
    /// The layers that the pool shares, and last `rest`.
    pub(crate) fn pooled(&self) -> impl Iterator<Item = &str> {
        self.layers()
            .iter()
            .filter(|layer| layer.paid_by == PaidBy::Pool)
            .map(|layer| &*layer.name)
            .chain(["rest"])
    }

    /// What each member should put in at a `level`. Each pooled layer and `rest` is under its own
    /// rule, and a rule with no level shares its layer's VaR at that level.
    ///
    /// # Errors
    ///
    /// If a layer's rule refuses the layer or the level.
    pub fn contributions(&self, level: f64) -> Result<Contributions> {
        let (mut layers, mut engine, mut caveats) =
            (Sheet::new("member", self.names()), Engine::ClosedForm, Vec::new());
        for index in 0..=self.layers().len() {
            let name = self.tower.name(index);
            let found = match self.layers().get(index) {
                Some(layer) if layer.paid_by == PaidBy::Reinsurer && layer.premium > 0.0 => {
                    self.premium(layer)
                }
                Some(layer) if layer.paid_by != PaidBy::Pool => continue,
                _ => self.capitals(name, level, &mut caveats),
            };
            let (figures, own) = found.map_err(|error| self.in_layer(name, error))?;
            (layers, engine) = (layers.with_titled(name, name, figures), engine.max(own));
        }
        let sums: Vec<Figure> = (0..self.names().len()).map(|i| layers.sum_of_row(i)).collect();
        let shares: Vec<f64> = sums.iter().map(|figure| figure.value).collect();
        let error = sums.iter().filter_map(|figure| figure.error_estimate).fold(0.0, f64::max);
        let is_sampled = sums.iter().any(|figure| figure.standard_error.is_some());
        // A sum of layers has no rule of its own, so the plainest one carries it.
        let (plain, total) =
            (induce(self.pool("gross")?, &"pro-rata".parse()?)?, sum(shares.iter().copied()));
        let sharing = Sharing {
            given_level: Some(level),
            engine: Some(engine),
            shared: total,
            ceded: plain.expected_cession()?,
            standard_errors: is_sampled
                .then(|| sums.iter().map(|figure| figure.standard_error.unwrap_or(0.0)).collect()),
            ..plain.sharing(total, shares, None, error)
        };
        Ok(Contributions { sharing, layers, caveats })
    }

    /// Whether a layer's total is certain, so that there is nothing for a rule to share.
    pub(crate) fn is_certain(&self, layer: &str) -> Result<bool> {
        let pool = Evaluator::of(self.pool(layer)?);
        Ok(!self.layers().is_empty() && pool.support() == [0.0; 2])
    }

    pub(crate) fn capitals(
        &self,
        layer: &str,
        level: f64,
        caveats: &mut Vec<Caveat>,
    ) -> Result<Found> {
        if self.is_certain(layer)? {
            return Ok((vec![Figure::exactly(0.0); self.names().len()], Engine::ClosedForm));
        }
        let rule = self.rule(layer)?;
        caveats.extend(
            rule.caveats().iter().filter(|own| !caveats.contains(own)).cloned().collect::<Vec<_>>(),
        );
        if rule.facts().levels.is_some() {
            let capitals = rule.allocate(level)?;
            return Ok((capitals.figures().collect(), capitals.engine()));
        }
        let law = Distribution::of_total(self.pool(layer)?)?;
        let total = law.quantile(level)?;
        if total.value.is_infinite() {
            return Err(Error::Infinite("the VaR at this level".into()));
        }
        // No share moves by more than the total does, but for a rule under which some fall.
        let slopes =
            if total.doubt() > 0.0 { rule.solver().slopes(total.value).ok() } else { None };
        let doubt = |i: usize| Figure {
            value: 0.0,
            ..total.times(slopes.as_ref().map_or(1.0, |own| own[i]))
        };
        let sharing = rule.share(total.value)?;
        Ok((
            sharing.figures().enumerate().map(|(i, share)| share.less(doubt(i))).collect(),
            sharing.engine().max(law.engine()),
        ))
    }

    /// A reinsurer's premium in proportion to the expected recoveries, or else to the expected losses.
    pub(crate) fn premium(&self, layer: &Layer) -> Result<Found> {
        for name in [&*layer.name, "gross"] {
            let pool = Evaluator::of(self.pool(name)?).for_means()?;
            let (means, whole) = crate::expected::of_members_and_total(&pool)?;
            if !whole.value.is_finite() {
                return Err(Error::Infinite(
                    "the expected recovery, by which the premium is shared,".into(),
                ));
            } else if whole.value > 0.0 {
                let part = |mean: &Figure| {
                    mean.less(Figure { value: 0.0, ..whole.times(mean.value / whole.value) })
                        .times(layer.premium / whole.value)
                };
                return Ok((means.iter().map(part).collect(), pool.plain_engine()));
            }
        }
        Err(Error::invalid("the premium", "cannot be shared, since no member expects a loss"))
    }

    /// Each member's expected loss in a layer, or for `all` in those that the pool shares.
    pub(crate) fn means(&self, layer: &str) -> Result<Vec<Figure>> {
        let names: Vec<&str> = if layer == "all" { self.pooled().collect() } else { vec![layer] };
        let each: Vec<Vec<Figure>> = names
            .into_iter()
            .map(|name| expected_losses(self.pool(name)?))
            .collect::<Result<_>>()?;
        Ok((0..self.names().len())
            .map(|i| Figure::sum(each.iter().map(|means| means[i])))
            .collect())
    }
}
