//! Capital allocation principles: families K(θ) of capitals, one for each member.
//!
//! Part of [riskshare](https://docs.rs/riskshare), which applications should depend on instead.

/// Implements the public [`Allocation`] for types that implement [`Family`].
macro_rules! allocations {
    ($($name:ty),*) => {$(
        impl crate::Allocation for $name {
            fn members(&self) -> usize {
                crate::Family::facts(self).members
            }

            fn levels(&self) -> crate::Levels {
                crate::Family::facts(self).levels.unwrap_or_default()
            }

            fn capitals(&self, parameter: f64, capitals: &mut [f64]) -> Result<()> {
                riskshare_distributions::require::length("capitals", capitals.len(), self.members())?;
                self.levels().check(parameter)?;
                crate::Family::estimate(self, parameter, capitals).map(drop)
            }

            fn into_family(self) -> Result<Box<dyn crate::Family>> {
                Ok(Box::new(self))
            }
        }
    )*};
}

mod allocation;
mod conditions;
mod euler;
mod exponential;
mod family;
mod holistic;
mod optimisation;
mod penalty;
mod quantiles;
mod reach;
mod scaled;
mod sweep;
mod value_at_risk;
mod weighted;

pub use allocation::{Allocation, Levels};
pub use conditions::Conditions;
pub use euler::Euler;
pub use exponential::ExponentialEuler;
pub use family::{Batch, Facts, Family, Shape};
pub use holistic::{Holistic, holistic_weights};
pub use optimisation::{Optimisation, Preference};
pub use penalty::Penalty;
pub use quantiles::Quantiles;
pub use scaled::Scaled;
pub use value_at_risk::MarginalVar;
pub use weighted::Weighted;
