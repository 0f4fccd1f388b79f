//! Kummer's function M(a, c, −x), through the mean of the beta law that it normalises.

/// M(a, c, z), where it neither overflows nor cancels.
pub fn kummer(a: f64, c: f64, z: f64) -> f64 {
    xsf::hyp1f1(a, c, z)
}

/// How many levels of the continued fraction of [`kummer_ratio`] serve every x.
pub fn kummer_terms(c: f64) -> usize {
    100 + (12.0 * c.sqrt()) as usize
}

/// (a/c) M(a + 1, c + 1, −x) / M(a, c, −x) for x ≥ 0 and 0 < a < c: the mean of a beta law with
/// shapes a and c − a under the weights exp(−xy).
///
/// It is the continued fraction a / (c + x − (a + 1)x / (c + 1 + x − …)), which is quick for small
/// and for large x. Its convergents differ by positive terms, and those are summed.
pub fn kummer_ratio(a: f64, c: f64, x: f64) -> f64 {
    // With a small c − a the terms dip before the weight next to y = 1 makes itself felt.
    let tolerance = 2e-17 * (c - a).min(1.0);
    let mut inverse = 1.0 / (c + x);
    let mut term = a * inverse;
    let mut sum = term;
    for n in (1..kummer_terms(c)).map(|n| n as f64) {
        let taken = (a + n) * (x * inverse);
        inverse = 1.0 / (c + n + x - taken);
        term *= taken * inverse;
        sum += term;
        if !(term > tolerance * sum) {
            break;
        }
    }
    sum
}

/// The derivative of [`kummer_ratio`] in x, which is minus the variance of that law.
pub fn kummer_ratio_slope(a: f64, c: f64, x: f64) -> f64 {
    let mean = kummer_ratio(a, c, x);
    mean * (mean - kummer_ratio(a + 1.0, c + 1.0, x))
}
