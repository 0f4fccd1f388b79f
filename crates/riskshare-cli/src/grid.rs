//! Rows of cells, aligned for people or as CSV.

use riskshare::Sheet;
use riskshare_formula::spreadsheet_text;
use riskshare_numerics::fixed;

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

    /// A sheet's numbers, and then the errors of the columns that have any.
    pub(crate) fn of_sheet(sheet: &Sheet) -> Self {
        let pick = |row: usize, (key, kind): (&str, usize)| {
            sheet.get(row, key).and_then(|figure| {
                [Some(figure.value), figure.error_estimate, figure.standard_error][kind]
            })
        };
        let (rows, all) = (
            0..sheet.labels().len(),
            (0..3).flat_map(|kind| sheet.keys().map(move |key| (key, kind))),
        );
        let columns: Vec<(&str, usize)> = all
            .filter(|&column| column.1 == 0 || rows.clone().any(|row| pick(row, column).is_some()))
            .collect();
        let title = |&(key, kind): &(&str, usize)| {
            format!("{key}{}", ["", "_error_estimate", "_standard_error"][kind])
        };
        let mut grid =
            Self::new([sheet.subject().into()].into_iter().chain(columns.iter().map(title)));
        for row in rows {
            grid.push(
                [text(&sheet.labels()[row])]
                    .into_iter()
                    .chain(columns.iter().map(|&column| number(pick(row, column), 0))),
            );
        }
        grid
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
            Cell::Text(text) | Cell::Exact(text) => text.clone(),
            Cell::Number(value, decimals) => {
                value.map_or("-".into(), |value| fixed(value, *decimals))
            }
        };
        let rows: Vec<Vec<String>> =
            self.0.iter().map(|row| row.iter().map(shown).collect()).collect();
        let is_numeric =
            |k: usize| self.0.iter().any(|row| !matches!(row.get(k), None | Some(Cell::Text(_))));
        riskshare_chart::aligned(&rows, is_numeric)
    }
}
