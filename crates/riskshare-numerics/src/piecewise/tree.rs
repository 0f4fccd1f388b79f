//! Densities as binary trees of cells whose ends are multiples of a power of two.

use super::Piece;
use super::legendre::{Moments, ORDER, half, joined};
use crate::Side;

#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    pub(super) moments: Moments,
    /// A bound on the mass, whatever its signs.
    pub(super) size: f64,
    /// Where its two halves are, or 0 if it has none yet.
    pub(super) halves: u32,
    /// The leaf that it is, or is part of. It is 0 for a node that is not one polynomial.
    pub(super) leaf: u32,
}

impl Node {
    pub(super) const EMPTY: Self = Self { moments: [0.0; ORDER], size: 0.0, halves: 0, leaf: 1 };

    pub(super) fn leaf(moments: Moments) -> Self {
        // One instruction, where `max` takes several.
        let larger =
            |size: f64, moment: &f64| if moment.abs() > size { moment.abs() } else { size };
        let size = moments.iter().fold(0.0, larger);
        Self { moments, size, ..Self::EMPTY }
    }

    pub(super) fn is_polynomial(&self) -> bool {
        self.leaf != 0
    }
}

/// Two roots, on [−`reach`, 0] and [0, `reach`]. The first two nodes are empty.
#[derive(Clone, Debug)]
pub(super) struct Tree {
    pub(super) nodes: Vec<Node>,
    pub(super) roots: [Node; 2],
    pub(super) reach: f64,
}

pub(super) fn halves([low, high]: [f64; 2]) -> [[f64; 2]; 2] {
    let middle = low + 0.5 * (high - low);
    [[low, middle], [middle, high]]
}

/// The least power of two above `x`.
pub(super) fn power_above(x: f64) -> f64 {
    2.0 * f64::from_bits(x.clamp(1e-300, 1e305).to_bits() & (0x7ff << 52))
}

impl Tree {
    pub(super) fn empty(reach: f64) -> Self {
        Self { nodes: vec![Node::EMPTY; 2], roots: [Node::EMPTY; 2], reach }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.roots.iter().all(|root| root.size == 0.0)
    }

    pub(super) fn root_ends(&self) -> [[f64; 2]; 2] {
        [[-self.reach, 0.0], [0.0, self.reach]]
    }

    /// The node with these two halves.
    pub(super) fn parent(&mut self, pair: [Node; 2]) -> Node {
        let size = pair[0].size + pair[1].size;
        if size == 0.0 {
            return Node::EMPTY;
        }
        self.nodes.extend(pair);
        let moments = joined([&pair[0].moments, &pair[1].moments]);
        Node { moments, size, halves: self.nodes.len() as u32 - 2, leaf: 0 }
    }

    /// From ascending pieces that are cells of a tree.
    pub(super) fn of(pieces: &[Piece]) -> Self {
        fn node(tree: &mut Tree, ends: [f64; 2], pieces: &[Piece]) -> Node {
            match pieces {
                [] => Node::EMPTY,
                [only] if only.width() >= ends[1] - ends[0] => Node::leaf(only.moments),
                _ => {
                    let [lower, upper] = halves(ends);
                    let (below, above) =
                        pieces.split_at(pieces.partition_point(|piece| piece.ends[0] < upper[0]));
                    let pair = [node(tree, lower, below), node(tree, upper, above)];
                    tree.parent(pair)
                }
            }
        }
        let furthest =
            pieces.iter().flat_map(|piece| piece.ends).fold(0f64, |most, end| most.max(end.abs()));
        let mut tree = Self::empty(power_above(furthest));
        let (below, above) = pieces.split_at(pieces.partition_point(|piece| piece.ends[0] < 0.0));
        let [lower, upper] = tree.root_ends();
        tree.roots = [node(&mut tree, lower, below), node(&mut tree, upper, above)];
        tree.trimmed()
    }

    /// With the least reach that holds it.
    pub(super) fn trimmed(mut self) -> Self {
        let inner = |tree: &Self, side: Side| match tree.roots[side] {
            root if root.size == 0.0 => Some(Node::EMPTY),
            root if root.is_polynomial() => None,
            root => (tree.nodes[root.halves as usize + side as usize].size == 0.0)
                .then(|| tree.nodes[root.halves as usize + side.other() as usize]),
        };
        while let (false, Some(lower), Some(upper)) =
            (self.is_empty(), inner(&self, Side::Lower), inner(&self, Side::Upper))
        {
            (self.roots, self.reach) = ([lower, upper], 0.5 * self.reach);
        }
        if self.is_empty() { Self::empty(0.0) } else { self }
    }

    /// The leaves that have mass, ascending.
    pub(super) fn pieces(&self) -> Vec<Piece> {
        let mut open: Vec<(&Node, [f64; 2])> =
            self.roots.iter().zip(self.root_ends()).rev().collect();
        let mut pieces = Vec::with_capacity(self.nodes.len() / 2);
        while let Some((node, ends)) = open.pop() {
            if !node.is_polynomial() {
                open.extend(self.nodes[node.halves as usize..][..2].iter().zip(halves(ends)).rev());
            } else if node.size > 0.0 {
                pieces.push(Piece { ends, moments: node.moments });
            }
        }
        pieces
    }

    /// Takes in a copy of `other`, whose reach is no greater, and returns where its roots are.
    pub(super) fn adopt(&mut self, other: &Self) -> [u32; 2] {
        if other.is_empty() {
            return [0, 0];
        }
        let offset = self.nodes.len() as u32;
        // With room for the halves that a sum will ask for.
        self.nodes.reserve(4 * other.nodes.len());
        let moved = |(k, node): (usize, &Node)| match node.leaf {
            _ if node.size == 0.0 => Node::EMPTY,
            0 => Node { halves: node.halves + offset, ..*node },
            _ => Node { leaf: offset + k as u32, ..*node },
        };
        self.nodes.extend(other.nodes.iter().chain(&other.roots).enumerate().map(moved));
        let last = self.nodes.len();
        let (mut roots, mut reach) = ([self.nodes[last - 2], self.nodes[last - 1]], other.reach);
        while reach < self.reach {
            roots = [self.parent([Node::EMPTY, roots[0]]), self.parent([roots[1], Node::EMPTY])];
            reach *= 2.0;
        }
        self.nodes.extend(roots);
        [2, 1].map(|back| self.nodes.len() as u32 - back)
    }

    /// Where the halves of a node are. Those of a polynomial are made when first asked for.
    #[inline]
    pub(super) fn halves_of(&mut self, index: u32) -> [u32; 2] {
        let node = &self.nodes[index as usize];
        let first =
            if node.halves == 0 && node.size > 0.0 { self.halve(index) } else { node.halves };
        [first, first + 1]
    }

    // Apart, so that the usual case stays a lookup in its caller's loop.
    #[inline(never)]
    fn halve(&mut self, index: u32) -> u32 {
        let (node, first) = (self.nodes[index as usize], self.nodes.len() as u32);
        for side in Side::BOTH {
            self.nodes.push(Node { leaf: node.leaf, ..Node::leaf(half(&node.moments, side)) });
        }
        self.nodes[index as usize].halves = first;
        first
    }
}
