use rand::Rng;
use riskshare_numerics::Probability;
use riskshare_numerics::special::{gamma_cdf, gamma_quantile, ln_poisson_mass};

use super::{Gamma, HALF_LINE};
use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Written, require};

named!("inverse-gamma": InverseGamma::new(shape, scale));

/// The law of scale / G, where G is gamma with this shape and scale 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct InverseGamma {
    shape: f64,
    scale: f64,
}

impl InverseGamma {
    /// The law with this positive shape and scale.
    pub fn new(shape: f64, scale: f64) -> Result<Self> {
        Ok(Self {
            shape: require::positive("shape", shape)?,
            scale: require::positive("scale", scale)?,
        })
    }

    fn cdf_at(&self, shape: f64, x: f64) -> Probability {
        if x > 0.0 { gamma_cdf(shape, self.scale / x).complement() } else { Probability::ZERO }
    }
}

impl Law for InverseGamma {
    fn support(&self) -> [f64; 2] {
        HALF_LINE
    }

    fn mean(&self) -> f64 {
        self.scale / (self.shape - 1.0).max(0.0)
    }

    fn variance(&self) -> f64 {
        self.mean().powi(2) / (self.shape - 2.0).max(0.0)
    }

    fn ln_density(&self, x: f64) -> f64 {
        match self.scale / x {
            y if y > 0.0 && y.is_finite() => {
                ln_poisson_mass(self.shape, y) + self.shape.ln() - x.ln()
            }
            _ => f64::NEG_INFINITY,
        }
    }

    fn cdf(&self, x: f64) -> Probability {
        self.cdf_at(self.shape, x)
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.scale / gamma_quantile(self.shape, level.complement())
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        (self.shape > 1.0).then(|| self.cdf_at(self.shape - 1.0, x))
    }

    fn tail_index(&self) -> f64 {
        self.shape
    }

    fn sample(&self, rng: &mut dyn Rng) -> f64 {
        Gamma::new(self.shape, 1.0).map_or(f64::NAN, |gamma| self.scale / gamma.sample(rng))
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, InverseGamma> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("alpha", "the shape", self.shape), ("tau", "the scale", self.scale)],
            &["mu = tau/(alpha - 1)"],
        ))
    }

    fn size_biased_mean(&self, order: f64) -> Option<f64> {
        Some(self.scale / (self.shape - order - 1.0).max(0.0))
    }
}
