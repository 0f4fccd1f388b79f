//! Checking a user's own law against itself, and measuring its tail.

use std::fmt;

use riskshare_numerics::quadrature::integrate;
use riskshare_numerics::sort::first_not;
use riskshare_numerics::{Probability, brief, sum};

use crate::{Law, Side, Values};

/// Functions that disagree by less than this fraction may differ only by quadrature.
const NOTICEABLE: f64 = 1e-6;
/// Past this fraction no share that rests on both can be right.
const GROSS: f64 = 1e-3;
/// The logits of the quantiles that cut the law into stretches.
const CUTS: [f64; 7] = [-9.0, -4.0, -1.0, 0.0, 1.0, 4.0, 9.0];
/// A count with more likely values than this is not summed.
const MOST_VALUES: f64 = 1e6;

/// Something that is off in a law.
#[derive(Clone, Debug, PartialEq)]
pub struct Flaw {
    /// What can still be done with the law.
    pub harm: Harm,
    problem: String,
}

/// How much a flaw matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Harm {
    /// Shares lose digits.
    Digits,
    /// Engines that read the density cannot use the law. A simulation can.
    Density,
    /// Nothing can use the law.
    Law,
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.problem)
    }
}

/// A typical value of `law` and a typical distance from it.
fn body(law: &(impl Law + ?Sized)) -> [f64; 2] {
    let [low, high] = [0.1, 0.9].map(|level| law.quantile(Probability::new(level)));
    [low.midpoint(high), if high > low { high - low } else { 1.0 }]
}

/// The α for which the heavier tail falls like x^−α, or ∞ if both fall faster than any power. It
/// is read from the density, which keeps its digits where 1 − cdf has none.
pub(crate) fn tail_index(law: &(impl Law + ?Sized)) -> f64 {
    let side = |side: Side| {
        if law.support()[side].is_finite() || law.cumulant_domain()[side] != 0.0 {
            return f64::INFINITY;
        }
        let [centre, width] = body(law);
        let width = (width + centre.abs()) * side.sign();
        let point = |decades: usize| width * 10f64.powi(decades as i32);
        let height = |decades: usize| {
            let x = point(decades);
            law.ln_density(if law.values() == Values::Whole { x.round() } else { x })
        };
        // A density that is computed as a plain float loses its digits before it underflows.
        let last = first_not(1..120, |decades| height(decades) > -690.0) - 1;
        if last < 4 {
            return f64::INFINITY;
        }
        let slope =
            |from: usize, to: usize| (height(from) - height(to)) / (point(to) / point(from)).ln();
        let (inner, outer) = (slope(last / 2, 3 * last / 4), slope(3 * last / 4, last));
        let index = ((outer - 1.0) * 1e9).round() / 1e9;
        if outer - inner < 0.05 * index { index } else { f64::INFINITY }
    };
    side(Side::Lower).min(side(Side::Upper))
}

/// E[1], E[X − `centre`] and E[(X − `centre`)²] over the values above `from` and up to `to`, each
/// NaN where it does not settle.
fn moments(law: &dyn Law, [from, to]: [f64; 2], [centre, width]: [f64; 2]) -> [f64; 3] {
    let over = |values: &[f64], power: i32| {
        let inside = values.iter().filter(|&&x| from < x && x <= to);
        sum(inside.map(|&x| law.ln_density(x).exp() * (x - centre).powi(power)))
    };
    let [low, high] = law.support();
    [0, 1, 2].map(|power| match law.values() {
        Values::Listed(values) => over(values, power),
        Values::Whole => {
            let first = from.max(low).floor();
            let last = to.min(high).min(first + 1e3 * width);
            let settled = last >= to.min(high) || law.ln_density(last.floor()) < -60.0;
            if !(settled && last - first < MOST_VALUES) {
                return f64::NAN;
            }
            let values: Vec<f64> =
                (0..=(last - first) as u32).map(|k| first + f64::from(k)).collect();
            over(&values, power)
        }
        _ => {
            let term = |y: f64| {
                let offset = width * y.sinh();
                let x = centre + offset;
                if !(low < x && x < high && x.abs() < 1e150) {
                    return (f64::NEG_INFINITY, [0.0]);
                }
                (law.ln_density(x) + (width * y.cosh()).ln(), [offset.powi(power)])
            };
            let ends = [from.max(low), to.min(high)].map(|x| ((x - centre) / width).asinh());
            let integral = integrate(term, &ends, 1e-10);
            if integral.error < 1e-8 {
                integral.values[0] * integral.ln_scale.exp()
            } else {
                f64::NAN
            }
        }
    })
}

/// Where the functions of `law` contradict one another.
pub(crate) fn audit(law: &dyn Law) -> Vec<Flaw> {
    // Only the library makes such a law, though a user's may wrap one.
    if let Values::Mixed { .. } = law.values() {
        return Vec::new();
    }
    let [low, high] = law.support();
    let fatal = |problem: String| vec![Flaw { harm: Harm::Law, problem }];
    if !(low <= high) || law.mean().is_nan() || !(law.variance() >= 0.0) {
        return fatal("its support, mean or variance is NaN, reversed or negative".into());
    }
    let cuts = CUTS.map(|logit| law.quantile(Probability::from_logit(logit)));
    let levels = cuts.map(|x| law.cdf(x).value());
    let short = |k: &usize| !(levels[*k] > 0.99 * Probability::from_logit(CUTS[*k]).value());
    let stuck = (0..CUTS.len()).find(|k| short(k) || !cuts[*k].is_finite());
    if stuck.is_some() || !cuts.is_sorted() || !levels.is_sorted() {
        let k = stuck.unwrap_or(0);
        return fatal(format!(
            "`cdf` does not rise to 1 through its quantiles: it is {} at {}",
            brief(levels[k]),
            brief(cuts[k])
        ));
    }

    let mut flaws = Vec::new();
    let mut compare = |error: f64, gross: Harm, problem: String| {
        let harm = if error > GROSS { gross } else { Harm::Digits };
        flaws.extend((error > NOTICEABLE).then_some(Flaw { harm, problem }));
        !(error > NOTICEABLE)
    };
    let scale @ [centre, width] = body(law);
    let edges = [&[f64::NEG_INFINITY], &cuts[..], &[f64::INFINITY]].concat();
    let parts: Vec<[f64; 3]> =
        edges.windows(2).map(|ends| moments(law, [ends[0], ends[1]], scale)).collect();
    let through = |k: usize, power: usize| sum(parts[..=k].iter().map(|part| part[power]));
    let misses = levels
        .iter()
        .chain(&[1.0])
        .enumerate()
        .map(|(k, level)| (k, *level, (through(k, 0) - level).abs()));
    let (k, level, miss) =
        misses.fold((0, 0.0, 0.0), |worst, this| if this.2 > worst.2 { this } else { worst });
    let mass = format!(
        "`ln_density` puts a probability of {} at or below {}, and `cdf` {}",
        brief(through(k, 0)),
        brief(edges[k + 1].min(high)),
        brief(level)
    );
    if compare(miss, Harm::Density, mass) {
        let (index, offset) = (law.tail_index(), through(CUTS.len(), 1));
        // Near its index a moment converges too slowly to be integrated.
        let moment = |order: f64, value: f64| match index - order {
            ..=0.0 => f64::INFINITY,
            ..0.2 => f64::NAN,
            _ => value,
        };
        let relative = |found: f64, stated: f64, unit: f64| match found {
            _ if found.is_nan() || found.abs() == stated.abs() => 0.0,
            _ => ((found - stated).abs() / unit.max(found.abs())).min(1.0),
        };
        let (mean, variance) =
            (moment(1.0, centre + offset), moment(2.0, through(CUTS.len(), 2) - offset * offset));
        let says = |name: &str, stated: f64, found: f64| {
            format!("`{name}` is {}, but the density gives {}", brief(stated), brief(found))
        };
        compare(relative(mean, law.mean(), width), Harm::Law, says("mean", law.mean(), mean));
        compare(
            relative(variance, law.variance(), 0.0),
            Harm::Digits,
            says("variance", law.variance(), variance),
        );
    }
    flaws.extend(lost_tail(law, scale));
    flaws
}

/// Whether the upper tail is 0 where the density is not, as 1 − cdf is beyond 10⁻¹⁶.
fn lost_tail(law: &dyn Law, [centre, width]: [f64; 2]) -> Option<Flaw> {
    if law.support()[1].is_finite() {
        return None;
    }
    let point = |k: usize| {
        let x = centre + width * (0.02 * k as f64).sinh();
        if law.values() == Values::Whole { x.ceil() } else { x }
    };
    let x = point(first_not(0..17_000, |k| law.cdf(point(k)).complement() > Probability::ZERO));
    let ln_left = law.ln_density(x) + (x - centre).ln();
    (x < 1e140 && ln_left > -120.0).then(|| Flaw {
        harm: Harm::Digits,
        problem: format!(
            "P(X > {}) is 0 although the density is not, as when the upper tail is 1 − cdf. Far tails \
             are lost; give both tails to `Probability::from_pair`",
            brief(x)
        ),
    })
}
