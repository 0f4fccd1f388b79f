use rand::{Rng, RngExt};
use riskshare_formula::{Scalar, Term};
use riskshare_numerics::{Probability, special};

use super::REALS;
use crate::law::closed::Closed;
use crate::{ClosedForms, Convolution, Law, Result, Written, require};

named!("normal": Normal::new(mean, sd));

/// The normal law, with density φ((x − μ) / σ) / σ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Normal {
    mean: f64,
    sd: f64,
}

impl Normal {
    pub(crate) const STANDARD: Self = Self { mean: 0.0, sd: 1.0 };

    /// The law with this mean and positive standard deviation.
    pub fn new(mean: f64, sd: f64) -> Result<Self> {
        Ok(Self { mean: require::finite("mean", mean)?, sd: require::positive("sd", sd)? })
    }

    /// The standard deviation σ.
    pub fn sd(&self) -> f64 {
        self.sd
    }

    fn at_probit<T: Scalar>(&self, z: T) -> T {
        z.given("mu", self.mean) + z.given("sigma", self.sd) * z
    }

    fn cumulants<T: Scalar>(&self, t: T) -> [T; 3] {
        let (mean, variance) = (t.given("mu", self.mean), t.given("sigma", self.sd).squared());
        [t * (mean + variance * t / 2.0), mean + variance * t, variance]
    }
}

impl Law for Normal {
    fn support(&self) -> [f64; 2] {
        REALS
    }

    fn mean(&self) -> f64 {
        self.mean
    }

    fn variance(&self) -> f64 {
        self.sd * self.sd
    }

    fn ln_density(&self, x: f64) -> f64 {
        -0.5 * ((x - self.mean) / self.sd).powi(2) - self.sd.ln() - special::LN_SQRT_TAU
    }

    fn cdf(&self, x: f64) -> Probability {
        Probability::from_probit((x - self.mean) / self.sd)
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.at_probit(level.probit())
    }

    fn tail_mean(&self, level: Probability) -> f64 {
        self.mean + self.sd * special::normal_hazard(level.probit())
    }

    fn lower_tail_mean(&self, level: Probability) -> f64 {
        self.mean - self.sd * special::normal_hazard(-level.probit())
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        REALS
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.cumulants(t)
    }

    fn sample(&self, rng: &mut dyn Rng) -> f64 {
        self.at_probit(rng.sample(rand_distr::StandardNormal))
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Normal> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("mu", "the mean", self.mean), ("sigma", "the standard deviation", self.sd)],
            &[
                "psi = mu*t + sigma^2*t^2/2",
                "m = mu + sigma^2*t",
                "v = sigma^2",
                "q = mu + sigma*z",
            ],
        ))
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        Some(self.cumulants(t))
    }

    fn quantile_formula<'a>(&self, z: Term<'a>) -> Option<Term<'a>> {
        Some(self.at_probit(z))
    }

    fn mean_at_probit_shift(&self, shift: f64) -> Option<f64> {
        Some(self.mean + shift * self.sd)
    }

    fn convolution(&self) -> Option<Convolution> {
        Some(Convolution::Normal)
    }
}
