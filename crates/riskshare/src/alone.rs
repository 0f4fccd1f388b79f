//! Each member's capital on its own.

use rayon::prelude::*;
use riskshare_aggregation::Evaluator;

use crate::{Engine, Error, Figure, Pool, Result, RuleSpec, induce};

/// Each member's capital at `level` as a pool of one under the same principle, with no cap or
/// floor. Less its capital in the pool, that is its benefit of pooling.
///
/// ```
/// use riskshare::{Model, Scenarios, stand_alone};
///
/// let model = Model::from(Scenarios::from_rows(2, vec![2.0, 0.0, 0.0, 6.0])?);
/// let alone = stand_alone(&model, &"weighted:cte".parse()?, 0.5)?;
/// assert_eq!([alone[0].value, alone[1].value], [2.0, 6.0]);
/// # Ok::<(), riskshare::Error>(())
/// ```
///
/// # Errors
///
/// If the rule has no level, or does not exist for a member alone. An infinite capital is no error.
pub fn stand_alone(pool: impl Into<Pool>, spec: &RuleSpec, level: f64) -> Result<Vec<Figure>> {
    let (pool, spec) = (Evaluator::of(pool), RuleSpec { entry: spec.entry, ..RuleSpec::default() });
    // A member's own law needs no joint law, so it is simulated only where nothing else will do.
    let exact = Evaluator::of(pool.to_pool().with_engine(Engine::Auto));
    let (pool, is_sample) = if exact.part(&[0]).is_ok() {
        (exact.clone(), exact.is_sample())
    } else {
        (pool.simulated()?, true)
    };
    let capital = |i: usize| {
        let own = pool.part(&[i])?;
        let ([low, high], own) = (own.support(), own.to_pool());
        if low == high {
            return Ok(Figure::exactly(low));
        }
        let own = if is_sample { own.clone().with_sampling_errors().unwrap_or(own) } else { own };
        match induce(own, &spec).and_then(|rule| rule.allocate(level)) {
            Ok(found) => Ok(Figure {
                error_estimate: found.error_estimate(),
                standard_error: found.standard_errors().map(|errors| errors[0]),
                ..Figure::exactly(found.total())
            }),
            Err(Error::Infinite(_)) => Ok(Figure::exactly(f64::INFINITY)),
            Err(error) => Err(Error::invalid(
                format!("`{}` on its own", pool.model().names()[i]),
                format!("has no capital: {error}"),
            )),
        }
    };
    (0..pool.model().members())
        .into_par_iter()
        .map(capital)
        .collect::<Vec<_>>()
        .into_iter()
        .collect()
}
