//! Capital allocation principles: families K(θ) of capitals, one for each member.
//!
//! Part of [riskshare](https://docs.rs/riskshare), which applications should depend on instead.

/// Implements [`Allocation`] for a principle, which wraps its [`Family`] in an `Arc`.
macro_rules! allocation {
    ($name:ty) => {
        impl crate::Allocation for $name {
            fn members(&self) -> usize {
                self.0.facts().members
            }

            fn levels(&self) -> crate::Levels {
                self.0.facts().levels.unwrap_or_default()
            }

            fn capitals(&self, parameter: f64, capitals: &mut [f64]) -> Result<()> {
                crate::custom::watch::capitals(self.0.clone(), parameter, capitals)
            }

            fn family(&self) -> Option<std::sync::Arc<dyn Family>> {
                Some(self.0.clone().closed())
            }
        }
    };
}

mod allocation;
mod batches;
mod bodoff;
mod closed;
mod conditions;
mod custom;
mod euler;
mod family;
mod holistic;
mod keyed;
mod measure;
mod monotone;
mod optimisation;
mod reach;
mod weighted;

pub use allocation::{Allocation, Levels, family_of, inverse};
pub use bodoff::bodoff;
pub use closed::{pro_rata, proportional, squared};
pub use conditions::Conditions;
pub use custom::scaled::Scaled;
pub use custom::watch::{note_engine, watching};
pub use euler::Euler;
pub use euler::covariance::covariance;
pub use euler::expectile::expectile;
pub use euler::exponential::ExponentialEuler;
pub use euler::value_at_risk::MarginalVar;
pub use family::{Batch, Facts, Family, Nature, Preferred, Shape, eager, point_masses};
pub use holistic::{Holistic, WeightedHolistic};
pub use keyed::{Key, Keyed};
pub use monotone::monotone_mean;
pub use optimisation::Optimisation;
pub use optimisation::penalty::Penalty;
pub use optimisation::preference::Preference;
pub use optimisation::quantiles::quantiles;
pub use reach::within_sample;
pub use weighted::Weighted;
