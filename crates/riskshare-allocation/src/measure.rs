//! A family of distortions applied to one law.

use std::sync::Arc;

use riskshare_aggregation::{Average, Profile, Rate, Wanted};
use riskshare_distributions::{Result, Side, Tails};
use riskshare_measures::{Distorted, Distortion, Spectrum};
use riskshare_numerics::Probability;

use crate::{Facts, Shape};

#[derive(Clone)]
pub(crate) struct Measure {
    pub(crate) law: Arc<dyn Profile>,
    pub(crate) family: Arc<dyn Distortion>,
    pub(crate) tails: Tails,
}

impl Measure {
    pub(crate) fn at(&self, logit: f64) -> Distorted<'_> {
        Distorted::new(&*self.family, Probability::from_logit(logit))
    }

    /// Whether the family says how it weighs, so that nothing has to be found by trial.
    pub(crate) fn is_known(&self) -> bool {
        self.at(0.0).spectrum() != Spectrum::Unknown
    }

    /// Whether it is a tail mean, on one side of the mean or both.
    pub(crate) fn is_tail(&self) -> bool {
        matches!(self.at(1.0).spectrum(), Spectrum::Tail(Side::Upper, _))
    }

    pub(crate) fn starts_at_mean(&self) -> bool {
        matches!(
            self.at(-1.0).spectrum(),
            Spectrum::Tail(Side::Upper, _) | Spectrum::End(Side::Upper, _)
        )
    }

    pub(crate) fn weighs_ends(&self) -> bool {
        matches!(self.at(1.0).spectrum(), Spectrum::End(..))
    }

    /// Whether every level on one side of ½ puts weight on an end that the law does not have.
    pub(crate) fn needs_bound(&self, side: Side) -> bool {
        self.tails.support[side].is_infinite()
            && matches!(self.at(side.sign()).spectrum(), Spectrum::End(end, _) if end == side)
    }

    pub(crate) fn shape(&self) -> Shape {
        if self.is_tail() && (self.law.steps().is_some() || self.law.ends_in_atom()) {
            Shape::Kinked
        } else {
            Shape::Smooth
        }
    }

    /// The derivatives of the mean, and of the `members`' means if that is not empty, in the logit.
    pub(crate) fn rate(&self, logit: f64, members: &mut [f64]) -> Result<Rate> {
        self.law.distortion_rate(&self.at(logit), members)
    }

    /// The logits between which a tail mean of a discrete law is a + b/(the tail's probability).
    pub(crate) fn knots(&self) -> Option<Vec<f64>> {
        let jumps = self.is_tail().then(|| crate::family::jumps(&*self.law))??;
        if self.starts_at_mean() {
            return Some(jumps);
        }
        // The tail of probability u is that of the level u/2 below, and of 1 − u/2 above.
        let half =
            |logit: f64| Probability::new(0.5 * Probability::from_logit(logit).value()).logit();
        Some(jumps.into_iter().flat_map(|logit| [half(logit), -half(-logit)]).collect())
    }

    /// The end of the support on which a known family puts all weight at an infinite `logit`.
    pub(crate) fn end_at(&self, logit: f64) -> Option<f64> {
        let at_end =
            logit.is_infinite() && self.is_known() && (logit > 0.0 || !self.starts_at_mean());
        at_end.then(|| self.law.support()[usize::from(logit > 0.0)])
    }

    /// ±∞, if the true measure is that at a finite `logit`, whatever a sample or a grid shows.
    pub(crate) fn divergence(&self, logit: f64) -> Option<f64> {
        let possible = logit.is_finite() && self.tails.support.iter().any(|end| end.is_infinite());
        possible.then(|| self.at(logit).divergence(&self.tails)).flatten()
    }

    pub(crate) fn average(&self, logit: f64, wanted: Wanted) -> Result<Average> {
        if let Some(end) = self.end_at(logit) {
            return Ok(Average::exactly(end));
        }
        let distortion = self.at(logit);
        match distortion.divergence(&self.tails) {
            Some(mean) => Ok(Average::exactly(mean)),
            None => self.law.distorted(&distortion, wanted),
        }
    }
}

/// Ends the levels at ½, and the reach at `mean`, on a side where a measure needs a bound.
pub(crate) fn stop_unbounded(facts: &mut Facts, side: Side, mean: f64) {
    let reasons = [
        "below that the rule weighs the least possible loss, and there is no such bound",
        "above that the rule weighs the largest possible loss, and there is no such bound",
    ];
    let levels = facts.levels.unwrap_or_default();
    let mut ends = levels.ends();
    ends[side] = 0.0;
    facts.levels = Some(levels.restricted(ends));
    let both = "the rule weighs the least or the largest possible loss, and there is no such bound";
    facts.stop_at(side, mean, if ends == [0.0; 2] { both } else { reasons[side] });
}
