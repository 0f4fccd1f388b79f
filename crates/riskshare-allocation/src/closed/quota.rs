//! Quota shares: rules that are straight lines in the total.

use std::sync::Arc;

use riskshare_aggregation::{Engine, Evaluator, Steps};
use riskshare_distributions::{Error, Result, require};
use riskshare_formula::{Mathematics, Scalar};
use riskshare_numerics::sum;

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

/// Lines whose constants come from a numerical engine. A share of s may be off by
/// `errors[0]` + `errors[1]` |s − μ_S|.
struct Rough {
    quota: Quota,
    errors: Option<[f64; 2]>,
}

impl Rough {
    /// On `pool`, with this error in a slope beside what that of the means makes.
    fn on(pool: &Evaluator, engine: Engine, quota: Quota, of_slopes: f64) -> Result<Self> {
        let errors = [2.0 * pool.error_of_means()?, of_slopes];
        Ok(Self { quota, errors: engine.tolerance().map(|_| errors) })
    }
}

impl ClosedForm for Rough {
    fn at(&self, total: f64, shares: &mut [f64]) {
        self.quota.at(total, shares);
    }

    fn record<'a>(&self, total: super::Term<'a>, shares: &mut [super::Term<'a>]) {
        self.quota.record(total, shares);
    }

    fn rows(&self, totals: &[f64], shares: &mut [f64]) {
        self.quota.rows(totals, shares);
    }

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        self.quota.lines().filter(|_| !self.is_rough())
    }

    fn small(&self) -> f64 {
        self.quota.small()
    }

    fn is_rough(&self) -> bool {
        self.errors.is_some()
    }

    fn error(&self, total: f64) -> Result<f64> {
        Ok(self
            .errors
            .map_or(0.0, |[fixed, slope]| fixed + slope * (total - self.quota.centre).abs()))
    }
}

/// Hᵢ(s) = μᵢ + Cov(Xᵢ, S)/σ_S² (s − μ_S), where a covariance may be off by `error`.
pub(crate) fn by_covariances(
    pool: &Evaluator,
    covariances: Vec<f64>,
    error: f64,
    general: Arc<dyn Family>,
) -> Result<Arc<dyn Family>> {
    let ((intercepts, centre), variance) = (pool.means()?, sum(covariances.iter().copied()));
    if variance <= 0.0 || pool.lines().is_some() {
        return Ok(on_regression_lines(general));
    }
    let slopes: Vec<f64> = covariances.iter().map(|part| part / variance).collect();
    let of_slopes = error / variance * (1.0 + riskshare_numerics::magnitude(&slopes));
    let form =
        Rough::on(pool, general.facts().engine, Quota { centre, intercepts, slopes }, of_slopes)?;
    let write = move |mathematics: &mut Mathematics| {
        mathematics.shares("mu_i + C_i/sum(j, C_j)*(s - mu_S)");
        mathematics.vector("C_i", "the covariance of member i with the total", covariances.clone());
    };
    Ok(explicit(form, write, general))
}

/// The comonotonic improvement of straight lines on an elliptical pool: those that fall become flat.
pub(crate) fn rising_lines(general: Arc<dyn Family>) -> Arc<dyn Family> {
    let Some(pool) =
        super::spherical(&*general).filter(|pool| pool.with_total.iter().any(|&part| part < 0.0))
    else {
        return on_regression_lines(general);
    };
    let whole = sum(pool.with_total.iter().map(|part| part.max(0.0)));
    let slopes = pool.with_total.iter().map(|part| part.max(0.0) / whole).collect();
    let write = |mathematics: &mut Mathematics| {
        mathematics.shares("mu_i + u_i/sum(j, u_j)*(s - mu_S)");
        mathematics.define(&["u_i = positive(sigma_iS, sigma_iS, 0)"]);
    };
    explicit(Quota { centre: pool.mean, intercepts: pool.means, slopes }, write, general)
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
    let form =
        Rough::on(pool?, general.facts().engine, Quota { centre, intercepts, slopes }, 0.0).ok()?;
    Some(explicit(form, write, general))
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

    fn masses(&self, steps: &Steps, total: f64, _: f64) -> Option<Result<Vec<f64>>> {
        let factor = total / sum(self.means.iter().copied());
        self.quotas.is_none().then(|| Ok(crate::family::weighed(steps, |_| factor)))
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
    let general =
        pool.or_simulated(|pool| Ok(on_means(pool, Some(exposures.clone()), pool.means()?.0)))?;
    Ok(quotas(exposures, general))
}

/// Shares in proportion to `exposures`, which needs nothing of the losses.
struct ProRata {
    exposures: Vec<f64>,
    facts: Facts,
}

impl Family for ProRata {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, _: f64, _: &mut [f64]) -> Result<f64> {
        Err(Error::invalid("the rule", "has no level"))
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        pro_rata(pool, self.exposures.clone())
    }
}

/// Hᵢ(s) = βᵢ s, for `exposures` that can be scaled to add up to 1.
pub fn pro_rata(pool: &Evaluator, exposures: Vec<f64>) -> Result<Arc<dyn Family>> {
    require::length("exposures", exposures.len(), pool.model().members())?;
    let slopes = require::proportions("exposures", &exposures)?;
    let engine = if pool.engine().is_sampled() { pool.engine() } else { Engine::ClosedForm };
    let general =
        Arc::new(ProRata { exposures: exposures.clone(), facts: Facts::on(pool, engine) });
    let write = move |mathematics: &mut Mathematics| {
        mathematics.shares("beta_i*s");
        write_quotas(mathematics, &exposures);
    };
    Ok(explicit(Quota { centre: 0.0, intercepts: vec![0.0; slopes.len()], slopes }, write, general))
}

/// Example 3.1: Hᵢ(s) = s μᵢ / μ_S.
pub fn proportional(pool: &Evaluator) -> Result<Arc<dyn Family>> {
    let (pool, (means, mean)) = pool.or_simulated(|pool| Ok((pool.clone(), pool.means()?)))?;
    let pool = &pool;
    if mean == 0.0 {
        return Err(Error::invalid(
            "the rule",
            "divides by the expected total, and that mean is zero",
        ));
    }
    let slopes = means.iter().map(|own| own / mean).collect();
    let form = Quota { centre: 0.0, intercepts: vec![0.0; means.len()], slopes };
    let form =
        Rough::on(pool, pool.plain_engine(), form, 2.0 * pool.error_of_means()? / mean.abs())?;
    Ok(explicit(form, |mathematics| mathematics.shares("mu_i/mu_S*s"), on_means(pool, None, means)))
}
