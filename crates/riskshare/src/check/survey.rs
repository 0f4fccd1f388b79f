//! A rule evaluated across the law of the total.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
use riskshare_aggregation::{Evaluator, Profile, Steps};
use riskshare_allocation::Nature;
use riskshare_distributions::limits;
use riskshare_numerics::magnitude;

use super::Basis;
use super::cells::{Cell, POINTS};
use crate::figure::SIGNIFICANT;
use crate::quick::Quick;
use crate::{Engine, Known, Outside, Probability, Result, Rule, Sharing, Side};

/// Shares that differ by less than this fraction of their sizes differ only by rounding.
const ROUNDING: f64 = 1e-11;
/// A model that is not a table is surveyed at its atoms if there are at most this many.
const MOST_ATOMS: usize = 2048;
/// About how many totals are tried between the atoms.
const PROBES: usize = 256;

/// The tail probabilities at which a survey may end.
const TAILS: [f64; 6] = [1e-17, 1e-12, 1e-8, 1e-6, 1e-4, 1e-3];

pub(super) struct Survey<'a> {
    pub(super) pool: &'a Evaluator,
    pub(super) rule: &'a Rule,
    /// The same with the few digits that a survey needs, where that saves time, and whether that
    /// interpolates between levels.
    pub(super) quick: Rule,
    pub(super) is_traced: bool,
    pub(super) law: Arc<dyn Profile>,
    /// Ascending distinct totals, their probabilities, and a row of shares for each. A total
    /// between two atoms has probability 0.
    pub(super) totals: Vec<f64>,
    pub(super) masses: Vec<f64>,
    pub(super) shares: Vec<f64>,
    /// The error of each share, or of each row, or none where there is only rounding.
    errors: Vec<f64>,
    /// What rounding may do to a share in each row, if the rows are long.
    roundings: Vec<f64>,
    /// How far each total may be from the one at its rank, if the law is computed.
    pub(super) misplacements: Vec<f64>,
    /// Whether the totals are the law's own atoms, and not points of a quadrature rule.
    pub(super) at_atoms: bool,
    /// The cells of that rule.
    pub(super) cells: Vec<Cell>,
    /// Whether totals between the atoms were tried too.
    pub(super) is_probed: bool,
    pub(super) unreached: f64,
    /// What rounding may do to a share: on average, and in the row where it does most.
    pub(super) mean_rounding: f64,
    pub(super) most_rounding: f64,
    ranges: OnceLock<Vec<[f64; 2]>>,
}

enum Way<'a> {
    AtAtoms,
    AtGaussPoints,
    Quickly(&'a Quick),
}

/// Whether every row of a table is to be shared.
fn is_by_rows(law: &dyn Profile, rule: &Rule) -> bool {
    law.engine() == Engine::Scenarios && rule.facts().nature != Nature::Smoothed
}

impl<'a> Survey<'a> {
    pub(super) fn new(pool: &'a Evaluator, rule: &'a Rule) -> Result<Self> {
        let law = pool.total()?;
        let distinct = |totals: &[f64]| totals.chunk_by(|a, b| a == b).count();
        let is_listed =
            |atoms: &Steps| is_by_rows(&*law, rule) || distinct(atoms.totals()) <= MOST_ATOMS;
        if let Some(atoms) = law.steps().filter(|atoms| is_listed(atoms)) {
            return Self::by(pool, rule, &atoms, Way::AtAtoms);
        }
        // Where a stand-in gives up, the rule itself may still get there.
        let quickly =
            rule.quick().and_then(|own| Self::by(pool, rule, &own.nodes, Way::Quickly(&own)).ok());
        let nodes = || pool.spared_total()?.gauss_points();
        quickly.map_or_else(|| Self::by(pool, rule, &nodes()?, Way::AtGaussPoints), Ok)
    }

    fn by(pool: &'a Evaluator, rule: &'a Rule, nodes: &Steps, way: Way) -> Result<Self> {
        let (law, at_atoms) = (pool.spared_total()?, matches!(way, Way::AtAtoms));
        let (every_row, is_rough) = (is_by_rows(&*law, rule), matches!(way, Way::Quickly(_)));
        let (quick, is_traced, ranked) = match way {
            Way::Quickly(own) => (&own.rule.lenient(), own.is_traced, &own.law),
            _ => (&rule.sparing(), false, &law),
        };
        let (totals, masses, shares, errors, cells, is_probed) = Default::default();
        let unreached = unreached(&*law, rule)?;
        let mut survey = Self {
            pool,
            rule,
            quick: quick.clone(),
            is_traced,
            law: ranked.clone(),
            totals,
            masses,
            shares,
            errors,
            at_atoms,
            cells,
            is_probed,
            roundings: Vec::new(),
            misplacements: Vec::new(),
            unreached,
            mean_rounding: 0.0,
            most_rounding: 0.0,
            ranges: OnceLock::new(),
        };

        limits::ensure_memory(2 * nodes.totals().len())?;
        survey.totals.reserve_exact(nodes.totals().len());
        survey.masses.reserve_exact(nodes.totals().len());

        if !at_atoms && rule.engine().tolerance().is_some() {
            try_body(nodes, quick)?;
        }
        // An engine that gives up far out in a tail is asked for less of it.
        let (mut outcome, [low, high]) = (Ok(()), rule.solver().interior());
        let first =
            Side::BOTH.map(|side| if at_atoms { 0 } else { deepest(nodes, quick, is_rough, side) });
        for step in first[0].min(first[1])..TAILS.len() {
            let least = first.map(|first| TAILS[first.max(step)]);
            let tried = survey.totals.len();
            survey.totals.clear();
            survey.masses.clear();
            let mut rows = vec![None; if at_atoms { 0 } else { nodes.totals().len() }];
            for (k, &total) in nodes.totals().iter().enumerate() {
                let mass = nodes.mass(k);
                let is_inside =
                    |[through, after]: [f64; 2]| through > least[0] && after + mass > least[1];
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
                rows.get_mut(k).into_iter().for_each(|row| *row = Some(survey.totals.len() - 1));
            }
            let cell = |(k, rows): (usize, &[Option<usize>; POINTS])| {
                let mass = (0..POINTS).map(|j| nodes.mass(POINTS * k + j)).sum();
                let rows = rows.iter().copied().collect::<Option<Vec<_>>>()?;
                Some(Cell { rows: rows.try_into().ok()?, mass })
            };
            survey.cells = rows.as_chunks().0.iter().enumerate().filter_map(cell).collect();
            if outcome.is_err() && !at_atoms && survey.totals.len() == tried {
                continue;
            }
            survey.probe();
            outcome = survey.evaluate();
            if outcome.is_err() && survey.is_probed {
                // A rule may skip totals that the pool cannot have.
                let shared = |&(total, mass): &(f64, f64)| {
                    mass > 0.0 || rule.without_standard_errors().share(total).is_ok()
                };
                let all = survey.totals.iter().copied().zip(survey.masses.iter().copied());
                (survey.totals, survey.masses) = all.filter(shared).unzip();
                outcome = survey.evaluate();
            }
            if outcome.is_ok() || every_row {
                break;
            }
        }
        if Known::by(law.engine()) == Known::Computed {
            // It changes slowly and costs a pass over the members, so Gauss points share it.
            let size = if at_atoms { 1 } else { POINTS * (1 + survey.members() / 2500) };
            let error = |totals: &[f64]| ranked.quantile_error(totals[totals.len() / 2]);
            let errors: Vec<f64> = survey.totals.par_chunks(size).map(error).collect();
            let last = errors.len().saturating_sub(1);
            let worse = |k: usize| errors[k / size].max(errors[((k + size / 2) / size).min(last)]);
            survey.misplacements = (0..survey.totals.len()).map(worse).collect();
        }
        outcome?;
        if survey.members() > 8 {
            survey.roundings = (0..survey.totals.len()).map(|k| survey.rounding(k)).collect();
        }
        let rounding = |rows: Range<usize>| {
            let own = rows.map(|k| (survey.masses[k], survey.rounding(k)));
            own.fold([0f64; 2], |[mean, most], (mass, own)| [mean + mass * own, most.max(own)])
        };
        for [mean, most] in survey.by_blocks(rounding) {
            survey.mean_rounding += mean;
            survey.most_rounding = survey.most_rounding.max(most);
        }
        Ok(survey)
    }

    /// Adds totals between the atoms, where a realised total may well lie: some in each gap, or
    /// among many gaps, in the wide ones.
    fn probe(&mut self) {
        let is_straight = matches!(
            self.nature(),
            Nature::ConditionalMeans | Nature::Improved | Nature::Quantiles
        );
        let gaps = self.totals.len().saturating_sub(1);
        self.is_probed = self.at_atoms && gaps > 0 && !is_straight && self.lines().is_none();
        if !self.is_probed {
            return;
        }
        let (range, mut added) = (self.totals[gaps] - self.totals[0], Vec::new());
        for (k, ends) in self.totals.windows(2).enumerate() {
            let width = ends[1] - ends[0];
            let count = ((PROBES as f64 * width / range) as usize).max(PROBES / gaps);
            let inner = (1..=count).map(|j| ends[0] + width * j as f64 / (count + 1) as f64);
            added.extend(inner.filter(|_| width > 1e-9 * range).map(|total| (k, total)));
        }
        let (mut from, mut to) = (gaps + 1, gaps + 1 + added.len());
        self.totals.resize(to, 0.0);
        self.masses.resize(to, 0.0);
        for (k, total) in added.into_iter().rev() {
            to -= from - k;
            for (list, own) in [(&mut self.totals, total), (&mut self.masses, 0.0)] {
                list.copy_within(k + 1..from, to + 1);
                list[to] = own;
            }
            from = k + 1;
        }
    }

    fn evaluate(&mut self) -> Result<()> {
        if self.rule.engine() <= Engine::Scenarios {
            self.errors.clear();
            self.shares = limits::zeros(self.totals.len() * self.members())?;
            return self.rule.share_many(&self.totals, &mut self.shares);
        }
        let sharings = self.quick.share_each_without_level(&self.totals)?;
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

    #[inline]
    fn rounding(&self, k: usize) -> f64 {
        self.roundings.get(k).copied().unwrap_or_else(|| ROUNDING * magnitude(self.row(k)))
    }

    /// How far each share in row `k` may be off.
    #[inline]
    pub(super) fn noise(&self, k: usize) -> impl Fn(usize) -> f64 {
        let rounding = self.rounding(k);
        let width = if self.errors.len() > self.totals.len() { self.members() } else { 1 };
        let errors = self.errors.get(k * width..(k + 1) * width).unwrap_or(&[0.0]);
        move |i| rounding + errors[i.min(errors.len() - 1)]
    }

    /// How its sums are known, apart from the quadrature.
    pub(super) fn known(&self) -> Known {
        let law = if self.pool.is_sample() { Known::Sampled } else { Known::by(self.law.engine()) };
        law.max(self.rule.known())
    }

    /// How many rows the pool's sample has.
    pub(super) fn draws(&self) -> f64 {
        self.pool.rows().ok().flatten().unwrap_or(self.pool.draws()) as f64
    }

    /// What `read` makes of each block of rows. The blocks do not depend on the number of threads.
    pub(super) fn by_blocks<T: Send>(&self, read: impl Fn(Range<usize>) -> T + Sync) -> Vec<T> {
        const ROWS: usize = 1 << 12;
        let count = self.totals.len();
        (0..count).into_par_iter().step_by(ROWS).map(|k| read(k..count.min(k + ROWS))).collect()
    }

    /// The least and greatest loss of each member.
    pub(super) fn ranges(&self) -> &[[f64; 2]] {
        riskshare_numerics::once(&self.ranges, || self.pool.unsampled().supports()).as_slice()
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

/// Fails at once, and not after hundreds of dear totals, if a rule cannot share some that every
/// survey has.
fn try_body(nodes: &Steps, rule: &Rule) -> Result<()> {
    let tail = Probability::new(2.0 * TAILS[TAILS.len() - 1]);
    let totals = [Probability::HALF, tail, tail.complement()]
        .map(|level| nodes.totals()[nodes.step_at(level)]);
    totals
        .into_iter()
        .filter(|&total| rule.reaches(total))
        .try_for_each(|total| rule.share(total).map(drop))
}

/// The first of [`TAILS`] on one side at which a computed rule still has some digits to check.
fn deepest(nodes: &Steps, rule: &Rule, is_rough: bool, side: Side) -> usize {
    let (aim, last) = if is_rough { (1e-3, 4) } else { (1e-5, 3) };
    let is_known = |&k: &usize| {
        let level = Probability::new(1.5 * TAILS[k]);
        let total = nodes.totals()[nodes.step_at([level, level.complement()][side])];
        let is_close = |sharing: Sharing| {
            sharing.error_estimate().is_none_or(|error| error <= aim * magnitude(sharing.shares()))
        };
        !rule.reaches(total) || rule.share(total).is_ok_and(is_close)
    };
    let is_computed = rule.engine().tolerance().is_some();
    if is_computed { (0..last).find(is_known).unwrap_or(last) } else { 0 }
}

/// The probability of the totals that `rule` refuses.
fn unreached(law: &dyn Profile, rule: &Rule) -> Result<f64> {
    let (reach, support) = (rule.reach(), law.support());
    let beyond = |side: Side| {
        let (end, outward) = (reach[side], side.sign());
        let outside =
            end + outward * (2.0 * law.slack(end) + 1e-12 * end.abs()).max(f64::MIN_POSITIVE);
        if !((support[side] - outside) * outward >= 0.0) || rule.reaches(outside) {
            return Ok(0.0);
        }
        let below = law.cdf_or_end(outside)?;
        let served =
            if support[0] == 0.0 && rule.reaches(0.0) { law.cdf(0.0)? } else { Probability::ZERO };
        Result::Ok(if side == Side::Lower {
            below.ln_minus(served).exp()
        } else {
            below.complement().value()
        })
    };
    Ok(beyond(Side::Lower)? + beyond(Side::Upper)?)
}
