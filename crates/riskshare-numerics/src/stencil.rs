//! Lagrange's polynomials on the eight points of a grid around a position.
//!
//! They interpolate there. Used the other way, they spread a mass over the points so as to keep its
//! first seven moments, and a sum of such masses is then off by step⁸ in how smooth the *sum* is.

/// The first of the eight points around `position`, and the weights that interpolate there.
#[inline]
pub fn stencil(position: f64) -> (i64, [f64; 8]) {
    const SCALES: [f64; 8] = [-5040.0, 720.0, -240.0, 144.0, -144.0, 240.0, -720.0, 5040.0];
    let first = position.floor() - 3.0;
    let (x, mut weights) = (position - first, SCALES.map(f64::recip));
    let (mut before, mut after) = (1.0, 1.0);
    for k in 0..8 {
        weights[k] *= before;
        weights[7 - k] *= after;
        before *= x - k as f64;
        after *= x - (7 - k) as f64;
    }
    (first as i64, weights)
}
