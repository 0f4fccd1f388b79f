//! Many compound members whose total is smooth, by their merged claims on one grid.
//!
//! The total's cumulant function is the sum of the members', and each of those is that of clusters
//! of claims which arrive at rates ν. A grid need only be as fine as the total is smooth, since each
//! claim is spread over eight points so as to keep seven moments. A member's ν then takes one short
//! transform, as long as its own largest claims, and the total one long one. Last,
//! E[X; S = s] = Σₖ k ν(k) P(S = s − k), so one correlation gives every member's mean.
//!
//! Rounding in a transform is relative to its largest term. So the body of the law is found under a
//! tilt as well, which keeps the digits of the upper tail. A question that lies further out adds
//! windows under steeper tilts, each with its own step and length.

mod layout;
mod points;
mod saddle;
mod window;

use riskshare_distributions::{Error, Result};
use riskshare_numerics::Side;
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::piecewise::{Grade, Piece, Piecewise};

pub(super) use self::layout::Layout;
use self::points::Stitched;
pub(super) use self::saddle::furthest;
use self::window::Window;
use super::super::Parts;
use crate::engines::{Cost, costing};

/// With fewer clusters a year, single claims show in the total.
const FEWEST_CLAIMS: f64 = 30.0;
/// The least tail probabilities that stand clear of the rounding in the body's window.
const TRUSTED: [f64; 2] = [1e-9, 1e-17];
/// The same in a tail's windows, over the mass at which they end.
const CLEAR: f64 = 1e7;
/// The least that the body's window holds.
const FLOOR: f64 = 1e-26;

pub(in super::super) fn cost(parts: &Parts) -> Cost {
    let is_fixed = |[low, high]: [f64; 2]| low == high;
    let applies = parts.single.iter().all(|part| is_fixed(parts.loss(part).support()))
        && parts
            .poisson
            .iter()
            .all(|part| part.multiple > 0.0 && parts.loss(part).support()[0] >= 0.0);
    costing(applies, 0.0, "compound members with Poisson or negative binomial counts")?;
    let is_bounded = |part| parts.loss(part).tail_index().is_infinite();
    costing(parts.poisson.iter().all(is_bounded), 0.0, "claims with a limit or a light tail")?;
    // Graded cells merge Poisson members as quickly, and reach further.
    let clustered = parts.poisson.iter().filter(|part| parts.clusters(part).0.odds > 0.0).count();
    let cluster = if parts.contagion > 0.0 { parts.poisson.len() } else { clustered };
    let is_many = cluster > 1 && parts.rate >= FEWEST_CLAIMS;
    costing(
        is_many,
        0.05 + 5e-4 * parts.poisson.len() as f64,
        "dozens of claims a year that cluster",
    )
}

/// The total at one grade, with what its members' means need.
pub(super) struct Grid {
    windows: Vec<Window>,
    members: usize,
    /// The least tail probabilities that stand clear of the rounding.
    pub(super) trusted: [f64; 2],
}

impl Grid {
    /// With the law of the total.
    pub(super) fn new(
        layout: &Layout,
        contagion: f64,
        index: usize,
        grade: &Grade,
    ) -> Result<(Self, Piecewise)> {
        let window = |frame| Window::new(layout, frame, contagion, index);
        let windows: Vec<Window> = layout.frames.iter().map(window).collect::<Result<_>>()?;
        let mut masses: Vec<_> = windows.iter().map(Window::masses).collect();
        let (mut trusted, mut grade) = (TRUSTED, *grade);
        match layout.deep {
            Some((side, floor)) => {
                trusted[side] = CLEAR * points::trim(&mut masses, side, floor);
                if side == Side::Lower {
                    points::trim(&mut masses, Side::Upper, FLOOR);
                }
            }
            None => grade.floor = grade.floor.max(FLOOR),
        }
        trusted[1] = trusted[1].max(0.1 * CLEAR * layout.dropped);
        let law = Stitched::new(masses).law(&grade, index);
        let whole = law.mass();
        if !((whole - 1.0).abs() < 1e-6) {
            return Err(Error::Inaccurate("the total does not fit its grid".into()));
        }
        Ok((Self { windows, members: layout.claims.len(), trusted }, law.scaled(whole.recip())))
    }

    /// About how many microseconds its work takes.
    pub(super) fn cost(&self) -> usize {
        self.windows.iter().map(Window::cost).sum()
    }

    /// Each member's ∫ w(s) E[X; S ∈ ds], where w is the height of the ascending `weights`.
    pub(super) fn moments(&self, weights: &[Piece]) -> Vec<f64> {
        let mut moments = vec![0.0; self.members];
        for own in self.windows.iter().filter_map(|window| window.moments(weights)) {
            add_multiple(&mut moments, 1.0, &own);
        }
        moments
    }
}
