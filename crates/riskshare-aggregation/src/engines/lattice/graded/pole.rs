//! A weight with a pole at 0, which may die away in the lower tail and come back at single claims.
//!
//! A year with one claim X has about the probability P(S = 0) × odds, where the odds are those of one
//! claim against none. However small that is, E[X⁻ᵏ] outgrows it as k rises, and no gap between shallow
//! grades shows it. That mean is about the largest of p × q(p)⁻ᵏ over the claims' quantiles q.

use riskshare_distributions::{Anatomy, Error, Result};
use riskshare_numerics::piecewise::Grade;
use riskshare_numerics::{Probability, Side};

use super::super::{Part, Parts};
use super::mean::Mean;
use super::plan::Plan;
use super::{Graded, laplace};
use crate::{Change, Wanted};

/// The quantiles are taken at e to minus these powers, which may miss the largest term by a `MARGIN`.
const DEPTHS: [f64; 12] = [0.5, 2.0, 5.0, 10.0, 18.0, 30.0, 45.0, 65.0, 90.0, 130.0, 190.0, 280.0];
const MARGIN: f64 = 3.0;
/// A smaller part of the weight, with that margin, is within the error that all grades share.
const SLIGHT: f64 = 6e-9;
/// A sum is first taken as smooth at this many claims a year.
const FEW: f64 = 15.0;
/// Deeper than this, a crowd's series would take minutes if it were not smoothed.
const CROWDED: f64 = 33.0;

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
    pub(super) fn sharp(&self) -> Result<&Self> {
        let make = || {
            let mut plan = Plan::new(&self.parts, self.step, None)?;
            plan.is_sharp = true;
            Self::by(plan, self.step)
        };
        self.sharp.get(make)
    }

    /// How deep the lower tail must go for single claims, if they count under a `change`.
    pub(super) fn depth_of_singles(&self, change: Change, wanted: &Wanted) -> Result<Option<f64>> {
        let has_pole = change.has_pole() && self.plan.latent.is_none() && self.alone.is_none();
        let Some((statistic, level)) = change.statistic().filter(|_| has_pole) else {
            return Ok(None);
        };
        let (rung, singles) = (self.rung(1)?, self.singles.get(|| Ok(Singles::new(&self.parts)))?);
        let weights = self.weights(rung, change)?;
        // They would only move the mean further from a target that it has passed.
        let is_past = weights.mean < 0.99 * self.place(wanted.near) && self.plan.layout.is_none();
        let counts = |&&(total, depth): &&(f64, f64)| {
            level * statistic.at(total) - depth + MARGIN > weights.ln_weight + SLIGHT.ln()
        };
        let depth = singles.0.iter().filter(counts).map(|own| own.1).reduce(f64::min);
        // With so few claims no grade takes the total as smooth, and the first has the single ones.
        Ok(depth.filter(|&depth| !is_past && (depth > FEW || self.plan.layout.is_some())))
    }

    /// The mean under such a change, from a transform or from the first grades that reach that `depth`.
    pub(super) fn of_singles(&self, change: Change, wanted: &Wanted, depth: f64) -> Result<Mean> {
        let has_members = wanted.means.as_ref().is_some_and(|means| means.len() > 1);
        let statistic = change.statistic().filter(|_| wanted.covariances.is_none());
        let of_lives = statistic.and_then(|own| laplace::mean(&self.parts, -own.1, has_members));
        if let Some(mean) = of_lives {
            return Ok(mean);
        } else if !self.plan.crowd.is_empty() && depth > CROWDED {
            return Err(Error::Truncated(Side::Lower));
        }
        let sharp = self.sharp()?;
        let mut rungs = 0..sharp.plan.rough + Grade::COUNT - 1;
        let first = rungs.find(|&rung| -sharp.plan.grade(rung).floor.ln() > depth + MARGIN);
        sharp.climbed_from(first.ok_or(Error::Truncated(Side::Lower))?, change, wanted)
    }
}
