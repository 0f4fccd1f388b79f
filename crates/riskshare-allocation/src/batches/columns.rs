//! Many totals under the rules that give each member the mean of its own tail, and split the rest.
//!
//! The members' sorted losses are equally likely, so their tails end at the same ranks. Running sums
//! are made for one block of ranks at a time, as ascending totals reach it.

use std::borrow::Cow;

use rayon::prelude::*;
use riskshare_aggregation::Rows;
use riskshare_distributions::{Result, limits};
use riskshare_numerics::running_sums;
use riskshare_numerics::sort::gallop;

use crate::optimisation::penalty::spread_rest;
use crate::{Batch, batches::sweep};

const BLOCK: usize = 128;

/// The tails are taken in ascending order of their means: the lower ones in `blocks` stretches, and
/// then the upper ones in as many.
struct Columns<'a> {
    columns: Vec<Cow<'a, [f64]>>,
    /// For each column, its sum up to the end of each block, and after that. Neither is a
    /// difference, so both tails keep their digits.
    anchors: Vec<(Vec<f64>, Vec<f64>)>,
    count: usize,
    blocks: usize,
}

/// The tails that are cut at the ranks of one block, and at the rank after it.
#[derive(Default)]
struct Stretch {
    index: Option<usize>,
    /// How many losses each tail has, and a row of the columns' sums over it.
    sizes: Vec<f64>,
    sums: Vec<f64>,
}

impl<'a> Columns<'a> {
    fn new(columns: Vec<Cow<'a, [f64]>>) -> Result<Self> {
        let (count, blocks) = (columns[0].len(), columns[0].len().div_ceil(BLOCK));
        limits::ensure_memory(columns.len() * (2 * blocks + BLOCK * rayon::current_num_threads()))?;
        let anchors = |column: &Cow<[f64]>| {
            let sums = column.chunks(BLOCK).map(|block| block.iter().sum());
            running_sums(&sums.collect::<Vec<f64>>())
        };
        Ok(Self { anchors: columns.par_iter().map(anchors).collect(), columns, count, blocks })
    }

    #[inline]
    fn enter(&self, stretch: &mut Stretch, index: usize) {
        if stretch.index.replace(index) != Some(index) {
            self.fill(stretch, index >= self.blocks, index % self.blocks);
        }
    }

    fn fill(&self, Stretch { sizes, sums, .. }: &mut Stretch, is_upper: bool, block: usize) {
        let (first, end) = (block * BLOCK, self.count.min((block + 1) * BLOCK));
        let width = self.columns.len();
        sizes.clear();
        sizes.extend((first..end + 1).map(|k| (if is_upper { self.count - k } else { k }) as f64));
        sums.resize(sizes.len() * width, 0.0);
        for (i, (column, (through, after))) in self.columns.iter().zip(&self.anchors).enumerate() {
            let (cells, losses) =
                (sums.chunks_exact_mut(width).map(|row| &mut row[i]), &column[first..end]);
            if is_upper {
                accumulate(after[block], losses.iter().rev(), cells.rev());
            } else {
                accumulate(block.checked_sub(1).map_or(0.0, |k| through[k]), losses.iter(), cells);
            }
        }
    }

    /// The last column's mean over the last tail of a stretch, unless that tail is empty.
    fn last_mean(&self, index: usize) -> f64 {
        let ((through, after), block) =
            (&self.anchors[self.anchors.len() - 1], index % self.blocks);
        let end = self.count.min((block + 1) * BLOCK);
        match index < self.blocks {
            true => through[block] / end as f64,
            false => after[block] / (self.count - end) as f64,
        }
    }
}

/// Writes `start`, and then the sum after each term.
#[inline]
fn accumulate<'a>(
    start: f64,
    terms: impl Iterator<Item = &'a f64>,
    mut cells: impl Iterator<Item = &'a mut f64>,
) {
    let mut added = 0.0;
    cells.next().into_iter().for_each(|cell| *cell = start);
    for (cell, term) in cells.zip(terms) {
        added += term;
        *cell = start + added;
    }
}

impl Stretch {
    #[inline]
    fn row(&self, k: usize, width: usize) -> &[f64] {
        &self.sums[k * width..][..width]
    }
}

/// Each member's mean above the rank that a total has in `table`, and the rest in `parts`.
pub(crate) fn above_rank<'a>(
    members: &[&'a [f64]],
    table: &'a dyn Rows,
    parts: Vec<f64>,
) -> Result<Box<dyn Batch + 'a>> {
    let columns = Columns::new(members.iter().map(|&column| column.into()).collect())?;
    let totals = table.sorted().totals();
    Ok(sweep::ascending(move |(cursor, stretch): &mut (usize, Stretch), total, shares| {
        let Some(step) = table.step_of(cursor, total) else { return };
        let rank = gallop(step..totals.len(), |k| totals[k] <= totals[step]).min(columns.count - 1);
        columns.enter(stretch, columns.blocks + rank / BLOCK);
        let (sums, scale) =
            (stretch.row(rank % BLOCK, shares.len()), stretch.sizes[rank % BLOCK].recip());
        shares.iter_mut().zip(sums).for_each(|(share, sum)| *share = scale * sum);
        spread_rest(total, &parts, shares);
    }))
}

/// Each member's mean over the tail in which the sorted `capitals` average the total, and the rest in
/// `parts`. Between two ranks all these means are straight in one another.
pub(crate) fn by_tail_mean<'a>(
    members: &[&'a [f64]],
    capitals: Vec<f64>,
    parts: Vec<f64>,
) -> Result<Box<dyn Batch + 'a>> {
    let all = members.iter().map(|&column| column.into()).chain([capitals.into()]);
    let columns = Columns::new(all.collect())?;
    let (width, last) = (columns.columns.len(), 2 * columns.blocks - 1);
    Ok(sweep::ascending(move |(knot, stretch): &mut (usize, Stretch), total, shares| {
        let index = gallop(stretch.index.unwrap_or(0)..last, |k| columns.last_mean(k) < total);
        if stretch.index != Some(index) {
            *knot = 0;
        }
        columns.enter(stretch, index);
        // The empty tail at each end has no mean.
        let ends = [usize::from(index == 0), stretch.sizes.len() - 1 - usize::from(index == last)];
        let capital = |k: usize| stretch.row(k, width)[width - 1];
        *knot = gallop((*knot).max(ends[0])..ends[1], |k| capital(k) < total * stretch.sizes[k]);
        let knots = [knot.saturating_sub(1).max(ends[0]), *knot];
        let [low, high] = knots.map(|k| capital(k) / stretch.sizes[k]);
        let fraction =
            if high > low { ((total - low) / (high - low)).clamp(0.0, 1.0) } else { 0.0 };
        let [a, b] =
            [(1.0 - fraction) / stretch.sizes[knots[0]], fraction / stretch.sizes[knots[1]]];
        let [below, above] = knots.map(|k| stretch.row(k, width));
        for ((share, below), above) in shares.iter_mut().zip(below).zip(above) {
            *share = a * below + b * above;
        }
        spread_rest(total, &parts, shares);
    }))
}
