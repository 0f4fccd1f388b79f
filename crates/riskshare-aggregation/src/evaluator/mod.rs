//! What the principles ask of a pool, and the work that it keeps.

mod moments;
mod sampling;

use std::fmt;
use std::sync::{Arc, OnceLock};

use riskshare_distributions::{
    ConditionalMeans, Cumulant, Error, Joint, Lines, Mapped, Model, Result, Scenarios, Spherical,
    Tails,
};
use riskshare_formula::Mathematics;
use riskshare_numerics::{Side, magnitude, sum};

use crate::engines::deferred::Deferred;
use crate::engines::{lattice, outcomes};
use crate::{Cache, Engine, Method, Pool, Profile, choice};

type Progress = Arc<dyn Fn(&str, usize, usize) + Send + Sync>;

/// The inside of a [`Pool`]. Clones share their work.
#[derive(Clone)]
pub struct Evaluator {
    model: Model,
    pub(crate) engine: Engine,
    pub(crate) draws: Option<usize>,
    pub(crate) seed: u64,
    pub(crate) progress: Option<Progress>,
    /// Why it is simulated, if that was not asked for.
    cause: Option<Arc<Error>>,
    /// The group of draws that it leaves out.
    group: Option<usize>,
    pub(crate) table_is_sample: bool,
    eager: bool,
    /// Whether it is a part of a larger pool, and so need be no more exact than a lattice.
    pub(crate) is_part: bool,
    work: Arc<Work>,
}

#[derive(Default)]
struct Work {
    total: Cache<Arc<dyn Profile>>,
    marginals: Cache<Vec<Arc<dyn Profile>>>,
    sample: Cache<Scenarios>,
    unmade: OnceLock<choice::Unmade>,
    outcomes: Cache<Option<Scenarios>>,
    simulated: Cache<Arc<Work>>,
    gross: OnceLock<Arc<Work>>,
    /// In a survey, the pool that it stands in for, and whether with fewer digits.
    origin: Option<(Evaluator, bool)>,
}

impl fmt::Debug for Evaluator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("engine", &self.engine).finish_non_exhaustive()
    }
}

impl Evaluator {
    pub(crate) fn new(model: &Model) -> Self {
        let (engine, draws, progress, cause, group, work) = Default::default();
        Self {
            model: model.clone(),
            engine,
            draws,
            seed: 1,
            progress,
            cause,
            group,
            table_is_sample: false,
            eager: false,
            is_part: false,
            work,
        }
    }

    /// That of a pool or a model.
    pub fn of(pool: impl Into<Pool>) -> Self {
        pool.into().0
    }

    /// The pool, as users see it.
    pub fn to_pool(&self) -> Pool {
        Pool(self.clone())
    }

    /// The same settings with no work done.
    pub(crate) fn afresh(self) -> Self {
        Self { cause: None, group: None, work: Arc::default(), ..self }
    }

    /// The same settings on another model.
    #[must_use]
    pub fn with_model(&self, model: &Model) -> Self {
        Self { model: model.clone(), ..self.clone().afresh() }
    }

    /// The pool that this one is a map of, as before its retention.
    #[must_use]
    pub fn gross(&self) -> Self {
        let Some(cover) = Mapped::of(&self.model) else { return self.clone() };
        let work = self.work.gross.get_or_init(Arc::default).clone();
        Self { model: cover.gross.clone(), work, group: None, ..self.clone() }
    }

    /// The same pool for a survey of hundreds of totals, if five digits would be much quicker.
    pub fn roughly(&self) -> Option<Self> {
        self.standing_in(true, &|pool| pool.total().ok().filter(|total| total.is_dear())?.roughly())
    }

    /// The same pool for a survey with every digit, if its rarest totals would take a slow method.
    pub fn sparing(&self) -> Option<Self> {
        self.standing_in(false, &|pool| pool.work.total.ready()?.sparing())
    }

    /// The profile of its total, which ends its tails rather than take a slow method for them.
    pub fn spared_total(&self) -> Result<Arc<dyn Profile>> {
        let total = self.total()?;
        self.sparing().map_or(Ok(total), |pool| pool.total())
    }

    /// The same pool with another profile of its total, or under a map of the gross one.
    fn standing_in(
        &self,
        is_rough: bool,
        total: &dyn Fn(&Self) -> Option<Arc<dyn Profile>>,
    ) -> Option<Self> {
        let work = Work { origin: Some((self.clone(), is_rough)), ..Work::default() };
        if self.joint().mapped().is_some() && !self.engine.is_sampled() {
            work.gross.set(self.gross().standing_in(is_rough, total)?.work).ok()?;
        } else {
            let total = total(self)?;
            work.total.get(|| Ok(total)).ok()?;
        }
        Some(Self { work: Arc::new(work), ..self.clone() })
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    pub(crate) fn joint(&self) -> &Joint {
        Joint::of(&self.model)
    }

    /// The engine that was asked for, or that has taken over.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    pub(crate) fn allows(&self, engine: Engine) -> bool {
        self.engine == Engine::Auto || self.engine == engine
    }

    /// The engine of what needs no profile, such as a mean.
    pub fn plain_engine(&self) -> Engine {
        match (self.engine, self.joint()) {
            (engine, _) if engine.is_sampled() => engine,
            (_, joint) if joint.is_table() => Engine::Scenarios,
            (_, joint) if joint.is_covered() => {
                self.total().map_or(Engine::Lattice, |total| total.engine())
            }
            _ => Engine::ClosedForm,
        }
    }

    /// The method behind what `engine` makes of the total, if it has several.
    pub fn method_of(&self, engine: Engine) -> Option<&'static str> {
        engine.tolerance().and_then(|_| self.total().ok()?.method())
    }

    /// The profile of the total.
    pub fn total(&self) -> Result<Arc<dyn Profile>> {
        let find = || {
            let (found, unmade) = choice::total(self);
            self.work.unmade.get_or_init(|| unmade);
            found
        };
        self.work.total.get(find).cloned()
    }

    /// The methods for the law of the total and for each question so far, with their failures.
    pub(crate) fn methods(&self) -> Vec<Method> {
        let total = self.work.total.ready().map(|total| &**total);
        let mut methods = choice::methods(self, self.work.unmade.get(), total);
        methods.extend(self.failures_of_members());
        if self.joint().mapped().is_some() && !self.engine.is_sampled() {
            methods.extend(self.gross().methods());
        }
        methods
    }

    /// The methods that have failed on the members' own laws so far.
    fn failures_of_members(&self) -> impl Iterator<Item = Method> {
        let laws = self.work.marginals.ready().into_iter().flatten().zip(self.model.names());
        laws.flat_map(|(law, name)| {
            let failed = law.methods().into_iter().filter(|own| !own.failures.is_empty());
            failed.map(move |own| Method {
                question: format!("{} of `{name}` alone", own.question),
                ..own
            })
        })
    }

    /// Each member's own law.
    pub fn marginals(&self) -> Result<&[Arc<dyn Profile>]> {
        let rough = |law: &Arc<dyn Profile>| law.roughly().unwrap_or_else(|| law.clone());
        let find = || match &self.work.origin {
            Some((origin, true)) => Ok(origin.marginals()?.iter().map(rough).collect()),
            Some((origin, false)) => Ok(origin.marginals()?.to_vec()),
            None => choice::marginals(self),
        };
        self.work.marginals.get(find).map(Vec::as_slice)
    }

    /// How heavy the total's tails are.
    pub fn tails(&self) -> Tails {
        Tails::of(self.joint())
    }

    /// How heavy one member's are.
    pub fn tails_of(&self, member: usize) -> Tails {
        Tails::of_member(self.joint(), member)
    }

    /// The interval of t outside which E[exp(tX)] is infinite, for a member or else the total.
    pub fn tilts(&self, member: Option<usize>) -> [f64; 2] {
        self.joint().tilts(member)
    }

    /// The least and greatest totals.
    pub fn support(&self) -> [f64; 2] {
        let computed =
            || self.total().map_or_else(|_| self.tails().support, |total| total.support());
        self.joint().support().unwrap_or_else(computed)
    }

    /// Each member's least and greatest loss, or under a retention bounds on them if its own law
    /// cannot be computed.
    pub fn supports(&self) -> Vec<[f64; 2]> {
        let laws = (self.is_covered() && !self.engine.is_sampled()).then(|| self.marginals().ok());
        let own = |laws: &[Arc<dyn Profile>]| laws.iter().map(|law| law.support()).collect();
        laws.flatten().map_or_else(|| self.joint().supports(), own)
    }

    /// The members' least losses or their greatest, if the total can be their sum.
    pub fn only_split(&self, side: Side) -> Option<Vec<f64>> {
        let ends: Vec<f64> = self.joint().supports().iter().map(|own| own[side]).collect();
        let (end, size) = (self.support()[side], magnitude(&ends));
        let is_sum = (sum(ends.iter().copied()) - end).abs() <= 8.0 * f64::EPSILON * size;
        (is_sum && size.is_finite()).then_some(ends)
    }

    /// Whether the total takes only isolated values.
    pub fn is_discrete(&self) -> bool {
        self.joint().is_discrete()
    }

    /// Whether κ has no jumps, since no single loss has an atom but perhaps at 0.
    pub fn is_continuous(&self) -> bool {
        self.joint().is_continuous()
    }

    /// About how long the law of the total takes, where one independent member counts as 1.
    pub fn effort(&self) -> usize {
        let joint = self.joint();
        if joint.mapped().is_some() && !self.is_covered() {
            return self.gross().effort();
        }
        let shared = joint.independent().filter(|pool| pool.loadings().is_some());
        let states = if joint.copula().is_some() { 11 } else { 1 };
        states * self.model.members() + shared.map_or(0, |pool| pool.losses().len() / 25)
    }

    /// How many scenarios stand for the model, if any do.
    pub fn rows(&self) -> Result<Option<usize>> {
        match self.joint().sparse() {
            _ if self.engine.is_sampled() => Ok(Some(self.draws())),
            Some(table) => Ok(Some(table.weights.len())),
            None => Ok(self.table()?.map(Scenarios::rows)),
        }
    }

    /// All the outcomes of a small discrete model, if its engine may use them.
    pub(crate) fn outcomes(&self) -> Result<Option<&Scenarios>> {
        let find = || {
            let is_allowed = self.allows(outcomes::engine(self.joint()));
            is_allowed.then(|| outcomes::table(self.joint())).flatten().transpose()
        };
        self.work.outcomes.get(find).map(Option::as_ref)
    }

    /// The profile of the table of its outcomes, if it is discrete and they are few.
    pub fn listed(&self) -> Option<Arc<dyn Profile>> {
        self.allows(outcomes::engine(self.joint())).then(|| outcomes::listed(self.joint()))?
    }

    /// Whether its outcomes are listed with probabilities from a copula. Those carry an integral's
    /// rounding, so a level ties with that of a sub-pool only if both come from the same list.
    pub fn is_integrated(&self) -> Result<bool> {
        let may_be = self.joint().copula().is_some() && !self.engine.is_sampled();
        Ok(may_be && self.outcomes()?.is_some())
    }

    /// A pool whose total is the sum of some `members`, in the same sample if this is one.
    pub fn part(&self, members: &[usize]) -> Result<Self> {
        let sample = match self.joint() {
            _ if self.engine.is_sampled() => Some(self.sample()?),
            joint if joint.is_covered() || self.is_integrated()? => self.outcomes()?,
            _ => None,
        };
        let sample = sample.map(|sample| Model::from(sample.clone()));
        let part = Self::new(&Joint::of(sample.as_ref().unwrap_or(&self.model)).sum_of(members)?);
        Ok(Self {
            table_is_sample: self.has_errors(),
            seed: self.seed,
            is_part: self.model.members() > 2,
            ..part
        })
    }

    /// Whether a total mostly tells which members had a loss.
    pub fn gives_away(&self) -> bool {
        self.joint().gross().factors().is_some_and(lattice::gives_away)
    }

    /// Whether cover leaves the model with no moments of its own.
    pub fn is_covered(&self) -> bool {
        self.joint().is_covered()
    }

    /// The joint cumulant function and the engine that evaluates it, if it needs no profile.
    pub fn cumulant(&self) -> Option<(Arc<dyn Cumulant>, Engine)> {
        let (cumulant, closed) = self.joint().cumulant()?;
        match (closed, self.engine) {
            (true, Engine::Auto | Engine::ClosedForm) => Some((cumulant, Engine::ClosedForm)),
            (false, Engine::Auto) => Some((cumulant, Engine::Quadrature)),
            _ => None,
        }
    }

    /// The conditional means, if they are straight lines and formulas are allowed.
    pub fn lines(&self) -> Option<Lines> {
        self.allows(Engine::ClosedForm).then(|| self.joint().lines()).flatten()
    }

    /// The conditional means, if they are closed but not straight, and formulas are allowed.
    pub fn curves(&self) -> Option<Arc<dyn ConditionalMeans>> {
        self.allows(Engine::ClosedForm).then(|| self.joint().curves()).flatten()
    }

    /// The profile for a rule whose shares are closed wherever κ is straight, or also `curved`, and
    /// whether the law of the total is put off until a level is asked for.
    pub fn total_for_levels(&self, curved: bool) -> Result<(Arc<dyn Profile>, bool)> {
        let is_closed = || self.lines().is_some() || (curved && self.curves().is_some());
        if !self.eager && self.joint().closed_total().is_none() && is_closed() {
            return Ok((Arc::new(Deferred::new(self)), true));
        }
        Ok((self.total()?, false))
    }

    /// The same pool, with nothing put off.
    #[must_use]
    pub fn eager(&self) -> Self {
        Self { eager: true, ..self.clone() }
    }

    /// The model's mathematics, with the symbol `tilt` for the t of its cumulant function.
    pub fn mathematics(&self, tilt: &str) -> Mathematics {
        let mut mathematics = Mathematics::new(self.model.members());
        match self.means().ok().filter(|_| self.engine.is_sampled() || self.is_covered()) {
            Some((means, _)) => {
                let meaning = if self.is_covered() {
                    if self.model.retention().is_some() {
                        "the mean loss after the retention"
                    } else {
                        "the mean loss in the layer"
                    }
                } else {
                    "the mean loss in the sample"
                };
                mathematics.vector("mu_i", meaning, means);
                mathematics.define(&["mu_S = sum(j, mu_j)"]);
            }
            None => self.joint().write(&mut mathematics, tilt),
        }
        mathematics
    }

    /// Whether it is a sample of losses that are not discrete.
    pub fn is_drawn(&self) -> bool {
        self.engine.is_sampled() && !self.is_discrete()
    }

    /// The members and the total as multiples of one law, if they are and formulas are allowed.
    pub fn spherical(&self) -> Option<Spherical> {
        self.allows(Engine::ClosedForm).then(|| Spherical::of(self.joint())).flatten()
    }

    /// The scenarios that stand for the model, if any do: its own, or a sample.
    pub fn table(&self) -> Result<Option<&Scenarios>> {
        match self.engine {
            engine if engine.is_sampled() => self.sample().map(Some),
            _ => Ok(self.model.scenarios().filter(|_| self.allows(Engine::Scenarios))),
        }
    }

    /// What is off in the users' own laws, each in a sentence and once.
    pub fn flaws(&self) -> Vec<String> {
        let mut seen = std::collections::HashSet::new();
        let flaws = self.joint().gross().factors().into_iter().flat_map(|factors| factors.flaws());
        let fresh = flaws.filter(|(_, flaw)| seen.insert(flaw.to_string())).take(8);
        fresh.map(|(place, flaw)| format!("in {place}, {flaw}")).collect()
    }
}
