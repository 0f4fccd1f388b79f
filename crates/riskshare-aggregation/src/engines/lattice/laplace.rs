//! Means under the weight s⁻ᵏ, as a mixture of Esscher's.
//!
//! Γ(k) s⁻ᵏ = ∫ tᵏ exp(−ts) d ln t, so with the cumulant function giving E[X exp(−tS)],
//!
//!   Γ(k) E[X S⁻ᵏ] = ∫ tᵏ E[X exp(−tS)] d ln t  and  Γ(k + 1) E[S⁻ᵏ; S > 0] = ∫ tᵏ⁺¹ E[S exp(−tS)] d ln t.
//!
//! Each outcome adds a positive bell of one shape, so the trapezoid rule keeps the digits of the rarest
//! too. At both ends the terms become geometric, and are summed as such.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use riskshare_distributions::placement::is_tabulated;
use riskshare_distributions::{Anatomy, Clusters, Error, Loss, Result};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::special::ln_gamma;
use riskshare_numerics::{Side, interrupt, largest_gap, ln_add, sum};

use super::{Part, Parts};
use crate::Average;

/// A term is left out if it is e to minus this power of its sum.
const DEPTH: f64 = 27.0;
/// The relative error that those terms and the rounding of the cumulants leave.
const ROUNDING: f64 = 1e-9;
/// A tilted mean below this has lost digits to underflow.
const FAINTEST: f64 = 1e-290;
/// With t × the tilted mean below this, only years of one claim are left.
const SINGLE: f64 = 1e-3;
/// With a higher power, exp(−ts) underflows within its bell.
const MOST_POWER: f64 = 600.0;
/// The longest strides in ln t: up to a peak, which must be met before floats end, and down from one.
const STRIDES: [f64; 2] = [1.0, 16.0];
/// So many of the members' tilted means are kept for other levels, which is 80 MB.
const KEPT: usize = 10_000_000;

/// For a t that is not positive: ln E[exp(tS)] and each part's mean under that tilt, all from their origins.
pub(super) type Transform = Box<dyn Fn(f64) -> (f64, Vec<f64>) + Send + Sync>;

/// The same for the total itself. The parts' means are empty where they were too many to keep.
struct Tilted {
    ln_mgf: f64,
    mean: f64,
    means: Vec<f64>,
}

pub(super) struct Laplace {
    parts: Arc<Parts>,
    transform: Transform,
    /// The power from which E[S⁻ᵏ; S > 0] is infinite.
    pole: f64,
    /// The same with a rougher cumulant function, if that is itself an integral.
    coarse: Option<Box<Laplace>>,
    /// By the bits of ln t.
    known: Mutex<HashMap<u64, Arc<Tilted>>>,
}

/// The trapezoid rule so far. Its two sums are those above, for X = S.
#[derive(Clone)]
struct Trapezoid {
    power: f64,
    step: f64,
    /// ln t, and ln of the term in the first sum.
    nodes: Vec<[f64; 2]>,
    ln_sums: [f64; 2],
}

impl Trapezoid {
    /// ln of both terms at ln t, from ln E[S exp(−tS)].
    fn terms(&self, at: f64, ln_moment: f64) -> [f64; 2] {
        [self.power, self.power + 1.0].map(|power| power * at + ln_moment)
    }

    fn add(&mut self, at: f64, terms: [f64; 2]) {
        self.nodes.push([at, terms[0]]);
        self.ln_sums = [0, 1].map(|k| ln_add(self.ln_sums[k], terms[k]));
    }

    /// ln of the sum of all that follow these `terms`, if each falls at its rate in ln t.
    fn rest(&self, terms: [f64; 2], rates: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|k| terms[k] - (rates[k] * self.step).exp_m1().ln())
    }
}

fn ln_moment(tilted: &Tilted) -> f64 {
    tilted.ln_mgf + tilted.mean.ln()
}

/// Whether the cumulant functions of independent `parts` keep their digits under any tilt towards 0. That
/// of a table does not, nor that of a part which varies from another origin.
pub(super) fn has_transform(parts: &Parts) -> bool {
    let is_exact = |loss: &Loss| {
        let mut laws = std::iter::successors(Some(loss), |own| own.parts().1);
        laws.all(|own| !is_tabulated(own.parts().0))
    };
    let suits = |part: &Part| {
        let [low, high] = parts.loss(part).support();
        low == high || (part.origin == 0.0 && is_exact(parts.loss(part)))
    };
    parts.all().all(suits) && parts.falling().next().is_none()
}

/// The transform of such parts. A gamma factor on all rates makes its sum that of a negative binomial.
pub(super) fn independent(parts: &Arc<Parts>) -> Transform {
    let (parts, common) = (parts.clone(), Clusters { mean: 1.0, odds: parts.contagion });
    Box::new(move |t| {
        let own = |part: &&Part| match parts.loss(part).support() {
            [low, high] if low == high => [0.0; 2],
            _ => parts.cumulant([*part].into_iter(), t),
        };
        let all: Vec<&Part> = parts.all().collect();
        let all: Vec<[f64; 2]> = all.par_iter().with_min_len(32).map(own).collect();
        let [ln_mgf, factor] = common.cumulant([sum(all.iter().map(|own| own[0])), 1.0]);
        (ln_mgf, all.iter().map(|own| factor * own[1]).collect())
    })
}

impl Laplace {
    pub(super) fn new(parts: &Arc<Parts>, transform: Transform, pole: f64) -> Self {
        Self { parts: parts.clone(), transform, pole, coarse: None, known: Mutex::default() }
    }

    /// With its gap to a `coarse` one in its error.
    pub(super) fn beside(self, coarse: Self) -> Self {
        Self { coarse: Some(Box::new(coarse)), ..self }
    }

    /// The moments under exp(−tS) `at` a ln t, perhaps without the parts' unless they are `needed`.
    fn tilted(&self, at: f64, needed: bool) -> Arc<Tilted> {
        interrupt::check();
        let known = || self.known.lock().unwrap_or_else(PoisonError::into_inner);
        let found = known().get(&at.to_bits()).cloned();
        if let Some(found) = found.filter(|own| !(needed && own.means.is_empty())) {
            return found;
        }
        let (t, origin) = (-at.exp(), self.parts.origin);
        let (ln_mgf, means) = (self.transform)(t);
        let (ln_mgf, mean) = (ln_mgf + t * origin, origin + sum(means.iter().copied()));
        let mut known = known();
        let kept = if known.len() * means.len() < KEPT { means.clone() } else { Vec::new() };
        known.insert(at.to_bits(), Arc::new(Tilted { ln_mgf, mean, means: kept }));
        Arc::new(Tilted { ln_mgf, mean, means })
    }

    /// Adds the node `first` and all below it, where E[S exp(−tS)] rises to the `mean`.
    fn descend(&self, rule: &mut Trapezoid, first: i64, mean: f64) {
        let (mut at, rates) = (rule.step * first as f64, [rule.power, rule.power + 1.0]);
        loop {
            let ln_moment = ln_moment(&self.tilted(at, false));
            let terms = rule.terms(at, ln_moment);
            rule.add(at, terms);
            let ln_room = (mean - ln_moment.exp()).max(0.0).ln();
            if !(rule.rest(rule.terms(at, ln_room), rates)[0] > rule.ln_sums[0] - DEPTH) {
                rule.add(at, rule.rest(terms, rates));
                return;
            }
            at -= rule.step;
        }
    }

    /// Adds the nodes above `first` until floats end, and returns the relative error of that end.
    ///
    /// No term grows faster than tᵏ⁺¹, so a deep valley is crossed in long strides. Near the pole the
    /// terms fall too slowly to die, and the rest is taken from where they are nearest to their last rate.
    fn ascend(&self, rule: &mut Trapezoid, first: i64) -> Result<f64> {
        let rates = [1.0, 0.0].map(|more| self.pole - rule.power + more);
        let (mut node, mut stride, mut has_died) = (first, 1_i64, false);
        let (mut last, mut last_miss, mut best) = (f64::NAN, f64::NAN, None::<(f64, Trapezoid)>);
        loop {
            // Levels share the nodes that are multiples of a power of two.
            let next = (node + stride) >> stride.ilog2() << stride.ilog2();
            let (at, width) = (rule.step * next as f64, rule.step * (next - node) as f64);
            let tilted = self.tilted(at, false);
            if !(tilted.mean > FAINTEST && tilted.ln_mgf.is_finite()) {
                break;
            }
            let terms = rule.terms(at, ln_moment(&tilted));
            rule.add(at, terms);
            let (slope, rest) = ((terms[1] - last) / width, rule.rest(terms, rates));
            let depths = [0, 1].map(|k| rule.ln_sums[k] - terms[k].max(rest[k]) - DEPTH);
            let (spare, miss) = (depths[0].min(depths[1]), (slope + rates[1]).abs());
            if at.exp() * tilted.mean < SINGLE && miss < last_miss && last_miss < SINGLE {
                // What keeps the terms from that rate is its miss over how fast that miss falls.
                let off = last_miss * (width / (last_miss / miss).ln()).max(1.0);
                let doubt = 4.0 * off * (rest[1] - ln_add(rest[1], rule.ln_sums[1])).exp();
                if best.as_ref().is_none_or(|best| doubt < best.0) {
                    best.insert((doubt, rule.clone())).1.add(at, rest);
                }
            }
            // A miss that grows again is the rounding of the cumulants.
            if best.as_ref().is_some_and(|best| best.0 < 0.1 * ROUNDING || miss > 2.0 * last_miss) {
                break;
            }
            let longest = STRIDES[usize::from(slope < 0.0)];
            stride = 1 + ((spare / (rule.power + 1.0)).clamp(0.0, longest) / rule.step) as i64;
            (node, last, last_miss, has_died) = (next, terms[1], miss, spare > 0.0 && slope < 0.0);
        }
        match best {
            Some((doubt, summed)) => {
                *rule = summed;
                Ok(doubt)
            }
            None if has_died => Ok(0.0),
            None => Err(Error::Truncated(Side::Lower)),
        }
    }

    /// The means under the weight s to minus this `power`.
    pub(super) fn average(&self, power: f64, means: &mut [f64]) -> Result<Average> {
        let mut fine = self.integrated(power, means)?;
        if let Some(coarse) = &self.coarse {
            let mut others = vec![0.0; means.len()];
            let apart = (coarse.integrated(power, &mut others)?.mean - fine.mean).abs();
            fine.error += largest_gap(means, &others).max(apart);
        }
        Ok(fine)
    }

    fn integrated(&self, power: f64, means: &mut [f64]) -> Result<Average> {
        let mean = self.tilted(f64::NEG_INFINITY, false).mean;
        if !(power <= MOST_POWER && mean.is_normal()) {
            return Err(Error::Truncated(Side::Lower));
        }
        // A bell is 1/√k wide, and this step loses e^−36 of it.
        let step = (0.6 / (power + 1.0).sqrt()).min(0.25).log2().floor().exp2();
        // The mean has its bell here. Rare losses are larger, and so have theirs further down.
        let mut first = ((power + 1.0) / mean).ln().floor();
        while self.tilted(first, false).mean < 1e-3 * mean {
            first -= 1.0;
        }
        let first = (first / step) as i64;
        let mut rule =
            Trapezoid { power, step, nodes: Vec::new(), ln_sums: [f64::NEG_INFINITY; 2] };
        self.descend(&mut rule, first, mean);
        let doubt = self.ascend(&mut rule, first)?;
        let [ln_first, ln_second] = rule.ln_sums;
        let mean = power * (ln_first - ln_second).exp();
        if !mean.is_normal() {
            return Err(Error::Inaccurate("a member's cumulant function is out of range".into()));
        }
        if !means.is_empty() {
            let mut own = vec![0.0; self.parts.all().count()];
            for &[at, ln_term] in rule.nodes.iter().filter(|own| own[1] > ln_first - DEPTH) {
                let tilted = self.tilted(at, true);
                add_multiple(
                    &mut own,
                    mean * (ln_term - ln_first).exp() / tilted.mean,
                    &tilted.means,
                );
            }
            let own = self.parts.all().zip(own).map(|(part, mean)| mean / part.multiple);
            means.copy_from_slice(&self.parts.members(own, 1.0));
        }
        let ln_weight = ln_second + step.ln() - ln_gamma(power + 1.0);
        Ok(Average { mean, ln_weight, error: (ROUNDING + doubt) * mean })
    }
}
