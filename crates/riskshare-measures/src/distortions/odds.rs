use riskshare_numerics::Probability;

use super::odds_of;
use crate::{Curve, Named, Point, Spectrum};

pub(super) const NAMED: Named = Named {
    name: "odds",
    pooled: "the total's mean under proportional odds",
    alone: "proportional-odds capitals",
    in_paper: false,
    family: &Odds,
};

/// Proportional odds, θp / (θp + (1 − θ)(1 − p)): the odds of survival times those of the level.
#[derive(Clone, Copy, Debug, Default)]
pub struct Odds;

family!(Odds, "theta*p/(theta*p + (1 - theta)*(1 - p))", |level| Ratio {
    logit: level.logit(),
    odds: odds_of(level)
});

struct Ratio {
    logit: f64,
    odds: f64,
}

impl Curve for Ratio {
    fn value(&self, survival: Probability) -> Probability {
        Probability::from_logit(survival.logit() + self.logit)
    }

    fn spectrum(&self) -> Spectrum {
        Spectrum::Analytic
    }

    fn split(&self, point: &Point) -> [f64; 2] {
        let (raised, rest) =
            (self.odds * point.survival.value(), point.survival.complement().value());
        [raised, rest].map(|part| part / (raised + rest))
    }

    fn motion(&self, point: &Point) -> Option<[f64; 2]> {
        let value = self.value(point.survival);
        Some([value.ln() + value.complement().ln(), value.complement().value() - value.value()])
    }

    /// D′ = D (1 − D) / (p (1 − p)).
    fn ln_slope(&self, point: &Point) -> f64 {
        let [ln_p, ln_q] = point.logs;
        self.logit - 2.0 * riskshare_numerics::ln_add(self.logit + ln_p, ln_q)
    }
}
