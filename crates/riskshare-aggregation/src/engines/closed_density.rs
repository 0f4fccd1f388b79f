//! A total with a closed density and closed conditional means, by one-dimensional integrals.

use std::sync::Arc;

use riskshare_distributions::{ClosedDensity, Error, Law, Result};
use riskshare_formula::{Recorder, rates};
use riskshare_numerics::{Probability, magnitude, show};

use super::affine::Affine;
use super::{Attempt, shared};
use crate::continuous::{Axis, Continuous, LocalDensity, Outline, Panel, Point, pointwise};
use crate::failures::Failures;
use crate::profile::ranks;
use crate::profile::relay;
use crate::{Average, Change, Engine, Evaluator, Profile, Wanted};

/// A fit is the faster. Where it misses the shape of the density, the ranks serve.
pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    let model = pool.joint().closed_density()?;
    let (shift, law) = model.law(None);
    let [low, centre, high] =
        [-1.7, 0.0, 1.7].map(|logit| shift + law.quantile(Probability::from_logit(logit)));
    let mut means = vec![0.0; model.members()];
    model.at(centre, &mut means);
    let axis = Axis {
        support: law.support(),
        centre,
        spread: 0.5 * (high - low),
        base: magnitude(&means),
    };
    let outline = Outline::pointwise(Engine::Quadrature, axis, Default::default());
    let density = Density { model: model.clone(), shift, law: law.clone(), outline };
    let is_close = |fit: Arc<dyn Profile>| match fit.quantile_error(0.0) < 1e-11 * axis.spread {
        true => Ok(fit),
        false => Err(Error::Inaccurate("its quantiles are rougher than the law's own".into())),
    };
    let failures = Failures::default();
    let fit =
        || failures.ok("a fit of the density", Continuous::profile(density).and_then(is_close));
    Some(model.has_one_peak().then(fit).flatten().map(Ok).unwrap_or_else(|| {
        let ranked = |total| Ranked { model: model.clone(), total, failures };
        shared(Affine::of(law, shift, 1.0).map(ranked))
    }))
}

struct Density {
    model: Arc<dyn ClosedDensity>,
    shift: f64,
    law: Arc<dyn Law>,
    outline: Outline,
}

impl Density {
    fn at(&self, total: f64) -> Result<Point> {
        let (ln_density, mut means) =
            (self.law.ln_density(total - self.shift), vec![0.0; self.model.members()]);
        self.model.at(total, &mut means);
        if !(ln_density + magnitude(&means)).is_finite() {
            return Err(Error::Inaccurate(format!(
                "the total has no finite density at {}",
                show(total)
            )));
        }
        Ok(Point { ln_density, means, error: 1e-14 + 4.0 * f64::EPSILON * ln_density.abs() })
    }
}

impl LocalDensity for Density {
    fn method(&self) -> &'static str {
        "closed-density"
    }

    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn panels(&self, ends: [f64; 2], _: f64) -> Result<Vec<Panel>> {
        pointwise(&self.outline.axis, ends, &[self.shift], |total| self.at(total))
    }

    fn point(&self, total: f64) -> Option<Result<Point>> {
        Some(self.at(total))
    }
}

/// Integrals over the rank of the total, in which neither a pole nor a gap of the density is hard.
struct Ranked {
    model: Arc<dyn ClosedDensity>,
    total: Affine,
    failures: Failures,
}

impl Profile for Ranked {
    relay!(total: support, cdf, quantile, ln_density, slack, least_positive);
    relay!(total: steps, is_mixed);

    fn engine(&self) -> Engine {
        Engine::Quadrature
    }

    fn needs_pole(&self, _: Change) -> bool {
        false
    }

    fn method(&self) -> Option<&'static str> {
        Some("ranks")
    }

    fn failures(&self) -> Vec<String> {
        self.failures.all()
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        self.slack(quantile)
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        self.model.at(total, means);
        Ok(0.0)
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        let recorder = Recorder::default();
        let mut means = vec![recorder.total(); slopes.len()];
        self.model.record(recorder.total(), &mut means);
        rates(&recorder.finish(&means), total, f64::NAN)
            .iter()
            .for_each(|rates| slopes.copy_from_slice(rates));
        Ok(())
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        if matches!(change, Change::Distortion(_)) && wanted.means.is_none() {
            return self.total.average(change, wanted);
        }
        ranks::average(self, change, wanted, |_, total, means| {
            self.conditional_means(total, means).map(drop)
        })
    }
}
