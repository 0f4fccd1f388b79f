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

impl Retained {
    /// The cover of a model, if it has any.
    pub fn of(model: &Model) -> Option<&Self> {
        model.cover.as_deref()
    }

    /// The joint law of what is left to the members.
    pub(crate) fn joint(self: &Arc<Self>) -> Result<Joint> {
        let amount = self.amount;
        Ok(match Joint::of(&self.gross) {
            Joint::Scenarios(table) => Joint::Scenarios(retained_table(table, amount)?),
            Joint::Sparse(table) => Joint::Sparse(Arc::new(retained_sparse(table, amount)?)),
            joint if sum(joint.supports().iter().map(|ends| ends[1])) <= amount => joint.clone(),
            _ => Joint::Retained(self.clone()),
        })
    }

    /// Bounds on each member's loss. They are its ends if the members are independent.
    pub(crate) fn supports(&self) -> Vec<[f64; 2]> {
        let gross = Joint::of(&self.gross).supports();
        if gross.iter().any(|ends| ends[0] < 0.0) {
            return gross.into_iter().map(|[low, high]| [low.min(0.0), high.max(0.0)]).collect();
        }
        // A member keeps least where the others lose most, and most where they lose least.
        let kept = |own: f64, others: f64| match own {
            0.0 => 0.0,
            f64::INFINITY => self.amount,
            _ if own + others <= self.amount => own,
            _ => own * (self.amount / (own + others)),
        };
        let finite = |end: f64| if end.is_finite() { end } else { 0.0 };
        let sums = [0, 1].map(|side| sum(gross.iter().map(|ends| finite(ends[side]))));
        let unbounded = gross.iter().filter(|ends| ends[1].is_infinite()).count();
        let own = |&[low, high]: &[f64; 2]| {
            let is_open = unbounded > usize::from(high.is_infinite());
            let most = if is_open { f64::INFINITY } else { sums[1] - finite(high) };
            [kept(low, most), kept(high, sums[0] - low)]
        };
        gross.iter().map(own).collect()
    }
}
