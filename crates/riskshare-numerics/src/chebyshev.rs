//! Polynomial interpolation at Chebyshev points on [−1, 1].

use std::array;
use std::f64::consts::PI;
use std::sync::LazyLock;

/// How many points a fit has.
pub const POINTS: usize = 16;

/// The zeros of T₁₆, ascending. They avoid the ends, where a function may be singular.
pub static NODES: LazyLock<[f64; POINTS]> = LazyLock::new(|| array::from_fn(|k| cosine(1, k)));

/// `TRANSFORM[j][k]` is the weight of the value at node k in the coefficient of Tⱼ.
static TRANSFORM: LazyLock<[[f64; POINTS]; POINTS]> = LazyLock::new(|| {
    let scale = |j| if j == 0 { 1.0 } else { 2.0 } / POINTS as f64;
    array::from_fn(|j| array::from_fn(|k| scale(j) * cosine(j, k)))
});

/// Tⱼ at node k.
fn cosine(j: usize, k: usize) -> f64 {
    let turn = j * (2 * (POINTS - k) - 1) % (4 * POINTS);
    (PI * turn as f64 / (2 * POINTS) as f64).cos()
}

/// The nodes moved to [`from`, `to`].
pub fn nodes_on(from: f64, to: f64) -> [f64; POINTS] {
    NODES.map(|x| from + 0.5 * (to - from) * (1.0 + x))
}

/// T₀(x), …, T₁₅(x).
#[inline]
pub fn polynomials(x: f64) -> [f64; POINTS] {
    let mut values = [1.0; POINTS];
    values[1] = x;
    for j in 2..POINTS {
        values[j] = 2.0 * x * values[j - 1] - values[j - 2];
    }
    values
}

/// T₀′(x), …, T₁₅′(x).
pub fn slopes(x: f64) -> [f64; POINTS] {
    let (values, mut slopes) = (polynomials(x), [0.0; POINTS]);
    slopes[1] = 1.0;
    for j in 2..POINTS {
        slopes[j] = 2.0 * (values[j - 1] + x * slopes[j - 1]) - slopes[j - 2];
    }
    slopes
}

/// Weights at the nodes of the measure whose integrals of T₀, …, T₁₅ are `moments`.
pub fn node_weights(moments: &[f64; POINTS]) -> [f64; POINTS] {
    let transform = &*TRANSFORM;
    array::from_fn(|k| (0..POINTS).map(|j| transform[j][k] * moments[j]).sum())
}

/// A polynomial as a sum of Chebyshev polynomials.
#[derive(Clone, Copy, Debug)]
pub struct Fit {
    /// The coefficients of T₀, …, T₁₅.
    pub coefficients: [f64; POINTS],
}

impl Fit {
    /// The polynomial that takes `values` at [`NODES`].
    pub fn through(values: &[f64; POINTS]) -> Self {
        // Taking out a constant keeps its rounding error out of the higher coefficients.
        let offset = values[POINTS / 2];
        let mut coefficients: [f64; POINTS] =
            TRANSFORM.map(|row| row.iter().zip(values).map(|(t, v)| t * (v - offset)).sum());
        coefficients[0] += offset;
        Self { coefficients }
    }

    /// The value at `x`.
    #[inline]
    pub fn at(&self, x: f64) -> f64 {
        self.in_lanes([x])[0]
    }

    /// Replaces each of `points` by the value there.
    pub fn at_each(&self, points: &mut [f64]) {
        let (batches, rest) = points.as_chunks_mut::<4>();
        batches.iter_mut().for_each(|batch| *batch = self.in_lanes(*batch));
        rest.iter_mut().for_each(|x| *x = self.at(*x));
    }

    /// Clenshaw's recurrence. The even and the odd terms each have one in T₂(x), so neither waits long.
    #[inline(always)]
    fn in_lanes<const N: usize>(&self, xs: [f64; N]) -> [f64; N] {
        let (pairs, ys) = (self.coefficients.as_chunks::<2>().0, xs.map(|x| 4.0 * x * x - 2.0));
        let (mut b1, mut b2) = ([[0.0; 2]; N], [[0.0; 2]; N]);
        for c in pairs[1..].iter().rev() {
            let next = |k: usize| array::from_fn(|odd| (c[odd] - b2[k][odd]) + ys[k] * b1[k][odd]);
            (b1, b2) = (array::from_fn(next), b1);
        }
        array::from_fn(|k| {
            let even = 0.5 * ys[k] * b1[k][0] - b2[k][0];
            let odd = pairs[0][1] + (ys[k] - 1.0) * b1[k][1] - b2[k][1];
            pairs[0][0] + (even + xs[k] * odd)
        })
    }

    /// The size of the last coefficients, which estimates the error of the fit.
    pub fn error(&self) -> f64 {
        self.coefficients[POINTS - 2].abs() + self.coefficients[POINTS - 1].abs()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use approx::assert_relative_eq;

    #[test]
    fn fits_and_node_weights_reproduce_a_smooth_function() {
        let values = NODES.map(f64::exp);
        assert_relative_eq!(Fit::through(&values).at(0.3), 0.3f64.exp(), max_relative = 1e-15);
        let weights = node_weights(&polynomials(-0.7));
        let spread: f64 = weights.iter().zip(values).map(|(w, v)| w * v).sum();
        assert_relative_eq!(spread, (-0.7f64).exp(), max_relative = 4e-15);
    }
}
