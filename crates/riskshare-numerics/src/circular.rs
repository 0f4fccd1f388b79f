//! A compound Poisson law on a circle of points, by one transform.

use std::sync::Arc;

use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

/// The transforms for an even number of points, which take longer to plan than to run.
#[derive(Clone)]
pub struct Circle(Arc<dyn RealToComplex<f64>>, Arc<dyn ComplexToReal<f64>>);

impl Circle {
    /// Of `size` points.
    pub fn new(size: usize) -> Self {
        let (forward, inverse) = rayon::join(
            || RealFftPlanner::new().plan_fft_forward(size),
            || RealFftPlanner::new().plan_fft_inverse(size),
        );
        Self(forward, inverse)
    }

    /// The law with these rates of claims, one at each point.
    pub fn law(&self, rates: Vec<f64>) -> Circular {
        let mut spectrum = self.forward(rates);
        let rate = spectrum[0].re;
        spectrum.iter_mut().for_each(|term| *term = (*term - rate).exp());
        Circular { circle: self.clone(), spectrum }
    }

    fn forward(&self, mut values: Vec<f64>) -> Vec<Complex<f64>> {
        let mut spectrum = self.0.make_output_vec();
        // The lengths are the plan's own.
        let _ = self.0.process(&mut values, &mut spectrum);
        spectrum
    }

    fn inverse(&self, mut spectrum: Vec<Complex<f64>>) -> Vec<f64> {
        let mut values = self.1.make_output_vec();
        let _ = self.1.process(&mut spectrum, &mut values);
        let scale = (values.len() as f64).recip();
        values.iter_mut().for_each(|value| *value *= scale);
        values
    }
}

/// Σⱼ `values`ⱼ cos(2πjk/n), for each k up to n/2.
pub(crate) fn cosine_sums(mut values: Vec<f64>) -> Vec<f64> {
    let plan = RealFftPlanner::new().plan_fft_forward(values.len());
    let mut spectrum = plan.make_output_vec();
    // The lengths are the plan's own.
    let _ = plan.process(&mut values, &mut spectrum);
    spectrum.iter().map(|term| term.re).collect()
}

/// The transform of the law. Rounding leaves each mass an error near ε times the largest.
pub struct Circular {
    circle: Circle,
    spectrum: Vec<Complex<f64>>,
}

impl Circular {
    /// The probability p(s) of each point.
    pub fn masses(&self) -> Vec<f64> {
        self.circle.inverse(self.spectrum.clone())
    }

    /// Σₛ `weights`(s + k) p(s), for each k.
    pub fn moved(&self, weights: Vec<f64>) -> Vec<f64> {
        let mut spectrum = self.circle.forward(weights);
        spectrum.iter_mut().zip(&self.spectrum).for_each(|(term, own)| *term *= own.conj());
        self.circle.inverse(spectrum)
    }
}
