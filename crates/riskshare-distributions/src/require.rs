//! Checks on input that return it, or an error that names it.

use std::fmt::Display;

use crate::{Error, Result};

/// `value`, if it is finite and `holds`.
pub fn that(name: impl Display, value: f64, holds: bool, required: &str) -> Result<f64> {
    if holds && value.is_finite() {
        Ok(value)
    } else {
        Err(Error::Parameter { name: name.to_string(), value, required: required.into() })
    }
}

/// A finite number.
pub fn finite(name: impl Display, value: f64) -> Result<f64> {
    that(name, value, true, "a finite number")
}

/// A finite number above 0.
pub fn positive(name: impl Display, value: f64) -> Result<f64> {
    that(name, value, value > 0.0, "positive and finite")
}

/// A finite number that is not negative.
pub fn non_negative(name: impl Display, value: f64) -> Result<f64> {
    that(name, value, value >= 0.0, "finite and not negative")
}

/// A list of the expected length.
pub fn length(name: &str, found: usize, expected: usize) -> Result<()> {
    if found == expected {
        Ok(())
    } else {
        Err(Error::invalid(name, format!("must have {expected} entries, but has {found}")))
    }
}

/// Non-negative `weights`, not all zero, scaled to add up to 1.
pub fn proportions(name: &str, weights: &[f64]) -> Result<Vec<f64>> {
    for (k, &weight) in weights.iter().enumerate() {
        non_negative(format_args!("entry {} of {name}", k + 1), weight)?;
    }
    let total = riskshare_numerics::sum(weights.iter().copied());
    positive(format_args!("the sum of {name}"), total)?;
    Ok(weights.iter().map(|weight| weight / total).collect())
}

/// An [`Error::UnknownName`], with a suggestion if `name` is a near miss.
pub fn unknown(
    kind: &'static str,
    name: &str,
    known: impl IntoIterator<Item = impl Into<String>>,
) -> Error {
    let known: Vec<String> = known.into_iter().map(Into::into).collect();
    let typed: String = name.to_lowercase().chars().take(100).collect();
    let likeness = |known: &String| {
        let known: String = known.to_lowercase().chars().take(100).collect();
        let suffix = typed.len() > 2 && known.ends_with(&typed);
        strsim::normalized_damerau_levenshtein(&typed, &known).max(if suffix { 0.6 } else { 0.0 })
    };
    let scored = known.iter().rev().map(|known| (likeness(known), known));
    let best = scored.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(score, _)| *score >= 0.6);
    Error::UnknownName {
        kind,
        name: name.into(),
        suggestion: best.map(|best| best.1.clone()),
        known,
    }
}
