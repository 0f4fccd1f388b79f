//! Probabilities that stay accurate next to 0 and next to 1.

use std::cmp::Ordering;
use std::f64::consts::LN_2;

use crate::{ln_add, special};

/// Below this a tail is taken from its logarithm.
pub(crate) const TINY: f64 = 1e-290;

/// A probability p that travels with its complement and the logarithms of both.
///
/// An `f64` cannot tell 1 − 10⁻²⁰ from 1, nor e⁻¹⁰⁰⁰ from 0. This type stores the nearer tail and
/// its logarithm, so it can. Constructors clamp to [0, 1].
///
/// ```
/// # use riskshare_numerics::Probability;
/// let p = Probability::new(1e-20).complement();
/// assert_eq!(p.value(), 1.0);
/// assert_eq!(p.complement().value(), 1e-20);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Probability {
    tail: f64,
    ln_tail: f64,
    above_half: bool,
}

impl Probability {
    /// The impossible.
    pub const ZERO: Self = Self { tail: 0.0, ln_tail: f64::NEG_INFINITY, above_half: false };
    /// One half.
    pub const HALF: Self = Self { tail: 0.5, ln_tail: -LN_2, above_half: false };
    /// The certain.
    pub const ONE: Self = Self::ZERO.complement();

    /// The probability p.
    pub fn new(p: f64) -> Self {
        Self::from_pair(p, 1.0 - p)
    }

    /// From p and 1 − p, of which the smaller is kept.
    pub fn from_pair(p: f64, complement: f64) -> Self {
        let above_half = p > complement;
        let tail = if above_half { complement } else { p }.clamp(0.0, 0.5);
        Self { tail, ln_tail: tail.ln(), above_half }
    }

    /// From ln p.
    pub fn from_ln(ln_p: f64) -> Self {
        if ln_p <= -LN_2 {
            Self { tail: ln_p.exp(), ln_tail: ln_p, above_half: false }
        } else {
            Self::from_pair(1.0, -ln_p.exp_m1())
        }
    }

    /// From ln(−ln p), which keeps a complement that underflows.
    pub fn from_log_log(x: f64) -> Self {
        if x < -40.0 { Self::from_ln(x).complement() } else { Self::from_ln(-x.exp()) }
    }

    /// From the logit ln(p / (1 − p)).
    pub fn from_logit(logit: f64) -> Self {
        let odds = (-logit.abs()).exp();
        let ln_tail = -logit.abs() - odds.ln_1p();
        Self { tail: odds / (1.0 + odds), ln_tail, above_half: logit > 0.0 }
    }

    /// Φ(z), from the probit z.
    pub fn from_probit(z: f64) -> Self {
        let tail = special::normal_cdf(-z.abs());
        let ln_tail = if tail > TINY { tail.ln() } else { special::ln_normal_cdf(-z.abs()) };
        Self { tail, ln_tail, above_half: z > 0.0 }
    }

    /// p, rounded to an `f64`.
    pub fn value(self) -> f64 {
        if self.above_half { 1.0 - self.tail } else { self.tail }
    }

    /// 1 − p, exactly.
    #[must_use]
    pub const fn complement(self) -> Self {
        Self { above_half: !self.above_half, ..self }
    }

    /// The smaller of p and 1 − p.
    #[must_use]
    pub fn nearer_tail(self) -> Self {
        Self { above_half: false, ..self }
    }

    /// Whether 1 − p is the nearer tail.
    pub fn is_above_half(self) -> bool {
        self.above_half
    }

    /// ln p.
    pub fn ln(self) -> f64 {
        if self.above_half { (-self.tail).ln_1p() } else { self.ln_tail }
    }

    /// ln(−ln p).
    pub fn log_log(self) -> f64 {
        if self.above_half && self.ln_tail < -40.0 { self.ln_tail } else { (-self.ln()).ln() }
    }

    /// ln(p / (1 − p)).
    pub fn logit(self) -> f64 {
        self.ln() - self.complement().ln()
    }

    /// Φ⁻¹(p).
    pub fn probit(self) -> f64 {
        let z = special::normal_quantile(self.tail, self.ln_tail);
        if self.above_half { -z } else { z }
    }

    /// p raised to a positive power.
    #[must_use]
    pub fn powf(self, exponent: f64) -> Self {
        if self.ln_tail == f64::NEG_INFINITY {
            self
        } else if self.above_half && (self.tail < TINY || self.tail * exponent < TINY) {
            Self::from_log_log(self.log_log() + exponent.ln())
        } else {
            Self::from_ln(self.ln() * exponent)
        }
    }

    /// min(1, p / `whole`): the chance of an event given another that contains it.
    #[must_use]
    pub fn given(self, whole: Self) -> Self {
        if self >= whole {
            Self::ONE
        } else if self.value() > TINY {
            let rest = whole.ln_minus(self) - whole.ln();
            let ratio = self.value() / whole.value();
            if ratio <= 0.5 { Self::new(ratio) } else { Self::from_ln(rest).complement() }
        } else {
            Self::from_ln(self.ln() - whole.ln())
        }
    }

    /// ln(p − `smaller`), taken in the tail where it does not cancel; −∞ if `smaller` is not.
    pub fn ln_minus(self, smaller: Self) -> f64 {
        let (large, small) = if smaller.above_half {
            (smaller.complement(), self.complement())
        } else {
            (self, smaller)
        };
        if !(large > small) {
            f64::NEG_INFINITY
        } else if large.value() > TINY {
            (large.value() - small.value()).ln()
        } else {
            large.ln() + (-(small.ln() - large.ln()).exp_m1()).ln()
        }
    }

    /// p − `other`, taken in the tail where it does not cancel.
    pub fn minus(self, other: Self) -> f64 {
        if self.above_half && other.above_half {
            other.tail - self.tail
        } else {
            self.value() - other.value()
        }
    }

    /// a / (a + b), from ln a and ln b.
    pub fn from_ln_parts(ln_a: f64, ln_b: f64) -> Self {
        let ln_tail = ln_a.min(ln_b) - ln_add(ln_a, ln_b);
        Self { tail: ln_tail.exp(), ln_tail, above_half: ln_a > ln_b }
    }
}

/// (1 − p) `from` + p `to`, where an infinite value that has no weight counts for nothing.
pub fn blend(from: f64, to: f64, p: Probability) -> f64 {
    let term = |value: f64, weight: Probability| match value {
        _ if weight == Probability::ZERO => 0.0,
        _ if value.is_infinite() => value,
        _ => weight.value() * value,
    };
    term(from, p.complement()) + term(to, p)
}

impl PartialEq for Probability {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Probability {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        let tails = if self.tail > TINY && other.tail > TINY {
            self.tail.partial_cmp(&other.tail)?
        } else {
            self.ln_tail.partial_cmp(&other.ln_tail)?
        };
        Some(match (self.above_half, other.above_half) {
            (false, false) => tails,
            (true, true) => tails.reverse(),
            _ if self.tail == 0.5 && other.tail == 0.5 => Ordering::Equal,
            (true, false) => Ordering::Greater,
            (false, true) => Ordering::Less,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use approx::assert_relative_eq;

    #[test]
    fn coordinates_round_trip_far_beyond_underflow() {
        for x in [-5000.0, -800.0, -30.0, -0.5, 0.25, 30.0, 800.0, 5000.0] {
            assert_relative_eq!(Probability::from_logit(x).logit(), x, max_relative = 1e-14);
            assert_relative_eq!(Probability::from_probit(x).probit(), x, max_relative = 1e-14);
        }
    }

    #[test]
    fn powers_keep_a_complement_that_underflows() {
        let p = Probability::from_ln(-2000.0).complement().powf(3.0);
        assert_relative_eq!(p.complement().ln(), 3f64.ln() - 2000.0, max_relative = 1e-15);
    }

    #[test]
    fn order_and_differences_use_the_nearer_tail() {
        let [a, b] = [3e-40, 1e-40].map(|tail| Probability::new(tail).complement());
        assert!(Probability::HALF < a && a < b && b < Probability::ONE);
        assert_relative_eq!(b.ln_minus(a), 2e-40f64.ln(), max_relative = 1e-15);
    }
}
