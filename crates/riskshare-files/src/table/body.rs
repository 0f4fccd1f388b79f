//! Reading the rows below the header, a stretch of lines at a time.

use rayon::prelude::*;

use super::decimal;
use super::number::{both, parse, without_percent};
use super::split::{Cell, Records, whole_lines};
use crate::DecimalMark;

/// What to do with a column.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Use {
    Ignore,
    /// It has this place among a row's numbers.
    Number(usize),
    Text,
    Both(usize),
}

pub(super) struct Plan<'a> {
    pub(super) delimiter: u8,
    /// One for each column. No row may be shorter than `needed`.
    pub(super) uses: &'a [Use],
    pub(super) needed: usize,
    /// Which columns hold percentages, which are read as their numbers.
    pub(super) percent: &'a [bool],
    pub(super) width: usize,
    pub(super) mark: Option<DecimalMark>,
    /// The value of an empty cell, if it is allowed.
    pub(super) blank: Option<f64>,
    pub(super) skipped_labels: &'a [String],
    /// Lines to leave out, counted from the start of the stretch.
    pub(super) skipped_lines: Vec<usize>,
}

pub(super) enum Fault {
    Blank,
    NotANumber(String),
    /// It is a number only under the other decimal mark.
    OtherMark(String),
    NoPercent(String),
    Short(usize),
    Long(String),
}

/// A cell by its line, counted from the start of the stretch, and its column.
pub(super) type Place = (usize, usize);

/// The rows of one stretch.
#[derive(Default)]
pub(super) struct Rows {
    pub(super) numbers: Vec<f64>,
    pub(super) lines: Vec<u32>,
    pub(super) texts: String,
    pub(super) text_ends: Vec<usize>,
    /// The bytes and line ends that were read. Only an unclosed quote leaves some over.
    pub(super) bytes: usize,
    pub(super) line_ends: usize,
    pub(super) fault: Option<(Place, Fault)>,
    /// While the mark is open: the first cell that needs a point, and a comma.
    pub(super) evidence: [Option<(Place, String)>; 2],
    /// The numbers that would be different under a comma, by index, and the first such cell of
    /// each kind: with a point, and with a comma.
    pub(super) under_comma: Vec<(usize, f64)>,
    pub(super) ambiguous: [Option<(Place, String)>; 2],
    pub(super) skipped: Vec<(usize, Option<usize>)>,
    pub(super) empty: usize,
}

impl Plan<'_> {
    /// The lines of `text`, in several stretches unless a quoted cell spans a cut.
    pub(super) fn read_in_parallel(&self, text: &[u8]) -> Vec<Rows> {
        const STRETCH: usize = 1 << 16;
        let cuts = (0..text.len()).step_by(STRETCH).map(|k| whole_lines(&text[..k]));
        let mut cuts: Vec<usize> = cuts.chain([text.len()]).collect();
        cuts.dedup();
        if self.skipped_lines.is_empty() && cuts.len() > 2 {
            let parts: Vec<Rows> = cuts
                .par_windows(2)
                .with_max_len(2)
                .map(|cut| self.read(&text[cut[0]..cut[1]]))
                .collect();
            if parts.iter().zip(cuts.windows(2)).all(|(rows, cut)| rows.bytes == cut[1] - cut[0]) {
                return parts;
            }
        }
        vec![self.read(text)]
    }

    fn read(&self, text: &[u8]) -> Rows {
        let (mut records, mut rows) = (Records::new(text, self.delimiter), Rows::default());
        let (mut cells, mut scratch) = (Vec::new(), String::new());
        rows.numbers.reserve(text.len() / 8);
        let quick = self.skipped_labels.is_empty()
            && !self.percent.contains(&true)
            && self.mark != Some(DecimalMark::Comma)
            && self.width > 0;
        while !records.is_done() && rows.fault.is_none() {
            let (line, at, sizes) = (
                records.lines,
                records.at,
                (rows.numbers.len(), rows.texts.len(), rows.text_ends.len()),
            );
            rows.numbers.resize(sizes.0 + self.width, 0.0);
            let skipped = self.skipped_lines.contains(&line);
            if quick && !skipped && self.plain_row(&mut records, &mut rows).is_some() {
                rows.lines.push(line as u32);
                continue;
            }
            records.at = at;
            rows.texts.truncate(sizes.1);
            rows.text_ends.truncate(sizes.2);
            if records.next(&mut cells).is_err() {
                rows.numbers.truncate(sizes.0);
                break;
            }
            let has =
                |label: &String| cells.iter().any(|cell| super::same_name(&cell.text(), label));
            let label = self.skipped_labels.iter().position(has);
            if skipped || label.is_some() {
                rows.skipped.push((line, label));
            } else if cells.iter().all(|cell| cell.text().is_empty()) {
                rows.empty += usize::from(cells.len() > 1);
            } else {
                rows.fault = self.any_row(&cells, line, &mut rows, &mut scratch).err();
                rows.lines.push(line as u32);
                continue;
            }
            rows.numbers.truncate(sizes.0);
        }
        Rows { bytes: records.at, line_ends: records.lines, ..rows }
    }

    /// A row with no quotes and only plain numbers, which is nearly every row of a large file.
    #[inline]
    fn plain_row(&self, records: &mut Records, rows: &mut Rows) -> Option<()> {
        let (text, first) = (records.text, rows.numbers.len() - self.width);
        for (column, &purpose) in self.uses.iter().enumerate() {
            if column > 0 {
                (text.get(records.at) == Some(&self.delimiter)).then_some(())?;
                records.at += 1;
            }
            let rest = &text[records.at..];
            if let Use::Number(place) = purpose {
                let (value, length) = decimal::leading(rest)?;
                (self.mark.is_some() || !rest[..length].contains(&b'.')).then_some(())?;
                rows.numbers[first + place] = value;
                records.at += length;
                continue;
            }
            let bytes = &rest[..records.cell_end(records.at) - records.at];
            (!bytes.contains(&b'"') && !matches!(purpose, Use::Both(_))).then_some(())?;
            if purpose == Use::Text {
                rows.push_text(Cell { bytes, quoted: false });
            }
            records.at += bytes.len();
        }
        records.end_line().then_some(())
    }

    fn any_row(
        &self,
        cells: &[Cell],
        line: usize,
        rows: &mut Rows,
        scratch: &mut String,
    ) -> Result<(), (Place, Fault)> {
        if cells.len() < self.needed {
            return Err(((line, cells.len()), Fault::Short(cells.len())));
        }
        if let Some((column, extra)) =
            cells.iter().enumerate().skip(self.uses.len()).find(|cell| !cell.1.text().is_empty())
        {
            return Err(((line, column), Fault::Long(extra.text().into_owned())));
        }
        let first = rows.numbers.len() - self.width;
        for (column, &purpose) in self.uses.iter().enumerate() {
            let cell = cells.get(column).copied().unwrap_or(Cell { bytes: b"", quoted: false });
            match purpose {
                Use::Ignore => {}
                Use::Text => rows.push_text(cell),
                Use::Number(place) | Use::Both(place) => {
                    if purpose == Use::Both(place) {
                        rows.push_text(cell);
                    }
                    let value =
                        self.number(&cell.text(), (line, column), first + place, rows, scratch);
                    rows.numbers[first + place] = value.map_err(|fault| ((line, column), fault))?;
                }
            }
        }
        Ok(())
    }

    fn number(
        &self,
        text: &str,
        place: Place,
        index: usize,
        rows: &mut Rows,
        scratch: &mut String,
    ) -> Result<f64, Fault> {
        if text.is_empty() {
            return self.blank.ok_or(Fault::Blank);
        }
        let text = match without_percent(text).filter(|_| self.percent[place.1]) {
            None if self.percent[place.1] && both(text, scratch) != [Some(0.0); 2] => {
                return Err(Fault::NoPercent(text.into()));
            }
            number => number.unwrap_or(text),
        };
        if let Some(value) = self.mark.and_then(|mark| parse(text, mark, scratch)) {
            return Ok(value);
        }
        let (kept, value) = match both(text, scratch) {
            [None, None] => return Err(Fault::NotANumber(text.into())),
            _ if self.mark.is_some() => return Err(Fault::OtherMark(text.into())),
            [Some(point), Some(comma)] if point == comma => return Ok(point),
            [Some(point), Some(comma)] => {
                rows.under_comma.push((index, comma));
                (&mut rows.ambiguous[usize::from(text.contains(','))], point)
            }
            [Some(point), None] => (&mut rows.evidence[0], point),
            [None, Some(comma)] => (&mut rows.evidence[1], comma),
        };
        kept.get_or_insert_with(|| (place, text.into()));
        Ok(value)
    }
}

impl Rows {
    fn push_text(&mut self, cell: Cell) {
        self.texts.push_str(&cell.text());
        self.text_ends.push(self.texts.len());
    }
}
