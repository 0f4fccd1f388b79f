//! Shares that are straight between given totals.

use rayon::prelude::*;
use riskshare_aggregation::Profile;
use riskshare_distributions::{Result, limits};

use crate::Batch;
use crate::batches::sweep::{self, Curve};

/// Ascending totals, with a row of shares at each. It goes on straight beyond its ends.
#[derive(Clone, Default)]
pub(crate) struct Polygon {
    pub(crate) totals: Vec<f64>,
    pub(crate) rows: Vec<f64>,
}

impl Polygon {
    /// κ at the atoms of `law`, with their probabilities and its error, if it is discrete.
    pub(crate) fn of_atoms(
        law: &dyn Profile,
        members: usize,
    ) -> Result<Option<(Self, Vec<f64>, f64)>> {
        let Some(steps) = law.steps() else { return Ok(None) };
        let (mut firsts, mut totals, mut masses) = (Vec::new(), Vec::<f64>::new(), Vec::new());
        for (k, &total) in steps.totals().iter().enumerate().filter(|step| steps.mass(step.0) > 0.0)
        {
            match masses.last_mut().filter(|_| totals.last() == Some(&total)) {
                Some(mass) => *mass += steps.mass(k),
                None => {
                    firsts.push(k);
                    totals.push(total);
                    masses.push(steps.mass(k));
                }
            }
        }
        let mut rows = limits::zeros(limits::CELLS.check(totals.len().saturating_mul(members))?)?;
        let each = rows.par_chunks_exact_mut(members);
        let error = match law.rows() {
            Some(table) => {
                each.zip(firsts).for_each(|(row, k)| row.copy_from_slice(table.means_at(k)));
                0.0
            }
            None => each
                .zip(&totals)
                .map(|(row, &total)| law.conditional_means(total, row))
                .try_reduce(|| 0.0, |a, b| Ok(a.max(b)))?,
        };
        Ok(Some((Self { totals, rows }, masses, error)))
    }

    pub(crate) fn members(&self) -> usize {
        self.rows.len() / self.totals.len()
    }

    #[inline]
    pub(crate) fn row(&self, k: usize) -> &[f64] {
        &self.rows[k * self.members()..][..self.members()]
    }

    /// The corner at the upper end of the side that holds `total`, or that starts there.
    pub(crate) fn side(&self, total: f64) -> usize {
        self.totals.partition_point(|&corner| corner <= total).max(1).min(self.totals.len() - 1)
    }

    pub(crate) fn at(&self, total: f64, shares: &mut [f64]) {
        match self.side(total) {
            0 => shares.copy_from_slice(self.row(0)),
            k => Curve::between(
                &self,
                k,
                (total - self.totals[k - 1]) / (self.totals[k] - self.totals[k - 1]),
                shares,
            ),
        }
    }

    /// Writes the slopes, up to a common factor.
    pub(crate) fn slopes(&self, total: f64, slopes: &mut [f64]) {
        let k = self.side(total);
        for ((slope, high), low) in
            slopes.iter_mut().zip(self.row(k)).zip(self.row(k.saturating_sub(1)))
        {
            *slope = high - low;
        }
    }

    /// For totals between its ends.
    pub(crate) fn batch(&self) -> Box<dyn Batch + '_> {
        sweep::along(self)
    }
}

impl Curve for &Polygon {
    fn knots(&self) -> usize {
        self.totals.len()
    }

    #[inline]
    fn total(&self, knot: usize) -> f64 {
        self.totals[knot]
    }

    #[inline]
    fn between(&self, knot: usize, fraction: f64, shares: &mut [f64]) {
        let (low, high) = self.rows[(knot - 1) * shares.len()..].split_at(shares.len());
        for ((share, low), high) in shares.iter_mut().zip(low).zip(high) {
            *share = low + fraction * (high - low);
        }
    }
}
