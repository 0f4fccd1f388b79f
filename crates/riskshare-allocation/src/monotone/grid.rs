//! Discrete profiles that stand in for one that is not.

use rayon::prelude::*;
use riskshare_aggregation::{Profile, Slice, Wanted};
use riskshare_distributions::{Result, limits};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::{Probability, Side, largest_gap, magnitude};

use crate::batches::polygon::Polygon;

/// Cells are halved where κ bends by this part of the total, well before a share would be refused.
const BENT: f64 = 2e-4;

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

/// The cells between every `stride`-th of some ever narrower `tails`, and then the last tail.
fn outward(tails: &[(f64, Slice)], stride: usize) -> Vec<Slice> {
    let cell = |k: usize| {
        let (wide, mut means) = (&tails[k].1, tails[k].1.means.clone());
        let Some((_, narrow)) = tails.get(k + stride) else { return Slice { means, ..*wide } };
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
    (0..tails.len()).step_by(stride).map(cell).collect()
}

/// How far the means of the middle cell are from the line through its neighbours', over their size.
fn bend([before, cell, after]: [&Slice; 3]) -> f64 {
    let fraction = (cell.total - before.total) / (after.total - before.total);
    let line = before.means.iter().zip(&after.means).map(|(a, b)| a + fraction * (b - a));
    let gap = largest_gap(&line.collect::<Vec<_>>(), &cell.means) - 100.0 * cell.error;
    if (0.0..=1.0).contains(&fraction) { gap / magnitude(&cell.means) } else { 0.0 }
}

/// The places that halve both cells of each pair in which κ bends too much, the worst pair first.
fn halvings(tails: &[(f64, Slice)]) -> Vec<f64> {
    let cells = outward(tails, 1);
    let at = |k: usize| bend([k.max(1) - 1, k, k + 1].map(|k| &cells[k]));
    let pairs = (0..cells.len() - 2).step_by(2).map(|k| (k, at(k).max(at(k + 1))));
    let mut pairs: Vec<_> = pairs.filter(|pair| pair.1 > BENT).collect();
    pairs.sort_by(|a, b| b.1.total_cmp(&a.1));
    let middle = |k: usize| tails[k].0.midpoint(tails[k + 1].0);
    pairs.into_iter().flat_map(|(k, _)| [middle(k), middle(k + 1)]).collect()
}

/// The means over an even `count` of cells of ranks on each side, or up to the `most` where κ bends, and
/// over half as many. They come from tail means, so atoms and jumps of κ are weighed rightly.
pub(super) fn cells(
    law: &dyn Profile,
    members: usize,
    count: usize,
    most: usize,
) -> Result<[Vec<Slice>; 2]> {
    limits::ensure_memory(10 * most * members)?;
    let tail = |side: Side, place: f64| {
        let rank = Probability::from_logit(-stretched(place, 16.0)[0]);
        let mut means = vec![0.0; members];
        let average = if side == Side::Lower {
            law.lower_mean(rank, &mut means)
        } else {
            law.tail_mean(rank.complement(), Wanted::means(&mut means))
        }?;
        Ok((place, Slice { total: average.mean, mass: rank.value(), means, error: average.error }))
    };
    tail(Side::Upper, 0.0)?;
    let tails = |side: Side| {
        let (mut tails, mut places) =
            (Vec::new(), Vec::from_iter((0..=count).map(|k| k as f64 / count as f64)));
        while !places.is_empty() {
            tails.extend(
                places.par_iter().map(|&place| tail(side, place)).collect::<Result<Vec<_>>>()?,
            );
            tails.sort_by(|a, b| a.0.total_cmp(&b.0));
            places = halvings(&tails);
            places.truncate((count / 2).min(most + 1 - tails.len()));
        }
        Result::Ok(tails)
    };
    let (lower, upper) = (tails(Side::Lower)?, tails(Side::Upper)?);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_cells_around_a_kink_are_halved() {
        // The total is uniform on [1, 2], and the second member has what it exceeds 1.6.
        let tail = |k: i32| {
            let place = f64::from(k) / 17.0;
            let (mass, total) = (1.0 - place, 1.5 + 0.5 * place);
            let excess = if place < 0.6 { 0.08 / mass } else { total - 1.6 };
            (place, Slice { total, mass, means: vec![total - excess, excess], error: 0.0 })
        };
        let places = halvings(&(0..=16).map(tail).collect::<Vec<_>>());
        assert!(places.iter().any(|place| (place - 0.6).abs() < 0.5 / 17.0), "{places:?}");
        assert!(places.iter().all(|place| (place - 0.6).abs() < 3.0 / 17.0), "{places:?}");
    }
}
