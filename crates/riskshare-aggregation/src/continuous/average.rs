//! Means of a continuous total under a change of measure.

use riskshare_distributions::Result;
use riskshare_measures::{Distorted, Point};
use riskshare_numerics::chebyshev::{POINTS, polynomials};
use riskshare_numerics::kernels::{add_multiple, combine_rows};
use riskshare_numerics::{Probability, Side, largest_gap, sum};

use super::Outline;
use super::cells::{Abscissa, Cell, Cells, PER_CELL};
use crate::profile::{Relative, normalise};
use crate::{Average, Change, Wanted};

/// Nodes with their probabilities under a change of measure.
pub(super) struct Weighted<'a> {
    cells: &'a Cells,
    /// Nodes after the law's own: a split cell, and one for what lies beyond each side.
    extra: Vec<Abscissa>,
    /// One for each node, and last the atom's at the lower end.
    masses: Vec<f64>,
    pub(super) average: Average,
    pub(super) size: f64,
    /// The error that could come from beyond each side.
    pub(super) doubts: [f64; 2],
}

impl<'a> Weighted<'a> {
    /// `boundaries` are the cell and the y at the level of a tail mean, or at each edge of another weight.
    pub(super) fn new(
        cells: &'a Cells,
        outline: &Outline,
        change: Change,
        boundaries: &[(usize, f64)],
    ) -> Result<Self> {
        let (axis, mut extra) = (&cells.axis, Vec::new());
        let mut masses: Vec<f64> = cells.nodes.iter().map(|node| node.ln_mass).collect();
        let (ln_atom, offset) = match change {
            Change::Distortion(distortion) => {
                let tail =
                    change.tail().map(|(side, level)| (side, [level, level.complement()][side]));
                if let (&[(k, y)], Some((side, _))) = (boundaries, tail) {
                    let dropped = if side == Side::Upper {
                        0..(k + 1) * PER_CELL
                    } else {
                        k * PER_CELL..masses.len()
                    };
                    masses[dropped].fill(f64::NEG_INFINITY);
                    extra.extend(cells.nodes_in(cells.halves(k, y)[side]));
                    masses.extend(extra.iter().map(|node| node.ln_mass));
                } else if tail.is_none() {
                    masses
                        .iter_mut()
                        .zip(&cells.grid)
                        .for_each(|(mass, point)| *mass += distortion.ln_slope(point));
                    let ln_weight = |node: &Abscissa| {
                        distortion.ln_slope(&Point::new(cells.cdf(node.y).complement()))
                    };
                    cells.split(boundaries, ln_weight, &mut extra, &mut masses);
                }
                let ln_unit = tail.map_or(0.0, |(_, mass)| mass.ln());
                (distortion.apply(outline.atom.complement()).complement().ln() + ln_unit, -ln_unit)
            }
            Change::Weight(family, level) => {
                let weight = Relative::new(family, level, axis.centre);
                for ((mass, node), point) in masses.iter_mut().zip(&cells.nodes).zip(&cells.grid) {
                    *mass += weight.ln_weight(node.total, || point.survival.complement());
                }
                let ln_weight =
                    |node: &Abscissa| weight.ln_weight(node.total, || cells.cdf(node.y));
                cells.split(boundaries, ln_weight, &mut extra, &mut masses);
                let at_end = || {
                    outline.atom.ln()
                        + weight.on_atom(axis.support[0], [Probability::ZERO, outline.atom])
                };
                (
                    if outline.atom > Probability::ZERO { at_end() } else { f64::NEG_INFINITY },
                    weight.offset(),
                )
            }
        };
        let is_tail = change.tail().is_some();
        let placed = axis
            .support
            .map(|end| end.is_finite() && !is_tail && matches!(change, Change::Distortion(_)));
        let beyond = Side::BOTH.map(|side| match change {
            Change::Distortion(distortion) if placed[side] => {
                cells.at_end(side, outline, distortion)
            }
            _ => cells.beyond(side, &masses),
        });
        let first_beyond = masses.len();
        for (node, _) in beyond {
            extra.push(node);
            masses.push(node.ln_mass);
        }
        masses.push(ln_atom);
        let ln_weight = normalise(&mut masses)? + offset;

        let nodes = || cells.nodes.iter().chain(&extra).zip(&masses);
        let atom = masses[masses.len() - 1];
        let on_atom = |value: f64| if atom > 0.0 { atom * value } else { 0.0 };
        let mean = sum(nodes().map(|(node, mass)| mass * node.total)) + on_atom(axis.support[0]);
        let size = nodes().map(|(node, mass)| mass * node.size).sum::<f64>() + on_atom(axis.base);
        let fit_error = |(node, mass): (&Abscissa, &f64)| {
            let [density, ratios] = cells.panels[node.panel].errors;
            mass * node.size * (density + ratios)
        };
        let doubts = Side::BOTH.map(|side| match beyond[side] {
            (node, Some(doubt)) => {
                masses[first_beyond + side as usize]
                    * doubt
                    * (node.size + if placed[side] { 0.0 } else { size })
            }
            _ => (axis.support[side] - mean).abs(),
        });
        // Distorted masses add up to 1, so their sum shows how well the nodes resolve them.
        let lost = if let Change::Distortion(_) = change { ln_weight.abs() } else { 0.0 };
        let error =
            nodes().map(fit_error).sum::<f64>() + (lost.min(1.0) + cells.ln_whole.abs()) * size;
        Ok(Self { cells, extra, masses, average: Average { mean, ln_weight, error }, size, doubts })
    }

    pub(super) fn fill(&self, outline: &Outline, wanted: Wanted) -> Result<()> {
        let (cells, nodes) = (self.cells, || self.cells.nodes.iter().chain(&self.extra));
        let end = if outline.atom > Probability::ZERO { cells.axis.support[0] } else { 0.0 };
        let totals = || nodes().map(|node| node.total).chain([end]);
        wanted.fill(
            &self.masses,
            totals().map(|total| total - self.average.mean),
            |weights, out| {
                if let [only] = out {
                    *only = sum(totals().zip(weights).map(|(total, weight)| weight * total));
                    return Ok(());
                }
                let mut moments = vec![[0.0; POINTS]; cells.panels.len()];
                for (node, weight) in nodes().zip(weights).filter(|pair| *pair.1 != 0.0) {
                    let values = polynomials(cells.panels[node.panel].local(node.y));
                    add_multiple(&mut moments[node.panel], weight * node.size, &values);
                }
                let mut part = vec![0.0; out.len()];
                out.fill(0.0);
                for (panel, moments) in cells.panels.iter().zip(&moments) {
                    combine_rows(&mut part, moments, &panel.ratios);
                    add_multiple(out, 1.0, &part);
                }
                if outline.atom > Probability::ZERO {
                    add_multiple(out, weights[weights.len() - 1], &outline.ends[0]);
                }
                Ok(())
            },
        )
    }
}

impl Cells {
    /// Replaces the cell of each boundary by parts that narrow towards it, where a weight may be steep.
    fn split(
        &self,
        boundaries: &[(usize, f64)],
        ln_weight: impl Fn(&Abscissa) -> f64,
        extra: &mut Vec<Abscissa>,
        ln_masses: &mut Vec<f64>,
    ) {
        for inside in boundaries.chunk_by(|a, b| a.0 == b.0) {
            let cell = self.cells[inside[0].0];
            ln_masses[inside[0].0 * PER_CELL..][..PER_CELL].fill(f64::NEG_INFINITY);
            let middles = inside.windows(2).map(|pair| pair[0].1.midpoint(pair[1].1));
            let ends: Vec<f64> =
                [cell.ends[0]].into_iter().chain(middles).chain([cell.ends[1]]).collect();
            for (y, end) in inside
                .iter()
                .zip(ends.windows(2))
                .flat_map(|(own, ends)| [(own.1, ends[0]), (own.1, ends[1])])
            {
                for part in [[1.0, 0.25], [0.25, 0.05], [0.05, 0.005], [0.005, 0.0]] {
                    let [a, b] = part.map(|part| y + part * (end - y));
                    extra.extend(self.nodes_in(Cell { ends: [a.min(b), a.max(b)], ..cell }));
                }
            }
        }
        ln_masses.extend(extra.iter().map(|node| node.ln_mass + ln_weight(node)));
    }
    /// One node that stands for everything beyond a side, and the fraction of it in doubt; `None`
    /// if the weighted density is not yet falling there.
    fn beyond(&self, side: Side, ln_masses: &[f64]) -> (Abscissa, Option<f64>) {
        let [last, _, inner] = self.outer_nodes(side).map(|k| self.nodes[k]);
        let nothing = Abscissa { ln_mass: f64::NEG_INFINITY, ..last };
        let mass = self.remainder(side, |k| ln_masses[k]);
        let moment = self.remainder(side, |k| ln_masses[k] + self.nodes[k].size.ln());
        let (Some((ln_mass, doubt)), Some((ln_moment, more_doubt))) = (mass, moment) else {
            return (nothing, None);
        };
        if ln_mass == f64::NEG_INFINITY {
            return (nothing, Some(0.0));
        }
        let size = (ln_moment - ln_mass).exp();
        let total = last.total + self.axis.direction(side) * (size - last.size);
        let [here, there] = [last, inner].map(|node| self.ratios(node.panel, node.y));
        let drift = largest_gap(&here, &there);
        (
            Abscissa { total, size, ln_mass, ..last },
            Some((doubt + more_doubt + 8.0 * drift).min(1.0)),
        )
    }

    /// The same next to a finite end, where the distorted mass is known and the totals hardly differ.
    fn at_end(
        &self,
        side: Side,
        outline: &Outline,
        distortion: &Distorted,
    ) -> (Abscissa, Option<f64>) {
        let last = self.nodes[self.outer_nodes(side)[0]];
        let edge = distortion.apply(self.cdf_before([0, self.cells.len()][side]).complement());
        let ln_mass = if side == Side::Upper {
            edge.ln()
        } else {
            distortion.apply(outline.atom.complement()).ln_minus(edge)
        };
        let gaps = self
            .ratios(last.panel, last.y)
            .into_iter()
            .zip(&outline.ends[side])
            .map(|(ratio, end)| (ratio * last.size - end).abs());
        let gap = gaps.fold((last.total - self.axis.support[side]).abs(), f64::max);
        (Abscissa { ln_mass, ..last }, Some((gap / last.size).min(1.0)))
    }

    /// κᵢ / size at y.
    pub(super) fn ratios(&self, panel: usize, y: f64) -> Vec<f64> {
        let panel = &self.panels[panel];
        let mut ratios = vec![0.0; panel.ratios.len() / POINTS];
        combine_rows(&mut ratios, &polynomials(panel.local(y)), &panel.ratios);
        ratios
    }
}
