//! The sum of independent laws, and for each of them the sum of the others.

use std::borrow::Cow;

use rayon::prelude::*;
use riskshare_distributions::laws::NegativeBinomial;
use riskshare_distributions::placement::compound;
use riskshare_distributions::{Error, Result};
use riskshare_numerics::piecewise::{Atom, Grade, Piecewise};

use super::crowd::Crowd;
use super::reading::Numerator;
use super::spans::Spans;

/// With more leaves than this, applying them one by one would take too long.
const FEW_LEAVES: usize = 256;

/// A sum of leaves. It has no law of its own where they are better applied one by one.
struct PartialSum {
    law: Option<Piecewise>,
    halves: Option<Box<[PartialSum; 2]>>,
}

impl PartialSum {
    fn new(mut leaves: Vec<Piecewise>, are_few: bool, grade: &Grade) -> Self {
        if leaves.len() <= 1 {
            return Self { law: Some(leaves.pop().unwrap_or_else(Piecewise::unit)), halves: None };
        }
        let upper = leaves.split_off(leaves.len() / 2);
        let (lower, upper) =
            rayon::join(|| Self::new(leaves, are_few, grade), || Self::new(upper, are_few, grade));
        // Two long lists of atoms have too many sums, while a long and a short one lose few.
        let is_long = |a: &Piecewise, b: &Piecewise| {
            are_few
                && a.cells() + b.cells() == 0
                && a.atoms().len() * b.atoms().len() > 4
                && !a.is_dense_with(b, grade)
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

pub(super) struct Sum {
    pub(super) total: Piecewise,
    /// What the mass was before it was scaled to 1.
    mass: f64,
    count: usize,
    singles: PartialSum,
    /// The sum of the compound Poisson laws and the crowd, if there are any.
    rest: Option<Piecewise>,
    /// The rate and the claim of each compound Poisson law.
    claims: Vec<(f64, Piecewise)>,
    /// Under contagion, the law of the other claims given one, which tells of a worse year.
    biased: Option<Piecewise>,
    grade: Grade,
}

impl Sum {
    pub(super) fn new(
        leaves: Vec<Piecewise>,
        claims: Vec<(f64, Piecewise)>,
        crowd: &Crowd,
        index: usize,
        grade: Grade,
    ) -> Result<Self> {
        let rest = || {
            let smooth = (!crowd.is_empty()).then(|| crowd.smooth_law(index, &grade)).flatten();
            let is_series = !crowd.is_empty() && smooth.is_none();
            let series = is_series.then(|| crowd.claims(index, &grade));
            let terms: Vec<(f64, &Piecewise)> =
                claims.iter().chain(&series).map(|(rate, claim)| (*rate, claim)).collect();
            let rate = riskshare_numerics::sum(terms.iter().map(|term| term.0));
            let merged = (!terms.is_empty())
                .then(|| mixed(&terms, rate.recip(), &grade).exponential(rate, &grade));
            let base = Some(crowd.base()).filter(|&base| is_series && base != 0.0);
            let base = base.map(|at| Piecewise::of_atoms(vec![Atom { at, mass: 1.0 }]));
            [merged, smooth, base].into_iter().flatten().reduce(|a, b| a.times(&b, &grade))
        };
        let count = leaves.len();
        let (singles, rest) =
            rayon::join(|| PartialSum::new(leaves, count < FEW_LEAVES, &grade), rest);
        let total = singles.times(rest.as_ref(), &grade).into_owned();
        let mass = total.mass();
        if !((mass - 1.0).abs() < 1e-3 + 1e3 * count as f64 * grade.floor.max(grade.tolerance)) {
            return Err(Error::Inaccurate("the law of the total is too rough to convolve".into()));
        }
        let (total, biased) = (total.scaled(mass.recip()), None);
        Ok(Self { total, mass, count, singles, rest, claims, biased, grade })
    }

    /// Of `claims` whose rates one gamma variable multiplies, and `count` members that are 0. Their
    /// number is negative binomial, with a size that is greater by 1 once a claim is known.
    pub(super) fn contagious(
        count: usize,
        claims: Vec<(f64, Piecewise)>,
        contagion: f64,
        grade: Grade,
    ) -> Result<Self> {
        let terms: Vec<(f64, &Piecewise)> = claims.iter().map(|(rate, own)| (*rate, own)).collect();
        let rate = riskshare_numerics::sum(terms.iter().map(|term| term.0));
        let claim = mixed(&terms, rate.recip(), &grade);
        let law = |size: f64| -> Result<Piecewise> {
            let law =
                compound(&NegativeBinomial::new(size, size * contagion * rate)?, &claim, &grade)?;
            let mass = law.mass();
            Ok(law.scaled(mass.recip()))
        };
        let (total, biased) =
            rayon::join(|| law(contagion.recip()), || law(contagion.recip() + 1.0));
        let (total, singles) =
            (total?, PartialSum::new(vec![Piecewise::unit(); count], true, &grade));
        let (rest, biased) = (Some(total.clone()), Some(biased?));
        Ok(Self { total, mass: 1.0, count, singles, rest, claims, biased, grade })
    }

    /// About how many microseconds its work takes, with the numerators.
    pub(super) fn cost(&self) -> usize {
        let (cells, atoms) = (self.total.cells(), self.total.atoms().len());
        let passes = if self.singles.law.is_some() { 4 } else { 4 + self.count.ilog2() as usize };
        let of_atoms = if cells == 0 { atoms / 64 } else { atoms / 8 };
        (passes * self.count + 2 * self.claims.len()) * (4 * cells + of_atoms)
            + self.rest.as_ref().map_or(0, |_| 100 * cells + 30 * atoms)
    }

    /// Those of the leaves and then of the compound Poisson laws, on the cells of `law`, times `weight`.
    pub(super) fn numerators(&self, law: &Spans, weight: f64) -> Vec<Numerator> {
        let numerator = |own: &Piecewise, others: Option<&Piecewise>, factor: f64| {
            // Scaled to mass 1, so that a small member is followed as far as a large one.
            let part = |own: &Piecewise| {
                let weighted = own.times_x();
                let size = weighted.size().max(f64::MIN_POSITIVE);
                let weighted = weighted.scaled(size.recip());
                let product = others.map(|others| weighted.times(others, &self.grade));
                Numerator::new(law, product.as_ref().unwrap_or(&weighted), weight * factor * size)
            };
            // Cells know a lower tail by the mass that is left, so gains must not cancel losses.
            let Some([gains, losses]) = own.split_at_zero() else { return part(own) };
            let mut all = part(&losses);
            all.add(&part(&gains));
            all
        };
        let single =
            |own: &Piecewise, others: Option<&Piecewise>| numerator(own, others, self.mass.recip());
        let mut all = self.singles.leaves(self.rest.as_ref(), &self.grade, &single);
        all.truncate(self.count);
        // For a compound Poisson law, E[Y; S ∈ ds] = λ ∫ x f(dx) P(S + x ∈ ds).
        let others = self.biased.as_ref().unwrap_or(&self.total);
        all.par_extend(
            self.claims.par_iter().map(|(rate, claim)| numerator(claim, Some(others), *rate)),
        );
        all
    }
}

/// `each` of every leaf and the sum of the others.
pub(super) fn with_others<T: Send>(
    leaves: Vec<Piecewise>,
    grade: &Grade,
    each: impl Fn(&Piecewise, &Piecewise) -> T + Sync,
) -> Vec<T> {
    let (are_few, none) = (leaves.len() < FEW_LEAVES, Piecewise::unit());
    PartialSum::new(leaves, are_few, grade)
        .leaves(None, grade, &|own, others| each(own, others.unwrap_or(&none)))
}

/// `factor` × Σ weight × law.
pub(super) fn mixed(terms: &[(f64, &Piecewise)], factor: f64, grade: &Grade) -> Piecewise {
    if terms.len() > 64 {
        let groups: Vec<Piecewise> =
            terms.par_chunks(32).map(|terms| mixed(terms, factor, grade)).collect();
        return mixed(&groups.iter().map(|group| (1.0, group)).collect::<Vec<_>>(), 1.0, grade);
    }
    Piecewise::sum(terms.iter().map(|&(weight, law)| (factor * weight, law)), grade)
}
