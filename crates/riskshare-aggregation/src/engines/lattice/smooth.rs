//! A total with a density, from lattices that are refined until two agree.

use std::sync::Arc;

use riskshare_distributions::{Anatomy, Cumulant, Error, Loss, Result, Values};
use riskshare_numerics::chebyshev::POINTS;
use riskshare_numerics::{Probability, Side, show, stencil, sum};

use super::series::{Mesh, Series};
use super::window::{Reading, Window};
use super::{CLEAR, LOWEST_FLOOR, Part, Parts};
use crate::Engine;
use crate::continuous::{Axis, LocalDensity, Outline, Panel, Point, subdivide};

/// Refining stops when halving the step changes the density by less than this. The finer lattice is
/// then up to 256 times better.
const AGREEMENT: f64 = 2e-7;
const MOST_POINTS: f64 = 131_072.0;
/// Beyond this many points, refining goes on only while it pays at a high order.
const CHEAP_POINTS: f64 = 4096.0;

pub(super) struct Smooth {
    parts: Arc<Parts>,
    outline: Outline,
    /// No partial sum of the parts falls below this.
    lowest: f64,
}

/// P(Y = 0) for a continuous law or a compound of one.
fn atom(loss: &Loss) -> Probability {
    match loss.parts() {
        (frequency, Some(claim)) => match atom(claim) {
            none if none == Probability::ZERO => frequency.cdf(0.0),
            none => Probability::from_ln(frequency.cumulant(none.ln())[0]),
        },
        _ => Probability::ZERO,
    }
}

impl Smooth {
    pub(super) fn new(parts: &Arc<Parts>) -> Result<Self> {
        let (support, ends) = (parts.pool.support(), Side::BOTH.map(|side| parts.at_end(side)));
        let falling = parts.falling();
        let ln_atom = |part: &Part| match parts.loss(part) {
            loss if !loss.is_discrete() => atom(loss).ln(),
            _ => 0.0,
        };
        let atom = Probability::from_ln(sum(parts.all().map(ln_atom)));
        let varies =
            |part: &Part| parts.loss(part).is_discrete() && parts.loss(part).variance() > 0.0;
        let elsewhere = parts.all().any(varies) || falling.clone().next().is_some();
        // Atoms away from the lower end can be ignored only if they are beyond all reach.
        if (elsewhere && atom.ln() > LOWEST_FLOOR) || atom == Probability::ONE {
            return Err(Error::Unsupported("the total has both atoms and a density".into()));
        }
        let atom = if elsewhere { Probability::ZERO } else { atom };
        let lowest = match falling.clone().next() {
            Some(_) => parts
                .reach(falling, Side::Lower, -LOWEST_FLOOR)?
                .min(0.0)
                .max(support[0] - parts.origin),
            None => 0.0,
        };
        let bodies = parts.all().map(|part| (part, body(parts.loss(part))));
        let offset =
            sum(bodies.clone().map(|(part, [centre, _])| part.multiple * (centre - part.origin)));
        let variance = sum(bodies.map(|(part, [_, spread])| (part.multiple * spread).powi(2)));
        let some = atom.complement().value();
        let (centre, spread) = (parts.origin + offset / some, (variance / some).sqrt());
        let typical =
            parts.members(parts.all().map(|part| body(parts.loss(part))[0] - part.origin), 1.0);
        let anchor = Side::BOTH
            .into_iter()
            .find(|&side| support[side].is_finite())
            .map_or(&typical, |side| &ends[side]);
        let axis =
            Axis { support, centre, spread, base: anchor.iter().map(|mean| mean.abs()).sum() };
        let outline =
            Outline { engine: Engine::Lattice, axis, ends, atom, widest: 1.1, steepest: 400.0 };
        Ok(Self { parts: parts.clone(), outline, lowest })
    }

    /// A window in which the density between two offsets from the origin is clear of the noise.
    fn window(
        &self,
        [low, high]: [f64; 2],
        step: f64,
        tilt: f64,
        floor: &mut f64,
    ) -> Result<Window> {
        let cap = ((high - self.lowest) / step * 1.1) as i64 + 48;
        loop {
            let window =
                Window::new(&self.parts, Mesh { step, tilt, floor: *floor, cap, smooth: true })?;
            let total = window.total();
            let height = |offset: f64| total.ln_scale + total.at((offset / step) as i64).abs().ln();
            if height(low).min(height(high)).min(height(low.midpoint(high)))
                > total.ln_noise + CLEAR
            {
                return Ok(window);
            }
            if *floor == LOWEST_FLOOR {
                return Err(self.rough(low));
            }
            *floor = (3.0 * *floor).max(LOWEST_FLOOR);
        }
    }

    fn rough(&self, offset: f64) -> Error {
        let total = show(self.parts.origin + offset);
        Error::Inaccurate(format!(
            "the lattice cannot resolve the density of the total near {total}"
        ))
    }

    /// The finest window, and the relative error at each point of the one before, from `low` on.
    fn refine(&self, [low, high]: [f64; 2], tilt: f64) -> Result<(Window, Vec<f64>)> {
        let (mut step, mut floor) = (((low - self.lowest) / 48.0).min((high - low) / 24.0), -75.0);
        let points = |step: f64| {
            (high - self.lowest.max(2.0 * low - high - 40.0 * self.outline.axis.spread)) / step
        };
        if !(step > 0.0 && points(step) < MOST_POINTS) {
            return Err(self.rough(low));
        }
        let (mut coarse, mut earlier) =
            (self.window([low, high], step, tilt, &mut floor)?, f64::INFINITY);
        loop {
            let fine = self.window([low, high], 0.5 * step, tilt, &mut floor)?;
            let ratio = 2.0 * (fine.total().ln_scale - coarse.total().ln_scale).exp();
            let change = |k: i64| {
                (1.0 - coarse.total().at(k) / (ratio * fine.total().at(2 * k))).abs().min(1.0)
            };
            let changes: Vec<f64> =
                ((low / step).floor() as i64..=(high / step).ceil() as i64).map(change).collect();
            let worst = changes.iter().copied().fold(0.0, f64::max);
            let stalled = points(step) > CHEAP_POINTS && worst > earlier / 16.0;
            if worst < AGREEMENT || stalled || points(0.25 * step) > MOST_POINTS {
                let factor = if worst < AGREEMENT { 0.25 } else { 2.0 };
                return Ok((fine, changes.into_iter().map(|change| factor * change).collect()));
            }
            (coarse, earlier, step) = (fine, worst, 0.5 * step);
        }
    }
}

/// A centre and a spread, also where moments are infinite.
fn body(loss: &Loss) -> [f64; 2] {
    let (law, severity) = loss.parts();
    if let Some([centre, spread]) = severity.map(body) {
        return [
            law.mean() * centre,
            (law.mean() * spread * spread + law.variance() * centre * centre).sqrt(),
        ];
    }
    if law.variance().is_finite() || law.values() != Values::Continuous {
        return [law.mean(), law.variance().sqrt()];
    }
    let [low, high] = [0.2, 0.8].map(|p| law.quantile(Probability::new(p)));
    [low.midpoint(high), high - low]
}

impl LocalDensity for Smooth {
    fn method(&self) -> &'static str {
        "tilted-grid"
    }

    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn panels(&self, ends: [f64; 2], tilt: f64) -> Result<Vec<Panel>> {
        let (axis, parts, domain) = (&self.outline.axis, &*self.parts, self.parts.pool.domain());
        let tilt = tilt.clamp(0.98 * domain[0], 0.98 * domain[1]);
        let span = ends.map(|y| axis.total(y) - parts.origin);
        let (window, errors) = self.refine(span, tilt)?;
        let (step, total) = (window.mesh.step, window.total());
        let sample = |s: f64| -> (Point, Reading) {
            let offset = s - parts.origin;
            let (first, weights) = stencil(offset / step);
            let mass: f64 =
                weights.iter().zip(first..).map(|(weight, k)| weight * total.at(k)).sum();
            let near = ((offset - span[0]) / (2.0 * step)) as usize;
            let error =
                errors.iter().skip(near.saturating_sub(3)).take(8).copied().fold(1e-13, f64::max);
            let ln_density = total.ln_scale + mass.ln() - step.ln() - tilt * offset;
            (
                Point { ln_density, means: Vec::new(), error },
                (first, weights.map(|weight| weight / mass).to_vec()),
            )
        };
        let samples = |ends: [f64; 2]| Panel::totals(axis, ends).into_iter().map(sample);
        let density = |ends| {
            Panel::new(axis, ends, &samples(ends).map(|sample| sample.0).collect::<Vec<_>>())
        };
        let panels = subdivide(&ends, density)?;
        let lost: f64 = errors
            .iter()
            .zip((span[0] / (2.0 * step)) as i64..)
            .map(|(error, k)| {
                error
                    * 2.0
                    * total.at(2 * k).abs()
                    * (total.ln_scale - tilt * 2.0 * step * k as f64).exp()
            })
            .sum();
        if !(lost < 1e-5) {
            return Err(self.rough(span[0]));
        }
        if parts.pool.members() == 1 {
            return Ok(panels);
        }
        // The members' means take a pass over all factors, so every panel shares one.
        let mut spans: Vec<[f64; 2]> = panels.iter().map(|panel| panel.ends).collect();
        let mut done = Vec::new();
        for pass in 0..3 {
            let (mut points, readings): (Vec<Point>, Vec<Reading>) =
                spans.iter().flat_map(|&ends| samples(ends)).unzip();
            let moments = window.moments(parts, &Series::unit(), &readings, &[])?;
            for (k, point) in points.iter_mut().enumerate() {
                point.means = parts.members(moments.iter().map(|moments| moments[k]), 1.0);
            }
            for (points, [from, to]) in points.chunks_exact(POINTS).zip(std::mem::take(&mut spans))
            {
                let panel = Panel::new(axis, [from, to], points)?;
                if pass < 2 && panel.excess() > 0.0 && panel.errors[1] > 1e-9 {
                    spans.extend([[from, from.midpoint(to)], [from.midpoint(to), to]]);
                } else {
                    done.push(panel);
                }
            }
            if spans.is_empty() {
                break;
            }
        }
        done.sort_by(|a, b| a.ends[0].total_cmp(&b.ends[0]));
        Ok(done)
    }
}
