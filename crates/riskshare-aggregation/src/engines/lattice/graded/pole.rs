//! A weight with a pole at 0, which may die away in the lower tail and come back at single claims.
//!
//! A year with one claim X has about the probability P(S = 0) × odds, where the odds are those of one
//! claim against none. However small that is, E[X⁻ᵏ] outgrows it as k rises, and no gap between shallow
//! grades shows it. That mean is about the largest of p × q(p)⁻ᵏ over the claims' quantiles q.

use std::sync::Arc;

use riskshare_distributions::{Anatomy, Error, Result};
use riskshare_numerics::piecewise::Grade;
use riskshare_numerics::{Probability, Side};

use super::super::{Part, Parts};
use super::Graded;
use super::mean::Mean;
use super::plan::Plan;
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
    /// Under a copula, `joined` gives ln of the probability of no loss.
    fn new(parts: &Parts, joined: impl FnOnce() -> Result<f64>) -> Result<Self> {
        let count = |part: &Part| parts.loss(part).parts().0;
        let ln_none: f64 = parts.all().map(|part| count(part).cdf(0.0).ln()).sum();
        if parts.support()[0] != 0.0 || !ln_none.is_finite() {
            return Ok(Self(Vec::new()));
        }
        let (ln_odds, variance) = ((-ln_none).ln(), parts.contagion);
        let ln_none =
            if variance > 0.0 { -(-variance * ln_none).ln_1p() / variance } else { ln_none };
        let ln_none = if ln_none < -FEW { ln_none.max(joined()?) } else { ln_none };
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
        Ok(Self(DEPTHS.into_iter().filter_map(least).collect()))
    }
}

impl Graded {
    /// On cells that keep the detail of single claims, however many there are in a year.
    pub(in super::super) fn sharp(parts: &Arc<Parts>, step: Option<f64>) -> Result<Self> {
        Self::by(Plan { is_sharp: true, ..Plan::new(parts, step, None)? })
    }

    /// The mean under a weight with a pole. Unless the cells are sharp, it is passed on if years of one
    /// claim count that no grade would see, or if the grades fail for the noise that they have there.
    pub(super) fn near_pole(&self, change: Change, wanted: &Wanted) -> Result<Mean> {
        let joined = || match &self.plan.latent {
            Some(latent) => Ok(self.horizon(latent)?.ln_none(&self.plan)),
            None => Ok(f64::NEG_INFINITY),
        };
        let singles = self.singles.get(|| Singles::new(&self.parts, joined))?;
        if singles.0.is_empty() || self.alone.is_some() {
            return self.on_ladders(change, wanted, None);
        } else if self.plan.latent.is_some() {
            let depth = self.depth_of(singles, change, wanted)?.map(|depth| depth + MARGIN);
            let floor = -self.plan.grade(1).floor.ln();
            return self.on_ladders(
                change,
                wanted,
                depth.filter(|&depth| depth > floor).map(|depth| (Side::Lower, depth)),
            );
        }
        let passed = |reason: String| Err(Error::Unsupported(reason));
        match (self.depth_of(singles, change, wanted), self.plan.is_sharp) {
            (Ok(Some(depth)), true) => {
                let mut rungs = 0..self.plan.rough + Grade::COUNT - 1;
                let first = rungs.find(|&rung| -self.plan.grade(rung).floor.ln() > depth + MARGIN);
                self.climbed_from(first.ok_or(Error::Truncated(Side::Lower))?, change, wanted)
            }
            (depth, true) => depth.and_then(|_| self.climbed(change, wanted)),
            (Ok(Some(_)), _) => passed("the weight comes back at years of one claim".into()),
            (Err(error), _) => passed(error.to_string()),
            (Ok(None), _) => match self.climbed(change, wanted) {
                Err(error) if !(self.defers || self.is_survey) => passed(error.to_string()),
                found => found,
            },
        }
    }

    /// How deep the lower tail must go for these `singles`, if they count under a `change`.
    fn depth_of(&self, singles: &Singles, change: Change, wanted: &Wanted) -> Result<Option<f64>> {
        let Some((statistic, level)) = change.statistic() else { return Ok(None) };
        let weights = self.weights(self.rung(1)?, change)?;
        // They would only move the mean further from a target that it has passed.
        let is_past = weights.mean < 0.99 * self.place(wanted.near) && self.plan.layout.is_none();
        let counts = |&&(total, depth): &&(f64, f64)| {
            level * statistic.at(total) - depth + MARGIN > weights.ln_weight + SLIGHT.ln()
        };
        let depth = singles.0.iter().filter(counts).map(|own| own.1).reduce(f64::min);
        // With so few claims no grade takes the total as smooth, and the first has the single ones.
        Ok(depth.filter(|&depth| !is_past && (depth > FEW || self.plan.layout.is_some())))
    }
}
