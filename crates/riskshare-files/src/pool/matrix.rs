//! Matrices from files, with the members' names on both sides in any order.

use std::collections::HashMap;

use riskshare_distributions::{limits, require};

use super::Reader;
use super::value::{Content, Value};
use crate::Options;
use crate::error::{Result, quoted};
use crate::table::{Kind, NATIVE, Request, Role, Table, folded};

impl Reader {
    /// `value` with the rows of each file that it names for a matrix, in the order of the `names`.
    /// If there are no names yet, they become those of the first file.
    pub(super) fn with_matrices(
        &mut self,
        value: &Value,
        names: &mut Option<Vec<String>>,
    ) -> Result<Value> {
        let is_matrix = ["correlation", "covariance", "scale"]
            .contains(&value.key.rsplit('.').next().unwrap_or(""));
        let mut each = |items: &[Value]| {
            items.iter().map(|item| self.with_matrices(item, names)).collect::<Result<_>>()
        };
        let content = match &value.content {
            Content::Table(entries) => Content::Table(each(entries)?),
            Content::List(items) if !is_matrix => Content::List(each(items)?),
            Content::Text(_) if is_matrix && value.number().is_err() => {
                self.matrix(value, names)?
            }
            other => other.clone(),
        };
        Ok(Value { content, file: value.file.clone(), key: value.key.clone(), line: value.line })
    }

    fn matrix(&mut self, path: &Value, names: &mut Option<Vec<String>>) -> Result<Content> {
        let file = self.open(path)?;
        // A header is known by its words, so one of numbers must be the first line.
        let is_numbered = match names {
            Some(names) => names.iter().all(|name| !name.contains(char::is_alphabetic)),
            None => file.preview().is_ok_and(|text| {
                let rest = text.lines().next().and_then(|line| line.split_once([',', ';', '\t']));
                rest.is_some_and(|(_, rest)| {
                    rest.contains(char::is_numeric) && !rest.contains(char::is_alphabetic)
                })
            }),
        };
        let Options { decimal, blank, .. } = self.options;
        let options =
            Options { decimal, blank, header: is_numbered.then_some(1), ..Options::default() };
        let mut table = Table::open(file, &options, Role::List, &mut self.notes)?;
        let text = || (0..table.header.len()).find(|&column| table.kind(column) == Kind::Text);
        let side = table.indexes.first().copied().or_else(text).unwrap_or(0);
        let others = (0..table.header.len()).filter(|&column| column != side);
        let names = names
            .get_or_insert_with(|| others.map(|column| table.header[column].clone()).collect());
        path.locate(limits::MATRIX_ENTRIES.check(names.len() * names.len()))?;
        let columns = table.columns(&*names)?;
        let request = Request { numbers: &columns, texts: &[side], sparse: false, guessed: false };
        let cells = table.read(&request, &options, &mut self.notes)?;
        let label = |row: usize| cells.text(row, side).trim_start_matches(char::from(NATIVE));
        let mut rows = HashMap::new();
        for row in 0..cells.lines.len() {
            if rows.insert(folded(label(row)), row).is_some() {
                return Err(table
                    .error(format_args!("has two rows for {}", quoted(label(row))))
                    .on_line(cells.line(row)));
            }
        }
        let with = |content| Value { content, ..path.clone() };
        let row = |name: &String| {
            let unknown =
                || table.error(require::unknown("row", name, (0..cells.lines.len()).map(label)));
            let numbers =
                &cells.numbers[rows.get(&folded(name)).ok_or_else(unknown)? * columns.len()..];
            let entries =
                columns.iter().zip(numbers).map(|(&column, &entry)| table.meant(column, entry));
            Ok(with(Content::List(entries.map(|entry| with(Content::Number(entry))).collect())))
        };
        let matrix = names.iter().map(row).collect::<Result<_>>()?;
        if rows.len() > names.len() {
            self.notes.push(format!(
                "{}: left out {} rows that are no members",
                table.name,
                rows.len() - names.len()
            ));
        }
        Ok(Content::List(matrix))
    }
}
