//! The laws of single parts, and of merged parts' clusters of claims.
//!
//! Each is a mixture of convolution powers of a claim, and parts with one kind of claim share those.

use rayon::prelude::*;
use riskshare_distributions::limits::CLAIM_COUNTS;
use riskshare_distributions::placement::{Counts, likely_counts};
use riskshare_distributions::{Anatomy, Result};
use riskshare_numerics::piecewise::{Grade, Piecewise};

use super::plan::Plan;

/// How many kinds of claim are looked through for a part's own.
const KINDS: usize = 64;

/// The laws of the parts at some `places`. Under contagion there must be only one.
pub(super) fn laws(
    plan: &Plan,
    places: &[usize],
    index: usize,
    grade: &Grade,
) -> Result<Vec<Piecewise>> {
    let loss = |k: usize| plan.parts.loss(plan.part(k));
    let counts = |k: usize| match plan.parts.contagion {
        0.0 => likely_counts(loss(k).parts().0, grade),
        contagion => plan.parts.clusters(plan.part(k)).0.counts(contagion, grade.floor),
    };
    // A large count is quicker by squaring.
    let is_mixture = |k: usize| {
        let (count, claim) = loss(k).parts();
        let is_shared = places.len() > 1 && count.mean() < 100.0 && loss(k).law().is_none();
        claim.is_some() && (is_shared || plan.parts.contagion > 0.0)
    };
    let (mixtures, plain): (Vec<usize>, Vec<usize>) = places.iter().partition(|&&k| is_mixture(k));
    let place = |&k: &usize| Ok((k, plan.placement(k, index, grade).piecewise(loss(k))?));
    let mut all: Vec<_> = plain.par_iter().map(place).collect::<Result<_>>()?;
    all.extend(of_claims(plan, &mixtures, counts, index, grade)?);
    all.sort_by_key(|own| own.0);
    Ok(all.into_iter().map(|own| own.1).collect())
}

/// For each merged part, the rate of its clusters and the law of one.
pub(super) fn clusters(plan: &Plan, index: usize, grade: &Grade) -> Result<Vec<(f64, Piecewise)>> {
    let count = |k: usize| plan.parts.clusters(plan.part(k)).0;
    let sizes = |k: usize| {
        let rates = count(k).rates(grade.floor).take(CLAIM_COUNTS.most() + 1);
        let masses: Vec<f64> = rates.map(|rate| rate / count(k).rate()).collect();
        CLAIM_COUNTS.check(masses.len())?;
        Ok(Counts { fewest: 1, masses: if masses.len() > 1 { masses } else { vec![1.0] } })
    };
    let mut all = of_claims(plan, &plan.poisson, sizes, index, grade)?;
    all.sort_by_key(|own| own.0);
    Ok(all.into_iter().map(|(k, law)| (count(k).rate(), law)).collect())
}

/// Each of the `places`, with the law of the sum of its `counts` of claims.
fn of_claims(
    plan: &Plan,
    places: &[usize],
    counts: impl Fn(usize) -> Result<Counts> + Sync,
    index: usize,
    grade: &Grade,
) -> Result<Vec<(usize, Piecewise)>> {
    let claim = |k: usize| plan.parts.clusters(plan.part(k)).1;
    let mut kinds: Vec<Vec<(usize, Counts)>> = Vec::new();
    for own in places.par_iter().map(|&k| Ok((k, counts(k)?))).collect::<Result<Vec<_>>>()? {
        let is_like = |kind: &&mut Vec<(usize, Counts)>| {
            let (a, b) = (kind[0].0, own.0);
            plan.part(a).multiple == plan.part(b).multiple && claim(a).is_same(claim(b))
        };
        match kinds.iter_mut().take(if own.1.most() > 1 { KINDS } else { 0 }).find(is_like) {
            Some(kind) => kind.push(own),
            None => kinds.push(vec![own]),
        }
    }
    let of_kind = |kind: &Vec<(usize, Counts)>| -> Result<Vec<(usize, Piecewise)>> {
        let claim = plan.placement(kind[0].0, index, grade).piecewise(claim(kind[0].0))?;
        let most = kind.iter().map(|own| own.1.most()).max().unwrap_or(1);
        // On its own, each takes twice the root of its number of terms in convolutions.
        let apart: usize = kind.iter().map(|own| 2 * own.1.masses.len().isqrt()).sum();
        let mut powers = vec![Piecewise::unit(), claim.clone()];
        while powers.len() <= most && most <= apart {
            let next = powers.len()..(2 * powers.len() - 1).min(most + 1);
            let power = |k: usize| powers[k / 2].times(&powers[k - k / 2], grade);
            powers.extend(next.into_par_iter().map(power).collect::<Vec<_>>());
        }
        let law = |(k, counts): &(usize, Counts)| match counts.masses[..] {
            [_] if counts.fewest == 1 => (*k, claim.clone()),
            _ if counts.most() < powers.len() => {
                let terms = counts.masses.iter().copied().zip(&powers[counts.fewest..]);
                (*k, Piecewise::sum(terms, grade))
            }
            _ => (*k, counts.sum_of(&claim, grade)),
        };
        Ok(kind.par_iter().map(law).collect())
    };
    Ok(kinds.par_iter().map(of_kind).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}
