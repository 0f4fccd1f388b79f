//! One member's law, known on the cells of two grades. Their gap is its error.

use std::borrow::Cow;

use riskshare_distributions::Result;
use riskshare_numerics::Probability;

use super::super::means::weights_of;
use super::super::spans::Spans;
use super::super::weights::{Kernel, Weights};
use crate::profile::truncated;
use crate::{Average, Change, Engine, Profile, Rate, Steps, Wanted};

pub(super) struct Kept {
    pub(super) grades: [Spans; 2],
    pub(super) support: [f64; 2],
    pub(super) engine: Engine,
}

impl Kept {
    /// What `ask` finds at the fine grade, and how far its `value` is from that at the coarse one.
    fn both<T>(&self, ask: impl Fn(&Spans) -> Result<T>, value: fn(&T) -> f64) -> Result<(T, f64)> {
        let (coarse, fine) = (ask(&self.grades[0])?, ask(&self.grades[1])?);
        let gap = (value(&fine) - value(&coarse)).abs();
        Ok((fine, gap))
    }
}

impl Profile for Kept {
    fn engine(&self) -> Engine {
        self.engine
    }

    fn method(&self) -> Option<&'static str> {
        Some("graded-cells")
    }

    fn support(&self) -> [f64; 2] {
        self.support
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        Ok(self.grades[1].cdf(total + self.slack(total)))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        Ok(match level.nearer_tail() == Probability::ZERO {
            true => self.support[usize::from(level.is_above_half())],
            false => self.grades[1].quantile(level).1.clamp(self.support[0], self.support[1]),
        })
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        let [coarse, fine] = &self.grades;
        if fine.atom_at(quantile, self.slack(quantile)).is_some() {
            return 0.0;
        }
        let level = fine.cdf(quantile);
        let (_, own, doubt) = fine.quantile_with_doubt(level);
        (coarse.quantile(level).1 - own).abs() + doubt
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        means.fill(total);
        Ok(0.0)
    }

    fn conditional_slopes(&self, _: f64, slopes: &mut [f64]) -> Result<()> {
        slopes.fill(1.0);
        Ok(())
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        let weigh = |law: &Spans| {
            let weigh = |kernel: Kernel, cuts: &[f64], is_tail| {
                Weights::new(law, kernel, cuts, is_tail, [None; 2])
            };
            weights_of(law, change, |at| at, |at| at, weigh)
        };
        let (weights, gap) = self.both(weigh, |weights| weights.mean)?;
        if gap > 1e-3 * weights.size && !(weights.mean - wanted.near).abs().gt(&(100.0 * gap)) {
            return Err(truncated(usize::from(weights.mean > 0.0)));
        }
        let Weights { mean, ln_weight, error, size, .. } = weights;
        let variance = wanted.covariances.as_ref().map(|_| weights.times_deviation(1.0).mean);
        wanted.copy_from(&[mean], variance.as_slice());
        Ok(Average { mean, ln_weight, error: gap + error + 1e-9 * size })
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        let Change::Distortion(distortion) = change else { return None };
        let kernel = Kernel::Rate(distortion);
        Some(Weights::new(&self.grades[1], kernel, &[], false, [None; 2]).map(|weights| {
            members.fill(weights.mean);
            Rate { ln_scale: 0.0, total: weights.mean }
        }))
    }

    fn expectation(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        let mean = |law: &Spans| {
            let weights = Weights::new(
                law,
                Kernel::Weight(&|at, cdfs| f(at, cdfs[1]).0),
                &[jump],
                false,
                [None; 2],
            )?;
            Ok(weights.points().map(|point| point.mass * f(point.at, law.cdf(point.at)).1).sum())
        };
        Some(self.both(mean, |mean| *mean))
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        let law = &self.grades[1];
        let cell = law.cell_at(total).filter(|_| law.atom_at(total, self.slack(total)).is_none());
        let density = cell.map(|k| law.cells[k].height(total) / law.cells[k].width());
        Ok(density.filter(|&density| density > 0.0).map(f64::ln))
    }

    fn slack(&self, total: f64) -> f64 {
        if total.is_finite() { 1e-14 * total.abs() } else { 0.0 }
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        let law = Some(&self.grades[1]).filter(|law| law.cells.is_empty())?;
        let (totals, masses) = law.atoms.iter().map(|atom| (atom.at, atom.mass)).unzip();
        Some(Cow::Owned(Steps::new(totals, Some(masses))))
    }

    fn is_mixed(&self) -> bool {
        true
    }
}
