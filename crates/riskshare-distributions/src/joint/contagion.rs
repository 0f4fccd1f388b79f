//! Bad years that are common to all: one gamma variable G, with mean 1 and variance c, multiplies
//! the rates of every member's claims.
//!
//! Given G the total's cumulant function is G K, where K is that of the members without contagion.
//! So the total's own is −ln(1 − c K)/c. This is the mixed Poisson model, and CreditRisk+ with one
//! sector (Credit Suisse, 1997).

use std::sync::{Arc, OnceLock};

use rand::{Rng, RngExt};
use rayon::prelude::*;
use riskshare_formula::{Function, Scalar, Term};
use riskshare_inversion::Inverse;
use riskshare_numerics::sum;

use crate::laws::{Discrete, NegativeBinomial, Poisson};
use crate::limits::Limit;
use crate::{Anatomy, Clusters, Cumulant, Error, Factors, Loss, Result, Side, Tilted};

const YEARS: Limit = Limit::new("kinds of year to integrate over", 2000);

/// Compound members, and the variance of what multiplies their rates.
#[derive(Debug)]
pub struct Contagion {
    /// The members in a usual year. Each loss is a compound of [`Clusters`], or is 0.
    pub members: Arc<Factors>,
    /// The variance c, which is positive.
    pub variance: f64,
    /// Found when first asked for, since that takes many cumulants of every member.
    domain: OnceLock<[f64; 2]>,
}

impl Contagion {
    /// `name` says what to call a loss that has no rate.
    pub(crate) fn new(
        members: &Factors,
        variance: f64,
        name: impl Fn(usize) -> String,
    ) -> Result<Self> {
        let one = Loss::from(Discrete::fixed(1.0, 1.0)?);
        let compound = |(k, loss): (usize, &Loss)| match (Clusters::of(loss.parts().0), loss.law())
        {
            (Some(_), Some(_)) => Loss::compound(loss.clone(), one.clone()),
            (None, _) if loss.support() != [0.0; 2] => Err(Error::invalid(
                "contagion",
                format!(
                    "multiplies rates of claims, and {} has none: it must be a Poisson or negative \
                     binomial count, a compound of one or a Tweedie law, with terms only on its claims",
                    name(k)
                ),
            )),
            _ => Ok(loss.clone()),
        };
        let losses = members.losses().iter().enumerate().map(compound).collect::<Result<_>>()?;
        let members = Arc::new(members.with_losses(losses)?);
        Ok(Self { members, variance, domain: OnceLock::new() })
    }

    /// The members' own domain, up to where c K reaches 1.
    fn poles(&self) -> [f64; 2] {
        let Self { members, variance, .. } = self;
        let pole = |end: f64| {
            let used = |t: f64| {
                let terms = members.losses().par_iter().zip(members.multiples());
                let logs: Vec<f64> =
                    terms.map(|(loss, c)| loss.cumulant(c * t.copysign(end))[0]).collect();
                Some(variance * sum(logs)).filter(|used| !used.is_nan()).unwrap_or(f64::INFINITY)
            };
            let start = sum(members.losses().iter().map(|loss| loss.mean().abs())).recip();
            let crossing = Inverse::rising().on(0.0, end.abs()).near(0.0, start).cross(used, 1.0);
            crossing.map_or(end, |crossing| crossing.right.x.copysign(end))
        };
        let own = members.domain();
        Side::BOTH.map(|side| match own[side] {
            end if end == 0.0 || members.support()[side] == 0.0 => end,
            end => pole(end),
        })
    }

    /// The moments under a tilt, from the members' `usual` ones. G is then gamma with the mean w.
    fn tilted<T: Scalar>(&self, usual: Tilted<T>) -> Tilted<T> {
        let used = (usual.ln_mgf * self.variance).named("u");
        let weight = (T::from(1.0) / used.one_minus()).named("w");
        let mean = (usual.mean * weight).named("m_G");
        let means: Vec<T> = usual.means.iter().map(|&own| own * weight).collect();
        let covariance = |(&usual, &own): (&T, &T)| usual * weight + own * mean * self.variance;
        Tilted {
            ln_mgf: -((-used).map(Function::Ln1p) / self.variance),
            mean,
            variance: covariance((&usual.variance, &mean)),
            covariances: usual.covariances.iter().zip(&means).map(covariance).collect(),
            means,
        }
    }

    /// Values of G with their weights, by the trapezoid rule in ln G and out to a `floor`. The
    /// `step` is in units of what the year's claims can tell of G.
    pub fn years(&self, step: f64, floor: f64) -> Result<Vec<(f64, f64)>> {
        let counts = self.members.losses().iter().filter_map(|loss| Clusters::of(loss.parts().0));
        let (shape, rate) = (self.variance.recip(), sum(counts.map(Clusters::rate)));
        // Bad years have more claims, so the rule is even in the root of G above 1, and in ln G below.
        let step = 0.3 * step / (2.0 + shape + rate).sqrt();
        let year = |k: i32| {
            let x = 2.0 * step * f64::from(k);
            let root = (x - 1.0).exp().ln_1p() / (-1f64).exp().ln_1p();
            let slope = 1.0 / (1.0 + (1.0 - x).exp()) / root;
            (root * root, slope * (shape * (2.0 * root.ln() + 1.0 - root * root)).exp())
        };
        let side = |first: i32, sign: i32| {
            (first..)
                .map(move |k| year(sign * k))
                .take_while(|own| own.1 > floor)
                .take(YEARS.most())
        };
        let years: Vec<(f64, f64)> = side(0, 1).chain(side(1, -1)).collect();
        YEARS.check(years.len())?;
        let whole = sum(years.iter().map(|own| own.1));
        Ok(years.into_iter().map(|(factor, weight)| (factor, weight / whole)).collect())
    }

    /// The members in a year in which G is `factor`.
    pub fn in_year(&self, factor: f64) -> Result<Factors> {
        let scaled = |loss: &Loss| {
            let (count, Some(claim)) = loss.parts() else { return Ok(loss.clone()) };
            match Clusters::of(count) {
                Some(Clusters { mean, odds: 0.0 }) => {
                    Loss::compound(Poisson::new(factor * mean)?, claim.clone())
                }
                Some(Clusters { mean, odds }) => {
                    let count = NegativeBinomial::new(factor * mean / odds, factor * mean)?;
                    Loss::compound(count, claim.clone())
                }
                None => Ok(loss.clone()),
            }
        };
        self.members.with_losses(self.members.losses().iter().map(scaled).collect::<Result<_>>()?)
    }

    /// Draws G.
    pub(crate) fn sample_factor(&self, rng: &mut dyn Rng) -> f64 {
        let year = rand_distr::Gamma::new(self.variance.recip(), self.variance);
        year.map_or(1.0, |law| rng.sample(law))
    }

    pub(crate) fn sample(&self, rng: &mut dyn Rng, row: &mut [f64]) {
        let factor = self.sample_factor(rng);
        let draw = |loss: &Loss| {
            let count = Clusters::of(loss.parts().0).map_or(0.0, |own| own.sample(factor, rng));
            loss.sample_claims(count, rng)
        };
        row.copy_from_slice(&self.members.load(self.members.losses().iter().map(draw).collect()));
    }
}

impl Cumulant for Contagion {
    fn members(&self) -> usize {
        self.members.members()
    }

    fn support(&self) -> [f64; 2] {
        self.members.support()
    }

    fn domain(&self) -> [f64; 2] {
        *riskshare_numerics::once(&self.domain, || self.poles())
    }

    fn tilt(&self, t: f64) -> Result<Tilted> {
        let usual = self.members.tilt(t)?;
        if !(self.variance * usual.ln_mgf < 1.0) {
            return Err(Error::Infinite(format!("the moment generating function at {t:e}")));
        }
        Ok(self.tilted(usual))
    }

    fn tilt_formula<'a>(&self, t: Term<'a>) -> Option<Tilted<Term<'a>>> {
        self.members.tilt_formula(t).map(|usual| self.tilted(usual))
    }
}
