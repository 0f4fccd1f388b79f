//! The density of a compound law, tabulated so that terms can apply to it.

use riskshare_inversion::Inverse;
use riskshare_numerics::piecewise::Piece;
use riskshare_numerics::{Probability, running_sums, sum};

use crate::{Law, Side};

/// ln of a mass, and the means of some functions under it.
pub(super) type MassAndMeans<const N: usize> = (f64, [f64; N]);

/// Ascending pieces with mass 1, of a law whose `support` may go further.
#[derive(Debug)]
pub(crate) struct Table {
    pieces: Vec<Piece>,
    through: Vec<f64>,
    after: Vec<f64>,
    support: [f64; 2],
    /// The true mean and variance where a heavy tail reaches beyond the pieces.
    moments: [Option<f64>; 2],
}

impl Table {
    /// With the mass that the pieces had. `whole` are the true ∫ x and ∫ x², if they must be used.
    pub(super) fn new(
        mut pieces: Vec<Piece>,
        support: [f64; 2],
        whole: [Option<f64>; 2],
    ) -> (Self, f64) {
        pieces.retain(|piece| piece.mass() > 0.0);
        let mass = sum(pieces.iter().map(Piece::mass));
        pieces.iter_mut().flat_map(|piece| &mut piece.moments).for_each(|moment| *moment /= mass);
        let (through, after) = running_sums(&pieces.iter().map(Piece::mass).collect::<Vec<_>>());
        (
            Self {
                pieces,
                through,
                after,
                support,
                moments: whole.map(|moment| moment.map(|moment| moment / mass)),
            },
            mass,
        )
    }

    fn overlapping(&self, [low, high]: [f64; 2]) -> impl Iterator<Item = &Piece> {
        let first = self.pieces.partition_point(|piece| piece.ends[1] <= low);
        self.pieces[first..].iter().take_while(move |piece| piece.ends[0] < high)
    }

    fn parts(&self, [low, high]: [f64; 2]) -> impl Iterator<Item = Piece> {
        self.overlapping([low, high])
            .map(move |piece| piece.on([piece.ends[0].max(low), piece.ends[1].min(high)]))
    }

    /// The part of the density between two values.
    pub(crate) fn on(&self, ends: [f64; 2]) -> Piece {
        let mut part = Piece::empty(ends);
        self.overlapping(ends).for_each(|piece| part.add(1.0, piece));
        part
    }

    /// The mass in a `range` under weights, and means under it. It is infinite if the weights reach
    /// past the table.
    pub(super) fn weigh<const N: usize>(
        &self,
        range: [f64; 2],
        f: impl Fn(f64) -> MassAndMeans<N>,
    ) -> MassAndMeans<N> {
        let points: Vec<_> = self
            .parts(range)
            .flat_map(|piece| piece.points())
            .map(|point| (point.mass, f(point.at)))
            .collect();
        let height = |(mass, (ln_weight, _)): &(f64, MassAndMeans<N>)| ln_weight + mass.abs().ln();
        let top = points.iter().map(height).fold(f64::NEG_INFINITY, f64::max);
        let moment = |k: usize| {
            sum(points
                .iter()
                .map(|point| (height(point) - top).exp().copysign(point.0) * point.1.1[k]))
        };
        let is_tilted = points.iter().any(|point| point.1.0 != 0.0);
        let fringe = |side: Side| if side == Side::Lower { points.first() } else { points.last() };
        let spills = |side: Side| {
            range[side].is_infinite()
                && fringe(side).is_some_and(|point| height(point) > top - 32.0)
        };
        let whole = moment(0);
        let ln_mass = if is_tilted && (spills(Side::Lower) || spills(Side::Upper)) {
            f64::INFINITY
        } else {
            top + whole.ln()
        };
        (ln_mass, std::array::from_fn(|k| moment(k) / whole))
    }
}

impl Law for Table {
    fn support(&self) -> [f64; 2] {
        self.support
    }

    fn mean(&self) -> f64 {
        self.moments[0].unwrap_or_else(|| sum(self.pieces.iter().map(Piece::first_moment)))
    }

    fn variance(&self) -> f64 {
        let mean = self.mean();
        let own = || self.weigh(self.support, |x| (0.0, [1.0, (x - mean).powi(2)])).1[1];
        self.moments[1].map_or_else(own, |square| square - mean * mean)
    }

    fn tail_index(&self) -> f64 {
        self.moments[1].map_or(f64::INFINITY, |_| 2.0)
    }

    fn ln_density(&self, x: f64) -> f64 {
        let piece = self.overlapping([x, x.next_up()]).next();
        piece.map_or(0.0, |piece| piece.height(x).max(0.0) / piece.width()).ln()
    }

    fn cdf(&self, x: f64) -> Probability {
        let k = self.pieces.partition_point(|piece| piece.ends[1] <= x);
        let Some(piece) = self.pieces.get(k).filter(|_| x < self.support[1]) else {
            return Probability::ONE;
        };
        let parts = if x <= piece.ends[0].max(self.support[0]) {
            [0.0, piece.mass()]
        } else {
            piece.split(x)
        };
        let [below, above] = parts.map(|part| part.clamp(0.0, piece.mass()));
        Probability::from_pair(
            k.checked_sub(1).map_or(0.0, |k| self.through[k]) + below,
            self.after[k] + above,
        )
    }

    fn quantile(&self, level: Probability) -> f64 {
        let reached = |k: usize| Probability::from_pair(self.through[k], self.after[k]) >= level;
        let [low, high] = self.pieces
            [riskshare_numerics::sort::first_not(0..self.pieces.len() - 1, |k| !reached(k))]
        .ends;
        let inverse = Inverse::rising().on(low, high).near(low, high - low).within(1e-15);
        let crossing = inverse.cross(|x| self.cdf(x).logit(), level.logit());
        crossing.map_or(if level.is_above_half() { high } else { low }, |crossing| {
            crossing.nearest(level.logit()).x
        })
    }

    fn tail_mean(&self, level: Probability) -> f64 {
        let edge = self.quantile(level);
        let moment = |range: [f64; 2]| sum(self.parts(range).map(|piece| piece.first_moment()));
        let above = self.moments[0].map_or_else(
            || moment([edge, f64::INFINITY]),
            |mean| mean - moment([f64::NEG_INFINITY, edge]),
        );
        above / level.complement().value()
    }

    fn lower_tail_mean(&self, level: Probability) -> f64 {
        self.weigh([f64::NEG_INFINITY, self.quantile(level)], |x| (0.0, [1.0, x])).1[1]
    }
}
