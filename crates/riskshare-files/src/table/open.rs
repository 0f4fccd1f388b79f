//! From a file of any kind to the text of its table.

use std::io::{Cursor, Read};

use riskshare_distributions::limits::Limit;

use super::reshape::{self, Area, Tabbed};
use super::split::NO_DELIMITER;
use super::{BLOCK, COLUMNS, ROW_BYTES, Role, Table, layout, read_more};
use crate::error::{FileError, Result, quoted, unused, warn};
use crate::input::{Opened, read_all};
use crate::{DecimalMark, Options, workbook};

const RESHAPED: Limit =
    Limit::new("bytes in a table to transpose or cut to a range", 1_000_000_000);

impl Table {
    pub(crate) fn open(
        file: Opened,
        options: &Options,
        role: Role,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (name, is_workbook) = (file.name.clone(), file.is_workbook());
        let no_range = |range: &String| {
            FileError::new(&name, format_args!("{} is not a range such as A1:C13", quoted(range)))
        };
        let area = options
            .range
            .as_ref()
            .map(|range| Area::parse(range).ok_or_else(|| no_range(range)))
            .transpose()?;
        let (header, sample, pending, indexes, singles) = Default::default();
        let mut table = Self {
            name: name.clone(),
            header,
            header_line: 0,
            indexes,
            singles,
            role,
            is_workbook,
            sample,
            delimiter: b'\t',
            reader: None,
            pending,
            lines: 0,
            #[cfg(feature = "parquet")]
            columnar: None,
        };
        let flag = if role == Role::Pool { "--sheet" } else { "--input-sheet" };
        unused(
            notes,
            &name,
            options.sheet.iter().filter(|_| !is_workbook).map(|_| flag),
            "this is not a workbook",
        );
        let is_text = !is_workbook && !file.is_parquet();
        unused(
            notes,
            &name,
            options.encoding.iter().filter(|_| !is_text).map(|_| "--encoding"),
            "this is not a text",
        );
        let mut options = options.clone();
        let (mut first, area) = match file {
            file if is_workbook => {
                let (sheet, mut text) = workbook::read(
                    file,
                    options.sheet.as_deref(),
                    flag,
                    area.unwrap_or(Area::ALL),
                )?;
                table.name = format!("{name}, sheet {}", quoted(&sheet));
                let guesses = area.is_none()
                    && options.skip_rows.is_empty()
                    && options.header.is_none()
                    && !options.transpose;
                if let Some((area, range)) = guesses.then(|| reshape::table_area(&text)).flatten() {
                    warn(
                        notes,
                        &table.name,
                        format_args!(
                            "read {range}, and left out what is beside or below it; --range names another part"
                        ),
                    );
                    text = reshape::cut(&text, b'\t', area).unwrap_or(text);
                }
                table.start(Box::new(Cursor::new(text)))?;
                (1, None)
            }
            #[cfg(feature = "parquet")]
            file if file.is_parquet() => {
                let file = crate::columnar::Columnar::open(file, notes)?;
                let is_plain = area.is_none()
                    && !options.transpose
                    && options.header.is_none_or(|line| line == 1);
                // Text is slow to make, and may be needed only for the layout.
                let size = if is_plain { file.size_of_text(layout::ROWS + 1) } else { None };
                table.start_with(
                    Box::new(file.text(&table.name)),
                    size.map_or(BLOCK, |size| size.min(BLOCK)),
                )?;
                let count = if is_plain { file.width() } else { 0 };
                table.indexes =
                    (0..count).filter(|&k| file.is_index(k) || file.is_folder(k)).collect();
                table.singles = (0..count).filter(|&k| file.is_single(k)).collect();
                table.columnar = is_plain.then_some(file);
                options.header = options.header.or(is_plain.then_some(1));
                (1, area)
            }
            file => {
                table.start(file.declaring(options.encoding.as_deref())?.text(notes)?)?;
                (table.find_delimiter(&options)?, area)
            }
        };
        if let Some(area) = area {
            let text = table.whole()?;
            table.pending = reshape::cut(&text, table.delimiter, area)
                .ok_or_else(|| table.error("has a quotation mark that is never closed"))?;
        }
        if options.transpose {
            let (text, top) = (table.whole()?, options.header.or((first > 1).then_some(first)));
            table.pending = reshape::transposed(&text, table.delimiter, top)
                .map_err(|problem| table.error(problem))?;
            (table.name, first, options.header) =
                (format!("{}, transposed", table.name), 1, Some(1));
        }
        table.find_header(first, &options, notes)?;
        Ok(table)
    }

    /// Reads enough to tell the layout.
    fn start(&mut self, reader: Box<dyn Read + Send>) -> Result<()> {
        self.start_with(reader, BLOCK)
    }

    fn start_with(&mut self, reader: Box<dyn Read + Send>, size: usize) -> Result<()> {
        self.reader = Some(reader);
        read_more(&self.name, &mut self.reader, size, &mut self.pending)?;
        while self.reader.is_some()
            && self.pending.len() < ROW_BYTES.most()
            && memchr::memchr2_iter(b'\n', b'\r', &self.pending).nth(8).is_none()
        {
            self.read_block()?;
        }
        let widest = self
            .pending
            .split(|&byte| byte == b'\n' || byte == b'\r')
            .take(64)
            .map(<[u8]>::len)
            .max();
        let widest = widest.unwrap_or(0);
        // Before a million cells are each made a text. Some of the columns may be no members.
        let delimiters = |&delimiter: &u8| {
            let mut lines = self.pending.split(|&byte| byte == b'\n' || byte == b'\r').take(2);
            let count = |line: &[u8]| memchr::memchr_iter(delimiter, line).count();
            lines
                .next()
                .map_or(0, count)
                .min(lines.find(|line| !line.is_empty()).map_or(usize::MAX, count))
        };
        let columns = 1 + b",;\t".iter().map(delimiters).max().unwrap_or(0);
        (ROW_BYTES.check(widest + 1))
            .and_then(|_| COLUMNS.check(columns))
            .and_then(|_| riskshare_distributions::limits::ensure_memory(32 * widest))
            .map_err(|error| self.error(error))
    }

    /// All that is not yet parsed.
    fn rest(&mut self) -> impl Read + Send + use<> {
        Cursor::new(std::mem::take(&mut self.pending))
            .chain(self.reader.take().unwrap_or_else(|| Box::new(std::io::empty())))
    }

    fn whole(&mut self) -> Result<Vec<u8>> {
        let rest = self.rest();
        let text = read_all(&self.name, rest, RESHAPED)?;
        riskshare_distributions::limits::ensure_memory(2 * text.len())
            .map_err(|error| self.error(error))?;
        Ok(text)
    }

    /// Returns the first line after a `sep=` line.
    fn find_delimiter(&mut self, options: &Options) -> Result<usize> {
        let first;
        (self.delimiter, first) = layout::delimiter(self.ready());
        if first == 1 && layout::is_spaced(self.ready(), self.delimiter) {
            let rest = self.rest();
            self.delimiter = b'\t';
            return self.start(Box::new(Tabbed::new(rest))).map(|()| first);
        }
        // With no header to count the columns, 64,73 is one number or two.
        if self.delimiter == NO_DELIMITER && self.role == Role::Pool && options.header == Some(0) {
            let rows = layout::sample(self.ready(), b',', 1);
            match (
                options.decimal,
                rows.iter().all(|row| row.width() > 1 && row.width() == rows[0].width()),
            ) {
                (Some(DecimalMark::Point), true) => self.delimiter = b',',
                (None, true) if !rows.is_empty() => {
                    let problem = "could have one column of numbers with commas in them, or several; pass --decimal comma for one, or --decimal point for several";
                    return Err(self.error(problem).on_line(rows[0].line));
                }
                _ => {}
            }
        }
        Ok(first)
    }
}
