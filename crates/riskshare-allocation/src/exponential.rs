//! Allocations that need only the cumulant function (Examples 4.5 and 5.2).

use std::sync::Arc;

use riskshare_aggregation::{Change, Engine, Evaluator, Pool, Profile, Wanted};
use riskshare_distributions::{Cumulant, Error, Result, Tilted};
use riskshare_formula::{Formula, Recorder, Scalar, Term};
use riskshare_inversion::Trend;
use riskshare_measures::Esscher;
use riskshare_numerics::{Probability, sum};

use crate::family::infinite_capital;
use crate::{Facts, Family, Levels, closed};

const INFINITE_MOMENT: &str = "the moment generating function is infinite beyond that";

/// Where the moments under a tilt come from.
enum Source {
    Cumulant(Arc<dyn Cumulant>),
    Profile(Arc<dyn Profile>),
}

/// A pool's natural exponential family. On its own it is Esscher's weighted allocation.
pub(crate) struct Tilts {
    source: Source,
    /// The members' means and their sum, and the total's spread.
    means: Vec<f64>,
    mean: f64,
    spread: f64,
    support: [f64; 2],
    facts: Facts,
}

impl Tilts {
    pub(crate) fn of_pool(pool: &Evaluator) -> Result<Self> {
        pool.require_means()?;
        let tilts = match pool.cumulant() {
            Some((cumulant, engine)) => Self::new(
                Source::Cumulant(cumulant.clone()),
                Facts::on(pool, engine),
                cumulant.support(),
                cumulant.domain(),
            )?,
            None => {
                let total = pool.total()?;
                let (facts, support) = (Facts::sweeping(pool, &*total), total.support());
                Self::new(Source::Profile(total), facts, support, pool.tails().exponential)?
            }
        };
        Ok(tilts.within_exact_mean(pool))
    }

    pub(crate) fn of_cumulant(cumulant: Arc<dyn Cumulant>) -> Result<Self> {
        let facts = Facts::new(cumulant.members(), Engine::ClosedForm);
        Self::new(Source::Cumulant(cumulant.clone()), facts, cumulant.support(), cumulant.domain())
    }

    fn new(source: Source, facts: Facts, support: [f64; 2], domain: [f64; 2]) -> Result<Self> {
        let mut tilts = Self {
            source,
            means: vec![0.0; facts.members],
            mean: 0.0,
            spread: 0.0,
            support,
            facts,
        };
        (tilts.means, tilts.spread) = match &tilts.source {
            Source::Cumulant(_) => {
                tilts.tilt(0.0, false).map(|(at, _)| (at.means, at.variance.sqrt()))?
            }
            Source::Profile(total) => {
                let [low, high] =
                    [-4.0, 4.0].map(|logit| total.quantile(Probability::from_logit(logit)));
                (tilts.tilt(0.0, false)?.0.means, 0.25 * (high? - low?))
            }
        };
        tilts.mean = sum(tilts.means.iter().copied());
        let spread = [tilts.spread, support[1] - support[0], tilts.mean.abs()];
        tilts.spread = spread.into_iter().find(|spread| spread.is_normal()).unwrap_or(1.0);
        tilts.facts.levels =
            Some(Levels::between(domain[0], domain[1]).with_step(0.25 / tilts.spread));
        tilts.facts.reach = support;
        for side in [0, 1] {
            let rounding = if support[side].is_finite() {
                4.0 * f64::EPSILON * support[side].abs()
            } else {
                0.0
            };
            tilts.facts.slack[side] = tilts.facts.slack[side].max(rounding);
            if domain[side] == 0.0 {
                tilts.facts.stop_at(side, tilts.mean, INFINITE_MOMENT);
            } else if let Some([_, last]) = tilts.last_moments(side) {
                tilts.facts.stop_at(side, last, INFINITE_MOMENT);
                tilts.facts.measured[side] = true;
            }
        }
        Ok(tilts)
    }

    /// ln E[exp(tS)] and the tilted mean at the last tilt on one side, if the mean stays finite
    /// there. Propositions 4.2 and 5.1 overlook that it may.
    fn last_moments(&self, side: usize) -> Option<[f64; 2]> {
        let end = self.domain()[side];
        if !(matches!(self.source, Source::Cumulant(_)) && end.is_normal()) {
            return None;
        }
        let at = |t: f64| self.total(t, f64::NAN).ok();
        let [far, near, last] =
            [end * (1.0 - 1e-7), end * (1.0 - 1e-11), [end.next_up(), end.next_down()][side]]
                .map(at);
        let (earlier, later) = ((near?[1] - far?[1]).abs(), (last?[1] - near?[1]).abs());
        last.filter(|last| last[1].is_finite() && later <= 0.5 * earlier)
    }

    /// A sample's mean may lie past the true one, beyond which there is no measure to estimate.
    fn within_exact_mean(mut self, pool: &Evaluator) -> Self {
        if pool.engine() == Engine::Simulation {
            let exact = sum(pool.model().means());
            for side in [0, 1] {
                if self.domain()[side] == 0.0 && (exact - self.mean) * [1.0, -1.0][side] > 0.0 {
                    self.facts.stop_at(side, exact, INFINITE_MOMENT);
                    self.facts.measured[side] = true;
                }
            }
        }
        self
    }

    fn domain(&self) -> [f64; 2] {
        self.facts.levels.unwrap_or_default().ends()
    }

    /// The tilted moments and their error. A profile gives the `second` ones only if asked.
    fn tilt(&self, t: f64, second: bool) -> Result<(Tilted, f64)> {
        let members = self.facts.members;
        match &self.source {
            Source::Cumulant(cumulant) => {
                let tilted = cumulant.tilt(t)?;
                riskshare_distributions::require::length(
                    "the tilted means",
                    tilted.means.len(),
                    members,
                )?;
                riskshare_distributions::require::length(
                    "the tilted covariances",
                    tilted.covariances.len(),
                    members,
                )?;
                let error = if self.facts.engine == Engine::ClosedForm {
                    0.0
                } else {
                    1e-12 * tilted.mean.abs()
                };
                Ok((tilted, error))
            }
            Source::Profile(total) => {
                let (mut means, mut covariances) = (vec![0.0; members], vec![0.0; members]);
                let wanted = if second {
                    Wanted::covariances(&mut means, &mut covariances)
                } else {
                    Wanted::means(&mut means)
                };
                let average = total.average(Change::Weight(&Esscher, t), wanted)?;
                let variance = sum(covariances.iter().copied());
                Ok((
                    Tilted {
                        ln_mgf: average.ln_weight,
                        mean: average.mean,
                        variance,
                        means,
                        covariances,
                    },
                    average.error,
                ))
            }
        }
    }

    /// ln E[exp(tS)] and the tilted mean, which are infinite on and beyond an end of the domain.
    fn total(&self, t: f64, target: f64) -> Result<[f64; 2]> {
        let [low, high] = self.domain();
        match &self.source {
            _ if t != 0.0 && !(low < t && t < high) => {
                Ok([f64::INFINITY, f64::INFINITY.copysign(t)])
            }
            Source::Cumulant(cumulant) => cumulant.tilt_total(t),
            Source::Profile(total) => {
                let average =
                    total.average(Change::Weight(&Esscher, t), Wanted::total_near(target))?;
                Ok([average.ln_weight, average.mean])
            }
        }
    }

    fn formula_at<'a>(&self, t: Term<'a>) -> Option<Tilted<Term<'a>>> {
        match &self.source {
            Source::Cumulant(cumulant) => cumulant.tilt_formula(t),
            Source::Profile(_) => None,
        }
    }
}

impl Family for Tilts {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, t: f64, capitals: &mut [f64]) -> Result<f64> {
        let ([low, high], end) = (self.domain(), self.support[usize::from(t > 0.0)]);
        if t != 0.0 && !(low < t && t < high) && (t.is_finite() || end.is_infinite()) {
            return Err(infinite_capital());
        }
        if let (Source::Profile(total), true) = (&self.source, t.is_infinite()) {
            return total.conditional_means(end, capitals);
        }
        let (tilted, error) = self.tilt(t, false)?;
        capitals.copy_from_slice(&tilted.means);
        Ok(error)
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(Self::of_pool(pool)?))
    }

    fn aggregate(&self, t: f64, target: f64) -> Result<f64> {
        Ok(self.total(t, target)?[1])
    }

    fn formula(&self) -> Option<Formula> {
        let recorder = Recorder::default();
        let tilted = self.formula_at(recorder.unknown("theta"))?;
        Some(recorder.finish_with_equation(
            &tilted.means,
            tilted.mean,
            self.domain(),
            0.25 / self.spread,
        ))
    }
}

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
        for side in (0..2).filter(|&side| domain[side] != 0.0) {
            let outward = [f64::NEG_INFINITY, f64::INFINITY][side];
            (facts.reach[side], facts.slack[side]) =
                (if tilts.support[side] * outward > 0.0 { outward } else { 0.0 }, 0.0);
        }
        facts.reason = facts.reason.filter(|_| domain.contains(&0.0));
        for side in [0, 1] {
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
            if let Ok((far, _)) = self.tilts.tilt((1e150 / self.tilts.spread).copysign(t), false) {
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
        Some(recorder.finish_with_equation(
            &shares,
            capital,
            levels.ends(),
            levels.step().copysign(self.tilts.mean),
        ))
    }
}
