//! A pool's model: who the members are and how their losses are jointly distributed.

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use nalgebra::{DMatrix, DVector};

use crate::joint::closed_density::{Hyperbolic, Regimes};
use crate::laws::{Beta, Discrete, Poisson};
use crate::maps::{Listing, Origin};
use crate::{
    Contagion, Copula, Cumulant, Elliptical, Error, Factors, Generator, Joint, Loss, Map, Mapped,
    Payout, Result, Scenarios, Sparse, SparseLosses, limits, require,
};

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
    pub(crate) joint: Joint,
    pub(crate) members: usize,
    pub(crate) cover: Option<Arc<Mapped>>,
    pub(crate) retention: Option<f64>,
    /// A table's claims, if a layer may need them.
    pub(crate) claims: Option<Arc<Listing>>,
    /// How it was made, if it is a layer.
    pub(crate) origin: Option<Arc<Origin>>,
    /// Made when first asked for, since a million names that are then replaced take a while.
    pub(crate) names: Arc<OnceLock<Vec<String>>>,
}

impl Model {
    pub(crate) fn new(joint: Joint, members: usize) -> Self {
        let (cover, retention, claims, origin, names) = Default::default();
        Self { joint, members, cover, retention, claims, origin, names }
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

    /// A pool with Student's t law and this `covariance`. Fails unless that is a covariance matrix of
    /// the right size and `dof` is above 2. [`elliptical`](Self::elliptical) takes the dispersion matrix.
    pub fn student_t(mean: DVector<f64>, covariance: DMatrix<f64>, dof: f64) -> Result<Self> {
        let members = mean.len();
        Ok(Self::new(
            Joint::Elliptical(Arc::new(Elliptical::student(mean, covariance, dof)?)),
            members,
        ))
    }

    /// A pool that is in one of several `regimes`, and normal in each. A regime is its probability,
    /// its means and its covariance matrix.
    ///
    /// # Errors
    ///
    /// Unless the probabilities add up to 1 within 10⁻⁶, and in every regime the matrix is a
    /// covariance matrix under which each member and the total vary.
    pub fn normal_mixture(regimes: Vec<(f64, DVector<f64>, DMatrix<f64>)>) -> Result<Self> {
        let pool = Regimes::new(regimes)?;
        let members = pool.members();
        Ok(Self::new(Joint::ClosedDensity(Arc::new(pool)), members))
    }

    /// A generalised hyperbolic pool: X = `location` + W `skew` + √W N(0, `scale`), where W has a
    /// density proportional to w^(λ − 1) exp(−(χ/w + ψw)/2). It is normal-inverse Gaussian if
    /// λ = −½, variance-gamma if χ = 0, and a skew t if ψ = 0.
    ///
    /// # Errors
    ///
    /// Unless W has such a law with |λ| ≤ 1000, the members have means, and `scale` is a covariance
    /// matrix under which each member and the total vary.
    pub fn hyperbolic(
        location: DVector<f64>,
        skew: DVector<f64>,
        scale: DMatrix<f64>,
        lambda: f64,
        chi: f64,
        psi: f64,
    ) -> Result<Self> {
        let members = location.len();
        Ok(Self::new(
            Joint::ClosedDensity(Arc::new(Hyperbolic::new(
                location,
                skew,
                scale,
                [lambda, chi, psi],
            )?)),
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
        let Copula(copula) = copula;
        copula.check_members(members.len())?;
        let dependent = !copula.is_independent() && members.len() > 1;
        Self::from_factors(Factors::new(members, None)?, dependent.then_some(copula))
    }

    /// Scenarios that are held sparse, with `weights` that are scaled to add up to 1, or equal ones.
    /// Memory and time follow the losses that are not 0.
    ///
    /// # Errors
    ///
    /// Unless there is one weight a row, none negative and not all zero.
    pub fn sparse(losses: SparseLosses, weights: Option<&[f64]>) -> Result<Self> {
        let members = losses.0.ncols();
        Ok(Self::new(Joint::Sparse(Arc::new(Sparse::new(losses, weights)?)), members))
    }

    /// An event loss table: each row happens a Poisson number of times at its rate, and the members
    /// lose the sum.
    ///
    /// # Errors
    ///
    /// Unless there is one rate a row, and none is negative.
    pub fn events(losses: SparseLosses, rates: &[f64]) -> Result<Self> {
        let once = Loss::from(Discrete::fixed(1.0, 1.0)?);
        Self::scaled_events(losses, rates, |_| Ok(once.clone()))
    }

    /// The same with uncertain losses. Each time that an event happens, its row is multiplied by a
    /// beta variable of mean 1. `spreads` has that variable's deviation and its largest value.
    ///
    /// # Errors
    ///
    /// As for [`events`](Self::events), or unless each row has a spread that a beta law can have.
    pub fn beta_events(losses: SparseLosses, rates: &[f64], spreads: &[[f64; 2]]) -> Result<Self> {
        require::length("spreads", spreads.len(), rates.len())?;
        Self::scaled_events(losses, rates, |k| {
            let [sd, max] = spreads[k];
            let shapes = beta_shapes(1.0, sd, max).map_err(|error| {
                Error::invalid(format!("in event {},", k + 1), error.to_string())
            })?;
            match shapes {
                Some([first, second]) => Ok(Beta::new(first, second, max)?.into()),
                None => Ok(Discrete::fixed(1.0, 1.0)?.into()),
            }
        })
    }

    fn scaled_events(
        losses: SparseLosses,
        rates: &[f64],
        scale: impl Fn(usize) -> Result<Loss>,
    ) -> Result<Self> {
        require::length("rates", rates.len(), limits::EVENTS.check(losses.0.nrows())?)?;
        limits::ensure_memory(80 * rates.len())?;
        let never = Loss::from(Discrete::fixed(0.0, 1.0)?);
        // As compound Poisson laws they merge into one, which plain counts would not.
        let count = |(k, &rate): (usize, &f64)| match require::non_negative(
            format_args!("entry {} of rates", k + 1),
            rate,
        )? {
            0.0 => Ok(never.clone()),
            rate => Loss::compound(Poisson::new(rate)?, scale(k)?),
        };
        let counts = rates.iter().enumerate().map(count).collect::<Result<_>>()?;
        Self::from_factors(Factors::loaded(counts, Some(losses.0.transposed()?))?, None)
    }

    pub(crate) fn from_factors(
        factors: Factors,
        copula: Option<crate::Dependence>,
    ) -> Result<Self> {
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
        let names: Vec<String> = names.into_iter().map(Into::into).collect();
        require::length("names", names.len(), self.members())?;
        let mut seen = HashSet::with_capacity(names.len());
        match names.iter().position(|name| name.trim().is_empty() || !seen.insert(name)) {
            Some(i) if names[i].trim().is_empty() => {
                Err(Error::invalid("names", format!("has an empty entry, number {}", i + 1)))
            }
            Some(i) => Err(Error::invalid("names", format!("has `{}` twice", names[i]))),
            None => Ok(Self { names: Arc::new(names.into()), ..self }),
        }
    }

    /// The same pool under stop-loss cover, which pays what the total S exceeds `retention`. The
    /// losses become Xᵢ min(1, `retention`/S), and a larger total is shared as the retention.
    ///
    /// # Errors
    ///
    /// Unless `retention` is positive and finite, and the model is not a layer.
    pub fn with_retention(self, retention: f64) -> Result<Self> {
        let amount =
            require::positive("retention", retention)?.min(self.retention().unwrap_or(retention));
        if self.origin.is_some() {
            return Err(Error::invalid(
                "a layer",
                "takes no retention; add a layer with `per = \"year\"` instead",
            ));
        }
        let gross = self.before_retention().clone();
        let model = Mapped::model(gross, Map::Total(Payout::retention(amount)))?;
        Ok(Self { retention: Some(amount), names: self.names, ..model })
    }

    fn before_retention(&self) -> &Self {
        self.cover.as_ref().filter(|_| self.retention.is_some()).map_or(self, |cover| &cover.gross)
    }

    /// The same independent members, with bad years in common: one gamma variable, with mean 1 and
    /// the variance `contagion`, multiplies all their rates of claims. It replaces any that they had.
    ///
    /// ```
    /// # use riskshare_distributions::{Model, laws::Poisson};
    /// let counts = Model::independent(vec![Poisson::new(2.0)?.into(), Poisson::new(6.0)?.into()])?;
    /// assert_eq!(counts.with_contagion(0.25)?.means(), [2.0, 6.0]);
    /// # Ok::<(), riskshare_distributions::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `contagion` is negative, or a member is not a Poisson or negative binomial count, or a
    /// compound of one.
    pub fn with_contagion(self, contagion: f64) -> Result<Self> {
        let variance = require::non_negative("contagion", contagion)?;
        if let Some(retention) = self.retention {
            let gross = Self { names: self.names.clone(), ..self.before_retention().clone() };
            return gross.with_contagion(variance)?.with_retention(retention);
        }
        let members = match &self.joint {
            _ if self.origin.is_some() => {
                return Err(Error::invalid("contagion", "must come before the layers"));
            }
            Joint::Factors(members) => members,
            Joint::Contagious(pool) => &pool.members,
            _ => return Err(Error::invalid("contagion", "is for independent members")),
        };
        let name = |k: usize| match members.loadings() {
            Some(_) => format!("factor {}", k + 1),
            None => format!("`{}`", self.names()[k]),
        };
        let pool = Contagion::new(members, variance, name)?;
        let joint = match variance {
            0.0 => Joint::Factors(members.clone()),
            _ => Joint::Contagious(Arc::new(pool)),
        };
        Ok(Self { joint, ..self })
    }

    /// The retention, if there is stop-loss cover.
    pub fn retention(&self) -> Option<f64> {
        self.retention
    }

    /// The members' names.
    pub fn names(&self) -> &[String] {
        self.names.get_or_init(|| (1..=self.members).map(|i| format!("m{i}")).collect())
    }

    /// The number of members.
    pub fn members(&self) -> usize {
        self.members
    }

    /// Each member's expected loss, perhaps infinite. Except on a table it is that before any
    /// retention, or layer on the total, since the rest takes an engine: see `Pool::means`.
    pub fn means(&self) -> Vec<f64> {
        self.joint.means()
    }

    /// The table, if the model is a dense one.
    pub fn scenarios(&self) -> Option<&Scenarios> {
        if let Joint::Scenarios(table) = &self.joint { Some(table) } else { None }
    }
}

/// The shapes of the beta law on 0 to `max` with this mean and deviation, or `None` if that is 0.
pub fn beta_shapes(mean: f64, sd: f64, max: f64) -> Result<Option<[f64; 2]>> {
    if require::non_negative("the deviation", sd)? == 0.0 {
        return Ok(None);
    }
    let most = (mean * (max - mean)).max(0.0).sqrt();
    let [mean_text, max_text, most_text] = [mean, max, most].map(riskshare_numerics::brief);
    let required = format!(
        "below {most_text} for a beta law with the mean {mean_text} and the largest loss {max_text}"
    );
    require::that("the deviation", sd, mean > 0.0 && sd < most, &required)?;
    let size = (most / sd).powi(2) - 1.0;
    Ok(Some([size * mean / max, size * (max - mean) / max]))
}

impl From<Scenarios> for Model {
    fn from(table: Scenarios) -> Self {
        let members = table.members();
        Self::new(Joint::Scenarios(table), members)
    }
}
