//! What a reading makes of the total, as a function of how far that is moved.

use rayon::prelude::*;
use riskshare_numerics::chebyshev::{Fit, nodes_on};
use riskshare_numerics::magnitude;
use riskshare_numerics::piecewise::{Atom, Grade};

use super::super::reading::Moved;
use super::{CUTS, Crowd};

/// It is fitted most closely where the series are largest.
pub(super) struct Curve {
    panels: Vec<([f64; 2], Fit)>,
    pub(super) size: f64,
}

fn panel(ends: [f64; 2], f: &(impl Fn(f64) -> f64 + Sync)) -> ([f64; 2], Fit) {
    let values: Vec<f64> = nodes_on(ends[0], ends[1]).par_iter().map(|&shift| f(shift)).collect();
    (ends, Fit::through(&std::array::from_fn(|k| values[k])))
}

impl Curve {
    /// On `count` equal panels within a `reach` of 0.
    pub(super) fn even(reach: f64, count: usize, f: &(impl Fn(f64) -> f64 + Sync)) -> Self {
        let edge = |k: usize| reach * (2.0 * k as f64 / count as f64 - 1.0);
        let panels = (0..count).map(|k| panel([edge(k), edge(k + 1)], f)).collect();
        Self { panels, size: f(0.0).abs() }
    }

    /// Of the `moved` total without its first atoms, which are read `apart`.
    pub(super) fn new(
        crowd: &Crowd,
        index: usize,
        slack: f64,
        moved: &Moved,
        apart: usize,
    ) -> Self {
        let (mut first, mut last, mut odds) = ([0f64; 2], [0f64; 2], 0f64);
        let (ln_cut, mut nearest) = (CUTS[index].ln(), f64::INFINITY);
        for member in &crowd.members {
            let terms = member.terms(ln_cut);
            for &Atom { at, .. } in &member.odds {
                (first, last) = (
                    [first[0].min(at), first[1].max(at)],
                    [last[0].min(terms * at), last[1].max(terms * at)],
                );
            }
            // Values on both sides of the likeliest may cancel, and others only add up.
            let [least, most] = [member.odds.first(), member.odds.last()]
                .map(|own| own.map_or(f64::NAN, |own| own.at));
            nearest =
                nearest.min(if least * most < 0.0 { 0.0 } else { least.abs().min(most.abs()) });
            odds = odds.max(if member.is_poisson { 0.0 } else { member.first() });
        }
        let fit = |ends: [f64; 2]| panel(ends, &|shift| moved.without_first(apart, shift));
        // No total lies a smaller shift from an atom, so the curve may be wild there.
        let hole = 0.9 * nearest;
        let ends = [[last[0], first[0]], [first[0], -hole], [hole, first[1]], [first[1], last[1]]];
        let mut panels: Vec<_> =
            ends.into_iter().filter(|ends| ends[0] < ends[1]).map(fit).collect();
        let inner = panels.iter().filter(|panel| panel.0.iter().any(|end| end.abs() == hole));
        let mean = |([from, to], fit): &([f64; 2], Fit)| {
            fit.coefficients[0].abs() + moved.of_first(apart, from.midpoint(*to)).abs()
        };
        let size = inner.map(mean).fold(0.0, f64::max);
        let noise = 0.01 * Grade::new(index, 1.0, 1.0).tolerance;
        let cost = |([from, to], fit): &([f64; 2], Fit)| {
            let order = if *to > 0.0 { from / first[1] } else { to / first[0] };
            // Narrower panels cannot mend the error of the cells.
            (fit.error() - noise * fit.coefficients[0].abs())
                * odds.powf(order.floor())
                * ((to - from) / (first[1] - first[0])).min(1.0).sqrt()
        };
        while panels.len() < 12 << index {
            let worst =
                (0..panels.len()).max_by(|&a, &b| cost(&panels[a]).total_cmp(&cost(&panels[b])));
            let Some(k) = worst.filter(|&k| cost(&panels[k]) > 0.1 * slack * size) else { break };
            let [from, to] = panels[k].0;
            panels.splice(k..=k, [fit([from, from.midpoint(to)]), fit([from.midpoint(to), to])]);
        }
        Self { panels, size }
    }

    /// A bound on its values.
    pub(super) fn largest(&self) -> f64 {
        self.panels.iter().map(|panel| magnitude(&panel.1.coefficients)).fold(self.size, f64::max)
    }

    /// The value, and its error.
    #[inline]
    pub(super) fn at(&self, shift: f64) -> (f64, f64) {
        let k = self.panels.partition_point(|panel| panel.0[1] < shift).min(self.panels.len() - 1);
        let ([from, to], fit) = &self.panels[k];
        (fit.at(((2.0 * shift - from - to) / (to - from)).clamp(-1.0, 1.0)), fit.error())
    }
}
