//! Keeping users' text as text.

use riskshare_numerics::printable;
use unicode_normalization::UnicodeNormalization;

/// `text` as a cell that a spreadsheet will not take for a formula.
pub fn spreadsheet_text(text: &str) -> String {
    let text = printable(text);
    if text.trim_start().starts_with(['=', '+', '-', '@', '"']) { format!("'{text}") } else { text }
}

/// `name` as a cell that also stays text if it looks like a number, a date or a truth value.
pub(crate) fn spreadsheet_label(name: &str) -> String {
    const TRUTHS: [&str; 10] =
        ["true", "false", "wahr", "falsch", "vrai", "faux", "verdadero", "falso", "waar", "onwaar"];
    let text = spreadsheet_text(name);
    let lower = text.trim().to_lowercase();
    // Months have three letters or more, so a shorter word before digits is no date.
    let letters = lower.chars().take_while(|c| c.is_alphabetic()).count();
    let has_digits = lower.contains(|c: char| c.is_numeric());
    let is_code = (1..3).contains(&letters)
        && lower.chars().all(|c| c.is_ascii_alphanumeric())
        && !lower.starts_with('r');
    let is_plain = letters > 0 && (is_code || !has_digits) && !TRUTHS.contains(&&*lower);
    if is_plain || text != printable(name) {
        return text;
    }
    // A string in a formula holds at most 255 characters.
    let characters: Vec<char> = text.chars().collect();
    let quoted = |part: &[char]| format!("\"{}\"", String::from_iter(part).replace('"', "\"\""));
    format!("={}", characters.chunks(120).map(quoted).collect::<Vec<_>>().join("&"))
}

/// One character for LaTeX's text mode, or its code point if pdfLaTeX has no way to set it.
fn latex_character(c: char) -> String {
    const ACCENTS: [(char, &str); 12] = [
        ('\u{300}', "`"),
        ('\u{301}', "'"),
        ('\u{302}', "^"),
        ('\u{303}', "~"),
        ('\u{304}', "="),
        ('\u{306}', "u"),
        ('\u{307}', "."),
        ('\u{308}', "\""),
        ('\u{30a}', "r"),
        ('\u{30b}', "H"),
        ('\u{30c}', "v"),
        ('\u{327}', "c"),
    ];
    let command = match c {
        '#' | '$' | '%' | '&' | '_' | '{' | '}' => return format!("\\{c}"),
        // Braces keep these from joining into dashes and quotation marks.
        '-' | '`' | '\'' => return format!("{c}{{}}"),
        '"' => return r#"\texttt{\char34}"#.into(),
        '\\' => "textbackslash",
        '~' => "textasciitilde",
        '^' => "textasciicircum",
        '<' => "textless",
        '>' => "textgreater",
        '|' => "textbar",
        ' '..='~' => return c.into(),
        'ß' => "ss",
        'æ' => "ae",
        'Æ' => "AE",
        'ø' => "o",
        'Ø' => "O",
        'œ' => "oe",
        'Œ' => "OE",
        // KaTeX has no command for these, and both read them as they are.
        'ł' | 'Ł' => return c.into(),
        'ı' => "i",
        '£' => "pounds",
        '–' => "textendash",
        '—' => "textemdash",
        '’' => "textquoteright",
        _ => {
            let mut parts = [c].into_iter().nfd();
            let letter = parts.next().filter(char::is_ascii_alphabetic);
            let accented = parts.fold(letter.map(String::from), |letter, mark| {
                Some(format!(
                    "\\{}{{{}}}",
                    ACCENTS.iter().find(|accent| accent.0 == mark)?.1,
                    letter?
                ))
            });
            return accented.unwrap_or_else(|| format!("[U+{:04X}]\\allowbreak{{}}", u32::from(c)));
        }
    };
    format!("\\{command}{{}}")
}

/// `text` for LaTeX's text mode. A long word may break.
pub(crate) fn latex_text(text: &str) -> String {
    let mut run = 0;
    let escape = |c: char| {
        run = if c == ' ' { 0 } else { run + 1 };
        latex_character(c) + if run % 16 == 15 { r"\allowbreak{}" } else { "" }
    };
    printable(text).nfc().map(escape).collect()
}

/// `text` as a Python string literal in ASCII.
pub(crate) fn python_text(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        ' '..='~' => c.to_string(),
        _ => format!("\\U{:08x}", u32::from(c)),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
