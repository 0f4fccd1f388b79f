//! Gathering a table's cells, and settling the decimal mark for the whole file.

use riskshare::Error;
use riskshare_distributions::limits;

use super::body::{Fault, Place, Plan, Rows, Use};
use super::number::both;
use super::{BLOCK, ROW_BYTES, Role, Table, read_more};
use crate::error::{FileError, Result, listed, quoted};
use crate::{Blank, DecimalMark, Options};

/// The columns to read.
pub(crate) struct Request<'a> {
    pub(crate) numbers: &'a [usize],
    pub(crate) texts: &'a [usize],
    /// Whether an empty cell is an absent number, read as NaN.
    pub(crate) sparse: bool,
    /// Whether a column with a bad cell could be left out by naming the others.
    pub(crate) guessed: bool,
}

/// The rows of a table.
#[derive(Default)]
pub(crate) struct Cells {
    /// Row after row, in the order asked for.
    pub(crate) numbers: Vec<f64>,
    pub(crate) lines: Vec<u32>,
    text_columns: Vec<usize>,
    texts: String,
    text_ends: Vec<usize>,
    pub(crate) mark: Option<DecimalMark>,
}

impl Cells {
    /// The cell in a row, in one of the columns read as text.
    pub(crate) fn text(&self, row: usize, column: usize) -> &str {
        self.raw_text(row, column).trim_start_matches(char::from(super::NATIVE))
    }

    /// The same, with the mark of a workbook's own number.
    pub(crate) fn raw_text(&self, row: usize, column: usize) -> &str {
        let k = row * self.text_columns.len()
            + self.text_columns.partition_point(|&other| other < column);
        &self.texts[k.checked_sub(1).map_or(0, |k| self.text_ends[k])..self.text_ends[k]]
    }

    pub(crate) fn line(&self, row: usize) -> usize {
        self.lines[row] as usize
    }

    /// Takes in parsed stretches, each with its first line.
    fn store(&mut self, file: &str, stretches: &mut Vec<(usize, Rows)>) -> Result<()> {
        stretches.drain(..).try_for_each(|(line, rows)| {
            self.append(&rows, line).map_err(|error| FileError::new(file, error).on_line(line))
        })
    }

    fn append(&mut self, rows: &Rows, first_line: usize) -> Result<(), Error> {
        limits::CELLS
            .check((self.numbers.len() + rows.numbers.len()).max(first_line + rows.line_ends))?;
        // Growing by a quarter wastes less of a limited address space than doubling.
        fn grow<T>(list: &mut Vec<T>, more: usize) -> Result<(), Error> {
            let extra = if list.capacity() - list.len() < more { more + list.len() / 4 } else { 0 };
            list.try_reserve_exact(extra)
                .map_err(|_| Error::OutOfMemory { bytes: extra * size_of::<T>() })
        }
        grow(&mut self.numbers, rows.numbers.len())?;
        grow(&mut self.lines, rows.lines.len())?;
        grow(&mut self.text_ends, rows.text_ends.len())?;
        self.texts
            .try_reserve(rows.texts.len())
            .map_err(|_| Error::OutOfMemory { bytes: self.texts.len() })?;
        self.numbers.extend_from_slice(&rows.numbers);
        self.lines.extend(rows.lines.iter().map(|line| line + first_line as u32));
        self.text_ends.extend(rows.text_ends.iter().map(|end| end + self.texts.len()));
        self.texts.push_str(&rows.texts);
        Ok(())
    }
}

/// What the cells so far say of the decimal mark.
#[derive(Default)]
struct Marks {
    settled: Option<DecimalMark>,
    /// The cell that settled it, unless the user did.
    witness: Option<(usize, String)>,
    under_comma: Vec<(usize, f64)>,
    ambiguous: [Option<(Place, String)>; 2],
}

/// The value of an empty cell, if it is allowed.
pub(super) fn blank(request: &Request, options: &Options) -> Option<f64> {
    if request.sparse {
        Some(f64::NAN)
    } else {
        (options.blank == Some(Blank::Zero)).then_some(0.0)
    }
}

const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];

impl Table {
    /// Reads all rows.
    pub(crate) fn read(
        &mut self,
        request: &Request,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Cells> {
        #[cfg(feature = "parquet")]
        if let Some(file) = self.columnar.take().filter(|file| {
            options.skip_rows.is_empty()
                && request.texts.is_empty()
                && file.are_numbers(request.numbers)
        }) {
            let numbers = file
                .numbers(request.numbers, blank(request, options))
                .map_err(|fault| self.columnar_fault(fault, request))?;
            return Ok(Cells {
                numbers,
                lines: (2..file.rows() as u32 + 2).collect(),
                ..Cells::default()
            });
        }
        let percent: Vec<bool> =
            (0..self.header.len()).map(|column| self.is_percent(column)).collect();
        let mut uses = vec![Use::Ignore; self.header.len()];
        request.texts.iter().for_each(|&column| uses[column] = Use::Text);
        let text_columns = (0..uses.len()).filter(|&column| uses[column] == Use::Text).collect();
        for (place, &column) in request.numbers.iter().enumerate() {
            uses[column] =
                if uses[column] == Use::Text { Use::Both(place) } else { Use::Number(place) };
        }
        let (lines, labels): (Vec<&String>, Vec<&String>) =
            options.skip_rows.iter().partition(|row| row.trim().parse::<usize>().is_ok());
        let (lines, labels): (Vec<usize>, Vec<String>) = (
            lines.iter().flat_map(|line| line.trim().parse()).collect(),
            labels.into_iter().cloned().collect(),
        );
        let (mut cells, mut marks) = (
            Cells { text_columns, ..Cells::default() },
            self.first_marks(request, options, &lines, &labels),
        );
        let (mut skipped, mut unstored, mut next) = (Vec::new(), Vec::new(), Vec::new());
        let (mut empty, mut count, mut left_over) = (0, 0, 0);
        loop {
            let plan = Plan {
                delimiter: self.delimiter,
                uses: &uses,
                // A workbook does not store the empty cells at the end of a row.
                needed: if self.is_workbook {
                    0
                } else {
                    self.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1)
                },
                width: request.numbers.len(),
                mark: marks.settled,
                percent: &percent,
                blank: blank(request, options),
                skipped_labels: &labels,
                skipped_lines: lines
                    .iter()
                    .filter_map(|line| line.checked_sub(self.lines + 1))
                    .collect(),
            };
            let (ready, is_last) = (self.ready().len(), self.reader.is_none());
            limits::ensure_memory(ready).map_err(|error| self.error(error))?;
            next.clear();
            next.extend_from_slice(&self.pending[ready..]);
            // While this block is parsed, the last one is stored and the next one is read.
            let (parsed, moved) = rayon::join(
                || plan.read_in_parallel(&self.pending[..ready]),
                || {
                    cells.store(&self.name, &mut unstored)?;
                    read_more(&self.name, &mut self.reader, BLOCK.max(left_over), &mut next)
                },
            );
            moved?;
            let mut used = 0;
            for rows in parsed {
                let first_line = self.lines + 1;
                self.weigh(&mut marks, &rows, first_line, count, request)?;
                if let Some(((line, column), fault)) = &rows.fault {
                    return Err(self.fault((first_line + line, *column), fault, &marks, request));
                }
                skipped
                    .extend(rows.skipped.iter().map(|(line, label)| (first_line + line, *label)));
                (used, count) = (used + rows.bytes, count + rows.numbers.len());
                (empty, self.lines) = (empty + rows.empty, self.lines + rows.line_ends);
                unstored.push((first_line, rows));
            }
            left_over = self.pending.len() - used;
            if is_last && left_over == 0 {
                break;
            }
            if is_last || left_over > ROW_BYTES.most() {
                let problem =
                    "this row never ends: a quotation mark is not closed, or it is over 64 MB";
                return Err(self.error(problem).on_line(self.lines + 1));
            }
            next.splice(..0, self.pending[used..ready].iter().copied());
            std::mem::swap(&mut self.pending, &mut next);
        }
        cells.store(&self.name, &mut unstored)?;
        self.pending = Vec::new();
        let unmatched_line = lines
            .iter()
            .find(|&&line| skipped.iter().all(|row| row.0 != line))
            .map(|line| format!("no row is on line {line}"));
        let unmatched_label = (0..labels.len())
            .find(|&k| skipped.iter().all(|row| row.1 != Some(k)))
            .map(|k| format!("no row has the label {}", quoted(&labels[k])));
        if let Some(problem) = unmatched_line.or(unmatched_label) {
            return Err(self.error(format_args!("{problem}, so --skip-row cannot leave it out")));
        }
        notes.extend((!skipped.is_empty()).then(|| {
            format!(
                "{}: skipped line {}",
                self.name,
                listed(skipped.iter().map(|row| row.0.to_string()))
            )
        }));
        if empty > 0 && options.blank == Some(Blank::Zero) {
            notes.push(format!(
                "{}: {empty} rows with nothing in them are not scenarios",
                self.name
            ));
        }
        if cells.lines.is_empty() {
            return Err(self.error("is empty: it has no rows below the header"));
        }
        cells.mark = self.finish_marks(marks, &mut cells.numbers)?;
        for (place, _) in request.numbers.iter().enumerate().filter(|(_, column)| percent[**column])
        {
            cells
                .numbers
                .iter_mut()
                .skip(place)
                .step_by(request.numbers.len())
                .for_each(|number| *number /= 100.0);
        }
        Ok(cells)
    }

    /// The mark that the user gave, or that the first rows show.
    fn first_marks(
        &self,
        request: &Request,
        options: &Options,
        lines: &[usize],
        labels: &[String],
    ) -> Marks {
        let mut scratch = String::new();
        let rows = self
            .sample
            .iter()
            .take_while(|_| labels.is_empty())
            .filter(|row| !lines.contains(&row.line));
        let mut cells = rows.flat_map(|row| {
            request.numbers.iter().filter_map(|&column| Some((row.line, row.cells.get(column)?)))
        });
        let witness = cells.find_map(|(line, cell)| match both(cell, &mut scratch) {
            [Some(_), None] => Some((MARKS[0], (line, cell.clone()))),
            [None, Some(_)] => Some((MARKS[1], (line, cell.clone()))),
            _ => None,
        });
        let (settled, witness) = witness.filter(|_| options.decimal.is_none()).unzip();
        Marks { settled: options.decimal.or(settled), witness, ..Marks::default() }
    }

    fn weigh(
        &self,
        marks: &mut Marks,
        rows: &Rows,
        first_line: usize,
        first_index: usize,
        request: &Request,
    ) -> Result<()> {
        let mut evidence: Vec<_> = MARKS
            .into_iter()
            .zip(&rows.evidence)
            .filter_map(|(mark, cell)| Some((mark, cell.as_ref()?)))
            .collect();
        evidence.sort_by_key(|(_, cell)| cell.0);
        for (mark, ((line, column), text)) in evidence {
            if *marks.settled.get_or_insert(mark) != mark {
                return Err(self.fault(
                    (first_line + line, *column),
                    &Fault::OtherMark(text.clone()),
                    marks,
                    request,
                ));
            }
            marks.witness.get_or_insert((first_line + line, text.clone()));
        }
        marks
            .under_comma
            .extend(rows.under_comma.iter().map(|(index, value)| (first_index + index, *value)));
        for (kept, found) in marks.ambiguous.iter_mut().zip(&rows.ambiguous) {
            *kept = kept.take().or(found
                .clone()
                .map(|((line, column), text)| ((first_line + line, column), text)));
        }
        Ok(())
    }

    fn finish_marks(&self, marks: Marks, numbers: &mut [f64]) -> Result<Option<DecimalMark>> {
        // Where commas part the cells, a point on its own is a decimal point.
        let [points, commas] = marks.ambiguous;
        if let (None, Some(((line, column), text))) =
            (marks.settled, commas.or(points.filter(|_| self.delimiter != b',')))
        {
            let [point, comma] = both(&text, &mut String::new()).map(Option::unwrap_or_default);
            let problem = format!(
                "nothing in the file shows what {} means; pass --decimal point if it is {point}, or --decimal comma if it is {comma}",
                quoted(&text)
            );
            return Err(self.error(problem).on_line(line).at(self.label(column)));
        }
        if marks.settled == Some(DecimalMark::Comma) {
            marks.under_comma.into_iter().for_each(|(index, value)| numbers[index] = value);
        }
        Ok(marks.settled)
    }

    /// The error for what was wrong in a Parquet file. Its rows count as lines below a header.
    #[cfg(feature = "parquet")]
    pub(super) fn columnar_fault(
        &self,
        fault: crate::columnar::Fault,
        request: &Request,
    ) -> FileError {
        use crate::columnar::Fault as Columnar;
        let at = |row: usize, column: usize, fault: Fault| {
            self.fault((row + 2, column), &fault, &Marks::default(), request)
        };
        match fault {
            Columnar::Null(row, column) => at(row, column, Fault::Blank),
            Columnar::NotFinite(row, column, value) => {
                at(row, column, Fault::NotANumber(value.to_string()))
            }
            Columnar::Other(problem) => self.error(problem),
        }
    }

    fn fault(
        &self,
        (line, column): Place,
        fault: &Fault,
        marks: &Marks,
        request: &Request,
    ) -> FileError {
        let skip = if self.role == Role::Pool {
            format!(", or leave the row out with --skip-row {line}")
        } else {
            String::new()
        };
        let others = if request.guessed { ", or choose the members with --columns" } else { "" };
        let problem = match fault {
            Fault::Blank => format!(
                "the cell is empty; fill it in, or pass --blank zero if it means no loss{others}"
            ),
            Fault::NotANumber(text) => {
                format!("{} is not a finite number; correct it{skip}{others}", quoted(text))
            }
            Fault::OtherMark(text) => {
                let mark =
                    if marks.settled == Some(DecimalMark::Comma) { "comma" } else { "point" };
                let witness = marks
                    .witness
                    .as_ref()
                    .map(|(line, text)| format!("{} on line {line} has", quoted(text)));
                let source = witness.unwrap_or_else(|| "--decimal asks for".into());
                format!(
                    "{} is not a number with a decimal {mark}, which {source}; use one mark throughout",
                    quoted(text)
                )
            }
            Fault::NoPercent(text) => format!(
                "{} is not a percentage, as the rest of its column is; correct it{skip}",
                quoted(text)
            ),
            Fault::Short(cells) => format!(
                "the row ends after {cells} of {} cells; complete it{skip}",
                self.header.len()
            ),
            Fault::Long(text) => format!(
                "the row has more cells than the header's {}, from {}; name the column, or put quotes around cells that hold the delimiter{skip}",
                self.header.len(),
                quoted(text.trim_start_matches(char::from(super::NATIVE)))
            ),
        };
        let range = if self.is_workbook && self.role == Role::Pool {
            ". If the table ends before it, pass --range"
        } else {
            ""
        };
        self.error(problem + range).on_line(line).at(self.label(column))
    }
}
