//! The two ends of a law or of an interval.

use std::ops::{Index, IndexMut};

/// One tail of a law, or one end of an interval. It indexes a pair `[lower, upper]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// Towards small totals.
    Lower,
    /// Towards large totals.
    Upper,
}

impl Side {
    /// The lower and the upper.
    pub const BOTH: [Self; 2] = [Self::Lower, Self::Upper];

    /// The upper one if the condition holds.
    #[inline]
    pub fn upper_if(condition: bool) -> Self {
        if condition { Self::Upper } else { Self::Lower }
    }

    /// The opposite one.
    #[inline]
    #[must_use]
    pub fn other(self) -> Self {
        Self::upper_if(self == Self::Lower)
    }

    /// The opposite one if the condition holds, as under a map that falls.
    #[inline]
    #[must_use]
    pub fn flipped_if(self, condition: bool) -> Self {
        if condition { self.other() } else { self }
    }

    /// −1 or 1, which points outward.
    #[inline]
    pub fn sign(self) -> f64 {
        [-1.0, 1.0][self]
    }

    /// The first or the last index of `count` things.
    #[inline]
    pub fn end_of(self, count: usize) -> usize {
        self as usize * (count - 1)
    }
}

impl<T> Index<Side> for [T; 2] {
    type Output = T;

    #[inline]
    fn index(&self, side: Side) -> &T {
        &self[side as usize]
    }
}

impl<T> IndexMut<Side> for [T; 2] {
    #[inline]
    fn index_mut(&mut self, side: Side) -> &mut T {
        &mut self[side as usize]
    }
}
