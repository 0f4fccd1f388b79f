//! Rules whose shares are a formula in the total.
//!
//! Each formula is written once over [`Scalar`], so that what prints is what computes. Beside it
//! stands the general family, which finds a level when one is asked for.

/// Implements the arithmetic of a [`ClosedForm`] by the type's one generic `shares`.
macro_rules! by_generic_shares {
    () => {
        #[inline]
        fn at(&self, total: f64, shares: &mut [f64]) {
            self.shares(total, shares);
        }

        fn record<'a>(&self, total: super::Term<'a>, shares: &mut [super::Term<'a>]) {
            self.shares(total, shares);
        }
    };
}

mod curves;
mod elliptical;
mod keyed;
mod lambert;
mod quota;

use std::sync::Arc;

use riskshare_aggregation::{Engine, Evaluator, Steps};
use riskshare_distributions::{Result, Spherical};
use riskshare_formula::{Formula, Mathematics, Recorder, Term, rates, written};
use riskshare_numerics::sort::indices_where;

pub(crate) use self::curves::conditional_means;
pub(crate) use self::elliptical::{holistic, holistic_by_member, quantiles, tail};
pub(crate) use self::keyed::keyed;
pub(crate) use self::lambert::lambert;
pub(crate) use self::quota::{by_covariances, on_regression_lines, quotas, rising_lines};
pub use self::quota::{pro_rata, proportional, squared};
use crate::conditions::first_jump;
use crate::{Batch, Facts, Family, Preferred};

trait ClosedForm: Sized + Send + Sync + 'static {
    fn at(&self, total: f64, shares: &mut [f64]);

    /// Records the same arithmetic.
    fn record<'a>(&self, total: Term<'a>, shares: &mut [Term<'a>]);

    /// A row of shares for each total.
    fn rows(&self, totals: &[f64], shares: &mut [f64]) {
        each_row(self, totals, shares);
    }

    /// Totals smaller than this cancel enough digits that their shares must be reconciled.
    fn small(&self) -> f64;

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        None
    }

    /// Whether its constants come from a numerical engine.
    fn is_rough(&self) -> bool {
        false
    }

    /// A total with the slopes that the shares have to the right of 0, if the formula gives them.
    fn just_above_zero(&self) -> Option<f64> {
        Some(1e-100)
    }

    /// The largest error of a share of `total`, or why it has none.
    fn error(&self, _total: f64) -> Result<f64> {
        Ok(0.0)
    }

    /// The parameter of the general family, if that has a formula too.
    fn parameter(&self, _total: f64) -> Option<f64> {
        None
    }
}

fn each_row(form: &impl ClosedForm, totals: &[f64], shares: &mut [f64]) {
    let members = shares.len() / totals.len();
    for (&total, shares) in totals.iter().zip(shares.chunks_exact_mut(members)) {
        form.at(total, shares);
    }
}

struct Explicit<F, W> {
    form: F,
    /// Writes the shares in the symbols of the model.
    write: W,
    facts: Facts,
    general: Arc<dyn Family>,
}

/// `general` with its shares from `form`, unless its capital is found to jump over some totals.
fn explicit(
    form: impl ClosedForm,
    write: impl Fn(&mut Mathematics) + Send + Sync + 'static,
    general: Arc<dyn Family>,
) -> Arc<dyn Family> {
    let (facts, capital) = (general.facts(), |parameter| general.aggregate(parameter, f64::NAN));
    let tried = facts.levels.filter(|_| facts.measured == [true; 2]);
    if tried.is_some_and(|levels| first_jump("", "", &levels, capital).is_some()) {
        return general;
    }
    let facts = match facts.engine {
        Engine::Quadrature | Engine::Lattice if !form.is_rough() => {
            Facts { engine: Engine::ClosedForm, ..facts.clone().deferring(true) }
        }
        _ => facts.clone(),
    };
    Arc::new(Explicit { form, write, facts, general })
}

/// The family's pool as multiples of one law, if it is that.
fn spherical(family: &dyn Family) -> Option<Spherical> {
    family.facts().pool.as_ref()?.spherical()
}

impl<F: ClosedForm, W> Explicit<F, W> {
    fn arithmetic(&self) -> Formula {
        let recorder = Recorder::default();
        let mut shares = vec![recorder.total(); self.facts.members];
        self.form.record(recorder.total(), &mut shares);
        recorder.finish(&shares)
    }
}

impl<F: ClosedForm, W: Fn(&mut Mathematics) + Send + Sync> Family for Explicit<F, W> {
    fn facts(&self) -> &Facts {
        &self.facts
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
        self.form.at(total, shares);
        Some(self.form.error(total))
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        self.form.parameter(total).map(Ok).or_else(|| self.general.parameter_at(total))
    }

    fn batch(&self, _: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        Ok((!self.form.is_rough()).then(|| -> Box<dyn Batch> { Box::new(Loop(&self.form)) }))
    }

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        self.form.lines()
    }

    fn formula(&self) -> Option<Formula> {
        let mut mathematics = self.facts.pool.as_ref()?.mathematics("t");
        (self.write)(&mut mathematics);
        Some(written(self.arithmetic(), mathematics))
    }

    fn rates(&self, parameter: f64, rates: &mut [f64]) -> Result<()> {
        self.general.rates(parameter, rates)
    }

    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        let straight = self.form.lines().map(|lines| lines.iter().map(|line| line[1]).collect());
        // Where a branch holds at one point alone, its derivative is not that of the shares.
        let adds_up = |found: &Vec<f64>| {
            (found.iter().sum::<f64>() - 1.0).abs() <= 1e-10 * riskshare_numerics::magnitude(found)
        };
        let at = |total| rates(&self.arithmetic(), total, f64::NAN).filter(adds_up);
        let curved = || if total == 0.0 { at(self.form.just_above_zero()?) } else { at(total) };
        match straight.or_else(curved) {
            Some(found) => slopes.copy_from_slice(&found),
            None => return self.general.slopes(total, slopes),
        }
        Some(Ok(()))
    }

    fn masses(&self, steps: &Steps, total: f64, parameter: f64) -> Option<Result<Vec<f64>>> {
        self.general.masses(steps, total, parameter)
    }

    fn knots(&self) -> Option<Vec<f64>> {
        self.general.knots()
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
