//! A look beyond the floor, for a weight that dies away in a tail and then comes back.
//!
//! Rare losses under a Gaussian copula do that to Esscher's weight: the total hardly grows over the
//! usual states, and then nearly all members lose together. No gap between grades shows it. But in each
//! state the members are independent, so the mean of exp(tS) is a product and needs no convolution.

use rayon::prelude::*;
use riskshare_distributions::{Latent, Result, Spacing, State};
use riskshare_measures::Statistic;
use riskshare_numerics::piecewise::{Atom, Grade};

use super::super::plan::Plan;
use super::conditional::Base;

/// States that lie far apart and far out: ln of each one's weight, and the members' laws in it.
pub(in super::super) struct Horizon(Vec<(f64, Vec<Vec<Atom>>)>);

/// What a weight makes of one state.
pub(in super::super) struct Peak {
    /// ln of its part of the weights' sum.
    pub(in super::super) ln_weight: f64,
    /// The place where that lies, and about −ln of the probability there.
    pub(in super::super) place: f64,
    pub(in super::super) depth: f64,
}

/// Some tens of thousands of members stand for all, which keeps their laws within 100 MB.
fn stride(plan: &Plan) -> usize {
    (plan.cuts.len() / 10_000) | 1
}

/// ln E[exp(tX)], and the mean under that weight.
fn tilted(law: &[Atom], tilt: f64) -> [f64; 2] {
    let top = law.iter().map(|atom| tilt * atom.at).fold(f64::NEG_INFINITY, f64::max);
    let [mass, moment] = law.iter().fold([0.0; 2], |[mass, moment], atom| {
        let own = atom.mass * (tilt * atom.at - top).exp();
        [mass + own, moment + own * atom.at]
    });
    [top + mass.ln(), moment / mass]
}

impl Horizon {
    pub(in super::super) fn new(plan: &Plan, latent: &Latent) -> Result<Self> {
        let (floor, bases) = (plan.grade(0).floor, Base::all(plan, latent, 0)?);
        let states = latent.states(&Spacing {
            step: 1.0,
            sparseness: f64::INFINITY,
            floor,
            eased: f64::INFINITY,
            spared: f64::INFINITY,
            depths: [Grade::DEEPEST / -floor.ln(); 2],
            cuts: &[],
        })?;
        let given = |state: &State| {
            let law = |(k, base): (usize, &Base)| base.outline(&latent.link(state, k));
            (
                state.weight.abs().ln(),
                bases.iter().enumerate().step_by(stride(plan)).map(law).collect(),
            )
        };
        Ok(Self(states.par_iter().map(given).collect()))
    }

    /// Under the weights exp(`level` × `statistic`). Any but Esscher's is taken at the state's mean.
    pub(in super::super) fn peaks(
        &self,
        plan: &Plan,
        statistic: &dyn Statistic,
        level: f64,
    ) -> Vec<Peak> {
        let tilt = if statistic.floor().is_finite() { 0.0 } else { level * plan.unit };
        let peak = |(ln_state, laws): &(f64, Vec<Vec<Atom>>)| {
            let add = |sums: [f64; 2], own: [f64; 2]| [sums[0] + own[0], sums[1] + own[1]];
            let [ln_mean, place] = laws
                .iter()
                .map(|law| tilted(law, tilt))
                .fold([0.0; 2], add)
                .map(|own| own * stride(plan) as f64);
            let (depth, total) =
                (tilt * place - ln_mean - ln_state, plan.parts.origin + plan.unit * place);
            (total > statistic.floor()).then(|| Peak {
                ln_weight: level * statistic.at(total) - depth,
                place,
                depth,
            })
        };
        self.0.par_iter().filter_map(peak).collect()
    }
}
