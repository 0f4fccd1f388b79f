//! Totals with atoms and a density, or with values that share no step.
//!
//! Each mass is split between its two neighbouring points so that its mean is kept. A second
//! lattice with twice the step measures the error.

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::Result;
use riskshare_numerics::Probability;

use super::Parts;
use super::discrete::Discrete;
use crate::{Average, Change, Engine, Profile, Steps, Wanted};

/// About this many points span the law out to tail probabilities of e⁻¹⁰⁰.
const POINTS: f64 = 20_000.0;

pub(super) struct Rounded {
    fine: Discrete,
    coarse: Discrete,
    step: f64,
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
        Ok(Arc::new(Self { fine: fine?, coarse: coarse?, step }))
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
        self.fine.cdf(total)
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        self.fine.quantile(level)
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

    fn slack(&self, total: f64) -> f64 {
        self.fine.slack(total)
    }

    fn least_positive(&self) -> f64 {
        self.fine.least_positive()
    }

    fn quantile_error(&self, _: f64) -> f64 {
        self.step
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        self.fine.steps()
    }
}
