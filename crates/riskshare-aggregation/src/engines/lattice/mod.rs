//! Convolution, for any number of members that are independent, or are so given a copula's state.

mod compound;
mod discrete;
mod discretise;
mod events;
mod further;
mod graded;
mod mixture;
mod revealing;
mod series;
mod smooth;
mod window;

use std::sync::{Arc, OnceLock};

use riskshare_distributions::laws::Poisson;
use riskshare_distributions::placement::{is_composed, marks, narrowest};
use riskshare_distributions::{
    Anatomy, Cumulant, Error, Factors, Harm, Joint, Loss, Result, Values,
};
use riskshare_inversion::Inverse;
use riskshare_numerics::piecewise::atoms::SAME_PLACE;
use riskshare_numerics::sum;

use self::discrete::Discrete;
use self::discretise::Placed;
use self::events::Events;
use self::further::Further;
use self::graded::Graded;
pub(crate) use self::graded::retained_laws;
use self::mixture::GammaMixture;
pub(crate) use self::revealing::gives_away;
use self::series::{Mesh, Series};
use self::smooth::Smooth;
use super::{Attempt, shared};
use crate::fitted::Continuous;
use crate::{Evaluator, Profile};

/// The lowest floor at which products of masses still keep their digits.
const LOWEST_FLOOR: f64 = -690.0;
/// A mass is trusted if it is e to this power above the noise.
const CLEAR: f64 = 28.0;

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    let factors = match pool.joint() {
        Joint::Factors(factors) => factors,
        Joint::Copula(copula, members) => {
            let (latent, parts) = (copula.latent()?, Arc::new(Parts::grouped(members, false)));
            let graded = |()| shared(Graded::new(&parts, parts.common_step(), Some(latent)));
            return Some(members.refuse(Harm::Density).and_then(graded));
        }
        _ => return None,
    };
    let series = || GammaMixture::of(factors).and_then(|mixture| Continuous::profile(mixture).ok());
    Some(
        factors
            .refuse(Harm::Density)
            .and_then(|()| series().map_or_else(|| convolved(factors), Ok)),
    )
}

/// Exact if all laws are discrete with a fair common step. Otherwise on tilted lattices where those
/// are quick, since they reach furthest into the tails, or else on graded cells.
fn convolved(pool: &Arc<Factors>) -> Result<Arc<dyn Profile>> {
    let parts = Arc::new(Parts::new(pool));
    let step = parts.common_step();
    let graded = || shared(Graded::new(&parts, step, None));
    if parts.all().all(|part| is_discrete(parts.loss(part))) {
        let fair = step.filter(|&step| Discrete::is_quick(&parts, step));
        let exact = fair.and_then(|step| shared(Discrete::new(parts.clone(), step)).ok());
        let events = || shared(Ok(Events::of(&parts, step)?)).ok();
        return exact.or_else(events).map_or_else(graded, Ok);
    }
    let is_plain = |part: &Part| {
        let law = parts.loss(part).innermost();
        let is_fixed = law.support()[0] == law.support()[1];
        is_fixed || (law.values() == Values::Continuous && !is_composed(law))
    };
    if !parts.all().all(is_plain) {
        return graded();
    }
    let own = parts.clone();
    let smooth = move || Smooth::new(&own).and_then(Continuous::profile);
    if parts.suit_a_lattice() {
        smooth().or_else(|_| graded())
    } else {
        match graded() {
            Ok(near) => Ok(Arc::new(Further::new(near, smooth))),
            Err(error) => smooth().map_err(|_| error),
        }
    }
}

/// How many points the total's common step has over its support.
pub(crate) fn points(pool: &Arc<Factors>) -> f64 {
    let [low, high] = pool.support();
    Parts::new(pool).common_step().map_or(f64::INFINITY, |step| (high - low) / step)
}

pub(crate) fn is_discrete(loss: &Loss) -> bool {
    matches!(loss.innermost().values(), Values::Listed(_) | Values::Whole)
}

/// A factor Y that enters the total as `multiple` × (Y − `origin`), beside a constant.
struct Part {
    factor: usize,
    multiple: f64,
    origin: f64,
}

struct Parts {
    pool: Arc<Factors>,
    single: Vec<Part>,
    /// Compound Poisson factors, whose sum is one compound Poisson law with this `rate`.
    poisson: Vec<Part>,
    rate: f64,
    /// The total at lattice point 0.
    origin: f64,
    spread: OnceLock<f64>,
    /// The steps that most amounts are nearest to being multiples of.
    periods: OnceLock<Vec<f64>>,
}

impl Parts {
    /// How far rounding may have moved a total that was added up from places.
    fn slack(&self, total: f64) -> f64 {
        if total.is_finite() { 0.5 * SAME_PLACE * (total.abs() + self.origin.abs()) } else { 0.0 }
    }
    fn new(pool: &Arc<Factors>) -> Self {
        Self::grouped(pool, true)
    }

    /// Only `independent` compound Poisson factors merge.
    fn grouped(pool: &Arc<Factors>, independent: bool) -> Self {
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
            let merges = independent && severity.is_some() && law.downcast::<Poisson>().is_some();
            let group = if merges { &mut poisson } else { &mut single };
            group.extend((multiple != 0.0).then_some(Part { factor, multiple, origin }));
        }
        let rate =
            sum(poisson.iter().map(|part: &Part| pool.losses()[part.factor].parts().0.mean()));
        let origin = sum(single.iter().map(|part: &Part| part.multiple * part.origin));
        let (spread, periods) = Default::default();
        Self { pool: pool.clone(), single, poisson, rate, origin, spread, periods }
    }

    fn all(&self) -> impl Iterator<Item = &Part> + Clone {
        self.single.iter().chain(&self.poisson)
    }

    /// The parts that can be below their origins.
    fn falling(&self) -> impl Iterator<Item = &Part> + Clone {
        self.all().filter(|part| {
            self.pool.support_of([(part.factor, part.multiple)])[0] < part.multiple * part.origin
        })
    }

    fn loss(&self, part: &Part) -> &Loss {
        &self.pool.losses()[part.factor]
    }

    fn series(&self, part: &Part, mesh: &Mesh) -> Result<Series> {
        Self::place(self.loss(part), part, mesh)
    }

    fn place(loss: &Loss, part: &Part, mesh: &Mesh) -> Result<Series> {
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
    fn claims(&self, part: &Part, mesh: &Mesh) -> Result<Series> {
        let (frequency, claim) = self.loss(part).parts();
        let mut claims = Self::place(claim.unwrap_or(self.loss(part)), part, mesh)?;
        claims.ln_scale += frequency.mean().ln();
        claims.ln_noise += frequency.mean().ln();
        Ok(claims)
    }

    /// Turns each part's Σ w E[Y − origin | S] into the members' Σ w κ, where Σ w is `weight`.
    fn members(&self, moments: impl Iterator<Item = f64>, weight: f64) -> Vec<f64> {
        let factors = self.pool.losses().iter().zip(self.pool.multiples());
        let mut means: Vec<f64> =
            factors.map(|(loss, &c)| if c == 0.0 { weight * loss.mean() } else { 0.0 }).collect();
        self.all()
            .zip(moments)
            .for_each(|(part, moment)| means[part.factor] = weight * part.origin + moment);
        self.pool.load(means)
    }

    /// The members' losses where the total is at one end of its support.
    fn at_end(&self, side: usize) -> Vec<f64> {
        let end = |part: &Part| {
            self.loss(part).support()[side ^ usize::from(part.multiple < 0.0)] - part.origin
        };
        self.members(self.all().map(end), 1.0)
    }

    /// The largest step of which every atom and kink is a multiple, if there is a fair one.
    fn common_step(&self) -> Option<f64> {
        let marks = self.all().flat_map(|part| marks(self.loss(part), part.origin, part.multiple));
        riskshare_numerics::common_step(&marks.filter(|mark| mark.0 != 0.0).collect::<Vec<_>>())
    }

    /// The standard deviation of the total.
    fn spread(&self) -> f64 {
        *self.spread.get_or_init(|| {
            self.all()
                .map(|part| part.multiple.powi(2) * self.loss(part).variance())
                .sum::<f64>()
                .sqrt()
        })
    }

    /// Whether one step can serve all the densities: they have no kink at an upper end, are of
    /// like size, and are either few or light in the tail.
    fn suit_a_lattice(&self) -> bool {
        let varying = || self.all().filter(|part| !is_discrete(self.loss(part)));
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
    fn cumulant<'a>(&self, parts: impl Iterator<Item = &'a Part>, t: f64) -> [f64; 2] {
        parts.fold([0.0; 2], |[log, mean], part| {
            let [own_log, own_mean, _] = self.loss(part).cumulant(t * part.multiple);
            [
                log + own_log - t * part.multiple * part.origin,
                mean + part.multiple * (own_mean - part.origin),
            ]
        })
    }

    /// The tilt towards one side at which `f` of the cumulant function reaches `target`.
    fn tilt_where<'a>(
        &self,
        parts: impl Iterator<Item = &'a Part> + Clone,
        side: usize,
        target: f64,
        f: impl Fn(f64, [f64; 2]) -> f64,
    ) -> Result<f64> {
        let (sign, limit) = ([-1.0, 1.0][side], self.pool.domain()[side].abs());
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
    fn reach<'a>(
        &self,
        parts: impl Iterator<Item = &'a Part> + Clone,
        side: usize,
        depth: f64,
    ) -> Result<f64> {
        let t = self.tilt_where(parts.clone(), side, depth, |t, [log, mean]| t * mean - log)?;
        Ok((self.cumulant(parts, t)[0] + depth) / t)
    }
}
