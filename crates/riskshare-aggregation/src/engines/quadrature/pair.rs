//! Two continuous members under a copula with a density, by quadrature along x₁ + x₂ = s.

use std::sync::Arc;

use riskshare_distributions::placement::is_tabulated;
use riskshare_distributions::{Dependence, Error, Factors, Law, Result, Values};
use riskshare_inversion::Inverse;
use riskshare_numerics::quadrature::{Integral, integrate};
use riskshare_numerics::{Probability, Side, ln_add, show};

use crate::continuous::pointwise;
use crate::continuous::{Axis, Continuous, LocalDensity, Outline, Panel, Point};
use crate::profile::ranks;
use crate::{Engine, Profile};

/// The logits of the quantiles that mark out a member's body.
const LANDMARKS: [f64; 3] = [-10.0, 0.0, 10.0];

pub(crate) struct Pair {
    copula: Dependence,
    laws: [Arc<dyn Law>; 2],
    landmarks: [[f64; 3]; 2],
    spreads: [f64; 2],
    outline: Outline,
}

pub(super) fn quantile(law: &dyn Law, logit: f64) -> f64 {
    law.quantile(Probability::from_logit(logit))
}

impl Pair {
    /// The members' laws, if there are two and both are continuous.
    pub(crate) fn laws(pool: &Factors) -> Option<[Arc<dyn Law>; 2]> {
        let ([first, second], None) = (pool.losses(), pool.loadings()) else { return None };
        let laws = [first.law()?.clone(), second.law()?.clone()];
        laws.iter()
            .all(|law| law.values() == Values::Continuous && !is_tabulated(&**law))
            .then_some(laws)
    }

    pub(crate) fn profile(
        copula: &Dependence,
        laws: [Arc<dyn Law>; 2],
    ) -> Result<Arc<dyn Profile>> {
        let landmarks = laws.each_ref().map(|law| LANDMARKS.map(|logit| quantile(&**law, logit)));
        let spreads =
            laws.each_ref().map(|law| 0.5 * (quantile(&**law, 1.7) - quantile(&**law, -1.7)));
        let ends =
            Side::BOTH.map(|side| laws.iter().map(|law| law.support()[side]).collect::<Vec<f64>>());
        let support = ends.each_ref().map(|ends| ends[0] + ends[1]);
        let medians = vec![landmarks[0][1], landmarks[1][1]];
        let anchor = Side::BOTH
            .into_iter()
            .find(|&side| support[side].is_finite())
            .map_or(&medians, |side| &ends[side]);
        let axis = Axis {
            support,
            centre: medians[0] + medians[1],
            spread: spreads[0].hypot(spreads[1]),
            base: anchor[0].abs() + anchor[1].abs(),
        };
        let outline = Outline::pointwise(Engine::Quadrature, axis, ends);
        Continuous::profile(Self { copula: copula.clone(), laws, landmarks, spreads, outline })
    }

    /// The members' losses at which the line is cut in two. Each half is integrated over the
    /// rank of the member that gets small on it, where its density may be infinite.
    fn cut(&self, total: f64) -> [f64; 2] {
        let [first, second] = self.laws.each_ref().map(|law| law.support());
        let (low, high) = (first[0].max(total - second[1]), first[1].min(total - second[0]));
        // A bounded member beside a large loss is near its top, where only its rank tells losses apart.
        let large = self.landmarks.map(|own| own[1] + self.spreads[0] + self.spreads[1]);
        let is_topped = [total - first[1] > large[1], total - second[1] > large[0]];
        if is_topped[0] && second[1].is_infinite() {
            return [first[1], f64::NEG_INFINITY];
        } else if is_topped[1] && first[1].is_infinite() {
            return [f64::NEG_INFINITY, second[1]];
        }
        let even = 0.5 * (total + self.landmarks[0][1] - self.landmarks[1][1]);
        let cut = match (high - low).is_finite() {
            true => low.midpoint(high),
            false => even.clamp(low + self.spreads[0], high - self.spreads[1]),
        };
        [cut, total - cut]
    }

    /// ∫ f(x, s − x) [1, x, s − x] dx over the losses x of member `own` up to `top`.
    fn half(&self, own: usize, total: f64, top: f64, ridge: Option<f64>) -> Option<Integral<3>> {
        let (law, other) = (&*self.laws[own], &*self.laws[1 - own]);
        let integrand = |logit: f64| {
            let rank = Probability::from_logit(logit);
            let x = law.quantile(rank);
            let mut ln_weight = ranks::ln_density(rank) + other.ln_density(total - x);
            if ridge.is_some() && ln_weight > f64::NEG_INFINITY {
                // Every copula here is symmetric in its arguments.
                let other_rank = other.cdf(total - x);
                let inside = other_rank.nearer_tail() > Probability::ZERO;
                ln_weight += if inside {
                    self.copula.ln_density(rank, other_rank)
                } else {
                    f64::NEG_INFINITY
                };
            }
            (if x.is_finite() { ln_weight } else { f64::NEG_INFINITY }, [1.0, x, total - x])
        };
        // The other member's loss is a difference, which cancels only if it can come near its body.
        let room = self.spreads[1 - own].max(total - top - self.landmarks[1 - own][1]);
        let room =
            room.min(other.support()[1] - self.landmarks[1 - own][1]).max(self.spreads[1 - own]);
        let logit = |x: f64| law.cdf(x).logit();
        let (bottom, top) = (logit(total - other.support()[1]), logit(top).min(1e300));
        if !(bottom < top) {
            return None;
        }
        // Breaks go wherever the integrand may peak: in either body, and where the ranks agree.
        let own_body = (0..9).map(|k| 3.0 * 4f64.powi(k)).flat_map(|logit| [-logit, logit]);
        let mut breaks: Vec<f64> = own_body.filter(|&logit| logit > -50.0 + top.min(0.0)).collect();
        breaks.extend(self.landmarks[1 - own].map(|landmark| logit(total - landmark)));
        breaks.extend(ridge.into_iter().flat_map(|ridge| [ridge - 4.0, ridge, ridge + 4.0]));
        breaks.extend([0.0, top - 4.0]);
        breaks.retain(|&logit| bottom < logit && logit < top);
        breaks.extend([bottom, top]);
        breaks.sort_by(f64::total_cmp);
        let height =
            |&logit: &f64| if logit.is_finite() { integrand(logit).0 } else { f64::NEG_INFINITY };
        let heights: Vec<f64> = breaks.iter().map(height).collect();
        let floor = heights.iter().copied().fold(f64::NEG_INFINITY, f64::max) - 45.0;
        let first = heights.iter().position(|&height| height >= floor)?.saturating_sub(1);
        let last = (heights.iter().rposition(|&height| height >= floor)? + 1).min(breaks.len() - 1);
        // No refining gets below the rounding of the logarithms, or of the other member's loss.
        let rounding = floor.abs() + (total.abs() / room).min(1e13);
        let tolerance = (4.0 * f64::EPSILON * rounding).clamp(1e-11, 1e-3);
        Some(integrate(integrand, &breaks[first..=last], tolerance))
            .filter(|half| half.values[0] != 0.0)
    }

    fn at(&self, total: f64) -> Result<Point> {
        let ridge = (!self.copula.is_independent()).then(|| {
            let together = |logit| self.laws.iter().map(|law| quantile(&**law, logit)).sum::<f64>();
            let inverse = Inverse::rising()
                .within(1e-6 * self.outline.axis.slope(self.outline.axis.coordinate(total)));
            inverse.cross(together, total).map_or(0.0, |crossing| crossing.right.x)
        });
        let cut = self.cut(total);
        let halves = [0, 1].map(|own| self.half(own, total, cut[own], ridge));
        let ln_density = halves.iter().flatten().map(Integral::ln).fold(f64::NEG_INFINITY, ln_add);
        let mut point =
            Point { ln_density, means: vec![0.0; 2], error: 4.0 * f64::EPSILON * ln_density.abs() };
        for (own, half) in halves.iter().enumerate() {
            let Some(half) = half else { continue };
            let weight = (half.ln() - ln_density).exp();
            point.means[own] += weight * half.mean(1);
            point.means[1 - own] += weight * half.mean(2);
            point.error += weight * half.error;
        }
        if !(ln_density.is_finite() && point.error < 1e-4) {
            return Err(Error::Inaccurate(format!(
                "quadrature does not converge at the total {}",
                show(total)
            )));
        }
        Ok(point)
    }
}

impl LocalDensity for Pair {
    fn method(&self) -> &'static str {
        "pair"
    }

    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn panels(&self, ends: [f64; 2], _: f64) -> Result<Vec<Panel>> {
        let [first, second] = self.laws.each_ref().map(|law| law.support());
        pointwise(
            &self.outline.axis,
            ends,
            &[first[0] + second[1], first[1] + second[0]],
            |total| self.at(total),
        )
    }

    fn point(&self, total: f64) -> Option<Result<Point>> {
        Some(self.at(total))
    }
}
