use riskshare_distributions::{Law, Side, closed_forms};
use riskshare_numerics::Probability;

use super::odds_of;
use crate::{Curve, Named, Point, Spectrum};

pub(super) const NAMED: Named = Named {
    name: "power",
    pooled: "the total's mean under a power distortion",
    alone: "power capitals",
    in_paper: true,
    family: &Power,
};

/// The power distortion, p^((1 − θ)/θ) (Example 4.8).
#[derive(Clone, Copy, Debug, Default)]
pub struct Power;

family!(Power, "p^((1 - theta)/theta)", |level| Exponent::new(odds_of(level.complement())));

/// p^exponent, with ln of the exponent.
pub(super) struct Exponent(f64, f64);

impl Exponent {
    pub(super) fn new(exponent: f64) -> Self {
        Self(exponent, exponent.ln())
    }
}

impl Curve for Exponent {
    fn value(&self, survival: Probability) -> Probability {
        survival.powf(self.0)
    }

    fn spectrum(&self) -> Spectrum {
        Spectrum::Analytic
    }

    fn split(&self, point: &Point) -> [f64; 2] {
        let ln_value = self.0 * point.logs[0];
        if ln_value < -0.5 {
            let value = ln_value.exp();
            [value, 1.0 - value]
        } else {
            let rest = -ln_value.exp_m1();
            [1.0 - rest, rest]
        }
    }

    fn ln_slope(&self, point: &Point) -> f64 {
        self.1 + (self.0 - 1.0) * point.logs[0]
    }

    fn motion(&self, point: &Point) -> Option<[f64; 2]> {
        let ln_value = self.0 * point.logs[0];
        Some([self.1 + point.survival.log_log() + ln_value, -1.0 - ln_value])
    }

    fn diverges(&self, index: f64, side: Side) -> bool {
        index * if side == Side::Upper { self.0 } else { 1.0 } <= 1.0
    }

    fn mean_of(&self, law: &dyn Law) -> Option<f64> {
        closed_forms(law).mean_at_survival_power(self.0)
    }
}
