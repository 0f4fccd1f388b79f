//! Numbers and names as text.

/// `text` with control and direction-changing characters spelled out as escapes.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            out.extend(c.escape_default());
        } else {
            out.push(c);
        }
    }
    out
}

/// The shortest text that reads back as `value`, with an exponent if it is very large or small.
pub fn show(value: f64) -> String {
    let plain = value == 0.0 || !value.is_finite() || (1e-5..1e16).contains(&value.abs());
    if plain { format!("{}", value + 0.0) } else { format!("{value:e}") }
}

/// `value` with this many decimals and its thousands set apart.
pub fn fixed(value: f64, decimals: usize) -> String {
    if value.is_infinite() {
        return if value > 0.0 { "infinite" } else { "-infinite" }.into();
    }
    if value.abs() >= 1e16 || (decimals > 12 && value != 0.0) {
        return format!("{value:.5e}");
    }
    let digits = format!("{:.*}", decimals.min(12), value.abs());
    let whole = digits.find('.').unwrap_or(digits.len());
    let is_negative = value < 0.0 && digits.bytes().any(|digit| digit > b'0');
    let mut text = String::from(if is_negative { "-" } else { "" });
    for (k, digit) in digits.char_indices() {
        text.extend((0 < k && k < whole && (whole - k) % 3 == 0).then_some(','));
        text.push(digit);
    }
    text
}

/// How many decimals show six digits of the largest of `values`, and at least two.
pub fn decimals(values: impl IntoIterator<Item = f64>) -> usize {
    let finite = values.into_iter().filter(|value| value.is_finite());
    match finite.fold(0f64, |largest, value| largest.max(value.abs())) {
        0.0 => 2,
        largest => (5.0 - largest.log10().floor()).max(2.0) as usize,
    }
}

/// `value` to about six digits, for a sentence.
pub fn brief(value: f64) -> String {
    if value != 0.0 && value.abs() < 1e-4 {
        return format!("{value:.2e}");
    }
    let text = fixed(value, if value.abs() < 1e6 { decimals([value]) } else { 0 });
    let padded = text.contains('.') && !text.contains('e');
    if padded { text.trim_end_matches('0').trim_end_matches('.').into() } else { text }
}

/// An error as an amount, rounded up to one digit: "within 0.02". With an exponent it would read as
/// a fraction of the figure.
pub fn within(error: f64) -> String {
    if !error.is_normal() {
        return format!("within {}", fixed(error, 0));
    }
    let place = error.log10().floor();
    let bound = (error / 10f64.powf(place) - 1e-9).ceil() * 10f64.powf(place);
    let decimals = (-(bound.log10() + 1e-9).floor()).max(0.0) as usize;
    match decimals {
        ..=12 => format!("within {}", fixed(bound, decimals)),
        _ => format!("within {bound:.decimals$}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_is_an_amount_and_is_never_rounded_down() {
        let texts = [0.02, 0.0123, 0.096, 1234.0, 3.1e-14].map(within);
        let amounts = texts.each_ref().map(|text| &text["within ".len()..]);
        assert_eq!(amounts, ["0.02", "0.02", "0.1", "2,000", "0.00000000000004"]);
    }

    #[test]
    fn numbers_read_as_people_write_them() {
        assert_eq!(fixed(-1_234_567.891, 2), "-1,234,567.89");
        assert_eq!(fixed(-0.001, 2), "0.00");
        assert_eq!(fixed(20.261_23, decimals([50.0, f64::INFINITY])), "20.2612");
        assert_eq!(
            [100.0, 19.970_04, 3.5e-9, 2.5e20].map(brief),
            ["100", "19.97", "3.50e-9", "2.50000e20"]
        );
    }
}
