//! Shapley values, and the sums of every set of a table's columns. A set is a mask of bits.

use rayon::prelude::*;
use riskshare_distributions::{Result, Scenarios, limits};
use riskshare_numerics::Sum;
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::sort::sorted;

/// The members in a set.
pub(super) fn members_of(set: usize) -> Vec<usize> {
    (0..usize::BITS as usize).filter(|i| set >> i & 1 == 1).collect()
}

/// What the value of a set counts for in each member's Shapley value.
fn coefficients(set: usize, members: usize) -> Vec<f64> {
    // The probability that a member comes just after a given set of this size.
    let after = |size: usize| {
        (0..size).fold(1.0 / members as f64, |p, k| p * (k + 1) as f64 / (members - 1 - k) as f64)
    };
    let size = set.count_ones() as usize;
    let (inside, outside) = (after(size - 1), if size < members { -after(size) } else { 0.0 });
    (0..members).map(|i| if set >> i & 1 == 1 { inside } else { outside }).collect()
}

/// Writes the Shapley values, from the `values` of the sets from 1 on.
pub(super) fn shapley(values: impl Iterator<Item = f64>, keys: &mut [f64]) {
    let mut sums = vec![Sum::default(); keys.len()];
    for (set, value) in (1..).zip(values) {
        sums.iter_mut()
            .zip(coefficients(set, keys.len()))
            .for_each(|(sum, part)| *sum += part * value);
    }
    keys.iter_mut().zip(sums).for_each(|(key, sum)| *key = sum.value());
}

/// A table's sums over the sets of its first few columns. Any other set then takes one addition.
pub(super) struct Columns {
    table: Scenarios,
    low: Vec<Vec<f64>>,
}

impl Columns {
    pub(super) fn new(table: &Scenarios) -> Result<Self> {
        let sets = 1 << table.members().min(4);
        limits::ensure_memory(3 * sets * table.rows())?;
        Ok(Self {
            table: table.clone(),
            low: (0..sets).into_par_iter().map(|set| sums(table, set)).collect(),
        })
    }

    /// `value` of the sums of each set from 1 on. It may reorder them.
    pub(super) fn values(&self, value: impl Fn(&mut [f64]) -> f64 + Sync) -> Vec<f64> {
        let group = |first: usize| {
            let (base, mut scratch) = (sums(&self.table, first), vec![0.0; self.table.rows()]);
            let of = |low: &Vec<f64>| {
                scratch
                    .iter_mut()
                    .zip(&base)
                    .zip(low)
                    .for_each(|((sum, base), low)| *sum = base + low);
                value(&mut scratch)
            };
            self.low.iter().skip(usize::from(first == 0)).map(of).collect::<Vec<f64>>()
        };
        (0..1usize << self.table.members())
            .into_par_iter()
            .step_by(self.low.len())
            .flat_map_iter(group)
            .collect()
    }

    /// The Shapley values of the k-th smallest sum, in row k. Those of any distorted mean are means
    /// of these rows.
    pub(super) fn by_rank(&self) -> Result<Scenarios> {
        let members = self.table.members();
        let mut keys = limits::zeros(self.table.losses().len())?;
        for first in (0..1usize << members).step_by(self.low.len()) {
            let base = sums(&self.table, first);
            let of = |(k, low): (usize, &Vec<f64>)| {
                (
                    coefficients(first + k, members),
                    sorted(base.iter().zip(low).map(|(base, low)| base + low).collect()),
                )
            };
            let sets: Vec<_> =
                self.low.par_iter().enumerate().skip(usize::from(first == 0)).map(of).collect();
            keys.par_chunks_exact_mut(members).enumerate().with_min_len(1024).for_each(
                |(rank, row)| {
                    sets.iter().for_each(|(parts, sums)| add_multiple(row, sums[rank], parts));
                },
            );
        }
        Scenarios::from_rows(members, keys)
    }
}

fn sums(table: &Scenarios, set: usize) -> Vec<f64> {
    riskshare_numerics::interrupt::check();
    let members = members_of(set);
    table
        .losses()
        .chunks_exact(table.members())
        .map(|row| members.iter().map(|&i| row[i]).sum())
        .collect()
}

/// The mean of the largest or smallest `fraction` of equally likely values.
pub(super) fn tail_mean(values: &mut [f64], is_upper: bool, fraction: f64) -> f64 {
    let (count, last) = (fraction * values.len() as f64, values.len() - 1);
    let whole = (count as usize).min(last);
    let (below, edge, above) =
        values.select_nth_unstable_by(if is_upper { last - whole } else { whole }, f64::total_cmp);
    let beyond = riskshare_numerics::sum(
        if is_upper { above } else { below }.chunks(64).map(|run| run.iter().sum()),
    );
    if whole == 0 { *edge } else { (beyond + (count - whole as f64) * *edge) / count }
}
