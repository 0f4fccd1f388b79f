//! The integrals over the tilt.
//!
//! Each outcome adds a positive bell of one shape, so the trapezoid rule keeps the digits of the rarest
//! too. At both ends the terms become geometric, and are summed as such.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use riskshare_distributions::{Error, Result};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::special::ln_gamma;
use riskshare_numerics::{Side, interrupt, ln_add, sum};

use super::Unseen;
use super::transform::Transform;
use crate::Average;
use crate::question::Effort;

/// For [`step`]: one that loses e^−36 of a bell, and one that misses its top by a factor of at most 3.
const FULL: [f64; 2] = [0.6, 0.25];
const OUTLINE: [f64; 2] = [3.0, 1.0];
/// A term is left out if it is e to minus this power of its sum.
const DEPTH: f64 = 27.0;
/// The relative error that those terms and the rounding of the transform leave.
const ROUNDING: f64 = 1e-9;
/// A term with a smaller part of the weight is within the rounding of any method.
const SLIGHT: f64 = 1e-12;
/// Terms whose slope in ln t has risen by this much are not of the same tail. One claim more or less moves it
/// by about 1.
const BEND: f64 = 0.5;
/// A tilted mean below this has lost digits to underflow.
const FAINTEST: f64 = 1e-290;
/// The last term before that has t × the least claim over this, since no stride is longer than 1 there.
const UNDERFLOW: f64 = 240.0;
/// With t × the tilted mean below this, only years of one claim are left.
const SINGLE: f64 = 1e-3;
/// The longest strides in ln t: up to a peak, which must be met before floats end, and down from one.
const STRIDES: [f64; 2] = [1.0, 16.0];
/// So many of the members' tilted means are kept for other levels, which is 80 MB.
const KEPT: usize = 10_000_000;

/// The total and the parts under one tilt. The parts' means are empty where they were too many to keep.
struct Tilted {
    ln_mgf: f64,
    mean: f64,
    /// The part of that which never vanishes as a quiet year's does.
    steady: f64,
    means: Vec<f64>,
}

pub(super) struct Integral {
    pub(super) transform: Transform,
    /// The total where every part is at its offset.
    origin: f64,
    pole: f64,
    /// By the bits of ln t.
    known: Mutex<HashMap<u64, Arc<Tilted>>>,
}

/// The trapezoid rule so far. Its two sums are the module's two integrals, for X = S.
#[derive(Clone)]
struct Trapezoid {
    power: f64,
    step: f64,
    /// ln t, and ln of both terms.
    nodes: Vec<(f64, [f64; 2])>,
    ln_sums: [f64; 2],
}

impl Trapezoid {
    fn new(power: f64, step: f64) -> Self {
        Self { power, step, nodes: Vec::new(), ln_sums: [f64::NEG_INFINITY; 2] }
    }

    /// ln E[S⁻ᵏ; S > 0].
    fn ln_weight(&self) -> f64 {
        self.ln_sums[1] + self.step.ln() - ln_gamma(self.power + 1.0)
    }

    /// ln of both terms at ln t, from ln E[S exp(−tS)].
    fn terms(&self, at: f64, ln_moment: f64) -> [f64; 2] {
        [self.power, self.power + 1.0].map(|power| power * at + ln_moment)
    }

    fn add(&mut self, at: f64, terms: [f64; 2]) {
        self.nodes.push((at, terms));
        self.ln_sums = [0, 1].map(|k| ln_add(self.ln_sums[k], terms[k]));
    }

    /// ln of the sum of all that follow these `terms`, if each falls at its rate in ln t.
    fn rest(&self, terms: [f64; 2], rates: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|k| terms[k] - (rates[k] * self.step).exp_m1().ln())
    }
}

/// The step in ln t, as a power of two: at most so many widths of a bell, which is 1/√k wide, and at most
/// this long.
fn step([widths, longest]: [f64; 2], power: f64) -> f64 {
    (widths / (power + 1.0).sqrt()).min(longest).log2().floor().exp2()
}

fn ln_moment(tilted: &Tilted) -> f64 {
    tilted.ln_mgf + tilted.mean.ln()
}

impl Integral {
    pub(super) fn new(transform: Transform, pole: f64) -> Self {
        let origin = (transform.parts.origin + sum(transform.offsets.iter().copied())).max(0.0);
        Self { transform, origin, pole, known: Mutex::default() }
    }

    /// The moments under exp(−tS) `at` a ln t, perhaps without the parts' unless they are `needed`.
    fn tilted(&self, at: f64, needed: bool) -> Arc<Tilted> {
        interrupt::check();
        let known = || self.known.lock().unwrap_or_else(PoisonError::into_inner);
        let found = known().get(&at.to_bits()).cloned();
        if let Some(found) = found.filter(|own| !(needed && own.means.is_empty())) {
            return found;
        }
        let (t, origin) = (-at.exp(), self.origin);
        let (ln_mgf, means) = self.transform.at(t);
        let (ln_mgf, mean) = (ln_mgf + t * origin, origin + sum(means.iter().copied()));
        let (steady, mut known) = (origin + self.transform.of_steady(&means), known());
        let kept = if known.len() * means.len() < KEPT { means.clone() } else { Vec::new() };
        known.insert(at.to_bits(), Arc::new(Tilted { ln_mgf, mean, steady, means: kept }));
        Arc::new(Tilted { ln_mgf, mean, steady, means })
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

    /// Adds the nodes above `first` until the transform ends, and returns the relative error of that end.
    ///
    /// No term grows faster than tᵏ⁺¹, so a deep valley is crossed in long strides. Near the pole the
    /// terms fall too slowly to die, and the rest is taken from where they are nearest to their last rate.
    fn ascend(&self, rule: &mut Trapezoid, first: i64) -> Result<f64> {
        // Cells end long before floats do, so without a known pole they must go by their own rate.
        let is_measured = self.pole.is_infinite() && self.transform.has_cells();
        let (mut node, mut stride) = (first, 1_i64);
        let (mut has_died, mut is_quiet) = (false, false);
        let [mut last, mut last_slope, mut last_miss] = [f64::NAN; 3];
        let mut best = None::<(f64, Trapezoid)>;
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
            let slope = (terms[1] - last) / width;
            let rate = if is_measured { -last_slope } else { self.pole - rule.power };
            let (rest, miss) = (rule.rest(terms, [rate + 1.0, rate]), (slope + rate).abs());
            let depths = [0, 1].map(|k| rule.ln_sums[k] - terms[k].max(rest[k]) - DEPTH);
            let (spare, is_single) = (depths[0].min(depths[1]), at.exp() * tilted.mean < SINGLE);
            // A plateau on the way down a valley is no last rate.
            best = best.filter(|(doubt, own)| rule.ln_sums[1] <= own.ln_sums[1] + doubt + ROUNDING);
            let is_last = is_single || self.transform.is_past_features(-at.exp());
            if is_last && rate > 0.0 && miss < last_miss && last_miss < SINGLE.max(0.1 * rate) {
                // What keeps the terms from that rate is its miss over how fast that miss falls.
                let off = last_miss * (width / (last_miss / miss).ln()).max(1.0);
                let off = if is_measured { off * rate.recip().max(1.0) } else { off };
                let doubt = 4.0 * off * (rest[1] - ln_add(rest[1], rule.ln_sums[1])).exp();
                if best.as_ref().is_none_or(|best| doubt < best.0) {
                    best.insert((doubt, rule.clone())).1.add(at, rest);
                }
            }
            // A miss that grows again is the rounding of the transform.
            let is_noise = miss > 2.0 * last_miss && last_miss < SINGLE;
            let is_settled =
                |best: &(f64, _)| is_noise || (best.0 < 0.1 * ROUNDING && miss < SINGLE);
            if !is_measured && best.as_ref().is_some_and(is_settled) {
                break;
            }
            let longest = STRIDES[usize::from(slope < 0.0 && !self.transform.has_cells())];
            stride = 1 + ((spare / (rule.power + 1.0)).clamp(0.0, longest) / rule.step) as i64;
            (node, last, last_slope, last_miss) = (next, terms[1], slope, miss);
            has_died = spare > 0.0 && slope < 0.0;
            // Once the steady parts alone make the terms fall, no other part can bring them back.
            is_quiet = is_single || at.exp() * tilted.steady > rule.power;
        }
        // Short of the quietest years, the weight may come back in what the laws have dropped.
        let dropped = self.transform.ln_dropped(self.origin, rule.power);
        // Under a high power, floats end before the bell of the least claim.
        let rise = (rule.power + 1.0) * ((rule.power + 1.0) / UNDERFLOW).ln();
        has_died |= is_quiet && rise > 0.0 && last + rise < rule.ln_sums[1] - DEPTH;
        let hidden = if is_quiet { 0.0 } else { (dropped - rule.ln_weight()).exp() };
        let is_whole = hidden < super::AIM;
        match best.filter(|_| is_whole || !is_measured) {
            Some((doubt, summed)) if !has_died || doubt < ROUNDING => {
                *rule = summed;
                Ok(if is_measured { doubt + hidden } else { doubt })
            }
            _ if has_died && is_whole => Ok(hidden),
            _ => Err(Error::Truncated(Side::Lower)),
        }
    }

    /// The mean of the total, and the ln t at which that has its bell.
    fn start(&self, power: f64) -> Result<[f64; 2]> {
        let mean = self.tilted(f64::NEG_INFINITY, false).mean;
        if !mean.is_normal() {
            return Err(Error::Truncated(Side::Lower));
        }
        // Rare losses are larger, and so have theirs further down.
        let mut first = ((power + 1.0) / mean).ln().floor();
        while self.tilted(first, false).mean < 1e-3 * mean {
            first -= 1.0;
        }
        Ok([mean, first])
    }

    /// The totals that are rarer than e to minus some `depth` under this `power`, by Chernoff's bound at a few
    /// tilts. Those are left out whose weight falls ever faster, since any method sees that coming.
    pub(super) fn unseen(&self, depth: f64, power: f64) -> Result<Unseen> {
        let mut rule = Trapezoid::new(power, step(OUTLINE, power));
        let first = (self.start(power)?[1] / rule.step) as i64;
        let ended = self.ascend(&mut rule, first);
        let (mut steepest, mut reached, mut unseen) = (f64::INFINITY, 0.0, Unseen::NONE);
        for pair in rule.nodes.windows(2) {
            let ((from, [_, before]), (at, [_, term])) = (pair[0], pair[1]);
            let (tilted, slope) = (self.tilted(at, false), (term - before) / (at - from));
            let (claims, weight) = (at.exp() * tilted.mean, (term - rule.ln_sums[1]).exp());
            reached = -tilted.ln_mgf - claims;
            if reached > depth && weight > SLIGHT && (slope > steepest + BEND || claims < 1.0) {
                unseen = Unseen { weight: unseen.weight + weight, depth: reached };
            }
            steepest = steepest.min(slope);
        }
        // A transform that has dropped nothing has gone as far as floats, and so has met the quietest year.
        let is_all_seen = reached <= depth && self.transform.ln_dropped(0.0, 0.0).is_infinite();
        if unseen.counts(Effort::Rough) || is_all_seen { Ok(unseen) } else { ended.map(|_| unseen) }
    }

    pub(super) fn average(&self, power: f64, means: &mut [f64]) -> Result<Average> {
        let [mean, first] = self.start(power)?;
        let step = step(FULL, power);
        let (first, mut rule) = ((first / step) as i64, Trapezoid::new(power, step));
        self.descend(&mut rule, first, mean);
        let doubt = self.ascend(&mut rule, first)?;
        let [ln_first, ln_second] = rule.ln_sums;
        let mean = power * (ln_first - ln_second).exp();
        if !mean.is_normal() {
            return Err(Error::Inaccurate("the Laplace transform is out of range".into()));
        }
        if !means.is_empty() {
            let (parts, mut own) = (&self.transform.parts, self.transform.offsets.clone());
            for &(at, [ln_term, _]) in rule.nodes.iter().filter(|own| own.1[0] > ln_first - DEPTH) {
                let tilted = self.tilted(at, true);
                add_multiple(
                    &mut own,
                    mean * (ln_term - ln_first).exp() / tilted.mean,
                    &tilted.means,
                );
            }
            let own = parts.all().zip(own).map(|(part, mean)| mean / part.multiple);
            means.copy_from_slice(&parts.members(own, 1.0));
        }
        Ok(Average { mean, ln_weight: rule.ln_weight(), error: (ROUNDING + doubt) * mean })
    }
}
