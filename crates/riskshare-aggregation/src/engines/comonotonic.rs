//! Members that all sit at the same rank of their own laws.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use riskshare_distributions::{Error, Result, SAME_PROBABILITY, reaches};
use riskshare_inversion::{Choice, Crossing, Inverse};
use riskshare_numerics::kernels::exp_below_largest;
use riskshare_numerics::{Probability, Side, Sum, once, sum};

use crate::profile::ranks;
use crate::{Average, Change, Engine, Profile, Rate, Steps, Trap, Wanted};

pub(crate) fn profile(pool: &crate::Evaluator) -> super::Attempt {
    pool.joint().is_comonotonic().then(|| {
        super::shared(
            pool.marginals().map(|laws| Comonotonic::new(laws.to_vec(), Engine::Quadrature)),
        )
    })
}

/// Xᵢ = Fᵢ⁻¹(U) for one uniform U. Its conditional means are the quantile rule of Example 4.3.
pub struct Comonotonic {
    members: Vec<Arc<dyn Profile>>,
    engine: Engine,
    support: [f64; 2],
    /// Σ|xᵢ| at each end, which bounds the rounding there.
    sizes: [f64; 2],
    steps: OnceLock<Option<Steps>>,
}

impl Comonotonic {
    /// Members with these laws, evaluated by `engine` or their own, whichever is less exact.
    pub fn new(members: Vec<Arc<dyn Profile>>, engine: Engine) -> Self {
        let ends = |side: Side| members.iter().map(move |member| member.support()[side]);
        let support = Side::BOTH.map(|side| sum(ends(side)));
        let sizes = Side::BOTH.map(|side| sum(ends(side).map(f64::abs)));
        let engine = members.iter().map(|member| member.engine()).fold(engine, Ord::max);
        Self { members, engine, support, sizes, steps: OnceLock::new() }
    }

    /// Writes each member's quantile.
    pub fn quantiles(&self, level: Probability, out: &mut [f64]) -> Result<()> {
        for (out, member) in out.iter_mut().zip(&self.members) {
            *out = member.quantile(level)?;
        }
        Ok(())
    }

    /// The error of all those `quantiles` together.
    pub fn error_of(&self, quantiles: &[f64]) -> f64 {
        self.members.iter().zip(quantiles).map(|(member, &x)| member.quantile_error(x)).sum()
    }

    /// The logits between which the sum of the quantiles passes `total`.
    fn cross(&self, total: f64, choice: Choice) -> Result<Crossing> {
        let mut trap = Trap::default();
        let total_at = |logit| trap.value(self.quantile(Probability::from_logit(logit)));
        // Halving would take some sixty passes over the members to find a jump.
        let jump = self.steps().map(|steps| steps.first(steps.count_to(total)).logit());
        let inverse = match jump.filter(|logit| logit.is_finite()) {
            Some(logit) => Inverse::rising().near(logit, 2.0 * SAME_PROBABILITY),
            None => Inverse::rising(),
        };
        let crossing = inverse.choosing(choice).cross(total_at, total);
        crossing.map_err(|_| trap.into_error("the members' common level"))
    }

    /// The total steps wherever a member does.
    fn listed(&self) -> Option<Steps> {
        let mut jumps = Vec::new();
        for member in &self.members {
            let own = member.steps().filter(|own| jumps.len() + own.totals().len() < 1 << 16)?;
            let rises = own.totals().windows(2).enumerate();
            jumps.extend(rises.map(|(k, pair)| (own.first(k + 1), [pair[0], pair[1]])));
        }
        jumps.retain(|jump| jump.0.logit().abs() < 40.0);
        jumps.sort_by(|a, b| a.0.logit().total_cmp(&b.0.logit()));
        let mut total = Sum::default();
        for member in &self.members {
            total +=
                member.quantile(jumps.first().map_or(Probability::HALF, |jump| jump.0)).ok()?;
        }
        let (mut totals, mut levels) = (Vec::new(), vec![Probability::ZERO]);
        for (level, [from, to]) in jumps {
            if totals.is_empty() || !reaches(levels[levels.len() - 1], level) {
                totals.push(total.value());
                levels.push(level);
            }
            total += -from;
            total += to;
        }
        totals.push(total.value());
        levels.push(Probability::ONE);
        Some(Steps::from_logs(
            totals,
            levels.windows(2).map(|own| own[1].ln_minus(own[0])).collect(),
        ))
    }

    /// The end of the support that `total` is at or beyond.
    fn end_at(&self, total: f64) -> Option<Probability> {
        let slack = self.slack(total);
        let lower = (total <= self.support[0] + slack).then_some(Probability::ZERO);
        (total >= self.support[1] - slack).then_some(Probability::ONE).or(lower)
    }
}

impl Profile for Comonotonic {
    fn engine(&self) -> Engine {
        self.engine
    }

    fn method(&self) -> Option<&'static str> {
        Some("ranks")
    }

    fn needs_pole(&self, _: Change) -> bool {
        false
    }

    fn support(&self) -> [f64; 2] {
        self.support
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        if total < self.support[0] || self.end_at(total) == Some(Probability::ONE) {
            return Ok(Probability::new(f64::from(total >= self.support[0])));
        }
        let crossing = self.cross(total + self.slack(total), Choice::Largest)?;
        Ok(Probability::from_logit(crossing.left.x))
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        let mut total = Sum::default();
        for member in &self.members {
            total += member.quantile(level)?;
        }
        Ok(total.value())
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        if let Some(end) = self.end_at(total) {
            return self.quantiles(end, means).map(|()| 0.0);
        }
        // Members whose jumps differ only by rounding must jump together.
        let Crossing { left, right } = self.cross(total, Choice::Smallest)?;
        let margin = (4.0 * SAME_PROBABILITY).max(4.0 * f64::EPSILON * left.x.abs());
        let mut above = vec![0.0; means.len()];
        self.quantiles(Probability::from_logit(left.x - margin), means)?;
        self.quantiles(Probability::from_logit(right.x + margin), &mut above)?;
        let (low, high) = (sum(means.iter().copied()), sum(above.iter().copied()));
        if !(high - low).is_finite() {
            return Err(Error::Truncated(Side::upper_if(low.is_finite())));
        }
        let fraction =
            if high > low { ((total - low) / (high - low)).clamp(0.0, 1.0) } else { 0.0 };
        means.iter_mut().zip(above).for_each(|(mean, above)| *mean += fraction * (above - *mean));
        Ok(self.error_of(means))
    }

    fn average(&self, change: Change, mut wanted: Wanted) -> Result<Average> {
        if let Change::Distortion(_) = change {
            // Distortion measures add up over comonotonic losses.
            let (mut total, mut error) = (Sum::default(), 0.0);
            for (i, member) in self.members.iter().enumerate() {
                let own = member.average(change, Wanted::total())?;
                total += own.mean;
                error += own.error + 1e-13 * own.mean.abs();
                wanted.means.iter_mut().for_each(|means| means[i] = own.mean);
            }
            return Ok(Average { mean: total.value(), ln_weight: 0.0, error });
        }
        ranks::average(self, change, wanted, |rank, _, means| self.quantiles(rank, means))
    }

    /// Quantiles rise together as the reciprocals of their densities, unless some jump.
    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        let right = if self.end_at(total) == Some(Probability::ONE) {
            -1e-12 * total.abs() - 2.0 * self.slack(total)
        } else {
            4e-15 * total.abs() + self.slack(total)
        };
        let Crossing { left, right } = self.cross(total + right, Choice::Largest)?;
        let margin = (4.0 * SAME_PROBABILITY).max(4.0 * f64::EPSILON * left.x.abs());
        let (mut below, mut above) = (vec![0.0; slopes.len()], vec![0.0; slopes.len()]);
        self.quantiles(Probability::from_logit(left.x - margin), &mut below)?;
        self.quantiles(Probability::from_logit(right.x + margin), &mut above)?;
        let mut jumps = vec![0.0; slopes.len()];
        for (i, member) in self.members.iter().enumerate() {
            let ln_density = member.ln_density(below[i].midpoint(above[i]))?;
            (slopes[i], jumps[i]) =
                ln_density.map_or((f64::NEG_INFINITY, above[i] - below[i]), |ln| (-ln, 0.0));
        }
        if jumps.iter().any(|&jump| jump > 0.0) {
            slopes.copy_from_slice(&jumps);
        } else {
            exp_below_largest(slopes);
        }
        let whole = sum(slopes.iter().copied());
        slopes.iter_mut().for_each(|slope| *slope /= whole);
        Ok(())
    }

    fn ln_density(&self, total: f64) -> Result<Option<f64>> {
        let (mut losses, mut slopes) =
            (vec![0.0; self.members.len()], vec![0.0; self.members.len()]);
        self.conditional_means(total, &mut losses)?;
        self.conditional_slopes(total, &mut slopes)?;
        // The rank moves with any member's loss by that member's density.
        let fastest =
            (0..slopes.len()).max_by(|&a, &b| slopes[a].total_cmp(&slopes[b])).unwrap_or(0);
        Ok(self.members[fastest].ln_density(losses[fastest])?.map(|ln| ln + slopes[fastest].ln()))
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        let Change::Distortion(distortion) = change else { return None };
        let own = self.members.iter().map(|member| member.distortion_rate(distortion, &mut []));
        Some(own.collect::<Result<Vec<Rate>>>().map(|own| {
            let (ln_scale, rates) = Rate::on_one_scale(&own);
            members.iter_mut().zip(&rates).for_each(|(member, rate)| *member = *rate);
            Rate { ln_scale, total: sum(rates) }
        }))
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        once(&self.steps, || self.listed()).as_ref().map(Cow::Borrowed)
    }

    fn slack(&self, total: f64) -> f64 {
        let side =
            Side::upper_if((total - self.support[1]).abs() < (total - self.support[0]).abs());
        let size = if self.sizes[side].is_finite() { self.sizes[side] } else { 0.0 };
        4.0 * f64::EPSILON * size
    }

    fn least_positive(&self) -> f64 {
        let jump = self.cross(0.0, Choice::Largest).ok().filter(|_| self.support[0] == 0.0);
        jump.map_or(self.support[0], |jump| jump.right.value)
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        self.members.iter().map(|member| member.quantile_error(quantile)).fold(0.0, f64::max)
    }

    fn is_mixed(&self) -> bool {
        false
    }
}
