//! Runs of a lattice's points that share one weight, so that a change of measure has fewer terms.

use riskshare_distributions::Result;
use riskshare_measures::Point;
use riskshare_numerics::magnitude;
use riskshare_numerics::piecewise::Atom;

use super::lattice::Lattice;
use crate::{Average, Change, Steps};

/// The weight of a smaller part of a tail would be lost in the rounding of a distortion.
const SLIGHT: f64 = 1e-7;

pub(super) struct Bins {
    /// Each at its mean, and in money.
    pub(super) steps: Steps,
    /// The point after each.
    ends: Vec<usize>,
}

impl Bins {
    /// Each has about a `part` of its tail, which is more far out. A heavy point has a bin to itself,
    /// and one bin has all the points in a tail of the probability `least`.
    pub(super) fn new(lattice: &Lattice, part: f64, least: f64) -> Self {
        let (masses, mut bins) = (&lattice.masses, Vec::new());
        let [mut mass, mut moment, mut full] = [0.0; 3];
        for (k, own) in masses.iter().enumerate() {
            [mass, moment] = [mass + own, moment + own * k as f64];
            let is_full = |next: &f64| mass + next > full && lattice.after[k] > least;
            if mass > 0.0 && masses.get(k + 1).is_none_or(is_full) {
                bins.push((Atom { at: lattice.total(moment / mass), mass }, k + 1));
                let tail = lattice.through[k].min(lattice.after[k]);
                [mass, moment, full] =
                    [0.0, 0.0, part * tail / tail.sqrt().sqrt().sqrt().max(0.25)];
            }
        }
        Self::of(bins)
    }

    fn of(bins: Vec<(Atom, usize)>) -> Self {
        let (totals, (masses, ends)) =
            bins.into_iter().map(|(own, end)| (own.at, (own.mass, end))).unzip();
        Self { steps: Steps::new(totals, Some(masses)), ends }
    }

    /// With bins that also start at the ascending points `cuts`, where a weight may jump.
    pub(super) fn cut(&self, lattice: &Lattice, cuts: &[usize]) -> Self {
        let (mut bins, mut start) = (Vec::with_capacity(self.ends.len() + cuts.len()), 0);
        for (k, &end) in self.ends.iter().enumerate() {
            let mut inner =
                cuts.iter().copied().filter(move |&cut| start < cut && cut < end).peekable();
            if inner.peek().is_none() {
                bins.push((Atom { at: self.steps.totals()[k], mass: self.steps.mass(k) }, end));
            } else {
                for end in inner.chain([end]) {
                    let [mass, moment] = lattice.sums(std::mem::replace(&mut start, end)..end);
                    bins.extend(
                        (mass > 0.0)
                            .then(|| (Atom { at: lattice.total(moment / mass), mass }, end)),
                    );
                }
            }
            start = end;
        }
        Self::of(bins)
    }

    /// Their masses under a change of measure, and the total's mean.
    pub(super) fn reweigh(&self, change: Change) -> Result<(Vec<f64>, Average)> {
        let (mut masses, average) = self.steps.reweigh_lattice(change)?;
        if let Change::Distortion(distortion) = change {
            for (k, mass) in masses.iter_mut().enumerate() {
                let (own, [through, after]) = (self.steps.mass(k), self.steps.split(k));
                if own < SLIGHT * through.min(after) {
                    *mass = own
                        * distortion.ln_slope(&Point::new(self.steps.first(k).complement())).exp();
                }
            }
        }
        Ok((masses, average))
    }

    /// The weight for a unit of probability at each point, where the bins have these `masses`.
    pub(super) fn heights(&self, masses: &[f64]) -> Vec<f64> {
        // The last heights can be vast, and yet weigh nothing.
        let least = 1e-20 * magnitude(masses);
        let count = masses.iter().rposition(|mass| mass.abs() > least).map_or(0, |last| last + 1);
        let mut heights = Vec::with_capacity(self.ends.last().copied().unwrap_or(0));
        for (k, (mass, &end)) in masses[..count].iter().zip(&self.ends).enumerate() {
            heights.resize(end, mass / self.steps.mass(k));
        }
        heights
    }
}
