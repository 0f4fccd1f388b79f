//! A member that shares factors or events with the others, so that no state parts its loss X from
//! their sum R.
//!
//! Each factor moves (X, R) along a ray. The likeliest outcomes of those that reach the member are
//! listed, and each is a [`Pair`] with the sum of the factors that do not. What is left has no
//! heavy atoms, and goes to a [`Plane`].

use riskshare_distributions::laws::Poisson;
use riskshare_distributions::limits::Limit;
use riskshare_distributions::placement::{Extent, Placement};
use riskshare_distributions::{Anatomy, Cumulant, Factors, Law, Loss, Result};
use riskshare_numerics::piecewise::{Atom, Grade, Piecewise, atoms};

use super::super::crowd::Crowd;
use super::super::sum::Sum;
use super::fit::Portions;
use super::pair::{Measure, Pair, Rest};
use super::plane::{Plane, Ray, Rays};

/// A member takes some tenths of a second, and as much again for each twenty of the second kind
/// and each 20,000 of the third.
const MEMBERS: Limit = Limit::new("members that share factors under a retention", 50);
const FACTORS: Limit = Limit::new("factors that a member shares under a retention", 20);
const EVENTS: Limit = Limit::new("events under a retention, over all members", 200_000);
/// The most outcomes to list. Each is read at every point of the fit.
const OUTCOMES: usize = 4096;
/// The most atoms of Y, which are outcomes times the atoms of the rest.
const ATOMS: usize = 30_000;

/// A place in the plane of X and R, with its mass.
type Outcome = ([f64; 2], f64);

/// The portions of a `member` at grade 0 or 1.
pub(super) fn portions(
    pool: &Factors,
    member: usize,
    retention: f64,
    index: usize,
) -> Result<Portions<'static>> {
    EVENTS.check(MEMBERS.check(pool.members())? * pool.losses().len())?;
    let mut loadings = vec![0.0; pool.losses().len()];
    pool.terms(member).into_iter().for_each(|(j, loading)| loadings[j] += loading);
    let directions = loadings.iter().zip(pool.multiples()).map(|(own, all)| [*own, all - own]);
    let factors: Vec<(&Loss, [f64; 2])> =
        pool.losses().iter().zip(directions).filter(|own| own.1 != [0.0; 2]).collect();
    let sizes = factors.iter().map(|(loss, [x, r])| (*loss, x.abs() + r.abs()));
    let grade = Extent::of(sizes).grade(index);

    let (mut rays, mut others) = (Rays::default(), Vec::new());
    for &(loss, direction) in &factors {
        if direction[0] == 0.0 {
            others.push((loss, direction[1]));
            continue;
        }
        let size = direction[0].abs() + direction[1].abs();
        let is_rising = direction.iter().all(|part| *part >= 0.0);
        let (rate, claim) = arrivals(loss).filter(|_| is_rising).unzip();
        let law = measure(claim.unwrap_or(loss), size, index, &grade)?;
        let ray = Ray { direction: direction.map(|part| part / size), law };
        match rate {
            Some(rate) => rays.arrivals.push(ray.times(rate)),
            None => rays.once.push(ray),
        }
    }
    FACTORS.check(rays.once.len())?;
    let outcomes = list(&mut rays);
    let rest = sum_of(&others, (ATOMS / outcomes.len().max(1)).min(grade.atoms), index, grade)?;
    let [along, rest] = [0, 1].map(|_| Measure::new(&rest, 0.0, 1.0, 0.0));
    let plane = Plane::new(&rays, &Ray { direction: [0.0, 1.0], law: along }, retention, index)?;

    let (rest, mut portions): (_, Portions) = (Rest::new(rest, 1.0), vec![Box::new(plane)]);
    for ([x, r], mass) in outcomes {
        let own = Measure { atoms: vec![Atom { at: x, mass }], cells: Vec::new() };
        let slope = if x == 0.0 { 1.0 } else { 1.0 + r / x };
        portions.push(Box::new(Pair { weight: 1.0, own, slope, rest: rest.clone() }));
    }
    Ok(portions)
}

/// The rate and the claim of a compound Poisson loss that is never negative.
fn arrivals(loss: &Loss) -> Option<(f64, &Loss)> {
    let (count, claim) = loss.parts();
    Some((count.downcast::<Poisson>()?.mean(), claim.filter(|claim| claim.support()[0] >= 0.0)?))
}

/// The law of `scale` × a loss, whose cells shrink towards its least value.
fn measure(loss: &Loss, scale: f64, index: usize, grade: &Grade) -> Result<Measure> {
    let origin = Some(loss.support()[0]).filter(|end| end.is_finite() && loss.law().is_some());
    let origin = origin.unwrap_or(0.0);
    let law = Placement { origin, scale, index, grade }.piecewise(loss)?;
    Ok(Measure::new(&law, scale * origin, 1.0, 0.0))
}

/// The law of a sum of multiples of losses, with at most so many `atoms`.
fn sum_of(
    terms: &[(&Loss, f64)],
    atoms: usize,
    index: usize,
    mut grade: Grade,
) -> Result<Piecewise> {
    grade.atoms = atoms;
    let (mut leaves, mut claims) = (Vec::new(), Vec::new());
    for &(loss, scale) in terms {
        let placement = Placement { origin: 0.0, scale, index, grade: &grade };
        match arrivals(loss) {
            Some((rate, claim)) => claims.push((rate, placement.piecewise(claim)?)),
            None => leaves.push(placement.piecewise(loss)?),
        }
    }
    let total = Sum::new(leaves, claims, &Crowd::default(), index, grade)?.total;
    Ok(total.thinned(atoms, &grade).into_owned())
}

/// The outcomes in which each factor is on one of its heaviest atoms, and few events happen. It
/// notes in `rays` which those are.
fn list(rays: &mut Rays) -> Vec<Outcome> {
    let rate: f64 = rays.arrivals.iter().map(Ray::mass).sum();
    let mut outcomes = vec![([0.0; 2], (-rate).exp())];
    for (k, ray) in rays.once.iter().enumerate() {
        let most = (OUTCOMES / outcomes.len().max(1)) as f64;
        let shares = rays.once.len() - k + usize::from(rate > 0.0);
        let mut heavy = ray.law.atoms.clone();
        heavy.sort_by(|a, b| b.mass.total_cmp(&a.mass));
        heavy.truncate(most.powf((shares as f64).recip()) as usize);
        let heavy = Ray { law: Measure { atoms: heavy, cells: Vec::new() }, ..*ray };
        outcomes = convolved(&outcomes, &heavy.outcomes().collect::<Vec<_>>(), 1.0);
        rays.listed.push(heavy);
    }
    let events: Vec<Outcome> = rays.arrivals.iter().flat_map(Ray::outcomes).collect();
    let mut last = outcomes.clone();
    while last.len() * events.len() <= 16 * OUTCOMES {
        last = convolved(&last, &events, f64::from(rays.listed_events + 1).recip());
        let is_slight = last.iter().map(|own| own.1).sum::<f64>() < 1e-16;
        if is_slight || outcomes.len() + last.len() > OUTCOMES {
            break;
        }
        outcomes.extend(&last);
        rays.listed_events += 1;
    }
    outcomes
}

/// `factor` × the convolution of two lists, with the outcomes in one place joined.
fn convolved(a: &[Outcome], b: &[Outcome], factor: f64) -> Vec<Outcome> {
    let sum = |a: &Outcome, b: &Outcome| ([0, 1].map(|k| a.0[k] + b.0[k]), factor * a.1 * b.1);
    let mut sums: Vec<Outcome> = a.iter().flat_map(|a| b.iter().map(move |b| sum(a, b))).collect();
    // An irrational slant keeps apart what ties in one coordinate.
    let key = |own: &Outcome| own.0[0] + std::f64::consts::E * own.0[1];
    sums.sort_by(|a, b| key(a).total_cmp(&key(b)));
    sums.dedup_by(|next, kept| {
        let same = (0..2).all(|k| atoms::coincide(kept.0[k], next.0[k]));
        kept.1 += if same { next.1 } else { 0.0 };
        same
    });
    sums
}
