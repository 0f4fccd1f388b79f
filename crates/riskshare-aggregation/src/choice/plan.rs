//! Which methods are tried for a question, and in what order. Nothing is computed here.
//!
//! docs/engines.md has the same as a table.

use riskshare_distributions::{Coupling, Dependence};

use crate::engines::lattice::{Convolved, Way};
use crate::engines::{
    Attempt, Cost, affine, closed_density, comonotonic, costing, mapped, outcomes, quadrature,
    table,
};
use crate::question::{Effort, Question};
use crate::{Engine, Evaluator};

/// Exact convolution of events gives way to split amounts from this many seconds.
const PATIENCE: f64 = 1.0;
/// The engine's tolerance, which tilted grids keep where one step serves every law.
const TOLERANCE: f64 = 1e-6;

/// A method's place in a plan.
pub(super) struct Step {
    pub(super) name: &'static str,
    pub(super) engine: Engine,
    pub(super) cost: Cost,
    pub(super) maker: Maker,
    pub(super) turn: Turn,
}

#[derive(Clone, Copy)]
pub(super) enum Maker {
    /// A profile that answers every question itself.
    Whole(fn(&Evaluator) -> Attempt),
    Lattice(Way),
}

/// When a method is asked. The first that can make the law of the total *leads*.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Turn {
    /// Only if it leads.
    Lead,
    /// Unless an earlier one has kept the question, and not passed it on as unsuited.
    Passed,
    /// Unless an earlier one has answered.
    Failed,
    /// If the answer lies beyond this method's tail, or has a larger relative error than this.
    Beyond(Way, f64),
}

/// Every method for a `question` about a `pool`, from the most exact to the least, with its cost or what
/// it lacks. `convolved` is the same pool as the lattice sees it.
pub(super) fn plan(
    pool: &Evaluator,
    convolved: Option<&Convolved>,
    question: Question,
    effort: Effort,
) -> Vec<Step> {
    let mut steps = whole(pool);
    if !pool.engine().is_sampled() && pool.joint().mapped().is_none() {
        steps.extend(convolving(convolved, question, effort));
    }
    for step in steps.iter_mut().filter(|step| !pool.allows(step.engine)) {
        step.cost = step.cost.and(Err("the engine `auto`, or its own"));
    }
    steps
}

/// The methods that never pass a question on. A sample is drawn only on request.
fn whole(pool: &Evaluator) -> Vec<Step> {
    let (joint, members) = (pool.joint(), pool.model().members() as f64);
    let step = |name, engine, cost, make| Step {
        name,
        engine,
        cost,
        maker: Maker::Whole(make),
        turn: Turn::Lead,
    };
    if pool.engine().is_sampled() {
        let seconds = 1e-7 * members * pool.draws() as f64;
        return vec![step("sample", pool.engine(), Ok(seconds), table::profile)];
    }
    let is_a_line = joint.copula().map(Dependence::coupling).is_some_and(Coupling::is_a_line);
    let listed = outcomes::count(joint).filter(|&count| count < 2e7 || is_a_line);
    let listed = listed.map(|count| 1e-7 * members * count.min(1e6));
    let listed = listed.ok_or("discrete members with few outcomes");
    let listed = step("outcomes", outcomes::engine(joint), listed, outcomes::profile);
    if let Some((name, cost)) = mapped::method(pool) {
        // It maps the profile of the gross total, which has a plan of its own.
        let engine = if pool.engine() == Engine::Auto { Engine::Quadrature } else { pool.engine() };
        return vec![listed, step(name, engine, cost, mapped::profile)];
    }
    let rows = pool.rows().ok().flatten().unwrap_or(0) as f64;
    let rows = costing(joint.is_table(), 1e-7 * rows, "a table");
    let known = "a total of a known law, with straight conditional means";
    let closed = costing(joint.closed_total().is_some(), 0.0, known);
    let ranks = costing(joint.is_comonotonic(), 1e-3 * members, "a comonotonic pool");
    let pair = |name, own: Coupling, needs| {
        let is_convolved = pool.is_part && joint.independent().is_some();
        let applies = quadrature::coupling(joint) == Some(own) && !is_convolved;
        step(name, Engine::Quadrature, costing(applies, 0.02, needs), quadrature::profile)
    };
    let mixture = "a normal mixture or a hyperbolic pool";
    let density = costing(joint.closed_density().is_some(), 0.01, mixture);
    vec![
        step("table", Engine::Scenarios, rows, table::profile),
        step("closed-total", Engine::ClosedForm, closed, affine::profile),
        listed,
        step("ranks", Engine::Quadrature, ranks, comonotonic::profile),
        pair("pair", Coupling::Density, "two continuous members with a joint density"),
        pair(
            "opposed-pair",
            Coupling::CounterMonotonic,
            "two continuous counter-monotonic members",
        ),
        step("closed-density", Engine::Quadrature, density, closed_density::profile),
    ]
}

/// The methods of the lattice, which stand behind each other.
fn convolving(model: Option<&Convolved>, question: Question, effort: Effort) -> Vec<Step> {
    let needs = "independent members or factors, or a copula with one factor";
    let seconds = |way| model.ok_or(needs).and_then(|model| model.seconds(way));
    let is = |test: fn(&Convolved) -> bool| model.is_some_and(test);
    let only = |applies: bool, needs| costing(applies, 0.0, needs);
    let step = |way: Way, turn, suits: Cost| Step {
        name: way.name(),
        engine: Engine::Lattice,
        cost: seconds(way).and_then(|seconds| suits.and(Ok(seconds))),
        maker: Maker::Lattice(way),
        turn,
    };
    let is_survey = effort == Effort::Rough;

    // A common step is exact. But many events take seconds on it, and so does a survey of many points.
    let (exact, splits) = (seconds(Way::CommonStep), model.map_or(Err(needs), Convolved::splits));
    let is_smoothed = is_survey && exact.is_ok() && is(Convolved::is_a_density);
    let is_long =
        |own| is_survey || (own > PATIENCE && splits.is_ok() && is(Convolved::is_poisson));
    let is_split = exact.is_ok_and(is_long) && is(Convolved::has_only_events);
    let keeps_step = !is_smoothed && (!is_split || question == Question::Total);
    let suits_splits = splits.is_ok() || is_split;
    let splits = match question {
        Question::Total => Err("a range of totals that is wider than its step"),
        // Splitting moves the least losses by much of their size.
        Question::Pole => Err("a weight that does not rest on the least losses"),
        _ if is_smoothed => Err("too few claims for a density"),
        _ => splits.or_else(|needs| only(is_split, needs)),
    };
    let few = only(is(Convolved::has_few_densities), "a few densities of like size");
    let mut steps = vec![
        step(Way::CommonStep, Turn::Passed, only(keeps_step, "fewer points")),
        step(Way::SplitAmounts, Turn::Lead, splits),
        step(Way::MergedClaims, Turn::Lead, Ok(0.0)),
        step(Way::TiltedGrid, Turn::Lead, few),
    ];
    if question == Question::Law {
        steps.push(step(Way::GradedCells, Turn::Lead, Ok(0.0)));
        return steps;
    }

    let in_full = only(!is_survey, "every digit");
    steps.push(step(Way::TailWindows, Turn::Beyond(Way::MergedClaims, f64::INFINITY), in_full));
    let cells = |turn| step(Way::GradedCells, turn, Ok(0.0));
    // Where another method only fails, the transform is worth a survey's time only if it has one state.
    let is_worth = effort == Effort::Full || !(is_survey || is(Convolved::is_joined));
    let after = if is_worth { Turn::Failed } else { Turn::Passed };
    let laplace = |suits| step(Way::Laplace, after, suits);
    match question {
        // States would have to go very deep for the years of one claim.
        Question::Pole if is(Convolved::has_joined_lives) => {
            steps.extend([laplace(Ok(0.0)), cells(Turn::Failed)]);
        }
        Question::Pole if is(Convolved::is_joined) => {
            steps.extend([cells(Turn::Lead), laplace(in_full)])
        }
        // Behind split amounts the cells are already made, and behind any other they would be slow.
        Question::Pole if suits_splits => steps.extend([cells(Turn::Passed), laplace(Ok(0.0))]),
        Question::Pole => steps.extend([cells(Turn::Lead), laplace(Ok(0.0))]),
        _ => steps.push(cells(Turn::Passed)),
    }
    if few.is_err() {
        // Where one step cannot serve every law, tilted grids are a last resort.
        let aim = if is(Convolved::suits_one_step) { TOLERANCE } else { f64::INFINITY };
        steps.push(step(Way::TiltedGrid, Turn::Beyond(Way::GradedCells, aim), in_full));
    }
    steps
}
