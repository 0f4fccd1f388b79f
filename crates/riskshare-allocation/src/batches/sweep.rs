//! Sharing many totals on a table where the shares are piecewise linear in the total.
//!
//! The totals are taken in ascending order, so the search and the reads only ever move forward.

use std::marker::PhantomData;

use riskshare_aggregation::{Profile, Rows, Steps, TailMeans};
use riskshare_numerics::kernels::prefetch;
use riskshare_numerics::sort::{gallop, sorted_with_order};

use crate::Batch;

/// How many numbers the smallest page of memory holds.
const PAGE: usize = 512;

/// The rows of `law`, if it has them and `count` totals repay a pass over them.
pub(crate) fn rows(law: &dyn Profile, count: usize) -> Option<&dyn Rows> {
    law.rows().filter(|rows| count > 16 + rows.sorted().totals().len() / 64)
}

/// The sorted values of several laws, if all are [`rows`] that are equally likely.
pub(crate) fn even_columns<'a>(
    laws: impl Iterator<Item = &'a dyn Profile>,
    count: usize,
) -> Option<Vec<&'a [f64]>> {
    let steps = laws.map(|law| Some(rows(law, count)?.sorted()));
    steps.map(|steps| steps.filter(|steps| steps.is_even()).map(Steps::totals)).collect()
}

/// Shares totals one at a time, given a cursor that it may move forward.
struct Ascending<C, F>(F, PhantomData<fn() -> C>);

pub(crate) fn ascending<'a, C: Default + 'a>(
    share: impl Fn(&mut C, f64, &mut [f64]) + Sync + 'a,
) -> Box<dyn Batch + 'a> {
    Box::new(Ascending(share, PhantomData))
}

impl<C: Default, F: Fn(&mut C, f64, &mut [f64]) + Sync> Batch for Ascending<C, F> {
    fn run(&self, totals: &[f64], shares: &mut [f64]) -> Vec<usize> {
        let (members, mut cursor) = (shares.len() / totals.len(), C::default());
        let (ascending, order) = sorted_with_order(totals);
        // A new page that is read before it is written faults twice, and interrupts the other threads.
        shares.chunks_mut(PAGE).for_each(|page| page[0] = 0.0);
        for (totals, order) in ascending.chunks(64).zip(order.chunks(64)) {
            prefetch(order.iter().map(|&k| &shares[k as usize * members..][..members]));
            for (&total, &k) in totals.iter().zip(order) {
                self.0(&mut cursor, total, &mut shares[k as usize * members..][..members]);
            }
        }
        Vec::new()
    }

    fn block(&self, count: usize) -> usize {
        count.div_ceil(rayon::current_num_threads()).min(1 << 24)
    }
}

/// A polygon through capitals whose sums ascend.
pub(crate) trait Curve: Sync {
    fn knots(&self) -> usize;

    fn total(&self, knot: usize) -> f64;

    /// Writes the capitals a `fraction` of the way from the knot before `knot` to it.
    fn between(&self, knot: usize, fraction: f64, shares: &mut [f64]);
}

pub(crate) fn along<'a>(curve: impl Curve + 'a) -> Box<dyn Batch + 'a> {
    ascending(move |knot: &mut usize, total: f64, shares: &mut [f64]| {
        if curve.knots() > 1 {
            *knot = gallop((*knot).max(1)..curve.knots() - 1, |knot| curve.total(knot) < total);
            let (low, high) = (curve.total(*knot - 1), curve.total(*knot));
            curve.between(
                *knot,
                if high > low { (total - low) / (high - low) } else { 0.0 },
                shares,
            );
        }
    })
}

/// Between two steps every tail mean is linear in the reciprocal of the tail's probability.
pub(crate) struct TailCurve<'a>(pub(crate) TailMeans<'a>);

impl Curve for TailCurve<'_> {
    fn knots(&self) -> usize {
        2 * self.0.centre() + 1
    }

    #[inline]
    fn total(&self, knot: usize) -> f64 {
        self.0.total_sum(knot) / self.0.mass(knot)
    }

    #[inline]
    fn between(&self, knot: usize, fraction: f64, shares: &mut [f64]) {
        shares.fill(0.0);
        self.0.add_members(knot - 1, 1.0 - fraction, shares);
        self.0.add_members(knot, fraction, shares);
    }
}
