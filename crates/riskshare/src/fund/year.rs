//! One year on a grid of funds 0, h, …, N h.
//!
//! A fund between two nodes is split between them so that its mean stays. The years start from the
//! points x + k h, so the chance of going from point k to node j depends only on k − j.

use riskshare_numerics::circular::Circle;

use super::law::Law;

/// The nodes.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub(super) step: f64,
    pub(super) last: usize,
}

impl Grid {
    pub(super) fn top(self) -> f64 {
        self.step * self.last as f64
    }
}

/// The totals s_d = x + (d − N) h, which take the starting points to the nodes.
pub(super) struct Year {
    grid: Grid,
    origin: f64,
    /// How many starting points there are.
    pub(super) points: usize,
    /// P(S > s_d) and P(S < s_d).
    above: Vec<f64>,
    below: Vec<f64>,
    /// What a node gets from the funds above it or on it, and from those below it.
    halves: [Vec<f64>; 2],
    /// At each starting point, the expected call and dividend.
    pub(super) payments: Vec<[f64; 2]>,
    circle: Option<Circle>,
}

/// The fund after a year: its masses on the nodes, and the chances that it went below them or above.
pub(super) struct After {
    pub(super) nodes: Vec<f64>,
    pub(super) past: [f64; 2],
}

/// A function of the fund after a year, by its values on the nodes and below and above them.
pub(super) type Worth<'a> = (&'a [f64], [f64; 2]);

/// A function of the total that is straight between the s_d: its values there, just below and just above.
#[derive(Clone, Default)]
pub(super) struct Weight(Vec<[f64; 3]>);

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Year {
    pub(super) fn new(law: &Law, grid: Grid, (origin, points): (f64, usize), ceiling: f64) -> Self {
        let total = |d: usize| origin + (d as f64 - 1.0 - grid.last as f64) * grid.step;
        let count = points + grid.last;
        let tails: Vec<[f64; 2]> =
            (0..count + 2).map(|d| law.shortfall_and_excess(total(d))).collect();
        // The mean of P(S > s) over each cell, from the tail that keeps its digits.
        let mean = |ends: &[[f64; 2]]| match ends[0][0] < ends[0][1] {
            true => 1.0 - (ends[1][0] - ends[0][0]) / grid.step,
            false => (ends[0][1] - ends[1][1]) / grid.step,
        };
        let means: Vec<f64> = tails.windows(2).map(mean).collect();
        let above: Vec<f64> = (1..=count).map(|d| law.above(total(d))).collect();
        let halves = [
            (0..count).map(|d| means[d] - above[d]).collect(),
            (0..count).map(|d| above[d] - means[d + 1]).collect(),
        ];
        let payments = |k: usize| {
            let dividend = if ceiling.is_finite() {
                law.shortfall_and_excess(total(k + grid.last + 1) - ceiling)[0]
            } else {
                0.0
            };
            [tails[k + grid.last + 1][1], dividend]
        };
        Self {
            grid,
            origin,
            points,
            below: (1..=points).map(|d| law.below(total(d))).collect(),
            payments: (0..points).map(payments).collect(),
            circle: (points > 1).then(|| Circle::new((points + count).next_power_of_two())),
            above,
            halves,
        }
    }

    fn convolve(&self, a: &[f64], b: &[f64]) -> Vec<f64> {
        match &self.circle {
            Some(circle) => circle.convolve(a, b),
            None => b.iter().map(|own| own * a[0]).collect(),
        }
    }

    /// For each starting point, the chances of the first node, the last, and of going below and above them.
    fn edges(&self) -> impl Iterator<Item = [f64; 4]> {
        let last = self.grid.last;
        (0..self.points).map(move |k| {
            let [first, lower] =
                if last > 0 { [self.halves[0][k + last], self.halves[1][k]] } else { [0.0; 2] };
            [
                first,
                lower + (1.0 - self.above[k] - self.below[k]),
                self.above[k + last],
                self.below[k],
            ]
        })
    }

    /// The chance of an inner node, by d.
    fn kernel(&self) -> Vec<f64> {
        self.halves[0].iter().zip(&self.halves[1]).map(|(upper, lower)| upper + lower).collect()
    }

    /// From masses on the starting points.
    pub(super) fn forward(&self, masses: &[f64]) -> After {
        let (last, reversed): (_, Vec<f64>) =
            (self.grid.last, masses.iter().rev().copied().collect());
        let sums = self.convolve(&reversed, &self.kernel());
        let mut nodes: Vec<f64> = (0..=last)
            .map(|j| if 0 < j && j < last { sums[self.points - 1 + last - j] } else { 0.0 })
            .collect();
        let edges = self
            .edges()
            .zip(masses)
            .fold([0.0; 4], |sums, (own, mass)| [0, 1, 2, 3].map(|k| sums[k] + mass * own[k]));
        nodes[0] += edges[0];
        nodes[last] += edges[1];
        After { nodes, past: [edges[2], edges[3]] }
    }

    /// The mean of a function of the fund after the year, from each starting point.
    pub(super) fn backward(&self, (nodes, past): Worth) -> Vec<f64> {
        let (last, mut inner) = (self.grid.last, nodes.to_vec());
        (inner[0], inner[last]) = (0.0, 0.0);
        let sums = match &self.circle {
            Some(circle) => circle.convolve(&inner, &self.kernel()).split_off(last),
            None => vec![
                inner.iter().rev().zip(self.kernel()).map(|(value, chance)| value * chance).sum(),
            ],
        };
        self.edges()
            .zip(sums)
            .map(|(own, inner)| inner + dot(&own, &[nodes[0], nodes[last], past[0], past[1]]))
            .collect()
    }

    /// Adds the mean of that function given the year's total, for these `masses` on the starting points.
    pub(super) fn add_weight(&self, weight: &mut Weight, masses: &[f64], (nodes, past): Worth) {
        let (last, reversed): (_, Vec<f64>) =
            (self.grid.last, nodes.iter().rev().copied().collect());
        let sums = self.convolve(masses, &reversed);
        let mass = |k: Option<usize>| k.and_then(|k| masses.get(k)).copied().unwrap_or(0.0);
        let (mut under, mut over) = (0.0, masses.iter().sum::<f64>());
        weight.0.resize(self.points + last, [0.0; 3]);
        for (d, values) in weight.0.iter_mut().enumerate() {
            let (on_first, on_last) = (mass(d.checked_sub(last)), mass(Some(d)));
            over -= on_last;
            let value = sums[d] + under * past[0] + over * past[1];
            let own = [
                value,
                value + on_last * (past[1] - nodes[last]),
                value + on_first * (past[0] - nodes[0]),
            ];
            values.iter_mut().zip(own).for_each(|(value, own)| *value += own);
            under += on_first;
        }
    }

    /// The mean of a `weight` over some totals. It jumps at each s_d, so it is taken cell by cell.
    pub(super) fn weight_over(&self, weight: &Weight, [low, high]: [f64; 2], slack: f64) -> f64 {
        let (step, first) = (self.grid.step, self.origin - self.grid.top());
        let [from, to] =
            [low, high].map(|end| (((end - first) / step).ceil() as usize).min(weight.0.len()));
        if from == to {
            return self.weight_at(weight, low.midpoint(high), slack);
        }
        let mut start = low;
        let cell = |end: f64| {
            let start = std::mem::replace(&mut start, end);
            (end - start) * self.weight_at(weight, start.midpoint(end), slack)
        };
        (from..to).map(|d| first + d as f64 * step).chain([high]).map(cell).sum::<f64>()
            / (high - low)
    }

    fn weight_at(&self, weight: &Weight, total: f64, slack: f64) -> f64 {
        let Some((first, last)) = weight.0.first().zip(weight.0.last()) else { return 0.0 };
        let place = (total - self.origin) / self.grid.step + self.grid.last as f64;
        match place.round() {
            d if (place - d).abs() * self.grid.step <= slack
                && (0.0..weight.0.len() as f64).contains(&d) =>
            {
                weight.0[d as usize][0]
            }
            _ if place < 0.0 => first[1],
            _ if place >= (weight.0.len() - 1) as f64 => last[2],
            _ => {
                weight.0[place as usize][2] * (1.0 - place.fract())
                    + weight.0[place as usize + 1][1] * place.fract()
            }
        }
    }
}
