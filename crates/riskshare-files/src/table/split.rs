//! Cutting delimited text into records and cells.
//!
//! Quoting follows RFC 4180, and also allows spaces around the quotes and any line ends.

use std::borrow::Cow;

/// Marks a workbook's own number, which has a decimal point whatever its text cells have.
pub(crate) const NATIVE: u8 = 1;

/// The delimiter of a file with one column.
pub(super) const NO_DELIMITER: u8 = 0xFF;

/// One cell as it stands in the file, without its quotes.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) quoted: bool,
}

pub(super) fn is_space(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{1a}')
}

impl<'a> Cell<'a> {
    /// The text without outer spaces.
    pub(super) fn text(self) -> Cow<'a, str> {
        // A legacy file may be plain ASCII for as far as its encoding was judged.
        let text = std::str::from_utf8(self.bytes).map_or_else(
            |_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(self.bytes).0,
            Cow::Borrowed,
        );
        match text {
            Cow::Borrowed(text) if !(self.quoted && text.contains('"')) => {
                text.trim_matches(is_space).into()
            }
            text => text.trim_matches(is_space).replace("\"\"", "\"").into(),
        }
    }
}

/// A quotation mark that is never closed.
pub(super) struct Unclosed;

pub(super) struct Records<'a> {
    pub(super) text: &'a [u8],
    pub(super) delimiter: u8,
    pub(super) at: usize,
    /// How many line ends have been passed.
    pub(super) lines: usize,
}

impl<'a> Records<'a> {
    pub(super) fn new(text: &'a [u8], delimiter: u8) -> Self {
        Self { text, delimiter, at: 0, lines: 0 }
    }

    pub(super) fn is_done(&self) -> bool {
        self.at >= self.text.len()
    }

    /// Passes the line end here, if there is one.
    #[inline]
    pub(super) fn end_line(&mut self) -> bool {
        let length = match &self.text[self.at..] {
            [b'\r', b'\n', ..] => 2,
            [b'\r' | b'\n', ..] => 1,
            rest => return rest.is_empty(),
        };
        self.at += length;
        self.lines += 1;
        true
    }

    #[inline]
    pub(super) fn cell_end(&self, from: usize) -> usize {
        from + memchr::memchr3(self.delimiter, b'\n', b'\r', &self.text[from..])
            .unwrap_or(self.text.len() - from)
    }

    /// Replaces `cells` by those of the next record. On failure nothing has been passed.
    pub(super) fn next(&mut self, cells: &mut Vec<Cell<'a>>) -> Result<(), Unclosed> {
        let (text, start) = (self.text, (self.at, self.lines));
        cells.clear();
        loop {
            let open = self.at + text[self.at..].iter().take_while(|&&byte| byte == b' ').count();
            let mut end = self.cell_end(self.at);
            let mut cell = Cell { bytes: &text[self.at..end], quoted: false };
            if text.get(open) == Some(&b'"') {
                let mut quotes = memchr::memchr_iter(b'"', &text[open + 1..]).map(|k| open + 1 + k);
                let close = loop {
                    match quotes.next() {
                        Some(k) if text.get(k + 1) == Some(&b'"') => drop(quotes.next()),
                        Some(k) => break k,
                        None => {
                            (self.at, self.lines) = start;
                            return Err(Unclosed);
                        }
                    }
                };
                let inside = &text[open + 1..close];
                let breaks = memchr::memchr2_iter(b'\n', b'\r', inside);
                self.lines += breaks.filter(|&k| !inside[k..].starts_with(b"\r\n")).count();
                end = self.cell_end(close + 1);
                // Text after the closing quote stays part of the cell, so nothing is lost.
                let whole = text[close + 1..end].trim_ascii().is_empty();
                cell = Cell { bytes: if whole { inside } else { &text[open..end] }, quoted: whole };
            }
            cells.push(cell);
            self.at = end;
            if self.end_line() {
                return Ok(());
            }
            self.at += 1;
        }
    }
}

/// How much of `text` ends in a complete line end.
pub(super) fn whole_lines(text: &[u8]) -> usize {
    // A last CR may be the first half of a CRLF.
    let text = text.strip_suffix(b"\r").unwrap_or(text);
    memchr::memrchr2(b'\n', b'\r', text).map_or(0, |k| k + 1)
}
