//! A change of measure as a function of the total, and the mean under it.

use rayon::prelude::*;
use riskshare_distributions::{Error, Result};
use riskshare_numerics::piecewise::{Atom, Piece, atoms};
use riskshare_numerics::{Probability, Side, magnitude, sum};

use super::kernel::{Kernel, WeightedSpan};
use super::spans::{Span, Spans};

/// The part of a mean that one span may misplace, well within the rounding that two grades share.
pub(super) const EXACTING: f64 = 1e-11;

/// Where the law may be continued by a power law: the places beyond which it is not trusted.
pub(super) type Edges = [Option<f64>; 2];

pub(super) struct Weights {
    /// Ascending, and all on one scale.
    pub(super) parts: Vec<WeightedSpan>,
    /// The weighted means of the place and of its size.
    pub(super) mean: f64,
    pub(super) size: f64,
    pub(super) ln_weight: f64,
    pub(super) error: f64,
    /// The weight that lies on the greatest total itself, beside that of the parts.
    pub(super) on_top: f64,
    /// Whether they were divided by their sum.
    pub(super) is_weight: bool,
}

impl Weights {
    /// A distortion can put much weight nearer to the `top` than any cell resolves. If it has, what
    /// lies within `gap` of the top is taken to lie on it.
    pub(super) fn gather(&mut self, top: f64, gap: f64) {
        let first = self.parts.partition_point(|part| part.piece.ends[0] < top - gap);
        let near = &self.parts[first..];
        if near.iter().all(|part| part.piece.width() > 0.0)
            && near.iter().any(|part| part.doubt > 1e-9)
        {
            for part in self.parts.drain(first..) {
                self.mean += top * part.mass() - part.moment();
                self.on_top += part.mass();
                self.error += ((top - part.piece.ends[0]) * part.mass()).abs();
            }
        }
    }

    /// How far the mean may be off on one `side`, if the law is mere noise five digits beyond a `trusted`
    /// tail. The weight out there is taken to fall as it does over the six digits before, up to an `end`.
    pub(super) fn noise(&self, law: &Spans, side: Side, trusted: f64, end: f64) -> f64 {
        let level = |part: f64| Probability::new((part * trusted).min(0.1));
        let marks = [10.0, 1e-2, 1e-5]
            .map(|part| law.quantile([level(part), level(part).complement()][side]).1);
        // An atom at the end shows that nothing lies beyond.
        if atoms::coincide(marks[2], end) {
            return 0.0;
        }
        let passed =
            |at: f64| marks.iter().filter(|&mark| (at - mark) * side.sign() >= 0.0).count();
        let mut masses = [0.0; 4];
        let outer = self.parts.iter().filter(|part| passed(part.piece.ends[side]) > 0);
        for point in outer.flat_map(WeightedSpan::points) {
            masses[passed(point.at)] += point.mass.abs();
        }
        let [_, first, second, beyond] = masses;
        let ratio = (second / first).max(beyond / (second + beyond)).min(0.99);
        let excess = (marks[2] - marks[1]).abs() * (-2.0 / ratio.ln()).max(1.0);
        let excess = excess.min((end - marks[2]).abs());
        // A weight that is lost also takes its part of the sum with it.
        let distance = if self.is_weight { 2.0 * (marks[2] - self.mean).abs() } else { 0.0 };
        beyond.max(second * ratio / (1.0 - ratio)) * (excess + distance)
    }

    /// Points with their weighted masses.
    pub(super) fn points(&self) -> impl Iterator<Item = Atom> {
        self.parts.iter().flat_map(WeightedSpan::points).filter(|point| point.mass != 0.0)
    }

    /// The weights times the distance from their mean, in units of money.
    pub(super) fn times_deviation(mut self, unit: f64) -> Self {
        for part in &mut self.parts {
            let moved = Piece {
                ends: part.piece.ends.map(|end| unit * (end - self.mean)),
                moments: part.shape,
            };
            part.shape = moved.times_x().moments;
        }
        Self { mean: sum(self.parts.iter().map(WeightedSpan::moment)), ..self }
    }

    /// The weight may jump at the ascending places `cuts`. It is constant on each side for a tail mean.
    /// A span is halved if it may misplace more than a part `slack` of the mean.
    pub(super) fn new(
        law: &Spans,
        kernel: Kernel,
        cuts: &[f64],
        is_tail: bool,
        edges: Edges,
        slack: f64,
    ) -> Result<Self> {
        let splits = cuts.iter().filter_map(|&cut| {
            Some((law.spans.get(law.count_to(cut)).filter(|span| span.piece.ends[0] < cut)?, cut))
        });
        let splits: Vec<(&Span, f64)> = splits.collect();
        let cut_up = |inside: &[(&Span, f64)]| {
            let mut pieces = Vec::from(inside[0].0.cut(inside[0].1));
            for &(_, cut) in &inside[1..] {
                let last = pieces.pop_if(|last| last.piece.ends[0] < cut);
                pieces.extend(last.into_iter().flat_map(|last| last.cut(cut)));
            }
            (std::ptr::from_ref(inside[0].0), pieces)
        };
        let pieces: Vec<_> = splits.chunk_by(|a, b| std::ptr::eq(a.0, b.0)).map(cut_up).collect();
        let mut rough = Vec::with_capacity(law.spans.len());
        for span in &law.spans {
            match pieces.iter().find(|own| std::ptr::eq(span, own.0)) {
                Some((_, pieces)) => rough.extend(pieces),
                None => rough.push(span),
            }
        }
        let first: Vec<WeightedSpan> = match kernel {
            // A jagged law has a great many atoms, and a distortion is dear at each.
            Kernel::Distortion(distortion) => {
                let term = |span: &&Span| (kernel.across(span) * span.piece.ends[1]).abs();
                let some = rough.iter().step_by(8.max(rough.len() / 32));
                let trifle =
                    if is_tail { 0.0 } else { 0.01 * slack * some.map(term).fold(0.0, f64::max) };
                let weigh = |span: &&Span| Kernel::Distortion(distortion).on(span, is_tail, trifle);
                rough.par_iter().with_min_len(1024).map(weigh).collect()
            }
            _ => rough.iter().map(|span| kernel.on(span, is_tail, 0.0)).collect(),
        };
        let ln_size = |part: &WeightedSpan| part.ln_scale + part.mass().abs().ln();
        // Only a weight needs a scale, since a distortion's masses are at most 1.
        let is_weight = matches!(kernel, Kernel::Weight(_));
        let top_of = |parts: &[WeightedSpan]| {
            let largest = || parts.iter().map(ln_size).fold(f64::NEG_INFINITY, f64::max);
            if is_weight { largest() } else { 0.0 }
        };
        let top = top_of(&first);
        let scale = |part: &WeightedSpan, top: f64| {
            if is_weight { (part.ln_scale - top).min(700.0).exp() } else { 1.0 }
        };
        let reach: f64 = first
            .iter()
            .map(|part| (part.mass() * scale(part, top) * part.piece.ends[1]).abs())
            .sum();

        let (mut parts, mut budget) = (Vec::with_capacity(first.len()), 600);
        // A weight's doubt is one of mass. A distortion's is only one of where that lies in the span.
        let cost = |part: &WeightedSpan| {
            if is_weight { reach + part.piece.ends[1].abs() } else { part.piece.width() }
        };
        let is_rough =
            |part: &WeightedSpan| part.doubt * cost(part) * scale(part, top) > slack * reach;
        for (span, part) in rough.into_iter().zip(first) {
            refine(span, part, kernel, &is_rough, &mut budget, &mut parts);
        }
        let top = top_of(&parts);
        parts.iter_mut().filter(|_| is_weight).for_each(|part| part.scale(scale(part, top)));

        let mut whole = sum(parts.iter().map(WeightedSpan::mass));
        for (side, edge) in
            Side::BOTH.into_iter().zip(edges).filter(|&(side, _)| is_weight || side == Side::Upper)
        {
            whole += edge.and_then(|edge| continued(&mut parts, edge, side)).unwrap_or(0.0);
        }
        if is_weight {
            if !(top.is_finite() && whole > 0.0 && whole.is_finite()) {
                return Err(Error::invalid(
                    "the weights",
                    "are 0 on every total, or infinite or undefined on one",
                ));
            }
            parts.iter_mut().for_each(|part| part.scale(whole.recip()));
        }
        let moments: Vec<f64> = parts.iter().map(WeightedSpan::moment).collect();
        let (mean, size) = (sum(moments.iter().copied()), magnitude(&moments));
        let cost = |part: &WeightedSpan| {
            if is_weight { size + part.piece.ends[1].abs() } else { 0.25 * part.piece.width() }
        };
        let mut error = parts.iter().map(|part| part.doubt * cost(part)).sum();
        // Whole cells have exact masses, but the parts of one are only as good as its polynomial.
        for (split, cut) in splits {
            let beside = parts.iter().filter(|part| part.piece.ends.contains(&cut));
            let weight = beside.fold(0f64, |most, part| most.max(part.shape[0].abs()));
            error += 0.3 * weight * law.cells[split.home].detail() * cut.abs();
        }
        Ok(Self {
            parts,
            mean,
            size,
            ln_weight: if is_weight { top + whole.ln() } else { 0.0 },
            error,
            on_top: 0.0,
            is_weight,
        })
    }
}

fn refine(
    span: &Span,
    part: WeightedSpan,
    kernel: Kernel,
    is_rough: &dyn Fn(&WeightedSpan) -> bool,
    budget: &mut u32,
    parts: &mut Vec<WeightedSpan>,
) {
    let [low, high] = span.piece.ends;
    if *budget == 0 || !is_rough(&part) || high - low < 1e-13 * high.abs() || low == 0.0 {
        return parts.push(part);
    }
    *budget -= 1;
    for half in span.cut(low.midpoint(high)) {
        refine(&half, kernel.on(&half, false, 0.0), kernel, is_rough, budget, parts);
    }
}

/// If the last octaves before `edge` fall geometrically, lets the very last stand for all beyond it
/// too, and returns what that adds to the mass.
fn continued(parts: &mut [WeightedSpan], edge: f64, side: Side) -> Option<f64> {
    let octave = |part: &WeightedSpan| match part.piece.ends[0].midpoint(part.piece.ends[1]) / edge
    {
        ratio if ratio > 0.0 => Some((ratio.log2() * -side.sign()).floor()),
        _ => None,
    };
    let (mut masses, mut moments, mut beyond) = ([0.0; 3], [0.0; 3], 0.0);
    for (k, part) in parts.iter().filter_map(|part| Some((octave(part)?, part))) {
        if k < 0.0 {
            beyond += part.mass();
        } else if k < 3.0 {
            masses[k as usize] += part.mass();
            moments[k as usize] += part.moment();
        }
    }
    let ratio = |[last, before, earlier]: [f64; 3]| {
        Some(last / before).filter(|ratio| {
            (0.0..1.0).contains(ratio) && (ratio * earlier / before - 1.0).abs() < 0.01
        })
    };
    let (of_mass, of_moment) = (ratio(masses)?, ratio(moments)?);
    for part in parts {
        match octave(part) {
            Some(..0.0) => part.scale(0.0),
            Some(0.0) => part.scale((1.0 - of_moment).recip()),
            _ => {}
        }
    }
    Some(masses[0] * of_mass / (1.0 - of_mass) - beyond)
}

#[cfg(test)]
mod tests {
    use super::super::kernel::constant;
    use super::*;

    #[test]
    fn weight_from_beyond_the_top_adds_to_the_error() {
        let piece = Piece { ends: [3.0, 4.0], moments: constant(0.5) };
        let (shape, doubt) = (constant(1.0), 0.1);
        let parts = vec![WeightedSpan { piece, home: 0, shape, ln_scale: 0.0, doubt, tail: 0.5 }];
        let mut weights = Weights {
            parts,
            mean: 1.75,
            size: 1.75,
            ln_weight: 0.0,
            error: 0.0,
            on_top: 0.0,
            is_weight: false,
        };
        weights.gather(2.0, 1e-3);
        assert_eq!([weights.mean, weights.on_top, weights.error], [1.0, 0.5, 0.5]);
    }
}
