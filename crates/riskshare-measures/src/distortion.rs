//! Families of distortion functions (section 4.3.1).

use std::f64::consts::LN_2;
use std::sync::Arc;

use riskshare_distributions::{Result, require};
use riskshare_formula::rename;
use riskshare_numerics::Probability;

use crate::curve::Dual;
use crate::{Curve, Spectrum};

/// A family of distortions D_θ with θ in (0, 1), applied to survival probabilities.
///
/// To induce a rule it should meet the conditions of Proposition 4.2: rise continuously with θ,
/// from all weight on the least value to all on the greatest. A box or an `Arc` of one is one too.
pub trait Distortion: Send + Sync {
    /// D_θ(p), which rises in p from D_θ(0) = 0 to D_θ(1) = 1.
    fn distort(&self, level: Probability, survival: Probability) -> Probability;

    /// D_θ with its fast paths, for a family of the library.
    #[doc(hidden)]
    fn curve(&self, _level: Probability) -> Option<Box<dyn Curve>> {
        None
    }

    /// D_θ(p) as mathematics in `theta` and `p`, for a family of the library.
    #[doc(hidden)]
    fn written(&self) -> Option<String> {
        None
    }
}

macro_rules! behind_pointers {
    ($($pointer:ty),*) => {$(
        impl<D: Distortion + ?Sized> Distortion for $pointer {
            fn distort(&self, level: Probability, survival: Probability) -> Probability {
                (**self).distort(level, survival)
            }

            fn curve(&self, level: Probability) -> Option<Box<dyn Curve>> {
                (**self).curve(level)
            }

            fn written(&self) -> Option<String> {
                (**self).written()
            }
        }
    )*};
}

behind_pointers!(&D, Box<D>, Arc<D>);

/// A family that rules are named after. It is the identity at θ = ½, concave above and convex below.
pub struct Named {
    /// What follows `euler:` or `holistic:`.
    pub name: &'static str,
    /// What its Euler capitals are contributions to.
    pub pooled: &'static str,
    /// What its measures of single members are called.
    pub alone: &'static str,
    /// Whether the paper has it.
    pub in_paper: bool,
    /// The family.
    pub family: &'static dyn Distortion,
}

/// Every family that rules are named after.
pub fn catalogue() -> &'static [Named] {
    crate::distortions::NAMED
}

/// The family that follows `euler:` in a rule's name. `tvar` is `TwoSided(Tvar)`.
///
/// # Errors
///
/// If no family has this name.
pub fn distortion_named(name: &str) -> Result<&'static dyn Distortion> {
    let found = catalogue().iter().find(|named| named.name.eq_ignore_ascii_case(name.trim()));
    let names = catalogue().iter().map(|named| named.name);
    found.map(|named| named.family).ok_or_else(|| require::unknown("distortion", name, names))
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

    fn curve(&self, level: Probability) -> Option<Box<dyn Curve>> {
        // The others do not start at the identity, so nothing is known of their two sides together.
        let curve = self
            .0
            .curve(one_sided(level))
            .filter(|curve| curve.spectrum() != Spectrum::Analytic)?;
        Some(if level.is_above_half() { curve } else { Box::new(Dual(curve)) })
    }

    fn written(&self) -> Option<String> {
        let inner = self.0.written()?;
        let at = |level: &str, survival: &str| {
            rename(&inner, |word| {
                [("theta", level), ("p", survival)]
                    .iter()
                    .find(|pair| pair.0 == word)
                    .map(|pair| pair.1.into())
            })
        };
        Some(format!(
            "positive(2*theta - 1, {}, 1 - ({}))",
            at("(2*theta - 1)", "p"),
            at("(1 - 2*theta)", "(1 - p)")
        ))
    }
}
