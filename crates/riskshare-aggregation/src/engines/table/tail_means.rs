//! Means over the tails of a table, from running sums.

use std::ops::Range;

use rayon::prelude::*;
use riskshare_distributions::{Result, limits};
use riskshare_numerics::kernels::dot;
use riskshare_numerics::{Probability, Sum};

use super::Table;

const BLOCK: usize = 256;

/// Adds `mass` times the members and then the total of step `k` to `sums`.
#[inline]
fn add_step(table: &Table, k: usize, mass: f64, sums: &mut [f64]) {
    sums.iter_mut().zip(table.row(k)).for_each(|(sum, mean)| *sum += mass * mean);
    sums[sums.len() - 1] += mass * table.steps.totals()[k];
}

/// The sums over all steps before each block, and over all from it on. Neither is a difference, so
/// both tails keep their digits.
pub(super) struct Blocks {
    width: usize,
    before: Vec<f64>,
    from: Vec<f64>,
}

impl Blocks {
    pub(super) fn new(table: &Table) -> Result<Self> {
        let (count, width) = (table.steps.totals().len(), table.members() + 1);
        let size = (count.div_ceil(BLOCK) + 1) * width;
        let (mut own, mut before, mut from) =
            (limits::zeros(size)?, limits::zeros(size)?, limits::zeros(size)?);
        own.par_chunks_mut(width).enumerate().for_each(|(block, sums)| {
            let steps = count.min(block * BLOCK)..count.min((block + 1) * BLOCK);
            if width == 1 && table.steps.is_even() {
                sums[0] = dot(&table.steps.totals()[steps], &[table.steps.mass(0); BLOCK]);
                return;
            }
            table.prefetch(steps.clone());
            for k in steps {
                add_step(table, k, table.steps.mass(k), sums);
            }
        });
        let (mut forward, mut backward) =
            (vec![Sum::default(); width], vec![Sum::default(); width]);
        for (k, back) in (0..size).zip((0..size).rev()) {
            backward[back % width] += own[back];
            (before[k], from[back]) = (forward[k % width].value(), backward[back % width].value());
            forward[k % width] += own[k];
        }
        Ok(Self { width, before, from })
    }

    /// The sums at the start of a block towards one side.
    fn at(&self, block: usize, upper: bool) -> &[f64] {
        &(if upper { &self.from } else { &self.before })[block * self.width..][..self.width]
    }

    /// The means above or below `level`, with the step on the boundary split.
    pub(super) fn mean(
        &self,
        table: &Table,
        level: Probability,
        upper: bool,
        means: Option<&mut [f64]>,
    ) -> f64 {
        let (steps, edge) = (&table.steps, table.steps.step_at(level));
        let (block, count) = (edge / BLOCK, steps.totals().len());
        let (mass, beyond, rest): (f64, f64, Range<usize>) = if upper {
            (
                level.complement().value(),
                steps.split(edge)[1],
                edge + 1..count.min((block + 1) * BLOCK),
            )
        } else {
            (level.value(), steps.first(edge).value(), block * BLOCK..edge)
        };
        let mut sums = self.at(block + usize::from(upper), upper).to_vec();
        if means.is_some() {
            rest.for_each(|k| add_step(table, k, steps.mass(k), &mut sums));
        } else {
            sums[self.width - 1] += rest.map(|k| steps.mass(k) * steps.totals()[k]).sum::<f64>();
        }
        let mass = if beyond == 0.0 { 1.0 } else { mass };
        add_step(table, edge, mass - beyond, &mut sums);
        if let Some(means) = means {
            means.iter_mut().zip(&sums).for_each(|(mean, sum)| *mean = sum / mass);
        }
        sums[self.width - 1] / mass
    }
}

/// Every tail mean of a table with N steps, as 2N − 1 knots in ascending order: the means up to
/// each step, of which the last is the mean itself, and then the means from each later step on.
pub struct TailMeans<'a> {
    table: &'a Table,
    width: usize,
    /// Row k holds the sums before step k if k < `middle`, and otherwise those from it on.
    sums: Vec<f64>,
    middle: usize,
    whole: Vec<f64>,
}

impl Table {
    pub(super) fn all_tail_means(&self) -> Result<TailMeans<'_>> {
        let (blocks, count) = (self.blocks.get(|| Blocks::new(self))?, self.steps.totals().len());
        let (width, middle) = (blocks.width, self.steps.step_at(Probability::HALF) + 1);
        let mut sums = limits::zeros((count + 1) * width)?;
        sums.par_chunks_mut(BLOCK * width).enumerate().for_each(|(block, rows)| {
            let (first, end) = (block * BLOCK, count.min((block + 1) * BLOCK));
            self.prefetch(first..end);
            let mut running = blocks.at(block, false).to_vec();
            for k in first..end.min(middle) {
                rows[(k - first) * width..][..width].copy_from_slice(&running);
                add_step(self, k, self.steps.mass(k), &mut running);
            }
            running.copy_from_slice(blocks.at(end.div_ceil(BLOCK), true));
            for k in (first.max(middle)..end).rev() {
                add_step(self, k, self.steps.mass(k), &mut running);
                rows[(k - first) * width..][..width].copy_from_slice(&running);
            }
        });
        Ok(TailMeans { table: self, width, sums, middle, whole: blocks.at(0, true).to_vec() })
    }
}

impl TailMeans<'_> {
    /// The knot of the mean.
    #[inline]
    pub fn centre(&self) -> usize {
        self.table.steps.totals().len() - 1
    }

    /// The probability of a knot's tail.
    #[inline]
    pub fn mass(&self, knot: usize) -> f64 {
        match knot.checked_sub(self.centre() + 1) {
            None => self.table.steps.split(knot)[0],
            Some(k) => self.table.steps.split(k)[1],
        }
    }

    /// A knot's row of sums, and whether they are those of the other tail.
    #[inline]
    fn row(&self, knot: usize) -> (&[f64], bool) {
        let upper = knot > self.centre();
        let row = if upper { knot - self.centre() } else { knot + 1 };
        (&self.sums[row * self.width..][..self.width], upper == (row < self.middle))
    }

    /// The total's mean over a knot's tail, times the tail's probability.
    #[inline]
    pub fn total_sum(&self, knot: usize) -> f64 {
        let ((row, other), last) = (self.row(knot), self.width - 1);
        if other { self.whole[last] - row[last] } else { row[last] }
    }

    /// Adds `factor` times the members' means over a knot's tail to `means`.
    #[inline]
    pub fn add_members(&self, knot: usize, factor: f64, means: &mut [f64]) {
        let ((row, other), factor) = (self.row(knot), factor / self.mass(knot));
        for ((mean, sum), whole) in means.iter_mut().zip(row).zip(&self.whole) {
            *mean += factor * if other { whole - sum } else { *sum };
        }
    }
}
