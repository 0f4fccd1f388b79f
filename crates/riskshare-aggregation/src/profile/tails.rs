//! Which measures of a model are infinite. No finite table, sample or lattice can tell.

use riskshare_distributions::{Anatomy, Cumulant, Joint, Law, Loss, Side, Values};
use riskshare_measures::Distorted;
use riskshare_numerics::Probability;

const REALS: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// How heavy the tails of a model's total are.
#[derive(Clone, Copy, Debug)]
pub struct Tails {
    /// Bounds on the total, perhaps infinite.
    pub support: [f64; 2],
    /// E[exp(tS)] is infinite for t outside this interval.
    pub exponential: [f64; 2],
    /// E[S^(θ + 1)] or E[S^θ; S > 0] is infinite for θ outside this interval.
    pub power: [f64; 2],
    /// The order from which moments are infinite.
    pub index: f64,
}

impl Tails {
    pub(crate) fn of(joint: &Joint) -> Self {
        let (support, exponential, index, zero) = match joint {
            Joint::Scenarios(_) => ([0.0; 2], REALS, f64::INFINITY, f64::INFINITY),
            Joint::Elliptical(pool) => {
                (pool.support(), pool.domain(), pool.standard().tail_index(), f64::INFINITY)
            }
            Joint::Factors(pool) | Joint::Copula(_, pool) => {
                let factors = pool.losses().iter().zip(pool.multiples());
                let active = factors.filter(|factor| *factor.1 != 0.0).map(|factor| factor.0);
                let index = active.clone().map(Loss::tail_index).fold(f64::INFINITY, f64::min);
                let independent = matches!(joint, Joint::Factors(_));
                let zero = if independent && pool.support()[0] == 0.0 {
                    active.map(NearZero::of).fold(NearZero::NOTHING, NearZero::plus).index
                } else {
                    f64::INFINITY
                };
                (pool.support(), pool.domain(), index, zero)
            }
        };
        Self { support, exponential, power: [-zero, index - 1.0], index }
    }

    /// Only the support and the index are the member's own.
    pub(crate) fn of_member(joint: &Joint, member: usize) -> Self {
        let (support, index) = match joint {
            Joint::Elliptical(pool) if pool.scales()[member] > 0.0 => {
                (REALS, pool.standard().tail_index())
            }
            Joint::Factors(pool) | Joint::Copula(_, pool) => {
                let terms = pool.terms(member);
                let indices = terms.iter().map(|term| pool.losses()[term.0].tail_index());
                (pool.support_of(terms.iter().copied()), indices.fold(f64::INFINITY, f64::min))
            }
            _ => ([0.0; 2], f64::INFINITY),
        };
        Self { support, exponential: REALS, power: REALS, index }
    }

    /// ±∞, if `distortion` makes the mean that.
    pub fn divergence(&self, distortion: &Distorted) -> Option<f64> {
        let beyond = |side: Side| {
            let end = self.support[side as usize];
            (end.is_infinite() && distortion.diverges(self.index, side)).then_some(end)
        };
        beyond(Side::Upper).or_else(|| beyond(Side::Lower))
    }
}

/// P(0 < X ≤ x) falls like x^`index` as x goes to 0.
#[derive(Clone, Copy)]
struct NearZero {
    index: f64,
    has_atom: bool,
}

impl NearZero {
    const NOTHING: Self = Self { index: f64::INFINITY, has_atom: true };

    fn of(loss: &Loss) -> Self {
        let (law, severity) = loss.parts();
        let has_atom = law.cdf(0.0) > Probability::ZERO;
        if let Some(claim) = severity.map(Self::of) {
            let claims = if claim.has_atom { 1.0 } else { least_positive(law) };
            return Self { index: claims * claim.index, has_atom: has_atom || claim.has_atom };
        }
        if law.values() != Values::Continuous {
            return Self { index: f64::INFINITY, has_atom };
        }
        let unit = if law.mean().is_finite() { law.mean() } else { 1.0 };
        let [a, b, c] = [1e-50, 1e-100, 1e-150].map(|x| law.cdf(x * unit).ln() / 1e50f64.ln());
        let is_power = ((a - b) / (b - c) - 1.0).abs() < 1e-6;
        Self { index: if is_power { b - c } else { f64::INFINITY }, has_atom }
    }

    fn plus(self, other: Self) -> Self {
        let alone = |one: Self, rest: Self| if rest.has_atom { one.index } else { f64::INFINITY };
        let index = (self.index + other.index).min(alone(self, other)).min(alone(other, self));
        Self { index, has_atom: self.has_atom && other.has_atom }
    }
}

/// The greatest lower bound of a law's positive values.
pub(crate) fn least_positive(law: &dyn Law) -> f64 {
    match law.values() {
        Values::Listed(values) => {
            values.iter().copied().find(|&x| x > 0.0).unwrap_or(f64::INFINITY)
        }
        Values::Whole => law.support()[0].max(1.0),
        _ => law.support()[0].max(0.0),
    }
}
