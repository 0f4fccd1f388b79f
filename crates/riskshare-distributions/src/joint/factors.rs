//! Independent members, and members that are sums of independent factors.

use std::sync::{Arc, OnceLock};

use nalgebra::DMatrix;
use rand::Rng;
use rayon::prelude::*;
use riskshare_formula::{Scalar, Term};
use riskshare_numerics::sum;

use crate::joint::arrivals::Arrivals;
use crate::loss::times;
use crate::{
    Anatomy, Compressed, Cumulant, Error, Flaw, Harm, Loss, Result, Side, Tilted, joint::matrix,
    limits, require,
};

/// X = loadings × independent factors. Without loadings each factor is a member.
#[derive(Clone, Debug)]
pub struct Factors {
    losses: Vec<Loss>,
    loadings: Option<Arc<Compressed>>,
    /// Each factor's coefficient in the total.
    multiples: Vec<f64>,
    domain: OnceLock<[f64; 2]>,
    hits: OnceLock<Option<Arc<Compressed>>>,
    arrivals: OnceLock<Option<Arc<Arrivals>>>,
}

/// The interval `ends` times `multiple`.
fn scaled(ends: [f64; 2], multiple: f64) -> [f64; 2] {
    let [a, b] = ends.map(|end| times(end, multiple));
    [a.min(b), a.max(b)]
}

impl Factors {
    pub(crate) fn new(losses: Vec<Loss>, loadings: Option<DMatrix<f64>>) -> Result<Self> {
        limits::MEMBERS.check(losses.len())?;
        let compressed = |loadings: DMatrix<f64>| {
            require::length("each row of loadings", loadings.ncols(), losses.len())?;
            matrix::check_entries("loadings", &loadings)?;
            let (rows, columns) = loadings.shape();
            Compressed::new(
                rows,
                columns,
                loadings
                    .as_slice()
                    .iter()
                    .enumerate()
                    .map(|(k, &loading)| (k % rows, k / rows, loading)),
            )
        };
        let loadings = loadings.map(compressed).transpose()?;
        Self::loaded(losses, loadings)
    }

    /// `loadings` has one column for each of `losses`.
    pub(crate) fn loaded(losses: Vec<Loss>, loadings: Option<Compressed>) -> Result<Self> {
        let mut multiples = vec![1.0; losses.len()];
        loadings.iter().for_each(|loadings| {
            loadings.combine((0..loadings.nrows()).map(|member| (member, 1.0)), &mut multiples)
        });
        let loadings = loadings.map(Arc::new);
        let (domain, hits, arrivals) = Default::default();
        let factors = Self { losses, loadings, multiples, domain, hits, arrivals };
        factors.refuse(Harm::Law)?;
        Ok(factors)
    }

    /// The same loadings on other factors.
    pub(crate) fn with_losses(&self, losses: Vec<Loss>) -> Result<Self> {
        Self::loaded(losses, self.loadings.as_deref().cloned())
    }

    /// The flaws of the users' own laws, each after the place of its law.
    pub fn flaws(&self) -> impl Iterator<Item = (String, &Flaw)> {
        let kind = if self.loadings.is_some() { "factor" } else { "member" };
        self.losses.iter().zip(1..).flat_map(move |(loss, k): (_, usize)| {
            loss.flaws().iter().map(move |flaw| (format!("the law of {kind} {k}"), flaw))
        })
    }

    /// Fails if a law has a flaw that does this `harm`.
    pub fn refuse(&self, harm: Harm) -> Result<()> {
        let flawed = self.flaws().find(|(_, flaw)| flaw.harm == harm);
        flawed.map_or(Ok(()), |(place, flaw)| {
            Err(Error::invalid(place, format!("contradicts itself: {flaw}")))
        })
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.loadings == other.loadings
            && self.losses.len() == other.losses.len()
            && self.losses.iter().zip(&other.losses).all(|(own, other)| own.is_same(other))
    }

    /// The independent factors.
    pub fn losses(&self) -> &[Loss] {
        &self.losses
    }

    /// The loadings, one row a member, or `None` if each factor is a member.
    pub fn loadings(&self) -> Option<&Arc<Compressed>> {
        self.loadings.as_ref()
    }

    /// Each factor's coefficient in the total.
    pub fn multiples(&self) -> &[f64] {
        &self.multiples
    }

    /// The factors in a member's loss, as their indices and loadings.
    pub fn terms(&self, member: usize) -> Vec<(usize, f64)> {
        let Some(loadings) = &self.loadings else { return vec![(member, 1.0)] };
        loadings.row(member).filter(|term| term.1 != 0.0).collect()
    }

    /// One member as a pool of its own.
    pub fn member(&self, member: usize) -> Result<crate::Model> {
        let mut terms = self.terms(member);
        terms.extend(terms.is_empty().then_some((0, 0.0)));
        let factors = terms.iter().map(|term| self.losses[term.0].clone()).collect();
        crate::Model::factors(
            factors,
            DMatrix::from_iterator(1, terms.len(), terms.iter().map(|term| term.1)),
        )
    }

    /// For each factor, the members that it falls on and their loadings, if there are loadings.
    pub(crate) fn hits(&self) -> Option<&Compressed> {
        self.hits.get_or_init(|| self.loadings.as_ref()?.transposed().ok().map(Arc::new)).as_deref()
    }

    /// The least and greatest values of a sum of multiples of factors.
    pub fn support_of(&self, terms: impl IntoIterator<Item = (usize, f64)>) -> [f64; 2] {
        let ends: Vec<_> =
            terms.into_iter().map(|(j, c)| scaled(self.losses[j].support(), c)).collect();
        Side::BOTH.map(|side| sum(ends.iter().map(|ends| ends[side])))
    }

    /// Turns one number a factor into one a member.
    pub fn load<T: Scalar>(&self, factors: Vec<T>) -> Vec<T> {
        if self.loadings.is_none() {
            return factors;
        }
        let member = |i| T::sum(self.terms(i).into_iter().map(|(j, c)| T::from(c) * factors[j]));
        (0..self.members()).map(member).collect()
    }

    pub(crate) fn arrivals(&self) -> Option<&Arrivals> {
        let find = || self.hits().and_then(|_| Arrivals::of(&self.losses)).map(Arc::new);
        self.arrivals.get_or_init(find).as_deref()
    }

    /// About how many random numbers one draw takes.
    pub fn sampling_cost(&self) -> f64 {
        match self.arrivals() {
            Some(arrivals) => arrivals.cost(&self.losses),
            None => self.losses.iter().map(Anatomy::sampling_cost).sum(),
        }
    }

    pub(crate) fn sample(&self, rng: &mut dyn Rng, row: &mut [f64]) {
        if let Some((arrivals, hits)) = self.arrivals().zip(self.hits()) {
            row.fill(0.0);
            return arrivals.each(rng, |j, rng| {
                let claim = self.losses[j].parts().1.map_or(1.0, |claim| claim.sample(rng));
                hits.row(j).for_each(|(member, loading)| row[member] += loading * claim);
            });
        }
        let draws = self.losses.iter().map(|loss| loss.sample(rng));
        match self.loadings {
            Some(_) => row.copy_from_slice(&self.load(draws.collect())),
            None => row.iter_mut().zip(draws).for_each(|(cell, draw)| *cell = draw),
        }
    }

    fn tilted<T: Scalar>(
        &self,
        t: T,
        cumulant: impl Fn(usize, T) -> Option<[T; 3]>,
    ) -> Option<Tilted<T>> {
        let (mut logs, mut means, mut covariances) = (Vec::new(), Vec::new(), Vec::new());
        for (j, &multiple) in self.multiples.iter().enumerate() {
            t.for_member(j, || {
                let own_tilt = if multiple == 0.0 { T::zero() } else { t * multiple };
                let [log, mean, variance] = cumulant(j, own_tilt)?;
                logs.push(log);
                means.push(mean.named("m"));
                covariances.push(if multiple == 0.0 {
                    T::zero()
                } else {
                    (variance * multiple).named("v")
                });
                Some(())
            })?;
        }
        let total = |parts: &[T]| T::sum(parts.iter().zip(&self.multiples).map(|(&x, &c)| x * c));
        Some(Tilted {
            ln_mgf: T::sum(logs),
            mean: total(&means).named("m_S"),
            variance: total(&covariances).named("v_S"),
            means: self.load(means),
            covariances: self.load(covariances),
        })
    }
}

impl Cumulant for Factors {
    fn members(&self) -> usize {
        self.loadings.as_ref().map_or(self.losses.len(), |loadings| loadings.nrows())
    }

    fn support(&self) -> [f64; 2] {
        self.support_of(self.multiples.iter().copied().enumerate())
    }

    fn domain(&self) -> [f64; 2] {
        let narrow = |domain: [f64; 2], (loss, multiple): (&Loss, &f64)| {
            // A compound loss takes a search for its ends, which most leave where they are.
            let holds = |end: f64| loss.cumulant((1.0 - 1e-15) * end * multiple)[0].is_finite();
            if loss.law().is_none() && domain.iter().all(|&end| end == 0.0 || holds(end)) {
                return domain;
            }
            let [low, high] = scaled(loss.cumulant_domain(), multiple.recip());
            [domain[0].max(low), domain[1].min(high)]
        };
        let active = self.losses.iter().zip(&self.multiples).filter(|(_, c)| **c != 0.0);
        *self.domain.get_or_init(|| active.fold([f64::NEG_INFINITY, f64::INFINITY], narrow))
    }

    fn tilt(&self, t: f64) -> Result<Tilted> {
        // Under policy terms each is an integral, so many are worth threads.
        let own = |(loss, &c): (&Loss, &f64)| loss.cumulant(if c == 0.0 { 0.0 } else { t * c });
        let ahead: Vec<[f64; 3]> = match self.losses.len() {
            ..64 => Vec::new(),
            _ => self.losses.par_iter().zip(&self.multiples).with_min_len(32).map(own).collect(),
        };
        let at =
            |j: usize, t: f64| ahead.get(j).copied().unwrap_or_else(|| self.losses[j].cumulant(t));
        let tilted = self.tilted(t, |j, t| Some(at(j, t)));
        tilted.filter(|tilted| !tilted.mean.is_nan()).ok_or_else(|| {
            Error::Inaccurate(format!("a member's cumulant function at {t:e} is out of range"))
        })
    }

    fn tilt_formula<'a>(&self, t: Term<'a>) -> Option<Tilted<Term<'a>>> {
        self.tilted(t, |j, t| self.losses[j].cumulant_formula(t))
    }
}
