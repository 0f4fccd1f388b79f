//! Two independent gammas of any scales.

use crate::{ConditionalMeans, Divisible, by_generic_means};
use riskshare_formula::{Function, Mathematics, Scalar, Term};

/// The continued fraction grows as the root of the shapes, and past this an engine is no slower.
const LARGEST_SHAPES: f64 = 1e4;

/// Given S = s, X₁/s has a beta law weighted by exp(−δsy), where δ = 1/τ₁ − 1/τ₂. So
///
/// κ₁(s) = s (α₁/α_S) M(α₁ + 1, α_S + 1, −δs) / M(α₁, α_S, −δs).
pub(super) struct TwoGammas {
    /// The member with the smaller scale, for which δ ≥ 0, and its shape.
    lighter: usize,
    shape: f64,
    shapes: f64,
    gap: f64,
}

impl TwoGammas {
    pub(super) fn new(laws: &[Divisible]) -> Option<Self> {
        let [a, b] = laws else { return None };
        let (lighter, shapes) = (usize::from(b.unit < a.unit), a.size + b.size);
        let gap = (a.unit - b.unit).abs() / a.unit / b.unit;
        (shapes <= LARGEST_SHAPES).then(|| Self { lighter, shape: laws[lighter].size, shapes, gap })
    }

    #[inline]
    fn means<T: Scalar>(&self, total: T, means: &mut [T]) {
        let shapes = [total.given("alpha", self.shape), total.given("alpha_S", self.shapes)];
        let part = (total.given("delta", self.gap) * total)
            .apply_with(Function::KummerRatio, shapes)
            .named("y");
        (means[self.lighter], means[1 - self.lighter]) = (total * part, total * part.one_minus());
    }
}

impl ConditionalMeans for TwoGammas {
    by_generic_means!();

    fn write(&self, mathematics: &mut Mathematics) {
        mathematics.shares("alpha_i*F(alpha_i + 1, alpha_S + 1, -delta_i*s)/(alpha_S*F(alpha_i, alpha_S, -delta_i*s))*s");
        mathematics
            .define(&["alpha_S = sum(j, alpha_j)", "delta_i = 1/tau_i - others(j, i, 1/tau_j)"]);
    }
}
