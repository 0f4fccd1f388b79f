//! What a principle may ask of graded cells, and their quantiles.

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::{Error, Result};
use riskshare_numerics::{Probability, Side};

use super::Graded;
use super::point::Order;
use super::rung::Rung;
use crate::question::Effort;
use crate::{Average, Change, Engine, Profile, Rate, Slice, Steps, Wanted};

/// A survey at every digit would take seconds if the second rung costs so many microseconds, or if
/// there are more members than this.
const DEAR: usize = 150_000;
const MANY: usize = 200;

impl Graded {
    fn rank_on(&self, rung: &Rung, total: f64) -> Probability {
        let (at, blur) = (self.place(total), self.blur(total));
        match rung.law.atom_at(at, blur) {
            _ if self.is_lattice() => rung.law.cdf((at + blur).floor() + 0.5),
            atom => rung.law.cdf(atom.map_or(at, |k| rung.law.atoms[k].at)),
        }
    }

    /// P(S ≤ `total`), if some grade holds it.
    fn rank(&self, total: f64) -> Result<Probability> {
        let (at, blur, slack) = (self.place(total), self.blur(total), self.slack(total));
        if total + slack < self.support[0] || total + slack >= self.support[1] {
            return Ok(Probability::new(f64::from(total + slack >= self.support[0])));
        }
        if let Some((law, multiple)) = &self.alone {
            return Ok(law.cdf((total + slack) / multiple));
        }
        let ask = |rung: &Rung| {
            let is_resolved =
                at.abs() > 4.0 * rung.grade.finest || at == 0.0 || rung.law.cell_at(at).is_none();
            let level = Some(self.rank_on(rung, total))
                .filter(|level| is_resolved && rung.holds(*level, 0.01));
            Ok(level.map(|level| (level, rung.lost_of(level.nearer_tail().value()))))
        };
        let gap = |(fine, lost): &(Probability, f64), (coarse, _): &(Probability, f64)| {
            ((fine.logit() - coarse.logit()).abs() + lost) / self.aim_at(*fine)
        };
        if at <= blur
            && self.end(Side::Lower) == 0.0
            && self.rung(1)?.law.atom_at(0.0, 0.0).is_none()
        {
            return Ok(Probability::ZERO);
        }
        if let Some([(fine, _), _]) = self.climb(ask, gap)? {
            return Ok(fine);
        }
        let side = Side::upper_if(self.rank_on(self.rung(1)?, total).is_above_half());
        self.defer_rank(side).and(Err(Error::Truncated(side)))
    }

    /// The quantile's place and its error, from a ladder that holds it.
    fn locate(&self, level: Probability) -> Result<(f64, f64)> {
        self.or_deeper(|_| -level.nearer_tail().ln(), |own| own.find(level))
    }

    fn find(&self, level: Probability) -> Result<(f64, f64)> {
        let side = Side::upper_if(level.is_above_half());
        let is_beyond = level.nearer_tail().value() < 0.01 * self.rung(1)?.noise[side];
        // A grid smears the atom at 0, and the years of one or two claims beside it.
        let smeared = 10.0 * self.none() / level.value();
        let ask = |rung: &Rung| {
            let lost = (rung.lost_of(level.nearer_tail().value()) + smeared).min(1.0);
            let (span, at, doubt) = rung.law.quantile_with_doubt(level, lost);
            let is_end = span.is_atom()
                && self.support.iter().any(|&end| (self.place(end) - at).abs() <= self.blur(end));
            let doubt = if at.abs() < 4.0 * rung.grade.finest && !span.is_atom() {
                rung.grade.finest
            } else {
                doubt
            };
            Ok((is_end || rung.holds(level, 0.01)).then_some((at, doubt)))
        };
        let error = |fine: &(f64, f64), coarse: &(f64, f64)| (fine.0 - coarse.0).abs() + fine.1;
        let size = |at: f64| {
            at.abs().max(if self.end(Side::Lower) < 0.0 {
                self.plan.extent.narrowest
            } else {
                f64::MIN_POSITIVE
            })
        };
        let gap =
            |fine: &(f64, f64), coarse: &_| error(fine, coarse) / size(fine.0) / self.aim_at(level);
        let found = if is_beyond { None } else { self.climb(ask, gap)? };
        if let Some([fine, coarse]) = found {
            let (at, error) = (fine.0, error(&fine, &coarse));
            // On a lattice, each point stands for the density within half a step of it.
            let point = |at: f64| (at - 0.5).ceil();
            return Ok(if self.is_lattice() {
                (point(at), point(at + error) - point(at - error))
            } else {
                (at, error)
            });
        }
        self.defer_rank(side)?;
        // Beyond every grade, an end will do if nothing is left before it. A grid's first cell is wide.
        let gap = self.gap_to_end(self.rung(1)?, side).filter(|_| self.plan.layout.is_none());
        gap.map(|gap| (self.end(side), gap)).ok_or(Error::Truncated(side))
    }
}

impl Profile for Graded {
    fn engine(&self) -> Engine {
        Engine::Lattice
    }

    fn method(&self) -> Option<&'static str> {
        Some(if self.plan.layout.is_some() { "merged-claims" } else { "graded-cells" })
    }

    fn needs_pole(&self, _: Change) -> bool {
        false
    }

    fn support(&self) -> [f64; 2] {
        self.support
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        self.or_deeper_at(total, |own| match own.rank(total) {
            // Towards an end, the probability is within rounding of its value at the last cell.
            Err(Error::Truncated(side)) if own.support[side].is_finite() && !own.defers => {
                Ok(own.rank_on(own.rung(1)?, total))
            }
            found => found,
        })
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        match &self.alone {
            _ if level.nearer_tail() == Probability::ZERO => {
                Ok(self.support[usize::from(level.is_above_half())])
            }
            Some((law, multiple)) => Ok(multiple * law.quantile(level)),
            None => Ok(self.total(self.locate(level)?.0)),
        }
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        if let [only] = means {
            *only = total;
            return Ok(0.0);
        }
        self.or_deeper_at(total, |own| own.at(total, Order::Value, means))
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        if let [only] = slopes {
            *only = 1.0;
            return Ok(());
        }
        // At the least total, the slope is taken where the cells resolve the density.
        let least = self.support[0] + 1e-7 * self.plan.extent.narrowest * self.plan.unit;
        self.at(total.max(least), Order::Slope, slopes).map(drop)
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        self.averaged(change, wanted)
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        self.rated(change, members)
    }

    fn expectation(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        self.expected(jump, f)
    }

    fn is_mixed(&self) -> bool {
        true
    }

    fn is_dear(&self) -> bool {
        let is_dear = |rung: &Rung| rung.cost > DEAR || self.parts.all().count() > MANY;
        self.alone.is_none() && self.rung(1).is_ok_and(is_dear)
    }

    fn roughly(&self) -> Option<Arc<dyn Profile>> {
        Some(Arc::new(self.surveyed()))
    }

    fn sparing(&self) -> Option<Arc<dyn Profile>> {
        (self.plan.layout.is_some() || self.plan.latent.is_some())
            .then(|| Arc::new(Self { effort: Effort::Sparing, ..self.clone() }) as _)
    }

    fn failures(&self) -> Vec<String> {
        self.failures.all()
    }

    fn ends_in_atom(&self) -> bool {
        let top = self.support[1];
        let is_heavy = |rung: &Rung| {
            let atom = rung.law.atom_at(self.place(top), self.blur(top));
            atom.is_some_and(|k| rung.law.atoms[k].mass > 2e-9)
        };
        match self.alone {
            _ if top.is_infinite() => false,
            Some(_) => self.quantile(Probability::from_logit(20.0)) == Ok(top),
            None => self.rung(1).is_ok_and(is_heavy),
        }
    }

    fn slices(&self, count: usize, top: f64) -> Option<Result<[Vec<Slice>; 2]>> {
        self.sliced(count, top)
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        let law = &self.rung(1).ok().filter(|rung| self.is_discrete && !rung.is_crowded())?.law;
        let (totals, masses) =
            law.atoms.iter().map(|atom| (self.total(atom.at), atom.mass)).unzip();
        Some(Cow::Owned(Steps::new(totals, Some(masses))))
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        let (at, blur) = (self.place(total), self.blur(total));
        if self.is_discrete || self.rung(1)?.law.atom_at(at, blur).is_some() {
            return Ok(None);
        }
        let ask = |rung: &Rung| {
            let density = rung
                .law
                .cell_at(at)
                .map(|k| &rung.law.cells[k])
                .map(|cell| cell.height(at) / cell.width());
            Ok(density
                .filter(|&density| density > 0.0)
                .map(|density| (density / self.plan.unit).ln()))
        };
        Ok(self
            .climb(ask, |fine, coarse| 0.01 * (fine - coarse).abs() / self.aim)?
            .map(|found| found[0]))
    }

    fn slack(&self, total: f64) -> f64 {
        self.parts.slack(total)
    }

    fn least_positive(&self) -> f64 {
        self.parts.least_positive(0.0)
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        if self.alone.is_some() {
            return 0.0;
        }
        let (at, Ok(rung)) = (self.place(quantile), self.rung(1)) else { return 0.0 };
        if self.support.contains(&quantile) {
            return 0.0;
        }
        let uneven = self.unevenness(quantile);
        if rung.law.atom_at(at, self.blur(quantile)).is_some() {
            return uneven;
        }
        let level = self.or_deeper_at(quantile, |own| own.rank(quantile));
        let Ok(level) = level.or_else(|_| self.cdf(quantile)) else { return quantile.abs() };
        self.locate(level).map_or(quantile.abs(), |own| own.1 * self.plan.unit) + uneven
    }
}
