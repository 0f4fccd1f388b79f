//! Bodoff's allocation by percentile layer.

mod layers;

use std::sync::Arc;

use riskshare_aggregation::{Cache, Evaluator, Profile, Steps};
use riskshare_distributions::{Error, Result};
use riskshare_numerics::{Probability, Sum};

use self::layers::Layers;
use crate::batches::polygon::Polygon;
use crate::family::{at_quantile, jumps};
use crate::{Batch, Facts, Family, Nature, Shape, closed};

/// Hᵢ(s) = ∫₀ˢ E[Xᵢ/S | S > x] dx: each layer is paid by those who reach it, as they make up the total.
struct Bodoff {
    law: Arc<dyn Profile>,
    /// The whole rule, where all rows are at hand.
    polygon: Cache<Option<Polygon>>,
    facts: Facts,
}

/// Bodoff's rule. Fails if the total can be negative.
pub fn bodoff(pool: &Evaluator) -> Result<Arc<dyn Family>> {
    pool.or_simulated(|pool| {
        pool.require_means()?;
        let refuse = |low: f64| {
            let problem = "shares layers from 0 up, so it needs a total that is never negative";
            if low < 0.0 { Err(Error::invalid("Bodoff's rule", problem)) } else { Ok(()) }
        };
        refuse(pool.tails().support[0])?;
        let is_quota = pool.lines().is_some_and(|lines| {
            lines.centre == 0.0 && lines.intercepts.iter().all(|&at| at == 0.0)
        });
        let (law, deferred) =
            if is_quota { pool.total_for_levels(false)? } else { (pool.total()?, false) };
        refuse(law.support()[0])?;
        let mut facts = Facts {
            shape: Shape::Unknown,
            nature: Nature::Layers,
            ..Facts::sweeping(pool, &*law).deferring(deferred)
        };
        (facts.reach[0], facts.slack[0]) = (0.0, 0.0);
        let general = Arc::new(Bodoff { law, polygon: Cache::default(), facts });
        Ok(if is_quota { closed::on_regression_lines(general) } else { general })
    })
}

/// From κ at the atoms to the shares there, in place.
fn integrate(mut polygon: Polygon, masses: &[f64]) -> Polygon {
    let members = polygon.members();
    let (mut sums, mut tail) = (vec![Sum::default(); members], Sum::default());
    let rows = polygon.rows.chunks_exact_mut(members).zip(&polygon.totals).zip(masses);
    for ((row, &total), &mass) in rows.rev().filter(|row| *row.0.1 > 0.0) {
        tail += mass;
        let (weight, scale) = (mass / total, tail.value().recip());
        for (mean, sum) in row.iter_mut().zip(&mut sums) {
            *sum += weight * *mean;
            *mean = sum.value() * scale;
        }
    }
    sums.fill(Sum::default());
    let mut last = 0.0;
    for (row, &total) in polygon.rows.chunks_exact_mut(members).zip(&polygon.totals) {
        for (slope, sum) in row.iter_mut().zip(&mut sums) {
            *sum += (total - last) * *slope;
            *slope = sum.value();
        }
        last = total;
    }
    if polygon.totals[0] > 0.0 {
        polygon.totals.insert(0, 0.0);
        polygon.rows.splice(..0, vec![0.0; members]);
    }
    polygon
}

impl Bodoff {
    fn polygon(&self) -> Result<Option<&Polygon>> {
        let make = || match self.law.rows() {
            Some(_) => Ok(Polygon::of_atoms(&*self.law, self.facts.members)?
                .map(|(atoms, masses, _)| integrate(atoms, &masses))),
            None => Ok(None),
        };
        self.polygon.get(make).map(Option::as_ref)
    }

    /// In the other order of integration, Hᵢ(s) = E[Xᵢ g(min(S, s))/S], where g′(x) = 1/P(S > x).
    fn shares(&self, total: f64, shares: &mut [f64]) -> Result<f64> {
        if let Some(polygon) = self.polygon()? {
            polygon.at(total, shares);
            return Ok(0.0);
        } else if total <= 0.0 {
            shares.fill(0.0);
            return Ok(0.0);
        }
        let layers = Layers::new(&*self.law, total)?;
        let ln_weight = |at: f64, _| {
            if at > 0.0 { (layers.to(at.min(total)) / at).ln() } else { f64::NEG_INFINITY }
        };
        let average = self.law.broken(total, ln_weight, shares)?;
        shares.iter_mut().for_each(|share| *share *= total / average.mean);
        // By itself the weight gives shares that add up to the total, which shows the error of g.
        let miss = ((average.ln_weight + (average.mean / total).ln()).exp_m1()).abs();
        Ok(total * (2.0 * average.error / average.mean + miss))
    }
}

impl Family for Bodoff {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, logit: f64, capitals: &mut [f64]) -> Result<f64> {
        at_quantile(&*self.law, logit, |total| self.shares(total, capitals))
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        bodoff(pool)
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        Some(self.shares(total, shares))
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        Some(self.law.cdf(total).map(Probability::logit))
    }

    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        let (edge, top) = (total + 2.0 * self.law.slack(total), self.facts.reach[1]);
        Some(match self.polygon() {
            Ok(Some(polygon)) => {
                polygon.slopes(edge, slopes);
                Ok(())
            }
            Ok(None) if edge >= top => self.law.conditional_means(top, slopes).map(drop),
            Ok(None) => self.law.proportions_above(edge, slopes).map(drop),
            Err(error) => Err(error),
        })
    }

    fn masses(&self, steps: &Steps, total: f64, _: f64) -> Option<Result<Vec<f64>>> {
        let weigh = |layers: Layers| {
            crate::family::weighed(steps, |at| {
                if at > 0.0 { layers.to(at.min(total)) / at } else { 0.0 }
            })
        };
        Some(Layers::new(&*self.law, total).map(weigh))
    }

    fn knots(&self) -> Option<Vec<f64>> {
        jumps(&*self.law)
    }

    fn batch(&self, _: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        Ok(self.polygon()?.map(Polygon::batch))
    }
}
