//! The total cut into narrow slices, with the members' means in each.

use rayon::prelude::*;
use riskshare_distributions::{Result, limits};

use super::Graded;
use super::rung::Rung;
use super::spans::Span;
use crate::Slice;

impl Graded {
    /// `None` if some members are in a crowd, and so have no measure of their own.
    pub(super) fn sliced(&self, count: usize, top: f64) -> Option<Result<[Vec<Slice>; 2]>> {
        let at = |index: usize, count: usize| self.slices_of(self.rung(index)?, count, top);
        let both = || Ok(at(1, count)?.zip(at(0, count / 2)?).map(Into::into));
        both().transpose()
    }

    fn slices_of(&self, rung: &Rung, count: usize, top: f64) -> Result<Option<Vec<Slice>>> {
        if rung.has_crowd(&self.plan) {
            return Ok(None);
        }
        let numerators = rung.numerators(&self.plan)?;
        let (law, top) = (&rung.law, self.place(top));
        let is_held =
            |span: &&Span| span.piece.ends[0] <= top && span.piece.mass() > rung.trusted[1];
        let spans: Vec<&Span> = law.spans.iter().filter(is_held).collect();
        // Narrowest in the body, and still some to a cell in the tails.
        let need = |span: &&Span| span.piece.width().sqrt() * span.piece.mass().powf(0.2);
        let whole: f64 = spans.iter().map(need).sum();
        limits::ensure_memory((count + spans.len()) * (numerators.len() + 8))?;
        let slice = |span: &Span, ends: [f64; 2]| {
            let mass = if span.is_atom() { span.piece.mass() } else { span.piece.on(ends).mass() };
            let own = self.parts.all().zip(numerators).map(|(part, (_, numerator))| {
                numerator.within(law, span, ends) / mass * self.plan.unit / part.multiple
            });
            let means = self.parts.members(own, 1.0);
            let total = riskshare_numerics::sum(means.iter().copied());
            // At a kink the polynomials can be far off in a slice that has next to no mass.
            let [low, high] = ends.map(|end| self.total(end));
            let margin = high - low + 1e-6 * total.abs();
            (mass > 0.0 && low - margin <= total && total <= high + margin).then(|| Slice {
                total: total.clamp(low, high),
                mass,
                means,
                error: 0.0,
            })
        };
        let cut = |span: &&Span| -> Vec<Slice> {
            let pieces = (count as f64 * need(span) / whole).ceil().max(1.0);
            let [low, high] = [span.piece.ends[0], span.piece.ends[1].min(top)];
            let edge = |k: usize| low + (high - low) * k as f64 / pieces;
            (0..pieces as usize).filter_map(|k| slice(span, [edge(k), edge(k + 1)])).collect()
        };
        Ok(Some(spans.par_iter().flat_map_iter(cut).collect()))
    }
}
