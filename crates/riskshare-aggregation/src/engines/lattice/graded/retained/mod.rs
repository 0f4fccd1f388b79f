//! Each member's own law under a retention a, which is that of Y = X min(1, a/S).
//!
//! Whether S is above a or not, Y > y > 0 just when X > y and aX > yS. Write S = bX + R, with R
//! independent of X in each state of the pool: b is 1 for independent members, and the regression
//! slope for normal ones. Then
//!
//! P(Y > y) = Σ over the states of ∫ P(R < (a/y − b) x) dF(x) over x > y,
//!
//! and likewise below a negative y. Where no state parts X from R, `wedge` and `shared` give that
//! function from their joint law. It is fitted on cells at two grades.

mod fit;
mod lines;
mod pair;
mod plane;
mod profile;
mod ranks;
mod shared;
mod wedge;

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::laws::Normal;
use riskshare_distributions::limits::Limit;
use riskshare_distributions::placement::Placement;
use riskshare_distributions::{
    Common, Elliptical, Error, Factors, Joint, Latent, Loss, Regression, Result, State,
};
use riskshare_numerics::piecewise::{Grade, Piecewise};

use self::fit::{Portion, Portions};
use self::pair::{Measure, Pair, Rest};
use self::profile::Kept;
use self::wedge::{Radius, Wedge};
use super::super::{Merge, Parts};
use super::copula::Base;
use super::leaves;
use super::plan::Plan;
use super::sum::with_others;
use crate::{Engine, Evaluator, Profile};

/// Each pair takes some milliseconds.
const PAIRS: Limit = Limit::new("laws to integrate for the members' own under the retention", 6000);
/// The probability that a pair may leave out, at the coarse grade and at the fine one.
const FLOORS: [f64; 2] = [1e-15, 1e-20];

pub(crate) fn laws(pool: &Evaluator, gross: &Joint, amount: f64) -> Result<Vec<Arc<dyn Profile>>> {
    let members = pool.model().members();
    let is_convolved = gross.factors().is_some() && !gross.is_comonotonic();
    let engine = if is_convolved { Engine::Lattice } else { Engine::Quadrature };
    let unsupported = || {
        Error::Unsupported("the members' own laws under this retention cannot be computed".into())
    };
    if !pool.allows(engine) {
        return Err(unsupported());
    }
    let elliptical = gross.elliptical().map(|own| (own, Radius::new(&**own.standard())));
    let shared = gross.independent().filter(|own| own.loadings().is_some());
    let states = |k: usize| -> Result<Vec<Portions>> {
        let each = || (0..members).into_par_iter();
        if gross.is_comonotonic() {
            PAIRS.check(members * members / 8)?;
            let pool = pool.gross();
            let laws = pool.marginals()?;
            return each().map(|i| Ok(vec![boxed(ranks::pair(laws, i, amount, k)?)])).collect();
        } else if let Some(own) = shared {
            return each().map(|i| shared::portions(own, i, amount, k)).collect();
        } else if let Some((own, radius)) = &elliptical {
            return (0..members).map(|i| of_elliptical(own, radius, i, k)).collect();
        } else if let Some(own) = gross.closed_density() {
            let standard = placed(&Normal::new(0.0, 1.0)?.into())?;
            let member = |i: usize| {
                let states = own.regressions(i, [1.0, 0.7][k], FLOORS[k]);
                PAIRS.check(states.len() * members)?;
                Ok(states.iter().map(|state| regressed(&standard, state, FLOORS[k])).collect())
            };
            return each().map(member).collect();
        }
        match gross
            .given_state()
            .filter(|own| own.0.loadings().is_none())
            .ok_or_else(unsupported)?
        {
            (own, Common::Nothing) => convolved(own, None, 1.0, k),
            (own, Common::State(latent)) => convolved(own, Some(latent), 1.0, k),
            (_, Common::Rate(contagion)) => {
                let years = contagion.years([1.1, 0.85][k], FLOORS[k])?;
                PAIRS.check(years.len() * members)?;
                let year = |&(factor, weight): &(f64, f64)| {
                    convolved(&Arc::new(contagion.in_year(factor)?), None, weight, k)
                };
                Ok(by_member(years.par_iter().map(year).collect::<Result<_>>()?))
            }
        }
    };
    let (coarse, fine) = rayon::join(|| states(0), || states(1));
    let (portions, mut supports) = ([coarse?, fine?], pool.joint().supports());
    if let Some(own) = shared {
        (0..members)
            .for_each(|i| supports[i][1] = supports[i][1].min(shared::most(own, i, amount)));
    }
    let law = |i: usize| {
        let grades = [0, 1].map(|k| fit::spans(&portions[k][i], amount, supports[i], k));
        Kept { grades, support: supports[i], engine, is_blurred: shared.is_some() }
    };
    let laws: Vec<Kept> = (0..members).into_par_iter().map(law).collect();
    if shared.is_some() {
        laws.iter().zip(pool.means()?.0).try_for_each(|(law, mean)| law.require_close(mean))?;
    }
    Ok(laws.into_iter().map(|law| -> Arc<dyn Profile> { Arc::new(law) }).collect())
}

fn of_elliptical<'a>(
    pool: &Elliptical,
    radius: &'a Radius,
    i: usize,
    k: usize,
) -> Result<Portions<'a>> {
    let member = pool.regression_of(i);
    if member.own[1] > 0.0 && member.rest[1] > 0.0 {
        return Ok(vec![boxed(Wedge { radius, member })]);
    }
    // With one of them constant, the two are independent.
    Ok(vec![regressed(&placed(&Loss::from(pool.standard().clone()))?, &member, FLOORS[k])])
}

fn boxed<'a>(portion: impl Portion + 'a) -> Box<dyn Portion + 'a> {
    Box::new(portion)
}

/// For each member, its pairs.
type Pairs = Vec<Portions<'static>>;

fn by_member(states: Vec<Pairs>) -> Pairs {
    let join = |mut all: Pairs, state: Pairs| {
        all.iter_mut().zip(state).for_each(|(own, pairs)| own.extend(pairs));
        all
    };
    states.into_iter().reduce(join).unwrap_or_default()
}

fn placed(standard: &Loss) -> Result<Piecewise> {
    Placement { origin: 0.0, scale: 1.0, index: 1, grade: &Grade::new(1, 1.0, 1.0) }
        .piecewise(standard)
}

fn regressed(standard: &Piecewise, state: &Regression, floor: f64) -> Box<dyn Portion> {
    let Regression { weight, slope, .. } = *state;
    let [own, rest] =
        [state.own, state.rest].map(|[mean, sd]| Measure::new(standard, mean, sd, floor / weight));
    boxed(Pair { weight, own, slope, rest: Rest::new(rest, weight) })
}

/// The pairs at grade `k`, of `members` that count with a `weight`.
fn convolved(
    members: &Arc<Factors>,
    latent: Option<Latent>,
    weight: f64,
    k: usize,
) -> Result<Pairs> {
    let parts = Arc::new(Parts::grouped(members, Merge::Nothing));
    let (count, plan) = (parts.single.len(), Plan::new(&parts, parts.common_step(), latent)?);
    let pairs = PAIRS.check(count * plan.afford(plan.rough + 1)?.len().max(1))?;
    // A few laws can afford finer grades, whose gap is a closer bound.
    let rung = plan.rough + usize::from(pairs <= 16 && weight == 1.0) + k;
    let grade = if weight < 1.0 { plan.grade(rung).weighted(weight) } else { plan.grade(rung) };
    let leaves = leaves::laws(&plan, &(0..count).collect::<Vec<_>>(), plan.index(rung), &grade)?;
    let in_state = |leaves: Vec<Piecewise>, weight: f64, grade: &Grade| -> Pairs {
        let both = with_others(leaves, grade, |own, others| [own.clone(), others.clone()]);
        let pair = |(i, [own, others]): (usize, [Piecewise; 2])| {
            let (origin, floor) = (plan.part(i).origin, FLOORS[k] / weight.abs());
            let rest = Measure::new(&others, parts.origin - origin, plan.unit, floor);
            let own = Measure::new(&own, origin, plan.unit, floor);
            vec![boxed(Pair { weight, own, slope: 1.0, rest: Rest::new(rest, weight) })]
        };
        both.into_iter().enumerate().map(pair).collect()
    };
    let Some(latent) = &plan.latent else { return Ok(in_state(leaves, weight, &grade)) };
    let bases: Vec<Base> = leaves.iter().map(|leaf| Base::new(leaf, latent)).collect();
    let given = |state: &State| {
        let grade = grade.weighted(state.weight.abs());
        let given = |i: usize| bases[i].given(latent.link(state, i), latent, &grade);
        in_state((0..count).map(given).collect(), state.weight, &grade)
    };
    let states = plan.afford(rung)?;
    Ok(by_member(
        states.par_iter().filter(|state| state.weight.abs() > FLOORS[k]).map(given).collect(),
    ))
}
