use riskshare_formula::{Function, Scalar, Term};
use riskshare_numerics::{Probability, special};

use super::{Gamma, HALF_LINE};
use crate::law::closed::Closed;
use crate::{ClosedForms, Convolution, Law, Result, Written, require};

named!("exponential": Exponential::new(mean));

/// The exponential law, with P(X > x) = exp(−x / mean).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Exponential {
    mean: f64,
}

impl Exponential {
    /// The law with this positive mean.
    pub fn new(mean: f64) -> Result<Self> {
        Ok(Self { mean: require::positive("mean", mean)? })
    }

    /// The x at which −ln P(X > x) is `hazard`.
    fn at_hazard<T: Scalar>(&self, hazard: T) -> T {
        hazard.given("mu", self.mean) * hazard
    }

    fn cumulants<T: Scalar>(&self, t: T) -> [T; 3] {
        Gamma::cumulants_of(T::one(), t.given("mu", self.mean), t)
    }
}

impl Law for Exponential {
    fn support(&self) -> [f64; 2] {
        HALF_LINE
    }

    fn mean(&self) -> f64 {
        self.mean
    }

    fn variance(&self) -> f64 {
        self.mean * self.mean
    }

    fn ln_density(&self, x: f64) -> f64 {
        if x < 0.0 { f64::NEG_INFINITY } else { -x / self.mean - self.mean.ln() }
    }

    fn cdf(&self, x: f64) -> Probability {
        Probability::from_ln(-x.max(0.0) / self.mean).complement()
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.at_hazard(-level.complement().ln())
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        Some(special::gamma_cdf(2.0, x / self.mean))
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, 1.0 / self.mean]
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.cumulants(t)
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Exponential> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("mu", "the mean", self.mean)],
            &[
                "alpha = 1",
                "tau = mu",
                "psi = -ln(1 - mu*t)",
                "m = mu/(1 - mu*t)",
                "v = m^2",
                "q = -mu*ln(Phi(-z))",
            ],
        ))
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        Some(self.cumulants(t))
    }

    fn quantile_formula<'a>(&self, z: Term<'a>) -> Option<Term<'a>> {
        Some(self.at_hazard(-(-z).map(Function::LnNormalCdf)))
    }

    fn mean_at_survival_power(&self, exponent: f64) -> Option<f64> {
        Some(self.mean / exponent)
    }

    fn size_biased_mean(&self, order: f64) -> Option<f64> {
        Some(self.mean * (1.0 + order).max(0.0))
    }

    fn convolution(&self) -> Option<Convolution> {
        Some(Gamma::family(1.0, self.mean))
    }
}
