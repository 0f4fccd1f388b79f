use riskshare_formula::{Function, Scalar, Term};
use riskshare_numerics::{Probability, special};

use super::HALF_LINE;
use crate::catalogue::Fittable;
use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Written, require};

named!("pareto": Pareto::new(shape, scale));

/// The start is a usual tail.
pub(super) const FITTABLE: Fittable =
    Fittable { named: NAMED, scale: "scale", start: |_| vec![2.0] };

/// The Pareto law of the second kind (Lomax), with P(X > x) = (1 + x / scale)^−shape. It starts at
/// 0, unlike the law of that name in statrs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pareto {
    shape: f64,
    scale: f64,
}

impl Pareto {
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
        hazard.given("beta", self.scale)
            * (hazard / hazard.given("alpha", self.shape)).map(Function::ExpM1)
    }
}

impl Law for Pareto {
    fn support(&self) -> [f64; 2] {
        HALF_LINE
    }

    fn mean(&self) -> f64 {
        self.scale / (self.shape - 1.0).max(0.0)
    }

    fn variance(&self) -> f64 {
        self.mean().powi(2) * self.shape / (self.shape - 2.0).max(0.0)
    }

    fn ln_density(&self, x: f64) -> f64 {
        if x < 0.0 {
            return f64::NEG_INFINITY;
        }
        (self.shape / self.scale).ln() - (self.shape + 1.0) * (x / self.scale).ln_1p()
    }

    fn cdf(&self, x: f64) -> Probability {
        Probability::from_ln(-self.shape * (x.max(0.0) / self.scale).ln_1p()).complement()
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.at_hazard(-level.complement().ln())
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        let whole = x + self.scale;
        (self.shape > 1.0)
            .then(|| special::beta_cdf(2.0, self.shape - 1.0, x / whole, self.scale / whole))
    }

    fn tail_index(&self) -> f64 {
        self.shape
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Pareto> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("alpha", "the shape", self.shape), ("tau", "the scale", self.scale)],
            &["mu = tau/(alpha - 1)", "q = tau*(Phi(-z)^(-1/alpha) - 1)"],
        ))
    }

    fn quantile_formula<'a>(&self, z: Term<'a>) -> Option<Term<'a>> {
        Some(self.at_hazard(-(-z).map(Function::LnNormalCdf)))
    }

    fn mean_at_survival_power(&self, exponent: f64) -> Option<f64> {
        Some(self.scale / (self.shape * exponent - 1.0).max(0.0))
    }
}
