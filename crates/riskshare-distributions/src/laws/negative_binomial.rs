use std::sync::Arc;

use rand::{Rng, RngExt};
use riskshare_formula::{Function, Scalar, Term};
use riskshare_numerics::{Probability, special};

use super::{HALF_LINE, count_mean, is_count};
use crate::law::closed::Closed;
use crate::{ClosedForms, Convolution, Divisible, Law, Result, Values, Written, require};

named!("negative-binomial": NegativeBinomial::new(size, mean));

/// The negative binomial law: a Poisson count whose mean is gamma with shape `size`. Its variance is
/// mean + mean² / size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NegativeBinomial {
    size: f64,
    mean: f64,
}

impl NegativeBinomial {
    /// The law with this positive size, and this mean, positive and at most 10¹².
    pub fn new(size: f64, mean: f64) -> Result<Self> {
        Ok(Self { size: require::positive("size", size)?, mean: count_mean(mean)? })
    }

    pub(crate) fn size(&self) -> f64 {
        self.size
    }

    /// The chances of a success and of a failure, where the law counts failures.
    fn chances(&self) -> (f64, f64) {
        (self.size / (self.size + self.mean), self.mean / (self.size + self.mean))
    }

    fn cdf_with_size(&self, size: f64, x: f64) -> Probability {
        let (p, q) = self.chances();
        if x < 0.0 {
            Probability::ZERO
        } else if x > 1e300 {
            Probability::ONE
        } else {
            special::beta_cdf(size, x.floor() + 1.0, p, q)
        }
    }

    fn cumulants<T: Scalar>(&self, t: T) -> [T; 3] {
        let (size, mean) = (t.given("r", self.size), t.given("mu", self.mean));
        let used = (mean / size * t.map(Function::ExpM1)).named("u");
        let tilted = mean * t.exp() / used.one_minus();
        [-(size * (-used).map(Function::Ln1p)), tilted, tilted + tilted.squared() / size]
    }
}

impl Law for NegativeBinomial {
    fn support(&self) -> [f64; 2] {
        HALF_LINE
    }

    fn mean(&self) -> f64 {
        self.mean
    }

    fn variance(&self) -> f64 {
        self.mean * (1.0 + self.mean / self.size)
    }

    fn ln_density(&self, x: f64) -> f64 {
        if !is_count(x) {
            return f64::NEG_INFINITY;
        }
        let (p, q) = self.chances();
        special::ln_binomial_mass(self.size, x, p, q) - (x / self.size).ln_1p()
    }

    fn cdf(&self, x: f64) -> Probability {
        self.cdf_with_size(self.size, x)
    }

    fn values(&self) -> Values<'_> {
        Values::Whole
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        Some(self.cdf_with_size(self.size + 1.0, x - 1.0))
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, (self.size / self.mean).ln_1p()]
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.cumulants(t)
    }

    fn sample(&self, rng: &mut dyn Rng) -> f64 {
        let mixing = rand_distr::Gamma::new(self.size, self.mean / self.size);
        let mean = mixing.map_or(self.mean, |law| rng.sample(law));
        rand_distr::Poisson::new(mean).map_or(mean.round(), |law| rng.sample(law))
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, NegativeBinomial> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("alpha", "the size", self.size), ("mu", "the mean", self.mean)],
            &[
                "w = 1 - mu*(exp(t) - 1)/alpha",
                "psi = -alpha*ln(w)",
                "m = mu*exp(t)/w",
                "v = m + m^2/alpha",
            ],
        ))
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        Some(self.cumulants(t))
    }

    fn convolution(&self) -> Option<Convolution> {
        Some(Convolution::Divisible(Divisible {
            family: NAMED.name,
            common: self.mean / self.size,
            unit: 1.0,
            size: self.size,
            standard: |size, odds| Ok(Arc::new(NegativeBinomial::new(size, size * odds)?)),
        }))
    }
}
