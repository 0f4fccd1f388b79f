//! The tables `[[layers]]` and `[fund]`.

use riskshare::{Fund, Layer, Model, PaidBy, RuleSpec, Scheme};

use super::rule::{self, Members};
use super::value::{Content, Value};
use crate::error::Result;

/// An amount that may be infinite.
fn bound(value: &Value) -> Result<f64> {
    if let Content::Number(f64::INFINITY) = value.content {
        Ok(f64::INFINITY)
    } else {
        value.number()
    }
}

/// A number, or a text such as `4%`.
fn rate(value: &Value) -> Result<f64> {
    value.text().ok().and_then(|text| crate::percentage(&text)).map_or_else(|| value.number(), Ok)
}

/// One layer's terms.
pub(super) fn layer(table: &Value) -> Result<Layer> {
    let name = table.need("name")?.text()?;
    let terms = || {
        let amounts = [
            "attachment",
            "limit",
            "share",
            "aggregate_deductible",
            "aggregate_limit",
            "reinstatements",
            "premium",
        ];
        table.allow(&[&["name", "per", "paid_by", "rule"], &amounts])?;
        let amount = |key: &str| Ok(table.optional(key, Value::number)?.unwrap_or(0.0));
        let limit = table.optional("limit", bound)?.unwrap_or(f64::INFINITY);
        let mut layer =
            Layer::new(&name, table.need("per")?.parsed()?, amount("attachment")?, limit);
        (layer.share, layer.paid_by) = (
            table.optional("share", rate)?.unwrap_or(1.0),
            table.optional("paid_by", Value::parsed)?.unwrap_or_default(),
        );
        (layer.aggregate_deductible, layer.premium) =
            (amount("aggregate_deductible")?, amount("premium")?);
        (layer.aggregate_limit, layer.reinstatements) = (
            table.optional("aggregate_limit", bound)?,
            table.optional("reinstatements", Value::numbers)?,
        );
        match table.get("rule").filter(|_| layer.paid_by != PaidBy::Pool) {
            Some(rule) => Err(rule.error("is for a layer that the pool pays")),
            None => Ok(layer),
        }
    };
    terms().map_err(|error: crate::FileError| error.of(format_args!("the layer `{name}`")))
}

/// Checks the `layers` that were read from a `list` on their model, and returns their own rules.
pub(super) fn rules(
    list: &Value,
    layers: &[Layer],
    model: &Model,
    members: Members,
) -> Result<Vec<(String, RuleSpec)>> {
    let mut count = 0;
    let rules = list.list(|table| {
        // One more at a time, so that a refusal has the line of the layer that causes it.
        count += 1;
        table.locate(
            Scheme::new(model, RuleSpec::default()).with_layers(layers[..count].to_vec()),
        )?;
        let spec = |rule: &Value| {
            if let Content::Table(_) = rule.content {
                rule.need("name")?;
            }
            Ok((layers[count - 1].name.clone(), rule::spec(rule, members, &[])?))
        };
        table.optional("rule", spec)
    })?;
    Ok(rules.into_iter().flatten().collect())
}

pub(super) fn fund(table: &Value) -> Result<Fund> {
    table.allow(&[&["opening", "contribution", "interest", "ceiling"]])?;
    let mut fund = Fund::default();
    (fund.opening, fund.contribution) = (
        table.optional("opening", Value::number)?.unwrap_or(0.0),
        table.optional("contribution", Value::number)?,
    );
    (fund.interest, fund.ceiling) = (
        table.optional("interest", rate)?.unwrap_or(0.0),
        table.optional("ceiling", bound)?.unwrap_or(f64::INFINITY),
    );
    table.locate(fund.check()).map(|()| fund)
}
