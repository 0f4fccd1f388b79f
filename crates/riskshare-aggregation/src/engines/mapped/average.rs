//! Means of a payout on the total under a change of measure, part by part.
//!
//! On a rising part T is straight in S, so its mean follows from that of S under the same weights
//! w. The members have that in proportion to E[w Xᵢ T/S].

use riskshare_distributions::{Error, Result};
use riskshare_measures::{Distorted, Point};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::{Probability, Side, ln_add, sum};

use super::payout::{Paid, Part};
use crate::profile::Relative;
use crate::{Average, Change, Profile, Wanted, answered, note_method};

/// A part of the law with less weight than this changes no digit.
pub(super) const NEGLIGIBLE: f64 = 1e-18;

/// The relative error of a sum of weights, for which no engine states one: what their grades aim at.
const WEIGHED: f64 = 3e-8;

/// ln of a weight, from a gross total s, P(S < s) and P(S ≤ s).
type LnWeight<'a> = &'a (dyn Fn(f64, [Probability; 2]) -> f64 + Sync);

/// The weight that a distortion gives to the ranks between two levels.
fn ln_between(distortion: &Distorted, [from, to]: [Probability; 2]) -> f64 {
    distortion.apply(from.complement()).ln_minus(distortion.apply(to.complement()))
}

/// That weight for a unit of probability.
fn ln_height(distortion: &Distorted, levels: [Probability; 2]) -> f64 {
    let ln_mass = levels[1].ln_minus(levels[0]);
    // The difference cancels if the mass is a tiny part of the tail.
    match ln_mass > levels[0].nearer_tail().ln() - 16.0 {
        true => ln_between(distortion, levels) - ln_mass,
        false => distortion.ln_slope(&Point::new(levels[1].complement())),
    }
}

impl Paid {
    pub(super) fn averaged(&self, change: Change, wanted: Wanted) -> Result<Average> {
        let means = wanted.means.unwrap_or_default();
        if let Some((side, _)) = change
            .tail()
            .filter(|&(side, level)| [level, level.complement()][side] == Probability::ZERO)
        {
            let end = self.support()[side];
            let error = if means.is_empty() || end.is_infinite() {
                0.0
            } else {
                self.conditional_means(end, means)?
            };
            return Ok(Average { error, ..Average::exactly(end) });
        }
        let weight = match change {
            Change::Distortion(_) => None,
            Change::Weight(family, level) => {
                let top = Some(self.support()[1]).filter(|top| level > 0.0 && top.is_finite());
                Some(Relative::new(
                    family,
                    level,
                    top.map_or_else(|| self.quantile(Probability::HALF), Ok)?,
                ))
            }
        };
        // Each part with its ln weight, its mean and its members' means.
        let mut found: Vec<(&Part, Average, Vec<f64>)> = Vec::new();
        let mut method = None;
        for part in &self.parts {
            let mut own = vec![0.0; means.len()];
            let quiet = |weight| self.with_quiet_years(part, change, weight, &mut own);
            let (quiet, by) = answered(|| weight.as_ref().map_or(Ok(None), quiet));
            let quiet = quiet?;
            method = method.or(quiet.and(by));
            let average = match (change, &weight) {
                _ if quiet.is_some() || part.is_empty() => quiet,
                (Change::Distortion(distortion), _) => {
                    self.distorted(part, distortion, &mut own)?
                }
                (Change::Weight(family, _), Some(weight)) => {
                    self.weighted(part, weight, family.cuts(), &mut own)?
                }
                _ => None,
            };
            found.extend(average.map(|average| (part, average, own)));
        }
        let ln_whole = found.iter().map(|own| own.1.ln_weight).fold(f64::NEG_INFINITY, ln_add);
        if !ln_whole.is_finite() {
            return Err(Error::invalid(
                "the weights",
                "are 0 on every total, or infinite or undefined on one",
            ));
        }
        let mass = |average: &Average| (average.ln_weight - ln_whole).exp();
        found.retain(|own| {
            mass(&own.1) > 0.0 && (own.1.mean.abs() > 0.0 || mass(&own.1) > NEGLIGIBLE)
        });
        let (mean, mut error) = (sum(found.iter().map(|own| mass(&own.1) * own.1.mean)), 0.0);
        means.fill(0.0);
        for (k, (part, average, own)) in found.iter_mut().enumerate() {
            if part.is_flat()
                && !means.is_empty()
                && mass(average) * average.mean.abs() > NEGLIGIBLE * mean.abs()
            {
                (*own, average.error) = self.on_flat(part)?.clone();
            }
            add_multiple(means, mass(average), own);
            // The error of the probability below a knot moves weight between the parts.
            error += mass(average)
                * (average.error + if k > 0 { self.misplacement(part)? } else { 0.0 });
        }
        if let Some((covariances, weight)) = wanted.covariances.zip(weight.as_ref()) {
            covariances.fill(0.0);
            for (part, average, own) in found.iter().filter(|own| mass(&own.1) > NEGLIGIBLE) {
                // E[Tᵢ T] is E[Tᵢ] times an end of the part, and a mean weighted by the distance from it.
                let side = Side::upper_if(part.segment.ends[1].is_finite());
                let end = part.segment.at(part.segment.ends[side]);
                add_multiple(covariances, mass(average) * (end - mean), own);
                if !part.is_flat() {
                    let (segment, mut moments) = (part.segment, vec![0.0; means.len()]);
                    let times = |gross: f64, cdfs| {
                        weight.on_atom(segment.at(gross), cdfs)
                            + (segment.fraction(gross) * (segment.at(gross) - end).abs()).ln()
                    };
                    let Some(far) = self.within(part, &[], &times, &mut moments)? else { continue };
                    add_multiple(covariances, mass(&far) * -side.sign(), &moments);
                    error = error.max(far.error);
                }
            }
        }
        // The method of the quiet years names the answer, whichever came after it.
        method.into_iter().for_each(|method| note_method(Some(method)));
        Ok(Average {
            mean,
            ln_weight: weight.map_or(0.0, |weight| ln_whole + weight.offset()),
            error,
        })
    }

    fn distorted(
        &self,
        part: &Part,
        distortion: &Distorted,
        means: &mut [f64],
    ) -> Result<Option<Average>> {
        let (ln_weight, tail) =
            (ln_between(distortion, part.levels), Change::Distortion(distortion).tail());
        let average = match tail {
            _ if !(ln_weight > f64::NEG_INFINITY) => return Ok(None),
            _ if part.is_flat() => Average::exactly(part.segment.value),
            // From the least total on, and paid in full, it is a question that every engine knows.
            _ if part.levels[0] == Probability::ZERO
                && part.segment.is_proportional()
                && part.segment.slope == 1.0 =>
            {
                match tail {
                    _ if ln_weight < NEGLIGIBLE.ln() => return Ok(None),
                    Some((Side::Lower, level)) => self.gross.lower_mean(
                        if level < part.levels[1] { level } else { part.levels[1] },
                        means,
                    )?,
                    Some((_, level)) => self.between_ranks(level, part.levels[1], means)?,
                    None => self.gross.average(
                        Change::Distortion(&distortion.up_to(part.levels[1])),
                        Wanted::any(means),
                    )?,
                }
            }
            _ => {
                let jump = tail
                    .map(|tail| tail.1)
                    .or(distortion.edge())
                    .filter(|&rank| part.levels[0] < rank && rank < part.levels[1]);
                let cut = jump.map(|rank| self.gross.quantile(rank)).transpose()?;
                match self.rising(
                    part,
                    cut.as_slice(),
                    &|_, levels| ln_height(distortion, levels),
                    means,
                )? {
                    Some(average) => average,
                    None => self.sliver(part, tail.zip(cut), means)?,
                }
            }
        };
        Ok(Some(Average { ln_weight, ..average }))
    }

    /// On a part that is paid from 0, the means under a weight whose pole needs a method of its own:
    /// those of all gross totals, less those of the totals above the part.
    fn with_quiet_years(
        &self,
        part: &Part,
        change: Change,
        weight: &Relative,
        means: &mut [f64],
    ) -> Result<Option<Average>> {
        let Change::Weight(_, level) = change else { return Ok(None) };
        let slope = part.segment.slope;
        let is_first =
            part.segment.is_proportional() && part.edges[0] <= self.gross.support()[0].next_up();
        if !(is_first && slope > 0.0 && self.gross.needs_pole(change)) {
            return Ok(None);
        }
        let whole = self.gross.average(change, Wanted::any(means))?;
        let ln_whole = whole.ln_weight + level * slope.ln() - weight.offset();
        let (mut others, edge) = (vec![0.0; means.len()], part.edges[1]);
        let beyond = |gross: f64, cdfs| match gross > edge {
            true => weight.on_atom(slope * gross, cdfs),
            false => f64::NEG_INFINITY,
        };
        let above = match part.levels[1].complement().value() > NEGLIGIBLE {
            true => answered(|| self.gross.between_cuts(&[edge], beyond, &mut others)).0?,
            false => Average { ln_weight: f64::NEG_INFINITY, ..Average::exactly(0.0) },
        };
        let fraction = (above.ln_weight - ln_whole).exp();
        if fraction > 1.0 - WEIGHED {
            return Ok(None);
        }
        let scale = slope / (1.0 - fraction);
        means
            .iter_mut()
            .zip(others)
            .for_each(|(mean, other)| *mean = scale * (*mean - fraction * other));
        Ok(Some(Average {
            mean: scale * (whole.mean - fraction * above.mean),
            ln_weight: ln_whole + (-fraction).ln_1p(),
            error: scale * (whole.error + fraction * (above.error + WEIGHED * above.mean)),
        }))
    }

    fn weighted(
        &self,
        part: &Part,
        weight: &Relative,
        cuts: &[f64],
        means: &mut [f64],
    ) -> Result<Option<Average>> {
        if part.is_flat() {
            let ln_weight = part.levels[1].ln_minus(part.levels[0])
                + weight.on_atom(part.segment.value, part.levels);
            return Ok(Some(Average { ln_weight, ..Average::exactly(part.segment.value) }));
        }
        let cuts: Vec<f64> = cuts.iter().map(|&cut| part.segment.amount(cut)).collect();
        self.rising(part, &cuts, &|gross, cdfs| weight.on_atom(part.segment.at(gross), cdfs), means)
    }

    /// The means of what is paid on a rising part, unless it has no weight.
    fn rising(
        &self,
        part: &Part,
        cuts: &[f64],
        ln_weight: LnWeight,
        means: &mut [f64],
    ) -> Result<Option<Average>> {
        let (segment, is_proportional) = (part.segment, part.segment.is_proportional());
        let own = if is_proportional { &mut *means } else { &mut [] };
        let Some(gross) = self.within(part, cuts, ln_weight, own)? else { return Ok(None) };
        let mut paid = Average {
            mean: segment.at(gross.mean.clamp(segment.ends[0], segment.ends[1])),
            error: segment.slope * gross.error,
            ..gross
        };
        let mut scale = segment.slope;
        if !is_proportional && !means.is_empty() {
            let times = |gross: f64, cdfs| ln_weight(gross, cdfs) + segment.fraction(gross).ln();
            let Some(tilted) = self.within(part, cuts, &times, means)? else { return Ok(None) };
            scale = paid.mean / tilted.mean;
            paid.error += 2.0 * scale * tilted.error;
        }
        means.iter_mut().for_each(|mean| *mean *= scale);
        Ok(Some(paid))
    }

    /// The gross means under a weight on one part, unless the engine finds no weight there.
    fn within(
        &self,
        part: &Part,
        inner: &[f64],
        ln_weight: LnWeight,
        means: &mut [f64],
    ) -> Result<Option<Average>> {
        let mut cuts: Vec<f64> =
            inner.iter().copied().filter(|&cut| part.holds(cut)).chain(part.cuts()).collect();
        cuts.sort_by(f64::total_cmp);
        let inside = |gross: f64, cdfs| {
            if part.holds(gross) { ln_weight(gross, cdfs) } else { f64::NEG_INFINITY }
        };
        let has_weight = || {
            let ranks = [Probability::from_logit(part.levels[0].logit() + 1e-9), part.levels[1]];
            ranks.into_iter().any(|rank| {
                let gross =
                    self.gross.quantile(rank).map_or(part.edges[1], |own| own.min(part.edges[1]));
                inside(gross, [rank; 2]) != f64::NEG_INFINITY
            })
        };
        match self.gross.between_cuts(&cuts, inside, means) {
            Err(Error::Invalid { .. }) if !inner.is_empty() => Ok(None),
            Err(Error::Invalid { .. } | Error::Inaccurate(_)) if !has_weight() => Ok(None),
            found => found.map(Some),
        }
    }

    /// For weight on a range that is narrower than the engine's points, the means in its middle.
    fn sliver(
        &self,
        part: &Part,
        tail: Option<((Side, Probability), f64)>,
        means: &mut [f64],
    ) -> Result<Average> {
        let mut ends = part.edges;
        tail.into_iter().for_each(|((side, _), cut)| {
            ends[side.other()] = cut.clamp(part.edges[0], part.edges[1])
        });
        let middle = ends[0].midpoint(ends[1]);
        if !middle.is_finite() {
            return Err(Error::Truncated(Side::upper_if(middle > 0.0)));
        }
        let error = if means.is_empty() { 0.0 } else { self.at_gross(middle, means)? };
        Ok(Average {
            error: error + part.segment.slope * (ends[1] - ends[0]),
            ..Average::exactly(part.segment.at(middle))
        })
    }

    /// The gross means between two ranks, as a difference of the tails that are the smaller.
    fn between_ranks(
        &self,
        from: Probability,
        to: Probability,
        means: &mut [f64],
    ) -> Result<Average> {
        let (mut inner, is_upper) = (vec![0.0; means.len()], from.is_above_half());
        let mean = |rank, means: &mut [f64]| match is_upper {
            true => self.gross.tail_mean(rank, Wanted::any(means)),
            false => self.gross.lower_mean(rank, means),
        };
        let ([wide, narrow], ln_narrow) =
            if is_upper { ([from, to], to.complement().ln()) } else { ([to, from], from.ln()) };
        let (whole, ratio) = (mean(wide, means)?, (ln_narrow - to.ln_minus(from)).exp());
        if ratio < NEGLIGIBLE {
            return Ok(whole);
        }
        let part = mean(narrow, &mut inner)?;
        means.iter_mut().zip(inner).for_each(|(mean, inner)| *mean += ratio * (*mean - inner));
        let error = whole.error + ratio * (whole.error + part.error);
        Ok(Average { mean: whole.mean + ratio * (whole.mean - part.mean), error, ..whole })
    }
}
