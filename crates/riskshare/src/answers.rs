//! A rule's shares of totals, and its capitals at a level.

use std::borrow::Cow;
use std::sync::OnceLock;

use riskshare_aggregation::answered;
use riskshare_distributions::{limits, require};
use riskshare_numerics::{magnitude, sum};

use crate::jackknife::{add_standard_errors, share_again};
use crate::solve::Found;
use crate::{Error, Figure, Result, Rule, Sharing, many};

impl Rule {
    /// Splits a realised total.
    ///
    /// # Errors
    ///
    /// If the total is not finite or is out of reach, or the engine cannot get near the answer.
    pub fn share(&self, total: f64) -> Result<Sharing> {
        let mut shares = vec![0.0; self.members()];
        let found = self.solver().share(self.retained(total), &mut shares)?;
        let mut sharing = self.sharing(total, shares, found.parameter.map(Ok), found.error);
        sharing.method = found.method;
        add_standard_errors(self, std::slice::from_mut(&mut sharing), share_again)?;
        Ok(sharing)
    }

    /// Splits many totals in parallel, writing the shares row after row with no allocation for each.
    ///
    /// Where it pays, the rule is first fitted by polynomials in the total. The shares then agree
    /// with those of [`share`](Self::share) within 10⁻¹² of the sum of their sizes, or within the
    /// engine's own error.
    ///
    /// # Errors
    ///
    /// Those of [`share`](Self::share) for the first total that fails, or if `shares` does not have
    /// one place for each total and member.
    pub fn share_many(&self, totals: &[f64], shares: &mut [f64]) -> Result<()> {
        require::length("shares", shares.len(), totals.len().saturating_mul(self.members()))?;
        many::share(self.solver(), &self.all_retained(totals), shares, &mut [])
    }

    fn all_retained<'a>(&self, totals: &'a [f64]) -> Cow<'a, [f64]> {
        self.retention()
            .map_or(totals.into(), |_| totals.iter().map(|&total| self.retained(total)).collect())
    }

    /// Splits many totals in parallel, each with its level and its errors.
    ///
    /// # Errors
    ///
    /// Those of [`share`](Self::share) for the first total that fails.
    pub fn share_each(&self, totals: &[f64]) -> Result<Vec<Sharing>> {
        self.each(totals, true)
    }

    pub(crate) fn share_each_without_level(&self, totals: &[f64]) -> Result<Vec<Sharing>> {
        self.each(totals, false)
    }

    fn each(&self, totals: &[f64], with_levels: bool) -> Result<Vec<Sharing>> {
        let cells = limits::CELLS.check(totals.len().saturating_mul(self.members()))?;
        limits::ensure_memory(2 * cells + 48 * totals.len())?;
        let (mut shares, mut found) = (vec![0.0; cells], vec![Found::UNSOUGHT; totals.len()]);
        let retained = self.all_retained(totals);
        many::share(self.solver(), &retained, &mut shares, &mut found)?;
        let parameters = with_levels.then(|| many::parameters(self.solver(), &retained, &found));
        let mut parameters = parameters.into_iter().flatten();
        let rows = totals.iter().zip(shares.chunks_exact(self.members())).zip(found);
        let sharing = |((&total, shares), found): ((_, &[f64]), Found)| {
            let sharing = self.sharing(total, shares.to_vec(), parameters.next(), found.error);
            Sharing { method: found.method, ..sharing }
        };
        let mut sharings: Vec<Sharing> = rows.map(sharing).collect();
        add_standard_errors(self, &mut sharings, share_again)?;
        Ok(sharings)
    }

    /// The capital allocation K(θ) itself, with its sum as the total.
    ///
    /// # Errors
    ///
    /// If the rule has no level, or the level is outside its range or gives an infinite capital.
    pub fn allocate(&self, level: f64) -> Result<Sharing> {
        self.for_capitals()?.capitals(level)
    }

    fn capitals(&self, level: f64) -> Result<Sharing> {
        let parameter = self.parameter_of(level)?;
        let mut capitals = vec![0.0; self.members()];
        let (error, method) = answered(|| self.solver().family.estimate(parameter, &mut capitals));
        let (error, total) = (error?, sum(capitals.iter().copied()));
        if !total.is_finite() {
            return Err(Error::Infinite("the capital at this level".into()));
        }
        // Rough capitals come with a warning, but these have not one digit. Those near 0 need none.
        if 4.0 * error > magnitude(&capitals) && 1e3 * error > self.solver().typical_size() {
            let problem = format!("the capitals at this level could be off by {error:.1e}");
            return Err(Error::Inaccurate(problem));
        }
        let mut sharing = Sharing {
            given_level: Some(level),
            method,
            shared: total,
            ceded: self.expected_cession()?,
            ..self.sharing(total, capitals, None, error)
        };
        let replicate = |rule: &Self, _: &[Sharing], capitals: &mut [f64]| {
            rule.solver().family.estimate(parameter, capitals).map(drop)
        };
        add_standard_errors(self, std::slice::from_mut(&mut sharing), replicate)?;
        Ok(sharing)
    }

    pub(crate) fn sharing(
        &self,
        total: f64,
        mut shares: Vec<f64>,
        parameter: Option<Result<Option<f64>>>,
        error: f64,
    ) -> Sharing {
        // Adding 0 turns −0 into 0.
        shares.iter_mut().for_each(|share| *share += 0.0);
        let rule = self.clone();
        let parameter = parameter.map_or_else(OnceLock::new, OnceLock::from);
        Sharing {
            rule,
            total,
            shared: self.retained(total),
            shares,
            parameter,
            given_level: None,
            engine: None,
            method: None,
            ceded: self.retention().map(|_| Figure::exactly(total - self.retained(total))),
            error,
            standard_errors: None,
        }
    }
}
