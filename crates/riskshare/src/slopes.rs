//! Who pays the next unit of loss: Hᵢ′(s) = Kᵢ′(θ) / K′(θ).

use rayon::prelude::*;
use riskshare_inversion::Trend;
use riskshare_numerics::{magnitude, reconcile, show, sum};

use crate::solve::Solver;
use crate::{Choice, Error, Figure, Known, Result, Rule, Side};

/// The part of the next unit of loss that each member pays.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Slopes {
    /// The total.
    pub total: f64,
    /// Each dHᵢ/ds. They add up to 1, or above a retention are all 0.
    pub slopes: Vec<f64>,
    /// Their standard errors, from a simulation.
    pub standard_errors: Option<Vec<f64>>,
    /// An estimate of the largest error of a slope, if they are computed.
    pub error_estimate: Option<f64>,
    /// How they are known.
    pub known: Known,
}

impl Slopes {
    /// Each slope with its error.
    pub fn figures(&self) -> impl Iterator<Item = Figure> {
        self.slopes.iter().enumerate().map(|(i, &value)| Figure {
            value,
            error_estimate: self.error_estimate,
            standard_error: self.standard_errors.as_ref().map(|errors| errors[i]),
            known: self.known,
        })
    }
}

impl Rule {
    /// The derivatives of the shares in the total: from the right at a kink, and from the left at
    /// the largest total.
    ///
    /// ```
    /// use riskshare::{Model, Scenarios, induce};
    ///
    /// let model = Model::from(Scenarios::from_rows(2, vec![1.0, 0.0, 2.0, 3.0, 9.0, 4.0])?);
    /// let rule = induce(&model, &"conditional-mean".parse()?)?;
    /// // From the total 5 to 13, the shares go from (2, 3) to (9, 4).
    /// assert_eq!(rule.slopes(5.0)?.slopes, [7.0 / 8.0, 1.0 / 8.0]);
    /// # Ok::<(), riskshare::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`share`](Self::share), or if the shares have no finite derivative there.
    pub fn slopes(&self, total: f64) -> Result<Slopes> {
        Ok(self.slopes_each(&[total])?.remove(0))
    }

    /// The [`slopes`](Self::slopes) at many totals, in parallel.
    ///
    /// # Errors
    ///
    /// Those for the first total that fails.
    pub fn slopes_each(&self, totals: &[f64]) -> Result<Vec<Slopes>> {
        let at = |&total: &f64| {
            let slopes = self.solver().slopes(self.retained(total))?;
            let slopes =
                if self.retained(total) < total { vec![0.0; slopes.len()] } else { slopes };
            let error_estimate = self.error_of_slopes(total)?;
            let known = self.known().max(error_estimate.map_or(Known::Exact, |_| Known::Computed));
            Ok(Slopes { total, slopes, standard_errors: None, error_estimate, known })
        };
        let all: Vec<Result<Slopes>> = totals.par_iter().map(at).collect();
        let mut all: Vec<Slopes> = all.into_iter().collect::<Result<_>>()?;
        let Some(sample) = self.sample().filter(|_| !totals.is_empty()) else { return Ok(all) };
        let errors = sample.standard_errors(totals.len() * self.members(), |part, slopes| {
            let replicate = self.replicate(part)?;
            let rows = slopes.par_chunks_exact_mut(self.members()).zip(totals);
            rows.try_for_each(|(slopes, &total)| {
                if self.retained(total) < total {
                    return Ok(());
                }
                let ([low, high], solver) = (replicate.reach(), replicate.solver());
                solver.slopes(total.max(low).min(high)).map(|found| slopes.copy_from_slice(&found))
            })
        })?;
        for (slopes, errors) in all.iter_mut().zip(errors.chunks_exact(self.members())) {
            slopes.standard_errors = Some(errors.to_vec());
        }
        Ok(all)
    }

    /// By Landau's inequality |e′|² ≤ 4 |e| |e″|, an error of ε times the shares moves a slope by
    /// at most 2√ε, if it bends no faster than the shares do.
    fn error_of_slopes(&self, total: f64) -> Result<Option<f64>> {
        match self.known() {
            Known::Computed => {
                let mut shares = vec![0.0; self.members()];
                let found = self.solver().share(self.retained(total), &mut shares)?;
                let size = Some(magnitude(&shares)).filter(|size| 1e-6 * size > found.error);
                let size =
                    size.unwrap_or_else(|| magnitude(&shares) + self.solver().typical_size());
                let share = Figure::by(self.engine(), 0.0, found.error, size);
                Ok(Some(2.0 * (share.doubt() / size.max(f64::MIN_POSITIVE)).sqrt()))
            }
            Known::Exact => Ok(self.solver().family.has_rough_slopes().then_some(DIFFERENCES)),
            _ => Ok(None),
        }
    }
}

/// The error of a slope that is a difference of exact shares: 2√ε for their rounding, 10⁻¹³.
const DIFFERENCES: f64 = 1e-6;

impl Solver<'_> {
    pub(crate) fn slopes(self, total: f64) -> Result<Vec<f64>> {
        let (facts, mut slopes) = (self.facts, vec![0.0; self.facts.members]);
        let ([low, high], [_, top]) = (facts.reach, self.interior());
        self.share(total, &mut slopes)?;
        if (total < low - facts.slack[0] && self.scales(Side::Lower))
            || (total >= top && self.scales(Side::Upper))
        {
            // Beyond the reach, the shares are those at its end in proportion.
            self.share(total.clamp(low, high), &mut slopes)?;
            return scaled(slopes, total);
        }
        let total = total.clamp(low, high);
        let first = self.rates(total, &mut slopes).and_then(|()| scaled(slopes.clone(), total));
        // At an end the level may be infinite and the capitals at rest. The slopes are their limits.
        let ends = [(low, 1.0), (high, -1.0)].into_iter().zip(facts.slack);
        let mut near = ends.filter(|((end, _), slack)| (total - end).abs() <= *slack);
        match (first, near.next()) {
            (Err(error), Some(((end, inward), _))) => {
                let sizes = [high - low, end.abs(), self.typical_size(), 1.0];
                let size = sizes.into_iter().find(|size| size.is_normal()).unwrap_or(1.0);
                let inside = end + inward * 1e-9 * size;
                self.rates(inside, &mut slopes)
                    .and_then(|()| scaled(slopes, total))
                    .map_err(|_| error)
            }
            (first, _) => first,
        }
    }

    /// Writes the slopes up to a common factor.
    fn rates(self, total: f64, rates: &mut [f64]) -> Result<()> {
        if let Some(result) = self.family.slopes(total, rates) {
            return result;
        }
        // Where the capital rests, the next unit of loss starts from the last of those levels.
        let rising = self.facts.levels.unwrap_or_default().trend() == Trend::Rising;
        let solver = if rising { Self { choice: Choice::Largest, ..self } } else { self };
        let parameter = solver.parameter(total)?.filter(|parameter| parameter.is_finite());
        self.family.rates(parameter.ok_or_else(|| no_slopes(total))?, rates)
    }
}

fn no_slopes(total: f64) -> Error {
    Error::Infinite(format!("a slope of the shares at the total {}", show(total)))
}

fn scaled(mut rates: Vec<f64>, total: f64) -> Result<Vec<f64>> {
    let whole = sum(rates.iter().copied());
    if !(whole.is_finite() && whole.abs() > 1e-13 * magnitude(&rates)) {
        return Err(no_slopes(total));
    }
    // Adding 0 turns −0 into 0.
    rates.iter_mut().for_each(|rate| *rate = *rate / whole + 0.0);
    reconcile(1.0, &mut rates);
    Ok(rates)
}
