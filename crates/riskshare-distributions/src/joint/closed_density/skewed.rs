//! The univariate generalised hyperbolic law of γW + σ√W Z.

use riskshare_numerics::Probability;
use riskshare_numerics::quadrature::{Integral, integrate};
use riskshare_numerics::special::{LN_SQRT_TAU, ln_normal_cdf, normal_hazard};

use super::mixing::{self, Mixing};
use crate::Law;
use crate::loss::times;

#[derive(Clone, Copy, Debug)]
pub(super) struct Skewed {
    pub(super) skew: f64,
    pub(super) scale: f64,
    pub(super) mixing: Mixing,
}

impl Skewed {
    /// √χ and √ψ of W given the value `x`.
    fn given(&self, x: f64) -> [f64; 2] {
        [
            self.mixing.chi.sqrt().hypot(x / self.scale),
            self.mixing.psi.sqrt().hypot(self.skew / self.scale),
        ]
    }

    /// The probability beyond `x`, upward if `sign` is 1, and the mean distance from `x` there if
    /// that is `wanted`. Both are averages of normal ones over ln W.
    fn beyond(&self, x: f64, sign: f64, wanted: bool) -> Integral<2> {
        let term = |ln_w: f64| {
            let root = (0.5 * ln_w).exp();
            let z = sign * (x / root - self.skew * root) / self.scale;
            if !(z.is_finite() && root.is_finite()) {
                return (f64::NEG_INFINITY, [0.0; 2]);
            }
            let excess = if z > 1e3 {
                1.0 / (z + 2.0 / z)
            } else if wanted {
                normal_hazard(z) - z
            } else {
                0.0
            };
            (
                self.mixing.ln_density(ln_w) + ln_normal_cdf(-z),
                [1.0, if wanted { self.scale * root * excess } else { 0.0 }],
            )
        };
        let ([root_chi, root_psi], Mixing { mode, widths, lambda, .. }) =
            (self.given(x), self.mixing);
        let [peak, curvature] = mixing::mode(lambda - 0.5, root_chi, root_psi);
        let near = (8.0 / curvature.sqrt()).min(4.0);
        let mut breaks = vec![
            mode - (5.0 * widths[0]).min(4.0),
            mode,
            mode + (5.0 * widths[1]).min(4.0),
            peak - near,
            peak,
            peak + near,
        ];
        breaks.retain(|ln_w| ln_w.is_finite());
        let top = breaks.iter().map(|&ln_w| term(ln_w).0).fold(f64::NEG_INFINITY, f64::max);
        breaks.extend([f64::NEG_INFINITY, f64::INFINITY]);
        breaks.sort_by(f64::total_cmp);
        integrate(
            term,
            &breaks,
            (8.0 * f64::EPSILON * (top.abs() + curvature.sqrt())).clamp(1e-14, 1e-3),
        )
    }

    fn mean_beyond(&self, level: Probability, sign: f64) -> f64 {
        match self.quantile(level) {
            edge if edge.is_finite() => edge + sign * self.beyond(edge, sign, true).mean(1),
            edge if edge * sign > 0.0 => edge,
            _ => self.mean(),
        }
    }
}

impl Law for Skewed {
    fn support(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    fn mean(&self) -> f64 {
        times(self.skew, self.mixing.moments()[0])
    }

    fn variance(&self) -> f64 {
        let [mean, variance] = self.mixing.moments();
        self.scale.powi(2) * mean + times(self.skew.powi(2), variance)
    }

    fn ln_density(&self, x: f64) -> f64 {
        let (Mixing { lambda, chi, psi, .. }, [root_chi, root_psi]) = (self.mixing, self.given(x));
        let (z, argument, order) = (x / self.scale, root_chi * root_psi, lambda - 0.5);
        let lean = z * self.skew / self.scale;
        // On the side of the skew these two nearly cancel.
        let decay = if lean > 0.0 {
            (chi * root_psi * root_psi + z * (z * psi)) / (argument + lean)
        } else {
            argument - lean
        };
        let mass = mixing::ln_scaled_mass(
            order,
            argument,
            2.0 * if order < 0.0 { root_chi } else { root_psi }.ln(),
        );
        let ln_density = mass - decay - self.mixing.ln_scaled_mass() + (chi * psi).sqrt()
            - self.scale.ln()
            - LN_SQRT_TAU;
        if ln_density.is_nan() { f64::NEG_INFINITY } else { ln_density }
    }

    fn cdf(&self, x: f64) -> Probability {
        if !(x.abs() < 1e150 * self.scale) {
            return Probability::new(f64::from(x > 0.0));
        }
        let side = |sign: f64| {
            let beyond = Probability::from_ln(self.beyond(x, sign, false).ln().min(0.0));
            (beyond.value(), if sign > 0.0 { beyond.complement() } else { beyond })
        };
        let sign = if x > self.skew * self.mixing.mode.exp() { 1.0 } else { -1.0 };
        match side(sign) {
            (..0.9, cdf) => cdf,
            _ => side(-sign).1,
        }
    }

    fn tail_mean(&self, level: Probability) -> f64 {
        self.mean_beyond(level, 1.0)
    }

    fn lower_tail_mean(&self, level: Probability) -> f64 {
        self.mean_beyond(level, -1.0)
    }

    fn tail_index(&self) -> f64 {
        let order = if self.mixing.psi > 0.0 { f64::INFINITY } else { -self.mixing.lambda };
        if self.skew == 0.0 { 2.0 * order } else { order }
    }

    /// Between the roots of ψ − 2γt − σ²t².
    fn cumulant_domain(&self) -> [f64; 2] {
        let far = (self.skew.abs() + self.scale * self.given(0.0)[1]) / self.scale.powi(2);
        let near = if far > 0.0 { self.mixing.psi / self.scale.powi(2) / far } else { 0.0 };
        if self.skew > 0.0 { [-far, near] } else { [-near, far] }
    }
}
