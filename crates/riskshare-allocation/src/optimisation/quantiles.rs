//! The quantile rule (Example 4.3): the absolute penalty under the members' own laws.

use std::sync::Arc;

use riskshare_aggregation::{Comonotonic, Evaluator, Profile};
use riskshare_distributions::Result;
use riskshare_formula::{Formula, Recorder, Scalar, written};
use riskshare_numerics::{Probability, sum};

use crate::batches::sweep::{self, Curve};
use crate::{Batch, Facts, Family, Nature, Preferred, Shape, closed};

/// Writes the slopes of the quantile rule: the members' quantiles rise as their densities are low.
pub(crate) fn quantile_slopes(pool: &Evaluator, total: f64, slopes: &mut [f64]) -> Result<()> {
    let laws = pool.marginals()?;
    let together = Comonotonic::new(laws.to_vec(), pool.plain_engine());
    if !pool.is_drawn() {
        return together.conditional_slopes(total, slopes);
    }
    let logit = together.cdf(total)?.logit();
    for (slope, law) in slopes.iter_mut().zip(laws) {
        *slope = crate::family::spacing(&**law, logit, pool.draws())?;
    }
    Ok(())
}

/// The members' quantiles at one common level that add up to the total.
pub fn quantiles(pool: &Evaluator) -> Result<Arc<dyn Family>> {
    Ok(closed::quantiles(Arc::new(pool.or_simulated(Quantiles::new)?)))
}

struct Quantiles {
    pool: Evaluator,
    together: Comonotonic,
    facts: Facts,
}

impl Quantiles {
    /// It needs only the members' own laws, with or without means.
    fn new(pool: &Evaluator) -> Result<Self> {
        let together = Comonotonic::new(pool.marginals()?.to_vec(), pool.plain_engine());
        let facts = Facts {
            levels: None,
            shape: Shape::Unknown,
            nature: Nature::Quantiles,
            has_objectives: true,
            ..Facts::sweeping(pool, &together)
        };
        Ok(Self { pool: pool.clone(), together, facts })
    }
}

impl Family for Quantiles {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, logit: f64, capitals: &mut [f64]) -> Result<f64> {
        self.together.quantiles(Probability::from_logit(logit), capitals)?;
        Ok(self.together.error_of(capitals))
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(Self::new(pool)?))
    }

    /// The absolute penalty is least at any median.
    fn preferred(&self, _: f64) -> Option<Result<Preferred>> {
        let medians = |law: &Arc<dyn Profile>| {
            let [below, above] =
                [-1e-9, 1e-9].map(|logit| law.quantile(Probability::from_logit(logit)));
            Ok([below?, above?])
        };
        let ranges = self.pool.marginals().and_then(|laws| laws.iter().map(medians).collect());
        Some(ranges.map(|ranges| Preferred { ranges, error: 0.0 }))
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        Some(self.together.conditional_means(total, shares))
    }

    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        Some(quantile_slopes(&self.pool, total, slopes))
    }

    fn batch(&self, count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        let columns = sweep::even_columns(self.pool.marginals()?.iter().map(|law| &**law), count);
        Ok(columns.map(|columns| sweep::along(Ranks(columns))))
    }

    fn formula(&self) -> Option<Formula> {
        let (recorder, laws) = (Recorder::default(), self.pool.marginals().ok()?);
        let z = recorder.unknown("z");
        let member = |i: usize| z.for_member(i, || Some(laws[i].quantile_formula(z)?.named("x")));
        let shares: Vec<_> = (0..self.facts.members).map(member).collect::<Option<_>>()?;
        let capital = Scalar::sum(shares.iter().copied());
        let mut mathematics = self.pool.mathematics("t");
        mathematics.shares("q_i");
        mathematics.solve("z", "sum(j, q_j)");
        let ends = [f64::NEG_INFINITY, f64::INFINITY];
        Some(written(recorder.finish_with_equation(&shares, capital, ends, 1.0), mathematics))
    }
}

/// The sorted columns of a table whose rows are equally likely.
struct Ranks<'a>(Vec<&'a [f64]>);

impl Curve for Ranks<'_> {
    fn knots(&self) -> usize {
        self.0[0].len()
    }

    fn total(&self, knot: usize) -> f64 {
        sum(self.0.iter().map(|column| column[knot]))
    }

    fn between(&self, knot: usize, fraction: f64, shares: &mut [f64]) {
        for (share, column) in shares.iter_mut().zip(&self.0) {
            *share = column[knot - 1] + fraction * (column[knot] - column[knot - 1]);
        }
    }
}
