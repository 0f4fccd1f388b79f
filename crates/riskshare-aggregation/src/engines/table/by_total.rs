//! A table compressed for the weights exp(θv), for a statistic v of the total.

use std::ops::Range;

use rayon::prelude::*;
use riskshare_distributions::{Result, limits};
use riskshare_measures::Statistic;
use riskshare_numerics::Side;
use riskshare_numerics::chebyshev::{POINTS, nodes_on};
use riskshare_numerics::kernels::{combine_rows, dot, exp_below_largest};

use super::Table;
use super::panels::{compress, graded, split_last};
use crate::{Average, Rate, Wanted};

/// Where exp(θv) is too steep for a panel this wide, it is negligible beside the end it favours.
const RATIO: f64 = 1.25;
/// That holds to 10⁻¹² only if the end has at least this probability.
const LIGHTEST_END: f64 = 1e-8;

/// Nodes that carry probability, and probability times the total and the members' means.
pub(super) struct ByTotal {
    /// v at each end, and each node's v less that.
    ends: [f64; 2],
    offsets: [Vec<f64>; 2],
    masses: Vec<f64>,
    totals: Vec<f64>,
    members: Vec<f64>,
}

impl ByTotal {
    /// `None` if compression would not be exact.
    pub(super) fn new(table: &Table, statistic: &dyn Statistic) -> Result<Option<Self>> {
        let (steps, totals, width) = (&table.steps, table.steps.totals(), table.members() + 2);
        let (first, last) = (steps.count_to(statistic.floor()), totals.len() - 1);
        if first > last || steps.mass(first).min(steps.mass(last)) < LIGHTEST_END {
            return Ok(None);
        }
        let between = |from: f64, to: f64| statistic.between(from, to);
        let distances = |total: f64| [between(totals[first], total), between(total, totals[last])];
        let panels = graded(first..last + 1, RATIO, |k| distances(totals[k]));
        limits::ensure_memory(3 * width * totals.len().min(POINTS * panels.len()))?;
        let weighted = |block: Range<usize>, rows: &mut [f64]| {
            table.prefetch(block.clone());
            for (k, row) in block.zip(rows.chunks_exact_mut(width)) {
                let mass = steps.mass(k);
                row.iter_mut().zip(table.row(k)).for_each(|(out, mean)| *out = mass * mean);
                row[width - 2..].copy_from_slice(&[mass * totals[k], mass]);
            }
        };
        let part = |panel: &Range<usize>| {
            let (from, to) = (totals[panel.start], totals[panel.end - 1]);
            if panel.len() <= POINTS {
                let mut rows = vec![0.0; panel.len() * width];
                weighted(panel.clone(), &mut rows);
                return Ok((panel.clone().map(|k| distances(totals[k])).collect(), rows));
            }
            let span = between(from, to);
            let stretch = if span > 0.0 { 2.0 / span } else { 0.0 };
            let rows = compress(panel.clone(), width, |block, points, rows| {
                for (k, point) in block.clone().zip(points) {
                    *point = between(from, totals[k]) * stretch - 1.0;
                }
                weighted(block, rows);
            })?;
            let [below, above] = distances(from);
            Ok((nodes_on(0.0, span).map(|x| [below + x, above - x]).to_vec(), rows))
        };
        let parts: Vec<(Vec<[f64; 2]>, Vec<f64>)> =
            panels.par_iter().map(part).collect::<Result<_>>()?;
        let nodes = || parts.iter().flat_map(|part| &part.0);
        let offsets =
            [nodes().map(|node| node[0]).collect(), nodes().map(|node| -node[1]).collect()];
        let rows: Vec<f64> = parts.iter().flat_map(|part| &part.1).copied().collect();
        let (masses, rows) = split_last(&rows, width);
        let (weighted_totals, members) = split_last(&rows, width - 1);
        let ends = [totals[first], totals[last]].map(|end| statistic.at(end));
        Ok(Some(Self { ends, offsets, masses, totals: weighted_totals, members }))
    }

    /// The nodes' offsets from the end that `level` favours, their weights, and ln of the mean weight.
    fn weigh(&self, level: f64) -> (&[f64], Vec<f64>, f64) {
        let side = Side::upper_if(level > 0.0);
        let offsets = &self.offsets[side];
        let mut weights: Vec<f64> = offsets.iter().map(|offset| level * offset).collect();
        let largest = exp_below_largest(&mut weights);
        let whole = dot(&weights, &self.masses);
        weights.iter_mut().for_each(|weight| *weight /= whole);
        (offsets, weights, level * self.ends[side] + largest + whole.ln())
    }

    /// The covariances with v.
    pub(super) fn rate(&self, level: f64, members: &mut [f64]) -> Rate {
        let (offsets, mut weights, _) = self.weigh(level);
        let centre: f64 = weights
            .iter()
            .zip(offsets)
            .zip(&self.masses)
            .map(|((weight, offset), mass)| weight * offset * mass)
            .sum();
        weights.iter_mut().zip(offsets).for_each(|(weight, offset)| *weight *= offset - centre);
        combine_rows(members, &weights, &self.members);
        Rate { ln_scale: 0.0, total: dot(&weights, &self.totals) }
    }

    pub(super) fn average(&self, level: f64, wanted: Wanted) -> Result<Average> {
        let (side, (offsets, weights, ln_weight)) = (usize::from(level > 0.0), self.weigh(level));
        let mean = dot(&weights, &self.totals);
        let deviations = offsets.iter().map(|offset| offset - (mean - self.ends[side]));
        wanted.fill(&weights, deviations, |weights, out| {
            combine_rows(out, weights, &self.members);
            Ok(())
        })?;
        Ok(Average { mean, ln_weight, error: 0.0 })
    }
}
