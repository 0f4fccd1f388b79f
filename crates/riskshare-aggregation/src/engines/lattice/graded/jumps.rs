//! Merged members as the rates and the laws of their clusters of claims.

use rayon::prelude::*;
use riskshare_distributions::limits::CLAIM_COUNTS;
use riskshare_distributions::{Anatomy, Result};
use riskshare_numerics::piecewise::{Grade, Piecewise};

use super::plan::Plan;

/// How many kinds of claim are looked through for a member's own.
const KINDS: usize = 64;

/// For each merged part, the rate of its clusters and the law of one.
pub(super) fn jumps(plan: &Plan, index: usize, grade: &Grade) -> Result<Vec<(f64, Piecewise)>> {
    let of = |j: usize| plan.parts.clusters(plan.part(plan.poisson[j]));
    let multiple = |j: usize| plan.part(plan.poisson[j]).multiple;
    // Members with one kind of claim share its powers.
    let mut kinds: Vec<Vec<usize>> = Vec::new();
    for j in 0..plan.poisson.len() {
        let is_like = |kind: &&mut Vec<usize>| {
            multiple(kind[0]) == multiple(j) && of(kind[0]).1.is_same(of(j).1)
        };
        match kinds.iter_mut().take(if of(j).0.odds > 0.0 { KINDS } else { 0 }).find(is_like) {
            Some(kind) => kind.push(j),
            None => kinds.push(vec![j]),
        }
    }
    let of_kind = |kind: &Vec<usize>| -> Result<Vec<(usize, (f64, Piecewise))>> {
        let claim = plan.placement(plan.poisson[kind[0]], index, grade).piecewise(of(kind[0]).1)?;
        let masses = |j: usize| -> Vec<f64> {
            let rates = of(j).0.rates(grade.floor).take(CLAIM_COUNTS.most() + 1);
            [0.0].into_iter().chain(rates.map(|rate| rate / of(j).0.rate())).collect()
        };
        let most =
            CLAIM_COUNTS.check(kind.iter().map(|&j| masses(j).len() - 1).max().unwrap_or(1))?;
        let mut powers = vec![Piecewise::unit(), claim.clone()];
        let are_shared = most <= 2 * kind.len() * most.isqrt();
        for k in (2..=most).filter(|_| are_shared) {
            powers.push(powers[k / 2].times(&powers[k - k / 2], grade));
        }
        let own = |&j: &usize| {
            let law = match masses(j) {
                masses if masses.len() <= 2 => claim.clone(),
                masses if are_shared => Piecewise::sum(masses.iter().copied().zip(&powers), grade),
                masses => claim.polynomial(&masses, grade),
            };
            (j, (of(j).0.rate(), law))
        };
        Ok(kind.par_iter().map(own).collect())
    };
    let all: Vec<_> = kinds.par_iter().map(of_kind).collect::<Result<_>>()?;
    let mut all: Vec<_> = all.into_iter().flatten().collect();
    all.sort_by_key(|own| own.0);
    Ok(all.into_iter().map(|own| own.1).collect())
}
