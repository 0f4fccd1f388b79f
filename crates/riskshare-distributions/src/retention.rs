//! Stop-loss cover on a pool's total.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_numerics::{reconcile, sum};

use crate::{Joint, Model, Result, Scenarios, Sparse, SparseLosses, limits};

/// The losses Xᵢ min(1, a/S) of a model that is not a table.
#[derive(Debug)]
pub struct Retained {
    /// The model without the cover.
    pub gross: Model,
    /// The retention a.
    pub amount: f64,
}

/// Scales one scenario down to `amount`, so exactly that all such rows tie.
pub(crate) fn retain(row: &mut [f64], amount: f64) {
    let total = sum(row.iter().copied());
    if total > amount {
        row.iter_mut().for_each(|loss| *loss *= amount / total);
        reconcile(amount, row);
    }
}

/// A table's losses under a retention of `amount`.
pub fn retained_table(table: &Scenarios, amount: f64) -> Result<Scenarios> {
    limits::ensure_memory(table.losses().len())?;
    let mut losses = table.losses().to_vec();
    losses.par_chunks_exact_mut(table.members()).for_each(|row| retain(row, amount));
    Scenarios::from_rows(table.members(), losses)?.weighted_as(table)
}

fn retained_sparse(table: &Sparse, amount: f64) -> Result<Sparse> {
    let row = |k: usize| {
        let mut losses: Vec<f64> = table.losses.row(k).map(|entry| entry.1).collect();
        retain(&mut losses, amount);
        table.losses.row(k).zip(losses).map(move |((member, _), loss)| (k, member, loss))
    };
    let (rows, members) = (table.losses.nrows(), table.losses.ncols());
    Sparse::new(SparseLosses::new(rows, members, (0..rows).flat_map(row))?, Some(&table.weights))
}

/// The joint law of what is left of `gross` under a retention of `amount`.
pub(crate) fn retained(gross: &Model, amount: f64) -> Result<Joint> {
    Ok(match Joint::of(gross) {
        Joint::Scenarios(table) => Joint::Scenarios(retained_table(table, amount)?),
        Joint::Sparse(table) => Joint::Sparse(Arc::new(retained_sparse(table, amount)?)),
        Joint::Retained(covered) => retained(&covered.gross, amount)?,
        joint if sum(joint.supports().iter().map(|ends| ends[1])) <= amount => joint.clone(),
        _ => Joint::Retained(Arc::new(Retained { gross: gross.clone(), amount })),
    })
}

impl Retained {
    /// Bounds on each member's loss.
    pub(crate) fn supports(&self) -> Vec<[f64; 2]> {
        let gross = Joint::of(&self.gross).supports();
        let most =
            if gross.iter().all(|ends| ends[0] >= 0.0) { self.amount } else { f64::INFINITY };
        gross.into_iter().map(|[low, high]| [low.min(0.0), high.clamp(0.0, most)]).collect()
    }
}
