//! A smooth family compiled to piecewise polynomials in the total.
//!
//! Each piece is sampled at Chebyshev points in the parameter, which needs no solving, and then
//! refitted in the total. A piece is kept only if both fits converge and a fresh point agrees.

use std::array;

use riskshare_allocation::Shape;
use riskshare_inversion::Inverse;
use riskshare_numerics::chebyshev::{Fit, NODES, POINTS, nodes_on, polynomials};
use riskshare_numerics::kernels::combine_rows;
use riskshare_numerics::sort::sorted;

use riskshare_numerics::reconcile;

use crate::solve::{Found, Solver};

/// The error allowed in a share, relative to the sum of the absolute shares.
const TOLERANCE: f64 = 2e-13;
/// Fewer totals than this are solved one by one.
const FEWEST_TOTALS: usize = 48;
const DEEPEST: u32 = 24;

struct Piece {
    totals: [f64; 2],
    /// For each degree, the members' coefficients.
    shares: Vec<f64>,
    parameter: Option<Fit>,
    error: f64,
}

impl Piece {
    #[inline]
    fn local(&self, total: f64) -> f64 {
        ((total - self.totals[0]) - (self.totals[1] - total)) / (self.totals[1] - self.totals[0])
    }
}

pub(crate) struct Compiled {
    starts: Vec<f64>,
    pieces: Vec<Piece>,
}

struct Compiler<'a> {
    solver: Solver<'a>,
    /// The number of members, or 0 if only the levels are wanted.
    width: usize,
    kinks: &'a [f64],
}

impl Compiled {
    /// Pieces that cover where `totals` are dense, if that pays.
    pub(crate) fn new(solver: Solver, totals: &[f64], width: usize) -> Option<Self> {
        Self::with_kinks(solver, totals, width, &[])
    }

    /// The same for a family that is smooth only between the parameters `kinks`.
    pub(crate) fn with_kinks(
        solver: Solver,
        totals: &[f64],
        width: usize,
        kinks: &[f64],
    ) -> Option<Self> {
        if solver.facts().shape != Shape::Smooth || totals.len() < FEWEST_TOTALS {
            return None;
        }
        // A sample shows where the totals are. Its fringes are taken in full.
        let [low, high] = solver.interior();
        let inside = |total: &f64| low < *total && *total < high;
        let sample = sorted(
            totals.iter().copied().step_by(totals.len().div_ceil(4096)).filter(inside).collect(),
        );
        let fringe = sample.len() / 256;
        let (first, last) = (*sample.get(fringe)?, sample[sample.len() - 1 - fringe]);
        let outer = totals
            .iter()
            .copied()
            .filter(|total| (*total < first || *total > last) && inside(total));
        let probes = sorted(
            outer
                .chain(sample.into_iter().filter(|total| (first..=last).contains(total)))
                .collect(),
        );

        let parameter =
            |total: f64| solver.cross(total).ok().map(|crossing| (crossing.right.x, total));
        let inward = |from_top: bool| {
            let steps = std::iter::successors(Some(0), |k| Some(2 * k + 1))
                .take_while(|&k| k < probes.len() / 2);
            steps
                .map(|k| probes[if from_top { probes.len() - 1 - k } else { k }])
                .find_map(parameter)
        };
        let (from, to) = rayon::join(|| inward(false), || inward(true));
        let pieces = Compiler { solver, width, kinks }.cover([from?, to?], &probes, 0);
        Some(Self { starts: pieces.iter().map(|piece| piece.totals[0]).collect(), pieces })
    }

    #[inline]
    fn piece(&self, total: f64) -> Option<&Piece> {
        let piece =
            &self.pieces[self.starts.partition_point(|&start| start <= total).checked_sub(1)?];
        (total <= piece.totals[1]).then_some(piece)
    }

    /// Writes the shares, unless no piece holds the total.
    #[inline]
    pub(crate) fn share(&self, total: f64, shares: &mut [f64], with_level: bool) -> Option<Found> {
        let piece = self.piece(total)?;
        combine_rows(shares, &polynomials(piece.local(total)), &piece.shares);
        if piece.error > 0.0 {
            reconcile(total, shares);
        }
        let parameter = piece
            .parameter
            .as_ref()
            .filter(|_| with_level)
            .map(|fit| Some(fit.at(piece.local(total))));
        Some(Found { parameter, error: piece.error })
    }

    pub(crate) fn parameter(&self, total: f64) -> Option<f64> {
        self.piece(total).and_then(|piece| Some(piece.parameter?.at(piece.local(total))))
    }
}

impl Compiler<'_> {
    /// Pieces between two (parameter, total) pairs with ascending totals.
    fn cover(&self, [from, to]: [(f64, f64); 2], probes: &[f64], depth: u32) -> Vec<Piece> {
        let probes = &probes[probes.partition_point(|&total| total < from.1)..];
        let probes = &probes[..probes.partition_point(|&total| total <= to.1)];
        if probes.len() < 3 || probes[0] == probes[probes.len() - 1] || depth > DEEPEST {
            return Vec::new();
        }
        let kink = self.kinks.iter().copied().find(|kink| (kink - from.0) * (to.0 - kink) > 0.0);
        if kink.is_none()
            && let Some(piece) = self.piece([from.0, to.0])
        {
            return vec![piece];
        }
        let (middle, depth) = kink.map_or((from.0.midpoint(to.0), depth + 1), |kink| (kink, depth));
        let Ok(total) = self.solver.family.aggregate(middle, f64::NAN) else { return Vec::new() };
        let half = |ends| self.cover(ends, probes, depth);
        let (lower, upper) =
            rayon::join(|| half([from, (middle, total)]), || half([(middle, total), to]));
        lower.into_iter().chain(upper).collect()
    }

    /// The capitals, then their sum, and their error.
    fn sample(&self, parameter: f64) -> Option<(Vec<f64>, f64, f64)> {
        let (family, mut capitals) = (self.solver.family, vec![0.0; self.width]);
        if self.width == 0 {
            return Some((capitals, family.aggregate(parameter, f64::NAN).ok()?, 0.0));
        }
        let error = family.estimate(parameter, &mut capitals).ok()?;
        let total = riskshare_numerics::sum(capitals.iter().copied());
        Some((capitals, total, error))
    }

    fn piece(&self, [from, to]: [f64; 2]) -> Option<Piece> {
        let samples: Vec<_> = nodes_on(from, to)
            .into_iter()
            .map(|parameter| self.sample(parameter))
            .collect::<Option<_>>()?;
        let size = |(capitals, total, _): &(Vec<f64>, f64, f64)| {
            capitals.iter().map(|x| x.abs()).sum::<f64>().max(total.abs())
        };
        let error = samples.iter().map(|sample| sample.2).fold(0.0, f64::max);
        let sizes = samples
            .iter()
            .map(size)
            .fold([f64::INFINITY, 0.0], |[a, b], size| [size.min(a), size.max(b)]);
        let allowed = TOLERANCE * sizes[0] + 0.1 * error;

        let total = Fit::through(&array::from_fn(|k| samples[k].1));
        let totals = [total.at(-1.0), total.at(1.0)];
        // The last test keeps the rounding of large shares out of the sums of small ones.
        if !(total.error() <= allowed
            && totals[0] < totals[1]
            && sizes[1] < 8.0 * sizes[0]
            && error < 1e-4 * sizes[0])
        {
            return None;
        }
        let inverse = Inverse::rising().on(-1.0, 1.0).within(f64::EPSILON * sizes[1]);
        let mut places = [0.0; POINTS];
        for ((place, node), &guess) in
            places.iter_mut().zip(nodes_on(totals[0], totals[1])).zip(&*NODES)
        {
            *place = inverse.near(guess, 0.05).cross(|x| total.at(x), node).ok()?.nearest(node).x;
        }
        let mut shares = vec![0.0; POINTS * self.width];
        for i in 0..self.width {
            let by_parameter = Fit::through(&array::from_fn(|k| samples[k].0[i]));
            let by_total = Fit::through(&places.map(|x| by_parameter.at(x)));
            if !(by_parameter.error() + by_total.error() <= allowed) {
                return None;
            }
            by_total
                .coefficients
                .iter()
                .enumerate()
                .for_each(|(j, &c)| shares[j * self.width + i] = c);
        }
        let parameter = Fit::through(&places.map(|x| from + 0.5 * (to - from) * (1.0 + x)));
        let levels_fit = parameter.error() <= 1e-10 * (from.abs() + to.abs());
        let piece = Piece {
            totals,
            shares,
            parameter: levels_fit.then_some(parameter),
            error: 2.0 * error,
        };

        let (fresh, fresh_total, _) = self.sample(from + 0.987 * (to - from))?;
        let mut fitted = vec![0.0; self.width];
        combine_rows(&mut fitted, &polynomials(piece.local(fresh_total)), &piece.shares);
        let agrees =
            fitted.iter().zip(fresh).all(|(fitted, fresh)| (fitted - fresh).abs() <= allowed);
        (agrees && (levels_fit || self.width > 0)).then_some(piece)
    }
}
