//! The independent terms of a total, each from an origin that suits a lattice.

use std::sync::{Arc, OnceLock};

use riskshare_distributions::placement::{least_claim, marks, narrowest};
use riskshare_distributions::{Anatomy, Clusters, Cumulant, Error, Factors, Loss, Result, Values};
use riskshare_inversion::Inverse;
use riskshare_numerics::piecewise::atoms::{Atom, SAME_PLACE};
use riskshare_numerics::{Side, sum};

use super::compound;
use super::discretise::Placed;
use super::series::{Mesh, Series};

/// Which compound factors are merged into one compound Poisson law.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Merge {
    /// None, as under a copula.
    Nothing,
    Poisson,
    /// Negative binomial ones too, by their clusters of claims, under this contagion.
    Clusters(f64),
}

/// A factor Y that enters the total as `multiple` × (Y − `origin`), beside a constant.
pub(super) struct Part {
    pub(super) factor: usize,
    pub(super) multiple: f64,
    pub(super) origin: f64,
}

pub(super) struct Parts {
    pub(super) pool: Arc<Factors>,
    pub(super) single: Vec<Part>,
    /// Compound Poisson factors, whose sum is one compound Poisson law with this `rate`.
    pub(super) poisson: Vec<Part>,
    pub(super) rate: f64,
    /// The variance of what multiplies that rate.
    pub(super) contagion: f64,
    /// The total at lattice point 0.
    pub(super) origin: f64,
    spread: OnceLock<f64>,
    support: OnceLock<[f64; 2]>,
    /// The steps that most amounts are nearest to being multiples of.
    pub(super) periods: OnceLock<Vec<f64>>,
}

impl Parts {
    /// How far rounding may have moved a total that was added up from places.
    pub(super) fn slack(&self, total: f64) -> f64 {
        if total.is_finite() { 0.5 * SAME_PLACE * (total.abs() + self.origin.abs()) } else { 0.0 }
    }

    /// The least and greatest totals.
    pub(super) fn support(&self) -> [f64; 2] {
        *self.support.get_or_init(|| self.pool.support())
    }

    /// A lower bound on the positive totals, which are multiples of a `step` unless that is 0.
    pub(super) fn least_positive(&self, step: f64) -> f64 {
        let own = |part: &Part| match self.loss(part) {
            loss if part.origin == 0.0 && part.multiple > 0.0 => part.multiple * least_claim(loss),
            _ => step,
        };
        let ([low, high], least) =
            (self.support(), self.all().map(own).fold(f64::INFINITY, f64::min));
        if low > 0.0 { low } else { least.max(step).min(high) }
    }

    pub(super) fn new(pool: &Arc<Factors>) -> Self {
        Self::grouped(pool, Merge::Poisson)
    }

    pub(super) fn grouped(pool: &Arc<Factors>, merge: Merge) -> Self {
        let (mut single, mut poisson) = (Vec::new(), Vec::new());
        for (factor, (loss, &multiple)) in pool.losses().iter().zip(pool.multiples()).enumerate() {
            let (law, severity) = loss.parts();
            // A density is likeliest to be singular at its end, so that goes on a lattice point.
            let end = law.support()[usize::from(multiple < 0.0)];
            let origin = match (severity, law.values()) {
                (None, _) if end.is_finite() => end,
                (None, Values::Continuous) if law.mean().is_finite() => law.mean(),
                _ => 0.0,
            };
            let merges = match (merge, Clusters::of(law).filter(|_| severity.is_some())) {
                (Merge::Poisson, Some(count)) => count.odds == 0.0,
                (Merge::Clusters(_), count) => count.is_some(),
                _ => false,
            };
            let group = if merges { &mut poisson } else { &mut single };
            group.extend((multiple != 0.0).then_some(Part { factor, multiple, origin }));
        }
        let count = |part: &Part| Clusters::of(pool.losses()[part.factor].parts().0);
        let rate = sum(poisson.iter().filter_map(count).map(Clusters::rate));
        let contagion = if let Merge::Clusters(contagion) = merge { contagion } else { 0.0 };
        let origin = sum(single.iter().map(|part: &Part| part.multiple * part.origin));
        let (spread, support, periods) = Default::default();
        Self {
            pool: pool.clone(),
            single,
            poisson,
            rate,
            contagion,
            origin,
            spread,
            support,
            periods,
        }
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Part> + Clone {
        self.single.iter().chain(&self.poisson)
    }

    /// The parts that can be below their origins.
    pub(super) fn falling(&self) -> impl Iterator<Item = &Part> + Clone {
        self.all().filter(|part| self.least(part) < 0.0)
    }

    /// The least that a part adds to the total, from its origin.
    pub(super) fn least(&self, part: &Part) -> f64 {
        self.pool.support_of([(part.factor, part.multiple)])[0] - part.multiple * part.origin
    }

    /// ln of the probability that a part which rises is at its origin, or else has no claim.
    pub(super) fn ln_least(&self, part: &Part) -> f64 {
        self.loss(part).parts().0.cdf(part.origin).ln()
    }

    pub(super) fn loss(&self, part: &Part) -> &Loss {
        &self.pool.losses()[part.factor]
    }

    /// The count and the claim of a merged part.
    pub(super) fn clusters(&self, part: &Part) -> (Clusters, &Loss) {
        let (count, claim) = self.loss(part).parts();
        let plain = Clusters { mean: count.mean(), odds: 0.0 };
        (Clusters::of(count).unwrap_or(plain), claim.unwrap_or(self.loss(part)))
    }

    /// About how many sizes of loss the merged parts have, if all are listed and none is negative.
    pub(super) fn kinds(&self) -> Option<usize> {
        let kinds = |part: &Part| {
            let (count, claim) = self.clusters(part);
            let Values::Listed(values) = claim.law()?.values() else { return None };
            let sizes = if count.odds > 0.0 { 4 } else { 1 };
            values.iter().all(|&x| x * part.multiple >= 0.0).then_some(sizes * values.len())
        };
        self.poisson.iter().map(kinds).sum()
    }

    /// Whether all that varies is listed losses that happen at rates.
    pub(super) fn are_events(&self) -> bool {
        let is_fixed = |[low, high]: [f64; 2]| low == high;
        self.single.iter().all(|part| is_fixed(self.loss(part).support()))
            && self.kinds().is_some_and(|kinds| kinds > 0)
    }

    /// A part's values from its origin, if it is a life: one loss that has at most three.
    pub(super) fn life(&self, part: &Part) -> Option<Vec<Atom>> {
        let law = self.loss(part).law()?;
        let Values::Listed(values @ ([_] | [_, _] | [_, _, _])) = law.values() else { return None };
        let atom = |&x: &f64| Atom {
            at: (x - part.origin) * part.multiple,
            mass: law.ln_density(x).exp(),
        };
        Some(values.iter().map(atom).collect())
    }

    pub(super) fn series(&self, part: &Part, mesh: &Mesh) -> Result<Series> {
        Self::place(self.loss(part), part, mesh)
    }

    pub(super) fn place(loss: &Loss, part: &Part, mesh: &Mesh) -> Result<Series> {
        match loss.parts() {
            (law, None) => {
                Placed { law, origin: part.origin, multiple: part.multiple, mesh }.series()
            }
            (frequency, Some(claim)) => {
                compound::compound(frequency, &Self::place(claim, part, mesh)?, mesh)
            }
        }
    }

    /// The rate of a compound Poisson part times the law of one of its claims.
    pub(super) fn claims(&self, part: &Part, mesh: &Mesh) -> Result<Series> {
        let (frequency, claim) = self.loss(part).parts();
        let mut claims = Self::place(claim.unwrap_or(self.loss(part)), part, mesh)?;
        claims.ln_scale += frequency.mean().ln();
        claims.ln_noise += frequency.mean().ln();
        Ok(claims)
    }

    /// Turns each part's Σ w E[Y − origin | S] into the members' Σ w κ, where Σ w is `weight`.
    pub(super) fn members(&self, moments: impl Iterator<Item = f64>, weight: f64) -> Vec<f64> {
        let factors = self.pool.losses().iter().zip(self.pool.multiples());
        let mut means: Vec<f64> =
            factors.map(|(loss, &c)| if c == 0.0 { weight * loss.mean() } else { 0.0 }).collect();
        self.all()
            .zip(moments)
            .for_each(|(part, moment)| means[part.factor] = weight * part.origin + moment);
        self.pool.load(means)
    }

    /// The members' losses where the total is at one end of its support.
    pub(super) fn at_end(&self, side: Side) -> Vec<f64> {
        let end = |part: &Part| {
            self.loss(part).support()[side.flipped_if(part.multiple < 0.0)] - part.origin
        };
        self.members(self.all().map(end), 1.0)
    }

    /// The largest step of which every atom and kink is a multiple, if there is a fair one.
    pub(super) fn common_step(&self) -> Option<f64> {
        let marks = self.all().flat_map(|part| marks(self.loss(part), part.origin, part.multiple));
        riskshare_numerics::common_step(&marks.filter(|mark| mark.0 != 0.0).collect::<Vec<_>>())
    }

    /// The standard deviation of the total.
    pub(super) fn spread(&self) -> f64 {
        *self.spread.get_or_init(|| {
            let mean: f64 =
                self.poisson.iter().map(|part| part.multiple * self.loss(part).mean()).sum();
            let own = self.all().map(|part| part.multiple.powi(2) * self.loss(part).variance());
            (own.sum::<f64>()
                + if self.contagion > 0.0 { self.contagion * mean * mean } else { 0.0 })
            .sqrt()
        })
    }

    /// Whether one step can serve all the densities: they have no kink at an upper end, are of
    /// like size, and are light in the tail or at most four.
    pub(super) fn suit_a_lattice(&self) -> bool {
        let varying = || self.all().filter(|part| !self.loss(part).is_discrete());
        let widths = varying().map(|part| narrowest(self.loss(part)) * part.multiple.abs());
        let [least, most] = widths
            .fold([f64::INFINITY, 0.0], |[least, most], width| [width.min(least), width.max(most)]);
        let is_light = self.pool.domain().iter().all(|end| *end != 0.0);
        let count = varying().count();
        varying().all(|part| self.loss(part).innermost().support()[1].is_infinite())
            && (most < 300.0 * least || count > 2000)
            && (is_light || count <= 4)
    }

    /// The cumulant function of the sum of some parts, and its derivative.
    pub(super) fn cumulant<'a>(&self, parts: impl Iterator<Item = &'a Part>, t: f64) -> [f64; 2] {
        parts.fold([0.0; 2], |[log, mean], part| {
            let [own_log, own_mean, _] = self.loss(part).cumulant(t * part.multiple);
            [
                log + own_log - t * part.multiple * part.origin,
                mean + part.multiple * (own_mean - part.origin),
            ]
        })
    }

    /// The tilt towards one side at which `f` of the cumulant function reaches `target`.
    pub(super) fn tilt_where<'a>(
        &self,
        parts: impl Iterator<Item = &'a Part> + Clone,
        side: Side,
        target: f64,
        f: impl Fn(f64, [f64; 2]) -> f64,
    ) -> Result<f64> {
        let (sign, limit) = (side.sign(), self.pool.domain()[side].abs());
        let variance: f64 =
            parts.clone().map(|part| part.multiple.powi(2) * self.loss(part).variance()).sum();
        let value = |t: f64| {
            Some(f(sign * t, self.cumulant(parts.clone(), sign * t)))
                .filter(|value| !value.is_nan())
        };
        let inverse = Inverse::rising()
            .on(0.0, limit.min(1e6 / variance.sqrt()))
            .near(0.0, variance.sqrt().recip());
        match inverse
            .within(1e-6 * target.abs())
            .strict()
            .cross(|t| value(t).unwrap_or(f64::INFINITY), target)
        {
            Ok(crossing) => Ok(sign * crossing.left.x),
            Err(_) if limit > 0.0 => Ok(sign * (0.999 * limit).min(1e6 / variance.sqrt())),
            Err(_) => Err(Error::Unsupported(
                "the lattice engine cannot hold so heavy a tail here".into(),
            )),
        }
    }

    /// Chernoff's bound on the sum of some parts, passed with probability below e^−`depth`.
    pub(super) fn reach<'a>(
        &self,
        parts: impl Iterator<Item = &'a Part> + Clone,
        side: Side,
        depth: f64,
    ) -> Result<f64> {
        let t = self.tilt_where(parts.clone(), side, depth, |t, [log, mean]| t * mean - log)?;
        Ok((self.cumulant(parts, t)[0] + depth) / t)
    }
}
