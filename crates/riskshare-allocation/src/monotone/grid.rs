//! Discrete profiles that stand in for one that is not.

use rayon::prelude::*;
use riskshare_aggregation::{Profile, Slice, Wanted};
use riskshare_distributions::{Result, limits};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::{Probability, Side, magnitude};

use crate::batches::polygon::Polygon;

/// The logit at x from −1 to 1, and its derivative. The points are closest in the body.
fn stretched(x: f64, last: f64) -> [f64; 2] {
    let rate = (last / 2.0).asinh();
    [2.0 * (rate * x).sinh(), 2.0 * rate * (rate * x).cosh()]
}

/// κ at `count` points of the trapezoid rule, out to the logit `last`, and at every other one.
pub(super) fn points(
    law: &dyn Profile,
    members: usize,
    count: usize,
    last: f64,
) -> Result<[Vec<Slice>; 2]> {
    limits::ensure_memory(4 * count * members)?;
    let node = |k: usize| {
        let [logit, slope] = stretched(2.0 * k as f64 / count as f64 - 1.0, last);
        let (rank, mut means) = (Probability::from_logit(logit), vec![0.0; members]);
        let mass = slope * 2.0 / count as f64 * rank.value() * rank.complement().value();
        match law
            .quantile(rank)
            .and_then(|total| Ok((total, law.conditional_means(total, &mut means)?)))
        {
            Ok((total, error)) => Ok((magnitude(&means).is_finite() && mass > 0.0)
                .then_some(Slice { total, mass, means, error })),
            Err(_) if logit.abs() > 20.0 => Ok(None),
            Err(error) => Err(error),
        }
    };
    // One alone first, so that threads do not each build what the engine builds lazily.
    node(count / 2)?;
    let fine: Vec<Option<Slice>> = (0..=count).into_par_iter().map(node).collect::<Result<_>>()?;
    let doubled =
        |node: &Slice| Slice { mass: 2.0 * node.mass, means: node.means.clone(), ..*node };
    let coarse = fine.iter().step_by(2).flatten().map(doubled).collect();
    Ok([fine.into_iter().flatten().collect(), coarse])
}

/// The atoms of a discrete law from one to the next, unless there are more than `most` or the engine
/// has not kept them.
pub(super) fn atoms(law: &dyn Profile, members: usize, most: usize) -> Result<Option<Vec<Slice>>> {
    let (mut below, mut found) = (Probability::ZERO, Vec::new());
    while below.logit() < 30.0 {
        let total = law.quantile(Probability::from_logit(below.logit().max(-30.0) + 1e-9))?;
        let through = law.cdf(total)?;
        if found.len() == most.min(20_000_000 / members)
            || !(through > below)
            || law.quantile_error(total) > 0.0
        {
            return Ok(None);
        }
        found.push((total, through.ln_minus(std::mem::replace(&mut below, through)).exp()));
    }
    let node = |(total, mass): (f64, f64)| {
        let mut means = vec![0.0; members];
        law.conditional_means(total, &mut means).map(|error| Slice { total, mass, means, error })
    };
    found.into_par_iter().map(node).collect::<Result<_>>().map(Some)
}

/// The means over `2 × count` cells of ranks, and over half as many. They come from tail means,
/// so atoms and jumps of κ are weighed rightly.
pub(super) fn cells(law: &dyn Profile, members: usize, count: usize) -> Result<[Vec<Slice>; 2]> {
    limits::ensure_memory(10 * count * members)?;
    let tail = |side: Side, k: usize| {
        let rank = Probability::from_logit(-stretched(k as f64 / count as f64, 16.0)[0]);
        let mut means = vec![0.0; members];
        let average = if side == Side::Lower {
            law.lower_mean(rank, &mut means)
        } else {
            law.tail_mean(rank.complement(), Wanted::means(&mut means))
        }?;
        Ok(Slice { total: average.mean, mass: rank.value(), means, error: average.error })
    };
    tail(Side::Upper, 0)?;
    let sides = Side::BOTH.map(|side| {
        (0..=count).into_par_iter().map(|k| tail(side, k)).collect::<Result<Vec<Slice>>>()
    });
    let [lower, upper] = sides;
    let (lower, upper) = (lower?, upper?);
    let outward = |tails: &[Slice], stride: usize| -> Vec<Slice> {
        let cell = |k: usize| {
            let (wide, mut means) = (&tails[k], tails[k].means.clone());
            let Some(narrow) = tails.get(k + stride) else { return Slice { means, ..*wide } };
            let (mass, ratio) = (wide.mass - narrow.mass, narrow.mass / (wide.mass - narrow.mass));
            means
                .iter_mut()
                .zip(&narrow.means)
                .for_each(|(mean, inner)| *mean += ratio * (*mean - inner));
            Slice {
                total: wide.total + ratio * (wide.total - narrow.total),
                mass,
                means,
                error: wide.error + narrow.error,
            }
        };
        (0..=count).step_by(stride).map(cell).collect()
    };
    Ok([1, 2].map(|stride| {
        outward(&lower, stride).into_iter().rev().chain(outward(&upper, stride)).collect()
    }))
}

/// The nodes as corners with their masses. Those on one atom are merged.
pub(super) fn merged(nodes: &[Slice]) -> (Polygon, Vec<f64>) {
    let (mut polygon, mut masses) = (Polygon::default(), Vec::new());
    for tied in nodes
        .chunk_by(|a, b| b.total - a.total <= 1e-11 * a.total.abs() + 10.0 * a.error.min(b.error))
    {
        let (mass, mut means) =
            (tied.iter().map(|node| node.mass).sum::<f64>(), vec![0.0; tied[0].means.len()]);
        tied.iter().for_each(|node| add_multiple(&mut means, node.mass / mass, &node.means));
        let total = tied.iter().map(|node| node.mass / mass * node.total).sum();
        if polygon.totals.last().is_none_or(|&last| last < total) {
            riskshare_numerics::reconcile(total, &mut means);
            polygon.totals.push(total);
            polygon.rows.extend(means);
            masses.push(mass);
        }
    }
    (polygon, masses)
}
