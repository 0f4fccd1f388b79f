//! Sharing many totals at once.

use rayon::prelude::*;
use riskshare_numerics::sort::indices_where;

use crate::Result;
use crate::compile::Compiled;
use crate::solve::{Found, Solver};

/// Writes a row of shares for each total, and fills `found` unless it is empty. The error is that
/// of the first total that fails.
pub(crate) fn share(
    solver: Solver,
    totals: &[f64],
    shares: &mut [f64],
    found: &mut [Found],
) -> Result<()> {
    let (members, [low, high]) = (solver.facts().members, solver.interior());
    let Some(&first) = totals.first() else { return Ok(()) };
    // One total alone first, so that threads do not each build what the family builds lazily.
    let first_found = solver.share(first, &mut shares[..members])?;
    if totals.len() == 1 {
        found.fill(first_found);
        return Ok(());
    }
    let batch = solver.family.batch(totals.len())?;
    let compiled = if batch.is_none() { Compiled::new(solver, totals, members) } else { None };
    let usual = if compiled.is_some() {
        totals.len().div_ceil(64).min(2048)
    } else {
        totals.len().div_ceil(256)
    };
    let block = batch.as_ref().map_or(usual, |batch| batch.block(totals.len()));
    let run = |totals: &[f64], shares: &mut [f64], found: &mut [Found]| {
        let mut one = |k: usize, shares: &mut [f64], compiled: Option<&Compiled>| {
            let (total, shares) = (totals[k], &mut shares[k * members..][..members]);
            let fitted = compiled
                .filter(|_| low < total && total < high)
                .and_then(|fit| fit.share(total, shares, !found.is_empty()));
            let result = fitted.map_or_else(|| solver.share(total, shares), Ok)?;
            found.get_mut(k).into_iter().for_each(|found| *found = result);
            Ok(())
        };
        let Some(batch) = &batch else {
            return (0..totals.len()).try_for_each(|k| one(k, shares, compiled.as_ref()));
        };
        let mut rest = indices_where(totals, |total| !(low < total && total < high));
        if rest.iter().all(|&k| totals[k].is_finite()) {
            rest.extend(batch.run(totals, shares));
        }
        rest.into_iter().try_for_each(|k| one(k, shares, None))
    };
    let mut founds: Vec<&mut [Found]> = found.chunks_mut(block).collect();
    founds.resize_with(totals.len().div_ceil(block), Default::default);
    let blocks = totals.par_chunks(block).zip(shares.par_chunks_mut(block * members)).zip(founds);
    blocks
        .map(|((totals, shares), found)| run(totals, shares, found))
        .find_first(Result::is_err)
        .unwrap_or(Ok(()))
}

/// The parameter of each total, given what sharing it found.
pub(crate) fn parameters(
    solver: Solver,
    totals: &[f64],
    found: &[Found],
) -> Vec<Result<Option<f64>>> {
    let open: Vec<f64> = totals
        .iter()
        .zip(found)
        .filter(|pair| pair.1.parameter.is_none())
        .map(|pair| *pair.0)
        .collect();
    let [low, high] = solver.interior();
    let direct = open
        .first()
        .is_none_or(|&total| solver.family.parameter_at(total.max(low).min(high)).is_some());
    let compiled = if direct || solver.facts().levels.is_none() {
        None
    } else {
        Compiled::new(solver, &open, 0)
    };
    let parameter = |(&total, found): (&f64, &Found)| {
        let fitted = || {
            compiled.as_ref().filter(|_| low < total && total < high)?.parameter(total).map(Some)
        };
        found.parameter.or_else(fitted).map_or_else(|| solver.parameter(total), Ok)
    };
    totals.par_iter().zip(found).map(parameter).collect()
}
