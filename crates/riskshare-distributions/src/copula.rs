//! Copulas: the dependence between members, apart from their own laws.

use std::f64::consts::PI;

use nalgebra::DMatrix;
use rand::{Rng, RngExt};
use riskshare_numerics::special::{ln_student_density, ln_student_quantile, student_cdf};
use riskshare_numerics::{Probability, ln_add};

use crate::elliptical::student_mixing;
use crate::law::uniform;
use crate::{Error, Result, matrix, require};

/// The joint law of the members' ranks.
#[derive(Clone, Debug)]
pub struct Copula(pub(crate) Dependence);

/// A copula as the engines see it.
#[derive(Clone, Debug, PartialEq)]
pub struct Dependence(Family);

#[derive(Clone, Debug, PartialEq)]
enum Family {
    Independent,
    Clayton(f64),
    Gumbel(f64),
    Frank(f64),
    /// Gaussian if `dof` is `None`. `first` is the correlation of the first two members.
    Elliptical {
        root: DMatrix<f64>,
        first: f64,
        dof: Option<f64>,
    },
    Comonotonic,
    CounterMonotonic,
}

/// How a copula can be integrated over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coupling {
    /// It has a density.
    Density,
    /// All ranks are equal.
    Comonotonic,
    /// The two ranks add up to 1.
    CounterMonotonic,
}

impl Copula {
    fn of(family: Family) -> Self {
        Self(Dependence(family))
    }

    /// No dependence.
    pub fn independent() -> Self {
        Self::of(Family::Independent)
    }

    /// Clayton's, (Σ uᵢ^−θ − n + 1)^(−1/θ). Fails unless θ > 0.
    pub fn clayton(theta: f64) -> Result<Self> {
        Ok(Self::of(Family::Clayton(require::positive("theta", theta)?)))
    }

    /// Gumbel's, exp(−(Σ (−ln uᵢ)^θ)^(1/θ)). Fails unless θ ≥ 1.
    pub fn gumbel(theta: f64) -> Result<Self> {
        require::that("theta", theta, theta >= 1.0, "finite and at least 1")?;
        Ok(Self::of(if theta == 1.0 { Family::Independent } else { Family::Gumbel(theta) }))
    }

    /// Frank's, with generator −ln((e^−θu − 1) / (e^−θ − 1)). Fails unless |θ| ≤ 500; a negative θ
    /// is for two members.
    pub fn frank(theta: f64) -> Result<Self> {
        require::that("theta", theta, theta.abs() <= 500.0, "between -500 and 500")?;
        Ok(Self::of(if theta == 0.0 { Family::Independent } else { Family::Frank(theta) }))
    }

    /// The Gaussian copula. Fails unless `correlation` is a correlation matrix.
    pub fn gaussian(correlation: &DMatrix<f64>) -> Result<Self> {
        Self::elliptical(correlation, None)
    }

    /// Student's t copula. Fails unless `correlation` is a correlation matrix and `dof` positive.
    pub fn student_t(correlation: &DMatrix<f64>, dof: f64) -> Result<Self> {
        Self::elliptical(correlation, Some(require::positive("dof", dof)?))
    }

    /// Perfect positive dependence.
    pub fn comonotonic() -> Self {
        Self::of(Family::Comonotonic)
    }

    /// Perfect negative dependence, for two members.
    pub fn countermonotonic() -> Self {
        Self::of(Family::CounterMonotonic)
    }

    fn elliptical(correlation: &DMatrix<f64>, dof: Option<f64>) -> Result<Self> {
        let root = matrix::correlation_root(correlation, correlation.nrows())?;
        let first = correlation.get((0, 1)).copied().unwrap_or(1.0);
        Ok(Self::of(Family::Elliptical { root, first, dof }))
    }
}

impl Dependence {
    /// None.
    pub const INDEPENDENT: Self = Self(Family::Independent);

    pub(crate) fn check_members(&self, members: usize) -> Result<()> {
        let needed = match &self.0 {
            Family::Elliptical { root, .. } => root.nrows(),
            Family::CounterMonotonic => 2,
            Family::Frank(theta) if *theta < 0.0 => 2,
            _ => members,
        };
        if needed == members {
            return Ok(());
        }
        Err(Error::invalid(
            "copula",
            format!("is for {needed} members, but the pool has {members}"),
        ))
    }

    /// Whether the copula has a density or lies on a line.
    pub fn coupling(&self) -> Coupling {
        match &self.0 {
            Family::Comonotonic => Coupling::Comonotonic,
            Family::CounterMonotonic => Coupling::CounterMonotonic,
            Family::Elliptical { root, first, .. } if root.nrows() <= 2 && first.abs() >= 1.0 => {
                if *first > 0.0 {
                    Coupling::Comonotonic
                } else {
                    Coupling::CounterMonotonic
                }
            }
            _ => Coupling::Density,
        }
    }

    /// Whether the ranks are independent.
    pub fn is_independent(&self) -> bool {
        matches!(self.0, Family::Independent)
    }

    /// The logarithm of the first two members' density at ranks strictly between 0 and 1.
    pub fn ln_density(&self, u: Probability, v: Probability) -> f64 {
        match self.0 {
            Family::Independent => 0.0,
            Family::Clayton(theta) => {
                let (low, high) = (u.ln().min(v.ln()), u.ln().max(v.ln()));
                let rest = -(theta * (low - high)).exp() * (theta * high).exp_m1();
                theta.ln_1p() + theta * (low - high) - high - (2.0 + 1.0 / theta) * rest.ln_1p()
            }
            Family::Gumbel(theta) => {
                let (x, y) = (u.log_log(), v.log_log());
                let ln_norm = ln_add(theta * x, theta * y) / theta;
                let norm = ln_norm.exp();
                (theta - 1.0) * (x + y - 2.0 * ln_norm) - norm - u.ln() - v.ln()
                    + (norm + theta - 1.0).ln()
                    - ln_norm
            }
            Family::Frank(signed) => {
                let (theta, v) = (signed.abs(), if signed < 0.0 { v.complement() } else { v });
                let rise = |x: f64| -(-theta * x).exp_m1();
                let tilt = (0.5 * theta * (u.value() - v.value())).exp();
                let bracket = rise(v.value()) / tilt + rise(v.complement().value()) * tilt;
                (theta * rise(1.0)).ln() - 2.0 * bracket.ln()
            }
            Family::Elliptical { first, dof, .. } => elliptical_ln_density(first, dof, u, v),
            Family::Comonotonic | Family::CounterMonotonic => f64::NEG_INFINITY,
        }
    }

    /// Draws the ranks and sets each of `row` to `loss(member, rank)`. Archimedean copulas use
    /// Marshall and Olkin's frailties.
    pub(crate) fn sample(
        &self,
        rng: &mut dyn Rng,
        row: &mut [f64],
        loss: impl Fn(usize, Probability) -> f64,
    ) {
        let ln_exponential = |rng: &mut dyn Rng| uniform(rng).log_log();
        let shared = uniform(rng);
        let frailty = match self.0 {
            Family::Clayton(theta) => {
                let law = rand_distr::Gamma::new(1.0 + 1.0 / theta, 1.0);
                law.map_or(0.0, |law| rng.sample::<f64, _>(law).ln()) + theta * shared.ln()
            }
            Family::Gumbel(theta) => {
                // A positive stable law, by Kanter's representation.
                let ln_sin = |part: f64| (part * PI * shared.value()).sin().ln();
                ln_sin(1.0 / theta) - theta * ln_sin(1.0)
                    + (theta - 1.0) * (ln_sin(1.0 - 1.0 / theta) - ln_exponential(rng))
            }
            Family::Frank(theta) => {
                // A logarithmic law, by Kemp's method.
                let ln_ratio =
                    Probability::from_ln(-theta.abs() * shared.value()).complement().ln();
                (1.0 + uniform(rng).ln() / ln_ratio).floor().ln()
            }
            Family::Elliptical { ref root, dof, .. } => {
                matrix::sample_normal(root, rng, row);
                dof.map_or(1.0, |dof| student_mixing(dof, rng))
            }
            _ => 0.0,
        };
        for (i, cell) in row.iter_mut().enumerate() {
            let flipped = |rank: Probability, flip: bool| {
                if flip && i == 1 { rank.complement() } else { rank }
            };
            let rank = match self.0 {
                Family::Independent => uniform(rng),
                Family::Clayton(theta) => {
                    Probability::from_ln(-ln_add(0.0, ln_exponential(rng) - frailty) / theta)
                }
                Family::Gumbel(theta) => {
                    Probability::from_log_log((ln_exponential(rng) - frailty) / theta)
                }
                Family::Frank(theta) => {
                    let x = (ln_exponential(rng) - frailty).exp();
                    let lost =
                        Probability::from_ln((-(-theta.abs()).exp_m1()).ln() - x).complement();
                    let ln_lost = if x < 0.5 {
                        (-(-x).exp_m1() + (-theta.abs() - x).exp()).ln()
                    } else {
                        lost.ln()
                    };
                    flipped(
                        Probability::new((-ln_lost / theta.abs()).min(1.0 - f64::EPSILON)),
                        theta < 0.0,
                    )
                }
                Family::Elliptical { dof: None, .. } => Probability::from_probit(*cell),
                Family::Elliptical { dof: Some(dof), .. } => student_cdf(dof, frailty * *cell),
                Family::Comonotonic => shared,
                Family::CounterMonotonic => flipped(shared, true),
            };
            *cell = loss(i, rank);
        }
    }
}

fn elliptical_ln_density(
    correlation: f64,
    dof: Option<f64>,
    u: Probability,
    v: Probability,
) -> f64 {
    let free = (1.0 - correlation) * (1.0 + correlation);
    let Some(dof) = dof else {
        let (x, y) = (u.probit(), v.probit());
        return 0.5 * (y * y - (y - correlation * x).powi(2) / free - free.ln());
    };
    // Given x, y is Student's t with one more degree of freedom. Lengths are kept as logarithms
    // because far ranks have quantiles beyond the largest float.
    let front = ln_student_density(dof, 0.0);
    let [x, y] = [u, v].map(|rank| {
        (ln_student_quantile(dof, rank), if rank.is_above_half() { 1.0 } else { -1.0 })
    });
    let ln_kernel =
        |dof: f64, ln_size: f64| -0.5 * (dof + 1.0) * ln_add(0.0, 2.0 * ln_size - dof.ln());
    let unit = x.0.max(y.0).max(0.0);
    let ln_residual =
        unit + (y.1 * (y.0 - unit).exp() - correlation * x.1 * (x.0 - unit).exp()).abs().ln();
    let ln_scale = 0.5 * (ln_add(dof.ln(), 2.0 * x.0) + (free / (dof + 1.0)).ln());
    ln_student_density(dof + 1.0, 0.0) + ln_kernel(dof + 1.0, ln_residual - ln_scale)
        - ln_scale
        - front
        - ln_kernel(dof, y.0)
}
