//! The conditional means at one total.

use riskshare_distributions::{Error, Result};
use riskshare_numerics::{Probability, Side, largest, largest_gap, magnitude, show, sum};

use super::super::revealing::{self, Roughness};
use super::Graded;
use super::reading::Reading;
use super::rung::Rung;
use super::spans::{Span, Spans};

/// What is asked at a total.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    Value,
    Slope,
}

impl Graded {
    /// The reading at a place and its relative error, unless the law is too faint there.
    fn reading(&self, rung: &Rung, total: f64, order: Order) -> Option<(Reading, f64)> {
        let (law, at) = (&rung.law, self.place(total));
        let mut reading = Reading::new(law, f64::from(order == Order::Value));
        let atom = law.atom_at(at, self.blur(total));
        let at = atom.map_or(at, |k| law.atoms[k].at);
        let is_top = total >= self.support[1] - self.blur(total) * self.plan.unit;
        let cell = law.cell_at(if is_top { at.next_down() } else { at });
        let is_clear = |mass: f64| mass > 1e3 * rung.grade.floor;
        match (atom.filter(|_| order == Order::Value), cell) {
            (Some(k), _) => {
                // On a lattice, atoms that were let into the density lie here too.
                let step = self
                    .plan
                    .step
                    .filter(|_| self.is_discrete)
                    .map_or(0.0, |step| step / self.plan.unit);
                let share = |cell: &riskshare_numerics::piecewise::Piece| {
                    cell.height(at) * step / cell.width()
                };
                let mass = law.atoms[k].mass + cell.map_or(0.0, |cell| share(&law.cells[cell]));
                reading.add_atom(k, mass.recip());
                cell.into_iter()
                    .for_each(|cell| reading.add_cell(law, cell, |cell| share(cell) / mass));
                is_clear(mass).then_some((reading, 0.0))
            }
            (None, Some(k)) => {
                let cell = &law.cells[k];
                let (height, slope) = (cell.height(at), cell.slope(at));
                reading.add_cell(law, k, |own| match order {
                    Order::Value => own.height(at) / height,
                    Order::Slope => {
                        (own.slope(at) - own.height(at) * slope / height) / height / self.plan.unit
                    }
                });
                let is_resolved = !law.flat[k] && at.abs() > 4.0 * rung.grade.finest;
                (is_resolved && is_clear(height)).then(|| (reading, 0.1 * cell.detail() / height))
            }
            (None, None) => {
                // In a true gap κ is linear. Where the law fades below the floor, it is not known.
                let next = law.count_to(if is_top { at.next_down() } else { at });
                let sides: [&Span; 2] =
                    [law.spans.get(next.checked_sub(1)?)?, law.spans.get(next)?];
                let ends = [sides[0].piece.ends[1], sides[1].piece.ends[0]];
                let mut error = 0f64;
                for (side, span) in Side::BOTH.into_iter().zip(sides) {
                    let (end, width) = (ends[side], ends[1] - ends[0]);
                    let weight = match order {
                        Order::Value => (ends[side.other()] - at).abs() / width,
                        Order::Slope => side.sign() / width / self.plan.unit,
                    };
                    if !is_clear(1e-5 * span.piece.mass()) {
                        return None;
                    }
                    if span.is_atom() {
                        reading.add_atom(span.home, weight / span.piece.mass());
                    } else {
                        // The density may vanish at its end, so κ there is carried on from two means.
                        let cell = &law.cells[span.home];
                        let (mass, centre) = (cell.mass(), cell.first_moment() / cell.mass());
                        let about = |own: &riskshare_numerics::piecewise::Piece| {
                            own.first_moment() - centre * own.mass()
                        };
                        let spread = cell
                            .points()
                            .iter()
                            .map(|point| point.mass * (point.at - centre).powi(2))
                            .sum::<f64>();
                        let is_narrow = cell.width() < 1e-7 * end.abs();
                        let reach = if is_narrow { 0.0 } else { (end - centre) / spread };
                        let height = cell.height(end);
                        reading.add_cell(law, span.home, |own| {
                            weight
                                * if !is_narrow && height > 1e-3 * mass {
                                    own.height(end) / height
                                } else {
                                    own.mass() / mass + reach * about(own)
                                }
                        });
                        error = error.max(if height > 1e-3 * mass || is_narrow {
                            0.0
                        } else {
                            0.01 * cell.width() / end.abs().max(width)
                        });
                    }
                }
                Some((reading, error))
            }
        }
    }

    /// How far a quantile of a discrete law may be moved by the uneven atoms that a cell has
    /// smoothed. On a lattice their departures from the density add up as a random walk.
    pub(super) fn unevenness(&self, total: f64) -> f64 {
        let at = self.place(total);
        let ask = |rung: &Rung| {
            let Spans { atoms, cells, .. } = &rung.law;
            let around = rung.law.cell_at(at).map(|k| {
                let [from, to] =
                    cells[k].ends.map(|end| atoms.partition_point(|atom| atom.at < end));
                let masses = atoms[from..to].iter().map(|atom| atom.mass);
                (cells[k], masses.clone().fold(f64::INFINITY, f64::min), masses.sum::<f64>())
            });
            Ok(Some((rung.law.cdf(at), around)))
        };
        let gap = |fine: &(Probability, _), coarse: &(Probability, _)| {
            (fine.0.logit() - coarse.0.logit()).abs() / self.aim_at(fine.0)
        };
        let found = self
            .is_discrete
            .then(|| self.failures.ok("a quantile's error", self.climb(ask, gap))?)
            .flatten();
        let Some([(_, Some((cell, lightest, kept))), _]) = found else { return 0.0 };
        let Roughness { jump, drift } = revealing::roughness(&self.parts, self.plan.step, total);
        let (width, smoothed) = (cell.width(), cell.mass().abs());
        let drift = drift * smoothed / (smoothed + kept).max(f64::MIN_POSITIVE);
        if self.plan.step.is_none() {
            return drift;
        }
        // None of the smoothed atoms is much heavier than the lightest that was kept among them.
        let walk = (0.2 * jump * width.sqrt()).min(width * (lightest / smoothed).sqrt().min(1.0));
        let steps = walk + drift / self.plan.unit;
        if steps > 1e-3 { steps.ceil() * self.plan.unit } else { 0.0 }
    }

    /// Whether a discrete law's atoms at a total are all kept, with each member's part in them.
    fn is_resolved(&self, total: f64, order: Order) -> Result<bool> {
        let (rung, at) = (self.rung(1)?, self.place(total));
        let is_atom = order == Order::Value && rung.law.atom_at(at, self.blur(total)).is_some();
        let is_clear = || rung.law.cell_at(at).is_none() || total <= self.parts.least_positive(0.0);
        let is_alone = is_atom && !rung.has_crowd(&self.plan) && is_clear();
        // A crowd's means come from a curve, which cannot see single atoms.
        Ok(is_alone || (!rung.is_crowded() && self.plan.crowd.is_empty()))
    }

    /// Writes κ or κ′ at a total, and returns the error.
    pub(super) fn at(&self, total: f64, order: Order, out: &mut [f64]) -> Result<f64> {
        let mut roughness = 0.0;
        if self.is_discrete && !self.is_resolved(total, order)? {
            roughness = revealing::roughness(&self.parts, self.plan.step, total).jump;
            if !(roughness < self.aim) && self.plan.latent.is_none() && self.parts.contagion == 0.0
            {
                let exact = revealing::exactly(
                    &self.parts,
                    self.plan.unit,
                    total,
                    order == Order::Slope,
                    // Many members are worth listing only where nothing else will do.
                    if roughness < 1e-3 { 400 } else { 20_000 },
                    out,
                );
                if exact.is_some() {
                    return Ok(1e-12 * magnitude(out));
                }
            }
            if !(roughness < 1e-3) {
                return Err(Error::Inaccurate(format!(
                    "near {} the conditional means jump from one total to the next, and there are too many to list; smooth them (--smooth)",
                    show(total)
                )));
            }
        }
        let ask = |rung: &Rung| {
            let Some((reading, doubt)) = self.reading(rung, total, order) else { return Ok(None) };
            let (means, error) = rung.means(&self.plan, &reading, self.aim)?;
            let share = if means.len() > 100 { largest(&means) } else { magnitude(&means) };
            Ok(Some((means, error + doubt * share, rung.shared_error())))
        };
        let gap = |fine: &(Vec<f64>, f64, f64), coarse: &(Vec<f64>, f64, f64)| {
            self.own_gap(&fine.0, &coarse.0).max(fine.1 / magnitude(&fine.0)) / self.aim
        };
        let Some([fine, coarse]) = self.climb(ask, gap)? else {
            self.defer_total(total, f64::INFINITY)?;
            let cdf = self.rung(1)?.law.cdf(self.place(total));
            return Err(match cdf.nearer_tail().value() {
                ..1e-15 => Error::Truncated(Side::upper_if(cdf.is_above_half())),
                _ => Error::Inaccurate(format!(
                    "the probability of the totals near {} underflows",
                    show(total)
                )),
            });
        };
        out.copy_from_slice(&fine.0);
        let largest = largest(out);
        let rough = roughness * (largest * magnitude(out)).sqrt();
        let shared = if self.rung(1)?.is_crowded() { fine.2 * largest } else { 0.0 };
        // Whatever has vouched for the means, they must add up.
        let whole = if order == Order::Value { total } else { 1.0 };
        let miss = (sum(out.iter().copied()) - whole).abs() * largest / magnitude(out);
        let least = if largest > 0.0 { miss } else { whole.abs() };
        let error = (largest_gap(out, &coarse.0) + fine.1 + shared).max(least - rough);
        self.defer_total(total, error / magnitude(out))?;
        Ok(error + rough)
    }
}
