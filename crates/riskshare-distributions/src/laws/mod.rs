//! The univariate laws. Constructors fail on a parameter outside its range, and the matching
//! statrs distributions convert with `TryFrom`.

/// Implements both cumulant methods of `Law` by the law's one generic `cumulants`.
macro_rules! closed_cumulant {
    () => {
        fn cumulant(&self, t: f64) -> [f64; 3] {
            self.cumulants(t)
        }

        fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
            Some(self.cumulants(t))
        }
    };
}

mod binomial;
mod discrete;
mod exponential;
mod from_statrs;
mod gamma;
mod inverse_gaussian;
mod laplace;
mod lognormal;
mod negative_binomial;
mod normal;
mod pareto;
mod poisson;
mod student_t;
mod uniform;
mod weibull;

pub use binomial::Binomial;
pub use discrete::Discrete;
pub use exponential::Exponential;
pub use gamma::Gamma;
pub use inverse_gaussian::InverseGaussian;
pub use laplace::Laplace;
pub use lognormal::LogNormal;
pub use negative_binomial::NegativeBinomial;
pub use normal::Normal;
pub use pareto::Pareto;
pub use poisson::Poisson;
pub use student_t::StudentT;
pub use uniform::Uniform;
pub use weibull::Weibull;

const HALF_LINE: [f64; 2] = [0.0, f64::INFINITY];
const REALS: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// Counts above this are not all exact in an `f64` far into their tails.
const LARGEST_COUNT: f64 = 1e12;

fn is_count(x: f64) -> bool {
    x >= 0.0 && x.fract() == 0.0
}

/// The mean of a count.
fn count_mean(mean: f64) -> crate::Result<f64> {
    crate::require::that(
        "mean",
        mean,
        mean > 0.0 && mean <= LARGEST_COUNT,
        "positive and at most 1e12",
    )
}
