//! Between cells and the points of a grid, by Lagrange's polynomials on eight points.

use std::ops::Range;
use std::sync::LazyLock;

use riskshare_numerics::piecewise::{Density, Grade, Moments, ORDER, Piece, Piecewise, RULE};
use riskshare_numerics::{Side, running_sums, stencil};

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

/// The narrowest cell, in steps. Its twelve moments then hold all that the points do.
pub(super) const CELL: f64 = 8.0;

/// A smooth density between two `ends`, by its masses on a grid from 0.
pub(super) struct Masses {
    pub(super) masses: Vec<f64>,
    pub(super) roundings: Vec<f64>,
    pub(super) step: f64,
    pub(super) ends: [f64; 2],
}

impl Masses {
    /// Its own points between two totals.
    fn between(&self, ends: [f64; 2]) -> Range<usize> {
        let point = |end: f64| end.clamp(self.ends[0], self.ends[1]) / self.step;
        let [from, to] = [point(ends[0]).floor(), point(ends[1]).ceil()]
            .map(|point| (point as usize).min(self.masses.len()));
        from..to
    }
}

/// Ends ascending `windows` on one side, where the tail first falls to its rounding or to the `floor`.
/// It returns about how much lies in the last cell and beyond.
pub(super) fn trim(windows: &mut [Masses], side: Side, floor: f64) -> f64 {
    let cells = |own: &'_ Masses| -> Vec<([f64; 2], f64, f64)> {
        let cell = |k: usize| {
            let points = k..(k + CELL as usize).min(own.masses.len());
            let [mass, rounding] =
                [&own.masses, &own.roundings].map(|all| all[points.clone()].iter().sum());
            ([k as f64, k as f64 + CELL].map(|end| end * own.step), mass, rounding)
        };
        own.between(own.ends).step_by(CELL as usize).map(cell).collect()
    };
    let mut inward: Vec<_> = windows.iter().flat_map(cells).collect();
    if side == Side::Upper {
        inward.reverse();
    }
    let (mut tail, mut rounding, mut last) = (0.0, floor, 0);
    for (k, cell) in inward.iter().enumerate() {
        (tail, rounding) = (tail + cell.1, rounding + cell.2);
        last = if tail < rounding { k + 1 } else { last };
    }
    let mut kept = [0.0, f64::INFINITY];
    kept[side] = inward.get(last).map_or(0.0, |cell| cell.0[side]);
    windows.iter_mut().for_each(|own| own.ends = own.ends.map(|end| end.clamp(kept[0], kept[1])));
    inward.iter().take(last + 1).map(|cell| cell.1.abs()).sum::<f64>().max(floor)
}

/// Ascending windows, each with the sum of the sizes of its masses before each point and from it on.
pub(super) struct Stitched(Vec<(Masses, [Vec<f64>; 2])>);

impl Stitched {
    pub(super) fn new(windows: Vec<Masses>) -> Self {
        let summed = |own: Masses| {
            let (count, inside) = (own.masses.len(), own.between(own.ends));
            let size = |k: usize| if inside.contains(&k) { own.masses[k].abs() } else { 0.0 };
            let sizes: Vec<f64> = std::iter::once(0.0).chain((0..count).map(size)).collect();
            (own, running_sums(&sizes).into())
        };
        Self(windows.into_iter().map(summed).collect())
    }

    pub(super) fn law(&self, grade: &Grade, index: usize) -> Piecewise {
        let windows = || self.0.iter().map(|own| &own.0);
        let step = windows().map(|own| own.step).fold(f64::INFINITY, f64::min);
        let reach = windows().map(|own| own.step * own.masses.len() as f64).fold(0.0, f64::max);
        let grade = grade.blurred(CELL * step, (2000 * self.0.len()) << index);
        Piecewise::of_law(Vec::new(), self, 0.75 * reach, &grade)
    }

    /// The window that a cell starts in.
    fn window(&self, start: f64) -> &Masses {
        &self.0[self.0.partition_point(|own| own.0.ends[1] <= start).min(self.0.len() - 1)].0
    }
}

impl Density for Stitched {
    fn size(&self, ends: [f64; 2]) -> f64 {
        let own = |(own, [before, after]): &(Masses, [Vec<f64>; 2])| {
            let Range { start, end } = own.between(ends);
            // The sum from the nearer end keeps its digits.
            if before[end] < after[start] {
                before[end] - before[start]
            } else {
                after[start] - after[end]
            }
        };
        self.0.iter().map(own).sum()
    }

    fn is_costly(&self, ends: [f64; 2]) -> bool {
        let own = self.window(ends[0]);
        ends[1] - ends[0] > CELL * own.step || ends[0] < own.ends[0] || ends[1] > own.ends[1]
    }

    fn moments(&self, ends: [f64; 2]) -> (Moments, f64) {
        let Masses { masses, step, .. } = self.window(ends[0]);
        let height = |(at, _): (f64, f64)| {
            let (first, parts) = stencil(at / step);
            let mass = |(k, part): (i64, f64)| part * masses.get(k as usize).unwrap_or(&0.0);
            (first..).zip(parts).map(mass).sum::<f64>() * (ends[1] - ends[0]) / step
        };
        (Piece::through(ends, &RULE.on(ends[0], ends[1]).map(height)).moments, 0.0)
    }
}
