//! What is paid of an amount: a continuous function that is straight between knots.

use riskshare_numerics::{reconcile, sum};

/// Knots that differ by this fraction are one, as 0.1 + 0.2 and 0.3 are meant to be.
pub(super) const SAME: f64 = 1e-12;

/// `slope` × min(max(x − `attachment`, 0), `limit`).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Ramp {
    pub(super) attachment: f64,
    pub(super) limit: f64,
    pub(super) slope: f64,
}

impl Ramp {
    pub(super) fn at(self, x: f64) -> f64 {
        self.slope * (x - self.attachment).clamp(0.0, self.limit)
    }

    pub(super) fn rises_after(self, x: f64) -> bool {
        self.attachment * (1.0 - SAME) <= x && x < (self.attachment + self.limit) * (1.0 - SAME)
    }

    /// This of what an `inner` ramp of slope 1 gives.
    pub(super) fn of(self, inner: Self) -> Self {
        let limit = self.limit.min(inner.limit - self.attachment).max(0.0);
        Self { attachment: inner.attachment + self.attachment, limit, ..self }
    }

    pub(super) fn times(self, factor: f64) -> Self {
        Self { slope: self.slope * factor, ..self }
    }
}

/// A straight part of a payout.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Segment {
    /// The amounts between which it holds.
    pub ends: [f64; 2],
    /// What is paid at its lower end, or at 0 if it has none.
    pub value: f64,
    /// Its slope, which is not negative.
    pub slope: f64,
}

impl Segment {
    /// What is paid of `x`.
    pub fn at(&self, x: f64) -> f64 {
        if self.slope == 0.0 {
            self.value
        } else {
            self.value + self.slope * (x - self.ends[0].max(0.0))
        }
    }

    /// The amount of which `paid` is paid, if it rises.
    pub fn amount(&self, paid: f64) -> f64 {
        self.ends[0].max(0.0) + (paid - self.value) / self.slope
    }

    /// Whether it pays one fraction of every amount.
    pub fn is_proportional(&self) -> bool {
        self.value == self.slope * self.ends[0].max(0.0)
    }

    /// The fraction of `x` that is paid.
    pub fn fraction(&self, x: f64) -> f64 {
        if self.is_proportional() { self.slope } else { self.at(x) / x }
    }
}

/// A function g that never falls, with g(0) = 0. Those who make up an amount x have g(x) in
/// proportion to their parts of x.
#[derive(Clone, Debug, PartialEq)]
pub struct Payout(Vec<Segment>);

impl Payout {
    /// The sum of `ramps`.
    pub(super) fn taking(ramps: &[Ramp]) -> Self {
        Self::new(0.0, ramps)
    }

    /// What `ramps` leave of an amount.
    pub(super) fn leaving(ramps: &[Ramp]) -> Self {
        Self::new(1.0, &ramps.iter().map(|ramp| ramp.times(-1.0)).collect::<Vec<_>>())
    }

    pub(crate) fn retention(amount: f64) -> Self {
        Self::leaving(&[Ramp { attachment: amount, limit: f64::INFINITY, slope: 1.0 }])
    }

    fn new(base: f64, ramps: &[Ramp]) -> Self {
        let mut knots: Vec<f64> =
            ramps.iter().flat_map(|own| [own.attachment, own.attachment + own.limit]).collect();
        knots.retain(|knot| knot.is_finite());
        knots.sort_by(f64::total_cmp);
        knots.dedup_by(|next, kept| *next * (1.0 - SAME) <= *kept);
        let mut segments =
            vec![Segment { ends: [f64::NEG_INFINITY, f64::INFINITY], value: 0.0, slope: base }];
        for knot in knots {
            let slope =
                base + sum(ramps.iter().filter(|own| own.rises_after(knot)).map(|own| own.slope));
            let slope = if slope < SAME { 0.0 } else { slope };
            let Some(last) = segments.last_mut().filter(|last| last.slope != slope) else {
                continue;
            };
            // A ramp that has ended has paid its limit to the last digit.
            let paid = |own: &Ramp| {
                own.at(if knot > own.attachment && !own.rises_after(knot) {
                    f64::INFINITY
                } else {
                    knot
                })
            };
            let value = if last.slope == 0.0 {
                last.value
            } else {
                sum(ramps.iter().map(paid).chain([base * knot]))
            };
            last.ends[1] = knot;
            segments.push(Segment { ends: [knot, f64::INFINITY], value, slope });
        }
        Self(segments)
    }

    /// Its parts in order. The first has no lower end, and the last no upper one.
    pub fn segments(&self) -> &[Segment] {
        &self.0
    }

    /// The part that holds `x`. A knot belongs to a flat part beside it.
    fn segment(&self, x: f64) -> &Segment {
        let is_past = |own: &Segment| x > own.ends[1] || (x == own.ends[1] && own.slope > 0.0);
        &self.0[self.0[..self.0.len() - 1].partition_point(is_past)]
    }

    /// What is paid of `x`.
    pub fn at(&self, x: f64) -> f64 {
        self.segment(x).at(x)
    }

    /// The fraction of `x` that is paid, or at 0 that of a gain.
    pub(super) fn fraction(&self, x: f64) -> f64 {
        if x == 0.0 { self.0[0].slope } else { self.segment(x).fraction(x) }
    }

    /// The slope far out on each side.
    pub fn slopes(&self) -> [f64; 2] {
        [self.0[0].slope, self.0[self.0.len() - 1].slope]
    }

    /// a, if it pays min(x, a).
    pub fn as_retention(&self) -> Option<f64> {
        (self.0.len() == 2 && self.slopes() == [1.0, 0.0]).then_some(self.0[0].ends[1])
    }

    /// Whether it pays all of every amount up to `most`.
    pub(super) fn is_whole_to(&self, most: f64) -> bool {
        self.0[0].slope == 1.0 && most <= self.0[0].ends[1]
    }

    /// The same payout for amounts that are counted in a positive `unit`.
    pub(super) fn in_units(&self, unit: f64) -> Self {
        let scaled = |own: &Segment| Segment {
            ends: own.ends.map(|end| end / unit),
            value: own.value / unit,
            ..*own
        };
        Self(self.0.iter().map(scaled).collect())
    }

    /// Turns the `parts` of an amount into those of what is paid, so exactly that all amounts on a
    /// flat part tie.
    pub(super) fn apply(&self, parts: &mut [f64]) {
        let amount = sum(parts.iter().copied());
        let fraction = self.fraction(amount);
        if fraction != 1.0 {
            parts.iter_mut().for_each(|part| *part = *part * fraction + 0.0);
            reconcile(self.at(amount), parts);
        }
    }
}
