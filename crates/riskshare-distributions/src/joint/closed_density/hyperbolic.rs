//! Generalised hyperbolic pools: X = ξ + Wγ + √W N(0, Σ).

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rand::Rng;
use riskshare_formula::{Mathematics, Scalar, Term};
use riskshare_numerics::sum;

use super::mixing::{self, Mixing};
use super::skewed::Skewed;
use super::{ClosedDensity, ConditionalMeans, varying_normal};
use crate::joint::written::define_tilted;
use crate::{Cumulant, Elliptical, Error, Law, Regression, Result, Tilted, require};

#[derive(Debug)]
pub(crate) struct Hyperbolic {
    locations: Vec<f64>,
    skews: Vec<f64>,
    /// N(0, Σ).
    normal: Elliptical,
    /// ξ_S, and the law of S − ξ_S.
    location: f64,
    total: Skewed,
    /// Each member's bᵢ and γᵢ − bᵢγ_S.
    lines: Vec<[f64; 2]>,
}

impl Hyperbolic {
    pub(crate) fn new(
        location: DVector<f64>,
        skew: DVector<f64>,
        scale: DMatrix<f64>,
        shape: [f64; 3],
    ) -> Result<Self> {
        require::length("skew", skew.len(), location.len())?;
        for (name, values) in [("location", &location), ("skew", &skew)] {
            for (value, i) in values.iter().zip(1..) {
                require::finite(format_args!("entry {i} of {name}"), *value)?;
            }
        }
        let (normal, mixing) =
            (varying_normal("scale", DVector::zeros(location.len()), scale)?, Mixing::new(shape)?);
        let (bound, required) = match skew.iter().all(|&skew| skew == 0.0) {
            true => (-0.5, "below -0.5 if psi is 0, or the means do not exist"),
            false => (-1.0, "below -1 if psi is 0 and there is skew, or the means do not exist"),
        };
        require::that(
            "lambda",
            mixing.lambda,
            mixing.psi > 0.0 || mixing.lambda < bound,
            required,
        )?;
        let (locations, skews): (Vec<f64>, Vec<f64>) = (location.data.into(), skew.data.into());
        let total = Skewed {
            skew: sum(skews.iter().copied()),
            scale: normal.total_dispersion().sqrt(),
            mixing,
        };
        let slopes =
            normal.with_total().iter().map(|with_total| with_total / normal.total_dispersion());
        let lines = slopes
            .zip(&skews)
            .map(|(slope, skew)| [slope, slope.mul_add(-total.skew, *skew)])
            .collect();
        Ok(Self {
            location: sum(locations.iter().copied()),
            locations,
            skews,
            normal,
            total,
            lines,
        })
    }

    /// κᵢ(s) = ξᵢ + bᵢ (s − ξ_S) + (γᵢ − bᵢγ_S) E[W | S = s], where W given S is of the same family.
    #[inline]
    fn means<T: Scalar>(&self, total: T, means: &mut [T]) {
        let Skewed { skew, scale, mixing: Mixing { lambda, chi, psi, .. } } = self.total;
        let excess = (total - total.given("xi_S", self.location)).named("y");
        let given = ((excess / total.given("sigma_S", scale)).squared() + chi).named("a");
        let w = if self.is_skew() {
            mixing::mean(lambda - 0.5, given, T::from(psi + (skew / scale).powi(2))).named("w")
        } else {
            T::zero()
        };
        // The mean of W is 0 where a variance-gamma density is infinite.
        let w = if chi == 0.0 && lambda < 0.5 { given.if_positive(|| w, T::zero) } else { w };
        for (i, (mean, [slope, lean])) in means.iter_mut().zip(&self.lines).enumerate() {
            *mean = total.for_member(i, || {
                total.given("xi", self.locations[i])
                    + total.given("b", *slope) * excess
                    + total.given("e", *lean) * w
            });
        }
    }

    fn is_skew(&self) -> bool {
        self.skews.iter().any(|&skew| skew != 0.0)
    }

    /// Under a tilt W stays in its family with a smaller ψ, and each skew grows by tσ_{i,S}.
    fn tilted<T: Scalar>(&self, t: T) -> Tilted<T> {
        let (Skewed { skew, scale, mixing }, [low, high]) = (self.total, self.domain());
        let Mixing { lambda, chi, .. } = mixing;
        let psi = ((t - low) * (T::from(high) - t) * (scale * scale)).named("psi");
        let w = mixing::mean(lambda, T::from(chi), psi).named("w");
        let spread = (w * (mixing::mean(lambda + 1.0, T::from(chi), psi) - w)).named("u");
        let x = if chi == 0.0 { T::zero() } else { (psi * chi).sqrt().named("x") };
        let mass = mixing::ln_scaled_mass(
            lambda,
            x,
            if lambda < 0.0 { T::from(chi.ln()) } else { psi.ln() },
        );
        let lean = (t * (scale * scale) + skew).named("g_S");
        let member = |i: usize| {
            let with_total = self.normal.with_total()[i];
            let own = t * with_total + self.skews[i];
            (own * w + self.locations[i], w * with_total + own * lean * spread)
        };
        let (means, covariances) = (0..self.members()).map(member).unzip();
        Tilted {
            ln_mgf: t * self.location + (mass - mixing.ln_scaled_mass())
                - (x - (chi * mixing.psi).sqrt()),
            mean: (lean * w + self.location).named("m_S"),
            variance: w * (scale * scale) + lean.squared() * spread,
            means,
            covariances,
        }
    }
}

impl Cumulant for Hyperbolic {
    fn members(&self) -> usize {
        self.skews.len()
    }

    fn support(&self) -> [f64; 2] {
        self.total.support()
    }

    fn domain(&self) -> [f64; 2] {
        self.total.cumulant_domain()
    }

    fn tilt(&self, t: f64) -> Result<Tilted> {
        let [low, high] = self.domain();
        if low < t && t < high {
            return Ok(self.tilted(t));
        } else if t != 0.0 {
            return Err(Error::Infinite(format!("the moment generating function at {t:e}")));
        }
        // At the end of its domain, moments of W may be infinite.
        let ([w, spread], times) = (self.total.mixing.moments(), crate::loss::times);
        let means: Vec<f64> = self
            .locations
            .iter()
            .zip(&self.skews)
            .map(|(location, &skew)| location + times(skew, w))
            .collect();
        let covariance = |(&with_total, skew): (&f64, &f64)| {
            times(with_total, w) + times(skew * self.total.skew, spread)
        };
        let covariances =
            self.normal.with_total().iter().zip(&self.skews).map(covariance).collect();
        Ok(Tilted {
            ln_mgf: 0.0,
            mean: self.location + self.total.mean(),
            variance: self.total.variance(),
            means,
            covariances,
        })
    }

    fn tilt_formula<'a>(&self, t: Term<'a>) -> Option<Tilted<Term<'a>>> {
        (self.domain() != [0.0; 2]).then(|| self.tilted(t))
    }
}

impl ConditionalMeans for Hyperbolic {
    crate::by_generic_means!();

    fn write(&self, mathematics: &mut Mathematics) {
        mathematics.shares("xi_i + b_i*(s - xi_S) + (gamma_i - b_i*gamma_S)*w_S");
        let is_student = self.total.mixing.psi == 0.0 && self.total.skew == 0.0;
        mathematics.define(&[
            "b_i = sigma_iS/sigma_S^2",
            match (is_student, self.total.mixing.chi == 0.0) {
                (true, _) => "w_S = -a/(2*lambda + 1)",
                (_, true) => "w_S = positive(a, sqrt(a/c)*K(lambda + 1/2, sqrt(a*c))/K(lambda - 1/2, sqrt(a*c)), -min(0, 1 - 2*lambda)/c)",
                _ => "w_S = sqrt(a/c)*K(lambda + 1/2, sqrt(a*c))/K(lambda - 1/2, sqrt(a*c))",
            },
            "a = chi + (s - xi_S)^2/sigma_S^2",
            "c = psi + gamma_S^2/sigma_S^2",
        ]);
    }
}

impl ClosedDensity for Hyperbolic {
    fn name(&self) -> &'static str {
        "a generalised hyperbolic law"
    }

    fn numbers(&self) -> Vec<f64> {
        let Mixing { lambda, chi, psi, .. } = self.total.mixing;
        [&[lambda, chi, psi], &self.locations[..], &self.skews, self.normal.matrix().as_slice()]
            .concat()
    }

    fn law(&self, member: Option<usize>) -> (f64, Arc<dyn Law>) {
        let own = |i: usize| {
            (
                self.locations[i],
                Skewed { skew: self.skews[i], scale: self.normal.scales()[i], ..self.total },
            )
        };
        let (location, law) = member.map_or((self.location, self.total), own);
        (location, Arc::new(law))
    }

    fn regrouped(&self, groups: &[Vec<usize>]) -> Result<crate::Model> {
        let of = |values: &[f64]| DVector::from_vec(crate::maps::sums(groups, values));
        let (Mixing { lambda, chi, psi, .. }, scale) =
            (self.total.mixing, DMatrix::clone(self.normal.regrouped(groups).matrix()));
        crate::Model::hyperbolic(of(&self.locations), of(&self.skews), scale, lambda, chi, psi)
    }

    fn regressions(&self, member: usize, step: f64, floor: f64) -> Vec<Regression> {
        let state = |(w, weight): (f64, f64)| {
            let own = self.locations[member] + w * self.skews[member];
            self.normal.regression(member, weight, w, [own, self.location + w * self.total.skew])
        };
        self.total.mixing.states(step, floor).into_iter().map(state).collect()
    }

    fn has_one_peak(&self) -> bool {
        true
    }

    fn sample(&self, rng: &mut dyn Rng, row: &mut [f64]) {
        let w = self.total.mixing.sample(rng);
        self.normal.sample(rng, row);
        for (i, loss) in row.iter_mut().enumerate() {
            *loss = self.locations[i] + w * self.skews[i] + w.sqrt() * *loss;
        }
    }

    fn write_model(&self, mathematics: &mut Mathematics, tilt: &str) {
        let (Mixing { lambda, chi, psi, .. }, matrix) =
            (self.total.mixing, self.normal.matrix().clone());
        mathematics.vector("xi_i", "the location of member i", self.locations.clone());
        mathematics.vector("gamma_i", "its skew", self.skews.clone());
        mathematics.symmetric("sigma_ij", "an entry of the scale matrix", move |at| {
            matrix[(at[0], at[1])]
        });
        for (name, value) in [("lambda", lambda), ("chi", chi), ("psi", psi)] {
            mathematics.scalar(name, "a parameter of the mixing law", value);
        }
        // The mean of W; and under the tilt, its mean w, its mean square u and the cumulant function.
        let (mean, tilted) = if chi == 0.0 {
            (
                "mu_W = 2*lambda/psi",
                ["w = 2*lambda/d", "u = 2*(lambda + 1)*w/d", "psi_S = xi_S*t + lambda*ln(psi/d)"],
            )
        } else {
            let (mean, cumulant) = match psi {
                0.0 => (
                    "mu_W = -chi/(2*lambda + 2)",
                    "psi_S = xi_S*t + ln(2*(sqrt(chi*d)/2)^(-lambda)*K(lambda, sqrt(chi*d))/Gamma(-lambda))",
                ),
                _ => (
                    "mu_W = sqrt(chi/psi)*K(lambda + 1, sqrt(chi*psi))/K(lambda, sqrt(chi*psi))",
                    "psi_S = xi_S*t + ln((psi/d)^(lambda/2)*K(lambda, sqrt(chi*d))/K(lambda, sqrt(chi*psi)))",
                ),
            };
            (
                mean,
                [
                    "w = sqrt(chi/d)*K(lambda + 1, sqrt(chi*d))/K(lambda, sqrt(chi*d))",
                    "u = (chi + 2*(lambda + 1)*w)/d",
                    cumulant,
                ],
            )
        };
        define_tilted(mathematics, tilt, &tilted);
        define_tilted(
            mathematics,
            tilt,
            &[
                mean,
                if self.is_skew() { "mu_i = xi_i + gamma_i*mu_W" } else { "mu_i = xi_i" },
                "xi_S = sum(j, xi_j)",
                "gamma_S = sum(j, gamma_j)",
                "sigma_iS = sum(j, sigma_ij)",
                "d = psi - 2*gamma_S*t - sigma_S^2*t^2",
                "g_i = gamma_i + sigma_iS*t",
                "m_i = xi_i + g_i*w",
                "v_i = sigma_iS*w + g_i*(u - w^2)*sum(j, g_j)",
            ],
        );
    }
}
