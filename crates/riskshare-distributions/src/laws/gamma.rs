use std::sync::Arc;

use rand::{Rng, RngExt};
use riskshare_formula::{Function, Scalar, Term};
use riskshare_numerics::{Probability, special};

use super::HALF_LINE;
use crate::catalogue::Fittable;
use crate::law::closed::Closed;
use crate::{ClosedForms, Convolution, Divisible, Law, Result, Written, require};

named!("gamma": Gamma::new(shape, scale) | Gamma::from_mean_cv(mean, cv));

/// The variance of ln X is about 1/shape + 1/(2 shape²).
pub(super) const FITTABLE: Fittable = Fittable {
    named: NAMED,
    scale: "scale",
    start: |spread| vec![(1.0 + (1.0 + 2.0 * spread * spread).sqrt()) / (2.0 * spread * spread)],
};

/// The gamma law, with density proportional to x^(shape − 1) exp(−x / scale). The scale is the
/// reciprocal of the rate that statrs and some books use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gamma {
    shape: f64,
    scale: f64,
    /// ln(Γ(shape) scale), since engines call the density millions of times.
    ln_normaliser: f64,
}

impl Gamma {
    /// The law with this positive shape and scale.
    pub fn new(shape: f64, scale: f64) -> Result<Self> {
        let ln_normaliser = special::ln_gamma(require::positive("shape", shape)?)
            + require::positive("scale", scale)?.ln();
        Ok(Self { shape, scale, ln_normaliser })
    }

    /// The law with this positive mean and coefficient of variation.
    pub fn from_mean_cv(mean: f64, cv: f64) -> Result<Self> {
        let square = require::positive("cv", cv)?.powi(2);
        Self::new(1.0 / square, require::positive("mean", mean)? * square)
    }

    /// The shape.
    pub fn shape(&self) -> f64 {
        self.shape
    }

    /// The scale.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// Gammas of one scale add their shapes.
    pub(super) fn family(shape: f64, scale: f64) -> Convolution {
        Convolution::Divisible(Divisible {
            family: NAMED.name,
            common: 1.0,
            unit: scale,
            size: shape,
            standard: |shape, _| Ok(Arc::new(Self::new(shape, 1.0)?)),
        })
    }

    /// The cumulant function −α ln(1 − βt), with its derivatives.
    pub(super) fn cumulants_of<T: Scalar>(shape: T, scale: T, t: T) -> [T; 3] {
        let tilted = scale / (scale * t).one_minus();
        [-(shape * (-(scale * t)).map(Function::Ln1p)), shape * tilted, shape * tilted.squared()]
    }

    fn cumulants<T: Scalar>(&self, t: T) -> [T; 3] {
        Self::cumulants_of(t.given("alpha", self.shape), t.given("beta", self.scale), t)
    }
}

impl Law for Gamma {
    fn support(&self) -> [f64; 2] {
        HALF_LINE
    }

    fn mean(&self) -> f64 {
        self.shape * self.scale
    }

    fn variance(&self) -> f64 {
        self.mean() * self.scale
    }

    fn ln_density(&self, x: f64) -> f64 {
        let y = x / self.scale;
        if y < 0.0 || y == f64::INFINITY {
            f64::NEG_INFINITY
        } else if self.shape == 1.0 {
            -y - self.ln_normaliser
        } else if self.shape < 16.0 {
            (self.shape - 1.0) * y.ln() - y - self.ln_normaliser
        } else {
            special::ln_poisson_mass(self.shape - 1.0, y) - self.scale.ln()
        }
    }

    fn cdf(&self, x: f64) -> Probability {
        special::gamma_cdf(self.shape, x / self.scale)
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.scale * special::gamma_quantile(self.shape, level)
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        Some(special::gamma_cdf(self.shape + 1.0, x / self.scale))
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, 1.0 / self.scale]
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.cumulants(t)
    }

    fn sample(&self, rng: &mut dyn Rng) -> f64 {
        rand_distr::Gamma::new(self.shape, self.scale).map_or(self.mean(), |law| rng.sample(law))
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Gamma> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("alpha", "the shape", self.shape), ("tau", "the scale", self.scale)],
            &[
                "mu = alpha*tau",
                "psi = -alpha*ln(1 - tau*t)",
                "m = alpha*tau/(1 - tau*t)",
                "v = m^2/alpha",
                "q = tau*G(alpha, Phi(z))",
            ],
        ))
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        Some(self.cumulants(t))
    }

    fn quantile_formula<'a>(&self, z: Term<'a>) -> Option<Term<'a>> {
        Some(
            z.given("beta", self.scale)
                * z.apply(Function::GammaQuantile, z.given("alpha", self.shape)),
        )
    }

    fn size_biased_mean(&self, order: f64) -> Option<f64> {
        Some(self.scale * (self.shape + order).max(0.0))
    }

    fn convolution(&self) -> Option<Convolution> {
        Some(Gamma::family(self.shape, self.scale))
    }
}
