//! What every univariate law offers.

pub(crate) mod audit;
pub(crate) mod closed;
pub(crate) mod clusters;
pub(crate) mod cumulant;

use std::any::Any;
use std::fmt::Debug;

use rand::{Rng, RngExt};

use riskshare_inversion::Inverse;
use riskshare_numerics::Probability;
use riskshare_numerics::quadrature::integrate;

use crate::ClosedForms;

/// Two cumulative probabilities are equal if they differ by this fraction of the nearer tail.
pub const SAME_PROBABILITY: f64 = 1e-12;

/// Whether `cdf` is at least `level`, allowing for rounding.
pub fn reaches(cdf: Probability, level: Probability) -> bool {
    cdf >= level || cdf.logit() >= level.logit() - SAME_PROBABILITY
}

/// The values that a law takes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Values<'a> {
    /// An interval, with a density.
    Continuous,
    /// The whole numbers of the support.
    Whole,
    /// These, ascending.
    Listed(&'a [f64]),
    /// Atoms beside a density, as policy terms and mixtures make them.
    #[non_exhaustive]
    Mixed {
        /// The atoms, ascending.
        atoms: &'a [f64],
    },
}

/// The law of one loss X. Five methods define it; the rest have numerical defaults that a closed
/// form can replace.
///
/// Probabilities carry both tails, so the survival function is `cdf(x).complement()` and its
/// inverse is `quantile(p.complement())`, with no loss of accuracy.
///
/// A law of your own is checked against itself once, when it becomes a [`Loss`](crate::Loss). A
/// model refuses one that contradicts itself, and a rule's caveats name any smaller flaw.
pub trait Law: Any + Debug + Send + Sync {
    /// The least and greatest values, perhaps infinite.
    fn support(&self) -> [f64; 2];

    /// E\[X\], perhaps infinite.
    fn mean(&self) -> f64;

    /// Var X, perhaps infinite.
    fn variance(&self) -> f64;

    /// The logarithm of the density at `x`, or of the mass if the law is discrete or `x` is an atom.
    fn ln_density(&self, x: f64) -> f64;

    /// P(X ≤ x).
    fn cdf(&self, x: f64) -> Probability;

    /// Whether the law is continuous, which is the default.
    fn values(&self) -> Values<'_> {
        Values::Continuous
    }

    /// VaR: the least x with P(X ≤ x) ≥ `level`.
    fn quantile(&self, level: Probability) -> f64 {
        invert_cdf(self, level)
    }

    /// TVaR: the mean of the quantiles above `level`.
    fn tail_mean(&self, level: Probability) -> f64 {
        mean_beyond(self, level, true)
    }

    /// The mean of the quantiles below `level`.
    fn lower_tail_mean(&self, level: Probability) -> f64 {
        mean_beyond(self, level, false)
    }

    /// E[X; X ≤ x] / E\[X\] for X ≥ 0, if it has a closed form. It gives both tail means.
    fn size_biased_cdf(&self, _x: f64) -> Option<Probability> {
        None
    }

    /// The order from which absolute moments are infinite. By default it is measured from the far
    /// tails of the density.
    fn tail_index(&self) -> f64 {
        crate::law::audit::tail_index(self)
    }

    /// The ends of the interval of t on which E[exp(tX)] is finite. By default an unbounded tail
    /// counts as too heavy for any t.
    fn cumulant_domain(&self) -> [f64; 2] {
        let [low, high] =
            self.support().map(|end| if end.is_finite() { f64::INFINITY } else { 0.0 });
        [-low, high]
    }

    /// ln E[exp(tX)] and its first two derivatives, for t inside the domain.
    fn cumulant(&self, t: f64) -> [f64; 3] {
        integrate_cumulant(self, t)
    }

    /// The formulas of a law of the library.
    #[doc(hidden)]
    fn closed_forms(&self) -> Option<Box<dyn ClosedForms + '_>> {
        None
    }

    /// One random draw.
    fn sample(&self, rng: &mut dyn Rng) -> f64 {
        self.quantile(uniform(rng))
    }
}

impl dyn Law {
    /// This law as an `L`, if it is one.
    pub fn downcast<L: Law>(&self) -> Option<&L> {
        (self as &dyn Any).downcast_ref()
    }
}

/// A uniform draw from the open interval (0, 1).
pub(crate) fn open_unit(rng: &mut dyn Rng) -> f64 {
    rng.sample(rand::distr::Open01)
}

pub(crate) fn uniform(rng: &mut dyn Rng) -> Probability {
    Probability::new(open_unit(rng))
}

pub(crate) fn invert_cdf(law: &(impl Law + ?Sized), level: Probability) -> f64 {
    let [low, high] = law.support();
    let (target, mean) = (level.logit(), law.mean());
    if target.is_infinite() {
        return if target < 0.0 { low } else { high };
    }
    let spread = law.variance().sqrt();
    match law.values() {
        Values::Continuous | Values::Mixed { .. } => {
            let inverse = Inverse::rising().within(2.0 * f64::EPSILON * target.abs());
            let solve = |inverse: Inverse, to_x: &dyn Fn(f64) -> f64| {
                let crossing = inverse.cross(|y| law.cdf(to_x(y)).logit(), target);
                crossing
                    .map_or(if target < 0.0 { low } else { high }, |c| to_x(c.nearest(target).x))
            };
            if low.is_finite() {
                let size = if mean.is_finite() { mean - low } else { 1.0 };
                let step = (spread / size).min(1.0);
                solve(inverse.near(0.0, step), &|y| (low + size * y.exp()).min(high))
            } else {
                solve(inverse.on(low, high).near(mean, spread), &|x| x)
            }
        }
        Values::Listed(values) => {
            let below = values.partition_point(|&x| !reaches(law.cdf(x), level));
            values.get(below).copied().unwrap_or(high)
        }
        Values::Whole => {
            let (mut short, mut enough) = (low - 1.0, (mean + spread).ceil().min(high));
            while enough < high && !reaches(law.cdf(enough), level) {
                (short, enough) = (enough, (2.0 * enough + 1.0).min(high));
            }
            loop {
                let middle = short.midpoint(enough).floor();
                if !(short < middle && middle < enough) {
                    return enough;
                }
                *(if reaches(law.cdf(middle), level) { &mut enough } else { &mut short }) = middle;
            }
        }
    }
}

fn mean_beyond(law: &(impl Law + ?Sized), level: Probability, upper: bool) -> f64 {
    let side = |p: Probability| if upper { p.complement() } else { p };
    let (edge, mass, mean) = (law.quantile(level), side(level), law.mean());
    if mass == Probability::ONE || (upper && mean.is_infinite()) {
        return mean;
    }
    if mass == Probability::ZERO || edge.is_infinite() {
        return edge;
    }
    if let Some(biased) = law.size_biased_cdf(edge) {
        let beyond = side(law.cdf(edge));
        if law.values() != Values::Continuous {
            // The atom on the boundary is split.
            let part = |p: Probability| (p.ln() - mass.ln()).exp();
            return edge + (mean * part(side(biased)) - edge * part(beyond));
        }
        // Both tails are taken at the same rounded quantile, so its error cancels.
        let ratio = (side(biased).ln() - beyond.ln()).exp();
        return if ratio.is_finite() { mean * ratio } else { edge };
    }
    let beyond = |x: f64| if upper { x > edge } else { x < edge };
    if let Values::Listed(values) = law.values() {
        let excess = |&x: &f64| (x - edge) * (law.ln_density(x) - mass.ln()).exp();
        return edge + values.iter().filter(|&&x| beyond(x)).map(excess).sum::<f64>();
    }
    // Over the quantiles, with the tail's mass written as mass × e^−v.
    let excess = |v: f64| {
        let x = law.quantile(side(Probability::from_ln(mass.ln() - v)));
        (-v, [if x.is_finite() { x - edge } else { 0.0 }])
    };
    let integral = integrate(excess, &[0.0, f64::INFINITY], 1e-14);
    edge + integral.values[0] * integral.ln_scale.exp()
}

fn integrate_cumulant(law: &(impl Law + ?Sized), t: f64) -> [f64; 3] {
    if t == 0.0 {
        return [0.0, law.mean(), law.variance()];
    }
    let end = law.support()[usize::from(t > 0.0)];
    let origin = if end.is_finite() { end } else { law.mean() };
    let tilted = |logit: f64| {
        let level = Probability::from_logit(logit);
        let x = law.quantile(level) - origin;
        (level.ln() + level.complement().ln() + t * x, [1.0, x, x * x])
    };
    let integral = integrate(tilted, &[f64::NEG_INFINITY, 0.0, f64::INFINITY], 1e-14);
    if !(integral.error < 1e-9) {
        return [f64::NAN; 3];
    }
    let mean = integral.mean(1);
    [integral.ln() + t * origin, origin + mean, (integral.mean(2) - mean * mean).max(0.0)]
}
