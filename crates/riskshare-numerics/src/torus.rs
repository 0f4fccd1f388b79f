//! Fourier transforms of masses on a square grid that wraps round in both directions.

use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::num_complex::Complex;
use rustfft::{Fft, FftPlanner};

/// The transforms for `size` × `size` points, held row by row. The size is even.
pub struct Torus {
    size: usize,
    rows: (Arc<dyn RealToComplex<f64>>, Arc<dyn ComplexToReal<f64>>),
    columns: (Arc<dyn Fft<f64>>, Arc<dyn Fft<f64>>),
}

impl Torus {
    /// With `size` points on a side.
    pub fn new(size: usize) -> Self {
        let (mut real, mut complex) = (RealFftPlanner::new(), FftPlanner::new());
        Self {
            size,
            rows: (real.plan_fft_forward(size), real.plan_fft_inverse(size)),
            columns: (complex.plan_fft_forward(size), complex.plan_fft_inverse(size)),
        }
    }

    /// The transform, in which a convolution is a product.
    pub fn forward(&self, mut masses: Vec<f64>) -> Vec<Complex<f64>> {
        let (mut row, mut scratch) =
            (self.rows.0.make_output_vec(), self.rows.0.make_scratch_vec());
        let mut spectrum = vec![Complex::ZERO; row.len() * self.size];
        for (j, masses) in masses.chunks_exact_mut(self.size).enumerate() {
            // The lengths are the plan's own.
            let _ = self.rows.0.process_with_scratch(masses, &mut row, &mut scratch);
            spectrum[j..].iter_mut().step_by(self.size).zip(&row).for_each(|(to, own)| *to = *own);
        }
        self.columns.0.process(&mut spectrum);
        spectrum
    }

    /// The masses that have this transform.
    pub fn inverse(&self, mut spectrum: Vec<Complex<f64>>) -> Vec<f64> {
        self.columns.1.process(&mut spectrum);
        let (mut row, mut scratch) = (self.rows.1.make_input_vec(), self.rows.1.make_scratch_vec());
        let (mut masses, points) = (vec![0.0; self.size * self.size], self.size.pow(2) as f64);
        for (j, masses) in masses.chunks_exact_mut(self.size).enumerate() {
            let own = spectrum[j..].iter().step_by(self.size);
            row.iter_mut().zip(own).for_each(|(to, own)| *to = own / points);
            // It reports the rounding in terms that should be real, and goes on without it.
            let _ = self.rows.1.process_with_scratch(&mut row, masses, &mut scratch);
        }
        masses
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_product_of_transforms_adds_the_places() {
        let torus = Torus::new(8);
        let [a, b] = [(1, 6, 0.5), (2, 3, 3.0)].map(|(row, column, mass)| {
            torus.forward((0..64).map(|k| mass * f64::from(k == 8 * row + column)).collect())
        });
        let masses = torus.inverse(a.iter().zip(b).map(|(a, b)| a * b).collect());
        for (k, mass) in masses.into_iter().enumerate() {
            assert!((mass - 1.5 * f64::from(k == 8 * 3 + 1)).abs() < 1e-15);
        }
    }
}
