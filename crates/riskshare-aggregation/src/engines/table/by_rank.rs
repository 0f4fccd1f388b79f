//! A table compressed for distortions.
//!
//! Summed by parts, the distorted mean is κ₁ + Σₖ D(qₖ)(κₖ₊₁ − κₖ), and D is smooth in the survival
//! probability q. So each panel's increments can be moved onto a few values of q.

use std::ops::Range;

use rayon::prelude::*;
use riskshare_distributions::{Result, limits};
use riskshare_measures::{Distorted, Point, Spectrum};
use riskshare_numerics::Probability;
use riskshare_numerics::chebyshev::{POINTS, nodes_on};
use riskshare_numerics::kernels::{add_multiple, combine_rows, dot, exp_below_largest};

use super::Table;
use super::panels::{LONG, compress, compress_even, graded, split_last};
use crate::{Profile, Rate, Rows};

/// With 16 nodes, a function that is singular only at 0 and 1 is then matched to 10⁻¹⁶.
const RATIO: f64 = 1.5;

/// A table's increments, moved onto a few survival probabilities.
pub struct ByRank {
    grid: Vec<Point>,
    /// The increments of the total, and of the members, at each point of the grid.
    totals: Vec<f64>,
    members: Vec<f64>,
    /// For each panel and for the end: the first point of the grid, and the total and members there.
    anchors: Vec<(usize, f64, Vec<f64>)>,
}

impl ByRank {
    pub(super) fn new(table: &Table) -> Result<Self> {
        let (steps, width) = (&table.steps, table.members() + 1);
        let last = steps.totals().len() - 1;
        let panels = graded(0..last, RATIO, |k| steps.split(k));
        limits::ensure_memory(3 * width * last.min(POINTS * panels.len()))?;
        let parts = panels.par_iter().map(|panel| Self::panel(table, panel.clone()));
        let parts: Vec<_> = parts.collect::<Result<_>>()?;
        let (mut grid, mut rows, mut anchors) = (Vec::new(), Vec::new(), Vec::new());
        let anchor =
            |grid: &[Point], k: usize| (grid.len(), steps.totals()[k], table.row(k).to_vec());
        for (panel, (survivals, increments)) in panels.iter().zip(parts) {
            anchors.push(anchor(&grid, panel.start));
            grid.extend(survivals.into_iter().map(Point::new));
            rows.extend(increments);
        }
        anchors.push(anchor(&grid, last));
        let (totals, members) = split_last(&rows, width);
        Ok(Self { grid, totals, members, anchors })
    }

    /// A panel's survival probabilities, and its increments there with the total's last.
    fn panel(table: &Table, panel: Range<usize>) -> Result<(Vec<Probability>, Vec<f64>)> {
        let (steps, members) = (&table.steps, table.members());
        let increments = |block: Range<usize>, rows: &mut [f64]| {
            if members == 0 {
                let totals = &steps.totals()[block.start..=block.end];
                let pairs = totals[1..].iter().zip(totals);
                return rows
                    .iter_mut()
                    .zip(pairs)
                    .for_each(|(out, (next, this))| *out = next - this);
            }
            table.prefetch(block.start + 1..block.end + 1);
            for (k, row) in block.zip(rows.chunks_exact_mut(members + 1)) {
                for ((out, next), this) in row.iter_mut().zip(table.row(k + 1)).zip(table.row(k)) {
                    *out = next - this;
                }
                row[members] = steps.totals()[k + 1] - steps.totals()[k];
            }
        };
        if panel.len() <= POINTS {
            let mut rows = vec![0.0; panel.len() * (members + 1)];
            increments(panel.clone(), &mut rows);
            return Ok((panel.map(|k| steps.first(k + 1).complement()).collect(), rows));
        }
        let (from, to) = (steps.split(panel.start), steps.split(panel.end - 1));
        let tail = usize::from(from[0] > from[1]);
        let stretch = if from[tail] == to[tail] { 0.0 } else { 2.0 / (to[tail] - from[tail]) };
        let rows = if steps.is_even() && panel.len() >= LONG {
            compress_even(panel, members + 1, increments)?
        } else {
            compress(panel, members + 1, |block, points, rows| {
                for (k, point) in block.clone().zip(points) {
                    *point = (steps.split(k)[tail] - from[tail]) * stretch - 1.0;
                }
                increments(block, rows);
            })?
        };
        let survival =
            |p| if tail == 1 { Probability::new(p) } else { Probability::new(p).complement() };
        Ok((nodes_on(from[tail], to[tail]).map(survival).to_vec(), rows))
    }

    /// Σₖ ∂D(qₖ)/∂θ (κₖ₊₁ − κₖ).
    pub(super) fn rate(&self, distortion: &Distorted, members: &mut [f64]) -> Rate {
        let mut factors: Vec<f64> =
            self.grid.iter().map(|point| distortion.rate(point)[0]).collect();
        // Tied rows add nothing, and must not set the scale.
        factors
            .iter_mut()
            .zip(&self.totals)
            .filter(|pair| *pair.1 == 0.0)
            .for_each(|pair| *pair.0 = f64::NEG_INFINITY);
        let ln_scale = exp_below_largest(&mut factors);
        combine_rows(members, &factors, &self.members);
        Rate { ln_scale, total: dot(&factors, &self.totals) }
    }

    /// The anchor at the distorted median, and each increment's factor. Summing outward from there
    /// keeps a heavy tail from swamping the digits.
    fn factors(&self, distortion: &Distorted) -> (usize, Vec<f64>) {
        let count = self.totals.len();
        let below = |anchor: &(usize, f64, Vec<f64>)| {
            anchor.0 < count && distortion.split(&self.grid[anchor.0])[0] > 0.5
        };
        let anchor = self.anchors.partition_point(below);
        let factor = |k: usize| {
            let [beyond, before] = distortion.split(&self.grid[k]);
            if k < self.anchors[anchor].0 { -before } else { beyond }
        };
        (anchor, (0..count).map(factor).collect())
    }

    fn total(&self, anchor: usize, factors: &[f64]) -> f64 {
        self.anchors[anchor].1 + dot(factors, &self.totals)
    }

    pub(super) fn mean(&self, distortion: &Distorted, means: Option<&mut [f64]>) -> f64 {
        let (anchor, factors) = self.factors(distortion);
        if let Some(means) = means {
            combine_rows(means, &factors, &self.members);
            add_multiple(means, 1.0, &self.anchors[anchor].2);
        }
        self.total(anchor, &factors)
    }
}

/// The means of `laws` under one smooth distortion, if each is as many equally likely rows. They
/// then share a grid, and the distortion is evaluated once.
pub fn distorted_together<'a>(
    laws: impl Iterator<Item = &'a dyn Profile>,
    distortion: &Distorted,
) -> Option<Result<Vec<f64>>> {
    let tables: Vec<&dyn Rows> = laws.map(Profile::rows).collect::<Option<_>>()?;
    let count = tables.first()?.sorted().totals().len();
    let is_alike =
        |table: &&dyn Rows| table.sorted().is_even() && table.sorted().totals().len() == count;
    (distortion.spectrum() == Spectrum::Analytic && tables.iter().all(is_alike)).then(|| {
        let (anchor, factors) = tables[0].by_rank()?.factors(distortion);
        let mean = |table: &&dyn Rows| Ok(table.by_rank()?.total(anchor, &factors));
        tables.par_iter().with_min_len(16).map(mean).collect()
    })
}
