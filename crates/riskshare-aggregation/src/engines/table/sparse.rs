//! The exact profile of a sparse table.
//!
//! The total is a table of one column. The members' means take one pass over the entries.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::{Joint, Result, Sparse, limits};
use riskshare_numerics::sort::sorted_with_order;
use riskshare_numerics::{Probability, sum};

use super::Table;
use super::sorted::TIE;
use crate::engines::{Attempt, shared};
use crate::{Average, Change, Engine, Evaluator, Profile, Steps, Wanted};

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    let Joint::Sparse(table) = pool.joint() else { return None };
    Some(shared(Gathered::new(table)))
}

/// Each member's own law.
pub(crate) fn columns(table: &Sparse) -> Result<Vec<Arc<dyn Profile>>> {
    let (mut columns, mut count) = (vec![Vec::new(); table.losses.ncols()], 0);
    table.each(|_, _, _| count += 1);
    limits::ensure_memory(10 * count + 100 * columns.len())?;
    table.each(|member, loss, weight| columns[member].push((loss, weight)));
    let law = |mut column: Vec<(f64, f64)>| -> Arc<dyn Profile> {
        column.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (losses, masses) = column.into_iter().unzip();
        Arc::new(Table::with(Steps::new(losses, Some(masses)), None, Engine::Scenarios))
    };
    Ok(columns.into_par_iter().map(law).collect())
}

struct Gathered {
    table: Arc<Sparse>,
    total: Table,
    /// The rows that have weight in the order of their totals, and those of each step.
    order: Vec<u32>,
    steps: Vec<Range<u32>>,
    slacks: Vec<f64>,
}

impl Gathered {
    fn new(table: &Arc<Sparse>) -> Result<Self> {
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
        let (mut totals, mut steps, mut slacks) =
            (Vec::<f64>::new(), Vec::<Range<u32>>::new(), Vec::<f64>::new());
        for (place, k) in (0..).zip(order.iter().map(|&k| k as usize)) {
            match (totals.last(), steps.last_mut(), slacks.last_mut()) {
                (Some(first), Some(step), Some(slack))
                    if unsorted[k] - first <= slack.max(own[k]) =>
                {
                    (step.end, *slack) = (place + 1, slack.max(own[k]));
                }
                _ => {
                    totals.push(unsorted[k]);
                    steps.push(place..place + 1);
                    slacks.push(own[k]);
                }
            }
        }
        let mass = |step: &Range<u32>| {
            sum(step.clone().map(|place| table.weights[order[place as usize] as usize]))
        };
        let total = Table::with(
            Steps::new(totals, Some(steps.iter().map(mass).collect())),
            None,
            Engine::Scenarios,
        );
        Ok(Self { table: table.clone(), total, order, steps, slacks })
    }

    fn around(&self, total: f64) -> Result<[(usize, f64); 2]> {
        self.total.steps.around(total, self.total.steps.count_to(total), |k| self.slacks[k])
    }

    /// The rows of a step, each with its part of the step's `weight`.
    fn rows(&self, step: usize, weight: f64) -> impl Iterator<Item = (usize, f64)> {
        let rows = self.steps[step].clone().map(|place| self.order[place as usize] as usize);
        rows.map(move |row| (row, weight * (self.table.weights[row] / self.total.steps.mass(step))))
    }
}

impl Profile for Gathered {
    fn engine(&self) -> Engine {
        Engine::Scenarios
    }

    fn support(&self) -> [f64; 2] {
        self.total.support()
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        self.total
            .cdf(self.around(total).map_or(total, |around| self.total.steps.totals()[around[0].0]))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        self.total.quantile(level)
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        self.table.losses.combine(
            self.around(total)?.into_iter().flat_map(|(step, weight)| self.rows(step, weight)),
            means,
        );
        Ok(0.0)
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        if wanted.means.is_none() {
            return self.total.average(change, wanted);
        }
        let (masses, average) = self.total.steps.reweigh(change)?;
        wanted.fill(
            &masses,
            self.total.steps.totals().iter().map(|total| total - average.mean),
            |weights, out| {
                // In the order of the table, so that the entries are read from end to end.
                let mut by_row = limits::zeros(self.table.weights.len())?;
                weights
                    .iter()
                    .enumerate()
                    .flat_map(|(step, &weight)| self.rows(step, weight))
                    .for_each(|(row, weight)| by_row[row] = weight);
                self.table.losses.combine(by_row.into_iter().enumerate(), out);
                Ok(())
            },
        )?;
        Ok(average)
    }

    fn slack(&self, total: f64) -> f64 {
        self.slacks[self.total.steps.count_to(total).saturating_sub(1)]
    }

    fn least_positive(&self) -> f64 {
        self.total.least_positive()
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        self.total.steps()
    }
}
