//! Bad years that are common to all: one gamma variable G, with mean 1 and variance c, multiplies
//! the rates of every member's claims.
//!
//! Given G the total's cumulant function is G K, where K is that of the members without contagion.
//! So the total's own is −ln(1 − c K)/c. This is the mixed Poisson model, and CreditRisk+ with one
//! sector (Credit Suisse, 1997).

use std::sync::{Arc, OnceLock};

use rand::{Rng, RngExt};
use riskshare_formula::{Function, Scalar, Term};
use riskshare_inversion::Inverse;
use riskshare_numerics::sum;

use crate::laws::Discrete;
use crate::{Anatomy, Clusters, Cumulant, Error, Factors, Loss, Result, Tilted};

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
            let is_past = |t: f64| {
                let terms = members.losses().iter().zip(members.multiples());
                let usual = sum(terms.map(|(loss, c)| loss.cumulant(c * t.copysign(end))[0]));
                f64::from(!(variance * usual < 1.0))
            };
            let start = sum(members.losses().iter().map(|loss| loss.mean().abs())).recip();
            let crossing =
                Inverse::rising().on(0.0, end.abs()).near(0.0, start).cross(is_past, 1.0);
            crossing.map_or(end, |crossing| crossing.right.x.copysign(end))
        };
        [0, 1].map(|side| match members.domain()[side] {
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
        *self.domain.get_or_init(|| self.poles())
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
