//! Discrete pools whose amounts are round, but for a few.
//!
//! Their total comes in peaks one round unit g apart, and each odd claim moves all the peaks by its
//! remainder. A peak has about g/σ of the probability. So a method that blurs the peaks, or ranks two
//! of them wrongly, moves a member's mean by about g/σ times its expected odd claim.

use riskshare_distributions::placement::marks;
use riskshare_numerics::piecewise::Atom;

use super::{Part, Parts};

/// So many parts are enough to guess the unit from.
const SAMPLE: usize = 256;

pub(super) struct Rounding {
    pub(super) unit: f64,
    /// For each part with an odd amount: that, and how many such claims would make its mean.
    odd: Vec<Atom>,
}

impl Rounding {
    /// `None` unless three amounts in four are multiples of a unit above their common `step`.
    pub(super) fn of(parts: &Parts, step: Option<f64>) -> Option<Self> {
        let amounts = |part: &Part| {
            let own = marks(parts.loss(part), part.origin, part.multiple);
            own.into_iter().map(|mark| mark.0.abs()).filter(|&amount| amount > 0.0)
        };
        let some = parts.all().step_by(parts.all().count() / SAMPLE + 1);
        let sample: Vec<f64> = some.flat_map(amounts).collect();
        let units = (0..12).rev().flat_map(|k| [5.0, 2.5, 2.0, 1.0].map(|own| own * 10f64.powi(k)));
        let unit = units.take_while(|&unit| unit > 1.5 * step.unwrap_or(0.0)).find(|unit| {
            4 * sample.iter().filter(|&amount| amount % unit != 0.0).count() < sample.len()
        })?;
        let claim = |part: &Part| {
            let at = amounts(part).find(|amount| amount % unit != 0.0)?;
            let mean = part.multiple * (parts.loss(part).mean() - part.origin);
            Some(Atom { at, mass: mean.abs() / at })
        };
        let odd = parts.all().filter_map(claim).collect();
        Some(Self { unit, odd })
    }

    /// The probability that no odd claim moves the peaks.
    pub(super) fn echo(&self) -> f64 {
        (-self.odd.iter().map(|claim| claim.mass.min(0.3)).sum::<f64>()).exp()
    }

    /// How much a weight rises over one peak, or a little more, if it moves the total by `z` times
    /// its `spread`.
    fn rise(&self, spread: f64, z: f64) -> f64 {
        self.echo() * (self.unit / spread).min(1.0) * (1.0 + z.abs())
    }

    /// The error of the means under such a weight, if the peaks are blurred. The first term
    /// is Sheppard's correction.
    pub(super) fn blurred(&self, spread: f64, z: f64) -> f64 {
        let largest = self.odd.iter().map(|claim| claim.at * claim.mass).fold(0.0, f64::max);
        self.rise(spread, z) * (self.unit / 4.0 + 1.5 * largest)
    }

    /// The same if they are ranked rightly, except for those within a `step` of each other.
    pub(super) fn misranked(&self, spread: f64, z: f64, step: f64) -> f64 {
        let mut claims = self.odd.clone();
        claims.sort_by(|a, b| (a.at % self.unit).total_cmp(&(b.at % self.unit)));
        let none = |at: f64| Atom { at, mass: 1.0 };
        let all = [&[none(0.0)], &claims[..], &[none(0.0)]].concat();
        let tie = |pair: &[Atom]| {
            let gap = (pair[1].at - pair[0].at).rem_euclid(self.unit);
            let size = pair[0].at.max(pair[1].at) * pair[0].mass.min(pair[1].mass);
            if gap < step { 0.25 * size } else { 0.0 }
        };
        self.rise(spread, z) * all.windows(2).map(tie).fold(0.0, f64::max)
    }
}
