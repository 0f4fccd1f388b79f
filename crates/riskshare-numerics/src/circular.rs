//! A compound Poisson law on a circle of points, by one transform.

use realfft::RealFftPlanner;
use realfft::num_complex::Complex;

/// The transform of the law. Rounding leaves each mass an error near ε times the largest.
pub struct Circular(Vec<Complex<f64>>);

fn forward(mut values: Vec<f64>) -> Vec<Complex<f64>> {
    let plan = RealFftPlanner::new().plan_fft_forward(values.len());
    let mut spectrum = plan.make_output_vec();
    // The lengths are the plan's own.
    let _ = plan.process(&mut values, &mut spectrum);
    spectrum
}

fn inverse(mut spectrum: Vec<Complex<f64>>) -> Vec<f64> {
    let size = 2 * (spectrum.len() - 1);
    let (plan, scale) = (RealFftPlanner::new().plan_fft_inverse(size), (size as f64).recip());
    let mut values = plan.make_output_vec();
    let _ = plan.process(&mut spectrum, &mut values);
    values.iter_mut().for_each(|value| *value *= scale);
    values
}

impl Circular {
    /// From the rate of claims at each of an even number of points.
    pub fn new(rates: Vec<f64>) -> Self {
        let mut spectrum = forward(rates);
        let rate = spectrum[0].re;
        spectrum.iter_mut().for_each(|term| *term = (*term - rate).exp());
        Self(spectrum)
    }

    /// The probability p(s) of each point.
    pub fn masses(&self) -> Vec<f64> {
        inverse(self.0.clone())
    }

    /// Σₛ `weights`(s + k) p(s), for each k.
    pub fn moved(&self, weights: Vec<f64>) -> Vec<f64> {
        let mut spectrum = forward(weights);
        spectrum.iter_mut().zip(&self.0).for_each(|(term, own)| *term *= own.conj());
        inverse(spectrum)
    }
}
