//! The probability of each box of ranks, which is that of one outcome of discrete members.

use rayon::prelude::*;
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::{Probability, sum};

use super::{Coupling, Dependence, Family, Latent, Spacing};
use crate::reaches;

/// Below this, a product of probabilities is close to underflow.
const LIGHTEST: f64 = 1e-290;
/// The most products over all the states of a copula: about a second's work.
const MOST_TERMS: f64 = 1e9;

/// Boxes that have mass.
pub(crate) struct Boxes {
    /// For each box, which interval of each member it is in.
    pub(crate) picks: Vec<u32>,
    pub(crate) masses: Vec<f64>,
}

/// The masses between ascending `levels`, from 0.
fn between(levels: impl IntoIterator<Item = Probability>) -> Vec<f64> {
    let mut below = Probability::ZERO;
    levels.into_iter().map(|to| to.ln_minus(std::mem::replace(&mut below, to)).exp()).collect()
}

/// All products of one mass of each member. The first member's changes fastest.
fn products(members: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
    members.fold(vec![1.0], |all, own| {
        own.iter().flat_map(|mass| all.iter().map(move |product| product * mass)).collect()
    })
}

impl Dependence {
    /// The boxes between each member's ascending `levels`, the last of which is 1. `None` if there
    /// are more than `most`, or their masses cannot be had to ten digits.
    pub(crate) fn boxes(&self, levels: &[Vec<Probability>], most: f64) -> Option<Boxes> {
        if self.coupling().is_a_line() {
            let count: usize = levels.iter().map(Vec::len).sum();
            let is_opposed = self.coupling() == Coupling::CounterMonotonic;
            return (count as f64 <= most).then(|| on_a_line(levels, is_opposed));
        }
        let count: f64 = levels.iter().map(|own| own.len() as f64).product();
        if count > most {
            return None;
        }
        let own: Vec<Vec<f64>> = levels.iter().map(|own| between(own.iter().copied())).collect();
        let least = |own: &Vec<f64>| own.iter().copied().fold(1.0, f64::min);
        let rarest = Some(own.iter().map(least).product()).filter(|&mass| mass > LIGHTEST)?;
        let mut masses = match self.latent() {
            _ if self.is_independent() => products(own.iter().cloned()),
            Some(latent) => latent.masses(levels, count, rarest)?,
            None => self.of_pair(levels)?,
        };
        if !self.is_independent() {
            fit_margins(&mut masses, &own);
        }
        let pick = |index: usize| {
            levels.iter().scan(index, |rest, own| {
                Some((std::mem::replace(rest, *rest / own.len()) % own.len()) as u32)
            })
        };
        Some(Boxes { picks: (0..masses.len()).flat_map(pick).collect(), masses })
    }

    /// Differences of the distribution function, for the two families of opposed pairs.
    fn of_pair(&self, levels: &[Vec<Probability>]) -> Option<Vec<f64>> {
        let cdf = |u: Probability, v: Probability| match self.family {
            Family::Opposing(power) => {
                let excess = u.value().powf(power) + (power * v.ln()).exp_m1();
                Some(if excess > 1e-15 { excess.powf(power.recip()) } else { 0.0 })
            }
            Family::Frank(theta) => {
                let [u, v] = [u, v].map(|rank| (-theta * rank.value()).exp_m1());
                Some(-(u * (v / (-theta).exp_m1())).ln_1p() / theta)
            }
            _ => None,
        };
        let edges = |i: usize, k: usize| {
            let from = k.checked_sub(1).map_or(Probability::ZERO, |k| levels[i][k]);
            [from, levels[i][k]].map(|rank| self.turned(rank))
        };
        let mass = |index: usize| {
            let count = levels[0].len();
            let ([a, b], [c, d]) = (edges(0, index % count), edges(1, index / count));
            let mass = (cdf(b, d)? - cdf(a, d)?) - (cdf(b, c)? - cdf(a, c)?);
            // A small box is lost in the rounding of the four corners.
            (mass == 0.0 && self.coupling() == Coupling::Partial || mass > 1e-6).then_some(mass)
        };
        (0..levels[0].len() * levels[1].len()).map(mass).collect()
    }
}

impl Latent {
    /// The average of independent pools, over ever closer states until two rules agree.
    fn masses(&self, levels: &[Vec<Probability>], count: f64, rarest: f64) -> Option<Vec<f64>> {
        let scores = |own: &Vec<Probability>| own.iter().map(|&u| self.score(u)[0]).collect();
        let scores: Vec<Vec<f64>> = levels.iter().map(scores).collect();
        let cuts: Vec<_> = scores.iter().map(|own| Some(own[..own.len() - 1].to_vec())).collect();
        let floor = (1e-18 * rarest).max(1e-120);
        let at = |step: f64| {
            let spacing = Spacing {
                sparseness: 1.0,
                step,
                floor,
                eased: f64::INFINITY,
                spared: f64::INFINITY,
                depths: [1.0; 2],
                cuts: &cuts,
            };
            let states = self.states(&spacing).ok()?;
            (states.len() as f64 * count <= MOST_TERMS).then_some(())?;
            let hand = |states: &[super::State]| {
                let mut masses = vec![0.0; count as usize];
                for state in states {
                    let own = scores.iter().enumerate().map(|(i, scores)| {
                        between(scores.iter().map(|&score| self.link(state, i).cdf(score)))
                    });
                    add_multiple(&mut masses, state.weight, &products(own));
                }
                masses
            };
            let hands: Vec<_> = states.par_chunks(states.len().div_ceil(8)).map(hand).collect();
            hands.into_iter().reduce(|mut masses, hand| {
                add_multiple(&mut masses, 1.0, &hand);
                masses
            })
        };
        let mut coarse = at(1.0)?;
        for step in [0.7, 0.5, 0.35, 0.25] {
            let fine = at(step)?;
            // The rule converges geometrically, so the finer has many digits more.
            let agrees = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-9 * a + 1e6 * floor;
            if fine.iter().zip(&coarse).all(agrees) {
                return Some(fine.into_iter().map(|mass| mass.max(floor)).collect());
            }
            coarse = fine;
        }
        None
    }
}

/// Scales the boxes until each member's own masses are exact (Deming and Stephan, 1940), so that a
/// level which equals one of their sums is found to.
fn fit_margins(masses: &mut [f64], members: &[Vec<f64>]) {
    for _ in 0..4 {
        let mut stride = 1;
        for own in members {
            for (k, wanted) in own.iter().enumerate() {
                let runs = masses.chunks(stride).skip(k).step_by(own.len());
                let factor = wanted / sum(runs.flatten().copied());
                let runs = masses.chunks_mut(stride).skip(k).step_by(own.len());
                runs.flatten().for_each(|mass| *mass *= factor);
            }
            stride *= own.len();
        }
    }
}

/// All ranks are one rank, or the second is 1 less the first.
fn on_a_line(levels: &[Vec<Probability>], is_opposed: bool) -> Boxes {
    let mut levels = levels.to_vec();
    if is_opposed {
        let turned = levels[1].iter().rev().skip(1).map(|level| level.complement());
        levels[1] = turned.chain([Probability::ONE]).collect();
    }
    let mut cuts = levels.concat();
    cuts.sort_by(|a, b| a.logit().total_cmp(&b.logit()));
    cuts.dedup_by(|next, kept| reaches(*kept, *next));
    let pick = |cut: Probability, i: usize, own: &Vec<Probability>| {
        let k = own.partition_point(|&level| !reaches(level, cut));
        (if is_opposed && i == 1 { own.len() - 1 - k } else { k }) as u32
    };
    let row = |&cut: &Probability| levels.iter().enumerate().map(move |(i, own)| pick(cut, i, own));
    Boxes { picks: cuts.iter().flat_map(row).collect(), masses: between(cuts) }
}
