//! A number, and how it is known. Every error that is stated is made here.

use std::fmt;

use riskshare_numerics::{brief, within};

use crate::Engine;

/// How a number is known, from the best way to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Known {
    /// But for rounding: by a formula, or by sums over a table.
    Exact,
    /// By a deterministic method, with an estimate of its error.
    Computed,
    /// From a sample, with a standard error.
    Sampled,
    /// From a user's own code, which says nothing of its errors.
    Unknown,
}

impl Known {
    pub(crate) fn by(engine: Engine) -> Self {
        match engine {
            Engine::ClosedForm | Engine::Scenarios => Self::Exact,
            Engine::Quadrature | Engine::Lattice => Self::Computed,
            Engine::Simulation | Engine::Quasi => Self::Sampled,
            _ => Self::Unknown,
        }
    }
}

impl fmt::Display for Known {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Exact => "exact",
            Self::Computed => "computed",
            Self::Sampled => "sampled",
            Self::Unknown => "unknown",
        })
    }
}

/// A number, how it is known, and how far it may be off.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Figure {
    /// The number, which is infinite where it diverges.
    pub value: f64,
    /// An estimate of its error, if it is computed.
    pub error_estimate: Option<f64>,
    /// Its standard error, if it is sampled.
    pub standard_error: Option<f64>,
    /// Which of those it is.
    pub known: Known,
}

impl Figure {
    pub(crate) fn exactly(value: f64) -> Self {
        // Adding 0 turns −0 into 0.
        Self { value: value + 0.0, error_estimate: None, standard_error: None, known: Known::Exact }
    }

    /// What `engine` found, with its own `estimate` of the error in numbers of this `size`.
    pub(crate) fn by(engine: Engine, value: f64, estimate: f64, size: f64) -> Self {
        // Below this, the estimates of adaptive quadrature are themselves noise.
        let floor = if engine == Engine::Quadrature { 1e-9 } else { 1e-11 };
        let known = Known::by(engine);
        let error_estimate = (known == Known::Computed).then(|| estimate.max(floor * size));
        Self { error_estimate, known, ..Self::exactly(value) }
    }

    /// With the standard error that a sample gives it, if there is one.
    pub(crate) fn sampled(self, standard_error: Option<f64>) -> Self {
        let known = standard_error.map_or(self.known, |_| self.known.max(Known::Sampled));
        Self { standard_error, known, ..self }
    }

    /// With a further `error`, from the sums that it was worked out by.
    pub(crate) fn widened(self, error: f64) -> Self {
        match self.known {
            _ if error == 0.0 => self,
            Known::Exact | Known::Computed => Self {
                error_estimate: Some(self.error_estimate.unwrap_or(0.0) + error),
                known: Known::Computed,
                ..self
            },
            Known::Sampled => self.sampled(self.standard_error.map(|own| own.hypot(error))),
            // It is at least this far off, if the user's code is exact.
            Known::Unknown => {
                Self { error_estimate: Some(self.error_estimate.unwrap_or(0.0) + error), ..self }
            }
        }
    }

    /// This less an `other`, with the errors of both.
    pub(crate) fn less(self, other: Self) -> Self {
        let both = |a: Option<f64>, b: Option<f64>| a.into_iter().chain(b).reduce(|a, b| a + b);
        Self {
            value: self.value - other.value + 0.0,
            error_estimate: both(self.error_estimate, other.error_estimate),
            standard_error: both(self.standard_error, other.standard_error),
            known: self.known.max(other.known),
        }
    }

    pub(crate) fn times(self, factor: f64) -> Self {
        let scaled = |error: Option<f64>| error.map(|error| error * factor.abs());
        Self {
            value: self.value * factor + 0.0,
            error_estimate: scaled(self.error_estimate),
            standard_error: scaled(self.standard_error),
            ..self
        }
    }

    /// The sum of some `figures`, with the errors of all.
    pub(crate) fn sum(figures: impl Iterator<Item = Self> + Clone) -> Self {
        let errors = figures.clone().fold(Self::exactly(0.0), Self::less);
        Self { value: riskshare_numerics::sum(figures.map(|figure| figure.value)) + 0.0, ..errors }
    }

    /// The largest difference that its errors explain: the estimate, and four standard errors.
    pub(crate) fn doubt(self) -> f64 {
        self.error_estimate.unwrap_or(0.0) + SIGNIFICANT * self.standard_error.unwrap_or(0.0)
    }

    /// How well the worst of some `figures` is known, in words: "exact", "within 0.02" or "sampled,
    /// standard error up to 1.3".
    pub fn accuracy(figures: impl IntoIterator<Item = Self>) -> String {
        let (mut known, mut estimate, mut standard) = (Known::Exact, 0f64, 0f64);
        for figure in figures {
            known = known.max(figure.known);
            estimate = estimate.max(figure.error_estimate.unwrap_or(0.0));
            standard = standard.max(figure.standard_error.unwrap_or(0.0));
        }
        match known {
            Known::Exact => "exact".into(),
            Known::Computed => within(estimate),
            Known::Sampled => {
                let rounded = format!("{standard:.1e}").parse().unwrap_or(standard);
                let rest = (estimate > standard)
                    .then(|| format!("; what is computed is {}", within(estimate)));
                let rest = rest.unwrap_or_default();
                format!("sampled, standard error up to {}{rest}", brief(rounded))
            }
            Known::Unknown => "error unknown".into(),
        }
    }
}

/// How many standard errors make a difference real.
pub(crate) const SIGNIFICANT: f64 = 4.0;
