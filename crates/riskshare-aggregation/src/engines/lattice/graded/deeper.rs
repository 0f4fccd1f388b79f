//! Merged claims go only as deep as a question needs: first the body's window, and then more windows
//! in one tail.
//!
//! Windows end early in the lower tail of a few dozen claims, which then show singly, and in the upper
//! tail of claims that are heavier than any tilt, such as lognormals with no limit. A weight out there is
//! passed on to graded cells, which take a hundred times as long.

use std::sync::Arc;

use riskshare_distributions::{Error, Result};
use riskshare_numerics::Side;

use super::super::Parts;
use super::Graded;
use super::plan::Plan;
use super::rung::Rung;
use super::weights::Weights;
use crate::engines::unsuited;
use crate::question::Effort;
use crate::{Change, Wanted};

/// The relative error that calls for more windows: half the engine's tolerance.
pub(super) const MISSED: f64 = 5e-7;
/// A total in these tails is read better from their windows. The lower are finer, and the upper only deeper.
const TAILS: [f64; 2] = [0.03, 1e-6];
/// A total whose lower tail is at least this likely is worth the cells for the engine's tolerance, and
/// any other for this relative error, beyond which it would soon be refused.
const ORDINARY: f64 = 1e-4;
const TOO_ROUGH: f64 = 3e-4;
/// Of more members than this, cells afford only their first grades, which hold tails down to this.
const CELLS_GO: (usize, f64) = (200, 1e-19);

/// A tail of which a weight needs more.
pub(super) struct Shortfall {
    pub(super) side: Side,
    /// The place of the mean so far.
    pub(super) mean: f64,
    /// How many times deeper the tail must go, if the weight falls evenly.
    pub(super) times: f64,
    /// The relative error that the mean has for the lack of it.
    lost: f64,
}

impl Graded {
    /// With the merged claims on a grid.
    pub(in super::super) fn on_grid(parts: &Arc<Parts>, step: Option<f64>) -> Result<Self> {
        Self::by(Plan::on_grid(parts, step, None)?)
    }

    /// The probability of a year with no loss, which its grid does not follow.
    pub(in super::super) fn none(&self) -> f64 {
        self.plan.layout.as_ref().map_or(0.0, |own| own.none)
    }

    /// The same profile, leaving its tails to their windows.
    pub(in super::super) fn deferring(&self) -> Self {
        Self { defers: true, ..self.clone() }
    }

    /// With windows in one tail. If none can reach it, it is the body's after all, with the error that it
    /// has there.
    pub(in super::super) fn with_windows(&self, side: Side) -> Self {
        let deep = Plan::on_grid(&self.parts, self.plan.step, Some(side)).and_then(Self::by);
        self.failures.ok("more windows", deep).unwrap_or_else(|| self.clone())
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
        Ok((lost > enough && !(apart > 0.01)).then_some(Shortfall { side, mean, times, lost }))
    }

    /// Whether it has all the windows that it can have, and is wanted in full.
    fn is_last_window(&self) -> bool {
        self.plan.layout.is_some() && !self.defers && !self.is_survey()
    }

    /// Whether cells would go further on one `side`, and a rare total is worth them.
    fn has_cells_beyond(&self, side: Side) -> Result<bool> {
        let are_few = self.parts.all().count() <= CELLS_GO.0;
        Ok(self.effort == Effort::Full && (are_few || self.rung(1)?.noise[side] > CELLS_GO.1))
    }

    /// Passes a `change` on to graded cells if it weighs totals beyond the last window.
    pub(super) fn check_last_window(&self, change: Change, wanted: &Wanted) -> Result<()> {
        if !self.is_last_window() {
            return Ok(());
        }
        let rung = self.rung(1)?;
        let Some(short) = self.shortfall(rung, change, wanted, 2.0 * MISSED)? else {
            return Ok(());
        };
        let is_ordinary = short.side == Side::Lower && rung.law.cdf(short.mean).value() > ORDINARY;
        // A search for how far a rule reaches asks for neither shares nor a total, and must stay quick.
        let is_needed =
            (wanted.means.is_some() || wanted.near.is_finite()) && short.lost > TOO_ROUGH;
        if is_ordinary || (is_needed && self.has_cells_beyond(short.side)?) {
            return Err(unsuited("the weight goes beyond the last window"));
        }
        Ok(())
    }

    /// Passes a rank on to graded cells if it lies beyond the last window on one `side`.
    pub(super) fn defer_rank(&self, side: Side) -> Result<()> {
        let passes = self.is_last_window() && self.has_cells_beyond(side)?;
        if passes { Err(unsuited("the rank lies beyond the last window")) } else { Ok(()) }
    }

    /// Fails if another method would do better than this relative `error` in the shares of a single `total`.
    pub(super) fn defer_total(&self, total: f64, error: f64) -> Result<()> {
        if self.is_last_window() && error > TOO_ROUGH {
            let side = Side::upper_if(self.rung(1)?.law.cdf(self.place(total)).is_above_half());
            if self.has_cells_beyond(side)? {
                return Err(unsuited("the total lies beyond the last window"));
            }
        }
        self.defer(total, error, None)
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
