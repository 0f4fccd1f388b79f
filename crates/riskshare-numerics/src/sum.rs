//! Sums that do not drift.

use std::ops::AddAssign;

/// A running sum that carries its rounding error along (Knuth's two-sum).
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum {
    rounded: f64,
    lost: f64,
}

impl Sum {
    /// The sum so far, as if added in twice the precision.
    #[inline]
    pub fn value(self) -> f64 {
        if self.rounded.is_finite() { self.rounded + self.lost } else { self.rounded }
    }
}

impl AddAssign<f64> for Sum {
    #[inline]
    fn add_assign(&mut self, term: f64) {
        let rounded = self.rounded + term;
        let kept = rounded - self.rounded;
        self.lost += (self.rounded - (rounded - kept)) + (term - kept);
        self.rounded = rounded;
    }
}

/// Several [`Sum`]s side by side, so that adding to all of them vectorises.
pub struct Sums {
    rounded: Vec<f64>,
    lost: Vec<f64>,
}

impl Sums {
    /// `count` sums of nothing.
    pub fn new(count: usize) -> Self {
        Self { rounded: vec![0.0; count], lost: vec![0.0; count] }
    }

    /// Adds a term to each.
    #[inline]
    pub fn add(&mut self, terms: &[f64]) {
        for ((rounded, lost), &term) in self.rounded.iter_mut().zip(&mut self.lost).zip(terms) {
            let mut sum = Sum { rounded: *rounded, lost: *lost };
            sum += term;
            (*rounded, *lost) = (sum.rounded, sum.lost);
        }
    }

    /// Sum `k` so far.
    pub fn value(&self, k: usize) -> f64 {
        Sum { rounded: self.rounded[k], lost: self.lost[k] }.value()
    }
}

/// The compensated sum of `terms`.
#[inline]
pub fn sum(terms: impl IntoIterator<Item = f64>) -> f64 {
    let mut total = Sum::default();
    terms.into_iter().for_each(|term| total += term);
    total.value()
}

/// Σ|xᵢ|, against which errors and rounding are measured.
#[inline]
pub fn magnitude(parts: &[f64]) -> f64 {
    parts.iter().map(|part| part.abs()).sum()
}

/// The largest |xᵢ|, or 0 if there are none.
#[inline]
pub fn largest(parts: &[f64]) -> f64 {
    parts.iter().fold(0.0, |most, part| part.abs().max(most))
}

/// The largest |aᵢ − bᵢ|.
pub fn largest_gap(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |most, (a, b)| (a - b).abs().max(most))
}

/// Spreads what rounding has left between `total` and the sum of its `parts` over them.
#[inline]
pub fn reconcile(total: f64, parts: &mut [f64]) {
    let residual = total - sum(parts.iter().copied());
    let size = magnitude(parts);
    if size == 0.0 {
        parts.fill(total / parts.len() as f64);
    } else if residual.abs() > 2.0 * f64::EPSILON * size {
        parts.iter_mut().for_each(|part| *part += residual * (part.abs() / size));
    }
}

/// For each k, the sum of the terms up to and including k, and the sum of those after it.
pub fn running_sums(terms: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let (mut through, mut after) = (vec![0.0; terms.len()], vec![0.0; terms.len()]);
    let (mut forward, mut backward) = (Sum::default(), Sum::default());
    for (k, back) in (0..terms.len()).zip((0..terms.len()).rev()) {
        forward += terms[k];
        (through[k], after[back]) = (forward.value(), backward.value());
        backward += terms[back];
    }
    (through, after)
}

/// ln(eᵃ + eᵇ), without overflow.
pub fn ln_add(a: f64, b: f64) -> f64 {
    let (small, large) = if a < b { (a, b) } else { (b, a) };
    if large.is_infinite() { large } else { large + (small - large).exp().ln_1p() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_what_plain_addition_loses() {
        assert_eq!(sum([1.0, 1e100, 1.0, -1e100]), 2.0);
        assert_eq!(sum([0.1; 10]), 1.0);
        assert_eq!(sum([1.0, f64::INFINITY]), f64::INFINITY);
    }
}
