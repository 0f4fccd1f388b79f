//! One allocation, scaled (Example 3.1).

use riskshare_distributions::{Result, require};
use riskshare_inversion::Trend;

use crate::{Allocation, Levels};

/// Kᵢ(θ) = f(θ) Kᵢ for fixed capitals Kᵢ. Whatever f is, it induces Hᵢ(s) = s Kᵢ / Σⱼ Kⱼ.
pub struct Scaled {
    capitals: Vec<f64>,
    scale: Box<dyn Fn(f64) -> f64 + Send + Sync>,
    trend: Trend,
}

impl Scaled {
    /// The family with these `capitals` and a monotone `scale` f on the reals.
    ///
    /// # Errors
    ///
    /// If the capitals add up to 0, or one is not finite.
    pub fn new(
        capitals: Vec<f64>,
        scale: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        let whole = riskshare_numerics::sum(capitals.iter().copied());
        require::that("the sum of the capitals", whole, whole != 0.0, "finite and not zero")?;
        let trend =
            if (scale(1.0) - scale(-1.0)) * whole < 0.0 { Trend::Falling } else { Trend::Rising };
        Ok(Self { capitals, scale: Box::new(scale), trend })
    }
}

impl Allocation for Scaled {
    fn members(&self) -> usize {
        self.capitals.len()
    }

    fn levels(&self) -> Levels {
        Levels::default().with_trend(self.trend)
    }

    fn capitals(&self, level: f64, capitals: &mut [f64]) -> Result<()> {
        require::length("capitals", capitals.len(), self.members())?;
        let factor = (self.scale)(level);
        capitals
            .iter_mut()
            .zip(&self.capitals)
            .for_each(|(capital, base)| *capital = factor * base);
        Ok(())
    }
}
