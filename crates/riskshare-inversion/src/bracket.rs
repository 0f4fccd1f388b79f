//! Finding two points on either side of the solution.

use crate::{Choice, Crossing, Error, Point, Search, Trend};

const CELLS: u32 = 2048;

impl Search<'_> {
    pub(crate) fn bracket(&mut self) -> Result<Crossing, Error> {
        match self.inverse.trend {
            Trend::Continuous => self.scan(),
            trend => {
                self.sign = if trend == Trend::Falling { -1.0 } else { 1.0 };
                self.stride()
            }
        }
    }

    /// Walks from the start with steps that double, and then grow fast enough to reach any float.
    fn stride(&mut self) -> Result<Crossing, Error> {
        let [low, high] = self.inverse.domain;
        let mut last = self.at(self.inverse.clamp(self.inverse.start))?;
        let rightward = self.is_left(last);
        let (end, other_end) = if rightward { (high, low) } else { (low, high) };
        let mut step = self.inverse.step.max(4.0 * f64::EPSILON * last.x.abs());
        let mut growth = 2.0f64;
        for count in 0.. {
            let x = self.inverse.clamp(if rightward { last.x + step } else { last.x - step });
            let next = self.at(x)?;
            if self.is_left(next) != rightward {
                let (left, right) = if rightward { (last, next) } else { (next, last) };
                return Ok(Crossing { left, right });
            }
            last = next;
            if x == end {
                break;
            }
            step *= growth;
            growth = if count < 8 { growth } else { growth * growth };
        }
        if self.excess(last) == 0.0 {
            return Ok(Crossing { left: last, right: last });
        }
        let other = self.at(other_end).map_or(f64::NAN, |point| point.value);
        let (low, high) = (last.value.min(other), last.value.max(other));
        Err(Error::OutOfRange { target: self.target, low, high })
    }

    /// Walks a grid from the chosen end to the first change of sign.
    fn scan(&mut self) -> Result<Crossing, Error> {
        let rightward = self.inverse.choice == Choice::Smallest;
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        let mut last: Option<Point> = None;
        for k in 0..=CELLS {
            let next = self.at(self.grid(if rightward { k } else { CELLS - k }))?;
            let previous = last.unwrap_or(next);
            if self.excess(next) == 0.0
                || (self.excess(next) < 0.0) != (self.excess(previous) < 0.0)
            {
                self.sign = if (previous.value < self.target) == rightward { 1.0 } else { -1.0 };
                let (left, right) = if rightward { (previous, next) } else { (next, previous) };
                return Ok(Crossing { left, right });
            }
            (low, high, last) = (low.min(next.value), high.max(next.value), Some(next));
        }
        Err(Error::OutOfRange { target: self.target, low, high })
    }

    /// Even on a bounded domain; otherwise even near the start and geometric to 10¹⁷ steps from it.
    fn grid(&self, k: u32) -> f64 {
        let (inverse, fraction) = (self.inverse, f64::from(k) / f64::from(CELLS));
        let between = |[low, high]: [f64; 2]| (1.0 - fraction) * low + fraction * high;
        if inverse.domain.iter().all(|end| end.abs() < f64::MAX) {
            return between(inverse.domain);
        }
        let start = inverse.clamp(inverse.start);
        let ends =
            inverse.domain.map(|end| ((end - start) / inverse.step).asinh().clamp(-40.0, 40.0));
        inverse.clamp(start + inverse.step * between(ends).sinh())
    }
}
