//! Merged claims go only as deep as a question needs: first the body's window, and then more windows
//! in one tail.
//!
//! Windows end early in the lower tail of a few dozen claims, which then show singly, and in the upper
//! tail of claims that are heavier than any tilt, such as lognormals with no limit. Graded cells would
//! go on, but take a hundred times as long, and every survey asks how far a rule reaches. So they serve
//! only a rule that weighs such a lower tail even at an ordinary total.

use std::sync::Arc;

use riskshare_distributions::{Error, Result};
use riskshare_numerics::Side;

use super::super::Parts;
use super::super::fallback::Fallback;
use super::Graded;
use super::plan::Plan;
use super::rung::Rung;
use super::weights::Weights;
use crate::{Cache, Change, Profile, Wanted};

/// The relative error that calls for more windows: half the engine's tolerance.
pub(super) const MISSED: f64 = 5e-7;
/// A total in these tails is read better from their windows. The lower are finer, and the upper only deeper.
const TAILS: [f64; 2] = [0.03, 1e-6];
/// A total whose lower tail is rarer than this is not worth the cells.
const ORDINARY: f64 = 1e-4;

/// A tail of which a weight needs more.
pub(super) struct Shortfall {
    pub(super) side: Side,
    /// The place of the mean so far.
    pub(super) mean: f64,
    /// How many times deeper the tail must go, if the weight falls evenly.
    pub(super) times: f64,
}

impl Graded {
    /// With the merged claims on a grid.
    pub(in super::super) fn on_grid(parts: &Arc<Parts>, step: Option<f64>) -> Result<Fallback> {
        let body = Self::by(Plan::on_grid(parts, step, None)?, step)?;
        let near = Arc::new(Self { defers: true, ..body.clone() });
        let deepened = move |side: Side| -> Arc<dyn Profile> {
            let deep = Plan::on_grid(&body.parts, step, Some(side));
            // A tail that no window can reach is the body's after all, with the error that it has there.
            Arc::new(deep.and_then(|plan| Self::by(plan, step)).unwrap_or_else(|_| body.clone()))
        };
        let tails: [Cache<Arc<dyn Profile>>; 2] = Default::default();
        let far = move |side: Side| tails[side].get(|| Ok(deepened(side))).cloned();
        Ok(Fallback::new(near, f64::INFINITY, far))
    }

    /// The tail of which a `change` needs more than this `rung` has, unless that is within a relative `aim`.
    pub(super) fn shortfall(
        &self,
        rung: &Rung,
        change: Change,
        wanted: &Wanted,
        aim: f64,
    ) -> Result<Option<Shortfall>> {
        let weights = self.weights(rung, change)?;
        let (lost, Weights { mean, size, .. }) = (self.beyond(rung, &weights), weights);
        let side = Side::upper_if(lost[1] > lost[0]);
        // What is lost would only move the mean further from a target that it has passed.
        let (lost, apart) =
            (lost[side] / size, (mean - self.place(wanted.near)) * side.sign() / size);
        let enough = aim.max(wanted.enough / (self.plan.unit * size)).max(-1e-3 * apart);
        let times = enough.ln() / lost.min(0.5).ln();
        Ok((lost > enough && !(apart > 0.01)).then_some(Shortfall { side, mean, times }))
    }

    /// Whether a `change` that gives an ordinary total weighs years below the last window.
    pub(super) fn weighs_few_claims(&self, change: Change, wanted: &Wanted) -> Result<bool> {
        if self.plan.layout.is_none() || self.defers || self.is_survey {
            return Ok(false);
        }
        let rung = self.rung(1)?;
        let is_such = |short: Shortfall| {
            short.side == Side::Lower && rung.law.cdf(short.mean).value() > ORDINARY
        };
        Ok(self.shortfall(rung, change, wanted, 2.0 * MISSED)?.is_some_and(is_such))
    }

    /// Fails if a tail's windows would do better than this relative `error` at a `total`. A part of it
    /// may be `lost` to the rounding in one tail.
    pub(super) fn defer(&self, total: f64, error: f64, lost: Option<(Side, f64)>) -> Result<()> {
        if !(self.defers && error > MISSED) {
            return Ok(());
        }
        if let Some((side, _)) = lost.filter(|lost| lost.1 > 0.1 * MISSED) {
            return Err(Error::Truncated(side));
        }
        let rank = self.rung(1)?.law.cdf(self.place(total));
        let side = Side::upper_if(rank.is_above_half());
        if rank.nearer_tail().value() < TAILS[side] { Err(Error::Truncated(side)) } else { Ok(()) }
    }
}
