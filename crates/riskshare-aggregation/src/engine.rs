//! The ways to evaluate a model.

use std::fmt;
use std::str::FromStr;

use riskshare_distributions::Error;

/// How a model is evaluated. The deterministic engines come first, from the most exact to the least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum Engine {
    /// The most exact that applies. It is a request, and never the engine of a result.
    #[default]
    Auto,
    /// A formula, perhaps up to one equation.
    ClosedForm,
    /// Exact sums over a scenario table.
    Scenarios,
    /// Numerical integration, for two continuous members or a comonotonic pool.
    Quadrature,
    /// Convolution, for any number of members that are independent, or are so given one state.
    Lattice,
    /// A seeded sample, for every model.
    Simulation,
    /// Scrambled Sobol' points, for any copula. Like a simulation it has standard errors, but smaller.
    Quasi,
    /// That of a user's allocation that was not seen to call the library. It is never a request.
    Unknown,
}

const NAMES: [(Engine, &str); 7] = [
    (Engine::Auto, "auto"),
    (Engine::ClosedForm, "closed-form"),
    (Engine::Scenarios, "scenarios"),
    (Engine::Quadrature, "quadrature"),
    (Engine::Lattice, "lattice"),
    (Engine::Simulation, "simulation"),
    (Engine::Quasi, "quasi"),
];

impl Engine {
    /// Whether its answers come from a sample, and so have standard errors.
    pub fn is_sampled(self) -> bool {
        matches!(self, Self::Simulation | Self::Quasi)
    }
    /// The error that a deterministic engine aims to stay within, relative to the sum of the
    /// absolute shares.
    pub fn tolerance(self) -> Option<f64> {
        match self {
            Self::Quadrature => Some(1e-7),
            Self::Lattice => Some(1e-6),
            _ => None,
        }
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(NAMES.iter().find(|known| known.0 == *self).map_or("unknown", |known| known.1))
    }
}

impl FromStr for Engine {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = NAMES.iter().find(|known| known.1 == name).map(|known| known.0);
        found.ok_or_else(|| {
            riskshare_distributions::require::unknown("engine", name, NAMES.map(|known| known.1))
        })
    }
}
