use riskshare_distributions::{Law, Side, closed_forms};
use riskshare_numerics::Probability;
use riskshare_numerics::special::{LN_SQRT_TAU, normal_cdf, normal_hazard};

use crate::{Curve, Named, Point, Spectrum};

pub(super) const NAMED: Named = Named {
    name: "wang",
    pooled: "the total's mean under Wang's transform",
    alone: "Wang capitals",
    in_paper: true,
    family: &Wang,
};

/// Wang's transform, Φ(Φ⁻¹(p) + Φ⁻¹(θ)) (Example 4.7).
#[derive(Clone, Copy, Debug, Default)]
pub struct Wang;

family!(Wang, "Phi(probit(p) + probit(theta))", |level| Shift(level.probit()));

/// Φ(Φ⁻¹(p) + shift).
struct Shift(f64);

impl Curve for Shift {
    fn value(&self, survival: Probability) -> Probability {
        Probability::from_probit(survival.probit() + self.0)
    }

    fn spectrum(&self) -> Spectrum {
        Spectrum::Analytic
    }

    fn split(&self, point: &Point) -> [f64; 2] {
        let z = point.probit + self.0;
        let tail = normal_cdf(-z.abs());
        if z < 0.0 { [tail, 1.0 - tail] } else { [1.0 - tail, tail] }
    }

    fn ln_slope(&self, point: &Point) -> f64 {
        -self.0 * (point.probit + 0.5 * self.0)
    }

    fn motion(&self, point: &Point) -> Option<[f64; 2]> {
        // The shift moves by θ(1 − θ)/φ(shift) for each unit of the logit.
        let (z, pace) =
            (point.probit + self.0, normal_cdf(self.0.abs()) / normal_hazard(self.0.abs()));
        Some([pace.ln() - 0.5 * z * z - LN_SQRT_TAU, -z * pace])
    }

    /// The shift changes a tail by less than any power, so it decides only at the index 1.
    fn diverges(&self, index: f64, side: Side) -> bool {
        index < 1.0 || (index == 1.0 && (self.0 == 0.0 || (self.0 > 0.0) == (side == Side::Upper)))
    }

    fn mean_of(&self, law: &dyn Law) -> Option<f64> {
        closed_forms(law).mean_at_probit_shift(self.0)
    }
}
