//! The preference measures of the optimisation principle.

use std::sync::Arc;

use riskshare_distributions::{Result, Scenarios, require};
use riskshare_measures::Weight;
use riskshare_numerics::sort::sorted_with_order;
use riskshare_numerics::{Probability, running_sums, sum};

use crate::optimisation::penalty::{Kind, Penalty};

pub(crate) type Density = Arc<dyn Fn(usize, Probability, f64) -> f64 + Send + Sync>;

/// The measures ℚᵢ under which the members weigh their own losses, at each level θ.
#[derive(Clone, Default)]
pub struct Preference(pub(crate) Basis);

#[derive(Clone, Default)]
pub(crate) enum Basis {
    #[default]
    Physical,
    Tail,
    Own(Density),
    Total(Density),
}

impl Preference {
    /// The member's law above its own quantile at θ (Example 4.2). For the squared penalty.
    pub fn tail() -> Self {
        Self(Basis::Tail)
    }

    /// dℚᵢ/dℙ proportional to `h(i, θ, Xᵢ)` ≥ 0, with members counted from 0.
    pub fn of_own_loss(h: impl Fn(usize, Probability, f64) -> f64 + Send + Sync + 'static) -> Self {
        Self(Basis::Own(Arc::new(h)))
    }

    /// dℚᵢ/dℙ proportional to `h(i, θ, S)` ≥ 0. Unless the penalty is squared this needs the joint
    /// law, so a model that is not a scenario table is simulated.
    pub fn of_total(h: impl Fn(usize, Probability, f64) -> f64 + Send + Sync + 'static) -> Self {
        Self(Basis::Total(Arc::new(h)))
    }
}

/// One member's weight on the total.
pub(crate) struct OfTotal<'a>(pub(crate) &'a Density, pub(crate) usize, pub(crate) Probability);

impl Weight for OfTotal<'_> {
    fn ln_weight(&self, _: f64, total: f64, _: Probability) -> f64 {
        self.0(self.1, self.2, total).ln()
    }
}

/// One member's losses in a table, in order, with their probabilities under its preference.
pub(crate) struct Column {
    losses: Vec<f64>,
    masses: Vec<f64>,
    above: Vec<f64>,
}

impl Column {
    pub(crate) fn new(table: &Scenarios, OfTotal(h, i, level): OfTotal) -> Result<Self> {
        let row = |k: usize| &table.losses()[k * table.members()..][..table.members()];
        let (losses, order) =
            sorted_with_order(&(0..table.rows()).map(|k| row(k)[i]).collect::<Vec<_>>());
        let weight = |k: usize| {
            table.weights().map_or(1.0, |w| w[k]) * h(i, level, sum(row(k).iter().copied()))
        };
        let mut masses: Vec<f64> = order.iter().map(|&k| weight(k as usize)).collect();
        let whole =
            require::positive("the sum of a preference's weights", sum(masses.iter().copied()))?;
        masses.iter_mut().for_each(|mass| *mass /= whole);
        Ok(Self { losses, above: running_sums(&masses).1, masses })
    }

    /// E[d′((X − `capital`)/`unit`)].
    pub(crate) fn pressure(&self, penalty: &Penalty, capital: f64, unit: f64) -> f64 {
        if let Kind::Absolute = penalty.0 {
            let covered = self.losses.partition_point(|&loss| loss <= capital);
            return covered.checked_sub(1).map_or(1.0, |last| 2.0 * self.above[last] - 1.0);
        }
        let terms = self.losses.iter().zip(&self.masses);
        sum(terms.map(|(loss, mass)| mass * penalty.derivative((loss - capital) / unit)))
    }
}
