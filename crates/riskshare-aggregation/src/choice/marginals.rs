//! Each member's own law, which is the total of a pool of one.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::{Common, Error, Joint, Map, Result, limits};

use super::refusal;
use crate::engines::affine::Affine;
use crate::engines::table::{self, Table};
use crate::engines::{lattice, outcomes, shared};
use crate::{Engine, Evaluator, Profile};

/// The room, in floats, that the fitted law of one compound member may take.
const FITTED_LAW: usize = 60_000;

/// Each member's own law.
pub(crate) fn marginals(pool: &Evaluator) -> Result<Vec<Arc<dyn Profile>>> {
    if let Some(table) = pool.table()? {
        return Table::columns(table, pool.plain_engine(), pool.is_drawn());
    }
    if let (Some(table), true) = (pool.joint().sparse(), pool.allows(Engine::Scenarios)) {
        return table::sparse::columns(table);
    }
    let members = pool.model().members();
    if let (Some(mapped), true) = (pool.joint().mapped(), pool.is_covered()) {
        let retention =
            if let Map::Total(payout) = &mapped.map { payout.as_retention() } else { None };
        return match (pool.outcomes()?, retention) {
            (Some(table), _) => Table::columns(table, outcomes::engine(pool.joint()), false),
            _ if members == 1 => Ok(vec![pool.total()?]),
            (_, Some(amount)) => lattice::retained_laws(pool, Joint::of(&mapped.gross), amount),
            _ => Err(Error::Unsupported(
                "the members' own laws in this layer cannot be computed".into(),
            )),
        };
    }
    if let Some(factors) = pool.joint().factors() {
        // A fitted law is made of many small pieces, none of which is checked.
        let compound =
            factors.losses().iter().filter(|loss| loss.law().is_none()).count().min(members);
        limits::ensure_memory(FITTED_LAW * compound + 128 * members)?;
    }
    let joint = pool.joint();
    let is_contagious = || matches!(joint.given_state(), Some((_, Common::Rate(_))));
    if joint.is_table() || (!pool.allows(Engine::Lattice) && is_contagious()) {
        return Err(refusal(pool.engine()));
    }
    let member = |i: usize| {
        if let Some((law, shift, scale)) = joint.standardised(i) {
            return shared(Affine::of(law, shift, scale));
        }
        let Some((_, losses)) = joint.joined() else {
            return Evaluator::new(&joint.sum_of(&[i])?).total();
        };
        let mut own = Evaluator::new(&losses.member(i)?);
        own.is_part = members > lattice::FEW_DENSITIES;
        let law = own.total()?;
        let too_rough = pool.engine() == Engine::ClosedForm && law.engine() > pool.engine();
        if too_rough { Err(refusal(pool.engine())) } else { Ok(law) }
    };
    (0..members).into_par_iter().map(member).collect()
}
