//! Gauss points on the fitted density, with their tail probabilities.

use std::sync::Arc;

use riskshare_inversion::Inverse;
use riskshare_measures::Point;
use riskshare_numerics::quadrature::{GAUSS_16, GAUSS_16_PARTIAL};
use riskshare_numerics::sort::first_not;
use riskshare_numerics::{Probability, Side, ln_add};

use super::march::March;
use super::{Axis, Outline, Panel};

pub(super) const PER_CELL: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Abscissa {
    pub(super) panel: usize,
    pub(super) y: f64,
    pub(super) total: f64,
    pub(super) size: f64,
    /// ln of the Gauss weight, and of that times the density.
    pub(super) ln_width: f64,
    pub(super) ln_mass: f64,
}

/// A stretch of one panel across which the density changes little.
#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub(super) panel: usize,
    pub(super) ends: [f64; 2],
}

/// The law out to a certain depth on each side.
pub(super) struct Cells {
    pub(super) axis: Axis,
    pub(super) panels: Vec<Arc<Panel>>,
    pub(super) cells: Vec<Cell>,
    pub(super) nodes: Vec<Abscissa>,
    /// The survival probability at each node.
    pub(super) grid: Vec<Point>,
    /// ln of the mass before each cell boundary, and after it.
    tails: [Vec<f64>; 2],
    /// ln of the whole mass, which shows the error of the fit if it is not 0.
    pub(super) ln_whole: f64,
    pub(super) exhausted: [bool; 2],
}

/// One side's cells in outward order, until the density falls below e^`floor`, and whether it did.
fn cut(march: &March, side: Side, floor: f64, index: impl Fn(usize) -> usize) -> (Vec<Cell>, bool) {
    let mut cells = Vec::new();
    for (k, panel) in march.panels.iter().enumerate() {
        let mut open = vec![[panel.ends[side.other()], panel.ends[side]]];
        while let Some([inner, outer]) = open.pop() {
            let middle = inner.midpoint(outer);
            let [a, b, c] = [inner, middle, outer].map(|y| panel.ln_density(y));
            let rough = (a - b).abs() + (b - c).abs() > 3.0 || (outer - inner).abs() > 0.5;
            if rough && middle != inner && middle != outer {
                open.extend([[middle, outer], [inner, middle]]);
                continue;
            }
            cells.push(Cell { panel: index(k), ends: [inner.min(outer), inner.max(outer)] });
            if c < floor && c < a {
                return (cells, true);
            }
        }
    }
    (cells, false)
}

impl Cells {
    pub(super) fn new(outline: &Outline, marches: [&March; 2], depths: [f64; 2]) -> Self {
        let lower = marches[0].panels.len();
        let panels = marches[0].panels.iter().rev().chain(&marches[1].panels).cloned().collect();
        let index =
            |side: Side, k: usize| if side == Side::Lower { lower - 1 - k } else { lower + k };
        let [below, above] = Side::BOTH.map(|side| {
            cut(marches[side], side, -depths[side] - outline.unit().ln(), |k| index(side, k))
        });
        let exhausted = [marches[0].exhausted && !below.1, marches[1].exhausted && !above.1];
        let cells: Vec<Cell> = below.0.into_iter().rev().chain(above.0).collect();
        let (nodes, grid, tails) = Default::default();
        let mut law = Self {
            axis: outline.axis,
            panels,
            cells,
            nodes,
            grid,
            tails,
            ln_whole: 0.0,
            exhausted,
        };
        law.nodes = law.cells.iter().flat_map(|&cell| law.nodes_in(cell)).collect();
        law.accumulate(outline.atom);
        law
    }

    pub(super) fn nodes_in(&self, Cell { panel, ends }: Cell) -> [Abscissa; PER_CELL] {
        GAUSS_16.on(ends[0], ends[1]).map(|(y, width)| {
            let ln_mass = width.ln() + self.panels[panel].ln_density(y);
            Abscissa {
                panel,
                y,
                total: self.axis.total(y),
                size: self.axis.size(y),
                ln_width: width.ln(),
                ln_mass,
            }
        })
    }

    fn ln_mass(&self, Cell { panel, ends }: Cell) -> f64 {
        let (panel, points) = (&self.panels[panel], GAUSS_16.on(ends[0], ends[1]));
        let unit = panel.ln_density(ends[0]);
        unit + points
            .iter()
            .map(|&(y, width)| width * (panel.ln_density(y) - unit).exp())
            .sum::<f64>()
            .ln()
    }

    fn accumulate(&mut self, atom: Probability) {
        let count = self.cells.len();
        let masses: Vec<f64> = self.cells.iter().map(|&cell| self.ln_mass(cell)).collect();
        let rest = |side| {
            self.remainder(side, |k| self.nodes[k].ln_mass).map_or(f64::NEG_INFINITY, |rest| rest.0)
        };
        let (mut before, mut after) = (
            vec![ln_add(atom.ln(), rest(Side::Lower)); count + 1],
            vec![rest(Side::Upper); count + 1],
        );
        for (k, back) in (0..count).zip((0..count).rev()) {
            before[k + 1] = ln_add(before[k], masses[k]);
            after[back] = ln_add(after[back + 1], masses[back]);
        }
        for (k, nodes) in self.nodes.chunks_exact(PER_CELL).enumerate() {
            let heights: [f64; PER_CELL] =
                std::array::from_fn(|j| (nodes[j].ln_mass - masses[k]).exp() / GAUSS_16.weights[j]);
            for (up, down) in GAUSS_16_PARTIAL.iter().zip(GAUSS_16_PARTIAL.iter().rev()) {
                let below: f64 = up.iter().zip(&heights).map(|(w, height)| w * height).sum();
                let above: f64 =
                    down.iter().rev().zip(&heights).map(|(w, height)| w * height).sum();
                let with = |tail: f64, part: f64| ln_add(tail, masses[k] + part.max(0.0).ln());
                self.grid.push(Point::new(Probability::from_ln_parts(
                    with(after[k + 1], above),
                    with(before[k], below),
                )));
            }
        }
        self.ln_whole = ln_add(before[0], after[0]);
        self.tails = [before, after];
    }

    /// The outermost node on one side, and two further in.
    pub(super) fn outer_nodes(&self, side: Side) -> [usize; 3] {
        let (last, stride) = (self.nodes.len() - 1, PER_CELL.min(self.nodes.len() / 4));
        [0, stride, 2 * stride].map(|k| if side == Side::Lower { k } else { last - k })
    }

    /// ln of what lies beyond one side if `ln_term` goes on falling as it does at the last nodes,
    /// and how much of that is in doubt. `None` if it is not falling.
    pub(super) fn remainder(
        &self,
        side: Side,
        ln_term: impl Fn(usize) -> f64,
    ) -> Option<(f64, f64)> {
        let [a, b, c] =
            self.outer_nodes(side).map(|k| (self.nodes[k].y, ln_term(k) - self.nodes[k].ln_width));
        if a.1 == f64::NEG_INFINITY {
            return Some((a.1, 0.0));
        }
        let [decay, earlier] = [(b.1 - a.1) / (b.0 - a.0).abs(), (c.1 - b.1) / (c.0 - b.0).abs()];
        let gap = (self.edge(side) - a.0).abs();
        (decay > 1e-9).then(|| {
            (a.1 - decay * gap - decay.ln(), (8.0 * (earlier / decay - 1.0).abs()).min(1.0))
        })
    }

    pub(super) fn edge(&self, side: Side) -> f64 {
        self.cells[side.end_of(self.cells.len())].ends[side]
    }

    /// P(S ≤ s) at a boundary between cells.
    pub(super) fn cdf_before(&self, cell: usize) -> Probability {
        Probability::from_ln_parts(self.tails[0][cell], self.tails[1][cell])
    }

    pub(super) fn cell_at(&self, y: f64) -> usize {
        first_not(0..self.cells.len() - 1, |k| self.cells[k].ends[1] < y)
    }

    /// The parts of cell `k` below and above y.
    pub(super) fn halves(&self, k: usize, y: f64) -> [Cell; 2] {
        let Cell { panel, ends: [from, to] } = self.cells[k];
        [Cell { panel, ends: [from, y.max(from)] }, Cell { panel, ends: [y.min(to), to] }]
    }

    /// ln of the mass on one side of y, which is in cell `k`.
    fn ln_beyond(&self, k: usize, y: f64, side: Side) -> f64 {
        ln_add(self.tails[side][k + side as usize], self.ln_mass(self.halves(k, y)[side]))
    }

    pub(super) fn cdf(&self, y: f64) -> Probability {
        let k = self.cell_at(y);
        Probability::from_ln_parts(
            self.ln_beyond(k, y, Side::Lower),
            self.ln_beyond(k, y, Side::Upper),
        )
    }

    /// The cell and the y at a level between those of the two edges.
    pub(super) fn find(&self, level: Probability) -> (usize, f64) {
        let k = first_not(0..self.cells.len() - 1, |k| self.cdf_before(k + 1) < level);
        let ([from, to], side) = (self.cells[k].ends, Side::upper_if(level.is_above_half()));
        let (target, sign) = (level.nearer_tail().ln() + self.ln_whole, -side.sign());
        let inverse =
            Inverse::rising().on(from, to).near(from, to - from).within(1e-15 * (1.0 - target));
        let crossing = inverse.cross(|y| sign * (self.ln_beyond(k, y, side) - target), 0.0);
        let nearer_end = if level.logit() - self.cdf_before(k).logit() < 1e-9 { from } else { to };
        (k, crossing.map_or(nearer_end, |crossing| crossing.nearest(0.0).x))
    }
}
