//! Checks on covariance and correlation matrices.

use nalgebra::DMatrix;
use riskshare_numerics::show;

use crate::{Error, Result, limits, require};

/// Asymmetry and negative eigenvalues up to this, in units of correlation, are rounding.
const ROUNDING: f64 = 1e-12;

pub(crate) fn check_entries(name: &str, matrix: &DMatrix<f64>) -> Result<()> {
    limits::MATRIX_ENTRIES.check(matrix.len())?;
    for (k, &entry) in matrix.iter().enumerate() {
        let (row, column) = (k % matrix.nrows() + 1, k / matrix.nrows() + 1);
        require::finite(format_args!("row {row}, column {column} of {name}"), entry)?;
    }
    Ok(())
}

/// A matrix R with R Rᵀ = `matrix`, which must be `size` × `size` and positive semi-definite.
pub(crate) fn root(name: &str, matrix: &DMatrix<f64>, size: usize) -> Result<DMatrix<f64>> {
    if matrix.shape() != (size, size) || size == 0 {
        let (rows, columns) = matrix.shape();
        let problem =
            format!("must have one row and column a member, {size}, but is {rows} by {columns}");
        return Err(Error::invalid(name, problem));
    }
    check_entries(name, matrix)?;
    limits::ensure_memory(4 * matrix.len())?;
    let indefinite =
        |why: String| Error::invalid(name, format!("is not positive semi-definite: {why}"));
    if let Some(i) = (0..size).find(|&i| matrix[(i, i)] < 0.0) {
        return Err(indefinite(format!("diagonal entry {} is {}", i + 1, show(matrix[(i, i)]))));
    }
    // Correlations put members of any size on one scale.
    let scales = matrix.diagonal().map(f64::sqrt);
    for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let (entry, mirrored, most) = (matrix[(i, j)], matrix[(j, i)], scales[i] * scales[j]);
        let place = || format!("row {}, column {} is {}", i + 1, j + 1, show(entry));
        if (entry - mirrored).abs() > ROUNDING * most {
            let problem =
                format!("is not symmetric: {}, and its mirror image {}", place(), show(mirrored));
            return Err(Error::invalid(name, problem));
        }
        if entry.abs() > (1.0 + ROUNDING) * most {
            return Err(indefinite(format!("{}, a correlation beyond 1 in size", place())));
        }
    }
    let correlation = matrix.map_with_location(|i, j, entry| {
        if entry == 0.0 { f64::from(i == j) } else { entry / scales[i] / scales[j] }
    });
    let root = match correlation.clone().cholesky() {
        Some(cholesky) => cholesky.unpack(),
        None => {
            let eigen = correlation.symmetric_eigen();
            let least = eigen.eigenvalues.min();
            if least < -ROUNDING * size as f64 {
                return Err(indefinite(format!(
                    "its correlations have the eigenvalue {least:.3e}. `repair = true` in a pool file takes the nearest matrix that is"
                )));
            }
            eigen.eigenvectors.map_with_location(|_, j, x| x * eigen.eigenvalues[j].max(0.0).sqrt())
        }
    };
    Ok(root.map_with_location(|i, _, x| x * scales[i]))
}

/// [`root`] for a matrix that must also have ones on its diagonal.
pub(crate) fn correlation_root(matrix: &DMatrix<f64>, size: usize) -> Result<DMatrix<f64>> {
    for i in 0..matrix.nrows().min(matrix.ncols()) {
        let name = format_args!("diagonal entry {} of correlation", i + 1);
        require::that(name, matrix[(i, i)], (matrix[(i, i)] - 1.0).abs() <= ROUNDING, "1")?;
    }
    root("correlation", matrix, size)
}

/// Loadings b with bᵢ bⱼ as every correlation, if there are any.
pub(crate) fn one_factor(correlation: &DMatrix<f64>) -> Option<Vec<f64>> {
    let size = correlation.nrows();
    let pairs = || (0..size).flat_map(|i| (0..i).map(move |j| (i, j)));
    let (i, j) = pairs().max_by(|&a, &b| correlation[a].abs().total_cmp(&correlation[b].abs()))?;
    let third = (0..size)
        .filter(|&k| k != i && k != j)
        .max_by(|&a, &b| correlation[(j, a)].abs().total_cmp(&correlation[(j, b)].abs()));
    let first = match third.filter(|&k| correlation[(j, k)] != 0.0) {
        Some(k) => (correlation[(i, j)] * correlation[(i, k)] / correlation[(j, k)]).sqrt(),
        None => correlation[(i, j)].abs().sqrt(),
    };
    let loadings: Vec<f64> = (0..size)
        .map(|k| if k == i || first == 0.0 { first } else { correlation[(i, k)] / first })
        .collect();
    let fits =
        pairs().all(|(i, j)| (loadings[i] * loadings[j] - correlation[(i, j)]).abs() <= ROUNDING);
    (fits && loadings.iter().all(|loading| loading.abs() <= 1.0)).then_some(loadings)
}

/// The correlation matrix nearest to `matrix`, in the sum of the squares of the differences, by
/// Higham's alternating projections. One that needs no repair comes back as it is.
///
/// # Errors
///
/// Unless `matrix` is square and symmetric, with ones on its diagonal and no entry beyond 1 in size.
pub fn nearest_correlation(matrix: &DMatrix<f64>) -> Result<DMatrix<f64>> {
    match correlation_root(matrix, matrix.nrows()) {
        Err(Error::Invalid { problem, .. }) if problem.contains("eigenvalue") => {}
        checked => return checked.map(|_| matrix.clone()),
    }
    limits::REPAIRED.check(matrix.nrows())?;
    let definite = |matrix: DMatrix<f64>| {
        let mut eigen = matrix.symmetric_eigen();
        eigen.eigenvalues.apply(|value| *value = value.max(0.0));
        eigen.recompose()
    };
    // Dykstra's correction changes only the diagonal.
    let mut shifted = matrix.clone();
    for _ in 0..5000 {
        let nearest = definite(shifted.clone());
        let (diagonal, misses) = (nearest.diagonal(), nearest.diagonal().map(|entry| 1.0 - entry));
        if misses.amax() < 1e-11 {
            let entry = |i: usize, j: usize| {
                (nearest[(i.max(j), i.min(j))] / (diagonal[i] * diagonal[j]).sqrt())
                    .clamp(-1.0, 1.0)
            };
            return Ok(DMatrix::from_fn(diagonal.len(), diagonal.len(), |i, j| {
                if i == j { 1.0 } else { entry(i, j) }
            }));
        }
        shifted.set_diagonal(&(shifted.diagonal() + misses));
    }
    Err(Error::Inaccurate("the search for the nearest correlation matrix does not converge".into()))
}

/// Sets `out` to `root` times a vector of independent standard normal draws.
pub(crate) fn sample_normal(root: &DMatrix<f64>, rng: &mut dyn rand::Rng, out: &mut [f64]) {
    out.fill(0.0);
    for column in root.as_slice().chunks_exact(out.len()) {
        let draw: f64 = rand::RngExt::sample(rng, rand_distr::StandardNormal);
        out.iter_mut().zip(column).for_each(|(sum, entry)| *sum += draw * entry);
    }
}
