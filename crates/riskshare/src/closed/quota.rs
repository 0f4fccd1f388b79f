//! Quota shares: rules that are straight lines in the total.

use riskshare_aggregation::Affine;
use riskshare_allocation::{Facts, Family};
use riskshare_formula::Scalar;

use super::{ClosedForm, Explicit, explicit};
use crate::{Engine, Error, Pool, Result};

/// Hᵢ(s) = μᵢ + bᵢ (s − μ_S).
pub(super) struct Quota {
    pub(super) centre: f64,
    pub(super) intercepts: Vec<f64>,
    pub(super) slopes: Vec<f64>,
}

impl ClosedForm for Quota {
    #[inline]
    fn shares<T: Scalar>(&self, total: T, shares: &mut [T]) {
        let excess = total - total.given("mu_S", self.centre);
        for (i, ((share, &intercept), &slope)) in
            shares.iter_mut().zip(&self.intercepts).zip(&self.slopes).enumerate()
        {
            *share = total
                .for_member(i, || total.given("mu", intercept) + total.given("b", slope) * excess);
        }
    }

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        let line = |(intercept, &slope): (&f64, &f64)| [intercept - slope * self.centre, slope];
        Some(self.intercepts.iter().zip(&self.slopes).map(line).collect())
    }

    fn small(&self) -> f64 {
        0.01 * self.intercepts.iter().map(|intercept| intercept.abs()).sum::<f64>()
    }
}

/// Where every κᵢ is a straight line, any average of them that adds up to s is κ(s) (Example 4.11).
pub(crate) fn on_regression_lines(pool: &Pool, general: impl Family + 'static) -> Box<dyn Family> {
    let exact = general.facts().engine == Engine::ClosedForm;
    let Some(affine) = exact.then(|| Affine::of_model(pool.model())).flatten() else {
        return Box::new(general);
    };
    let (centre, intercepts, slopes) = affine.lines();
    explicit(Quota { centre, intercepts: intercepts.to_vec(), slopes: slopes.to_vec() }, general)
}

fn without_level(pool: &Pool, form: Quota) -> Box<dyn Family> {
    Box::new(Explicit { form, general: None, facts: Facts::on(pool, pool.plain_engine()) })
}

/// Example 4.1: Hᵢ(s) = μᵢ + βᵢ (s − μ_S).
pub(crate) fn squared(pool: &Pool, quotas: Vec<f64>) -> Result<Box<dyn Family>> {
    let (intercepts, centre) = pool.means()?;
    Ok(without_level(pool, Quota { centre, intercepts, slopes: quotas }))
}

/// Example 3.1: Hᵢ(s) = s μᵢ / μ_S.
pub(crate) fn proportional(pool: &Pool) -> Result<Box<dyn Family>> {
    let (means, mean) = pool.means()?;
    if mean == 0.0 {
        return Err(Error::invalid(
            "the rule",
            "divides by the expected total, and that mean is zero",
        ));
    }
    let slopes = means.iter().map(|own| own / mean).collect();
    Ok(without_level(pool, Quota { centre: 0.0, intercepts: vec![0.0; means.len()], slopes }))
}
