//! The profile of a total that lives on a lattice.

mod tier;

use std::borrow::Cow;
use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::{Error, Result};
use riskshare_numerics::kernels::{add_multiple, dot};
use riskshare_numerics::{Probability, Side, largest, magnitude, show, sum};

use self::tier::{Tier, is_clear};
use super::compound::FEW_SIZES;
use super::graded::CROWD;
use super::removal::Removal;
use super::series::Series;
use super::window::Window;
use super::{Part, Parts, SURVEYED};
use crate::engines::{Cost, costing};
use crate::failures::Failures;
use crate::profile::DEPTHS;
use crate::{Average, Cache, Change, Engine, Profile, Steps, Wanted};

/// The relative error that rounding leaves in a mass.
const ROUNDING: f64 = 1e-11;
/// Fewer lives are as quickly convolved.
const MANY_LIVES: usize = 32;
/// So many weights are summed directly as quickly as they are transformed.
const FEW_WEIGHTS: usize = 256;
/// A life's series to this fraction serves the weights of totals as rare as `check` tries.
const CUT: f64 = 1e-90;

/// Each tilt towards the quiet years is this part of the last, so a bound is loose by a third of its depth.
const EASED: f64 = 0.87;

/// On more points, a survey at every digit takes seconds.
const LONG: usize = 20_000;
/// A survey takes no tier after one of so many points.
const LONGEST: usize = 600_000;

#[derive(Clone)]
pub(super) struct Discrete {
    parts: Arc<Parts>,
    step: f64,
    support: [f64; 2],
    /// For each single part.
    lives: Arc<Cache<Vec<Option<Removal>>>>,
    tiers: Arc<[Cache<Tier>; DEPTHS.len()]>,
    quiet: Arc<Cache<Vec<[f64; 2]>>>,
    /// Whether it serves a survey, which needs fewer digits.
    is_rough: bool,
    failures: Arc<Failures>,
}

impl Discrete {
    /// It applies if the body of the law has few enough points for so many members.
    pub(super) fn cost(parts: &Parts, step: f64) -> Cost {
        let points = 30.0 * parts.spread() / step;
        let work = points * (parts.single.len() as f64 + 4.0);
        // The tail of rare claims is some twenty of the largest long, and many sizes of them take a
        // dozen convolutions.
        let merged = parts.kinds().map_or(0.0, |kinds| {
            let largest = |part: &Part| part.multiple * parts.clusters(part).1.support()[1];
            let longest = 20.0 * parts.poisson.iter().map(largest).fold(0.0, f64::max) / step;
            longest.max(points) * if kinds > FEW_SIZES { 1e-5 } else { 1e-6 }
        });
        costing(
            work < if points < 1e5 { 2e8 } else { 1e7 },
            3e-8 * work + merged,
            "a coarser common step",
        )
    }

    pub(super) fn new(parts: Arc<Parts>, step: f64) -> Result<Self> {
        let (support, (lives, tiers, quiet, failures)) = (parts.support(), Default::default());
        let profile = Self { support, lives, parts, step, tiers, quiet, is_rough: false, failures };
        profile.tier(0)?;
        Ok(profile)
    }

    fn total(&self, point: i64) -> f64 {
        self.parts.origin + self.step * point as f64
    }

    fn tier(&self, tier: usize) -> Result<&Tier> {
        self.tiers[tier].get(|| self.build(DEPTHS[tier]))
    }

    /// Ascending totals from the least to near the mean, each with ln of Chernoff's bound at the next.
    fn quiet_years(&self) -> Result<Vec<[f64; 2]>> {
        let (parts, mut total) = (&self.parts, self.least_positive());
        let least = total - parts.origin;
        let mut t = parts.tilt_where(parts.all(), Side::Lower, -least, |_, [_, mean]| -mean)?;
        let mut years = Vec::new();
        while years.last().is_none_or(|own: &[f64; 2]| own[1] < -0.5 * DEPTHS[0]) {
            t *= EASED;
            let [log, mean] = parts.cumulant(parts.all(), t);
            years.push([total, log - t * mean]);
            total = total.max(parts.origin + mean);
        }
        Ok(years)
    }

    /// The answer from the first tier for which `attempt` gives one, and not a side that is too short.
    fn deepen<'a, T>(
        &'a self,
        mut attempt: impl FnMut(&'a Tier) -> Result<Result<T, Side>>,
    ) -> Result<T> {
        let mut short = Side::Upper;
        let made = |tier| self.failures.ok("a deeper lattice", self.tier(tier));
        for tier in (0..DEPTHS.len()).map_while(made) {
            match attempt(tier)? {
                Ok(found) => return Ok(found),
                Err(side) => short = side,
            }
            if self.is_rough && tier.points.len() > LONGEST {
                break;
            }
        }
        Err(Error::Truncated(short))
    }

    /// The moments that need no pass, under `weights` per mass from the point `first` on.
    fn of_lives(&self, window: &Window, first: i64, weights: &[f64]) -> Result<Vec<Option<f64>>> {
        let single = &self.parts.single;
        if single.len() < MANY_LIVES || !window.mesh.is_plain() {
            return Ok(Vec::new());
        }
        let removal = |part: &Part| {
            let mut law = self.parts.life(part)?;
            law.iter_mut().for_each(|atom| atom.at = (atom.at / self.step).round());
            Removal::new(&law, CUT)
        };
        let lives = self.lives.get(|| Ok(single.par_iter().map(removal).collect()))?;
        let (masses, lead) = (&window.total().values, first - window.total().start);
        let bound = largest(weights) * magnitude(masses);
        let all = (weights.len() > FEW_WEIGHTS).then(|| {
            window.shifter.shifted(masses, &[&vec![0.0; lead as usize], weights].concat())
        });
        let directly = |shift: i64| {
            let [own, other] = [shift - lead, lead - shift].map(|k| k.max(0) as usize);
            [dot(weights.get(own..).unwrap_or(&[]), masses.get(other..).unwrap_or(&[])), 0.0]
        };
        let moment = |(life, part): (&Option<Removal>, &Part)| {
            let shifted =
                |shift: i64| all.as_ref().map_or_else(|| directly(shift), |all| all.at(shift));
            let [value, error] = life.as_ref()?.moment(shifted, bound);
            (error <= ROUNDING * value.abs()).then(|| value * self.step / part.multiple)
        };
        Ok(lives.par_iter().zip(single).with_min_len(64).map(moment).collect())
    }

    /// Σₖ wₖ κ(sₖ), by one pass over the factors in each window that has weight.
    fn combine(&self, tier: &Tier, weights: &[f64], out: &mut [f64]) -> Result<()> {
        if let [only] = out {
            *only =
                sum(weights.iter().zip(tier.steps.totals()).map(|(weight, total)| weight * total));
            return Ok(());
        }
        let least = 1e-20 * largest(weights);
        let mut moments = vec![0.0; self.parts.all().count()];
        for (window, span) in &tier.windows {
            let held =
                |(point, weight): &(&i64, &f64)| span.contains(point) && weight.abs() > least;
            let atoms = || tier.points.iter().zip(weights).filter(held);
            let (Some((&first, _)), Some((&last, _))) = (atoms().next(), atoms().next_back())
            else {
                continue;
            };
            let mut values = vec![0.0; (last - first + 1) as usize];
            atoms().for_each(|(&point, weight)| {
                values[(point - first) as usize] = weight / window.total().at(point)
            });
            let known = self.of_lives(window, first, &values)?;
            let per_mass = Series::new(first, values, 0.0, f64::NEG_INFINITY, f64::NEG_INFINITY);
            let found =
                window.moments(&self.parts, &per_mass.reflected(), &[(0, vec![1.0])], &known)?;
            add_multiple(&mut moments, 1.0, &found.concat());
        }
        out.copy_from_slice(&self.parts.members(moments.into_iter(), sum(weights.iter().copied())));
        Ok(())
    }
}

impl Profile for Discrete {
    fn engine(&self) -> Engine {
        Engine::Lattice
    }

    fn method(&self) -> Option<&'static str> {
        Some("common-step")
    }

    fn quantile_error(&self, _: f64) -> f64 {
        0.0
    }

    fn needs_pole(&self, _: Change) -> bool {
        false
    }

    fn support(&self) -> [f64; 2] {
        self.support
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        let total = total + self.slack(total);
        if total < self.support[0] || total >= self.support[1] {
            return Ok(Probability::new(f64::from(total >= self.support[0])));
        }
        self.deepen(|tier| {
            let level = tier.steps.first(tier.steps.count_to(total));
            Ok(tier.short_of(level).map_or(Ok(level), Err))
        })
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        if level.nearer_tail() == Probability::ZERO {
            return Ok(self.support[usize::from(level.is_above_half())]);
        }
        self.deepen(|tier| {
            Ok(tier
                .short_of(level)
                .map_or_else(|| Ok(tier.steps.totals()[tier.steps.step_at(level)]), Err))
        })
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        let slack = self.slack(total);
        let mut in_gap = false;
        let found = self.deepen(|tier| {
            let Ok(around) = tier.steps.around(total, tier.steps.count_to(total), |_| slack) else {
                return Ok(Err(Side::upper_if(total > tier.steps.ends()[0])));
            };
            let clear = |&(k, _): &(usize, f64)| {
                tier.windows.iter().any(|(window, span)| {
                    span.contains(&tier.points[k]) && is_clear(window.total(), tier.points[k])
                })
            };
            in_gap = !around.iter().all(clear);
            Ok(if in_gap { Err(Side::Upper) } else { Ok((tier, around)) })
        });
        if in_gap {
            return Err(Error::Inaccurate(format!(
                "the probability of the totals near {} underflows",
                show(total)
            )));
        }
        let (tier, around) = found?;
        let mut weights = vec![0.0; tier.points.len()];
        around.into_iter().for_each(|(k, weight)| weights[k] += weight);
        self.combine(tier, &weights, means)?;
        Ok(ROUNDING * largest(means))
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        if let (Some((side, level)), None) = (change.tail(), &wanted.means)
            && let Some(average) = self.tier(0)?.tail_mean(side, level)
        {
            return Ok(average);
        }
        // A weight that is infinite at its floor can outweigh any small probability on the way there.
        let pole = change.statistic().filter(|_| change.has_pole());
        let quiet = if pole.is_some() { &self.quiet.get(|| self.quiet_years())?[..] } else { &[] };
        let ln_far_weight = |tier: &Tier| {
            let beyond = quiet.iter().filter(|own| own[0] < tier.steps.ends()[0]);
            let term = |&[total, ln_mass]: &[f64; 2]| Some(ln_mass + pole?.1 * pole?.0.at(total));
            beyond.filter_map(term).fold(f64::NEG_INFINITY, f64::max)
        };
        let (tier, masses, average) = self.deepen(|tier| {
            let (masses, average) = tier.steps.reweigh_lattice(change)?;
            let size: f64 = masses
                .iter()
                .zip(tier.steps.totals())
                .map(|(mass, total)| mass * total.abs())
                .sum();
            let doubts = Side::BOTH.map(|side| {
                let far = if side == Side::Lower {
                    (ln_far_weight(tier) - average.ln_weight).exp()
                } else {
                    0.0
                };
                let left_out =
                    if tier.complete[side] { 0.0 } else { tier.fringe(&masses, side) + far };
                left_out * (size + tier.steps.ends()[side].abs())
            });
            let allowed = size * if self.is_rough { SURVEYED } else { 1e-13 };
            let short = |&side: &Side| {
                let settled = doubts[side] <= allowed || wanted.is_passed(average.mean, side);
                !(settled || (average.mean - wanted.near).abs() > 1e4 * doubts[side])
            };
            let error = ROUNDING * size + sum(doubts.map(|doubt| doubt.min(allowed)));
            let short = Side::BOTH.into_iter().find(short);
            Ok(short.map_or(Ok((tier, masses, Average { error, ..average })), Err))
        })?;
        let deviations = tier.steps.totals().iter().map(|total| total - average.mean);
        wanted.fill(&masses, deviations, |weights, out| self.combine(tier, weights, out))?;
        Ok(average)
    }

    fn slack(&self, total: f64) -> f64 {
        8.0 * f64::EPSILON * (total.abs() + self.parts.origin.abs()).min(f64::MAX)
    }

    fn least_positive(&self) -> f64 {
        self.parts.least_positive(self.step)
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        self.tier(0).ok().map(|tier| Cow::Borrowed(&tier.steps))
    }

    fn is_dear(&self) -> bool {
        self.parts.single.len() >= CROWD || self.tier(0).is_ok_and(|tier| tier.points.len() > LONG)
    }

    fn roughly(&self) -> Option<Arc<dyn Profile>> {
        self.is_dear().then(|| Arc::new(Self { is_rough: true, ..self.clone() }) as _)
    }

    fn failures(&self) -> Vec<String> {
        self.failures.all()
    }

    fn ln_density(&self, _: f64) -> Result<Option<f64>> {
        Ok(None)
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        crate::profile::rates::chord(self, total, slopes)
    }

    fn is_mixed(&self) -> bool {
        false
    }
}
