//! The members' series written out, for a crowd that is read many times.

use riskshare_numerics::piecewise::Atom;
use riskshare_numerics::sort::sorted;

use super::{Cut, Member};

pub(super) struct Terms {
    /// Ascending. Members with one amount share theirs.
    pub(super) places: Vec<f64>,
    /// For each member, its atoms, each with the index of its place.
    pub(super) members: Vec<Vec<(Atom, usize)>>,
}

impl Terms {
    pub(super) fn new(members: &[Member], cut: Cut) -> Self {
        let series = |member: &Member| {
            let mut atoms = Vec::new();
            member.series(cut, |atom| atoms.push((atom, 0)));
            atoms
        };
        let mut members: Vec<Vec<(Atom, usize)>> = members.iter().map(series).collect();
        let mut places = sorted(members.iter().flatten().map(|term| term.0.at).collect());
        places.dedup();
        for (atom, index) in members.iter_mut().flatten() {
            *index = places.partition_point(|&place| place < atom.at);
        }
        Self { places, members }
    }
}
