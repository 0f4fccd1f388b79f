//! Samples from scrambled Sobol' points.
//!
//! Each group of the sample is scrambled on its own, so the groups are independent and the
//! jackknife over them gives true standard errors.

use std::sync::atomic::{AtomicUsize, Ordering};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use riskshare_distributions::{Error, Result, Scenarios, limits};
use riskshare_numerics::Probability;

use crate::{Evaluator, GROUPS, Trap};

/// How many points one scrambling has, and the distance between their coordinates.
const POINTS: usize = 1 << 16;
const RESOLUTION: f64 = 1.0 / (1 << 23) as f64;

/// `exact` is the pool under its deterministic engines, which give the members' own laws.
pub(crate) fn draw(
    exact: &Evaluator,
    draws: usize,
    seed: u64,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Scenarios> {
    let Some((copula, _)) = exact.joint().joined().filter(|own| own.1.loadings().is_none()) else {
        let needs = "a copula or independent members; try the engine `simulation`";
        return Err(Error::Unsupported(format!("the quasi engine needs {needs}")));
    };
    let (laws, members, size) = (exact.marginals()?, exact.model().members(), draws / GROUPS);
    let loss = |i: usize, rank: Probability| match Trap::default().value(laws[i].quantile(rank)) {
        // The points are stretched far into tails that have no weight, and that a law may not reach.
        loss if !(loss.abs() < 1e140) => Trap::default()
            .value(laws[i].quantile(Probability::from_logit(rank.logit().clamp(-25.0, 25.0)))),
        loss => loss,
    };
    let spread = |i: usize| loss(i, Probability::new(0.995)) - loss(i, Probability::new(0.2));
    let cube = copula.cube(&(0..members).map(spread).collect::<Vec<_>>());
    let (mut losses, mut weights) = (
        limits::zeros(limits::CELLS.check(draws.saturating_mul(members))?)?,
        limits::zeros(draws)?,
    );
    let done = AtomicUsize::new(0);
    losses.par_chunks_mut(size * members).zip(weights.par_chunks_mut(size)).enumerate().for_each(
        |(group, (rows, weights))| {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            rng.set_stream(group as u64);
            let (mut point, mut seeds) =
                (vec![Probability::HALF; cube.dimensions()], Vec::<u32>::new());
            for (index, (row, weight)) in rows.chunks_exact_mut(members).zip(weights).enumerate() {
                riskshare_numerics::interrupt::check();
                // Past the last point or dimension, another scrambling takes over.
                if index % POINTS == 0 {
                    seeds = (0..point.len().div_ceil(sobol_burley::NUM_DIMENSIONS as usize))
                        .map(|_| rng.random())
                        .collect();
                }
                for (set, four) in (0u32..).zip(point.chunks_mut(4)) {
                    let (scrambling, set) = (
                        set / sobol_burley::NUM_DIMENSION_SETS_4D,
                        set % sobol_burley::NUM_DIMENSION_SETS_4D,
                    );
                    let coordinates = sobol_burley::sample_4d(
                        (index % POINTS) as u32,
                        set,
                        seeds[scrambling as usize],
                    );
                    for (rank, coordinate) in four.iter_mut().zip(coordinates) {
                        *rank = Probability::new(
                            f64::from(coordinate)
                                + RESOLUTION * (f64::from(rng.random::<u16>()) + 0.5) / 65_536.0,
                        );
                    }
                }
                *weight = cube.place(&point, row, loss);
            }
            progress(done.fetch_add(1, Ordering::Relaxed) + 1, GROUPS);
        },
    );
    Scenarios::from_rows(members, losses)?.with_weights(&weights)
}
