//! A member that shares factors or events with the others, so that no state parts its loss X from
//! their sum R.
//!
//! Each factor moves (X, R) along a ray. The likeliest outcomes of those that reach the member are
//! listed, and each is a [`Pair`] with the sum of the factors that do not. Where all but one are on such
//! atoms, the outcomes are [`Lines`]. What is left goes to a [`Plane`].

use riskshare_distributions::laws::Poisson;
use riskshare_distributions::limits::Limit;
use riskshare_distributions::placement::{Extent, Placement};
use riskshare_distributions::{Anatomy, Cumulant, Factors, Law, Loss, Result};
use riskshare_numerics::piecewise::{Atom, Grade, Piecewise, atoms};

use super::super::crowd::Crowd;
use super::super::sum::Sum;
use super::fit::Portions;
use super::lines::{Lines, Outcome};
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

/// The most lines along one ray, and the most rays whose claims have lines.
const LINES: usize = 512;
const RAYS: usize = 12;

/// The factors that move a `member` or the others, each with how far it moves both.
fn factors(pool: &Factors, member: usize) -> Vec<(&Loss, [f64; 2])> {
    let mut loadings = vec![0.0; pool.losses().len()];
    pool.terms(member).into_iter().for_each(|(j, loading)| loadings[j] += loading);
    let directions = loadings.iter().zip(pool.multiples()).map(|(own, all)| [*own, all - own]);
    pool.losses().iter().zip(directions).filter(|own| own.1 != [0.0; 2]).collect()
}

/// A bound on what a `member` keeps: its largest part of any factor, if none is ever negative.
pub(super) fn most(pool: &Factors, member: usize, retention: f64) -> f64 {
    let own = |(loss, [x, r]): (&Loss, [f64; 2])| match x.min(r).min(loss.support()[0]) {
        0.0.. => retention * (x / (x + r)) * if r > 0.0 { 1.0 + 1e-14 } else { 1.0 },
        _ => f64::INFINITY,
    };
    factors(pool, member).into_iter().map(own).fold(0.0, f64::max)
}

/// The portions of a `member` at grade 0 or 1.
pub(super) fn portions(
    pool: &Factors,
    member: usize,
    retention: f64,
    index: usize,
) -> Result<Portions<'static>> {
    EVENTS.check(MEMBERS.check(pool.members())? * pool.losses().len())?;
    let factors = factors(pool, member);
    let sizes = factors.iter().map(|(loss, [x, r])| (*loss, x.abs() + r.abs()));
    let grade = Extent::of(sizes).grade(index);

    let has_lines =
        factors.iter().filter(|own| own.1[0] != 0.0 && !own.0.is_discrete()).count() <= RAYS;
    let (mut rays, mut others) = (Rays::default(), Vec::new());
    // Factors with one direction add up to one ray.
    let mut groups: Vec<([f64; 2], Vec<Multiple>)> = Vec::new();
    for &(loss, [x, r]) in &factors {
        let size = (x.abs() + r.abs()).copysign(x);
        let direction = [x / size, r / size];
        let is_like = |own: &&mut ([f64; 2], _)| (own.0[1] - direction[1]).abs() < 1e-14;
        let arrives =
            arrivals(loss).filter(|_| x.min(r) >= 0.0 && (loss.is_discrete() || !has_lines));
        match (x, arrives) {
            (0.0, _) => others.push((loss, r)),
            (_, Some((rate, claim))) => {
                let law =
                    Measure::new(&placement(size, index, &grade).piecewise(claim)?, 0.0, 1.0, 0.0);
                rays.arrivals.push(Ray { direction, law }.times(rate));
            }
            _ => match groups.iter_mut().find(is_like) {
                Some(group) => group.1.push((loss, size)),
                None => groups.push((direction, vec![(loss, size)])),
            },
        }
        FACTORS.check(groups.len())?;
    }
    for (direction, terms) in groups {
        let law = Measure::new(&sum_of(&terms, grade.atoms, index, grade)?, 0.0, 1.0, 0.0);
        rays.once.push(Ray { direction, law });
    }
    let is_smooth = rays.once.iter().any(|ray| !ray.law.cells.is_empty());
    let (outcomes, starts) = list(&mut rays, if is_smooth { LINES / 4 } else { OUTCOMES });
    let rest = sum_of(&others, (ATOMS / outcomes.len().max(1)).min(grade.atoms), index, grade)?;
    let [along, rest] = [0, 1].map(|_| Measure::new(&rest, 0.0, 1.0, 0.0));
    let others = Ray { direction: [0.0, 1.0], law: along };
    rays.beside_lines =
        Some(others.heaviest(LINES / starts.iter().map(Vec::len).fold(1, usize::max)));
    let plane = Plane::new(&rays, &others, [retention, most(pool, member, retention)], index)?;

    let (rest, mut portions): (_, Portions) = (Rest::new(rest, 1.0), vec![Box::new(plane)]);
    let beside: Vec<Outcome> = rays.beside_lines.iter().flat_map(Ray::outcomes).collect();
    for (ray, starts) in
        rays.once.into_iter().zip(&starts).filter(|own| !own.0.law.cells.is_empty())
    {
        let law = Rest::new(Measure { atoms: Vec::new(), ..ray.law }, 1.0);
        portions.push(Box::new(Lines {
            starts: convolved(starts, &beside, 1.0),
            direction: ray.direction,
            law,
        }));
    }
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

fn placement(scale: f64, index: usize, grade: &Grade) -> Placement<'_> {
    Placement { origin: 0.0, scale, index, grade }
}

/// A loss, and what it is multiplied by.
type Multiple<'a> = (&'a Loss, f64);

/// The law of a sum of multiples of losses, with at most so many `atoms`.
fn sum_of(terms: &[Multiple], atoms: usize, index: usize, mut grade: Grade) -> Result<Piecewise> {
    grade.atoms = atoms;
    let (mut leaves, mut claims) = (Vec::new(), Vec::new());
    for &(loss, scale) in terms {
        let placement = placement(scale, index, &grade);
        match arrivals(loss) {
            Some((rate, claim)) => claims.push((rate, placement.piecewise(claim)?)),
            None => leaves.push(placement.piecewise(loss)?),
        }
    }
    let total = Sum::new(leaves, claims, &Crowd::default(), index, grade)?.total;
    Ok(total.thinned(atoms, &grade).into_owned())
}

/// At `most` so many outcomes in which each factor is on one of its heaviest atoms, and few events
/// happen; and for each ray that is drawn once, those of all the rest. It notes in `rays` which they are.
fn list(rays: &mut Rays, most: usize) -> (Vec<Outcome>, Vec<Vec<Outcome>>) {
    let rate: f64 = rays.arrivals.iter().map(Ray::mass).sum();
    let mut count = 1;
    for (k, ray) in rays.once.iter().enumerate() {
        let shares = rays.once[k..].iter().filter(|ray| ray.law.atoms.len() > 1).count()
            + usize::from(rate > 0.0);
        let heavy =
            ray.heaviest(((most / count) as f64).powf((shares.max(1) as f64).recip()) as usize);
        count *= heavy.law.atoms.len().max(1);
        rays.listed.push(heavy);
    }
    let events: Vec<Outcome> = rays.arrivals.iter().flat_map(Ray::outcomes).collect();
    let mut years = vec![([0.0; 2], (-rate).exp())];
    let mut last = years.clone();
    while last.len() * events.len() <= 16 * most {
        last = convolved(&last, &events, f64::from(rays.listed_events + 1).recip());
        let is_slight = last.iter().map(|own| own.1).sum::<f64>() < 1e-16;
        if is_slight || count * (years.len() + last.len()) > most {
            break;
        }
        years.extend(&last);
        rays.listed_events += 1;
    }
    let without = |left_out: usize| {
        let listed = rays.listed.iter().enumerate().filter(|own| own.0 != left_out);
        listed.fold(years.clone(), |all, (_, ray)| {
            convolved(&all, &ray.outcomes().collect::<Vec<_>>(), 1.0)
        })
    };
    (without(usize::MAX), (0..rays.listed.len()).map(without).collect())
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
