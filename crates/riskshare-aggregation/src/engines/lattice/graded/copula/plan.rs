//! What a plan decides under a copula: its states, its depth, and whether lives go on a lattice.

use riskshare_distributions::limits::Limit;
use riskshare_distributions::{Cumulant, Latent, Loss, Result, Spacing, State, Values};
use riskshare_numerics::Side;
use riskshare_numerics::piecewise::DENSE;
use riskshare_numerics::sort::sorted;

use super::super::super::{Parts, few_values};
use super::super::CROWD;
use super::super::plan::{Plan, ROUGH};

const CONDITIONAL: Limit = Limit::new("laws to convolve over the states of the copula", 150_000);
/// So many lives take a lattice for a far weight: always, and if it nears their greatest total. More would
/// take gigabytes, and each is then small beside the spread of the total.
const SPLIT: [usize; 2] = [600, 1600];

/// For each member with a few values, the scores between them.
pub(in super::super::super) fn cuts(parts: &Parts, latent: &Latent) -> Vec<Option<Vec<f64>>> {
    let own = |loss: &Loss| {
        let (law, (_, values)) = (loss.law()?, few_values(loss)?.split_last()?);
        Some(values.iter().map(|&x| latent.score(law.cdf(x))[0]).collect())
    };
    parts.pool.losses().iter().map(own).collect()
}

impl Plan {
    /// With rough rungs that follow one tail to a `depth`.
    pub(in super::super) fn deepened(&self, side: Side, depth: f64) -> Result<Self> {
        let plan = Self::new(&self.parts, self.step, self.latent.clone())?;
        let plan = Self { rough: ROUGH, deep: Some((side, depth)), ..plan };
        // Cells would blur the heavy atoms of a few lives, and those near the greatest total of any.
        let is_jagged =
            plan.cuts.len() <= SPLIT[0] || (side == Side::Upper && plan.reaches_top()?);
        Ok(Self { is_split: plan.may_split() && is_jagged, ..plan })
    }

    /// Whether the first rung holds the outcome in which all lives lose the most.
    fn reaches_top(&self) -> Result<bool> {
        let Some(latent) = &self.latent else { return Ok(false) };
        let given = |state: &State| {
            let last = |(k, cuts): (usize, &Option<Vec<f64>>)| {
                cuts.iter().flatten().last().map_or(1.0, |&cut| latent.link(state, k).sides(cut)[1])
            };
            state.weight * self.cuts.iter().enumerate().map(last).product::<f64>()
        };
        Ok(self.afford(0)?.iter().map(given).sum::<f64>() > self.grade(0).floor)
    }

    /// Whether the members are lives under a copula, and too few for a crowd.
    pub(in super::super) fn are_few_lives(&self) -> bool {
        (1..CROWD).contains(&self.cuts.len()) && self.cuts.iter().all(Option::is_some)
    }

    /// How many times the gap of two grades their error may be, since single outcomes fall between points
    /// by chance. Against exact laws it was up to three.
    pub(in super::super) fn luck(&self) -> f64 {
        if self.is_split || (self.are_few_lives() && !self.is_dense) { 4.0 } else { 1.0 }
    }

    /// The ascending ranges of the members, if they are lives under a copula that a lattice could hold.
    fn ranges(&self) -> Option<Vec<f64>> {
        let range = |loss: &Loss| loss.support()[1] - loss.support()[0];
        let are_such =
            (1..=SPLIT[1]).contains(&self.cuts.len()) && self.cuts.iter().all(Option::is_some);
        are_such.then(|| sorted(self.parts.pool.losses().iter().map(range).collect()))
    }

    /// Whether they are, and most of their amounts would span some steps.
    pub(in super::super) fn may_split(&self) -> bool {
        let spans =
            |own: Vec<f64>| own[own.len() / 2] * self.points(0) >= 4.0 * own.iter().sum::<f64>();
        self.ranges().is_some_and(spans)
    }

    /// Whether a lattice would take two of their amounts for a tie, which matters more among fewer lives.
    pub(in super::super) fn has_near_ties(&self) -> bool {
        let near = 0.02 / self.cuts.len().pow(2) as f64;
        let is_near = |pair: &[f64]| pair[0] < pair[1] && pair[1] - pair[0] < near * pair[1];
        self.ranges().is_some_and(|own| own.windows(2).any(is_near))
    }

    /// How many points a lattice of split amounts has at a rung.
    fn points(&self, rung: usize) -> f64 {
        (((1 << 21) / self.cuts.len()).clamp(8192, 32_768) << rung) as f64
    }

    /// The step of a lattice for a total of atoms up to a `top`, if it is to be on one.
    pub(in super::super) fn lattice_step(&self, top: f64, rung: usize) -> Option<f64> {
        let least = if self.step.is_some() { 1.0 } else { 0.0 };
        let split = || (top / self.points(rung)).max(least);
        // An amount may be too rare to count in the span of the total.
        (self.is_dense && top < 16.0 * DENSE as f64).then_some(1.0).or(self.is_split.then(split))
    }

    /// The states of the copula at a grade, unless they would take minutes.
    pub(in super::super) fn afford(&self, rung: usize) -> Result<Vec<State>> {
        let Some(latent) = &self.latent else { return Ok(Vec::new()) };
        let (twofold, members) = (latent.is_twofold(), self.cuts.len());
        let index = rung + ROUGH - self.rough;
        // The more members have a density, the finer are the ripples beside the total's spread.
        let has_density =
            |loss: &&Loss| loss.law().is_some_and(|law| law.values() == Values::Continuous);
        let smooth = self.parts.pool.losses().iter().filter(has_density).count();
        let finer = (smooth as f64 / 30.0).powf(0.25).clamp(1.0, 1.4);
        let scale = self.extent.terms * if twofold { 10.0 } else { 1.0 };
        let (floor, mut depths) = (self.shallow_grade(rung).floor * scale, [1.0; 2]);
        if let Some((side, _)) = self.deep {
            depths[side] = (self.grade(rung).floor * scale).ln() / floor.ln();
        }
        let states = latent.states(&Spacing {
            step: [1.25, 1.16, 1.12, 1.08, 0.92, 0.8, 0.7, 0.62][index]
                * if twofold { 1.15 } else { 1.0 },
            floor,
            depths,
            eased: if self.parts.pool.support()[0].is_finite() {
                [4.0, 6.0, 7.0, 9.0, 14.0, 30.0, 70.0, 160.0][index]
            } else {
                f64::INFINITY
            },
            sparseness: [2.0, 1.55, 1.0].get(index).map_or(1.0, |own| own * finer),
            cuts: &self.cuts,
            spared: [8.0, 10.0, 13.0, 22.0]
                .get(index)
                .filter(|_| self.rough > 0)
                .copied()
                .unwrap_or(f64::INFINITY),
        })?;
        let few = self.cuts.iter().flatten().count();
        let work =
            if self.is_dense { members / 16 } else { members - few + few.min(100) + few / 400 };
        CONDITIONAL.check(states.len() * (work + 1))?;
        Ok(states)
    }
}
