//! Sharing rules.

use std::fmt;
use std::sync::{Arc, OnceLock};

use riskshare_aggregation::Evaluator;
use riskshare_allocation::{Allocation, Facts, Family, eager, family_of, watching, within_sample};
use riskshare_distributions::{limits, require};
use riskshare_numerics::sum;

use crate::jackknife::{add_standard_errors, share_again};
use crate::solve::{Found, Solver};
use crate::{Choice, Engine, Error, Formula, Pool, Result, Sharing, many};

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

/// Something that whoever reads a rule's answers should know.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Caveat {
    /// Most totals of the table occur once, so exact conditional means repeat single rows.
    Noisy,
    /// A total mostly tells which members had a loss, so exact conditional means share little.
    Revealing,
    /// The model is simulated, because no deterministic engine could evaluate it for this reason.
    Simulated(Error),
    /// The model is sampled, and a member's variance is infinite.
    HeavyTailed,
    /// A law of the user's own is off in this way.
    Flawed(String),
}

impl Caveat {
    /// Those of everything that is computed on `pool`, or from the `sample`.
    pub(crate) fn of(pool: Option<&Evaluator>, sample: Option<&Evaluator>) -> Vec<Self> {
        let flaws = pool.into_iter().flat_map(Evaluator::flaws).map(Self::Flawed);
        sample
            .and_then(Evaluator::cause)
            .cloned()
            .map(Self::Simulated)
            .into_iter()
            .chain(sample.filter(|sample| sample.tails().index <= 2.0).map(|_| Self::HeavyTailed))
            .chain(flaws)
            .collect()
    }
}

impl fmt::Display for Caveat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Noisy => f.write_str(
                "many totals occur only once in this table, so exact conditional means are noise",
            ),
            Self::Revealing => f.write_str(
                "a total of this pool mostly gives away who had the loss, so exact conditional means share little or nothing",
            ),
            Self::Simulated(cause) => write!(f, "the shares are estimated by simulation: {cause}"),
            Self::HeavyTailed => f.write_str(
                "a member's variance is infinite, so an answer that weighs its tail can be many standard errors out",
            ),
            Self::Flawed(flaw) => f.write_str(flaw),
        }
    }
}

type Builder = dyn Fn(&Evaluator) -> Result<Arc<dyn Family>> + Send + Sync;

/// A family, with what the rule knows of it.
struct Core {
    family: Arc<dyn Family>,
    facts: Facts,
    caveats: Vec<Caveat>,
    /// Makes the family on another pool, if it cannot do that itself.
    builder: Option<Box<Builder>>,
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
    /// them, if it calls them on the thread that called it. [`for_pool`](Self::for_pool) has no such
    /// condition.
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
            let engine = engine.max(family.facts().engine).max(pool.plain_engine());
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
        caveats.extend(facts.noisy.then_some(if facts.engine == Engine::Scenarios {
            Caveat::Noisy
        } else {
            Caveat::Revealing
        }));
        let (choice, outside) = Default::default();
        Self {
            core: Arc::new(Core { family, facts, caveats, builder }),
            choice,
            outside,
            with_errors: true,
        }
    }

    /// The same rule on a `part` of its sample.
    pub(crate) fn replicate(&self, part: &Evaluator) -> Result<Self> {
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
        self.solver().takes(total)
    }

    pub(crate) fn without_standard_errors(&self) -> Self {
        Self { with_errors: false, ..self.clone() }
    }

    /// Chooses among levels that give the same total. The default is the smallest.
    #[must_use]
    pub fn with_choice(self, choice: Choice) -> Self {
        Self { choice, ..self }
    }

    /// Sets what is done with a total out of reach.
    #[must_use]
    pub fn with_outside(self, outside: Outside) -> Self {
        Self { outside, ..self }
    }

    pub(crate) fn solver(&self) -> Solver<'_> {
        Solver {
            family: &*self.core.family,
            facts: self.facts(),
            choice: self.choice,
            outside: self.outside,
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
        let Some(family) = eager(&*self.core.family) else { return Ok(self.clone()) };
        Ok(Self { core: Self::of(family?).core, ..self.clone() })
    }

    /// The parameter of a level at which capitals are asked for.
    pub(crate) fn parameter_of(&self, level: f64) -> Result<f64> {
        let problem = "has no level, so it has no capitals to allocate; it can only share a total";
        self.facts().levels.ok_or_else(|| Error::invalid("the rule", problem))?.parameter(level)
    }

    /// Splits a realised total.
    ///
    /// # Errors
    ///
    /// If the total is not finite or is out of reach, or the engine cannot get near the answer.
    pub fn share(&self, total: f64) -> Result<Sharing> {
        let mut shares = vec![0.0; self.members()];
        let found = self.solver().share(total, &mut shares)?;
        let mut sharing = self.sharing(total, shares, found.parameter.map(Ok), found.error);
        add_standard_errors(self, std::slice::from_mut(&mut sharing), share_again)?;
        Ok(sharing)
    }

    /// Splits many totals in parallel, writing the shares row after row with no allocation for each.
    ///
    /// Where it pays, the rule is first fitted by polynomials in the total. The shares then agree
    /// with those of [`share`](Self::share) within 10⁻¹² of the sum of their sizes, or within the
    /// engine's own error.
    ///
    /// # Errors
    ///
    /// Those of [`share`](Self::share) for the first total that fails, or if `shares` does not have
    /// one place for each total and member.
    pub fn share_many(&self, totals: &[f64], shares: &mut [f64]) -> Result<()> {
        require::length("shares", shares.len(), totals.len().saturating_mul(self.members()))?;
        many::share(self.solver(), totals, shares, &mut [])
    }

    /// Splits many totals in parallel, each with its level and its errors.
    ///
    /// # Errors
    ///
    /// Those of [`share`](Self::share) for the first total that fails.
    pub fn share_each(&self, totals: &[f64]) -> Result<Vec<Sharing>> {
        self.each(totals, true)
    }

    pub(crate) fn share_each_without_level(&self, totals: &[f64]) -> Result<Vec<Sharing>> {
        self.each(totals, false)
    }

    fn each(&self, totals: &[f64], with_levels: bool) -> Result<Vec<Sharing>> {
        let cells = limits::CELLS.check(totals.len().saturating_mul(self.members()))?;
        limits::ensure_memory(2 * cells + 48 * totals.len())?;
        let (mut shares, mut found) = (vec![0.0; cells], vec![Found::UNSOUGHT; totals.len()]);
        many::share(self.solver(), totals, &mut shares, &mut found)?;
        let parameters = with_levels.then(|| many::parameters(self.solver(), totals, &found));
        let mut parameters = parameters.into_iter().flatten();
        let rows = totals.iter().zip(shares.chunks_exact(self.members())).zip(found);
        let sharing = |((&total, shares), found): ((_, &[f64]), Found)| {
            self.sharing(total, shares.to_vec(), parameters.next(), found.error)
        };
        let mut sharings: Vec<Sharing> = rows.map(sharing).collect();
        add_standard_errors(self, &mut sharings, share_again)?;
        Ok(sharings)
    }

    /// The capital allocation K(θ) itself, with its sum as the total.
    ///
    /// # Errors
    ///
    /// If the rule has no level, or the level is outside its range or gives an infinite capital.
    pub fn allocate(&self, level: f64) -> Result<Sharing> {
        self.for_capitals()?.capitals(level)
    }

    fn capitals(&self, level: f64) -> Result<Sharing> {
        let parameter = self.parameter_of(level)?;
        let mut capitals = vec![0.0; self.members()];
        let error = self.core.family.estimate(parameter, &mut capitals)?;
        let total = sum(capitals.iter().copied());
        if !total.is_finite() {
            return Err(Error::Infinite("the capital at this level".into()));
        }
        let mut sharing =
            Sharing { given_level: Some(level), ..self.sharing(total, capitals, None, error) };
        let replicate = |rule: &Self, _: &[Sharing], capitals: &mut [f64]| {
            rule.core.family.estimate(parameter, capitals).map(drop)
        };
        add_standard_errors(self, std::slice::from_mut(&mut sharing), replicate)?;
        Ok(sharing)
    }

    fn sharing(
        &self,
        total: f64,
        mut shares: Vec<f64>,
        parameter: Option<Result<Option<f64>>>,
        error: f64,
    ) -> Sharing {
        // Adding 0 turns −0 into 0.
        shares.iter_mut().for_each(|share| *share += 0.0);
        let rule = self.clone();
        let parameter = parameter.map_or_else(OnceLock::new, OnceLock::from);
        Sharing { rule, total, shares, parameter, given_level: None, error, standard_errors: None }
    }
}
