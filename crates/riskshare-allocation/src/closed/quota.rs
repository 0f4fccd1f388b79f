//! Quota shares: rules that are straight lines in the total.

use std::sync::Arc;

use riskshare_aggregation::Evaluator;
use riskshare_distributions::{Error, Result, require};
use riskshare_formula::{Mathematics, Scalar};

use super::{ClosedForm, each_row, explicit};
use crate::{Facts, Family, Preferred};

/// Hᵢ(s) = μᵢ + bᵢ (s − μ_S).
pub(super) struct Quota<A = Vec<f64>> {
    pub(super) centre: f64,
    pub(super) intercepts: A,
    pub(super) slopes: A,
}

impl<A: AsRef<[f64]>> Quota<A> {
    /// Fills the rows if there are N members. Knowing that, the compiler unrolls and vectorises.
    fn unrolled<const N: usize>(&self, totals: &[f64], shares: &mut [f64]) -> Option<()> {
        let fixed = |list: &A| <[f64; N]>::try_from(list.as_ref()).ok();
        let quota = Quota {
            centre: self.centre,
            intercepts: fixed(&self.intercepts)?,
            slopes: fixed(&self.slopes)?,
        };
        totals
            .iter()
            .zip(shares.as_chunks_mut::<N>().0)
            .for_each(|(&total, row)| quota.shares(total, row));
        Some(())
    }

    #[inline]
    pub(super) fn shares<T: Scalar>(&self, total: T, shares: &mut [T]) {
        let excess = total - total.given("mu_S", self.centre);
        for (i, ((share, &intercept), &slope)) in
            shares.iter_mut().zip(self.intercepts.as_ref()).zip(self.slopes.as_ref()).enumerate()
        {
            *share = total
                .for_member(i, || total.given("mu", intercept) + total.given("b", slope) * excess);
        }
    }
}

impl ClosedForm for Quota {
    by_generic_shares!();

    fn rows(&self, totals: &[f64], shares: &mut [f64]) {
        let sizes = [
            Self::unrolled::<2>,
            Self::unrolled::<3>,
            Self::unrolled::<4>,
            Self::unrolled::<5>,
            Self::unrolled::<6>,
            Self::unrolled::<8>,
            Self::unrolled::<10>,
        ];
        if !sizes.iter().any(|unrolled| unrolled(self, totals, shares).is_some()) {
            each_row(self, totals, shares);
        }
    }

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        let line = |(intercept, &slope): (&f64, &f64)| [intercept - slope * self.centre, slope];
        Some(self.intercepts.iter().zip(&self.slopes).map(line).collect())
    }

    fn small(&self) -> f64 {
        0.01 * riskshare_numerics::magnitude(&self.intercepts)
    }
}

/// Where every κᵢ is a straight line, any average of them that adds up to s is κ(s) (Example 4.11).
pub(crate) fn on_regression_lines(general: Arc<dyn Family>) -> Arc<dyn Family> {
    let Some(lines) = general.facts().pool.as_ref().and_then(Evaluator::lines) else {
        return general;
    };
    let write = move |mathematics: &mut Mathematics| {
        mathematics.shares(lines.written[0]);
        mathematics.define(&lines.written[1..]);
    };
    let form = Quota { centre: lines.centre, intercepts: lines.intercepts, slopes: lines.slopes };
    explicit(form, write, general)
}

/// Defines the quotas βᵢ by the `exposures` as they were given.
pub(super) fn write_quotas(mathematics: &mut Mathematics, exposures: &[f64]) {
    mathematics.vector("e_i", "the exposure", exposures.to_vec());
    mathematics.define(&["beta_i = e_i/sum(j, e_j)"]);
}

/// Example 4.1: Hᵢ(s) = μᵢ + βᵢ (s − μ_S), beside a family that may have its levels.
fn by_exposures(exposures: Vec<f64>, general: Arc<dyn Family>) -> Option<Arc<dyn Family>> {
    let pool =
        general.facts().pool.as_ref().filter(|pool| pool.plain_engine() == general.facts().engine);
    let (intercepts, centre) = pool?.means().ok()?;
    let slopes = require::proportions("exposures", &exposures).ok()?;
    let write = move |mathematics: &mut Mathematics| {
        mathematics.shares("mu_i + beta_i*(s - mu_S)");
        write_quotas(mathematics, &exposures);
    };
    Some(explicit(Quota { centre, intercepts, slopes }, write, general))
}

/// The squared penalty with fixed `exposures`.
pub(crate) fn quotas(exposures: Vec<f64>, general: Arc<dyn Family>) -> Arc<dyn Family> {
    by_exposures(exposures, general.clone()).unwrap_or(general)
}

/// A rule that needs only the members' means, and has no level.
struct OnMeans {
    /// Those of the squared penalty, or `None` for shares in proportion.
    quotas: Option<Vec<f64>>,
    means: Vec<f64>,
    facts: Facts,
}

impl Family for OnMeans {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, _: f64, _: &mut [f64]) -> Result<f64> {
        Err(Error::invalid("the rule", "has no level"))
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        self.quotas.clone().map_or_else(|| proportional(pool), |quotas| squared(pool, quotas))
    }

    fn preferred(&self, _: f64) -> Option<Result<Preferred>> {
        self.quotas.as_ref().map(|_| Ok(Preferred::exactly(self.means.iter().copied(), 0.0)))
    }
}

fn on_means(pool: &Evaluator, quotas: Option<Vec<f64>>, means: Vec<f64>) -> Arc<dyn Family> {
    let facts = Facts { has_objectives: quotas.is_some(), ..Facts::on(pool, pool.plain_engine()) };
    Arc::new(OnMeans { quotas, means, facts })
}

/// The quota rule, for `exposures` that can be scaled to add up to 1.
pub fn squared(pool: &Evaluator, exposures: Vec<f64>) -> Result<Arc<dyn Family>> {
    require::length("exposures", exposures.len(), pool.model().members())?;
    require::proportions("exposures", &exposures)?;
    Ok(quotas(exposures.clone(), on_means(pool, Some(exposures), pool.means()?.0)))
}

/// Example 3.1: Hᵢ(s) = s μᵢ / μ_S.
pub fn proportional(pool: &Evaluator) -> Result<Arc<dyn Family>> {
    let (means, mean) = pool.means()?;
    if mean == 0.0 {
        return Err(Error::invalid(
            "the rule",
            "divides by the expected total, and that mean is zero",
        ));
    }
    let slopes = means.iter().map(|own| own / mean).collect();
    let form = Quota { centre: 0.0, intercepts: vec![0.0; means.len()], slopes };
    Ok(explicit(form, |mathematics| mathematics.shares("mu_i/mu_S*s"), on_means(pool, None, means)))
}
