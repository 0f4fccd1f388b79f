use std::sync::Arc;

use rand::{Rng, RngExt};
use riskshare_formula::{Scalar, Term};
use riskshare_numerics::{Probability, special};

use super::HALF_LINE;
use crate::law::closed::Closed;
use crate::{ClosedForms, Convolution, Divisible, Law, Result, Written, require};

named!("inverse-gaussian": InverseGaussian::new(mean, shape));

/// The inverse Gaussian law, with density √(λ / 2πx³) exp(−λ(x − μ)² / 2μ²x) for mean μ and shape λ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct InverseGaussian {
    mean: f64,
    shape: f64,
}

impl InverseGaussian {
    /// The law with this positive mean and shape.
    pub fn new(mean: f64, shape: f64) -> Result<Self> {
        Ok(Self {
            mean: require::positive("mean", mean)?,
            shape: require::positive("shape", shape)?,
        })
    }

    /// √(λx/2) / μ and √(λ/2x).
    fn arguments(&self, x: f64) -> (f64, f64) {
        let half = (0.5 * self.shape).sqrt() / x.sqrt();
        (half * (x / self.mean), half)
    }

    fn cumulants<T: Scalar>(&self, t: T) -> [T; 3] {
        let (mean, shape) = (t.given("mu", self.mean), t.given("lambda", self.shape));
        let root = (mean.squared() * t * 2.0 / shape).one_minus().sqrt().named("r");
        let tilted = mean / root;
        [mean * t * 2.0 / (root + 1.0), tilted, tilted.squared() * tilted / shape]
    }
}

impl Law for InverseGaussian {
    fn support(&self) -> [f64; 2] {
        HALF_LINE
    }

    fn mean(&self) -> f64 {
        self.mean
    }

    fn variance(&self) -> f64 {
        self.mean.powi(3) / self.shape
    }

    fn ln_density(&self, x: f64) -> f64 {
        if x <= 0.0 || x == f64::INFINITY {
            return f64::NEG_INFINITY;
        }
        let (centre, half) = self.arguments(x);
        0.5 * self.shape.ln() - 1.5 * x.ln() - special::LN_SQRT_TAU - (centre - half).powi(2)
    }

    fn cdf(&self, x: f64) -> Probability {
        if x <= 0.0 {
            return Probability::ZERO;
        } else if x == f64::INFINITY {
            return Probability::ONE;
        }
        // Through erfcx, the textbook's factor exp(2λ/μ) cancels instead of overflowing.
        let (centre, half) = self.arguments(x);
        let (a, b) = (centre - half, centre + half);
        let tail = |bracket: f64| Probability::from_ln((0.5 * bracket).ln() - a * a);
        if a < 0.0 {
            tail(special::erfcx(-a) + special::erfcx(b))
        } else if a < 3e3 {
            tail((special::erfcx(a) - special::erfcx(b)).max(0.0)).complement()
        } else {
            tail(half * std::f64::consts::FRAC_2_SQRT_PI / (a * b + 1.5)).complement()
        }
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        Some(self.cdf(self.mean * (self.mean / x)).complement())
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, 0.5 * self.shape / self.mean.powi(2)]
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.cumulants(t)
    }

    fn sample(&self, rng: &mut dyn Rng) -> f64 {
        // Michael, Schucany and Haas's two roots. The smaller comes from their product, since the
        // usual difference cancels on a skewed law.
        let half =
            0.5 * self.mean / self.shape * rng.sample::<f64, _>(rand_distr::StandardNormal).powi(2);
        let ratio = 1.0 + half + half.sqrt() * (half + 2.0).sqrt();
        if rng.random::<f64>() * (1.0 + ratio) <= ratio {
            self.mean / ratio
        } else {
            self.mean * ratio
        }
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, InverseGaussian> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("mu", "the mean", self.mean), ("alpha", "the shape", self.shape)],
            &["m = mu/sqrt(1 - 2*mu^2*t/alpha)", "psi = alpha*(1/mu - 1/m)", "v = m^3/alpha"],
        ))
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        Some(self.cumulants(t))
    }

    fn convolution(&self) -> Option<Convolution> {
        Some(Convolution::Divisible(Divisible {
            family: NAMED.name,
            common: 1.0,
            unit: self.mean * (self.mean / self.shape),
            size: self.shape / self.mean,
            standard: |size, _| Ok(Arc::new(InverseGaussian::new(size, size * size)?)),
        }))
    }
}
