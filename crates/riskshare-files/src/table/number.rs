//! Numbers as spreadsheets and people write them.

use unicode_normalization::UnicodeNormalization;

use super::split::{NATIVE, is_space};
use crate::DecimalMark;

const SIGNS: &str = "$€£¥₹₩₽₺₪₫₴₦฿₱¤￥円元";
/// Currency names that may stand beside a number, longest first where one starts another.
const NAMES: [&str; 42] = [
    "AUD", "BRL", "CAD", "CHF", "CNY", "CZK", "DKK", "EUR", "GBP", "HKD", "HUF", "INR", "JPY",
    "KRW", "MXN", "NOK", "NZD", "PLN", "RUB", "SEK", "SGD", "TRY", "USD", "ZAR", "US$", "AU$",
    "CA$", "HK$", "NZ$", "A$", "C$", "R$", "S$", "kr.", "kr", "Fr.", "Rs.", "Rs", "zł", "Kč", "Ft",
    "руб.",
];
const DASHES: [char; 4] = ['-', '−', '–', '—'];

/// What a cell is, before the file's decimal mark is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Blank,
    Number,
    /// Meant as a number, but not one: `12O.5`, `#N/A`.
    Broken,
    Text,
}

fn without_currency(text: &str) -> Option<&str> {
    let is_sign = |c: char| SIGNS.contains(c);
    let named = || {
        NAMES.iter().find_map(|name| text.strip_prefix(name).or_else(|| text.strip_suffix(name)))
    };
    let lettered = text.starts_with(char::is_alphabetic)
        || text.ends_with(|c: char| c.is_alphabetic() || c == '.');
    lettered
        .then(named)
        .flatten()
        .or_else(|| text.strip_prefix(is_sign))
        .or_else(|| text.strip_suffix(is_sign))
}

/// Whether a cell is negative, and its digits without sign, brackets or currency.
fn unwrap(mut text: &str) -> (bool, &str) {
    let (mut signed, mut negative, mut priced) = (false, false, false);
    // Excel keeps a number as text with an apostrophe or as a formula.
    text = text
        .strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'))
        .or(text.strip_prefix('\''))
        .unwrap_or(text);
    loop {
        text = text.trim_matches(is_space);
        if text.starts_with(|c: char| c.is_ascii_digit())
            && text.ends_with(|c: char| c.is_ascii_digit())
        {
            return (negative, text);
        }
        if text.eq_ignore_ascii_case("nil") {
            return (false, "0");
        }
        let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let trailing =
            text.strip_suffix(DASHES).filter(|rest| rest.ends_with(|c: char| c.is_ascii_digit()));
        if let Some(rest) = without_currency(text).filter(|_| !priced) {
            (text, priced) = (rest, true);
        } else if text.chars().all(|c| DASHES.contains(&c))
            && (1..=2).contains(&text.chars().count())
        {
            return (false, "0");
        } else if let Some(rest) =
            bracketed.or(text.strip_prefix(DASHES)).or(trailing).filter(|_| !signed)
        {
            (text, signed, negative) = (rest, true, true);
        } else if let Some(rest) = text.strip_prefix('+').filter(|_| !signed) {
            (text, signed) = (rest, true);
        } else {
            return (negative, text);
        }
    }
}

/// Whether digits are grouped in threes, or in the Indian way.
fn is_grouped(whole: &str, separator: char) -> bool {
    let lengths = || whole.split(separator).map(str::len);
    let middle = || lengths().skip(1).take(lengths().count() - 2);
    let first = lengths().next().unwrap_or(0);
    let regular =
        middle().all(|length| length == 3) || (first <= 2 && middle().all(|length| length == 2));
    (1..=3).contains(&first)
        && !whole.starts_with('0')
        && lengths().next_back() == Some(3)
        && regular
}

/// Writes the number in `text` as Rust reads it, if it is one under this decimal mark.
pub(crate) fn rewrite(text: &str, mark: DecimalMark, out: &mut String) -> Option<()> {
    out.clear();
    if let Some(native) = text.strip_prefix(char::from(NATIVE)) {
        out.push_str(native);
        return Some(());
    }
    // East Asian keyboards type full-width digits.
    if text.contains(|c| matches!(c, '\u{ff01}'..='\u{ff5e}')) {
        return rewrite(&text.nfkc().collect::<String>(), mark, out);
    }
    let (decimal, other) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let (negative, body) = unwrap(text);
    let (body, exponent) = body.split_at(body.find(['e', 'E']).unwrap_or(body.len()));
    let (whole, fraction) = body.split_once(decimal).unwrap_or((body, ""));
    // "12,-" and "12.–" mean whole amounts.
    let fraction = if !whole.is_empty() && fraction.chars().all(|c| DASHES.contains(&c)) {
        ""
    } else {
        fraction
    };
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    if let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) {
        let allowed = separator == other
            || matches!(separator, '\'' | '’' | ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}');
        (allowed
            && exponent.is_empty()
            && whole.split(separator).all(digits)
            && is_grouped(whole, separator))
        .then_some(())?;
    }
    let power = exponent.get(1..).map(|power| power.strip_prefix(['+', '-']).unwrap_or(power));
    let sound = digits(fraction)
        && whole.len() + fraction.len() > 0
        && power.is_none_or(|power| !power.is_empty() && digits(power));
    sound.then_some(())?;
    out.push_str(if negative { "-0" } else { "0" });
    out.extend(whole.chars().filter(char::is_ascii_digit));
    out.extend([if fraction.is_empty() { "" } else { "." }, fraction, exponent]);
    Some(())
}

/// The finite number in `text` under this decimal mark. `scratch` saves an allocation.
pub(crate) fn parse(text: &str, mark: DecimalMark, scratch: &mut String) -> Option<f64> {
    rewrite(text, mark, scratch)?;
    fast_float2::parse(&**scratch).ok().filter(|value: &f64| value.is_finite())
}

/// The number under a decimal point, and under a decimal comma.
pub(crate) fn both(text: &str, scratch: &mut String) -> [Option<f64>; 2] {
    [DecimalMark::Point, DecimalMark::Comma].map(|mark| parse(text, mark, scratch))
}

/// The number of a percentage.
pub(super) fn without_percent(text: &str) -> Option<&str> {
    text.strip_suffix('%').map(|number| number.trim_end_matches(is_space))
}

/// Dates and times of day, such as 2024-01-31, 31.01.2024, 1/31/24 9:30 and 2024Q1.
fn is_date(text: &str) -> bool {
    let count = |marks: &[char]| text.matches(marks).count();
    let lengths: Vec<usize> = text
        .split(|c: char| !c.is_ascii_digit())
        .map(str::len)
        .filter(|&length| length > 0)
        .collect();
    let dotted = count(&['.']) >= 2 && matches!(lengths[..], [1 | 2 | 4, 1 | 2, 1 | 2 | 4, ..]);
    let period = matches!(lengths[..], [4, 1 | 2] | [1, 2 | 4])
        && count(&['Q', 'H', 'M', 'W']) == 1
        && count(&['.', ',']) == 0;
    text.starts_with(|c: char| c.is_ascii_digit())
        && lengths.len() >= 2
        && (count(&['-', '/', ':', '–', '_']) > 0 || dotted || period)
}

pub(crate) fn kind(text: &str) -> Kind {
    const MISSING: [&str; 13] = [
        "na",
        "n/a",
        "n.a.",
        "<na>",
        "nan",
        "-nan",
        "null",
        "none",
        "inf",
        "-inf",
        "infinity",
        "-infinity",
        ".",
    ];
    if text.is_empty() {
        return Kind::Blank;
    }
    if both(without_percent(text).unwrap_or(text), &mut String::new()) != [None; 2] {
        return Kind::Number;
    }
    let count = |test: fn(char) -> bool| text.chars().filter(|&c| test(c)).count();
    let (digits, letters) = (count(|c| c.is_ascii_digit()), count(char::is_alphabetic));
    let spreadsheet_error = text.starts_with('#')
        && (text.ends_with(['!', '?']) || text.starts_with("#N") || text.starts_with("##"));
    let amount = text.contains(['.', ',']) && letters <= 3;
    let numeric = digits > 0
        && digits >= letters
        && (amount || !text.starts_with(char::is_alphabetic))
        && !is_date(text);
    if numeric || spreadsheet_error || MISSING.iter().any(|word| text.eq_ignore_ascii_case(word)) {
        Kind::Broken
    } else {
        Kind::Text
    }
}
