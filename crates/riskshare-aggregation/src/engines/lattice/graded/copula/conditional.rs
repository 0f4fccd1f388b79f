//! A member's law in one state of a copula, which is its own law under a distortion.

use std::cell::Cell;
use std::sync::OnceLock;

use rayon::prelude::*;
use riskshare_distributions::{Latent, Link, Result};
use riskshare_numerics::piecewise::{Atom, Density, Grade, Moments, ORDER, Piece, Piecewise};

use super::super::leaves;
use super::super::plan::Plan;
use super::super::spans::{Span, Spans};

/// From the probabilities on each side of two scores: the mass between them, and the tail that it
/// is a difference of.
fn between([below, from_on]: [f64; 2], [through, above]: [f64; 2]) -> [f64; 2] {
    if through < from_on { [through - below, through] } else { [from_on - above, from_on] }
}

/// A span with the scores that every state reads.
struct Scored {
    span: Span,
    ends: [f64; 2],
    /// At the Gauss points: the scores, ln of their derivatives, and the heights.
    points: [[f64; ORDER]; 2],
    heights: [f64; ORDER],
}

impl Scored {
    fn new(span: Span, latent: &Latent) -> Self {
        let points = span.piece.points().map(|point| latent.score(span.cdf(point.at)));
        let (points, heights) = ([0, 1].map(|k| points.map(|own| own[k])), span.piece.heights());
        Self { ends: span.levels().map(|level| latent.score(level)[0]), points, heights, span }
    }

    /// Its part of the law in a state, and the mass that its points missed.
    fn given(&self, state: &Given) -> (Piece, f64) {
        let (own, [mass, tail]) = (&self.span.piece, state.between(self.ends));
        let densities = state.link.densities(&self.points);
        let mut piece =
            Piece::through(own.ends, &std::array::from_fn(|k| self.heights[k] * densities[k]));
        if !piece.mass().is_finite() {
            piece = Piece::empty(own.ends);
        }
        let doubt = (piece.mass() - mass).abs();
        if doubt <= 1e-11 * tail {
            return (piece, 0.0);
        }
        (piece.with_mass(mass), doubt.min(mass.abs()))
    }
}

/// A cell of the member's own law, or a half of one that some state has needed.
struct Patch {
    ends: [f64; 2],
    parts: Vec<Scored>,
    halves: OnceLock<Box<[Patch; 2]>>,
}

impl Patch {
    /// Its part between `ends`, which are those of a half of a half of it, or so.
    fn within(&self, ends: [f64; 2], latent: &Latent) -> &Self {
        if ends[1] - ends[0] >= self.ends[1] - self.ends[0] {
            return self;
        }
        let middle = self.ends[0].midpoint(self.ends[1]);
        let halves = self.halves.get_or_init(|| {
            let mut parts = [(); 2].map(|()| Vec::with_capacity(1));
            for span in self.parts.iter().map(|part| &part.span) {
                let [low, high] = span.piece.ends;
                let spans = if low < middle && middle < high {
                    span.cut(middle).into()
                } else {
                    vec![Span::new(span.piece, span.home, span.tails)]
                };
                spans.into_iter().for_each(|span| {
                    parts[usize::from(span.piece.ends[0] >= middle)].push(Scored::new(span, latent))
                });
            }
            let [lower, upper] = parts;
            Box::new(
                [([self.ends[0], middle], lower), ([middle, self.ends[1]], upper)]
                    .map(|(ends, parts)| Self { ends, parts, halves: OnceLock::new() }),
            )
        });
        halves[usize::from(ends[0] >= middle)].within(ends, latent)
    }
}

/// A member's own law, ready for any state.
pub(in super::super::super) struct Base {
    /// The places of its atoms, with the scores on each side.
    atoms: Vec<(f64, [f64; 2])>,
    patches: Vec<Patch>,
    grain: f64,
}

impl Base {
    /// Those of all members, at a rung.
    pub(in super::super) fn all(plan: &Plan, latent: &Latent, rung: usize) -> Result<Vec<Self>> {
        // A state can bring what lies at a member's floor into its body.
        let mut deeper = plan.grade(rung);
        deeper.floor *= 1e-3;
        let members: Vec<usize> = (0..plan.cuts.len()).collect();
        let laws = leaves::laws(plan, &members, plan.index(rung), &deeper)?;
        Ok(laws.into_par_iter().map(|law| Self::new(&law, latent)).collect())
    }

    /// Its last place, if it is only atoms from 0 up.
    pub(in super::super::super) fn top(&self) -> Option<f64> {
        let is_such = self.patches.is_empty() && self.atoms.first()?.0 >= 0.0;
        self.atoms.last().filter(|_| is_such).map(|last| last.0)
    }

    pub(in super::super::super) fn new(law: &Piecewise, latent: &Latent) -> Self {
        let Spans { cells, spans, .. } = Spans::new(&law.clone().scaled(law.mass().recip()));
        let mut patches: Vec<Patch> = cells
            .iter()
            .map(|cell| Patch {
                ends: cell.ends,
                parts: Vec::with_capacity(1),
                halves: OnceLock::new(),
            })
            .collect();
        let mut atoms = Vec::new();
        for span in spans {
            match span.is_atom() {
                true => atoms
                    .push((span.piece.ends[0], span.levels().map(|level| latent.score(level)[0]))),
                false => patches[span.home].parts.push(Scored::new(span, latent)),
            }
        }
        Self { atoms, patches, grain: law.grain() }
    }

    pub(in super::super) fn atoms(&self, link: &Link) -> Vec<Atom> {
        // An atom starts where the last one ends, unless a density lies between.
        let mut last = (f64::NEG_INFINITY, [0.0, 1.0]);
        let atom = |&(at, [low, high]): &(f64, [f64; 2])| {
            let from = if low == last.0 { last.1 } else { link.sides(low) };
            let to = if high == f64::INFINITY { [1.0, 0.0] } else { link.sides(high) };
            last = (high, to);
            Atom { at, mass: between(from, to)[0].max(0.0) }
        };
        self.atoms.iter().map(atom).collect()
    }

    /// The mass of its first atom in a state, if its law starts with that.
    pub(in super::super::super) fn least(&self, link: &Link) -> f64 {
        let through = |own: &(f64, [f64; 2])| match own.1[1] {
            f64::INFINITY => 1.0,
            score => link.sides(score)[0],
        };
        self.atoms.first().filter(|own| own.0 <= 0.0).map_or(0.0, through)
    }

    /// Its atoms in a state, and one more at the mean of each cell.
    pub(in super::super::super) fn outline(&self, link: &Link) -> Vec<Atom> {
        let atom = |part: &Scored| {
            let [from, to] = part.ends.map(|score| link.sides(score));
            let Piece { ends, .. } = part.span.piece;
            let mean = part.span.piece.first_moment() / part.span.piece.mass();
            Atom { at: mean.max(ends[0]).min(ends[1]), mass: between(from, to)[0] }
        };
        let on_cells = self.patches.iter().flat_map(|patch| &patch.parts).map(atom);
        self.atoms(link).into_iter().chain(on_cells).filter(|atom| atom.mass > 0.0).collect()
    }

    pub(in super::super::super) fn given(
        &self,
        link: Link,
        latent: &Latent,
        grade: &Grade,
    ) -> Piecewise {
        let reach = self
            .patches
            .first()
            .into_iter()
            .chain(self.patches.last())
            .flat_map(|patch| patch.ends)
            .fold(0f64, |most, end| most.max(end.abs()));
        let known = std::array::from_fn(|_| Cell::new((f64::NAN, [0.0; 2])));
        Piecewise::of_law(
            self.atoms(&link),
            &Given { base: self, link, latent, known },
            reach,
            grade,
        )
    }
}

struct Given<'a> {
    base: &'a Base,
    link: Link,
    latent: &'a Latent,
    /// Some scores with the probabilities on each side of them, since cells share their ends.
    known: [Cell<(f64, [f64; 2])>; 31],
}

impl Given<'_> {
    fn sides(&self, score: f64) -> [f64; 2] {
        let slot = &self.known[(score.to_bits() % self.known.len() as u64) as usize];
        if slot.get().0 != score {
            slot.set((score, self.link.sides(score)));
        }
        slot.get().1
    }

    fn between(&self, [from, to]: [f64; 2]) -> [f64; 2] {
        between(self.sides(from), self.sides(to))
    }

    fn overlapping(&self, [low, high]: [f64; 2]) -> &[Patch] {
        let patches = &self.base.patches;
        &patches[patches.partition_point(|patch| patch.ends[1] <= low)
            ..patches.partition_point(|patch| patch.ends[0] < high)]
    }
}

impl Density for Given<'_> {
    fn size(&self, ends: [f64; 2]) -> f64 {
        let patches = self.overlapping(ends);
        let (Some(first), Some(last)) = (patches.first(), patches.last()) else { return 0.0 };
        let (first, last) = (
            first.within(ends, self.latent).parts.first(),
            last.within(ends, self.latent).parts.last(),
        );
        let Some((first, last)) = first.zip(last) else { return 0.0 };
        let [mass, tail] = self.between([first.ends[0], last.ends[1]]);
        mass.abs() + 1e-15 * tail
    }

    fn is_costly(&self, ends: [f64; 2]) -> bool {
        self.overlapping(ends).len() > 1
    }

    fn grain(&self) -> f64 {
        self.base.grain
    }

    fn moments(&self, ends: [f64; 2]) -> (Moments, f64) {
        let (mut cell, mut doubts) = (Piece::empty(ends), 0.0);
        for part in
            self.overlapping(ends).iter().flat_map(|patch| &patch.within(ends, self.latent).parts)
        {
            let (piece, doubt) = part.given(self);
            cell.add(1.0, &piece);
            doubts += doubt;
        }
        (cell.moments, doubts)
    }
}
