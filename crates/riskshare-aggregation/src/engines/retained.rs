//! The profile under stop-loss cover: that of the gross total below the retention a, and one atom
//! at a, where κᵢ = a E[Xᵢ/S | S ≥ a].

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::{Error, Joint, Result};
use riskshare_measures::Weight;
use riskshare_numerics::{Probability, blend, forward_slopes, sum};

use super::{Attempt, shared};
use crate::profile::{Relative, ranks};
use crate::{Average, Cache, Change, Engine, Evaluator, Profile, Rate, Slice, Steps, Wanted};

/// A part of the law with less weight than this changes no digit.
const NEGLIGIBLE: f64 = 1e-18;

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    let Joint::Retained(covered) = pool.joint() else { return None };
    (pool.engine() != Engine::ClosedForm)
        .then(|| shared(Retained::new(&pool.gross(), covered.amount)))
}

struct Retained {
    gross: Arc<dyn Profile>,
    amount: f64,
    /// Gross totals above this count as the retention, and `below` is the probability of the others.
    edge: f64,
    below: Probability,
    members: usize,
    /// κ(a) and its error.
    top: Cache<(Vec<f64>, f64)>,
    /// The error of the retention as a quantile.
    misplacement: Cache<f64>,
}

impl Retained {
    fn new(pool: &Evaluator, amount: f64) -> Result<Self> {
        let unbounded = |_| Error::Unsupported("a member has no mean before the retention".into());
        let gross = pool.require_means().map_err(unbounded).and_then(|()| pool.total())?;
        let edge = amount - 4.0 * gross.slack(amount).max(f64::EPSILON * amount);
        let below = gross.cdf_or_end(edge)?;
        Ok(Self {
            gross,
            amount,
            edge,
            below,
            members: pool.model().members(),
            top: Cache::default(),
            misplacement: Cache::default(),
        })
    }

    fn top(&self) -> Result<&(Vec<f64>, f64)> {
        self.top.get(|| {
            let mut means = vec![0.0; self.members];
            let error = self.gross.proportions_above(self.edge, &mut means)?;
            Ok((means.iter().map(|part| self.amount * part).collect(), self.amount * error))
        })
    }

    /// The last gross total below the retention, if `total` lies in a gap between the two.
    fn gap(&self, total: f64) -> Result<Option<f64>> {
        if self.below == Probability::ONE || self.gross.cdf(total)? < self.below {
            return Ok(None);
        }
        Ok(Some(self.gross.quantile(self.below)?).filter(|&last| last < self.edge * (1.0 - 1e-9)))
    }

    /// Moves means from below the retention towards those on it, which has the weight `on_top`.
    fn with_top(
        &self,
        lower: impl FnOnce(&mut [f64]) -> Result<Average>,
        on_top: Probability,
        means: &mut [f64],
    ) -> Result<Average> {
        means.fill(0.0);
        let mut average = if on_top.complement().value() < NEGLIGIBLE {
            Average::exactly(0.0)
        } else {
            lower(means)?
        };
        average.mean = blend(average.mean, self.amount, on_top);
        // The error of P(S < a) moves weight between the two parts.
        let misplacement = self.misplacement.get(|| Ok(self.gross.quantile_error(self.amount)))?;
        let doubt = misplacement * on_top.value();
        average.error = average.error * on_top.complement().value() + doubt;
        if on_top.value() > NEGLIGIBLE && !means.is_empty() {
            let (top, error) = self.top()?;
            means.iter_mut().zip(top).for_each(|(mean, &top)| *mean = blend(*mean, top, on_top));
            average.error += on_top.value() * error;
        }
        Ok(average)
    }

    fn tail(&self, side: usize, level: Probability, means: &mut [f64]) -> Result<Average> {
        if side == 0 {
            let on_top = Probability::from_ln_parts(level.ln_minus(self.below), self.below.ln());
            let (edge, on_top) =
                if level <= self.below { (level, Probability::ZERO) } else { (self.below, on_top) };
            return self.with_top(|means| self.gross.lower_mean(edge, means), on_top, means);
        }
        // Between two ranks, as a difference of the tails that are the smaller.
        let between = |means: &mut [f64]| {
            let (mut inner, is_upper) = (vec![0.0; means.len()], level.is_above_half());
            let mean = |rank, means: &mut [f64]| {
                if is_upper {
                    self.gross.tail_mean(rank, Wanted::any(means))
                } else {
                    self.gross.lower_mean(rank, means)
                }
            };
            let ([wide, narrow], ln_narrow) = if is_upper {
                ([level, self.below], self.below.complement().ln())
            } else {
                ([self.below, level], level.ln())
            };
            let (whole, ratio) =
                (mean(wide, means)?, (ln_narrow - self.below.ln_minus(level)).exp());
            if ratio < NEGLIGIBLE {
                return Ok(whole);
            }
            let part = mean(narrow, &mut inner)?;
            means.iter_mut().zip(inner).for_each(|(mean, inner)| *mean += ratio * (*mean - inner));
            let error = whole.error + ratio * (whole.error + part.error);
            Ok(Average { mean: whole.mean + ratio * (whole.mean - part.mean), error, ..whole })
        };
        let on_top =
            Probability::from_ln_parts(self.below.complement().ln(), self.below.ln_minus(level));
        self.with_top(between, if level >= self.below { Probability::ONE } else { on_top }, means)
    }

    fn weighted(&self, family: &dyn Weight, level: f64, wanted: Wanted) -> Result<Average> {
        let origin = if level > 0.0 && self.below < Probability::ONE {
            self.amount
        } else {
            self.quantile(Probability::HALF)?
        };
        let (weight, means) =
            (Relative::new(family, level, origin), wanted.means.unwrap_or_default());
        let ln_weight = |total: f64, cdf| {
            if total <= self.edge { weight.ln_weight(total, || cdf) } else { f64::NEG_INFINITY }
        };
        let ln_top =
            self.below.complement().ln() + weight.ln_weight(self.amount, || Probability::ONE);
        let lower = match self.gross.broken(self.edge, ln_weight, means) {
            // No total below the retention has any weight.
            Err(Error::Invalid { .. } | Error::Inaccurate(_))
                if ln_top.is_finite() && !self.has_weight_below(&ln_weight) =>
            {
                Average { ln_weight: f64::NEG_INFINITY, ..Average::exactly(0.0) }
            }
            lower => lower?,
        };
        let (ln_whole, kept) =
            (riskshare_numerics::ln_add(lower.ln_weight, ln_top), means.to_vec());
        let restore = |means: &mut [f64]| {
            means.copy_from_slice(&kept);
            Ok(lower)
        };
        let average =
            self.with_top(restore, Probability::from_ln_parts(ln_top, lower.ln_weight), means)?;
        if let Some(covariances) = wanted.covariances {
            // Cov(X, T) = E[X] E[a − T] − E[X (a − T)], and a − T is a weight that is 0 on the atom.
            let (mut short, mut part) = (0.0, Ok(lower));
            covariances.fill(0.0);
            if lower.ln_weight - ln_whole > NEGLIGIBLE.ln() {
                let times =
                    |total: f64, cdf| ln_weight(total, cdf) + (self.amount - total).max(0.0).ln();
                part = self.gross.broken(self.edge, times, covariances);
                short = (part.clone()?.ln_weight - ln_whole).exp();
            }
            covariances
                .iter_mut()
                .zip(&*means)
                .for_each(|(own, mean)| *own = short * (mean - *own));
            let error = average.error.max(part?.error);
            return Ok(Average { ln_weight: ln_whole + weight.offset(), error, ..average });
        }
        Ok(Average { ln_weight: ln_whole + weight.offset(), ..average })
    }

    fn has_weight_below(&self, ln_weight: &dyn Fn(f64, Probability) -> f64) -> bool {
        let last = || self.gross.quantile(self.below).map_or(self.edge, |last| last.min(self.edge));
        self.below > Probability::ZERO && ln_weight(last(), self.below) > f64::NEG_INFINITY
    }
}

impl Profile for Retained {
    fn engine(&self) -> Engine {
        self.gross.engine().max(Engine::Quadrature)
    }

    fn method(&self) -> Option<&'static str> {
        self.gross.method().or((self.gross.engine() < Engine::Quadrature).then_some("ranks"))
    }

    fn support(&self) -> [f64; 2] {
        self.gross.support().map(|end| end.min(self.amount))
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        if total > self.edge { Ok(Probability::ONE) } else { self.gross.cdf(total) }
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        if level.logit() > self.below.logit() + 1e-9 || level == Probability::ONE {
            return Ok(self.support()[1]);
        }
        Ok(self.gross.quantile(level)?.min(self.amount))
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        if self.support()[1] <= self.edge {
            return self.gross.conditional_means(total, means);
        }
        let (last, on_top) = match total > self.edge {
            true => (total, 1.0),
            false => self.gap(total)?.map_or((total, 0.0), |last| {
                (last, (total - last).max(0.0) / (self.amount - last))
            }),
        };
        let lower = |means: &mut [f64]| {
            Ok(Average {
                error: self.gross.conditional_means(last, means)?,
                ..Average::exactly(last)
            })
        };
        Ok(self.with_top(lower, Probability::new(on_top), means)?.error)
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        let Some(last) = self.gap(total.min(self.edge))? else {
            return self.gross.conditional_slopes(total, slopes);
        };
        self.gross.conditional_means(last, slopes)?;
        slopes
            .iter_mut()
            .zip(&self.top()?.0)
            .for_each(|(slope, top)| *slope = (top - *slope) / (self.amount - last));
        Ok(())
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        let distortion = match change {
            Change::Weight(family, level) => return self.weighted(family, level, wanted),
            Change::Distortion(distortion) => distortion,
        };
        let means = wanted.means.unwrap_or_default();
        if let Some((side, level)) = change.tail() {
            return self.tail(side, level, means);
        }
        let lower = |means: &mut [f64]| {
            self.gross
                .average(Change::Distortion(&distortion.up_to(self.below)), Wanted::any(means))
        };
        self.with_top(lower, distortion.apply(self.below.complement()), means)
    }

    /// No engine weighs an atom at the top by a distortion's score, so this is a difference.
    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        let (Change::Distortion(distortion), None) = (change, self.gross.steps()) else {
            return None;
        };
        let at = |logit: f64, means: &mut [f64]| {
            self.average(
                Change::Distortion(&distortion.at(Probability::from_logit(logit))),
                Wanted::means(means),
            )
            .map(drop)
        };
        let mut rates = vec![0.0; self.members];
        Some(forward_slopes(at, distortion.level().logit(), 0.01, &mut rates).map(|()| {
            members.iter_mut().zip(&rates).for_each(|(member, rate)| *member = *rate);
            Rate { ln_scale: 0.0, total: sum(rates) }
        }))
    }

    fn expectation(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        let capped = |total: f64, cdf| {
            if total > self.edge { f(self.amount, Probability::ONE) } else { f(total, cdf) }
        };
        let jump = if jump < self.edge { jump } else { self.edge };
        let by_ranks = || {
            ranks::integral(self, jump, capped)
                .map(|found| (found.mean(1), found.error * found.mean(1).abs()))
        };
        self.gross
            .steps()
            .is_none()
            .then(|| self.gross.expectation(jump, &capped).unwrap_or_else(by_ranks))
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        if total > self.edge { Ok(None) } else { self.gross.ln_density(total) }
    }

    fn slack(&self, total: f64) -> f64 {
        self.gross.slack(total)
    }

    fn least_positive(&self) -> f64 {
        self.gross.least_positive().min(self.amount)
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        if quantile > self.edge { 0.0 } else { self.gross.quantile_error(quantile) }
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        Some(Cow::Owned(self.gross.steps()?.capped(self.edge, self.amount)))
    }

    fn slices(&self, count: usize, _: f64) -> Option<Result<[Vec<Slice>; 2]>> {
        let with_top = |mut slices: [Vec<Slice>; 2]| {
            let mass = self.below.complement().value();
            for own in slices.iter_mut().filter(|_| mass > NEGLIGIBLE) {
                let (means, error) = self.top()?.clone();
                own.push(Slice { total: self.amount, mass, means, error });
            }
            Ok(slices)
        };
        Some(self.gross.slices(count, self.edge)?.and_then(with_top))
    }

    fn is_mixed(&self) -> bool {
        true
    }
}
