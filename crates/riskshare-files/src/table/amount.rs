//! Cells as exact amounts of money.

use rust_decimal::Decimal;

use super::{Cells, NATIVE, Table, rewrite};
use crate::error::{Result, listed};
use crate::{DecimalMark, read_amount, without_noise};

impl Table {
    /// A float of 32 bits as the shortest decimal that reads as it. Any other number stays.
    pub(crate) fn meant(&self, column: usize, number: f64) -> f64 {
        let shortest =
            self.singles.contains(&column).then(|| (number as f32).to_string().parse().ok());
        shortest.flatten().unwrap_or(number)
    }

    /// The amounts in a column that was read both as numbers and as text. An empty cell is 0.
    pub(crate) fn amounts(
        &self,
        cells: &Cells,
        column: usize,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Decimal>> {
        let (mut digits, mut rounded) = (String::new(), Vec::new());
        let amount = |row: usize| {
            let text =
                Some(cells.raw_text(row, column)).filter(|text| !text.is_empty()).unwrap_or("0");
            match text
                .strip_prefix(char::from(NATIVE))
                .and_then(|own| Some((own, own.parse::<f64>().ok()?)))
            {
                // A workbook's floats carry noise beyond the 15 digits that a spreadsheet shows.
                Some((_, number)) if self.is_workbook => digits = format!("{number:.14e}"),
                Some((_, number)) if self.singles.contains(&column) => {
                    digits = self.meant(column, number).to_string()
                }
                Some((own, _)) => own.clone_into(&mut digits),
                None => _ = rewrite(text, cells.mark.unwrap_or(DecimalMark::Point), &mut digits),
            }
            let written = read_amount(&digits).map_err(|error| {
                self.error(error).on_line(cells.line(row)).at(self.label(column))
            })?;
            let amount = without_noise(written).normalize();
            if amount != written {
                rounded.push(format!("{written} on line {} as {amount}", cells.line(row)));
            }
            Ok(amount)
        };
        let amounts = (0..cells.lines.len()).map(amount).collect::<Result<_>>()?;
        if !rounded.is_empty() {
            notes.push(format!("{}: read {}", self.name, listed(rounded.into_iter())));
        }
        Ok(amounts)
    }
}
