//! Short decimals such as `-1234.56`, read sixteen bytes at once, with no branch on each digit.
//!
//! Fifteen digits and their power of ten are both exact as floats, so one division rounds correctly.

const WINDOW: usize = 16;
const POWERS: [f64; WINDOW] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
const EACH_BYTE: u128 = u128::MAX / 0xFF;

/// The number with one digit in each byte, the first in the lowest. Neighbours are joined in rounds.
#[inline]
fn joined(ones: u64) -> u64 {
    let twos = ones.wrapping_mul(10 << 8 | 1) >> 8 & 0x00FF_00FF_00FF_00FF;
    let fours = twos.wrapping_mul(100 << 16 | 1) >> 16 & 0x0000_FFFF_0000_FFFF;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

#[inline(always)]
fn unsigned(text: &[u8]) -> Option<(f64, usize)> {
    let text: &[u8; WINDOW + 1] = text.first_chunk()?;
    let mut digits = u128::from_le_bytes(*text.first_chunk()?) ^ (u128::from(b'0') * EACH_BYTE);
    // The top bit of each byte that is above 9.
    let others = (digits.wrapping_add(0x76 * EACH_BYTE) | digits) & (0x80 * EACH_BYTE);
    let but_first = others & others.checked_sub(1)?;
    let (mut end, mut places) = (others.trailing_zeros() as usize / 8, 0);
    let whole = end;
    if text[whole] == b'.' {
        end = but_first.trailing_zeros() as usize / 8;
        places = end - whole - 1;
        // The whole part moves up a byte, over the point.
        let through_point = others ^ (others - 1);
        digits = digits << 8 & through_point | digits & !through_point;
    }
    if whole + places == 0 || text[end].is_ascii_alphanumeric() {
        return None;
    }
    let digits = digits << (8 * (WINDOW - end));
    let number = 100_000_000 * joined(digits as u64) + joined((digits >> 64) as u64);
    Some((number as i64 as f64 / POWERS[places], end))
}

/// The finite number that `text` begins with, correctly rounded, and its length.
#[inline(always)]
pub(super) fn leading(text: &[u8]) -> Option<(f64, usize)> {
    let short = match text {
        [b'-', rest @ ..] => unsigned(rest).map(|(size, length)| (-size, length + 1)),
        _ => unsigned(text),
    };
    short.or_else(|| general(text))
}

fn general(text: &[u8]) -> Option<(f64, usize)> {
    fast_float2::parse_partial::<f64, _>(text).ok().filter(|(value, _)| value.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bits(number: Option<(f64, usize)>) -> Option<(u64, usize)> {
        number.map(|(value, length)| (value.to_bits(), length))
    }

    #[test]
    fn agrees_with_the_standard_parser_at_every_length() {
        for seed in 1..200u128 {
            let digits = format!("{:040}", u128::MAX / 211 * seed);
            for (whole, places) in (0..18).flat_map(|a| (0..18).map(move |b| (a, b))).skip(1) {
                let (sign, start) = (["", "-"][seed as usize % 2], seed as usize % 5);
                let (whole, fraction) = digits[start..][..whole + places].split_at(whole);
                let point = if places == 0 && seed % 3 > 0 { "" } else { "." };
                let number = format!("{sign}{whole}{point}{fraction}");
                let row = format!("{number},{digits}");
                let expected = (number.parse().unwrap(), number.len());
                assert_eq!(bits(leading(row.as_bytes())), bits(Some(expected)), "{number}");
            }
        }
    }

    #[test]
    fn ends_where_the_general_parser_does() {
        for start in [
            "",
            "-",
            ".",
            "-.",
            "7",
            "-0",
            "1.",
            "12345678",
            "2.5",
            "0.12345678901234",
            "123456789012345",
        ] {
            for byte in 0..=u8::MAX {
                let row = [start.as_bytes(), &[byte], b"3;", &[b'9'; 32]].concat();
                assert_eq!(bits(leading(&row)), bits(general(&row)), "{start} and byte {byte}");
            }
        }
    }
}
