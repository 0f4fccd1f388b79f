//! A heading, a table and some sentences, for a terminal or for a page.

use riskshare_numerics::printable;
use unicode_width::UnicodeWidthStr;

use crate::html;

/// One part of an answer for people. The table's first column is text, and the others are figures.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Section {
    heading: String,
    /// The header first.
    rows: Vec<Vec<String>>,
    remarks: Vec<String>,
}

impl Section {
    /// An empty section.
    pub fn new(heading: impl Into<String>) -> Self {
        Self { heading: heading.into(), ..Self::default() }
    }

    /// With a table.
    pub fn with_table<Row: Into<Vec<String>>>(
        mut self,
        header: &[impl AsRef<str>],
        rows: impl IntoIterator<Item = Row>,
    ) -> Self {
        self.rows = vec![header.iter().map(|title| title.as_ref().into()).collect()];
        self.rows.extend(rows.into_iter().map(Into::into));
        self
    }

    /// With sentences below the table.
    pub fn with_remarks(mut self, remarks: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.remarks.extend(remarks.into_iter().map(Into::into));
        self
    }

    /// Some `sections` as plain text.
    pub fn text(sections: &[Self]) -> String {
        let own = |section: &Self| {
            let remarks = section.remarks.iter().map(|remark| printable(remark) + "\n");
            let table = aligned(&section.rows, |column| column > 0);
            format!("{}\n{table}{}", printable(&section.heading), remarks.collect::<String>())
        };
        sections.iter().map(own).collect::<Vec<_>>().join("\n")
    }

    /// As HTML, with further markup at its end.
    pub fn html(&self, markup: &str) -> String {
        let table = self.rows.split_first().map(|(header, rows)| html::roster(header, rows, &[]));
        let remarks: String = self.remarks.iter().map(|remark| html::paragraph(remark)).collect();
        html::section(&self.heading, &(table.unwrap_or_default() + &remarks + markup))
    }
}

/// Rows of cells in columns, to the right where a column `is_numeric`.
pub fn aligned(rows: &[Vec<String>], is_numeric: impl Fn(usize) -> bool) -> String {
    let rows: Vec<Vec<String>> =
        rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()).collect();
    let column = |k: usize| {
        let widths = rows.iter().flat_map(|row| row.get(k)).map(|cell| cell.width());
        (widths.max().unwrap_or(0), is_numeric(k))
    };
    let columns: Vec<(usize, bool)> = (0..rows.first().map_or(0, Vec::len)).map(column).collect();
    let padded = |(cell, &(width, numeric)): (&String, &(usize, bool))| {
        let gap = " ".repeat(width - cell.width());
        if numeric { gap + cell } else { format!("{cell}{gap}") }
    };
    let line =
        |row: &Vec<String>| row.iter().zip(&columns).map(padded).collect::<Vec<_>>().join("  ");
    rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}
