//! Laws and copulas by name.

use riskshare::nalgebra::DMatrix;
use riskshare::{Copula, Loss, Terms};
use riskshare_distributions::catalogue::{self, Arguments, Key, TERMS};
use riskshare_distributions::require;
use riskshare_numerics::brief;

use super::value::Value;
use crate::error::Result;

/// The keys of this name, in any law.
pub(super) fn keys_named(name: &str) -> impl Iterator<Item = Key> {
    keys().filter(move |key| key.name() == name)
}

/// The keys of all laws, and those that any member may have.
pub(super) fn keys() -> impl Iterator<Item = Key> {
    let keys = catalogue::all().flat_map(|law| law.signatures).flat_map(|signature| signature.keys);
    keys.copied().chain(TERMS.map(|term| Key::Number(term.0))).chain([Key::Number("loading")])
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

/// `own` has each member's `loading`, if it gives one.
pub(super) fn copula(
    value: &Value,
    own: &[Option<f64>],
    notes: &mut Vec<String>,
) -> Result<Copula> {
    const FAMILIES: [&str; 7] =
        ["clayton", "gumbel", "frank", "gaussian", "student-t", "comonotonic", "countermonotonic"];
    let family = value.choice("family", &FAMILIES)?;
    let keys: &[&str] = match family {
        "clayton" | "gumbel" | "frank" => &["theta"],
        "gaussian" => &["correlation", "loadings", "repair"],
        "student-t" => &["correlation", "loadings", "repair", "dof"],
        _ => &[],
    };
    value.allow(&[&["family", "survival"], keys])?;
    if own.iter().any(Option::is_some) && !keys.contains(&"loadings") {
        return Err(value.error(format_args!(
            "is `{family}`, and a member's `loading` is for `gaussian` and `student-t`"
        )));
    }
    let number = |key: &str| value.need(key)?.number();
    let copula = match family {
        "clayton" => value.locate(Copula::clayton(number("theta")?))?,
        "gumbel" => value.locate(Copula::gumbel(number("theta")?))?,
        "frank" => value.locate(Copula::frank(number("theta")?))?,
        "gaussian" => elliptical(value, None, own, notes)?,
        "student-t" => elliptical(value, Some(number("dof")?), own, notes)?,
        "comonotonic" => Copula::comonotonic(),
        _ => Copula::countermonotonic(),
    };
    Ok(if value.optional("survival", Value::flag)? == Some(true) {
        copula.survival()
    } else {
        copula
    })
}

fn elliptical(
    value: &Value,
    dof: Option<f64>,
    own: &[Option<f64>],
    notes: &mut Vec<String>,
) -> Result<Copula> {
    value.optional("repair", Value::flag)?;
    let loadings =
        match (value.get("correlation"), value.get("loadings"), own.iter().any(Option::is_some)) {
            (None, Some(rows), false)
                if rows.list(Value::numbers).is_ok_and(|rows| !rows.is_empty()) =>
            {
                let rows = rows.matrix()?;
                value.locate(require::length("loadings", rows.nrows(), own.len()))?;
                return value.locate(Copula::sectors(&rows, dof));
            }
            (None, Some(loadings), false) => {
                let loadings = loadings
                    .number()
                    .map_or_else(|_| loadings.numbers(), |common| Ok(vec![common; own.len()]))?;
                value.locate(require::length("loadings", loadings.len(), own.len()))?;
                loadings
            }
            (None, None, true) => {
                let missing = |k: usize| {
                    value.error(format_args!(
                        "needs a `loading` for every member, but member {} has none",
                        k + 1
                    ))
                };
                own.iter()
                    .enumerate()
                    .map(|(k, loading)| loading.ok_or_else(|| missing(k)))
                    .collect::<Result<_>>()?
            }
            // One number for all pairs is one factor, and needs no matrix.
            (Some(common), None, false)
                if own.len() > 2
                    && common.number().is_ok_and(|common| (0.0..1.0).contains(&common)) =>
            {
                vec![common.number()?.sqrt(); own.len()]
            }
            (Some(_), None, false) => {
                let matrix = repaired(value, correlation(value, own.len())?, notes)?;
                return value.locate(dof.map_or_else(
                    || Copula::gaussian(&matrix),
                    |dof| Copula::student_t(&matrix, dof),
                ));
            }
            _ => return Err(value.error(
                "needs exactly one of `correlation`, `loadings`, or a `loading` for each member",
            )),
        };
    value.locate(dof.map_or_else(
        || Copula::gaussian_factor(&loadings),
        |dof| Copula::student_t_factor(&loadings, dof),
    ))
}

/// A covariance or correlation matrix, with the nearest correlations that are possible if `table`
/// asks for that.
pub(super) fn repaired(
    table: &Value,
    matrix: DMatrix<f64>,
    notes: &mut Vec<String>,
) -> Result<DMatrix<f64>> {
    let wanted = table.optional("repair", Value::flag)? == Some(true);
    if !(wanted && matrix.is_square() && matrix.diagonal().iter().all(|&variance| variance >= 0.0))
    {
        return Ok(matrix);
    }
    let scales = matrix.diagonal().map(f64::sqrt);
    let given = matrix.map_with_location(|i, j, entry| {
        if i == j {
            1.0
        } else if entry == 0.0 {
            0.0
        } else {
            entry / scales[i] / scales[j]
        }
    });
    let nearest = table.locate(riskshare::nearest_correlation(&given))?;
    if nearest == given {
        return Ok(matrix);
    }
    let change = &nearest - &given;
    let (i, j) = change.iamax_full();
    let (distance, from, to) = (brief(change.norm()), brief(given[(i, j)]), brief(nearest[(i, j)]));
    let (row, column) = (i.min(j) + 1, i.max(j) + 1);
    notes.push(
        table
            .error(format_args!(
                "took the nearest correlation matrix, at a distance of {distance}; row {row}, column {column} moves most, from {from} to {to}"
            ))
            .to_string(),
    );
    Ok(nearest.map_with_location(|i, j, entry| {
        if i == j { matrix[(i, i)] } else { entry * (scales[i] * scales[j]) }
    }))
}

/// The matrix under the key `correlation`, where one number is the correlation of every pair.
pub(super) fn correlation(table: &Value, members: usize) -> Result<DMatrix<f64>> {
    use riskshare_distributions::limits::{MATRIX_ENTRIES, ensure_memory};
    let value = table.need("correlation")?;
    let Ok(common) = value.number() else { return value.matrix() };
    value.locate(
        MATRIX_ENTRIES
            .check(members.saturating_mul(members))
            .and_then(|size| ensure_memory(2 * size)),
    )?;
    Ok(DMatrix::from_fn(members, members, |i, j| if i == j { 1.0 } else { common }))
}
