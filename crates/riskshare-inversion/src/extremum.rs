//! Where a function turns, which is where it stops having an inverse.
//!
//! The method is Brent's (Algorithms for Minimization without Derivatives, 1973, chapter 5): the top
//! of the parabola through the three best points while such steps shrink, and else a golden section.

use crate::Point;

const SECTION: f64 = 0.381_966_011_250_105_1;
/// Golden sections alone would take 45.
const MOST_STEPS: usize = 100;

/// How far the top of the parabola through three points lies from the first.
fn vertex([a, b, c]: [Point; 3]) -> f64 {
    let (first, second) = ((b.x - a.x) * (a.value - c.value), (c.x - a.x) * (a.value - b.value));
    0.5 * ((b.x - a.x) * first - (c.x - a.x) * second) / (first - second)
}

/// The highest point of a function with one peak between `low` and `high`. Its values are off by
/// the fraction `noise`, or by rounding if that is 0.
pub fn extremum(mut f: impl FnMut(f64) -> f64, [mut low, mut high]: [f64; 2], noise: f64) -> Point {
    let mut at = |x| Point { x, value: f(x) };
    // A smooth peak is flat to the noise over the root of that. A kink can be placed more closely.
    let least = (0.025 * noise.sqrt()).max(1e-10) * (high - low);
    let least = least.max(f64::EPSILON * low.abs().max(high.abs()));
    let (mut best, mut earlier) = ([at(low + SECTION * (high - low)); 3], [0.0; 2]);
    for _ in 0..MOST_STEPS {
        let x = best[0].x;
        let far = if high - x > x - low { high - x } else { low - x };
        if !(far.abs() > 2.0 * least) {
            break;
        }
        let is_sound =
            |step: &f64| step.abs() < 0.5 * earlier[1] && low < x + step && x + step < high;
        let step = Some(vertex(best)).filter(is_sound).unwrap_or(SECTION * far);
        earlier = [step.abs(), earlier[0]];
        let is_clear = step.abs() >= least && low + least < x + step && x + step < high - least;
        let next = at(x + if is_clear { step } else { least.copysign(far) });
        let worse = if next.value > best[0].value { best[0] } else { next };
        // It takes the place of the first that it beats, or that is only a copy.
        let is_beaten = |k: usize| next.value > best[k].value || k > 0 && best[k] == best[k - 1];
        if let Some(k) = (0..3).find(|&k| is_beaten(k)) {
            best[k..].rotate_right(1);
            best[k] = next;
        }
        *(if worse.x < best[0].x { &mut low } else { &mut high }) = worse.x;
    }
    best[0]
}
