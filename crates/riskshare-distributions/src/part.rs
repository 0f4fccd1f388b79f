//! Some members of a pool, without the others.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_numerics::sum;

use crate::{Error, Joint, Model, Result, Scenarios, Sparse};

impl Joint {
    /// A model whose total is the sum of these distinct `members`. For one, it is that member alone.
    pub fn sum_of(&self, members: &[usize]) -> Result<Model> {
        match self {
            Self::Elliptical(pool) => {
                Ok(Model::new(Self::Elliptical(Arc::new(pool.sum_of(members))), 1))
            }
            Self::Copula(copula, pool) if members.len() > 1 => {
                let losses = members.iter().map(|&i| pool.losses()[i].clone()).collect();
                Model::copula(copula.among(members)?, losses)
            }
            Self::Factors(pool) | Self::Copula(_, pool) => pool.sum_of(members),
            Self::Contagious(pool) => pool.members.sum_of(members)?.with_contagion(pool.variance),
            Self::Solved(pool) => pool.sum_of(members),
            Self::Scenarios(table) => {
                let rows = table.losses().par_chunks_exact(table.members());
                let sums = rows.map(|row| sum(members.iter().map(|&i| row[i]))).collect();
                Ok(Scenarios::from_rows(1, sums)?.weighted_as(table)?.into())
            }
            Self::Sparse(table) => Ok(sparse_sum(table, members)?.into()),
            Self::Retained(_) => Err(Error::Unsupported(
                "under a retention, only the total has a law that can be computed".into(),
            )),
        }
    }
}

/// The scenarios in which the members have a loss, and one for all the others.
fn sparse_sum(table: &Sparse, members: &[usize]) -> Result<Scenarios> {
    let columns = table.by_member()?;
    let mut entries: Vec<(usize, f64)> = members.iter().flat_map(|&i| columns.row(i)).collect();
    entries.sort_by_key(|entry| entry.0);
    let row =
        |own: &[(usize, f64)]| (sum(own.iter().map(|entry| entry.1)), table.weights[own[0].0]);
    let (mut sums, mut weights): (Vec<f64>, Vec<f64>) =
        entries.chunk_by(|a, b| a.0 == b.0).map(row).unzip();
    let rest = 1.0 - sum(weights.iter().copied());
    if rest > 4.0 * f64::EPSILON {
        sums.push(0.0);
        weights.push(rest);
    }
    Scenarios::from_rows(1, sums)?.with_weights(&weights)
}
