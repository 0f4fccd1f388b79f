use riskshare_formula::{Function, Scalar, Term};
use riskshare_numerics::Probability;

use super::REALS;
use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Written, require};

named!("laplace": Laplace::new(mean, scale));

/// The Laplace law, with density exp(−|x − mean| / scale) / (2 scale).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Laplace {
    mean: f64,
    scale: f64,
}

impl Laplace {
    pub(crate) const STANDARD: Self = Self { mean: 0.0, scale: std::f64::consts::FRAC_1_SQRT_2 };

    /// The law with this mean and positive scale. Its standard deviation is √2 times the scale.
    pub fn new(mean: f64, scale: f64) -> Result<Self> {
        Ok(Self { mean: require::finite("mean", mean)?, scale: require::positive("scale", scale)? })
    }

    /// E[Y | Y > y] for the law with mean 0 and scale 1.
    pub(crate) fn mean_above<T: Scalar>(y: T) -> T {
        y.if_positive(|| y + 1.0, || y.one_minus() * y.exp() / (T::from(2.0) - y.exp()))
    }

    fn standard_quantile(level: Probability) -> f64 {
        let depth = level.nearer_tail().ln() + std::f64::consts::LN_2;
        if level.is_above_half() { -depth } else { depth }
    }

    fn cumulants<T: Scalar>(&self, t: T) -> [T; 3] {
        let (mean, square) = (t.given("mu", self.mean), t.given("b", self.scale).squared());
        let used = (square * t.squared()).named("u");
        [
            mean * t - (-used).map(Function::Ln1p),
            mean + square * t * 2.0 / used.one_minus(),
            square * (used + 1.0) * 2.0 / used.one_minus().squared(),
        ]
    }
}

impl Law for Laplace {
    fn support(&self) -> [f64; 2] {
        REALS
    }

    fn mean(&self) -> f64 {
        self.mean
    }

    fn variance(&self) -> f64 {
        2.0 * self.scale * self.scale
    }

    fn ln_density(&self, x: f64) -> f64 {
        -((x - self.mean) / self.scale).abs() - (2.0 * self.scale).ln()
    }

    fn cdf(&self, x: f64) -> Probability {
        let tail =
            Probability::from_ln(-((x - self.mean) / self.scale).abs() - std::f64::consts::LN_2);
        if x > self.mean { tail.complement() } else { tail }
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.mean + self.scale * Self::standard_quantile(level)
    }

    fn tail_mean(&self, level: Probability) -> f64 {
        self.mean + self.scale * Self::mean_above(Self::standard_quantile(level).max(-f64::MAX))
    }

    fn lower_tail_mean(&self, level: Probability) -> f64 {
        self.mean - self.scale * Self::mean_above(-Self::standard_quantile(level).min(f64::MAX))
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        [-1.0 / self.scale, 1.0 / self.scale]
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.cumulants(t)
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Laplace> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("mu", "the mean", self.mean), ("tau", "the scale", self.scale)],
            &[
                "w = 1 - tau^2*t^2",
                "psi = mu*t - ln(w)",
                "m = mu + 2*tau^2*t/w",
                "v = 2*tau^2*(2 - w)/w^2",
            ],
        ))
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        Some(self.cumulants(t))
    }
}
