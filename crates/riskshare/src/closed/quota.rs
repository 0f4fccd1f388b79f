//! Quota shares: rules that are straight lines in the total.

use riskshare_aggregation::Affine;
use riskshare_allocation::{Facts, Family};
use riskshare_formula::Scalar;

use super::{ClosedForm, Explicit, each_row, explicit};
use crate::{Engine, Error, Pool, Result};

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
}

impl<A: AsRef<[f64]> + Send + Sync + 'static> ClosedForm for Quota<A> {
    #[inline]
    fn shares<T: Scalar>(&self, total: T, shares: &mut [T]) {
        let excess = total - total.given("mu_S", self.centre);
        for (i, ((share, &intercept), &slope)) in
            shares.iter_mut().zip(self.intercepts.as_ref()).zip(self.slopes.as_ref()).enumerate()
        {
            *share = total
                .for_member(i, || total.given("mu", intercept) + total.given("b", slope) * excess);
        }
    }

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
        Some(self.intercepts.as_ref().iter().zip(self.slopes.as_ref()).map(line).collect())
    }

    fn small(&self) -> f64 {
        0.01 * self.intercepts.as_ref().iter().map(|intercept| intercept.abs()).sum::<f64>()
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
