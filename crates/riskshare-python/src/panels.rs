//! A distortion that is slow to call, at one level, as Chebyshev polynomials of ln D in logit p.
//!
//! A panel is fitted when a point in it is first asked for, and halved until it is as accurate as
//! the function's own floats. Its ends are checked too, and D is monotone, so no jump hides between
//! its nodes. Around a kink the function is called. No value depends on the order of the questions.

use std::collections::BTreeMap;
use std::f64::consts::LN_2;
use std::sync::{Mutex, OnceLock, PoisonError};

use riskshare::Probability;
use riskshare_numerics::chebyshev::{Fit, POINTS, nodes_on};

/// The ends of the widest panels. Beyond them p is too near 0 or 1 for floats to space it evenly.
const EDGES: [f64; 18] = [
    -708.0, -512.0, -256.0, -128.0, -64.0, -32.0, -16.0, -8.0, -4.0, -2.0, 0.0, 2.0, 4.0, 8.0,
    16.0, 24.0, 32.0, 36.0,
];
/// A kink is left in a 65,536th of its panel, where few points fall.
const MOST_HALVINGS: u32 = 16;
/// Far out, where underflow and cancellation make steps, too few points fall to repay more.
const FAR_HALVINGS: u32 = 3;
/// The roundings that a short formula and its fit may add up.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// The direct calls that are remembered, so that a large table does not fill the memory with them.
const MOST_KEPT: usize = 4096;

/// D at one level.
pub(crate) trait Function {
    fn at(&self, p: f64) -> f64;

    /// `None` if it fails at any of them, which matters only if that point is really needed.
    fn at_each(&self, points: &[f64]) -> Option<Vec<f64>>;
}

/// What the values on an interval show.
struct Sample {
    fit: Fit,
    /// In ln D. It is infinite where there is no fit.
    error: f64,
    /// The error that comes of rounding D and p.
    rounding: f64,
    /// That of a formula such as 1 − (1 − p)^k, which loses the digits of a small p.
    cancellation: f64,
    /// D at the two ends.
    ends: [f64; 2],
}

impl Sample {
    fn new(function: &impl Function, [from, to]: [f64; 2]) -> Option<Self> {
        let logits = [&[from], &nodes_on(from, to)[..], &[to]].concat();
        let points: Vec<f64> = logits.iter().map(|&x| Probability::from_logit(x).value()).collect();
        let values = function.at_each(&points)?;
        let logs: Vec<f64> = values.iter().map(|value| value.ln()).collect();
        let fit = Fit::through(&std::array::from_fn(|k| logs[k + 1]));
        let misses = [fit.at(-1.0) - logs[0], fit.at(1.0) - logs[POINTS + 1], fit.error()];
        let error = misses.iter().map(|miss| miss.abs()).sum::<f64>();
        let (last, error) = (POINTS + 1, if error.is_nan() { f64::INFINITY } else { error });
        let slope = (logs[last] - logs[0]).abs() / (to - from);
        let steepness = (values[last] - values[0]) / (points[last] - points[0]);
        Some(Self {
            fit,
            error,
            rounding: ROUNDING * (1.0 + logs[last].abs() + slope / (1.0 - points[0])),
            cancellation: (ROUNDING * (1.0 + steepness) / values[last]).min(0.1),
            ends: [values[0], values[last]],
        })
    }
}

enum Form {
    Constant(f64),
    Fitted(Fit),
    Halved(Box<[Panel; 2]>),
    Called,
}

struct Panel {
    ends: [f64; 2],
    halvings: u32,
    sample: OnceLock<Option<Sample>>,
    form: OnceLock<Form>,
}

impl Panel {
    fn new(ends: [f64; 2], halvings: u32) -> Self {
        Self { ends, halvings, sample: OnceLock::new(), form: OnceLock::new() }
    }

    fn sample(&self, function: &impl Function) -> Option<&Sample> {
        self.sample.get_or_init(|| Sample::new(function, self.ends)).as_ref()
    }

    fn choose(&self, function: &impl Function) -> Form {
        let Some(whole) = self.sample(function) else { return Form::Called };
        let is_far = self.ends[1] <= -32.0 || whole.ends[1] < 1e-200;
        let most = if is_far { FAR_HALVINGS } else { MOST_HALVINGS };
        if whole.ends[0] == whole.ends[1] {
            return Form::Constant(whole.ends[0]);
        } else if whole.error.is_finite() && whole.error <= whole.rounding {
            return Form::Fitted(whole.fit);
        } else if self.halvings >= most || whole.ends.iter().all(|end| end.is_nan()) {
            return Form::Called;
        }
        let ([from, to], middle) = (self.ends, self.ends[0].midpoint(self.ends[1]));
        let halves = [[from, middle], [middle, to]].map(|ends| Self::new(ends, self.halvings + 1));
        // Halving shrinks a smooth function's error 30,000 times, and leaves a kink in one half.
        let is_noise = whole.error.is_finite()
            && halves.iter().all(|half| {
                half.sample(function).is_some_and(|own| 30.0 * own.error > whole.error)
            });
        match is_noise {
            true if whole.error <= whole.cancellation => Form::Fitted(whole.fit),
            true if self.halvings >= MOST_HALVINGS / 4 => Form::Called,
            _ => Form::Halved(Box::new(halves)),
        }
    }

    fn at(&self, function: &impl Function, logit: f64) -> Option<Probability> {
        let [from, to] = self.ends;
        match self.form.get_or_init(|| self.choose(function)) {
            Form::Constant(value) => Some(Probability::new(*value)),
            Form::Fitted(fit) => {
                Some(Probability::from_ln(fit.at((2.0 * logit - from - to) / (to - from)).min(0.0)))
            }
            Form::Halved(halves) => {
                halves[usize::from(logit >= halves[1].ends[0])].at(function, logit)
            }
            Form::Called => None,
        }
    }
}

/// Where a formula such as 1 − (1 − p)^k has lost the digits of a small D, the power of p that it
/// stands for. That agrees with it to its own rounding, and has none of its steps.
struct Power {
    /// The logit below which it takes over, and ln D there.
    logit: f64,
    ln_value: f64,
    exponent: f64,
}

impl Power {
    fn find(function: &impl Function) -> Option<Self> {
        (function.at_each(&[1e-35])? == [0.0]).then_some(())?;
        let logits: Vec<f64> = (-8..=160).map(|k| -0.5 * f64::from(k)).collect();
        let points: Vec<f64> = logits.iter().map(|&x| Probability::from_logit(x).value()).collect();
        let values = function.at_each(&points)?;
        // The last value above 0 is about one step. A power law is off by about the square of D, so
        // from the root of a step down it is the better of the two.
        let step = values.iter().rfind(|&&value| value > 0.0)?.max(f64::EPSILON);
        let k = values.iter().position(|&value| value * value < step).filter(|&k| k >= 2)?;
        let [ln_value, before] = [k, k - 2].map(|k| values[k].ln());
        let exponent = (before - ln_value) / (points[k - 2] / points[k]).ln();
        let agrees = |(p, value): (&f64, &f64)| {
            ((ln_value + exponent * (p / points[k]).ln()).exp() - value).abs() <= 4.0 * step
        };
        let is_power = exponent.is_normal() && points[k..].iter().zip(&values[k..]).all(agrees);
        // Larger steps are the function's own, unless its slope makes them of the rounding of 1 − p.
        let is_rounding = step < (ROUNDING * values[k] / points[k]).clamp(1e-9, 1e-4);
        (is_power && is_rounding).then_some(Self { logit: logits[k], ln_value, exponent })
    }

    fn at(&self, survival: Probability) -> Probability {
        let fall = survival.ln() - Probability::from_logit(self.logit).ln();
        Probability::from_ln(self.ln_value + self.exponent * fall)
    }
}

pub(crate) struct Panels {
    widest: Vec<Panel>,
    power: OnceLock<Option<Power>>,
    called: Mutex<BTreeMap<u64, f64>>,
}

impl Panels {
    pub(crate) fn new() -> Self {
        let widest = EDGES.windows(2).map(|ends| Panel::new([ends[0], ends[1]], 0)).collect();
        Self { widest, power: OnceLock::new(), called: Mutex::default() }
    }

    /// D(`survival`). The `function` must be the same every time.
    pub(crate) fn at(&self, function: &impl Function, survival: Probability) -> Probability {
        let logit = survival.logit();
        let power = self.power.get_or_init(|| Power::find(function));
        if let Some(power) = power.as_ref().filter(|power| logit < power.logit) {
            return power.at(survival);
        } else if logit < EDGES[0] && survival.value() > 0.0 {
            return self.subnormal(function, survival);
        }
        let place = EDGES.partition_point(|&edge| edge <= logit).checked_sub(1);
        let fitted = place.and_then(|k| self.widest.get(k)?.at(function, logit));
        fitted.unwrap_or_else(|| Probability::new(self.call(function, survival.value())))
    }

    /// Here p loses its digits, so D is taken as a power of p between two powers of 2.
    fn subnormal(&self, function: &impl Function, survival: Probability) -> Probability {
        let exponent = (survival.ln() / LN_2).max(-1074.0);
        let [low, high] =
            [0.0, 1.0].map(|step| self.call(function, (exponent.floor() + step).exp2()));
        if low > 0.0 {
            Probability::from_ln(low.ln() + (exponent - exponent.floor()) * (high / low).ln())
        } else {
            Probability::new(self.call(function, survival.value()))
        }
    }

    fn call(&self, function: &impl Function, p: f64) -> f64 {
        let kept = || self.called.lock().unwrap_or_else(PoisonError::into_inner);
        // D is monotone, so between two equal values it is known.
        let around = |kept: &BTreeMap<u64, f64>| {
            let below = kept.range(..=p.to_bits()).next_back()?.1;
            (below == kept.range(p.to_bits()..).next()?.1).then_some(*below)
        };
        if let Some(value) = around(&kept()) {
            return value;
        }
        let (value, mut kept) = (function.at(p), kept());
        if kept.len() == MOST_KEPT {
            kept.clear();
        }
        kept.insert(p.to_bits(), value);
        value
    }
}
