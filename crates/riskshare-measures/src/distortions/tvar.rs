use riskshare_distributions::Side;
use riskshare_numerics::Probability;

use crate::{Curve, Named, Point, Spectrum, TwoSided};

pub(super) const NAMED: Named = Named {
    name: "tvar",
    pooled: "the upper or lower tail whose mean is the total",
    alone: "tail means",
    in_paper: true,
    family: &TwoSided(Tvar),
};

/// TVaR at confidence θ, min(1, p / (1 − θ)). It reaches no total below the mean; `TwoSided(Tvar)`
/// does (Example 4.10).
#[derive(Clone, Copy, Debug, Default)]
pub struct Tvar;

family!(Tvar, "min(1, p/(1 - theta))", |level| Above(level));

/// Equal weight on the quantiles above a level.
struct Above(Probability);

impl Curve for Above {
    fn value(&self, survival: Probability) -> Probability {
        survival.given(self.0.complement())
    }

    fn spectrum(&self) -> Spectrum {
        Spectrum::Tail(Side::Upper, self.0)
    }

    fn ln_slope(&self, point: &Point) -> f64 {
        let tail = self.0.complement();
        if point.survival <= tail { -tail.ln() } else { f64::NEG_INFINITY }
    }

    fn diverges(&self, index: f64, side: Side) -> bool {
        side == Side::Upper && index <= 1.0
    }
}
