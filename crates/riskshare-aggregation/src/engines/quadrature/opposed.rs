//! Two counter-monotonic members: the total is a function of one rank, monotone on a few branches.

use std::sync::Arc;

use riskshare_distributions::{Error, Law, Result, Scenarios};
use riskshare_inversion::{Inverse, Trend, extremum};
use riskshare_numerics::sort::sorted;
use riskshare_numerics::{Probability, ln_add, show};

use super::pair::quantile;
use crate::continuous::pointwise;
use crate::continuous::{Axis, Continuous, LocalDensity, Outline, Panel, Point};
use crate::engines::table::Table;
use crate::{Engine, Profile};

pub(crate) struct Opposed {
    laws: [Arc<dyn Law>; 2],
    /// The logit of the first member's rank, and the total, at the ends of the branches.
    turns: Vec<(f64, f64)>,
    outline: Outline,
}

fn losses(laws: &[Arc<dyn Law>; 2], logit: f64) -> [f64; 2] {
    [quantile(&*laws[0], logit), quantile(&*laws[1], -logit)]
}

fn total(laws: &[Arc<dyn Law>; 2], logit: f64) -> f64 {
    losses(laws, logit).iter().sum()
}

/// The ends of the branches, or nothing if the total is constant.
fn turns(laws: &[Arc<dyn Law>; 2]) -> Vec<(f64, f64)> {
    const STEP: f64 = 0.125;
    let (mut turns, mut direction) = (Vec::new(), 0.0);
    let limit = |logit: f64, direction: f64| {
        let value = total(laws, logit);
        (logit, if value.is_nan() { direction * logit } else { value })
    };
    let mut best = (-40.0, total(laws, -40.0));
    for logit in (-320..=320).map(|k| f64::from(k) * STEP) {
        let [a, b] = losses(laws, logit);
        let change = a + b - best.1;
        if change * direction <= 0.0 && change.abs() > 1e-12 * (a.abs() + b.abs()) {
            turns.push(if direction == 0.0 {
                limit(f64::NEG_INFINITY, change.signum())
            } else {
                let peak =
                    extremum(|x| direction * total(laws, x), [best.0 - STEP, best.0 + STEP], 0.0);
                (peak.x, direction * peak.value)
            });
            direction = change.signum();
        }
        if change * direction > 0.0 {
            best = (logit, a + b);
        }
    }
    turns.extend((direction != 0.0).then(|| limit(f64::INFINITY, direction)));
    turns
}

impl Opposed {
    pub(crate) fn profile(laws: [Arc<dyn Law>; 2]) -> Result<Arc<dyn Profile>> {
        let turns = turns(&laws);
        let by_total = |a: &&(f64, f64), b: &&(f64, f64)| a.1.total_cmp(&b.1);
        let (Some(low), Some(high)) =
            (turns.iter().min_by(by_total), turns.iter().max_by(by_total))
        else {
            let means = Scenarios::from_rows(2, laws.iter().map(|law| law.mean()).collect())?;
            return Ok(Arc::new(Table::new(&means, Engine::Quadrature)?));
        };
        let rank = |k: u32| Probability::new(f64::from(k) / 100.0).logit();
        let body = sorted((1..100).map(|k| total(&laws, rank(k))).collect());
        let anchor =
            [low, high].into_iter().find(|turn| turn.1.is_finite()).map_or(0.0, |turn| turn.0);
        let base = losses(&laws, anchor).iter().map(|loss| loss.abs()).sum();
        let axis = Axis {
            support: [low.1, high.1],
            centre: body[49],
            spread: 0.5 * (body[83] - body[15]),
            base,
        };
        let ends = [low, high].map(|turn| losses(&laws, turn.0).to_vec());
        Continuous::profile(Self {
            outline: Outline::pointwise(Engine::Quadrature, axis, ends),
            laws,
            turns,
        })
    }

    fn at(&self, target: f64) -> Result<Point> {
        let mut roots = Vec::new();
        for branch in self.turns.windows(2) {
            let [(from, first), (to, last)] = [branch[0], branch[1]];
            if target <= first.min(last) || target >= first.max(last) {
                continue;
            }
            let trend = if first < last { Trend::Rising } else { Trend::Falling };
            let crossing = Inverse::new(trend).on(from, to).cross(|x| total(&self.laws, x), target);
            let crossing = crossing.map_err(|error| Error::Inaccurate(error.to_string()))?;
            let losses = losses(&self.laws, crossing.nearest(target).x);
            // The density is 1 / |dS/dU|, and each loss moves with U as 1 over its own density.
            let [a, b] = [0, 1].map(|i| -self.laws[i].ln_density(losses[i]));
            let gap = -(-(a - b).abs()).exp_m1();
            let error = 1e-15 * (1.0 + a.max(b).abs() + gap.powi(-2));
            roots.push((-a.max(b) - gap.ln(), losses, error));
        }
        let ln_density = roots.iter().map(|root| root.0).fold(f64::NEG_INFINITY, ln_add);
        if !ln_density.is_finite() {
            return Err(Error::Inaccurate(format!(
                "the total has no finite density at {}",
                show(target)
            )));
        }
        let mut point = Point { ln_density, means: vec![0.0; 2], error: 0.0 };
        for (ln_part, losses, error) in roots {
            let weight = (ln_part - ln_density).exp();
            point.means.iter_mut().zip(losses).for_each(|(mean, loss)| *mean += weight * loss);
            point.error += weight * error;
        }
        Ok(point)
    }
}

impl LocalDensity for Opposed {
    fn method(&self) -> &'static str {
        "opposed-pair"
    }

    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn panels(&self, ends: [f64; 2], _: f64) -> Result<Vec<Panel>> {
        let kinks: Vec<f64> = self.turns.iter().map(|turn| turn.1).collect();
        pointwise(&self.outline.axis, ends, &kinks, |total| self.at(total))
    }

    fn point(&self, total: f64) -> Option<Result<Point>> {
        Some(self.at(total))
    }
}
