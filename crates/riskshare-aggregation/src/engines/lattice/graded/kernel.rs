//! A change of measure as a polynomial weight on one span of the total.

use std::cell::LazyCell;

use riskshare_measures::{Distorted, Point};
use riskshare_numerics::Probability;
use riskshare_numerics::kernels::exp_each;
use riskshare_numerics::piecewise::{Atom, Moments, ORDER, Piece, RULE};

use super::spans::Span;

/// What weighs the totals.
#[derive(Clone, Copy)]
pub(super) enum Kernel<'a> {
    Distortion(&'a Distorted<'a>),
    /// The derivative of a distortion in the logit of its level.
    Rate(&'a Distorted<'a>),
    /// ln of a weight, from a place and the probabilities below it and up to it.
    Weight(&'a dyn Fn(f64, [Probability; 2]) -> f64),
}

/// A span or part of one, with the weight on it: exp(`ln_scale`) × the polynomial `shape`.
pub(super) struct WeightedSpan {
    pub(super) piece: Piece,
    pub(super) home: usize,
    pub(super) shape: Moments,
    pub(super) ln_scale: f64,
    /// The weighted mass that may be misplaced within it, without the scale.
    pub(super) doubt: f64,
    /// The probability of its nearer tail, with its own mass.
    pub(super) tail: f64,
}

impl WeightedSpan {
    pub(super) fn weight(&self) -> Piece {
        Piece { ends: self.piece.ends, moments: self.shape }
    }

    pub(super) fn mass(&self) -> f64 {
        self.weight().against(&self.piece)
    }

    pub(super) fn scale(&mut self, factor: f64) {
        self.shape.iter_mut().chain([&mut self.doubt]).for_each(|value| *value *= factor);
    }

    pub(super) fn points(&self) -> Vec<Atom> {
        if self.piece.width() == 0.0 {
            return vec![Atom { at: self.piece.ends[0], mass: self.mass() }];
        }
        let weighed = |(point, weight): (Atom, f64)| Atom { mass: point.mass * weight, ..point };
        self.piece.points().into_iter().zip(self.weight().heights()).map(weighed).collect()
    }

    pub(super) fn moment(&self) -> f64 {
        self.weight().against(&self.piece.times_x())
    }
}

pub(super) fn constant(value: f64) -> Moments {
    std::array::from_fn(|p| if p == 0 { value } else { 0.0 })
}

impl Kernel<'_> {
    /// The weighted mass of a span.
    pub(super) fn across(self, span: &Span) -> f64 {
        let is_inside = |point: &Point| point.survival.nearer_tail() > Probability::ZERO;
        let [from, _, to] = span.survivals_at_ends();
        match self {
            Self::Distortion(distortion) if is_inside(from) && is_inside(to) => {
                let [[from, not_from], [to, not_to]] = [from, to].map(|end| distortion.split(end));
                if to > 0.5 { not_to - not_from } else { from - to }
            }
            Self::Distortion(distortion) => {
                distortion.apply(from.survival).minus(distortion.apply(to.survival))
            }
            Self::Rate(distortion) => {
                let rate = |end: &Point| {
                    let [ln_size, sign] =
                        if is_inside(end) { distortion.rate(end) } else { [0.0; 2] };
                    sign * ln_size.exp()
                };
                rate(from) - rate(to)
            }
            Self::Weight(_) => f64::NAN,
        }
    }

    fn heights<const N: usize>(self, points: [&Point; N]) -> [f64; N] {
        let (Self::Distortion(distortion) | Self::Rate(distortion)) = self else {
            return [f64::NAN; N];
        };
        let mut heights = exp_each(points.map(|point| distortion.ln_slope(point)));
        if matches!(self, Self::Rate(_)) {
            heights.iter_mut().zip(points).for_each(|(own, point)| *own *= distortion.score(point));
        }
        heights
    }

    /// `is_linear` if the distortion is so across the span. It is taken to be so where that moves
    /// the mean by less than `trifle`.
    pub(super) fn on(self, span: &Span, is_linear: bool, trifle: f64) -> WeightedSpan {
        let piece = span.piece;
        let weighed = |shape, ln_scale, doubt| WeightedSpan {
            piece,
            home: span.home,
            shape,
            ln_scale,
            doubt,
            tail: span.tails[0].min(span.tails[1]).max(0.0) + piece.mass().abs(),
        };
        if let Self::Weight(ln_weight) = self {
            let levels = span.levels();
            if span.is_atom() {
                return weighed(constant(1.0), ln_weight(piece.ends[0], levels), 0.0);
            }
            let (points, cdf) = (RULE.on(piece.ends[0], piece.ends[1]), |k: usize| {
                span.survivals().map_or(levels[1], |grid| grid[k].survival.complement())
            });
            let logs: [f64; ORDER] = std::array::from_fn(|k| ln_weight(points[k].0, [cdf(k); 2]));
            // Where a cell has lost its shape, its mass may all lie where the weight is least.
            if piece.moments[1..] == [0.0; ORDER - 1] && span.tails.contains(&0.0) {
                return weighed(constant(1.0), logs.into_iter().fold(f64::INFINITY, f64::min), 0.0);
            }
            let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            let shape = Piece::through(
                piece.ends,
                &logs.map(|log| if top > f64::NEG_INFINITY { (log - top).exp() } else { 0.0 }),
            );
            return weighed(
                shape.moments,
                top,
                shape.detail() * shape.detail().sqrt().min(1.0) * piece.mass().abs(),
            );
        }
        let (whole, tail) = (LazyCell::new(|| self.across(span)), span.tails[0].min(span.tails[1]));
        let is_curved = !is_linear && span.is_steep();
        let matters = is_curved && !(whole.abs() * piece.width() < trifle);
        if let Some(grid) = matters.then(|| span.survivals()).flatten() {
            let shape = Piece::through(piece.ends, &self.heights(grid.each_ref()));
            // The true mass is known, and shows how well the points follow the weight.
            let miss = *whole - shape.against(&piece);
            if miss.abs() < 0.1 * whole.abs().max(shape.moments[1].abs() * piece.mass()) {
                let mut moments = shape.moments;
                moments[0] +=
                    if piece.mass() > 1e-3 * piece.detail() { miss / piece.mass() } else { 0.0 };
                return weighed(
                    moments,
                    0.0,
                    (miss.abs() - 1e-13 * shape.mass().abs() * tail).max(0.0),
                );
            }
        }
        // The difference cancels if the mass is a tiny part of the tail.
        let is_slight = piece.mass().abs() <= 1e-7 * tail;
        let height = if is_slight {
            // In the middle, since the weight may jump at an end.
            self.heights([&span.survivals_at_ends()[1]])[0]
        } else {
            *whole / piece.mass()
        };
        let doubt = if is_curved { whole.abs() } else { 0.0 };
        weighed(constant(if height.is_finite() { height } else { 0.0 }), 0.0, doubt)
    }
}
