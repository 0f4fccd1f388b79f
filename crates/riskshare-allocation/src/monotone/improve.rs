//! The comonotonic improvement of a discrete profile, in time linear in its size.
//!
//! Pooling adjacent violators makes each member's curve rise, and lowers it in convex order. Their
//! sum is then more spread out than the total. Azéma and Yor's embedding narrows it again: each
//! total takes the mean of a run of ranks that starts with what the last left over. Averaging over
//! a run keeps every curve rising, and lowers it in convex order once more.

use std::ops::Range;

use rayon::prelude::*;
use riskshare_distributions::{Result, limits};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::{magnitude, sum};

use crate::batches::polygon::Polygon;

/// A member's isotonic regression, as the end and the mean of each block.
fn pooled(values: impl Iterator<Item = f64>, masses: &[f64]) -> Vec<(usize, f64)> {
    let mut blocks: Vec<(usize, f64, f64)> = Vec::new();
    for (k, (mut mean, &own)) in values.zip(masses).enumerate() {
        let mut mass = own;
        while let Some((_, earlier, weight)) = blocks.pop_if(|block| block.1 > mean) {
            mean = if weight > mass {
                earlier + mass / (mass + weight) * (mean - earlier)
            } else {
                mean + weight / (mass + weight) * (earlier - mean)
            };
            mass += weight;
        }
        blocks.push((k + 1, mean, mass));
    }
    blocks.into_iter().map(|block| (block.0, block.1)).collect()
}

/// Narrows the `rising` curves on a run of corners at whose ends nothing is pooled.
fn embed(rising: &Polygon, masses: &[f64], run: Range<usize>, rows: &mut [f64]) {
    let members = rising.members();
    // What is held from earlier ranks, its mass, and what is left of the next rank.
    let (mut held, mut mass, mut next, mut left) =
        (vec![0.0; members], 0.0, run.start, masses[run.start]);
    for (k, row) in run.clone().zip(rows.chunks_exact_mut(members)) {
        let total = rising.totals[k];
        let mut deficit = mass * (total - sum(held.iter().copied()));
        row.fill(0.0);
        add_multiple(row, mass, &held);
        while next < run.end {
            let excess = sum(rising.row(next).iter().copied()) - total;
            let taken = if excess > 0.0 {
                (deficit / excess).max(masses[k] - mass).clamp(0.0, left)
            } else {
                left
            };
            add_multiple(row, taken, rising.row(next));
            (mass, deficit, left) = (mass + taken, deficit - taken * excess, left - taken);
            if left > 0.0 {
                break;
            }
            next += 1;
            left = masses.get(next).copied().unwrap_or(0.0);
        }
        if mass > 0.0 {
            held.iter_mut().zip(&*row).for_each(|(held, sum)| *held = sum / mass);
        }
        row.copy_from_slice(&held);
        mass = (mass - masses[k]).max(0.0);
    }
}

/// Rounding in large masses can swamp the far smaller ones of an upper tail. This keeps each rise
/// in its direction, or else in the last, and makes it add up.
fn mend(totals: &[f64], rows: &mut [f64], members: usize) {
    let (mut direction, mut rises) = (vec![1.0 / members as f64; members], vec![0.0; members]);
    for (k, &total) in totals.iter().enumerate().skip(1) {
        let (low, high) = rows[(k - 1) * members..][..2 * members].split_at_mut(members);
        rises
            .iter_mut()
            .zip(&*low)
            .zip(&*high)
            .for_each(|((rise, low), high)| *rise = (high - low).max(0.0));
        let (whole, needed) =
            (sum(rises.iter().copied()), (total - sum(low.iter().copied())).max(0.0));
        if whole > 0.5 * needed && whole > 0.0 {
            direction.iter_mut().zip(&rises).for_each(|(part, rise)| *part = rise / whole);
        }
        if (whole - needed).abs() > 1e-14 * magnitude(low) {
            high.copy_from_slice(low);
            add_multiple(high, needed, &direction);
        } else {
            high.iter_mut().zip(&*low).for_each(|(high, low)| *high = high.max(*low));
        }
    }
}

/// The improvement of the conditional `means`, and whether each corner is as it was.
pub(super) fn improve(means: Polygon, masses: &[f64]) -> Result<(Polygon, Vec<bool>)> {
    let (members, count, mut rising) = (means.members(), masses.len(), means);
    limits::ensure_memory(3 * rising.rows.len())?;
    let column = |i: usize| pooled(rising.rows[i..].iter().step_by(members).copied(), masses);
    let blocks: Vec<Vec<(usize, f64)>> = (0..members).into_par_iter().map(column).collect();
    let (mut places, mut runs, mut start) = (vec![0; members], Vec::new(), 0);
    for (k, row) in rising.rows.chunks_exact_mut(members).enumerate() {
        let mut ending = 0;
        for ((value, blocks), place) in row.iter_mut().zip(&blocks).zip(&mut places) {
            let ends = usize::from(blocks[*place].0 == k + 1);
            (*value, *place, ending) = (blocks[*place].1, *place + ends, ending + ends);
        }
        runs.extend((ending == members).then(|| std::mem::replace(&mut start, k + 1)..k + 1));
    }
    let (mut rows, mut kept) = (rising.rows.clone(), vec![true; count]);
    for run in runs.into_iter().filter(|run| run.len() > 1) {
        kept[run.clone()].fill(false);
        embed(&rising, masses, run.clone(), &mut rows[run.start * members..run.end * members]);
    }
    mend(&rising.totals, &mut rows, members);
    Ok((Polygon { totals: rising.totals, rows }, kept))
}
