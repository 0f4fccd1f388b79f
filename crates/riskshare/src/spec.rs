//! Rules by name.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Outside};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Distortions {
    Wang,
    Power,
    DualPower,
    Tvar,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    ConditionalMean,
    Euler(Distortions),
    Exponential,
    Esscher,
    SizeBiased,
    Cte,
    Squared,
    SquaredTail,
    Absolute,
    Holistic(Distortions),
    Proportional,
}

type Entry = (&'static str, Kind, &'static str);

#[rustfmt::skip]
const RULES: [Entry; 17] = [
    ("euler:var", Kind::ConditionalMean, "each member pays its expected loss given the total"),
    ("euler:wang", Kind::Euler(Distortions::Wang), "contributions to the total's mean under Wang's transform"),
    ("euler:power", Kind::Euler(Distortions::Power), "contributions to the total's mean under a power distortion"),
    ("euler:dual-power", Kind::Euler(Distortions::DualPower), "contributions to the total's mean under a dual power distortion"),
    ("euler:tvar", Kind::Euler(Distortions::Tvar), "contributions to the upper or lower tail whose mean is the total"),
    ("euler:exponential", Kind::Exponential, "contributions to the mean of the total times its exponential"),
    ("weighted:esscher", Kind::Esscher, "expected losses under exponential weights on the total"),
    ("weighted:size-biased", Kind::SizeBiased, "expected losses under weights that are a power of the total"),
    ("weighted:cte", Kind::Cte, "contributions to the upper tail whose mean is the total"),
    ("squared", Kind::Squared, "each member pays its expected loss and a fixed quota of the rest"),
    ("squared:tail", Kind::SquaredTail, "each member pays its own TVaR and a fixed quota of the rest"),
    ("absolute", Kind::Absolute, "each member pays its own quantile, all at one level"),
    ("holistic:wang", Kind::Holistic(Distortions::Wang), "stand-alone Wang capitals, less a part of the pooling benefit"),
    ("holistic:power", Kind::Holistic(Distortions::Power), "stand-alone power capitals, less a part of the pooling benefit"),
    ("holistic:dual-power", Kind::Holistic(Distortions::DualPower), "stand-alone dual power capitals, less a part of the pooling benefit"),
    ("holistic:tvar", Kind::Holistic(Distortions::Tvar), "stand-alone tail means, less a part of the pooling benefit"),
    ("proportional", Kind::Proportional, "shares in proportion to expected losses"),
];

const ALIASES: [(&str, &str); 3] =
    [("conditional-mean", "euler:var"), ("quota", "squared"), ("quantile", "absolute")];

/// A rule chosen by name, with its options. [`induce`](crate::induce) applies it to a pool, and
/// ignores the options that the rule does not use.
///
/// ```
/// let spec: riskshare::RuleSpec = "quota".parse()?;
/// assert_eq!(spec.with_exposures([2.0, 5.0, 3.0]).name(), "squared");
/// # Ok::<(), riskshare::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct RuleSpec {
    entry: Entry,
    pub(crate) exposures: Option<Vec<f64>>,
    pub(crate) member_weights: Option<Vec<f64>>,
    pub(crate) pool_weight: f64,
    pub(crate) smooth: bool,
    pub(crate) outside: Outside,
}

/// `euler:var`.
impl Default for RuleSpec {
    fn default() -> Self {
        Self {
            entry: RULES[0],
            exposures: None,
            member_weights: None,
            pool_weight: 1.0,
            smooth: false,
            outside: Outside::Refuse,
        }
    }
}

impl RuleSpec {
    /// Every rule, each with the options of this one.
    pub fn all(&self) -> impl Iterator<Item = Self> {
        RULES.into_iter().map(|entry| Self { entry, ..self.clone() })
    }

    /// Another rule with the same options.
    ///
    /// # Errors
    ///
    /// If no rule has this name or alias.
    pub fn with_name(self, name: &str) -> Result<Self, Error> {
        let typed = name.trim().to_lowercase();
        let full = ALIASES.iter().find(|alias| alias.0 == typed).map_or(&*typed, |alias| alias.1);
        let known = || RULES.iter().map(|rule| rule.0).chain(ALIASES.map(|alias| alias.0));
        let entry = RULES.into_iter().find(|rule| rule.0 == full);
        Ok(Self { entry: entry.ok_or_else(|| Error::unknown("rule", name, known()))?, ..self })
    }

    /// The name, as `principle:family`.
    pub fn name(&self) -> &'static str {
        self.entry.0
    }

    /// Its other name, if it has one.
    pub fn alias(&self) -> Option<&'static str> {
        ALIASES.iter().find(|alias| alias.1 == self.name()).map(|alias| alias.0)
    }

    /// What the rule does, in one line.
    pub fn summary(&self) -> &'static str {
        self.entry.2
    }

    /// The quotas βᵢ of `squared` and `squared:tail`: not negative, and equal by default.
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

    pub(crate) fn is_smoothed(&self) -> bool {
        self.smooth && self.kind() == Kind::ConditionalMean
    }

    pub(crate) fn kind(&self) -> Kind {
        self.entry.1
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
