//! What the members, and a pool's stop-loss cover, pay on average.

use riskshare_aggregation::{Evaluator, Wanted};
use riskshare_distributions::{Joint, Mapped};
use riskshare_numerics::{magnitude, sum};

use crate::{Figure, Pool, Result};

/// Each member's expected loss after any retention, perhaps infinite. These are the numbers of
/// [`Pool::means`], and are sampled only where nothing else will do, whatever the pool's engine.
///
/// # Errors
///
/// As for [`Pool::means`].
pub fn expected_losses(pool: impl Into<Pool>) -> Result<Vec<Figure>> {
    Ok(of_members_and_total(&Evaluator::of(pool))?.0)
}

pub(crate) fn of_members_and_total(pool: &Evaluator) -> Result<(Vec<Figure>, Figure)> {
    let pool = pool.for_means()?;
    let with_total = |pool: &Evaluator| -> Result<Vec<f64>> {
        let mut means = if pool.is_covered() { pool.means()?.0 } else { pool.model().means() };
        means.push(sum(means.iter().copied()));
        Ok(means)
    };
    let means = with_total(&pool)?;
    let again = |part: &Evaluator, means: &mut [f64]| {
        with_total(part).map(|found| means.copy_from_slice(&found))
    };
    let errors = pool.has_errors().then(|| pool.standard_errors(means.len(), again)).transpose()?;
    let (engine, error, size) = (pool.plain_engine(), pool.error_of_means()?, magnitude(&means));
    let figure = |k: usize| {
        Figure::by(engine, means[k], error, 0.5 * size).sampled(errors.as_ref().map(|all| all[k]))
    };
    Ok(((0..means.len() - 1).map(figure).collect(), figure(means.len() - 1)))
}

/// E[(S − a)⁺] for the gross total S and the retention a, if the pool has one.
pub(crate) fn cession(pool: &Evaluator) -> Result<Option<Figure>> {
    let Some((cover, retention)) = Mapped::of(pool.model()).zip(pool.model().retention()) else {
        return Ok(None);
    };
    if sum(Joint::of(&cover.gross).means()) == f64::INFINITY {
        return Ok(Some(Figure::exactly(f64::INFINITY)));
    }
    let excess = |gross: &Evaluator| {
        let law = gross.total()?;
        let below = law.cdf_or_end(retention)?;
        let (above, mut error) = (below.complement().value(), 0.0);
        let mut excess = 0.0;
        if above > 0.0 {
            let tail = law.tail_mean(below, Wanted::total())?;
            excess = above * (tail.mean - retention).max(0.0);
            error = above * (tail.error + law.quantile_error(retention));
        }
        Ok(Figure::by(law.engine(), excess, error, excess + above * retention))
    };
    let of = |gross: &Evaluator| {
        let again = |part: &Evaluator, value: &mut [f64]| {
            excess(part).map(|found: Figure| value[0] = found.value)
        };
        let errors = gross.has_errors().then(|| gross.standard_errors(1, again)).transpose()?;
        Ok(excess(gross)?.sampled(errors.map(|errors| errors[0])))
    };
    pool.gross().or_simulated(of).map(Some)
}
