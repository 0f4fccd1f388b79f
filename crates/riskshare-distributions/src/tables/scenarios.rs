//! Weighted scenario tables.

use std::sync::{Arc, OnceLock};

use nalgebra::{DMatrix, Dim, Matrix, RawStorage};
use rand::{Rng, RngExt};
use rayon::prelude::*;
use riskshare_numerics::{Sums, running_sums, sum};

use crate::{Error, Result, limits, require};

/// Larger losses could overflow when they are squared and added.
pub(crate) const LARGEST_LOSS: f64 = 1e150;

/// A table of losses with one row a scenario and one column a member. It is a discrete law, and
/// rules are exact on it. Clones share the table.
///
/// ```
/// # use riskshare_distributions::{Model, Scenarios};
/// let table = Scenarios::from_rows(2, vec![0.0, 4.0, 8.0, 0.0])?.with_weights(&[3.0, 1.0])?;
/// assert_eq!(Model::from(table).means(), [2.0, 3.0]);
/// # Ok::<(), riskshare_distributions::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Scenarios {
    members: usize,
    losses: Arc<Vec<f64>>,
    /// The rows' probabilities, all positive, unless they are equal.
    weights: Option<Arc<Vec<f64>>>,
    signed: bool,
    known: Arc<Known>,
}

/// What has been worked out from a table.
#[derive(Debug, Default)]
struct Known {
    means: OnceLock<Vec<f64>>,
    supports: OnceLock<Vec<[f64; 2]>>,
    cumulative: OnceLock<Vec<f64>>,
}

/// The value in `cell`, found without holding it: a thread that waits may be handed the same job.
fn kept<T: Clone>(cell: &OnceLock<T>, find: impl FnOnce() -> T) -> T {
    cell.get().cloned().unwrap_or_else(|| {
        let found = find();
        cell.get_or_init(|| found).clone()
    })
}

/// Whether a loss in `table` may be negative.
pub fn may_be_negative(table: &Scenarios) -> bool {
    table.signed
}

impl Scenarios {
    /// Equally likely scenarios, from their losses row after row.
    ///
    /// # Errors
    ///
    /// If there is no row, the last is short, or a loss is not a number below 10¹⁵⁰ in size.
    pub fn from_rows(members: usize, losses: Vec<f64>) -> Result<Self> {
        limits::MEMBERS.check(members)?;
        limits::CELLS.check(losses.len())?;
        if members == 0 || losses.is_empty() {
            return Err(Error::invalid("the table", "is empty: it has no scenarios"));
        }
        if !losses.len().is_multiple_of(members) {
            let problem =
                format!("has {} losses, which do not fill rows of {members}", losses.len());
            return Err(Error::invalid("the table", problem));
        }
        let flags = |part: &[f64]| {
            part.iter().fold(0u8, |flags, x| {
                flags | u8::from(*x < 0.0) | u8::from(!(x.abs() < LARGEST_LOSS)) << 1
            })
        };
        let flags = losses.par_chunks(1 << 16).map(flags).reduce(|| 0, |a, b| a | b);
        for (k, &loss) in losses.iter().enumerate().take_while(|_| flags > 1) {
            let name =
                format_args!("the loss in row {}, column {}", k / members + 1, k % members + 1);
            require::that(name, loss, loss.abs() < LARGEST_LOSS, "a number below 1e150 in size")?;
        }
        Ok(Self {
            members,
            losses: Arc::new(losses),
            weights: None,
            signed: flags == 1,
            known: Arc::default(),
        })
    }

    /// Equally likely scenarios, from a matrix with one row a scenario and one column a member.
    ///
    /// ```
    /// # use riskshare_distributions::Scenarios;
    /// let losses = nalgebra::DMatrix::from_row_slice(3, 2, &[1.0, 0.0, 2.0, 4.0, 9.0, 3.0]);
    /// let table = Scenarios::from_matrix(&losses)?;
    /// assert_eq!(table.losses(), [1.0, 0.0, 2.0, 4.0, 9.0, 3.0]);
    /// assert_eq!(table.to_matrix(), losses);
    /// # Ok::<(), riskshare_distributions::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`from_rows`](Self::from_rows).
    pub fn from_matrix<R: Dim, C: Dim>(
        losses: &Matrix<f64, R, C, impl RawStorage<f64, R, C>>,
    ) -> Result<Self> {
        let (rows, members) = losses.shape();
        limits::ensure_memory(limits::CELLS.check(rows * members)?)?;
        Self::from_rows(
            members,
            (0..rows * members).map(|k| losses[(k / members, k % members)]).collect(),
        )
    }

    /// The same scenarios with these weights, which are scaled to add up to 1. Rows of weight 0
    /// are dropped.
    ///
    /// # Errors
    ///
    /// Unless there is one weight a row, none negative and not all zero.
    pub fn with_weights(mut self, weights: &[f64]) -> Result<Self> {
        require::length("weights", weights.len(), self.rows())?;
        limits::ensure_memory(weights.len())?;
        let mut weights = require::proportions("weights", weights)?;
        if weights.contains(&0.0) {
            let mut kept = weights.iter().flat_map(|&w| std::iter::repeat_n(w > 0.0, self.members));
            Arc::make_mut(&mut self.losses).retain(|_| kept.next() == Some(true));
            weights.retain(|&weight| weight > 0.0);
        }
        let equal = weights.iter().all(|&weight| weight == weights[0]);
        Ok(Self { weights: (!equal).then(|| Arc::new(weights)), known: Arc::default(), ..self })
    }

    /// The number of members.
    pub fn members(&self) -> usize {
        self.members
    }

    /// The number of scenarios.
    pub fn rows(&self) -> usize {
        self.losses.len() / self.members
    }

    /// The losses, row after row.
    pub fn losses(&self) -> &[f64] {
        &self.losses
    }

    /// The scenarios' probabilities, or `None` if they are equal.
    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref().map(Vec::as_slice)
    }

    /// The losses as a matrix with one row a scenario.
    pub fn to_matrix(&self) -> DMatrix<f64> {
        DMatrix::from_row_slice(self.rows(), self.members, &self.losses)
    }

    /// With the weights of a table of as many rows.
    pub(crate) fn weighted_as(self, other: &Self) -> Result<Self> {
        require::length("weights", other.rows(), self.rows())?;
        Ok(Self { weights: other.weights.clone(), known: Arc::default(), ..self })
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        let losses = Arc::ptr_eq(&self.losses, &other.losses) || self.losses == other.losses;
        losses && self.members == other.members && self.weights == other.weights
    }

    pub(crate) fn means(&self) -> Vec<f64> {
        kept(&self.known.means, || self.expect(|_, loss| loss))
    }

    pub(crate) fn supports(&self) -> Vec<[f64; 2]> {
        let join = |ends: &mut [f64; 2], [low, high]: [f64; 2]| {
            // No loss is NaN, so this can be quicker than `min` and `max`.
            ends[0] = if low < ends[0] { low } else { ends[0] };
            ends[1] = if high > ends[1] { high } else { ends[1] };
        };
        let empty = || vec![[f64::INFINITY, f64::NEG_INFINITY]; self.members];
        let add = |mut ends: Vec<[f64; 2]>, row: &[f64]| {
            ends.iter_mut().zip(row).for_each(|(ends, &loss)| join(ends, [loss; 2]));
            ends
        };
        let merge = |mut ends: Vec<[f64; 2]>, others: Vec<[f64; 2]>| {
            ends.iter_mut().zip(others).for_each(|(ends, other)| join(ends, other));
            ends
        };
        let rows = self.losses.par_chunks_exact(self.members).with_min_len(1 << 12);
        kept(&self.known.supports, || rows.fold(empty, add).reduce(empty, merge))
    }

    /// The mean of `f(i, loss)` for each member i.
    pub(crate) fn expect(&self, f: impl Fn(usize, f64) -> f64 + Sync) -> Vec<f64> {
        self.expect_with(|_| 1.0, f)
    }

    /// The same, times a `factor` of each row.
    pub(crate) fn expect_with(
        &self,
        factor: impl Fn(&[f64]) -> f64 + Sync,
        f: impl Fn(usize, f64) -> f64 + Sync,
    ) -> Vec<f64> {
        const ROWS: usize = 1 << 12;
        let part = |(block, losses): (usize, &[f64])| {
            let (mut sums, mut terms) = (Sums::new(self.members), vec![0.0; self.members]);
            for (k, row) in losses.chunks_exact(self.members).enumerate() {
                let weight =
                    factor(row) * self.weights().map_or(1.0, |weights| weights[block * ROWS + k]);
                for (i, (term, &loss)) in terms.iter_mut().zip(row).enumerate() {
                    *term = weight * f(i, loss);
                }
                sums.add(&terms);
            }
            sums
        };
        let parts: Vec<_> =
            self.losses.par_chunks(ROWS * self.members).enumerate().map(part).collect();
        let whole = if self.weights.is_some() { 1.0 } else { self.rows() as f64 };
        let mean = |i: usize| sum(parts.iter().map(|sums| sums.value(i))) / whole;
        (0..self.members).map(mean).collect()
    }

    pub(crate) fn sample(&self, rng: &mut dyn Rng, row: &mut [f64]) {
        let k = match self.weights() {
            None => rng.random_range(0..self.rows() as u64) as usize,
            Some(weights) => {
                let cumulative = self.known.cumulative.get_or_init(|| running_sums(weights).0);
                let pick: f64 = rng.random();
                cumulative.partition_point(|&below| below <= pick).min(self.rows() - 1)
            }
        };
        row.copy_from_slice(&self.losses[k * self.members..][..self.members]);
    }
}
