//! The rows of a sparse table, in order of their totals. The members' means take one pass over the
//! entries.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::{Result, Sparse, limits};
use riskshare_numerics::sort::sorted_with_order;
use riskshare_numerics::sum;

use super::Table;
use super::sorted::{TIE, ties};
use crate::{Engine, Profile, Steps};

/// Each member's own law.
pub(crate) fn columns(table: &Sparse) -> Result<Vec<Arc<dyn Profile>>> {
    let (mut columns, mut count) = (vec![Vec::new(); table.losses.ncols()], 0);
    table.each(|_, _, _| count += 1);
    limits::ensure_memory(10 * count + 100 * columns.len())?;
    table.each(|member, loss, weight| columns[member].push((loss, weight)));
    let law = |mut column: Vec<(f64, f64)>| -> Arc<dyn Profile> {
        column.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (losses, masses) = column.into_iter().unzip();
        Arc::new(Table::of_law(Steps::new(losses, Some(masses)), Engine::Scenarios))
    };
    Ok(columns.into_par_iter().map(law).collect())
}

pub(super) struct Entries {
    table: Arc<Sparse>,
    /// The row of each step.
    order: Vec<u32>,
    pub(super) slacks: Vec<f64>,
}

impl Entries {
    pub(super) fn sort(table: &Arc<Sparse>) -> Result<(Self, Steps)> {
        limits::ensure_memory(10 * table.weights.len())?;
        let row = |k: usize| {
            let losses = table.losses.row(k).map(|entry| entry.1);
            let (total, slack) = (sum(losses.clone()), TIE * losses.map(f64::abs).sum::<f64>());
            (if total.abs() <= slack { 0.0 } else { total }, slack)
        };
        let (unsorted, own): (Vec<f64>, Vec<f64>) =
            (0..table.weights.len()).into_par_iter().map(row).unzip();
        let mut order = sorted_with_order(&unsorted).1;
        order.retain(|&k| table.weights[k as usize] > 0.0);
        let [mut totals, mut slacks, masses] = [&unsorted, &own, &table.weights]
            .map(|all| order.iter().map(|&k| all[k as usize]).collect::<Vec<f64>>());
        for tie in ties(&totals, f64::INFINITY, |k, _| slacks[k]) {
            let (first, widest) =
                (totals[tie.start], slacks[tie.clone()].iter().copied().fold(0.0, f64::max));
            totals[tie.clone()].fill(first);
            slacks[tie].fill(widest);
        }
        let is_even = masses.iter().all(|&mass| mass == masses[0]);
        let steps = Steps::new(totals, (!is_even).then_some(masses));
        Ok((Self { table: table.clone(), order, slacks }, steps))
    }

    /// Writes Σ weight × κ over ascending `steps` with their weights.
    pub(super) fn combine(
        &self,
        steps: &Steps,
        weights: impl Iterator<Item = (usize, f64)>,
        out: &mut [f64],
    ) {
        let (totals, mut weights, mut rows) = (steps.totals(), weights.peekable(), Vec::new());
        while let Some((k, mut weight)) = weights.next() {
            let first = totals[..k].iter().rposition(|&total| total < totals[k]);
            let end = k + totals[k..].iter().take_while(|&&total| total == totals[k]).count();
            let tie = first.map_or(0, |before| before + 1)..end;
            while let Some((_, more)) = weights.next_if(|next| tie.contains(&next.0)) {
                weight += more;
            }
            // Tied rows share their weight as they share their probability.
            let whole = sum(tie.clone().map(|k| steps.mass(k)));
            rows.extend(tie.map(|k| (self.order[k] as usize, weight * (steps.mass(k) / whole))));
        }
        if 8 * rows.len() < self.order.len() {
            return self.table.losses.combine(rows.into_iter(), out);
        }
        // In the order of the table, so that the entries are read from end to end.
        let mut by_row = vec![0.0; self.table.weights.len()];
        rows.into_iter().for_each(|(row, weight)| by_row[row] += weight);
        self.table.losses.combine(by_row.into_iter().enumerate(), out);
    }
}
