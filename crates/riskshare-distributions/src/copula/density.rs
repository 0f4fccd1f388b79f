//! The density of two members' ranks.

use riskshare_numerics::special::{ln_student_density, ln_student_quantile};
use riskshare_numerics::{Probability, ln_add};

use super::{Dependence, Family};

impl Dependence {
    /// The logarithm of the first two members' density at ranks strictly between 0 and 1, for
    /// a copula whose [`coupling`](Self::coupling) is a density.
    pub fn ln_density(&self, u: Probability, v: Probability) -> f64 {
        let (u, v) = (self.turned(u), self.turned(v));
        match self.family {
            Family::Independent => 0.0,
            Family::Clayton(theta) => {
                let (low, high) = (u.ln().min(v.ln()), u.ln().max(v.ln()));
                let rest = -(theta * (low - high)).exp() * (theta * high).exp_m1();
                theta.ln_1p() + theta * (low - high) - high - (2.0 + 1.0 / theta) * rest.ln_1p()
            }
            Family::Gumbel(theta) => {
                let (x, y) = (u.log_log(), v.log_log());
                let ln_norm = ln_add(theta * x, theta * y) / theta;
                let norm = ln_norm.exp();
                (theta - 1.0) * (x + y - 2.0 * ln_norm) - norm - u.ln() - v.ln()
                    + (norm + theta - 1.0).ln()
                    - ln_norm
            }
            Family::Frank(signed) => {
                let (theta, v) = (signed.abs(), if signed < 0.0 { v.complement() } else { v });
                let rise = |x: f64| -(-theta * x).exp_m1();
                let tilt = (0.5 * theta * (u.value() - v.value())).exp();
                let bracket = rise(v.value()) / tilt + rise(v.complement().value()) * tilt;
                (theta * rise(1.0)).ln() - 2.0 * bracket.ln()
            }
            Family::Elliptical(ref scores) => elliptical_ln_density(scores.first, scores.dof, u, v),
            Family::Comonotonic | Family::CounterMonotonic | Family::Opposing(_) => {
                f64::NEG_INFINITY
            }
        }
    }
}

fn elliptical_ln_density(
    correlation: f64,
    dof: Option<f64>,
    u: Probability,
    v: Probability,
) -> f64 {
    let free = (1.0 - correlation) * (1.0 + correlation);
    let Some(dof) = dof else {
        let (x, y) = (u.probit(), v.probit());
        return 0.5 * (y * y - (y - correlation * x).powi(2) / free - free.ln());
    };
    // Given x, y is Student's t with one more degree of freedom. Lengths are kept as logarithms
    // because far ranks have quantiles beyond the largest float.
    let front = ln_student_density(dof, 0.0);
    let [x, y] = [u, v].map(|rank| {
        (ln_student_quantile(dof, rank), if rank.is_above_half() { 1.0 } else { -1.0 })
    });
    let ln_kernel =
        |dof: f64, ln_size: f64| -0.5 * (dof + 1.0) * ln_add(0.0, 2.0 * ln_size - dof.ln());
    let unit = x.0.max(y.0).max(0.0);
    let ln_residual =
        unit + (y.1 * (y.0 - unit).exp() - correlation * x.1 * (x.0 - unit).exp()).abs().ln();
    let ln_scale = 0.5 * (ln_add(dof.ln(), 2.0 * x.0) + (free / (dof + 1.0)).ln());
    ln_student_density(dof + 1.0, 0.0) + ln_kernel(dof + 1.0, ln_residual - ln_scale)
        - ln_scale
        - front
        - ln_kernel(dof, y.0)
}
