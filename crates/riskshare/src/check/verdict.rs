//! Whether a property holds, and how that is known.

use std::fmt;

use riskshare_numerics::brief;

use crate::Known;

/// How a verdict was reached.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Basis {
    /// From a closed form or the rule's definition, for all totals.
    Proved,
    /// By evaluating the rule.
    #[non_exhaustive]
    Numerical {
        /// The least and greatest totals tried.
        range: [f64; 2],
        /// How many were tried.
        totals: usize,
    },
    /// The question does not arise.
    NotApplicable,
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Proved => f.write_str("proved"),
            Self::Numerical { range: [low, high], totals } => {
                write!(
                    f,
                    "found numerically, at {} totals from {} to {}",
                    brief(totals as f64),
                    brief(low),
                    brief(high)
                )
            }
            Self::NotApplicable => f.write_str("does not apply"),
        }
    }
}

/// The answer for one property.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Verdict {
    /// Whether it holds, or `None` if it does not apply.
    pub holds: Option<bool>,
    /// How that was found.
    pub basis: Basis,
    /// How the figures that it rests on are known.
    pub known: Known,
    /// What was found, in a sentence.
    pub evidence: String,
    /// The member, counted from 0, that breaks it the most.
    pub member: Option<usize>,
    /// The total at which it breaks. For `comonotonic` that is where the share turns.
    pub total: Option<f64>,
}

impl Verdict {
    pub(super) fn new(holds: bool, basis: Basis, evidence: impl Into<String>) -> Self {
        let (evidence, known) = (evidence.into(), Known::Exact);
        Self { holds: Some(holds), basis, known, evidence, member: None, total: None }
    }

    /// The same, from a survey that is `known` in this way.
    pub(super) fn resting_on(self, known: Known) -> Self {
        if let Basis::Numerical { .. } = self.basis { Self { known, ..self } } else { self }
    }

    pub(super) fn not_applicable(reason: impl Into<String>) -> Self {
        Self { holds: None, ..Self::new(false, Basis::NotApplicable, reason) }
    }

    pub(super) fn broken_by(
        member: usize,
        total: Option<f64>,
        basis: Basis,
        evidence: String,
    ) -> Self {
        Self {
            member: Some(member),
            total: total.filter(|total| total.is_finite()),
            ..Self::new(false, basis, evidence)
        }
    }
}
