use riskshare_numerics::Probability;
use riskshare_numerics::special::{beta_cdf, ln_gamma};

use super::HALF_LINE;
use crate::catalogue::{Fittable, Key, Named, Signature};
use crate::law::closed::Closed;
use crate::loss::times;
use crate::{ClosedForms, Law, Result, require};

named!("burr": Burr::new(shape1, shape2, scale));

pub(super) const LOG_LOGISTIC: Named = Named {
    name: "log-logistic",
    signatures: &[Signature {
        keys: &[Key::Number("shape"), Key::Number("scale")],
        make: |given| Ok(Burr::log_logistic(given.numbers[0], given.numbers[1])?.into()),
    }],
};

/// The deviation of ln X is π/(√3 shape).
pub(super) const FITTABLE_LOG_LOGISTIC: Fittable =
    Fittable { named: LOG_LOGISTIC, scale: "scale", start: |spread| vec![1.81 / spread] };

/// The start is the log-logistic one.
pub(super) const FITTABLE: Fittable =
    Fittable { named: NAMED, scale: "scale", start: |spread| vec![1.0, 1.81 / spread] };

/// Burr's law of type XII, with P(X > x) = (1 + (x / scale)^shape2)^−shape1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Burr {
    shape1: f64,
    shape2: f64,
    scale: f64,
}

impl Burr {
    /// The law with these positive shapes and scale.
    pub fn new(shape1: f64, shape2: f64, scale: f64) -> Result<Self> {
        Ok(Self {
            shape1: require::positive("shape1", shape1)?,
            shape2: require::positive("shape2", shape2)?,
            scale: require::positive("scale", scale)?,
        })
    }

    /// The log-logistic law, which is the case `shape1` = 1.
    pub fn log_logistic(shape: f64, scale: f64) -> Result<Self> {
        Self::new(1.0, require::positive("shape", shape)?, scale)
    }

    /// y / (1 + y) for y = (x / scale)^shape2.
    fn fraction(&self, x: f64) -> Probability {
        Probability::from_logit(self.shape2 * (x.max(0.0) / self.scale).ln())
    }

    /// ln E[(X / scale)^`order`], with another first shape.
    fn ln_moment(&self, shape1: f64, order: f64) -> f64 {
        let power = order / self.shape2;
        if power < shape1 {
            ln_gamma(1.0 + power) + ln_gamma(shape1 - power) - ln_gamma(shape1)
        } else {
            f64::INFINITY
        }
    }
}

impl Law for Burr {
    fn support(&self) -> [f64; 2] {
        HALF_LINE
    }

    fn mean(&self) -> f64 {
        self.scale * self.ln_moment(self.shape1, 1.0).exp()
    }

    fn variance(&self) -> f64 {
        let [first, second] = [1.0, 2.0].map(|order| self.ln_moment(self.shape1, order));
        if second.is_finite() {
            self.mean().powi(2) * (second - 2.0 * first).exp_m1()
        } else {
            second
        }
    }

    fn ln_density(&self, x: f64) -> f64 {
        if x < 0.0 || x == f64::INFINITY {
            return f64::NEG_INFINITY;
        }
        (self.shape1 * self.shape2 / self.scale).ln()
            + times(self.shape2 - 1.0, (x / self.scale).ln())
            + (self.shape1 + 1.0) * self.fraction(x).complement().ln()
    }

    fn cdf(&self, x: f64) -> Probability {
        self.fraction(x).complement().powf(self.shape1).complement()
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.scale * (-level.complement().powf(self.shape1.recip()).logit() / self.shape2).exp()
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        let (power, fraction) = (self.shape2.recip(), self.fraction(x));
        // Further out, the argument of the beta function underflows.
        (power < self.shape1 && fraction.nearer_tail().ln() > -600.0).then(|| {
            beta_cdf(
                1.0 + power,
                self.shape1 - power,
                fraction.value(),
                fraction.complement().value(),
            )
        })
    }

    fn tail_index(&self) -> f64 {
        self.shape1 * self.shape2
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Burr> {
    fn mean_at_survival_power(&self, exponent: f64) -> Option<f64> {
        Some(self.scale * self.ln_moment(self.shape1 * exponent, 1.0).exp())
    }
}
