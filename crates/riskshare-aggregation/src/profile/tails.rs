//! Which measures of a model are infinite. No finite table, sample or lattice can tell.

use riskshare_distributions::placement::{breaks, is_composed};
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
            Joint::Retained(covered) => {
                let Self { support, exponential, power, index } = Self::of(joint.gross());
                let index = if support[0].is_finite() { f64::INFINITY } else { index };
                (
                    support.map(|end| end.min(covered.amount)),
                    [exponential[0], f64::INFINITY],
                    index,
                    -power[0],
                )
            }
            Joint::Contagious(pool) => {
                let usual = Self::of(&Joint::Factors(pool.members.clone()));
                return Self { exponential: pool.domain(), ..usual };
            }
            Joint::Scenarios(_) | Joint::Sparse(_) => {
                ([0.0; 2], REALS, f64::INFINITY, f64::INFINITY)
            }
            Joint::Elliptical(pool) => {
                (pool.support(), pool.domain(), pool.standard().tail_index(), f64::INFINITY)
            }
            Joint::Solved(pool) => {
                // A member's tail may be heavier than the total's, and its capital then diverges first.
                let indices = (0..pool.members()).map(|i| pool.law(Some(i)).1.tail_index());
                (
                    pool.support(),
                    pool.domain(),
                    indices.fold(f64::INFINITY, f64::min),
                    f64::INFINITY,
                )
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

    pub(crate) fn of_member(joint: &Joint, member: usize) -> Self {
        let of_law = |law: &dyn Law, scale: f64| {
            let (exponential, index) =
                (law.cumulant_domain().map(|end| end / scale), law.tail_index());
            Self { support: REALS, exponential, power: [f64::NEG_INFINITY, index - 1.0], index }
        };
        let bounded =
            Self { support: [0.0; 2], exponential: REALS, power: REALS, index: f64::INFINITY };
        match joint {
            Joint::Elliptical(pool) if pool.scales()[member] > 0.0 => {
                of_law(&**pool.standard(), pool.scales()[member])
            }
            Joint::Retained(_) if Self::of(joint).support[0].is_infinite() => {
                Self::of_member(joint.gross(), member)
            }
            Joint::Solved(pool) => of_law(&*pool.law(Some(member)).1, 1.0),
            Joint::Factors(pool) | Joint::Copula(_, pool) => {
                pool.member(member).map_or(bounded, |own| Self::of(Joint::of(&own)))
            }
            Joint::Contagious(_) => {
                joint.sum_of(&[member]).map_or(bounded, |own| Self::of(Joint::of(&own)))
            }
            _ => bounded,
        }
    }

    /// ±∞, if `distortion` makes the mean that.
    pub fn divergence(&self, distortion: &Distorted) -> Option<f64> {
        let beyond = |side: Side| {
            let end = self.support[side as usize];
            let index =
                if self.exponential[side as usize] == 0.0 { self.index } else { f64::INFINITY };
            (end.is_infinite() && distortion.diverges(index, side)).then_some(end)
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
        if let Values::Listed(_) | Values::Whole = law.values() {
            return Self { index: f64::INFINITY, has_atom };
        }
        let unit = if law.mean().is_finite() { law.mean() } else { 1.0 };
        // Beside an atom, only the density shows so small a probability.
        let ln_mass = |x: f64| {
            if has_atom || is_composed(law) { law.ln_density(x) + x.ln() } else { law.cdf(x).ln() }
        };
        let [a, b, c] = [1e-50, 1e-100, 1e-150].map(|x| ln_mass(x * unit) / 1e50f64.ln());
        let is_power = ((a - b) / (b - c) - 1.0).abs() < 1e-6;
        Self { index: if is_power { b - c } else { f64::INFINITY }, has_atom }
    }

    fn plus(self, other: Self) -> Self {
        let alone = |one: Self, rest: Self| if rest.has_atom { one.index } else { f64::INFINITY };
        let index = (self.index + other.index).min(alone(self, other)).min(alone(other, self));
        Self { index, has_atom: self.has_atom && other.has_atom }
    }
}

/// A lower bound on a loss's positive values.
pub(crate) fn least_claim(loss: &Loss) -> f64 {
    match loss.parts() {
        (frequency, Some(claim)) if claim.support()[0] > 0.0 => {
            least_positive(frequency) * least_claim(claim)
        }
        (_, Some(claim)) => least_claim(claim),
        (law, None) => least_positive(law),
    }
}

/// The greatest lower bound of a law's positive values.
pub(crate) fn least_positive(law: &dyn Law) -> f64 {
    match law.values() {
        Values::Listed(values) => {
            values.iter().copied().find(|&x| x > 0.0).unwrap_or(f64::INFINITY)
        }
        Values::Whole => law.support()[0].max(1.0),
        Values::Mixed { .. } if law.support()[0] == 0.0 => {
            let next = breaks(law).into_iter().filter(|&x| x > 0.0).fold(f64::INFINITY, f64::min);
            if next.is_finite() && law.cdf(next.next_down()) <= law.cdf(0.0) { next } else { 0.0 }
        }
        _ => law.support()[0].max(0.0),
    }
}
