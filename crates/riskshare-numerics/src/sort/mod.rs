//! Parallel sorting of finite floats, and searching what is sorted.

mod buckets;

use std::ops::Range;

use rayon::prelude::*;

/// A key whose order as an integer is the order of the float, with −0 equal to 0.
#[inline]
fn key(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    bits ^ (((bits as i64 >> 63) as u64) | 1 << 63)
}

#[inline]
fn from_key(key: u64) -> f64 {
    f64::from_bits(key ^ (((!key as i64 >> 63) as u64) | 1 << 63))
}

/// Splits at the median once for each thread.
fn sort_keys(keys: &mut [u64], threads: usize) {
    if threads < 2 || keys.len() < 1 << 14 {
        return buckets::sort(keys, &mut Vec::new());
    }
    let (low, _, high) = keys.select_nth_unstable(keys.len() / 2);
    rayon::join(|| sort_keys(low, threads / 2), || sort_keys(high, threads - threads / 2));
}

fn sorted_in(values: Vec<f64>, scratch: &mut Vec<u64>) -> Vec<f64> {
    let mut keys: Vec<u64> = values.into_iter().map(key).collect();
    buckets::sort(&mut keys, scratch);
    keys.into_iter().map(from_key).collect()
}

/// `values` in ascending order, sorted on the calling thread.
pub fn sorted(values: Vec<f64>) -> Vec<f64> {
    sorted_in(values, &mut Vec::new())
}

/// Each of several `lists`, [`sorted`] in the same working space.
pub fn each_sorted(lists: Vec<Vec<f64>>) -> impl Iterator<Item = Vec<f64>> {
    let mut scratch = Vec::new();
    lists.into_iter().map(move |values| sorted_in(values, &mut scratch))
}

/// The first index in `range` at which `before` fails, if it holds up to some point and not after.
#[inline]
pub fn first_not(range: Range<usize>, mut before: impl FnMut(usize) -> bool) -> usize {
    let Range { start: mut low, end: mut high } = range;
    while low < high {
        let middle = low.midpoint(high);
        if before(middle) { low = middle + 1 } else { high = middle }
    }
    low
}

/// The indices of the few `values` that pass `test`.
#[inline]
pub fn indices_where(values: &[f64], test: impl Fn(f64) -> bool) -> Vec<usize> {
    // Counting vectorises, and usually finds none.
    if values.iter().filter(|&&value| test(value)).count() == 0 {
        return Vec::new();
    }
    (0..values.len()).filter(|&k| test(values[k])).collect()
}

/// [`first_not`] for an answer that is expected near the start of `range`.
#[inline]
pub fn gallop(range: Range<usize>, mut before: impl FnMut(usize) -> bool) -> usize {
    let (mut low, mut stride) = (range.start, 1);
    while low + stride <= range.end && before(low + stride - 1) {
        (low, stride) = (low + stride, 2 * stride);
    }
    first_not(low..(low + stride - 1).min(range.end), before)
}

/// At most 2³² `values` in ascending order, and the index each came from. Equal values keep their
/// order, so the result does not depend on the number of threads.
pub fn sorted_with_order(values: &[f64]) -> (Vec<f64>, Vec<u32>) {
    if values.is_sorted() {
        return (values.to_vec(), (0..values.len()).map(|k| k as u32).collect());
    }
    // Bare integers sort twice as fast as pairs, so the index replaces the key's last bits, and
    // the few runs that this confuses are put right afterwards.
    let mask = values.len().next_power_of_two() as u64 - 1;
    let packed = values.par_iter().enumerate().map(|(k, &value)| key(value) & !mask | k as u64);
    let mut keys: Vec<u64> = packed.collect();
    sort_keys(&mut keys, rayon::current_num_threads());
    let value = |packed: u64| values[(packed & mask) as usize];
    keys.par_chunk_by_mut(|a, b| a ^ b <= mask)
        .filter(|run| run.len() > 1)
        .for_each(|run| run.sort_unstable_by_key(|&packed| (key(value(packed)), packed)));
    let order = keys.par_iter().map(|packed| (packed & mask) as u32).collect();
    keys.par_iter_mut().for_each(|packed| *packed = value(*packed).to_bits());
    (keys.into_iter().map(f64::from_bits).collect(), order)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_stable_sort_on_neighbouring_floats() {
        let near = |k: u32| f64::from(k * 7919 % 1000) * f64::EPSILON + 1.0;
        let values: Vec<f64> = (0..50_000).map(|k| near(k) * f64::from(k % 5).cos()).collect();
        let mut expected: Vec<u32> = (0..50_000).collect();
        expected.sort_by(|&a, &b| values[a as usize].total_cmp(&values[b as usize]));
        let (ascending, order) = sorted_with_order(&values);
        assert_eq!(order, expected);
        assert_eq!(ascending, sorted(values));
    }
}
