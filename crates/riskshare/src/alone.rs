//! Each member's capital on its own.

use rayon::prelude::*;
use riskshare_aggregation::Evaluator;

use crate::{Error, Figure, Model, Pool, Result, RuleSpec, induce};

/// Each member's capital at `level` as a pool of one under the same principle and terms, with
/// no cap or floor. Less its capital in the pool, that is its benefit of pooling.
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
    let (unsampled, retention) = (pool.unsampled(), pool.model().retention());
    let gross = if retention.is_some() { unsampled.gross() } else { unsampled };
    let capital = |i: usize| {
        let own = if pool.model().is_joint_layer() {
            gross.with_model(&pool.model().sub_pool(&[i])?)
        } else {
            let own = gross.part(&[i])?;
            own.with_model(
                &retention.into_iter().try_fold(own.model().clone(), Model::with_retention)?,
            )
        };
        let [low, high] = own.support();
        if low == high {
            return Ok(Figure::exactly(low));
        }
        match induce(own.to_pool(), &spec).and_then(|rule| rule.allocate(level)) {
            Ok(found) => Ok(found.figures().next().unwrap_or(Figure::exactly(found.total()))),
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
