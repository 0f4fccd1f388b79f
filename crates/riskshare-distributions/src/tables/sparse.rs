//! Tables of losses that are mostly 0.

use std::sync::{Arc, OnceLock};

use rand::{Rng, RngExt};
use riskshare_numerics::{Sum, running_sums, sum};

use crate::{Error, Result, limits, require};

/// A matrix that keeps only its entries that are not 0, row by row.
#[derive(Clone, Debug, PartialEq)]
pub struct Compressed {
    columns: usize,
    /// Where each row starts, and where the last ends.
    starts: Vec<usize>,
    places: Vec<u32>,
    values: Vec<f64>,
}

impl Compressed {
    /// From (row, column, value) in any order. Repeated pairs are summed.
    pub(crate) fn new(
        rows: usize,
        columns: usize,
        entries: impl Iterator<Item = (usize, usize, f64)> + Clone,
    ) -> Result<Self> {
        limits::ensure_memory(2 * limits::CELLS.check(rows.max(columns))?)?;
        let mut starts = vec![0; rows + 2];
        for (row, column, value) in entries.clone() {
            let name = format_args!(
                "the loss in row {}, column {}",
                row.saturating_add(1),
                column.saturating_add(1)
            );
            if row >= rows || column >= columns {
                return Err(Error::invalid(
                    name.to_string(),
                    format!("is outside a table of {rows} by {columns}"),
                ));
            }
            require::that(
                name,
                value,
                value.abs() < crate::tables::scenarios::LARGEST_LOSS,
                "a number below 1e150 in size",
            )?;
            starts[row + 2] += usize::from(value != 0.0);
        }
        (2..starts.len()).for_each(|k| starts[k] += starts[k - 1]);
        let count = starts[rows + 1];
        limits::ensure_memory(2 * count)?;
        let (mut places, mut values) = (vec![0; count], vec![0.0; count]);
        for (row, column, value) in entries.filter(|entry| entry.2 != 0.0) {
            (places[starts[row + 1]], values[starts[row + 1]]) = (column as u32, value);
            starts[row + 1] += 1;
        }
        starts.pop();

        // Where each column was last written.
        let (mut last, mut kept, mut from) = (vec![usize::MAX; columns], 0, 0);
        for row in 0..rows {
            for k in std::mem::replace(&mut from, starts[row + 1])..from {
                match last[places[k] as usize] {
                    earlier if (starts[row]..kept).contains(&earlier) => {
                        values[earlier] += values[k]
                    }
                    _ => {
                        (last[places[k] as usize], places[kept], values[kept]) =
                            (kept, places[k], values[k]);
                        kept += 1;
                    }
                }
            }
            starts[row + 1] = kept;
        }
        places.truncate(kept);
        values.truncate(kept);
        Ok(Self { columns, starts, places, values })
    }

    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of columns.
    pub fn ncols(&self) -> usize {
        self.columns
    }

    /// A row's columns and values.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let range = self.starts[row]..self.starts[row + 1];
        self.places[range.clone()]
            .iter()
            .map(|&place| place as usize)
            .zip(self.values[range].iter().copied())
    }

    /// One entry.
    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.row(row).find(|entry| entry.0 == column).map_or(0.0, |entry| entry.1)
    }

    /// With rows for columns.
    pub fn transposed(&self) -> Result<Self> {
        let entries = (0..self.nrows())
            .flat_map(|row| self.row(row).map(move |(column, value)| (column, row, value)));
        Self::new(self.columns, self.nrows(), entries)
    }

    /// Writes Σ `weights[k]` × row k.
    pub fn combine(&self, weights: impl Iterator<Item = (usize, f64)>, out: &mut [f64]) {
        let mut sums = vec![Sum::default(); self.columns];
        for (row, weight) in weights.filter(|row| row.1 != 0.0) {
            self.row(row).for_each(|(column, value)| sums[column] += weight * value);
        }
        out.iter_mut().zip(sums).for_each(|(out, sum)| *out = sum.value());
    }
}

/// Losses by row and member, of which only those that are not 0 are kept. A row is a scenario of
/// [`Model::sparse`](crate::Model::sparse), or an event of [`Model::events`](crate::Model::events).
///
/// ```
/// # use riskshare_distributions::{Model, SparseLosses};
/// let losses = SparseLosses::new(4, 2, [(0, 1, 8.0), (3, 0, 2.0), (3, 0, 10.0)])?;
/// assert_eq!(Model::sparse(losses.clone(), None)?.means(), [3.0, 2.0]);
/// assert_eq!(Model::events(losses, &[0.5, 0.0, 0.0, 0.25])?.means(), [3.0, 4.0]);
/// # Ok::<(), riskshare_distributions::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SparseLosses(pub(crate) Arc<Compressed>);

impl SparseLosses {
    /// From (row, member, loss) in any order, counted from 0. Repeated pairs are summed.
    ///
    /// # Errors
    ///
    /// If there is no row or no member, or an entry is outside the table or not below 10¹⁵⁰ in size.
    pub fn new(
        rows: usize,
        members: usize,
        entries: impl IntoIterator<Item = (usize, usize, f64), IntoIter: Clone>,
    ) -> Result<Self> {
        if rows == 0 || limits::MEMBERS.check(members)? == 0 {
            return Err(Error::invalid("the table", "is empty: it has no scenarios"));
        }
        Ok(Self(Arc::new(Compressed::new(rows, members, entries.into_iter())?)))
    }
}

/// A scenario table that is held sparse.
#[derive(Debug)]
pub struct Sparse {
    /// One row a scenario.
    pub losses: Arc<Compressed>,
    /// The rows' probabilities, which may be 0.
    pub weights: Vec<f64>,
    cumulative: OnceLock<Vec<f64>>,
    by_member: OnceLock<Result<Compressed>>,
}

impl Sparse {
    pub(crate) fn new(losses: SparseLosses, weights: Option<&[f64]>) -> Result<Self> {
        let rows = losses.0.nrows();
        let weights = weights.map_or_else(
            || Ok(vec![1.0 / rows as f64; rows]),
            |weights| require::proportions("weights", weights),
        )?;
        require::length("weights", weights.len(), rows)?;
        Ok(Self {
            losses: losses.0,
            weights,
            cumulative: OnceLock::new(),
            by_member: OnceLock::new(),
        })
    }

    /// The losses, without the weights.
    pub fn entries(&self) -> SparseLosses {
        SparseLosses(self.losses.clone())
    }

    /// The same scenarios with other losses, as (row, member, loss).
    pub(crate) fn with_entries(
        &self,
        members: usize,
        entries: &[(usize, usize, f64)],
    ) -> Result<crate::Model> {
        crate::Model::sparse(
            SparseLosses::new(self.weights.len(), members, entries.iter().copied())?,
            Some(&self.weights),
        )
    }

    /// The losses with one row a member.
    pub(crate) fn by_member(&self) -> Result<&Compressed> {
        self.by_member.get_or_init(|| self.losses.transposed()).as_ref().map_err(Clone::clone)
    }

    pub(crate) fn means(&self) -> Vec<f64> {
        let mut means = vec![0.0; self.losses.ncols()];
        self.losses.combine(self.weights.iter().copied().enumerate(), &mut means);
        means
    }

    /// Calls `each` with every member, loss and probability. A member's zeros come as one.
    pub fn each(&self, mut each: impl FnMut(usize, f64, f64)) {
        let (mut seen, mut rows) = (vec![(0, Sum::default()); self.losses.ncols()], 0);
        for (row, &weight) in self.weights.iter().enumerate().filter(|row| *row.1 > 0.0) {
            for (member, loss) in self.losses.row(row) {
                each(member, loss, weight);
                seen[member].0 += 1;
                seen[member].1 += weight;
            }
            rows += 1;
        }
        let (whole, least) = (
            sum(self.weights.iter().copied()),
            self.weights.iter().copied().filter(|&weight| weight > 0.0).fold(1.0, f64::min),
        );
        let with_zeros = seen.into_iter().enumerate().filter(|(_, seen)| seen.0 < rows);
        with_zeros
            .for_each(|(member, seen)| each(member, 0.0, (whole - seen.1.value()).max(least)));
    }

    pub(crate) fn variances(&self) -> Vec<f64> {
        let (means, mut variances) = (self.means(), vec![0.0; self.losses.ncols()]);
        self.each(|member, loss, weight| {
            variances[member] += weight * (loss - means[member]).powi(2)
        });
        variances
    }

    pub(crate) fn supports(&self) -> Vec<[f64; 2]> {
        let mut ends = vec![[f64::INFINITY, f64::NEG_INFINITY]; self.losses.ncols()];
        self.each(|member, loss, _| {
            ends[member] = [loss.min(ends[member][0]), loss.max(ends[member][1])]
        });
        ends
    }

    pub(crate) fn sample(&self, rng: &mut dyn Rng, row: &mut [f64]) {
        let (cumulative, pick): (_, f64) =
            (self.cumulative.get_or_init(|| running_sums(&self.weights).0), rng.random());
        row.fill(0.0);
        let k =
            cumulative.partition_point(|&below| below <= pick * cumulative[cumulative.len() - 1]);
        self.losses.row(k.min(cumulative.len() - 1)).for_each(|(member, loss)| row[member] = loss);
    }
}
