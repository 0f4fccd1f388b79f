//! Rewriting a text before it is read as a table: parted by spaces, turned over, or cut to a range.

use std::io::{self, Read};

use super::number::{Kind, kind};
use super::split::{Cell, Records};

/// A rectangle of cells, counted from 0, with its last row and column.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Area {
    rows: [u32; 2],
    columns: [u32; 2],
}

impl Area {
    pub(crate) const ALL: Self = Self { rows: [0, u32::MAX], columns: [0, u32::MAX] };

    /// From `A1:C13`, or whole columns such as `A:C`.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let corner = |text: &str| {
            let text = text.trim().replace('$', "").to_ascii_uppercase();
            let (letters, digits) =
                text.split_at(text.find(|c: char| !c.is_ascii_uppercase()).unwrap_or(text.len()));
            let column = (1..=3).contains(&letters.len()).then(|| {
                letters.bytes().fold(0, |column, letter| 26 * column + u32::from(letter - b'A') + 1)
            })?;
            Some((
                column - 1,
                if digits.is_empty() {
                    None
                } else {
                    Some(digits.parse::<u32>().ok()?.checked_sub(1)?)
                },
            ))
        };
        let (first, last) = text.split_once(':')?;
        let (first, last) = (corner(first)?, corner(last)?);
        let area = Self {
            rows: [first.1.unwrap_or(0), last.1.unwrap_or(u32::MAX)],
            columns: [first.0, last.0],
        };
        (area.rows[0] <= area.rows[1] && first.0 <= last.0).then_some(area)
    }

    pub(crate) fn holds(self, (row, column): (u32, u32)) -> bool {
        (self.rows[0]..=self.rows[1]).contains(&row)
            && (self.columns[0]..=self.columns[1]).contains(&column)
    }

    /// Where a cell goes. It keeps its row, so that messages name the sheet's own.
    pub(crate) fn moved(self, (row, column): (u32, u32)) -> (u32, u32) {
        (row, column - self.columns[0])
    }

    /// A cell as a spreadsheet names it.
    pub(crate) fn name((row, column): (u32, u32)) -> String {
        let places = std::iter::successors(Some(column), |rest| (rest / 26).checked_sub(1));
        let letters: Vec<char> = places.map(|rest| char::from(b'A' + (rest % 26) as u8)).collect();
        format!("{}{}", letters.iter().rev().collect::<String>(), u64::from(row) + 1)
    }
}

/// Calls `each` with every record and its row, and returns whether all the text was read.
fn each_record<'a>(text: &'a [u8], delimiter: u8, mut each: impl FnMut(u32, &[Cell<'a>])) -> bool {
    let (mut records, mut cells) = (Records::new(text, delimiter), Vec::new());
    while !records.is_done() {
        let row = records.lines as u32;
        if records.next(&mut cells).is_err() {
            return false;
        }
        each(row, &cells);
    }
    true
}

fn write<'a>(out: &mut Vec<u8>, cells: impl Iterator<Item = Cell<'a>>, delimiter: u8) {
    for (k, cell) in cells.enumerate() {
        let quote: &[u8] = if cell.quoted { b"\"" } else { b"" };
        out.extend((k > 0).then_some(delimiter));
        [quote, cell.bytes, quote].into_iter().for_each(|bytes| out.extend_from_slice(bytes));
    }
    out.push(b'\n');
}

/// The cells of an `area`, each on its own line still. `None` if a quote is never closed.
pub(super) fn cut(text: &[u8], delimiter: u8, area: Area) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    let row = |row: u32, cells: &[Cell]| {
        write(
            &mut out,
            (0..).zip(cells).filter(|cell| area.holds((row, cell.0))).map(|cell| *cell.1),
            delimiter,
        )
    };
    each_record(text, delimiter, row).then_some(out)
}

/// With rows for columns, after the line `first`. The old header becomes a column of labels, unless
/// there is none.
pub(super) fn transposed(
    text: &[u8],
    delimiter: u8,
    first: Option<usize>,
) -> Result<Vec<u8>, String> {
    let mut rows: Vec<Vec<Cell>> = Vec::new();
    let is_whole = each_record(text, delimiter, |line, cells| {
        // A title has one cell.
        let is_title = rows.is_empty()
            && first.is_none()
            && cells.iter().skip(1).all(|cell| cell.text().is_empty());
        let is_row = line as usize + 1 >= first.unwrap_or(0)
            && cells.iter().any(|cell| !cell.text().is_empty());
        rows.extend((is_row && !is_title).then(|| cells.to_vec()));
    });
    let width = rows
        .iter()
        .map(Vec::len)
        .max()
        .filter(|_| is_whole)
        .ok_or("is empty, or has a quotation mark that is never closed")?;
    let size = riskshare_distributions::limits::CELLS.check(width.saturating_mul(rows.len()));
    size.and_then(|size| riskshare_distributions::limits::ensure_memory(size / 4 + text.len() / 4))
        .map_err(|error| error.to_string())?;
    let (blank, mut out) = (Cell { bytes: b"", quoted: false }, Vec::new());
    if first != Some(0) {
        rows[0][0] = blank;
    }
    (0..width).for_each(|column| {
        write(&mut out, rows.iter().map(|row| row.get(column).copied().unwrap_or(blank)), delimiter)
    });
    Ok(out)
}

/// The part of a sheet's text that is its table, if notes stand beside that or another table below.
pub(super) fn table_area(text: &[u8]) -> Option<(Area, String)> {
    // For each row that is not empty: its number, and what its cells are.
    let mut rows: Vec<(u32, Vec<Kind>)> = Vec::new();
    let kind = |cell: &Cell| {
        if cell.bytes.first() == Some(&super::NATIVE) { Kind::Number } else { kind(&cell.text()) }
    };
    each_record(text, b'\t', |row, cells| {
        rows.extend(
            cells
                .iter()
                .any(|cell| !cell.bytes.is_empty())
                .then(|| (row, cells.iter().map(kind).collect())),
        )
    });
    let count = |kinds: &[Kind], wanted: Kind| kinds.iter().filter(|&&kind| kind == wanted).count();
    let first = rows.iter().position(|row| count(&row.1, Kind::Number) > 1)?;

    // After a gap, text that starts another table or is the end of the sheet.
    let starts_other = |&k: &usize| {
        let words = || rows[k..].iter().take_while(|row| count(&row.1, Kind::Number) == 0);
        let repeats_header = first > 0 && rows[k].1 == rows[first - 1].1;
        rows[k].0 > rows[k - 1].0 + 1
            && !repeats_header
            && (words().any(|row| count(&row.1, Kind::Text) > 1)
                || words().count() == rows.len() - k)
    };
    let end = (first + 2..rows.len()).find(starts_other).unwrap_or(rows.len());

    // Past an empty column, a few cells with words among them.
    let body = &rows[first.saturating_sub(1)..end];
    let column = |column: usize| {
        body.iter().filter_map(move |row| row.1.get(column)).filter(|&&kind| kind != Kind::Blank)
    };
    let width = body.iter().map(|row| row.1.len()).max()?;
    let is_note = |from: usize| {
        let lines = |test: &dyn Fn(&[Kind]) -> bool| {
            body.iter().filter(|row| row.1.get(from..).is_some_and(test)).count()
        };
        let (filled, worded) = (
            lines(&|kinds| count(kinds, Kind::Blank) < kinds.len()),
            lines(&|kinds| count(kinds, Kind::Text) > 0),
        );
        filled > 0
            && 2 * filled < body.len()
            && (worded > 1
                || worded == filled
                || body[0]
                    .1
                    .get(from..)
                    .is_none_or(|top| count(top, Kind::Text) == 0 || count(top, Kind::Number) > 0))
    };
    let start = (0..width).find(|&k| column(k).count() > body.len() / 2)?;
    let edge =
        (start + 1..width).find(|&k| column(k).next().is_none() && is_note(k)).unwrap_or(width);
    let area = Area { rows: [0, rows[end - 1].0], columns: [0, edge as u32 - 1] };
    (end < rows.len() || edge < width)
        .then(|| (area, format!("A1:{}", Area::name((area.rows[1], area.columns[1])))))
}

/// A text in which each run of spaces between cells has become one tab.
pub(super) struct Tabbed<R> {
    inner: R,
    is_quoted: bool,
    /// Whether the line has a cell yet, and whether spaces have followed the last.
    has_cell: bool,
    has_gap: bool,
    ready: io::Cursor<Vec<u8>>,
}

impl<R: Read> Tabbed<R> {
    pub(super) fn new(inner: R) -> Self {
        Self {
            inner,
            is_quoted: false,
            has_cell: false,
            has_gap: false,
            ready: io::Cursor::default(),
        }
    }
}

impl<R: Read> Read for Tabbed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.position() == self.ready.get_ref().len() as u64 {
            let (mut block, mut out) = (Vec::new(), Vec::new());
            if self.inner.by_ref().take(1 << 16).read_to_end(&mut block)? == 0 {
                break;
            }
            for byte in block {
                self.is_quoted ^= byte == b'"';
                match byte {
                    b' ' | b'\t' if !self.is_quoted => self.has_gap = self.has_cell,
                    b'\n' | b'\r' if !self.is_quoted => {
                        (self.has_cell, self.has_gap) = (false, false);
                        out.push(byte);
                    }
                    _ => {
                        out.extend(
                            std::mem::take(&mut self.has_gap)
                                .then_some(b'\t')
                                .into_iter()
                                .chain([byte]),
                        );
                        self.has_cell = true;
                    }
                }
            }
            self.ready = io::Cursor::new(out);
        }
        self.ready.read(buffer)
    }
}
