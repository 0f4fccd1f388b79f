//! The profile that takes each question to the methods of its plan, and keeps why any of them failed.

use std::sync::{Arc, OnceLock};

use riskshare_distributions::{Error, Result};
use riskshare_numerics::{Probability, Side};

use super::Method;
use super::plan::{Maker, Step, Turn, plan};
use crate::engines::lattice::{Convolved, Way};
use crate::engines::unsuited;
use crate::failures::Failures;
use crate::note_method;
use crate::profile::relay;
use crate::question::{Effort, Question};
use crate::{Average, Change, Evaluator, Profile, Rate, Slice, Wanted};

/// The plan of each kind of question that has been asked, with its methods' failures.
type Plans = [OnceLock<Vec<(Step, Failures)>>; Question::ALL.len()];

pub(super) struct Planned {
    /// Without its work, which holds this profile.
    pool: Evaluator,
    model: Arc<Convolved>,
    effort: Effort,
    /// The method that has made the law of the total, and its profile.
    lead: Way,
    leader: Arc<dyn Profile>,
    plans: Plans,
    /// The same for a survey where that is quicker: a sparing one, and a rough one.
    surveys: [OnceLock<Option<Arc<Planned>>>; 2],
    unsurveyed: Failures,
}

impl Planned {
    pub(super) fn new(
        pool: &Evaluator,
        model: &Arc<Convolved>,
        lead: Way,
        effort: Effort,
    ) -> Result<Self> {
        let (leader, (plans, surveys, unsurveyed)) =
            (model.profile(lead, Side::Upper, effort)?, Default::default());
        let (pool, model) = (pool.clone().afresh(), model.clone());
        Ok(Self { pool, model, effort, lead, leader, plans, surveys, unsurveyed })
    }

    /// The methods that apply to a `question`. Any that are not the lattice's have failed to lead.
    fn steps(&self, question: Question) -> impl Iterator<Item = (Way, Turn, &Failures)> {
        let fresh = || {
            let steps = plan(&self.pool, Some(&self.model), question, self.effort);
            steps.into_iter().map(|step| (step, Failures::default())).collect()
        };
        let steps = self.plans[question as usize].get_or_init(fresh).iter();
        steps.filter_map(|(step, failures)| match (step.maker, step.cost) {
            (Maker::Lattice(way), Ok(_)) => Some((way, step.turn, failures)),
            _ => None,
        })
    }

    /// What `ask` gets from a method's profile, which for tail windows is that of one `side`.
    fn of<T>(
        &self,
        way: Way,
        side: Side,
        ask: impl FnOnce(&dyn Profile) -> Result<T>,
    ) -> Result<T> {
        if way == self.lead {
            return ask(&*self.leader);
        }
        match self.model.profile(way, side, self.effort) {
            Ok(profile) => ask(&*profile),
            // It stood before the leader, and has already failed to lead.
            Err(error) if way < self.lead => Err(unsuited(error.to_string())),
            Err(error) => Err(error),
        }
    }

    /// The last method whose turn it is, and its answer. One `is_rough` if it misses a relative aim.
    fn answer<T>(
        &self,
        question: Question,
        mut ask: impl FnMut(Way, Side) -> Result<T>,
        is_rough: impl Fn(&T, f64) -> bool,
    ) -> Result<(Way, T)> {
        let (mut last, mut refusal) = (None::<(Way, Result<T>)>, None);
        for (way, turn, failures) in self.steps(question) {
            let side = match (&last, turn) {
                (None | Some((_, Err(Error::Unsupported(_)))), Turn::Passed) => Side::Upper,
                (None | Some((_, Err(Error::Unsupported(_)))), Turn::Lead) if way == self.lead => {
                    Side::Upper
                }
                (None | Some((_, Err(_))), Turn::Failed) => Side::Upper,
                (Some((own, found)), Turn::Beyond(before, aim)) if *own == before => match found {
                    Err(Error::Truncated(side)) => *side,
                    Ok(found) if is_rough(found, aim) => Side::Upper,
                    _ => continue,
                },
                _ => continue,
            };
            let found = ask(way, side).inspect_err(|error| failures.keep(error));
            // To pass a question on is no reason to refuse it, nor is the failure of a last resort.
            if let Err(error) = &found
                && !(matches!(error, Error::Unsupported(_)) || matches!(turn, Turn::Beyond(..)))
            {
                refusal = Some(error.clone());
            }
            last = Some(match last {
                // A failed attempt may have written over the rough answer.
                Some((before, Ok(_))) if found.is_err() => (before, ask(before, side)),
                _ => (way, found),
            });
        }
        let (way, found) = last.ok_or_else(|| unsuited("no method applies"))?;
        found.map(|found| (way, found)).map_err(|error| refusal.unwrap_or(error))
    }

    /// An answer that is a step to some shares, which then name its method.
    fn noted<T>(&self, (way, found): (Way, T)) -> T {
        // A pool of one is a member's own law, or a sub-pool's.
        if self.pool.model().members() > 1 {
            note_method(Some(way.name()));
        }
        found
    }

    fn ask<T>(
        &self,
        question: Question,
        mut ask: impl FnMut(&dyn Profile) -> Result<T>,
    ) -> Result<T> {
        self.answer(question, |way, side| self.of(way, side, &mut ask), |_, _| false)
            .map(|own| own.1)
    }

    /// Whether another method goes further into the tails than the leader.
    fn goes_further(&self) -> bool {
        self.steps(Question::Rank)
            .any(|own| matches!(own.1, Turn::Beyond(way, _) if way == self.lead))
    }

    /// A shortcut of the leader's, unless it ends in a tail that another method may reach.
    fn within_reach<T>(&self, found: Option<Result<T>>) -> Option<Result<T>> {
        found.filter(|own| !(matches!(own, Err(Error::Truncated(_))) && self.goes_further()))
    }

    fn eased(&self, lead: Way, effort: Effort) -> Result<Arc<Self>> {
        Self::new(&self.pool, &self.model, lead, effort).map(Arc::new)
    }

    /// For a survey, another method may lead.
    fn surveyed(&self) -> Option<Arc<Self>> {
        self.leader.roughly()?;
        let steps = plan(&self.pool, Some(&self.model), Question::Law, Effort::Rough);
        steps.into_iter().find_map(|step| match (step.maker, step.cost) {
            (Maker::Lattice(way), Ok(_)) if way >= self.lead => self
                .unsurveyed
                .ok(&format!("{} for a survey", way.name()), self.eased(way, Effort::Rough)),
            _ => None,
        })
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
            means.copy_from_slice(&self.model.at_end(side));
            return Ok(0.0);
        }
        let ask = |way, side| self.of(way, side, |law| law.conditional_means(total, means));
        self.answer(Question::Total, ask, |error, aim| *error > aim * total.abs())
            .map(|own| self.noted(own))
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
                    self.model.negative_power(-level, near, wanted.means.unwrap_or_default())
                }
                // A common step has a bound of its own on quiet years.
                (Way::CommonStep, _) => self.of(way, side, |law| law.average(change, wanted)),
                _ => match self.model.unseen_by(way, change) {
                    unseen if !unseen.counts(self.effort) => {
                        let found = self.of(way, side, |law| law.average(change, wanted))?;
                        let missed =
                            if unseen.error() > 0.0 { unseen.error() * found.mean } else { 0.0 };
                        Ok(Average { error: found.error + missed, ..found })
                    }
                    // A survey would rather end its range than go deeper.
                    _ if self.effort == Effort::Rough => {
                        Err(unsuited("the weight rests on rare quiet years"))
                    }
                    unseen => self.model.deep_average(unseen, change, wanted),
                },
            }
        };
        let is_rough = |own: &Average, aim: f64| {
            own.error > (aim * own.mean.abs()).max(enough).max(0.01 * (own.mean - near).abs())
        };
        match self.answer(Question::of(change), ask, is_rough) {
            // Such a weight has nothing to find in the upper tail, and is passed on only for its lower.
            Err(Error::Unsupported(_) | Error::Truncated(_)) if change.has_pole() => {
                Err(Error::Truncated(Side::Lower))
            }
            found => found.map(|own| self.noted(own)),
        }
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

    fn needs_pole(&self, change: Change) -> bool {
        self.model.unseen_by(self.lead, change).error() > 0.0
    }

    fn is_dear(&self) -> bool {
        self.leader.is_dear()
    }

    fn roughly(&self) -> Option<Arc<dyn Profile>> {
        Some(riskshare_numerics::once(&self.surveys[1], || self.surveyed()).clone()?)
    }

    fn sparing(&self) -> Option<Arc<dyn Profile>> {
        let make = || {
            self.leader.sparing().filter(|_| self.effort == Effort::Full)?;
            self.unsurveyed.ok("a survey", self.eased(self.lead, Effort::Sparing))
        };
        Some(riskshare_numerics::once(&self.surveys[0], make).clone()?)
    }

    fn failures(&self) -> Vec<String> {
        [self.model.failures(self.lead), self.unsurveyed.all()].concat()
    }

    fn methods(&self) -> Vec<Method> {
        let row = |question: Question, (step, failures): &(Step, Failures)| {
            let Maker::Lattice(way) = step.maker else { return None };
            // The law's list has those that cannot work on this model, and those that only lead.
            let is_idle = step.turn == Turn::Lead && way != self.lead;
            let mut method = Method { failures: failures.all(), ..Method::new(step, question) };
            if way != self.lead && step.cost.is_ok() {
                method.failures.extend(self.model.failures(way));
            }
            (self.model.seconds(way).is_ok() && !is_idle).then_some(method)
        };
        let asked = Question::ALL.into_iter().zip(&self.plans);
        let rows = asked.flat_map(|(question, plan)| {
            plan.get().into_iter().flatten().filter_map(move |step| row(question, step))
        });
        let in_survey = |(survey, name): (&OnceLock<Option<Arc<Self>>>, &'static str)| {
            let methods = survey.get().into_iter().flatten().flat_map(|own| own.methods());
            methods.map(|own| Method { question: own.question + name, ..own }).collect::<Vec<_>>()
        };
        let surveys = self.surveys.iter().zip([" in a survey", " to five digits"]);
        rows.chain(surveys.flat_map(in_survey)).collect()
    }
}
