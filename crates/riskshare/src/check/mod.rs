//! The properties of a rule on a pool.

mod cells;
mod column;
mod effect;
mod pareto;
mod risk;
mod shape;
mod spread;
mod survey;
mod verdict;

pub use self::effect::Effect;
use self::survey::Survey;
pub use self::verdict::{Basis, Verdict};
use riskshare_aggregation::Evaluator;
use riskshare_distributions::{Joint, require};

use crate::{Distribution, Error, Known, Pool, Result, Rule, Side};

/// What [`check`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Properties {
    /// The rule shares every total that the pool can have.
    pub reaches_all_totals: Verdict,
    /// No member's share falls when the total rises.
    pub comonotonic: Verdict,
    /// Each member's expected share is its expected loss.
    pub actuarially_fair: Verdict,
    /// No share is negative, where no loss can be.
    pub no_negative_share: Verdict,
    /// No share is above the member's own largest loss.
    pub within_own_largest_loss: Verdict,
    /// Each share is smaller than the member's own loss in convex order, so that every risk-averse
    /// member gains by pooling.
    pub improves_convex_order: Verdict,
    /// At each total no member can come nearer to its own objective unless another moves away
    /// (Definition 4.2). It applies to the optimisation, weighted and holistic rules.
    pub pareto_optimal: Verdict,
    /// The probability of the totals that the rule does not share.
    pub unreached_probability: f64,
    /// What pooling does to each member.
    pub effects: Vec<Effect>,
}

impl Properties {
    /// Each verdict, with the name of its field.
    pub fn verdicts(&self) -> impl Iterator<Item = (&'static str, &Verdict)> {
        [
            ("reaches_all_totals", &self.reaches_all_totals),
            ("comonotonic", &self.comonotonic),
            ("actuarially_fair", &self.actuarially_fair),
            ("no_negative_share", &self.no_negative_share),
            ("within_own_largest_loss", &self.within_own_largest_loss),
            ("improves_convex_order", &self.improves_convex_order),
            ("pareto_optimal", &self.pareto_optimal),
        ]
        .into_iter()
    }
}

impl Rule {
    /// The rule's properties on the pool that it was made for.
    ///
    /// A table is checked at every total in it, and at some hundreds between them. Other models are
    /// checked at some 500 totals, out to tail probabilities of 10⁻¹⁶ where the engine gets that far,
    /// or about 10⁻⁸ for a large pool. A difference within the engine's error, or within four standard
    /// errors of a simulation, is no violation.
    ///
    /// ```
    /// use riskshare::{Model, Scenarios, induce};
    ///
    /// let model = Model::from(Scenarios::from_rows(2, vec![3.0, 0.0, 1.0, 5.0])?);
    /// let properties = induce(&model, &"euler:var".parse()?)?.check()?;
    /// assert_eq!(properties.actuarially_fair.holds, Some(true));
    /// assert_eq!(properties.comonotonic.holds, Some(false));
    /// assert_eq!(properties.comonotonic.member, Some(0));
    /// # Ok::<(), riskshare::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the rule has no [`pool`](Self::pool), or cannot be evaluated in the body of the law.
    pub fn check(&self) -> Result<Properties> {
        let problem = "was made without a pool; use `Rule::for_pool`, or give one to `check`";
        properties(
            self.facts().pool.as_ref().ok_or_else(|| Error::invalid("the rule", problem))?,
            self,
        )
    }
}

/// [`Rule::check`], for a rule that may have no pool of its own.
///
/// # Errors
///
/// If the rule was made for other losses or another number of members, or cannot be evaluated in
/// the body of the law.
pub fn check(pool: impl Into<Pool>, rule: &Rule) -> Result<Properties> {
    let pool = Evaluator::of(pool);
    require::length("the rule's shares", rule.members(), pool.model().members())?;
    match &rule.facts().pool {
        Some(own) if !Joint::of(own.model()).is_same(Joint::of(pool.model())) => {
            Err(Error::invalid(
                "the rule",
                "was made for another pool; `Rule::check` judges it on its own",
            ))
        }
        // Another sample would show its own noise as faults of the rule.
        Some(own) if rule.engine().is_sampled() => properties(own, rule),
        _ => properties(&pool, rule),
    }
}

fn properties(pool: &Evaluator, rule: &Rule) -> Result<Properties> {
    let pool = &if rule.engine().is_sampled() { pool.simulated()? } else { pool.with_total()? };
    // The members' own laws fill the gaps in the survey's work. A table would need more memory.
    let is_computed = pool.total()?.engine().tolerance().is_some() && !pool.is_covered();
    let survey = rayon::in_place_scope(|scope| {
        if is_computed {
            scope.spawn(|_| _ = pool.marginals());
        }
        Survey::new(pool, rule)
    })?;
    let alone = Distribution::of_each(pool)?;
    let effects = effect::of_members(&survey, &alone)?;
    let [actuarially_fair, improves_convex_order] = risk::assess(&survey, &alone, &effects)?;
    // What calls the rule stays on this thread, while another reads the survey.
    let mut bounds = [0, 1].map(|_| Verdict::not_applicable(""));
    let (comonotonic, pareto_optimal) = rayon::in_place_scope(|scope| {
        scope.spawn(|_| bounds = Side::BOTH.map(|side| shape::bounded(&survey, side)));
        (shape::comonotonic(&survey), pareto::assess(&survey))
    });
    let [no_negative_share, within_own_largest_loss] = bounds;
    let known = survey.known().max(if survey.at_atoms { Known::Exact } else { Known::Computed });
    let of_laws = alone.iter().flatten().map(|law| Known::by(law.engine())).fold(known, Known::max);
    Ok(Properties {
        reaches_all_totals: shape::reach(&survey).resting_on(survey.known()),
        comonotonic: comonotonic.resting_on(survey.rule.known()),
        actuarially_fair: actuarially_fair.resting_on(known),
        no_negative_share: no_negative_share.resting_on(survey.rule.known()),
        within_own_largest_loss: within_own_largest_loss.resting_on(survey.rule.known()),
        improves_convex_order: improves_convex_order.resting_on(of_laws),
        pareto_optimal: pareto_optimal.resting_on(survey.rule.known()),
        unreached_probability: survey.unreached,
        effects,
    })
}
