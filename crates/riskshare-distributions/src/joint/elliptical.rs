//! Elliptical pools (Example 4.2).

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rand::{Rng, RngExt};
use riskshare_formula::{Function, Mathematics, Scalar, Term};
use riskshare_numerics::sum;

use crate::joint::generator::{Generated, LnGenerator};
use crate::joint::written::define_tilted;
use crate::laws::{Laplace, Normal, StudentT};
use crate::{Cumulant, Error, Law, Result, Tilted, closed_forms, joint::matrix, require};

/// The shape of an elliptical law.
#[derive(Clone)]
#[non_exhaustive]
pub enum Generator {
    /// Normal. The dispersion matrix is the covariance.
    Normal,
    /// A normal whose variance is exponential, so that each marginal is Laplace. The dispersion
    /// matrix is the covariance.
    Laplace,
    /// Student's t with these degrees of freedom ν > 1. The covariance is ν / (ν − 2) times the
    /// dispersion matrix.
    StudentT(f64),
    /// ln g, for a joint density proportional to g(½ (x − μ)ᵀ Σ⁻¹ (x − μ)) in the pool's own
    /// dimension. It must be smooth, finite on (0, ∞), and give the members a mean.
    Custom(LnGenerator),
}

impl std::fmt::Debug for Generator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Normal => f.write_str("normal"),
            Self::Laplace => f.write_str("Laplace"),
            Self::StudentT(dof) => write!(f, "Student's t ({dof} degrees of freedom)"),
            Self::Custom(_) => f.write_str("custom"),
        }
    }
}

/// An elliptical pool. Every member, and the total, is a mean plus a scale times one standard law Z.
#[derive(Clone, Debug)]
pub struct Elliptical {
    generator: Generator,
    standard: Arc<dyn Law>,
    means: Vec<f64>,
    scales: Vec<f64>,
    with_total: Vec<f64>,
    total_dispersion: f64,
    root: DMatrix<f64>,
    /// Whether the root is that of more members, and so is not triangular.
    is_regrouped: bool,
    /// The matrix as it was given, and whether that was the covariance.
    given: (Arc<DMatrix<f64>>, bool),
}

impl Elliptical {
    /// The pool with this mean vector and positive semi-definite dispersion matrix Σ.
    ///
    /// # Errors
    ///
    /// If the sizes differ, a number is not finite, or the matrix or generator is not valid.
    pub fn new(generator: Generator, mean: DVector<f64>, dispersion: DMatrix<f64>) -> Result<Self> {
        let name = if matches!(generator, Generator::Normal | Generator::Laplace) {
            "covariance"
        } else {
            "the dispersion matrix"
        };
        for (i, &value) in mean.iter().enumerate() {
            require::finite(format_args!("entry {} of mean", i + 1), value)?;
        }
        let root = matrix::root(name, &dispersion, mean.len())?;
        let standard: Arc<dyn Law> = match &generator {
            Generator::Normal => Arc::new(Normal::STANDARD),
            Generator::Laplace => Arc::new(Laplace::STANDARD),
            Generator::StudentT(dof) => Arc::new(StudentT::new(0.0, 1.0, *dof)?),
            Generator::Custom(ln_g) => Arc::new(Generated::new(ln_g.clone(), mean.len())?),
        };
        require::finite(format_args!("the sum of {name}"), dispersion.sum())?;
        require::finite("the sum of mean", mean.sum())?;
        Ok(Self::with_root(generator, standard, mean.data.into(), dispersion, root))
    }

    /// `root` times its transpose is `dispersion`. It may have more columns than rows.
    fn with_root(
        generator: Generator,
        standard: Arc<dyn Law>,
        means: Vec<f64>,
        dispersion: DMatrix<f64>,
        root: DMatrix<f64>,
    ) -> Self {
        let is_covariance = matches!(generator, Generator::Normal | Generator::Laplace);
        let mut with_total: Vec<f64> =
            dispersion.column_iter().map(|c| sum(c.iter().copied())).collect();
        let mut total_dispersion = sum(dispersion.iter().copied());
        if total_dispersion <= 4.0 * f64::EPSILON * dispersion.abs().sum() {
            // The members offset each other exactly.
            total_dispersion = 0.0;
            with_total.fill(0.0);
        }
        let scales = dispersion.diagonal().iter().map(|entry| entry.sqrt()).collect();
        let given = (Arc::new(dispersion), is_covariance);
        Self {
            generator,
            standard,
            means,
            scales,
            with_total,
            total_dispersion,
            root,
            is_regrouped: false,
            given,
        }
    }

    /// Student's t with this `covariance`.
    pub(crate) fn student(mean: DVector<f64>, covariance: DMatrix<f64>, dof: f64) -> Result<Self> {
        let required = "above 2 for a covariance to exist (between 1 and 2, give `scale` instead)";
        let dispersion =
            &covariance * (1.0 - 2.0 / require::that("dof", dof, dof > 2.0, required)?);
        Ok(Self {
            given: (Arc::new(covariance), true),
            ..Self::new(Generator::StudentT(dof), mean, dispersion)?
        })
    }

    /// The sums of some `groups` of members, which are elliptical with the same standard law.
    pub(crate) fn regrouped(&self, groups: &[Vec<usize>]) -> Self {
        let root = DMatrix::from_fn(groups.len(), self.root.ncols(), |g, k| {
            sum(groups[g].iter().map(|&i| self.root[(i, k)]))
        });
        // A t's matrix may have been given as its covariance, which is a multiple of its dispersion.
        let (given, is_covariance) = (&*self.given.0, self.given.1);
        let entry = |g: usize, h: usize| {
            sum(groups[g.min(h)]
                .iter()
                .flat_map(|&i| groups[g.max(h)].iter().map(move |&j| given[(i, j)])))
        };
        let matrix = DMatrix::from_fn(groups.len(), groups.len(), |g, h| {
            if g == h { entry(g, h).max(0.0) } else { entry(g, h) }
        });
        let dispersion =
            &matrix * if is_covariance { self.standard.variance().recip() } else { 1.0 };
        let (means, generator) = (crate::maps::sums(groups, &self.means), self.generator.clone());
        Self {
            given: (Arc::new(matrix), is_covariance),
            is_regrouped: true,
            ..Self::with_root(generator, self.standard.clone(), means, dispersion, root)
        }
    }

    pub(crate) fn write(&self, mathematics: &mut Mathematics, tilt: &str) {
        let (matrix, is_covariance) = self.given.clone();
        let entry = move |at: &[usize]| matrix[(at[0], at[1])];
        mathematics.vector("mu_i", "the mean loss of member i", self.means.clone());
        match (&self.generator, is_covariance) {
            (Generator::StudentT(_), true) => {
                mathematics.symmetric("c_ij", "the covariance of members i and j", entry);
                mathematics.define(&["sigma_ij = (nu - 2)/nu*c_ij"]);
            }
            (_, true) => {
                mathematics.symmetric("sigma_ij", "the covariance of members i and j", entry)
            }
            (_, false) => {
                mathematics.symmetric("sigma_ij", "an entry of the dispersion matrix", entry)
            }
        }
        mathematics.define(&["sigma_iS = sum(j, sigma_ij)", "sigma_i = sqrt(sigma_ii)"]);
        let tilted: &[&str] = match self.generator {
            Generator::Normal => {
                &["psi_S = mu_S*t + sigma_S^2*t^2/2", "m_i = mu_i + sigma_iS*t", "v_i = sigma_iS"]
            }
            Generator::Laplace => &[
                "w = 1 - sigma_S^2*t^2/2",
                "psi_S = mu_S*t - ln(w)",
                "m_i = mu_i + sigma_iS*t/w",
                "v_i = sigma_iS*(2 - w)/w^2",
            ],
            Generator::StudentT(dof) => {
                return mathematics.scalar("nu", "the number of degrees of freedom", dof);
            }
            Generator::Custom(_) => &[],
        };
        define_tilted(mathematics, tilt, tilted);
    }

    /// P(Z > x) and E[Z | Z > z] as mathematics, unless the generator is the user's own.
    pub fn written_tail(generator: &Generator) -> Option<[&'static str; 2]> {
        match generator {
            Generator::Normal => Some(["Phi(-x)", "phi(z)/Phi(-z)"]),
            Generator::Laplace => Some([
                "positive(x, exp(-sqrt(2)*x)/2, 1 - exp(sqrt(2)*x)/2)",
                "positive(z, z + 1/sqrt(2), (1/sqrt(2) - z)/(2*exp(-sqrt(2)*z) - 1))",
            ]),
            Generator::StudentT(_) => Some([
                "T(nu, -x)",
                "sqrt(nu)*Gamma((nu - 1)/2)*(1 + z^2/nu)^((1 - nu)/2)/(2*sqrt(pi)*Gamma(nu/2)*T(nu, -z))",
            ]),
            Generator::Custom(_) => None,
        }
    }

    /// The covariance matrix with these standard deviations and correlations.
    ///
    /// # Errors
    ///
    /// If a standard deviation is negative, or `correlation` is not a correlation matrix.
    pub fn covariance(sd: &[f64], correlation: &DMatrix<f64>) -> Result<DMatrix<f64>> {
        for (i, &value) in sd.iter().enumerate() {
            require::non_negative(format_args!("entry {} of sd", i + 1), value)?;
        }
        matrix::correlation_root(correlation, sd.len())?;
        Ok(correlation.map_with_location(|i, j, entry| entry * (sd[i] * sd[j])))
    }

    /// The generator.
    pub fn generator(&self) -> &Generator {
        &self.generator
    }

    /// The law of Z.
    pub fn standard(&self) -> &Arc<dyn Law> {
        &self.standard
    }

    /// The means μᵢ.
    pub fn means(&self) -> &[f64] {
        &self.means
    }

    /// The scales σᵢ = √Σᵢᵢ.
    pub fn scales(&self) -> &[f64] {
        &self.scales
    }

    /// The dispersions with the total, σ_{i,S} = Σⱼ Σᵢⱼ.
    pub fn with_total(&self) -> &[f64] {
        &self.with_total
    }

    /// The total's mean μ_S.
    pub fn total_mean(&self) -> f64 {
        sum(self.means.iter().copied())
    }

    /// The square of the total's scale, σ_S².
    pub fn total_dispersion(&self) -> f64 {
        self.total_dispersion
    }

    /// E[Z | Z > z] in closed form, unless the generator is the user's own.
    pub fn mean_above<T: Scalar>(&self, z: T) -> Option<T> {
        match self.generator {
            Generator::Normal => Some(z.map(Function::NormalTailMean)),
            Generator::Laplace => Some(Laplace::mean_above((z * SQRT_2).named("y")) / SQRT_2),
            Generator::StudentT(dof) => {
                Some(z.apply(Function::StudentTailMean, z.given("nu", dof)))
            }
            Generator::Custom(_) => None,
        }
    }

    /// The matrix as it was given.
    pub(crate) fn matrix(&self) -> &Arc<DMatrix<f64>> {
        &self.given.0
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.means == other.means
            && self.root == other.root
            && crate::loss::same_law(&self.standard, &other.standard)
    }

    pub(crate) fn sample(&self, rng: &mut dyn Rng, row: &mut [f64]) {
        let mut normal = || {
            DVector::<f64>::from_fn(self.root.ncols(), |_, _| {
                rng.sample(rand_distr::StandardNormal)
            })
        };
        let mixing = match (&self.generator, self.standard.downcast::<Generated>()) {
            (_, Some(generated)) => {
                row.copy_from_slice((&self.root * normal().normalize()).as_slice());
                generated.sample_radius(rng)
            }
            (generator, None) => {
                match self.is_regrouped {
                    true => row.copy_from_slice((&self.root * normal()).as_slice()),
                    false => matrix::sample_normal(&self.root, rng, row),
                }
                match *generator {
                    Generator::Laplace => rng.sample::<f64, _>(rand_distr::Exp1).sqrt(),
                    Generator::StudentT(dof) => student_mixing(dof, rng),
                    _ => 1.0,
                }
            }
        };
        row.iter_mut().zip(&self.means).for_each(|(x, mean)| *x = mean + mixing * *x);
    }

    /// The joint cumulant function is μ·t + ψ(√(tᵀΣt)), where ψ is that of Z. Under a tilt the
    /// members therefore stay on their regression lines on S.
    fn tilted<T: Scalar>(&self, t: T, psi: impl Fn(T) -> Option<[T; 3]>) -> Option<Tilted<T>> {
        let dispersion = t.given("sigma_SS", self.total_dispersion);
        let [log, slope, curvature] = psi(t * dispersion.sqrt())?;
        let shift = dispersion.if_positive(|| slope / dispersion.sqrt(), T::zero).named("k");
        let (curvature, total_mean) = (curvature.named("c"), t.given("mu_S", self.total_mean()));
        let member = |i: usize| {
            let with_total = t.given("sigma_S", self.with_total[i]);
            (t.given("mu", self.means[i]) + with_total * shift, with_total * curvature)
        };
        let (means, covariances) =
            (0..self.means.len()).map(|i| t.for_member(i, || member(i))).unzip();
        Some(Tilted {
            ln_mgf: total_mean * t + log,
            mean: (total_mean + dispersion * shift).named("m_S"),
            variance: dispersion * curvature,
            means,
            covariances,
        })
    }
}

/// The factor that turns a normal draw into one of Student's t.
pub(crate) fn student_mixing(dof: f64, rng: &mut dyn Rng) -> f64 {
    rand_distr::ChiSquared::new(dof).map_or(1.0, |law| (dof / rng.sample(law).max(1e-300)).sqrt())
}

impl Cumulant for Elliptical {
    fn members(&self) -> usize {
        self.means.len()
    }

    fn support(&self) -> [f64; 2] {
        if self.total_dispersion > 0.0 { self.standard.support() } else { [self.total_mean(); 2] }
    }

    fn domain(&self) -> [f64; 2] {
        match self.total_dispersion.sqrt() {
            0.0 => [f64::NEG_INFINITY, f64::INFINITY],
            scale => self.standard.cumulant_domain().map(|end| end / scale),
        }
    }

    fn tilt(&self, t: f64) -> Result<Tilted> {
        let [low, high] = self.domain();
        let inside = t == 0.0 || (low < t && t < high);
        let tilted = self.tilted(t, |y| inside.then(|| self.standard.cumulant(y)));
        tilted.ok_or_else(|| Error::Infinite(format!("the moment generating function at {t:e}")))
    }

    fn tilt_formula<'a>(&self, t: Term<'a>) -> Option<Tilted<Term<'a>>> {
        self.tilted(t, |y| closed_forms(&*self.standard).cumulant_formula(y.named("y")))
    }
}
