//! The joint law of a member's loss X and the others' sum R, on square grids of many scales.
//!
//! Both are counted from their least values, so a grid that ends short of the tail is still right
//! as far as it goes. Each mass is spread over 8 × 8 points, and sums are products of transforms.
//! Masses are damped on the way, so that little wraps round (Grübel and Hermesmeier, 1999).
//!
//! The scales of each coordinate are a factor of 4 apart. P(X ≤ x) is read from the finest that
//! holds x, and the scales of R are joined by weights that add up to 1.

use rayon::prelude::*;
use riskshare_distributions::Result;
use riskshare_distributions::limits::Limit;
use riskshare_numerics::piecewise::{Atom, Piece, RULE};
use riskshare_numerics::{Torus, stencil};

use super::fit::Portion;
use super::pair::Measure;

/// Each takes some milliseconds.
const GRIDS: Limit = Limit::new("scales in the joint law of a member and the others", 250);
/// At each grade: the points on a side, and the probability that is not told from rounding.
const GRADES: [(usize, f64); 2] = [(128, 1e-9), (256, 1e-11)];
/// What wraps round is damped by e to minus this power. Undoing that magnifies the rounding.
const DAMPING: f64 = 13.0;
/// The parts of a side that are read from 0 up, and below 0, where spreading leaves a little.
const READ: [f64; 2] = [0.625, 0.125];
/// From one scale to the next. A quarter of the coarse grid still has 20 points.
const RATIO: f64 = 4.0;
/// A tail with less probability is lost in the rounding, and need not lengthen a grid.
const SLIGHT: f64 = 1e-12;
/// With at most this many scales, grids of twice the side take no longer than most do.
const FEW_SCALES: usize = 30;

/// Whether atoms count, and whether cells do.
type Kinds = [bool; 2];
const ATOMS: Kinds = [true, false];
const CELLS: Kinds = [false, true];
const BOTH: Kinds = [true; 2];

/// A measure along a direction of the plane.
pub(super) struct Ray {
    pub(super) direction: [f64; 2],
    pub(super) law: Measure,
}

/// The factors that reach the member.
#[derive(Default)]
pub(super) struct Rays {
    /// Those that are drawn once, and the atoms of each that are in the listed outcomes.
    pub(super) once: Vec<Ray>,
    pub(super) listed: Vec<Ray>,
    /// The rates of the claims of the compound Poisson ones, and the most that are listed.
    pub(super) arrivals: Vec<Ray>,
    pub(super) listed_events: u32,
    /// The atoms of the other members' factors that lines start from.
    pub(super) beside_lines: Option<Ray>,
}

impl Ray {
    pub(super) fn times(mut self, factor: f64) -> Self {
        self.law.atoms.iter_mut().for_each(|atom| atom.mass *= factor);
        self.law.cells.iter_mut().flat_map(|cell| &mut cell.moments).for_each(|own| *own *= factor);
        self
    }

    /// At `most` so many of its atoms alone.
    pub(super) fn heaviest(&self, most: usize) -> Self {
        let mut atoms = self.law.atoms.clone();
        atoms.sort_by(|a, b| b.mass.total_cmp(&a.mass));
        atoms.truncate(most.max(1));
        Self { law: Measure { atoms, cells: Vec::new() }, ..*self }
    }

    pub(super) fn mass(&self) -> f64 {
        self.points().map(|point| point.mass).sum()
    }

    pub(super) fn outcomes(&self) -> impl Iterator<Item = ([f64; 2], f64)> {
        self.law.atoms.iter().map(|atom| (self.direction.map(|part| part * atom.at), atom.mass))
    }

    fn points(&self) -> impl Iterator<Item = Atom> {
        self.law.cells.iter().flat_map(|cell| cell.points()).chain(self.law.atoms.iter().copied())
    }

    /// The least value of each coordinate that has a mass to speak of.
    fn corner(&self) -> [f64; 2] {
        let cells = &self.law.cells;
        let slight = |cells: &mut dyn Iterator<Item = &Piece>| {
            let through = |sum: &mut f64, cell: &Piece| {
                *sum += cell.mass();
                Some(*sum)
            };
            cells.scan(0.0, through).take_while(|&sum| sum < SLIGHT).count()
        };
        let kept = slight(&mut cells.iter())..cells.len() - slight(&mut cells.iter().rev());
        let ends = cells.get(kept).into_iter().flatten().flat_map(|cell| cell.ends);
        let places = ends.chain(self.law.atoms.iter().map(|atom| atom.at));
        self.direction.map(|part| places.clone().map(|at| part * at).fold(f64::INFINITY, f64::min))
    }

    /// Adds its atoms, its cells or both to a `grid` that starts at a `corner`.
    fn spread(&self, corner: [f64; 2], [atoms, density]: Kinds, grid: &mut Grid) {
        let slopes = [0, 1].map(|k| self.direction[k] / grid.steps[k]);
        let (starts, size) = ([0, 1].map(|k| corner[k] / grid.steps[k]), grid.size as f64);
        let mut add = |at: f64, mass| grid.add([0, 1].map(|k| slopes[k] * at - starts[k]), mass);
        self.law.atoms.iter().filter(|_| atoms).for_each(|atom| add(atom.at, atom.mass));
        for cell in self.law.cells.iter().filter(|_| density) {
            let [mut low, mut high] = cell.ends;
            for k in (0..2).filter(|&k| slopes[k] != 0.0) {
                let edge = (size + starts[k]) / slopes[k];
                if slopes[k] > 0.0 { high = high.min(edge) } else { low = low.max(edge) }
            }
            // Three Gauss points to a step follow the kinks of the stencil.
            let parts = (0.25 * (high - low) * slopes[0].abs().max(slopes[1].abs())).ceil();
            let edge = |k: usize| low + (high - low) * k as f64 / parts;
            for points in (0..parts as usize).map(|k| RULE.on(edge(k), edge(k + 1))) {
                let heights = cell.heights_at(&points.map(|point| point.0));
                for ((at, weight), height) in points.into_iter().zip(heights) {
                    add(at, weight * height / cell.width());
                }
            }
        }
    }
}

/// Damped masses, in a row for each value of R. The last points of a side stand for those below 0.
struct Grid {
    size: usize,
    steps: [f64; 2],
    /// For each point of a side, from −3 on.
    damping: Vec<f64>,
    masses: Vec<f64>,
}

impl Grid {
    fn new(size: usize, steps: [f64; 2]) -> Self {
        let damping =
            (0..size).map(|k| (-DAMPING * (k as f64 - 3.0) / size as f64).exp()).collect();
        Self { size, steps, damping, masses: vec![0.0; size * size] }
    }

    fn add(&mut self, places: [f64; 2], mass: f64) {
        if places.iter().any(|&place| place > (1.0 - READ[1]) * self.size as f64) {
            return;
        }
        let [(column, across), (row, down)] = places.map(|place| {
            let (first, parts) = stencil(place.max(0.0));
            let damping = &self.damping[(first + 3) as usize..];
            (first, std::array::from_fn::<_, 8, _>(|k| parts[k] * damping[k]))
        });
        let wrapped = |k: i64| k as usize & (self.size - 1);
        for (row, down) in (row..).zip(down).filter(|own| own.1 != 0.0) {
            let row = &mut self.masses[wrapped(row) * self.size..][..self.size];
            (column..).zip(across).for_each(|(k, across)| row[wrapped(k)] += mass * down * across);
        }
    }
}

/// One coordinate.
struct Axis {
    origin: f64,
    /// How far from that each scale is read, ascending.
    lengths: Vec<f64>,
}

impl Axis {
    /// Coordinate `k`, with scales of which one has the length `anchor`.
    fn new<'a>(k: usize, rays: impl Iterator<Item = (&'a Ray, bool)>, anchor: f64) -> Self {
        let (mut origin, mut points) = (0.0, Vec::new());
        let [mut mean, mut variance] = [0.0; 2];
        for (ray, is_rate) in rays.filter(|own| own.0.direction[k] != 0.0) {
            let least = if is_rate { 0.0 } else { ray.corner()[k] };
            let own: Vec<Atom> = ray
                .points()
                .map(|own| Atom { at: ray.direction[k] * own.at - least, ..own })
                .collect();
            let [first, second] = [1, 2].map(|power| {
                own.iter()
                    .filter(|own| own.mass > 1e-9)
                    .map(|own| own.mass * own.at.powi(power))
                    .sum::<f64>()
            });
            (origin, mean) = (origin + least, mean + first);
            variance += if is_rate { second } else { (second - first * first).max(0.0) };
            points.extend(own.into_iter().filter(|own| own.at > 0.0));
        }
        points.sort_by(|a, b| a.at.total_cmp(&b.at));
        let passing = |points: &mut dyn Iterator<Item = &Atom>, most: &dyn Fn(f64) -> f64| {
            let sums = points.scan(0.0, |sum, own| {
                *sum += own.mass.abs();
                Some((own.at, *sum))
            });
            sums.filter(|&(at, sum)| sum > most(at)).map(|own| own.0).next()
        };
        // What lies below the finest scale cannot move a mean, and next to nothing lies beyond the
        // widest: a few of the largest terms, and many deviations of the others.
        let least = passing(&mut points.iter(), &|at| 1e-6 * mean / at).unwrap_or(anchor);
        let largest = passing(&mut points.iter().rev(), &|_| SLIGHT).unwrap_or(0.0);
        let most = (mean + 12.0 * variance.sqrt() + 4.0 * largest).max(least);
        // The others' sum counts only beside the retention.
        let least = if k == 1 { least.max(2e-3 * anchor).min(most) } else { least };
        let power = |length: f64| (length / anchor).log(RATIO).ceil() as i32;
        let lengths = (power(least)..=power(most)).map(|k| anchor * RATIO.powi(k)).collect();
        Self { origin, lengths }
    }

    /// The weight of a `scale` at a distance from the origin.
    fn weight(&self, scale: usize, at: f64) -> f64 {
        let up_to = |scale: usize| match (2.0 - 2.0 * at / self.lengths[scale]).clamp(0.0, 1.0) {
            _ if scale + 1 == self.lengths.len() => 1.0,
            x => x.powi(4) * (35.0 - x * (84.0 - x * (70.0 - 20.0 * x))),
        };
        up_to(scale) - scale.checked_sub(1).map_or(0.0, up_to)
    }
}

/// The outcomes with one value of R.
struct Row {
    rest: f64,
    /// The distance to the next row of its scale.
    step: f64,
    /// For each scale of X, the mass up to half a step past each of its points, from the point −4.
    ladders: Vec<Vec<f64>>,
}

/// The outcomes that are not listed.
pub(super) struct Plane {
    own: Axis,
    rows: Vec<Row>,
    /// How many steps of a grid are read.
    reach: f64,
    floor: f64,
    top: f64,
    /// The mass at the retention itself, where the others have no loss.
    alone: f64,
}

impl Plane {
    /// From the `rays` of the member's factors and the sum of the `others`, at grade 0 or 1. Under
    /// the `retention` it keeps no more than the `top`.
    pub(super) fn new(
        rays: &Rays,
        others: &Ray,
        [retention, top]: [f64; 2],
        grade: usize,
    ) -> Result<Self> {
        let once = || rays.once.iter().chain([others]);
        let all =
            || once().map(|ray| (ray, false)).chain(rays.arrivals.iter().map(|ray| (ray, true)));
        // The kinks lie within the retention, so one scale ends just past it.
        let [own, rest] = [0, 1].map(|k| Axis::new(k, all(), 1.25 * retention));
        let scales = GRIDS.check(own.lengths.len() * rest.lengths.len())?;
        let (size, floor) = (GRADES[grade].0 << u32::from(scales <= FEW_SCALES), GRADES[grade].1);
        let [reach, below] = READ.map(|part| (part * size as f64) as usize);
        let torus = Torus::new(size);
        let growth = |k: usize| (DAMPING * (k as f64 - below as f64) / size as f64).exp();
        let growth: Vec<f64> = (0..size).map(growth).collect();
        let scale = |(scale, &length): (usize, &f64)| {
            let place = |k: usize| (k as f64 - below as f64) * length / reach as f64;
            let rows = (0..=reach + below).map(|k| (k, rest.weight(scale, place(k))));
            let rows: Vec<(usize, f64)> = rows.filter(|row| row.1 != 0.0).collect();
            let empty = |&(k, _): &(usize, f64)| Row {
                rest: rest.origin + place(k),
                step: length / reach as f64,
                ladders: Vec::new(),
            };
            let mut found: Vec<Row> = rows.iter().map(empty).collect();
            for own in &own.lengths {
                let steps = [own, &length].map(|length| length / reach as f64);
                let masses = unlisted(rays, others, &torus, || Grid::new(size, steps));
                for (row, &(k, weight)) in found.iter_mut().zip(&rows) {
                    let damped = &masses[(k + size - below) % size * size..][..size];
                    let mass = |j: usize| {
                        weight * growth[k] * growth[j] * damped[(j + size - below) % size]
                    };
                    row.ladders.push(ladder((0..reach + below + 8).map(mass)).split_off(below - 4));
                }
            }
            found
        };
        let rows = rest.lengths.par_iter().enumerate().flat_map_iter(scale).collect();
        let plane = Self { own, rows, reach: reach as f64, floor, top, alone: 0.0 };
        let alone =
            if top == retention { plane.beyond(retention, retention.next_down()) } else { 0.0 };
        Ok(Self { alone, ..plane })
    }

    /// The mass of a `row` with X ≤ `x`.
    fn through(&self, row: &Row, x: f64) -> f64 {
        let (at, lengths) = (x - self.own.origin, &self.own.lengths);
        if at <= 0.0 {
            return 0.0;
        }
        let scale = lengths.partition_point(|&length| length < at).min(lengths.len() - 1);
        // Nearer to the origin than a scale is read, the mass is taken to be even.
        let place = (at / lengths[scale]).min(1.0) * self.reach;
        let nearest = self.reach / RATIO;
        let (first, parts) = stencil(place.max(nearest) + 3.5);
        let terms = parts.iter().zip(&row.ladders[scale][first as usize..]);
        terms.map(|(part, mass)| part * mass).sum::<f64>() * (place / nearest).min(1.0)
    }
}

/// The mass up to half a step past each point but the last, with the midpoint rule's error mended.
fn ladder(masses: impl Iterator<Item = f64>) -> Vec<f64> {
    let through = |sum: &mut f64, pair: &[f64]| {
        *sum += pair[0];
        Some(*sum + (pair[1] - pair[0]) / 24.0)
    };
    masses.collect::<Vec<f64>>().windows(2).scan(0.0, through).collect()
}

/// The part of the mass at a point that counts as lying below a place so many steps past it. This is
/// the [`ladder`] of that one mass, so a sum over rows loses no order of accuracy at a kink.
fn part_below(steps: f64) -> f64 {
    if steps.abs() >= 5.0 {
        return f64::from(steps > 0.0);
    }
    let (first, parts) = stencil(steps + 7.5);
    let rung = |k: i64| [0.0, 1.0 / 24.0, 23.0 / 24.0, 1.0][(k - 6).clamp(0, 3) as usize];
    (first..).zip(parts).map(|(k, part)| part * rung(k)).sum()
}

/// The damped masses of the outcomes that are not listed, on a grid like the `empty` one.
fn unlisted(rays: &Rays, others: &Ray, torus: &Torus, empty: impl Fn() -> Grid) -> Vec<f64> {
    let transform = |rays: &[Ray], corner: [f64; 2], kinds: Kinds| {
        let mut grid = empty();
        rays.iter().for_each(|ray| ray.spread(corner, kinds, &mut grid));
        torus.forward(grid.masses)
    };
    let of_one = |ray: &Ray, corner, kinds| transform(std::slice::from_ref(ray), corner, kinds);
    let mut whole = of_one(others, others.corner(), BOTH);
    let mut listed = whole.clone();
    // The atoms that lines may yet start from. The lines themselves join what is listed.
    let has_lines = rays.once.iter().any(|ray| !ray.law.cells.is_empty());
    let beside = rays.beside_lines.as_ref().filter(|ray| has_lines && !ray.law.atoms.is_empty());
    let mut starts = beside.map_or(Vec::new(), |ray| of_one(ray, others.corner(), ATOMS));
    if !rays.arrivals.is_empty() {
        let rate: f64 = rays.arrivals.iter().map(Ray::mass).sum();
        let claims = transform(&rays.arrivals, [0.0; 2], BOTH);
        let has_density = rays.arrivals.iter().any(|ray| !ray.law.cells.is_empty());
        let atoms = has_density.then(|| transform(&rays.arrivals, [0.0; 2], ATOMS));
        whole.iter_mut().zip(&claims).for_each(|(term, claims)| *term *= (claims - rate).exp());
        let atoms = atoms.unwrap_or(claims);
        for (term, atoms) in listed.iter_mut().zip(&atoms).chain(starts.iter_mut().zip(&atoms)) {
            let first = *term * (-rate).exp();
            let counts = (1..=rays.listed_events).rev();
            *term = counts.fold(first, |sum, count| first + sum * atoms / f64::from(count));
        }
    }
    for (ray, heavy) in rays.once.iter().zip(&rays.listed) {
        let [all, heavy] = [ray, heavy].map(|part| of_one(part, ray.corner(), BOTH));
        whole.iter_mut().zip(all).for_each(|(term, own)| *term *= own);
        listed.iter_mut().zip(&heavy).for_each(|(term, own)| *term *= own);
        let cells = if starts.is_empty() { Vec::new() } else { of_one(ray, ray.corner(), CELLS) };
        for (((listed, start), cells), heavy) in
            listed.iter_mut().zip(&mut starts).zip(cells).zip(heavy)
        {
            *listed += *start * cells;
            *start *= heavy;
        }
    }
    torus.inverse(whole.iter().zip(listed).map(|(whole, listed)| whole - listed).collect())
}

impl Portion for Plane {
    fn atoms(&self, retention: f64) -> Vec<Atom> {
        vec![Atom { at: retention, mass: self.alone }]
    }

    fn beyond(&self, retention: f64, y: f64) -> f64 {
        if y >= self.top {
            return 0.0;
        }
        let within = |row: &Row| {
            // Beyond y, X must also have (a − y) X beyond y R, which is the stricter if R > a − y.
            // The row R = 0 may hold mass of its own, which no kink crosses.
            let is_alone = row.rest == 0.0 && y < retention;
            let lower =
                if is_alone { 1.0 } else { part_below((retention - y - row.rest) / row.step) };
            let through =
                |x: f64, part: f64| if part == 0.0 { 0.0 } else { part * self.through(row, x) };
            let edge = y * row.rest / (retention - y);
            let edge = if edge.is_nan() { y } else { edge };
            match (y.is_sign_positive(), y <= retention) {
                (true, true) => {
                    through(f64::INFINITY, 1.0) - through(y, lower) - through(edge, 1.0 - lower)
                }
                (true, false) => through(edge, lower) - through(y, lower),
                (false, _) => through(y, lower) + through(edge, 1.0 - lower),
            }
        };
        (self.rows.iter().map(within).sum::<f64>() - self.floor - self.alone).max(0.0)
    }

    fn outline(&self) -> Vec<Atom> {
        let places = self
            .own
            .lengths
            .iter()
            .flat_map(|length| [0.35, 0.5, 0.7, 1.0].map(|part| part * length));
        let point = |before: &mut f64, at: f64| {
            let at = self.own.origin + at;
            let through: f64 = self.rows.iter().map(|row| self.through(row, at)).sum();
            Some(Atom { at, mass: (through - std::mem::replace(before, through)).max(0.0) })
        };
        [0.0].into_iter().chain(places).scan(0.0, point).collect()
    }
}
