//! Sorting a table's rows by their totals, and merging ties.

use std::ops::Range;

use rayon::prelude::*;
use riskshare_distributions::{Result, Scenarios, limits, may_be_negative};
use riskshare_numerics::sort::sorted_with_order;
use riskshare_numerics::{Sum, sum};

use crate::Steps;

/// Totals are tied if they differ by this fraction of Σ|xᵢ|, so that 0.1 + 0.2 ties with 0.3.
pub(super) const TIE: f64 = 4.0 * f64::EPSILON;

/// The conditional means at each step. The table itself is not copied.
pub(super) struct Sorted {
    table: Scenarios,
    /// For each step a row of the table or, past its end, of `merged`.
    order: Vec<u32>,
    merged: Vec<f64>,
    /// The largest Σ|xᵢ| among the rows of each merged row.
    merged_sizes: Vec<f64>,
}

fn size(row: &[f64]) -> f64 {
    row.iter().map(|loss| loss.abs()).sum()
}

/// The runs of two or more steps whose totals tie with the first. No row's Σ|xᵢ| is above both its
/// total and `widest`.
pub(super) fn ties(
    totals: &[f64],
    widest: f64,
    slack: impl Fn(usize, f64) -> f64,
) -> Vec<Range<usize>> {
    let (mut ties, mut first) = (Vec::new(), 0);
    for k in 1..=totals.len() {
        let tied = totals.get(k).is_some_and(|&total| {
            let gap = total - totals[first];
            gap <= TIE * widest.max(total)
                && (gap == 0.0 || gap <= slack(k, total).max(slack(first, total)))
        });
        if !tied {
            ties.extend((k - first > 1).then_some(first..k));
            first = k;
        }
    }
    ties
}

impl Sorted {
    pub(super) fn as_given(table: Scenarios) -> Self {
        Self {
            order: (0..table.rows() as u32).collect(),
            table,
            merged: vec![],
            merged_sizes: vec![],
        }
    }
    pub(super) fn sort(table: &Scenarios) -> Result<(Self, Steps)> {
        limits::ensure_memory(table.rows() * if table.weights().is_some() { 6 } else { 4 })?;
        let total = |row: &[f64]| {
            let total = sum(row.iter().copied());
            if may_be_negative(table) && total.abs() <= TIE * size(row) { 0.0 } else { total }
        };
        let unsorted: Vec<f64> =
            table.losses().par_chunks_exact(table.members()).map(total).collect();
        let (mut totals, order) = sorted_with_order(&unsorted);
        drop(unsorted);
        let masses: Option<Vec<f64>> =
            table.weights().map(|weights| order.par_iter().map(|&k| weights[k as usize]).collect());
        let mut rows = Self { table: table.clone(), order, merged: vec![], merged_sizes: vec![] };
        let ties = rows.ties(&totals);
        rows.merge(&ties, masses.as_deref())?;
        for tie in ties {
            let first = totals[tie.start];
            totals[tie].fill(first);
        }
        Ok((rows, Steps::new(totals, masses)))
    }

    #[inline]
    pub(super) fn row(&self, step: usize) -> &[f64] {
        let (members, losses) = (self.table.members(), self.table.losses());
        let start = self.order[step] as usize * members;
        match start.checked_sub(losses.len()) {
            None => &losses[start..start + members],
            Some(start) => &self.merged[start..start + members],
        }
    }

    #[inline]
    pub(super) fn slack(&self, step: usize, total: f64) -> f64 {
        if !may_be_negative(&self.table) {
            return TIE * total;
        }
        let merged = (self.order[step] as usize).checked_sub(self.table.rows());
        TIE * merged.map_or_else(|| size(self.row(step)), |k| self.merged_sizes[k])
    }

    fn ties(&self, totals: &[f64]) -> Vec<Range<usize>> {
        let rows = self.table.losses().par_chunks_exact(self.table.members());
        // A bound that spares almost all rows from being fetched.
        let widest = if may_be_negative(&self.table) {
            rows.map(size).reduce(|| 0.0, f64::max)
        } else {
            0.0
        };
        ties(totals, widest, |k, total| self.slack(k, total))
    }

    fn merge(&mut self, ties: &[Range<usize>], masses: Option<&[f64]>) -> Result<()> {
        let members = self.table.members();
        let mut merged = limits::zeros(ties.len() * members)?;
        let scratch = || vec![Sum::default(); members];
        let average = |sums: &mut Vec<Sum>, (out, tie): (&mut [f64], &Range<usize>)| {
            let (mut whole, mut widest) = (Sum::default(), 0f64);
            sums.fill(Sum::default());
            for k in tie.clone() {
                let mass = masses.map_or(1.0, |masses| masses[k]);
                sums.iter_mut().zip(self.row(k)).for_each(|(sum, loss)| *sum += mass * loss);
                whole += mass;
                widest = widest.max(size(self.row(k)));
            }
            out.iter_mut().zip(sums).for_each(|(out, sum)| *out = sum.value() / whole.value());
            widest
        };
        let sizes = merged.par_chunks_mut(members).zip(ties).map_init(scratch, average).collect();
        (self.merged, self.merged_sizes) = (merged, sizes);
        for (tie, index) in ties.iter().zip(self.table.rows() as u32..) {
            self.order[tie.clone()].fill(index);
        }
        Ok(())
    }
}
