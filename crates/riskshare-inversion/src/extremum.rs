//! Where a function turns, which is where it stops having an inverse.

use crate::Point;

/// The highest point of a function with one peak between `low` and `high`, by golden section.
pub fn extremum(mut f: impl FnMut(f64) -> f64, mut low: f64, mut high: f64) -> Point {
    const SECTION: f64 = 0.381_966_011_250_105_1;
    let mut at = |x| Point { x, value: f(x) };
    let mut best = at(low + SECTION * (high - low));
    // A smooth peak is flat to rounding over 10⁻⁸ of its width, which 45 steps reach.
    for _ in 0..45 {
        let far = if high - best.x > best.x - low { high } else { low };
        let next = at(best.x + SECTION * (far - best.x));
        let worse = if next.value > best.value { std::mem::replace(&mut best, next) } else { next };
        *(if worse.x < best.x { &mut low } else { &mut high }) = worse.x;
    }
    best
}
