//! Where a function turns, which is where it stops having an inverse.

use crate::Point;

/// The highest point of a function with one peak between `low` and `high`, by golden section. Its
/// values are off by the fraction `noise`, or by rounding if that is 0.
pub fn extremum(mut f: impl FnMut(f64) -> f64, [mut low, mut high]: [f64; 2], noise: f64) -> Point {
    const SECTION: f64 = 0.381_966_011_250_105_1;
    let mut at = |x| Point { x, value: f(x) };
    let mut best = at(low + SECTION * (high - low));
    // A smooth peak is flat to the noise over the root of that, which for rounding takes 45 steps.
    let steps = (0.1 * noise.sqrt()).ln() / (1.0 - SECTION).ln();
    for _ in 0..steps.min(45.0) as u32 {
        let far = if high - best.x > best.x - low { high } else { low };
        let next = at(best.x + SECTION * (far - best.x));
        let worse = if next.value > best.value { std::mem::replace(&mut best, next) } else { next };
        *(if worse.x < best.x { &mut low } else { &mut high }) = worse.x;
    }
    best
}
