//! The tables that say how losses are shared: `[rule]`, a layer's `rule`, and the parts of a blend.

use riskshare::{Outside, RuleSpec};
use riskshare_distributions::require;

use super::value::{Content, Value};
use crate::error::Result;

pub(super) const BOUNDS: [&str; 2] = ["floors", "caps"];

/// The number of members, and the columns of their table that rules name.
pub(super) type Members<'a> = (usize, &'a [(String, Vec<f64>)]);

/// The column that a rule takes its exposures from, if it names one.
fn column(rule: &Value) -> Option<String> {
    let exposures = rule.get("exposures").filter(|own| own.number().is_err())?;
    if let Content::Text(name) = &exposures.content { Some(name.clone()) } else { None }
}

/// The columns of exposures that are named anywhere in a `value`.
pub(super) fn columns(value: &Value) -> Vec<String> {
    let inner = match &value.content {
        Content::List(items) | Content::Table(items) => &items[..],
        _ => &[],
    };
    column(value).into_iter().chain(inner.iter().flat_map(columns)).collect()
}

/// One number for all members, or one for each.
fn bounds(value: &Value, key: &str, members: usize) -> Result<Vec<f64>> {
    let bound = |value: &Value| match value.content {
        Content::Number(number) if number.is_infinite() => Ok(number),
        _ => value.number(),
    };
    let Content::List(_) = value.content else { return Ok(vec![bound(value)?]) };
    let list = value.list(bound)?;
    value.locate(require::length(key, list.len(), members)).map(|()| list)
}

/// A rule by its name, or as a table that may also have the keys in `others`.
pub(super) fn spec(table: &Value, (members, named): Members, others: &[&str]) -> Result<RuleSpec> {
    if let Content::Text(_) = table.content {
        return table.parsed();
    }
    table.allow(&[
        &["name", "exposures", "member_weights", "pool_weight", "smooth", "outside", "parts"],
        &BOUNDS,
        others,
    ])?;
    let mut spec: RuleSpec = table.optional("name", Value::parsed)?.unwrap_or_default();
    spec = spec.with_smoothing(table.optional("smooth", Value::flag)?.unwrap_or(false));
    if table.get("outside").is_some()
        && table.choice("outside", &["refuse", "proportional"])? == "proportional"
    {
        spec = spec.with_outside(Outside::Proportional);
    }
    let exposures = |value: &Value| match column(table) {
        None => value.numbers(),
        Some(name) => {
            let found = named.iter().find(|own| own.0 == name).map(|own| own.1.clone());
            found.ok_or_else(|| {
                value.error(
                    "names a column, and the members are not in a table; list the numbers instead",
                )
            })
        }
    };
    if let Some(exposures) = table.optional("exposures", exposures)? {
        table.locate(
            require::length("exposures", exposures.len(), members)
                .and(require::proportions("exposures", &exposures)),
        )?;
        spec = spec.with_exposures(exposures);
    }
    if let Some(weights) = table.optional("member_weights", Value::numbers)? {
        table.locate(require::length("member_weights", weights.len(), members))?;
        table.locate(weights.iter().try_for_each(|&weight| {
            require::positive("each of member_weights", weight).map(drop)
        }))?;
        spec = spec.with_member_weights(weights);
    }
    let [floors, caps] = BOUNDS.map(|key| table.optional(key, |list| bounds(list, key, members)));
    spec = spec.with_floors(floors?.unwrap_or_default()).with_caps(caps?.unwrap_or_default());
    let part = |part: &Value| {
        part.need("name")?;
        Ok((part.need("weight")?.number()?, self::spec(part, (members, named), &["weight"])?))
    };
    if let Some(parts) = table.get("parts") {
        spec = spec.with_parts(parts.list(part)?);
        parts.locate(spec.check_parts())?;
    }
    let pool_weight = table.optional("pool_weight", Value::number)?.unwrap_or(1.0);
    Ok(spec.with_pool_weight(table.locate(require::positive("pool_weight", pool_weight))?))
}
