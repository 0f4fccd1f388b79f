//! A small discrete model as the weighted table of all its outcomes.

use riskshare_numerics::Probability;
use riskshare_numerics::piecewise::atoms::coincide;

use crate::{Anatomy, Cumulant, Dependence, Joint, Loss, Result, Scenarios, Terms, Values};

/// A law's values, each with P(X ≤ value), if they are few.
fn ladder(loss: &Loss) -> Option<(Vec<f64>, Vec<Probability>)> {
    if loss.law().is_none() {
        // Terms make a compound loss a law, which lists its values.
        let is_listed = matches!(loss.innermost().values(), Values::Listed(_) | Values::Whole);
        let is_short = loss.support()[1].is_finite() && loss.parts().0.support()[1] <= 20.0;
        (is_listed && is_short).then_some(())?;
        return ladder(&loss.clone().with_terms(Terms::new().shift(0.0)).ok()?);
    }
    let law = loss.law()?;
    let mut values: Vec<f64> = match (law.values(), law.support()) {
        (Values::Listed(values), _) => values.to_vec(),
        (Values::Whole, [low, high]) if high - low < 1e4 => {
            (0..=(high - low) as u32).map(|k| low + f64::from(k)).collect()
        }
        _ => return None,
    };
    values.retain(|&value| law.ln_density(value) > f64::NEG_INFINITY);
    let levels = values.iter().map(|&value| law.cdf(value)).collect();
    // A mixture of counts lists only its likely values.
    coincide(*values.last()?, law.support()[1]).then_some((values, levels))
}

impl Joint {
    /// Every outcome with its probability, if that takes at most `most` cells.
    pub fn outcomes(&self, most: f64) -> Option<Result<Scenarios>> {
        let (copula, pool) = match self {
            Self::Mapped(mapped) if !mapped.needs_claims() => {
                return Some(
                    mapped.gross.joint.outcomes(most)?.and_then(|table| mapped.table(&table)),
                );
            }
            Self::Factors(pool) => (&Dependence::INDEPENDENT, pool),
            Self::Copula(copula, pool) => (copula, pool),
            _ => return None,
        };
        let (values, levels): (Vec<_>, Vec<_>) =
            pool.losses().iter().map(ladder).collect::<Option<_>>()?;
        let boxes = copula.boxes(&levels, most / pool.members().max(values.len()) as f64)?;
        let row = |picks: &[u32]| {
            pool.load(values.iter().zip(picks).map(|(own, &k)| own[k as usize]).collect())
        };
        let losses = boxes.picks.chunks_exact(values.len()).flat_map(row).collect();
        Some(
            Scenarios::from_rows(pool.members(), losses)
                .and_then(|table| table.with_weights(&boxes.masses)),
        )
    }
}
