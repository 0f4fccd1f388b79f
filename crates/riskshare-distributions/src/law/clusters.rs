//! Counts that are a Poisson number of clusters of claims.
//!
//! A negative binomial count of size r has the generating function (1 − β(z − 1))^−r, whose
//! logarithm is r Σₖ qᵏ(zᵏ − 1)/k with q = β/(1 + β). So clusters of k claims arrive at the rate
//! r qᵏ/k (Quenouille, 1949). A Poisson count is the limit in which every cluster is one claim.

use rand::{Rng, RngExt};

use crate::laws::{NegativeBinomial, Poisson};
use crate::limits::{CLAIM_COUNTS, LATTICE_POINTS};
use crate::placement::Counts;
use crate::{Law, Result};

/// A Poisson or negative binomial count.
#[derive(Clone, Copy, Debug)]
pub struct Clusters {
    /// The mean number of claims.
    pub mean: f64,
    /// β, the mean over the size. It is 0 for a Poisson count.
    pub odds: f64,
}

impl Clusters {
    /// Those of a `count`, if it is of either kind.
    pub fn of(count: &dyn Law) -> Option<Self> {
        let size = match count.downcast::<NegativeBinomial>() {
            Some(law) => law.size(),
            None => count.downcast::<Poisson>().map(|_| f64::INFINITY)?,
        };
        Some(Self { mean: count.mean(), odds: count.mean() / size })
    }

    /// The rate of clusters of any size.
    pub fn rate(self) -> f64 {
        if self.odds > 0.0 { self.mean * self.odds.ln_1p() / self.odds } else { self.mean }
    }

    /// The rates of clusters of 1, 2, … claims, while they are above `floor` times the first.
    pub fn rates(self, floor: f64) -> impl Iterator<Item = f64> + Clone {
        let (first, ratio) = (self.mean / (1.0 + self.odds), self.odds / (1.0 + self.odds));
        let powers = std::iter::successors(Some(1.0), move |power| Some(power * ratio));
        let terms = powers.zip(1u32..).map(|(power, k)| power / f64::from(k));
        terms.take_while(move |&term| term > floor).map(move |term| first * term)
    }

    /// The cumulant function of the sum of the claims and its derivative, from a claim's
    /// E[exp(tX)] − 1 and the derivative of that. Both are infinite beyond the pole.
    pub fn cumulant(self, [excess, slope]: [f64; 2]) -> [f64; 2] {
        match self.odds * excess {
            0.0 => [self.mean * excess, self.mean * slope],
            used if used < 1.0 => {
                [-self.mean / self.odds * (-used).ln_1p(), self.mean * slope / (1.0 - used)]
            }
            _ => [f64::INFINITY; 2],
        }
    }

    /// The counts that are likelier than `floor` under `contagion`. The number of clusters is then
    /// negative binomial, so Panjer's recursion (1981) applies.
    pub fn counts(self, contagion: f64, floor: f64) -> Result<Counts> {
        let rates: Vec<f64> = self.rates(1e-3 * floor).take(CLAIM_COUNTS.most() + 1).collect();
        let (mut masses, mut peak, mut first) = (vec![1.0], 1f64, 0);
        for n in 1u32.. {
            let terms = rates.iter().zip(masses[first..].iter().rev()).zip(1u32..);
            let term = |((rate, mass), k): ((&f64, &f64), u32)| {
                rate * mass * (contagion * f64::from(n - k) + f64::from(k))
            };
            let mass =
                terms.map(term).sum::<f64>() / f64::from(n) / (1.0 + contagion * self.rate());
            if f64::from(n) > self.mean && !(mass > floor * peak) {
                break;
            }
            masses.push(mass);
            peak = peak.max(mass);
            // The recursion starts from 1, where the true probability may underflow.
            if peak > 1e20 {
                masses[first..].iter_mut().for_each(|mass| *mass /= peak);
                peak = 1.0;
            }
            first += masses[first..].iter().take_while(|&&mass| mass < 1e-6 * floor * peak).count();
            CLAIM_COUNTS.check(masses.len() - first)?;
            LATTICE_POINTS.check(masses.len())?;
        }
        first += masses[first..].iter().take_while(|&&mass| mass < floor * peak).count();
        let whole: f64 = masses[first..].iter().sum();
        Ok(Counts {
            fewest: first,
            masses: masses[first..].iter().map(|mass| mass / whole).collect(),
        })
    }

    /// One count, with every rate times `factor`.
    pub(crate) fn sample(self, factor: f64, rng: &mut dyn Rng) -> f64 {
        let mixing = rand_distr::Gamma::new(factor * self.mean / self.odds, self.odds);
        let mean = mixing.map_or(factor * self.mean, |law| rng.sample(law));
        rand_distr::Poisson::new(mean).map_or(mean.round(), |law| rng.sample(law))
    }
}
