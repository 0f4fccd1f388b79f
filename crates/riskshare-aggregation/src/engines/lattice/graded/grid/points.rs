//! Between cells and the points of a grid, by Lagrange's polynomials on eight points.

use std::sync::LazyLock;

use riskshare_numerics::piecewise::{Density, Grade, Moments, ORDER, Piece, Piecewise, RULE};
use riskshare_numerics::stencil;

/// The stencils of the Gauss points of one step.
static WHOLE_STEP: LazyLock<[[f64; 8]; ORDER]> =
    LazyLock::new(|| RULE.on(0.0, 1.0).map(|point| stencil(point.0).1));

/// Masses at the points from `first` on. What falls outside them is dropped.
pub(super) struct Points<'a> {
    pub(super) first: i64,
    pub(super) masses: &'a mut [f64],
}

impl Points<'_> {
    fn add(&mut self, point: i64, mass: f64) {
        self.masses.get_mut((point - self.first) as usize).into_iter().for_each(|own| *own += mass);
    }

    /// Spreads a `mass` over the eight points near a `position`.
    pub(super) fn spread(&mut self, position: f64, mass: f64) {
        let (first, parts) = stencil(position);
        (first..).zip(parts).for_each(|(k, part)| self.add(k, mass * part));
    }

    /// The same for `factor` × all the mass of a piece, on a grid of this `step`.
    pub(super) fn spread_piece(&mut self, piece: &Piece, step: f64, factor: f64) {
        let [low, high] = piece.ends.map(|end| end / step);
        let unit = factor / (high - low);
        // A point that sees nothing but one polynomial gets its value.
        let inner = low.ceil() as i64 + 4..(high.floor() as i64 - 3).max(low.ceil() as i64 + 4);
        let [from, to] =
            [inner.start, inner.end].map(|k| (k - self.first).clamp(0, self.masses.len() as i64));
        piece.add_heights(
            self.first + from,
            step,
            unit,
            &mut self.masses[from as usize..to as usize],
        );
        let (first, end) = (low.floor() as i64, high.ceil() as i64);
        let turn = (inner.start + 3).min(end);
        let whole = &*WHOLE_STEP;
        let near_ends = (first..turn).chain((inner.end - 4).max(turn)..end);
        for k in near_ends {
            let points = RULE.on(low.max(k as f64), high.min(k as f64 + 1.0));
            let heights = piece.heights_at(&std::array::from_fn(|j| points[j].0 * step));
            let masses: [f64; ORDER] = std::array::from_fn(|j| points[j].1 * heights[j] * unit);
            let is_whole = low <= k as f64 && k as f64 + 1.0 <= high;
            let mut parts = [0.0; 8];
            for (j, mass) in masses.into_iter().enumerate() {
                let own = if is_whole {
                    whole[j]
                } else {
                    stencil((points[j].0 - k as f64).min(1f64.next_down())).1
                };
                (0..8).for_each(|i| parts[i] += mass * own[i]);
            }
            (k - 3..)
                .zip(parts)
                .filter(|own| !inner.contains(&own.0))
                .for_each(|(k, part)| self.add(k, part));
        }
    }
}

/// A smooth density, by its masses on a grid.
pub(super) struct Masses {
    masses: Vec<f64>,
    /// The sum of their sizes from each point on.
    after: Vec<f64>,
    step: f64,
}

/// The narrowest cell, in steps. Its twelve moments then hold all that the points do.
const CELL: f64 = 8.0;

impl Masses {
    pub(super) fn new(masses: Vec<f64>, step: f64) -> Self {
        let mut after = vec![0.0; masses.len() + 1];
        (0..masses.len()).rev().for_each(|k| after[k] = after[k + 1] + masses[k].abs());
        Self { masses, after, step }
    }

    pub(super) fn law(&self, grade: &Grade, index: usize) -> Piecewise {
        let mut grade = grade.blurred(CELL * self.step, 2000 << index);
        grade.floor = grade.floor.max(1e-26);
        Piecewise::of_law(Vec::new(), self, 0.75 * self.step * self.masses.len() as f64, &grade)
    }
}

impl Density for Masses {
    fn size(&self, ends: [f64; 2]) -> f64 {
        let [from, to] = ends.map(|end| ((end / self.step) as usize).min(self.masses.len()));
        self.after[from] - self.after[to]
    }

    fn is_costly(&self, ends: [f64; 2]) -> bool {
        ends[1] - ends[0] > CELL * self.step
    }

    fn moments(&self, ends: [f64; 2]) -> (Moments, f64) {
        let height = |(at, _): (f64, f64)| {
            let (first, parts) = stencil(at / self.step);
            let mass = |(k, part): (i64, f64)| part * self.masses.get(k as usize).unwrap_or(&0.0);
            (first..).zip(parts).map(mass).sum::<f64>() * (ends[1] - ends[0]) / self.step
        };
        (Piece::through(ends, &RULE.on(ends[0], ends[1]).map(height)).moments, 0.0)
    }
}
