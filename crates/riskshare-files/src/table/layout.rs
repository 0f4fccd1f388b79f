//! Finding the delimiter and the header from the first lines.

use super::number::{Kind, kind};
use super::split::{NO_DELIMITER, Records};

/// At most this many rows, and about this many cells, are looked at.
pub(super) const ROWS: usize = 400;
const CELLS: usize = 40_000;

/// A record that is not empty.
pub(super) struct Row {
    pub(super) line: usize,
    /// Where it ends, and how many line ends come before that.
    pub(super) end: (usize, usize),
    pub(super) cells: Vec<String>,
    pub(super) kinds: Vec<Kind>,
}

impl Row {
    pub(super) fn kind(&self, column: usize) -> Kind {
        self.kinds.get(column).copied().unwrap_or(Kind::Blank)
    }

    /// The number of cells up to the last that is not blank.
    pub(super) fn width(&self) -> usize {
        self.kinds.iter().rposition(|&kind| kind != Kind::Blank).map_or(0, |last| last + 1)
    }

    fn numbers(&self) -> usize {
        self.kinds.iter().filter(|&&kind| kind == Kind::Number).count()
    }
}

/// The first records, from line `first` on.
pub(super) fn sample(text: &[u8], delimiter: u8, first: usize) -> Vec<Row> {
    let (mut records, mut cells, mut rows, mut seen) =
        (Records::new(text, delimiter), Vec::new(), Vec::new(), 0);
    while !records.is_done() && rows.len() < ROWS && (seen < CELLS || rows.len() < 8) {
        let line = records.lines + 1;
        if records.next(&mut cells).is_err() {
            break;
        }
        if line >= first && cells.iter().any(|cell| !cell.text().is_empty()) {
            let cells: Vec<String> = cells.iter().map(|cell| cell.text().into_owned()).collect();
            seen += cells.len();
            rows.push(Row {
                line,
                end: (records.at, records.lines),
                kinds: cells.iter().map(|cell| kind(cell)).collect(),
                cells,
            });
        }
    }
    rows
}

/// The later half of the rows from the first number on, which is past any title.
fn body(rows: &[Row]) -> &[Row] {
    let rows =
        &rows[..rows.iter().rposition(|row| row.numbers() > 0).map_or(rows.len(), |last| last + 1)];
    let first = rows.iter().position(|row| row.numbers() > 0).unwrap_or(0);
    &rows[first.midpoint(rows.len())..]
}

/// The delimiter, and the first line after a `sep=` line.
pub(super) fn delimiter(text: &[u8]) -> (u8, usize) {
    let first = text[..memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len())]
        .strip_prefix(b"\"")
        .unwrap_or(text);
    if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', declared, ..] = first
        && (declared.is_ascii_punctuation() || matches!(declared, b'\t' | b' '))
    {
        return (*declared, 2);
    }
    let lines = sample(text, NO_DELIMITER, 1);
    // Where every line is one number, its commas may be decimal marks.
    let single = body(&lines).iter().all(|row| row.kinds[0] == Kind::Number);
    let heading = lines
        .iter()
        .take_while(|row| row.numbers() == 0)
        .filter(|row| row.cells[0].contains(char::is_alphabetic))
        .last()
        .filter(|_| single && lines.iter().any(|row| row.numbers() > 0));
    let score = |delimiter: u8| {
        let rows = sample(text, delimiter, 1);
        let split = |row: &&Row| row.cells.len() > 1;
        if single && lines.iter().any(|row| row.numbers() > 0) {
            return heading
                .and_then(|heading| rows.iter().find(|row| row.line == heading.line))
                .filter(split)
                .map(|_| 0);
        }
        let body = body(&rows);
        let numbers = 16 * body.iter().map(Row::numbers).sum::<usize>() / body.len().max(1);
        (2 * body.iter().filter(split).count() >= body.len().max(1)).then_some(numbers)
    };
    // On a tie the last wins: commas are the likeliest to be part of a cell.
    let scored = [b',', b'|', b';', b'\t']
        .into_iter()
        .filter(|&delimiter| memchr::memchr(delimiter, text).is_some());
    let scored: Vec<(usize, u8)> =
        scored.filter_map(|delimiter| Some((score(delimiter)?, delimiter))).collect();
    // Decimal commas split every cell in two, so a comma must win by more than that.
    let handicap = |&&(numbers, delimiter): &&(usize, u8)| {
        if delimiter == b',' && numbers > 0 { numbers / 4 + 1 } else { numbers }
    };
    (scored.iter().max_by_key(handicap).map_or(NO_DELIMITER, |best| best.1), 1)
}

/// Whether spaces part the cells, where `delimiter` is the best of the others.
pub(super) fn is_spaced(text: &[u8], delimiter: u8) -> bool {
    let mut tabbed = Vec::new();
    let start = &text[..if text.len() > 1 << 20 {
        super::split::whole_lines(&text[..1 << 20])
    } else {
        text.len()
    }];
    if memchr::memchr2(b' ', b'\t', start).is_none() {
        return false;
    }
    let _ = std::io::Read::read_to_end(&mut super::reshape::Tabbed::new(start), &mut tabbed);
    let (spaced, other) = (sample(&tabbed, b'\t', 1), sample(text, delimiter, 1));
    let (spaced, other) = (body(&spaced), body(&other));
    let is_whole = |row: &Row| {
        row.cells
            .iter()
            .zip(&row.kinds)
            .all(|(cell, kind)| *kind == Kind::Number || !cell.contains([' ', '\t']))
    };
    let is_clean = |row: &Row| {
        row.numbers() > 1
            && row.width() == spaced[0].width()
            && !row.cells.iter().any(|cell| cell.contains([';', '|']) || cell.ends_with(','))
    };
    let numbers = |rows: &[Row]| rows.last().map_or(0, Row::numbers);
    let most = |rows: &[Row], test: &dyn Fn(&Row) -> bool| {
        4 * rows.iter().filter(|row| test(row)).count() > 3 * rows.len()
    };
    most(spaced, &is_clean)
        && !most(other, &is_whole)
        && (numbers(spaced) > numbers(other)
            || (delimiter == b','
                && numbers(spaced) == numbers(other)
                && !other.iter().any(|row| row.kind(0) == Kind::Text)))
}

/// The index of the header among `rows`: the last row of names before the numbers start.
pub(super) fn header(rows: &[Row]) -> Option<usize> {
    let body = body(rows);
    let width = body.iter().map(Row::width).max().unwrap_or(0);
    let count = |column: usize, wanted: &[Kind]| {
        body.iter().filter(|row| wanted.contains(&row.kind(column))).count()
    };
    let is_numeric = |&column: &usize| {
        count(column, &[Kind::Number]) > 0
            && count(column, &[Kind::Number, Kind::Broken]) >= count(column, &[Kind::Text])
    };
    let numeric: Vec<usize> = (0..width).filter(is_numeric).collect();
    if numeric.is_empty() {
        return rows.iter().position(|row| row.width() >= width.max(1));
    }
    let tally = |row: &Row, wanted: &[Kind]| {
        numeric.iter().filter(|&&column| wanted.contains(&row.kind(column))).count()
    };
    let (numbers, names) = (
        |row: &Row| tally(row, &[Kind::Number, Kind::Broken]),
        |row: &Row| tally(row, &[Kind::Text]),
    );
    // Members may be named by numbers, if some other column of numbers has a name.
    let is_heading = |row: &Row| {
        names(row) > 0
            && 2 * (names(row) + numbers(row)) >= numeric.len()
            && (numeric.len() < 2 || row.width() > 1)
    };
    let is_data =
        |row: &Row| numbers(row) > 0 && 2 * numbers(row) > numeric.len() && names(row) == 0;
    let first = rows.iter().position(is_heading)?;
    if rows[..first].iter().any(|row| {
        is_data(row) && tally(row, &[Kind::Number]) == numeric.len() && row.width() >= width
    }) {
        return None;
    }
    // A title that reaches across the columns is followed by a row with only names.
    // But below a complete header, words around digits are a first row gone wrong.
    let complete = names(&rows[first]) == numeric.len() && rows[first].width() >= width;
    let has_digits = |row: &Row| {
        numeric
            .iter()
            .flat_map(|&column| row.cells.get(column))
            .any(|cell| cell.contains(char::is_numeric))
    };
    let run = rows[first + 1..].iter().take_while(|row| {
        numbers(row) == 0 && !(complete && numeric.len() == 1 && has_digits(row))
    });
    let last = run
        .zip(first + 1..)
        .filter(|(row, _)| is_heading(row) && names(row) >= names(&rows[first]))
        // A row of dashes only underlines the header.
        .filter(|(row, _)| row.cells.iter().any(|cell| cell.contains(char::is_alphanumeric)))
        .last();
    Some(last.map_or(first, |last| last.1))
}

/// The names of the index, if the first of the `rows` holds nothing else. pandas writes them there,
/// below a header of several lines.
pub(super) fn index_names<'a>(above: &[Row], rows: &'a [Row]) -> Option<&'a [String]> {
    let ([.., top, header], [first, second, ..]) = (above, rows) else { return None };
    let count = first.width();
    let is_whole = top.line + 1 == header.line && top.width() > count && count < header.width();
    let are_names = first.kinds[..count].iter().all(|&kind| kind == Kind::Text);
    (is_whole && are_names && second.width() > count).then(|| &first.cells[..count])
}

/// Gives a `header` the names of its `index`. Where its own names repeat, each gains those `above`
/// it, which a workbook writes only once.
pub(super) fn stack(above: &[Row], index: &[String], header: &mut [String]) {
    header.iter_mut().zip(index).for_each(|(name, own)| name.clone_from(own));
    for row in above.iter().rev().skip(1) {
        let members = &mut header[index.len()..];
        if members.iter().collect::<std::collections::HashSet<_>>().len() == members.len() {
            return;
        }
        let mut outer = "";
        for (k, name) in (index.len()..).zip(members) {
            outer = row.cells.get(k).filter(|cell| !cell.is_empty()).map_or(outer, |cell| cell);
            *name = format!("{}/{name}", outer.trim_start_matches(char::from(super::NATIVE)));
        }
    }
}
