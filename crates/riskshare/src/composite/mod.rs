//! Rules that are made of other rules.

mod blend;
mod tiers;

use riskshare_aggregation::Evaluator;
use riskshare_allocation::{Facts, Shape};

pub(crate) use self::blend::blend;
pub(crate) use self::tiers::tiers;
use crate::{Figure, Result, Rule};

/// What follows from the `parts` that a rule on `pool` is made of: it is as rough as the roughest.
fn facts_of<'a>(pool: &Evaluator, parts: impl Iterator<Item = &'a Rule> + Clone) -> Facts {
    let roughest = parts.clone().max_by_key(|part| part.engine());
    let sample = parts.clone().find_map(|part| part.facts().sample.clone());
    Facts {
        method: roughest.and_then(Rule::method),
        weighs_ends: parts.clone().any(|part| part.facts().weighs_ends),
        noisy: { parts }.any(|part| part.facts().noisy),
        shape: Shape::Unknown,
        sample,
        ..Facts::new(pool.model().members(), roughest.map(Rule::engine).unwrap_or_default())
    }
    .bound_to(pool)
}

/// Writes one part's shares of `total`, and returns the error that it would state.
fn share(part: &Rule, total: f64, shares: &mut [f64]) -> Result<f64> {
    let error = part.solver().share(total, shares)?.error;
    Ok(Figure::by(part.engine(), 0.0, error, riskshare_numerics::magnitude(shares)).doubt())
}
