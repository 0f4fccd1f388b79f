//! Normal and Student's t pools from a table of scenarios.
//!
//! Student's law is fitted by the ECME algorithm (Liu and Rubin, 1995): rows are weighed by their
//! distances to give the location and the scale matrix, and then the degrees of freedom and that
//! matrix's size maximise the likelihood itself.

use nalgebra::{DMatrix, DVector};
use riskshare::{Generator, Model};
use riskshare_distributions::Joint;
use riskshare_distributions::limits::{self, Limit};
use riskshare_numerics::special::ln_gamma;
use riskshare_numerics::sum;
use serde::Serialize;

use crate::condense::condensed;
use crate::input::{Result, refuse};
use crate::newton::{Local, maximise};

const MEMBERS: Limit = Limit::new("members in a fitted matrix", 2_000);

/// An elliptical pool, which has formulas.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct EllipticalFit {
    /// The members' names.
    pub names: Vec<String>,
    /// How many scenarios were fitted.
    pub scenarios: f64,
    /// The members' means.
    pub mean: Vec<f64>,
    /// Their standard errors.
    pub mean_standard_errors: Vec<f64>,
    /// A normal pool's covariance matrix, by rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub covariance: Option<Vec<Vec<f64>>>,
    /// A t pool's scale matrix, by rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale: Option<Vec<Vec<f64>>>,
    /// Its degrees of freedom.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dof: Option<f64>,
    /// Their standard error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dof_standard_error: Option<f64>,
    /// The maximum of its likelihood.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_likelihood: Option<f64>,
    /// The pool.
    #[serde(skip)]
    pub model: Model,
}

/// One column a scenario, and how many times each was seen.
struct Table {
    losses: DMatrix<f64>,
    times: DVector<f64>,
}

impl Table {
    fn of(model: &Model) -> Result<Self> {
        let (joint, members) = (Joint::of(model), MEMBERS.check(model.members())?);
        let Some(rows) = joint.row_totals() else {
            return refuse("this model is fitted to a table of scenarios");
        };
        limits::ensure_memory(3 * members * rows.len())?;
        let losses = match joint.sparse() {
            Some(table) => DMatrix::from_fn(members, rows.len(), |i, k| table.losses.get(k, i)),
            None => DMatrix::from_column_slice(
                members,
                rows.len(),
                model.scenarios().map_or(&[], |own| own.losses()),
            ),
        };
        let least = rows.iter().map(|row| row.1).filter(|&weight| weight > 0.0).fold(1.0, f64::min);
        let times = DVector::from_iterator(rows.len(), rows.iter().map(|row| row.1 / least));
        if times.iter().any(|times| (times - times.round()).abs() > 1e-6) {
            return refuse(
                "a fit counts scenarios, so their weights must be whole multiples of the least one",
            );
        }
        let table = Self { losses, times: times.map(f64::round) };
        if table.times.sum() < 2.0 {
            refuse("a fit needs at least two scenarios")
        } else {
            Ok(table)
        }
    }

    fn around(&self, mean: &DVector<f64>) -> DMatrix<f64> {
        DMatrix::from_fn(mean.len(), self.times.len(), |i, k| self.losses[(i, k)] - mean[i])
    }

    /// The weighted mean, and the weighted mean of the squares about it.
    fn moments(&self, weights: &DVector<f64>) -> (DVector<f64>, DMatrix<f64>) {
        let weights = weights / weights.sum();
        let mean = &self.losses * &weights;
        let mut deviations = self.around(&mean);
        deviations
            .column_iter_mut()
            .zip(&weights)
            .for_each(|(mut row, weight)| row *= weight.sqrt());
        let squares = &deviations * deviations.transpose();
        (mean, (&squares + squares.transpose()) * 0.5)
    }

    /// The fit of a law in which a member's mean has this multiple of a sample mean's variance.
    fn fitted(
        &self,
        table: &Model,
        generator: Generator,
        (mean, matrix): (DVector<f64>, DMatrix<f64>),
        multiple: f64,
    ) -> Result<EllipticalFit> {
        let scenarios = self.times.sum();
        let rows = Some(matrix.row_iter().map(|row| row.iter().copied().collect()).collect());
        let (covariance, scale) =
            if matches!(generator, Generator::Normal) { (rows, None) } else { (None, rows) };
        Ok(EllipticalFit {
            names: table.names().to_vec(),
            scenarios,
            mean: mean.iter().copied().collect(),
            mean_standard_errors: matrix
                .diagonal()
                .iter()
                .map(|own| (multiple * own / scenarios).sqrt())
                .collect(),
            covariance,
            scale,
            dof: None,
            dof_standard_error: None,
            log_likelihood: None,
            model: Model::elliptical(generator, mean, matrix)?.with_names(table.names())?,
        })
    }
}

/// The normal pool with a `table`'s means and unbiased covariances.
///
/// # Errors
///
/// Unless the model is a table of two or more scenarios, with weights that count them.
pub fn fit_normal(table: &Model) -> Result<EllipticalFit> {
    let rows = Table::of(table)?;
    let ((mean, squares), count) = (rows.moments(&rows.times), rows.times.sum());
    rows.fitted(table, Generator::Normal, (mean, squares * (count / (count - 1.0))), 1.0)
}

/// The pool with Student's t law under which a `table` is most likely.
///
/// # Errors
///
/// As for [`fit_normal`], or if the likelihood has no maximum at which the members have means.
pub fn fit_student_t(table: &Model) -> Result<EllipticalFit> {
    let rows = Table::of(table)?;
    let (size, count) = (table.members() as f64, rows.times.sum());
    let ((mut mean, mut matrix), mut dof, mut before) = (rows.moments(&rows.times), 8f64, None);
    for _ in 0..2_000 {
        let is_regular = |root: &DMatrix<f64>| {
            root.diagonal()
                .iter()
                .zip(&matrix.diagonal())
                .all(|(part, whole)| part * part > 1e-12 * whole)
        };
        let Some(root) = matrix.clone().cholesky().map(|factor| factor.unpack()).filter(is_regular)
        else {
            return refuse(
                "the likelihood has no maximum: it needs more scenarios than members, and no member that is constant or a sum of others in most of them",
            );
        };
        let mut standard = rows.around(&mean);
        root.solve_lower_triangular_mut(&mut standard);
        let distances = DVector::from_iterator(
            rows.times.len(),
            standard.column_iter().map(|row| row.norm_squared()),
        );
        let logs: Vec<_> = distances
            .iter()
            .zip(&rows.times)
            .map(|(d, &times)| (d.max(1e-300).ln(), times))
            .collect();
        let (logs, ln_root) =
            (condensed(&logs, 0.25), sum(root.diagonal().iter().map(|own| own.ln())));
        // In the logarithms of the degrees of freedom and of a multiple of the matrix.
        let value = |at: &[f64]| {
            let (dof, half) = (at[0].exp(), 0.5 * (at[0].exp() + size));
            let constant = ln_gamma(half)
                - ln_gamma(0.5 * dof)
                - 0.5 * size * (at[0] + at[1] + std::f64::consts::PI.ln());
            count * (constant - ln_root)
                - half
                    * sum(logs.iter().map(|(z, times)| times * (z - at[0] - at[1]).exp().ln_1p()))
        };
        let found = match maximise(value, |at| Local::of(value, at), &[dof.ln(), 0.0], |_| 6.0) {
            Ok(found) if found.at[0].abs() < 1e3f64.ln() => found,
            Ok(crate::newton::Maximum { at: end, .. }) | Err(end) => {
                return refuse(match end[0] > dof.ln() {
                    true => {
                        "the likelihood has no maximum, since the tails are no heavier than normal ones; fit `--model normal`"
                    }
                    false => {
                        "the likelihood has no maximum, and still rises as the degrees of freedom go to 0"
                    }
                });
            }
        };
        let multiple = found.at[1].exp();
        dof = found.at[0].exp();
        let weights = distances.zip_map(&rows.times, |d, times| times / (dof + d / multiple));
        let shares = &weights * (count / weights.sum());
        if before.replace(shares.clone()).is_some_and(|old| {
            (old - &shares).component_div(&rows.times.add_scalar(1.0)).amax() < 1e-9
        }) {
            if dof <= 1.0 {
                return refuse(format_args!(
                    "the fit has {dof:.3} degrees of freedom, so the members have no means"
                ));
            }
            // The information on the location is from Lange, Little and Taylor (1989).
            let spread = (dof + size + 2.0) / (dof + size);
            let fit =
                rows.fitted(table, Generator::StudentT(dof), (mean, matrix * multiple), spread)?;
            let dof_standard_error = Some(dof * found.covariance[(0, 0)].sqrt());
            return Ok(EllipticalFit {
                dof: Some(dof),
                dof_standard_error,
                log_likelihood: Some(found.value),
                ..fit
            });
        }
        (mean, matrix) = rows.moments(&weights);
    }
    refuse("the likelihood has no maximum that can be found")
}
