//! Seeded samples of a model.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use riskshare_distributions::limits::{self, Limit};
use riskshare_distributions::{Joint, Mapped, Model, Result, Scenarios};

use crate::{Profile, Trap};

/// How many groups a sample is cut into. Each is left out in turn to estimate standard errors.
pub const GROUPS: usize = 32;

/// Each run of this many draws has a random stream of its own, whichever thread makes it.
const RUN: usize = 1024;
const RANDOM_NUMBERS: Limit = Limit::new("random numbers to draw", 20_000_000_000);

/// 200,000, or fewer where that would take more than a few hundred megabytes or seconds.
pub(crate) fn usual_draws(model: &Model) -> usize {
    let gross = std::iter::successors(Some(model), |own| Some(&Mapped::of(own)?.gross));
    (30_000_000 / gross.map(Model::members).max().unwrap_or(1))
        .min((2e9 / cost(model)) as usize)
        .clamp(1_000, 200_000)
}

/// How many random numbers one draw takes.
fn cost(model: &Model) -> f64 {
    Joint::of(model).sampling_cost().unwrap_or(model.members() as f64)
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
        riskshare_numerics::interrupt::check();
        for row in rows.chunks_exact_mut(members) {
            Joint::of(model)
                .sample(&mut rng, row, &|i, rank| Trap::default().value(laws[i].quantile(rank)));
        }
        progress(done.fetch_add(1, Ordering::Relaxed) + 1, draws.div_ceil(RUN));
    });
    Scenarios::from_rows(members, losses)
}

/// Whether a replicate leaves out a group. The first [`GROUPS`] each leave out one, and the next
/// each leave out half, by the rows of Hadamard's matrix and their opposites.
fn leaves_out(replicate: usize, group: usize) -> bool {
    match replicate.checked_sub(GROUPS) {
        None => group == replicate,
        Some(half) => (group & (half / 2 + 1)).count_ones() as usize % 2 == half % 2,
    }
}

/// The sample without the groups that a `replicate` leaves out.
pub(crate) fn without(sample: &Scenarios, replicate: usize) -> Result<Scenarios> {
    limits::ensure_memory(sample.losses().len())?;
    let kept = |values: &[f64], width: usize| {
        let edge = |group: usize| group * sample.rows() / GROUPS * width;
        let groups = (0..GROUPS).filter(|&group| !leaves_out(replicate, group));
        groups.map(|group| &values[edge(group)..edge(group + 1)]).collect::<Vec<_>>().concat()
    };
    let rest = Scenarios::from_rows(sample.members(), kept(sample.losses(), sample.members()))?;
    sample
        .weights()
        .into_iter()
        .try_fold(rest, |rest, weights| rest.with_weights(&kept(weights, 1)))
}

/// A table that is itself a sample, without one group of its rows. They are dealt at random, since
/// a user's table may be sorted.
pub(crate) fn thinned(model: &Model, group: usize, seed: u64) -> Result<Model> {
    let Some((mut weights, ends_in_zeros)) = Joint::of(model).row_weights() else {
        return Ok(model.clone());
    };
    // A last row of zeros that outweighs each of the others stands for all the draws with no loss.
    let last = weights.len() - 1;
    let has_restored =
        ends_in_zeros && weights[..last].iter().all(|&weight| 1.5 * weight < weights[last]);
    let (mut rng, mut dropped) = (ChaCha8Rng::seed_from_u64(seed), 0.0);
    for weight in &mut weights[..last + usize::from(!has_restored)] {
        if leaves_out(group, rng.random_range(0..GROUPS as u32) as usize) {
            dropped += std::mem::take(weight);
        }
    }
    if has_restored {
        let part = if group < GROUPS { 1.0 / GROUPS as f64 } else { 0.5 };
        weights[last] = (weights[last] + dropped - part).max(0.0);
    }
    Joint::of(model).reweighted(&weights).unwrap_or_else(|| Ok(model.clone()))
}
