//! Copulas: the dependence between members, apart from their own laws.

mod boxes;
mod density;
mod latent;
mod sample;
mod states;

use nalgebra::DMatrix;

pub use self::latent::{Latent, Link, State};
pub use self::sample::Cube;
pub use self::states::Spacing;
use crate::{Error, Result, joint::matrix, require};

/// The joint law of the members' ranks.
#[derive(Clone, Debug)]
pub struct Copula(pub(crate) Dependence);

/// A copula as the engines see it.
#[derive(Clone, Debug, PartialEq)]
pub struct Dependence {
    family: Family,
    /// Whether it is the family's copula of 1 − U.
    survival: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Family {
    Independent,
    Clayton(f64),
    /// Clayton's with the parameter minus this.
    Opposing(f64),
    Gumbel(f64),
    Frank(f64),
    Elliptical(Scores),
    Comonotonic,
    CounterMonotonic,
}

/// Correlated normal scores, or Student's if there is a `dof`. There is a root, loadings or both,
/// or else sectors.
#[derive(Clone, Debug, PartialEq)]
struct Scores {
    root: Option<DMatrix<f64>>,
    loadings: Option<Vec<f64>>,
    /// In place of both, a row of loadings for each member.
    sectors: Option<DMatrix<f64>>,
    /// The correlation of the first two members.
    first: f64,
    members: usize,
    dof: Option<f64>,
}

/// How a copula can be integrated over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coupling {
    /// It has a density on the whole square.
    Density,
    /// Its density is 0 on a part of the square.
    Partial,
    /// All ranks are equal.
    Comonotonic,
    /// The two ranks add up to 1.
    CounterMonotonic,
}

impl Coupling {
    /// Whether one rank fixes the others.
    pub fn is_a_line(self) -> bool {
        matches!(self, Self::Comonotonic | Self::CounterMonotonic)
    }
}

impl Copula {
    fn of(family: Family) -> Self {
        Self(Dependence { family, survival: false })
    }

    /// No dependence.
    pub fn independent() -> Self {
        Self::of(Family::Independent)
    }

    /// Clayton's, max(Σ uᵢ^−θ − n + 1, 0)^(−1/θ). Fails unless θ > 0 or, for two members,
    /// −1 ≤ θ < 0.
    pub fn clayton(theta: f64) -> Result<Self> {
        require::that(
            "theta",
            theta,
            theta >= -1.0 && theta != 0.0,
            "positive and finite, or for two members from -1 to below 0",
        )?;
        Ok(Self::of(match theta {
            -1.0 => Family::CounterMonotonic,
            ..0.0 => Family::Opposing(-theta),
            _ => Family::Clayton(theta),
        }))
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

    /// The Gaussian copula in which member i's score is bᵢ Z + √(1 − bᵢ²) Zᵢ. Fails unless every
    /// loading b is from −1 to 1.
    pub fn gaussian_factor(loadings: &[f64]) -> Result<Self> {
        Self::one_factor(loadings, None)
    }

    /// Student's t copula with those scores, all divided by one √(χ² / `dof`).
    pub fn student_t_factor(loadings: &[f64], dof: f64) -> Result<Self> {
        Self::one_factor(loadings, Some(require::positive("dof", dof)?))
    }

    /// The Gaussian copula in which member i's score is Σₖ bᵢₖ Zₖ over independent sectors, plus a
    /// part of its own. With a `dof` it is Student's. No matrix of all the members is formed.
    ///
    /// # Errors
    ///
    /// Unless the squares in each row of `loadings` add up to at most 1.
    pub fn sectors(loadings: &DMatrix<f64>, dof: Option<f64>) -> Result<Self> {
        let dof = dof.map(|dof| require::positive("dof", dof)).transpose()?;
        for (k, row) in loadings.row_iter().enumerate() {
            let name = format_args!("the sum of the squares in row {} of loadings", k + 1);
            require::that(
                name,
                row.norm_squared(),
                row.norm_squared() <= 1.0 + 1e-15,
                "at most 1",
            )?;
        }
        let members = loadings.nrows();
        if loadings.ncols() <= 1 {
            let own: Vec<f64> =
                (0..members).map(|i| loadings.get(i).copied().unwrap_or(0.0)).collect();
            return Self::one_factor(&own, dof);
        }
        // A few members may be one factor after all, or a pair, and are then computed.
        if members <= 3 {
            let mut correlation = (loadings * loadings.transpose()).map(|own| own.clamp(-1.0, 1.0));
            correlation.fill_diagonal(1.0);
            return Self::elliptical(&correlation, dof);
        }
        let (first, sectors) = (loadings.row(0).dot(&loadings.row(1)), Some(loadings.clone()));
        let scores = Scores { root: None, loadings: None, sectors, first, members, dof };
        Ok(Self::of(Family::Elliptical(scores)))
    }

    /// Perfect positive dependence.
    pub fn comonotonic() -> Self {
        Self::of(Family::Comonotonic)
    }

    /// Perfect negative dependence, for two members.
    pub fn countermonotonic() -> Self {
        Self::of(Family::CounterMonotonic)
    }

    /// The copula of 1 − U. It moves Clayton's dependence to the large losses.
    #[must_use]
    pub fn survival(self) -> Self {
        let Dependence { family, survival } = self.0;
        let turns = matches!(
            family,
            Family::Clayton(_) | Family::Opposing(_) | Family::Gumbel(_) | Family::Frank(_)
        );
        Self(Dependence { family, survival: turns && !survival })
    }

    fn elliptical(correlation: &DMatrix<f64>, dof: Option<f64>) -> Result<Self> {
        let (root, members) =
            (matrix::correlation_root(correlation, correlation.nrows())?, correlation.nrows());
        let first = correlation.get((0, 1)).copied().unwrap_or(1.0);
        Ok(Self::of(Family::Elliptical(Scores {
            root: Some(root),
            loadings: matrix::one_factor(correlation),
            sectors: None,
            first,
            members,
            dof,
        })))
    }

    fn one_factor(loadings: &[f64], dof: Option<f64>) -> Result<Self> {
        for (k, &loading) in loadings.iter().enumerate() {
            require::that(
                format_args!("entry {} of loadings", k + 1),
                loading,
                loading.abs() <= 1.0,
                "from -1 to 1",
            )?;
        }
        let first = if let [a, b, ..] = loadings { a * b } else { 1.0 };
        Ok(Self::of(Family::Elliptical(Scores {
            root: None,
            loadings: Some(loadings.into()),
            sectors: None,
            first,
            members: loadings.len(),
            dof,
        })))
    }
}

impl Dependence {
    /// None.
    pub const INDEPENDENT: Self = Self { family: Family::Independent, survival: false };

    pub(crate) fn check_members(&self, members: usize) -> Result<()> {
        let (needed, why) = match &self.family {
            Family::Elliptical(scores) => (scores.members, ""),
            Family::CounterMonotonic => (2, ""),
            Family::Opposing(_) | Family::Frank(..0.0) => (2, ", since its theta is negative"),
            _ => (members, ""),
        };
        if needed == members {
            return Ok(());
        }
        Err(Error::invalid(
            "copula",
            format!("is for {needed} members{why}, but the pool has {members}"),
        ))
    }

    /// The copula of two or more of the members.
    pub(crate) fn among(&self, members: &[usize]) -> Result<Copula> {
        match &self.family {
            Family::Elliptical(Scores { loadings: Some(loadings), dof, .. }) => {
                Copula::one_factor(&members.iter().map(|&i| loadings[i]).collect::<Vec<_>>(), *dof)
            }
            Family::Elliptical(Scores { root: Some(root), dof, .. }) => {
                let rows = root.select_rows(members);
                let mut correlation =
                    (&rows * rows.transpose()).map(|entry| entry.clamp(-1.0, 1.0));
                correlation.fill_diagonal(1.0);
                Copula::elliptical(&correlation, *dof)
            }
            Family::Elliptical(Scores { sectors: Some(sectors), dof, .. }) => {
                Copula::sectors(&sectors.select_rows(members), *dof)
            }
            _ => Ok(Copula(self.clone())),
        }
    }

    /// Whether the copula has a density or lies on a line.
    pub fn coupling(&self) -> Coupling {
        match &self.family {
            Family::Comonotonic => Coupling::Comonotonic,
            Family::CounterMonotonic => Coupling::CounterMonotonic,
            Family::Opposing(_) => Coupling::Partial,
            Family::Elliptical(Scores { members: ..=2, first, .. }) if first.abs() >= 1.0 => {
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
        self.family == Family::Independent
    }

    /// A member's rank in the family's own copula, and the other way.
    fn turned(&self, rank: riskshare_numerics::Probability) -> riskshare_numerics::Probability {
        if self.survival { rank.complement() } else { rank }
    }
}
