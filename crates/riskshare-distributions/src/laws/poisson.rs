use std::sync::Arc;

use rand::{Rng, RngExt};
use riskshare_formula::{Function, Scalar, Term};
use riskshare_numerics::{Probability, special};

use super::{HALF_LINE, REALS, count_mean, is_count};
use crate::law::closed::Closed;
use crate::{ClosedForms, Convolution, Divisible, Law, Result, Values, Written};

named!("poisson": Poisson::new(mean));

/// The Poisson law, with mass λᵏ e^−λ / k!.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Poisson {
    mean: f64,
}

impl Poisson {
    /// The law with this mean, positive and at most 10¹².
    pub fn new(mean: f64) -> Result<Self> {
        Ok(Self { mean: count_mean(mean)? })
    }

    fn cumulants<T: Scalar>(&self, t: T) -> [T; 3] {
        let mean = t.given("lambda", self.mean);
        let tilted = mean * t.exp();
        [mean * t.map(Function::ExpM1), tilted, tilted]
    }
}

impl Law for Poisson {
    fn support(&self) -> [f64; 2] {
        HALF_LINE
    }

    fn mean(&self) -> f64 {
        self.mean
    }

    fn variance(&self) -> f64 {
        self.mean
    }

    fn ln_density(&self, x: f64) -> f64 {
        if is_count(x) { special::ln_poisson_mass(x, self.mean) } else { f64::NEG_INFINITY }
    }

    fn cdf(&self, x: f64) -> Probability {
        if x < 0.0 {
            Probability::ZERO
        } else if x > 1e300 {
            Probability::ONE
        } else {
            special::gamma_cdf(x.floor() + 1.0, self.mean).complement()
        }
    }

    fn values(&self) -> Values<'_> {
        Values::Whole
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        Some(self.cdf(x - 1.0))
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        REALS
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.cumulants(t)
    }

    fn sample(&self, rng: &mut dyn Rng) -> f64 {
        rand_distr::Poisson::new(self.mean).map_or(self.mean, |law| rng.sample(law))
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Poisson> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("mu", "the mean", self.mean)],
            &["psi = mu*(exp(t) - 1)", "m = mu*exp(t)", "v = m"],
        ))
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        Some(self.cumulants(t))
    }

    fn convolution(&self) -> Option<Convolution> {
        Some(Convolution::Divisible(Divisible {
            family: NAMED.name,
            common: 1.0,
            unit: 1.0,
            size: self.mean,
            standard: |mean, _| Ok(Arc::new(Poisson::new(mean)?)),
        }))
    }
}
