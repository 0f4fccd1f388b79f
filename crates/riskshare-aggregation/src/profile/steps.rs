//! A discrete law as a staircase, and plain summation over it.

use riskshare_distributions::{Error, Result, SAME_PROBABILITY, reaches};
use riskshare_numerics::sort::first_not;
use riskshare_numerics::{Probability, ln_add, running_sums, sum};

use crate::profile::{Relative, masses, normalise};
use crate::{Average, Change};

/// Ascending totals with their probabilities. A total may repeat.
#[derive(Clone, Debug)]
pub struct Steps {
    totals: Vec<f64>,
    ladder: Ladder,
}

#[derive(Clone, Debug)]
enum Ladder {
    Even,
    Weighted {
        masses: Vec<f64>,
        through: Vec<f64>,
        after: Vec<f64>,
    },
    /// For probabilities that may underflow.
    Logs {
        ln_masses: Vec<f64>,
        cdfs: Vec<Probability>,
    },
}

impl Steps {
    /// With masses that add up to 1, or equal ones.
    pub(crate) fn new(totals: Vec<f64>, masses: Option<Vec<f64>>) -> Self {
        let ladder = masses.map_or(Ladder::Even, |masses| {
            let (through, after) = running_sums(&masses);
            Ladder::Weighted { masses, through, after }
        });
        Self { totals, ladder }
    }

    pub(crate) fn from_logs(totals: Vec<f64>, mut ln_masses: Vec<f64>) -> Self {
        let (mut below, mut above) = (f64::NEG_INFINITY, vec![f64::NEG_INFINITY; totals.len()]);
        for k in (1..totals.len()).rev() {
            above[k - 1] = ln_add(above[k], ln_masses[k]);
        }
        let cdf = |(&ln_mass, above): (&f64, f64)| {
            below = ln_add(below, ln_mass);
            Probability::from_ln_parts(below, above)
        };
        let cdfs = ln_masses.iter().zip(above).map(cdf).collect();
        ln_masses.iter_mut().for_each(|ln_mass| *ln_mass -= below);
        Self { totals, ladder: Ladder::Logs { ln_masses, cdfs } }
    }

    /// The totals.
    pub fn totals(&self) -> &[f64] {
        &self.totals
    }

    /// Whether all steps are equally likely.
    pub fn is_even(&self) -> bool {
        matches!(self.ladder, Ladder::Even)
    }

    /// The probability of step `k`.
    #[inline]
    pub fn mass(&self, k: usize) -> f64 {
        match &self.ladder {
            Ladder::Even => 1.0 / self.totals.len() as f64,
            Ladder::Weighted { masses, .. } => masses[k],
            Ladder::Logs { ln_masses, .. } => ln_masses[k].exp(),
        }
    }

    /// The probability of the steps up to and including `k`, and that of those after it.
    #[inline]
    pub fn split(&self, k: usize) -> [f64; 2] {
        let count = self.totals.len();
        match &self.ladder {
            Ladder::Even => [k + 1, count - 1 - k].map(|steps| steps as f64 / count as f64),
            Ladder::Weighted { through, after, .. } => [through[k], after[k]],
            Ladder::Logs { cdfs, .. } => [cdfs[k].value(), cdfs[k].complement().value()],
        }
    }

    /// The probability of the first `count` steps.
    pub fn first(&self, count: usize) -> Probability {
        match (&self.ladder, count.checked_sub(1)) {
            (_, None) => Probability::ZERO,
            (Ladder::Logs { cdfs, .. }, Some(k)) => cdfs[k],
            (_, Some(k)) => Probability::from_pair(self.split(k)[0], self.split(k)[1]),
        }
    }

    /// The law of a function of the total that never falls.
    pub(crate) fn mapped(&self, function: impl Fn(f64) -> f64) -> Self {
        let (mut totals, mut ln_masses) = (Vec::new(), Vec::new());
        for (k, total) in self.totals.iter().map(|&total| function(total)).enumerate() {
            match ln_masses.last_mut().filter(|_| totals.last() == Some(&total)) {
                Some(ln_mass) => *ln_mass = ln_add(*ln_mass, self.ln_mass(k)),
                None => {
                    totals.push(total);
                    ln_masses.push(self.ln_mass(k));
                }
            }
        }
        Self::from_logs(totals, ln_masses)
    }

    pub(crate) fn ln_mass(&self, k: usize) -> f64 {
        match &self.ladder {
            Ladder::Logs { ln_masses, .. } => ln_masses[k],
            _ => self.mass(k).ln(),
        }
    }

    pub(crate) fn ends(&self) -> [f64; 2] {
        [self.totals[0], self.totals[self.totals.len() - 1]]
    }

    /// How many steps are at most `total`.
    #[inline]
    pub fn count_to(&self, total: f64) -> usize {
        self.totals.partition_point(|&step| step <= total)
    }

    /// The first step at which the cumulative probability reaches `level`.
    pub fn step_at(&self, level: Probability) -> usize {
        let all_but_last = 0..self.totals.len() - 1;
        let tail = level.nearer_tail().value();
        match self.ladder {
            Ladder::Logs { .. } => first_not(all_but_last, |k| !reaches(self.first(k + 1), level)),
            _ if level.is_above_half() => {
                first_not(all_but_last, |k| self.split(k)[1] > tail * (1.0 + SAME_PROBABILITY))
            }
            _ => first_not(all_but_last, |k| self.split(k)[0] < tail * (1.0 - SAME_PROBABILITY)),
        }
    }

    /// The two steps around `total`, each with its weight in a linear interpolation. A step within
    /// its `slack` of the total gets all the weight. `count` is [`count_to`](Self::count_to) it.
    #[inline]
    pub(crate) fn around(
        &self,
        total: f64,
        count: usize,
        slack: impl Fn(usize) -> f64,
    ) -> Result<[(usize, f64); 2]> {
        let (low, high) = (count.saturating_sub(1), count.min(self.totals.len() - 1));
        let (below, above) = (total - self.totals[low], self.totals[high] - total);
        let (nearest, gap) = if below.abs() <= above.abs() { (low, below) } else { (high, above) };
        if gap.abs() <= slack(nearest) {
            Ok([(nearest, 1.0), (nearest, 0.0)])
        } else if low == high {
            Err(Error::OutOfReach {
                total,
                low: self.ends()[0],
                high: self.ends()[1],
                reason: None,
            })
        } else {
            Ok([(low, above / (below + above)), (high, below / (below + above))])
        }
    }

    /// Each step's probability under a change of measure, and the total's mean there.
    pub fn reweigh(&self, change: Change) -> Result<(Vec<f64>, Average)> {
        self.reweigh_with(change, false)
    }

    /// The same for a fine lattice, where each mass matters only beside the tail that it is in.
    pub(crate) fn reweigh_lattice(&self, change: Change) -> Result<(Vec<f64>, Average)> {
        self.reweigh_with(change, self.totals.len() > 2048)
    }

    fn reweigh_with(&self, change: Change, may_fit: bool) -> Result<(Vec<f64>, Average)> {
        let (masses, ln_weight) = match change {
            Change::Distortion(distortion) => (masses::distorted(self, distortion, may_fit)?, 0.0),
            Change::Weight(family, level) => {
                let weight = Relative::new(family, level, self.ends()[usize::from(level > 0.0)]);
                let ln_mass = |(k, total, cdfs)| self.ln_mass(k) + weight.on_atom(total, cdfs);
                let mut masses: Vec<f64> = self.with_cdfs().map(ln_mass).collect();
                let ln_weight = normalise(&mut masses)? + weight.offset();
                (masses, ln_weight)
            }
        };
        let mean = sum(masses.iter().zip(&self.totals).map(|(mass, total)| mass * total));
        Ok((masses, Average { mean, ln_weight, error: 0.0 }))
    }

    pub(crate) fn expect(&self, f: impl Fn(f64, Probability) -> (f64, f64)) -> Result<f64> {
        let term = |(k, total, [_, cdf]): (_, _, [Probability; 2])| {
            let (ln_weight, value) = f(total, cdf);
            (self.ln_mass(k) + ln_weight, value)
        };
        let (mut masses, values): (Vec<f64>, Vec<f64>) = self.with_cdfs().map(term).unzip();
        normalise(&mut masses)?;
        let terms = masses.iter().zip(values).filter(|term| *term.0 > 0.0);
        Ok(sum(terms.map(|(mass, value)| mass * value)))
    }

    /// Each step with its total s, P(S < s) and P(S ≤ s).
    fn with_cdfs(&self) -> impl Iterator<Item = (usize, f64, [Probability; 2])> {
        let (mut end, mut below) = (0, Probability::ZERO);
        self.totals.chunk_by(|a, b| a == b).flat_map(move |tied| {
            end += tied.len();
            let cdf = self.first(end);
            let cdfs = [std::mem::replace(&mut below, cdf), cdf];
            (end - tied.len()..end).map(move |k| (k, tied[0], cdfs))
        })
    }
}
