//! The Euler allocation of the expectile.
//!
//! The weights are θ above the expectile and 1 − θ up to it. So the capitals lie on the line
//! through the two tail means at that total, and so do the means. One tail then gives the shares.

use std::sync::Arc;

use riskshare_aggregation::{Average, Evaluator, Profile, Steps, Trap, Wanted};
use riskshare_distributions::Result;
use riskshare_inversion::Inverse;
use riskshare_numerics::Probability;
use riskshare_numerics::sort::gallop;

use crate::batches::sweep;
use crate::family::infinite_capital;
use crate::{Batch, Facts, Family, Nature, Shape, closed};

struct Expectile {
    law: Arc<dyn Profile>,
    means: Vec<f64>,
    mean: f64,
    facts: Facts,
}

/// The rule of the contributions to an expectile. Fails if a member has no mean.
pub fn expectile(pool: &Evaluator) -> Result<Arc<dyn Family>> {
    pool.or_simulated(|pool| {
        let ((means, mean), (law, deferred)) = (pool.means()?, pool.total_for_levels(false)?);
        let facts = Facts::sweeping(pool, &*law).deferring(deferred);
        let facts = Facts { shape: Shape::Unknown, nature: Nature::Averages, ..facts };
        Ok(closed::on_regression_lines(Arc::new(Expectile { law, means, mean, facts })))
    })
}

impl Expectile {
    /// The means over the smaller tail at `total`, with its probability, negative for the lower.
    fn tail(&self, total: f64, means: &mut [f64]) -> Result<(Average, f64)> {
        let rank = self.law.cdf(total)?;
        if rank.nearer_tail() == Probability::ZERO {
            let error =
                if means.is_empty() { 0.0 } else { self.law.conditional_means(total, means)? };
            Ok((Average { error, ..Average::exactly(total) }, 0.0))
        } else if rank.is_above_half() {
            Ok((self.law.tail_mean(rank, Wanted::any(means))?, rank.complement().value()))
        } else {
            Ok((self.law.lower_mean(rank, means)?, -rank.value()))
        }
    }

    /// Turns the `means` over a tail whose own mean is `tail` into the shares of `total`, and returns
    /// how far towards them that is.
    #[inline]
    fn towards(&self, total: f64, tail: f64, means: &mut [f64]) -> f64 {
        let part = if tail == self.mean { 1.0 } else { (total - self.mean) / (tail - self.mean) };
        means
            .iter_mut()
            .zip(&self.means)
            .for_each(|(share, mean)| *share = mean + part * (*share - mean));
        part
    }

    /// ln(E[(s − S)⁺] / E[(S − s)⁺]). The two differ by s − μ_S.
    fn logit(&self, total: f64) -> Result<f64> {
        let ([low, high], slack) = (self.facts.reach, self.facts.slack);
        if total <= low + slack[0] || total >= high - slack[1] {
            return Ok(if total <= low + slack[0] { f64::NEG_INFINITY } else { f64::INFINITY });
        }
        let (tail, mass) = self.tail(total, &mut [])?;
        let (own, is_upper) = (
            (mass * (tail.mean - total)).max(0.0),
            if mass == 0.0 { total > self.mean } else { mass > 0.0 },
        );
        let [below, above] = if is_upper {
            [own + (total - self.mean), own]
        } else {
            [own, own - (total - self.mean)]
        };
        Ok(below.max(0.0).ln() - above.max(0.0).ln())
    }

    fn at(&self, logit: f64) -> Result<f64> {
        let ([low, high], mut trap) = (self.facts.reach, Trap::default());
        if logit.is_infinite() || low == high {
            return Some(self.facts.reach[usize::from(logit > 0.0)])
                .filter(|end| end.is_finite())
                .ok_or_else(infinite_capital);
        }
        let start = self.mean.clamp(low, high);
        let step =
            (self.law.quantile(Probability::new(0.9))? - start).abs().max(1e-6 * start.abs());
        let inverse = Inverse::rising().on(low, high).near(start, step);
        let crossing = inverse.cross(|total| trap.value(self.logit(total)), logit);
        match crossing {
            Ok(crossing)
                if (crossing.left.value - crossing.right.value).is_finite() || high.is_finite() =>
            {
                Ok(crossing.nearest(logit).x)
            }
            _ => Err(trap.into_error("the expectile")),
        }
    }

    fn shares(&self, total: f64, shares: &mut [f64]) -> Result<f64> {
        let tail = self.tail(total, shares)?.0;
        Ok(2.0 * self.towards(total, tail.mean, shares).abs() * tail.error
            + self.law.quantile_error(total))
    }
}

impl Family for Expectile {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, logit: f64, capitals: &mut [f64]) -> Result<f64> {
        self.shares(self.at(logit)?, capitals).map(|error| 2.0 * error)
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        expectile(pool)
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        Some(self.shares(total, shares))
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        Some(self.logit(total))
    }

    /// With a density, the tail's edge moves too, and its means move away from κ.
    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        let mut find = || {
            let total = total.min(self.facts.reach[1] - 8.0 * self.facts.slack[1]);
            let ((tail, mass), mut edge) = (self.tail(total, slopes)?, vec![0.0; slopes.len()]);
            let hazard = self
                .law
                .ln_density(total)?
                .filter(|_| mass != 0.0)
                .map_or(0.0, |ln| ln.exp() / mass);
            if hazard != 0.0 {
                self.law.expected_at(total, &mut edge)?;
            }
            let span = tail.mean - self.mean;
            for ((slope, mean), edge) in slopes.iter_mut().zip(&self.means).zip(edge) {
                let line = (*slope - mean) / span;
                *slope = line
                    + (total - self.mean) / span
                        * hazard
                        * (*slope - edge - line * (tail.mean - total));
            }
            Ok(())
        };
        Some(find())
    }

    fn masses(&self, steps: &Steps, total: f64, logit: f64) -> Option<Result<Vec<f64>>> {
        let weigh = |edge: f64| {
            let level = Probability::from_logit(logit);
            let masses = crate::family::weighed(steps, |at| {
                if at > edge { level } else { level.complement() }.value()
            });
            let whole = riskshare_numerics::sum(masses.iter().copied());
            masses.into_iter().map(|mass| mass / whole).collect()
        };
        Some(match logit.is_finite() {
            true => self.law.cdf(total).and_then(|rank| self.law.quantile(rank)).map(weigh),
            false => crate::point_masses(&*self.law, steps, total),
        })
    }

    fn knots(&self) -> Option<Vec<f64>> {
        let steps = self.law.steps()?;
        let sides = steps.totals().iter().flat_map(|&total| [total - 1e-10 * total.abs(), total]);
        sides.map(|total| self.logit(total).ok()).collect()
    }

    fn batch(&self, count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        let Some(rows) = sweep::rows(&*self.law, count) else { return Ok(None) };
        let (tails, totals) = (rows.tail_means()?, rows.sorted().totals());
        Ok(Some(sweep::ascending(move |cursor: &mut usize, total: f64, shares: &mut [f64]| {
            let Some(step) = rows.step_of(cursor, total) else { return };
            let last = gallop(step..totals.len(), |k| totals[k] <= totals[step]) - 1;
            let knot = if last < tails.centre() && tails.mass(last) > 0.5 {
                tails.centre() + 1 + last
            } else {
                last
            };
            shares.fill(0.0);
            tails.add_members(knot, 1.0, shares);
            self.towards(total, tails.total_sum(knot) / tails.mass(knot), shares);
        })))
    }
}
