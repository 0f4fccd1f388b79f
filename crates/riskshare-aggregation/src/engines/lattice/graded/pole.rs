//! A weight with a pole at 0, which may die away in the lower tail and come back at single claims.
//!
//! A year with one claim X has about the probability P(S = 0) × odds, where the odds are those of one
//! claim against none. However small that is, E[X⁻ᵏ] outgrows it as k rises, and no gap between shallow
//! grades shows it. That mean is about the largest of p × q(p)⁻ᵏ over the claims' quantiles q.

use riskshare_distributions::{Anatomy, Error, Result};
use riskshare_numerics::Probability;

use super::super::{Part, Parts};
use super::Graded;
use super::mean::Mean;
use crate::{Change, Wanted};

/// The quantiles are taken at e to minus these powers, which may miss the largest term by a `MARGIN`.
const DEPTHS: [f64; 12] = [0.5, 2.0, 5.0, 10.0, 18.0, 30.0, 45.0, 65.0, 90.0, 130.0, 190.0, 280.0];
const MARGIN: f64 = 3.0;
/// A smaller part of the weight, with that margin, is within the error that all grades share.
const SLIGHT: f64 = 6e-9;
/// A sum is first taken as smooth at this many claims a year.
const FEW: f64 = 15.0;

/// Totals of one claim, each with about −ln of the probability of so small a total.
pub(super) struct Singles(Vec<(f64, f64)>);

impl Singles {
    fn new(parts: &Parts) -> Self {
        let count = |part: &Part| parts.loss(part).parts().0;
        let ln_none: f64 = parts.all().map(|part| count(part).cdf(0.0).ln()).sum();
        if parts.support()[0] != 0.0 || !ln_none.is_finite() {
            return Self(Vec::new());
        }
        let (ln_odds, variance) = ((-ln_none).ln(), parts.contagion);
        let ln_none =
            if variance > 0.0 { -(-variance * ln_none).ln_1p() / variance } else { ln_none };
        let least = |depth: f64| {
            let quantile = |part: &Part| {
                let law = parts.loss(part).innermost();
                let [unpaid, paid] =
                    [law.cdf(0.0), law.cdf(0.0).complement()].map(Probability::value);
                part.multiple * law.quantile(Probability::new(unpaid + paid * (-depth).exp()))
            };
            let least = parts.all().map(quantile).filter(|&own| own > 0.0).reduce(f64::min)?;
            Some((least, depth - ln_none - ln_odds))
        };
        Self(DEPTHS.into_iter().filter_map(least).collect())
    }
}

impl Graded {
    /// The mean under a weight with a pole. It is passed on to the Laplace transform if years of one claim
    /// count that no grade would see, or if the grades fail for the noise that they have in their place.
    pub(super) fn near_pole(&self, change: Change, wanted: &Wanted) -> Result<Mean> {
        let singles = self.singles.get(|| Ok(Singles::new(&self.parts)))?;
        if singles.0.is_empty() || self.plan.latent.is_some() || self.alone.is_some() {
            return self.on_ladders(change, wanted);
        }
        let passed = |reason: &str| Err(Error::Unsupported(reason.into()));
        match self.counts(singles, change, wanted) {
            Ok(false) => {}
            Ok(true) => return passed("the weight comes back at years of one claim"),
            Err(_) => return passed("the weight rests on the noise of a smoothed tail"),
        }
        match self.on_ladders(change, wanted) {
            Err(error) if !(self.defers || self.is_survey) => passed(&error.to_string()),
            found => found,
        }
    }

    fn counts(&self, singles: &Singles, change: Change, wanted: &Wanted) -> Result<bool> {
        let Some((statistic, level)) = change.statistic() else { return Ok(false) };
        let weights = self.weights(self.rung(1)?, change)?;
        // They would only move the mean further from a target that it has passed.
        let is_past = weights.mean < 0.99 * self.place(wanted.near) && self.plan.layout.is_none();
        let counts = |&&(total, depth): &&(f64, f64)| {
            level * statistic.at(total) - depth + MARGIN > weights.ln_weight + SLIGHT.ln()
        };
        let depth = singles.0.iter().filter(counts).map(|own| own.1).reduce(f64::min);
        // With so few claims no grade takes the total as smooth, and the first has the single ones.
        Ok(depth.is_some_and(|depth| !is_past && (depth > FEW || self.plan.layout.is_some())))
    }
}
