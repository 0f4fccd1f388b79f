//! Totals of a known law, whose conditional means are straight lines.

use std::sync::Arc;

use riskshare_numerics::sum;

use super::{Lines, Spherical};
use crate::laws::{Discrete, Normal};
use crate::placement::is_tabulated;
use crate::{
    Convolution, Divisible, Elliptical, Factors, Joint, Law, Loss, Result, Values, closed_forms,
};

/// S = shift + scale × Z for a known law Z, with κᵢ(s) = aᵢ + bᵢ (s − shift).
pub struct ClosedTotal {
    /// The law of Z.
    pub law: Arc<dyn Law>,
    /// The total where Z is 0.
    pub shift: f64,
    /// It is positive.
    pub scale: f64,
    /// The aᵢ.
    pub intercepts: Vec<f64>,
    /// The bᵢ.
    pub slopes: Vec<f64>,
}

impl ClosedTotal {
    /// The law of shift + scale × Z alone, for a scale that is not negative.
    pub fn of(law: Arc<dyn Law>, shift: f64, scale: f64) -> Result<Self> {
        let (law, scale): (Arc<dyn Law>, f64) = if scale > 0.0 {
            (law, scale)
        } else {
            (Arc::new(Discrete::new(&[0.0], &[1.0])?), 1.0)
        };
        Ok(Self { law, shift, scale, intercepts: vec![shift], slopes: vec![1.0] })
    }

    /// Example 4.11: κᵢ(s) = μᵢ + (σ_{i,S} / σ_S²)(s − μ_S).
    fn elliptical(pool: &Elliptical) -> Result<Self> {
        let total =
            Self::of(pool.standard().clone(), pool.total_mean(), pool.total_dispersion().sqrt())?;
        Ok(total.with_lines(pool.means().to_vec(), pool.with_total(), pool.total_dispersion()))
    }

    /// For one factor, or factors of one convolution family. Given the total, each factor's mean is
    /// then in proportion to its variance.
    fn of_factors(pool: &Factors) -> Option<Self> {
        let factors = || pool.losses().iter().zip(pool.multiples().iter().copied());
        let active: Vec<(&Arc<dyn Law>, f64)> = factors()
            .filter(|factor| factor.1 != 0.0)
            .map(|(loss, multiple)| loss.law().map(|law| (law, multiple)))
            .collect::<Option<_>>()?;
        let each =
            |f: &dyn Fn(&Loss, f64) -> f64| pool.load(factors().map(|(l, c)| f(l, c)).collect());
        let idle_means = each(&|loss, multiple| if multiple == 0.0 { loss.mean() } else { 0.0 });
        if active
            .iter()
            .any(|(law, _)| matches!(law.values(), Values::Mixed { .. }) || is_tabulated(&***law))
        {
            return None;
        }
        if let [(law, multiple @ 0.0..)] = active[..] {
            let total = Self::of(law.clone(), 0.0, multiple).ok()?;
            return Some(total.with_lines(
                idle_means,
                &each(&|_, c| f64::from(c != 0.0)),
                multiple,
            ));
        }
        let variance =
            sum(active.iter().map(|(law, multiple)| multiple * multiple * law.variance()));
        let mean = sum(active.iter().map(|(law, multiple)| multiple * law.mean()));
        let covariances = each(&|loss, c| if c == 0.0 { 0.0 } else { c * loss.variance() });
        let divisible = |(law, multiple): &(&Arc<dyn Law>, f64)| {
            let own = Divisible::of(&***law).filter(|_| *multiple > 0.0)?;
            Some(Divisible { unit: own.unit * multiple, ..own })
        };
        let family = active.iter().map(divisible).reduce(|sum, next| sum?.plus(next?)).flatten();
        let is_normal =
            |law: &dyn Law| matches!(closed_forms(law).convolution(), Some(Convolution::Normal));
        let (total, intercepts) = if let Some(family) = family {
            (Self::of(family.law().ok()?, 0.0, family.unit), idle_means)
        } else if active.iter().all(|(law, _)| is_normal(&***law)) {
            let standard = Arc::new(Normal::new(0.0, 1.0).ok()?);
            (Self::of(standard, mean, variance.sqrt()), each(&|loss, _| loss.mean()))
        } else {
            return None;
        };
        Some(total.ok()?.with_lines(intercepts, &covariances, variance))
    }

    fn with_lines(self, intercepts: Vec<f64>, parts: &[f64], whole: f64) -> Self {
        let slope = |part: &f64| if whole > 0.0 { part / whole } else { 1.0 / parts.len() as f64 };
        Self { intercepts, slopes: parts.iter().map(slope).collect(), ..self }
    }
}

impl Joint {
    /// Its total, if that has a known law.
    pub fn closed_total(&self) -> Option<Result<ClosedTotal>> {
        match self {
            Self::Elliptical(pool) => Some(ClosedTotal::elliptical(pool)),
            Self::Factors(pool) => ClosedTotal::of_factors(pool).map(Ok),
            _ => None,
        }
    }

    /// The conditional means of such a total.
    pub(super) fn regression_lines(&self) -> Option<Lines> {
        let ClosedTotal { shift, intercepts, slopes, .. } = self.closed_total()?.ok()?;
        const REGRESSION: &str = "mu_i + b_i*(s - mu_S)";
        const LOADED: &str = "b_i = sum(k, A_ik*a_k)/sum(k, c_k*a_k)";
        let factors = self.factors().filter(|_| Spherical::of(self).is_none());
        let written: &[&str] = match factors {
            None if Spherical::of(self).is_none() => &["mu_i"],
            None => &[REGRESSION, "b_i = sigma_iS/sigma_S^2"],
            Some(pool) if pool.loadings().is_none() => {
                if slopes.len() == 1 {
                    &["s"]
                } else {
                    &["mu_i/mu_S*s"]
                }
            }
            Some(pool) => {
                match pool.multiples().iter().filter(|&&multiple| multiple != 0.0).count() {
                    0 => &["mu_i"],
                    1 => &[REGRESSION, LOADED, "a_k = nonzero(c_k, 1, 0)"],
                    _ => &[REGRESSION, LOADED, "a_k = nonzero(c_k, mu_Yk, 0)"],
                }
            }
        };
        Some(Lines { centre: shift, intercepts, slopes, written })
    }
}
