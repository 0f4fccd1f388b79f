//! Keys for every row of a member table, where a text names a column.

use super::laws::keys_named;
use super::value::{Content, Value};
use crate::error::Result;

/// Where a key's value comes from.
pub(super) enum KeyValue {
    Column(String),
    Law(String),
    Number(f64),
    Numbers(Vec<f64>),
}

/// The dotted keys of `each`, as a member table would head them.
pub(super) fn keys(each: &Value) -> Result<Vec<(String, KeyValue)>> {
    each.entries().map(drop)?;
    let mut keys = Vec::new();
    add(each, "", &mut keys)?;
    Ok(keys)
}

fn add(value: &Value, key: &str, keys: &mut Vec<(String, KeyValue)>) -> Result<()> {
    let inner = |name: &str| if key.is_empty() { name.into() } else { format!("{key}.{name}") };
    let last = key.rsplit('.').next().unwrap_or("");
    let source = match &value.content {
        Content::Table(_) => {
            return value.entries()?.try_for_each(|(name, own)| add(own, &inner(name), keys));
        }
        Content::List(items)
            if items.iter().any(|item| matches!(item.content, Content::Table(_))) =>
        {
            return (1..)
                .zip(items)
                .try_for_each(|(k, own)| add(own, &inner(&k.to_string()), keys));
        }
        _ if !is_key(last) => {
            let known = super::laws::keys().map(|key| key.name()).chain(MEMBER_KEYS);
            let known: std::collections::BTreeSet<&str> = known.collect();
            return Err(value.error(riskshare_distributions::require::unknown("key", last, known)));
        }
        Content::List(_) => KeyValue::Numbers(value.numbers()?),
        Content::Text(text) if last == "law" => KeyValue::Law(text.clone()),
        Content::Text(text) => {
            value.number().map_or_else(|_| KeyValue::Column(text.clone()), KeyValue::Number)
        }
        _ => KeyValue::Number(value.number()?),
    };
    keys.push((key.into(), source));
    Ok(())
}

const MEMBER_KEYS: [&str; 4] = ["name", "law", "floor", "cap"];

/// Whether a word is just the name of a key.
pub(crate) fn is_key(word: &str) -> bool {
    MEMBER_KEYS.contains(&word) || keys_named(word).next().is_some()
}
