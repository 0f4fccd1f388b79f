//! What a family of capital allocations is (section 2).

use riskshare_distributions::{Error, Result};
use riskshare_inversion::{Inverse, Trend};
use riskshare_numerics::{Probability, show};

use crate::Family;
use crate::reach::Measured;

/// A family of capital allocations K(θ). Any such family induces a sharing rule (Definition 2.1).
pub trait Allocation: Send + Sync + 'static {
    /// The number of members.
    fn members(&self) -> usize;

    /// The levels θ, and how the aggregate capital varies with them. By default θ is any real
    /// number and the capital never falls.
    fn levels(&self) -> Levels {
        Levels::default()
    }

    /// Writes each member's capital. The `parameter` is θ, or its logit for
    /// [`Levels::probabilities`]. A capital that diverges may be written as ±∞.
    ///
    /// # Errors
    ///
    /// If the capitals do not exist there.
    fn capitals(&self, parameter: f64, capitals: &mut [f64]) -> Result<()>;

    #[doc(hidden)]
    fn into_family(self) -> Result<Box<dyn Family>>
    where
        Self: Sized,
    {
        Ok(Box::new(Measured::new(self)?))
    }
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
}

#[doc(hidden)]
impl Levels {
    pub fn ends(&self) -> [f64; 2] {
        self.ends
    }

    pub fn trend(&self) -> Trend {
        self.trend
    }

    pub fn step(&self) -> f64 {
        if self.step > 0.0 { self.step } else { 1.0 }
    }

    pub fn inverse(&self) -> Inverse {
        Inverse::new(self.trend).on(self.ends[0], self.ends[1]).near(0.0, self.step)
    }

    pub fn level(&self, parameter: f64) -> f64 {
        if self.logit { Probability::from_logit(parameter).value() } else { parameter }
    }

    pub fn parameter(&self, level: f64) -> Result<f64> {
        let [low, high] = self.ends.map(|end| self.level(end));
        let required = format!(
            "between {} and {}, where this rule's measure is finite",
            show(low),
            show(high)
        );
        let required = if self.logit { "between 0 and 1" } else { &required };
        riskshare_distributions::require::that(
            "the level",
            level,
            low <= level && level <= high,
            required,
        )?;
        Ok(if self.logit { Probability::new(level).logit() } else { level })
    }

    pub(crate) fn check(&self, parameter: f64) -> Result<()> {
        let [low, high] = self.ends;
        let required = format!("between {} and {}", show(low), show(high));
        let error = Error::Parameter { name: "the parameter".into(), value: parameter, required };
        if low <= parameter && parameter <= high { Ok(()) } else { Err(error) }
    }

    pub(crate) fn restricted(self, ends: [f64; 2]) -> Self {
        Self { ends, ..self }
    }
}
