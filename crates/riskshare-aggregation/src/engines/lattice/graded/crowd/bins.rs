//! Gathering millions of atoms into cells, without sorting them.

use std::collections::BTreeMap;

use riskshare_numerics::piecewise::{Atom, Piece};

/// Cells of equal width in each octave, on both sides of 0, which gather atoms in batches.
pub(super) struct Bins {
    bits: u32,
    cells: BTreeMap<u64, Piece>,
    batches: Vec<(u64, Vec<Atom>)>,
}

impl Bins {
    pub(super) fn new(bits: u32) -> Self {
        Self { bits, cells: Default::default(), batches: vec![(0, Vec::new()); 32 << bits] }
    }

    #[inline]
    pub(super) fn add(&mut self, atom: Atom) {
        let key = atom.at.to_bits() >> (52 - self.bits);
        let slot =
            (key + u64::from(atom.at < 0.0) * (16 << self.bits)) as usize % self.batches.len();
        if self.batches[slot].0 != key || self.batches[slot].1.len() == 64 {
            self.flush(slot);
            self.batches[slot].0 = key;
        }
        self.batches[slot].1.push(atom);
    }

    /// The cells of them all, ascending.
    pub(super) fn joined(all: Vec<Self>) -> Vec<Piece> {
        let mut cells = BTreeMap::<u64, Piece>::new();
        for mut bins in all {
            (0..bins.batches.len()).for_each(|slot| bins.flush(slot));
            for (key, cell) in bins.cells {
                cells.entry(key).and_modify(|own| own.add(1.0, &cell)).or_insert(cell);
            }
        }
        let mut cells: Vec<Piece> = cells.into_values().collect();
        cells.sort_by(|a, b| a.ends[0].total_cmp(&b.ends[0]));
        cells
    }

    fn flush(&mut self, slot: usize) {
        let (key, batch) = &mut self.batches[slot];
        if !batch.is_empty() {
            let [a, b] = [*key, *key + 1].map(|key| f64::from_bits(key << (52 - self.bits)));
            self.cells
                .entry(*key)
                .or_insert_with(|| Piece::empty([a.min(b), a.max(b)]))
                .add_atoms(batch);
            batch.clear();
        }
    }
}
