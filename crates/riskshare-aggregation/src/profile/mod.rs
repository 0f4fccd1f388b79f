//! What a principle may ask of a model.

mod broken;
mod masses;
pub(crate) mod ranks;
pub(crate) mod rates;
mod relative;
mod relay;
pub(crate) mod steps;

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::{Error, Result, Side};
use riskshare_formula::Term;
use riskshare_measures::distortions::Tvar;
use riskshare_measures::{Distorted, Spectrum, Statistic, Weight};
use riskshare_numerics::{Probability, blend};

pub(crate) use self::relative::{Relative, normalise};
pub(crate) use self::relay::relay;
use crate::{ByRank, Engine, Method, Rate, Steps, TailMeans};

/// How far into a tail each successive attempt goes, as −ln of the probability left out.
pub(crate) const DEPTHS: [f64; 5] = [60.0, 240.0, 960.0, 3840.0, 15360.0];

/// The slack of a total that only a few operations have rounded.
pub(crate) fn rounding(total: f64) -> f64 {
    if total.is_finite() { 4.0 * f64::EPSILON * total.abs() } else { 0.0 }
}

/// A change of measure on the total.
#[derive(Clone, Copy)]
pub enum Change<'a> {
    /// Its survival function is distorted.
    Distortion(&'a Distorted<'a>),
    /// Its density is multiplied by a family's weight at a level.
    Weight(&'a dyn Weight, f64),
}

impl Change<'_> {
    /// The side and the level, if it is the law of one tail.
    pub(crate) fn tail(self) -> Option<(Side, Probability)> {
        let Self::Distortion(distortion) = self else { return None };
        if let Spectrum::Tail(side, level) = distortion.spectrum() {
            Some((side, level))
        } else {
            None
        }
    }

    /// The ranks at which the weight jumps or bends, ascending, unless it is a tail mean.
    pub(crate) fn edges(self, law: &(impl Profile + ?Sized)) -> Vec<Probability> {
        match self {
            Self::Distortion(distortion) => distortion.edge().into_iter().collect(),
            Self::Weight(family, _) => family.cuts().iter().flat_map(|&cut| law.cdf(cut)).collect(),
        }
    }

    /// Whether its weight grows without bound towards a least total.
    pub(crate) fn has_pole(self) -> bool {
        self.statistic().is_some_and(|(own, level)| own.floor().is_finite() && level < 0.0)
    }

    /// v and θ, if it is by the weights exp(θ v(s)).
    pub(crate) fn statistic(self) -> Option<(&'static dyn Statistic, f64)> {
        let Self::Weight(family, level) = self else { return None };
        Some((family.form().statistic()?, level))
    }
}

/// What to compute besides the mean of the total.
pub struct Wanted<'a> {
    /// A mean that is clearly on one side of this needs no more accuracy. NaN if there is none.
    pub(crate) near: f64,
    /// Nor does one whose error is below this.
    pub(crate) enough: f64,
    pub(crate) means: Option<&'a mut [f64]>,
    pub(crate) covariances: Option<&'a mut [f64]>,
}

impl<'a> Wanted<'a> {
    /// Copies in whichever of the two it has room for.
    pub(crate) fn copy_from(self, means: &[f64], covariances: &[f64]) {
        self.means.into_iter().for_each(|out| out.copy_from_slice(means));
        self.covariances.into_iter().for_each(|out| out.copy_from_slice(covariances));
    }
    /// Nothing.
    pub fn total() -> Self {
        Self::total_near(f64::NAN)
    }

    /// Nothing, for a solver that only needs to compare the mean with `target`.
    pub fn total_near(target: f64) -> Self {
        Self { near: target, enough: 0.0, means: None, covariances: None }
    }

    /// Nothing, for a caller that has no use for a smaller `error`.
    pub fn total_within(error: f64) -> Self {
        Self { enough: error, ..Self::total() }
    }

    /// The members' means.
    pub fn means(means: &'a mut [f64]) -> Self {
        Self { means: Some(means), ..Self::total() }
    }

    /// The same, unless there is no room for any.
    pub fn any(means: &'a mut [f64]) -> Self {
        if means.is_empty() { Self::total() } else { Self::means(means) }
    }

    /// The members' means and their covariances with the total, under Esscher's weights.
    pub fn covariances(means: &'a mut [f64], covariances: &'a mut [f64]) -> Self {
        Self { covariances: Some(covariances), ..Self::means(means) }
    }

    /// Whether taking in more of one tail can only confirm which side of the target `mean` is on.
    pub(crate) fn is_passed(&self, mean: f64, side: Side) -> bool {
        if side == Side::Lower { mean < self.near } else { mean > self.near }
    }

    /// Fills in what is wanted, where `combine` gives Σₖ wₖ κ(sₖ) for any weights w.
    pub(crate) fn fill(
        self,
        weights: &[f64],
        deviations: impl Iterator<Item = f64>,
        combine: impl Fn(&[f64], &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        if let Some(covariances) = self.covariances {
            let signed: Vec<f64> = weights.iter().zip(deviations).map(|(w, d)| w * d).collect();
            combine(&signed, covariances)?;
        }
        self.means.map_or(Ok(()), |means| combine(weights, means))
    }
}

/// The total under a change of measure.
#[derive(Clone, Copy, Debug)]
pub struct Average {
    /// Its mean, which is ±∞ where that diverges.
    pub mean: f64,
    /// ln E[w(S)] for a weight w.
    pub ln_weight: f64,
    /// An estimate of the largest absolute error in the mean and in the members' means.
    pub error: f64,
}

impl Average {
    /// A mean with no error.
    pub fn exactly(mean: f64) -> Self {
        Self { mean, ln_weight: 0.0, error: 0.0 }
    }
}

/// The law of a total S with its members' conditional means κ. One member's own law is a profile
/// too, of which only the total is used.
///
/// A method with a default either follows from the others, or offers a quicker way to what they give.
pub trait Profile: Send + Sync {
    /// The engine behind it.
    fn engine(&self) -> Engine;

    /// Which of that engine's methods it is, if the engine has several.
    fn method(&self) -> Option<&'static str>;

    /// The least and greatest totals, perhaps infinite.
    fn support(&self) -> [f64; 2];

    /// P(S ≤ `total`).
    fn cdf(&self, total: f64) -> Result<Probability>;

    /// The least s with P(S ≤ s) ≥ `level`.
    fn quantile(&self, level: Probability) -> Result<f64>;

    /// Writes κ(`total`), linear between atoms, and returns an estimate of its error.
    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64>;

    /// Means under a change of measure that puts no weight of its own on an end of the support.
    fn average(&self, change: Change, wanted: Wanted) -> Result<Average>;

    /// ln of the density of S, unless `total` is an atom or lies between atoms.
    fn ln_density(&self, total: f64) -> Result<Option<f64>>;

    /// Writes κ′(`total`), from the right.
    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()>;

    /// Writes the best estimate of the model's own κ(`total`), which for a sample is not one row.
    fn expected_at(&self, total: f64, means: &mut [f64]) -> Result<()> {
        self.conditional_means(total, means).map(drop)
    }

    /// The derivatives of the means under a change of measure, if the engine has a quick way to them.
    fn rate(&self, _change: Change, _members: &mut [f64]) -> Option<Result<Rate>> {
        None
    }

    /// How far rounding may have moved a total near this one.
    fn slack(&self, total: f64) -> f64;

    /// The greatest lower bound of the positive totals, for a total that is never negative.
    fn least_positive(&self) -> f64;

    /// An estimate of the error of a quantile.
    fn quantile_error(&self, quantile: f64) -> f64;

    /// The atoms, if the law is discrete and few enough of them hold all but a negligible part.
    fn steps(&self) -> Option<Cow<'_, Steps>>;

    /// Whether it may have atoms anywhere beside a density, so that ranks do not fix totals.
    fn is_mixed(&self) -> bool;

    /// Whether it is such a law, and its greatest total has a probability to speak of.
    fn ends_in_atom(&self) -> bool {
        let top = self.support()[1];
        self.is_mixed()
            && top.is_finite()
            && self.quantile(Probability::from_logit(20.0)) == Ok(top)
    }

    /// [`expect`](#method.expect) with its error, if the engine has points of its own for that.
    fn expectation(
        &self,
        _jump: f64,
        _f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        None
    }

    /// The atoms with their conditional means, if all are at hand.
    fn rows(&self) -> Option<&dyn Rows> {
        None
    }

    /// The table that it is, dense or sparse.
    fn smoother(&self) -> Option<&dyn Smoother> {
        None
    }

    /// The totals up to `top` in about `count` slices, and more roughly in half as many, if the
    /// engine can cut them in one pass.
    fn slices(&self, _count: usize, _top: f64) -> Option<Result<[Vec<Slice>; 2]>> {
        None
    }

    /// Whether a `change` has a pole, and weighs quiet years that only [`average`](Self::average) of that
    /// very change finds. An engine with one method for all weights has no such years.
    fn needs_pole(&self, change: Change) -> bool;

    /// Whether a survey of hundreds of totals at every digit would take seconds.
    fn is_dear(&self) -> bool {
        false
    }

    /// The same profile with the five digits that a survey needs, if that is quicker.
    fn roughly(&self) -> Option<Arc<dyn Profile>> {
        None
    }

    /// The same profile with every digit, if it can spare a survey a slow method for its rarest totals.
    fn sparing(&self) -> Option<Arc<dyn Profile>> {
        None
    }

    /// What its method has failed to make so far, such as a finer grade, and has done without.
    fn failures(&self) -> Vec<String> {
        Vec::new()
    }

    /// The methods that it has weighed for each kind of question so far, if it has several.
    fn methods(&self) -> Vec<Method> {
        Vec::new()
    }

    /// The quantile at Φ(z), if it has a formula.
    fn quantile_formula<'a>(&self, _z: Term<'a>) -> Option<Term<'a>> {
        None
    }
}

/// An atom of the total, or a narrow range of it.
pub struct Slice {
    /// Its mean total.
    pub total: f64,
    /// Its probability.
    pub mass: f64,
    /// The members' means in it.
    pub means: Vec<f64>,
    /// Their error.
    pub error: f64,
}

/// A discrete profile that can be walked in order of its totals. A `cursor` starts at 0, and is
/// moved forward by each of a run of ascending totals.
pub trait Rows: Sync {
    /// The sorted totals and their probabilities.
    fn sorted(&self) -> &Steps;

    /// The step at `total`, or the last before it, unless it is outside their range.
    fn step_of(&self, cursor: &mut usize, total: f64) -> Option<usize>;

    /// Writes κ(`total`), unless the total is outside the range.
    fn interpolate(&self, cursor: &mut usize, total: f64, means: &mut [f64]);

    /// κ at a step.
    fn means_at(&self, step: usize) -> &[f64];

    /// The table compressed for smooth distortions.
    fn by_rank(&self) -> Result<&ByRank>;

    /// All tail means at once.
    fn tail_means(&self) -> Result<TailMeans<'_>>;
}

/// A table, whose conditional means can be smoothed.
pub trait Smoother {
    /// A bandwidth that suits [`smoothed`](Self::smoothed).
    fn bandwidth(&self) -> f64;

    /// Writes κ(`total`) as a local linear regression on the total has it.
    fn smoothed(&self, total: f64, bandwidth: f64, means: &mut [f64]);

    /// Writes the derivatives of those in the total.
    fn smoothed_slopes(&self, total: f64, bandwidth: f64, slopes: &mut [f64]);
}

impl dyn Profile + '_ {
    /// P(S ≤ `total`), or 0 or 1 where the total lies further out than the engine gets without a slow method.
    pub fn cdf_or_end(&self, total: f64) -> Result<Probability> {
        match self.sparing().as_deref().unwrap_or(self).cdf(total) {
            Err(Error::Truncated(Side::Upper)) => Ok(Probability::ONE),
            Err(Error::Truncated(Side::Lower)) => Ok(Probability::ZERO),
            below => below,
        }
    }

    /// Means under any distortion.
    pub fn distorted(&self, distortion: &Distorted, wanted: Wanted) -> Result<Average> {
        let Spectrum::End(side, mass) = distortion.spectrum() else {
            return self.average(Change::Distortion(distortion), wanted);
        };
        let (end, mut means) = (self.support()[side], wanted.means);
        let mut average = self.tail_mean(
            Probability::ZERO,
            Wanted { means: means.as_deref_mut(), ..Wanted::total() },
        )?;
        average.mean = blend(average.mean, end, mass);
        if let Some(means) = means.filter(|_| end.is_finite()) {
            let mut at_end = vec![0.0; means.len()];
            average.error += self.conditional_means(end, &mut at_end)?;
            means.iter_mut().zip(at_end).for_each(|(mean, end)| *mean = blend(*mean, end, mass));
        }
        Ok(average)
    }

    /// Means over the quantiles above `level`: TVaR, and the contributions to it.
    pub fn tail_mean(&self, level: Probability, wanted: Wanted) -> Result<Average> {
        self.average(Change::Distortion(&Distorted::new(&Tvar, level)), wanted)
    }

    /// Writes E[w κ] / E\[w\] for a total with no atoms, by quadrature over κ itself, and returns its
    /// error. `ln_weight` takes s and P(S ≤ s), and may jump at `jump`.
    pub fn weighted_means(
        &self,
        jump: f64,
        ln_weight: impl Fn(f64, Probability) -> f64,
        means: &mut [f64],
    ) -> Result<f64> {
        ranks::weighted_means(self, jump, ln_weight, means)
    }

    /// E[w g] / E\[w\], where `f` gives ln w and g from s and P(S ≤ s), and may jump at `jump`.
    pub fn expect(&self, jump: f64, f: impl Fn(f64, Probability) -> (f64, f64)) -> Result<f64> {
        match self.steps() {
            Some(steps) => steps.expect(f),
            None => self
                .expectation(jump, &f)
                .map_or_else(|| ranks::expect(self, jump, &f), |own| Ok(own?.0)),
        }
    }

    /// E[(S − `mean`)²] and its error.
    pub fn variance(&self, mean: f64) -> Result<(f64, f64)> {
        let square = |total: f64, _| (0.0, (total - mean).powi(2));
        if let Some(own) = self.expectation(f64::NAN, &square) {
            return own;
        }
        let (variance, error) = match self.steps() {
            Some(steps) => (steps.expect(square)?, 0.0),
            None => ranks::integral(self, f64::NAN, square)
                .map(|integral| (integral.mean(1), integral.error))?,
        };
        let sd = variance.sqrt();
        Ok((variance, error * variance + 4.0 * sd * self.quantile_error(mean + sd)))
    }

    /// Ascending totals and their probabilities that stand in for the law of S in sums.
    pub fn gauss_points(&self) -> Result<Steps> {
        ranks::gauss_points(self, 0.0)
    }

    /// The same without the far tails that add less than a millionth to the variance.
    pub fn weighty_points(&self) -> Result<Steps> {
        ranks::gauss_points(self, 1e-6)
    }
}
