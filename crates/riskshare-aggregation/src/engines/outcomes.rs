//! A small discrete model, as the table of all its outcomes.

use std::sync::Arc;

use riskshare_distributions::{Anatomy, Joint, Loss, Result, Scenarios, Values};

use super::table::Table;
use super::{Attempt, lattice, shared};
use crate::{Engine, Evaluator, Profile};

/// The most cells: of independent members, and of members whose every outcome takes an integral.
const MOST_CELLS: [f64; 2] = [2e7, 2e6];

/// The outcomes, unless they are too many, or a lattice has fewer points and no less to say.
pub(crate) fn table(joint: &Joint) -> Option<Result<Scenarios>> {
    let most = match joint.independent() {
        Some(pool) if joint.is_discrete() => {
            let points = Some(lattice::points(pool)).filter(|&points| points > 1e4)?;
            MOST_CELLS[0].min(points * pool.losses().len() as f64)
        }
        _ => MOST_CELLS[1],
    };
    joint.outcomes(most)
}

/// Whether all the laws are discrete and bounded, and about how many outcomes they make.
pub(crate) fn count(joint: &Joint) -> Option<f64> {
    let losses = joint.gross().factors()?.losses();
    let values = |loss: &Loss| {
        let ([low, high], own) = (loss.support(), loss.innermost().values());
        (loss.is_discrete() && high.is_finite()).then_some(match own {
            Values::Listed(values) => values.len() as f64,
            _ => high - low + 1.0,
        })
    };
    losses.iter().map(values).product()
}

/// The engine that the table stands for.
pub(crate) fn engine(joint: &Joint) -> Engine {
    if joint.gross().is_comonotonic() { Engine::Quadrature } else { Engine::Lattice }
}

/// Their profile even where a lattice would be shorter, for what only a table can do.
pub(crate) fn listed(joint: &Joint) -> Option<Arc<dyn Profile>> {
    shared(Table::new(&joint.outcomes(MOST_CELLS[1])?.ok()?, engine(joint))).ok()
}

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    let table = pool.outcomes().transpose()?;
    Some(shared(table.and_then(|table| Table::new(table, engine(pool.joint())))))
}
