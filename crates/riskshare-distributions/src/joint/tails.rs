//! Which measures of a model are infinite. No finite table, sample or lattice can tell.

use crate::composed::Composed;
use crate::placement::{is_composed, least_positive};
use crate::{Anatomy, Cumulant, Joint, Loss, Map, Mapped, Side, Values};
use riskshare_numerics::Probability;

const REALS: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// How heavy the tails of a model's total are.
#[derive(Clone, Copy, Debug)]
pub struct Tails {
    /// Bounds on the total, perhaps infinite.
    pub support: [f64; 2],
    /// Whether E[exp(tS)] is infinite for every t of each sign.
    pub is_heavy: [bool; 2],
    /// E[S^(θ + 1)] or E[S^θ; S > 0] is infinite for θ outside this interval.
    pub power: [f64; 2],
    /// The order from which moments are infinite.
    pub index: f64,
}

impl Joint {
    /// The interval of t outside which E[exp(tX)] is infinite, for a member or else the total. For
    /// compound members it is dear to find.
    pub fn tilts(&self, member: Option<usize>) -> [f64; 2] {
        let of_part = |i: usize| self.sum_of(&[i]).map_or(REALS, |own| own.joint.tilts(None));
        match (self, member) {
            (Self::Mapped(_), Some(i)) if !self.is_covered() => of_part(i),
            (Self::Mapped(mapped), _) => {
                let own = member.map_or_else(|| Tails::of(self), |i| Tails::of_member(self, i));
                let gross = mapped
                    .gross
                    .joint
                    .tilts(member.filter(|_| !matches!(mapped.map, Map::Groups(_))));
                let slopes = if let Map::Total(payout) = &mapped.map {
                    payout.slopes().map(|slope| slope.max(f64::from(member.is_some())))
                } else {
                    [1.0; 2]
                };
                Side::BOTH.map(|side| {
                    if own.support[side].is_finite() {
                        REALS[side]
                    } else {
                        gross[side] / slopes[side]
                    }
                })
            }
            (Self::Scenarios(_) | Self::Sparse(_), _) => REALS,
            (_, Some(i)) => of_part(i),
            (Self::Elliptical(pool), None) => pool.domain(),
            (Self::ClosedDensity(pool), None) => pool.domain(),
            (Self::Contagious(pool), None) => pool.domain(),
            (Self::Factors(pool) | Self::Copula(_, pool), None) => pool.domain(),
        }
    }
}

/// Whether a loss has no exponential moment on each side.
fn is_heavy(loss: &Loss) -> [bool; 2] {
    let (law, claim) = loss.parts();
    let own = law.cumulant_domain().map(|end| end == 0.0);
    claim.map_or(own, |claim| {
        Side::BOTH.map(|side| is_heavy(claim)[side] || own[1] && claim.support()[side] != 0.0)
    })
}

impl Tails {
    const BOUNDED: Self =
        Self { support: [0.0; 2], is_heavy: [false; 2], power: REALS, index: f64::INFINITY };

    /// Those of the total.
    pub fn of(joint: &Joint) -> Self {
        let of_law = |pool: &dyn Cumulant, index: f64| {
            let is_heavy = pool.domain().map(|end| end == 0.0);
            Self {
                support: pool.support(),
                is_heavy,
                power: [f64::NEG_INFINITY, index - 1.0],
                index,
            }
        };
        let pool = match joint {
            Joint::Mapped(mapped) => return Self::of(Joint::of(&mapped.gross)).under(mapped),
            Joint::Scenarios(_) | Joint::Sparse(_) => return Self::BOUNDED,
            Joint::Elliptical(pool) => return of_law(&**pool, pool.standard().tail_index()),
            Joint::ClosedDensity(pool) => {
                // A member's tail may be heavier than the total's, and its capital then diverges first.
                let indices = (0..pool.members()).map(|i| pool.law(Some(i)).1.tail_index());
                return of_law(&**pool, indices.fold(f64::INFINITY, f64::min));
            }
            Joint::Factors(pool) | Joint::Copula(_, pool) => pool,
            Joint::Contagious(pool) => &pool.members,
        };
        let active = pool.losses().iter().zip(pool.multiples()).filter(|factor| *factor.1 != 0.0);
        let losses = active.clone().map(|factor| factor.0);
        let index = losses.clone().map(Loss::tail_index).fold(f64::INFINITY, f64::min);
        let is_heavy = active.fold([false; 2], |any, (loss, &multiple)| {
            let own = is_heavy(loss);
            Side::BOTH.map(|side| any[side] || own[side.flipped_if(multiple < 0.0)])
        });
        let support = pool.support();
        let near_zero = || losses.map(NearZero::of).fold(NearZero::NOTHING, NearZero::plus);
        // Given a copula's hidden state, any member can be the only one with a loss, if all can have none.
        let holds = |own: &NearZero| match joint {
            Joint::Copula(dependence, _) => own.has_atom && dependence.latent().is_some(),
            _ => true,
        };
        let zero = (support[0] == 0.0)
            .then(near_zero)
            .filter(holds)
            .map_or(f64::INFINITY, |own| own.index);
        Self { support, is_heavy, power: [-zero, index - 1.0], index }
    }

    /// What a map leaves of them.
    fn under(self, mapped: &Mapped) -> Self {
        let support = mapped.support(self.support);
        // Where a layer's losses start, a density does not fall to 0.
        let at_start = || if mapped.gross.joint.is_discrete() { f64::NEG_INFINITY } else { -1.0 };
        let (is_open, near_zero) = match &mapped.map {
            Map::Total(payout)
                if payout
                    .segments()
                    .iter()
                    .find(|own| own.slope > 0.0 && own.ends[1] > 0.0)
                    .is_some_and(|own| own.is_proportional()) =>
            {
                (true, self.power[0])
            }
            Map::Total(_) => (true, at_start()),
            Map::Layer(tower, index) => (tower.is_open(*index), self.power[0].max(at_start())),
            Map::Groups(_) => (true, self.power[0]),
        };
        let is_heavy = [
            self.is_heavy[0] && support[0].is_infinite(),
            self.is_heavy[1] && is_open && support[1].is_infinite(),
        ];
        let index = if is_heavy.contains(&true) { self.index } else { f64::INFINITY };
        Self { support, is_heavy, power: [near_zero, index - 1.0], index }
    }

    /// Those of one member.
    pub fn of_member(joint: &Joint, member: usize) -> Self {
        match joint {
            Joint::Mapped(mapped) if joint.is_covered() => match (Self::of(joint), &mapped.map) {
                (whole, _)
                    if whole.support.iter().all(|end| end.is_finite())
                        && whole.support[0] >= 0.0 =>
                {
                    Self::BOUNDED
                }
                (whole, Map::Groups(_)) => whole,
                (whole, _) if whole.index.is_infinite() && whole.support[0] >= 0.0 => {
                    Self { power: REALS, ..whole }
                }
                _ => Self::of_member(Joint::of(&mapped.gross), member),
            },
            Joint::Scenarios(_) | Joint::Sparse(_) => Self::BOUNDED,
            Joint::Elliptical(pool) if pool.scales()[member] == 0.0 => Self::BOUNDED,
            _ => joint.sum_of(&[member]).map_or(Self::BOUNDED, |own| Self::of(Joint::of(&own))),
        }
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
        // A table does not resolve the values at which the power is measured below.
        if let Some(loss) = law.downcast::<Composed>().and_then(Composed::same_near_zero) {
            return Self { has_atom, ..Self::of(loss) };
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
