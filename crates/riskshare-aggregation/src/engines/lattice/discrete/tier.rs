//! The atoms of a lattice law out to a certain depth, from as many tilted windows as that takes.

use std::ops::Range;
use std::sync::OnceLock;

use riskshare_distributions::limits::LATTICE_POINTS;
use riskshare_distributions::{Error, Result};
use riskshare_numerics::sort::first_not;
use riskshare_numerics::{Probability, Side, once, running_sums};

use super::super::series::{Mesh, Series};
use super::super::window::Window;
use super::super::{CLEAR, LOWEST_FLOOR};
use super::{Discrete, ROUNDING};
use crate::{Average, Steps};

/// A probability is trusted if it is e to this power above the last one held.
const MARGIN: f64 = 28.0;

pub(super) struct Tier {
    pub(super) steps: Steps,
    pub(super) points: Vec<i64>,
    /// Ascending windows, each with the lattice points taken from it.
    pub(super) windows: Vec<(Window, Range<i64>)>,
    /// Whether each end of the support is among the atoms.
    pub(super) complete: [bool; 2],
    /// The first moment of the atoms up to each, and after it.
    moments: OnceLock<(Vec<f64>, Vec<f64>)>,
}

pub(super) fn is_clear(series: &Series, point: i64) -> bool {
    series.at(point).ln() + series.ln_scale > series.ln_noise + CLEAR
}

/// From the first to the last point that is clear of the noise.
fn clear_span(series: &Series) -> Range<i64> {
    let clear = || series.points().filter(|&point| is_clear(series, point));
    clear().next().unwrap_or(0)..clear().next_back().map_or(0, |last| last + 1)
}

fn ln_mass(window: &Window, point: i64) -> f64 {
    window.total().at(point).ln() + window.total().ln_scale
        - window.mesh.tilt * window.mesh.step * point as f64
}

impl Discrete {
    pub(super) fn build(&self, depth: f64) -> Result<Tier> {
        let floor = (-depth - 55.0).max(LOWEST_FLOOR);
        // Near a pole of the cumulant function a tilted law is far longer than what is wanted of it.
        let furthest = self
            .parts
            .reach(self.parts.all(), Side::Upper, depth + 55.0)
            .ok()
            .filter(|_| self.parts.falling().next().is_none());
        let cap =
            furthest.map_or(1 << 60, |furthest| (furthest / self.step + 2.0).min(1e18) as i64);
        let window = |tilt| {
            Window::new(&self.parts, Mesh { step: self.step, tilt, floor, cap, smooth: false })
        };
        let body = window(0.0)?;
        let span = clear_span(body.total());
        let (mut windows, mut complete) = (vec![(body, span)], [false; 2]);
        for side in Side::BOTH {
            loop {
                let (outer, span) = &windows[side.end_of(windows.len())];
                let edge = if side == Side::Lower { span.start } else { span.end - 1 };
                complete[side] =
                    (self.total(edge) - self.support[side]) * -side.sign() < 0.5 * self.step;
                if complete[side] || floor > LOWEST_FLOOR || ln_mass(outer, edge) < -depth {
                    break;
                }
                // Beyond what floats span, the law is tilted so that its peak is at the last atom.
                let sign = side.sign();
                let target = sign * self.step * edge as f64;
                let next = window(self.parts.tilt_where(
                    self.parts.all(),
                    side,
                    target,
                    |_, [_, mean]| sign * mean,
                )?)?;
                let clear = clear_span(next.total());
                let span =
                    if side == Side::Lower { clear.start..edge } else { edge + 1..clear.end };
                if span.is_empty() || !clear.contains(&edge) {
                    break;
                }
                windows.insert([0, windows.len()][side], (next, span));
                LATTICE_POINTS
                    .check((windows[windows.len() - 1].1.end - windows[0].1.start) as usize)?;
            }
        }
        let atoms = windows
            .iter()
            .flat_map(|(window, span)| span.clone().map(|point| (point, ln_mass(window, point))));
        let (points, ln_masses): (Vec<i64>, Vec<f64>) =
            atoms.filter(|atom| atom.1 > f64::NEG_INFINITY).unzip();
        if points.is_empty() {
            return Err(Error::Inaccurate("the lattice holds no mass".into()));
        }
        let totals = points
            .iter()
            .map(|&point| self.total(point).clamp(self.support[0], self.support[1]))
            .collect();
        let (steps, moments) = (Steps::from_logs(totals, ln_masses), OnceLock::new());
        Ok(Tier { steps, points, windows, complete, moments })
    }
}

impl Tier {
    fn edge(&self, side: Side) -> usize {
        side.end_of(self.points.len())
    }

    /// The side on which a probability is too near to what is left out.
    pub(super) fn short_of(&self, level: Probability) -> Option<Side> {
        let tails = [level.ln(), level.complement().ln()];
        Side::BOTH.into_iter().find(|&side| {
            !self.complete[side] && tails[side] < self.steps.ln_mass(self.edge(side)) + MARGIN
        })
    }

    /// The mean of the tail on one `side` of a level, from running sums, if it is well within reach.
    pub(super) fn tail_mean(&self, side: Side, level: Probability) -> Option<Average> {
        let (steps, tail) = (&self.steps, [level, level.complement()][side].value());
        (tail > 1e-10).then_some(())?;
        let (through, after) = once(&self.moments, || {
            let moment = |(k, total): (usize, &f64)| steps.mass(k) * total;
            running_sums(&steps.totals().iter().enumerate().map(moment).collect::<Vec<_>>())
        });
        let k = steps.step_at(level);
        let [mass, moment] = match side {
            Side::Lower => [steps.first(k).value(), k.checked_sub(1).map_or(0.0, |k| through[k])],
            Side::Upper => [steps.split(k)[1], after[k]],
        };
        let (total, part) = (steps.totals()[k], (tail - mass) / tail);
        let mean = moment / tail + part * total;
        Some(Average { mean, ln_weight: 0.0, error: ROUNDING * mean.abs().max(total.abs()) })
    }

    /// How much of `masses` lies on the outermost atoms of one side.
    pub(super) fn fringe(&self, masses: &[f64], side: Side) -> f64 {
        let faint = self.steps.ln_mass(self.edge(side)) + 8.0;
        let outward = |k: usize| if side == Side::Lower { k } else { masses.len() - 1 - k };
        let tail = |k: usize| {
            if side == Side::Lower {
                self.steps.first(k + 1)
            } else {
                self.steps.first(outward(k)).complement()
            }
        };
        (0..first_not(1..masses.len(), |k| tail(k).ln() < faint)).map(|k| masses[outward(k)]).sum()
    }
}
