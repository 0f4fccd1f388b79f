//! The distortion risk measure of a law.

use riskshare_distributions::placement::breaks;
use riskshare_distributions::{Error, Law, Result, Side, Values};
use riskshare_inversion::Inverse;
use riskshare_numerics::quadrature::integrate;
use riskshare_numerics::{Probability, Sum, blend};

use crate::{Distorted, Distortion, Spectrum};

/// A count whose distorted law is spread over more values than this is refused.
const MOST_TERMS: u32 = 20_000_000;
/// Quadrature stops this many widths out, and a power tail is extrapolated from there.
const FURTHEST: f64 = 1e140;

/// The distortion risk measure ρ_θ(X) = ∫₀^∞ D_θ(P(X > x)) dx − ∫_{−∞}^0 (1 − D_θ(P(X > x))) dx.
///
/// It is a closed form for Wang on normal and lognormal laws, power on exponential, Pareto and
/// Weibull laws, and TVaR; otherwise it is integrated. It is ±∞ where it diverges.
///
/// # Errors
///
/// If both integrals diverge, or quadrature cannot reach ten digits.
pub fn risk_measure(law: &dyn Law, family: &dyn Distortion, level: Probability) -> Result<f64> {
    distorted_mean(law, &Distorted::new(family, level))
}

/// [`risk_measure`] under one distortion.
pub fn distorted_mean(law: &dyn Law, distortion: &Distorted) -> Result<f64> {
    let closed = match distortion.spectrum() {
        Spectrum::Analytic if distortion.level().nearer_tail() == Probability::ZERO => {
            Some(law.quantile(distortion.level()))
        }
        Spectrum::Tail(Side::Upper, level) => Some(law.tail_mean(level)),
        Spectrum::Tail(Side::Lower, level) => Some(law.lower_tail_mean(level)),
        Spectrum::End(side, mass) => Some(blend(law.mean(), law.support()[side], mass)),
        _ => distortion.mean_of(law),
    };
    let undefined = || Error::Infinite("the distorted mean of each tail".into());
    if let Some(value) = closed {
        return if value.is_nan() { Err(undefined()) } else { Ok(value) };
    }
    // Measured from the distorted median, neither side cancels the other.
    let quantile = |part: f64| {
        let rank =
            |logit: f64| distortion.apply(Probability::from_logit(-logit)).complement().value();
        let crossing = Inverse::rising().within(0.01).cross(rank, part);
        law.quantile(Probability::from_logit(crossing.map_or(0.0, |crossing| crossing.right.x)))
    };
    let is_below = |&value: &f64| distortion.apply(law.cdf(value).complement()).is_above_half();
    let median = match law.values() {
        Values::Listed(values) => values[values.partition_point(is_below).min(values.len() - 1)],
        _ => quantile(0.5),
    };
    if median.is_infinite() {
        return Ok(median);
    }
    let ln_beyond = |x: f64, sign: f64| {
        let survival = distortion.apply(law.cdf(x).complement());
        if sign > 0.0 { survival.ln() } else { survival.complement().ln() }
    };
    let side = |sign: f64| {
        let end = law.support()[usize::from(sign > 0.0)];
        let tail = if sign > 0.0 { Side::Upper } else { Side::Lower };
        let is_light = || law.cumulant_domain()[tail as usize] != 0.0;
        if end.is_infinite()
            && distortion.diverges(if is_light() { f64::INFINITY } else { law.tail_index() }, tail)
        {
            return Ok(f64::INFINITY);
        }
        let ln_beyond = |x| ln_beyond(x, sign);
        match law.values() {
            Values::Continuous | Values::Mixed { .. } => {
                // The integrand jumps at an atom, and has a kink where the density jumps.
                let mut marks = breaks(law);
                marks.retain(|&mark| (mark - median) * sign > 0.0 && mark != end);
                marks.sort_by(|a, b| (sign * a).total_cmp(&(sign * b)));
                let width = (quantile(0.5 + 0.4 * sign) - median).abs();
                let starts = [median].into_iter().chain(marks.clone());
                let parts = starts.zip(marks.into_iter().chain([end]));
                parts.map(|(from, to)| integrate_side(ln_beyond, from, sign * width, to)).sum()
            }
            Values::Listed(values) => {
                let on_side = |gap: &&[f64]| (gap[0] >= median) == (sign > 0.0);
                let area = |gap: &[f64]| (gap[1] - gap[0]) * ln_beyond(gap[0]).exp();
                Ok(riskshare_numerics::sum(values.windows(2).filter(on_side).map(area)))
            }
            _ => sum_side(ln_beyond, median + sign.min(0.0), sign),
        }
    };
    match median + (side(1.0)? - side(-1.0)?) {
        value if value.is_nan() => Err(undefined()),
        value => Ok(value),
    }
}

/// ∫ exp(`ln_beyond`) from `start` to `end`, over y with x = `start` + `width` × sinh y.
fn integrate_side(ln_beyond: impl Fn(f64) -> f64, start: f64, width: f64, end: f64) -> Result<f64> {
    if start == end {
        return Ok(0.0);
    }
    let least = f64::MIN_POSITIVE.sqrt().max(f64::EPSILON * start.abs());
    let width = width.abs().min(FURTHEST).max(least).copysign(width);
    let ln_integrand = |y: f64| ln_beyond(start + width * y.sinh()) + y.cosh().ln();
    let last = ((end - start) / width)
        .min(FURTHEST / width.abs().min(1.0))
        .min(1e300 / width.abs())
        .asinh();
    let mut breaks = vec![0.0];
    let mut edge = 1.0f64;
    while edge < last
        && (ln_integrand(edge) > -45.0 || ln_integrand(edge + 1.0) > ln_integrand(edge))
    {
        breaks.push(edge);
        edge *= 2.0;
    }
    breaks.push(edge.min(last));
    let integral = integrate(|y| (ln_integrand(y), [1.0]), &breaks, 1e-14);
    let mut area = integral.ln().exp();
    let mut error = integral.error * area;
    if edge >= last && end.is_infinite() && ln_integrand(last) > -700.0 {
        let rest = |back: f64| {
            let decay = (ln_integrand(last - back) - ln_integrand(last)) / back;
            if decay > 1e-12 { ln_integrand(last).exp() / decay } else { f64::INFINITY }
        };
        area += rest(0.25 * last);
        error += (rest(0.25 * last) - rest(0.5 * last)).abs();
    }
    if area.is_infinite() || error <= 1e-10 * (area + (start / width).abs()) {
        Ok(area * width.abs())
    } else {
        Err(Error::Inaccurate("the quadrature of a distorted mean does not converge".into()))
    }
}

/// Σ exp(`ln_beyond`) over the whole numbers from `start` in the direction `sign`.
fn sum_side(ln_beyond: impl Fn(f64) -> f64, start: f64, sign: f64) -> Result<f64> {
    let term = |k: u32| ln_beyond(start + sign * f64::from(k)).exp();
    if !(term(MOST_TERMS) < 1e-25) || start > 1e15 {
        return Err(Error::Inaccurate("a distorted count is spread over too many values".into()));
    }
    let mut area = Sum::default();
    for k in 0..MOST_TERMS {
        let term = term(k);
        area += term;
        if term * f64::from(k + 1) <= 1e-17 * area.value() {
            break;
        }
    }
    Ok(area.value())
}
