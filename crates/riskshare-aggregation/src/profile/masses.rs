//! The masses of a staircase's steps under a distortion: D(P(S ≥ sₖ)) − D(P(S > sₖ)).

use rayon::prelude::*;
use riskshare_distributions::{Error, Result};
use riskshare_measures::Distorted;
use riskshare_numerics::chebyshev::{Fit, nodes_on};
use riskshare_numerics::kernels::exp_below_largest;
use riskshare_numerics::{Probability, sum};

use crate::Steps;

/// The steps of one task, and of one fit.
const RUN: usize = 512;
/// A fit must match D to this fraction, or more in a far tail, which is about the rounding of D itself.
const MATCH: f64 = 2e-14;

/// With `may_fit`, D is read from a polynomial along each run of steps where one matches it. On a
/// fine lattice that is nearly everywhere.
pub(super) fn distorted(steps: &Steps, distortion: &Distorted, may_fit: bool) -> Result<Vec<f64>> {
    let mut masses = vec![0.0; steps.totals().len()];
    masses.par_chunks_mut(RUN).enumerate().with_min_len(4).for_each(|(run, masses)| {
        let run = Run { steps, distortion, first: run * RUN };
        if !(may_fit && run.fitted(masses).is_some()) {
            run.plain(masses);
        }
    });
    if !((sum(masses.iter().copied()) - 1.0).abs() < 1e-9) {
        let problem = format!("does not rise from 0 to 1 at level {}", distortion.level().value());
        return Err(Error::invalid("the distortion", problem));
    }
    Ok(masses)
}

struct Run<'a> {
    steps: &'a Steps,
    distortion: &'a Distorted<'a>,
    first: usize,
}

impl Run<'_> {
    /// The probability of all steps from the run's step `k` on.
    fn survival(&self, k: usize) -> Probability {
        self.steps.first(self.first + k).complement()
    }

    fn distorted(&self, k: usize) -> Probability {
        match self.first + k {
            0 => Probability::ONE,
            _ => self.distortion.apply(self.survival(k)),
        }
    }

    fn plain(&self, masses: &mut [f64]) {
        let mut from = self.distorted(0);
        for (mass, to) in masses.iter_mut().zip((1..).map(|k| self.distorted(k))) {
            *mass = std::mem::replace(&mut from, to).ln_minus(to).exp();
        }
    }

    fn fitted(&self, masses: &mut [f64]) -> Option<()> {
        // Both p and D(p) are taken in their nearer tails, which keep their digits.
        let like = |model: Probability| {
            move |p: Probability| if model.is_above_half() { p.complement() } else { p }
        };
        let ends = [0, masses.len()];
        let [high, low] = ends.map(|k| self.distorted(k));
        let (rank, weight) = (like(self.survival(0)), like(high));
        // In logarithms a distortion is smooth even where p falls by many orders along the run.
        let [from, to] = ends.map(|k| rank(self.survival(k)).ln());
        let [first, last] = [high, low].map(|own| weight(own).ln());
        (from.min(to).min(first).min(last) > -660.0 && from != to).then_some(())?;
        let value =
            |ln_p: f64| weight(self.distortion.apply(rank(Probability::from_ln(ln_p)))).ln();
        let fit = Fit::through(&nodes_on(from, to).map(value));
        let misses = [fit.error(), fit.at(-1.0) - first, fit.at(1.0) - last];
        misses
            .iter()
            .all(|miss| miss.abs() <= MATCH * (1.0 - 0.2 * first.min(last)))
            .then_some(())?;

        let stretch = 2.0 / (to - from);
        let place = |k: usize| (rank(self.survival(k)).ln() - from) * stretch - 1.0;
        masses.iter_mut().zip(1..).for_each(|(cell, k)| *cell = place(k));
        fit.at_each(masses);
        let top = exp_below_largest(masses).exp();
        masses.iter_mut().for_each(|cell| *cell *= top);
        let [first, last] = [high, low].map(|own| weight(own).value());
        let (mut before, sign) = (first, if high.is_above_half() { 1.0 } else { -1.0 });
        *masses.last_mut()? = last;
        for cell in masses {
            *cell = (sign * (*cell - std::mem::replace(&mut before, *cell))).max(0.0);
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use riskshare_measures::Distortion;
    use riskshare_measures::distortions::{DualPower, Power, Wang};

    use super::*;

    #[test]
    fn fitted_masses_are_the_differences_of_the_distortion() {
        // A jagged law, whose tails fall to e⁻⁶⁰.
        let totals: Vec<f64> = (0..100_001).map(f64::from).collect();
        let ln_mass = |total: &f64| 2.0 * total.sin() - 60.0 * (total / 50_000.0 - 1.0).powi(2);
        let steps = Steps::from_logs(totals.clone(), totals.iter().map(ln_mass).collect());
        for (family, logit) in [(&Wang as &dyn Distortion, 3.0), (&Power, -2.0), (&DualPower, 4.0)]
        {
            let whole = Distorted::new(family, Probability::from_logit(logit));
            for distortion in [&whole, &whole.up_to(Probability::new(0.9))] {
                let [plain, fitted] =
                    [false, true].map(|may_fit| distorted(&steps, distortion, may_fit).unwrap());
                assert_ne!(plain, fitted);
                let (mut above, mut gap) = (0.0, 0.0);
                for (plain, fitted) in plain.iter().zip(&fitted).rev() {
                    (above, gap) = (above + plain, gap + (fitted - plain));
                    assert!(f64::abs(gap) <= 1e-11 * above + 1e-300, "{gap:e} of {above:e}");
                }
            }
        }
    }
}
