//! Polynomial fits of the density and the conditional means over a stretch of totals.

use std::array;

use rayon::prelude::*;
use riskshare_distributions::{Error, Result};
use riskshare_numerics::chebyshev::{Fit, POINTS, nodes_on};
use riskshare_numerics::show;

use super::Axis;

const TOLERANCE: f64 = 1e-11;
const MOST_PANELS: usize = 48;

/// What is known at one total.
pub(crate) struct Point {
    pub(crate) ln_density: f64,
    pub(crate) means: Vec<f64>,
    /// The relative error of both.
    pub(crate) error: f64,
}

pub(crate) struct Panel {
    /// The ends, in y.
    pub(crate) ends: [f64; 2],
    ln_density: Fit,
    /// For each degree, the members' coefficients of κᵢ / size.
    pub(super) ratios: Vec<f64>,
    /// The relative errors of the density and of the ratios.
    pub(crate) errors: [f64; 2],
    /// The part of them that narrower panels would not cure.
    noise: f64,
}

impl Panel {
    /// The totals at which a panel is sampled.
    pub(crate) fn totals(axis: &Axis, [from, to]: [f64; 2]) -> [f64; POINTS] {
        nodes_on(from, to).map(|y| axis.total(y))
    }

    pub(crate) fn new(axis: &Axis, ends: [f64; 2], points: &[Point]) -> Result<Self> {
        let nodes = nodes_on(ends[0], ends[1]);
        let logs: [f64; POINTS] =
            array::from_fn(|k| points[k].ln_density + axis.slope(nodes[k]).ln());
        if let Some(k) = logs.iter().position(|log| !log.is_finite()) {
            let total = show(axis.total(nodes[k]));
            return Err(Error::Inaccurate(format!("the total has no smooth density at {total}")));
        }
        let steepness = 1.0 + (logs[POINTS - 1] - logs[0]).abs() / (ends[1] - ends[0]);
        let rounding = |k: usize| {
            logs[k].abs() + steepness * axis.total(nodes[k]).abs() / axis.slope(nodes[k])
        };
        let noise =
            (0..POINTS).map(|k| points[k].error + f64::EPSILON * rounding(k)).fold(0.0, f64::max);
        let (ln_density, members, sizes) =
            (Fit::through(&logs), points[0].means.len(), nodes.map(|y| axis.size(y)));
        let (mut ratios, mut worst) = (vec![0.0; POINTS * members], 0f64);
        for i in 0..members {
            let fit = Fit::through(&array::from_fn(|k| points[k].means[i] / sizes[k]));
            worst = if fit.error().is_nan() { f64::INFINITY } else { worst.max(fit.error()) };
            fit.coefficients.iter().enumerate().for_each(|(j, &c)| ratios[j * members + i] = c);
        }
        let source = points.iter().map(|point| point.error).fold(0.0, f64::max);
        Ok(Self {
            ends,
            errors: [ln_density.error() + source, worst + source],
            ln_density,
            ratios,
            noise,
        })
    }

    /// Where y is, from −1 to 1.
    pub(super) fn local(&self, y: f64) -> f64 {
        (2.0 * y - self.ends[0] - self.ends[1]) / (self.ends[1] - self.ends[0])
    }

    /// ln of the density of y.
    pub(super) fn ln_density(&self, y: f64) -> f64 {
        self.ln_density.at(self.local(y))
    }

    /// What halving the panel could gain.
    pub(crate) fn excess(&self) -> f64 {
        let error = self.errors[0].max(self.errors[1]);
        if error > TOLERANCE + 4.0 * self.noise {
            error * (self.ends[1] - self.ends[0])
        } else {
            0.0
        }
    }
}

/// Panels between ascending `breaks`, with the worst halved until all fit.
pub(crate) fn subdivide(
    breaks: &[f64],
    fit: impl Fn([f64; 2]) -> Result<Panel>,
) -> Result<Vec<Panel>> {
    let mut panels: Vec<Panel> =
        breaks.windows(2).map(|ends| fit([ends[0], ends[1]])).collect::<Result<_>>()?;
    let enough = 1e-12 * (breaks[breaks.len() - 1] - breaks[0]);
    while panels.len() < MOST_PANELS {
        let worst =
            (0..panels.len()).max_by(|&a, &b| panels[a].excess().total_cmp(&panels[b].excess()));
        let Some(k) = worst.filter(|&k| panels[k].excess() > enough) else { break };
        let [from, to] = panels[k].ends;
        panels.splice(k..=k, [fit([from, from.midpoint(to)])?, fit([from.midpoint(to), to])?]);
    }
    Ok(panels)
}

/// [`subdivide`], for a law that is evaluated one total at a time and may have `kinks`.
pub(crate) fn pointwise(
    axis: &Axis,
    [from, to]: [f64; 2],
    kinks: &[f64],
    point: impl Fn(f64) -> Result<Point> + Sync,
) -> Result<Vec<Panel>> {
    let margin = 1e-9 * (to - from);
    let inside = kinks
        .iter()
        .map(|&kink| axis.coordinate(kink))
        .filter(|&y| from + margin < y && y < to - margin);
    let mut breaks: Vec<f64> = inside.chain([from, to]).collect();
    breaks.sort_by(f64::total_cmp);
    breaks.dedup_by(|a, b| *a - *b < margin);
    subdivide(&breaks, |ends| {
        let points: Result<Vec<Point>> =
            Panel::totals(axis, ends).into_par_iter().map(&point).collect();
        Panel::new(axis, ends, &points?)
    })
}
