//! Profiles in closed form: the total has a known law, and every κᵢ is a straight line.

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::laws::{Discrete, Exponential, Gamma, Normal, Poisson};
use riskshare_distributions::{Elliptical, Factors, Joint, Law, Loss, Model, Result, Values};
use riskshare_measures::{Weight, WeightForm, distorted_mean};
use riskshare_numerics::{Probability, sum};

use crate::profile::{Relative, truncated};
use crate::{Average, Change, Engine, Profile, Steps, Wanted, ranks};

/// A count is summed term by term over at most this many values.
const MOST_TERMS: f64 = 4e6;

/// S = shift + scale × Z for a known law Z, with κᵢ(s) = aᵢ + bᵢ (s − shift).
pub struct Affine {
    law: Arc<dyn Law>,
    shift: f64,
    scale: f64,
    intercepts: Vec<f64>,
    slopes: Vec<f64>,
}

/// The shape and scale of a gamma or exponential law.
pub(crate) fn as_gamma(law: &dyn Law) -> Option<[f64; 2]> {
    let exponential = law.downcast().map(|law: &Exponential| [1.0, law.mean()]);
    exponential.or(law.downcast().map(|law: &Gamma| [law.shape(), law.scale()]))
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

    /// The profile of a model, if it is of this kind.
    pub fn of_model(model: &Model) -> Option<Self> {
        match model.joint() {
            Joint::Elliptical(pool) => Self::elliptical(pool).ok(),
            Joint::Factors(pool) => Self::of_factors(pool),
            _ => None,
        }
    }

    /// Example 4.11: κᵢ(s) = μᵢ + (σ_{i,S} / σ_S²)(s − μ_S).
    pub(crate) fn elliptical(pool: &Elliptical) -> Result<Self> {
        let total =
            Self::of(pool.standard().clone(), pool.total_mean(), pool.total_dispersion().sqrt())?;
        Ok(total.with_lines(pool.means().to_vec(), pool.with_total(), pool.total_dispersion()))
    }

    /// For one factor, normals, gammas of one scale, or Poissons. Given the total, each factor's
    /// mean is then in proportion to its variance.
    pub(crate) fn of_factors(pool: &Factors) -> Option<Self> {
        let factors = || pool.losses().iter().zip(pool.multiples().iter().copied());
        let active: Vec<(&Arc<dyn Law>, f64)> = factors()
            .filter(|factor| factor.1 != 0.0)
            .map(|(loss, multiple)| loss.law().map(|law| (law, multiple)))
            .collect::<Option<_>>()?;
        let each =
            |f: &dyn Fn(&Loss, f64) -> f64| pool.load(factors().map(|(l, c)| f(l, c)).collect());
        let idle_means = each(&|loss, multiple| if multiple == 0.0 { loss.mean() } else { 0.0 });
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
        let common = |scale: &dyn Fn(&dyn Law) -> Option<f64>| {
            let mut scales = active.iter().map(|(law, multiple)| Some(scale(&***law)? * multiple));
            let first = scales.next()??;
            let same = |scale: f64| (scale - first).abs() <= 4.0 * f64::EPSILON * first;
            scales.all(|scale| scale.is_some_and(same)).then_some(first)
        };
        let (total, intercepts) = if let Some(scale) =
            common(&|law| as_gamma(law).map(|law| law[1]))
        {
            let shape = sum(active.iter().flat_map(|(law, _)| as_gamma(&***law)).map(|law| law[0]));
            (Self::of(Arc::new(Gamma::new(shape, scale).ok()?), 0.0, 1.0), idle_means)
        } else if let Some(size) = common(&|law| law.downcast::<Poisson>().map(|_| 1.0)) {
            (Self::of(Arc::new(Poisson::new(mean / size).ok()?), 0.0, size), idle_means)
        } else if active.iter().all(|(law, _)| law.downcast::<Normal>().is_some()) {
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

    /// The total at which the members' means are the intercepts aᵢ, then those and the slopes bᵢ.
    pub fn lines(&self) -> (f64, &[f64], &[f64]) {
        (self.shift, &self.intercepts, &self.slopes)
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
        let gamma = as_gamma(&*self.law).filter(|_| self.shift == 0.0);
        let average = match (family.form(), gamma) {
            (WeightForm::Exponential, _) => {
                let ([low, high], tilt) = (self.law.cumulant_domain(), level * self.scale);
                if tilt != 0.0 && !(low < tilt && tilt < high) {
                    return Ok((Average::exactly(f64::INFINITY.copysign(tilt)), f64::INFINITY));
                }
                let [log, mean, variance] = self.law.cumulant(tilt);
                let ln_weight = log + level * self.shift;
                let average = Average { mean: self.total(mean), ln_weight, error: 0.0 };
                return Ok((average, self.scale * self.scale * variance));
            }
            // Size-biasing a gamma law adds θ to its shape.
            (WeightForm::Power, Some([shape, scale])) => {
                Average::exactly(self.total(scale * (shape + level).max(0.0)))
            }
            _ if self.law.values() == Values::Continuous => {
                let weight = Relative::new(family, level, self.quantile(Probability::HALF)?);
                let weighted = |total, rank| (weight.ln_weight(total, || rank), total);
                let integral = ranks::integral(self, f64::NAN, weighted)?;
                let mean = integral.mean(1);
                Average { mean, ln_weight: integral.ln() + weight.offset(), error: 0.0 }
            }
            _ => self.weighted_count(Change::Weight(family, level))?,
        };
        Ok((average, f64::NAN))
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
        Err(truncated(1))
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
            Change::Distortion(distortion) => {
                (Average::exactly(self.total(distorted_mean(&*self.law, &distortion)?)), f64::NAN)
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

    fn least_positive(&self) -> f64 {
        self.total(crate::tails::least_positive(&*self.law))
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        if self.law.values() == Values::Continuous {
            return None;
        }
        let [first, last] =
            [-50.0, 50.0].map(|logit| self.law.quantile(Probability::from_logit(logit)));
        self.atoms(first, last).map(Cow::Owned)
    }
}
