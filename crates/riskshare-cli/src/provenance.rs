//! How an answer is known, in words and in JSON.

use riskshare::{Engine, Figure, Known};
use serde_json::{Value, json};

/// For a heading: "(engine: lattice, graded-cells, within 0.02)".
pub(crate) fn words(
    engine: Engine,
    method: Option<&str>,
    figures: impl IntoIterator<Item = Figure>,
) -> String {
    let method = method.map_or(String::new(), |method| format!(", {method}"));
    format!("(engine: {engine}{method}, {})", Figure::accuracy(figures))
}

/// A line on a column that the heading does not speak for, unless it is exact.
pub(crate) fn footnote(title: &str, figures: impl IntoIterator<Item = Figure> + Clone) -> String {
    match known(figures.clone()) {
        Known::Exact => String::new(),
        _ => format!("{title}: {}\n", Figure::accuracy(figures)),
    }
}

/// How the worst of them is known.
pub(crate) fn known(figures: impl IntoIterator<Item = Figure>) -> Known {
    figures.into_iter().map(|figure| figure.known).max().unwrap_or(Known::Exact)
}

/// `answer` with its `engine`, how it is `known`, and any `method`.
pub(crate) fn keys(mut answer: Value, engine: Engine, method: Option<&str>, known: Known) -> Value {
    answer["engine"] = engine.to_string().into();
    answer["known"] = known.to_string().into();
    method.into_iter().for_each(|method| answer["method"] = method.into());
    answer
}

/// `answer` with the `layer` that it is about, if there are several.
pub(crate) fn layer(mut answer: Value, session: &crate::session::Session) -> Value {
    if !session.scheme.layers().is_empty() {
        answer["layer"] = session.layer.clone().into();
    }
    answer
}

pub(crate) fn figure(figure: Figure) -> Value {
    json!({
        "value": figure.value, "known": figure.known.to_string(),
        "error_estimate": figure.error_estimate, "standard_error": figure.standard_error,
    })
}
