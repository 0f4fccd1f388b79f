//! The Laplace transform of lives under a copula: in each state a product, and so their average.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::limits::Limit;
use riskshare_distributions::{Anatomy, Latent, Result, Spacing, State};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::piecewise::Grade;

use super::super::super::Parts;
use super::super::plan::Plan;
use super::conditional::Base;

const LAWS: Limit = Limit::new("laws over the states of the copula", 10_000_000);
/// States go down to e to minus this power of the year with no loss.
const DEPTH: f64 = 36.0;
/// So many lives' masses are multiplied before one logarithm is taken. Only a state in which several are
/// all but sure to lose can then underflow.
const FACTORS: usize = 8;

pub(in super::super::super) struct Conditioned {
    /// The values of all lives from their least, and where each life's end among those.
    values: Vec<f64>,
    ends: Vec<usize>,
    /// Each state's weight, and the masses of those values in it.
    states: Vec<(f64, Vec<f64>)>,
}

impl Conditioned {
    /// With the states this `step` apart, in the distance over which the lives' joint law changes.
    pub(in super::super::super) fn new(
        parts: &Arc<Parts>,
        latent: &Latent,
        step: f64,
    ) -> Result<Self> {
        let plan = Plan::new(parts, None, Some(latent.clone()))?;
        // Dependence only makes that year likelier than this.
        let ln_none = |part| parts.loss(part).innermost().cdf(part.origin).ln();
        let depth = (DEPTH - parts.all().map(ln_none).sum::<f64>()).min(Grade::DEEPEST);
        let states = latent.states(&Spacing {
            step,
            sparseness: 1.0,
            floor: (-DEPTH).exp(),
            eased: f64::INFINITY,
            spared: f64::INFINITY,
            depths: [depth / DEPTH, 1.0],
            cuts: &plan.cuts,
        })?;
        LAWS.check(states.len() * plan.cuts.len())?;
        let bases = Base::all(&plan, latent, plan.rough + Grade::COUNT - 1)?;
        let laws = |state: &State| {
            let state = *state;
            bases.iter().enumerate().map(move |(k, base)| base.atoms(&latent.link(&state, k)))
        };
        let (mut values, mut ends) = (Vec::new(), vec![0]);
        for law in states.iter().take(1).flat_map(laws) {
            values.extend(law.iter().map(|atom| atom.at));
            ends.push(values.len());
        }
        let masses =
            |state: &State| (state.weight, laws(state).flatten().map(|own| own.mass).collect());
        let mut states: Vec<(f64, Vec<f64>)> = states.par_iter().map(masses).collect();
        // No tilt takes the transform below the likeliest year with no loss.
        let ln_none = |(weight, masses): &(f64, Vec<f64>)| {
            weight.abs().ln() + ends[..bases.len()].iter().map(|&j| masses[j].ln()).sum::<f64>()
        };
        let least = states.par_iter().map(ln_none).reduce(|| f64::NEG_INFINITY, f64::max) - DEPTH;
        states.retain(|own| own.0.abs().ln() > least);
        Ok(Self { values, ends, states })
    }

    /// Under the `weights` of the values: ln of the mean weight in a state, and each life's weighted mean.
    fn given(&self, masses: &[f64], weights: &[f64]) -> (f64, Vec<f64>) {
        let (mut ln_mean, mut product) = (0.0, 1.0);
        let mean = |(k, ends): (usize, &[usize])| {
            let [mass, moment] = (ends[0]..ends[1]).fold([0.0; 2], |[mass, moment], j| {
                let own = masses[j] * weights[j];
                [mass + own, moment + own * self.values[j]]
            });
            product *= mass;
            if k % FACTORS == 0 {
                (ln_mean, product) = (ln_mean + f64::ln(product), 1.0);
            }
            if mass > 0.0 { moment / mass } else { 0.0 }
        };
        let means = self.ends.windows(2).enumerate().map(mean).collect();
        (ln_mean + product.ln(), means)
    }

    /// ln E[exp(tS)] and each life's mean under that tilt, all from their least values.
    pub(in super::super::super) fn at(&self, t: f64) -> (f64, Vec<f64>) {
        let weights: Vec<f64> = self.values.iter().map(|value| (t * value).exp()).collect();
        let given = |(weight, masses): &(f64, Vec<f64>)| {
            let (ln_mean, means) = self.given(masses, &weights);
            (weight.abs().ln() + ln_mean, weight.signum(), means)
        };
        let states: Vec<_> = self.states.par_iter().map(given).collect();
        let top = states.iter().map(|own| own.0).fold(f64::NEG_INFINITY, f64::max);
        let (mut whole, mut moments) = (0f64, vec![0.0; self.ends.len() - 1]);
        for (ln_part, sign, means) in states {
            let part = sign * (ln_part - top).exp();
            whole += part;
            add_multiple(&mut moments, part, &means);
        }
        (top + whole.ln(), moments.into_iter().map(|own| own / whole).collect())
    }
}
