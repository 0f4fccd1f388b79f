//! A smooth family compiled to piecewise polynomials in the total.
//!
//! Each piece is sampled at Chebyshev points in the parameter, which needs no solving, and then
//! refitted in the total. A piece is kept only if both fits converge and a fresh point agrees.

use std::array;

use rayon::prelude::*;
use riskshare_allocation::Shape;
use riskshare_inversion::Inverse;
use riskshare_numerics::chebyshev::{Fit, NODES, POINTS, nodes_on, polynomials};
use riskshare_numerics::kernels::{combine_rows, dot};
use riskshare_numerics::sort::sorted;

use riskshare_numerics::{magnitude, reconcile};

use crate::solve::{Found, Solver};

/// The error allowed in a share, relative to the sum of the absolute shares.
const TOLERANCE: f64 = 2e-13;
/// The same on a computed law, as far as it is within 30 times the engine's own error.
const COMPUTED: f64 = 1e-7;
/// Fewer totals than this are solved one by one.
const FEWEST_TOTALS: usize = 48;
/// A piece spans less than this factor, which keeps the rounding of large shares out of small ones.
const WIDEST: f64 = 8.0;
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
        Some(Found { parameter, error: piece.error, method: None })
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
            && let Some(pieces) = self.pieces([from.0, to.0])
        {
            return pieces;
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

    /// Whether the total alone, which costs less than its members, leaves a piece any chance.
    fn may_fit(&self, [from, to]: [f64; 2]) -> bool {
        let facts = self.solver.facts();
        if self.width < 2 || facts.engine.tolerance().is_none() {
            return true;
        }
        let total = |at: f64| self.solver.family.aggregate(at, f64::NAN).unwrap_or(f64::NAN);
        let totals = nodes_on(from, to).map(total);
        let [first, last] = [totals[0], totals[POINTS - 1]];
        let is_wide = facts.reach[0] >= 0.0 && last >= WIDEST * first;
        !is_wide && Fit::through(&totals).error() <= 1e-6 * first.abs().max(last.abs())
    }

    fn pieces(&self, [from, to]: [f64; 2]) -> Option<Vec<Piece>> {
        let parameters = self.may_fit([from, to]).then(|| nodes_on(from, to))?;
        let samples: Vec<_> =
            parameters.into_par_iter().map(|at| self.sample(at)).collect::<Option<_>>()?;
        let size =
            |(capitals, total, _): &(Vec<f64>, f64, f64)| magnitude(capitals).max(total.abs());
        let errors: [f64; POINTS] = array::from_fn(|k| samples[k].2);
        let ([best, worst], [least, most]) = (range(errors), range(samples.iter().map(size)));
        let allowed = TOLERANCE * least + (30.0 * worst).min(COMPUTED * least).max(best);
        let fit = |i: usize| Fit::through(&array::from_fn(|k| samples[k].0[i]));
        let stretch = Stretch {
            parameters: [from, to],
            total: Fit::through(&array::from_fn(|k| samples[k].1)),
            members: (0..self.width).map(fit).collect(),
            allowed,
            rounding: f64::EPSILON * most,
            errors,
        };
        let fits = stretch.members.iter().chain([&stretch.total]).all(|fit| fit.error() <= allowed);
        (fits && most < WIDEST * least && worst < 5e-4 * least).then_some(())?;
        let pieces = stretch.by_total([-1.0, 1.0], 3)?;

        let (fresh, total, _) = self.sample(from + 0.987 * (to - from))?;
        let (piece, mut fitted) = (pieces.last()?, vec![0.0; self.width]);
        combine_rows(&mut fitted, &polynomials(piece.local(total)), &piece.shares);
        let agrees =
            fitted.iter().zip(fresh).all(|(fitted, fresh)| (fitted - fresh).abs() <= allowed);
        agrees.then_some(pieces)
    }
}

/// The least and the greatest of some sizes.
fn range(sizes: impl IntoIterator<Item = f64>) -> [f64; 2] {
    sizes
        .into_iter()
        .fold([f64::INFINITY, 0.0], |[low, high], size| [size.min(low), size.max(high)])
}

/// The capitals between two parameters, fitted in the parameter.
struct Stretch {
    parameters: [f64; 2],
    total: Fit,
    members: Vec<Fit>,
    allowed: f64,
    rounding: f64,
    /// The engine's, at each sample.
    errors: [f64; POINTS],
}

impl Stretch {
    /// A part of it fitted in the total, which may take some `halvings` but no more samples.
    fn by_total(&self, [low, high]: [f64; 2], halvings: u32) -> Option<Vec<Piece>> {
        // A piece states its worst error, so it should not have much better ones.
        let first = NODES.partition_point(|&node| node <= low).saturating_sub(1);
        let last = NODES.partition_point(|&node| node < high).min(POINTS - 1);
        let [best, worst] = range(self.errors[first..=last].iter().copied());
        let is_even = worst <= 10.0 * best.max(self.allowed) || halvings == 0;
        let error = if worst > 0.0 { 2.0 * worst + self.allowed } else { 0.0 };
        if let Some(piece) = is_even.then(|| self.piece([low, high], error)).flatten() {
            return Some(vec![piece]);
        }
        let (middle, left) = (low.midpoint(high), halvings.checked_sub(1)?);
        let mut pieces = self.by_total([low, middle], left)?;
        pieces.extend(self.by_total([middle, high], left)?);
        Some(pieces)
    }

    fn piece(&self, ends: [f64; 2], error: f64) -> Option<Piece> {
        let totals = Some(ends.map(|end| self.total.at(end))).filter(|own| own[0] < own[1])?;
        let inverse = Inverse::rising().on(ends[0], ends[1]).within(self.rounding);
        let mut places = nodes_on(ends[0], ends[1]);
        for (place, node) in places.iter_mut().zip(nodes_on(totals[0], totals[1])) {
            let crossing = inverse.near(*place, 0.05).cross(|x| self.total.at(x), node).ok()?;
            *place = crossing.nearest(node).x;
        }
        let (width, rows) = (self.members.len(), places.map(polynomials));
        let mut shares = vec![0.0; POINTS * width];
        for (i, own) in self.members.iter().enumerate() {
            let by_total = Fit::through(&rows.each_ref().map(|row| dot(row, &own.coefficients)));
            (own.error() + by_total.error() <= self.allowed).then_some(())?;
            by_total.coefficients.iter().enumerate().for_each(|(j, &c)| shares[j * width + i] = c);
        }
        let [from, to] = self.parameters;
        let parameter = Fit::through(&places.map(|x| from + 0.5 * (to - from) * (1.0 + x)));
        let parameter =
            Some(parameter).filter(|fit| fit.error() <= 1e-10 * (from.abs() + to.abs()));
        (parameter.is_some() || width > 0).then_some(Piece { totals, shares, parameter, error })
    }
}
