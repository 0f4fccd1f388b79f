//! Weights in logarithms, kept from overflowing or cancelling.

use riskshare_distributions::{Error, Result};
use riskshare_measures::{Statistic, Weight};
use riskshare_numerics::{Probability, sum};

/// A family's weight at one level, taken relative to a nearby total so that large terms do not
/// cancel.
pub(crate) struct Relative<'a> {
    family: &'a dyn Weight,
    statistic: Option<&'static dyn Statistic>,
    level: f64,
    origin: f64,
}

impl<'a> Relative<'a> {
    pub(crate) fn new(family: &'a dyn Weight, level: f64, origin: f64) -> Self {
        let statistic = family.form().statistic();
        let floor = statistic.map_or(f64::NEG_INFINITY, Statistic::floor);
        Self { family, statistic, level, origin: if origin > floor { origin } else { floor + 1.0 } }
    }

    pub(crate) fn ln_weight(&self, total: f64, cdf: impl FnOnce() -> Probability) -> f64 {
        match self.statistic {
            Some(statistic) if total > statistic.floor() => {
                self.level * statistic.between(self.origin, total)
            }
            Some(_) => f64::NEG_INFINITY,
            None => self.family.ln_weight(self.level, total, cdf()),
        }
    }

    /// The same on an atom, from P(S < s) and P(S ≤ s).
    pub(crate) fn on_atom(&self, total: f64, cdfs: [Probability; 2]) -> f64 {
        match self.statistic {
            Some(_) => self.ln_weight(total, || cdfs[1]),
            None => self.family.ln_weight_on_atom(self.level, total, cdfs),
        }
    }

    /// What [`ln_weight`](Self::ln_weight) leaves out.
    pub(crate) fn offset(&self) -> f64 {
        self.statistic.map_or(0.0, |statistic| self.level * statistic.at(self.origin))
    }
}

/// Turns the logarithms of weights into probabilities, and returns the logarithm of their sum.
pub(crate) fn normalise(weights: &mut [f64]) -> Result<f64> {
    let largest = riskshare_numerics::kernels::exp_below_largest(weights);
    let whole = sum(weights.iter().copied());
    if !(largest.is_finite() && whole.is_finite()) {
        let problem = "are 0 on every total, or infinite or undefined on one";
        return Err(Error::invalid("the weights", problem));
    }
    weights.iter_mut().for_each(|weight| *weight /= whole);
    Ok(largest + whole.ln())
}
