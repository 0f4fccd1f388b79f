//! Integrals over the rank U = F(S), taken in its logit so that both tails keep their digits.

use riskshare_distributions::{Error, Result};
use riskshare_measures::Point;
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::quadrature::{GAUSS_8, Integral, integrate};
use riskshare_numerics::{Probability, Side, magnitude};

use super::{Relative, normalise};
use crate::{Average, Change, Profile, Steps, Trap, Wanted};

/// ln of the logistic density: dU = U (1 − U) d logit U.
pub(crate) fn ln_density(rank: Probability) -> f64 {
    rank.ln() + rank.complement().ln()
}

/// E[w] and E[w g], where `f` gives ln w and g from a total and its rank, and may jump at `jump`.
pub(crate) fn integral(
    profile: &dyn Profile,
    jump: f64,
    f: impl Fn(f64, Probability) -> (f64, f64),
) -> Result<Integral<2>> {
    let jump = if jump.is_finite() { profile.cdf(jump)?.logit() } else { 0.0 };
    split_at(profile, &[jump], f)
}

/// [`integral`], with jumps at some `logits`.
pub(crate) fn split_at(
    profile: &dyn Profile,
    logits: &[f64],
    f: impl Fn(f64, Probability) -> (f64, f64),
) -> Result<Integral<2>> {
    let mut trap = Trap::default();
    let integrand = |logit: f64| {
        let rank = Probability::from_logit(logit);
        let total = trap.value(profile.quantile(rank));
        if total.is_infinite() {
            return (f64::NEG_INFINITY, [0.0; 2]);
        }
        let (ln_weight, value) = f(total, rank);
        (ln_weight + ln_density(rank), [1.0, value])
    };
    let jumps = logits.iter().filter(|logit| logit.is_finite()).map(|logit| logit.clamp(-1e5, 1e5));
    let mut breaks: Vec<f64> = jumps.chain([f64::NEG_INFINITY, 0.0, f64::INFINITY]).collect();
    breaks.sort_by(f64::total_cmp);
    let integral = integrate(integrand, &breaks, 1e-13);
    if integral.error < 1e-5 && integral.values[0] > 0.0 {
        return Ok(integral);
    }
    let diverges =
        || Error::Inaccurate("the quadrature of a weighted mean does not converge".into());
    Err(trap.failure().unwrap_or_else(diverges))
}

pub(crate) fn expect(
    profile: &dyn Profile,
    jump: f64,
    f: impl Fn(f64, Probability) -> (f64, f64),
) -> Result<f64> {
    integral(profile, jump, f).map(|integral| integral.mean(1))
}

/// Near the last level of a power weight, a power tail's part in the mean falls geometrically in the
/// logit, and too slowly for floats. The last unit of the logit that they hold then stands for all
/// beyond it.
#[derive(Clone, Copy)]
struct Continuation {
    last: f64,
    ln_factor: f64,
    /// ln of the error of E[w S], if the tails are not yet their powers there.
    ln_doubt: f64,
}

impl Continuation {
    fn new(profile: &dyn Profile, ln_weight: &impl Fn(f64, Probability) -> f64) -> Option<Self> {
        let total = |logit: f64| profile.quantile(Probability::from_logit(logit)).ok();
        let ln_part = |logit: f64| {
            let (rank, total) = (Probability::from_logit(logit), total(logit)?);
            Some(ln_weight(total, rank) + ln_density(rank) + total.ln())
        };
        let fall = |to: f64| Some((ln_part(0.9 * to)? - ln_part(to)?) / (0.1 * to));
        fall(40.0).filter(|&fall| fall < 0.2)?;
        // The total there is about 10²⁵⁰.
        let [near, far] = [total(100.0)?.ln(), total(200.0)?.ln()];
        let last = Some(200.0 + 100.0 * (575.0 - far) / (far - near))
            .filter(|own| (300.0..2e4).contains(own))?;
        let (rate, earlier) = (fall(last)?.max(1e-15), fall(0.5 * last)?);
        // Two tails whose indices differ by δ make the rate drift by about δ² for each unit.
        let drift = (((rate - earlier).abs() - 1e-13).max(0.0) / last).sqrt();
        let ln_doubt = ln_part(last)? + ((30.0 * drift / rate).min(3.0) / rate).ln();
        Some(Self { last, ln_factor: -(-(-rate).exp_m1()).ln(), ln_doubt })
    }
}

/// Means under a change of measure, where `row` writes the members' means at a rank and its total.
pub(crate) fn average(
    profile: &dyn Profile,
    change: Change,
    wanted: Wanted,
    row: impl Fn(Probability, f64, &mut [f64]) -> Result<()>,
) -> Result<Average> {
    let weight = match change {
        Change::Weight(family, level) => {
            Some(Relative::new(family, level, profile.quantile(Probability::HALF)?))
        }
        Change::Distortion(_) => None,
    };
    let ln_weight = |total: f64, rank: Probability| match (change, change.tail(), &weight) {
        (_, Some((side, level)), _) => {
            if (rank > level) == (side == Side::Upper) {
                0.0
            } else {
                f64::NEG_INFINITY
            }
        }
        (Change::Distortion(distortion), ..) => distortion.ln_slope(&Point::new(rank.complement())),
        (.., weight) => weight.as_ref().map_or(0.0, |weight| weight.ln_weight(total, || rank)),
    };
    let jumps = change.tail().map_or_else(|| change.edges(profile), |tail| vec![tail.1]);
    let mut jumps: Vec<f64> = jumps.into_iter().map(Probability::logit).collect();
    let is_power =
        change.statistic().is_some_and(|(own, level)| own.floor().is_finite() && level > 0.0);
    let beyond = is_power.then(|| Continuation::new(profile, &ln_weight)).flatten();
    jumps.extend(beyond.iter().flat_map(|own| [own.last - 1.0, own.last]));
    let ln_weight = |total: f64, rank: Probability| match beyond {
        Some(own) if rank.logit() > own.last => f64::NEG_INFINITY,
        Some(own) if rank.logit() > own.last - 1.0 => ln_weight(total, rank) + own.ln_factor,
        _ => ln_weight(total, rank),
    };
    let integral =
        match (split_at(profile, &jumps, |total, rank| (ln_weight(total, rank), total)), change) {
            (Err(Error::Inaccurate(_)), Change::Weight(_, level)) if wanted.near.is_finite() => {
                return Err(Error::Truncated(Side::upper_if(level > 0.0)));
            }
            (integral, _) => integral?,
        };
    let (mean, mut size) = (integral.mean(1), integral.mean(1).abs());
    if wanted.means.is_some() {
        let (mut nodes, mut masses) = (Vec::new(), Vec::new());
        for (logit, width) in integral.points() {
            let rank = Probability::from_logit(logit);
            if let Some(total) = profile.quantile(rank).ok().filter(|total| total.is_finite()) {
                nodes.push((rank, total));
                masses.push(width.ln() + ln_density(rank) + ln_weight(total, rank));
            }
        }
        normalise(&mut masses)?;
        size = nodes.iter().zip(&masses).map(|(node, mass)| mass * node.1.abs()).sum();
        wanted.fill(&masses, nodes.iter().map(|node| node.1 - mean), |weights, out| {
            let mut means = vec![0.0; out.len()];
            out.fill(0.0);
            for (&(rank, total), &weight) in nodes.iter().zip(weights).filter(|pair| *pair.1 != 0.0)
            {
                row(rank, total, &mut means)?;
                add_multiple(out, weight, &means);
            }
            Ok(())
        })?;
    }
    let error = (integral.error + 1e-13) * size
        + profile.quantile_error(mean)
        + beyond.map_or(0.0, |own| (own.ln_doubt - integral.ln()).exp());
    Ok(Average {
        mean,
        ln_weight: weight.map_or(0.0, |weight| integral.ln() + weight.offset()),
        error,
    })
}

/// Writes E[w κ] / E[w] from κ at the points of an adaptive rule, and returns its error.
pub(crate) fn weighted_means(
    profile: &dyn Profile,
    jump: f64,
    ln_weight: impl Fn(f64, Probability) -> f64,
    means: &mut [f64],
) -> Result<f64> {
    let integral = integral(profile, jump, |total, rank| (ln_weight(total, rank), total))?;
    let (mut row, mut error, mut nodes) = (vec![0.0; means.len()], 0.0, Vec::new());
    means.fill(0.0);
    for (logit, width) in integral.points() {
        let rank = Probability::from_logit(logit);
        let total = Trap::default().value(profile.quantile(rank));
        let mass = width * (ln_weight(total, rank) + ln_density(rank) - integral.ln()).exp();

        nodes.extend(total.is_finite().then_some((logit, mass)));
        if total.is_finite() && mass > 1e-18 {
            error += mass
                * (profile.conditional_means(total, &mut row)? + profile.quantile_error(total));
            add_multiple(means, mass, &row);
        }
    }
    let outermost =
        nodes.iter().fold([0f64; 2], |[low, high], node| [low.min(node.0), high.max(node.0)]);
    // Weight on the outermost totals that the profile gives stands for more beyond them.
    let fringe =
        nodes.iter().filter(|node| node.0 >= 0.98 * outermost[1] || node.0 <= 0.98 * outermost[0]);
    Ok(error + (integral.error + 100.0 * fringe.map(|node| node.1).sum::<f64>()) * magnitude(means))
}

/// Gauss points out to tail probabilities of e⁻³⁷, closest together in the body. A cell ends at 99%,
/// so that a mean beyond that level is exact too. From 3e-8 on, a tail ends with the first cell that
/// has less than a `slight` part of the variance.
pub(crate) fn gauss_points(profile: &dyn Profile, slight: f64) -> Result<Steps> {
    const CELLS: [i32; 2] = [24, 32];
    let stretch = |k: i32| (3.0 * f64::from(k) / f64::from(CELLS[1])).sinh();
    let edge = |k: i32| 99f64.ln() * stretch(k) / stretch(11);
    let median = profile.quantile(Probability::HALF)?;
    let half = |side: Side| {
        let (mut points, mut previous, mut variance) = (Vec::new(), median, 0.0);
        for k in 0..CELLS[1] {
            let before = variance;
            for (logit, width) in GAUSS_8.on(edge(k), edge(k + 1)) {
                let rank = Probability::from_logit(side.sign() * logit);
                // Beyond where the engine gets, the last total that it gives stands in.
                let total = match profile.quantile(rank) {
                    Err(Error::Truncated(_)) if logit > 12.0 => previous,
                    total => total?,
                };
                previous = [total.min(previous), total.max(previous)][side];
                points.push((previous, width * ln_density(rank).exp()));
                variance += points[points.len() - 1].1 * (previous - median).powi(2);
            }
            if k + 1 >= CELLS[0] && slight > 0.0 && variance - before <= slight * variance {
                break;
            }
        }
        Result::Ok(points)
    };
    let (lower, upper) = (half(Side::Lower)?, half(Side::Upper)?);
    let (totals, masses) = lower.into_iter().rev().chain(upper).unzip();
    Ok(Steps::new(totals, Some(masses)))
}
