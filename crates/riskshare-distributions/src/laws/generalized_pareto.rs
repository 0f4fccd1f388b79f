use riskshare_numerics::Probability;

use crate::catalogue::{Key, Named, Signature};
use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Written, require};

pub(super) const NAMED: Named = Named {
    name: "generalized-pareto",
    signatures: &[Signature {
        keys: &[Key::Number("shape"), Key::Number("scale"), Key::Optional("location", 0.0)],
        make: |given| {
            Ok(GeneralizedPareto::new(given.numbers[0], given.numbers[1], given.numbers[2])?.into())
        },
    }],
};

/// The law of excesses over a threshold, with P(X > x) = (1 + ξ (x − location) / scale)^(−1/ξ) for
/// the shape ξ. It is exponential at ξ = 0, and bounded below that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GeneralizedPareto {
    shape: f64,
    scale: f64,
    location: f64,
}

impl GeneralizedPareto {
    /// The law with any shape and location, and a positive scale.
    pub fn new(shape: f64, scale: f64, location: f64) -> Result<Self> {
        Ok(Self {
            shape: require::finite("shape", shape)?,
            scale: require::positive("scale", scale)?,
            location: require::finite("location", location)?,
        })
    }

    /// −ln P(X > x).
    fn hazard(&self, x: f64) -> f64 {
        let z = (x - self.location).max(0.0) / self.scale;
        match self.shape {
            _ if x >= self.support()[1] => f64::INFINITY,
            0.0 => z,
            shape => (shape * z).max(-1.0).ln_1p() / shape,
        }
    }

    fn at_hazard(&self, hazard: f64) -> f64 {
        self.location
            + self.scale
                * if self.shape == 0.0 {
                    hazard
                } else {
                    (self.shape * hazard).exp_m1() / self.shape
                }
    }
}

impl Law for GeneralizedPareto {
    fn support(&self) -> [f64; 2] {
        [self.location, self.at_hazard(f64::INFINITY)]
    }

    fn mean(&self) -> f64 {
        self.location + self.scale / (1.0 - self.shape).max(0.0)
    }

    fn variance(&self) -> f64 {
        (self.scale / (1.0 - self.shape)).powi(2) / (1.0 - 2.0 * self.shape).max(0.0)
    }

    fn ln_density(&self, x: f64) -> f64 {
        if x < self.location || x > self.support()[1] {
            return f64::NEG_INFINITY;
        }
        -self.scale.ln() - crate::loss::times(1.0 + self.shape, self.hazard(x))
    }

    fn cdf(&self, x: f64) -> Probability {
        Probability::from_ln(-self.hazard(x)).complement()
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.at_hazard(-level.complement().ln())
    }

    fn tail_mean(&self, level: Probability) -> f64 {
        let hazard = -level.complement().ln();
        let growth = crate::loss::times(self.shape, hazard).exp();
        self.at_hazard(hazard) + self.scale * growth / (1.0 - self.shape).max(0.0)
    }

    fn tail_index(&self) -> f64 {
        if self.shape > 0.0 { self.shape.recip() } else { f64::INFINITY }
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        let upper = if self.shape == 0.0 {
            self.scale.recip()
        } else if self.shape < 0.0 {
            f64::INFINITY
        } else {
            0.0
        };
        [f64::NEG_INFINITY, upper]
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, GeneralizedPareto> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [
                ("xi", "the shape", self.shape),
                ("tau", "the scale", self.scale),
                ("u", "the location", self.location),
            ],
            &["mu = u + tau/(1 - xi)"],
        ))
    }

    fn mean_at_survival_power(&self, exponent: f64) -> Option<f64> {
        Some(self.location + self.scale / (exponent - self.shape).max(0.0))
    }
}
