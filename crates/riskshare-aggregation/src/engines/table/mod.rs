//! The exact profile of a scenario table.

mod by_rank;
mod by_total;
mod panels;
mod smooth;
mod sorted;
pub(crate) mod sparse;
mod tail_means;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rayon::prelude::*;
use riskshare_distributions::{Result, Scenarios, limits};
use riskshare_measures::{Spectrum, Statistic};
use riskshare_numerics::kernels::prefetch;
use riskshare_numerics::sort::{each_sorted, gallop, sorted_with_order};
use riskshare_numerics::{Probability, Side, Sum};

pub use self::by_rank::{ByRank, distorted_together};
use self::by_total::ByTotal;
use self::sorted::Sorted;
use self::sparse::Entries;
use self::tail_means::Blocks;
pub use self::tail_means::TailMeans;
use super::{Attempt, shared};
use crate::{
    Average, Cache, Change, Engine, Evaluator, Profile, Rate, Rows, Smoother, Steps, Wanted,
};

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    if let (Some(sparse), false) = (pool.joint().sparse(), pool.engine().is_sampled()) {
        let table = |(rows, steps)| Table::with(steps, Layout::Sparse(rows), Engine::Scenarios);
        return Some(shared(Entries::sort(sparse).map(table)));
    }
    let table = pool.table().transpose()?;
    Some(shared(
        table
            .and_then(|table| Table::new(table, pool.plain_engine()))
            .map(|table| Table { drawn: pool.is_drawn(), ..table }),
    ))
}

/// The profile whose totals are the numbers of `rows`, all equally likely, and whose κ are those rows.
pub fn ranked(rows: Scenarios) -> Arc<dyn Profile> {
    let steps = Steps::new((0..rows.rows()).map(|k| k as f64).collect(), None);
    Arc::new(Table::with(steps, Layout::Dense(Sorted::as_given(rows)), Engine::Scenarios))
}

/// The table compressed for the statistic of this name, unless that would not be exact.
type Compressed = (&'static str, Arc<Cache<Option<ByTotal>>>);

/// How the members' losses are held.
enum Layout {
    /// Not at all: it is one member's own law.
    None,
    Dense(Sorted),
    Sparse(Entries),
}

/// A table with its rows in order of their totals. Tied rows all stand for their weighted mean.
pub(crate) struct Table {
    engine: Engine,
    /// Whether it is a sample of a law that is not discrete.
    drawn: bool,
    bandwidth: OnceLock<f64>,
    steps: Steps,
    rows: Layout,
    by_rank: Cache<ByRank>,
    by_total: Mutex<Vec<Compressed>>,
    blocks: Cache<Blocks>,
}

impl Table {
    pub(crate) fn new(table: &Scenarios, engine: Engine) -> Result<Self> {
        let (rows, steps) = Sorted::sort(table)?;
        Ok(Self::with(steps, Layout::Dense(rows), engine))
    }

    fn of_law(steps: Steps, engine: Engine) -> Self {
        Self::with(steps, Layout::None, engine)
    }

    fn with(steps: Steps, rows: Layout, engine: Engine) -> Self {
        let (by_rank, by_total, blocks) = Default::default();
        Self {
            engine,
            drawn: false,
            bandwidth: OnceLock::new(),
            steps,
            rows,
            by_rank,
            by_total,
            blocks,
        }
    }

    /// Each member's own law.
    pub(crate) fn columns(
        table: &Scenarios,
        engine: Engine,
        drawn: bool,
    ) -> Result<Vec<Arc<dyn Profile>>> {
        let (members, weights) = (table.members(), table.weights());
        limits::ensure_memory(table.losses().len() * if weights.is_some() { 5 } else { 1 })?;
        let steps = |columns: Vec<Vec<f64>>| -> Vec<Steps> {
            let Some(weights) = weights else {
                return each_sorted(columns).map(|values| Steps::new(values, None)).collect();
            };
            let weighted = |column: Vec<f64>| {
                let (values, order) = sorted_with_order(&column);
                Steps::new(values, Some(order.iter().map(|&k| weights[k as usize]).collect()))
            };
            columns.into_iter().map(weighted).collect()
        };
        let law =
            |steps| -> Arc<dyn Profile> { Arc::new(Self { drawn, ..Self::of_law(steps, engine) }) };
        // Up to a cache line of columns is copied out in each pass over the table.
        let width = members.div_ceil(rayon::current_num_threads()).min(8);
        let group = |first: usize| {
            let empty = |_| Vec::with_capacity(table.rows());
            let mut columns: Vec<Vec<f64>> =
                (first..members.min(first + width)).map(empty).collect();
            for rows in table.losses().chunks(256 * members) {
                for (i, column) in (first..).zip(&mut columns) {
                    column.extend(rows.chunks_exact(members).map(|row| row[i]));
                }
            }
            steps(columns).into_iter().map(law)
        };
        Ok((0..members).into_par_iter().step_by(width).flat_map_iter(group).collect())
    }

    fn by_total(&self, statistic: &dyn Statistic) -> Arc<Cache<Option<ByTotal>>> {
        let mut kept = self.by_total.lock().unwrap_or_else(PoisonError::into_inner);
        let place =
            kept.iter().position(|entry| entry.0 == statistic.name()).unwrap_or_else(|| {
                kept.push((statistic.name(), Arc::default()));
                kept.len() - 1
            });
        kept[place].1.clone()
    }

    /// The members' conditional means at step `k`, if the table is dense.
    #[inline]
    fn row(&self, k: usize) -> &[f64] {
        if let Layout::Dense(rows) = &self.rows { rows.row(k) } else { &[] }
    }

    fn is_sparse(&self) -> bool {
        matches!(self.rows, Layout::Sparse(_))
    }

    /// Writes Σ weight × κ over ascending steps with their `weights`.
    fn combine(&self, weights: impl Iterator<Item = (usize, f64)>, out: &mut [f64]) {
        if let Layout::Sparse(rows) = &self.rows {
            return rows.combine(&self.steps, weights, out);
        }
        let mut sums = vec![Sum::default(); out.len()];
        for (k, weight) in weights {
            sums.iter_mut().zip(self.row(k)).for_each(|(sum, mean)| *sum += weight * mean);
        }
        out.iter_mut().zip(sums).for_each(|(out, sum)| *out = sum.value());
    }

    /// Fetches the rows of `steps`, which lie all over the table.
    #[inline]
    fn prefetch(&self, steps: Range<usize>) {
        if let Layout::Dense(rows) = &self.rows {
            prefetch(steps.map(|k| rows.row(k)));
        }
    }

    fn members(&self) -> usize {
        self.row(0).len()
    }

    /// How far rounding may have moved the total of step `k`.
    #[inline]
    fn slack_at(&self, k: usize) -> f64 {
        match &self.rows {
            Layout::None => 0.0,
            Layout::Dense(rows) => rows.slack(k, self.steps.totals()[k]),
            Layout::Sparse(rows) => rows.slacks[k],
        }
    }

    /// The two steps around a total, with their weights in a linear interpolation. `count` is moved
    /// forward to the number of steps up to the total.
    #[inline]
    fn around(&self, count: &mut usize, total: f64) -> Result<[(usize, f64); 2]> {
        let totals = self.steps.totals();
        *count = gallop(*count..totals.len(), |k| totals[k] <= total);
        self.steps.around(total, *count, |k| self.slack_at(k))
    }

    /// Plain summation over every row. The fast paths are tested against it.
    fn plain(&self, change: Change, wanted: Wanted) -> Result<Average> {
        let (masses, average) = self.steps.reweigh(change)?;
        let deviations = self.steps.totals().iter().map(|total| total - average.mean);
        wanted.fill(&masses, deviations, |weights, out| {
            self.combine(weights.iter().copied().enumerate(), out);
            Ok(())
        })?;
        Ok(average)
    }
}

impl Profile for Table {
    fn engine(&self) -> Engine {
        self.engine
    }

    fn method(&self) -> Option<&'static str> {
        self.engine.tolerance().map(|_| "outcomes")
    }

    fn quantile_error(&self, _: f64) -> f64 {
        0.0
    }

    fn needs_pole(&self, _: Change) -> bool {
        false
    }

    fn support(&self) -> [f64; 2] {
        self.steps.ends()
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        let nearest = self.around(&mut self.steps.count_to(total), total);
        let total = nearest.map_or(total, |around| self.steps.totals()[around[0].0]);
        Ok(self.steps.first(self.steps.count_to(total)))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        Ok(self.steps.totals()[self.steps.step_at(level)])
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        self.combine(self.around(&mut self.steps.count_to(total), total)?.into_iter(), means);
        Ok(0.0)
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        if self.is_sparse() && wanted.means.is_some() {
            return self.plain(change, wanted);
        }
        if let Some((side, level)) = change.tail() {
            let blocks = self.blocks.get(|| Blocks::new(self))?;
            return Ok(Average::exactly(blocks.mean(
                self,
                level,
                side == Side::Upper,
                wanted.means,
            )));
        }
        if let Change::Distortion(distortion) = change
            && distortion.spectrum() == Spectrum::Analytic
        {
            let nodes = self.by_rank()?;
            return Ok(Average::exactly(nodes.mean(distortion, wanted.means)));
        }
        if let Some((statistic, level)) = change.statistic()
            && let Some(nodes) = self.by_total(statistic).get(|| ByTotal::new(self, statistic))?
        {
            return nodes.average(level, wanted);
        }
        self.plain(change, wanted)
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        Ok(self.drawn.then(|| self.drawn_density(total)).flatten())
    }

    fn expected_at(&self, total: f64, means: &mut [f64]) -> Result<()> {
        if !(self.drawn && total > self.support()[0]) {
            return self.conditional_means(total, means).map(drop);
        }
        self.regress(total, self.bandwidth(), means);
        Ok(())
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        let rate = match (change, change.statistic()) {
            _ if self.is_sparse() => return None,
            (Change::Distortion(distortion), _) if distortion.spectrum() == Spectrum::Analytic => {
                self.by_rank().ok()?.rate(distortion, members)
            }
            (_, Some((statistic, level))) => self
                .by_total(statistic)
                .get(|| ByTotal::new(self, statistic))
                .ok()?
                .as_ref()?
                .rate(level, members),
            _ => return None,
        };
        // Next to an end the compressed sums underflow, where plain ones in logarithms do not.
        (rate.total > 1e-200).then_some(Ok(rate))
    }

    fn slack(&self, total: f64) -> f64 {
        self.slack_at(self.steps.count_to(total).saturating_sub(1))
    }

    fn least_positive(&self) -> f64 {
        self.steps.totals().get(self.steps.count_to(0.0)).copied().unwrap_or(0.0)
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        Some(Cow::Borrowed(&self.steps))
    }

    fn rows(&self) -> Option<&dyn Rows> {
        (!self.is_sparse()).then_some(self)
    }

    fn smoother(&self) -> Option<&dyn Smoother> {
        Some(self)
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        crate::profile::rates::chord(self, total, slopes)
    }

    fn is_mixed(&self) -> bool {
        false
    }
}

impl Rows for Table {
    fn sorted(&self) -> &Steps {
        &self.steps
    }

    fn step_of(&self, cursor: &mut usize, total: f64) -> Option<usize> {
        self.around(cursor, total).ok().map(|around| around[0].0)
    }

    fn interpolate(&self, cursor: &mut usize, total: f64, means: &mut [f64]) {
        const AHEAD: usize = 64;
        let before = *cursor;
        if let Ok([(low, a), (high, b)]) = self.around(cursor, total) {
            // Where the totals are about as dense as the steps, the next rows will all be needed.
            if *cursor / AHEAD > before / AHEAD && *cursor < before + 8 {
                self.prefetch(high..self.steps.totals().len().min(high + AHEAD + 1));
            }
            for ((mean, low), high) in means.iter_mut().zip(self.row(low)).zip(self.row(high)) {
                *mean = a * low + b * high;
            }
        }
    }

    #[inline]
    fn means_at(&self, step: usize) -> &[f64] {
        self.row(step)
    }

    fn by_rank(&self) -> Result<&ByRank> {
        self.by_rank.get(|| ByRank::new(self))
    }

    fn tail_means(&self) -> Result<TailMeans<'_>> {
        self.all_tail_means()
    }
}

impl Smoother for Table {
    fn bandwidth(&self) -> f64 {
        *riskshare_numerics::once(&self.bandwidth, || self.kernel_width())
    }

    fn smoothed(&self, total: f64, bandwidth: f64, means: &mut [f64]) {
        self.regress(total, bandwidth, means);
    }

    fn smoothed_slopes(&self, total: f64, bandwidth: f64, slopes: &mut [f64]) {
        self.regress_slopes(total, bandwidth, slopes);
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use riskshare_measures::distortions::{DualPower, Power, Tvar, Wang};
    use riskshare_measures::{Distorted, Distortion, Esscher, SizeBiased, TwoSided};

    use super::*;

    /// Heavy tails, many zeros, and with `coarse` many ties and uneven weights.
    fn table(coarse: bool) -> Table {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(7);
        let mut loss = || (rng.random::<f64>().powf(-0.6) - 1.3).max(0.0);
        let rounded = |x: f64| if coarse { (10.0 * x).round() / 10.0 } else { x };
        let losses: Vec<f64> = (0..120_000).map(|_| rounded(loss())).collect();
        let weights: Vec<f64> =
            (0..40_000).map(|_| if coarse { 0.1 + loss() } else { 1.0 }).collect();
        let table = Scenarios::from_rows(3, losses).unwrap().with_weights(&weights).unwrap();
        Table::new(&table, Engine::Scenarios).unwrap()
    }

    fn assert_as_plain(table: &Table, change: Change) {
        let (mut fast, mut plain) = ([0.0; 3], [0.0; 3]);
        let total = table.average(change, Wanted::means(&mut fast)).unwrap().mean;
        let expected = table.plain(change, Wanted::means(&mut plain)).unwrap().mean;
        for (a, b) in fast.into_iter().zip(plain).chain([(total, expected)]) {
            assert!((a - b).abs() <= 1e-12 * expected + 1e-15, "{fast:?} against {plain:?}");
        }
    }

    #[test]
    fn long_panels_of_even_rows_agree_with_plain_summation() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(8);
        let losses = (0..900_003).map(|_| rng.random::<f64>().powf(-0.4)).collect();
        let table =
            Table::new(&Scenarios::from_rows(3, losses).unwrap(), Engine::Scenarios).unwrap();
        for (family, logit) in [(&Wang as &dyn Distortion, 1.5), (&Power, -2.0), (&DualPower, 3.0)]
        {
            assert_as_plain(
                &table,
                Change::Distortion(&Distorted::new(family, Probability::from_logit(logit))),
            );
        }
    }

    #[test]
    fn the_fast_paths_agree_with_plain_summation() {
        for table in [table(false), table(true)] {
            for x in [-12.0, -3.0, -0.4, 0.0, 0.02, 1.0, 4.0, 9.0, 25.0] {
                let families: [&dyn Distortion; 4] = [&Wang, &Power, &DualPower, &TwoSided(Tvar)];
                for family in families {
                    let distortion = Distorted::new(family, Probability::from_logit(x));
                    assert_as_plain(&table, Change::Distortion(&distortion));
                }
                assert_as_plain(&table, Change::Weight(&SizeBiased, x));
                assert_as_plain(&table, Change::Weight(&Esscher, x));
                assert_as_plain(&table, Change::Weight(&Esscher, x / 500.0));
            }
        }
    }
}
