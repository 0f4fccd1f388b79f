//! What a law of the library knows in closed form, beyond what [`Law`] asks of every law.

use std::sync::Arc;

use riskshare_formula::Term;

use crate::{Law, Result, Written};

/// A law's own formulas. Each is `None` where it has none, and a numerical method takes over.
pub trait ClosedForms {
    /// The law's mathematics.
    fn written(&self) -> Option<Written> {
        None
    }

    /// ln E[exp(tX)] and its first two derivatives.
    fn cumulant_formula<'a>(&self, _t: Term<'a>) -> Option<[Term<'a>; 3]> {
        None
    }

    /// The quantile at Φ(z).
    fn quantile_formula<'a>(&self, _z: Term<'a>) -> Option<Term<'a>> {
        None
    }

    /// The mean of the law whose survival function is Φ(Φ⁻¹(P(X > x)) + `shift`).
    fn mean_at_probit_shift(&self, _shift: f64) -> Option<f64> {
        None
    }

    /// The mean of the law whose survival function is P(X > x)^`exponent`.
    fn mean_at_survival_power(&self, _exponent: f64) -> Option<f64> {
        None
    }

    /// The mean under weights that are X to the power `order`.
    fn size_biased_mean(&self, _order: f64) -> Option<f64> {
        None
    }

    /// The family in which independent copies of the law add up.
    fn convolution(&self) -> Option<Convolution> {
        None
    }
}

/// A law as the holder of its closed forms, which keeps them out of its public interface.
pub(crate) struct Closed<'a, L>(pub(crate) &'a L);

impl<L> std::ops::Deref for Closed<'_, L> {
    type Target = L;

    fn deref(&self) -> &L {
        self.0
    }
}

/// The closed forms of a law that has none, such as a user's own.
struct Numerical;

impl ClosedForms for Numerical {}

/// What `law` knows in closed form.
pub fn closed_forms(law: &dyn Law) -> Box<dyn ClosedForms + '_> {
    law.closed_forms().unwrap_or_else(|| Box::new(Numerical))
}

/// How a law adds up with independent others of its kind.
#[derive(Clone, Copy)]
pub enum Convolution {
    /// Any multiples of normal laws add up to a normal law.
    Normal,
    /// X = `unit` × Z(`size`), where Z(a) + Z(b) has the law of Z(a + b).
    Divisible(Divisible),
}

/// A member of a family whose sizes add. Given a sum, each term's mean is in proportion to its size.
#[derive(Clone, Copy)]
pub struct Divisible {
    /// The family, by the name of its law.
    pub family: &'static str,
    /// The parameter that laws must share to add up, beside their unit.
    pub common: f64,
    /// The scale.
    pub unit: f64,
    /// The parameter that adds.
    pub size: f64,
    /// Z, from a size and the common parameter.
    pub standard: fn(f64, f64) -> Result<Arc<dyn Law>>,
}

impl Divisible {
    /// The family of `law`, if it has one.
    pub fn of(law: &dyn Law) -> Option<Self> {
        match closed_forms(law).convolution()? {
            Convolution::Divisible(member) => Some(member),
            Convolution::Normal => None,
        }
    }

    /// The sum of two independent laws, if it stays in the family.
    pub fn plus(self, other: Self) -> Option<Self> {
        let same = |a: f64, b: f64| (a - b).abs() <= 4.0 * f64::EPSILON * a;
        (self.family == other.family
            && same(self.common, other.common)
            && same(self.unit, other.unit))
        .then_some(Self { size: self.size + other.size, ..self })
    }

    /// The law of Z.
    pub fn law(self) -> Result<Arc<dyn Law>> {
        (self.standard)(self.size, self.common)
    }
}
