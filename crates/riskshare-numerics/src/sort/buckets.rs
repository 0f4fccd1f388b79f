//! Sorting integers by dealing them twice into buckets, which takes about 0.6 of the time of the
//! standard sort on losses. Keys that crowd into a bucket are left to that sort.

/// Shorter lists fit the caches, where the standard sort is as quick.
const FEWEST: usize = 1 << 14;
/// Longer ones are halved first, since new memory to deal them into would cost more.
const MOST: usize = 1 << 21;
/// The most keys in one of the fine buckets that insertion still suits.
const CROWD: u32 = 24;

/// Deals `keys` into at most 2^`bits` buckets of equal width, in `dealt`. Leaves where each bucket
/// ends in `ends`, and returns the size of the largest.
fn deal(keys: &[u64], dealt: &mut [u64], ends: &mut Vec<u32>, bits: u32) -> u32 {
    let (least, most) = keys.iter().fold((u64::MAX, 0), |(a, b), &key| (a.min(key), b.max(key)));
    let shift = (u64::BITS - (most - least).leading_zeros()).saturating_sub(bits);
    let bucket = |key: u64| ((key - least) >> shift) as usize;
    ends.clear();
    ends.resize(bucket(most) + 1, 0);
    keys.iter().for_each(|&key| ends[bucket(key)] += 1);
    let (mut start, mut largest) = (0, 0);
    for end in ends.iter_mut() {
        largest = largest.max(*end);
        start += std::mem::replace(end, start);
    }
    for &key in keys {
        let end = &mut ends[bucket(key)];
        dealt[*end as usize] = key;
        *end += 1;
    }
    largest
}

/// Insertion sort for keys that are nearly in order. The largest few so far are held apart, so a
/// short move takes no branch.
fn settle(keys: &mut [u64]) {
    const HELD: usize = 3;
    keys[..HELD].sort_unstable();
    let (mut held, mut last) = ([keys[0], keys[1], keys[2]], 0);
    for next in HELD..keys.len() {
        let (mut key, mut place) = (keys[next], next - HELD);
        for held in held.iter_mut().rev() {
            (key, *held) = (key.min(*held), key.max(*held));
        }
        if key < last {
            while place > 0 && keys[place - 1] > key {
                keys[place] = keys[place - 1];
                place -= 1;
            }
        } else {
            last = key;
        }
        keys[place] = key;
    }
    let end = keys.len() - HELD;
    keys[end..].copy_from_slice(&held);
}

pub(super) fn sort(keys: &mut [u64], scratch: &mut Vec<u64>) {
    let count = keys.len();
    if keys.is_sorted() {
        return;
    } else if count > MOST {
        let (low, _, high) = keys.select_nth_unstable(count / 2);
        sort(low, scratch);
        return sort(high, scratch);
    } else if count < FEWEST
        || scratch.try_reserve_exact(count.saturating_sub(scratch.len())).is_err()
    {
        return keys.sort_unstable();
    }
    scratch.resize(count, 0);
    let (mut ends, mut fine, mut start) = (Vec::new(), Vec::new(), 0);
    deal(keys, scratch, &mut ends, (count.ilog2() - 8).clamp(8, 12));
    for end in ends {
        let bucket = std::mem::replace(&mut start, end as usize)..end as usize;
        let (dealt, keys) = (&scratch[bucket.clone()], &mut keys[bucket]);
        if dealt.len() <= CROWD as usize {
            keys.copy_from_slice(dealt);
            keys.sort_unstable();
        } else if deal(dealt, keys, &mut fine, dealt.len().ilog2().min(18)) <= CROWD {
            settle(keys);
        } else {
            keys.sort_unstable();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_standard_sort_however_the_keys_are_spread() {
        let mixed = |k: u64| k.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(23).wrapping_mul(k);
        let spreads: [&dyn Fn(u64) -> u64; 6] = [
            &mixed,
            &|k| mixed(k) >> (k % 64),
            &|k| mixed(k) % 7,
            &|k| if k % 3 == 0 { 0 } else { u64::MAX - (mixed(k) >> 20) },
            &|k| mixed(k % 9000),
            &|k| !k,
        ];
        let mut scratch = Vec::new();
        for (spread, count) in spreads
            .iter()
            .flat_map(|spread| [(spread, 90_001), (spread, 20_000)])
            .chain([(&spreads[0], MOST as u64 + 2)])
        {
            let mut keys: Vec<u64> = (0..count).map(spread).collect();
            let mut expected = keys.clone();
            expected.sort_unstable();
            sort(&mut keys, &mut scratch);
            assert!(keys == expected);
        }
    }
}
