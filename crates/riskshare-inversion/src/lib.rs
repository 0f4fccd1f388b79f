//! Right inverses of real functions: given f and a value y, an x with f(x) = y.
//!
//! The function may rise or fall, have flat stretches and jumps, and be infinite on part of a
//! bounded or unbounded domain. The search ends at neighbouring floats whatever the scale, after at
//! most [`MOST_STEPS`] evaluations for a monotone function.
//!
//! ```
//! use riskshare_inversion::{Choice, Inverse};
//!
//! let plateau = |x: f64| x.min(1.0) + (x - 3.0).max(0.0);
//! assert_eq!(Inverse::rising().solve(plateau, 1.0), Ok(1.0));
//! assert_eq!(Inverse::rising().choosing(Choice::Largest).solve(plateau, 1.0), Ok(3.0));
//! ```

mod bracket;
mod extremum;
mod refine;

pub use extremum::extremum;

/// The most evaluations that inverting a monotone function takes.
pub const MOST_STEPS: usize = 200;

/// Which solution to return where there are several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Choice {
    /// The leftmost.
    #[default]
    Smallest,
    /// The rightmost.
    Largest,
}

/// How a function varies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trend {
    /// It never falls.
    #[default]
    Rising,
    /// It never rises.
    Falling,
    /// It is continuous. Solutions are sought on a grid of 2,048 cells, so two in one cell may both
    /// be missed.
    Continuous,
}

/// Why there is no solution.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The value is outside the function's range.
    #[error("{target} is outside the range {low} to {high}")]
    OutOfRange {
        /// The value sought.
        target: f64,
        /// The least value found.
        low: f64,
        /// The greatest value found.
        high: f64,
    },
    /// The function jumps over the value.
    #[error("the function jumps over {target}, from {from} to {to} at {at}")]
    Jump {
        /// The value sought.
        target: f64,
        /// Where the jump is.
        at: f64,
        /// The value on its left.
        from: f64,
        /// The value on its right.
        to: f64,
    },
    /// The function, the value sought or the domain is NaN or empty.
    #[error("the function is undefined at {at}")]
    Undefined {
        /// The argument.
        at: f64,
    },
}

/// An argument and the function's value there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// The argument.
    pub x: f64,
    /// The value.
    pub value: f64,
}

/// Where a function passes a value: two neighbouring points, or one point twice.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Crossing {
    /// The point with the smaller argument.
    pub left: Point,
    /// The point with the larger argument.
    pub right: Point,
}

impl Crossing {
    /// The point whose value is nearer to `target`.
    pub fn nearest(&self, target: f64) -> Point {
        let miss = |point: Point| (point.value - target).abs();
        if miss(self.left) < miss(self.right) { self.left } else { self.right }
    }
}

/// How to invert a function: its trend, its domain, and where to look first.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Inverse {
    trend: Trend,
    choice: Choice,
    domain: [f64; 2],
    start: f64,
    step: f64,
    slack: f64,
    is_strict: bool,
}

impl Inverse {
    /// For a function with this trend on all reals, searched from 0 in steps of 1.
    pub fn new(trend: Trend) -> Self {
        let (domain, choice) = ([-f64::MAX, f64::MAX], Choice::Smallest);
        Self { trend, choice, domain, start: 0.0, step: 1.0, slack: 0.0, is_strict: false }
    }

    /// For a function that never falls.
    pub fn rising() -> Self {
        Self::new(Trend::Rising)
    }

    /// Restricts the domain. The function may be infinite or NaN at an end that it does not include.
    pub fn on(self, low: f64, high: f64) -> Self {
        let domain = [low, high].map(|end| end.clamp(-f64::MAX, f64::MAX));
        Self { domain, ..self }
    }

    /// Starts at `start` with steps of `step`. A poor guess costs time, not accuracy.
    pub fn near(self, start: f64, step: f64) -> Self {
        let step = if step > 0.0 && step.is_finite() { step } else { 1.0 };
        Self { start: if start.is_finite() { start } else { 0.0 }, step, ..self }
    }

    /// Chooses among several solutions.
    pub fn choosing(self, choice: Choice) -> Self {
        Self { choice, ..self }
    }

    /// Counts values within `slack` of the target as equal to it. This saves the steps that would
    /// chase the function's own rounding noise.
    pub fn within(self, slack: f64) -> Self {
        Self { slack, ..self }
    }

    /// For a function with no flat stretch, so that the search ends at the first point on the target.
    pub fn strict(self) -> Self {
        Self { is_strict: true, ..self }
    }

    /// The x with f(x) = `target`.
    ///
    /// # Errors
    ///
    /// If the target is out of range or inside a jump, or `f` returns NaN inside the domain.
    pub fn solve(&self, mut f: impl FnMut(f64) -> f64, target: f64) -> Result<f64, Error> {
        let crossing = self.cross(&mut f, target)?;
        self.reject_jump(f, crossing, target)?;
        Ok(crossing.nearest(target).x)
    }

    /// Where `f` passes `target`, whether through it or by a jump.
    ///
    /// # Errors
    ///
    /// If the target is out of range, or `f` returns NaN inside the domain.
    pub fn cross(&self, mut f: impl FnMut(f64) -> f64, target: f64) -> Result<Crossing, Error> {
        if target.is_nan() || !(self.domain[0] <= self.domain[1]) {
            return Err(Error::Undefined { at: f64::NAN });
        }
        let mut search = Search { inverse: self, f: &mut f, target, sign: 1.0 };
        let wide = search.bracket()?;
        search.refine(wide)
    }

    /// Tells a jump from a steep slope: a jump holds most of the change over a far wider interval.
    ///
    /// # Errors
    ///
    /// [`Error::Jump`] if `crossing` is one.
    pub fn reject_jump(
        &self,
        mut f: impl FnMut(f64) -> f64,
        crossing: Crossing,
        target: f64,
    ) -> Result<(), Error> {
        let Crossing { left, right } = crossing;
        let miss = (crossing.nearest(target).value - target).abs();
        if miss <= self.slack.max(1e-10 * target.abs()) {
            return Ok(());
        }
        let reach = 1e-9 * left.x.abs().max(self.step);
        let [before, after] = [left.x - reach, right.x + reach].map(|x| f(self.clamp(x)));
        let (gap, wide) = ((right.value - left.value).abs(), (after - before).abs());
        if gap < 0.5 * wide {
            return Ok(());
        }
        Err(Error::Jump { target, at: right.x, from: left.value, to: right.value })
    }

    fn clamp(&self, x: f64) -> f64 {
        x.clamp(self.domain[0], self.domain[1])
    }
}

/// One inversion under way.
struct Search<'a> {
    inverse: &'a Inverse,
    f: &'a mut dyn FnMut(f64) -> f64,
    target: f64,
    /// 1 if the function rises through the target, −1 if it falls.
    sign: f64,
}

impl Search<'_> {
    fn at(&mut self, x: f64) -> Result<Point, Error> {
        let [low, high] = self.inverse.domain;
        let mut point = Point { x, value: (self.f)(x) };
        if point.value.is_nan() && (x == low || x == high) && low < high {
            point.x = if x == low { x.next_up() } else { x.next_down() };
            point.value = (self.f)(point.x);
        }
        if point.value.is_nan() { Err(Error::Undefined { at: x }) } else { Ok(point) }
    }

    /// How far past the target a point is: negative on its left, 0 on it.
    fn excess(&self, point: Point) -> f64 {
        let miss = point.value - self.target;
        let hit = point.value == self.target || miss.abs() <= self.inverse.slack;
        if hit { 0.0 } else { self.sign * miss }
    }

    /// Whether the solution lies to the right of a point.
    fn is_left(&self, point: Point) -> bool {
        let excess = self.excess(point);
        excess < 0.0 || (excess == 0.0 && self.inverse.choice == Choice::Largest)
    }
}
