//! Lists of point masses.

/// A point mass.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Atom {
    /// Where it is.
    pub at: f64,
    /// Its mass, which may be negative.
    pub mass: f64,
}

/// Two places are one if they differ by this fraction, since sums in another order round otherwise.
pub const SAME_PLACE: f64 = 1e-14;

/// Whether two places are one.
#[inline]
pub fn coincide(a: f64, b: f64) -> bool {
    (a - b).abs() <= SAME_PLACE * a.abs()
}

/// Ascending, with those in one place joined. Runs that already ascend are merged and not sorted.
pub fn merged(mut atoms: Vec<Atom>) -> Vec<Atom> {
    atoms.sort_by(|a, b| a.at.total_cmp(&b.at));
    atoms.dedup_by(|next, kept| {
        let same = coincide(kept.at, next.at);
        kept.mass += if same { next.mass } else { 0.0 };
        same
    });
    atoms
}

/// The convolution of two ascending lists, of which only the atoms to `keep`.
pub fn convolved(a: &[Atom], b: &[Atom], keep: impl Fn(&Atom) -> bool) -> Vec<Atom> {
    let (few, many) = if a.len() < b.len() { (a, b) } else { (b, a) };
    let mut sums = Vec::with_capacity(a.len() * b.len());
    for first in few {
        let moved = many
            .iter()
            .map(|second| Atom { at: first.at + second.at, mass: first.mass * second.mass });
        sums.extend(moved.filter(&keep));
    }
    merged(sums)
}

/// How many whole numbers an ascending list spans, if it lies on them.
pub(super) fn span(atoms: &[Atom]) -> Option<usize> {
    let span = atoms.last()?.at - atoms[0].at + 1.0;
    (span < 1e9 && atoms.iter().all(|atom| atom.at == (atom.at as i64) as f64))
        .then_some(span as usize)
}

/// The convolution of two lists that have a [`span`], of which only the masses of at least `floor`.
pub(super) fn convolved_densely(a: &[Atom], b: &[Atom], floor: f64) -> Vec<Atom> {
    let (few, many) = if a.len() < b.len() { (a, b) } else { (b, a) };
    let offset = |list: &[Atom], atom: &Atom| (atom.at - list[0].at) as usize;
    let mut masses = vec![0.0; offset(many, &many[many.len() - 1]) + 1];
    many.iter().for_each(|atom| masses[offset(many, atom)] = atom.mass);
    let mut sums = vec![0.0; masses.len() + offset(few, &few[few.len() - 1])];
    few.iter().for_each(|atom| {
        crate::kernels::add_multiple(&mut sums[offset(few, atom)..], atom.mass, &masses)
    });
    let atom = |(k, mass): (usize, f64)| Atom { at: a[0].at + b[0].at + k as f64, mass };
    sums.into_iter().enumerate().filter(|sum| sum.1.abs() >= floor).map(atom).collect()
}

/// The index of the atom at `place` in an ascending list.
pub fn find(atoms: &[Atom], place: f64) -> Option<usize> {
    let next = atoms.partition_point(|atom| atom.at < place - SAME_PLACE * place.abs());
    atoms.get(next).filter(|atom| coincide(place, atom.at)).map(|_| next)
}
