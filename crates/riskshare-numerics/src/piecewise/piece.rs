//! A polynomial density on one interval.

use std::array;

use fearless_simd::{Level, dispatch};

use super::Atom;
use super::legendre::{
    Moments, ORDER, RULE, add_points, densities, in_lanes, polynomials, through, transfer,
};
use crate::Side;

/// A measure on an interval, known by its Legendre moments.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    /// The interval.
    pub ends: [f64; 2],
    /// The moments.
    pub moments: Moments,
}

/// The size of the last moments, which bounds the mass that a polynomial misplaces.
pub(super) fn detail(moments: &Moments) -> f64 {
    4.0 * (moments[ORDER - 2].abs() + moments[ORDER - 1].abs())
}

impl Piece {
    /// No mass.
    pub fn empty(ends: [f64; 2]) -> Self {
        Self { ends, moments: [0.0; ORDER] }
    }

    /// Its mass.
    pub fn mass(&self) -> f64 {
        self.moments[0]
    }

    /// The length of the interval.
    pub fn width(&self) -> f64 {
        self.ends[1] - self.ends[0]
    }

    /// ∫ x dμ.
    pub fn first_moment(&self) -> f64 {
        self.ends[0] * self.mass() + 0.5 * self.width() * (self.mass() + self.moments[1])
    }

    /// An estimate of the error of the density, times the width.
    pub fn detail(&self) -> f64 {
        detail(&self.moments)
    }

    fn local(&self, x: f64) -> f64 {
        2.0 * (x - self.ends[0]) / self.width() - 1.0
    }

    /// The density at `x`, times the width.
    pub fn height(&self, x: f64) -> f64 {
        2.0 * densities(&self.moments, &[self.local(x)])[0]
    }

    /// That at each of `xs`.
    pub fn heights_at(&self, xs: &[f64; ORDER]) -> [f64; ORDER] {
        dispatch!(Level::new(), _ => {
            let (start, scale) = (self.ends[0], 2.0 / self.width());
            let mut heights = densities::<ORDER>(&self.moments, &array::from_fn(|k| (xs[k] - start) * scale - 1.0));
            heights.iter_mut().for_each(|height| *height *= 2.0);
            heights
        })
    }

    /// Adds `factor` × that at the points (`first` + k) × `step` to `sums[k]`.
    pub fn add_heights(&self, first: i64, step: f64, factor: f64, sums: &mut [f64]) {
        const LANES: usize = 32;
        let (start, scale) = (self.ends[0], 2.0 / self.width());
        dispatch!(Level::new(), _ => {
            let (mut points, mut t) = ([0.0; LANES], [0.0; LANES]);
            (0..LANES).for_each(|k| points[k] = (first + k as i64) as f64);
            for sums in sums.chunks_mut(LANES) {
                (0..LANES).for_each(|k| t[k] = (points[k] * step - start) * scale - 1.0);
                (0..LANES).for_each(|k| points[k] += LANES as f64);
                let heights = densities(&self.moments, &t);
                sums.iter_mut().zip(heights).for_each(|(sum, own)| *sum += 2.0 * factor * own);
            }
        });
    }

    /// The mass below each of `xs`.
    pub fn below_each(&self, xs: &[f64; ORDER]) -> [f64; ORDER] {
        dispatch!(Level::new(), _ => {
            let part: [f64; ORDER] = array::from_fn(|k| (xs[k] - self.ends[0]) / self.width());
            let mut masses: [f64; ORDER] = array::from_fn(|k| part[k] * self.mass());
            let wave = |p: usize| if (1..ORDER).contains(&p) { 0.5 * self.moments[p] } else { 0.0 };
            in_lanes::<ORDER>(&array::from_fn(|k| 2.0 * part[k] - 1.0), ORDER + 1, |p, polynomial| {
                let factor = wave(p.wrapping_sub(1)) - wave(p + 1);
                (0..ORDER).for_each(|k| masses[k] += factor * polynomial[k]);
            });
            masses
        })
    }

    /// The derivative of [`height`](Self::height).
    pub fn slope(&self, x: f64) -> f64 {
        let (values, mut slopes) = (polynomials::<ORDER>(self.local(x)), [0.0; ORDER + 1]);
        (1..ORDER).for_each(|p| slopes[p + 1] = slopes[p - 1] + (2 * p - 1) as f64 * values[p - 1]);
        let terms = (1..ORDER).map(|p| (p as f64 + 0.5) * self.moments[p] * slopes[p + 1]);
        4.0 * terms.sum::<f64>() / self.width()
    }

    /// The masses below and above `x`.
    pub fn split(&self, x: f64) -> [f64; 2] {
        let values = polynomials::<{ ORDER + 1 }>(self.local(x));
        let wave: f64 =
            (1..ORDER).map(|p| 0.5 * self.moments[p] * (values[p + 1] - values[p - 1])).sum();
        let [below, above] =
            [x - self.ends[0], self.ends[1] - x].map(|gap| gap / self.width() * self.mass());
        [below + wave, above - wave]
    }

    /// The [`height`](Self::height) at each Gauss point.
    pub fn heights(&self) -> [f64; ORDER] {
        dispatch!(Level::new(), _ => densities(&self.moments, &RULE.nodes))
            .map(|density| 2.0 * density)
    }

    /// With its true mass: scaled down if it has too much, and otherwise filled evenly.
    #[must_use]
    pub fn with_mass(self, mass: f64) -> Self {
        let factor = if self.mass() > mass.abs() { mass.abs() / self.mass() } else { 1.0 };
        Self {
            moments: array::from_fn(|p| if p == 0 { mass } else { factor * self.moments[p] }),
            ..self
        }
    }

    /// Gauss points, with masses that have the same moments.
    pub fn points(&self) -> [Atom; ORDER] {
        let (places, heights) = (RULE.on(self.ends[0], self.ends[1]), self.heights());
        array::from_fn(|k| Atom { at: places[k].0, mass: 0.5 * RULE.weights[k] * heights[k] })
    }

    /// Adds `weight` × the part of `other` that lies here.
    pub fn add(&mut self, weight: f64, other: &Self) {
        if self.ends == other.ends {
            (0..ORDER).for_each(|p| self.moments[p] += weight * other.moments[p]);
        } else {
            transfer(&other.moments, other.ends, weight, self.ends, &mut self.moments);
        }
    }

    /// The part between `ends`.
    #[must_use]
    pub fn on(&self, ends: [f64; 2]) -> Self {
        let mut part = Self::empty(ends);
        part.add(1.0, self);
        part
    }

    /// Adds `atoms`, which lie here.
    pub fn add_atoms(&mut self, atoms: &[Atom]) {
        const LANES: usize = 8;
        let (start, scale, mut moments) = (self.ends[0], 2.0 / self.width(), self.moments);
        self.moments = dispatch!(Level::new(), _ => {
            for atoms in atoms.chunks(LANES) {
                let (mut t, mut masses) = ([0.0; LANES], [0.0; LANES]);
                for (k, atom) in atoms.iter().enumerate() {
                    (t[k], masses[k]) = ((atom.at - start) * scale - 1.0, atom.mass);
                }
                add_points(&mut moments, &t, &masses);
            }
            moments
        });
    }

    /// ∫ g dμ, where `other` has the same ends and g is its [`height`](Self::height).
    pub fn against(&self, other: &Self) -> f64 {
        let mut lanes = [0.0; 4];
        (0..ORDER)
            .for_each(|p| lanes[p % 4] += (2 * p + 1) as f64 * self.moments[p] * other.moments[p]);
        (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
    }

    /// The piece whose [`height`](Self::height) has `values` at the Gauss points.
    pub fn through(ends: [f64; 2], values: &[f64; ORDER]) -> Self {
        Self { ends, moments: through(values) }
    }

    /// The piece with the mass `above` each end, and with `values` of that at the Gauss points.
    pub fn of_survival(ends: [f64; 2], above: [f64; 2], values: &[f64; ORDER]) -> Self {
        // By parts, with Pₚ′ = Σ (2q + 1) P_q over q = p − 1, p − 3, …
        let inner = through(&values.map(|value| value - above[1]));
        let moments = array::from_fn(|p| {
            let slope = (0..p).rev().step_by(2).map(|q| (2 * q + 1) as f64 * inner[q]);
            (above[0] - above[1]) * [1.0, -1.0][p % 2] + 2.0 * slope.sum::<f64>()
        });
        Self { ends, moments }
    }

    /// The place with this `mass` on one `side` of it, by Newton's method inside a bracket.
    pub fn place_of(&self, mass: f64, side: Side) -> f64 {
        let ([mut low, mut high], sign) = (self.ends, -side.sign());
        let mut at = self.ends[side] + sign * self.width() * (mass / self.mass()).clamp(0.0, 1.0);
        for _ in 0..80 {
            let excess = sign * (self.split(at)[side] - mass);
            *(if excess > 0.0 { &mut high } else { &mut low }) = at;
            let step = excess * self.width() / self.height(at);
            if !(step.abs() > 2.0 * f64::EPSILON * at.abs().max(self.width())) {
                break;
            }
            at = Some(at - step)
                .filter(|next| low < *next && *next < high)
                .unwrap_or(low.midpoint(high));
        }
        at
    }

    /// The measure x dμ.
    #[must_use]
    pub fn times_x(&self) -> Self {
        let (half, m) =
            (0.5 * self.width(), |p: usize| self.moments.get(p).copied().unwrap_or(0.0));
        let moments = array::from_fn(|p| {
            let neighbours = (p + 1) as f64 * m(p + 1) + p as f64 * m(p.wrapping_sub(1));
            (self.ends[0] + half) * m(p) + half * neighbours / (2 * p + 1) as f64
        });
        Self { moments, ..*self }
    }
}

/// Adds `weight` × `sources`, moved by `shift`, to `targets`. Both ascend without overlap.
pub fn project(sources: &[Piece], weight: f64, shift: f64, targets: &mut [Piece]) {
    let mut first = 0;
    for source in sources {
        let moved = Piece { ends: source.ends.map(|end| end + shift), ..*source };
        first +=
            targets[first..].iter().take_while(|target| target.ends[1] <= moved.ends[0]).count();
        let overlapping = targets[first..]
            .iter_mut()
            .take_while(|target| target.ends[0] < moved.ends[1].max(moved.ends[0].next_up()));
        for target in overlapping {
            // A piece that rounding has closed up is an atom.
            if moved.width() > 0.0 {
                target.add(weight, &moved);
            } else {
                target.add_atoms(&[Atom { at: moved.ends[0], mass: weight * moved.mass() }]);
            }
        }
    }
}
