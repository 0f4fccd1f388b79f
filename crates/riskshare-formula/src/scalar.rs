//! The arithmetic that closed forms are written in.

use std::ops::{Add, Div, Mul, Neg, Sub};

use num_traits::{One, Zero};

use crate::Function;

/// A number, or a record of how to compute one.
pub trait Scalar:
    Copy
    + From<f64>
    + Zero
    + One
    + Sub<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
{
    /// A parameter of the pool, printed as `symbol` or as `value`. `self` only says which formula
    /// it belongs to.
    fn given(self, symbol: &'static str, value: f64) -> Self;

    /// `self`, printed once on a line of its own and as `symbol` after that. Not for use inside
    /// [`if_positive`](Self::if_positive), since such lines are always evaluated.
    fn named(self, symbol: &'static str) -> Self;

    /// Runs `body` with the subscript of member `index` on the symbols that it introduces.
    fn for_member<R>(self, index: usize, body: impl FnOnce() -> R) -> R;

    /// `function` of `self`, with two `parameters` that do not vary.
    fn apply_with(self, function: Function, parameters: [Self; 2]) -> Self;

    /// `yes` if `self` > 0, and otherwise `no`. Only the chosen branch is evaluated.
    fn if_positive(self, yes: impl FnOnce() -> Self, no: impl FnOnce() -> Self) -> Self;

    /// The sum of `terms`.
    fn sum(terms: impl IntoIterator<Item = Self>) -> Self;

    /// A `function` that takes one `parameter`.
    #[inline]
    fn apply(self, function: Function, parameter: Self) -> Self {
        self.apply_with(function, [parameter; 2])
    }

    /// The greater of two.
    #[inline]
    fn greater(self, other: Self) -> Self {
        (self - other).if_positive(|| self, || other)
    }

    /// A `function` that takes no parameter.
    #[inline]
    fn map(self, function: Function) -> Self {
        self.apply(function, self)
    }

    /// eˣ.
    #[inline]
    fn exp(self) -> Self {
        self.map(Function::Exp)
    }

    /// ln x.
    #[inline]
    fn ln(self) -> Self {
        self.map(Function::Ln)
    }

    /// √x.
    #[inline]
    fn sqrt(self) -> Self {
        self.map(Function::Sqrt)
    }

    /// |x|.
    #[inline]
    fn abs(self) -> Self {
        self.map(Function::Abs)
    }

    /// x².
    #[inline]
    fn squared(self) -> Self {
        self.map(Function::Square)
    }

    /// 1 − x.
    #[inline]
    fn one_minus(self) -> Self {
        Self::one() - self
    }
}

impl Scalar for f64 {
    #[inline]
    fn given(self, _: &'static str, value: f64) -> Self {
        value
    }

    #[inline]
    fn named(self, _: &'static str) -> Self {
        self
    }

    #[inline]
    fn for_member<R>(self, _: usize, body: impl FnOnce() -> R) -> R {
        body()
    }

    #[inline]
    fn apply_with(self, function: Function, [a, c]: [Self; 2]) -> Self {
        function.evaluate([self, a, c])
    }

    #[inline]
    fn if_positive(self, yes: impl FnOnce() -> Self, no: impl FnOnce() -> Self) -> Self {
        if self > 0.0 { yes() } else { no() }
    }

    #[inline]
    fn sum(terms: impl IntoIterator<Item = Self>) -> Self {
        riskshare_numerics::sum(terms)
    }
}
