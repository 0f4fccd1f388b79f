//! Choosing the cells of a density.

use super::legendre::{Moments, joined};
use super::piece::detail;
use super::tree::{Node, Tree, halves};
use super::{Atom, Grade};
use crate::Side;

/// A density whose moments can be had on any cell, from what was known on the cell above.
pub(super) trait Refinable {
    type State;

    fn root(&mut self, side: Side, ends: [f64; 2]) -> Self::State;

    fn half(&mut self, whole: &Self::State, side: Side, ends: [f64; 2]) -> Self::State;

    /// A quick bound on the mass.
    fn size(&self, state: &Self::State) -> f64;

    /// Whether the moments are better had from those of the halves.
    fn is_costly(&self, _state: &Self::State) -> bool {
        false
    }

    /// The mass that the moments may have put on the wrong side of an end, unless they are exact.
    fn leak(&self, _state: &Self::State) -> Option<f64> {
        None
    }

    /// The moments, and any doubt of them that their own detail may not show.
    fn moments(&self, state: &Self::State, ends: [f64; 2]) -> (Moments, f64);
}

/// The mean densities of the cells above one, the nearest first.
type Above = [f64; 3];

/// What a cell's error is set against: it matters less beside more probability.
pub(super) fn standing(tail: f64) -> f64 {
    let root = tail.sqrt();
    (root * root.sqrt()).min(1e6 * tail)
}

struct Growth<'a, S> {
    source: &'a mut S,
    grade: &'a Grade,
    grain: f64,
    /// The atoms that are not to the right of the cell at hand.
    atoms: &'a [Atom],
    whole: f64,
    tree: Tree,
    /// The mass to the right of it.
    after: f64,
    room: usize,
}

impl<S: Refinable> Growth<'_, S> {
    fn suffices(
        &self,
        node: &Node,
        doubt: f64,
        leak: Option<f64>,
        ends: [f64; 2],
        after: f64,
        above: Above,
    ) -> bool {
        let (grade, width, far) = (self.grade, ends[1] - ends[0], ends[0].abs().max(ends[1].abs()));
        if width < 4.0 * f64::EPSILON * far || far <= grade.finest || width <= grade.blur {
            return true;
        }

        // Distortions are steepest at the ends, so cells shrink towards the top as they do to 0.
        if after < 0.02 * node.size
            && node.size > 1e3 * grade.floor
            && width > grade.narrowest * far
        {
            return false;
        }
        // An error in the mass builds up over many sums, while one in the shape is smoothed away.
        let margin = if leak.is_some() { 0.03 } else { 1.0 };
        let (detail, density) = (detail(&node.moments) + doubt, node.size / width);
        // Halving gains little at a kink, so there the error is set against the tail.
        let is_kink = 0.2 * above[2] < density && density < 5.0 * above[2];
        let grain = if is_kink { self.grain.max(margin * grade.grain()) } else { self.grain };
        let tail = node.size + after.min(self.whole * (1.0 - 1e-12) - after - node.size).max(0.0);
        // A spike takes dozens of cells. When they are short, those in a far tail go without.
        let is_spike = self.grain > 0.0 && density >= 5.0 * above[2];
        if is_spike && tail < 1e-24 && detail <= self.grain * tail.powf(0.75) {
            return true;
        }
        let exceeds = |error: f64, grain: f64| {
            error > grain * standing(tail) && grade.is_past(error / margin, node.size)
        };
        !exceeds(detail, grain) && !leak.is_some_and(|leak| exceeds(leak, margin * grade.grain()))
    }

    fn node(&mut self, state: &S::State, ends: [f64; 2], above: Above) -> Option<Node> {
        while let Some((last, rest)) = self.atoms.split_last().filter(|own| own.0.at >= ends[1]) {
            (self.atoms, self.after) = (rest, self.after + last.mass.abs());
        }
        let (size, after, width) = (self.source.size(state), self.after, ends[1] - ends[0]);
        let at_origin = ends.contains(&0.0) && width > self.grade.finest.max(self.grade.blur);
        let estimate = (size >= self.grade.floor
            && !at_origin
            && (width <= self.grade.blur || !self.source.is_costly(state)))
        .then(|| {
            let (moments, doubt) = self.source.moments(state, ends);
            (Node::leaf(moments), doubt)
        });
        let size = estimate.map_or(size, |(node, doubt)| node.size + doubt);
        if size < self.grade.floor {
            self.after += size;
            return Some(Node::EMPTY);
        }

        if let Some((node, _)) = estimate.filter(|(node, doubt)| {
            self.suffices(node, *doubt, self.source.leak(state), ends, after, above)
        }) {
            self.after += node.moments[0].abs();
            self.room = self.room.checked_sub(1)?;
            return Some(node);
        }
        let (mut pair, parts) = ([Node::EMPTY; 2], halves(ends));
        let density = estimate.map_or(f64::NAN, |(node, _)| node.size / width);
        for side in [Side::Upper, Side::Lower] {
            let half = self.source.half(state, side, parts[side]);
            pair[side] = self.node(&half, parts[side], [density, above[0], above[1]])?;
        }
        // The halves know better than the estimate did whether one cell will do.
        if !at_origin && pair.iter().all(|half| half.is_polynomial() && half.size > 0.0) {
            let whole = Node::leaf(joined([&pair[0].moments, &pair[1].moments]));
            let doubt = detail(&pair[0].moments) + detail(&pair[1].moments);
            if self.suffices(&whole, doubt, None, ends, after, above) {
                self.room += 1;
                return Some(whole);
            }
        }
        Some(self.tree.parent(pair))
    }
}

/// The tree of a density within `reach` of 0, beside `atoms` with which its mass is `whole`. The
/// `grain` is raised until the cells are few enough.
pub(super) fn grow(
    source: &mut impl Refinable,
    reach: f64,
    atoms: &[Atom],
    whole: f64,
    grade: &Grade,
    grain: &mut f64,
) -> Tree {
    loop {
        let (mut tree, room) =
            (Tree::empty(reach), if *grain < 1.0 { grade.cells } else { 1 << 30 });
        tree.nodes.reserve(256);
        let mut growth =
            Growth { source, grade, grain: *grain, atoms, whole, tree, after: 0.0, room };
        let fits = [Side::Upper, Side::Lower].into_iter().try_for_each(|side| {
            let ends = growth.tree.root_ends()[side];
            let state = growth.source.root(side, ends);
            growth.tree.roots[side] = growth.node(&state, ends, [f64::NAN; 3])?;
            Some(())
        });
        if fits.is_some() {
            growth.tree.nodes.shrink_to_fit();
            return growth.tree.trimmed();
        }
        *grain = (6.0 * *grain).max(grade.grain());
    }
}
