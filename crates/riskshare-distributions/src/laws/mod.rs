//! The univariate laws. Constructors fail on a parameter outside its range, and the matching
//! statrs distributions convert with `TryFrom`.

/// Declares each law's module, exports its type, and enters its `NAMED` in the catalogue, with any
/// special case that has a name of its own.
macro_rules! laws {
    ($($module:ident::$law:ident $(+ $also:ident)?,)*) => {
        $(mod $module;)*
        $(pub use $module::$law;)*
        pub(crate) const NAMED: &[crate::catalogue::Named] = &[$($module::NAMED, $($module::$also,)?)*];
    };
}

/// A law's `NAMED`, where each constructor takes its keys as numbers in the same order.
macro_rules! named {
    ($name:literal: $($law:ident::$make:ident($($key:ident),*))|*) => {
        pub(super) const NAMED: crate::catalogue::Named = crate::catalogue::Named {
            name: $name,
            signatures: &[$(crate::catalogue::Signature {
                keys: &[$(crate::catalogue::Key::Number(stringify!($key))),*],
                make: |given| {
                    let mut numbers = given.numbers.iter().copied();
                    $(let $key = numbers.next().unwrap_or(f64::NAN);)*
                    Ok($law::$make($($key),*)?.into())
                },
            }),*],
        };
    };
}

/// In `impl Law`, points to the law's own `ClosedForms`.
macro_rules! closed_forms {
    () => {
        fn closed_forms(&self) -> Option<Box<dyn ClosedForms + '_>> {
            Some(Box::new(Closed(self)))
        }
    };
}

laws! {
    beta::Beta,
    binomial::Binomial,
    burr::Burr + LOG_LOGISTIC,
    discrete::Discrete + FIXED,
    exponential::Exponential,
    gamma::Gamma,
    generalized_pareto::GeneralizedPareto,
    inverse_gamma::InverseGamma,
    inverse_gaussian::InverseGaussian,
    laplace::Laplace,
    lognormal::LogNormal,
    negative_binomial::NegativeBinomial,
    normal::Normal,
    pareto::Pareto,
    poisson::Poisson,
    single_pareto::SinglePareto,
    student_t::StudentT,
    uniform::Uniform,
    weibull::Weibull,
}

mod from_statrs;

pub(crate) const FITTABLE: [crate::catalogue::Fittable; 6] = [
    lognormal::FITTABLE,
    gamma::FITTABLE,
    weibull::FITTABLE,
    pareto::FITTABLE,
    burr::FITTABLE_LOG_LOGISTIC,
    burr::FITTABLE,
];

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
