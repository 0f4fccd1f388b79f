use riskshare_numerics::Probability;

use super::odds_of;
use super::power::Exponent;
use crate::Named;
use crate::curve::Dual;

pub(super) const NAMED: Named = Named {
    name: "dual-power",
    pooled: "the total's mean under a dual power distortion",
    alone: "dual power capitals",
    in_paper: true,
    family: &DualPower,
};

/// The dual power distortion, 1 − (1 − p)^(θ/(1 − θ)).
#[derive(Clone, Copy, Debug, Default)]
pub struct DualPower;

family!(DualPower, "1 - (1 - p)^(theta/(1 - theta))", |level| Dual(Box::new(Exponent::new(
    odds_of(level)
))));
