//! Independent exponentials with different means.

use crate::{ConditionalMeans, Divisible, by_generic_means};
use riskshare_formula::{Mathematics, Scalar, Term};
use riskshare_numerics::sum;

/// The elementary form is used where it magnifies rounding by less than this.
const CONDITION: f64 = 200.0;
/// Below that a series takes over, if the spread of the rates times the total is at most this.
const LONGEST_SERIES: f64 = 40.0;
const MOST_MEMBERS: usize = 32;

/// With the rates λᵢ, the density of S is in proportion to Σ wⱼ, where
/// wⱼ = exp(−λⱼs) / Π_{k≠j} (λₖ − λⱼ), and κᵢ = −∂ ln Σ wⱼ / ∂λᵢ:
///
/// κᵢ(s) = (s wᵢ + Σ_{j≠i} (wᵢ + wⱼ)/(λᵢ − λⱼ)) / Σ wⱼ.
///
/// The wⱼ alternate and cancel for small totals. There both sums are power series with positive
/// terms, whose coefficients are complete symmetric polynomials in the gaps to the largest rate.
pub(super) struct Exponentials {
    /// Totals are measured in the one at which the two forms meet.
    unit: f64,
    /// λᵢ − λⱼ.
    gaps: Vec<Vec<f64>>,
    slowest: usize,
    /// The wⱼ at s = 0.
    fronts: Vec<f64>,
    /// For each member and last for the density, the coefficients from the lowest power up.
    series: Vec<Vec<f64>>,
}

impl Exponentials {
    /// `None` unless all `laws` are exponential, with means far enough apart to keep the digits.
    pub(super) fn new(laws: &[Divisible]) -> Option<Self> {
        if !(2..=MOST_MEMBERS).contains(&laws.len()) || laws.iter().any(|law| law.size != 1.0) {
            return None;
        }
        let means: Vec<f64> = laws.iter().map(|law| law.unit).collect();
        let by_mean = |a: &usize, b: &usize| means[*a].total_cmp(&means[*b]);
        let (fastest, slowest) =
            ((0..means.len()).min_by(by_mean)?, (0..means.len()).max_by(by_mean)?);
        let gap = |i: usize, j: usize| (means[j] - means[i]) / means[i] / means[j];
        let in_unit = |spread: f64| {
            let unit = spread / gap(fastest, slowest);
            let gaps: Vec<Vec<f64>> = (0..means.len())
                .map(|i| (0..means.len()).map(|j| gap(i, j) * unit).collect())
                .collect();
            let front = |j: usize| {
                (0..means.len()).filter(|&k| k != j).map(|k| gaps[k][j].recip()).product()
            };
            Self {
                unit,
                slowest,
                fronts: (0..means.len()).map(front).collect(),
                gaps,
                series: Vec::new(),
            }
        };
        let spreads = std::iter::successors(Some(0.25), |spread| Some(1.25 * spread))
            .take_while(|&spread| spread <= LONGEST_SERIES);
        let mut form = spreads.map(in_unit).find(|form| form.condition() < CONDITION)?;
        form.series = series(&form.gaps[fastest]);
        Some(form)
    }

    /// By how much the elementary form magnifies rounding where the two forms meet.
    fn condition(&self) -> f64 {
        let weights = self.weights(1.0);
        let size = |i: usize| {
            let others = (0..weights.len()).filter(|&j| j != i);
            others
                .map(|j| {
                    weights[j].abs() + (weights[i].abs() + weights[j].abs()) / self.gaps[i][j].abs()
                })
                .sum::<f64>()
        };
        sum((0..weights.len()).map(size))
            / sum(weights.iter().copied()).abs()
            / weights.len() as f64
    }

    fn weights<T: Scalar>(&self, x: T) -> Vec<T> {
        let weight = |j: usize| {
            x.for_member(j, || {
                ((x * -self.gaps[j][self.slowest]).exp() * self.fronts[j]).named("w")
            })
        };
        (0..self.fronts.len()).map(weight).collect()
    }

    fn means<T: Scalar>(&self, total: T, means: &mut [T]) {
        // Each form is given only totals at which it is safe, since both are evaluated.
        let x = (total / self.unit).named("x");
        let is_large = x - 1.0;
        let (large, small) = (
            is_large.if_positive(|| x, T::one).named("large"),
            is_large.if_positive(T::one, || x).named("small"),
        );
        let polynomial = |terms: &[f64]| {
            terms.rchunks(24).fold(T::zero(), |rest, terms| {
                terms.iter().rfold(rest, |sum, &term| sum * small + term).named("p")
            })
        };
        let weights = self.weights(large);
        let (whole, density) =
            (T::sum(weights.iter().copied()).named("W"), polynomial(&self.series[means.len()]));
        for (i, mean) in means.iter_mut().enumerate() {
            let others = (0..weights.len())
                .filter(|&j| j != i)
                .map(|j| (weights[i] + weights[j]) / self.gaps[i][j]);
            let elementary = (large * weights[i] + T::sum(others)) / whole * self.unit;
            let series = total.for_member(i, || total * polynomial(&self.series[i]) / density);
            *mean = is_large.if_positive(|| elementary, || series);
        }
    }
}

/// The coefficients hₘ(δ, δᵢ) (n − 1)!/(n + m)! for each i, and last hₘ(δ) (n − 1)!/(n − 1 + m)!.
fn series(gaps: &[f64]) -> Vec<Vec<f64>> {
    let widest = gaps.iter().copied().fold(0.0, f64::max);
    // Taking in one more variable: hₘ(δ, d) = hₘ(δ) + d hₘ₋₁(δ, d).
    let with = |mut terms: Vec<f64>, gap: &f64| {
        (1..terms.len()).for_each(|m| terms[m] += gap * terms[m - 1]);
        terms
    };
    let length = 16 + (widest + 10.0 * widest.sqrt()) as usize;
    let all = gaps.iter().fold((0..length).map(|m| f64::from(m == 0)).collect(), with);
    let divided = |terms: Vec<f64>, start: f64, first: usize| {
        let divide = |factorial: &mut f64, (term, k): (f64, usize)| {
            Some(term / std::mem::replace(factorial, *factorial * k as f64))
        };
        terms.into_iter().zip(first..).scan(start, divide).collect()
    };
    let members =
        gaps.iter().map(|gap| divided(with(all.clone(), gap), gaps.len() as f64, gaps.len() + 1));
    members.chain([divided(all.clone(), 1.0, gaps.len())]).collect()
}

impl ConditionalMeans for Exponentials {
    by_generic_means!();

    fn write(&self, mathematics: &mut Mathematics) {
        mathematics.shares("(s*w_i + others(j, i, (w_i + w_j)/(lambda_i - lambda_j)))/sum(j, w_j)");
        mathematics.define(&[
            "w_i = exp(-lambda_i*s)/product(j, i, lambda_j - lambda_i)",
            "lambda_i = 1/tau_i",
        ]);
    }
}
