//! Each member's part of the calls and dividends, from sums of its shares over the totals.

use riskshare_allocation::Shape;
use riskshare_numerics::chebyshev::{Fit, POINTS, node_weights, nodes_on, polynomials};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::{magnitude, sum};

use super::law::Law;
use super::{CALL, Course, DIVIDEND, Fund};
use crate::{Figure, Known, Result, Rule, Side};

/// The shares are taken at every total if that is at most this many numbers, and they are cheap.
const MOST_CELLS: usize = 200_000_000;
/// Computed shares are dear, so beyond this many totals they are taken on panels.
const MOST_COMPUTED: usize = 2_000;
/// The most panels that are cut again, and the relative error at which that stops.
const SPLITS: usize = 40;
const AIM: f64 = 1e-7;
/// A smooth rule shares so many panels in little more time than one.
const FIRST_PANELS: usize = 8;

/// A total with its weights: for calls and dividends, and for the errors of those two.
type Point = (f64, [f64; 4]);

fn size(point: &Point) -> f64 {
    point.1[0].abs() + point.1[1].abs()
}

/// Σ weight × Hᵢ(total) for each of the four weights, and the error of the first two.
struct Sums {
    values: [Vec<f64>; 4],
    error: f64,
}

impl Sums {
    fn new(members: usize) -> Self {
        Self { values: std::array::from_fn(|_| vec![0.0; members]), error: 0.0 }
    }

    fn add_row(&mut self, weights: [f64; 4], shares: &[f64]) {
        self.values
            .iter_mut()
            .zip(weights)
            .for_each(|(sums, weight)| add_multiple(sums, weight, shares));
    }

    fn add(&mut self, other: &Self) {
        self.values
            .iter_mut()
            .zip(&other.values)
            .for_each(|(sums, own)| add_multiple(sums, 1.0, own));
        self.error += other.error;
    }

    /// Adds a row of `shares` and one of their `errors`, if they have any, for each of the `points`.
    fn add_rows(&mut self, points: &[Point], shares: &[f64], errors: &[f64]) {
        let rows = points.iter().zip(shares.chunks_exact(self.values[0].len()));
        rows.for_each(|(point, row)| self.add_row(point.1, row));
        self.error += sum(errors.iter().zip(points).map(|(error, point)| error * size(point)));
    }

    fn add_points(&mut self, rule: &Rule, points: &[Point]) -> Result<()> {
        for points in points.chunks((4_000_000 / rule.members()).max(POINTS)) {
            let (shares, errors) = shared(rule, points)?;
            self.add_rows(points, &shares, &errors);
        }
        Ok(())
    }

    /// For each of some `panels` of points between which the shares are smooth, from the shares at
    /// Chebyshev's nodes, with the error of that. They are shared together, so that one fit may serve.
    fn on_panels(rule: &Rule, panels: &[&[Point]]) -> Result<Vec<(Self, f64)>> {
        let (members, nodes): (_, Vec<_>) =
            (rule.members(), panels.iter().map(|own| nodes(own)).collect());
        let ((shares, errors), mut first) = (shared(rule, &nodes.concat())?, 0);
        let panel = |(points, nodes): (&&[Point], &Vec<Point>)| {
            let (mut sums, own) = (Self::new(members), &shares[first * members..]);
            sums.add_rows(nodes, own, errors.get(first..).unwrap_or(&[]));
            first += nodes.len();
            let error =
                |i: usize| Fit::through(&std::array::from_fn(|k| own[k * members + i])).error();
            let worst =
                (0..members).filter(|_| points.len() > POINTS).map(error).fold(0.0, f64::max);
            (sums, worst * sum(points.iter().map(size)))
        };
        Ok(panels.iter().zip(&nodes).map(panel).collect())
    }

    /// On panels, of which the roughest are cut until the error is within `allowed`.
    fn add_smooth(&mut self, rule: &Rule, points: &[Point], allowed: f64) -> Result<()> {
        let is_fitted = rule.known() == Known::Computed && rule.facts().shape == Shape::Smooth;
        let count = if is_fitted { FIRST_PANELS } else { 1 };
        let (mut open, mut panels) =
            (Vec::from_iter(points.chunks(points.len().div_ceil(count).max(1))), Vec::new());
        while !open.is_empty() {
            let found = Self::on_panels(rule, &open)?;
            panels.extend(open.drain(..).zip(found));
            panels.sort_by(|a, b| a.1.1.total_cmp(&b.1.1));
            let is_rough = sum(panels.iter().map(|panel| panel.1.1))
                > allowed + sum(panels.iter().map(|panel| panel.1.0.error));
            let may_split = is_rough && panels.len() < SPLITS + count;
            if let Some((points, _)) = panels.pop_if(|_| may_split) {
                // The slabs are closest where the law is, so halving their number follows it.
                let parts = if is_fitted { 4 } else { 2 };
                open.extend(points.chunks(points.len().div_ceil(parts)));
            }
        }
        for (_, (sums, error)) in &panels {
            self.add(sums);
            self.error += error;
        }
        Ok(())
    }
}

/// The shares of some `points`, and their errors if they are computed.
fn shared(rule: &Rule, points: &[Point]) -> Result<(Vec<f64>, Vec<f64>)> {
    let totals: Vec<f64> = points.iter().map(|point| point.0).collect();
    if rule.known() == Known::Computed {
        let sharings = rule.share_each_without_level(&totals)?;
        let errors = sharings.iter().map(|own| own.error_estimate().unwrap_or(0.0)).collect();
        return Ok((sharings.into_iter().flat_map(|own| own.shares).collect(), errors));
    }
    let mut shares = vec![0.0; totals.len() * rule.members()];
    rule.share_many(&totals, &mut shares).map(|()| (shares, Vec::new()))
}

/// At most [`POINTS`] points that have the same sums of polynomials as these.
fn nodes(points: &[Point]) -> Vec<Point> {
    if points.len() <= POINTS {
        return points.to_vec();
    }
    let (low, high, mut moments) = (points[0].0, points[points.len() - 1].0, [[0.0; POINTS]; 4]);
    for (total, weights) in points {
        let values = polynomials((2.0 * total - low - high) / (high - low));
        moments
            .iter_mut()
            .zip(weights)
            .for_each(|(own, &weight)| add_multiple(own, weight, &values));
    }
    let weights = moments.map(|own| node_weights(&own));
    nodes_on(low, high)
        .into_iter()
        .enumerate()
        .map(|(k, total)| (total, weights.map(|own| own[k])))
        .collect()
}

/// The furthest total on one `side` that the rule can share, and its shares.
fn furthest(rule: &Rule, law: &Law, side: Side) -> Result<(f64, Vec<f64>)> {
    let [low, high] = rule.reach();
    let at = |mass: f64| {
        let total = Some(law.fringe(side, mass))
            .filter(|&total| rule.reaches(total))
            .unwrap_or(law.fringe(side, mass).clamp(low, high));
        shared(rule, &[(total, [0.0; 4])]).map(|own| (total, own.0))
    };
    // An engine can always share an end of the totals, which says nothing of those next to it.
    let is_end = [low, high][side] == law.fringe(side, 1e-300);
    let is_shallow = rule.known() == Known::Computed && (!law.is_discrete || is_end);
    let first = if is_shallow { 1e-9 } else { 1e-300 };
    [1e-12, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3]
        .into_iter()
        .filter(|&mass| mass > first)
        .fold(at(first), |found, mass| found.or_else(|_| at(mass)))
}

/// Each member's contribution, expected calls and expected dividends, and their errors.
pub(super) fn figures(
    fund: &Fund,
    rule: &Rule,
    law: &Law,
    course: &Course,
    errors: Option<&Course>,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let (parts, error) = fund.contributions(&rule.without_standard_errors())?;
    // A quicker rule must still reach far enough. What it leaves is part of the error.
    let quick = rule.quick().map(|own| own.rule.lenient()).filter(|quick| {
        furthest(quick, law, Side::Upper).is_ok_and(|end| end.0 >= law.fringe(Side::Upper, 1e-4))
    });
    let rule = &quick.unwrap_or_else(|| rule.sparing()).without_standard_errors();
    let terms = fund.terms(course.years.len())?;
    let slabs = law.points_for(terms);
    let weights = |k: usize| {
        let [gap, other] = [0, 1].map(|kind| errors.map_or(0.0, |own| own.weights[kind][k]));
        [course.weights[0][k], course.weights[1][k], gap, other]
            .map(|weight| weight * slabs[k].mass)
    };
    let (mut sums, ends) = (
        Sums::new(rule.members()),
        [furthest(rule, law, Side::Lower)?, furthest(rule, law, Side::Upper)?],
    );
    let (mut atoms, mut smooth, mut beyond, mut moments) =
        (Vec::new(), Vec::new(), [[0.0; 4]; 2], [0.0; 4]);
    for (k, slab) in slabs.iter().enumerate() {
        let point = (slab.middle(), weights(k));
        add_multiple(&mut moments, point.0, &point.1);
        match [point.0 < ends[0].0, point.0 > ends[1].0].iter().position(|&is_beyond| is_beyond) {
            // Further out the shares are taken in proportion, and none can be off by more than the distance.
            Some(side) => {
                add_multiple(
                    &mut beyond[side],
                    if ends[side].0 == 0.0 { 1.0 } else { point.0 / ends[side].0 },
                    &point.1,
                );
                sums.error += size(&point) * (point.0 - ends[side].0).abs();
            }
            None if size(&point) == 0.0 => {}
            None if slab.ends[0] == slab.ends[1] && slab.mass > 1e-3 => atoms.push(point),
            None => smooth.push(point),
        }
    }
    Side::BOTH.into_iter().for_each(|side| sums.add_row(beyond[side], &ends[side].1));
    sums.add_points(rule, &atoms)?;
    let most =
        if rule.known() == Known::Computed { MOST_COMPUTED } else { MOST_CELLS / rule.members() };
    if law.is_discrete && smooth.len() <= most {
        sums.add_points(rule, &smooth)?;
    } else {
        sums.add_smooth(rule, &smooth, AIM * law.scale * sum(smooth.iter().map(size)))?;
    }

    let error = Figure::by(rule.engine(), 0.0, error, magnitude(&parts)).doubt();
    let whole = |course: &Course, column: usize| sum(course.years.iter().map(|year| year[column]));
    let (mut values, mut doubts) = (Vec::new(), Vec::new());
    for (i, &part) in parts.iter().enumerate() {
        let fraction = part / terms.contribution;
        let apart = |k: usize| sums.values[k][i] - fraction * moments[k];
        values.push(part);
        doubts.push(error);
        for (kind, (column, sign)) in [(CALL, 1.0), (DIVIDEND, -1.0)].into_iter().enumerate() {
            values.push(fraction * whole(course, column) + sign * apart(kind));
            let of_fraction =
                error / terms.contribution * (whole(course, column) + moments[kind].abs());
            let of_grid = errors.map_or(0.0, |own| {
                fraction.abs() * whole(own, column)
                    + 4.0 * apart(kind + 2).abs()
                    + 1e-7 * apart(kind).abs()
            });
            doubts.push(if moments[kind] == 0.0 && whole(course, column) == 0.0 {
                0.0
            } else {
                sums.error + of_fraction + of_grid
            });
        }
    }
    Ok((values, doubts))
}
