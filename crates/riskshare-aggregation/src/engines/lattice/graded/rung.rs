//! The law of the total at one grade, and each factor's part in it.

use std::borrow::Cow;

use rayon::prelude::*;
use riskshare_distributions::placement::{Extent, Placement};
use riskshare_distributions::{Anatomy, Error, Result, limits};
use riskshare_numerics::piecewise::{Atom, Grade, Piecewise};

use super::super::{Part, Parts};
use super::crowd::{Crowd, Member};
use super::reading::{Numerator, Reading};
use super::spans::Spans;
use super::weights::Edges;
use crate::Cache;

/// Fewer members with a few values each are convolved one by one, which keeps more of their atoms.
const CROWD: usize = 128;
const CONVOLVED: limits::Limit = limits::Limit::new("members to convolve one by one", 50_000);

/// How the parts are added up, at any grade. Each is known by its place in `parts.all()`.
pub(super) struct Plan {
    /// The amount of money that is 1 on the cells.
    pub(super) unit: f64,
    single: Vec<usize>,
    poisson: Vec<usize>,
    crowded: Vec<usize>,
    crowd: Crowd,
    pub(super) extent: Extent,
}

impl Parts {
    fn part(&self, k: usize) -> &Part {
        self.single.get(k).unwrap_or_else(|| &self.poisson[k - self.single.len()])
    }
}

impl Plan {
    /// About how many microseconds the work on a `total` takes, with the members' means.
    fn cost(&self, total: &Piecewise, is_balanced: bool, index: usize) -> usize {
        let (cells, atoms, crowd) = (total.cells(), total.atoms().len(), self.crowded.len());
        let passes = if is_balanced { 4 } else { 4 + self.single.len().ilog2() as usize };
        let sums =
            (passes * self.single.len() + 2 * self.poisson.len() + 20) * (4 * cells + atoms / 8);
        let readings = if crowd > 0 {
            (crowd.min(3000) / 2 + (100 << index)) * (cells + atoms / 10)
        } else {
            0
        };
        sums + readings + crowd / 2 + if crowd + self.poisson.len() > 0 { 30 * atoms } else { 0 }
    }

    pub(super) fn is_crowd(&self) -> bool {
        !self.crowded.is_empty()
    }
    pub(super) fn new(parts: &Parts, unit: f64) -> Result<Self> {
        let (count, any) = (parts.all().count(), Grade::new(0, 1.0, 1.0));
        let spread = parts.spread() / unit;
        let member = |k: usize| {
            Member::new(parts.loss(parts.part(k)), &placement(parts.part(k), unit, 0, &any), spread)
        };
        let mut members: Vec<Option<Member>> =
            (0..count).into_par_iter().with_min_len(1024).map(member).collect();
        if members.iter().flatten().count() < CROWD {
            members.fill_with(|| None);
        }
        let (crowded, others): (Vec<usize>, Vec<usize>) =
            (0..count).partition(|&k| members[k].is_some());
        CONVOLVED.check(others.len())?;
        let (single, poisson) = others.into_iter().partition(|&k| k < parts.single.len());
        let extent = Extent::of(parts.all().map(|part| (parts.loss(part), part.multiple / unit)));
        let crowd = Crowd { members: members.into_iter().flatten().collect() };
        Ok(Self { unit, single, poisson, crowded, crowd, extent })
    }
}

pub(in super::super) fn placement<'a>(
    part: &Part,
    unit: f64,
    index: usize,
    grade: &'a Grade,
) -> Placement<'a> {
    Placement { origin: part.origin, scale: part.multiple / unit, index, grade }
}

/// A sum of leaves. It has no law of its own where they are better applied one by one.
struct Node {
    law: Option<Piecewise>,
    halves: Option<Box<[Node; 2]>>,
}

impl Node {
    fn new(mut leaves: Vec<Piecewise>, are_few: bool, grade: &Grade) -> Self {
        if leaves.len() <= 1 {
            return Self { law: Some(leaves.pop().unwrap_or_else(Piecewise::unit)), halves: None };
        }
        let upper = leaves.split_off(leaves.len() / 2);
        let (lower, upper) =
            rayon::join(|| Self::new(leaves, are_few, grade), || Self::new(upper, are_few, grade));
        // Two long lists of atoms have too many sums, while a long and a short one lose few.
        let is_long = |a: &Piecewise, b: &Piecewise| {
            are_few && a.cells() + b.cells() == 0 && a.atoms().len() * b.atoms().len() > 4
        };
        let law = lower
            .law
            .as_ref()
            .zip(upper.law.as_ref())
            .filter(|(a, b)| !is_long(a, b))
            .map(|(a, b)| a.times(b, grade));
        Self { law, halves: Some(Box::new([lower, upper])) }
    }

    /// Its law convolved with `outside`, which is no mass but at 0 if it is `None`.
    fn times<'a>(&'a self, outside: Option<&Piecewise>, grade: &Grade) -> Cow<'a, Piecewise> {
        match (&self.law, self.halves.as_deref()) {
            (Some(law), _) => {
                outside.map_or(Cow::Borrowed(law), |outside| Cow::Owned(outside.times(law, grade)))
            }
            (None, Some([lower, upper])) => upper.times(Some(&lower.times(outside, grade)), grade),
            (None, None) => Cow::Owned(outside.cloned().unwrap_or_else(Piecewise::unit)),
        }
    }

    /// `each` of the law of every leaf and that of all the others.
    fn leaves<T: Send>(
        &self,
        outside: Option<&Piecewise>,
        grade: &Grade,
        each: &(impl Fn(&Piecewise, Option<&Piecewise>) -> T + Sync),
    ) -> Vec<T> {
        let Some(halves) = self.halves.as_deref() else {
            return self.law.iter().map(|law| each(law, outside)).collect();
        };
        let half =
            |k: usize| halves[k].leaves(Some(&halves[1 - k].times(outside, grade)), grade, each);
        let (mut lower, upper) = rayon::join(|| half(0), || half(1));
        lower.extend(upper);
        lower
    }
}

pub(super) struct Rung {
    pub(super) index: usize,
    pub(super) grade: Grade,
    pub(super) law: Spans,
    total: Piecewise,
    /// What the mass was before it was scaled to 1.
    mass: f64,
    singles: Node,
    /// The sum of all the others, if there are any.
    rest: Option<Piecewise>,
    claims: Vec<Piecewise>,
    numerators: Cache<Vec<Numerator>>,
    /// Below this, a tail's probability has lost much to the floor.
    pub(super) trusted: f64,
    /// About how many microseconds all its work takes.
    pub(super) cost: usize,
}

impl Rung {
    pub(super) fn new(parts: &Parts, plan: &Plan, index: usize) -> Result<Self> {
        let grade = plan.extent.grade(index);
        limits::ensure_memory((plan.single.len() + plan.poisson.len()) * (6000 << index))?;
        let place = |&k: &usize| {
            let (part, loss) = (parts.part(k), parts.loss(parts.part(k)));
            placement(part, plan.unit, index, &grade)
                .piecewise(loss.parts().1.filter(|_| k >= parts.single.len()).unwrap_or(loss))
        };
        let leaves: Vec<Piecewise> = plan.single.par_iter().map(place).collect::<Result<_>>()?;
        let claims: Vec<Piecewise> = plan.poisson.par_iter().map(place).collect::<Result<_>>()?;
        let rest = || {
            let crowd = (!plan.crowded.is_empty()).then(|| plan.crowd.claims(index, &grade));
            let rates = plan.poisson.iter().map(|&k| parts.loss(parts.part(k)).parts().0.mean());
            let terms: Vec<(f64, &Piecewise)> =
                rates.zip(&claims).chain(crowd.iter().map(|crowd| (crowd.1, &crowd.0))).collect();
            let (merged, rate) = (!terms.is_empty()).then(|| merged(&terms, &grade))?;
            let (sum, base) = (merged.exponential(rate, &grade), plan.crowd.base());
            Some(if base == 0.0 {
                sum
            } else {
                sum.times(&Piecewise::of_atoms(vec![Atom { at: base, mass: 1.0 }]), &grade)
            })
        };
        let (singles, rest) =
            rayon::join(|| Node::new(leaves, plan.single.len() < 2 * CROWD, &grade), rest);
        let total = singles.times(rest.as_ref(), &grade).into_owned();
        let mass = total.mass();
        if !((mass - 1.0).abs() < 1e-3) {
            return Err(Error::Inaccurate("the law of the total is too rough to convolve".into()));
        }
        let total = total.scaled(mass.recip());
        let cost = plan.cost(&total, singles.law.is_some(), index);

        let (law, trusted) = (Spans::new(&total), 1e5 * grade.floor * plan.extent.terms);
        Ok(Self {
            index,
            grade,
            law,
            total,
            mass,
            singles,
            rest,
            claims,
            numerators: Cache::default(),
            trusted,
            cost,
        })
    }

    /// Whether some atoms have been let into the density.
    pub(super) fn is_crowded(&self) -> bool {
        self.total.is_crowded() || self.total.cells() > 0
    }

    /// Where a power law may take over: towards 0 if that is an end, and in a heavy upper tail.
    pub(super) fn edges(&self, is_heavy: bool) -> Edges {
        let (cells, mut mass) = (&self.law.cells, 0.0);
        let mut passes = |cell: &&riskshare_numerics::piecewise::Piece| {
            mass += cell.mass();
            mass > self.trusted
        };
        let lower = cells.iter().find(&mut passes).filter(|_| cells[0].ends[0] >= 0.0);
        let lower =
            lower.map(|cell| cell.ends[1].max(16.0 * self.grade.finest).log2().ceil().exp2());
        let upper = self
            .law
            .spans
            .iter()
            .rev()
            .find(|span| span.tails[1] > self.trusted)
            .filter(|span| is_heavy && span.piece.ends[1] > 0.0);
        [lower, upper.map(|span| span.piece.ends[1].log2().floor().exp2())]
    }

    fn numerators(&self, parts: &Parts, plan: &Plan) -> Result<&Vec<Numerator>> {
        self.numerators.get(|| {
            // Scaled to mass 1, so that a small member is followed as far as a large one.
            let numerator = |own: &Piecewise, others: Option<&Piecewise>, factor: f64| {
                let weighted = own.times_x();
                let size = weighted.size().max(f64::MIN_POSITIVE);
                let weighted = weighted.scaled(size.recip());
                let product = others.map(|others| weighted.times(others, &self.grade));
                Numerator::new(&self.law, product.as_ref().unwrap_or(&weighted), factor * size)
            };
            let single = |own: &Piecewise, others: Option<&Piecewise>| {
                numerator(own, others, self.mass.recip())
            };
            let mut all = self.singles.leaves(self.rest.as_ref(), &self.grade, &single);
            all.truncate(plan.single.len());
            // For a compound Poisson part, E[Y; S ∈ ds] = λ ∫ x f(dx) P(S + x ∈ ds).
            let rate = |k: usize| parts.loss(parts.part(k)).parts().0.mean();
            all.par_extend(
                plan.poisson
                    .par_iter()
                    .zip(&self.claims)
                    .map(|(&k, claim)| numerator(claim, Some(&self.total), rate(k))),
            );
            Ok(all)
        })
    }

    /// The members' means under a reading, and the largest error that this grade can see in them.
    pub(super) fn means(
        &self,
        parts: &Parts,
        plan: &Plan,
        reading: &Reading,
    ) -> Result<(Vec<f64>, f64)> {
        let (mut moments, mut error) = (vec![0.0; parts.single.len() + parts.poisson.len()], 0.0);
        for (&k, numerator) in
            plan.single.iter().chain(&plan.poisson).zip(self.numerators(parts, plan)?)
        {
            moments[k] = reading.of(numerator);
        }
        if !plan.crowded.is_empty() {
            let means;
            (means, error) = plan
                .crowd
                .means(self.index, reading.whole, |shift| reading.of_moved(&self.law, shift));
            plan.crowded.iter().zip(means).for_each(|(&k, mean)| moments[k] = mean);
        }
        let own = parts.all().zip(moments).map(|(part, moment)| moment * plan.unit / part.multiple);
        Ok((parts.members(own, reading.whole), error * plan.unit))
    }
}

/// The law of a claim of any of some compound Poisson laws, and the sum of their rates.
fn merged(terms: &[(f64, &Piecewise)], grade: &Grade) -> (Piecewise, f64) {
    if terms.len() > 64 {
        let groups: Vec<_> = terms.par_chunks(32).map(|terms| merged(terms, grade)).collect();
        return merged(
            &groups.iter().map(|(claim, rate)| (*rate, claim)).collect::<Vec<_>>(),
            grade,
        );
    }
    let rate = riskshare_numerics::sum(terms.iter().map(|term| term.0));
    (Piecewise::sum(terms.iter().map(|&(own, claim)| (own / rate, claim)), grade), rate)
}
