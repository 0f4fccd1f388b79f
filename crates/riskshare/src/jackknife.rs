//! Standard errors: the whole rule, level included, is solved again without each group of draws.

use riskshare_aggregation::Evaluator;
use riskshare_allocation::Nature;
use riskshare_numerics::{magnitude, sum};

use crate::{Error, Result, Rule, Sharing};

/// Gives `sharings` their standard errors if `rule` is simulated. `solve` writes their shares by a
/// replicate of it.
pub(crate) fn add_standard_errors(
    rule: &Rule,
    sharings: &mut [Sharing],
    solve: impl Fn(&Rule, &[Sharing], &mut [f64]) -> Result<()>,
) -> Result<()> {
    let Some(sample) = rule.sample() else { return Ok(()) };
    let errors = sample.standard_errors(sharings.len() * rule.members(), |part, shares| {
        solve(&rule.replicate(part)?, sharings, shares)
    })?;
    for (sharing, errors) in sharings.iter_mut().zip(errors.chunks_exact(rule.members())) {
        let mut errors = errors.to_vec();
        if matches!(rule.facts().nature, Nature::ConditionalMeans | Nature::Averages) {
            allow_for_unseen(sample, sharing, &mut errors);
        }
        sharing.standard_errors = Some(errors);
    }
    Ok(())
}

/// A member whose loss is in none of the draws that count has the same share in every replicate.
/// Its error is then what one more draw with that loss would change.
fn allow_for_unseen(sample: &Evaluator, sharing: &Sharing, errors: &mut [f64]) {
    let (size, [low, high]) = (magnitude(&sharing.shares), sample.tails().support);
    let is_still = |error: f64| error <= 1e-13 * size;
    let is_inside = low < sharing.shared && sharing.shared < high;
    if errors.len() == 1 || !is_inside || !errors.iter().copied().any(is_still) {
        return;
    }
    let Some(claims) = sample.typical_losses() else { return };
    // As for a count of claims, variance over mean tells the weight of one draw.
    let moving = errors
        .iter()
        .zip(&sharing.shares)
        .zip(&claims)
        .filter(|((error, _), _)| !is_still(**error));
    let weights = moving.map(|((error, share), claim)| error * error / (share * claim).abs());
    let weight =
        weights.filter(|weight| weight.is_finite()).reduce(f64::max).unwrap_or(1.0).min(1.0);
    for (error, claim) in errors.iter_mut().zip(claims).filter(|(error, _)| is_still(**error)) {
        *error = error.max((weight * claim).min(size));
    }
}

/// A replicate's shares of the totals that the whole sample has shared. It refuses none of them.
pub(crate) fn share_again(
    replicate: &Rule,
    sharings: &[Sharing],
    shares: &mut [f64],
) -> Result<()> {
    let totals: Vec<f64> = sharings.iter().map(|sharing| sharing.shared).collect();
    if replicate.share_many(&totals, shares).is_ok() {
        return Ok(());
    }
    for (sharing, shares) in sharings.iter().zip(shares.chunks_exact_mut(replicate.members())) {
        let (solver, total) = (replicate.solver(), sharing.shared);
        let nearest = match solver.share(total, shares) {
            Ok(_) => continue,
            Err(Error::OutOfReach { low, high, .. }) => total.max(low).min(high),
            Err(Error::Skipped { from, .. }) => from,
            Err(_) => f64::NAN,
        };
        // It shares the nearest total that it can, or else takes the whole sample's level.
        if let Err(error) = solver.share(nearest, shares) {
            let parameter = sharing.rule.solver().parameter(total)?.ok_or(error)?;
            solver.family.estimate(parameter, shares)?;
        }
        // What is left is split as the whole sample splits the total.
        let (rest, size) = (total - sum(shares.iter().copied()), magnitude(&sharing.shares));
        for (share, whole) in shares.iter_mut().zip(&sharing.shares).filter(|_| size > 0.0) {
            *share += rest * (whole.abs() / size);
        }
    }
    Ok(())
}
