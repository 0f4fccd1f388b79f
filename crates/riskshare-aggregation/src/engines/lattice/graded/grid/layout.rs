//! The windows that the grids of all grades share: where each lies, how fine it is, and its tilts.

use riskshare_distributions::limits::{self, Limit};
use riskshare_distributions::{Clusters, Error, Result};
use riskshare_numerics::Side;
use riskshare_numerics::piecewise::{Atom, Grade, Piecewise};

use super::super::sum::mixed;
use super::FLOOR;
use super::points::CELL;
use super::saddle::{Binned, Saddle, furthest, points};
use super::window::BELOW;

/// Some seconds' work, and some hundreds of megabytes.
const POINTS: Limit = Limit::new("points in the members' grids", 120_000_000);
const LONGEST: Limit = Limit::new("points in the total's grid", 1 << 22);
/// With more points than this, the first grid is half as fine. That still gives seven digits.
const LONG: f64 = 1e5;
/// A window in the upper tail has at most so many points at the first grade, which take a second.
const LONGEST_TAIL: f64 = 5e5;
/// The body's circle ends where Chernoff's bound is e to minus this power.
const BODY: f64 = 64.0;
/// The same for the tails, within the floor of the fourth grade.
const TAILS: f64 = 350.0;
/// What wraps round a tail's circle is e to minus this power, and so lost in rounding.
const WRAPPED: f64 = 35.0;
/// The furthest total is e to minus this power under the last tilt, which leaves it four digits.
const FAINTEST: f64 = 25.0;
/// The most tilt over one step. Eight points follow its exponential to about 1e-7.
const STEEPEST: f64 = 0.25;

/// One window at the first grade.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    /// A power of two.
    pub(super) step: f64,
    length: f64,
    /// Ascending.
    pub(super) tilts: [f64; 2],
    /// The totals that are read from it.
    pub(super) ends: [f64; 2],
    /// Under its tilts, larger claims are lost in rounding.
    pub(super) largest: f64,
}

pub(in super::super) struct Layout {
    pub(super) claims: Vec<(Clusters, Piecewise)>,
    /// The yearly rate of claims so large that they were left out.
    pub(in super::super) dropped: f64,
    /// The probability of a year with no loss: an atom that no grid follows.
    pub(in super::super) none: f64,
    /// Ascending.
    pub(super) frames: Vec<Frame>,
    /// Whether the body's step is twice what it would be on a short grid.
    pub(in super::super) is_long: bool,
    /// The tail that has windows of its own, and the least probability that they hold.
    pub(super) deep: Option<(Side, f64)>,
}

/// Where Chernoff's bound under the tilt of `base` is e^−`depth`, by the tilt of `end`.
fn length(base: Saddle, end: Saddle, depth: f64) -> f64 {
    (end.ln_mass - base.ln_mass + depth) / (end.tilt - base.tilt)
}

/// From the cumulant function at −∞.
fn no_loss(claims: &[(Clusters, Piecewise)], contagion: f64) -> f64 {
    let own = |(count, claim): &(Clusters, Piecewise)| {
        let unpaid = claim.atoms().first().filter(|atom| atom.at == 0.0);
        count.cumulant([unpaid.map_or(0.0, |atom| atom.mass) - 1.0, 0.0])[0]
    };
    Clusters { mean: 1.0, odds: contagion }.cumulant([claims.iter().map(own).sum(), 0.0])[0].exp()
}

fn power_below(step: f64) -> f64 {
    step.log2().floor().exp2()
}

impl Layout {
    /// For members with these `claims`, with more windows in a tail if one is to be `deep`. The `rough`
    /// grade will do to see how smooth their total is.
    pub(in super::super) fn new(
        claims: Vec<(Clusters, Piecewise)>,
        contagion: f64,
        rough: Grade,
        deep: Option<Side>,
    ) -> Result<Self> {
        // Clusters of one claim are enough to show how smooth the total is.
        let singles: Vec<(f64, &Piecewise)> =
            claims.iter().map(|(count, claim)| (count.mean / (1.0 + count.odds), claim)).collect();
        let rate: f64 = singles.iter().map(|own| own.0).sum();
        let single = mixed(&singles, rate.recip(), &rough);
        let step_for = |claim: &Piecewise, rate: f64| {
            claim.smoothness(rate, contagion, &rough).map(|width| power_below(0.6 * width[1]))
        };
        let step = step_for(&single, rate)
            .ok_or_else(|| Error::Unsupported("single claims show in the total".into()))?;
        let binned = Binned::new(&claims, contagion, step, 3);
        let end = binned.beyond(binned.plain, Side::Upper, BODY);
        let (end, length) = end
            .map(|end| (end, length(binned.plain, end, BODY).max(1.1 * binned.largest)))
            .filter(|found| found.1.is_finite())
            .ok_or_else(|| Error::Inaccurate("the tail of the total cannot be bounded".into()))?;
        let is_long = length / step > LONG;
        let body = Frame {
            step: if is_long { 2.0 * step } else { step },
            length,
            // Under the whole of that tilt, a law near its pole would wrap round the circle.
            tilts: [0.0, 0.5 * end.tilt],
            ends: [0.0, f64::INFINITY],
            largest: f64::INFINITY,
        };
        let none = no_loss(&claims, contagion);
        let mut layout =
            Self { claims, dropped: 0.0, none, frames: vec![body], is_long, deep: None };
        if let Some(side) = deep {
            let step_under = |tilt: f64| {
                let tilted = |atom: Atom| Atom { mass: atom.mass * (tilt * atom.at).exp(), ..atom };
                let claim = Piecewise::of_atoms(points(&single).into_iter().map(tilted).collect());
                let part = claim.mass();
                step_for(&claim.scaled(part.recip()), rate * part)
            };
            let binned = Binned::new(&layout.claims, contagion, 1e-4 * step, 5);
            let tail = match side {
                Side::Lower => lower_tail(&binned, body, step_under),
                Side::Upper => upper_tail(&binned, body),
            };
            layout.extend(&binned, side, tail.ok_or(Error::Truncated(side))?);
        }
        layout.frames.iter().try_for_each(|frame| layout.size(frame, 1).map(drop))?;
        Ok(layout)
    }

    /// Adds the windows of a `tail`, and ends each window where the next rounds less.
    fn extend(&mut self, binned: &Binned, side: Side, tail: Tail) {
        self.deep = Some((side, (-tail.depth).exp()));
        self.frames.extend(tail.frames);
        self.frames.sort_by(|a, b| a.tilts[0].total_cmp(&b.tilts[0]));
        for k in 1..self.frames.len() {
            let [below, above] = [self.frames[k - 1], self.frames[k]];
            let seam = binned.at(below.tilts[1]).seam(binned.at(above.tilts[0]));
            let cell = CELL * below.step.max(above.step);
            let seam = (seam.min(0.75 * below.length) / cell).round() * cell;
            self.frames[k - 1].ends[1] = seam.max(below.ends[0]);
            self.frames[k].ends[0] = seam.max(below.ends[0]);
        }
    }

    /// A probability well below any that its windows hold.
    pub(in super::super) fn floor(&self) -> f64 {
        self.deep.map_or(1e-23, |(_, floor)| (1e-3 * floor).min(FLOOR))
    }

    /// The step and the number of points of a window at a grade.
    pub(super) fn size(&self, frame: &Frame, index: usize) -> Result<(f64, usize)> {
        let step = frame.step / f64::from(1 << index);
        let own = |own: &(Clusters, Piecewise)| 4.0 * furthest(&own.1).min(frame.largest) / step;
        let points = POINTS.check(self.claims.iter().map(own).sum::<f64>() as usize)?;
        let size = LONGEST.check((frame.length / step) as usize + 4 * BELOW)?;
        let size = size.next_power_of_two().max(256);
        limits::ensure_memory(16 * size + points / 4).map(|()| (step, size))
    }
}

/// The windows on one side of the body, and −ln of the least probability that they hold.
struct Tail {
    frames: Vec<Frame>,
    depth: f64,
}

/// The tilts beyond `first` and up to `last`, in ascending pairs from the body outward.
fn pairs(binned: &Binned, first: Saddle, last: Saddle) -> Vec<[Saddle; 2]> {
    let mut tilts = binned.ladder(first, last);
    if tilts.len() % 2 == 1 {
        tilts.insert(0, binned.at(first.tilt.midpoint(tilts[0].tilt)));
    }
    let ascending = |&[a, b]: &[Saddle; 2]| if a.tilt < b.tilt { [a, b] } else { [b, a] };
    tilts.as_chunks().0.iter().map(ascending).collect()
}

/// As deep as a circle of the body's step can afford.
fn upper_tail(binned: &Binned, body: Frame) -> Option<Tail> {
    let frame = |pair: [Saddle; 2]| {
        let length = length(pair[1], binned.beyond(pair[1], Side::Upper, WRAPPED)?, WRAPPED);
        let (step, length) =
            (body.step.min(power_below(STEEPEST / pair[1].tilt)), length.max(1.1 * binned.largest));
        let frame = Frame { step, length, tilts: pair.map(|own| own.tilt), ..body };
        (length / step <= LONGEST_TAIL).then_some(frame)
    };
    let within = |depth: f64| {
        let end = binned.beyond(binned.plain, Side::Upper, depth)?;
        // The nearer a tilt is to a pole, the longer its circle must be.
        let last = Some(end.tilt - FAINTEST / end.mean).filter(|&last| last > body.tilts[1])?;
        let pairs = pairs(binned, binned.at(body.tilts[1]), binned.at(last));
        Some(Tail { frames: pairs.into_iter().rev().map(frame).collect::<Option<_>>()?, depth })
    };
    [1.0, 0.7, 0.5, 0.35].into_iter().find_map(|part| within(part * TAILS))
}

/// Down to where so few claims are left that they show in the total. `step_under` a tilt says so.
fn lower_tail(
    binned: &Binned,
    body: Frame,
    step_under: impl Fn(f64) -> Option<f64>,
) -> Option<Tail> {
    // The body's window holds the tail down to about e^−20 by itself.
    let depths = std::iter::successors(Some(TAILS), |depth| Some(0.8 * depth));
    let smooth = |depth: f64| {
        let last = binned.beyond(binned.plain, Side::Lower, depth)?;
        // Just before single claims show, the step falls tenfold for a few digits of depth. Those are
        // worth it only in a short tail.
        let is_worth = |step: &f64| step * -last.tilt > 0.25 * STEEPEST || depth < BODY;
        step_under(last.tilt).filter(is_worth).map(|_| (last, depth))
    };
    let (last, depth) = depths.take_while(|&depth| depth > 20.0).find_map(smooth)?;
    let frame = |[low, high]: [Saddle; 2]| {
        // Without its tilt, the law would reach no further than the body's does.
        let length = length(high, binned.at(0.5 * high.tilt), 2.0 * WRAPPED).min(body.length);
        Some(Frame {
            step: step_under(low.tilt)?.min(body.step).min(power_below(STEEPEST / -low.tilt)),
            length,
            tilts: [low.tilt, high.tilt],
            largest: (1.1 * WRAPPED / -high.tilt).min(0.8 * length),
            ..body
        })
    };
    let frames = pairs(binned, binned.plain, last).into_iter().map(frame).collect::<Option<_>>()?;
    Some(Tail { frames, depth: depth + WRAPPED })
}
