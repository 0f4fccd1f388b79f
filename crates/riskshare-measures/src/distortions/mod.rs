//! The library's families of distortions, one file each.

use riskshare_numerics::Probability;

/// Declares each family's module, exports its type, and enters its `NAMED` in the catalogue.
macro_rules! distortions {
    ($($module:ident::$family:ident,)*) => {
        $(mod $module;)*
        $(pub use $module::$family;)*
        pub(crate) const NAMED: &[crate::Named] = &[$($module::NAMED),*];
    };
}

/// Implements `Distortion` for a family, from its mathematics and its curve at a level.
macro_rules! family {
    ($family:ident, $written:literal, |$level:ident| $curve:expr) => {
        impl crate::Distortion for $family {
            fn distort(&self, $level: Probability, survival: Probability) -> Probability {
                crate::curve::apply(&$curve, survival)
            }

            fn curve(&self, $level: Probability) -> Option<Box<dyn crate::Curve>> {
                Some(Box::new($curve))
            }

            fn written(&self) -> Option<String> {
                Some($written.into())
            }
        }
    };
}

distortions! {
    wang::Wang,
    power::Power,
    dual_power::DualPower,
    tvar::Tvar,
    odds::Odds,
    ccoc::CostOfCapital,
}

/// The odds θ / (1 − θ), kept clear of 0 and ∞.
fn odds_of(level: Probability) -> f64 {
    level.logit().clamp(-700.0, 700.0).exp()
}
