//! Profiles in closed form: the total has a known law, and every κᵢ is a straight line.

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::laws::{Discrete, Normal};
use riskshare_distributions::placement::is_tabulated;
use riskshare_distributions::{
    Convolution, Divisible, Elliptical, Error, Factors, Joint, Law, Loss, Result, Values,
    closed_forms,
};
use riskshare_formula::Term;
use riskshare_measures::{Weight, distorted_mean};
use riskshare_numerics::{Probability, Side, sum};

use super::{Attempt, shared};
use crate::profile::{Relative, ranks};
use crate::{Average, Change, Engine, Evaluator, Lines, Profile, Spherical, Steps, Wanted};

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    Affine::of_joint(pool.joint()).map(shared)
}

pub(crate) fn applies(joint: &Joint) -> bool {
    Affine::of_joint(joint).is_some()
}

/// The conditional means, if they are straight lines.
pub(crate) fn lines(joint: &Joint) -> Option<Lines> {
    let Affine { shift, intercepts, slopes, .. } = Affine::of_joint(joint)?.ok()?;
    const REGRESSION: &str = "mu_i + b_i*(s - mu_S)";
    const LOADED: &str = "b_i = sum(k, A_ik*a_k)/sum(k, c_k*a_k)";
    let factors = joint.factors().filter(|_| Spherical::of(joint).is_none());
    let written: &[&str] = match factors {
        None if Spherical::of(joint).is_none() => &["mu_i"],
        None => &[REGRESSION, "b_i = sigma_iS/sigma_S^2"],
        Some(pool) if pool.loadings().is_none() => {
            if slopes.len() == 1 {
                &["s"]
            } else {
                &["mu_i/mu_S*s"]
            }
        }
        Some(pool) => match pool.multiples().iter().filter(|&&multiple| multiple != 0.0).count() {
            0 => &["mu_i"],
            1 => &[REGRESSION, LOADED, "a_k = nonzero(c_k, 1, 0)"],
            _ => &[REGRESSION, LOADED, "a_k = nonzero(c_k, mu_Yk, 0)"],
        },
    };
    Some(Lines { centre: shift, intercepts, slopes, written })
}

/// A count is summed term by term over at most this many values.
const MOST_TERMS: f64 = 4e6;

/// S = shift + scale × Z for a known law Z, with κᵢ(s) = aᵢ + bᵢ (s − shift).
pub(crate) struct Affine {
    law: Arc<dyn Law>,
    shift: f64,
    scale: f64,
    intercepts: Vec<f64>,
    slopes: Vec<f64>,
}

impl Affine {
    /// The law of shift + scale × Z alone, for a scale that is not negative.
    pub(crate) fn of(law: Arc<dyn Law>, shift: f64, scale: f64) -> Result<Self> {
        let (law, scale): (Arc<dyn Law>, f64) = if scale > 0.0 {
            (law, scale)
        } else {
            (Arc::new(Discrete::new(&[0.0], &[1.0])?), 1.0)
        };
        Ok(Self { law, shift, scale, intercepts: vec![shift], slopes: vec![1.0] })
    }

    fn of_joint(joint: &Joint) -> Option<Result<Self>> {
        match joint {
            Joint::Elliptical(pool) => Some(Self::elliptical(pool)),
            Joint::Factors(pool) => Self::of_factors(pool).map(Ok),
            _ => None,
        }
    }

    /// Example 4.11: κᵢ(s) = μᵢ + (σ_{i,S} / σ_S²)(s − μ_S).
    fn elliptical(pool: &Elliptical) -> Result<Self> {
        let total =
            Self::of(pool.standard().clone(), pool.total_mean(), pool.total_dispersion().sqrt())?;
        Ok(total.with_lines(pool.means().to_vec(), pool.with_total(), pool.total_dispersion()))
    }

    /// For one factor, or factors of one convolution family. Given the total, each factor's mean is
    /// then in proportion to its variance.
    fn of_factors(pool: &Factors) -> Option<Self> {
        let factors = || pool.losses().iter().zip(pool.multiples().iter().copied());
        let active: Vec<(&Arc<dyn Law>, f64)> = factors()
            .filter(|factor| factor.1 != 0.0)
            .map(|(loss, multiple)| loss.law().map(|law| (law, multiple)))
            .collect::<Option<_>>()?;
        let each =
            |f: &dyn Fn(&Loss, f64) -> f64| pool.load(factors().map(|(l, c)| f(l, c)).collect());
        let idle_means = each(&|loss, multiple| if multiple == 0.0 { loss.mean() } else { 0.0 });
        if active
            .iter()
            .any(|(law, _)| matches!(law.values(), Values::Mixed { .. }) || is_tabulated(&***law))
        {
            return None;
        }
        if let [(law, multiple @ 0.0..)] = active[..] {
            let total = Self::of(law.clone(), 0.0, multiple).ok()?;
            return Some(total.with_lines(
                idle_means,
                &each(&|_, c| f64::from(c != 0.0)),
                multiple,
            ));
        }
        let variance =
            sum(active.iter().map(|(law, multiple)| multiple * multiple * law.variance()));
        let mean = sum(active.iter().map(|(law, multiple)| multiple * law.mean()));
        let covariances = each(&|loss, c| if c == 0.0 { 0.0 } else { c * loss.variance() });
        let divisible = |(law, multiple): &(&Arc<dyn Law>, f64)| {
            let own = Divisible::of(&***law).filter(|_| *multiple > 0.0)?;
            Some(Divisible { unit: own.unit * multiple, ..own })
        };
        let family = active.iter().map(divisible).reduce(|sum, next| sum?.plus(next?)).flatten();
        let is_normal =
            |law: &dyn Law| matches!(closed_forms(law).convolution(), Some(Convolution::Normal));
        let (total, intercepts) = if let Some(family) = family {
            (Self::of(family.law().ok()?, 0.0, family.unit), idle_means)
        } else if active.iter().all(|(law, _)| is_normal(&***law)) {
            let standard = Arc::new(Normal::new(0.0, 1.0).ok()?);
            (Self::of(standard, mean, variance.sqrt()), each(&|loss, _| loss.mean()))
        } else {
            return None;
        };
        Some(total.ok()?.with_lines(intercepts, &covariances, variance))
    }

    fn with_lines(self, intercepts: Vec<f64>, parts: &[f64], whole: f64) -> Self {
        let slope = |part: &f64| if whole > 0.0 { part / whole } else { 1.0 / parts.len() as f64 };
        Self { intercepts, slopes: parts.iter().map(slope).collect(), ..self }
    }

    fn total(&self, standard: f64) -> f64 {
        self.shift + self.scale * standard
    }

    /// The atoms of a discrete law up to `last`, from `first` if it is a count.
    fn atoms(&self, first: f64, last: f64) -> Option<Steps> {
        let values: Vec<f64> = match self.law.values() {
            Values::Listed(values) => values.to_vec(),
            Values::Whole if last - first <= MOST_TERMS => {
                (0..=(last - first) as u32).map(|k| first + f64::from(k)).collect()
            }
            _ => return None,
        };
        let atoms = values.iter().map(|&value| (self.total(value), self.law.ln_density(value)));
        let (totals, ln_masses) = atoms.filter(|atom| atom.1 > f64::NEG_INFINITY).unzip();
        Some(Steps::from_logs(totals, ln_masses))
    }

    /// The weighted mean, and the weighted variance under Esscher's weights.
    fn weighted(&self, family: &dyn Weight, level: f64) -> Result<(Average, f64)> {
        let statistic = family.form().statistic();
        if let Some(closed) =
            statistic.and_then(|v| v.moments(&*self.law, self.shift, self.scale, level))
        {
            return Ok((
                Average { mean: closed.mean, ln_weight: closed.ln_weight, error: 0.0 },
                closed.variance,
            ));
        }
        if self.law.values() != Values::Continuous {
            return Ok((self.weighted_count(Change::Weight(family, level))?, f64::NAN));
        }
        let weight = Relative::new(family, level, self.quantile(Probability::HALF)?);
        let weighted = |total, rank| (weight.ln_weight(total, || rank), total);
        let edges = Change::Weight(family, level).edges(self).into_iter().map(Probability::logit);
        let integral = ranks::split_at(self, &edges.collect::<Vec<_>>(), weighted)?;
        let ln_weight = integral.ln() + weight.offset();
        Ok((Average { mean: integral.mean(1), ln_weight, error: 0.0 }, f64::NAN))
    }

    /// Doubles the number of terms until the last have no weight.
    fn weighted_count(&self, change: Change) -> Result<Average> {
        let [first, most] = self.law.support();
        let mut last = self.law.quantile(Probability::from_logit(50.0));
        while let Some(atoms) = self.atoms(first, last) {
            let (masses, average) = atoms.reweigh(change)?;
            if last >= most || masses[masses.len() - 1] < 1e-20 {
                return Ok(average);
            }
            last = (2.0 * last + 1.0).min(most);
        }
        Err(Error::Truncated(Side::Upper))
    }

    fn on_lines(&self, total: f64, means: &mut [f64]) {
        for ((mean, intercept), slope) in means.iter_mut().zip(&self.intercepts).zip(&self.slopes) {
            *mean = intercept + slope * (total - self.shift);
        }
    }
}

impl Profile for Affine {
    fn engine(&self) -> Engine {
        Engine::ClosedForm
    }

    fn method(&self) -> Option<&'static str> {
        None
    }

    fn quantile_error(&self, _: f64) -> f64 {
        0.0
    }

    fn support(&self) -> [f64; 2] {
        self.law.support().map(|end| self.total(end))
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        let slack = if self.law.values() == Values::Continuous { 0.0 } else { self.slack(total) };
        Ok(self.law.cdf((total - self.shift + slack) / self.scale))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        Ok(self.total(self.law.quantile(level)))
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        self.on_lines(total, means);
        Ok(0.0)
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        let (average, variance) = match change {
            Change::Distortion(distortion)
                if distortion.edge().is_some() && self.law.values() == Values::Continuous =>
            {
                (ranks::average(self, change, Wanted::total(), |_, _, _| Ok(()))?, f64::NAN)
            }
            Change::Distortion(distortion) => {
                (Average::exactly(self.total(distorted_mean(&*self.law, distortion)?)), f64::NAN)
            }
            Change::Weight(family, level) => self.weighted(family, level)?,
        };
        if let Some(covariances) = wanted.covariances {
            covariances.iter_mut().zip(&self.slopes).for_each(|(c, slope)| *c = slope * variance);
        }
        if let Some(means) = wanted.means {
            self.on_lines(average.mean, means);
        }
        Ok(average)
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        let has_density = self.law.values() == Values::Continuous;
        Ok(has_density
            .then(|| self.law.ln_density((total - self.shift) / self.scale) - self.scale.ln()))
    }

    fn conditional_slopes(&self, _: f64, slopes: &mut [f64]) -> Result<()> {
        slopes.copy_from_slice(&self.slopes);
        Ok(())
    }

    fn quantile_formula<'a>(&self, z: Term<'a>) -> Option<Term<'a>> {
        Some(closed_forms(&*self.law).quantile_formula(z)? * self.scale + self.shift)
    }

    fn least_positive(&self) -> f64 {
        self.total(crate::profile::tails::least_positive(&*self.law))
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        if self.law.values() == Values::Continuous {
            return None;
        }
        let [first, last] =
            [-50.0, 50.0].map(|logit| self.law.quantile(Probability::from_logit(logit)));
        self.atoms(first, last).map(Cow::Owned)
    }

    fn slack(&self, total: f64) -> f64 {
        crate::profile::rounding(total)
    }

    fn is_mixed(&self) -> bool {
        false
    }
}
