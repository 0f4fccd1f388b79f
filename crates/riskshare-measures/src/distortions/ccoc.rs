use riskshare_distributions::Side;
use riskshare_numerics::{Probability, ln_add};

use crate::{Curve, Named, Spectrum, TwoSided};

pub(super) const NAMED: Named = Named {
    name: "ccoc",
    pooled: "the total's price at a constant cost of capital",
    alone: "prices at a constant cost of capital",
    in_paper: false,
    family: &TwoSided(CostOfCapital),
};

/// A constant cost of capital, θ + (1 − θ)p for p > 0: the mean, moved a part θ of the way to the
/// largest loss, which must be finite. `TwoSided(CostOfCapital)` also reaches totals below the mean.
#[derive(Clone, Copy, Debug, Default)]
pub struct CostOfCapital;

family!(CostOfCapital, "theta + (1 - theta)*p", |level| Discount(level));

struct Discount(Probability);

impl Curve for Discount {
    fn value(&self, survival: Probability) -> Probability {
        let kept = self.0.complement().ln();
        Probability::from_ln_parts(
            ln_add(self.0.ln(), kept + survival.ln()),
            kept + survival.complement().ln(),
        )
    }

    fn spectrum(&self) -> Spectrum {
        Spectrum::End(Side::Upper, self.0)
    }

    fn diverges(&self, index: f64, side: Side) -> bool {
        index <= 1.0 || (side == Side::Upper && self.0 > Probability::ZERO)
    }
}
