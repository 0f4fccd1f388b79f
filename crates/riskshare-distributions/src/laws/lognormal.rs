use rand::{Rng, RngExt};
use riskshare_formula::{Scalar, Term};
use riskshare_numerics::{Probability, special};

use super::HALF_LINE;
use crate::catalogue::Fittable;
use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Written, require};

named!("lognormal": LogNormal::new(meanlog, sdlog) | LogNormal::from_mean_cv(mean, cv));

/// Without terms, the start is the estimate.
pub(super) const FITTABLE: Fittable =
    Fittable { named: NAMED, scale: "meanlog", start: |spread| vec![spread] };

/// The law of exp(Y), for a normal Y.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LogNormal {
    meanlog: f64,
    sdlog: f64,
}

impl LogNormal {
    /// The law whose logarithm has this mean and positive standard deviation.
    pub fn new(meanlog: f64, sdlog: f64) -> Result<Self> {
        Ok(Self {
            meanlog: require::finite("meanlog", meanlog)?,
            sdlog: require::positive("sdlog", sdlog)?,
        })
    }

    /// The law with this positive mean and coefficient of variation.
    pub fn from_mean_cv(mean: f64, cv: f64) -> Result<Self> {
        let variance = require::positive("cv", cv)?.powi(2).ln_1p();
        Self::new(require::positive("mean", mean)?.ln() - 0.5 * variance, variance.sqrt())
    }

    /// The mean of the logarithm.
    pub fn meanlog(&self) -> f64 {
        self.meanlog
    }

    /// The standard deviation of the logarithm.
    pub fn sdlog(&self) -> f64 {
        self.sdlog
    }

    fn probit(&self, x: f64) -> f64 {
        (x.max(0.0).ln() - self.meanlog) / self.sdlog
    }

    fn at_probit<T: Scalar>(&self, z: T) -> T {
        (z.given("mu", self.meanlog) + z.given("sigma", self.sdlog) * z).exp()
    }
}

impl Law for LogNormal {
    fn support(&self) -> [f64; 2] {
        HALF_LINE
    }

    fn mean(&self) -> f64 {
        (self.meanlog + 0.5 * self.sdlog.powi(2)).exp()
    }

    fn variance(&self) -> f64 {
        self.mean().powi(2) * self.sdlog.powi(2).exp_m1()
    }

    fn ln_density(&self, x: f64) -> f64 {
        if x <= 0.0 {
            return f64::NEG_INFINITY;
        }
        -0.5 * self.probit(x).powi(2) - (x * self.sdlog).ln() - special::LN_SQRT_TAU
    }

    fn cdf(&self, x: f64) -> Probability {
        Probability::from_probit(self.probit(x))
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.at_probit(level.probit())
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        Some(Probability::from_probit(self.probit(x) - self.sdlog))
    }

    fn sample(&self, rng: &mut dyn Rng) -> f64 {
        self.at_probit(rng.sample(rand_distr::StandardNormal))
    }

    fn tail_index(&self) -> f64 {
        f64::INFINITY
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, LogNormal> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [
                ("xi", "the mean of the logarithm", self.meanlog),
                ("sigma", "the standard deviation of the logarithm", self.sdlog),
            ],
            &["mu = exp(xi + sigma^2/2)", "q = exp(xi + sigma*z)"],
        ))
    }

    fn quantile_formula<'a>(&self, z: Term<'a>) -> Option<Term<'a>> {
        Some(self.at_probit(z))
    }

    fn mean_at_probit_shift(&self, shift: f64) -> Option<f64> {
        Some(self.0.mean() * (shift * self.sdlog).exp())
    }
}
