//! Families of distortion functions (section 4.3.1).

use std::f64::consts::LN_2;

use riskshare_numerics::Probability;

use crate::Distorted;

/// A family of distortions D_θ with θ in (0, 1), applied to survival probabilities.
///
/// To induce a rule it should meet the conditions of Proposition 4.2: rise continuously with θ,
/// from all weight on the least value to all on the greatest.
pub trait Distortion: Send + Sync {
    /// D_θ(p), which rises in p from D_θ(0) = 0 to D_θ(1) = 1.
    fn distort(&self, level: Probability, survival: Probability) -> Probability;

    /// What D_θ is, if it is one of the forms with closed formulas and fast paths.
    #[doc(hidden)]
    fn form(&self, _level: Probability) -> Form {
        Form::General
    }
}

/// A distortion function that riskshare recognises.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Form {
    /// Φ(Φ⁻¹(p) + shift).
    Shift(f64),
    /// p^exponent.
    Power(f64),
    /// 1 − (1 − p)^exponent.
    DualPower(f64),
    /// Equal weight on the quantiles above this level.
    Above(Probability),
    /// Equal weight on the quantiles below this level.
    Below(Probability),
    /// None of these.
    General,
}

impl Form {
    /// The form of 1 − D(1 − p).
    fn dual(self) -> Self {
        match self {
            Self::Shift(shift) => Self::Shift(-shift),
            Self::Power(exponent) => Self::DualPower(exponent),
            Self::DualPower(exponent) => Self::Power(exponent),
            Self::Above(level) => Self::Below(level.complement()),
            Self::Below(level) => Self::Above(level.complement()),
            Self::General => Self::General,
        }
    }
}

/// The odds θ / (1 − θ), kept clear of 0 and ∞.
fn odds(level: Probability) -> f64 {
    level.logit().clamp(-700.0, 700.0).exp()
}

macro_rules! families {
    ($($(#[$doc:meta])* $name:ident, |$level:ident| $form:expr;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default)]
        pub struct $name;

        impl Distortion for $name {
            fn distort(&self, level: Probability, survival: Probability) -> Probability {
                Distorted::new(self, level).apply(survival)
            }

            fn form(&self, $level: Probability) -> Form {
                $form
            }
        }
    )*};
}

families! {
    /// Wang's transform, Φ(Φ⁻¹(p) + Φ⁻¹(θ)) (Example 4.7).
    Wang, |level| Form::Shift(level.probit());
    /// The power distortion, p^((1 − θ)/θ) (Example 4.8).
    Power, |level| Form::Power(odds(level.complement()));
    /// The dual power distortion, 1 − (1 − p)^(θ/(1 − θ)).
    DualPower, |level| Form::DualPower(odds(level));
    /// TVaR at confidence θ, min(1, p / (1 − θ)). It reaches no total below the mean;
    /// `TwoSided(Tvar)` does (Example 4.10).
    Tvar, |level| Form::Above(level);
}

/// The dual construction of Example 4.9: from a family that starts at the identity, one that covers
/// both sides of the mean.
///
/// Above θ = ½ it is D_{2θ−1}(p), and below it 1 − D_{1−2θ}(1 − p).
#[derive(Clone, Copy, Debug, Default)]
pub struct TwoSided<D>(pub D);

/// |2θ − 1|.
fn one_sided(level: Probability) -> Probability {
    let tail = level.nearer_tail();
    match 2.0 * tail.value() {
        twice if twice > f64::MIN_POSITIVE => Probability::new(twice),
        _ => Probability::from_ln(tail.ln() + LN_2),
    }
    .complement()
}

impl<D: Distortion> Distortion for TwoSided<D> {
    fn distort(&self, level: Probability, survival: Probability) -> Probability {
        if level.is_above_half() {
            self.0.distort(one_sided(level), survival)
        } else {
            self.0.distort(one_sided(level), survival.complement()).complement()
        }
    }

    fn form(&self, level: Probability) -> Form {
        let form = self.0.form(one_sided(level));
        if level.is_above_half() { form } else { form.dual() }
    }
}
