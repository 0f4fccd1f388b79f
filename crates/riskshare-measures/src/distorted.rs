//! One distortion function, ready to be applied many times.

use riskshare_numerics::Probability;
use riskshare_numerics::special::normal_cdf;

use crate::{Distortion, Form};

/// A family of distortions at one level.
#[derive(Clone, Copy)]
pub struct Distorted<'a> {
    family: &'a dyn Distortion,
    level: Probability,
    form: Form,
}

/// Survival probabilities with the coordinates that distortions need, computed once.
#[derive(Clone, Debug, Default)]
pub struct Grid {
    points: Vec<Probability>,
    probits: Vec<f64>,
    logs: Vec<[f64; 2]>,
}

impl Grid {
    /// Adds a point.
    pub fn push(&mut self, survival: Probability) {
        self.points.push(survival);
        self.probits.push(survival.probit());
        self.logs.push([survival.ln(), survival.complement().ln()]);
    }

    /// The survival probabilities.
    pub fn points(&self) -> &[Probability] {
        &self.points
    }
}

/// eˣ and 1 − eˣ.
fn exp_pair(x: f64) -> [f64; 2] {
    if x < -0.5 {
        let value = x.exp();
        [value, 1.0 - value]
    } else {
        let rest = -x.exp_m1();
        [1.0 - rest, rest]
    }
}

impl<'a> Distorted<'a> {
    /// `family` at `level`.
    pub fn new(family: &'a dyn Distortion, level: Probability) -> Self {
        Self { family, level, form: family.form(level) }
    }

    /// The function's form.
    pub fn form(&self) -> Form {
        self.form
    }

    /// The level θ.
    pub fn level(&self) -> Probability {
        self.level
    }

    /// Whether the function is analytic on (0, 1), so that polynomials can stand in for it.
    pub fn is_analytic(&self) -> bool {
        matches!(self.form, Form::Shift(_) | Form::Power(_) | Form::DualPower(_))
    }

    /// D(p).
    pub fn apply(&self, survival: Probability) -> Probability {
        if survival.nearer_tail() == Probability::ZERO {
            return survival;
        }
        match self.form {
            Form::Shift(shift) => Probability::from_probit(survival.probit() + shift),
            Form::Power(exponent) => survival.powf(exponent),
            Form::DualPower(exponent) => survival.complement().powf(exponent).complement(),
            Form::Above(level) => survival.given(level.complement()),
            Form::Below(level) => survival.complement().given(level).complement(),
            Form::General => self.family.distort(self.level, survival),
        }
    }

    /// D and 1 − D at point `k` of a grid, without their logarithms.
    #[inline]
    pub fn at(&self, grid: &Grid, k: usize) -> [f64; 2] {
        match self.form {
            Form::Shift(shift) => {
                let z = grid.probits[k] + shift;
                let tail = normal_cdf(-z.abs());
                if z < 0.0 { [tail, 1.0 - tail] } else { [1.0 - tail, tail] }
            }
            Form::Power(exponent) => exp_pair(exponent * grid.logs[k][0]),
            Form::DualPower(exponent) => {
                let [rest, value] = exp_pair(exponent * grid.logs[k][1]);
                [value, rest]
            }
            _ => {
                let distorted = self.apply(grid.points[k]);
                [distorted.value(), distorted.complement().value()]
            }
        }
    }

    /// ln D′ at point `k` of a grid.
    pub fn ln_slope(&self, grid: &Grid, k: usize) -> f64 {
        match self.form {
            Form::Shift(shift) => -shift * (grid.probits[k] + 0.5 * shift),
            Form::Power(exponent) => exponent.ln() + (exponent - 1.0) * grid.logs[k][0],
            Form::DualPower(exponent) => exponent.ln() + (exponent - 1.0) * grid.logs[k][1],
            _ => {
                // A five-point difference of logit D against logit p, which is nearly linear.
                const STEP: f64 = 1e-3;
                let [ln_p, ln_q] = grid.logs[k];
                let at =
                    |steps: f64| self.apply(Probability::from_logit(ln_p - ln_q + steps * STEP));
                let across = |steps: f64| at(steps).logit() - at(-steps).logit();
                let (here, slope) = (at(0.0), (8.0 * across(1.0) - across(2.0)) / (12.0 * STEP));
                if !(slope > 0.0 && slope.is_finite()) {
                    return at(1.0).ln_minus(at(-1.0)) - (2.0 * STEP).ln() - ln_p - ln_q;
                }
                slope.ln() + here.ln() + here.complement().ln() - ln_p - ln_q
            }
        }
    }
}
