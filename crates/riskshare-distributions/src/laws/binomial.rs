use std::sync::Arc;

use rand::{Rng, RngExt};
use riskshare_formula::{Function, Scalar, Term};
use riskshare_numerics::{Probability, special};

use super::{LARGEST_COUNT, is_count};
use crate::catalogue::{Key, Named, Signature};
use crate::law::closed::Closed;
use crate::{ClosedForms, Convolution, Divisible, Law, Result, Values, Written, require};

pub(super) const NAMED: Named = Named {
    name: "binomial",
    signatures: &[Signature {
        keys: &[Key::Count("trials"), Key::Number("probability")],
        make: |given| Ok(Binomial::new(given.numbers[0] as u64, given.numbers[1])?.into()),
    }],
};

/// The binomial law: the number of successes in independent trials.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Binomial {
    trials: f64,
    probability: f64,
}

impl Binomial {
    /// The law of 1 to 10¹² trials, each with a probability strictly between 0 and 1.
    pub fn new(trials: u64, probability: f64) -> Result<Self> {
        let trials = trials as f64;
        require::that(
            "trials",
            trials,
            (1.0..=LARGEST_COUNT).contains(&trials),
            "between 1 and 1e12",
        )?;
        let inside = probability > 0.0 && probability < 1.0;
        require::that("probability", probability, inside, "strictly between 0 and 1")?;
        Ok(Self { trials, probability })
    }

    fn cdf_with_trials(&self, trials: f64, x: f64) -> Probability {
        let k = x.floor();
        if k < 0.0 {
            Probability::ZERO
        } else if k >= trials {
            Probability::ONE
        } else {
            special::beta_cdf(trials - k, k + 1.0, 1.0 - self.probability, self.probability)
        }
    }

    fn cumulants<T: Scalar>(&self, t: T) -> [T; 3] {
        let (trials, p) = (t.given("n", self.trials), t.given("p", self.probability));
        // Measured from the outcome that the tilt favours, so that nothing overflows.
        let other = t.if_positive(|| p.one_minus(), || p).named("q");
        let lost = (other * (-t.abs()).map(Function::ExpM1)).named("d");
        let favoured = t.if_positive(|| p, || p.one_minus());
        let rest = (other * (-t.abs()).exp()).named("e");
        let whole = (favoured + rest).named("w");
        let ln_whole = (lost + 0.5).if_positive(|| lost.map(Function::Ln1p), || whole.ln());
        [
            trials * (t.if_positive(|| t, T::zero) + ln_whole),
            trials * t.if_positive(|| favoured, || rest) / whole,
            trials * favoured * rest / whole.squared(),
        ]
    }
}

impl Law for Binomial {
    fn support(&self) -> [f64; 2] {
        [0.0, self.trials]
    }

    fn mean(&self) -> f64 {
        self.trials * self.probability
    }

    fn variance(&self) -> f64 {
        self.mean() * (1.0 - self.probability)
    }

    fn ln_density(&self, x: f64) -> f64 {
        if !is_count(x) || x > self.trials {
            return f64::NEG_INFINITY;
        }
        special::ln_binomial_mass(x, self.trials - x, self.probability, 1.0 - self.probability)
    }

    fn cdf(&self, x: f64) -> Probability {
        self.cdf_with_trials(self.trials, x)
    }

    fn values(&self) -> Values<'_> {
        Values::Whole
    }

    fn size_biased_cdf(&self, x: f64) -> Option<Probability> {
        Some(self.cdf_with_trials(self.trials - 1.0, x - 1.0))
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.cumulants(t)
    }

    fn sample(&self, rng: &mut dyn Rng) -> f64 {
        rand_distr::Binomial::new(self.trials as u64, self.probability)
            .map_or(self.mean(), |law| rng.sample(law) as f64)
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Binomial> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [
                ("n", "the number of trials", self.trials),
                ("p", "the probability of a success", self.probability),
            ],
            &[
                "mu = n*p",
                "w = 1 - p + p*exp(t)",
                "psi = n*ln(w)",
                "m = n*p*exp(t)/w",
                "v = m*(1 - p)/w",
            ],
        ))
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        Some(self.cumulants(t))
    }

    fn convolution(&self) -> Option<Convolution> {
        Some(Convolution::Divisible(Divisible {
            family: NAMED.name,
            common: self.probability,
            unit: 1.0,
            size: self.trials,
            standard: |trials, probability| {
                Ok(Arc::new(Binomial::new(trials as u64, probability)?))
            },
        }))
    }
}
