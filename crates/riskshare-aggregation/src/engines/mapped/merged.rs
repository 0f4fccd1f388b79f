//! Members merged into groups: the total is the same, and a group's κ is the sum of its members'.

use std::sync::Arc;

use riskshare_distributions::{Map, Mapped, Result};
use riskshare_numerics::Probability;

use crate::profile::relay;
use crate::{Average, Change, Profile, Rate, Slice, Wanted};

pub(super) struct Merged {
    pub(super) inner: Arc<dyn Profile>,
    pub(super) mapped: Arc<Mapped>,
}

impl Merged {
    /// What `find` gives, with the numbers that it writes for the members summed into `groups`.
    fn summed<T>(&self, groups: &mut [f64], find: impl FnOnce(&mut [f64]) -> T) -> T {
        let mut members =
            vec![0.0; if groups.is_empty() { 0 } else { self.mapped.gross.members() }];
        let found = find(&mut members);
        if !groups.is_empty() {
            groups.copy_from_slice(&self.mapped.gather(members));
        }
        found
    }

    /// How many times a member's error a group's can be. The errors of all members add up to the
    /// total's, so it is the smaller side that counts.
    fn widening(&self) -> f64 {
        let Map::Groups(groups) = &self.mapped.map else { return 1.0 };
        let all = self.mapped.gross.members();
        groups.iter().map(|group| group.len().min(all - group.len() + 1)).max().unwrap_or(1) as f64
    }
}

impl Profile for Merged {
    relay!(inner: engine, method, support, cdf, quantile, quantile_error);
    relay!(inner: ln_density, slack, least_positive, steps, is_mixed, ends_in_atom);

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        Ok(self.widening()
            * self.summed(means, |means| self.inner.conditional_means(total, means))?)
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        self.summed(slopes, |slopes| self.inner.conditional_slopes(total, slopes))
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        let widening = if wanted.means.is_some() { self.widening() } else { 1.0 };
        let average = self.summed(wanted.means.unwrap_or_default(), |means| {
            self.summed(wanted.covariances.unwrap_or_default(), |covariances| {
                let covariances = Some(covariances).filter(|own| !own.is_empty());
                self.inner.average(
                    change,
                    Wanted { near: wanted.near, covariances, ..Wanted::any(means) },
                )
            })
        })?;
        Ok(Average { error: widening * average.error, ..average })
    }

    fn needs_pole(&self, change: Change) -> bool {
        self.inner.needs_pole(change)
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        self.summed(members, |members| self.inner.rate(change, members))
    }

    fn expectation(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        self.inner.expectation(jump, f)
    }

    fn slices(&self, count: usize, top: f64) -> Option<Result<[Vec<Slice>; 2]>> {
        let merged = |slice: Slice| Slice { means: self.mapped.gather(slice.means), ..slice };
        Some(
            self.inner
                .slices(count, top)?
                .map(|both| both.map(|own| own.into_iter().map(merged).collect())),
        )
    }

    fn expected_at(&self, total: f64, means: &mut [f64]) -> Result<()> {
        self.summed(means, |means| self.inner.expected_at(total, means))
    }
}
