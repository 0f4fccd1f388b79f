//! Covering one side of a law with panels, from its centre outward.

use std::sync::Arc;

use riskshare_distributions::{Error, Result};
use riskshare_numerics::Side;

use super::{LocalDensity, Panel};
use crate::failures::Failures;

/// A source that fails where the density is below e to this power has covered enough to go on.
const FAR_ENOUGH: f64 = -12.0;
const MOST_PANELS: usize = 4000;

#[derive(Clone, Default)]
pub(super) struct March {
    /// In outward order.
    pub(super) panels: Vec<Arc<Panel>>,
    width: f64,
    /// Whether no deeper march would get further.
    pub(super) exhausted: bool,
}

impl March {
    /// Goes on until the density of y has fallen to e^−`depth`, or an end is very near.
    pub(super) fn extended(
        mut self,
        source: &dyn LocalDensity,
        side: Side,
        depth: f64,
        failures: &Failures,
    ) -> Result<Self> {
        let (outline, outward) = (source.outline(), side.sign());
        let (axis, unit) = (&outline.axis, outline.unit());
        while !self.exhausted {
            let (mut edge, mut height, mut fall, mut tilt) = (0.0, 0.0, 0.0, 0.0);
            if let Some(panel) = self.panels.last() {
                edge = panel.ends[side];
                let inner = edge - outward * 1e-3 * (panel.ends[1] - panel.ends[0]);
                height = panel.ln_density(edge) + unit.ln();
                fall = (panel.ln_density(inner) - panel.ln_density(edge)) / (edge - inner).abs();
                let stretch = (axis.slope(edge) / axis.slope(inner)).ln() / (edge - inner);
                tilt = (outward * fall + stretch) / axis.slope(edge);
            }
            let near_end = axis.support[side].is_finite() && edge.abs() >= 0.5 * depth;
            if near_end || (height < -depth && fall > 0.0) {
                break;
            }
            let drop = (20.0 + 0.5 * height.abs()).min(outline.steepest);
            self.width =
                (2.0 * self.width.max(0.5 * unit)).min(outline.widest).min(drop / fall.abs());
            let room = axis.limit(side) - edge.abs();
            self.exhausted = room < 1.2 * self.width || self.panels.len() > MOST_PANELS;
            let next = edge
                + outward * if self.exhausted { room.min(1.2 * self.width) } else { self.width };
            if !(next.abs() > edge.abs()) {
                return Err(Error::Inaccurate("the total's spread is lost in rounding".into()));
            }
            match source.panels([edge.min(next), edge.max(next)], tilt) {
                Ok(panels) if side == Side::Lower => {
                    self.panels.extend(panels.into_iter().rev().map(Arc::new))
                }
                Ok(panels) => self.panels.extend(panels.into_iter().map(Arc::new)),
                Err(error) if height < FAR_ENOUGH && fall > 0.0 => {
                    failures.keep(format_args!("more of a tail: {error}"));
                    self.exhausted = true;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(self)
    }
}
