//! Pools in which every member and the total is a mean plus a scale times one law Z.

use std::sync::Arc;

use crate::laws::Normal;
use crate::{Convolution, Cumulant, Elliptical, Generator, Joint, Law, Loss, Result, closed_forms};
use riskshare_formula::{Function, Scalar};
use riskshare_numerics::sum;

/// An elliptical pool, or one of normal factors, whose total varies.
pub struct Spherical {
    /// The μᵢ.
    pub means: Vec<f64>,
    /// μ_S.
    pub mean: f64,
    /// The σᵢ.
    pub scales: Vec<f64>,
    /// The σ_{i,S}.
    pub with_total: Vec<f64>,
    /// σ_S.
    pub scale: f64,
    /// `None` if Z is normal.
    other: Option<Arc<Elliptical>>,
}

impl Spherical {
    /// That of a law, if it is such a pool.
    pub fn of(joint: &Joint) -> Option<Self> {
        let (scales, with_total, other) = match joint {
            Joint::Elliptical(pool) => {
                let other = (!matches!(pool.generator(), Generator::Normal)).then(|| pool.clone());
                (pool.scales().to_vec(), pool.with_total().to_vec(), other)
            }
            Joint::Factors(pool) => {
                let variance = |loss: &Loss| {
                    let family = closed_forms(&**loss.law()?).convolution()?;
                    matches!(family, Convolution::Normal).then(|| loss.variance())
                };
                let variances: Vec<f64> =
                    pool.losses().iter().map(variance).collect::<Option<_>>()?;
                let scale =
                    |i| sum(pool.terms(i).iter().map(|&(j, c)| c * c * variances[j])).sqrt();
                let with_total =
                    pool.load(variances.iter().zip(pool.multiples()).map(|(v, c)| c * v).collect());
                ((0..pool.members()).map(scale).collect(), with_total, None)
            }
            _ => return None,
        };
        let (means, scale) = (joint.means(), sum(with_total.iter().copied()).sqrt());
        (scale > 0.0).then(|| Self {
            mean: sum(means.iter().copied()),
            means,
            scales,
            with_total,
            scale,
            other,
        })
    }

    /// Whether Z is normal.
    pub fn is_normal(&self) -> bool {
        self.other.is_none()
    }

    /// P(Z > x) and E[Z | Z > z] as mathematics, if they have closed forms.
    pub fn written_tail(&self) -> Option<[&'static str; 2]> {
        Elliptical::written_tail(
            self.other.as_ref().map_or(&Generator::Normal, |pool| pool.generator()),
        )
    }

    /// The law of Z.
    pub fn standard(&self) -> Result<Arc<dyn Law>> {
        self.other.as_ref().map_or_else(
            || Ok(Arc::new(Normal::new(0.0, 1.0)?) as Arc<dyn Law>),
            |pool| Ok(pool.standard().clone()),
        )
    }

    /// E[Z | Z > z], if it has a closed form.
    #[inline]
    pub fn mean_above<T: Scalar>(&self, z: T) -> Option<T> {
        self.other
            .as_ref()
            .map_or_else(|| Some(z.map(Function::NormalTailMean)), |pool| pool.mean_above(z))
    }
}
