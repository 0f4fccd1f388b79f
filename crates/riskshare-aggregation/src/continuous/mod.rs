//! The profile of a total with a density, fitted piecewise as far into its tails as is needed.

mod average;
mod axis;
mod cells;
mod march;

mod panel;

use std::sync::Arc;

use riskshare_distributions::{Error, Result};

use riskshare_numerics::kernels::combine_rows;
use riskshare_numerics::{Probability, Side, chebyshev};

use self::average::Weighted;
pub(crate) use self::axis::Axis;
use self::cells::Cells;
use self::march::March;
pub(crate) use self::panel::{Panel, Point, pointwise, subdivide};
use crate::failures::Failures;
use crate::profile::DEPTHS;
use crate::{Average, Cache, Change, Engine, Profile, Wanted};

/// A tail is followed further while it could add this fraction to a mean.
const NEGLIGIBLE: f64 = 1e-12;
/// Past this relative error there is no answer.
const WORST: f64 = 1e-4;
/// A probability is trusted this far, in its logit, inside the last one fitted.
const MARGIN: f64 = 25.0;

/// What is known of a law before any fitting.
pub(crate) struct Outline {
    pub(crate) engine: Engine,
    pub(crate) axis: Axis,
    /// The members' means at each finite end of the support.
    pub(crate) ends: [Vec<f64>; 2],
    /// The probability of the lower end.
    pub(crate) atom: Probability,
    /// The most that one call may cover of y, and of the fall in the log-density.
    pub(crate) widest: f64,
    pub(crate) steepest: f64,
}

impl Outline {
    /// For a source that evaluates each total on its own.
    pub(crate) fn pointwise(engine: Engine, axis: Axis, ends: [Vec<f64>; 2]) -> Self {
        Self { engine, axis, ends, atom: Probability::ZERO, widest: 16.0, steepest: f64::INFINITY }
    }

    /// The width in y of the body of the law.
    fn unit(&self) -> f64 {
        (2.0 * self.axis.spread / self.axis.slope(0.0)).min(1.0)
    }
}

/// An engine that finds the density and the conditional means.
pub(crate) trait LocalDensity: Send + Sync + 'static {
    fn outline(&self) -> &Outline;

    /// Its name as a [`Profile::method`].
    fn method(&self) -> &'static str;

    /// Ascending panels that cover `ends` in y. The density times exp(`tilt` × s) is flat at the
    /// inner end.
    fn panels(&self, ends: [f64; 2], tilt: f64) -> Result<Vec<Panel>>;

    /// One total on its own, if the source can do that cheaply.
    fn point(&self, _total: f64) -> Option<Result<Point>> {
        None
    }
}

const TIERS: usize = DEPTHS.len();

pub(crate) struct Continuous {
    source: Box<dyn LocalDensity>,
    marches: [[Cache<March>; TIERS]; 2],
    /// By the tier of each side. An answer comes from the first that suffices, so it does not
    /// depend on what was asked before.
    tiers: [[Cache<Cells>; TIERS]; TIERS],
    /// The relative error in the body of the law.
    accuracy: f64,
    failures: Failures,
}

impl Continuous {
    pub(crate) fn profile(source: impl LocalDensity) -> Result<Arc<dyn Profile>> {
        let (marches, tiers, failures) = Default::default();
        let mut profile =
            Self { source: Box::new(source), marches, tiers, accuracy: 0.0, failures };
        let (lower, upper) =
            rayon::join(|| profile.march(Side::Lower, 0), || profile.march(Side::Upper, 0));
        lower.and(upper)?;
        let cells = profile.cells([0, 0])?;
        let errors =
            cells.nodes.iter().map(|node| node.ln_mass.exp() * cells.panels[node.panel].errors[0]);
        profile.accuracy = errors.sum::<f64>() + cells.ln_whole.abs();
        if !(profile.accuracy < 0.1 * WORST) {
            return Err(Error::Inaccurate(
                "the density of the total is not smooth enough to fit".into(),
            ));
        }
        Ok(Arc::new(profile))
    }

    fn march(&self, side: Side, tier: usize) -> Result<&March> {
        self.marches[side][tier].get(|| {
            let start =
                if tier == 0 { March::default() } else { self.march(side, tier - 1)?.clone() };
            start.extended(&*self.source, side, DEPTHS[tier], &self.failures)
        })
    }

    fn cells(&self, tiers: [usize; 2]) -> Result<&Cells> {
        self.tiers[tiers[0]][tiers[1]].get(|| {
            let marches = [self.march(Side::Lower, tiers[0])?, self.march(Side::Upper, tiers[1])?];
            Ok(Cells::new(self.source.outline(), marches, tiers.map(|tier| DEPTHS[tier])))
        })
    }

    /// The first tiers that `suffice` on both sides, or else the deepest there are.
    fn deepen<'a>(
        &'a self,
        mut tiers: [usize; 2],
        mut suffice: impl FnMut(&'a Cells) -> Result<[bool; 2]>,
    ) -> Result<[usize; 2]> {
        loop {
            let cells = self.cells(tiers)?;
            let enough = suffice(cells)?;
            let open =
                |&side: &Side| !enough[side] && !cells.exhausted[side] && tiers[side] + 1 < TIERS;
            let Some(side) = Side::BOTH.into_iter().find(open) else { return Ok(tiers) };
            tiers[side] += 1;
        }
    }

    /// Tiers that hold a level well inside, and the side that it is beyond all the same, if any.
    fn around_level(&self, level: Probability) -> Result<([usize; 2], Option<Side>)> {
        let (atom, logit) = (self.source.outline().atom, level.logit());
        let room = |cells: &Cells| {
            [
                logit - cells.cdf_before(0).logit(),
                cells.cdf_before(cells.cells.len()).logit() - logit,
            ]
        };
        // Beside an atom, what is left out is a tiny part of the probability at any depth.
        let needed = [if atom > Probability::ZERO { 0.0 } else { MARGIN }, MARGIN];
        let tiers = self
            .deepen([0, 0], |cells| Ok(Side::BOTH.map(|side| room(cells)[side] >= needed[side])))?;
        let room = room(self.cells(tiers)?);
        let bounded = self.support().map(f64::is_finite);
        Ok((
            tiers,
            Side::BOTH
                .into_iter()
                .find(|&side| room[side] < if bounded[side] { 0.0 } else { 0.5 * MARGIN }),
        ))
    }

    /// The end of the support that stands for a level beyond the fit, if the gap is negligible.
    fn end_beyond(&self, tiers: [usize; 2], side: Side) -> Result<f64> {
        let (cells, end) = (self.cells(tiers)?, self.support()[side]);
        let gap = (cells.axis.total(cells.edge(side)) - end).abs();
        if gap <= 1e-8 * cells.axis.size(0.0) { Ok(end) } else { Err(Error::Truncated(side)) }
    }

    /// Cells that hold a total well inside, and its y.
    fn around_total(&self, total: f64) -> Result<(&Cells, f64)> {
        let y = self.source.outline().axis.coordinate(total);
        let inside = |cells: &Cells| {
            let height = |y: f64| cells.panels[cells.cells[cells.cell_at(y)].panel].ln_density(y);
            let held = [cells.edge(Side::Lower) <= y, y <= cells.edge(Side::Upper)];
            let deep = |side: Side| {
                (y < 0.0) != (side == Side::Lower) || height(y) - height(cells.edge(side)) > MARGIN
            };
            Ok(Side::BOTH.map(|side| held[side] && (!held[side.other()] || deep(side))))
        };
        Ok((self.cells(self.deepen([0, 0], inside)?)?, y))
    }

    fn at_end(&self, side: Side, wanted: Wanted) -> Average {
        wanted
            .means
            .into_iter()
            .for_each(|means| means.copy_from_slice(&self.source.outline().ends[side]));
        Average::exactly(self.support()[side])
    }
}

impl Profile for Continuous {
    fn engine(&self) -> Engine {
        self.source.outline().engine
    }

    fn method(&self) -> Option<&'static str> {
        Some(self.source.method())
    }

    fn failures(&self) -> Vec<String> {
        self.failures.all()
    }

    fn needs_pole(&self, _: Change) -> bool {
        false
    }

    fn support(&self) -> [f64; 2] {
        self.source.outline().axis.support
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        let ([low, high], atom) = (self.support(), self.source.outline().atom);
        if total <= low || total >= high {
            return Ok(if total == low { atom } else { Probability::new(f64::from(total > low)) });
        }
        let (cells, y) = self.around_total(total)?;
        let held = y.clamp(cells.edge(Side::Lower), cells.edge(Side::Upper));
        // Beyond a bounded side the probability is within rounding of its value at the edge.
        if held != y && self.support()[usize::from(y > 0.0)].is_infinite() {
            return Err(Error::Truncated(Side::upper_if(y > 0.0)));
        }
        Ok(cells.cdf(held))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        if level <= self.source.outline().atom || level == Probability::ONE {
            return Ok(self.support()[usize::from(level == Probability::ONE)]);
        }
        match self.around_level(level)? {
            (tiers, Some(side)) => self.end_beyond(tiers, side),
            (tiers, None) => self.cells(tiers).map(|cells| cells.axis.total(cells.find(level).1)),
        }
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        let Outline { axis, ends, .. } = self.source.outline();
        let y = axis.coordinate(total);
        let side = Side::upper_if(total > axis.centre);
        if let [only] = means {
            *only = total;
            return Ok(0.0);
        }
        if axis.support[side].is_finite() && !(y.abs() < axis.limit(side)) {
            means.copy_from_slice(&ends[side]);
            return Ok((total - axis.support[side]).abs());
        }
        let mut fitted = |cells: &Cells| {
            let panel = cells.cells[cells.cell_at(y)].panel;
            let held = cells.edge(Side::Lower) <= y && y <= cells.edge(Side::Upper);
            means
                .iter_mut()
                .zip(cells.ratios(panel, y))
                .for_each(|(mean, ratio)| *mean = ratio * axis.size(y));
            if held { cells.panels[panel].errors[1] } else { f64::INFINITY }
        };
        let mut error = fitted(self.cells([0, 0])?);
        if error > 1e-10 {
            if let Some(point) = self.source.point(total) {
                let point = point?;
                means.copy_from_slice(&point.means);
                return Ok(point.error * axis.size(y));
            }
            let holding =
                |cells: &Cells| Ok([cells.edge(Side::Lower) <= y, y <= cells.edge(Side::Upper)]);
            error = fitted(self.cells(self.deepen([0, 0], holding)?)?);
        }
        if error.is_finite() { Ok(error * axis.size(y)) } else { Err(Error::Truncated(side)) }
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        let outline = self.source.outline();
        let (mut start, mut boundaries) = ([0, 0], Vec::new());
        if let Some((towards, level)) = change.tail() {
            let past = if level <= outline.atom || level == Probability::ONE {
                Some(Side::upper_if(level == Probability::ONE))
            } else {
                let (tiers, past) = self.around_level(level)?;
                start = tiers;
                past
            };
            match past {
                Some(side) if side == towards => {
                    if level.nearer_tail() > Probability::ZERO && level > outline.atom {
                        self.end_beyond(start, side)?;
                    }
                    return Ok(self.at_end(side, wanted));
                }
                // The tail is the whole law, but for part of an atom.
                Some(_) => {}
                None => boundaries.push(level),
            }
        }
        for edge in change
            .edges(self)
            .into_iter()
            .filter(|&edge| outline.atom < edge && edge < Probability::ONE)
        {
            let (tiers, past) = self.around_level(edge)?;
            start = Side::BOTH.map(|side| start[side].max(tiers[side]));
            boundaries.extend(past.is_none().then_some(edge));
        }
        let weigh = |cells| {
            let places: Vec<_> =
                boundaries.iter().map(|&level| Cells::find(cells, level)).collect();
            Weighted::new(cells, outline, change, &places)
        };
        let settled = |weighted: &Weighted, side: Side, tolerance: f64| {
            let (mean, doubt) = (weighted.average.mean, weighted.doubts[side]);
            doubt <= tolerance * weighted.size
                || (mean - wanted.near).abs() > 100.0 * doubt
                || (doubt >= 0.5 * (mean - self.support()[side]).abs()
                    && wanted.is_passed(mean, side))
        };
        let mut last = None;
        self.deepen(start, |cells| {
            let weighted = last.insert(weigh(cells)?);
            Ok(Side::BOTH.map(|side| settled(weighted, side, NEGLIGIBLE)))
        })?;
        let weighted = last.ok_or(Error::Truncated(Side::Upper))?;
        if let Some(side) = Side::BOTH.into_iter().find(|&side| !settled(&weighted, side, WORST)) {
            return Err(Error::Truncated(side));
        }
        weighted.fill(outline, wanted)?;
        let error = weighted.average.error + weighted.doubts[0] + weighted.doubts[1];
        Ok(Average { error, ..weighted.average })
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        let [low, high] = self.support();
        if !(low < total && total < high) {
            return Ok(None);
        }
        let (cells, y) = self.around_total(total)?;
        let y = y.clamp(cells.edge(Side::Lower), cells.edge(Side::Upper));
        Ok(Some(
            cells.panels[cells.cells[cells.cell_at(y)].panel].ln_density(y)
                - cells.axis.slope(y).ln(),
        ))
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        let axis = &self.source.outline().axis;
        let y = axis.coordinate(total);
        let holding =
            |cells: &Cells| Ok([cells.edge(Side::Lower) <= y, y <= cells.edge(Side::Upper)]);
        let cells =
            self.cells(if y.is_finite() { self.deepen([0, 0], holding)? } else { [0, 0] })?;
        if holding(cells)? != [true; 2] {
            return Err(Error::Truncated(Side::upper_if(y > 0.0)));
        }
        let index = cells.cells[cells.cell_at(y)].panel;
        let panel = &cells.panels[index];
        if panel.ratios.is_empty() {
            slopes.fill(1.0);
            return Ok(());
        }
        combine_rows(slopes, &chebyshev::slopes(panel.local(y)), &panel.ratios);
        let stretch = 2.0 / (panel.ends[1] - panel.ends[0]) * axis.size(y) / axis.slope(y);
        for (slope, ratio) in slopes.iter_mut().zip(cells.ratios(index, y)) {
            *slope = *slope * stretch + ratio * axis.growth(y);
        }
        Ok(())
    }

    fn slack(&self, total: f64) -> f64 {
        4.0 * f64::EPSILON * (total.abs() + self.source.outline().axis.base).min(f64::MAX)
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        self.accuracy * (quantile.abs() + self.source.outline().axis.spread)
    }

    fn least_positive(&self) -> f64 {
        self.support()[0]
    }

    fn steps(&self) -> Option<std::borrow::Cow<'_, crate::Steps>> {
        None
    }

    fn is_mixed(&self) -> bool {
        false
    }
}
