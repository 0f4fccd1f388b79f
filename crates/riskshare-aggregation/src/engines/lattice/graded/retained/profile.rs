//! One member's law, known on the cells of two grades. Their gap is its error.

use std::borrow::Cow;

use riskshare_distributions::{Error, Result};
use riskshare_numerics::{Probability, Side};

use super::super::kernel::Kernel;
use super::super::means::weights_of;
use super::super::spans::Spans;
use super::super::weights::{EXACTING, Weights};
use crate::{Average, Change, Engine, Profile, Rate, Steps, Wanted};

pub(super) struct Kept {
    pub(super) grades: [Spans; 2],
    pub(super) support: [f64; 2],
    pub(super) engine: Engine,
    /// Whether it comes from grids, which blur the atoms that were not listed.
    pub(super) is_blurred: bool,
}

/// A coarse grid spreads a loss over this fraction of it, on each side.
const BLUR: f64 = 0.05;
/// Three standard errors of a sample's high quantile are about this fraction of it.
const AS_A_SAMPLE: f64 = 1e-2;

impl Kept {
    /// Fails unless it has the `mean` that the total's profile gives, and has its usual quantiles
    /// and tail means as closely as a sample would.
    pub(super) fn require_close(&self, mean: f64) -> Result<()> {
        let law: &dyn Profile = self;
        let is_close = || {
            let size =
                law.tail_mean(Probability::new(0.9), Wanted::total())?.mean.abs() + mean.abs();
            // A tail mean magnifies a misplaced mass.
            let mut miss =
                50.0 * (law.tail_mean(Probability::ZERO, Wanted::total())?.mean - mean).abs();
            for level in [0.5, 0.9, 0.99] {
                let quantile = self.quantile(Probability::new(level))?;
                miss = miss.max(self.quantile_error(quantile) * size / size.max(quantile.abs()));
            }
            for level in [0.9, 0.99, 0.999] {
                let tail = law.tail_mean(Probability::new(level), Wanted::total())?;
                miss = miss.max(tail.error * size / size.max(tail.mean.abs()));
            }
            Result::<bool>::Ok(miss <= AS_A_SAMPLE * size)
        };
        match is_close() {
            Ok(true) => Ok(()),
            Ok(false) | Err(Error::Truncated(_)) => {
                Err(Error::Inaccurate("a member's own law is too jagged for a grid".into()))
            }
            Err(error) => Err(error),
        }
    }

    /// The largest gap between the grades' levels near a place.
    fn doubt(&self, place: f64) -> f64 {
        let gap = |k: i32| {
            let at = place * (1.0 + BLUR * f64::from(k) / 16.0);
            (self.grades[0].cdf(at).value() - self.grades[1].cdf(at).value()).abs()
        };
        if self.is_blurred { (-16..=16).map(gap).fold(0.0, f64::max) } else { 0.0 }
    }

    /// How far the quantile moves from a `place` if its `level` is off by a `doubt`, down and up.
    fn moves(&self, place: f64, level: Probability, doubt: f64) -> [f64; 2] {
        let level = |by: f64| Probability::new((level.value() + by).clamp(0.0, 1.0));
        [-doubt, doubt].map(|by| {
            if by == 0.0 { 0.0 } else { (self.grades[1].quantile(level(by)).1 - place).abs() }
        })
    }

    /// What `ask` finds at the fine grade, and how far its `value` is from that at the coarse one.
    fn both<T>(&self, ask: impl Fn(&Spans) -> Result<T>, value: fn(&T) -> f64) -> Result<(T, f64)> {
        let (coarse, fine) = (ask(&self.grades[0])?, ask(&self.grades[1])?);
        // Two grids blur a thin cone of outcomes much alike, so their gap shows only part of that.
        let gap = (value(&fine) - value(&coarse)).abs() * if self.is_blurred { 3.0 } else { 1.0 };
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

    fn needs_pole(&self, _: Change) -> bool {
        false
    }

    fn support(&self) -> [f64; 2] {
        self.support
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        Ok(self.grades[1].cdf(total + self.slack(total)))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        if level.nearer_tail() == Probability::ZERO {
            return Ok(self.support[usize::from(level.is_above_half())]);
        }
        let (span, place) = self.grades[1].quantile(level);
        // A level that may lie past an atom is put just beside it, where the error shows that.
        let [down, up] = self.moves(
            place,
            level,
            if self.grades[1].spans[span].is_atom() { self.doubt(place) } else { 0.0 },
        );
        let side = if up > 0.0 { 1.0 } else { -f64::from(down > 0.0) };
        let beside = place + side * (100.0 * self.slack(place)).max(f64::MIN_POSITIVE);
        Ok(beside.clamp(self.support[0], self.support[1]))
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        let [coarse, fine] = &self.grades;
        if fine.atom_at(quantile, self.slack(quantile)).is_some() {
            return 0.0;
        }
        let level = fine.cdf(quantile);
        let [down, up] = self.moves(quantile, level, 2.0 * self.doubt(quantile));
        let (_, own, doubt) = fine.quantile_with_doubt(level, 0.0);
        ((coarse.quantile(level).1 - own).abs() + doubt).max(down).max(up)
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
                Weights::new(law, kernel, cuts, is_tail, [None; 2], EXACTING)
            };
            weights_of(law, change, |at| at, |at| at, weigh)
        };
        let (weights, gap) = self.both(weigh, |weights| weights.mean)?;
        // Grids differ by their blur, and cells only by what lies beyond them.
        let worst = if self.is_blurred { BLUR } else { 1e-3 };
        if gap > worst * weights.size && !(weights.mean - wanted.near).abs().gt(&(100.0 * gap)) {
            return Err(Error::Truncated(Side::upper_if(weights.mean > 0.0)));
        }
        let Weights { mean, ln_weight, error, size, .. } = weights;
        let variance = wanted.covariances.as_ref().map(|_| weights.times_deviation(1.0).mean);
        wanted.copy_from(&[mean], variance.as_slice());
        Ok(Average { mean, ln_weight, error: gap + error + 1e-9 * size })
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        let Change::Distortion(distortion) = change else { return None };
        let kernel = Kernel::Rate(distortion);
        Some(Weights::new(&self.grades[1], kernel, &[], false, [None; 2], EXACTING).map(
            |weights| {
                members.fill(weights.mean);
                Rate { ln_scale: 0.0, total: weights.mean }
            },
        ))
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
                EXACTING,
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

    fn least_positive(&self) -> f64 {
        self.support()[0]
    }
}
