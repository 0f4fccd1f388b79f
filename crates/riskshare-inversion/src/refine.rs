//! Closing a bracket: inverse quadratic interpolation where Chandrupatla's test trusts it, and
//! bisection elsewhere.

use crate::{Choice, Crossing, Error, Point, Search};

/// After this many steps the floats in the bracket are halved, which takes at most 64 more.
const CLEVER_STEPS: usize = 90;

/// The position of a float among all floats.
fn rank(x: f64) -> i64 {
    let magnitude = x.abs().to_bits() as i64;
    if x < 0.0 { -magnitude } else { magnitude }
}

fn middle_float(low: f64, high: f64) -> f64 {
    let middle = rank(low).midpoint(rank(high));
    f64::from_bits(middle.unsigned_abs()).copysign(middle as f64)
}

impl Search<'_> {
    pub(crate) fn refine(&mut self, mut bracket: Crossing) -> Result<Crossing, Error> {
        // The newest point, and the one that it displaced.
        let mut history: Option<(Point, Point)> = None;
        let mut nudges = 0;
        for count in 0..CLEVER_STEPS + 65 {
            let Crossing { left, right } = bracket;
            if left.x.next_up() >= right.x {
                break;
            }
            let is_root = |&point: &Point| self.inverse.is_strict && self.excess(point) == 0.0;
            if let Some(root) = [left, right].into_iter().find(is_root) {
                return Ok(Crossing { left: root, right: root });
            }
            let middle = self.middle(left.x, right.x);
            let smallest = self.inverse.choice == Choice::Smallest;
            let hit = Some(if smallest { right } else { left }).filter(|&p| self.excess(p) == 0.0);
            let x = if count >= CLEVER_STEPS {
                middle_float(left.x, right.x)
            } else if let Some(hit) = hit {
                // On the target: look just beside it, and ever further, for a flat stretch.
                let noise = if self.inverse.slack > 0.0 { 1e-9 } else { f64::EPSILON };
                let nudge = noise * hit.x.abs().max(self.inverse.step * noise) * 16f64.powi(nudges);
                nudges += 1;
                if smallest { middle.max(hit.x - nudge) } else { middle.min(hit.x + nudge) }
            } else {
                history.and_then(|history| self.interpolate(bracket, history)).unwrap_or(middle)
            };
            let next = self.at(x.clamp(left.x.next_up(), right.x.next_down()))?;
            let lone_hit = nudges == 1 && self.inverse.slack > 0.0 && self.excess(next) != 0.0;
            if let Some(hit) = hit.filter(|_| lone_hit) {
                return Ok(Crossing { left: hit, right: hit });
            }
            let end = if self.is_left(next) { &mut bracket.left } else { &mut bracket.right };
            history = Some((next, std::mem::replace(end, next)));
        }
        Ok(bracket)
    }

    /// The arithmetic mean of ends of like size, and otherwise one that halves the orders of
    /// magnitude between them.
    fn middle(&self, low: f64, high: f64) -> f64 {
        let small = low.abs().min(high.abs()).max(self.inverse.step);
        let large = if low.abs() > high.abs() { low } else { high };
        if large.abs() > 64.0 * small {
            (small.sqrt() * large.abs().sqrt()).copysign(large)
        } else {
            low.midpoint(high)
        }
    }

    fn interpolate(&self, bracket: Crossing, (a, c): (Point, Point)) -> Option<f64> {
        let b = if a.x == bracket.left.x { bracket.right } else { bracket.left };
        let [fa, fb, fc] = [a, b, c].map(|point| self.excess(point));
        let (along, up) = ((a.x - b.x) / (c.x - b.x), (fa - fb) / (fc - fb));
        if !(up * up < along && (1.0 - up).powi(2) < 1.0 - along) {
            return None;
        }
        // Written from the nearer point, so that the last steps do not cancel.
        let ((a, fa), (b, fb)) =
            if fa.abs() < fb.abs() { ((a, fa), (b, fb)) } else { ((b, fb), (a, fa)) };
        let x = a.x
            + (b.x - a.x) * (fa / (fb - fa)) * (fc / (fb - fc))
            + (c.x - a.x) * (fa / (fc - fa)) * (fb / (fc - fb));
        x.is_finite().then_some(x)
    }
}
