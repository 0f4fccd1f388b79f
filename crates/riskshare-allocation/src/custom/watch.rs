//! Seeing through a user's allocation to the principles that it calls.
//!
//! A wrapper says nothing of its engine, and cannot be asked to leave out part of a sample. So
//! while it runs, the library's principles on the same thread report to a watch, which may also
//! have them answer from a replicate.

use std::cell::Cell;
use std::sync::{Arc, Mutex, PoisonError};

use riskshare_aggregation::{Engine, Evaluator};
use riskshare_distributions::{Result, require};
use riskshare_numerics::magnitude;

use crate::Family;

/// What the principles reported.
#[derive(Clone, Default)]
pub(crate) struct Seen {
    /// The least exact engine, or `Auto` if nothing was called.
    pub(crate) engine: Engine,
    /// The largest error, as a fraction of the capitals' sizes.
    pub(crate) error: f64,
    pub(crate) sample: Option<Evaluator>,
}

/// Simulated families, each with its twin that leaves out one group of draws.
pub(crate) struct Replicates {
    group: usize,
    twins: Mutex<Vec<[Arc<dyn Family>; 2]>>,
}

struct Watch {
    seen: Seen,
    replicates: Option<Arc<Replicates>>,
}

thread_local! {
    static WATCH: Cell<Option<Watch>> = const { Cell::new(None) };
}

/// Puts the outer watch back when dropped, also if the user's code panics.
struct Restore(Option<Watch>);

impl Drop for Restore {
    fn drop(&mut self) {
        WATCH.set(self.0.take());
    }
}

impl Replicates {
    /// A wrapper that makes a fresh principle in every call must not keep them all.
    const MOST_KEPT: usize = 64;

    pub(crate) fn without(group: usize) -> Self {
        Self { group, twins: Mutex::default() }
    }

    fn twin(&self, family: &Arc<dyn Family>, sample: &Evaluator) -> Result<Arc<dyn Family>> {
        let twins = || self.twins.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some([_, twin]) = twins().iter().find(|pair| Arc::ptr_eq(&pair[0], family)) {
            return Ok(twin.clone());
        }
        let twin = family.rebuilt(&sample.replicate(self.group)?)?;
        let mut twins = twins();
        twins.truncate(Self::MOST_KEPT);
        twins.push([family.clone(), twin.clone()]);
        Ok(twin)
    }
}

/// Runs the user's code, and returns what the principles that it called reported.
pub(crate) fn watched<T>(
    replicates: Option<Arc<Replicates>>,
    run: impl FnOnce() -> T,
) -> (T, Seen) {
    let _outer = Restore(WATCH.replace(Some(Watch { seen: Seen::default(), replicates })));
    let result = run();
    (result, WATCH.take().map(|watch| watch.seen).unwrap_or_default())
}

/// Runs the user's code, and returns the least exact engine that it drew on.
pub fn watching<T>(run: impl FnOnce() -> T) -> (T, Engine) {
    let (result, seen) = watched(None, run);
    (result, seen.engine)
}

/// Reports that the user's code was given a number by `engine`.
pub fn note_engine(engine: Engine) {
    let mut watch = Restore(WATCH.take());
    watch.0.iter_mut().for_each(|watch| watch.seen.engine = watch.seen.engine.max(engine));
}

/// A principle's capitals, for whoever calls [`Allocation::capitals`](crate::Allocation::capitals).
pub(crate) fn capitals(
    family: Arc<dyn Family>,
    parameter: f64,
    capitals: &mut [f64],
) -> Result<()> {
    let family = crate::eager(&*family).unwrap_or(Ok(family))?;
    let facts = family.facts();
    require::length("capitals", capitals.len(), facts.members)?;
    facts.levels.unwrap_or_default().check(parameter)?;
    // The watch is off meanwhile, since a waiting thread may run other callers' jobs.
    let mut held = Restore(WATCH.take());
    let Some(Watch { seen, replicates }) = &mut held.0 else {
        return family.estimate(parameter, capitals).map(drop);
    };
    seen.engine = seen.engine.max(facts.engine);
    seen.sample = seen.sample.take().or_else(|| facts.sample.clone());
    let error = match (replicates, &facts.sample) {
        (Some(replicates), Some(sample)) => {
            replicates.twin(&family, sample)?.estimate(parameter, capitals)
        }
        _ => family.estimate(parameter, capitals),
    }?;
    seen.error = seen.error.max(error / magnitude(capitals).max(f64::MIN_POSITIVE));
    Ok(())
}
