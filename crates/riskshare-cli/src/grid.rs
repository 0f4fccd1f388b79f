//! Rows of cells, aligned for people or as CSV.

use riskshare_formula::spreadsheet_text;
use riskshare_numerics::fixed;
use riskshare_numerics::printable;
use unicode_width::UnicodeWidthStr;

#[derive(Clone)]
pub(crate) enum Cell {
    Text(String),
    /// A number, if there is one, and the decimals that people see.
    Number(Option<f64>, usize),
    /// An amount that is already written exactly.
    Exact(String),
}

pub(crate) fn text(text: impl ToString) -> Cell {
    Cell::Text(text.to_string())
}

pub(crate) fn number(value: impl Into<Option<f64>>, decimals: usize) -> Cell {
    Cell::Number(value.into(), decimals)
}

/// Text as one CSV field that a spreadsheet will not evaluate.
pub(crate) fn csv_text(text: &str) -> String {
    let text = spreadsheet_text(text);
    if text.contains([',', ';', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

pub(crate) struct Grid(Vec<Vec<Cell>>);

impl Grid {
    pub(crate) fn new(header: impl IntoIterator<Item = impl ToString>) -> Self {
        Self(vec![header.into_iter().map(text).collect()])
    }

    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = Cell>) {
        self.0.push(row.into_iter().collect());
    }

    /// Numbers are written in full, so that they read back exactly.
    pub(crate) fn csv(&self) -> String {
        let field = |cell: &Cell| match cell {
            Cell::Text(text) => csv_text(text),
            Cell::Number(value, _) => {
                value.map_or(String::new(), |value| zmij::Buffer::new().format(value).into())
            }
            Cell::Exact(amount) => amount.clone(),
        };
        self.0
            .iter()
            .map(|row| row.iter().map(field).collect::<Vec<_>>().join(",") + "\n")
            .collect()
    }

    pub(crate) fn aligned(&self) -> String {
        let shown = |cell: &Cell| match cell {
            Cell::Text(text) | Cell::Exact(text) => printable(text),
            Cell::Number(value, decimals) => {
                value.map_or("-".into(), |value| fixed(value, *decimals))
            }
        };
        let rows: Vec<Vec<String>> =
            self.0.iter().map(|row| row.iter().map(shown).collect()).collect();
        let column = |k: usize| {
            let numeric =
                self.0.iter().any(|row| !matches!(row.get(k), None | Some(Cell::Text(_))));
            (
                rows.iter().flat_map(|row| row.get(k)).map(|cell| cell.width()).max().unwrap_or(0),
                numeric,
            )
        };
        let columns: Vec<(usize, bool)> = (0..rows[0].len()).map(column).collect();
        let padded = |(cell, &(width, numeric)): (&String, &(usize, bool))| {
            let gap = " ".repeat(width - cell.width());
            if numeric { gap + cell } else { format!("{cell}{gap}") }
        };
        let line =
            |row: &Vec<String>| row.iter().zip(&columns).map(padded).collect::<Vec<_>>().join("  ");
        rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
    }
}
