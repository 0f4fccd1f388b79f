//! Polynomial interpolation at Chebyshev points on [−1, 1].

use std::array;
use std::f64::consts::PI;
use std::sync::LazyLock;

use fearless_simd::{Level, dispatch};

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

    /// The value at `x`, by Clenshaw's recurrence. The even and the odd terms each have one in T₂(x),
    /// so neither waits long.
    #[inline(always)]
    pub fn at(&self, x: f64) -> f64 {
        let (c, y) = (&self.coefficients, 4.0 * x * x - 2.0);
        let [mut even, mut last_even, mut odd, mut last_odd] = [0.0; 4];
        for k in (1..POINTS / 2).rev() {
            (even, last_even) = ((c[2 * k] - last_even) + y * even, even);
            (odd, last_odd) = ((c[2 * k + 1] - last_odd) + y * odd, odd);
        }
        c[0] + ((0.5 * y * even - last_even) + x * (c[1] + (y - 1.0) * odd - last_odd))
    }

    /// Replaces each of `points` by the value there.
    pub fn at_each(&self, points: &mut [f64]) {
        let fit = *self;
        dispatch!(Level::new(), _ => {
            for x in points {
                *x = fit.at(*x);
            }
        });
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
