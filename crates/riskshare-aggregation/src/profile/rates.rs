//! How means under a change of measure move with its level.
//!
//! The derivative is a covariance: that of κ with the score, ∂ ln w/∂θ. Engines average under
//! positive weights, so the score is written as a difference of two that are positive.

use riskshare_distributions::{Error, Result, Side};
use riskshare_measures::{Distorted, Point, Spectrum, Weight};
use riskshare_numerics::{Probability, forward_slope};

use super::Relative;
use crate::{Average, Change, Profile, Wanted};

/// The derivative of a mean. It and those of the members leave out the factor exp(`ln_scale`).
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    /// The logarithm of the common factor.
    pub ln_scale: f64,
    /// That of the total's mean.
    pub total: f64,
}

impl Rate {
    /// A scale that suits several, and their totals on it.
    pub fn on_one_scale(rates: &[Self]) -> (f64, Vec<f64>) {
        let moving = rates.iter().filter(|rate| rate.total != 0.0);
        let top = moving.map(|rate| rate.ln_scale).fold(f64::NEG_INFINITY, f64::max);
        (
            top,
            rates
                .iter()
                .map(
                    |rate| {
                        if rate.total == 0.0 {
                            0.0
                        } else {
                            rate.total * (rate.ln_scale - top).exp()
                        }
                    },
                )
                .collect(),
        )
    }
}

struct Weights<F>(F);

impl<F: Fn(f64, Probability) -> f64 + Send + Sync> Weight for Weights<F> {
    fn ln_weight(&self, _: f64, total: f64, cdf: Probability) -> f64 {
        self.0(total, cdf)
    }
}

/// An average with the members' means under it.
type Averaged = (Average, Vec<f64>);

/// The derivative of a step's distorted mass over its own mass, as ln of its size and its sign.
fn step_rate(distortion: &Distorted, [from, beyond]: [Probability; 2], ln_mass: f64) -> [f64; 2] {
    let rate = |survival: Probability| {
        if survival.nearer_tail() == Probability::ZERO {
            [f64::NEG_INFINITY, 1.0]
        } else {
            distortion.rate(&Point::new(survival))
        }
    };
    let ([a, a_sign], [b, b_sign]) = (rate(from), rate(beyond));
    let top = a.max(b).max(f64::MIN);
    let difference = a_sign * (a - top).exp() - b_sign * (b - top).exp();
    [top + difference.abs().ln() - from.ln_minus(beyond).max(ln_mass), difference.signum()]
}

impl dyn Profile + '_ {
    /// The derivatives of the distorted means in the logit of θ, from the right. `members` may be
    /// empty.
    pub fn distortion_rate(&self, distortion: &Distorted, members: &mut [f64]) -> Result<Rate> {
        let change = Change::Distortion(distortion);
        if let Spectrum::Tail(side, _) | Spectrum::End(side, _) = distortion.spectrum() {
            return self.edge_rate(distortion, side, members);
        }
        if let Some(rate) = self.rate(change, members) {
            return rate;
        }
        let smooth = |cdf: Probability| {
            let point = Point::new(cdf.complement());
            [distortion.ln_slope(&point), distortion.score(&point)]
        };
        if let Some(steps) = self.steps() {
            let mut means = vec![0.0; members.len()];
            let base = (self.distorted(distortion, Wanted::any(&mut means))?, means);
            let signed = |total: f64, cdf: Probability| {
                let (first, end) =
                    (steps.totals().partition_point(|&step| step < total), steps.count_to(total));
                // Far out, the listed steps leave out too much of a law that goes on.
                let is_listed =
                    first < end && (self.rows().is_some() || cdf.nearer_tail().value() > 1e-6);
                let (cdfs, ln_mass) = match is_listed {
                    true => ([first, end].map(|count| steps.first(count)), steps.ln_mass(first)),
                    false => (
                        [
                            self.cdf(total - 16.0 * self.slack(total).max(1e-300)).ok()?,
                            self.cdf(total).ok()?,
                        ],
                        f64::NEG_INFINITY,
                    ),
                };
                Some(step_rate(distortion, cdfs.map(Probability::complement), ln_mass))
                    .filter(|signed| signed[0] < f64::INFINITY)
            };
            return self.by_signs(
                &base,
                |total, cdf| signed(total, cdf).unwrap_or([f64::NEG_INFINITY, 1.0]),
                members,
            );
        }
        let low = self.support()[0];
        let atom = if low.is_finite() { self.cdf(low)? } else { Probability::ZERO };
        let on_atom = (atom > Probability::ZERO).then(|| {
            let ([ln_rate, sign], mass) = (
                distortion.rate(&Point::new(atom.complement())),
                distortion.apply(atom.complement()).complement(),
            );
            [mass.ln() - atom.ln(), -sign * (ln_rate - mass.ln()).exp()]
        });
        self.covariance(
            |total, cdf| on_atom.filter(|_| total <= low).unwrap_or_else(|| smooth(cdf)),
            members,
        )
    }

    /// A tail mean moves away from what is at its edge, and a blend moves towards its end.
    fn edge_rate(&self, distortion: &Distorted, side: Side, members: &mut [f64]) -> Result<Rate> {
        let mean = self.distorted(distortion, Wanted::any(members))?.mean;
        let (edge, away) = match distortion.spectrum() {
            Spectrum::Tail(_, level) => {
                let [here, next] = [0.0, 1e-9]
                    .map(|nudge| self.quantile(Probability::from_logit(level.logit() + nudge)));
                let (here, next) = (here?, next?);
                (if next - here > 1e-7 * (mean - here).abs() { next } else { here }, 1.0)
            }
            _ => (self.support()[side], -1.0),
        };
        if !edge.is_finite() {
            return Err(Error::Infinite("the slope at this level".into()));
        }
        let (sign, level) = if side == Side::Upper {
            (away, distortion.level())
        } else {
            (-away, distortion.level().complement())
        };
        if !members.is_empty() {
            let mut at_edge = vec![0.0; members.len()];
            if away > 0.0 {
                self.expected_at(edge, &mut at_edge)
            } else {
                self.conditional_means(edge, &mut at_edge).map(drop)
            }?;
            members.iter_mut().zip(at_edge).for_each(|(mean, edge)| *mean = sign * (*mean - edge));
        }
        let moves = (mean - edge).abs() > 8.0 * f64::EPSILON * mean.abs();
        Ok(Rate { ln_scale: level.ln(), total: if moves { sign * (mean - edge) } else { 0.0 } })
    }

    /// The derivatives of the weighted means in θ, from the right. `members` may be empty.
    pub fn weight_rate(
        &self,
        family: &dyn Weight,
        level: f64,
        members: &mut [f64],
    ) -> Result<Rate> {
        let change = Change::Weight(family, level);
        if let Some(rate) = self.rate(change, members) {
            return rate;
        }
        let mean = self.average(change, Wanted::total())?.mean;
        let (weight, centre) = (Relative::new(family, level, mean), self.cdf(mean)?);
        let step = 1e-4 * level.abs().max(1.0).min(family.domain()[1] - family.domain()[0]);
        let step = if level + 4.0 * step < family.domain()[1] { step } else { -step };
        let numerical =
            |total, cdf| forward_slope(|level| family.ln_weight(level, total, cdf), level, step);
        let statistic = family.form().statistic();
        let middle = statistic.map_or_else(|| numerical(mean, centre), |_| 0.0);
        let score = |total: f64, cdf: Probability| match statistic {
            Some(statistic) => statistic.between(mean, total),
            None => numerical(total, cdf) - if middle.is_finite() { middle } else { 0.0 },
        };
        self.covariance(|total, cdf| [weight.ln_weight(total, || cdf), score(total, cdf)], members)
    }

    /// The covariances of κ and of the total with a score, where `f` gives ln of the weight and the
    /// score. The score should be about 0 somewhere in the weighted body.
    pub fn covariance(
        &self,
        f: impl Fn(f64, Probability) -> [f64; 2] + Send + Sync,
        members: &mut [f64],
    ) -> Result<Rate> {
        let with = |ln_factor: &(dyn Fn(f64) -> f64 + Sync), total, cdf| match f(total, cdf) {
            [ln_weight, score] if ln_weight > f64::NEG_INFINITY && score.is_finite() => {
                ln_weight + ln_factor(score)
            }
            _ => f64::NEG_INFINITY,
        };
        let base = self.averaged(|total, cdf| with(&|_| 0.0, total, cdf), members.len())?;
        if self.steps().is_some() {
            let signed = |total, cdf| {
                [with(&|score| score.abs().ln(), total, cdf), f(total, cdf)[1].signum()]
            };
            return self.by_signs(&base, signed, members);
        }
        // x = ((x + a)² − (x − a)²) / 4a keeps both weights smooth, and a is the size of x.
        let square = |shift: f64, count| {
            self.averaged(
                |total, cdf| with(&|score| 2.0 * (score + shift).abs().ln(), total, cdf),
                count,
            )
        };
        let size = (0.5 * (square(0.0, 0)?.0.ln_weight - base.0.ln_weight)).exp();
        let rate = difference(
            &base,
            [Some(square(size, members.len())?), Some(square(-size, members.len())?)],
            members,
        );
        Ok(Rate { ln_scale: rate.ln_scale - (4.0 * size).ln(), ..rate })
    }

    fn averaged(
        &self,
        ln_weight: impl Fn(f64, Probability) -> f64 + Send + Sync,
        members: usize,
    ) -> Result<Averaged> {
        let mut means = vec![0.0; members];
        Ok((
            self.average(Change::Weight(&Weights(ln_weight), 0.0), Wanted::any(&mut means))?,
            means,
        ))
    }

    /// For atoms, where `signed` gives ln of the size of weight × score, and its sign.
    fn by_signs(
        &self,
        base: &Averaged,
        signed: impl Fn(f64, Probability) -> [f64; 2] + Send + Sync,
        members: &mut [f64],
    ) -> Result<Rate> {
        let part = |sign: f64| {
            let ln_weight = |total, cdf| {
                Some(signed(total, cdf))
                    .filter(|signed| signed[1] == sign)
                    .map_or(f64::NEG_INFINITY, |signed| signed[0])
            };
            match self.averaged(ln_weight, members.len()) {
                // No atom has this sign.
                Err(Error::Invalid { .. }) => Ok(None),
                part => part.map(Some),
            }
        };
        Ok(difference(base, [part(1.0)?, part(-1.0)?], members))
    }
}

/// How the first of two `parts` moves the means from those of `base`, less how the second does.
fn difference(base: &Averaged, parts: [Option<Averaged>; 2], members: &mut [f64]) -> Rate {
    let top = parts.iter().flatten().map(|part| part.0.ln_weight).fold(f64::NEG_INFINITY, f64::max);
    let mut total = 0.0;
    members.fill(0.0);
    for (part, sign) in parts.iter().zip([1.0, -1.0]) {
        let Some((average, means)) = part else { continue };
        let factor = sign * (average.ln_weight - top).exp();
        total += factor * (average.mean - base.0.mean);
        for ((rate, mean), base) in members.iter_mut().zip(means).zip(&base.1) {
            *rate += factor * (mean - base);
        }
    }
    Rate { ln_scale: top - base.0.ln_weight, total }
}

/// The slopes of κ where it is linear between atoms: to the right of `total`, or at the last atom
/// to its left.
pub(crate) fn chord(
    profile: &(impl Profile + ?Sized),
    total: f64,
    slopes: &mut [f64],
) -> Result<()> {
    let right = total + profile.slack(total);
    let listed = profile.steps().and_then(|steps| {
        let (totals, last) = (steps.totals(), steps.ends()[1]);
        let count = if last <= right && last >= profile.support()[1] {
            totals.partition_point(|&step| step < last)
        } else {
            steps.count_to(right)
        };
        Some([*totals.get(count.checked_sub(1)?)?, *totals.get(count)?])
    });
    let [low, high] = match listed {
        Some(ends) => ends,
        None => {
            let level = profile.cdf(total)?;
            [
                profile.quantile(level)?,
                profile.quantile(Probability::from_logit(level.logit() + 1e-9))?,
            ]
        }
    };
    let mut below = vec![0.0; slopes.len()];
    profile.conditional_means(low, &mut below)?;
    profile.conditional_means(high, slopes)?;
    slopes
        .iter_mut()
        .zip(below)
        .for_each(|(slope, below)| *slope = (*slope - below) / (high - low));
    Ok(())
}
