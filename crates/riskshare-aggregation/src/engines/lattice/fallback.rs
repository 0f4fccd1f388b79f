//! A quick profile, backed by a slow one that reaches further into the tails.

use std::sync::Arc;

use riskshare_distributions::{Error, Result};
use riskshare_numerics::{Probability, Side};

use crate::profile::relay;
use crate::{Average, Change, Profile, Rate, Slice, Wanted};

/// The profile that reaches further on one side.
type Far = dyn Fn(Side) -> Result<Arc<dyn Profile>> + Send + Sync;

pub(super) struct Fallback {
    near: Arc<dyn Profile>,
    /// With a larger relative error, its means are sought again.
    aim: f64,
    far: Box<Far>,
}

impl Fallback {
    pub(super) fn new(
        near: Arc<dyn Profile>,
        aim: f64,
        far: impl Fn(Side) -> Result<Arc<dyn Profile>> + Send + Sync + 'static,
    ) -> Self {
        Self { near, aim, far: Box::new(far) }
    }

    fn ask<T>(&self, ask: impl FnMut(&dyn Profile) -> Result<T>) -> Result<T> {
        self.ask_within(ask, |_| true)
    }

    /// The far profile's answer, if it has one and the near one has none that `is_close`.
    fn ask_within<T>(
        &self,
        mut ask: impl FnMut(&dyn Profile) -> Result<T>,
        is_close: impl Fn(&T) -> bool,
    ) -> Result<T> {
        let near = ask(&*self.near);
        let side = match &near {
            Err(Error::Truncated(side)) => *side,
            Ok(answer) if !is_close(answer) => Side::Upper,
            _ => return near,
        };
        // A failed attempt may have written over the near answer.
        (self.far)(side).and_then(|far| ask(&*far)).or_else(|_| near.and_then(|_| ask(&*self.near)))
    }
}

impl Profile for Fallback {
    relay!(near: engine, method, support, ln_density, slack, least_positive);
    relay!(near: steps, is_mixed, ends_in_atom);

    fn cdf(&self, total: f64) -> Result<Probability> {
        self.ask(|law| law.cdf(total))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        self.ask(|law| law.quantile(level))
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        self.ask_within(
            |law| law.conditional_means(total, means),
            |error| !(*error > self.aim * total.abs()),
        )
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        self.ask(|law| law.conditional_slopes(total, slopes))
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        let Wanted { near, enough, mut means, mut covariances } = wanted;
        let ask = |law: &dyn Profile| {
            let (means, covariances) = (means.as_deref_mut(), covariances.as_deref_mut());
            law.average(change, Wanted { near, enough, means, covariances })
        };
        self.ask_within(ask, |own| {
            !(own.error
                > (self.aim * own.mean.abs()).max(enough).max(0.01 * (own.mean - near).abs()))
        })
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        self.near.rate(change, members).filter(|rate| !matches!(rate, Err(Error::Truncated(_))))
    }

    fn is_dear(&self) -> bool {
        self.near.is_dear()
    }

    fn roughly(&self) -> Option<Arc<dyn Profile>> {
        self.near.roughly()
    }

    fn slices(&self, count: usize, top: f64) -> Option<Result<[Vec<Slice>; 2]>> {
        self.near.slices(count, top)
    }

    fn expectation(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        self.near.expectation(jump, f).filter(|found| !matches!(found, Err(Error::Truncated(_))))
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        self.ask(|law| law.cdf(quantile).map(|_| law.quantile_error(quantile)))
            .unwrap_or(quantile.abs())
    }
}
