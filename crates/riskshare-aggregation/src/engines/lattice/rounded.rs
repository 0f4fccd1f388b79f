//! Totals with atoms and a density, or with values that share no step.
//!
//! Each mass is split between its two neighbouring points so that its mean is kept. A second
//! lattice with twice the step measures the error.

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::Result;
use riskshare_numerics::{Probability, ln_add};

use super::Parts;
use super::discrete::Discrete;
use crate::{Average, Change, Engine, Profile, Steps, Wanted};

/// About this many points span the law out to tail probabilities of e⁻¹⁰⁰.
const POINTS: f64 = 20_000.0;

pub(super) struct Rounded {
    fine: Discrete,
    coarse: Discrete,
    step: f64,
    /// Whether the total has no atom, so that each mass stands for the cell around its point.
    has_density: bool,
}

fn largest_gap(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |most, (a, b)| (a - b).abs().max(most))
}

impl Rounded {
    /// Discrete values stay on lattice points if they have a `common` step that is not too small.
    pub(super) fn profile(parts: &Arc<Parts>, common: Option<f64>) -> Result<Arc<dyn Profile>> {
        let wanted =
            (parts.reach(parts.all(), 1, 100.0)? - parts.reach(parts.all(), 0, 100.0)?) / POINTS;
        let dividing = common.filter(|&common| common > 2.0 * wanted);
        let step =
            dividing.map_or(wanted, |common| common / (common / wanted).log2().ceil().exp2());
        let (fine, coarse) = rayon::join(
            || Discrete::new(parts.clone(), step),
            || Discrete::new(parts.clone(), 2.0 * step),
        );
        let has_density = parts
            .all()
            .any(|part| parts.loss(part).law().is_some() && !super::is_discrete(parts.loss(part)));
        Ok(Arc::new(Self { fine: fine?, coarse: coarse?, step, has_density }))
    }

    fn quantile_on(&self, lattice: &Discrete, step: f64, level: Probability) -> Result<f64> {
        let (point, [low, high]) = (lattice.quantile(level)?, self.support());
        if !self.has_density || level.nearer_tail() == Probability::ZERO {
            return Ok(point);
        }
        let (below, through) = (lattice.cdf(point - 0.5 * step)?, lattice.cdf(point + 0.5 * step)?);
        let fraction = (level.ln_minus(below) - through.ln_minus(below)).exp().min(1.0);
        let (from, to) = ((point - 0.5 * step).max(low), (point + 0.5 * step).min(high));
        Ok(from + fraction * (to - from))
    }
}

impl Profile for Rounded {
    fn engine(&self) -> Engine {
        Engine::Lattice
    }

    fn support(&self) -> [f64; 2] {
        self.fine.support()
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        let (point, [low, high]) = (self.fine.nearest(total), self.support());
        if !(self.has_density && low < total && total < high) {
            return self.fine.cdf(total);
        }
        let (from, to) = ((point - 0.5 * self.step).max(low), (point + 0.5 * self.step).min(high));
        let (below, through) =
            (self.fine.cdf(point - 0.5 * self.step)?, self.fine.cdf(point + 0.5 * self.step)?);
        let part = |gap: f64| through.ln_minus(below) + (gap / (to - from)).max(0.0).ln();
        Ok(Probability::from_ln_parts(
            ln_add(below.ln(), part(total - from)),
            ln_add(through.complement().ln(), part(to - total)),
        ))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        self.quantile_on(&self.fine, self.step, level)
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        let mut coarse = vec![0.0; means.len()];
        let error = self.fine.conditional_means(total, means)?
            + self.coarse.conditional_means(total, &mut coarse)?;
        Ok(error + 2.0 * largest_gap(means, &coarse))
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        if wanted.near.is_finite() {
            return self.fine.average(change, wanted);
        }
        let Wanted { near, mut means, covariances } = wanted;
        let fine =
            self.fine.average(change, Wanted { near, means: means.as_deref_mut(), covariances })?;
        let mut others = means.as_deref().map(<[f64]>::to_vec);
        let coarse = self
            .coarse
            .average(change, Wanted { near, means: others.as_deref_mut(), covariances: None })?;
        let gap = means.zip(others).map_or(0.0, |(means, others)| largest_gap(means, &others));
        Ok(Average { error: fine.error + 2.0 * gap.max((fine.mean - coarse.mean).abs()), ..fine })
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        let (point, [low, high]) = (self.fine.nearest(total), self.support());
        let [below, through] = [-0.5, 0.5].map(|half| self.fine.cdf(point + half * self.step));
        let width = (point + 0.5 * self.step).min(high) - (point - 0.5 * self.step).max(low);
        Ok(Some(through?.ln_minus(below?) - width.ln()).filter(|_| self.has_density))
    }

    fn slack(&self, total: f64) -> f64 {
        self.fine.slack(total)
    }

    fn least_positive(&self) -> f64 {
        self.fine.least_positive()
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        if self.support().contains(&quantile) {
            return 0.0;
        }
        let coarse = self
            .cdf(quantile)
            .and_then(|level| self.quantile_on(&self.coarse, 2.0 * self.step, level));
        let measured =
            coarse.ok().filter(|_| self.has_density).map(|coarse| 2.0 * (coarse - quantile).abs());
        measured.map_or(self.step, |error| error.max(1e-3 * self.step))
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        self.fine.steps()
    }
}
