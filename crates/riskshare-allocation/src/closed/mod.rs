//! Rules whose shares are a formula in the total.
//!
//! Each formula is written once over [`Scalar`], so that what prints is what computes. Beside it
//! stands the general family, which finds a level when one is asked for.

mod elliptical;
mod lambert;
mod quota;

use std::sync::Arc;

use riskshare_aggregation::{Evaluator, Spherical};
use riskshare_distributions::Result;
use riskshare_formula::{Formula, Recorder, Scalar};
use riskshare_numerics::sort::indices_where;

pub(crate) use self::elliptical::{holistic, quantiles, tail};
pub(crate) use self::lambert::lambert;
pub(crate) use self::quota::{on_regression_lines, quotas};
pub use self::quota::{proportional, squared};
use crate::conditions::first_jump;
use crate::{Batch, Facts, Family, Preferred};

trait ClosedForm: Sized + Send + Sync + 'static {
    fn shares<T: Scalar>(&self, total: T, shares: &mut [T]);

    /// A row of shares for each total.
    fn rows(&self, totals: &[f64], shares: &mut [f64]) {
        each_row(self, totals, shares);
    }

    /// Totals smaller than this cancel enough digits that their shares must be reconciled.
    fn small(&self) -> f64;

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        None
    }

    /// The parameter of the general family, if that has a formula too.
    fn parameter(&self, _total: f64) -> Option<f64> {
        None
    }
}

fn each_row(form: &impl ClosedForm, totals: &[f64], shares: &mut [f64]) {
    let members = shares.len() / totals.len();
    for (&total, shares) in totals.iter().zip(shares.chunks_exact_mut(members)) {
        form.shares(total, shares);
    }
}

struct Explicit<F> {
    form: F,
    general: Arc<dyn Family>,
}

/// `general` with its shares from `form`, unless its capital is found to jump over some totals.
fn explicit(form: impl ClosedForm, general: Arc<dyn Family>) -> Arc<dyn Family> {
    let (facts, capital) = (general.facts(), |parameter| general.aggregate(parameter, f64::NAN));
    let tried = facts.levels.filter(|_| facts.measured == [true; 2]);
    if tried.is_some_and(|levels| first_jump("", "", &levels, capital).is_some()) {
        return general;
    }
    Arc::new(Explicit { form, general })
}

/// The family's pool as multiples of one law, if it is that.
fn spherical(family: &dyn Family) -> Option<Spherical> {
    family.facts().pool.as_ref()?.spherical()
}

impl<F: ClosedForm> Family for Explicit<F> {
    fn facts(&self) -> &Facts {
        self.general.facts()
    }

    fn estimate(&self, parameter: f64, capitals: &mut [f64]) -> Result<f64> {
        self.general.estimate(parameter, capitals)
    }

    fn aggregate(&self, parameter: f64, target: f64) -> Result<f64> {
        self.general.aggregate(parameter, target)
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        self.general.rebuilt(pool)
    }

    fn preferred(&self, parameter: f64) -> Option<Result<Preferred>> {
        self.general.preferred(parameter)
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        self.form.shares(total, shares);
        Some(Ok(0.0))
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        self.form.parameter(total).map(Ok).or_else(|| self.general.parameter_at(total))
    }

    fn batch(&self, _: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        Ok(Some(Box::new(Loop(&self.form))))
    }

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        self.form.lines()
    }

    fn formula(&self) -> Option<Formula> {
        let recorder = Recorder::default();
        let mut shares = vec![recorder.total(); self.facts().members];
        self.form.shares(recorder.total(), &mut shares);
        Some(recorder.finish(&shares))
    }
}

struct Loop<'a, F>(&'a F);

impl<F: ClosedForm> Batch for Loop<'_, F> {
    fn run(&self, totals: &[f64], shares: &mut [f64]) -> Vec<usize> {
        self.0.rows(totals, shares);
        let small = self.0.small();
        indices_where(totals, |total| total.abs() < small)
    }
}
