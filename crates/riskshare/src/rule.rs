//! Sharing rules.

use std::fmt;
use std::sync::{Arc, OnceLock};

use riskshare_aggregation::GROUPS;
use riskshare_allocation::{Allocation, Family};
use riskshare_distributions::{limits, require};
use riskshare_numerics::sum;

use crate::solve::{Found, Solver};
use crate::{Choice, Engine, Error, Formula, Pool, Result, RuleSpec, Sharing, many};

/// What to do with a total that a rule cannot reach.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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
    /// The model is simulated, because no deterministic engine could evaluate it for this reason.
    Simulated(Error),
}

impl fmt::Display for Caveat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Noisy => f.write_str(
                "many totals occur only once in this table, so exact conditional means are noise",
            ),
            Self::Simulated(cause) => write!(f, "the shares are estimated by simulation: {cause}"),
        }
    }
}

type Builder = dyn Fn(&Pool) -> Result<Rule> + Send + Sync;

/// A sharing rule H(s) = K(Θ(s)), where Θ(s) is a level at which the capitals add up to s
/// (Definition 2.1). It is immutable, and clones are cheap.
///
/// [`induce`](crate::induce) makes one by name, and [`Rule::new`] from any allocation family.
#[derive(Clone)]
pub struct Rule {
    family: Arc<dyn Family>,
    choice: Choice,
    outside: Outside,
    caveats: Vec<Caveat>,
    spec: Option<Arc<RuleSpec>>,
    /// A simulated pool, and how to make the rule again from a part of its draws.
    replicates: Option<Arc<(Pool, Box<Builder>)>>,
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
    /// The rule that `allocation` induces, by the general search for a level.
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
        allocation.into_family().map(Self::of)
    }

    pub(crate) fn of(family: Box<dyn Family>) -> Self {
        let (choice, outside, caveats) = Default::default();
        Self { family: family.into(), choice, outside, caveats, spec: None, replicates: None }
    }

    pub(crate) fn with_spec(self, spec: &RuleSpec) -> Self {
        Self { outside: spec.outside, spec: Some(Arc::new(spec.clone())), ..self }
    }

    /// The name and options, unless the rule was made from an allocation.
    pub(crate) fn spec(&self) -> Option<&RuleSpec> {
        self.spec.as_deref()
    }

    /// Whether a total is within reach, or is shared all the same.
    pub(crate) fn reaches(&self, total: f64) -> bool {
        self.solver().takes(total)
    }

    pub(crate) fn with_replicates(
        self,
        pool: &Pool,
        build: impl Fn(&Pool) -> Result<Self> + Send + Sync + 'static,
    ) -> Self {
        Self { replicates: Some(Arc::new((pool.clone(), Box::new(build)))), ..self }
    }

    pub(crate) fn without_standard_errors(&self) -> Self {
        Self { replicates: None, ..self.clone() }
    }

    pub(crate) fn with_caveat(mut self, caveat: Caveat) -> Self {
        self.caveats.push(caveat);
        self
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
        Solver { family: &*self.family, choice: self.choice, outside: self.outside }
    }

    /// The number of members.
    pub fn members(&self) -> usize {
        self.family.facts().members
    }

    /// The engine that evaluates the rule.
    pub fn engine(&self) -> Engine {
        self.family.facts().engine
    }

    /// The least and greatest totals that the rule reaches, perhaps infinite.
    pub fn reach(&self) -> [f64; 2] {
        self.family.facts().reach
    }

    /// What a reader of the answers should know.
    pub fn caveats(&self) -> &[Caveat] {
        &self.caveats
    }

    /// The shares as a formula, perhaps up to one equation, if the rule has one on this model.
    pub fn formula(&self) -> Option<Formula> {
        let formula = self.family.formula()?.with_range(self.reach());
        Some(
            formula.with_members(
                self.family.facts().model.as_ref().map_or(&[], |model| model.names()),
            ),
        )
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
        self.add_standard_errors(std::slice::from_mut(&mut sharing), |rule, shares| {
            rule.share_many(&[total], shares)
        })?;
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
        self.add_standard_errors(&mut sharings, |rule, shares| rule.share_many(totals, shares))?;
        Ok(sharings)
    }

    /// The capital allocation K(θ) itself, with its sum as the total.
    ///
    /// # Errors
    ///
    /// If the rule has no level, or the level is outside its range or gives an infinite capital.
    pub fn allocate(&self, level: f64) -> Result<Sharing> {
        let no_level = || {
            Error::invalid(
                "the rule",
                "has no level, so it has no capitals to allocate; it can only share a total",
            )
        };
        let parameter = self.family.facts().levels.ok_or_else(no_level)?.parameter(level)?;
        let mut capitals = vec![0.0; self.members()];
        let error = self.family.estimate(parameter, &mut capitals)?;
        let total = sum(capitals.iter().copied());
        if !total.is_finite() {
            return Err(Error::Infinite("the capital at this level".into()));
        }
        let mut sharing =
            Sharing { given_level: Some(level), ..self.sharing(total, capitals, None, error) };
        let replicate =
            |rule: &Self, capitals: &mut [f64]| rule.family.estimate(parameter, capitals).map(drop);
        self.add_standard_errors(std::slice::from_mut(&mut sharing), replicate)?;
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
        let rule = Self {
            family: self.family.clone(),
            caveats: Vec::new(),
            spec: None,
            replicates: None,
            ..*self
        };
        let parameter = parameter.map_or_else(OnceLock::new, OnceLock::from);
        Sharing { rule, total, shares, parameter, given_level: None, error, standard_errors: None }
    }

    /// The jackknife: the whole rule, level included, is solved again without each group of draws.
    fn add_standard_errors(
        &self,
        sharings: &mut [Sharing],
        solve: impl Fn(&Self, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let Some((pool, build)) = self.replicates.as_deref() else { return Ok(()) };
        let cells = sharings.len() * self.members();
        let (mut shares, mut means, mut squares) =
            (limits::zeros(cells)?, limits::zeros(cells)?, limits::zeros(cells)?);
        for group in 0..GROUPS {
            let rule = build(&pool.replicate(group)?)?
                .with_choice(self.choice)
                .with_outside(Outside::Proportional);
            solve(&rule, &mut shares)?;
            for ((share, mean), square) in shares.iter().zip(&mut means).zip(&mut squares) {
                let change = share - *mean;
                *mean += change / (group + 1) as f64;
                *square += change * (share - *mean);
            }
        }
        for (sharing, squares) in sharings.iter_mut().zip(squares.chunks_exact(self.members())) {
            let error = |square: &f64| (square * (GROUPS - 1) as f64 / GROUPS as f64).sqrt();
            sharing.standard_errors = Some(squares.iter().map(error).collect());
        }
        Ok(())
    }
}
