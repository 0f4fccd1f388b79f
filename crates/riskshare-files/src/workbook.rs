//! One sheet of a workbook, rewritten as tab-separated text with one line a row.

use std::fmt::Display;
use std::io::{self, Cursor, Read, Write};

use calamine::{Data, Reader, SheetType, SheetVisible, Sheets};
use riskshare::Error;
use riskshare_distributions::limits::Limit;

use crate::error::{FileError, Result, listed, quoted};
use crate::input::{Opened, read_all};
use crate::table::{Area, NATIVE};

const UNPACKED: Limit = Limit::new("bytes in an unpacked workbook", 4_000_000_000);

type Book<'a> = Sheets<Cursor<&'a [u8]>>;

/// A sheet's text under way.
#[derive(Default)]
struct Sheet {
    text: Vec<u8>,
    place: (u32, u32),
    filled: bool,
    /// The cells that are there but have no value, as a formula has until it is calculated.
    hollow: Vec<(u32, u32)>,
}

impl Sheet {
    fn add(&mut self, (row, column): (u32, u32), value: &Data) -> Result<(), String> {
        let cell = match value {
            Data::Empty => {
                self.hollow.push((row, column));
                return Ok(());
            }
            Data::Float(number) => format!("{}{number}", char::from(NATIVE)),
            Data::Int(number) => format!("{}{number}", char::from(NATIVE)),
            Data::DateTime(time) if (0.0..3e6).contains(&time.as_f64()) => {
                let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
                let clock = format!("T{hour:02}:{minute:02}:{second:02}.{milli:03}");
                format!(
                    "{year}-{month:02}-{day:02}{}",
                    clock.trim_end_matches(".000").trim_end_matches("T00:00:00")
                )
            }
            other => format!(
                "\"{}\"",
                other
                    .to_string()
                    .replace(['\n', '\r', char::from(NATIVE)], " ")
                    .replace('"', "\"\"")
            ),
        };
        if self.filled && (row, column) <= self.place {
            return Err("its cells are out of order".into());
        }
        let from = if row > self.place.0 { 0 } else { self.place.1 };
        let (lines, tabs) = ((row - self.place.0) as usize, (column - from) as usize);
        let size = UNPACKED
            .check(self.text.len() + lines + tabs + cell.len())
            .map_err(|error| error.to_string())?;
        self.text
            .try_reserve(size - self.text.len())
            .map_err(|_| Error::OutOfMemory { bytes: size }.to_string())?;
        self.text.extend(std::iter::repeat_n(b'\n', lines).chain(std::iter::repeat_n(b'\t', tabs)));
        (self.place, self.filled) = ((row, column), true);
        self.text.write_all(cell.as_bytes()).map_err(|error| error.to_string())
    }
}

/// A sheet's text, or only its first cell if `peek`.
fn sheet_text(book: &mut Book, name: &str, peek: bool, area: Area) -> Result<Vec<u8>, String> {
    let mut sheet = Sheet::default();
    // Streaming keeps one stray cell far away from costing a whole rectangle of memory.
    macro_rules! stream {
        ($book:expr) => {{
            let mut cells =
                $book.worksheet_cells_reader(name).map_err(|error| error.to_string())?;
            while let Some(cell) = cells
                .next_cell()
                .map_err(|error| error.to_string())?
                .filter(|_| !(peek && sheet.filled))
            {
                if area.holds(cell.get_position()) {
                    sheet.add(area.moved(cell.get_position()), &cell.get_value().clone().into())?;
                }
            }
            drop(cells);
            if !(peek || sheet.hollow.is_empty()) {
                let mut cells = $book.worksheet_cells_reader(name).map_err(|error| error.to_string())?;
                while let Some(cell) = cells.next_formula().map_err(|error| error.to_string())? {
                    let place = cell.get_position();
                    if !cell.get_value().is_empty() && area.holds(place) && sheet.hollow.binary_search(&area.moved(place)).is_ok() {
                        return Err(format!(
                            "the cell {} has a formula with no stored value; open the workbook in a spreadsheet and save it",
                            Area::name(place)
                        ));
                    }
                }
            }
        }};
    }
    match book {
        Sheets::Xlsx(book) => stream!(book),
        Sheets::Xlsb(book) => stream!(book),
        _ => {
            let range = book.worksheet_range(name).map_err(|error| error.to_string())?;
            let (top, left) = range.start().unwrap_or_default();
            for (row, column, value) in range.used_cells() {
                let place = (top + row as u32, left + column as u32);
                if area.holds(place) {
                    sheet.add(area.moved(place), value)?;
                }
            }
        }
    }
    Ok(sheet.text)
}

/// Unpacks every part without keeping it, since the sizes that an archive declares may be wrong.
fn check_size(bytes: &[u8]) -> Result<(), Box<dyn std::error::Error>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes))?;
    UNPACKED.check(archive.decompressed_size().unwrap_or(0).try_into().unwrap_or(usize::MAX))?;
    let mut size = 0;
    for k in 0..archive.len() {
        let part = archive.by_index(k)?;
        let declared = part.size();
        let found = io::copy(&mut part.take(declared + 1), &mut io::sink())?;
        size = UNPACKED.check(size + found as usize)?;
        if found > declared {
            return Err("a part is larger than it says".into());
        }
    }
    Ok(riskshare_distributions::limits::ensure_memory(size / 8)?)
}

/// The sheet's name and text. Without a name it is the only visible sheet that is not empty.
pub(crate) fn read(
    file: Opened,
    wanted: Option<&str>,
    flag: &str,
    area: Area,
) -> Result<(String, Vec<u8>)> {
    let name = file.name.clone();
    let bytes = read_all(&name, file.raw(), UNPACKED)?;
    let broken = |problem: &dyn Display| {
        FileError::new(&name, format_args!("cannot be read as a workbook: {problem}"))
    };
    if bytes.starts_with(b"PK") {
        check_size(&bytes).map_err(|error| broken(&error))?;
    }
    let read = || {
        let mut book =
            calamine::open_workbook_auto_from_rs(Cursor::new(&bytes[..])).map_err(|_| {
                broken(&"it is damaged, protected by a password, or another kind of file")
            })?;
        let mut sheets = book.sheets_metadata().to_vec();
        sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
        let names = || sheets.iter().map(|sheet| sheet.name.clone());
        let mut filled = |name: &String| {
            sheet_text(&mut book, name, true, Area::ALL).map_or(true, |text| !text.is_empty())
        };
        let mut found: Vec<String> = match wanted {
            Some(wanted) => {
                names().filter(|name| crate::table::same_name(name, wanted)).take(1).collect()
            }
            None => sheets
                .iter()
                .filter(|sheet| sheet.visible == SheetVisible::Visible)
                .map(|sheet| sheet.name.clone())
                .collect(),
        };
        if found.len() > 1 {
            found.retain(|name| filled(name));
        }
        match (&found[..], wanted) {
            ([sheet], _) => Ok((
                sheet.clone(),
                sheet_text(&mut book, sheet, false, area).map_err(|error| broken(&error))?,
            )),
            (_, Some(wanted)) => Err(FileError::new(
                &name,
                riskshare_distributions::require::unknown("sheet", wanted, names()),
            )),
            ([], None) => Err(FileError::new(&name, "is empty: no visible sheet has any cells")),
            _ => {
                let sheets = listed(found.iter().map(|name| quoted(name)));
                Err(FileError::new(
                    &name,
                    format_args!("has several sheets, {sheets}; choose one with {flag}"),
                ))
            }
        }
    };
    // The parsers of the older binary formats index without checking.
    std::panic::catch_unwind(read).unwrap_or_else(|_| Err(broken(&"it is damaged")))
}
