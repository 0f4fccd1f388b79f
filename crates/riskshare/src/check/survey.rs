//! A rule evaluated across the law of the total.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use riskshare_aggregation::{Evaluator, Profile};
use riskshare_allocation::Nature;
use riskshare_distributions::limits;

use riskshare_numerics::magnitude;

use super::Basis;
use crate::{Engine, Outside, Probability, Result, Rule};

/// Shares that differ by less than this fraction of their sizes differ only by rounding.
const ROUNDING: f64 = 1e-11;
/// How many standard errors make a difference real.
pub(super) const SIGNIFICANT: f64 = 4.0;
/// A model that is not a table is surveyed at its atoms if there are at most this many.
const MOST_ATOMS: usize = 2048;

pub(super) struct Survey<'a> {
    pub(super) pool: &'a Evaluator,
    pub(super) rule: &'a Rule,
    pub(super) law: Arc<dyn Profile>,
    pub(super) marginals: Vec<Arc<dyn Profile>>,
    /// Ascending distinct totals, their probabilities, and a row of shares for each.
    pub(super) totals: Vec<f64>,
    pub(super) masses: Vec<f64>,
    pub(super) shares: Vec<f64>,
    /// The error of each share, or of each row, or none where there is only rounding.
    errors: Vec<f64>,
    /// Whether the totals are the law's own atoms, and not points of a quadrature rule.
    pub(super) at_atoms: bool,
    pub(super) unreached: f64,
}

impl<'a> Survey<'a> {
    pub(super) fn new(pool: &'a Evaluator, rule: &'a Rule) -> Result<Self> {
        let (law, marginals) = (pool.total()?, pool.with_marginals()?.marginals()?.to_vec());
        let smoothed = rule.facts().nature == Nature::Smoothed;
        let every_row = law.engine() == Engine::Scenarios && !smoothed;
        let distinct = |totals: &[f64]| totals.chunk_by(|a, b| a == b).count();
        let atoms = law.steps().filter(|atoms| every_row || distinct(atoms.totals()) <= MOST_ATOMS);
        let at_atoms = atoms.is_some();
        let nodes = atoms.map_or_else(|| law.gauss_points().map(std::borrow::Cow::Owned), Ok)?;
        let (totals, masses, shares, errors) = Default::default();
        let unreached = unreached(&*law, rule)?;
        let mut survey = Self {
            pool,
            rule,
            law: law.clone(),
            marginals,
            totals,
            masses,
            shares,
            errors,
            at_atoms,
            unreached,
        };

        limits::ensure_memory(2 * nodes.totals().len())?;
        survey.totals.reserve_exact(nodes.totals().len());
        survey.masses.reserve_exact(nodes.totals().len());

        // An engine that gives up far out in a tail is asked for less of it.
        let (mut outcome, [low, high]) = (Ok(()), rule.solver().interior());
        for least in [1e-17, 1e-12, 1e-8, 1e-4] {
            survey.totals.clear();
            survey.masses.clear();
            for (k, &total) in nodes.totals().iter().enumerate() {
                let mass = nodes.mass(k);
                let is_inside = |[through, after]: [f64; 2]| through.min(after + mass) > least;
                let counts = every_row || is_inside(nodes.split(k));
                if !(counts && (low < total && total < high || rule.reaches(total))) {
                    continue;
                }
                match survey.masses.last_mut().filter(|_| survey.totals.last() == Some(&total)) {
                    Some(tied) => *tied += mass,
                    None => {
                        survey.totals.push(total);
                        survey.masses.push(mass);
                    }
                }
            }
            outcome = survey.evaluate();
            if outcome.is_ok() || every_row {
                break;
            }
        }
        outcome.map(|()| survey)
    }

    fn evaluate(&mut self) -> Result<()> {
        if self.rule.engine() <= Engine::Scenarios {
            self.shares = limits::zeros(self.totals.len() * self.members())?;
            return self.rule.share_many(&self.totals, &mut self.shares);
        }
        let sharings = self.rule.share_each_without_level(&self.totals)?;
        self.shares = sharings.iter().flat_map(|sharing| sharing.shares()).copied().collect();
        self.errors.clear();
        for sharing in &sharings {
            self.errors.extend(sharing.error_estimate());
            self.errors.extend(
                sharing.standard_errors().into_iter().flatten().map(|error| SIGNIFICANT * error),
            );
        }
        Ok(())
    }

    pub(super) fn members(&self) -> usize {
        self.rule.members()
    }

    pub(super) fn row(&self, k: usize) -> &[f64] {
        &self.shares[k * self.members()..][..self.members()]
    }

    /// How far each share in row `k` may be off.
    #[inline]
    pub(super) fn noise(&self, k: usize) -> impl Fn(usize) -> f64 {
        let rounding = ROUNDING * magnitude(self.row(k));
        let width = if self.errors.len() > self.totals.len() { self.members() } else { 1 };
        let errors = self.errors.get(k * width..(k + 1) * width).unwrap_or(&[0.0]);
        move |i| rounding + errors[i.min(errors.len() - 1)]
    }

    /// How far the mean of a share may be off.
    pub(super) fn mean_noise(&self) -> f64 {
        let part = |rows: Range<usize>| rows.map(|k| self.masses[k] * self.noise(k)(0)).sum();
        self.by_blocks::<f64>(part).iter().sum()
    }

    /// What `read` makes of each block of rows. The blocks do not depend on the number of threads.
    pub(super) fn by_blocks<T: Send>(&self, read: impl Fn(Range<usize>) -> T + Sync) -> Vec<T> {
        const ROWS: usize = 1 << 12;
        let count = self.totals.len();
        (0..count).into_par_iter().step_by(ROWS).map(|k| read(k..count.min(k + ROWS))).collect()
    }

    pub(super) fn name(&self, member: usize) -> &str {
        &self.pool.model().names()[member]
    }

    pub(super) fn basis(&self) -> Basis {
        match self.totals[..] {
            [] => Basis::NotApplicable,
            [first, ..] => Basis::Numerical {
                range: [first, self.totals[self.totals.len() - 1]],
                totals: self.totals.len(),
            },
        }
    }

    /// Whether the rule's own definition gives the shares of every total that it takes.
    fn is_pure(&self) -> bool {
        let ([low, high], [least, most]) = (self.rule.reach(), self.law.support());
        self.rule.solver().outside == Outside::Refuse || (low <= least && most <= high)
    }

    /// What the shares are, as far as theorems apply to them.
    pub(super) fn nature(&self) -> Nature {
        if self.is_pure() { self.rule.facts().nature } else { Nature::Other }
    }

    /// Each share at a total of 0 and its slope, if the rule is a straight line in closed form.
    pub(super) fn lines(&self) -> Option<Vec<[f64; 2]>> {
        self.rule
            .solver()
            .family
            .lines()
            .filter(|_| self.is_pure() && !self.rule.engine().is_sampled())
    }
}

/// The probability of the totals that `rule` refuses.
fn unreached(law: &dyn Profile, rule: &Rule) -> Result<f64> {
    let (reach, support) = (rule.reach(), law.support());
    let beyond = |side: usize| {
        let (end, outward) = (reach[side], [-1.0, 1.0][side]);
        let outside =
            end + outward * (2.0 * law.slack(end) + 1e-12 * end.abs()).max(f64::MIN_POSITIVE);
        if !((support[side] - outside) * outward >= 0.0) || rule.reaches(outside) {
            return Ok(0.0);
        }
        let below = law.cdf(outside)?;
        let served =
            if support[0] == 0.0 && rule.reaches(0.0) { law.cdf(0.0)? } else { Probability::ZERO };
        Result::Ok(if side == 0 {
            below.ln_minus(served).exp()
        } else {
            below.complement().value()
        })
    };
    Ok(beyond(0)? + beyond(1)?)
}
