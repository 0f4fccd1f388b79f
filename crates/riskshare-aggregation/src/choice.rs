//! Which engine answers.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::{Error, Joint, Result, limits};

use crate::engines::affine::{self, Affine};
use crate::engines::table::{self, Table};
use crate::engines::{
    Attempt, comonotonic, lattice, outcomes, quadrature, retained, shared, solved,
};
use crate::{Engine, Evaluator, Profile};

type Candidate = (Engine, fn(&Evaluator) -> Attempt);

/// From the most exact to the least. A simulation is a table, and is drawn only on request.
const CANDIDATES: [Candidate; 10] = [
    (Engine::Scenarios, table::profile),
    (Engine::Simulation, table::profile),
    (Engine::Quasi, table::profile),
    (Engine::ClosedForm, affine::profile),
    (Engine::Quadrature, outcomes::profile),
    (Engine::Lattice, outcomes::profile),
    (Engine::Quadrature, comonotonic::profile),
    (Engine::Quadrature, quadrature::profile),
    (Engine::Quadrature, solved::profile),
    (Engine::Lattice, lattice::profile),
];

/// The room, in floats, that the fitted law of one compound member may take.
const FITTED_LAW: usize = 60_000;

/// The profile from the first engine that gives one, or else the failure of the last that tried.
pub(crate) fn total(pool: &Evaluator) -> Result<Arc<dyn Profile>> {
    if pool.is_covered() && !pool.engine().is_sampled() {
        let covered = outcomes::profile(pool).or_else(|| retained::profile(pool));
        return covered.unwrap_or_else(|| Err(refusal(pool.engine())));
    }
    let mut found = Err(refusal(pool.engine()));
    for (_, attempt) in CANDIDATES.iter().filter(|candidate| pool.allows(candidate.0)) {
        found = attempt(pool).unwrap_or(found);
        if found.is_ok() {
            break;
        }
    }
    found
}

/// Each member's own law.
pub(crate) fn marginals(pool: &Evaluator) -> Result<Vec<Arc<dyn Profile>>> {
    if let Some(table) = pool.table()? {
        return Table::columns(table, pool.plain_engine(), pool.is_drawn());
    }
    if let (Joint::Sparse(table), true) = (pool.joint(), pool.allows(Engine::Scenarios)) {
        return table::sparse::columns(table);
    }
    if let Joint::Retained(cover) = pool.joint() {
        return match pool.outcomes()? {
            Some(table) => Table::columns(table, outcomes::engine(pool.joint()), false),
            None => lattice::retained_laws(pool, cover),
        };
    }
    let members = pool.model().members();
    if let Some(factors) = pool.joint().factors() {
        // A fitted law is made of many small pieces, none of which is checked.
        let compound =
            factors.losses().iter().filter(|loss| loss.law().is_none()).count().min(members);
        limits::ensure_memory(FITTED_LAW * compound + 128 * members)?;
    }
    let member = |i: usize| match pool.joint() {
        Joint::Scenarios(_) | Joint::Sparse(_) | Joint::Retained(_) => Err(refusal(pool.engine())),
        Joint::Elliptical(joint) => {
            shared(Affine::of(joint.standard().clone(), joint.means()[i], joint.scales()[i]))
        }
        Joint::Solved(joint) => {
            let (shift, law) = joint.law(Some(i));
            shared(Affine::of(law, shift, 1.0))
        }
        Joint::Factors(joint) | Joint::Copula(_, joint) => {
            let law = Evaluator::new(&joint.member(i)?).total()?;
            let too_rough = pool.engine() == Engine::ClosedForm && law.engine() > pool.engine();
            if too_rough { Err(refusal(pool.engine())) } else { Ok(law) }
        }
    };
    (0..members).into_par_iter().map(member).collect()
}

fn refusal(engine: Engine) -> Error {
    let needs = match engine {
        Engine::Auto => {
            return Error::Unsupported("no deterministic engine can evaluate this model".into());
        }
        Engine::Unknown => return Error::Unsupported("`unknown` is no engine to ask for".into()),
        Engine::Scenarios => "a scenario table",
        Engine::Quadrature => {
            "two continuous members, a comonotonic pool, or a total with a closed density"
        }
        Engine::Lattice => "independent members or factors, or a copula with one factor",
        _ => "a formula, and this rule has none on this model",
    };
    Error::Unsupported(format!("the {engine} engine needs {needs}; try the engine `auto`"))
}
