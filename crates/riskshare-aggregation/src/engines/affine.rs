//! Profiles in closed form: the total has a known law, and every κᵢ is a straight line.

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::placement::least_positive;
use riskshare_distributions::{ClosedTotal, Error, Law, Result, Values, closed_forms};
use riskshare_formula::Term;
use riskshare_measures::{Weight, distorted_mean};
use riskshare_numerics::{Probability, Side};

use super::{Attempt, shared};
use crate::profile::{Relative, ranks};
use crate::{Average, Change, Engine, Evaluator, Profile, Steps, Wanted};

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    Some(shared(pool.joint().closed_total()?.map(Affine)))
}

/// A count is summed term by term over at most this many values.
const MOST_TERMS: f64 = 4e6;

pub(crate) struct Affine(ClosedTotal);

impl Affine {
    /// The law of shift + scale × Z alone, for a scale that is not negative.
    pub(crate) fn of(law: Arc<dyn Law>, shift: f64, scale: f64) -> Result<Self> {
        ClosedTotal::of(law, shift, scale).map(Self)
    }

    fn total(&self, standard: f64) -> f64 {
        self.0.shift + self.0.scale * standard
    }

    /// The atoms of a discrete law up to `last`, from `first` if it is a count.
    fn atoms(&self, first: f64, last: f64) -> Option<Steps> {
        let values: Vec<f64> = match self.0.law.values() {
            Values::Listed(values) => values.to_vec(),
            Values::Whole if last - first <= MOST_TERMS => {
                (0..=(last - first) as u32).map(|k| first + f64::from(k)).collect()
            }
            _ => return None,
        };
        let atoms = values.iter().map(|&value| (self.total(value), self.0.law.ln_density(value)));
        let (totals, ln_masses) = atoms.filter(|atom| atom.1 > f64::NEG_INFINITY).unzip();
        Some(Steps::from_logs(totals, ln_masses))
    }

    /// The weighted mean, and the weighted variance under Esscher's weights.
    fn weighted(&self, family: &dyn Weight, level: f64) -> Result<(Average, f64)> {
        let statistic = family.form().statistic();
        if let Some(closed) =
            statistic.and_then(|v| v.moments(&*self.0.law, self.0.shift, self.0.scale, level))
        {
            return Ok((
                Average { mean: closed.mean, ln_weight: closed.ln_weight, error: 0.0 },
                closed.variance,
            ));
        }
        if self.0.law.values() != Values::Continuous {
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
        let [first, most] = self.0.law.support();
        let mut last = self.0.law.quantile(Probability::from_logit(50.0));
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
        for ((mean, intercept), slope) in
            means.iter_mut().zip(&self.0.intercepts).zip(&self.0.slopes)
        {
            *mean = intercept + slope * (total - self.0.shift);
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

    fn needs_pole(&self, _: Change) -> bool {
        false
    }

    fn support(&self) -> [f64; 2] {
        self.0.law.support().map(|end| self.total(end))
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        let slack = if self.0.law.values() == Values::Continuous { 0.0 } else { self.slack(total) };
        Ok(self.0.law.cdf((total - self.0.shift + slack) / self.0.scale))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        Ok(self.total(self.0.law.quantile(level)))
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        self.on_lines(total, means);
        Ok(0.0)
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        let (average, variance) = match change {
            Change::Distortion(distortion)
                if distortion.edge().is_some() && self.0.law.values() == Values::Continuous =>
            {
                (ranks::average(self, change, Wanted::total(), |_, _, _| Ok(()))?, f64::NAN)
            }
            Change::Distortion(distortion) => {
                (Average::exactly(self.total(distorted_mean(&*self.0.law, distortion)?)), f64::NAN)
            }
            Change::Weight(family, level) => self.weighted(family, level)?,
        };
        if let Some(covariances) = wanted.covariances {
            covariances.iter_mut().zip(&self.0.slopes).for_each(|(c, slope)| *c = slope * variance);
        }
        if let Some(means) = wanted.means {
            self.on_lines(average.mean, means);
        }
        Ok(average)
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        let has_density = self.0.law.values() == Values::Continuous;
        Ok(has_density.then(|| {
            self.0.law.ln_density((total - self.0.shift) / self.0.scale) - self.0.scale.ln()
        }))
    }

    fn conditional_slopes(&self, _: f64, slopes: &mut [f64]) -> Result<()> {
        slopes.copy_from_slice(&self.0.slopes);
        Ok(())
    }

    fn quantile_formula<'a>(&self, z: Term<'a>) -> Option<Term<'a>> {
        Some(closed_forms(&*self.0.law).quantile_formula(z)? * self.0.scale + self.0.shift)
    }

    fn least_positive(&self) -> f64 {
        self.total(least_positive(&*self.0.law))
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        if self.0.law.values() == Values::Continuous {
            return None;
        }
        let [first, last] =
            [-50.0, 50.0].map(|logit| self.0.law.quantile(Probability::from_logit(logit)));
        self.atoms(first, last).map(Cow::Owned)
    }

    fn slack(&self, total: f64) -> f64 {
        crate::profile::rounding(total)
    }

    fn is_mixed(&self) -> bool {
        false
    }
}
