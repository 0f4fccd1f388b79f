//! Bessel's K, in the two forms that stay finite where K itself overflows.

use std::f64::consts::{FRAC_PI_2, LN_2};

use super::ln_gamma;

/// From here on, four terms of Hankel's expansion are exact for orders up to 3/2.
const FAR: f64 = 1e4;

/// eˣ K_ν(x), for |ν| ≤ 3/2.
fn scaled(order: f64, x: f64) -> f64 {
    if x < FAR {
        return xsf::bessel_ke(order.abs(), x);
    }
    let term = |k: f64| (4.0 * order * order - (2.0 * k - 1.0).powi(2)) / (8.0 * k * x);
    (FRAC_PI_2 / x).sqrt() * (1.0 + term(1.0) * (1.0 + term(2.0) * (1.0 + term(3.0))))
}

/// The order from −½ up to ½ that differs from `order` by a whole number, and that number.
fn reduced(order: f64) -> (f64, u32) {
    let steps = (order + 0.5).floor();
    (order - steps, steps as u32)
}

/// x K_{ν+1}(x) / K_ν(x) for x ≥ 0 and ν ≥ −½. At x = 0 it is the limit, max(2ν, 0).
pub fn bessel_ratio(order: f64, x: f64) -> f64 {
    if x < 1e-150 || x.is_infinite() {
        return (2.0 * order).max(x);
    }
    let (base, steps) = reduced(order);
    let first = if base == -0.5 { x } else { x * (scaled(base + 1.0, x) / scaled(base, x)) };
    // The recurrence of K is stable upwards.
    (1..=steps).fold(first, |ratio, k| 2.0 * (base + f64::from(k)) + x * (x / ratio))
}

/// ln(x^ν eˣ K_ν(x)) for x ≥ 0 and ν ≥ 0. At x = 0 it is the limit, which is finite if ν > 0.
pub fn ln_bessel(order: f64, x: f64) -> f64 {
    if x < 1e-150 {
        return if order > 0.0 {
            ln_gamma(order) + (order - 1.0) * LN_2
        } else {
            (LN_2 - x.ln() - 0.577_215_664_901_532_9).ln()
        };
    }
    let (base, steps) = reduced(order);
    let mut log = base * x.ln() + scaled(base, x).ln();
    let mut ratio = if steps > 0 { bessel_ratio(base, x) } else { 1.0 };
    for k in 1..=steps {
        log += ratio.ln();
        ratio = 2.0 * (base + f64::from(k)) + x * (x / ratio);
    }
    log
}
