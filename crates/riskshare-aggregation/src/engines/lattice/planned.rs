//! The profile that takes each question to the methods of its plan, and keeps why any of them failed.

use std::sync::{Arc, OnceLock};

use riskshare_distributions::{Error, Result};
use riskshare_numerics::{Probability, Side};

use super::Convolved;
use super::plan::{Effort, Lead, Step, Turn, Way};
use crate::failures::Failures;
use crate::profile::relay;
use crate::question::Question;
use crate::{Average, Change, Engine, Method, Profile, Rate, Slice, Wanted};

/// The plan of each kind of question that has been asked, with its methods' failures.
type Plans = [OnceLock<Vec<(Step, Failures)>>; Question::ALL.len()];

pub(super) struct Planned {
    model: Arc<Convolved>,
    lead: Lead,
    leader: Arc<dyn Profile>,
    plans: Plans,
    /// The same for a survey where that is quicker: a sparing one, and a rough one.
    surveys: [OnceLock<Option<Arc<Planned>>>; 2],
}

impl Planned {
    pub(super) fn new(model: &Arc<Convolved>, lead: Lead) -> Result<Self> {
        Ok(Self::led(model, lead, model.profile(lead.way, Side::Upper, lead.effort)?))
    }

    fn led(model: &Arc<Convolved>, lead: Lead, leader: Arc<dyn Profile>) -> Self {
        let (plans, surveys) = Default::default();
        Self { model: model.clone(), lead, leader, plans, surveys }
    }

    /// The methods that apply to a `question`.
    fn steps(&self, question: Question) -> impl Iterator<Item = &(Step, Failures)> {
        let fresh = |step| (step, Failures::default());
        let plan = || self.model.plan(question, self.lead).into_iter().map(fresh).collect();
        self.plans[question as usize].get_or_init(plan).iter().filter(|own| own.0.cost.is_ok())
    }

    /// What `ask` gets from a method's profile, which for tail windows is that of one `side`.
    fn of<T>(
        &self,
        way: Way,
        side: Side,
        ask: impl FnOnce(&dyn Profile) -> Result<T>,
    ) -> Result<T> {
        if way == self.lead.way {
            return ask(&*self.leader);
        }
        ask(&*self.model.profile(way, side, self.lead.effort)?)
    }

    /// The answer of the last method whose turn it is. One `is_rough` if it misses a relative aim.
    fn answer<T>(
        &self,
        question: Question,
        mut ask: impl FnMut(Way, Side) -> Result<T>,
        is_rough: impl Fn(&T, f64) -> bool,
    ) -> Result<T> {
        let (mut steps, mut last) = (self.steps(question).peekable(), None::<(Way, Result<T>)>);
        while let Some((step, failures)) = steps.next() {
            let side = match (last.as_ref().map(|own| &own.1), step.turn) {
                (None | Some(Err(Error::Unsupported(_))), Turn::Passed) => Side::Upper,
                (Some(Err(Error::Truncated(side))), Turn::Beyond(_)) => *side,
                (Some(Ok(own)), Turn::Beyond(aim)) if is_rough(own, aim) => Side::Upper,
                _ => continue,
            };
            let found = ask(step.way, side).inspect_err(|error| failures.keep(error));
            let is_passed = matches!(found, Err(Error::Unsupported(_))) && steps.peek().is_some();
            last = Some(match (last, step.turn) {
                // A failed attempt may have written over the rough answer.
                (Some((way, Ok(_))), _) if found.is_err() => (way, ask(way, side)),
                (Some(too_far), Turn::Beyond(_)) if found.is_err() && !is_passed => too_far,
                _ => (step.way, found),
            });
        }
        last.map_or_else(|| Err(Error::Unsupported("no method applies".into())), |own| own.1)
    }

    fn ask<T>(
        &self,
        question: Question,
        mut ask: impl FnMut(&dyn Profile) -> Result<T>,
    ) -> Result<T> {
        self.answer(question, |way, side| self.of(way, side, &mut ask), |_, _| false)
    }

    /// Whether another method goes further into the tails than the leader.
    fn goes_further(&self) -> bool {
        self.steps(Question::Rank).any(|own| matches!(own.0.turn, Turn::Beyond(_)))
    }

    /// A shortcut of the leader's, unless it ends in a tail that another method may reach.
    fn within_reach<T>(&self, found: Option<Result<T>>) -> Option<Result<T>> {
        found.filter(|own| !(matches!(own, Err(Error::Truncated(_))) && self.goes_further()))
    }

    fn surveyed(&self) -> Option<Arc<Self>> {
        let make = |(step, failures): &(Step, Failures)| {
            let made = Self::new(&self.model, Lead { way: step.way, effort: Effort::Rough });
            made.inspect_err(|error| failures.keep(error)).ok().map(Arc::new)
        };
        self.leader.roughly().and_then(|_| self.steps(Question::Survey).find_map(make))
    }
}

impl Profile for Planned {
    relay!(leader: engine, method, support, ln_density, slack, least_positive);
    relay!(leader: steps, is_mixed, ends_in_atom);

    fn cdf(&self, total: f64) -> Result<Probability> {
        self.ask(Question::Rank, |law| law.cdf(total))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        self.ask(Question::Rank, |law| law.quantile(level))
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        if !self.goes_further() {
            return self.leader.quantile_error(quantile);
        }
        self.ask(Question::Rank, |law| law.cdf(quantile).map(|_| law.quantile_error(quantile)))
            .unwrap_or(quantile.abs())
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        let is_at = |&side: &Side| (total - self.support()[side]).abs() <= self.slack(total);
        if let Some(side) = Side::BOTH.into_iter().find(is_at) {
            means.copy_from_slice(&self.model.parts.at_end(side));
            return Ok(0.0);
        }
        let ask = |way, side| self.of(way, side, |law| law.conditional_means(total, means));
        self.answer(Question::Total, ask, |error, aim| *error > aim * total.abs())
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        self.ask(Question::Total, |law| law.conditional_slopes(total, slopes))
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        let Wanted { near, enough, mut means, mut covariances } = wanted;
        let ask = |way, side| {
            let (means, covariances) = (means.as_deref_mut(), covariances.as_deref_mut());
            let wanted = Wanted { near, enough, means, covariances };
            match (way, change) {
                (Way::Laplace, Change::Weight(_, level)) => {
                    let means = wanted.means.unwrap_or_default();
                    let found = self.model.laplace().and_then(|own| own.average(-level, means));
                    // Under a copula it comes first, and the cells may still hold the answer.
                    found.map_err(|error| match self.model.latent {
                        Some(_) => Error::Unsupported(error.to_string()),
                        None => error,
                    })
                }
                _ => self.of(way, side, |law| law.average(change, wanted)),
            }
        };
        self.answer(Question::of(change), ask, |own, aim| {
            own.error > (aim * own.mean.abs()).max(enough).max(0.01 * (own.mean - near).abs())
        })
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        self.within_reach(self.leader.rate(change, members))
    }

    fn expectation(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        self.within_reach(self.leader.expectation(jump, f))
    }

    fn slices(&self, count: usize, top: f64) -> Option<Result<[Vec<Slice>; 2]>> {
        self.leader.slices(count, top)
    }

    fn is_dear(&self) -> bool {
        self.leader.is_dear()
    }

    fn roughly(&self) -> Option<Arc<dyn Profile>> {
        Some(riskshare_numerics::once(&self.surveys[1], || self.surveyed()).clone()?)
    }

    fn sparing(&self) -> Option<Arc<dyn Profile>> {
        let make = || {
            let leader = self.leader.sparing().filter(|_| self.lead.effort == Effort::Full)?;
            Some(Arc::new(Self::led(
                &self.model,
                Lead { effort: Effort::Sparing, ..self.lead },
                leader,
            )))
        };
        Some(riskshare_numerics::once(&self.surveys[0], make).clone()?)
    }

    fn failures(&self) -> Vec<String> {
        self.model.failures(self.lead.way)
    }

    fn methods(&self) -> Vec<Method> {
        let row = |question: Question, (step, failures): &(Step, Failures)| {
            let mut method = Method::new(step.way.name(), Engine::Lattice, question, step.cost);
            method.failures = failures.all();
            if step.way != self.lead.way && step.cost.is_ok() {
                method.failures.extend(self.model.failures(step.way));
            }
            method
        };
        let asked = Question::ALL.into_iter().zip(&self.plans);
        let rows = asked.flat_map(|(question, plan)| {
            plan.get().into_iter().flatten().map(move |step| row(question, step))
        });
        let in_survey = |(survey, name): (&OnceLock<Option<Arc<Self>>>, &'static str)| {
            let methods = survey.get().into_iter().flatten().flat_map(|own| own.methods());
            methods.map(|own| Method { question: own.question + name, ..own }).collect::<Vec<_>>()
        };
        let surveys = self.surveys.iter().zip([" in a survey", " to five digits"]);
        rows.chain(surveys.flat_map(in_survey)).collect()
    }
}
