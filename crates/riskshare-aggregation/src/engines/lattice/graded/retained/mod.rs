//! Each member's own law under a retention a, which is that of Y = X min(1, a/S).
//!
//! Whether S is above a or not, Y > y > 0 just when X > y and aX > yS. Write S = bX + R, with R
//! independent of X in each state of the pool: b is 1 for independent members, and the regression
//! slope for normal ones. Then
//!
//! P(Y > y) = Σ over the states of ∫ P(R < (a/y − b) x) dF(x) over x > y,
//!
//! and likewise below a negative y. That function is fitted on cells at two grades.

mod fit;
mod pair;
mod profile;

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::laws::Normal;
use riskshare_distributions::limits::Limit;
use riskshare_distributions::placement::Placement;
use riskshare_distributions::{Error, Factors, Joint, Latent, Regression, Result};
use riskshare_numerics::piecewise::{Grade, Piecewise};

use self::pair::{Measure, Pair};
use self::profile::Kept;
use super::super::{Merge, Parts};
use super::conditional::Base;
use super::plan::Plan;
use super::sum::with_others;
use crate::{Engine, Evaluator, Profile};

/// Each pair takes some tens of milliseconds.
const PAIRS: Limit = Limit::new("laws to integrate for the members' own under the retention", 1500);
/// The probability that a pair may leave out, at the coarse grade and at the fine one.
const FLOORS: [f64; 2] = [1e-15, 1e-20];

pub(crate) fn laws(pool: &Evaluator, gross: &Joint, amount: f64) -> Result<Vec<Arc<dyn Profile>>> {
    let members = pool.model().members();
    let engine = if gross.factors().is_some() { Engine::Lattice } else { Engine::Quadrature };
    let unsupported = || {
        Error::Unsupported("the members' own laws under this retention cannot be computed".into())
    };
    if !pool.allows(engine) {
        return Err(unsupported());
    }
    let supports = pool.joint().supports();
    let law = |i: usize, pairs: [&[Pair]; 2]| -> Arc<dyn Profile> {
        let grades = [0, 1].map(|k| fit::spans(pairs[k], amount, supports[i], k));
        Arc::new(Kept { grades, support: supports[i], engine })
    };
    let [coarse, fine] = match gross {
        Joint::Factors(own) if own.loadings().is_none() => convolved(own, None)?,
        Joint::Copula(copula, own) => {
            convolved(own, Some(copula.latent().ok_or_else(unsupported)?))?
        }
        _ => {
            let grade = Grade::new(1, 1.0, 1.0);
            let placement = Placement { origin: 0.0, scale: 1.0, index: 1, grade: &grade };
            let standard = placement.piecewise(&Normal::new(0.0, 1.0)?.into())?;
            let member = |i: usize| {
                let at = |k: usize| {
                    let states = gross.regressions(i, [1.0, 0.7][k], FLOORS[k]);
                    let states = states.ok_or_else(unsupported)?;
                    PAIRS.check(states.len() * members / 4)?;
                    Ok(states.iter().map(|state| normal(&standard, state, FLOORS[k])).collect())
                };
                let [coarse, fine]: [Result<Vec<Pair>>; 2] = [0, 1].map(at);
                Ok(law(i, [&coarse?, &fine?]))
            };
            return (0..members).into_par_iter().map(member).collect();
        }
    };
    Ok((0..members).into_par_iter().map(|i| law(i, [&coarse[i], &fine[i]])).collect())
}

fn normal(standard: &Piecewise, state: &Regression, floor: f64) -> Pair {
    let [own, rest] = [state.own, state.rest]
        .map(|[mean, sd]| Measure::new(standard, mean, sd, floor / state.weight));
    Pair::new(state.weight, own, state.slope, rest)
}

/// At two grades, each member's pairs.
fn convolved(members: &Arc<Factors>, latent: Option<Latent>) -> Result<[Vec<Vec<Pair>>; 2]> {
    let parts = Arc::new(Parts::grouped(members, Merge::Nothing));
    let (count, plan) = (parts.single.len(), Plan::new(&parts, parts.common_step(), latent)?);
    let pairs = PAIRS.check(count * plan.afford(1)?.len().max(1))?;
    // A few laws can afford finer grades, whose gap is a closer bound.
    let first = usize::from(pairs <= 16);
    let at = |k: usize| -> Result<Vec<Vec<Pair>>> {
        let (index, grade) = (first + k, plan.grade(first + k));
        let leaf = |i: usize| plan.placement(i, index, &grade).piecewise(parts.loss(plan.part(i)));
        let leaves: Vec<Piecewise> = (0..count).into_par_iter().map(leaf).collect::<Result<_>>()?;
        let in_state = |leaves: Vec<Piecewise>, weight: f64, grade: &Grade| -> Vec<Pair> {
            let both = with_others(leaves, grade, |own, others| [own.clone(), others.clone()]);
            let pair = |(i, [own, others]): (usize, [Piecewise; 2])| {
                let (origin, floor) = (plan.part(i).origin, FLOORS[k] / weight.abs());
                let rest = Measure::new(&others, parts.origin - origin, plan.unit, floor);
                Pair::new(weight, Measure::new(&own, origin, plan.unit, floor), 1.0, rest)
            };
            both.into_iter().enumerate().map(pair).collect()
        };
        let states = match &plan.latent {
            None => vec![in_state(leaves, 1.0, &grade)],
            Some(latent) => {
                let bases: Vec<Base> = leaves.iter().map(|leaf| Base::new(leaf, latent)).collect();
                let states = plan.afford(index)?;
                let given = states.par_iter().filter(|state| state.weight.abs() > FLOORS[k]);
                given
                    .map(|state| {
                        let grade = grade.weighted(state.weight.abs());
                        let given =
                            |i: usize| bases[i].given(latent.link(state, i), latent, &grade);
                        in_state((0..count).map(given).collect(), state.weight, &grade)
                    })
                    .collect()
            }
        };
        let mut members: Vec<Vec<Pair>> = (0..count).map(|_| Vec::new()).collect();
        for pairs in states {
            members.iter_mut().zip(pairs).for_each(|(own, pair)| own.push(pair));
        }
        Ok(members)
    };
    let (coarse, fine) = rayon::join(|| at(0), || at(1));
    Ok([coarse?, fine?])
}
