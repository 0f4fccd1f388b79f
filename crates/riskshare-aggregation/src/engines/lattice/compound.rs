//! Sums of a random number of claims.

use riskshare_distributions::laws::Poisson;
use riskshare_distributions::limits::{CLAIM_COUNTS, LATTICE_POINTS};
use riskshare_distributions::{Law, Result, Values};
use riskshare_numerics::ln_add;
use riskshare_numerics::sort::gallop;
use riskshare_numerics::special::ln_gamma;

use super::series::{Mesh, Series};

/// The counts n up to `most` at which `term` is within `floor` of its one peak, and `term` there.
pub(super) fn likely_counts(
    fewest: f64,
    most: f64,
    floor: f64,
    term: impl Fn(f64) -> f64,
) -> Result<Vec<(f64, f64)>> {
    let (fewest, most, term) =
        (fewest as usize, most.min(1e15) as usize, |n: usize| term(n as f64));
    if most < fewest {
        return Ok(Vec::new());
    }
    let peak = gallop(fewest..most, |n| term(n + 1) > term(n));
    let least = term(peak) + floor;
    let (first, end) =
        (gallop(fewest..peak, |n| term(n) < least), gallop(peak..most + 1, |n| term(n) >= least));
    LATTICE_POINTS.check(end - first)?;
    Ok((first..end).map(|n| (n as f64, term(n))).collect())
}

/// Σₙ exp(`ln_coefficient(n)`) × claimⁿ by Paterson and Stockmeyer's method, in 2√N convolutions.
fn power_series(
    claim: &Series,
    counts: [f64; 2],
    ln_coefficient: impl Fn(f64) -> f64,
    mesh: &Mesh,
) -> Result<Series> {
    let ln_mass = claim.ln_transform(0.0).max(-1e300);
    // By Chernoff's bound, more claims than this never stay under the cap.
    let shrink = ln_mass - claim.ln_transform(-40.0 / mesh.cap as f64);
    let most =
        if shrink > 0.0 { counts[1].min(1.0 + (40.0 - mesh.floor) / shrink) } else { counts[1] };
    let terms = likely_counts(counts[0], most, mesh.floor, |n| ln_coefficient(n) + n * ln_mass)?;
    let width = CLAIM_COUNTS.check(terms.len())?.isqrt().max(1);
    let mut powers = vec![Series::unit()];
    for k in 0..width {
        powers.push(powers[k].times(claim, mesh)?);
    }
    let mut result = Series::mixture([].into_iter(), mesh.floor)?;
    for block in terms.chunks(width).rev() {
        let higher = result.times(&powers[width], mesh)?;
        let own = block.iter().zip(&powers).map(|(term, power)| (ln_coefficient(term.0), power));
        result = Series::mixture(own.chain([(0.0, &higher)]), mesh.floor)?;
    }
    result =
        result.times(&claim.power(terms.first().map_or(0, |term| term.0 as u64), mesh)?, mesh)?;
    let peak = terms.iter().map(|term| term.1).fold(f64::NEG_INFINITY, f64::max);
    result.ln_noise = ln_add(result.ln_noise, peak + mesh.floor);
    Ok(result)
}

/// With at most this many sizes of claim, a term for each is quicker than a dozen convolutions.
pub(super) const FEW_SIZES: usize = 128;
/// With at most this many claims, no mass is too large for a float beside that of none.
const FEW_CLAIMS: f64 = 500.0;

/// exp(`claims`) by Panjer's recursion (1981), n f(n) = Σ k c(k) f(n − k), if it suits them. No term
/// is negative, so small masses keep their digits.
fn by_recursion(claims: &Series, mesh: &Mesh) -> Option<Result<Series>> {
    let rate = |k: i64| claims.at(k) * claims.ln_scale.exp();
    let sizes = claims.points().filter(|&k| k != 0 && claims.at(k) != 0.0).take(FEW_SIZES + 1);
    let sizes: Vec<(usize, f64)> = sizes.map(|k| (k as usize, k as f64 * rate(k))).collect();
    let (largest, mean) = (sizes.last()?.0, sizes.iter().map(|size| size.1).sum::<f64>());
    let is_positive = claims.start >= 0 && claims.values.iter().all(|&value| value >= 0.0);
    let are_few = sizes.len() <= FEW_SIZES && claims.ln_transform(0.0) <= FEW_CLAIMS.ln();
    if mesh.smooth || !(is_positive && are_few) {
        return None;
    }
    let (mut masses, mut peak, mut last, least) = (vec![1.0], 1f64, 0, mesh.floor.exp());
    // Past the mean, no mass exceeds all those within a claim before it.
    for n in 1..mesh.cap as usize {
        if n as f64 > mean && n > last + largest {
            break;
        } else if let Err(error) = LATTICE_POINTS.check(n) {
            return Some(Err(error));
        }
        let terms = sizes.iter().take_while(|size| size.0 <= n);
        let mass = terms.map(|&(k, moment)| moment * masses[n - k]).sum::<f64>() / n as f64;
        masses.push(if mass.is_normal() { mass } else { 0.0 });
        peak = peak.max(mass);
        last = if mass > peak * least { n } else { last };
    }
    let ln_noise = claims.ln_noise + claims.ln_transform(0.0).exp();
    Some(Ok(Series::new(0, masses, rate(0), ln_noise, mesh.floor)))
}

/// A compound Poisson law with `rate` claims on average, from `claims`, which is the rate times the
/// law of one. Scaling and squaring never forms exp(−rate), so that may underflow.
pub(super) fn poisson(claims: &Series, rate: f64, mesh: &Mesh) -> Result<Series> {
    let halvings = (claims.ln_transform(0.0) / std::f64::consts::LN_2).ceil().clamp(0.0, 62.0);
    let coefficient = |n: f64| -n * halvings * std::f64::consts::LN_2 - ln_gamma(n + 1.0);
    let mut sum = by_recursion(claims, mesh).unwrap_or_else(|| {
        power_series(claims, [0.0, f64::INFINITY], coefficient, mesh)?
            .power(1 << halvings as u32, mesh)
    })?;
    sum.ln_scale -= rate;
    sum.ln_noise -= rate;
    Ok(sum)
}

/// The law of the sum of `frequency` claims.
pub(super) fn compound(frequency: &dyn Law, claim: &Series, mesh: &Mesh) -> Result<Series> {
    if frequency.downcast::<Poisson>().is_some() {
        let claims = Series::mixture([(frequency.mean().ln(), claim)].into_iter(), mesh.floor)?;
        return poisson(&claims, frequency.mean(), mesh);
    }
    let Values::Listed(counts) = frequency.values() else {
        return power_series(claim, frequency.support(), |n| frequency.ln_density(n), mesh);
    };
    let (mut result, unit) = (Series::mixture([].into_iter(), mesh.floor)?, Series::unit());
    for (k, &count) in counts.iter().enumerate().rev() {
        let fewer = k.checked_sub(1).map_or(0.0, |k| counts[k]);
        let terms = [(0.0, &result), (frequency.ln_density(count), &unit)];
        result = Series::mixture(terms.into_iter(), mesh.floor)?
            .times(&claim.power((count - fewer) as u64, mesh)?, mesh)?;
    }
    Ok(result)
}
