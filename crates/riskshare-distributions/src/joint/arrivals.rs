//! Drawing many rare Poisson factors, such as the events of a loss table, as one stream of arrivals.

use rand::{Rng, RngExt};
use riskshare_numerics::running_sums;

use crate::laws::Poisson;
use crate::{Anatomy, Law, Loss};

/// With fewer factors, or with more arrivals than this part of them, each is drawn on its own.
const FEWEST: usize = 48;
const BUSIEST: f64 = 0.25;

#[derive(Debug)]
pub(crate) struct Arrivals {
    count: Poisson,
    /// The sum of the rates through each factor.
    through: Vec<f64>,
}

impl Arrivals {
    /// `None` unless every factor is a Poisson count or a compound one, and they are rare.
    pub(crate) fn of(factors: &[Loss]) -> Option<Self> {
        let rate = |loss: &Loss| loss.parts().0.downcast::<Poisson>().map(Law::mean);
        let through = running_sums(&factors.iter().map(rate).collect::<Option<Vec<f64>>>()?).0;
        let (count, size) = (Poisson::new(*through.last()?).ok()?, factors.len());
        (size >= FEWEST && count.mean() < BUSIEST * size as f64).then_some(())?;
        Some(Self { count, through })
    }

    /// About how many random numbers one draw takes.
    pub(crate) fn cost(&self, factors: &[Loss]) -> f64 {
        let own = |loss: &Loss| {
            let (count, claim) = loss.parts();
            count.mean() * (1.0 + claim.map_or(0.0, Anatomy::sampling_cost))
        };
        1.0 + factors.iter().map(own).sum::<f64>()
    }

    /// Draws a year, and calls `each` with the factor of every arrival.
    pub(crate) fn each(&self, rng: &mut dyn Rng, mut each: impl FnMut(usize, &mut dyn Rng)) {
        for _ in 0..self.count.sample(rng) as u64 {
            let pick = self.count.mean() * rng.random::<f64>();
            each(
                self.through.partition_point(|&rate| rate <= pick).min(self.through.len() - 1),
                rng,
            );
        }
    }
}
