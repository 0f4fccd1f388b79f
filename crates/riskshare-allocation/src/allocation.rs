//! What a family of capital allocations is (section 2).

use std::sync::Arc;

use riskshare_distributions::{Error, Result, require};
use riskshare_inversion::{Inverse, Trend};
use riskshare_numerics::{Probability, show};

use crate::Family;
use crate::custom::own::Own;

/// A family of capital allocations K(θ). Any such family induces a sharing rule (Definition 2.1).
///
/// Call [`at_level`](Self::at_level) for its capitals, and implement [`capitals`](Self::capitals)
/// for a family of your own. A box or an `Arc` of one is one too.
pub trait Allocation: Send + Sync + 'static {
    /// The number of members.
    fn members(&self) -> usize;

    /// The levels θ, and how the aggregate capital varies with them. By default θ is any real
    /// number and the capital never falls.
    fn levels(&self) -> Levels {
        Levels::default()
    }

    /// Each member's capital at the level θ.
    ///
    /// # Errors
    ///
    /// If the level is outside the family's [`levels`](Self::levels), or the capitals do not exist
    /// there.
    fn at_level(&self, level: f64) -> Result<Vec<f64>> {
        let mut capitals = vec![0.0; self.members()];
        self.capitals(self.levels().parameter(level)?, &mut capitals).map(|()| capitals)
    }

    /// Writes each member's capital at a `parameter`, which is θ, or its **logit** for
    /// [`Levels::probabilities`]. A capital that diverges may be written as ±∞.
    ///
    /// # Errors
    ///
    /// If the capitals do not exist there.
    fn capitals(&self, parameter: f64, capitals: &mut [f64]) -> Result<()>;

    /// A principle of the library, with all that it knows of itself.
    #[doc(hidden)]
    fn family(&self) -> Option<Arc<dyn Family>> {
        None
    }
}

macro_rules! behind_pointers {
    ($($pointer:ty),*) => {$(
        impl<A: Allocation + ?Sized> Allocation for $pointer {
            fn members(&self) -> usize {
                (**self).members()
            }

            fn levels(&self) -> Levels {
                (**self).levels()
            }

            fn capitals(&self, parameter: f64, capitals: &mut [f64]) -> Result<()> {
                (**self).capitals(parameter, capitals)
            }

            fn family(&self) -> Option<Arc<dyn Family>> {
                (**self).family()
            }
        }
    )*};
}

behind_pointers!(Box<A>, Arc<A>);

/// Any allocation as the induction sees it.
pub fn family_of(allocation: impl Allocation) -> Result<Arc<dyn Family>> {
    match allocation.family() {
        Some(family) => Ok(family),
        None => Ok(Arc::new(Own::new(Arc::new(allocation))?)),
    }
}

/// The search for a parameter among `levels`.
pub fn inverse(levels: &Levels) -> Inverse {
    Inverse::new(levels.trend).on(levels.ends[0], levels.ends[1]).near(0.0, levels.step)
}

/// The index set of an allocation family.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Levels {
    ends: [f64; 2],
    logit: bool,
    step: f64,
    trend: Trend,
}

impl Default for Levels {
    fn default() -> Self {
        Self::between(f64::NEG_INFINITY, f64::INFINITY)
    }
}

impl Levels {
    /// From `low` to `high`, either of which may be infinite.
    pub fn between(low: f64, high: f64) -> Self {
        Self {
            ends: [low, high],
            logit: false,
            step: ((high - low) / 4.0).min(1.0),
            trend: Trend::Rising,
        }
    }

    /// From 0 to 1. The parameter is then the logit of θ, which tells levels apart far into both
    /// tails; [`Probability::from_logit`] turns it back.
    pub fn probabilities() -> Self {
        Self { logit: true, ..Self::default() }
    }

    /// States how the aggregate capital varies, if it is not rising.
    #[must_use]
    pub fn with_trend(self, trend: Trend) -> Self {
        Self { trend, ..self }
    }

    /// States a change of parameter that moves the capital noticeably. It only speeds the search.
    #[must_use]
    pub fn with_step(self, step: f64) -> Self {
        Self { step: if step > 0.0 && step.is_finite() { step } else { self.step }, ..self }
    }

    /// The least and greatest parameters.
    pub fn ends(&self) -> [f64; 2] {
        self.ends
    }

    /// How the aggregate capital varies.
    pub fn trend(&self) -> Trend {
        self.trend
    }

    /// A change of parameter that moves the capital noticeably.
    pub fn step(&self) -> f64 {
        if self.step > 0.0 { self.step } else { 1.0 }
    }

    /// The level θ at a parameter.
    pub fn level(&self, parameter: f64) -> f64 {
        if self.logit { Probability::from_logit(parameter).value() } else { parameter }
    }

    /// The parameter at a level θ.
    ///
    /// # Errors
    ///
    /// If that is not one of the levels.
    pub fn parameter(&self, level: f64) -> Result<f64> {
        let [low, high] = self.ends.map(|end| self.level(end));
        let whole = self.logit && [low, high] == [0.0, 1.0];
        let why = if whole { "" } else { ", where this rule's measure is finite" };
        let required = format!("between {} and {}{why}", show(low), show(high));
        require::that("the level", level, low <= level && level <= high, &required)?;
        Ok(if self.logit { Probability::new(level).logit() } else { level })
    }

    pub(crate) fn check(&self, parameter: f64) -> Result<()> {
        let [low, high] = self.ends;
        if low <= parameter && parameter <= high {
            return Ok(());
        }
        let required = format!("between {} and {}", show(low), show(high));
        Err(Error::Parameter { name: "the parameter".into(), value: parameter, required })
    }

    pub(crate) fn restricted(self, ends: [f64; 2]) -> Self {
        Self { ends, ..self }
    }
}
