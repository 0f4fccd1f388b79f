//! The joint law of a model's losses, as the engines see it.

pub(crate) mod abilities;
pub(crate) mod arrivals;
pub(crate) mod closed;
pub(crate) mod closed_density;
pub(crate) mod contagion;
pub(crate) mod elliptical;
pub(crate) mod factors;
pub(crate) mod generator;
pub(crate) mod matrix;
pub(crate) mod normals;
pub(crate) mod tails;
pub(crate) mod written;

use std::sync::Arc;

use rand::Rng;
use riskshare_numerics::{Probability, sum};

use crate::loss::times;
use crate::{
    ClosedDensity, Cumulant, Dependence, Elliptical, Factors, Loss, Model, Scenarios, Sparse,
};

/// The joint law of the members' losses. Other crates cannot open its variants, and ask instead what
/// it can do.
#[derive(Clone, Debug)]
pub enum Joint {
    /// An elliptical law.
    #[non_exhaustive]
    Elliptical(Arc<Elliptical>),
    /// Independent members, or sums of independent factors.
    #[non_exhaustive]
    Factors(Arc<Factors>),
    /// A copula, and the members' own laws as if they were independent.
    #[non_exhaustive]
    Copula(Dependence, Arc<Factors>),
    /// Compound members whose rates of claims move together.
    #[non_exhaustive]
    Contagious(Arc<crate::Contagion>),
    /// A law whose total has a closed density and closed conditional means.
    #[non_exhaustive]
    ClosedDensity(Arc<dyn ClosedDensity>),
    /// A table.
    #[non_exhaustive]
    Scenarios(Scenarios),
    /// A table that is mostly 0.
    #[non_exhaustive]
    Sparse(Arc<Sparse>),
    /// A map of another law. Its moments here are those before any cover.
    #[non_exhaustive]
    Mapped(Arc<crate::Mapped>),
}

impl Joint {
    /// That of `model`.
    pub fn of(model: &Model) -> &Self {
        &model.joint
    }

    /// The law before any map.
    pub fn gross(&self) -> &Self {
        if let Self::Mapped(mapped) = self { mapped.gross.joint.gross() } else { self }
    }

    /// Whether cover leaves it with no moments of its own.
    pub fn is_covered(&self) -> bool {
        matches!(self, Self::Mapped(mapped) if mapped.is_cover())
    }

    /// Whether it is a table, dense or sparse.
    pub fn is_table(&self) -> bool {
        matches!(self, Self::Scenarios(_) | Self::Sparse(_))
    }

    /// Each scenario's total and probability, if it is a table.
    pub fn row_totals(&self) -> Option<Vec<(f64, f64)>> {
        match self {
            Self::Scenarios(table) => {
                let probability = |k: usize| {
                    table.weights().map_or(1.0 / table.rows() as f64, |weights| weights[k])
                };
                let rows = table.losses().chunks_exact(table.members()).enumerate();
                Some(rows.map(|(k, row)| (sum(row.iter().copied()), probability(k))).collect())
            }
            Self::Sparse(table) => {
                let total = |k: usize| sum(table.losses.row(k).map(|entry| entry.1));
                Some(
                    table
                        .weights
                        .iter()
                        .enumerate()
                        .map(|(k, &weight)| (total(k), weight))
                        .collect(),
                )
            }
            _ => None,
        }
    }

    /// The single losses that it is made of, if it is.
    pub fn factors(&self) -> Option<&Arc<Factors>> {
        match self {
            Self::Factors(pool) | Self::Copula(_, pool) => Some(pool),
            Self::Contagious(pool) => Some(&pool.members),
            _ => None,
        }
    }

    /// The members in a usual year.
    fn usual(pool: &crate::Contagion) -> Self {
        Self::Factors(pool.members.clone())
    }

    /// Each member's mean, perhaps infinite.
    pub fn means(&self) -> Vec<f64> {
        match self {
            Self::Elliptical(pool) => pool.means().to_vec(),
            Self::Factors(pool) | Self::Copula(_, pool) => {
                pool.load(pool.losses().iter().map(Loss::mean).collect())
            }
            Self::ClosedDensity(pool) => (0..pool.members())
                .map(|i| pool.law(Some(i)))
                .map(|(shift, law)| shift + law.mean())
                .collect(),
            Self::Contagious(pool) => Self::usual(pool).means(),
            Self::Scenarios(table) => table.means(),
            Self::Sparse(table) => table.means(),
            Self::Mapped(mapped) => mapped.gather(mapped.gross.means()),
        }
    }

    /// Each member's variance, perhaps infinite, if that follows from the model.
    pub fn variances(&self) -> Option<Vec<f64>> {
        Some(match self {
            Self::Elliptical(pool) => pool
                .scales()
                .iter()
                .map(|scale| times(scale * scale, pool.standard().variance()))
                .collect(),
            Self::Factors(pool) | Self::Copula(_, pool) => {
                let term =
                    |(j, loading): (usize, f64)| loading * loading * pool.losses()[j].variance();
                (0..pool.members()).map(|i| pool.terms(i).into_iter().map(term).sum()).collect()
            }
            Self::ClosedDensity(pool) => {
                (0..pool.members()).map(|i| pool.law(Some(i)).1.variance()).collect()
            }
            Self::Contagious(pool) => {
                let usual = Self::usual(pool).variances()?.into_iter().zip(self.means());
                usual.map(|(variance, mean)| variance + pool.variance * mean * mean).collect()
            }
            Self::Sparse(table) => table.variances(),
            Self::Mapped(_) => return None,
            Self::Scenarios(table) => {
                let means = table.means();
                table.expect(|i, loss| (loss - means[i]).powi(2))
            }
        })
    }

    /// The total's variance, if it follows from the model without the law of the total.
    pub fn total_variance(&self) -> Option<f64> {
        match self {
            Self::Elliptical(pool) => {
                Some(times(pool.total_dispersion(), pool.standard().variance()))
            }
            Self::Factors(pool) => {
                let terms = pool.losses().iter().zip(pool.multiples());
                Some(sum(terms.map(|(loss, multiple)| times(multiple * multiple, loss.variance()))))
            }
            Self::Contagious(pool) => Some(
                Self::usual(pool).total_variance()? + pool.variance * sum(self.means()).powi(2),
            ),
            Self::ClosedDensity(pool) => Some(pool.law(None).1.variance()),
            Self::Copula(..) | Self::Scenarios(_) | Self::Sparse(_) | Self::Mapped(_) => None,
        }
    }

    /// Each Cov(Xᵢ, S), if that follows from the model without the law of the total.
    pub fn covariances(&self) -> Option<Vec<f64>> {
        match self {
            Self::Elliptical(pool) => Some(
                pool.with_total()
                    .iter()
                    .map(|&part| times(part, pool.standard().variance()))
                    .collect(),
            ),
            Self::Factors(pool) => {
                let terms = pool.losses().iter().zip(pool.multiples());
                Some(pool.load(
                    terms.map(|(loss, &multiple)| times(multiple, loss.variance())).collect(),
                ))
            }
            Self::Contagious(pool) => pool.tilt(0.0).ok().map(|tilted| tilted.covariances),
            Self::ClosedDensity(pool) => pool.tilt(0.0).ok().map(|tilted| tilted.covariances),
            Self::Scenarios(table) => {
                let means = table.means();
                let mean = sum(means.iter().copied());
                Some(
                    table.expect_with(
                        |row| sum(row.iter().copied()) - mean,
                        |i, loss| loss - means[i],
                    ),
                )
            }
            Self::Copula(..) | Self::Sparse(_) | Self::Mapped(_) => None,
        }
    }

    /// Each member's least and greatest losses, perhaps infinite.
    pub fn supports(&self) -> Vec<[f64; 2]> {
        match self {
            Self::Elliptical(pool) => {
                let ends = |(mean, &scale): (&f64, &f64)| {
                    pool.standard().support().map(|end| mean + times(scale, end))
                };
                pool.means().iter().zip(pool.scales()).map(ends).collect()
            }
            Self::Factors(pool) | Self::Copula(_, pool) => {
                (0..pool.members()).map(|i| pool.support_of(pool.terms(i))).collect()
            }
            Self::Contagious(pool) => Self::usual(pool).supports(),
            Self::ClosedDensity(pool) => vec![pool.support(); pool.members()],
            Self::Scenarios(table) => table.supports(),
            Self::Sparse(table) => table.supports(),
            Self::Mapped(mapped) => mapped.supports(),
        }
    }

    /// Draws one scenario. Under a copula `quantile` gives each member's loss from its rank.
    pub fn sample(
        &self,
        rng: &mut dyn Rng,
        row: &mut [f64],
        quantile: &dyn Fn(usize, Probability) -> f64,
    ) {
        match self {
            Self::Mapped(mapped) => mapped.sample(rng, row, quantile),
            Self::Elliptical(pool) => pool.sample(rng, row),
            Self::Factors(pool) => pool.sample(rng, row),
            Self::Copula(copula, _) => copula.sample(rng, row, quantile),
            Self::Contagious(pool) => pool.sample(rng, row),
            Self::ClosedDensity(pool) => pool.sample(rng, row),
            Self::Scenarios(table) => table.sample(rng, row),
            Self::Sparse(table) => table.sample(rng, row),
        }
    }

    /// Whether two were made from the same description of the same members, in the same order.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Elliptical(own), Self::Elliptical(other)) => own.is_same(other),
            (Self::Factors(own), Self::Factors(other)) => own.is_same(other),
            (Self::Copula(a, own), Self::Copula(b, other)) => a == b && own.is_same(other),
            (Self::Contagious(a), Self::Contagious(b)) => {
                a.variance == b.variance && a.members.is_same(&b.members)
            }
            (Self::ClosedDensity(own), Self::ClosedDensity(other)) => {
                own.name() == other.name() && own.numbers() == other.numbers()
            }
            (Self::Scenarios(own), Self::Scenarios(other)) => own.is_same(other),
            (Self::Sparse(own), Self::Sparse(other)) => {
                Arc::ptr_eq(own, other)
                    || (own.losses == other.losses && own.weights == other.weights)
            }
            (Self::Mapped(a), Self::Mapped(b)) => {
                a.map == b.map && a.gross.joint.is_same(&b.gross.joint)
            }
            _ => false,
        }
    }
}
