//! Copulas whose members are independent given a hidden state.
//!
//! Each rank u has a score s(u), and in a state P(U ≤ u) = G(slope × s + shift). G is the normal law
//! for an elliptical copula, and Gumbel's for an Archimedean one, where s = −ln ψ⁻¹(u).

use std::array::from_fn;

use riskshare_numerics::kernels::exp_each;
use riskshare_numerics::special::{
    LN_SQRT_TAU, ln_student_density, ln_student_quantile, normal_cdf,
};
use riskshare_numerics::{Probability, Side};

use super::{Dependence, Family, Scores};

/// A copula, by its hidden state.
#[derive(Clone, Debug)]
pub struct Latent {
    pub(super) kind: Kind,
    survival: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Kind {
    Clayton(f64),
    Gumbel(f64),
    Frank(f64),
    Factor { loadings: Vec<f64>, dof: Option<f64> },
}

/// One point of a rule that integrates over the states.
#[derive(Clone, Copy, Debug)]
pub struct State {
    /// Its weight, which may be slightly negative.
    pub weight: f64,
    /// The common score, or ln of the frailty.
    pub(super) common: f64,
    /// What Student's scores are multiplied by.
    pub(super) scale: f64,
}

/// The law of one member's score in one state.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    slope: f64,
    shift: f64,
    /// 0 for the normal law, 1 for Gumbel's, and −1 for its mirror image.
    skew: f64,
}

impl Link {
    /// The probability of the scores up to one.
    #[inline]
    pub fn cdf(&self, score: f64) -> Probability {
        let x = self.slope * score + self.shift;
        match self.skew {
            _ if x.is_infinite() => Probability::new(f64::from(x > 0.0)),
            0.0 => Probability::from_probit(x),
            1.0 => Probability::from_log_log(-x),
            _ => Probability::from_log_log(x).complement(),
        }
    }

    /// That probability and its complement as plain numbers, which is quicker.
    #[inline]
    pub fn sides(&self, score: f64) -> [f64; 2] {
        let x = self.slope * score + self.shift;
        if self.skew == 0.0 {
            let tail = normal_cdf(-x.abs());
            return if x < 0.0 { [tail, 1.0 - tail] } else { [1.0 - tail, tail] };
        }
        let wall = -(-self.skew * x).exp();
        if self.skew > 0.0 { [wall.exp(), -wall.exp_m1()] } else { [-wall.exp_m1(), wall.exp()] }
    }

    /// The densities of some ranks, from their scores and ln of the scores' derivatives.
    #[inline]
    pub fn densities<const N: usize>(&self, [scores, ln_slopes]: &[[f64; N]; 2]) -> [f64; N] {
        let x: [f64; N] = from_fn(|k| self.slope * scores[k] + self.shift);
        let ln_densities: [f64; N] = if self.skew == 0.0 {
            from_fn(|k| -0.5 * x[k] * x[k] - LN_SQRT_TAU)
        } else {
            let walls: [f64; N] = exp_each(from_fn(|k| -self.skew * x[k]));
            from_fn(|k| -self.skew * x[k] - walls[k])
        };
        let densities: [f64; N] = exp_each(from_fn(|k| ln_densities[k] + ln_slopes[k]));
        from_fn(|k| self.slope * densities[k])
    }
}

impl Dependence {
    /// Its hidden state, if it has one given which the members still vary.
    pub fn latent(&self) -> Option<Latent> {
        let kind = match &self.family {
            Family::Clayton(theta) => Kind::Clayton(*theta),
            Family::Gumbel(theta) => Kind::Gumbel(*theta),
            Family::Frank(theta @ 0.0..) => Kind::Frank(*theta),
            Family::Elliptical(Scores { loadings: Some(loadings), dof, .. })
                if loadings.iter().all(|b| b.abs() < 1.0) =>
            {
                Kind::Factor { loadings: loadings.clone(), dof: *dof }
            }
            _ => return None,
        };
        Some(Latent { kind, survival: self.survival })
    }
}

impl Latent {
    /// Whether a state is two numbers.
    pub fn is_twofold(&self) -> bool {
        matches!(self.kind, Kind::Factor { dof: Some(_), .. })
    }

    /// Whether ranks that lie far out on one side still do so together: tail dependence.
    pub fn binds(&self, side: Side) -> bool {
        match self.kind {
            Kind::Clayton(_) => self.survival == (side == Side::Upper),
            Kind::Gumbel(_) => self.survival == (side == Side::Lower),
            _ => self.is_twofold(),
        }
    }

    /// The score of a rank, and ln of its derivative.
    pub fn score(&self, rank: Probability) -> [f64; 2] {
        if rank.nearer_tail() == Probability::ZERO {
            return [
                if rank.is_above_half() { f64::INFINITY } else { f64::NEG_INFINITY },
                f64::NAN,
            ];
        }
        let u = if self.survival { rank.complement() } else { rank };
        let [score, ln_slope] = match self.kind {
            Kind::Clayton(theta) => {
                let ln_power = theta.ln() + u.log_log();
                let score = -if ln_power < -30.0 {
                    ln_power
                } else {
                    ln_power.exp() + (-(-ln_power.exp()).exp_m1()).ln()
                };
                [score, theta.ln() - (theta + 1.0) * u.ln() + score]
            }
            Kind::Gumbel(theta) => [-theta * u.log_log(), theta.ln() - u.ln() - u.log_log()],
            Kind::Frank(theta) => {
                let ln_rise = |u: Probability| (-(-theta * u.value()).exp_m1()).ln();
                let score = -Probability::from_ln_parts(
                    ln_rise(u),
                    ln_rise(u.complement()) - theta * u.value(),
                )
                .log_log();
                [score, theta.ln() - theta * u.value() - ln_rise(u) + score]
            }
            Kind::Factor { dof: None, .. } => {
                let score = u.probit();
                [score, 0.5 * score * score + LN_SQRT_TAU]
            }
            Kind::Factor { dof: Some(dof), .. } => {
                let score = ln_student_quantile(dof, u).exp().copysign(if u.is_above_half() {
                    1.0
                } else {
                    -1.0
                });
                [score, -ln_student_density(dof, score)]
            }
        };
        [if self.survival { -score } else { score }, ln_slope]
    }

    /// The law of a member's score in a state.
    pub fn link(&self, state: &State, member: usize) -> Link {
        match &self.kind {
            Kind::Factor { loadings, .. } => {
                let own = ((1.0 - loadings[member]) * (1.0 + loadings[member])).sqrt();
                Link {
                    slope: state.scale / own,
                    shift: -loadings[member] * state.common / own,
                    skew: 0.0,
                }
            }
            _ => Link { slope: 1.0, shift: -self.upward() * state.common, skew: self.upward() },
        }
    }

    /// 1 if all ranks rise with the common variable, −1 if all fall, and otherwise 0.
    pub(super) fn upward(&self) -> f64 {
        match &self.kind {
            Kind::Factor { loadings, .. } => {
                f64::from(loadings.iter().all(|&b| b >= 0.0))
                    - f64::from(loadings.iter().all(|&b| b <= 0.0))
            }
            _ if self.survival => -1.0,
            _ => 1.0,
        }
    }
}
