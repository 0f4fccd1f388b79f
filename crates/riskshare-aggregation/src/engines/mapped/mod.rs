//! The profile of a model that is a map of another, from that model's own.

mod average;
mod merged;
mod payout;

use riskshare_distributions::Map;

use self::merged::Merged;
use self::payout::Paid;
use super::{Attempt, shared};
use crate::engines::{Cost, costing};
use crate::{Engine, Evaluator};

/// The name of the method for a pool's map, and its cost beyond that of the other model's profile.
pub(crate) fn method(pool: &Evaluator) -> Option<(&'static str, Cost)> {
    let mapped = pool.joint().mapped()?;
    let members = |groups: &[Vec<usize>]| groups.iter().map(Vec::len).sum::<usize>();
    Some(match &mapped.map {
        Map::Total(_) => (
            "payout",
            costing(pool.engine() != Engine::ClosedForm, 0.0, "an engine that integrates"),
        ),
        Map::Groups(groups) => (
            "groups",
            costing(members(groups) == mapped.gross.members(), 0.0, "all members of a layer"),
        ),
        Map::Layer(..) => ("payout", Err("a layer that depends on one sum")),
    })
}

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    let mapped = pool.joint().mapped()?;
    match &mapped.map {
        Map::Total(payout) => Some(shared(Paid::new(&pool.gross(), payout))),
        Map::Groups(_) => {
            Some(shared(pool.gross().total().map(|inner| Merged { inner, mapped: mapped.clone() })))
        }
        Map::Layer(..) => None,
    }
}
