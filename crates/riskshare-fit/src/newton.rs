//! The maximum of a smooth likelihood, by Newton's method with Levenberg and Marquardt's damping.
//!
//! Standard errors need the Hessian anyway, and a general optimiser would not tell a maximum from a
//! ridge that rises for ever. Here a maximum is where the undamped step vanishes.

use nalgebra::{DMatrix, DVector};

/// A function's value and its first two derivatives.
pub(crate) struct Local {
    pub(crate) value: f64,
    pub(crate) gradient: DVector<f64>,
    pub(crate) hessian: DMatrix<f64>,
}

impl Local {
    pub(crate) fn zero(size: usize) -> Self {
        Self { value: 0.0, gradient: DVector::zeros(size), hessian: DMatrix::zeros(size, size) }
    }

    /// By central differences with two steps, extrapolated to the fourth order.
    pub(crate) fn of(f: impl Fn(&[f64]) -> f64, at: &[f64]) -> Self {
        // Near the sixth root of the precision, where rounding and truncation balance.
        const STEP: f64 = 2e-3;
        let mut local = Self { value: f(at), ..Self::zero(at.len()) };
        for (step, weight) in [(STEP, 4.0 / 3.0), (2.0 * STEP, -1.0 / 3.0)] {
            let along = |moved: &[usize]| {
                let [up, down] = [step, -step].map(|step| {
                    let mut point = at.to_vec();
                    moved.iter().for_each(|&k| point[k] += step);
                    f(&point) - local.value
                });
                [weight * (up - down) / (2.0 * step), weight * (up + down) / (step * step)]
            };
            let axes: Vec<[f64; 2]> = (0..at.len()).map(|j| along(&[j])).collect();
            for (j, &[slope, curvature]) in axes.iter().enumerate() {
                local.gradient[j] += slope;
                local.hessian[(j, j)] += curvature;
                for (k, other) in axes[..j].iter().enumerate() {
                    let mixed = 0.5 * (along(&[j, k])[1] - curvature - other[1]);
                    local.hessian[(j, k)] += mixed;
                    local.hessian[(k, j)] += mixed;
                }
            }
        }
        local
    }

    /// Adds a term that depends only on the variables in these `places`.
    pub(crate) fn add(&mut self, term: &Self, places: &[usize]) {
        self.value += term.value;
        for (j, &row) in places.iter().enumerate() {
            self.gradient[row] += term.gradient[j];
            for (k, &column) in places.iter().enumerate() {
                self.hessian[(row, column)] += term.hessian[(j, k)];
            }
        }
    }
}

pub(crate) struct Maximum {
    pub(crate) at: Vec<f64>,
    pub(crate) value: f64,
    /// The inverse of the observed information.
    pub(crate) covariance: DMatrix<f64>,
}

/// The variables should be logarithms, or of like size. There is no maximum if one of them moves
/// further from the `start` than its `room`; the error is then the best point that was found.
pub(crate) fn maximise(
    value: impl Fn(&[f64]) -> f64,
    local: impl Fn(&[f64]) -> Local,
    start: &[f64],
    room: impl Fn(usize) -> f64,
) -> Result<Maximum, Vec<f64>> {
    let mut at = DVector::from_column_slice(start);
    for _ in 0..500 {
        let here = local(at.as_slice());
        let (information, noise) = (-here.hessian, 1e-13 * here.value.abs().max(1.0));
        let size = information.amax();
        let step_with = |damping: f64| {
            let damped = &information + DMatrix::identity(at.len(), at.len()) * (damping * size);
            damped.cholesky().map(|factor| (factor.solve(&here.gradient), factor))
        };
        // What is left to gain is lost in rounding, so the last step is taken on trust.
        if let Some((step, factor)) = step_with(0.0)
            && step.amax() < 1e-3
            && step.dot(&here.gradient) < noise
        {
            let at: Vec<f64> = (at + step).data.into();
            return Ok(Maximum { value: value(&at), at, covariance: factor.inverse() });
        }
        let dampings = [0.0].into_iter().chain((-10..8).map(|power| 10f64.powi(power)));
        let steps = dampings.filter_map(step_with).flat_map(|(step, _)| {
            let longest = (2.0 / step.amax()).min(1.0);
            [1.0, 0.25].map(|part| &at + &step * (part * longest))
        });
        let Some(next) = { steps }.find(|next| value(next.as_slice()) > here.value) else { break };
        at = next;
        if (0..at.len()).any(|k| (at[k] - start[k]).abs() > room(k)) {
            break;
        }
    }
    Err(at.data.into())
}
