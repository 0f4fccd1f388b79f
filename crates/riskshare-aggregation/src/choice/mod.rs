//! Which method answers a question about a pool, and why the others did not.
//!
//! | module | its job |
//! | --- | --- |
//! | `plan` | lists the methods for a model and a question, and computes nothing |
//! | `planned` | takes each question along its plan |
//! | `marginals` | each member's own law |

mod marginals;
mod plan;
mod planned;

use std::sync::Arc;

use riskshare_distributions::{Error, Result};

pub(crate) use self::marginals::marginals;
use self::plan::{Maker, Step, plan};
use self::planned::Planned;
use crate::engines::lattice::Convolved;
use crate::engines::{mapped, shared, unsuited};
use crate::question::{Effort, Question};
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
    fn new(step: &Step, question: Question) -> Self {
        let Step { name, engine, cost, .. } = *step;
        let (seconds, reason) = (cost.ok(), cost.err().map(|needs| format!("it needs {needs}")));
        let (question, failures) = (question.name().into(), Vec::new());
        Self { name, engine, seconds, reason, question, failures }
    }
}

/// The methods that were tried for the law of the total, and why each failed.
pub(crate) type Unmade = Vec<(&'static str, Error)>;

/// The profile from the first method that gives one, or else the failure of the last that tried;
/// and all the failures on the way.
pub(crate) fn total(pool: &Evaluator) -> (Result<Arc<dyn Profile>>, Unmade) {
    let (mut failures, mut last) = (Vec::new(), refusal(pool.engine()));
    if let (Some((_, Err(needs))), Engine::Auto) = (mapped::method(pool), pool.engine()) {
        last = unsuited(format!("to be computed, it needs {needs}"));
    }
    let model = Convolved::of(pool).map(Arc::new);
    let steps = plan(pool, model.as_deref(), Question::Law, Effort::Full);
    for Step { name, maker, .. } in steps.into_iter().filter(|step| step.cost.is_ok()) {
        let made = match maker {
            Maker::Whole(make) => make(pool),
            Maker::Lattice(way) => {
                model.as_ref().map(|model| shared(Planned::new(pool, model, way, Effort::Full)))
            }
        };
        match made {
            Some(Ok(profile)) => return (Ok(profile), failures),
            Some(Err(failure)) => {
                last = failure.clone();
                failures.push((name, failure));
            }
            None => failures.push((name, unsuited("another method suits better"))),
        }
    }
    (Err(last), failures)
}

/// The methods for the law of the total, of which some may be `unmade`, and for each question that its
/// `profile` has been asked.
pub(crate) fn methods(
    pool: &Evaluator,
    unmade: Option<&Unmade>,
    profile: Option<&dyn Profile>,
) -> Vec<Method> {
    let steps = plan(pool, Convolved::of(pool).as_ref(), Question::Law, Effort::Full);
    let mut methods: Vec<_> = steps.iter().map(|step| Method::new(step, Question::Law)).collect();
    for (name, failure) in unmade.into_iter().flatten() {
        let tried = methods.iter_mut().filter(|own| own.name == *name);
        tried.for_each(|method| method.reason = Some(failure.to_string()));
    }
    if let Some(profile) = profile {
        let leader = methods.iter_mut().find(|own| own.reason.is_none());
        leader.into_iter().for_each(|own| own.failures = profile.failures());
        methods.extend(profile.methods());
    }
    methods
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
