//! Rules whose shares are a formula in the total.
//!
//! Each formula is written once over [`Scalar`], so that what prints is what computes. Beside it
//! stands the general family, which finds a level when one is asked for.

mod elliptical;
mod lambert;
mod quota;

use riskshare_allocation::{Batch, Facts, Family};
use riskshare_formula::{Recorder, Scalar};

pub(crate) use self::elliptical::{Spherical, holistic, quantiles, tail};
pub(crate) use self::lambert::lambert;
pub(crate) use self::quota::{on_regression_lines, proportional, squared};
use crate::{Error, Formula, Result};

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
    general: Option<Box<dyn Family>>,
    facts: Facts,
}

fn explicit(form: impl ClosedForm, general: impl Family + 'static) -> Box<dyn Family> {
    Box::new(Explicit { form, facts: general.facts().clone(), general: Some(Box::new(general)) })
}

impl<F> Explicit<F> {
    fn general(&self) -> Result<&dyn Family> {
        self.general.as_deref().ok_or_else(|| Error::invalid("the rule", "has no level"))
    }
}

impl<F: ClosedForm> Family for Explicit<F> {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, parameter: f64, capitals: &mut [f64]) -> Result<f64> {
        self.general()?.estimate(parameter, capitals)
    }

    fn aggregate(&self, parameter: f64, target: f64) -> Result<f64> {
        self.general()?.aggregate(parameter, target)
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        self.form.shares(total, shares);
        Some(Ok(0.0))
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        self.form.parameter(total).map(Ok).or_else(|| self.general.as_ref()?.parameter_at(total))
    }

    fn batch(&self, _: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        Ok(Some(Box::new(Loop(&self.form))))
    }

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        self.form.lines()
    }

    fn formula(&self) -> Option<Formula> {
        let recorder = Recorder::default();
        let mut shares = vec![recorder.total(); self.facts.members];
        self.form.shares(recorder.total(), &mut shares);
        Some(recorder.finish(&shares))
    }
}

struct Loop<'a, F>(&'a F);

impl<F: ClosedForm> Batch for Loop<'_, F> {
    fn run(&self, totals: &[f64], shares: &mut [f64]) -> Vec<usize> {
        self.0.rows(totals, shares);
        let small = self.0.small();
        crate::many::indices_where(totals, |total| total.abs() < small)
    }
}
