//! Seeded samples of a model.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use riskshare_distributions::limits::{self, Limit};
use riskshare_distributions::{Anatomy, Joint, Model, Result, Scenarios};

use crate::{Profile, Trap};

/// How many groups a sample is cut into. Each is left out in turn to estimate standard errors.
pub const GROUPS: usize = 32;

/// Each run of this many draws has a random stream of its own, whichever thread makes it.
const RUN: usize = 1024;
const RANDOM_NUMBERS: Limit = Limit::new("random numbers to draw", 20_000_000_000);

/// 200,000, or fewer where that would take more than a few hundred megabytes or seconds.
pub(crate) fn usual_draws(model: &Model) -> usize {
    (30_000_000 / model.members()).min((2e9 / cost(model)) as usize).clamp(1_000, 200_000)
}

/// How many random numbers one draw takes.
fn cost(model: &Model) -> f64 {
    match Joint::of(model) {
        Joint::Factors(pool) => pool.losses().iter().map(|loss| loss.sampling_cost()).sum(),
        _ => model.members() as f64,
    }
}

/// `laws` are the members' own, which only a copula needs.
pub(crate) fn draw(
    model: &Model,
    laws: &[Arc<dyn Profile>],
    draws: usize,
    seed: u64,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Scenarios> {
    let members = model.members();
    RANDOM_NUMBERS.check((cost(model) * draws as f64) as usize)?;
    let mut losses = limits::zeros(limits::CELLS.check(draws.saturating_mul(members))?)?;
    let done = AtomicUsize::new(0);
    losses.par_chunks_mut(RUN * members).enumerate().for_each(|(run, rows)| {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(run as u64);
        for row in rows.chunks_exact_mut(members) {
            Joint::of(model)
                .sample(&mut rng, row, |i, rank| Trap::default().value(laws[i].quantile(rank)));
        }
        progress(done.fetch_add(1, Ordering::Relaxed) + 1, draws.div_ceil(RUN));
    });
    Scenarios::from_rows(members, losses)
}

/// The sample without one of its groups.
pub(crate) fn without(sample: &Scenarios, group: usize) -> Result<Scenarios> {
    limits::ensure_memory(sample.losses().len())?;
    let [from, to] = [group, group + 1].map(|g| g * sample.rows() / GROUPS * sample.members());
    let rest = Scenarios::from_rows(
        sample.members(),
        [&sample.losses()[..from], &sample.losses()[to..]].concat(),
    )?;
    let [from, to] = [from, to].map(|cell| cell / sample.members());
    sample.weights().into_iter().try_fold(rest, |rest, weights| {
        rest.with_weights(&[&weights[..from], &weights[to..]].concat())
    })
}
