//! A pool under exponential tilts, and Esscher's allocation (Example 5.2).

use std::sync::Arc;

use riskshare_aggregation::{Change, Engine, Evaluator, Profile, Wanted};
use riskshare_distributions::{Cumulant, Result, Tilted};
use riskshare_formula::{Formula, Mathematics, Recorder, Term, rates, written};
use riskshare_measures::Esscher;
use riskshare_numerics::{Probability, Side, forward_slopes, sum};

use crate::family::infinite_capital;
use crate::{Facts, Family, Levels};

pub(crate) const INFINITE_MOMENT: &str = "the moment generating function is infinite beyond that";

/// Where the moments under a tilt come from.
enum Moments {
    Cumulant(Arc<dyn Cumulant>),
    Profile(Arc<dyn Profile>),
}

/// A pool's natural exponential family. On its own it is Esscher's weighted allocation.
pub(crate) struct Tilts {
    source: Moments,
    /// The members' means and their sum, and the total's spread.
    pub(crate) means: Vec<f64>,
    pub(crate) mean: f64,
    pub(crate) spread: f64,
    pub(crate) support: [f64; 2],
    pub(crate) facts: Facts,
}

impl Tilts {
    pub(crate) fn of_pool(pool: &Evaluator) -> Result<Self> {
        pool.require_means()?;
        let tilts = match pool.cumulant() {
            Some((cumulant, engine)) => Self::new(
                Moments::Cumulant(cumulant.clone()),
                Facts {
                    method: engine.tolerance().map(|_| "cumulants"),
                    ..Facts::new(pool.model().members(), engine).bound_to(pool)
                },
                cumulant.support(),
                cumulant.domain(),
            )?,
            None => {
                let total = pool.total()?;
                let (facts, support) = (Facts::sweeping(pool, &*total), total.support());
                Self::new(Moments::Profile(total), facts, support, pool.tilts(None))?
            }
        };
        Ok(tilts.within_exact_mean(pool))
    }

    pub(crate) fn of_cumulant(cumulant: Arc<dyn Cumulant>) -> Result<Self> {
        let facts = Facts::new(cumulant.members(), Engine::ClosedForm);
        Self::new(Moments::Cumulant(cumulant.clone()), facts, cumulant.support(), cumulant.domain())
    }

    fn new(source: Moments, facts: Facts, support: [f64; 2], domain: [f64; 2]) -> Result<Self> {
        let mut tilts = Self {
            source,
            means: vec![0.0; facts.members],
            mean: 0.0,
            spread: 0.0,
            support,
            facts,
        };
        (tilts.means, tilts.spread) = match &tilts.source {
            Moments::Cumulant(_) => {
                tilts.tilt(0.0, false).map(|(at, _)| (at.means, at.variance.sqrt()))?
            }
            Moments::Profile(total) => {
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
        for side in Side::BOTH {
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
    pub(crate) fn last_moments(&self, side: Side) -> Option<[f64; 2]> {
        let end = self.domain()[side];
        if !(matches!(self.source, Moments::Cumulant(_)) && end.is_normal()) {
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
        if pool.engine().is_sampled() && !pool.is_covered() {
            let exact = sum(pool.model().means());
            for side in Side::BOTH {
                if self.domain()[side] == 0.0 && (exact - self.mean) * -side.sign() > 0.0 {
                    self.facts.stop_at(side, exact, INFINITE_MOMENT);
                    self.facts.measured[side] = true;
                }
            }
        }
        self
    }

    pub(crate) fn domain(&self) -> [f64; 2] {
        self.facts.levels.unwrap_or_default().ends()
    }

    /// The tilted moments and their error. A profile gives the `second` ones only if asked.
    pub(crate) fn tilt(&self, t: f64, second: bool) -> Result<(Tilted, f64)> {
        let members = self.facts.members;
        match &self.source {
            Moments::Cumulant(cumulant) => {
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
            Moments::Profile(total) => {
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
    pub(crate) fn total(&self, t: f64, target: f64) -> Result<[f64; 2]> {
        let [low, high] = self.domain();
        match &self.source {
            _ if t != 0.0 && !(low < t && t < high) => {
                Ok([f64::INFINITY, f64::INFINITY.copysign(t)])
            }
            Moments::Cumulant(cumulant) => cumulant.tilt_total(t),
            Moments::Profile(total) => {
                let average =
                    total.average(Change::Weight(&Esscher, t), Wanted::total_near(target))?;
                Ok([average.ln_weight, average.mean])
            }
        }
    }

    /// The third central moments E[(Xᵢ − mᵢ)(S − m)²] under the tilt, whose mean m is `mean`.
    pub(crate) fn third_moments(&self, t: f64, mean: f64) -> Result<Vec<f64>> {
        let mut moments = vec![0.0; self.facts.members];
        if let Moments::Profile(total) = &self.source {
            let terms = |total: f64, _| [t * (total - mean), (total - mean).powi(2)];
            let scale = total.covariance(terms, &mut moments)?.ln_scale.exp();
            return Ok(moments.iter().map(|moment| moment * scale).collect());
        }
        let recorder = Recorder::default();
        let recorded = self.formula_at(recorder.unknown("t")).and_then(|tilted| {
            let formula =
                recorder.finish_with_equation(&tilted.covariances, tilted.mean, self.domain(), 1.0);
            rates(&formula, f64::NAN, t).filter(|rates| rates.iter().all(|rate| rate.is_finite()))
        });
        if let Some(moments) = recorded {
            return Ok(moments);
        }
        // A cumulant function gives two derivatives. The step goes away from the nearer pole.
        let [below, above] = self.domain().map(|end| (end - t).abs());
        let step = 2e-4 / self.tilt(t, true)?.0.variance.sqrt();
        let covariances = |t: f64, covariances: &mut [f64]| {
            self.tilt(t, true).map(|(tilted, _)| covariances.copy_from_slice(&tilted.covariances))
        };
        forward_slopes(covariances, t, if above < below { -step } else { step }, &mut moments)?;
        Ok(moments)
    }

    /// `formula`, with what `write` says in the symbols of the model under the `tilt`.
    pub(crate) fn written(
        &self,
        formula: Formula,
        tilt: &str,
        write: impl Fn(&mut Mathematics),
    ) -> Formula {
        let Some(pool) = &self.facts.pool else { return formula };
        let mut mathematics = pool.mathematics(tilt);
        write(&mut mathematics);
        written(formula, mathematics)
    }

    pub(crate) fn formula_at<'a>(&self, t: Term<'a>) -> Option<Tilted<Term<'a>>> {
        match &self.source {
            Moments::Cumulant(cumulant) => cumulant.tilt_formula(t),
            Moments::Profile(_) => None,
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
        if let (Moments::Profile(total), true) = (&self.source, t.is_infinite()) {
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
        let (ends, step) = (self.domain(), 0.25 / self.spread);
        let formula = recorder.finish_with_equation(&tilted.means, tilted.mean, ends, step);
        Some(self.written(formula, "theta", |mathematics| {
            mathematics.shares("m_i");
            mathematics.solve("theta", "m_S");
        }))
    }

    /// A tilted mean rises at the rate of its covariance with the total.
    fn rates(&self, t: f64, rates: &mut [f64]) -> Result<()> {
        match &self.source {
            Moments::Profile(total) => total.weight_rate(&Esscher, t, rates).map(drop),
            _ => self.tilt(t, true).map(|(tilted, _)| rates.copy_from_slice(&tilted.covariances)),
        }
    }
}
