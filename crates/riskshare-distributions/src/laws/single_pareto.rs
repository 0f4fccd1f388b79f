use riskshare_formula::{Function, Scalar, Term};
use riskshare_numerics::Probability;

use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Written, require};

named!("single-pareto": SinglePareto::new(shape, min));

/// The Pareto law of the first kind, with P(X > x) = (min / x)^shape from `min` on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SinglePareto {
    shape: f64,
    min: f64,
}

impl SinglePareto {
    /// The law with this positive shape and least value.
    pub fn new(shape: f64, min: f64) -> Result<Self> {
        Ok(Self { shape: require::positive("shape", shape)?, min: require::positive("min", min)? })
    }

    /// ln(x / min), from 0.
    fn log(&self, x: f64) -> f64 {
        ((x - self.min).max(0.0) / self.min).ln_1p()
    }

    fn mean_at(&self, shape: f64) -> f64 {
        if shape > 1.0 { self.min * shape / (shape - 1.0) } else { f64::INFINITY }
    }

    /// The x at which −ln P(X > x) is `hazard`.
    fn at_hazard<T: Scalar>(&self, hazard: T) -> T {
        hazard.given("tau", self.min) * (hazard / hazard.given("alpha", self.shape)).exp()
    }
}

impl Law for SinglePareto {
    fn support(&self) -> [f64; 2] {
        [self.min, f64::INFINITY]
    }

    fn mean(&self) -> f64 {
        self.mean_at(self.shape)
    }

    fn variance(&self) -> f64 {
        self.mean().powi(2) / (self.shape * (self.shape - 2.0).max(0.0))
    }

    fn ln_density(&self, x: f64) -> f64 {
        if x < self.min {
            return f64::NEG_INFINITY;
        }
        (self.shape / self.min).ln() - (self.shape + 1.0) * self.log(x)
    }

    fn cdf(&self, x: f64) -> Probability {
        Probability::from_ln(-self.shape * self.log(x)).complement()
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.at_hazard(-level.complement().ln())
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        (self.shape > 1.0)
            .then(|| Probability::from_ln((1.0 - self.shape) * self.log(x)).complement())
    }

    fn tail_index(&self) -> f64 {
        self.shape
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, SinglePareto> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("alpha", "the shape", self.shape), ("tau", "the least value", self.min)],
            &["mu = alpha*tau/(alpha - 1)", "q = tau*Phi(-z)^(-1/alpha)"],
        ))
    }

    fn quantile_formula<'a>(&self, z: Term<'a>) -> Option<Term<'a>> {
        Some(self.at_hazard(-(-z).map(Function::LnNormalCdf)))
    }

    fn mean_at_survival_power(&self, exponent: f64) -> Option<f64> {
        Some(self.mean_at(self.shape * exponent))
    }

    fn size_biased_mean(&self, order: f64) -> Option<f64> {
        Some(self.mean_at(self.shape - order))
    }
}
