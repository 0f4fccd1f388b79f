use riskshare_formula::{Function, Scalar, Term};
use riskshare_numerics::{Probability, special};

use super::HALF_LINE;
use crate::catalogue::Fittable;
use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Written, require};

named!("weibull": Weibull::new(shape, scale));

/// The deviation of ln X is π/(√6 shape).
pub(super) const FITTABLE: Fittable =
    Fittable { named: NAMED, scale: "scale", start: |spread| vec![1.28 / spread] };

/// The Weibull law, with P(X > x) = exp(−(x / scale)^shape).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Weibull {
    shape: f64,
    scale: f64,
}

impl Weibull {
    /// The law with this positive shape and scale.
    pub fn new(shape: f64, scale: f64) -> Result<Self> {
        Ok(Self {
            shape: require::positive("shape", shape)?,
            scale: require::positive("scale", scale)?,
        })
    }

    /// The shape.
    pub fn shape(&self) -> f64 {
        self.shape
    }

    /// The scale.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// The x at which −ln P(X > x) is `hazard`.
    fn at_hazard<T: Scalar>(&self, hazard: T) -> T {
        let power = T::one() / hazard.given("k", self.shape);
        hazard.given("beta", self.scale) * hazard.apply(Function::Power, power)
    }
}

impl Law for Weibull {
    fn support(&self) -> [f64; 2] {
        HALF_LINE
    }

    fn mean(&self) -> f64 {
        self.scale * special::ln_gamma(1.0 + 1.0 / self.shape).exp()
    }

    fn variance(&self) -> f64 {
        let [first, second] = [1.0, 2.0].map(|k| special::ln_gamma(1.0 + k / self.shape));
        self.mean().powi(2) * (second - 2.0 * first).exp_m1()
    }

    fn ln_density(&self, x: f64) -> f64 {
        let y = x / self.scale;
        if y < 0.0 || y == f64::INFINITY {
            return f64::NEG_INFINITY;
        }
        let rise = if self.shape == 1.0 { 0.0 } else { (self.shape - 1.0) * y.ln() };
        (self.shape / self.scale).ln() + rise - y.powf(self.shape)
    }

    fn cdf(&self, x: f64) -> Probability {
        let y = x.max(0.0) / self.scale;
        match y.powf(self.shape) {
            hazard if hazard > 1e-200 => Probability::from_ln(-hazard).complement(),
            _ => Probability::from_ln(self.shape * y.ln()),
        }
    }

    fn quantile(&self, level: Probability) -> f64 {
        if level.ln() < -700.0 {
            self.scale * (level.ln() / self.shape).exp()
        } else {
            self.at_hazard(-level.complement().ln())
        }
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        Some(special::gamma_cdf(1.0 + 1.0 / self.shape, (x / self.scale).powf(self.shape)))
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        let high = if self.shape > 1.0 {
            f64::INFINITY
        } else if self.shape == 1.0 {
            1.0 / self.scale
        } else {
            0.0
        };
        [f64::NEG_INFINITY, high]
    }

    fn tail_index(&self) -> f64 {
        f64::INFINITY
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Weibull> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("alpha", "the shape", self.shape), ("tau", "the scale", self.scale)],
            &["mu = tau*Gamma(1 + 1/alpha)", "q = tau*(-ln(Phi(-z)))^(1/alpha)"],
        ))
    }

    fn quantile_formula<'a>(&self, z: Term<'a>) -> Option<Term<'a>> {
        Some(self.at_hazard(-(-z).map(Function::LnNormalCdf)))
    }

    fn mean_at_survival_power(&self, exponent: f64) -> Option<f64> {
        Some(self.0.mean() / exponent.powf(1.0 / self.shape))
    }
}
