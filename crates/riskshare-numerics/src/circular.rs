//! Convolutions on a circle of points, and a compound Poisson law on one by a single transform.

use std::sync::{Arc, OnceLock};

use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

/// The transforms for an even number of points, which take longer to plan than to run.
#[derive(Clone)]
pub struct Circle(Arc<dyn RealToComplex<f64>>, Arc<dyn ComplexToReal<f64>>);

/// −ln(1 − c z)/c, which is z if c is 0.
fn ln_mixed(z: Complex<f64>, c: f64) -> Complex<f64> {
    if c == 0.0 {
        return z;
    }
    let (a, b) = (-c * z.re, -c * z.im);
    Complex::new(0.5 * (a * (2.0 + a) + b * b).ln_1p(), b.atan2(1.0 + a)) / -c
}

impl Circle {
    /// Of `size` points.
    pub fn new(size: usize) -> Self {
        // The members of a pool ask for the same sizes. All of these take some tens of megabytes.
        static KEPT: [OnceLock<Circle>; 21] = [const { OnceLock::new() }; 21];
        let slot = KEPT.get(size.trailing_zeros() as usize).filter(|_| size.is_power_of_two());
        let plan = || {
            let (forward, inverse) = rayon::join(
                || RealFftPlanner::new().plan_fft_forward(size),
                || RealFftPlanner::new().plan_fft_inverse(size),
            );
            Self(forward, inverse)
        };
        slot.map_or_else(plan, |slot| crate::once(slot, plan).clone())
    }

    /// The law with these rates of claims, one at each point, times a gamma variable of mean 1 and
    /// the variance `contagion`. Their sum is the cumulant function of a usual year.
    pub fn law(&self, rates: Vec<f64>, contagion: f64) -> Circular {
        let mut spectrum = self.forward(rates);
        let ln_mass = ln_mixed(spectrum[0], contagion).re;
        let mut others = Vec::with_capacity(if contagion > 0.0 { spectrum.len() } else { 0 });
        for term in &mut spectrum {
            let usual = std::mem::replace(term, (ln_mixed(*term, contagion) - ln_mass).exp());
            others.extend((contagion > 0.0).then(|| *term / (1.0 - contagion * usual)));
        }
        Circular { circle: self.clone(), spectrum, others, ln_mass }
    }

    /// The law with these `masses` on its first points.
    pub fn of_masses(&self, masses: &[f64]) -> Circular {
        let spectrum = self.padded(masses);
        Circular { circle: self.clone(), spectrum, others: Vec::new(), ln_mass: 0.0 }
    }

    /// The rates of the clusters of a negative binomial count with these `odds` and a mean of 1,
    /// from the masses of one `claim` less a mass of 1 at 0.
    pub fn clusters(&self, claim: Vec<f64>, odds: f64) -> Vec<f64> {
        let mut spectrum = self.forward(claim);
        spectrum.iter_mut().for_each(|term| *term = ln_mixed(*term, odds));
        self.inverse(spectrum)
    }

    /// The convolution of two lists that together have no more entries than it has points. Each
    /// entry is off by about ε times the largest.
    pub fn convolve(&self, a: &[f64], b: &[f64]) -> Vec<f64> {
        let [mut spectrum, other] = [a, b].map(|list| self.padded(list));
        spectrum.iter_mut().zip(other).for_each(|(term, other)| *term *= other);
        self.inverse(spectrum)
    }

    fn padded(&self, list: &[f64]) -> Vec<Complex<f64>> {
        self.forward(
            list.iter().copied().chain(std::iter::repeat(0.0)).take(self.0.len()).collect(),
        )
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
    /// Under contagion, that of the other claims given one, which tells of a worse year.
    others: Vec<Complex<f64>>,
    /// ln of the mass that the law was divided by.
    pub ln_mass: f64,
}

impl Circular {
    /// The probability p(s) of each point.
    pub fn masses(&self) -> Vec<f64> {
        self.circle.inverse(self.spectrum.clone())
    }

    /// Σₛ `weights`(s + k) p(s), for each k, where p is the law of the other claims given one.
    pub fn moved(&self, weights: Vec<f64>) -> Vec<f64> {
        let mut spectrum = self.circle.forward(weights);
        let others = if self.others.is_empty() { &self.spectrum } else { &self.others };
        spectrum.iter_mut().zip(others).for_each(|(term, own)| *term *= own.conj());
        self.circle.inverse(spectrum)
    }
}
