//! Rules by name.

mod members;

use std::fmt;
use std::str::FromStr;

use riskshare_distributions::require;

use crate::bounds::Renewal;
use crate::catalogue::Uses;
use crate::catalogue::{ALIASES, Entry, RULES};
use crate::{Error, Groups, Outside, Pool, Result, Rule};

/// The sharing rule that `spec` names, on a `&Model` or a [`Pool`].
///
/// It is a closed form where one exists. With [`Engine::Auto`](crate::Engine::Auto) a model that no
/// deterministic engine can evaluate is simulated, and the rule's [`caveats`](Rule::caveats) say so.
///
/// ```
/// use riskshare::{Model, Scenarios, induce};
///
/// let table = Scenarios::from_rows(2, vec![1.0, 0.0, 2.0, 4.0, 9.0, 3.0])?;
/// let rule = induce(&Model::from(table), &"euler:var".parse()?)?;
/// assert_eq!(rule.share(6.0)?.shares(), [2.0, 4.0]);
/// # Ok::<(), riskshare::Error>(())
/// ```
///
/// # Errors
///
/// If the rule does not exist for the model, an option is not valid, or the engine that was asked
/// for does not apply.
pub fn induce(pool: impl Into<Pool>, spec: &RuleSpec) -> Result<Rule> {
    let pool = pool.into();
    if let Some(groups) = &spec.tiers {
        return crate::composite::tiers(&pool, spec, groups)
            .map(|family| Rule::of(family).with_outside(spec.outside));
    }
    let rule = Rule::of((spec.entry.build)(&pool, spec)?).with_outside(spec.outside);
    rule.with_limits([&spec.floors, &spec.caps], spec.renewal.as_ref())
}

/// A rule chosen by name, with its options. [`induce`] applies it to a pool, and
/// ignores the options that the rule does not use.
///
/// ```
/// let spec: riskshare::RuleSpec = "quota".parse()?;
/// assert_eq!(spec.with_exposures([2.0, 5.0, 3.0]).name(), "squared");
/// # Ok::<(), riskshare::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct RuleSpec {
    pub(crate) entry: &'static Entry,
    pub(crate) exposures: Option<Vec<f64>>,
    pub(crate) member_weights: Option<Vec<f64>>,
    pub(crate) pool_weight: f64,
    pub(crate) smooth: bool,
    pub(crate) outside: Outside,
    pub(crate) floors: Vec<f64>,
    pub(crate) caps: Vec<f64>,
    pub(crate) renewal: Option<Renewal>,
    pub(crate) parts: Vec<(f64, RuleSpec)>,
    pub(crate) tiers: Option<Groups>,
}

/// `euler:var`.
impl Default for RuleSpec {
    fn default() -> Self {
        Self {
            entry: &RULES[0],
            exposures: None,
            member_weights: None,
            pool_weight: 1.0,
            smooth: false,
            outside: Outside::Refuse,
            floors: Vec::new(),
            caps: Vec::new(),
            renewal: None,
            parts: Vec::new(),
            tiers: None,
        }
    }
}

impl RuleSpec {
    /// Every rule, each with the options of this one. `blend` is among them if those have its parts.
    pub fn all(&self) -> impl Iterator<Item = Self> {
        RULES
            .iter()
            .filter(|entry| entry.uses != Uses::Parts || !self.parts.is_empty())
            .map(|entry| Self { entry, ..self.clone() })
    }

    /// Another rule with the same options.
    ///
    /// # Errors
    ///
    /// If no rule has this name or alias.
    pub fn with_name(self, name: &str) -> Result<Self, Error> {
        let typed = name.trim().to_lowercase();
        let full = ALIASES.iter().find(|alias| alias.0 == typed).map_or(&*typed, |alias| alias.1);
        let known = || RULES.iter().map(|rule| &*rule.name).chain(ALIASES.map(|alias| alias.0));
        let entry = RULES.iter().find(|rule| rule.name == full);
        let unknown = || {
            let mut error = require::unknown("rule", name, known());
            // The likest name is `euler:tvar`, whose level is not a confidence level.
            if let (
                Error::UnknownName { suggestion, .. },
                "tvar" | "cvar" | "es" | "expected-shortfall",
            ) = (&mut error, &*typed)
            {
                *suggestion = Some("weighted:cte".into());
            }
            error
        };
        Ok(Self { entry: entry.ok_or_else(unknown)?, ..self })
    }

    /// The name, as `principle:family`.
    pub fn name(&self) -> &'static str {
        &self.entry.name
    }

    /// Its other name, if it has one.
    pub fn alias(&self) -> Option<&'static str> {
        ALIASES.iter().find(|alias| alias.1 == self.name()).map(|alias| alias.0)
    }

    /// What the rule does, in one line.
    pub fn summary(&self) -> &'static str {
        &self.entry.summary
    }

    /// The quotas βᵢ of `pro-rata`, `squared` and `squared:tail`: not negative, and equal by default.
    #[must_use]
    pub fn with_exposures(self, exposures: impl Into<Vec<f64>>) -> Self {
        Self { exposures: Some(exposures.into()), ..self }
    }

    /// The weights γᵢ of the holistic rules: positive, and 1 by default.
    #[must_use]
    pub fn with_member_weights(self, member_weights: impl Into<Vec<f64>>) -> Self {
        Self { member_weights: Some(member_weights.into()), ..self }
    }

    /// The weight γ of the holistic rules: positive, and 1 by default.
    #[must_use]
    pub fn with_pool_weight(self, pool_weight: f64) -> Self {
        Self { pool_weight, ..self }
    }

    /// Whether `euler:var` on a table smooths its conditional means by local linear regression.
    #[must_use]
    pub fn with_smoothing(self, smooth: bool) -> Self {
        Self { smooth, ..self }
    }

    /// What to do with a total that the rule cannot reach.
    #[must_use]
    pub fn with_outside(self, outside: Outside) -> Self {
        Self { outside, ..self }
    }

    /// The most that each member pays: one number for all, or one each. See [`Rule::with_bounds`].
    #[must_use]
    pub fn with_caps(self, caps: impl Into<Vec<f64>>) -> Self {
        Self { caps: caps.into(), ..self }
    }

    /// The least that each member pays: one number for all, or one each.
    #[must_use]
    pub fn with_floors(self, floors: impl Into<Vec<f64>>) -> Self {
        Self { floors: floors.into(), ..self }
    }

    /// Holds each share within p ∓ `change` |p| of its `previous` one p, beside any caps and floors.
    /// A member with none is free.
    #[must_use]
    pub fn with_max_change(self, previous: impl Into<Vec<Option<f64>>>, change: f64) -> Self {
        Self { renewal: Some(Renewal { previous: previous.into(), change }), ..self }
    }

    /// The rules of `blend`, each with its weight. The weights must add up to 1. A part with no
    /// exposures or member weights of its own has those of the blend.
    #[must_use]
    pub fn with_parts(self, parts: impl Into<Vec<(f64, Self)>>) -> Self {
        Self { parts: parts.into(), ..self }
    }

    /// In two tiers: the rule splits the total among the `groups`, and then each group's share among
    /// its members, as a pool of their own.
    #[must_use]
    pub fn with_tiers(self, groups: Groups) -> Self {
        Self { tiers: Some(groups), ..self }
    }

    /// The exposures of the squared penalty, as they were given.
    pub(crate) fn exposures_of(&self, members: usize) -> Vec<f64> {
        self.exposures.clone().unwrap_or_else(|| vec![1.0; members])
    }

    /// Its βᵢ.
    pub(crate) fn quotas(&self, members: usize) -> Result<Vec<f64>> {
        require::proportions("exposures", &self.exposures_of(members))
    }

    /// The γᵢ of the holistic principle.
    pub(crate) fn gammas(&self, members: usize) -> Vec<f64> {
        self.member_weights.clone().unwrap_or_else(|| vec![1.0; members])
    }
}

impl FromStr for RuleSpec {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::default().with_name(name)
    }
}

impl fmt::Display for RuleSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
