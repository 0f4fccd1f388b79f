//! The fund on grids that are refined until they agree.
//!
//! Splitting funds between nodes is off by the square of the step, so two grids are extrapolated
//! (Richardson), and the gap between extrapolations is the error. The fund's atoms, which are its
//! opening, 0 and the ceiling, start their years from exactly where they are.

use rayon::prelude::*;
use riskshare_inversion::Inverse;
use riskshare_numerics::common_step;

use super::law::Law;
use super::year::{Grid, Weight, Year};
use super::{CALL, Course, DIVIDEND, POINTS, Terms};
use crate::{Error, Result, Side};

/// Refining stops at this error in probabilities, and in amounts over the scale of the totals.
const AIM: f64 = 2e-7;
/// An answer that is further off than this is refused.
const WORST: f64 = 2e-2;
/// The nodes of the first grid, and the most nodes times years.
const FIRST: usize = 256;
const MOST_CELLS: usize = 2_000_000;
/// The fund is followed until it is this unlikely to be higher.
const OVERFLOW: f64 = 1e-8;

/// The years from the nodes, and from the opening fund, 0 and the top.
struct Recursion<'a> {
    law: &'a Law,
    terms: Terms,
    grid: Grid,
    starts: [Year; 4],
}

/// Masses on the starting points of each of those.
type Masses = [Vec<f64>; 4];

impl<'a> Recursion<'a> {
    fn new(law: &'a Law, terms: Terms, grid: Grid) -> Self {
        let points = ((grid.last as f64 * terms.growth) as usize + 3).max(4);
        let starts = [(0.0, points), (terms.opening, 1), (0.0, 1), (grid.top(), 1)];
        let starts = starts
            .map(|(fund, points)| Year::new(law, grid, (terms.grown(fund), points), terms.ceiling));
        Self { law, terms, grid, starts }
    }

    /// The four starting points around what a node grows to, with Lagrange's weights.
    fn stencil(&self, node: usize) -> impl Iterator<Item = (usize, f64)> + use<> {
        let place = node as f64 * self.terms.growth;
        let first = (place as usize).saturating_sub(1).min(self.starts[0].points - 4);
        let x = place - first as f64;
        let weight = move |k: usize| {
            (0..4).filter(|&m| m != k).map(|m| (x - m as f64) / (k as f64 - m as f64)).product()
        };
        (0..4).map(move |k| (first + k, weight(k)))
    }

    /// The masses on the nodes after a year, and those that went below and above.
    fn forward(&self, masses: &Masses) -> (Vec<f64>, [f64; 2]) {
        let (mut nodes, mut past) = (vec![0.0; self.grid.last + 1], [0.0; 2]);
        for (year, masses) in
            self.starts.iter().zip(masses).filter(|own| own.1.iter().any(|&mass| mass != 0.0))
        {
            let after = year.forward(masses);
            nodes.iter_mut().zip(after.nodes).for_each(|(node, own)| *node += own);
            past = Side::BOTH.map(|side| past[side] + after.past[side]);
        }
        (nodes, past)
    }

    fn starting(&self, nodes: &[f64], opening: f64, [none, full]: [f64; 2]) -> Masses {
        let mut masses = vec![0.0; self.starts[0].points];
        for (node, mass) in nodes.iter().enumerate() {
            self.stencil(node).for_each(|(k, weight)| masses[k] += weight * mass);
        }
        [masses, vec![opening], vec![none], vec![full]]
    }

    /// The mean of a function of the fund after a year, from each node.
    fn backward(&self, nodes: &[f64], past: [f64; 2]) -> Vec<f64> {
        let means = self.starts[0].backward((nodes, past));
        (0..nodes.len())
            .map(|node| self.stencil(node).map(|(k, weight)| weight * means[k]).sum())
            .collect()
    }

    /// On a lattice the masses lie on the nodes, and otherwise around them.
    fn quantile(&self, nodes: &[f64], none: f64, level: f64, is_lattice: bool) -> f64 {
        let mut through = none;
        for (node, &mass) in nodes.iter().enumerate().take_while(|_| none < level) {
            if through + mass >= level - 1e-12 {
                let [low, high] =
                    [-0.5, 0.5].map(|half| (node as f64 + half).clamp(0.0, self.grid.last as f64));
                return self.grid.step
                    * if is_lattice {
                        node as f64
                    } else {
                        low + (high - low) * (level - through) / mass
                    };
            }
            through += mass;
        }
        if none < level { self.grid.top() } else { 0.0 }
    }

    /// The years' figures, the masses that each starts from, and the highest fund that is not rare.
    fn years(&self, is_lattice: bool) -> (Vec<super::Year>, Vec<Masses>, f64) {
        let mut starts = vec![self.starting(&[], 1.0, [0.0; 2])];
        let (mut spared, mut years, mut highest) =
            (starts[0].clone(), Vec::new(), self.terms.opening);
        let (mut ruin, mut fund) = (0.0, self.terms.opening);
        for t in 0..self.terms.years {
            riskshare_numerics::interrupt::check();
            let ((nodes, past), (left, ended)) =
                rayon::join(|| self.forward(&starts[t]), || self.forward(&spared));
            let mut year = [0.0; 8];
            for (payments, mass) in self
                .starts
                .iter()
                .zip(&starts[t])
                .flat_map(|(own, masses)| own.payments.iter().zip(masses))
            {
                (year[CALL], year[DIVIDEND]) =
                    (year[CALL] + mass * payments[0], year[DIVIDEND] + mass * payments[1]);
            }
            (ruin, fund) = (
                ruin + ended[0],
                self.terms.grown(fund) - self.law.mean() + year[CALL] - year[DIVIDEND],
            );
            (year[0], year[1], year[4]) = (ruin, past[0], fund);
            year[5..].copy_from_slice(
                &POINTS.map(|level| self.quantile(&nodes, past[0], level, is_lattice)),
            );
            highest = highest.max(self.quantile(&nodes, past[0], 1.0 - OVERFLOW, false));
            years.push(year);
            spared = self.starting(&left, 0.0, [0.0, ended[1]]);
            starts.push(self.starting(&nodes, 0.0, past));
        }
        (years, starts, highest)
    }

    /// w at the `points`, for calls (0) or dividends (1).
    fn weights(&self, starts: &[Masses], kind: usize, points: &[super::law::Slab]) -> Vec<f64> {
        let is_capped = self.grid.top() >= self.terms.ceiling * (1.0 - 1e-12);
        if kind == 1 && !is_capped {
            return vec![0.0; points.len()];
        }
        let (mut weights, mut worth): ([Weight; 4], _) =
            (Default::default(), vec![0.0; self.grid.last + 1]);
        let past = [0, 1].map(|own| f64::from(own == kind));
        for masses in starts[..self.terms.years].iter().rev() {
            for k in (0..4).filter(|&k| masses[k].iter().any(|&mass| mass != 0.0)) {
                self.starts[k].add_weight(&mut weights[k], &masses[k], (&worth, past));
            }
            worth = self
                .backward(&worth, past)
                .into_iter()
                .map(|mean| mean * self.terms.growth)
                .collect();
        }
        let over = |slab: &super::law::Slab| {
            self.starts
                .iter()
                .zip(&weights)
                .map(|(year, own)| year.weight_over(own, slab.ends, self.law.slack(slab.middle())))
                .sum()
        };
        points.par_iter().map(over).collect()
    }

    fn course(&self, is_lattice: bool) -> Course {
        let ((years, starts, _), points) =
            (self.years(is_lattice), self.law.points_for(self.terms));
        let weights =
            rayon::join(|| self.weights(&starts, 0, &points), || self.weights(&starts, 1, &points));
        Course { years, weights: weights.into(), least: None }
    }

    /// The least fund, up to `most`, with no call at this `confidence`, or else infinity.
    fn least_opening(&self, confidence: f64, most: f64, is_lattice: bool) -> f64 {
        // The chance of a call in the later years. A fund above the top is as good as one on it.
        let mut ruin = vec![0.0; self.grid.last + 1];
        let past = |ruin: &[f64]| [1.0, ruin[self.grid.last]];
        (1..self.terms.years).for_each(|_| ruin = self.backward(&ruin, past(&ruin)));
        let allowed = (1.0 - confidence) * (1.0 + 1e-9);
        if is_lattice {
            let enough =
                self.backward(&ruin, past(&ruin)).iter().position(|&ruin| ruin <= allowed + 1e-14);
            return enough
                .map(|node| node as f64 * self.grid.step)
                .filter(|&fund| fund <= most * (1.0 + 1e-12))
                .unwrap_or(f64::INFINITY);
        }
        let safety = |fund: f64| {
            let year = Year::new(self.law, self.grid, (self.terms.grown(fund), 1), f64::INFINITY);
            -year.backward((&ruin, past(&ruin)))[0].max(1e-300).ln()
        };
        let inverse = Inverse::rising().on(0.0, most).near(0.5 * most, 0.25 * most).within(1e-10);
        match -allowed.ln() {
            target if safety(0.0) >= target => 0.0,
            target if safety(most) < target => f64::INFINITY,
            target => inverse
                .cross(safety, target)
                .map_or(f64::INFINITY, |crossing| crossing.nearest(target).x),
        }
    }
}

/// The highest fund that the best years can make.
fn bound(law: &Law, terms: Terms) -> f64 {
    let best = law.fringe(Side::Lower, 0.01 * OVERFLOW);
    let funds = std::iter::successors(Some(terms.opening), |&fund| {
        Some((terms.grown(fund) - best).clamp(0.0, terms.ceiling))
    });
    funds.take(terms.years + 1).fold(0.0, f64::max)
}

fn grid_to(top: f64, last: usize, law: &Law) -> Grid {
    if top > 0.0 {
        Grid { step: top / last as f64, last }
    } else {
        Grid { step: law.scale, last: 0 }
    }
}

/// The top of the grid: that bound, brought down by rough grids to what the fund does reach.
fn top(law: &Law, terms: Terms) -> f64 {
    let mut top = bound(law, terms);
    for _ in 0..3 {
        let grid = grid_to(top, 2 * FIRST, law);
        let highest = Recursion::new(law, terms, grid).years(false).2 + 2.0 * grid.step;
        if highest > 0.8 * top {
            break;
        }
        top = highest;
    }
    top
}

/// Terms whose opening fund is enough at this `confidence`, if the ceiling allows that.
fn ample(law: &Law, terms: Terms, confidence: f64) -> Terms {
    let worst = law.fringe(Side::Upper, 0.5 * (1.0 - confidence) / terms.years as f64);
    let most = (0..terms.years)
        .fold(0f64, |need, _| ((need + worst) / terms.growth - terms.contribution).max(0.0));
    let mut ample = Terms { opening: most.min(terms.ceiling), ..terms };
    for _ in 0..3 {
        let grid = grid_to(top(law, ample), 2 * FIRST, law);
        let rough =
            Recursion::new(law, ample, grid).least_opening(confidence, ample.opening, false);
        ample.opening = ample.opening.min(1.25 * rough + 4.0 * grid.step);
    }
    ample
}

/// The course on the lattice of a discrete total, where the grid is exact, if all amounts lie on one.
pub(super) fn on_lattice(law: &Law, terms: Terms, confidence: Option<f64>) -> Option<Course> {
    (law.is_discrete && terms.growth == 1.0).then_some(())?;
    let own = [terms.opening, terms.contribution, terms.ceiling]
        .into_iter()
        .filter(|amount| amount.is_finite());
    let amounts: Vec<(f64, f64)> = own
        .chain(law.slabs.iter().map(|atom| atom.ends[0]))
        .map(|amount| (amount, amount.abs()))
        .collect();
    let step = common_step(&amounts)?;
    let recursion = |terms: Terms| {
        let lowest = law.slabs[0].ends[0];
        let highest = (terms.opening + terms.years as f64 * (terms.contribution - lowest).max(0.0))
            .min(terms.ceiling);
        let last = (highest / step - 1e-6).ceil().max(0.0);
        (last * terms.years as f64 <= MOST_CELLS as f64)
            .then(|| Recursion::new(law, terms, Grid { step, last: last as usize }))
    };
    let main = recursion(terms)?;
    let least = |level: f64| {
        let ample = ample(law, terms, level);
        let ample = Terms {
            opening: (((ample.opening / step).ceil() + 2.0) * step).min(terms.ceiling),
            ..ample
        };
        Some(recursion(ample)?.least_opening(level, ample.opening, true))
    };
    let least = confidence.map_or(Some(None), |level| least(level).map(Some))?;
    let mut course = Course { least, ..main.course(true) };
    // The transforms leave noise where a figure is 0.
    course
        .years
        .as_flattened_mut()
        .iter_mut()
        .for_each(|value| *value = if *value < 1e-15 { 0.0 } else { *value });
    Some(course)
}

impl Course {
    fn zip(&self, other: &Self, f: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            years: self
                .years
                .iter()
                .zip(&other.years)
                .map(|(a, b)| std::array::from_fn(|k| f(a[k], b[k])))
                .collect(),
            weights: [0, 1].map(|k| {
                self.weights[k].iter().zip(&other.weights[k]).map(|(&a, &b)| f(a, b)).collect()
            }),
            least: self
                .least
                .zip(other.least)
                .map(|(a, b)| if a.is_finite() && b.is_finite() { f(a, b) } else { a }),
        }
    }

    /// The largest of these errors, as a part of 1 or of the amounts in the `course`. The fund's
    /// points, which only a picture needs, count for less.
    fn worst(&self, course: &Self, scale: f64) -> f64 {
        let year = |(errors, own): (&super::Year, &super::Year)| {
            let size = |k: usize| {
                [1.0, scale + own[k].abs(), 1e3 * (scale + own[k].abs())]
                    [usize::from(k >= CALL) + usize::from(k >= 5)]
            };
            (0..8).map(|k| errors[k].abs() / size(k)).fold(0.0, f64::max)
        };
        let least = self
            .least
            .zip(course.least)
            .filter(|own| own.1.is_finite())
            .map_or(0.0, |(error, own)| error.abs() / (scale + own));
        self.years.iter().zip(&course.years).map(year).fold(least, f64::max)
    }
}

/// The course with its errors. Those of the weights keep their signs, since they are summed later.
pub(super) fn refined(
    law: &Law,
    terms: Terms,
    confidence: Option<f64>,
    is_wanted: bool,
) -> Result<(Course, Course)> {
    let (highest, ample) =
        (top(law, terms), confidence.map(|level| (level, ample(law, terms, level))));
    let ample = ample.map(|(level, ample)| (level, ample, top(law, ample)));
    let on = |last: usize, shift: f64| {
        let moved = |terms: Terms| Terms { contribution: terms.contribution + shift, ..terms };
        let least = |(level, ample, top): (f64, Terms, f64)| {
            Recursion::new(law, moved(ample), grid_to(top, last, law)).least_opening(
                level,
                ample.opening,
                false,
            )
        };
        let recursion = Recursion::new(law, moved(terms), grid_to(highest, last, law));
        let (course, least) = match shift {
            0.0 => rayon::join(|| recursion.course(false), || ample.map(least)),
            _ => {
                (Course { years: recursion.years(false).0, ..Course::default() }, ample.map(least))
            }
        };
        Course { least, ..course }
    };
    if !is_wanted {
        return Ok((on(4 * FIRST, 0.0), Course::default()));
    }
    let extrapolated = |fine: &Course, coarse: &Course| {
        fine.zip(coarse, |fine, coarse| fine + (fine - coarse) / 3.0)
    };
    let (first, mut fine, mut last) = (on(FIRST, 0.0), on(2 * FIRST, 0.0), 2 * FIRST);
    let mut best = extrapolated(&fine, &first);
    let mut gap = fine.zip(&first, |fine, coarse| fine - coarse);
    let mut errors = gap.clone();
    while last < 4 * FIRST
        || (errors.worst(&best, law.scale) > AIM && 2 * last * terms.years.max(8) <= MOST_CELLS)
    {
        last *= 2;
        let coarse = std::mem::replace(&mut fine, on(last, 0.0));
        let earlier = std::mem::replace(&mut best, extrapolated(&fine, &coarse));
        let before =
            std::mem::replace(&mut gap, best.zip(&earlier, |best, earlier| best - earlier));
        // One small gap may be luck, so the one before it counts too.
        errors = Course {
            weights: gap.weights.clone(),
            ..gap.zip(&before, |gap, before| 2.0 * gap.abs() + 0.25 * before.abs())
        };
    }
    if errors.worst(&best, law.scale) > WORST {
        return Err(Error::Inaccurate(
            "the fund's range is too wide for its grid; give it a ceiling, or fewer years".into(),
        ));
    }

    // A law that is misplaced acts as a contribution that is off by as much.
    if law.misplacement > 0.0 {
        let shift = law.misplacement.max(1e-6 * law.scale);
        let moved = on(FIRST, shift)
            .zip(&first, |moved, first| (moved - first).abs() * law.misplacement / shift);
        errors = Course {
            weights: errors.weights.clone(),
            ..errors.zip(&moved, |own, more| own + more)
        };
    }
    for (t, (errors, year)) in (1..).zip(errors.years.iter_mut().zip(&mut best.years)) {
        let doubt = f64::from(t) * (law.doubt + OVERFLOW);
        (0..8).for_each(|k| errors[k] += doubt * if k < CALL { 1.0 } else { law.scale });
        (0..8).for_each(|k| {
            year[k] = year[k].clamp(
                0.0,
                if k < CALL {
                    1.0
                } else if k > DIVIDEND {
                    terms.ceiling
                } else {
                    f64::INFINITY
                },
            )
        });
    }
    Ok((best, errors))
}
