//! The law of the total, and of each member on its own.

use std::fmt;
use std::sync::Arc;

use riskshare_aggregation::{Evaluator, Profile, Wanted};
use riskshare_allocation::note_engine;
use riskshare_distributions::{Joint, Tails, require};
use riskshare_measures::distortions::Tvar;
use riskshare_measures::{Distorted, Distortion, Spectrum};

use crate::{Caveat, Engine, Error, Figure, Pool, Probability, Result, expected};

/// The law of a pool's total, or of one member's loss.
///
/// ```
/// use riskshare::laws::Exponential;
/// use riskshare::measures::Power;
/// use riskshare::{Distribution, Model};
///
/// let model = Model::independent(vec![Exponential::new(2.0)?.into(); 2])?;
/// let total = Distribution::of_total(&model)?;
/// assert_eq!(total.mean(), 4.0);
/// assert!((total.cdf(2.0)?.value - (1.0 - 2.0 / 1f64.exp())).abs() < 1e-15);
/// let alone = &Distribution::of_members(&model)?[0];
/// assert!((alone.risk_measure(&Power, 0.75)?.value - 6.0).abs() < 1e-14);
/// # Ok::<(), riskshare::Error>(())
/// ```
#[derive(Clone)]
pub struct Distribution {
    pool: Evaluator,
    /// `None` for the total.
    member: Option<usize>,
    law: Arc<dyn Profile>,
    tails: Tails,
    mean: Figure,
    /// `None` if it must come from the law.
    variance: Option<f64>,
}

impl fmt::Debug for Distribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Distribution")
            .field("engine", &self.engine())
            .field("mean", &self.mean.value)
            .finish_non_exhaustive()
    }
}

fn no_mean() -> Error {
    Error::Infinite("the mean of each tail".into())
}

fn defined(mean: f64) -> Result<f64> {
    if mean.is_nan() { Err(no_mean()) } else { Ok(mean) }
}

fn probability(level: f64) -> Result<Probability> {
    require::that("the level", level, (0.0..=1.0).contains(&level), "between 0 and 1")
        .map(Probability::new)
}

impl Distribution {
    /// The law of the total, by the pool's engine.
    ///
    /// # Errors
    ///
    /// If the engine that was asked for cannot evaluate the model, or both tails have no mean.
    pub fn of_total(pool: impl Into<Pool>) -> Result<Self> {
        let pool = Evaluator::of(pool).with_total()?;
        let mean = expected::of_members_and_total(&pool)?.1;
        defined(mean.value)?;
        let variance = Joint::of(pool.model()).total_variance();
        Ok(Self { member: None, law: pool.total()?, tails: pool.tails(), mean, variance, pool })
    }

    /// Each member's own law. It needs no joint law, so it is simulated only where nothing else
    /// will do, whatever the pool's engine.
    ///
    /// # Errors
    ///
    /// As for [`of_total`](Self::of_total).
    pub fn of_members(pool: impl Into<Pool>) -> Result<Vec<Self>> {
        let laws = Self::of_each(&Evaluator::of(pool))?.into_iter();
        laws.map(|law| law.ok_or_else(no_mean)).collect()
    }

    /// The same, with `None` for a member whose tails both have no mean.
    pub(crate) fn of_each(pool: &Evaluator) -> Result<Vec<Option<Self>>> {
        let (means, exact) = (expected::of_members_and_total(pool)?.0, pool.unsampled());
        let pool = match exact.marginals() {
            Ok(_) => exact,
            Err(_) => pool.with_marginals()?,
        };
        let is_plain = !pool.is_covered() && !pool.is_sample();
        let variances = is_plain.then(|| Joint::of(pool.model()).variances()).flatten();
        let member = |(i, law): (usize, &Arc<dyn Profile>)| {
            let (mean, variance) = (means[i], variances.as_ref().map(|all| all[i]));
            (!mean.value.is_nan()).then(|| Self {
                pool: pool.clone(),
                member: Some(i),
                law: law.clone(),
                tails: pool.tails_of(i),
                mean,
                variance,
            })
        };
        Ok(pool.marginals()?.iter().enumerate().map(member).collect())
    }

    /// About TVaR, for a `tail` in which it is finite. It will do to bound an error.
    pub(crate) fn rough_tail_mean(&self, tail: f64) -> Result<f64> {
        let wanted = Wanted::total_within(f64::INFINITY);
        Ok(self.law.tail_mean(Probability::new(tail).complement(), wanted)?.mean)
    }

    /// The engine that evaluates it.
    pub fn engine(&self) -> Engine {
        self.law.engine()
    }

    /// Which of that engine's methods, if it has several.
    pub fn method(&self) -> Option<&'static str> {
        self.law.method()
    }

    pub(crate) fn law(&self) -> &dyn Profile {
        &*self.law
    }

    /// What a reader of its figures should know.
    pub fn caveats(&self) -> Vec<Caveat> {
        Caveat::of(Some(&self.pool), Some(&self.pool))
    }

    /// The mean, which may be infinite. Without a retention it is exact under every engine.
    pub fn mean(&self) -> f64 {
        self.mean.value
    }

    /// The mean, and how it is known.
    pub fn expected(&self) -> Figure {
        self.mean
    }

    /// The standard deviation.
    ///
    /// # Errors
    ///
    /// If the engine cannot get near it.
    pub fn sd(&self) -> Result<Figure> {
        match self.variance {
            Some(variance) => Ok(Figure::exactly(variance.sqrt())),
            None if self.tails.index <= 2.0 => Ok(Figure::exactly(f64::INFINITY)),
            None => self.figure(|law| {
                let (variance, error) = law.variance(self.mean.value)?;
                Ok((variance.sqrt(), (variance + error).sqrt() - variance.sqrt()))
            }),
        }
    }

    /// The probability of a loss of at most `amount`.
    ///
    /// # Errors
    ///
    /// If the amount is not finite, or lies beyond the engine's reach.
    pub fn cdf(&self, amount: f64) -> Result<Figure> {
        require::finite("the amount", amount)?;
        self.figure(|law| {
            let (level, doubt) = (law.cdf(amount)?, law.quantile_error(amount));
            let band = if doubt > 0.0 {
                law.cdf(amount + doubt)?.ln_minus(law.cdf(amount - doubt)?).exp()
            } else {
                0.0
            };
            Ok((level.value(), band))
        })
    }

    /// VaR: the least amount whose [`cdf`](Self::cdf) reaches `level`.
    ///
    /// # Errors
    ///
    /// If the level is not between 0 and 1, or lies beyond the engine's reach.
    pub fn quantile(&self, level: f64) -> Result<Figure> {
        let level = probability(level)?;
        let end = self.tails.support[usize::from(level.is_above_half())];
        if level.nearer_tail() == Probability::ZERO
            && end.is_infinite()
            && self.engine().is_sampled()
        {
            return Ok(Figure::exactly(end));
        }
        self.figure(|law| law.quantile(level).map(|amount| (amount, law.quantile_error(amount))))
    }

    /// TVaR: the mean of the quantiles above `level`.
    ///
    /// # Errors
    ///
    /// As for [`quantile`](Self::quantile).
    pub fn tvar(&self, level: f64) -> Result<Figure> {
        self.risk_measure(&Tvar, level)
    }

    /// The distorted mean under `family` at `level`.
    ///
    /// # Errors
    ///
    /// As for [`quantile`](Self::quantile).
    pub fn risk_measure(&self, family: &dyn Distortion, level: f64) -> Result<Figure> {
        let distortion = Distorted::new(family, probability(level)?);
        let at_end = match distortion.spectrum() {
            Spectrum::Analytic => distortion.level().nearer_tail() == Probability::ZERO,
            Spectrum::Tail(side, edge) => edge == [Probability::ZERO, Probability::ONE][side],
            _ => false,
        };
        match distortion.divergence(&self.tails) {
            _ if at_end => self.quantile(level),
            Some(infinity) => Ok(Figure::exactly(infinity)),
            None => self.figure(|law| {
                law.distorted(&distortion, Wanted::total()).map(|found| (found.mean, found.error))
            }),
        }
    }

    /// What `compute` finds with its error, and under simulation its standard error.
    fn figure(&self, compute: impl Fn(&dyn Profile) -> Result<(f64, f64)>) -> Result<Figure> {
        note_engine(self.engine());
        let (value, error) = compute(&*self.law)?;
        if !value.is_finite() {
            return defined(value).map(Figure::exactly);
        }
        let errors = self.pool.has_errors().then(|| {
            let sample = self.member.map_or(Ok(self.pool.clone()), |i| self.pool.part(&[i]))?;
            sample.standard_errors(1, |part, value| {
                compute(&*part.total()?).map(|found| value[0] = found.0)
            })
        });
        let figure = Figure::by(self.engine(), value, error, value.abs());
        Ok(figure.sampled(errors.transpose()?.map(|errors| errors[0])))
    }
}
