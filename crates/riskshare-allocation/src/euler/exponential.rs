//! The Euler principle with the exponential risk measure (Example 4.5).

use std::sync::Arc;

use riskshare_aggregation::{Evaluator, Pool};
use riskshare_distributions::{Cumulant, Error, Result, Tilted};
use riskshare_formula::{Formula, Recorder, Scalar};
use riskshare_inversion::Trend;
use riskshare_numerics::{Side, sum};

use crate::family::infinite_capital;
use crate::weighted::tilts::{INFINITE_MOMENT, Tilts};
use crate::{Facts, Family, Levels, closed};

/// The Euler allocation of ρ_θ(S) = E[S exp(θS/μ_S)] (Example 4.5).
///
/// With t = θ/μ_S, M = E[exp(tS)] and Eₜ the mean under the weights exp(tS),
///
/// Kᵢ(θ) = M (Eₜ\[Xᵢ\] + t (Eₜ[Xᵢ S] − (μᵢ/μ_S) Eₜ\[S²\])).
///
/// A member's mean may be 0. The aggregate capital falls with θ if μ_S < 0, and is not confined to
/// the support of S.
pub struct ExponentialEuler(Arc<Exponential>);

allocation!(ExponentialEuler);

struct Exponential {
    tilts: Tilts,
    facts: Facts,
}

impl ExponentialEuler {
    /// The allocation on any model.
    ///
    /// # Errors
    ///
    /// If the expected total is 0 or infinite, or the engine that was asked for cannot evaluate the
    /// model.
    pub fn new(pool: impl Into<Pool>) -> Result<Self> {
        Ok(Self(Arc::new(Exponential::with(Evaluator::of(pool).or_simulated(Tilts::of_pool)?)?)))
    }

    /// The allocation on a natural exponential family given by its cumulant function.
    ///
    /// # Errors
    ///
    /// If the expected total is 0, or the cumulant function fails at 0.
    pub fn from_cumulant(cumulant: impl Cumulant + 'static) -> Result<Self> {
        Ok(Self(Arc::new(Exponential::with(Tilts::of_cumulant(Arc::new(cumulant))?)?)))
    }
}

impl Exponential {
    fn closed(self: Arc<Self>) -> Arc<dyn Family> {
        closed::lambert(self)
    }

    fn with(tilts: Tilts) -> Result<Self> {
        let (mean, domain, mut facts) = (tilts.mean, tilts.domain(), tilts.facts.clone());
        if !(mean.abs() > 8.0 * f64::EPSILON * sum(tilts.means.iter().map(|mean| mean.abs()))) {
            return Err(Error::invalid(
                "the rule",
                "divides by the expected total, and that mean is zero",
            ));
        }
        let [a, b] = domain.map(|end| end * mean);
        let levels = Levels::between(a.min(b), a.max(b))
            .with_step(0.25 * (mean.abs() / tilts.spread).min(1.0));
        facts.levels =
            Some(levels.with_trend(if mean > 0.0 { Trend::Rising } else { Trend::Falling }));
        for side in Side::BOTH.into_iter().filter(|&side| domain[side] != 0.0) {
            let outward = [f64::NEG_INFINITY, f64::INFINITY][side];
            (facts.reach[side], facts.slack[side]) =
                (if tilts.support[side] * outward > 0.0 { outward } else { 0.0 }, 0.0);
        }
        facts.reason = facts.reason.filter(|_| domain.contains(&0.0));
        for side in Side::BOTH {
            if let Some([ln_mgf, last]) = tilts.last_moments(side) {
                facts.stop_at(side, ln_mgf.exp() * last, INFINITE_MOMENT);
            }
        }
        Ok(Self { tilts, facts })
    }

    fn capitals_at<T: Scalar>(&self, t: T, tilted: &Tilted<T>) -> (Vec<T>, T) {
        let (mgf, mean) = (tilted.ln_mgf.exp().named("M"), t.given("mu_S", self.tilts.mean));
        let square = (tilted.variance + tilted.mean.squared()).named("q_S");
        let member = |i: usize| {
            let product = tilted.covariances[i] + tilted.means[i] * tilted.mean;
            mgf * (tilted.means[i]
                + t * (product - t.given("mu", self.tilts.means[i]) / mean * square))
        };
        (
            (0..self.facts.members).map(|i| t.for_member(i, || member(i))).collect(),
            mgf * tilted.mean,
        )
    }
}

impl Family for Exponential {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, level: f64, capitals: &mut [f64]) -> Result<f64> {
        let t = level / self.tilts.mean;
        if t.is_infinite() && self.facts.reach[usize::from(t > 0.0)] == 0.0 {
            // In the limit only E[Xᵢ; S = 0] is left.
            capitals.fill(0.0);
            let far = self.tilts.tilt((1e150 / self.tilts.spread).copysign(t), false);
            let counts = |far: &Tilted| {
                far.ln_mgf.exp() > 0.0 && far.means.iter().all(|mean| mean.is_finite())
            };
            if let Some((far, _)) = far.ok().filter(|far| counts(&far.0) && far.0.ln_mgf <= 0.0) {
                capitals
                    .iter_mut()
                    .zip(far.means)
                    .for_each(|(capital, mean)| *capital = far.ln_mgf.exp() * mean);
            }
            return Ok(0.0);
        }
        if !self.aggregate(level, f64::NAN)?.is_finite() {
            return Err(infinite_capital());
        }
        if t == 0.0 {
            capitals.copy_from_slice(&self.tilts.means);
            return Ok(self.tilts.tilt(0.0, false)?.1);
        }
        let (tilted, error) = self.tilts.tilt(t, true)?;
        capitals.copy_from_slice(&self.capitals_at(t, &tilted).0);
        Ok(tilted.ln_mgf.exp() * error * (1.0 + 4.0 * (t * tilted.mean).abs()))
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(Self::with(Tilts::of_pool(pool)?)?))
    }

    fn aggregate(&self, level: f64, _: f64) -> Result<f64> {
        let [ln_mgf, mean] = self.tilts.total(level / self.tilts.mean, f64::NAN)?;
        Ok(if mean == 0.0 { 0.0 } else { ln_mgf.exp() * mean })
    }

    fn formula(&self) -> Option<Formula> {
        let (recorder, levels) = (Recorder::default(), self.facts.levels?);
        let level = recorder.unknown("theta");
        let t = (level / level.given("mu_S", self.tilts.mean)).named("t");
        let (shares, capital) = self.capitals_at(t, &self.tilts.formula_at(t)?);
        let step = levels.step().copysign(self.tilts.mean);
        let formula = recorder.finish_with_equation(&shares, capital, levels.ends(), step);
        Some(self.tilts.written(formula, "t", |mathematics| {
            mathematics.shares("M*(m_i + t*(v_i + m_i*m_S - mu_i/mu_S*(v_S + m_S^2)))");
            mathematics.solve("theta", "M*m_S");
            mathematics.define(&["M = exp(psi_S)", "t = theta/mu_S"]);
        }))
    }

    /// Kᵢ′ = M (2 Eₜ[Xᵢ S] − wᵢ Eₜ\[S²\] + t (Eₜ[Xᵢ S²] − wᵢ Eₜ\[S³\])), with wᵢ = μᵢ/μ_S.
    fn rates(&self, level: f64, rates: &mut [f64]) -> Result<()> {
        let t = level / self.tilts.mean;
        let Tilted { mean, variance, means, covariances, .. } = self.tilts.tilt(t, true)?.0;
        let third =
            if t == 0.0 { vec![0.0; rates.len()] } else { self.tilts.third_moments(t, mean)? };
        let square = variance + mean * mean;
        let with_square =
            |own: f64, second: f64, third: f64| third + 2.0 * second * mean + own * square;
        let cube = with_square(mean, variance, sum(third.iter().copied()));
        for (i, rate) in rates.iter_mut().enumerate() {
            let part = self.tilts.means[i] / self.tilts.mean;
            *rate = 2.0 * (covariances[i] + means[i] * mean) - part * square
                + t * (with_square(means[i], covariances[i], third[i]) - part * cube);
        }
        Ok(())
    }
}
