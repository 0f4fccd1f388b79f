//! Laws and copulas by name.

use riskshare::laws::*;
use riskshare::{Copula, Loss};

use super::value::Value;
use crate::error::Result;

const LAWS: [&str; 13] = [
    "normal",
    "lognormal",
    "gamma",
    "weibull",
    "pareto",
    "exponential",
    "inverse-gaussian",
    "uniform",
    "poisson",
    "negative-binomial",
    "binomial",
    "discrete",
    "compound",
];

/// The keys of the laws that hold one number.
pub(super) const PARAMETERS: [&str; 12] = [
    "mean",
    "sd",
    "cv",
    "meanlog",
    "sdlog",
    "shape",
    "scale",
    "min",
    "max",
    "size",
    "trials",
    "probability",
];

/// The law that a table of keys describes. It may also have the keys in `others`.
pub(super) fn loss(value: &Value, others: &[&str]) -> Result<Loss> {
    let allow = |keys: &[&str]| value.allow(&[&["law"], keys, others]);
    let number = |key: &str| value.need(key)?.number();
    macro_rules! law {
        ($make:path, $($key:literal),*) => {{
            allow(&[$($key),*])?;
            value.locate($make($(number($key)?),*))?.into()
        }};
    }
    let by_moments = value.get("cv").or(value.get("mean")).is_some();
    Ok(match value.choice("law", &LAWS)? {
        "normal" => law!(Normal::new, "mean", "sd"),
        "lognormal" if by_moments => law!(LogNormal::from_mean_cv, "mean", "cv"),
        "lognormal" => law!(LogNormal::new, "meanlog", "sdlog"),
        "gamma" if by_moments => law!(Gamma::from_mean_cv, "mean", "cv"),
        "gamma" => law!(Gamma::new, "shape", "scale"),
        "weibull" => law!(Weibull::new, "shape", "scale"),
        "pareto" => law!(Pareto::new, "shape", "scale"),
        "exponential" => law!(Exponential::new, "mean"),
        "inverse-gaussian" => law!(InverseGaussian::new, "mean", "shape"),
        "uniform" => law!(Uniform::new, "min", "max"),
        "poisson" => law!(Poisson::new, "mean"),
        "negative-binomial" => law!(NegativeBinomial::new, "size", "mean"),
        "binomial" => {
            allow(&["trials", "probability"])?;
            value
                .locate(Binomial::new(value.need("trials")?.count()?, number("probability")?))?
                .into()
        }
        "discrete" => {
            allow(&["values", "probabilities"])?;
            value
                .locate(Discrete::new(
                    &value.need("values")?.numbers()?,
                    &value.need("probabilities")?.numbers()?,
                ))?
                .into()
        }
        _ => {
            allow(&["frequency", "severity"])?;
            value.locate(Loss::compound(
                loss(value.need("frequency")?, &[])?,
                loss(value.need("severity")?, &[])?,
            ))?
        }
    })
}

pub(super) fn copula(value: &Value, members: usize) -> Result<Copula> {
    const FAMILIES: [&str; 7] =
        ["clayton", "gumbel", "frank", "gaussian", "student-t", "comonotonic", "countermonotonic"];
    let family = value.choice("family", &FAMILIES)?;
    let keys: &[&str] = match family {
        "clayton" | "gumbel" | "frank" => &["theta"],
        "gaussian" => &["correlation"],
        "student-t" => &["correlation", "dof"],
        _ => &[],
    };
    value.allow(&[&["family"], keys])?;
    let number = |key: &str| value.need(key)?.number();
    value.locate(match family {
        "clayton" => Copula::clayton(number("theta")?),
        "gumbel" => Copula::gumbel(number("theta")?),
        "frank" => Copula::frank(number("theta")?),
        "gaussian" => Copula::gaussian(&correlation(value, members)?),
        "student-t" => Copula::student_t(&correlation(value, members)?, number("dof")?),
        "comonotonic" => Ok(Copula::comonotonic()),
        _ => Ok(Copula::countermonotonic()),
    })
}

/// The matrix under the key `correlation`, where one number is the correlation of every pair.
pub(super) fn correlation(
    table: &Value,
    members: usize,
) -> Result<riskshare::nalgebra::DMatrix<f64>> {
    use riskshare_distributions::limits::{MATRIX_ENTRIES, ensure_memory};
    let value = table.need("correlation")?;
    let Ok(common) = value.number() else { return value.matrix() };
    value.locate(
        MATRIX_ENTRIES
            .check(members.saturating_mul(members))
            .and_then(|size| ensure_memory(2 * size)),
    )?;
    Ok(riskshare::nalgebra::DMatrix::from_fn(
        members,
        members,
        |i, j| if i == j { 1.0 } else { common },
    ))
}
