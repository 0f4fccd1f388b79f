use rand::{Rng, RngExt};
use riskshare_numerics::Probability;
use riskshare_numerics::special::{beta_cdf, ln_binomial_mass};

use crate::catalogue::{Key, Named, Signature};
use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Written, require};

pub(super) const NAMED: Named = Named {
    name: "beta",
    signatures: &[Signature {
        keys: &[Key::Number("shape1"), Key::Number("shape2"), Key::Optional("max", 1.0)],
        make: |given| Ok(Beta::new(given.numbers[0], given.numbers[1], given.numbers[2])?.into()),
    }],
};

/// The beta law, stretched to run from 0 to `max`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Beta {
    shapes: [f64; 2],
    max: f64,
}

impl Beta {
    /// The law with these positive shapes and greatest value.
    pub fn new(shape1: f64, shape2: f64, max: f64) -> Result<Self> {
        let shapes = [require::positive("shape1", shape1)?, require::positive("shape2", shape2)?];
        Ok(Self { shapes, max: require::positive("max", max)? })
    }

    /// The fractions of the range below and above `x`.
    fn parts(&self, x: f64) -> [f64; 2] {
        [x, self.max - x].map(|gap| (gap / self.max).clamp(0.0, 1.0))
    }

    fn cdf_at(&self, shape1: f64, x: f64) -> Probability {
        match self.parts(x) {
            [0.0, _] => Probability::ZERO,
            [_, 0.0] => Probability::ONE,
            [below, above] => beta_cdf(shape1, self.shapes[1], below, above),
        }
    }

    fn mean_at(&self, shape1: f64) -> f64 {
        self.max * shape1 / (shape1 + self.shapes[1])
    }
}

impl Law for Beta {
    fn support(&self) -> [f64; 2] {
        [0.0, self.max]
    }

    fn mean(&self) -> f64 {
        self.mean_at(self.shapes[0])
    }

    fn variance(&self) -> f64 {
        let [a, b] = self.shapes;
        self.mean().powi(2) * b / (a * (a + b + 1.0))
    }

    fn ln_density(&self, x: f64) -> f64 {
        let ([a, b], [below, above]) =
            (self.shapes, self.parts(x).map(|part| part.max(f64::MIN_POSITIVE)));
        if !(0.0..=self.max).contains(&x) {
            return f64::NEG_INFINITY;
        }
        ln_binomial_mass(a, b, below, above) + (a * b / (a + b) / self.max).ln()
            - below.ln()
            - above.ln()
    }

    fn cdf(&self, x: f64) -> Probability {
        self.cdf_at(self.shapes[0], x)
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        Some(self.cdf_at(self.shapes[0] + 1.0, x))
    }

    fn tail_index(&self) -> f64 {
        f64::INFINITY
    }

    fn sample(&self, rng: &mut dyn Rng) -> f64 {
        rand_distr::Beta::new(self.shapes[0], self.shapes[1])
            .map_or(f64::NAN, |law| self.max * rng.sample::<f64, _>(law))
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Beta> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [
                ("alpha", "the first shape", self.shapes[0]),
                ("eta", "the second shape", self.shapes[1]),
                ("tau", "the greatest value", self.max),
            ],
            &["mu = tau*alpha/(alpha + eta)"],
        ))
    }

    fn size_biased_mean(&self, order: f64) -> Option<f64> {
        Some(self.mean_at((self.shapes[0] + order).max(0.0)))
    }
}
