//! Means under the weight s⁻ᵏ, as a mixture of Esscher's.
//!
//! Γ(k) s⁻ᵏ = ∫ tᵏ exp(−ts) d ln t, so with the Laplace transform giving E[X exp(−tS)],
//!
//!   Γ(k) E[X S⁻ᵏ] = ∫ tᵏ E[X exp(−tS)] d ln t  and  Γ(k + 1) E[S⁻ᵏ; S > 0] = ∫ tᵏ⁺¹ E[S exp(−tS)] d ln t.
//!
//! The transform is a product over the members, so the law of the total is never needed.

mod integral;
mod listed;
mod transform;

use std::sync::Arc;

use riskshare_distributions::{Error, Latent, Result};
use riskshare_numerics::{Side, largest_gap};

use self::integral::Integral;
pub(super) use self::transform::is_steady;
use self::transform::{GRADES, Transform};
use super::{Parts, SURVEYED};
use crate::failures::Failures;
use crate::question::Effort;
use crate::{Average, Cache};

/// A higher power has bells too narrow to step through. Nor can it rest on the body of a total, unless that
/// is all but fixed.
const MOST_POWER: f64 = 1e6;
/// The factor by which the mean from an outline may be off, where quiet years are about to take the weight.
const OUTLINED: f64 = 5.0;
/// Two grades that differ by more than the engine's tolerance call for a third.
const AIM: f64 = 1e-6;

/// Quiet years that are too rare for a method to see.
#[derive(Clone, Copy)]
pub(crate) struct Unseen {
    /// Their part of the weight, and −ln of the probability of the rarest.
    weight: f64,
    pub(super) depth: f64,
}

impl Unseen {
    pub(super) const NONE: Self = Self { weight: 0.0, depth: 0.0 };

    /// The relative error of a mean without them. An outline may be off by half.
    pub(crate) fn error(self) -> f64 {
        2.0 * self.weight
    }

    /// Whether that is too much of the engine's tolerance, or of what a survey's roughest knots may have.
    pub(crate) fn counts(self, effort: Effort) -> bool {
        self.error() > if effort == Effort::Rough { 10.0 * SURVEYED } else { 0.2 * AIM }
    }
}

pub(super) struct Laplace {
    parts: Arc<Parts>,
    latent: Option<Latent>,
    /// The power from which E[S⁻ᵏ; S > 0] is infinite.
    pole: f64,
    grades: [Cache<Integral>; GRADES.len()],
    failures: Failures,
}

impl Laplace {
    pub(super) fn new(parts: &Arc<Parts>, latent: Option<Latent>, pole: f64) -> Self {
        let (grades, failures) = Default::default();
        Self { parts: parts.clone(), latent, pole, grades, failures }
    }

    fn grade(&self, grade: usize, power: f64) -> Result<&Integral> {
        if !(power <= MOST_POWER) {
            return Err(Error::Truncated(Side::Lower));
        }
        let transform = || Transform::new(&self.parts, self.latent.as_ref(), grade);
        self.grades[grade].get(|| Ok(Integral::new(transform()?, self.pole)))
    }

    /// What lies below a probability of e to minus some `depth`, under the weight s to minus this `power`.
    ///
    /// It may die away in the lower tail and come back where a member has no claim, or the pool only one.
    /// A method that does not reach those totals cannot tell, since its grades agree.
    pub(super) fn unseen(&self, depth: f64, power: f64) -> Unseen {
        if power > MOST_POWER {
            return Unseen::NONE;
        }
        let found = self.grade(0, power).and_then(|own| own.unseen(depth, power));
        // Without an outline, a method's own doubts must do if the copula has too many states for one,
        // or if only a user's own density could hide a second peak.
        let is_steady = || self.parts.all().all(|part| is_steady(&self.parts, part));
        let is_beyond = matches!(found, Err(Error::Truncated(_))) && !is_steady();
        let unknown =
            if is_beyond { Unseen { weight: 1.0, depth: f64::INFINITY } } else { Unseen::NONE };
        self.failures.ok("an outline of the transform", found).unwrap_or(unknown)
    }

    /// The means under that weight. Unless the transform is exact, they are found at two grades, and the
    /// gap is part of their error. An outline will do for a mean that is clearly below `near`.
    pub(super) fn average(&self, power: f64, near: f64, means: &mut [f64]) -> Result<Average> {
        let at = |grade: usize, means: &mut [f64]| self.grade(grade, power)?.average(power, means);
        if self.latent.is_none() && self.grade(0, power).is_ok_and(|own| own.transform.is_exact()) {
            return at(0, means);
        }
        let outline = || self.failures.ok("an outline of the transform", at(0, &mut []));
        let rough = (near.is_finite() && means.is_empty()).then(outline).flatten();
        if let Some(rough) = rough.filter(|own| OUTLINED * (own.mean + own.error) < near) {
            return Ok(Average { error: OUTLINED * (rough.mean + rough.error), ..rough });
        }
        // Two grades are needed, and the finer may be too large.
        self.grade(2, power)?;
        let (mut coarse, mut best) = (None::<(f64, Vec<f64>)>, Err(Error::Truncated(Side::Lower)));
        for grade in 1..GRADES.len() {
            let mut own = vec![0.0; means.len()];
            let found = self.failures.ok("a grade of the transform", at(grade, &mut own));
            if let (Some(fine), Some((mean, others))) = (found, &coarse) {
                let gap = largest_gap(&own, others).max((fine.mean - mean).abs());
                means.copy_from_slice(&own);
                best = Ok(Average { error: fine.error + gap, ..fine });
                if gap <= (AIM * fine.mean).max(fine.error) {
                    break;
                }
            }
            coarse = found.map(|found| (found.mean, own));
        }
        best
    }

    pub(super) fn failures(&self) -> Vec<String> {
        self.failures.all()
    }
}
