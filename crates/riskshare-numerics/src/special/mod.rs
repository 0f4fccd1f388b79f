//! Special functions. Every other crate calls them through here, so a source is swapped in one
//! place. `docs/accuracy.md` gives the measured errors.

mod bessel;
mod kummer;

pub use self::bessel::{bessel_ratio, ln_bessel};
pub use self::kummer::{kummer, kummer_ratio, kummer_ratio_slope, kummer_terms};
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, LN_2, TAU};

use crate::Probability;
use crate::probability::TINY;

/// ln √(2π).
pub const LN_SQRT_TAU: f64 = 0.918_938_533_204_672_8;

/// ln Γ(x) for x > 0.
pub fn ln_gamma(x: f64) -> f64 {
    special::Gamma::ln_gamma(x).0
}

/// Φ(z), the standard normal distribution function.
#[inline]
pub fn normal_cdf(z: f64) -> f64 {
    0.5 * special::Error::compl_error(-z * FRAC_1_SQRT_2)
}

/// ln Φ(z).
pub fn ln_normal_cdf(z: f64) -> f64 {
    if z < -1e150 { -0.5 * z * z } else { xsf::log_ndtr(z) }
}

/// Φ⁻¹(p) for p ≤ ½, from p and its logarithm.
pub(crate) fn normal_quantile(p: f64, ln_p: f64) -> f64 {
    if p > TINY {
        return -std::f64::consts::SQRT_2 * statrs::function::erf::erfc_inv(2.0 * p);
    }
    let z = xsf::ndtri_exp(ln_p);
    // The library's value is good to 1e-12 only; one Newton step finishes it.
    if z > -1e100 { z - (ln_normal_cdf(z) - ln_p) / normal_hazard(-z) } else { z }
}

/// φ(z) / (1 − Φ(z)), which is also E[Z | Z > z].
pub fn normal_hazard(z: f64) -> f64 {
    FRAC_2_SQRT_PI * FRAC_1_SQRT_2 / erfcx(z * FRAC_1_SQRT_2)
}

/// exp(x²) erfc(x).
pub fn erfcx(x: f64) -> f64 {
    xsf::erfcx(x)
}

/// Wright's ω(z) = W₀(eᶻ), the solution of ω + ln ω = z.
#[inline]
pub fn wright_omega(z: f64) -> f64 {
    if z < -40.0 {
        z.exp()
    } else if z < 700.0 {
        lambert_w::lambert_w0(z.exp())
    } else if z.is_finite() {
        let newton = |w: f64| w - (w - z + w.ln()) / (1.0 + 1.0 / w);
        newton(newton(z - z.ln()))
    } else {
        z
    }
}

/// ln Γ(a + 1) less Stirling's approximation, for a ≥ 15.
fn stirling_error(a: f64) -> f64 {
    let r = 1.0 / (a * a);
    (1.0 / 12.0 - r * (1.0 / 360.0 - r * (1.0 / 1260.0 - r * (1.0 / 1680.0 - r / 1188.0)))) / a
}

/// ln(1 + x) − x for |x| < ½, from the series of 2 atanh(x / (2 + x)).
fn ln_1p_less(x: f64) -> f64 {
    let v = x / (2.0 + x);
    let terms = if v.abs() < 0.01 { 4 } else { 17 };
    let series = (1..=terms).rev().fold(0.0, |sum, k| (sum + 1.0 / f64::from(2 * k + 1)) * (v * v));
    v * (2.0 * series - x)
}

/// ln(λᵏ e^−λ / Γ(k + 1)) for real k > −1. The saddle-point form avoids the cancellation of large
/// terms.
pub fn ln_poisson_mass(k: f64, mean: f64) -> f64 {
    if k == 0.0 {
        return -mean;
    }
    if mean == f64::INFINITY {
        return f64::NEG_INFINITY;
    }
    if k < 15.0 {
        return k * mean.ln() - mean - ln_gamma(k + 1.0);
    }
    let excess = (mean - k) / k;
    let deviance =
        if excess.abs() < 0.5 { k * ln_1p_less(excess) } else { k * (mean / k).ln() + k - mean };
    deviance - stirling_error(k) - 0.5 * (TAU * k).ln()
}

/// ln(C(j + k, j) pʲ qᵏ) for real j, k ≥ 0, where q = 1 − p.
pub fn ln_binomial_mass(j: f64, k: f64, p: f64, q: f64) -> f64 {
    let n = j + k;
    ln_poisson_mass(j, n * p) + ln_poisson_mass(k, n * q) - ln_poisson_mass(n, n)
}

/// The regularised incomplete gamma function P(a, x), with its complement.
pub fn gamma_cdf(shape: f64, x: f64) -> Probability {
    if x <= 0.0 {
        return Probability::ZERO;
    }
    if x == f64::INFINITY {
        return Probability::ONE;
    }
    if x < shape {
        let lower = xsf::gammainc(shape, x);
        if lower <= TINY {
            return Probability::from_ln(xsf::log_gammainc(shape, x));
        } else if lower < 0.9 {
            return Probability::new(lower);
        }
    }
    let upper = xsf::gammaincc(shape, x);
    if upper > TINY {
        Probability::new(upper).complement()
    } else {
        Probability::from_ln(xsf::log_gammaincc(shape, x)).complement()
    }
}

/// The x at which P(a, x) = p.
pub fn gamma_quantile(shape: f64, p: Probability) -> f64 {
    let (tail, upper) = (p.nearer_tail(), p.is_above_half());
    if tail == Probability::ZERO {
        return if upper { f64::INFINITY } else { 0.0 };
    }
    let inverse = if upper { xsf::gammainccinv } else { xsf::gammaincinv };
    let mut x = inverse(shape, tail.value().max(TINY));
    if tail.value() > TINY {
        return x;
    }
    // Beyond underflow ln P is nearly linear in ln x, and ln(1 − P) in x: Newton's method.
    for _ in 0..100 {
        if !(f64::MIN_POSITIVE..=1e300).contains(&x) {
            break;
        }
        let ln_tail = gamma_cdf(shape, x).nearer_tail().ln();
        let ln_slope = ln_poisson_mass(shape, x) + shape.ln() - ln_tail;
        let slope = if upper && x > 1e6 * (1.0 + shape) { x - shape } else { ln_slope.exp() };
        let step = (tail.ln() - ln_tail) / slope;
        x *= if upper { 1.0 - step } else { step.exp() };
        if step.abs() < 1e-14 {
            break;
        }
    }
    x
}

/// ₂F₁(a + b, 1; a + 1; x) by Lentz's method, quick where I_x(a, b) is a far tail.
fn beta_fraction(a: f64, b: f64, x: f64) -> f64 {
    let mut c = 1.0;
    let mut d = 1.0 / (1.0 - (a + b) * x / (a + 1.0));
    let mut value = d;
    for m in (1..2000).map(f64::from) {
        let even = m * (b - m) * x / ((a + 2.0 * m - 1.0) * (a + 2.0 * m));
        let odd = -(a + m) * (a + b + m) * x / ((a + 2.0 * m) * (a + 2.0 * m + 1.0));
        for term in [even, odd] {
            d = 1.0 / (1.0 + term * d);
            c = 1.0 + term / c;
            value *= c * d;
        }
        if (c * d - 1.0).abs() <= f64::EPSILON {
            break;
        }
    }
    value
}

/// The regularised incomplete beta function I_x(a, b), with its complement; y is 1 − x.
pub fn beta_cdf(a: f64, b: f64, x: f64, y: f64) -> Probability {
    if x > y {
        return beta_cdf(b, a, y, x).complement();
    }
    let far = |a: f64, b: f64, x: f64, y: f64| {
        let front = ln_binomial_mass(a, b, x, y) + (b / (a + b)).ln();
        Probability::from_ln(front + beta_fraction(a, b, x).ln())
    };
    let lower = xsf::betainc(a, b, x);
    if lower <= TINY {
        return far(a, b, x, y);
    } else if lower < 0.9 {
        return Probability::new(lower);
    }
    let upper = xsf::betaincc(a, b, x);
    if upper > TINY { Probability::new(upper) } else { far(b, a, y, x) }.complement()
}

/// ln of the density of Student's t.
pub fn ln_student_density(dof: f64, z: f64) -> f64 {
    let ratio = z.abs() / dof.sqrt();
    let ln_kernel = if ratio < 1e100 { (ratio * ratio).ln_1p() } else { 2.0 * ratio.ln() };
    let half = 0.5 * dof;
    let ln_front = if half < 16.0 {
        ln_gamma(half + 0.5) - ln_gamma(half) - 0.5 * half.ln()
    } else {
        half * (-0.5 / half).ln_1p() + 0.5 + stirling_error(half - 0.5) - stirling_error(half)
    };
    ln_front - LN_SQRT_TAU - (half + 0.5) * ln_kernel
}

/// The distribution function of Student's t.
pub fn student_cdf(dof: f64, z: f64) -> Probability {
    let square = z * z;
    let tail = if z.is_infinite() {
        Probability::ZERO
    } else if square > 1e30 * dof {
        Probability::from_ln(ln_student_density(dof, z) + (z.abs() / dof).ln())
    } else if dof <= 100.0 {
        // The library recomputes its normalising constant, and takes several times as long.
        let ln_front = ln_student_density(dof, z) + z.abs().ln();
        if square > 3.0 * dof / (dof + 2.0) {
            Probability::from_ln(
                ln_front + (beta_fraction(0.5 * dof, 0.5, dof / (dof + square)) / dof).ln(),
            )
        } else {
            Probability::new(
                0.5 - ln_front.exp() * beta_fraction(0.5, 0.5 * dof, square / (dof + square)),
            )
        }
    } else {
        let both = beta_cdf(0.5 * dof, 0.5, dof / (dof + square), square / (dof + square));
        match both.value() {
            both if both > TINY => Probability::new(0.5 * both),
            _ => Probability::from_ln(both.ln() - LN_2),
        }
    };
    if z > 0.0 { tail.complement() } else { tail }
}

/// ln |z| for the quantile z of Student's t, which may be beyond the largest float.
pub fn ln_student_quantile(dof: f64, p: Probability) -> f64 {
    let tail = p.nearer_tail();
    let power_law = (ln_student_density(dof, 0.0) + 0.5 * (dof - 1.0) * dof.ln() - tail.ln()) / dof;
    if power_law > 20.0 + dof.ln().abs() {
        return power_law;
    }
    // Halley's method on ln P(Z > z) against ln z, which is concave.
    let square = tail.probit().powi(2);
    let mut ln_z =
        (0.5 * (dof * (square / (dof - 0.5).max(0.6 * dof)).exp_m1()).ln()).min(power_law);
    for _ in (0..60).take_while(|_| square > 0.0) {
        let (z, here) = (ln_z.exp(), student_cdf(dof, -ln_z.exp()));
        let slope = (ln_z + ln_student_density(dof, z) - here.ln()).exp();
        let newton = (here.ln() - tail.ln()) / slope;
        let bend = 1.0 + slope - (dof + 1.0) / (1.0 + dof / (z * z));
        ln_z += newton / (1.0 + 0.5 * newton * bend).clamp(0.5, 2.0);
        if !(newton.abs() > 1e-6 && z > 1e-9) {
            break;
        }
    }
    ln_z
}

/// E[Z | Z > z] for Student's t with more than one degree of freedom.
pub fn student_tail_mean(dof: f64, z: f64) -> f64 {
    if z == f64::NEG_INFINITY {
        return 0.0;
    }

    if z > 2.5 {
        // Gauss's continued fraction for ₂F₁(½, 1; ν/2 + 1; −ν/z²), whose terms are all positive.
        let term = |n: f64| {
            n * (dof + n - 1.0) / (dof + 2.0 * n - 2.0) * (dof / (dof + 2.0 * n)) / (z * z)
        };
        let depth = if z > 8.0 { 24 } else { 72 };
        let fraction = (1..=depth).rev().fold(1.0, |rest, n| 1.0 + term(f64::from(n)) / rest);
        return z * dof / (dof - 1.0) * fraction;
    }
    let ln_spread = 2.0 * z.hypot(dof.sqrt()).ln();
    (ln_spread + ln_student_density(dof, z) - student_cdf(dof, -z).ln()).exp() / (dof - 1.0)
}
