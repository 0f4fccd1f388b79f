//! Members with a few values each, such as lives, on a lattice.
//!
//! They are convolved one by one, which only adds positive terms. For a weight w on the total, member
//! i has Σ x P(Xᵢ = x) E[w(x + the others)]. Averaging w over one half of the members gives the
//! weight that the other half sees, so halving finds them all in a few passes.

use std::collections::HashSet;

use riskshare_distributions::Values;
use riskshare_numerics::kernels::add_multiple;

use super::super::Parts;
use super::grid::{Event, split};

/// With fewer, graded cells keep the atoms that matter. With more they are smooth, and form a crowd.
const COUNTS: std::ops::Range<usize> = 32..128;
/// The amounts are odd if nearly all the sums of so many members differ.
const TRIED: usize = 13;

/// Each value above the least as an event at the rate of its probability, if a lattice suits them.
pub(super) fn events(parts: &Parts) -> Option<Vec<Event>> {
    (COUNTS.contains(&parts.single.len()) && parts.poisson.is_empty()).then_some(())?;
    let mut events = Vec::new();
    for (k, part) in parts.single.iter().enumerate() {
        let law = parts.loss(part).law()?;
        let Values::Listed(values @ ([_] | [_, _] | [_, _, _])) = law.values() else { return None };
        let event = |&x: &f64| Event {
            part: k,
            rate: law.ln_density(x).exp(),
            loss: (x - part.origin) * part.multiple,
        };
        events.extend(values.iter().map(event).filter(|event| event.loss > 0.0));
    }
    let tried = events.iter().step_by((events.len() / TRIED).max(1)).take(TRIED);
    let add = |sums: Vec<f64>, event: &Event| {
        sums.iter().flat_map(|sum| [*sum, sum + event.loss]).collect()
    };
    let sums: HashSet<u64> =
        tried.fold(vec![0.0], add).iter().map(|sum| sum.to_bits() >> 12).collect();
    // With less than a claim a year, a few heavy atoms hold nearly all.
    let is_busy = events.iter().map(|event| event.rate).sum::<f64>() >= 1.0;
    (is_busy && 10 * sums.len() >= 9 << TRIED).then_some(events)
}

/// One member on a lattice.
pub(super) struct Life {
    part: usize,
    /// Its points, each with its probability and the loss that it stands for.
    points: Vec<(usize, f64, f64)>,
    last: usize,
}

/// Those with these `events`, the smallest first, which keeps their first sums short.
pub(super) fn on_lattice(events: &[Event], step: f64) -> Vec<Life> {
    let life = |own: &[Event]| {
        let spared = 1.0 - own.iter().map(|event| event.rate).sum::<f64>();
        let mut points = vec![(0, spared.max(0.0), 0.0)];
        points.extend(
            own.iter().flat_map(|event| split(event, step).map(|(k, mass)| (k, mass, event.loss))),
        );
        let last = points.iter().map(|point| point.0).max().unwrap_or(0);
        Life { part: own[0].part, points, last }
    };
    let mut lives: Vec<Life> = events.chunk_by(|a, b| a.part == b.part).map(life).collect();
    lives.sort_by_key(|life| life.last);
    lives
}

/// The points that one pass keeps in the cache.
const BLOCK: usize = 2048;

/// The masses of their total at the first `count` points, or as far as it goes.
pub(super) fn masses(lives: &[Life], count: usize) -> Vec<f64> {
    let mut masses = Vec::with_capacity(count);
    masses.push(1.0);
    for life in lives {
        masses.resize(count.min(masses.len() + life.last), 0.0);
        // From the top down, so that no mass is needed after it was replaced.
        for start in (0..masses.len()).step_by(BLOCK).rev() {
            let (mut block, end) = ([0.0; BLOCK], masses.len().min(start + BLOCK));
            for &(k, mass, _) in life.points.iter().filter(|point| point.0 < end) {
                let from = start.max(k);
                add_multiple(&mut block[from - start..], mass, &masses[from - k..end - k]);
            }
            masses[start..end].copy_from_slice(&block[..end - start]);
        }
    }
    masses
}

/// Each one's part with E[X w(S)], where `weights` has w at each point of their total S.
pub(super) fn moments(lives: &[Life], weights: Vec<f64>) -> Vec<(usize, f64)> {
    if let [life] = lives {
        let term =
            |&(k, mass, loss): &(usize, f64, f64)| mass * loss * weights.get(k).unwrap_or(&0.0);
        return vec![(life.part, life.points.iter().map(term).sum())];
    }
    let half = |own: &[Life], others: &[Life], mut weights: Vec<f64>| {
        let mut reach: usize = lives.iter().map(|life| life.last).sum();
        for life in others.iter().rev() {
            reach -= life.last;
            let count = weights.len().min(reach + 1);
            for start in (0..count).step_by(BLOCK) {
                let (mut block, length) = ([0.0; BLOCK], BLOCK.min(count - start));
                for &(k, mass, _) in &life.points {
                    add_multiple(
                        &mut block[..length],
                        mass,
                        weights.get(start + k..).unwrap_or(&[]),
                    );
                }
                weights[start..][..length].copy_from_slice(&block[..length]);
            }
            weights.truncate(count);
        }
        moments(own, weights)
    };
    let ((lower, upper), copy) = (lives.split_at(lives.len() / 2), weights.clone());
    let (lower, upper) = rayon::join(|| half(lower, upper, copy), || half(upper, lower, weights));
    [lower, upper].concat()
}
