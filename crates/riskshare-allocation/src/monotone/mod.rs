//! The comonotonic improvement of the conditional means.

mod grid;
mod improve;

use std::sync::Arc;

use riskshare_aggregation::{Engine, Evaluator, Profile};
use riskshare_distributions::{Error, Result};
use riskshare_numerics::{Probability, Side};

use self::improve::improve;
use crate::batches::polygon::Polygon;
use crate::family::at_quantile;
use crate::{Batch, Facts, Family, Nature, Shape, closed};

/// A lattice with more atoms is taken in cells, since κ costs a pass over it at each.
const MOST_ATOMS: usize = 20_000;
/// With more atoms times members, those in the far tails are left out, since they are the dearest.
const MOST_MEANS: usize = 2_000_000;
/// With this relative error at a usual total, others would be refused, and a sample is better.
const UNEVEN: f64 = 5e-4;

/// The improvement on one discrete profile.
struct Improved {
    polygon: Polygon,
    /// Whether each corner is κ itself, if κ is to be used between such corners.
    kept: Vec<bool>,
}

impl Improved {
    fn is_kept(&self, total: f64) -> bool {
        let k = self.polygon.side(total);
        self.kept.get(k.saturating_sub(1)..=k).is_some_and(|ends| ends.iter().all(|&kept| kept))
    }
}

struct Monotone {
    law: Arc<dyn Profile>,
    /// `None` where κ is known to rise, or a closed form takes over.
    fine: Option<Improved>,
    /// The same on half as many nodes, unless they are the law's own atoms.
    coarse: Option<Improved>,
    /// The error of κ at each corner, or at all.
    errors: Vec<(f64, f64)>,
    facts: Facts,
}

/// The rule under which no share falls, each keeps its mean, and none is riskier than κᵢ(S).
pub fn monotone_mean(pool: &Evaluator) -> Result<Arc<dyn Family>> {
    pool.or_simulated(|pool| {
        pool.require_means()?;
        let rises =
            pool.lines().is_some_and(|lines| lines.slopes.iter().all(|&slope| slope >= 0.0));
        let (law, deferred) =
            if rises { pool.total_for_levels(false)? } else { (pool.total()?, false) };
        let facts = Facts {
            shape: Shape::Unknown,
            nature: Nature::Improved,
            ..Facts::sweeping(pool, &*law).deferring(deferred)
        };
        let mut rule = Monotone { law, fine: None, coarse: None, errors: Vec::new(), facts };
        if rises {
            return Ok(closed::rising_lines(Arc::new(rule)));
        } else if let Some(spherical) = pool.spherical() {
            let parts: Vec<f64> = spherical.with_total.iter().map(|part| part.max(0.0)).collect();
            let whole = riskshare_numerics::sum(parts.iter().copied());
            let above = spherical
                .means
                .iter()
                .zip(parts)
                .map(|(mean, part)| mean + part / whole * spherical.scale);
            let rows = spherical.means.iter().copied().chain(above).collect();
            let polygon =
                Polygon { totals: vec![spherical.mean, spherical.mean + spherical.scale], rows };
            rule.fine = Some(Improved { polygon, kept: Vec::new() });
            return Ok(closed::rising_lines(Arc::new(rule)));
        }
        rule.improve(pool)?;
        Ok(Arc::new(rule) as Arc<dyn Family>)
    })
}

/// Adds a corner at each end of the totals that has only one split, so that no share passes its
/// member's own least or greatest loss.
fn reach_the_ends(pool: &Evaluator, polygon: &mut Polygon, kept: &mut Vec<bool>) {
    for side in Side::BOTH {
        let Some(split) = pool.only_split(side) else { continue };
        let (end, count) = (riskshare_numerics::sum(split.iter().copied()), polygon.totals.len());
        let is_there = (polygon.totals[side.end_of(count)] - end).abs() <= 1e-9 * end.abs();
        let gone = usize::from(is_there);
        let corners = if side == Side::Lower { 0..gone } else { count - gone..count };
        polygon.rows.splice(corners.start * split.len()..corners.end * split.len(), split);
        polygon.totals.splice(corners.clone(), [end]);
        kept.splice(corners, [true]);
    }
}

impl Monotone {
    fn improve(&mut self, pool: &Evaluator) -> Result<()> {
        let (law, members) = (&*self.law, self.facts.members);
        let is_short = law.engine().tolerance().is_none()
            || law
                .steps()
                .is_some_and(|steps| steps.totals().len() <= MOST_ATOMS.min(MOST_MEANS / members));
        if let Some((means, masses, error)) =
            is_short.then(|| Polygon::of_atoms(law, members)).transpose()?.flatten()
        {
            return self.on_atoms(means, &masses, error);
        }
        let uneven = || {
            Error::Unsupported("the totals are too many to list, and too uneven to smooth".into())
        };
        let middle =
            pool.is_discrete().then(|| law.quantile(Probability::new(0.75))).transpose()?;
        if let Some(middle) = middle {
            if law.quantile_error(middle) > 1e-4 * middle.abs() {
                return Err(uneven());
            } else if let Ok(Some(atoms)) = grid::atoms(law, members, MOST_ATOMS) {
                let (means, masses) = grid::merged(&atoms);
                let error = atoms.iter().map(|atom| atom.mass * atom.error).sum();
                return self.on_atoms(means, &masses, error);
            }
        }
        let index = pool.tails().index;
        let slices = law.slices((4_000_000 / members).clamp(256, 32_768), f64::INFINITY);
        let grids = match (slices, law.is_mixed() || !pool.is_continuous()) {
            (Some(slices), _) => slices,
            (_, true) => {
                // Between discrete totals κ is jagged, which narrower cells would only chase.
                let count = if pool.effort() > 2000 { 16 } else { 128 };
                grid::cells(law, members, count, if pool.is_discrete() { count } else { 3 * count })
            }
            // A heavy tail holds more of the mean than of the probability.
            (_, false) => grid::points(
                law,
                members,
                (20_000_000 / members).clamp(512, 32_768) & !1,
                (36.0 / (1.0 - index.recip())).min(400.0),
            ),
        }?;
        let [fine, coarse] = grids.each_ref().map(|nodes| {
            let (means, masses) = grid::merged(nodes);
            let (mut polygon, mut kept) = improve(means, &masses)?;
            reach_the_ends(pool, &mut polygon, &mut kept);
            Result::Ok(Improved {
                polygon,
                kept: if pool.is_continuous() { kept } else { Vec::new() },
            })
        });
        (self.fine, self.coarse) = (Some(fine?), Some(coarse?));
        self.errors = grids[0].iter().map(|node| (node.total, node.error)).collect();
        self.facts.engine = self.facts.engine.max(Engine::Quadrature);
        match middle {
            Some(middle)
                if self.shares(middle, &mut vec![0.0; members])? > UNEVEN * middle.abs() =>
            {
                Err(uneven())
            }
            _ => Ok(()),
        }
    }

    /// The law's own atoms need no coarser grid to compare with.
    fn on_atoms(&mut self, means: Polygon, masses: &[f64], error: f64) -> Result<()> {
        self.fine = Some(Improved { polygon: improve(means, masses)?.0, kept: Vec::new() });
        self.errors = vec![(0.0, error)];
        Ok(())
    }

    fn shares(&self, total: f64, shares: &mut [f64]) -> Result<f64> {
        let Some(fine) = self.fine.as_ref().filter(|fine| !fine.is_kept(total)) else {
            return self.law.conditional_means(total, shares);
        };
        let near = self
            .errors
            .partition_point(|node| node.0 < total)
            .min(self.errors.len().saturating_sub(1));
        let mut error = self.errors.get(near).map_or(0.0, |node| node.1);
        if let Some(coarse) = &self.coarse {
            // The two may agree at one total by chance, but not at the corners around it.
            let (k, mut other, mut gap) = (fine.polygon.side(total), vec![0.0; shares.len()], 0f64);
            let corners =
                &fine.polygon.totals[k.saturating_sub(3)..fine.polygon.totals.len().min(k + 3)];
            for &at in corners.iter().chain([&total]) {
                fine.polygon.at(at, shares);
                coarse.polygon.at(at, &mut other);
                gap = shares.iter().zip(&other).fold(gap, |gap, (a, b)| gap.max((a - b).abs()));
            }
            error += gap;
        } else if self.law.engine().tolerance().is_some() && !self.errors.is_empty() {
            // Beyond the atoms that were taken, all that is known is that no share falls.
            let totals = &fine.polygon.totals;
            error += (total - total.clamp(totals[0], totals[totals.len() - 1])).abs();
        }
        fine.polygon.at(total, shares);
        Ok(error)
    }
}

impl Family for Monotone {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, logit: f64, capitals: &mut [f64]) -> Result<f64> {
        at_quantile(&*self.law, logit, |total| self.shares(total, capitals))
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        monotone_mean(pool)
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        Some(self.shares(total, shares))
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        Some(self.law.cdf(total).map(Probability::logit))
    }

    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        let Some(fine) = self.fine.as_ref().filter(|fine| !fine.is_kept(total)) else {
            return Some(self.law.conditional_slopes(total, slopes));
        };
        match self.facts.sample.as_ref().filter(|sample| sample.is_drawn()).zip(self.law.smoother())
        {
            // A sample's own slopes are noise, so the model's are read across a band.
            Some((_, rows)) => {
                let ([low, high], mut below) = (self.facts.reach, vec![0.0; slopes.len()]);
                fine.polygon.at((total - rows.bandwidth()).max(low), &mut below);
                fine.polygon.at((total + rows.bandwidth()).min(high), slopes);
                slopes.iter_mut().zip(below).for_each(|(slope, below)| *slope -= below);
            }
            None => fine.polygon.slopes(total + 2.0 * self.law.slack(total), slopes),
        }
        Some(Ok(()))
    }

    fn knots(&self) -> Option<Vec<f64>> {
        // No share falls, so the extremes over any levels are at their ends.
        Some(Vec::new())
    }

    fn batch(&self, _: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        Ok(self
            .fine
            .as_ref()
            .filter(|_| self.law.rows().is_some())
            .map(|fine| fine.polygon.batch()))
    }
}
