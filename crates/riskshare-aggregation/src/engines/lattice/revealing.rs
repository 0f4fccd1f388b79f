//! Discrete pools with so many possible totals that a total tells much of who had the losses.

use riskshare_distributions::{Anatomy, Factors, Values};
use riskshare_inversion::Inverse;
use riskshare_numerics::piecewise::atoms::{SAME_PLACE, convolved, find};
use riskshare_numerics::piecewise::{Atom, Grade};
use riskshare_numerics::{ln_add, periods, sum};

use super::graded::placement;
use super::{Part, Parts};

/// The most atoms in one list, and in all the lists that one total needs.
const MOST_ATOMS: [usize; 2] = [6_000_000, 250_000_000];

/// A part's values in money, with ln of their probabilities, if they are listed.
fn listed<'a>(
    parts: &'a Parts,
    part: &'a Part,
) -> Option<impl Iterator<Item = (f64, f64)> + Clone + 'a> {
    let law = parts.loss(part).law()?;
    let Values::Listed(values) = law.values() else { return None };
    Some(values.iter().map(move |&x| ((x - part.origin) * part.multiple, law.ln_density(x))))
}

/// Whether the likely outcomes are many, and yet fewer than the totals that they could have.
pub(crate) fn gives_away(pool: &std::sync::Arc<Factors>) -> bool {
    let parts = Parts::new(pool);
    let entropy = |part| {
        Some(listed(&parts, part)?.map(|(_, ln_mass)| -ln_mass * ln_mass.exp()).sum::<f64>())
    };
    let Some(entropy) =
        parts.all().map(entropy).sum::<Option<f64>>().filter(|entropy| *entropy < 40.0)
    else {
        return false;
    };
    let spread = parts.spread();
    let totals = parts.common_step().map_or(f64::INFINITY, |step| 4.0 * spread / step);
    parts.single.len() >= 8 && totals > entropy.exp().max(1000.0)
}

/// What a density hides of a discrete law near some total.
pub(super) struct Roughness {
    /// How much the probability changes from one total to the next, as a fraction.
    pub(super) jump: f64,
    /// How far a rounder step than the common one may move a quantile.
    pub(super) drift: f64,
}

/// That near `total`.
///
/// One cause is that few outcomes share each total, which shows in the sum of their squared
/// probabilities. The other is that most amounts are multiples of a rounder step.
pub(super) fn roughness(parts: &Parts, step: Option<f64>, total: f64) -> Roughness {
    let (target, pool) = (total - parts.origin, &parts.pool);
    let spread = parts.spread();
    let step = step.unwrap_or(1e-9 * spread);
    let atoms: Vec<Vec<(f64, f64)>> =
        parts.all().filter_map(|part| Some(listed(parts, part)?.collect())).collect();
    let compound: Vec<&Part> = parts.all().filter(|part| listed(parts, part).is_none()).collect();
    // Σ p^power exp(tx) over the outcomes. Of a compound part, the largest probability bounds the rest.
    // With its derivative in t, which is all that a search needs.
    let ln_sum = |power: f64, t: f64, is_search: bool| {
        let own = |[ln, slope]: [f64; 2], atoms: &Vec<(f64, f64)>| {
            let logs = atoms.iter().map(|&(x, ln_mass)| (x, power * ln_mass + t * x));
            let top = logs.clone().fold(f64::NEG_INFINITY, |top, own| top.max(own.1));
            let masses = logs.map(|(x, log)| (x, if log == top { 1.0 } else { (log - top).exp() }));
            let [mass, moment] =
                masses.fold([0.0; 2], |sums, (x, mass)| [sums[0] + mass, sums[1] + mass * x]);
            [if is_search { 0.0 } else { ln + top + mass.ln() }, slope + moment / mass]
        };
        atoms.iter().fold(parts.cumulant(compound.iter().copied(), t), own)
    };
    let saddle = |power: f64| {
        let domain = riskshare_distributions::Cumulant::domain(&**pool);
        let inverse = Inverse::rising()
            .on(domain[0], domain[1])
            .near(0.0, spread.recip())
            .within(0.1 * spread)
            .strict();
        let t = inverse
            .cross(|t| ln_sum(power, t, true)[1], target)
            .map_or(0.0, |crossing| crossing.nearest(target).x);
        (t, ln_sum(power, t, false)[0] - t * target)
    };
    let (tilt, ln_level) = saddle(1.0);
    // Any tilt bounds the sum of the squares, and with many members a rough bound is already nothing.
    let is_listed = compound.is_empty();
    let bound = is_listed.then(|| ln_sum(2.0, 2.0 * tilt, false)[0] - 2.0 * tilt * target);
    let is_nothing = |bound: &f64| bound + (spread / step).ln() < 2.0 * (ln_level - 40.0);
    let ln_square = bound.filter(is_nothing).unwrap_or_else(|| saddle(2.0).1);
    let claims = |part: &&Part| {
        let (frequency, claim) = parts.loss(part).parts();
        let Some(Values::Listed(values)) =
            claim.and_then(|claim| claim.law()).map(|law| law.values())
        else {
            return Vec::new();
        };
        let law = parts.loss(part).innermost();
        let rate = -frequency.cdf(0.0).ln().max(-frequency.mean());
        values
            .iter()
            .map(|&x| {
                (x * part.multiple, rate * (law.ln_density(x) + tilt * x * part.multiple).exp())
            })
            .collect()
    };
    let claims: Vec<(f64, f64)> = compound.iter().flat_map(claims).collect();
    // The likeliest count of each kind of claim has about this probability.
    let ln_likeliest: f64 = claims
        .iter()
        .map(|(_, rate)| (-rate).max(-0.5 * (std::f64::consts::TAU * rate).max(7.0).ln()))
        .sum();
    let ln_points = (2.5 * spread / step).ln();
    let collisions = (0.5 * (ln_square + ln_likeliest + ln_points) - ln_level).exp();

    let echo = |period: f64| {
        let turn = |x: f64| (std::f64::consts::TAU * (x / period).fract()).sin_cos();
        let own = |atoms: &Vec<(f64, f64)>| {
            let top = atoms
                .iter()
                .map(|(x, ln_mass)| ln_mass + tilt * x)
                .fold(f64::NEG_INFINITY, f64::max);
            let [sin, cos, whole] = atoms.iter().fold([0.0; 3], |sums, &(x, ln_mass)| {
                let (mass, (sin, cos)) = ((ln_mass + tilt * x - top).exp(), turn(x));
                [sums[0] + mass * sin, sums[1] + mass * cos, sums[2] + mass]
            });
            (sin.hypot(cos) / whole).ln()
        };
        let terms =
            atoms.iter().map(own).chain(claims.iter().map(|&(x, rate)| rate * (turn(x).1 - 1.0)));
        // A member's own mean does not have that member's own factor.
        let damped = |[sum, least]: [f64; 2], term: f64| {
            Some([sum + term.max(least), least.min(term)]).filter(|sums| sums[0] > -60.0)
        };
        let mut terms = terms;
        terms.try_fold([0.0; 2], damped).map_or(0.0, |sums| sums[0].exp())
    };
    // Any period has an echo of the likeliest outcome, which the cells hold as an atom.
    let likeliest = |atoms: &Vec<(f64, f64)>| {
        let logs = atoms.iter().map(|(x, ln_mass)| ln_mass + tilt * x);
        logs.clone().fold(f64::NEG_INFINITY, f64::max) - logs.fold(f64::NEG_INFINITY, ln_add)
    };
    let usual = (sum(atoms.iter().map(likeliest)) - sum(claims.iter().map(|own| own.1))).exp();
    let periods = riskshare_numerics::once(&parts.periods, || {
        let moves = atoms.iter().flat_map(|own| own.iter().map(|&(x, ln_mass)| (x, ln_mass.exp())));
        periods(&moves.chain(claims.iter().copied()).collect::<Vec<_>>(), step)
    });
    let periods = periods.iter().copied().filter(|&period| period < 0.5 * spread);
    let echoes = periods.map(|period| (period, echo(period)));
    let heard = echoes.filter(|own| own.1 > (30.0 * usual).min(0.1));
    let [echo, drift] = heard
        .fold([0f64; 2], |most, (period, echo)| [most[0].max(echo), most[1].max(echo * period)]);
    Roughness { jump: collisions + 2.0 * echo, drift }
}

/// Lists of atoms, within a budget.
struct Lister {
    laws: Vec<Vec<Atom>>,
    left: std::sync::atomic::AtomicUsize,
}

impl Lister {
    /// `start` convolved with the laws of some members, moved in a `direction`, up to `cap`.
    fn times(
        &self,
        start: Vec<Atom>,
        members: &[Vec<Atom>],
        direction: f64,
        [low, high]: [f64; 2],
    ) -> Option<Vec<Atom>> {
        use std::sync::atomic::Ordering::Relaxed;
        members.iter().try_fold(start, |list, law| {
            let work = list.len() * law.len();
            self.left
                .fetch_update(Relaxed, Relaxed, |left| {
                    left.checked_sub(work).filter(|_| work < 2 * MOST_ATOMS[0])
                })
                .ok()?;
            let law: Vec<Atom> =
                law.iter().map(|atom| Atom { at: direction * atom.at, ..*atom }).collect();
            Some(convolved(&list, &law, |atom| {
                low <= atom.at && atom.at <= high && atom.mass != 0.0
            }))
        })
    }

    /// Each member's Σ x P(X = x, the group adds up to v) `wanted`(v).
    fn moments(&self, members: &[Vec<Atom>], wanted: Vec<Atom>) -> Option<Vec<f64>> {
        if let [law] = members {
            let term = |atom: &Atom| {
                find(&wanted, atom.at).map_or(0.0, |k| atom.at * atom.mass * wanted[k].mass)
            };
            return Some(vec![law.iter().map(term).sum()]);
        }
        let halves: [&[Vec<Atom>]; 2] = members.split_at(members.len() / 2).into();
        let half = |k: usize| {
            let most: f64 = halves[k].iter().filter_map(|law| law.last()).map(|atom| atom.at).sum();
            let mut wanted =
                self.times(wanted.clone(), halves[1 - k], -1.0, [0.0, f64::INFINITY])?;
            wanted.retain(|atom| atom.at <= most);
            self.moments(halves[k], wanted)
        };
        let (lower, upper) = rayon::join(|| half(0), || half(1));
        Some([lower?, upper?].concat())
    }
}

/// Writes κ at a total, or its slope, by meeting in the middle. `None` if that is too much work.
pub(super) fn exactly(
    parts: &Parts,
    unit: f64,
    total: f64,
    is_slope: bool,
    most_members: usize,
    out: &mut [f64],
) -> Option<()> {
    let (grade, count) = (Grade::new(2, 1.0, 1.0), parts.all().count());
    let law = |part: &Part| {
        let law = placement(part, unit, 2, &grade).piecewise(parts.loss(part)).ok()?;
        // Whole places keep every sum and difference exact.
        (law.cells() == 0
            && law.atoms().iter().all(|atom| atom.at >= 0.0 && atom.at.fract() == 0.0))
        .then(|| law.atoms().to_vec())
    };
    let laws = parts
        .all()
        .take_while(|_| count <= most_members)
        .map(law)
        .collect::<Option<Vec<_>>>()
        .filter(|laws| laws.len() > 1)?;
    let (lister, place) =
        (Lister { laws, left: MOST_ATOMS[1].into() }, (total - parts.origin) / unit);
    let place = if (place - place.round()).abs() <= 4.0 * SAME_PLACE * (total / unit).abs() {
        place.round()
    } else {
        place
    };
    let halves: [&[Vec<Atom>]; 2] = lister.laws.split_at(count / 2).into();
    let top: f64 = lister.laws.iter().filter_map(|law| law.last()).map(|atom| atom.at).sum();
    let is_top = place >= top;

    let mut margin = 1e-3 * place + 1.0;
    let (lists, around) = loop {
        let list = |k: usize| {
            lister.times(vec![Atom { at: 0.0, mass: 1.0 }], halves[k], 1.0, [0.0, place + margin])
        };
        let (first, second) = rayon::join(|| list(0), || list(1));
        let (lists, mut around) = ([first?, second?], [f64::NEG_INFINITY, f64::INFINITY]);
        let mut next = lists[1].len();
        for atom in &lists[0] {
            next = lists[1][..next]
                .iter()
                .rposition(|other| atom.at + other.at <= place - f64::from(is_top))
                .map_or(0, |k| k + 1);
            around[0] =
                next.checked_sub(1).map_or(around[0], |k| around[0].max(atom.at + lists[1][k].at));
            around[1] =
                lists[1].get(next).map_or(around[1], |other| around[1].min(atom.at + other.at));
        }
        if around[1] <= place + margin {
            break (lists, around);
        }
        margin = Some(16.0 * margin).filter(|_| place + margin < top)?;
    };
    let width = Some(around[1] - around[0]).filter(|width| width.is_finite())?;
    let weights = if is_slope {
        [-1.0, 1.0].map(|sign| sign / width / unit)
    } else {
        [around[1] - place, place - around[0]].map(|gap| gap / width)
    };

    // For each half, the chance that the other makes up the rest, wherever it can be itself.
    let mut wanted = [Vec::new(), Vec::new()];
    for (sum, weight) in around.into_iter().zip(weights).filter(|pair| pair.1 != 0.0) {
        let pairs = lists[0]
            .iter()
            .filter_map(|atom| Some((atom, &lists[1][find(&lists[1], sum - atom.at)?])));
        let pairs: Vec<(&Atom, &Atom)> = pairs.collect();
        let factor = weight / pairs.iter().map(|(a, b)| a.mass * b.mass).sum::<f64>();
        wanted[0].extend(pairs.iter().map(|(a, b)| Atom { at: a.at, mass: factor * b.mass }));
        wanted[1].extend(pairs.iter().map(|(a, b)| Atom { at: b.at, mass: factor * a.mass }));
    }
    let [first, second] = wanted.map(riskshare_numerics::piecewise::atoms::merged);
    let (first, second) =
        rayon::join(|| lister.moments(halves[0], first), || lister.moments(halves[1], second));
    let moments = parts
        .all()
        .zip([first?, second?].concat())
        .map(|(part, moment)| moment * unit / part.multiple);
    out.copy_from_slice(&parts.members(moments, f64::from(!is_slope)));
    Some(())
}
