//! The functions that formulas use, with their derivatives.

use riskshare_numerics::{Probability, special};

/// A function of x, some with parameters a and c.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Function {
    /// eˣ.
    Exp,
    /// eˣ − 1.
    ExpM1,
    /// ln x.
    Ln,
    /// ln(1 + x).
    Ln1p,
    /// √x.
    Sqrt,
    /// x².
    Square,
    /// |x|.
    Abs,
    /// xᵃ.
    Power,
    /// Φ(x).
    NormalCdf,
    /// ln Φ(x).
    LnNormalCdf,
    /// E[Z | Z > x] for the standard normal.
    NormalTailMean,
    /// E[Z | Z > x] for Student's t with a degrees of freedom.
    StudentTailMean,
    /// The quantile at Φ(x) of the gamma law with shape a and scale 1.
    GammaQuantile,
    /// W₀(eˣ), Lambert's function of an exponential.
    WrightOmega,
    /// x K_{a+1}(x) / K_a(x), for a ≥ −½.
    BesselRatio,
    /// ln(xᵃ eˣ K_a(x)), for a ≥ 0.
    LnBessel,
    /// (a/c) M(a + 1, c + 1, −x) / M(a, c, −x).
    KummerRatio,
}

impl Function {
    #[inline]
    pub(crate) fn evaluate(self, [x, a, c]: [f64; 3]) -> f64 {
        match self {
            Self::Exp => x.exp(),
            Self::ExpM1 => x.exp_m1(),
            Self::Ln => x.ln(),
            Self::Ln1p => x.ln_1p(),
            Self::Sqrt => x.sqrt(),
            Self::Square => x * x,
            Self::Abs => x.abs(),
            Self::Power => x.powf(a),
            Self::NormalCdf => special::normal_cdf(x),
            Self::LnNormalCdf => special::ln_normal_cdf(x),
            Self::NormalTailMean => special::normal_hazard(x),
            Self::StudentTailMean => special::student_tail_mean(a, x),
            Self::GammaQuantile => special::gamma_quantile(a, Probability::from_probit(x)),
            Self::WrightOmega => special::wright_omega(x),
            Self::BesselRatio => special::bessel_ratio(a, x),
            Self::LnBessel => special::ln_bessel(a, x),
            Self::KummerRatio => special::kummer_ratio(a, c, x),
        }
    }

    /// The derivative in x, where the function has this `value`.
    pub(crate) fn derivative(self, [x, a, c]: [f64; 3], value: f64) -> f64 {
        let ln_normal = || -0.5 * x * x - special::LN_SQRT_TAU;
        match self {
            Self::Exp => value,
            Self::ExpM1 => x.exp(),
            Self::Ln => 1.0 / x,
            Self::Ln1p => 1.0 / (1.0 + x),
            Self::Sqrt => 0.5 / value,
            Self::Square => 2.0 * x,
            // At 0 it takes the side that `if_positive` does.
            Self::Abs => {
                if x > 0.0 {
                    1.0
                } else {
                    -1.0
                }
            }
            Self::Power => a * x.powf(a - 1.0),
            Self::NormalCdf => ln_normal().exp(),
            Self::LnNormalCdf => special::normal_hazard(-x),
            // Far out the excess over x cancels, and its expansion takes over.
            Self::NormalTailMean if x > 200.0 => 1.0 - (1.0 - 6.0 / (x * x)) / (x * x),
            Self::NormalTailMean => value * (value - x),
            // The hazard rate is (a − 1) value / (a + x²).
            Self::StudentTailMean => {
                (a - 1.0) * (value / x.hypot(a.sqrt())) * ((value - x) / x.hypot(a.sqrt()))
            }
            Self::GammaQuantile => {
                value / a * (ln_normal() - special::ln_poisson_mass(a, value)).exp()
            }
            Self::WrightOmega => value / (1.0 + value),
            Self::BesselRatio if x > 1e3 * (1.0 + a * a) => {
                1.0 - (4.0 * a * a - 1.0) / (8.0 * x * x) * (1.0 - 2.0 / x)
            }
            Self::BesselRatio if x > 0.0 => value / x * (value - 2.0 * a) - x,
            Self::BesselRatio => {
                if a > 0.5 {
                    0.0
                } else {
                    f64::NAN
                }
            }
            Self::LnBessel => 1.0 - (special::bessel_ratio(a, x) - 2.0 * a) / x,
            Self::KummerRatio => special::kummer_ratio_slope(a, c, x),
        }
    }
}
