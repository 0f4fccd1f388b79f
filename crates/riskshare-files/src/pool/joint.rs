//! Models that are given by vectors and matrices.

use riskshare::nalgebra::{DMatrix, DVector};
use riskshare::{Generator, Model};
use riskshare_distributions::{Elliptical, require};

use super::laws;
use super::value::Value;
use crate::error::Result;

const NORMAL: [&str; 5] = ["mean", "covariance", "sd", "correlation", "repair"];

fn vector(table: &Value, key: &str) -> Result<DVector<f64>> {
    Ok(DVector::from_vec(table.need(key)?.numbers()?))
}

/// The means, and the matrix in whichever way it is given. `other` names any further way.
fn moments(
    table: &Value,
    other: &str,
    notes: &mut Vec<String>,
) -> Result<(DVector<f64>, DMatrix<f64>)> {
    let mean = vector(table, "mean")?;
    let matrix = match ["covariance", "scale", "sd", "correlation"].map(|key| table.get(key)) {
        [Some(matrix), None, None, None] | [None, Some(matrix), None, None] => {
            laws::repaired(table, matrix.matrix()?, notes)?
        }
        [None, None, Some(sd), _] => {
            let sd = sd.numbers()?;
            table.locate(require::length("sd", sd.len(), mean.len()))?;
            table.locate(Elliptical::covariance(
                &sd,
                &laws::repaired(table, laws::correlation(table, sd.len())?, notes)?,
            ))?
        }
        _ => {
            return Err(table.error(format_args!(
                "needs exactly one of `covariance`, or `sd` with `correlation`{other}"
            )));
        }
    };
    Ok((mean, matrix))
}

pub(super) fn elliptical(table: &Value, kind: &str, notes: &mut Vec<String>) -> Result<Model> {
    let own: &[&str] = if kind == "student-t" { &["dof", "scale"] } else { &[] };
    table.allow(&[&["type", "retention", "names"], &NORMAL, own])?;
    let (mean, matrix) = moments(table, if own.is_empty() { "" } else { ", or `scale`" }, notes)?;
    let generator = match kind {
        "normal" => Generator::Normal,
        "laplace" => Generator::Laplace,
        _ => Generator::StudentT(table.need("dof")?.number()?),
    };
    if let (Generator::StudentT(dof), None) = (&generator, table.get("scale")) {
        let required = "above 2 for a covariance to exist (between 1 and 2, give `scale` instead)";
        table.locate(require::that("dof", *dof, *dof > 2.0, required))?;
        return table.locate(Model::student_t(mean, matrix, *dof));
    }
    table.locate(Model::elliptical(generator, mean, matrix))
}

pub(super) fn normal_mixture(table: &Value, notes: &mut Vec<String>) -> Result<Model> {
    table.allow(&[&["type", "retention", "names", "regimes"]])?;
    let regimes = table.need("regimes")?.list(|regime| {
        regime.allow(&[&["probability"], &NORMAL])?;
        let (mean, covariance) = moments(regime, "", notes)?;
        Ok((regime.need("probability")?.number()?, mean, covariance))
    })?;
    table.locate(Model::normal_mixture(regimes))
}

pub(super) fn hyperbolic(table: &Value, notes: &mut Vec<String>) -> Result<Model> {
    table.allow(&[&[
        "type",
        "retention",
        "names",
        "location",
        "skew",
        "scale",
        "lambda",
        "chi",
        "psi",
        "repair",
    ]])?;
    let (location, skew) = (vector(table, "location")?, vector(table, "skew")?);
    let [lambda, chi, psi] = ["lambda", "chi", "psi"].map(|key| table.need(key)?.number());
    let scale = laws::repaired(table, table.need("scale")?.matrix()?, notes)?;
    table.locate(Model::hyperbolic(location, skew, scale, lambda?, chi?, psi?))
}
