//! The optimisation principle (section 4.1).

pub(crate) mod penalty;
pub(crate) mod preference;
pub(crate) mod quantiles;

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_aggregation::{Change, Evaluator, Pool, Profile, Trap, Wanted};
use riskshare_distributions::{Error, Result, require};
use riskshare_measures::Distorted;
use riskshare_measures::distortions::Tvar;
use riskshare_numerics::{Probability, forward_slopes};

use crate::family::{at_quantile, infinite_capital, jumps, spacing};
use crate::optimisation::penalty::{Bounds, Kind, at_pressure, balance, spread_rest};
use crate::optimisation::preference::{Basis, Column, OfTotal, Preference};
use crate::optimisation::quantiles::quantile_slopes;
use crate::{
    Batch, Facts, Family, Penalty, Preferred, Shape, batches::columns, batches::sweep, closed,
};

/// K(θ) minimises Σᵢ βᵢ(θ) E^{ℚᵢ(θ)}[d((Xᵢ − Kᵢ)/βᵢ(θ))] subject to Σᵢ Kᵢ = VaR_θ(S).
///
/// The induced rule splits a total s at θ = P(S ≤ s). Exposures βᵢ are equal and ℚᵢ = ℙ by default.
pub struct Optimisation(Arc<Minimum>);

allocation!(Optimisation);

#[derive(Clone)]
struct Minimum {
    pool: Evaluator,
    total: Arc<dyn Profile>,
    marginals: Vec<Arc<dyn Profile>>,
    penalty: Penalty,
    preference: Preference,
    /// The exposures as they were given, and scaled.
    given: Vec<f64>,
    exposures: Vec<f64>,
    varying: Option<Arc<dyn Fn(Probability) -> Vec<f64> + Send + Sync>>,
    facts: Facts,
}

impl Optimisation {
    /// The allocation with this penalty.
    ///
    /// # Errors
    ///
    /// If a member has no mean, or the engine that was asked for cannot evaluate the model.
    pub fn new(pool: impl Into<Pool>, penalty: Penalty) -> Result<Self> {
        Ok(Self(Arc::new(
            Evaluator::of(pool).or_simulated(|pool| Minimum::new(pool, penalty.clone()))?,
        )))
    }

    /// Uses these exposures, scaled to add up to 1.
    ///
    /// # Errors
    ///
    /// Unless there is one a member, none negative and not all 0.
    pub fn with_exposures(self, exposures: &[f64]) -> Result<Self> {
        let (given, exposures) = (exposures.to_vec(), self.0.scaled(exposures)?);
        Ok(Self(Arc::new(Minimum {
            given,
            exposures,
            varying: None,
            ..Arc::unwrap_or_clone(self.0)
        })))
    }

    /// Uses exposures that depend on the level. They are checked and scaled at each.
    #[must_use]
    pub fn with_exposures_by_level(
        self,
        exposures: impl Fn(Probability) -> Vec<f64> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(Minimum {
            varying: Some(Arc::new(exposures)),
            ..Arc::unwrap_or_clone(self.0)
        }))
    }

    /// Uses these preference measures.
    ///
    /// # Errors
    ///
    /// If they do not go with the penalty on this model.
    pub fn with_preference(self, preference: Preference) -> Result<Self> {
        let with = |pool: &Evaluator| {
            match (&preference.0, &self.0.penalty.0) {
                (_, Kind::Squared) => {}
                (Basis::Tail, _) => {
                    return Err(Error::invalid("this preference", "needs the squared penalty"));
                }
                (Basis::Total(_), _) if pool.table()?.is_none() => {
                    let problem = "this preference needs the squared penalty or a scenario table";
                    return Err(Error::Unsupported(problem.into()));
                }
                _ => {}
            }
            Ok(Minimum { preference: preference.clone(), ..self.0.on(pool)? })
        };
        Ok(Self(Arc::new(self.0.pool.or_simulated(with)?)))
    }
}

impl Minimum {
    fn new(pool: &Evaluator, penalty: Penalty) -> Result<Self> {
        pool.require_means()?;
        let (total, marginals) = (pool.total()?, pool.marginals()?.to_vec());
        let engine = marginals.iter().map(|law| law.engine()).fold(total.engine(), Ord::max);
        let facts = Facts {
            shape: Shape::Unknown,
            has_objectives: true,
            engine,
            ..Facts::sweeping(pool, &*total)
        };
        let exposures = vec![1.0 / facts.members as f64; facts.members];
        let (pool, preference) = (pool.clone(), Preference::default());
        let given = vec![1.0; facts.members];
        Ok(Self {
            pool,
            total,
            marginals,
            penalty,
            preference,
            given,
            exposures,
            varying: None,
            facts,
        })
    }

    /// The same objectives on another pool.
    fn on(&self, pool: &Evaluator) -> Result<Self> {
        let Self { penalty, preference, given, exposures, varying, .. } = self.clone();
        Ok(Self { preference, given, exposures, varying, ..Self::new(pool, penalty)? })
    }

    /// βᵢ + (Tᵢ′ − βᵢ Σⱼ Tⱼ′) θ′(s), where Tᵢ is the member's mean above its quantile at θ.
    fn tail_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        let level = self.total.cdf(total)?;
        // The logit of the level is what moves, and it has no derivative at an end.
        let inner = Probability::from_logit(level.logit().clamp(-700.0, f64::MAX));
        let ln_speed = match self.total.ln_density(total)? {
            _ if level == Probability::ONE => None,
            None if self.pool.is_drawn() => {
                Some(-spacing(&*self.total, level.logit(), self.pool.draws())?.ln())
            }
            ln_density => ln_density.map(|ln| ln - inner.ln() - inner.complement().ln()),
        };
        slopes.fill(0.0);
        if let Some(ln_speed) = ln_speed.filter(|ln_speed| ln_speed.is_finite()) {
            for (slope, law) in slopes.iter_mut().zip(&self.marginals) {
                let rate = law.distortion_rate(&Distorted::new(&Tvar, inner), &mut [])?;
                *slope = rate.total * (rate.ln_scale + ln_speed).exp();
            }
        }
        spread_rest(1.0, &self.exposures, slopes);
        Ok(())
    }

    /// The slopes under functions of the user's own, which are known only by their values.
    fn differences(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        let [low, high] =
            [-2.0, 2.0].map(|logit| self.total.quantile(Probability::from_logit(logit)));
        let (spread, level) = ((high? - low?).max(1e-3 * total.abs()), self.total.cdf(total)?);
        let room = self.facts.reach[1] - total;
        let step = if room > 0.0 { (1e-4 * spread).min(0.01 * room) } else { -1e-4 * spread };
        let has_steps = self.total.steps().is_some() && !self.pool.is_drawn();
        let at = |total: f64, shares: &mut [f64]| {
            let level = if has_steps { level } else { self.total.cdf(total)? };
            self.minimise(level, total, shares).map(drop)
        };
        let step = if self.pool.is_drawn() { 100.0 * step } else { step };
        forward_slopes(at, total, step, slopes)
    }

    fn closed(self: Arc<Self>) -> Arc<dyn Family> {
        let quotas = self.given.clone();
        match (&self.penalty.0, &self.preference.0, &self.varying) {
            (Kind::Squared, Basis::Physical, None) => closed::quotas(quotas, self),
            (Kind::Squared, Basis::Tail, None) => closed::tail(quotas, self),
            (Kind::Absolute, Basis::Physical, _) => closed::quantiles(self),
            _ => self,
        }
    }

    fn scaled(&self, exposures: &[f64]) -> Result<Vec<f64>> {
        require::length("exposures", exposures.len(), self.facts.members)?;
        require::proportions("exposures", exposures)
    }

    /// E^{ℚᵢ}[g(Xᵢ)] where ℚᵢ weighs Xᵢ alone, for a g that may jump at `jump`.
    fn expect(
        &self,
        i: usize,
        level: Probability,
        jump: f64,
        g: impl Fn(f64) -> f64,
    ) -> Result<f64> {
        match &self.preference.0 {
            Basis::Own(h) => self.marginals[i].expect(jump, |x, _| (h(i, level, x).ln(), g(x))),
            _ => self.marginals[i].expect(jump, |x, _| (0.0, g(x))),
        }
    }

    /// E^{ℚᵢ}\[Xᵢ\] and its error.
    fn preferred_mean(&self, i: usize, level: Probability) -> Result<(f64, f64)> {
        let above = match &self.preference.0 {
            Basis::Own(_) => return Ok((self.expect(i, level, f64::NAN, |x| x)?, 0.0)),
            Basis::Total(h) => {
                let mut means = vec![0.0; self.facts.members];
                let average = self.total.average(
                    Change::Weight(&OfTotal(h, i, level), 0.0),
                    Wanted::means(&mut means),
                )?;
                return Ok((means[i], average.error));
            }
            Basis::Tail => level,
            Basis::Physical => Probability::ZERO,
        };
        if above == Probability::ONE {
            return Ok((self.marginals[i].support()[1], 0.0));
        }
        let average = self.marginals[i].tail_mean(above, Wanted::total())?;
        Ok((average.mean, average.error))
    }

    /// Each member's mean under its preference, and the error of them all.
    fn preferred_means(&self, level: Probability) -> Result<(Vec<f64>, f64)> {
        let members = (0..self.facts.members).into_par_iter().with_min_len(64);
        let (means, errors): (_, Vec<f64>) =
            members.map(|i| self.preferred_mean(i, level)).collect::<Result<_>>()?;
        Ok((means, errors.iter().sum()))
    }

    fn exposures_at(&self, level: Probability) -> Result<Vec<f64>> {
        self.varying
            .as_ref()
            .map_or_else(|| Ok(self.exposures.clone()), |exposures| self.scaled(&exposures(level)))
    }

    fn minimise(&self, level: Probability, total: f64, capitals: &mut [f64]) -> Result<f64> {
        let exposures = self.exposures_at(level)?;
        if let Kind::Squared = self.penalty.0 {
            let (means, error) = self.preferred_means(level)?;
            capitals.copy_from_slice(&means);
            spread_rest(total, &exposures, capitals);
            return if capitals[0].is_finite() { Ok(error) } else { Err(infinite_capital()) };
        }
        balance(
            &self.bounds(&exposures, total)?,
            self.pressure(level, &exposures)?,
            total,
            capitals,
        )?;
        Ok(self.quantile_error(capitals))
    }

    fn quantile_error(&self, capitals: &[f64]) -> f64 {
        self.marginals.iter().zip(capitals).map(|(law, &capital)| law.quantile_error(capital)).sum()
    }

    /// How fast a member's penalty falls as its capital rises.
    fn pressure(
        &self,
        level: Probability,
        exposures: &[f64],
    ) -> Result<impl Fn(usize, f64) -> Result<f64>> {
        let unit = |i: usize| if let Kind::Absolute = self.penalty.0 { 1.0 } else { exposures[i] };
        let columns: Vec<Column> = match (&self.preference.0, self.pool.table()?) {
            (Basis::Total(h), Some(table)) => (0..self.facts.members)
                .map(|i| Column::new(table, OfTotal(h, i, level)))
                .collect::<Result<_>>()?,
            _ => Vec::new(),
        };
        Ok(move |i: usize, capital| match columns.get(i) {
            Some(column) => Ok(column.pressure(&self.penalty, capital, unit(i))),
            None => {
                self.expect(i, level, capital, |x| self.penalty.derivative((x - capital) / unit(i)))
            }
        })
    }

    /// Where each member's penalty is least: where its pressure passes 0.
    fn least_penalties(&self, level: Probability) -> Result<Preferred> {
        if let Kind::Squared = self.penalty.0 {
            return self
                .preferred_means(level)
                .map(|(means, error)| Preferred::exactly(means, error));
        }
        let (exposures, mut trap) = (self.exposures_at(level)?, Trap::default());
        let (bounds, pressure) = (self.bounds(&exposures, 0.0)?, self.pressure(level, &exposures)?);
        let [low, high] =
            [1e-9, -1e-9].map(|common| at_pressure(&bounds, &pressure, common, 0.0, &mut trap));
        let ranges = low.iter().zip(high).map(|(&low, high)| [low, high]).collect();
        trap.failure()
            .map_or_else(|| Ok(Preferred { ranges, error: self.quantile_error(&low) }), Err)
    }

    fn bounds(&self, exposures: &[f64], total: f64) -> Result<Vec<Bounds>> {
        let absolute = matches!(self.penalty.0, Kind::Absolute);
        let bounds = |(law, &exposure): (&Arc<dyn Profile>, &f64)| {
            require::that(
                "each exposure",
                exposure,
                absolute || exposure > 0.0,
                "positive under a convex penalty",
            )?;
            let [low, centre, high] =
                [-2.0, 0.0, 2.0].map(|logit| law.quantile(Probability::from_logit(logit)));
            let ends = if absolute { law.support() } else { [f64::NEG_INFINITY, f64::INFINITY] };
            Ok(Bounds {
                ends,
                centre: centre?,
                spread: (high? - low?).max(1e-3 * total.abs()).max(1e-100),
            })
        };
        self.marginals.iter().zip(exposures).map(bounds).collect()
    }
}

impl Family for Minimum {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, logit: f64, capitals: &mut [f64]) -> Result<f64> {
        let level = Probability::from_logit(logit);
        at_quantile(&*self.total, logit, |total| self.minimise(level, total, capitals))
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(self.on(pool)?))
    }

    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        Some(match (&self.penalty.0, &self.preference.0, &self.varying) {
            (Kind::Squared, Basis::Physical, None) => {
                slopes.copy_from_slice(&self.exposures);
                Ok(())
            }
            (Kind::Squared, Basis::Tail, None) => self.tail_slopes(total, slopes),
            (Kind::Absolute, Basis::Physical, _) => quantile_slopes(&self.pool, total, slopes),
            _ => self.differences(total, slopes),
        })
    }

    fn has_rough_slopes(&self) -> bool {
        !matches!(
            (&self.penalty.0, &self.preference.0, &self.varying),
            (Kind::Squared, Basis::Physical | Basis::Tail, None)
                | (Kind::Absolute, Basis::Physical, _)
        )
    }

    fn knots(&self) -> Option<Vec<f64>> {
        let laws = match (&self.preference.0, &self.varying) {
            (Basis::Physical, None) => &[][..],
            (Basis::Tail, None) => &self.marginals,
            _ => return None,
        };
        let knots = laws.iter().chain([&self.total]).map(|law| jumps(&**law));
        Some(knots.collect::<Option<Vec<_>>>()?.concat())
    }

    fn preferred(&self, logit: f64) -> Option<Result<Preferred>> {
        Some(self.least_penalties(Probability::from_logit(logit)))
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        let error = self.total.quantile_error(total);
        Some(
            self.total
                .cdf(total)
                .and_then(|level| Ok(self.minimise(level, total, shares)? + error)),
        )
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        Some(self.total.cdf(total).map(Probability::logit))
    }

    fn batch(&self, count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        let plain_tail = matches!(self.preference.0, Basis::Tail) && self.varying.is_none();
        let columns = sweep::even_columns(self.marginals.iter().map(|law| &**law), count)
            .filter(|_| plain_tail);
        let (Some(columns), Some(table)) = (columns, self.total.rows()) else {
            return Ok(None);
        };
        columns::above_rank(&columns, table, self.exposures.clone()).map(Some)
    }
}
