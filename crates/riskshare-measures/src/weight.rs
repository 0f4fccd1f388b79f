//! Families of weight functions (section 5.1).

use riskshare_numerics::Probability;

/// A family of weights w_θ(s) on the total.
///
/// To induce a rule it should meet the conditions of Proposition 5.1: a higher θ favours higher
/// totals, and the extremes of θ put all weight on the ends of the support.
pub trait Weight: Send + Sync {
    /// ln w_θ(s), where `cdf` is P(S ≤ s). A weight of 0 is −∞.
    fn ln_weight(&self, level: f64, total: f64, cdf: Probability) -> f64;

    /// The ends of the interval of θ.
    fn domain(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    /// Which family this is, if it is one with a fast path.
    #[doc(hidden)]
    fn form(&self) -> WeightForm {
        WeightForm::General
    }
}

/// A weight family that riskshare recognises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WeightForm {
    /// exp(θs).
    Exponential,
    /// s^θ.
    Power,
    /// 1 from VaR_θ up. An atom on the boundary is split.
    Tail,
    /// None of these.
    General,
}

/// Esscher's weights exp(θs) (Example 5.2).
#[derive(Clone, Copy, Debug, Default)]
pub struct Esscher;

impl Weight for Esscher {
    fn ln_weight(&self, level: f64, total: f64, _: Probability) -> f64 {
        level * total
    }

    fn form(&self) -> WeightForm {
        WeightForm::Exponential
    }
}

/// The size-biased weights s^θ (Example 5.1). A total of 0 gets no weight at any level.
#[derive(Clone, Copy, Debug, Default)]
pub struct SizeBiased;

impl Weight for SizeBiased {
    fn ln_weight(&self, level: f64, total: f64, _: Probability) -> f64 {
        if total > 0.0 { level * total.ln() } else { f64::NEG_INFINITY }
    }

    fn form(&self) -> WeightForm {
        WeightForm::Power
    }
}

/// The weights 1{s ≥ VaR_θ} of the conditional tail expectation.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cte;

impl Weight for Cte {
    fn ln_weight(&self, level: f64, _: f64, cdf: Probability) -> f64 {
        if cdf >= Probability::new(level) { 0.0 } else { f64::NEG_INFINITY }
    }

    fn domain(&self) -> [f64; 2] {
        [0.0, 1.0]
    }

    fn form(&self) -> WeightForm {
        WeightForm::Tail
    }
}
