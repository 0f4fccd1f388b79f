//! Families of weight functions (section 5.1).

use std::sync::Arc;

use riskshare_distributions::{Law, closed_forms};
use riskshare_numerics::Probability;

/// A family of weights w_θ(s) on the total.
///
/// To induce a rule it should meet the conditions of Proposition 5.1: a higher θ favours higher
/// totals, and the extremes of θ put all weight on the ends of the support. A box or an `Arc` of
/// one is one too.
pub trait Weight: Send + Sync {
    /// ln w_θ(s), where `cdf` is P(S ≤ s). A weight of 0 is −∞.
    fn ln_weight(&self, level: f64, total: f64, cdf: Probability) -> f64;

    /// The ends of the interval of θ.
    fn domain(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    /// The structure of a family of the library.
    #[doc(hidden)]
    fn form(&self) -> WeightForm {
        WeightForm::General
    }

    /// The totals at which a weight of the library jumps or bends.
    #[doc(hidden)]
    fn cuts(&self) -> &[f64] {
        &[]
    }

    /// ln of the weight on an atom, from P(S < s) and P(S ≤ s).
    #[doc(hidden)]
    fn ln_weight_on_atom(&self, level: f64, total: f64, cdfs: [Probability; 2]) -> f64 {
        self.ln_weight(level, total, cdfs[1])
    }
}

macro_rules! behind_pointers {
    ($($pointer:ty),*) => {$(
        impl<W: Weight + ?Sized> Weight for $pointer {
            fn ln_weight(&self, level: f64, total: f64, cdf: Probability) -> f64 {
                (**self).ln_weight(level, total, cdf)
            }

            fn domain(&self) -> [f64; 2] {
                (**self).domain()
            }

            fn form(&self) -> WeightForm {
                (**self).form()
            }
        }
    )*};
}

behind_pointers!(&W, Box<W>, Arc<W>);

/// The rising function v of the weights exp(θ v(s)).
pub trait Statistic: Sync {
    /// Tells it from the others.
    fn name(&self) -> &'static str;

    /// Totals up to this one have no weight, since v falls to −∞ there.
    fn floor(&self) -> f64;

    /// v(`total`), above the floor.
    fn at(&self, total: f64) -> f64;

    /// v(`to`) − v(`from`), without cancellation.
    fn between(&self, from: f64, to: f64) -> f64;

    /// The moments of `shift` + `scale` × `law` under the weights at `level`, if in closed form.
    fn moments(&self, law: &dyn Law, shift: f64, scale: f64, level: f64) -> Option<Moments>;
}

/// A law under a weight w.
pub struct Moments {
    /// ln E\[w\].
    pub ln_weight: f64,
    /// The weighted mean.
    pub mean: f64,
    /// The weighted variance, or NaN if no rule needs it.
    pub variance: f64,
}

/// v(s) = s.
struct Total;

impl Statistic for Total {
    fn name(&self) -> &'static str {
        "total"
    }

    fn floor(&self) -> f64 {
        f64::NEG_INFINITY
    }

    fn at(&self, total: f64) -> f64 {
        total
    }

    fn between(&self, from: f64, to: f64) -> f64 {
        to - from
    }

    fn moments(&self, law: &dyn Law, shift: f64, scale: f64, level: f64) -> Option<Moments> {
        let ([low, high], tilt) = (law.cumulant_domain(), level * scale);
        let [log, mean, variance] = if tilt == 0.0 || (low < tilt && tilt < high) {
            law.cumulant(tilt)
        } else {
            [f64::INFINITY, f64::INFINITY.copysign(tilt), f64::INFINITY]
        };
        Some(Moments {
            ln_weight: log + level * shift,
            mean: shift + scale * mean,
            variance: scale * scale * variance,
        })
    }
}

/// v(s) = ln s.
struct Logarithm;

impl Statistic for Logarithm {
    fn name(&self) -> &'static str {
        "logarithm"
    }

    fn floor(&self) -> f64 {
        0.0
    }

    fn at(&self, total: f64) -> f64 {
        total.ln()
    }

    fn between(&self, from: f64, to: f64) -> f64 {
        if to > 0.5 * from { ((to - from) / from).ln_1p() } else { (to / from).ln() }
    }

    fn moments(&self, law: &dyn Law, shift: f64, scale: f64, level: f64) -> Option<Moments> {
        let mean = closed_forms(law).size_biased_mean(level).filter(|_| shift == 0.0)?;
        Some(Moments { ln_weight: 0.0, mean: scale * mean, variance: f64::NAN })
    }
}

/// The structure of a family of weights.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WeightForm {
    /// exp(θs).
    Exponential,
    /// s^θ.
    Power,
    /// 1 from VaR_θ up. An atom on the boundary is split.
    Tail,
    /// Smooth, but for a jump or a kink where the total equals the level.
    Broken,
    /// None of these.
    General,
}

impl WeightForm {
    /// The v with which the weights are exp(θ v(s)), if there is one. It is all that an engine asks.
    pub fn statistic(self) -> Option<&'static dyn Statistic> {
        match self {
            Self::Exponential => Some(&Total),
            Self::Power => Some(&Logarithm),
            Self::Tail | Self::Broken | Self::General => None,
        }
    }
}

/// Esscher's weights exp(θs) (Example 5.2).
#[derive(Clone, Copy, Debug, Default)]
pub struct Esscher;

impl Weight for Esscher {
    fn ln_weight(&self, level: f64, total: f64, _: Probability) -> f64 {
        level * total
    }

    fn form(&self) -> WeightForm {
        WeightForm::Exponential
    }
}

/// The size-biased weights s^θ (Example 5.1). A total of 0 gets no weight at any level.
#[derive(Clone, Copy, Debug, Default)]
pub struct SizeBiased;

impl Weight for SizeBiased {
    fn ln_weight(&self, level: f64, total: f64, _: Probability) -> f64 {
        if total > 0.0 { level * total.ln() } else { f64::NEG_INFINITY }
    }

    fn form(&self) -> WeightForm {
        WeightForm::Power
    }
}

/// The weights 1{s ≥ VaR_θ} of the conditional tail expectation.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cte;

impl Weight for Cte {
    fn ln_weight(&self, level: f64, _: f64, cdf: Probability) -> f64 {
        if cdf >= Probability::new(level) { 0.0 } else { f64::NEG_INFINITY }
    }

    fn domain(&self) -> [f64; 2] {
        [0.0, 1.0]
    }

    fn form(&self) -> WeightForm {
        WeightForm::Tail
    }
}
