//! Drawing many rare Poisson factors, such as the events of a loss table, as one stream of arrivals.

use rand::{Rng, RngExt};
use riskshare_numerics::running_sums;

use crate::laws::Poisson;
use crate::{Anatomy, Compressed, Law, Loss};

/// With fewer factors, or with more arrivals than this part of them, each is drawn on its own.
const FEWEST: usize = 48;
const BUSIEST: f64 = 0.25;

#[derive(Debug)]
pub(crate) struct Arrivals {
    count: Poisson,
    /// The sum of the rates through each factor.
    through: Vec<f64>,
    /// For each factor, the members that it falls on and their loadings.
    hits: Compressed,
}

impl Arrivals {
    /// `None` unless every factor is a Poisson count or a compound one, they are rare, and memory allows.
    pub(crate) fn of(factors: &[Loss], loadings: &Compressed) -> Option<Self> {
        let rate = |loss: &Loss| loss.parts().0.downcast::<Poisson>().map(Law::mean);
        let through = running_sums(&factors.iter().map(rate).collect::<Option<Vec<f64>>>()?).0;
        let (count, size) = (Poisson::new(*through.last()?).ok()?, factors.len());
        (size >= FEWEST && count.mean() < BUSIEST * size as f64).then_some(())?;
        Some(Self { count, through, hits: loadings.transposed().ok()? })
    }

    /// About how many random numbers one draw takes.
    pub(crate) fn cost(&self, factors: &[Loss]) -> f64 {
        let own = |loss: &Loss| {
            let (count, claim) = loss.parts();
            count.mean() * (1.0 + claim.map_or(0.0, Anatomy::sampling_cost))
        };
        1.0 + factors.iter().map(own).sum::<f64>()
    }

    pub(crate) fn sample(&self, factors: &[Loss], rng: &mut dyn Rng, row: &mut [f64]) {
        row.fill(0.0);
        for _ in 0..self.count.sample(rng) as u64 {
            let pick = self.count.mean() * rng.random::<f64>();
            let j = self.through.partition_point(|&rate| rate <= pick).min(factors.len() - 1);
            let claim = factors[j].parts().1.map_or(1.0, |claim| claim.sample(rng));
            self.hits.row(j).for_each(|(member, loading)| row[member] += loading * claim);
        }
    }
}
