//! Each member's risk before and after pooling.

use rayon::prelude::*;
use riskshare_allocation::Nature;
use riskshare_numerics::sum;

use super::Survey;
use super::column::Column;
use super::spread::{self, Spread, TAIL};
use crate::{Distribution, Figure, Known, Result};

/// A member's own loss Xᵢ beside its share Hᵢ. What is not defined, because the rule does not
/// share every total, is `None`; what diverges is infinite.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Effect {
    /// E\[Xᵢ\].
    pub expected_loss: f64,
    /// E\[Hᵢ\] − E\[Xᵢ\].
    pub expected_transfer: Option<f64>,
    /// The standard deviation of Xᵢ.
    pub sd_before: f64,
    /// That of Hᵢ.
    pub sd_after: Option<f64>,
    /// TVaR at 99% of Xᵢ.
    pub tvar_before: f64,
    /// That of Hᵢ.
    pub tvar_after: Option<f64>,
    /// The same six in that order, each with how it is known.
    pub figures: [Option<Figure>; 6],
}

impl Effect {
    fn new([loss, sd, tvar]: [Figure; 3], after: Option<[Figure; 3]>) -> Self {
        let [transfer, sd_after, tvar_after] = [0, 1, 2].map(|k| after.map(|after| after[k]));
        let value = |figure: Option<Figure>| figure.map(|figure| figure.value);
        Self {
            expected_loss: loss.value,
            expected_transfer: value(transfer),
            sd_before: sd.value,
            sd_after: value(sd_after),
            tvar_before: tvar.value,
            tvar_after: value(tvar_after),
            figures: [Some(loss), transfer, Some(sd), sd_after, Some(tvar), tvar_after],
        }
    }

    pub(super) fn transfer(&self) -> Option<Figure> {
        self.figures[1]
    }
}

/// Why the shares have no means, if they have none.
pub(super) fn undefined(survey: &Survey) -> Option<&'static str> {
    if survey.pool.require_means().is_err() {
        Some("A member's loss has no mean.")
    } else {
        (survey.unreached > 0.0 || survey.totals.is_empty())
            .then_some("The rule does not share every total, so a share has no mean.")
    }
}

/// The effects on the members whose own laws are `alone`.
pub(super) fn of_members(survey: &Survey, alone: &[Option<Distribution>]) -> Result<Vec<Effect>> {
    let after = undefined(survey).is_none().then(|| After::new(survey)).transpose()?;
    let member = |(i, law): (usize, &Option<Distribution>)| {
        let before = match law {
            Some(law) => [law.expected(), law.sd()?, law.tvar(1.0 - TAIL)?],
            None => [f64::NAN, f64::INFINITY, f64::INFINITY].map(Figure::exactly),
        };
        Ok(Effect::new(
            before,
            after.as_ref().map(|after| after.of_member(i, before, law.as_ref())),
        ))
    };
    alone.par_iter().enumerate().map(member).collect()
}

/// What all the members' figures after pooling need.
struct After<'a> {
    survey: &'a Survey<'a>,
    spreads: Vec<Spread>,
    /// The members' means and their sum, in the sample if the survey is of one.
    means: (Vec<f64>, f64),
    /// What the survey misses of the total's own mean, as with a heavy tail.
    missed: f64,
    /// The probability of the totals that it leaves out on each side, if it is at Gauss points.
    left_out: [f64; 2],
    has_no_variance: bool,
    lines: Option<Vec<[f64; 2]>>,
}

impl<'a> After<'a> {
    fn new(survey: &'a Survey<'a>) -> Result<Self> {
        let (spreads, means) = (spread::of_members(survey)?, survey.pool.means()?);
        let found = sum(survey.totals.iter().zip(&survey.masses).map(|(total, mass)| total * mass));
        let missed = if survey.at_atoms && survey.law.engine().tolerance().is_none() {
            0.0
        } else {
            4.0 * (found - means.1).abs()
        };
        let has_no_variance = survey.pool.tails().index <= 2.0;
        let left_out = if survey.at_atoms || survey.law.engine().is_sampled() {
            [0.0; 2]
        } else {
            let [first, last] =
                [0, survey.totals.len() - 1].map(|k| survey.law.cdf_or_end(survey.totals[k]));
            let whole = (1.0 - sum(survey.masses.iter().copied())).max(0.0);
            [first?, last?.complement()].map(|tail| tail.value().min(whole))
        };
        Ok(Self {
            survey,
            spreads,
            means,
            missed,
            left_out,
            has_no_variance,
            lines: survey.lines(),
        })
    }

    /// What the survey may miss of a member's mean on each side: a few times its share at that end,
    /// and above also its own largest losses, in case those totals are all of its making.
    fn missed_of(&self, i: usize, law: Option<&Distribution>) -> [f64; 2] {
        let (survey, [below, above]) = (self.survey, self.left_out);
        let law = law.filter(|_| below + above > 1e-9 && survey.law.support()[0] >= 0.0);
        let own = law.and_then(|law| law.rough_tail_mean(above.max(1e-9)).ok());
        let Some(own) = own else { return [0.0, self.missed] };
        let [first, last] = [0, survey.totals.len() - 1].map(|k| survey.row(k)[i].abs());
        let upper = above * last + above.max(1e-9) * own.abs();
        [below * first, upper].map(|part| self.missed.min(4.0 * part))
    }

    /// The expected transfer, the deviation and the TVaR, beside the member's `own`.
    fn of_member(&self, i: usize, own: [Figure; 3], law: Option<&Distribution>) -> [Figure; 3] {
        let (survey, Spread { expected, sd, tail_mean, edge }) = (self.survey, self.spreads[i]);
        let beyond = |share: f64| [(share - edge).max(0.0) / TAIL, f64::from(share >= edge) / TAIL];
        let ([below, above], column) = (self.missed_of(i, law), Column::new(survey, i));
        let in_tail = above + if survey.row(0)[i] < edge { 0.0 } else { below };
        let tvar = column.mean(tail_mean, beyond).widened(in_tail / TAIL);
        // Where the total has no variance, neither has a share that keeps up with it.
        let keeps_up = [0, survey.totals.len() - 1].into_iter().any(|k| {
            let share = survey.row(k)[i];
            share.abs() > 1e-3 * survey.totals[k].abs() && (share - expected).abs() > 100.0 * sd
        });
        let is_sampled = survey.law.engine().is_sampled();
        let deviation = if self.has_no_variance && (keeps_up || is_sampled) {
            Figure::exactly(f64::INFINITY)
        } else {
            // The deviation moves by half the variance's change, over the deviation.
            let scale = sd.max(1e-12 * expected.abs()).max(f64::MIN_POSITIVE);
            let square = |share: f64| {
                let gap = share - expected;
                [0.5 * gap * (gap / scale), if sd > 0.0 { gap / scale } else { 1.0 }]
            };
            column.mean(sd, square)
        };
        [self.transfer(i, &column, own, below + above), deviation, tvar]
    }

    fn transfer(
        &self,
        i: usize,
        column: &Column,
        [loss, sd, _]: [Figure; 3],
        missed: f64,
    ) -> Figure {
        let (survey, (means, mean)) = (self.survey, &self.means);
        if survey.nature() == Nature::ConditionalMeans {
            return Figure::exactly(0.0);
        }
        let mut loss = Figure { value: means[i], ..loss };
        if survey.law.engine().is_sampled() {
            let scatter = sd.value.min(10.0 * self.spreads[i].sd) / survey.draws().sqrt();
            loss = loss.sampled(Some(scatter));
        }
        let (share, rounding) = match self.lines.as_ref().map(|lines| lines[i]) {
            Some([start, slope]) => {
                let size = start.abs() + (slope * mean).abs();
                let share = Figure::by(survey.rule.engine(), start + slope * mean, 0.0, size);
                (share.widened(loss.error_estimate.unwrap_or(0.0)), 1e-12 * size)
            }
            None => {
                let share = column.mean(self.spreads[i].expected, |share| [share, 1.0]);
                (share.widened(missed), survey.mean_rounding)
            }
        };
        let transfer = share.less(loss);
        if transfer.known == Known::Exact && transfer.value.abs() <= rounding {
            return Figure::exactly(0.0);
        }
        transfer
    }
}
