//! A pool that is normal in each of several regimes.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rand::{Rng, RngExt};
use riskshare_formula::{Mathematics, Scalar, Term};
use riskshare_numerics::special::{self, ln_normal_cdf, normal_hazard};
use riskshare_numerics::{Probability, ln_add, sum};

use super::{ClosedDensity, ConditionalMeans, varying_normal};
use crate::joint::written::define_tilted;
use crate::{Cumulant, Elliptical, Error, Law, Regression, Result, Tilted, require};

const REALS: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

#[derive(Debug)]
pub(crate) struct Regimes {
    probabilities: Vec<f64>,
    normals: Vec<Elliptical>,
    total: Mixture,
}

/// The logarithm of the sum of some weights, and each as a part of it, from their `logs`.
fn normalised<T: Scalar>(logs: Vec<T>) -> (T, Vec<T>) {
    let logs: Vec<T> = logs.into_iter().map(|log| log.named("L")).collect();
    let top = logs[1..].iter().fold(logs[0], |top, &log| top.greater(log).named("top"));
    let weights: Vec<T> = logs.iter().map(|&log| (log - top).exp().named("w")).collect();
    let whole = T::sum(weights.iter().copied()).named("W");
    (top + whole.ln(), weights.into_iter().map(|weight| (weight / whole).named("pi")).collect())
}

impl Regimes {
    pub(crate) fn new(regimes: Vec<(f64, DVector<f64>, DMatrix<f64>)>) -> Result<Self> {
        let members = regimes.first().ok_or_else(|| Error::invalid("regimes", "is empty"))?.1.len();
        let whole = sum(regimes.iter().map(|regime| regime.0));
        let (mut probabilities, mut normals) = (Vec::new(), Vec::new());
        for ((probability, mean, covariance), r) in regimes.into_iter().zip(1..) {
            probabilities.push(
                require::positive(
                    format_args!("the probability of entry {r} of regimes"),
                    probability,
                )? / whole,
            );
            require::length(&format!("the mean of entry {r} of regimes"), mean.len(), members)?;
            normals.push(varying_normal(&format!("entry {r} of regimes"), mean, covariance)?);
        }
        require::that(
            "the sum of the probabilities of regimes",
            whole,
            (whole - 1.0).abs() <= 1e-6,
            "1",
        )?;
        let total = Mixture::of(&probabilities, &normals, |normal| {
            [normal.total_mean(), normal.total_dispersion().sqrt()]
        });
        Ok(Self { probabilities, normals, total })
    }

    /// Each regime's regression line, weighted by its probability given the total.
    fn means<T: Scalar>(&self, total: T, means: &mut [T]) {
        let scores: Vec<T> =
            self.total.0.iter().map(|part| ((total - part.mean) / part.sd).named("z")).collect();
        let log =
            |(part, &z): (&Part, &T)| -(z.squared() / 2.0) + (part.ln_probability - part.sd.ln());
        let weights = normalised(self.total.0.iter().zip(&scores).map(log).collect()).1;
        for (i, mean) in means.iter_mut().enumerate() {
            let line = |r: usize| {
                scores[r] * (self.normals[r].with_total()[i] / self.total.0[r].sd)
                    + self.normals[r].means()[i]
            };
            *mean = T::sum((0..weights.len()).map(|r| weights[r] * line(r)));
        }
    }

    /// Under a tilt each regime stays normal, with another probability.
    fn tilted<T: Scalar>(&self, t: T) -> Tilted<T> {
        let (parts, regimes) = (&self.total.0, 0..self.normals.len());
        let (ln_mgf, weights) = normalised(
            parts
                .iter()
                .map(|part| t * (t * (0.5 * part.sd * part.sd) + part.mean) + part.ln_probability)
                .collect(),
        );
        let average =
            |value: &dyn Fn(usize) -> T| T::sum(regimes.clone().map(|r| weights[r] * value(r)));
        let totals: Vec<T> =
            parts.iter().map(|part| (t * (part.sd * part.sd) + part.mean).named("y")).collect();
        let mean = average(&|r| totals[r]).named("m_S");
        let member = |i: usize| {
            let with_total = |r: usize| self.normals[r].with_total()[i];
            let own = |r: usize| t * with_total(r) + self.normals[r].means()[i];
            let tilted = average(&own).named("m");
            (
                tilted,
                average(&|r| (own(r) - tilted) * (totals[r] - mean) + with_total(r)).named("v"),
            )
        };
        let (means, covariances) =
            (0..self.members()).map(|i| t.for_member(i, || member(i))).unzip();
        let variance = average(&|r| (totals[r] - mean).squared() + parts[r].sd * parts[r].sd);
        Tilted { ln_mgf, mean, variance, means, covariances }
    }
}

impl Cumulant for Regimes {
    fn members(&self) -> usize {
        self.normals[0].members()
    }

    fn support(&self) -> [f64; 2] {
        REALS
    }

    fn domain(&self) -> [f64; 2] {
        REALS
    }

    fn tilt(&self, t: f64) -> Result<Tilted> {
        Some(self.tilted(t))
            .filter(|tilted| !tilted.mean.is_nan())
            .ok_or(Error::Truncated(if t > 0.0 { crate::Side::Upper } else { crate::Side::Lower }))
    }

    fn tilt_formula<'a>(&self, t: Term<'a>) -> Option<Tilted<Term<'a>>> {
        Some(self.tilted(t))
    }
}

impl ConditionalMeans for Regimes {
    crate::by_generic_means!();

    fn write(&self, mathematics: &mut Mathematics) {
        mathematics.shares("sum(r, f_r*(mu_ri + sigma_riS/sigma_rS*z_r))/sum(r, f_r)");
        mathematics.define(&["f_r = p_r*phi(z_r)/sigma_rS", "z_r = (s - mu_rS)/sigma_rS"]);
    }
}

impl ClosedDensity for Regimes {
    fn name(&self) -> &'static str {
        "a mixture of normal laws, one for each regime"
    }

    fn numbers(&self) -> Vec<f64> {
        let regimes = self
            .normals
            .iter()
            .flat_map(|normal| normal.means().iter().chain(normal.matrix().iter()));
        self.probabilities.iter().chain(regimes).copied().collect()
    }

    fn law(&self, member: Option<usize>) -> (f64, Arc<dyn Law>) {
        let own = |i: usize| {
            Mixture::of(&self.probabilities, &self.normals, |normal| {
                [normal.means()[i], normal.scales()[i]]
            })
        };
        (0.0, Arc::new(member.map_or_else(|| self.total.clone(), own)))
    }

    fn regrouped(&self, groups: &[Vec<usize>]) -> Result<crate::Model> {
        let regime = |(&probability, normal): (&f64, &Elliptical)| {
            let part = normal.regrouped(groups);
            (probability, DVector::from_row_slice(part.means()), DMatrix::clone(part.matrix()))
        };
        crate::Model::normal_mixture(
            self.probabilities.iter().zip(&self.normals).map(regime).collect(),
        )
    }

    fn regressions(&self, member: usize, _: f64, _: f64) -> Vec<Regression> {
        let regime = |(&weight, normal): (&f64, &Elliptical)| {
            normal.regression(member, weight, 1.0, [normal.means()[member], normal.total_mean()])
        };
        self.probabilities.iter().zip(&self.normals).map(regime).collect()
    }

    fn has_one_peak(&self) -> bool {
        false
    }

    fn sample(&self, rng: &mut dyn Rng, row: &mut [f64]) {
        let mut left: f64 = rng.random();
        let passed = self.probabilities.iter().position(|probability| {
            left -= probability;
            left < 0.0
        });
        self.normals[passed.unwrap_or(0)].sample(rng, row);
    }

    fn write_model(&self, mathematics: &mut Mathematics, tilt: &str) {
        let means: Vec<Vec<f64>> =
            self.normals.iter().map(|normal| normal.means().to_vec()).collect();
        let matrices: Vec<_> = self.normals.iter().map(|normal| normal.matrix().clone()).collect();
        mathematics.count('r', means.len(), "regime");
        mathematics.vector("p_r", "the probability of regime r", self.probabilities.clone());
        mathematics
            .indexed("mu_ri", "the mean loss of member i in it", move |at| means[at[0]][at[1]]);
        mathematics.symmetric("sigma_rij", "the covariance of members i and j in it", move |at| {
            matrices[at[0]][(at[1], at[2])]
        });
        define_tilted(
            mathematics,
            tilt,
            &[
                "mu_i = sum(r, p_r*mu_ri)",
                "mu_rS = sum(j, mu_rj)",
                "sigma_riS = sum(j, sigma_rij)",
                "sigma_rS = sqrt(sum(j, sigma_rjS))",
                "w_r = p_r*exp(mu_rS*t + sigma_rS^2*t^2/2)",
                "psi_S = ln(sum(r, w_r))",
                "m_ri = mu_ri + sigma_riS*t",
                "m_i = sum(r, w_r*m_ri)/sum(r, w_r)",
                "v_i = sum(r, w_r*(sigma_riS + (m_ri - m_i)*sum(j, m_rj)))/sum(r, w_r)",
            ],
        );
    }
}

#[derive(Clone, Copy, Debug)]
struct Part {
    ln_probability: f64,
    mean: f64,
    sd: f64,
}

/// A mixture of normal laws.
#[derive(Clone, Debug)]
struct Mixture(Vec<Part>);

impl Mixture {
    fn of(
        probabilities: &[f64],
        normals: &[Elliptical],
        moments: impl Fn(&Elliptical) -> [f64; 2],
    ) -> Self {
        let part = |(probability, [mean, sd]): (&f64, [f64; 2])| Part {
            ln_probability: probability.ln(),
            mean,
            sd,
        };
        Self(probabilities.iter().zip(normals.iter().map(moments)).map(part).collect())
    }

    fn ln_sum(&self, ln_term: impl Fn(&Part) -> f64) -> f64 {
        self.0
            .iter()
            .map(|part| part.ln_probability + ln_term(part))
            .fold(f64::NEG_INFINITY, ln_add)
    }

    /// The mean beyond the quantile at `level`, upward if `sign` is 1 and downward if it is −1.
    fn mean_beyond(&self, level: Probability, sign: f64) -> f64 {
        let edge = self.quantile(level);
        if edge.is_infinite() {
            return if edge * sign > 0.0 { edge } else { self.mean() };
        }
        let score = |part: &Part| sign * (edge - part.mean) / part.sd;
        let whole = self.ln_sum(|part| ln_normal_cdf(-score(part)));
        let term = |part: &Part| {
            (part.ln_probability + ln_normal_cdf(-score(part)) - whole).exp()
                * (part.mean + sign * part.sd * normal_hazard(score(part)))
        };
        sum(self.0.iter().map(term))
    }
}

impl Law for Mixture {
    fn support(&self) -> [f64; 2] {
        REALS
    }

    fn mean(&self) -> f64 {
        sum(self.0.iter().map(|part| part.ln_probability.exp() * part.mean))
    }

    fn variance(&self) -> f64 {
        let mean = self.mean();
        sum(self
            .0
            .iter()
            .map(|part| part.ln_probability.exp() * (part.sd.powi(2) + (part.mean - mean).powi(2))))
    }

    fn ln_density(&self, x: f64) -> f64 {
        self.ln_sum(|part| -0.5 * ((x - part.mean) / part.sd).powi(2) - part.sd.ln())
            - special::LN_SQRT_TAU
    }

    fn cdf(&self, x: f64) -> Probability {
        let [below, above] = [1.0, -1.0]
            .map(|sign| self.ln_sum(|part| ln_normal_cdf(sign * (x - part.mean) / part.sd)));
        Probability::from_ln_parts(below, above)
    }

    fn tail_mean(&self, level: Probability) -> f64 {
        self.mean_beyond(level, 1.0)
    }

    fn lower_tail_mean(&self, level: Probability) -> f64 {
        self.mean_beyond(level, -1.0)
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        REALS
    }
}
