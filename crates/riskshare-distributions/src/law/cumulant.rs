//! The natural exponential family of Example 4.5.

use riskshare_formula::Term;

use crate::Result;

/// The moments of a pool under the Esscher measure, whose density is proportional to exp(tS).
///
/// For a natural exponential family with cumulant function A and parameter λ, these are
/// A(λ + t**1**) − A(λ) and its derivatives.
#[derive(Clone, Debug)]
pub struct Tilted<T = f64> {
    /// ln E[exp(tS)].
    pub ln_mgf: T,
    /// The tilted mean of S: Σᵢ ∂ᵢA.
    pub mean: T,
    /// The tilted variance of S: Σᵢⱼ ∂ᵢⱼA.
    pub variance: T,
    /// The tilted mean of each member: ∂ᵢA.
    pub means: Vec<T>,
    /// The tilted covariance of each member with S: Σⱼ ∂ᵢⱼA.
    pub covariances: Vec<T>,
}

/// A pool known by its cumulant function along the diagonal. The Esscher and exponential Euler
/// allocations need nothing else.
pub trait Cumulant: Send + Sync {
    /// The number of members.
    fn members(&self) -> usize;

    /// The least and greatest totals, perhaps infinite.
    fn support(&self) -> [f64; 2];

    /// The ends of the interval of t on which E[exp(tS)] is finite.
    fn domain(&self) -> [f64; 2];

    /// The moments under the tilt `t`. Where the support has an end, an infinite `t` asks for the
    /// limit there.
    fn tilt(&self, t: f64) -> Result<Tilted>;

    /// ln E[exp(tS)] and the tilted mean of S, for a pool that has them more cheaply than the rest.
    fn tilt_total(&self, t: f64) -> Result<[f64; 2]> {
        self.tilt(t).map(|tilted| [tilted.ln_mgf, tilted.mean])
    }

    /// [`tilt`](Self::tilt) as a formula, if it has one.
    #[doc(hidden)]
    fn tilt_formula<'a>(&self, _t: Term<'a>) -> Option<Tilted<Term<'a>>> {
        None
    }
}

/// A boxed or shared cumulant function is one too.
macro_rules! behind_pointers {
    ($($pointer:ty),*) => {$(
        impl<C: Cumulant + ?Sized> Cumulant for $pointer {
            fn members(&self) -> usize {
                (**self).members()
            }

            fn support(&self) -> [f64; 2] {
                (**self).support()
            }

            fn domain(&self) -> [f64; 2] {
                (**self).domain()
            }

            fn tilt(&self, t: f64) -> Result<Tilted> {
                (**self).tilt(t)
            }

            fn tilt_total(&self, t: f64) -> Result<[f64; 2]> {
                (**self).tilt_total(t)
            }

            fn tilt_formula<'a>(&self, t: Term<'a>) -> Option<Tilted<Term<'a>>> {
                (**self).tilt_formula(t)
            }
        }
    )*};
}

behind_pointers!(Box<C>, std::sync::Arc<C>);
