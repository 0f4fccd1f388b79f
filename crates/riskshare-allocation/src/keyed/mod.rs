//! A measure of the total, split in proportion to keys.

mod coalitions;
mod keys;

use std::sync::Arc;

use riskshare_aggregation::{Average, Evaluator, Pool, Profile, Wanted};
use riskshare_distributions::{Error, Result, Side};
use riskshare_measures::{Distorted, Distortion, Spectrum};
use riskshare_numerics::{Probability, largest, magnitude, show, sum};

use self::keys::Keys;
use crate::euler::Gradient;
use crate::family::{infinite_capital, jumps};
use crate::measure::Measure;
use crate::{Batch, Facts, Family, Nature, Shape, closed};

/// What a member's part of a risk measure ρ is in proportion to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Key {
    /// ρ(Xᵢ).
    Haircut,
    /// ρ(S) − ρ(S − Xᵢ).
    Marginal,
    /// The Shapley value of ρ, for up to 16 members.
    Shapley,
}

impl Key {
    /// How many sub-pools it needs, beside the whole pool and the members' own laws.
    fn sub_pools(self, members: usize) -> usize {
        match self {
            Self::Haircut => 0,
            Self::Marginal => members,
            Self::Shapley => (1 << members.min(30)) - 2,
        }
    }
}

/// Kᵢ(θ) = ρ_θ(S) keyᵢ / Σⱼ keyⱼ.
///
/// ```
/// # use riskshare_allocation::{Allocation, Key, Keyed};
/// # use riskshare_distributions::{Model, Scenarios};
/// # use riskshare_measures::distortions::Tvar;
/// let model = Model::from(Scenarios::from_rows(2, vec![2.0, 0.0, 0.0, 6.0])?);
/// assert_eq!(Keyed::new(&model, Key::Haircut, Tvar)?.at_level(0.5)?, [1.5, 4.5]);
/// # Ok::<(), riskshare_distributions::Error>(())
/// ```
pub struct Keyed(Arc<Split>);

allocation!(Keyed);

impl Keyed {
    /// With the distorted mean under each distortion of `family`.
    ///
    /// # Errors
    ///
    /// If a member has no mean, there are too many sub-pools, or the engine that was asked for
    /// cannot evaluate the model.
    pub fn new(pool: impl Into<Pool>, key: Key, family: impl Distortion + 'static) -> Result<Self> {
        let family: Arc<dyn Distortion> = Arc::new(family);
        Evaluator::of(pool)
            .or_simulated(|pool| Split::new(pool, key, Some(family.clone())))
            .map(|split| Self(Arc::new(split)))
    }

    /// With value at risk. A total s takes the keys at the level P(S ≤ s), scaled to s.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new), but the members need no means.
    pub fn value_at_risk(pool: impl Into<Pool>, key: Key) -> Result<Self> {
        Evaluator::of(pool)
            .or_simulated(|pool| Split::new(pool, key, None))
            .map(|split| Self(Arc::new(split)))
    }
}

pub(crate) fn no_keys(total: f64) -> Error {
    Error::invalid(
        "the keys",
        format!("add up to 0 at the total {}, so no multiple of them adds up to it", show(total)),
    )
}

struct Split {
    key: Key,
    keys: Keys,
    law: Arc<dyn Profile>,
    /// `None` for value at risk.
    pooled: Option<Gradient>,
    facts: Facts,
}

impl Split {
    fn new(pool: &Evaluator, key: Key, family: Option<Arc<dyn Distortion>>) -> Result<Self> {
        // Every sub-pool is sorted again for each replicate.
        let pool = &pool.frugal(match key.sub_pools(pool.model().members()) {
            0 => usize::MAX,
            count => (2_000_000 / count).next_power_of_two().max(8192),
        });
        if family.is_some() {
            pool.require_means()?;
        }
        // First, since too many sub-pools are refused without any work.
        let keys = Keys::new(pool, key)?;
        let pooled = family.map(|family| Gradient::new(&pool.eager(), family)).transpose()?;
        let law = pool.total()?;
        let by_quantiles = || Facts { shape: Shape::Unknown, ..Facts::sweeping(pool, &*law) };
        let mut facts = Facts {
            nature: if key == Key::Haircut { Nature::Haircuts } else { Nature::Other },
            ..pooled.as_ref().map_or_else(by_quantiles, |own| own.facts().clone())
        };
        if let Keys::Laws(_, laws) = &keys {
            facts.engine = laws.iter().map(|law| law.engine()).fold(facts.engine, Ord::max);
        }
        Ok(Self { key, keys, law, pooled, facts })
    }

    fn closed(self: Arc<Self>) -> Arc<dyn Family> {
        match &self.keys {
            Keys::Scales(_, scales) => closed::keyed(self.key, scales.clone(), self),
            _ => self,
        }
    }

    /// The measure of any law, with the members' parts if there is room for them.
    fn measure(&self, logit: f64, law: &Arc<dyn Profile>, members: &mut [f64]) -> Result<Average> {
        let own = self
            .pooled
            .as_ref()
            .map(|pooled| Measure { law: law.clone(), ..pooled.measure.clone() });
        let point = match &own {
            Some(own) if own.end_at(logit).is_none() => {
                return own.average(logit, Wanted::any(members));
            }
            _ => law.quantile(Probability::from_logit(logit))?,
        };
        if !members.is_empty() {
            law.conditional_means(point, members)?;
        }
        Ok(Average { error: law.quantile_error(point), ..Average::exactly(point) })
    }

    /// Shapley's keys at one level by selection, which is quicker than sorting every set's sums.
    fn selected(&self, logit: f64) -> Option<Vec<f64>> {
        let Keys::Ranks(columns, ranks) = &self.keys else { return None };
        let level = Some(Probability::from_logit(logit)).filter(|_| ranks.ready().is_none())?;
        let Some(pooled) = &self.pooled else {
            let rank = self.law.steps()?.step_at(level);
            return Some(
                columns.values(|sums| *sums.select_nth_unstable_by(rank, f64::total_cmp).1),
            );
        };
        let Spectrum::Tail(side, edge) = Distorted::new(&*pooled.measure.family, level).spectrum()
        else {
            return None;
        };
        let fraction = if side == Side::Upper { edge.complement() } else { edge }.value();
        Some(columns.values(|sums| coalitions::tail_mean(sums, side == Side::Upper, fraction)))
    }

    /// Writes the keys, and returns the measure of the total and their errors.
    fn keys(&self, logit: f64, keys: &mut [f64]) -> Result<(Average, [f64; 2])> {
        let (whole, mut error) = (self.measure(logit, &self.law, &mut [])?, [0.0; 2]);
        match whole.mean.is_finite().then(|| self.selected(logit)).ok_or_else(infinite_capital)? {
            Some(values) => coalitions::shapley(values.into_iter(), keys),
            None => {
                error =
                    self.keys.of(whole, false, |law, keys| self.measure(logit, law, keys), keys)?
            }
        }
        if magnitude(keys).is_finite() {
            Ok((whole, error))
        } else {
            Err(Error::Infinite("a member's key at this level".into()))
        }
    }

    /// Writes the keys at a level, scaled to `total` or else to the measure of the total.
    fn scaled(&self, logit: f64, total: Option<f64>, shares: &mut [f64]) -> Result<f64> {
        let (whole, [error, of_sum]) = self.keys(logit, shares)?;
        let (own_error, total) = total.map_or((whole.error, whole.mean), |total| (0.0, total));
        let keys = sum(shares.iter().copied());
        let rounding = 1e-12 * (magnitude(shares) + whole.mean.abs());
        if (keys - total).abs() <= rounding {
            return Ok(error + own_error);
        } else if keys.abs() <= rounding + of_sum {
            return Err(no_keys(total));
        }
        let largest = largest(shares) / keys.abs();
        shares.iter_mut().for_each(|share| *share *= total / keys);
        Ok((total / keys).abs() * (error + largest * of_sum) + largest * own_error)
    }

    /// The derivative of the measure of any law, in units of `exp(ln_unit)` and up to a factor.
    fn rate(
        &self,
        logit: f64,
        ln_unit: f64,
        law: &Arc<dyn Profile>,
        members: &mut [f64],
    ) -> Result<Average> {
        if let Some(pooled) = &self.pooled {
            let rate =
                Measure { law: law.clone(), ..pooled.measure.clone() }.rate(logit, members)?;
            let factor = if rate.total == 0.0 { 0.0 } else { (rate.ln_scale - ln_unit).exp() };
            members.iter_mut().for_each(|member| *member *= factor);
            return Ok(Average::exactly(factor * rate.total));
        }
        if let Some(sample) = self.facts.sample.as_ref().filter(|sample| sample.is_drawn()) {
            let (width, mut below) = (
                (sample.draws() as f64 / (1.0 + logit.abs().exp())).powf(-0.25).min(1.0),
                members.to_vec(),
            );
            let rise = self.measure(logit + width, law, members)?.mean
                - self.measure(logit - width, law, &mut below)?.mean;
            members.iter_mut().zip(below).for_each(|(above, below)| *above -= below);
            return Ok(Average::exactly(rise));
        }
        members.fill(0.0);
        let ln_density = law.ln_density(law.quantile(Probability::from_logit(logit))?)?;
        Ok(Average::exactly(ln_density.map_or(0.0, |ln_density| (-ln_density - ln_unit).exp())))
    }

    /// Writes the derivatives of `total` × keyᵢ / Σ keyⱼ in the total.
    fn slopes_at(&self, logit: f64, total: Option<f64>, slopes: &mut [f64]) -> Result<()> {
        let mut keys = vec![0.0; slopes.len()];
        let total = total.unwrap_or(self.keys(logit, &mut keys)?.0.mean);
        let ln_unit = match &self.pooled {
            Some(pooled) => pooled.measure.rate(logit, &mut [])?.ln_scale,
            None => -self.law.ln_density(total)?.unwrap_or(0.0),
        };
        let whole = self.rate(logit, ln_unit, &self.law, &mut [])?;
        // Between atoms the level of a quantile rests, and so do the keys.
        if whole.mean == 0.0 && self.pooled.is_none() {
            slopes.copy_from_slice(&keys);
            return Ok(());
        }
        self.keys.of(whole, true, |law, rates| self.rate(logit, ln_unit, law, rates), slopes)?;
        let [whole_key, whole_rate] = [&keys[..], slopes].map(|parts| sum(parts.iter().copied()));
        if whole_key != 0.0 {
            for (slope, key) in slopes.iter_mut().zip(keys) {
                *slope = (key + total * (*slope - key * whole_rate / whole_key) / whole.mean)
                    / whole_key;
            }
        }
        Ok(())
    }

    fn logit_at(&self, total: f64) -> Option<Result<f64>> {
        self.pooled.is_none().then(|| self.law.cdf(total).map(Probability::logit))
    }
}

impl Family for Split {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, logit: f64, capitals: &mut [f64]) -> Result<f64> {
        self.scaled(logit, None, capitals)
    }

    fn aggregate(&self, logit: f64, target: f64) -> Result<f64> {
        match &self.pooled {
            Some(pooled) => pooled.aggregate(logit, target),
            None => self.law.quantile(Probability::from_logit(logit)),
        }
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        Ok(Arc::new(Self::new(
            pool,
            self.key,
            self.pooled.as_ref().map(|pooled| pooled.measure.family.clone()),
        )?))
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        Some(self.logit_at(total)?.and_then(|logit| self.scaled(logit, Some(total), shares)))
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        self.logit_at(total)
    }

    fn rates(&self, logit: f64, rates: &mut [f64]) -> Result<()> {
        self.slopes_at(logit, None, rates)
    }

    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        Some(self.logit_at(total)?.and_then(|logit| self.slopes_at(logit, Some(total), slopes)))
    }

    fn turns(&self) -> bool {
        self.pooled.is_some() && self.key != Key::Shapley
    }
    fn knots(&self) -> Option<Vec<f64>> {
        self.keys.by_rank().ok()?;
        let knots = |law: &Arc<dyn Profile>| match &self.pooled {
            Some(pooled) => Measure { law: law.clone(), ..pooled.measure.clone() }.knots(),
            None => jumps(&**law),
        };
        let laws = match &self.keys {
            Keys::Laws(_, laws) => &laws[..],
            keys => std::slice::from_ref(keys.by_rank().ok()??),
        };
        Some(laws.iter().chain([&self.law]).map(knots).collect::<Option<Vec<_>>>()?.concat())
    }

    fn batch(&self, count: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        if count > 4 {
            self.keys.by_rank()?;
        }
        Ok(None)
    }
}
