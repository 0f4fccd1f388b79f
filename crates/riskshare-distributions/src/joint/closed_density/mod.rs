//! Joint laws whose total has a closed density and closed conditional means. Both here are normal
//! once something hidden is known.

mod hyperbolic;
mod mixing;
mod regimes;
mod skewed;

use std::fmt::Debug;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rand::Rng;
use riskshare_formula::{Mathematics, Term};

pub(crate) use self::hyperbolic::Hyperbolic;
pub(crate) use self::regimes::Regimes;
use crate::{Cumulant, Elliptical, Error, Generator, Law, Regression, Result};

/// κᵢ(s) = E[Xᵢ | S = s] in closed form.
pub trait ConditionalMeans: Send + Sync {
    /// Writes them.
    fn at(&self, total: f64, means: &mut [f64]);

    /// Records the same arithmetic.
    fn record<'a>(&self, total: Term<'a>, means: &mut [Term<'a>]);

    /// Writes them as the shares, in the symbols of the model.
    fn write(&self, mathematics: &mut Mathematics);
}

/// Implements the arithmetic of [`ConditionalMeans`] by the type's one generic `means`.
#[macro_export]
macro_rules! by_generic_means {
    () => {
        fn at(&self, total: f64, means: &mut [f64]) {
            self.means(total, means);
        }

        fn record<'a>(&self, total: Term<'a>, means: &mut [Term<'a>]) {
            self.means(total, means);
        }
    };
}

/// A joint law whose total has a closed density and closed conditional means.
pub trait ClosedDensity: Cumulant + ConditionalMeans + Debug {
    /// What kind of law it is, in words.
    fn name(&self) -> &'static str;

    /// All its parameters, to tell it from another of its kind.
    fn numbers(&self) -> Vec<f64>;

    /// The law of a member, or of the total for `None`, as a shift and the law of the rest.
    fn law(&self, member: Option<usize>) -> (f64, Arc<dyn Law>);

    /// The pool whose members are the sums of these `groups`.
    fn regrouped(&self, groups: &[Vec<usize>]) -> Result<crate::Model>;

    /// The total's regression on a `member`, in each state in which the pool is normal. A continuum
    /// of states is taken at this `step`, and down to a `floor`.
    fn regressions(&self, member: usize, step: f64, floor: f64) -> Vec<Regression>;

    /// Whether the total's density has one peak, so that it can be followed outward from there.
    fn has_one_peak(&self) -> bool;

    /// Draws one scenario.
    fn sample(&self, rng: &mut dyn Rng, row: &mut [f64]);

    /// Writes the model's mathematics, with the symbol `tilt` for t.
    fn write_model(&self, mathematics: &mut Mathematics, tilt: &str);
}

/// A normal pool in which each member and the total vary, so that all have densities.
fn varying_normal(name: &str, mean: DVector<f64>, covariance: DMatrix<f64>) -> Result<Elliptical> {
    let normal = Elliptical::new(Generator::Normal, mean, covariance)
        .map_err(|error| Error::invalid(name, format!("is not valid: {error}")))?;
    match normal.scales().iter().position(|&scale| scale == 0.0) {
        Some(i) => Err(Error::invalid(name, format!("gives member {} no variance", i + 1))),
        None if normal.total_dispersion() == 0.0 => {
            Err(Error::invalid(name, "gives the total no variance"))
        }
        None => Ok(normal),
    }
}
