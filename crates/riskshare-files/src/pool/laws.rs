//! Laws and copulas by name.

use riskshare::{Copula, Loss, Terms};
use riskshare_distributions::catalogue::{self, Arguments, Key, TERMS};

use super::value::Value;
use crate::error::Result;

/// The keys of this name, in any law.
pub(super) fn keys_named(name: &str) -> impl Iterator<Item = Key> {
    let keys = catalogue::all().flat_map(|law| law.signatures).flat_map(|signature| signature.keys);
    keys.copied().chain(TERMS.map(|term| Key::Number(term.0))).filter(move |key| key.name() == name)
}

/// The law that a table of keys describes. It may also have the keys in `others`.
pub(super) fn loss(value: &Value, others: &[&str]) -> Result<Loss> {
    let law = value.choice_of("law", catalogue::all(), |law| law.name)?;
    let signature = law.signature(|key| value.get(key).is_some());
    let keys: Vec<&str> = signature.keys.iter().map(|key| key.name()).collect();
    value.allow(&[&["law"], &keys, others, &TERMS.map(|term| term.0)])?;
    let mut given = Arguments::default();
    for &key in signature.keys {
        let entry = || value.need(key.name());
        match key {
            Key::Number(_) => given.numbers.push(entry()?.number()?),
            Key::Optional(name, usual) => {
                given.numbers.push(value.optional(name, Value::number)?.unwrap_or(usual))
            }
            Key::Count(_) => given.numbers.push(entry()?.count()? as f64),
            Key::Numbers(_) => given.lists.push(entry()?.numbers()?),
            Key::Law(_) => given.laws.push(loss(entry()?, &[])?),
            Key::Laws(_) => given.laws.extend(entry()?.numbered(|part| loss(part, &[]))?),
        }
    }
    let mut terms = Terms::new();
    for (name, set) in TERMS {
        terms = value.optional(name, Value::number)?.map_or(terms, |number| set(terms, number));
    }
    value.locate((signature.make)(&given).and_then(|loss| loss.with_terms(terms)))
}

pub(super) fn copula(value: &Value, members: usize) -> Result<Copula> {
    const FAMILIES: [&str; 7] =
        ["clayton", "gumbel", "frank", "gaussian", "student-t", "comonotonic", "countermonotonic"];
    let family = value.choice("family", &FAMILIES)?;
    let keys: &[&str] = match family {
        "clayton" | "gumbel" | "frank" => &["theta"],
        "gaussian" => &["correlation"],
        "student-t" => &["correlation", "dof"],
        _ => &[],
    };
    value.allow(&[&["family"], keys])?;
    let number = |key: &str| value.need(key)?.number();
    value.locate(match family {
        "clayton" => Copula::clayton(number("theta")?),
        "gumbel" => Copula::gumbel(number("theta")?),
        "frank" => Copula::frank(number("theta")?),
        "gaussian" => Copula::gaussian(&correlation(value, members)?),
        "student-t" => Copula::student_t(&correlation(value, members)?, number("dof")?),
        "comonotonic" => Ok(Copula::comonotonic()),
        _ => Ok(Copula::countermonotonic()),
    })
}

/// The matrix under the key `correlation`, where one number is the correlation of every pair.
pub(super) fn correlation(
    table: &Value,
    members: usize,
) -> Result<riskshare::nalgebra::DMatrix<f64>> {
    use riskshare_distributions::limits::{MATRIX_ENTRIES, ensure_memory};
    let value = table.need("correlation")?;
    let Ok(common) = value.number() else { return value.matrix() };
    value.locate(
        MATRIX_ENTRIES
            .check(members.saturating_mul(members))
            .and_then(|size| ensure_memory(2 * size)),
    )?;
    Ok(riskshare::nalgebra::DMatrix::from_fn(
        members,
        members,
        |i, j| if i == j { 1.0 } else { common },
    ))
}
