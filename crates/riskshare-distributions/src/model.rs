//! A pool's model: who the members are and how their losses are jointly distributed.

use std::collections::HashSet;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rand::Rng;
use riskshare_numerics::sum;

use crate::loss::times;
use crate::{
    Copula, Cumulant, Elliptical, Error, Factors, Generator, Loss, Result, Scenarios, limits,
    require,
};

/// The joint law of the members' losses.
#[derive(Clone, Debug)]
pub enum Joint {
    /// An elliptical law.
    Elliptical(Arc<Elliptical>),
    /// Independent members, or sums of independent factors.
    Factors(Arc<Factors>),
    /// A copula, and the members' own laws as if they were independent.
    Copula(Copula, Arc<Factors>),
    /// A table.
    Scenarios(Scenarios),
}

/// The members of a pool and the joint law of their losses. Clones are cheap.
///
/// Members are called `m1`, `m2`, … until [`with_names`](Self::with_names) names them.
///
/// ```
/// # use riskshare_distributions::{Copula, Loss, Model, laws::{Gamma, Poisson}};
/// let claims = Loss::compound(Poisson::new(2.0)?, Gamma::new(3.0, 500.0)?)?;
/// let model = Model::copula(Copula::clayton(2.0)?, vec![claims, Gamma::new(5.0, 100.0)?.into()])?;
/// assert_eq!(model.with_names(["motor", "fire"])?.means(), [3000.0, 500.0]);
/// # Ok::<(), riskshare_distributions::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Model {
    joint: Joint,
    names: Arc<[String]>,
}

impl Model {
    fn new(joint: Joint, members: usize) -> Self {
        Self { joint, names: (1..=members).map(|i| format!("m{i}")).collect() }
    }

    /// A multivariate normal pool. Fails unless `covariance` is a covariance matrix of the right size.
    pub fn normal(mean: DVector<f64>, covariance: DMatrix<f64>) -> Result<Self> {
        Self::elliptical(Generator::Normal, mean, covariance)
    }

    /// An elliptical pool. Fails unless `dispersion` is positive semi-definite and of the right
    /// size, and the generator is valid.
    pub fn elliptical(
        generator: Generator,
        mean: DVector<f64>,
        dispersion: DMatrix<f64>,
    ) -> Result<Self> {
        let members = mean.len();
        Ok(Self::new(
            Joint::Elliptical(Arc::new(Elliptical::new(generator, mean, dispersion)?)),
            members,
        ))
    }

    /// Independent members. Fails if there is none.
    pub fn independent(members: Vec<Loss>) -> Result<Self> {
        Self::from_factors(Factors::new(members, None)?, None)
    }

    /// X = `loadings` × independent `factors`. Fails unless `loadings` is finite, with one row a
    /// member and one column a factor.
    pub fn factors(factors: Vec<Loss>, loadings: DMatrix<f64>) -> Result<Self> {
        Self::from_factors(Factors::new(factors, Some(loadings))?, None)
    }

    /// Members with these laws, joined by `copula`. Fails if it is for another number of members.
    pub fn copula(copula: Copula, members: Vec<Loss>) -> Result<Self> {
        copula.check_members(members.len())?;
        let dependent = !copula.is_independent() && members.len() > 1;
        Self::from_factors(Factors::new(members, None)?, dependent.then_some(copula))
    }

    fn from_factors(factors: Factors, copula: Option<Copula>) -> Result<Self> {
        let members = limits::MEMBERS.check(factors.members())?;
        if members == 0 || factors.losses().is_empty() {
            return Err(Error::invalid("the pool", "has no members"));
        }
        let joint = match copula {
            Some(copula) => Joint::Copula(copula, Arc::new(factors)),
            None => Joint::Factors(Arc::new(factors)),
        };
        Ok(Self::new(joint, members))
    }

    /// Names the members. Fails unless there is one name a member, none empty and no two alike.
    pub fn with_names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        let names: Arc<[String]> = names.into_iter().map(Into::into).collect();
        require::length("names", names.len(), self.members())?;
        let mut seen = HashSet::new();
        match names.iter().position(|name| name.trim().is_empty() || !seen.insert(name)) {
            Some(i) if names[i].trim().is_empty() => {
                Err(Error::invalid("names", format!("has an empty entry, number {}", i + 1)))
            }
            Some(i) => Err(Error::invalid("names", format!("has `{}` twice", names[i]))),
            None => Ok(Self { names, ..self }),
        }
    }

    /// The members' names.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The number of members.
    pub fn members(&self) -> usize {
        self.names.len()
    }

    /// Each member's expected loss, perhaps infinite.
    pub fn means(&self) -> Vec<f64> {
        match &self.joint {
            Joint::Elliptical(pool) => pool.means().to_vec(),
            Joint::Factors(pool) | Joint::Copula(_, pool) => {
                pool.load(pool.losses().iter().map(Loss::mean).collect())
            }
            Joint::Scenarios(table) => table.means(),
        }
    }

    /// Each member's variance, perhaps infinite.
    #[doc(hidden)]
    pub fn variances(&self) -> Vec<f64> {
        match &self.joint {
            Joint::Elliptical(pool) => pool
                .scales()
                .iter()
                .map(|scale| times(scale * scale, pool.standard().variance()))
                .collect(),
            Joint::Factors(pool) | Joint::Copula(_, pool) => {
                let term =
                    |(j, loading): (usize, f64)| loading * loading * pool.losses()[j].variance();
                (0..self.members()).map(|i| pool.terms(i).into_iter().map(term).sum()).collect()
            }
            Joint::Scenarios(table) => {
                let means = table.means();
                table.expect(|i, loss| (loss - means[i]).powi(2))
            }
        }
    }

    /// Each member's least and greatest losses, perhaps infinite.
    #[doc(hidden)]
    pub fn supports(&self) -> Vec<[f64; 2]> {
        let members = 0..self.members();
        match &self.joint {
            Joint::Elliptical(pool) => members
                .map(|i| {
                    pool.standard()
                        .support()
                        .map(|end| pool.means()[i] + times(pool.scales()[i], end))
                })
                .collect(),
            Joint::Factors(pool) | Joint::Copula(_, pool) => {
                members.map(|i| pool.support_of(pool.terms(i))).collect()
            }
            Joint::Scenarios(table) => table.supports(),
        }
    }

    /// The joint law, for the engines.
    #[doc(hidden)]
    pub fn joint(&self) -> &Joint {
        &self.joint
    }

    /// The members' means and their sum, or the error that names a member without one.
    #[doc(hidden)]
    pub fn finite_means(&self) -> Result<(Vec<f64>, f64)> {
        let means = self.means();
        if let Some(i) = means.iter().position(|mean| !mean.is_finite()) {
            return Err(Error::Infinite(format!(
                "the rule needs every member's mean, and that of `{}`",
                self.names[i]
            )));
        }
        // A sum within rounding of 0 is 0, so that rules that divide by it are refused.
        let (total, size) = (sum(means.iter().copied()), sum(means.iter().map(|mean| mean.abs())));
        Ok((means, if total.abs() <= 2.0 * f64::EPSILON * size { 0.0 } else { total }))
    }

    /// Draws one scenario. Under a copula `quantile` gives each member's loss from its rank.
    #[doc(hidden)]
    pub fn sample(
        &self,
        rng: &mut dyn Rng,
        row: &mut [f64],
        quantile: impl Fn(usize, riskshare_numerics::Probability) -> f64,
    ) {
        match &self.joint {
            Joint::Elliptical(pool) => pool.sample(rng, row),
            Joint::Factors(pool) => pool.sample(rng, row),
            Joint::Copula(copula, _) => copula.sample(rng, row, quantile),
            Joint::Scenarios(table) => table.sample(rng, row),
        }
    }
}

impl From<Scenarios> for Model {
    fn from(table: Scenarios) -> Self {
        let members = table.members();
        Self::new(Joint::Scenarios(table), members)
    }
}
