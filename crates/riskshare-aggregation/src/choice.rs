//! Which method gives the profile of the total, and each member's own law.
//!
//! [`plan`] does none of the work, and the methods are tried in its order. The first that makes the law
//! of the total answers every question, unless it is a lattice: its plan goes on in `lattice::plan`.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::{Common, Coupling, Dependence, Error, Joint, Map, Result, limits};

use crate::engines::affine::{self, Affine};
use crate::engines::lattice::{self, Convolved, Way};
use crate::engines::table::{self, Table};
use crate::engines::{
    Attempt, Cost, closed_density, comonotonic, costing, mapped, outcomes, quadrature, shared,
};
use crate::question::Question;
use crate::{Engine, Evaluator, Profile};

/// One way to answer a question about a pool's total.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Method {
    /// Its name.
    pub name: &'static str,
    /// The engine that it belongs to.
    pub engine: Engine,
    /// Roughly how many seconds it takes, if it applies.
    pub seconds: Option<f64>,
    /// Why it does not apply, or why it could not make the law of the total.
    pub reason: Option<String>,
    /// The kind of question for which it was weighed.
    pub question: String,
    /// Why it has passed such a question on or refused it, and what it has had to do without.
    pub failures: Vec<String>,
}

impl Method {
    pub(crate) fn new(name: &'static str, engine: Engine, question: Question, cost: Cost) -> Self {
        let (seconds, reason) = (cost.ok(), cost.err().map(|needs| format!("it needs {needs}")));
        let (question, failures) = (question.name().into(), Vec::new());
        Self { name, engine, seconds, reason, question, failures }
    }
}

/// The methods that were tried, and why each failed.
pub(crate) type Unmade = Vec<(&'static str, Error)>;

type Maker<'a> = Box<dyn Fn() -> Attempt + 'a>;

/// From the most exact to the least. A sample is drawn only on request.
fn methods(pool: &Evaluator) -> Vec<(&'static str, Engine, Cost, Maker<'_>)> {
    let (joint, members) = (pool.joint(), pool.model().members() as f64);
    let on_pool = |make: fn(&Evaluator) -> Attempt| Box::new(move || make(pool)) as Maker;
    if pool.engine().is_sampled() {
        let seconds = 1e-7 * members * pool.draws() as f64;
        return vec![("sample", pool.engine(), Ok(seconds), on_pool(table::profile))];
    }
    let coupling = joint.copula().map(Dependence::coupling);
    let (rows, count) = (pool.rows().ok().flatten().unwrap_or(0) as f64, outcomes::count(joint));
    let listed = count.filter(|&count| count < 2e7 || coupling.is_some_and(Coupling::is_a_line));
    let listed = listed.map(|count| 1e-7 * members * count.min(1e6));
    let mut all = vec![
        (
            "table",
            Engine::Scenarios,
            costing(joint.is_table(), 1e-7 * rows, "a table"),
            on_pool(table::profile),
        ),
        (
            "closed-total",
            Engine::ClosedForm,
            costing(
                joint.closed_total().is_some(),
                0.0,
                "a total of a known law, with straight conditional means",
            ),
            on_pool(affine::profile),
        ),
        (
            "outcomes",
            outcomes::engine(joint),
            listed.ok_or("discrete members with few outcomes"),
            on_pool(outcomes::profile),
        ),
    ];
    if let Some((name, cost)) = mapped::method(pool) {
        // It maps the profile of the gross total, which has a plan of its own.
        let engine = if pool.engine() == Engine::Auto { Engine::Quadrature } else { pool.engine() };
        all.push((name, engine, cost, on_pool(mapped::profile)));
        return all.split_off(2);
    }
    let pair = |name, own: Coupling, needs| {
        let is_convolved = pool.is_part && joint.independent().is_some();
        let applies = quadrature::coupling(joint) == Some(own) && !is_convolved;
        (name, Engine::Quadrature, costing(applies, 0.02, needs), on_pool(quadrature::profile))
    };
    all.extend([
        (
            "ranks",
            Engine::Quadrature,
            costing(joint.is_comonotonic(), 1e-3 * members, "a comonotonic pool"),
            on_pool(comonotonic::profile),
        ),
        pair("pair", Coupling::Density, "two continuous members with a joint density"),
        pair(
            "opposed-pair",
            Coupling::CounterMonotonic,
            "two continuous counter-monotonic members",
        ),
        (
            "closed-density",
            Engine::Quadrature,
            costing(
                joint.closed_density().is_some(),
                0.01,
                "a normal mixture or a hyperbolic pool",
            ),
            on_pool(closed_density::profile),
        ),
    ]);
    let convolved = Convolved::of(pool.model(), pool.is_part).map(Arc::new);
    for way in Way::LEADERS {
        let needs = "independent members or factors, or a copula with one factor";
        let (cost, own) = (convolved.as_ref().ok_or(needs), convolved.clone());
        let make = move || own.as_ref().map(|own| own.led_by(way));
        all.push((way.name(), Engine::Lattice, cost.and_then(|own| own.cost(way)), Box::new(make)));
    }
    all
}

/// Every method for the law of the total, with its cost or why it does not apply.
pub(crate) fn plan(pool: &Evaluator) -> Vec<Method> {
    let method = |(name, engine, cost, _): (_, Engine, Cost, _)| {
        let method = Method::new(name, engine, Question::Law, cost);
        let reason = Some(format!("the engine {} was asked for", pool.engine()));
        let is_barred = cost.is_ok() && !pool.allows(engine);
        if is_barred { Method { seconds: None, reason, ..method } } else { method }
    };
    methods(pool).into_iter().map(method).collect()
}

/// The profile from the first method that gives one, or else the failure of the last that tried;
/// and all the failures on the way.
pub(crate) fn total(pool: &Evaluator) -> (Result<Arc<dyn Profile>>, Unmade) {
    let (mut failures, mut last) = (Vec::new(), refusal(pool.engine()));
    if let (Some((_, Err(needs))), Engine::Auto) = (mapped::method(pool), pool.engine()) {
        last = Error::Unsupported(format!("to be computed, it needs {needs}"));
    }
    for (name, engine, cost, make) in methods(pool) {
        match (cost.is_ok() && pool.allows(engine)).then(make) {
            Some(Some(Ok(profile))) => return (Ok(profile), failures),
            Some(Some(Err(failure))) => {
                last = failure.clone();
                failures.push((name, failure));
            }
            Some(None) => {
                failures.push((name, Error::Unsupported("another method suits better".into())))
            }
            None => {}
        }
    }
    (Err(last), failures)
}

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
