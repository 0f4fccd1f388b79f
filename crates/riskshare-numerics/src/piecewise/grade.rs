//! The grades of fineness and depth at which a measure is followed.

use super::tree::power_above;

/// How finely, and how far out, a measure of mass about 1 is followed.
#[derive(Clone, Copy, Debug)]
pub struct Grade {
    /// Cells and atoms with less mass are dropped.
    pub floor: f64,
    /// Cells shrink towards 0 until they are this narrow.
    pub finest: f64,
    /// The relative error that a density may have in its body.
    pub tolerance: f64,
    /// The most atoms to keep.
    pub atoms: usize,
    /// Cells shrink towards an upper end until they are this fraction of their distance from 0.
    pub narrowest: f64,
    pub(super) cells: usize,
    /// No cell is narrower than this, where only a smooth sum of many terms is wanted.
    pub(super) blur: f64,
    /// Whether a sum keeps the detail of its rarest outcomes, however smooth the rest is.
    pub is_sharp: bool,
    pub(super) index: usize,
}

impl Grade {
    /// How many grades there are. Each is finer than the last in every way.
    pub const COUNT: usize = 5;
    /// The last floor is e to minus this power, which leaves floats some room below it.
    pub const DEEPEST: f64 = 640.0;

    /// Grade `k`, for a sum of about `terms` laws of which the narrowest has this `scale`.
    pub fn new(k: usize, scale: f64, terms: f64) -> Self {
        let depth: f64 = [36.0, 56.0, 130.0, 380.0, Self::DEEPEST][k];
        Self {
            floor: (-depth).exp() / terms.max(1.0),
            finest: power_above(scale * 0.5f64.powi([14, 24, 48, 120, 400][k])).max(1e-280),
            tolerance: [3e-6, 3e-8, 1e-9, 1e-10, 2e-11][k],
            atoms: [600, 2500, 10_000, 30_000, 60_000][k],
            narrowest: 0.5f64.powi([10, 16, 26, 36, 44][k]),
            cells: [240, 600, 1400, 3000, 6000][k],
            blur: 0.0,
            is_sharp: false,
            index: k,
        }
    }

    /// For a measure that counts with only this `weight`.
    #[must_use]
    pub fn weighted(self, weight: f64) -> Self {
        Self {
            floor: (self.floor / weight).min(1e-7),
            tolerance: self.tolerance_at(1e-2 * weight).min(3e-4),
            ..self
        }
    }

    /// For a density with no detail within `blur`, which may take `cells`.
    #[must_use]
    pub fn blurred(self, blur: f64, cells: usize) -> Self {
        Self { blur, cells, ..self }
    }

    /// Deeper by a `factor`, as for a tail whose small probabilities hold much of the mean.
    #[must_use]
    pub fn deepened(self, factor: f64) -> Self {
        let depth = -self.floor.ln();
        let most = [260.0, 360.0, 460.0, 550.0, Self::DEEPEST][self.index].max(depth);
        self.down_to((depth * factor).min(most))
    }

    /// With a floor of e to minus this power.
    #[must_use]
    pub fn down_to(self, deeper: f64) -> Self {
        let depth = -self.floor.ln();
        Self {
            floor: (-deeper).exp(),
            cells: self.cells + (3.0 * (deeper - depth)) as usize,
            ..self
        }
    }

    /// The tolerance for a cell of this mass, which eases to 1% at the floor.
    pub fn tolerance_at(&self, mass: f64) -> f64 {
        let depth = ((1e3 * mass).ln() / (1e3 * self.floor).ln()).clamp(0.0, 1.0);
        self.tolerance * (1e-2 / self.tolerance).powf(depth)
    }

    /// Whether an `error` is past that tolerance. Most are far from it, and need no logarithm.
    pub(super) fn is_past(&self, error: f64, mass: f64) -> bool {
        error > self.tolerance * mass
            && (error > 1e-2 * mass || error > self.tolerance_at(mass) * mass)
    }

    /// The mass that may be misplaced at a kink, as a fraction of the tail's standing.
    pub(super) fn grain(&self) -> f64 {
        0.03 * self.tolerance
    }
}
