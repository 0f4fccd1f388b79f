//! Sharing rules.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;

use riskshare_aggregation::{Cache, Evaluator};
use riskshare_allocation::{Allocation, Facts, Family, eager, family_of, watching, within_sample};
use riskshare_distributions::require;
use riskshare_numerics::sum;

use crate::bounds::{Bounded, Bounds, Renewal};
use crate::quick::{self, Quick};
use crate::solve::Solver;
use crate::{Caveat, Choice, Engine, Error, Figure, Formula, Known, Pool, Result, expected};

/// What to do with a total that a rule cannot reach.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum Outside {
    /// Fail with [`Error::OutOfReach`].
    #[default]
    Refuse,
    /// Scale the shares at the nearer end of the rule's range, unless that end is 0.
    Proportional,
}

type Builder = dyn Fn(&Evaluator) -> Result<Arc<dyn Family>> + Send + Sync;

/// A family, with what the rule knows of it.
struct Core {
    family: Arc<dyn Family>,
    facts: Facts,
    caveats: Vec<Caveat>,
    /// Makes the family on another pool, if it cannot do that itself.
    builder: Option<Box<Builder>>,
    /// The same family, if it is another rule under caps and floors.
    bounded: Option<Arc<Bounded>>,
    cession: Cache<Option<Figure>>,
    quick: Cache<Option<Quick>>,
}

/// A sharing rule H(s) = K(Θ(s)), where Θ(s) is a level at which the capitals add up to s
/// (Definition 2.1). It is immutable, and clones are cheap.
///
/// [`induce`](crate::induce) makes one by name, and [`Rule::new`] from any allocation family.
#[derive(Clone)]
pub struct Rule {
    core: Arc<Core>,
    choice: Choice,
    outside: Outside,
    /// Whether a simulation's answers get standard errors.
    with_errors: bool,
    /// Whether it gives rough shares that would else be refused, to a survey that states their errors.
    is_lenient: bool,
}

impl fmt::Debug for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rule")
            .field("engine", &self.engine())
            .field("reach", &self.reach())
            .finish_non_exhaustive()
    }
}

impl Rule {
    /// The rule that `allocation` induces.
    ///
    /// A principle of the library gets all that a rule by name gets, whatever family it was given:
    /// a closed form where there is one, simulation where nothing else will do, and standard errors.
    /// An allocation of your own that calls those principles takes its engine and its errors from
    /// them, if it calls them on the thread that called it. Otherwise its engine is
    /// [`Engine::Unknown`]. [`for_pool`](Self::for_pool) has no such condition.
    ///
    /// ```
    /// use riskshare::allocation::Euler;
    /// use riskshare::measures::Wang;
    /// use riskshare::{Model, Rule, Scenarios};
    ///
    /// let model = Model::from(Scenarios::from_rows(2, vec![1.0, 0.0, 2.0, 4.0, 9.0, 2.0])?);
    /// let sharing = Rule::new(Euler::new(&model, Wang)?)?.share(6.0)?;
    /// // 6 is the mean, which Wang's transform gives at level one half.
    /// assert!((sharing.shares()[0] - 4.0).abs() < 1e-14);
    /// assert!((sharing.level()?.unwrap() - 0.5).abs() < 1e-14);
    /// # Ok::<(), riskshare::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If a family of the user's own has no members or cannot be evaluated.
    pub fn new(allocation: impl Allocation) -> Result<Self> {
        family_of(allocation).map(Self::of)
    }

    /// The rule of the allocation that `make` works out from a pool, in any way that it likes.
    ///
    /// The rule knows its pool. If no deterministic engine serves `make`, it is given the simulated
    /// pool, and then parts of the sample, for standard errors.
    ///
    /// ```
    /// use riskshare::allocation::Scaled;
    /// use riskshare::{Distribution, Model, Rule, Scenarios};
    ///
    /// // Shares in proportion to the members' own TVaRs.
    /// let model = Model::from(Scenarios::from_rows(2, vec![1.0, 0.0, 2.0, 6.0])?);
    /// let rule = Rule::for_pool(&model, |pool| {
    ///     let laws = Distribution::of_members(pool)?;
    ///     let tvars = laws.iter().map(|law| Ok(law.tvar(0.5)?.value));
    ///     Scaled::new(tvars.collect::<riskshare::Result<_>>()?, |level| level)
    /// })?;
    /// assert_eq!(rule.share(4.0)?.shares(), [1.0, 3.0]);
    /// assert_eq!(rule.check()?.actuarially_fair.holds, Some(false));
    /// # Ok::<(), riskshare::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of `make` and of [`new`](Self::new), or if the allocation is not for the pool's members.
    pub fn for_pool<A: Allocation>(
        pool: impl Into<Pool>,
        make: impl Fn(&Pool) -> Result<A> + Send + Sync + 'static,
    ) -> Result<Self> {
        let build = move |pool: &Evaluator| {
            let (allocation, engine) = watching(|| make(&pool.to_pool()));
            let family = family_of(allocation?)?;
            require::length(
                "the allocation's capitals",
                family.facts().members,
                pool.model().members(),
            )?;
            Ok((family, engine))
        };
        let (family, facts) = Evaluator::of(pool).or_simulated(|pool| {
            let (family, engine) = build(pool)?;
            // What it calls on other threads, it has made from this pool.
            let called = Some(family.facts().engine).filter(|&own| own != Engine::Unknown);
            let engine = engine.max(called.unwrap_or_default()).max(pool.plain_engine());
            if engine.is_sampled() && pool.engine() == Engine::Auto {
                // A part of it fell back on its own. All of it must rest on the one sample.
                let cause = family.facts().sample.as_ref().and_then(Evaluator::cause).cloned();
                return Err(cause.or_else(|| pool.total().err()).unwrap_or_else(|| {
                    Error::Unsupported("a part of the allocation is simulated".into())
                }));
            }
            let facts = Facts { engine, ..within_sample(&*family) }.bound_to(pool);
            Ok((family, facts))
        })?;
        Ok(Self::assemble(family, facts, Some(Box::new(move |pool| Ok(build(pool)?.0)))))
    }

    pub(crate) fn of(family: Arc<dyn Family>) -> Self {
        let facts = within_sample(&*family);
        Self::assemble(family, facts, None)
    }

    fn assemble(family: Arc<dyn Family>, facts: Facts, builder: Option<Box<Builder>>) -> Self {
        let mut caveats = Caveat::of(facts.pool.as_ref(), facts.sample.as_ref());
        caveats.extend((facts.weighs_ends && facts.sample.is_some()).then_some(Caveat::Extreme));
        caveats.extend(facts.noisy.then_some(if facts.engine == Engine::Scenarios {
            Caveat::Noisy
        } else {
            Caveat::Revealing
        }));
        let (choice, outside, cession, quick) = Default::default();
        Self {
            core: Arc::new(Core { family, facts, caveats, builder, bounded: None, cession, quick }),
            choice,
            outside,
            with_errors: true,
            is_lenient: false,
        }
    }

    /// The same rule with each member's share held between a floor and a cap. Each list has one
    /// number for all, one for each member, or none. They replace any that the rule had.
    ///
    /// Member i pays clamp(Hᵢ(t)), at the notional total t nearest to s where these add up to s.
    ///
    /// ```
    /// use riskshare::{Model, Scenarios, induce};
    ///
    /// let model = Model::from(Scenarios::from_rows(3, vec![2.0, 1.0, 1.0])?);
    /// let rule = induce(&model, &"proportional".parse()?)?;
    /// let capped = rule.with_bounds(&[], &[4.0, 99.0, 99.0])?;
    /// assert_eq!(capped.share(10.0)?.shares(), [4.0, 3.0, 3.0]);
    /// # Ok::<(), riskshare::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If a list has another length, or a floor is not a number at most its cap.
    pub fn with_bounds(self, floors: &[f64], caps: &[f64]) -> Result<Self> {
        self.with_limits([floors, caps], None)
    }

    pub(crate) fn with_limits(self, lists: [&[f64]; 2], renewal: Option<&Renewal>) -> Result<Self> {
        let free = self.core.bounded.as_ref().map_or(&self, |bounded| &bounded.free).clone();
        let names = self.facts().pool.as_ref().map(|pool| pool.model());
        Ok(match Bounds::new(self.members(), lists, renewal, names)? {
            Some(bounds) => free.bounded(bounds),
            None => free,
        })
    }

    fn bounded(self, bounds: Bounds) -> Self {
        let (bounded, caveats) =
            (Arc::new(Bounded::new(self.clone(), bounds)), self.caveats().to_vec());
        let core = Core {
            facts: bounded.facts().clone(),
            family: bounded.clone(),
            caveats,
            builder: None,
            bounded: Some(bounded),
            cession: Cache::default(),
            quick: Cache::default(),
        };
        Self { core: Arc::new(core), ..self }
    }

    /// This rule as `change` makes it, which under bounds is done to the rule within them.
    fn within<E>(&self, change: impl Fn(&Self) -> Result<Self, E>) -> Result<Self, E> {
        let Some(own) = &self.core.bounded else { return change(self) };
        Ok(Self { with_errors: self.with_errors, ..change(&own.free)?.bounded(own.bounds.clone()) })
    }

    /// The same rule on a `part` of its sample.
    pub(crate) fn replicate(&self, part: &Evaluator) -> Result<Self> {
        self.within(|free| free.rebuilt(part))
    }

    /// The same rule without a `group` of the draws of its own sample, if it has one.
    pub(crate) fn without_group(&self, group: usize) -> Result<Self> {
        self.facts()
            .sample
            .as_ref()
            .map_or_else(|| Ok(self.clone()), |sample| self.replicate(&sample.replicate(group)?))
    }

    /// Writes the shares of a total, scaled from the nearer end if it is out of reach, and returns their error.
    pub(crate) fn share_or_scale(&self, total: f64, shares: &mut [f64]) -> Result<f64> {
        let ([low, high], solver) = (self.reach(), self.solver());
        let within = if solver.takes(total) { total } else { total.clamp(low, high) };
        let within = if within == 0.0 { total } else { within };
        let (error, factor) = (
            solver.share(within, shares)?.error,
            if within == total { 1.0 } else { total / within },
        );
        shares.iter_mut().for_each(|share| *share *= factor);
        Ok(error * factor.abs())
    }

    /// A stand-in with some five digits, if that is much quicker for hundreds of totals.
    pub(crate) fn quick(&self) -> Option<Quick> {
        if self.core.bounded.is_some() {
            return None;
        }
        // It holds a copy of the rule, since this one holds it.
        let copy = || Self::assemble(self.core.family.clone(), self.facts().clone(), None);
        let quick = self.core.quick.get(|| Ok(Quick::of(&copy()))).ok()?.clone()?;
        Some(Quick { rule: Self { core: quick.rule.core, ..self.clone() }, ..quick })
    }

    /// The same rule for a survey, which would rather end its range than wait for its rarest totals.
    pub(crate) fn sparing(&self) -> Self {
        let spared = |free: &Self| {
            let rebuilt = quick::on_stand_in(free, &free.facts().pool.as_ref()?.sparing()?)?;
            Some(Self { core: rebuilt.core, ..free.clone() })
        };
        self.within(|free| spared(free).ok_or(())).unwrap_or_else(|()| self.clone())
    }

    fn rebuilt(&self, part: &Evaluator) -> Result<Self> {
        let Core { family, builder, .. } = &*self.core;
        let family = builder.as_ref().map_or_else(|| family.rebuilt(part), |build| build(part))?;
        Ok(Self::of(family).with_choice(self.choice).with_outside(Outside::Proportional))
    }

    /// The simulated pool, if answers are to have standard errors.
    pub(crate) fn sample(&self) -> Option<&Evaluator> {
        self.facts().sample.as_ref().filter(|_| self.with_errors)
    }

    pub(crate) fn facts(&self) -> &Facts {
        &self.core.facts
    }

    /// Whether a total is within reach, or is shared all the same.
    pub(crate) fn reaches(&self, total: f64) -> bool {
        self.solver().takes(self.retained(total))
    }

    /// The most of a total that the members pay, if the pool has stop-loss cover.
    pub(crate) fn retention(&self) -> Option<f64> {
        self.facts().pool.as_ref()?.model().retention()
    }

    /// What the members pay of a total. One that is not a number stays so, and is refused.
    pub(crate) fn retained(&self, total: f64) -> f64 {
        self.retention().filter(|&most| total > most && total.is_finite()).unwrap_or(total)
    }

    pub(crate) fn expected_cession(&self) -> Result<Option<Figure>> {
        let find = || self.facts().pool.as_ref().map_or(Ok(None), expected::cession);
        self.core.cession.get(find).copied()
    }

    pub(crate) fn lenient(&self) -> Self {
        Self { is_lenient: true, ..self.clone() }
    }

    pub(crate) fn without_standard_errors(&self) -> Self {
        Self { with_errors: false, ..self.clone() }
    }

    /// Chooses among levels that give the same total. The default is the smallest.
    #[must_use]
    pub fn with_choice(self, choice: Choice) -> Self {
        let Ok(rule) = self.within::<Infallible>(|free| Ok(Self { choice, ..free.clone() }));
        rule
    }

    /// Sets what is done with a total out of reach.
    #[must_use]
    pub fn with_outside(self, outside: Outside) -> Self {
        let Ok(rule) = self.within::<Infallible>(|free| Ok(Self { outside, ..free.clone() }));
        rule
    }

    pub(crate) fn solver(&self) -> Solver<'_> {
        Solver {
            family: &*self.core.family,
            facts: self.facts(),
            choice: self.choice,
            // Under bounds it is the notional total that may lie outside.
            outside: if self.core.bounded.is_some() { Outside::Refuse } else { self.outside },
            bounds: self.core.bounded.as_ref().map(|bounded| &bounded.bounds),
            bracket: None,
            is_lenient: self.is_lenient,
        }
    }

    /// The pool that the rule was made for, under the engine that it uses. An allocation of your own
    /// has none, unless it came through [`for_pool`](Self::for_pool).
    pub fn pool(&self) -> Option<Pool> {
        self.facts().pool.as_ref().map(Evaluator::to_pool)
    }

    /// The number of members.
    pub fn members(&self) -> usize {
        self.facts().members
    }

    /// The engine that evaluates the rule.
    pub fn engine(&self) -> Engine {
        self.facts().engine
    }

    /// Which of that engine's methods leads, if it has several. A [`Sharing`](crate::Sharing) names the
    /// one that answered.
    pub fn method(&self) -> Option<&'static str> {
        self.facts().method
    }

    /// How its shares are known.
    pub fn known(&self) -> Known {
        self.facts().sample.as_ref().map_or(Known::by(self.engine()), |_| Known::Sampled)
    }

    /// The least and greatest totals that the rule reaches, perhaps infinite.
    pub fn reach(&self) -> [f64; 2] {
        self.facts().reach
    }

    /// What a reader of the answers should know.
    pub fn caveats(&self) -> &[Caveat] {
        &self.core.caveats
    }

    /// The shares as a formula, perhaps up to one equation, if the rule has one on this model.
    pub fn formula(&self) -> Option<Formula> {
        let names = self.facts().pool.as_ref().map_or(&[][..], |pool| pool.model().names());
        let formula = self.core.family.formula()?;
        let typical = self.facts().pool.as_ref().map_or(f64::NAN, |pool| sum(pool.model().means()));
        Some(riskshare_formula::of_rule(formula, names, self.reach(), typical))
    }

    /// Each member's `[a, b]` in Hᵢ(s) = a + b s, if the rule is known to be straight on this model.
    pub fn lines(&self) -> Option<Vec<[f64; 2]>> {
        self.core.family.lines()
    }

    /// The rule on the engine that its capitals need, which closed shares may have spared.
    pub(crate) fn for_capitals(&self) -> Result<Self> {
        self.within(|free| {
            let Some(family) = eager(&*free.core.family) else { return Ok(free.clone()) };
            Ok(Self { core: Self::of(family?).core, ..free.clone() })
        })
    }

    /// The parameter of a level at which capitals are asked for.
    pub(crate) fn parameter_of(&self, level: f64) -> Result<f64> {
        let problem = "has no level, so it has no capitals to allocate; it can only share a total";
        self.facts().levels.ok_or_else(|| Error::invalid("the rule", problem))?.parameter(level)
    }
}
