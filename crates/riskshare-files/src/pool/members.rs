//! Member tables: one row a member, and one column a key of its law.

use std::rc::Rc;

use riskshare_distributions::catalogue::Key;

use super::laws::keys_named;
use super::value::{Content, Value};
use crate::Options;
use crate::error::{Result, quoted};
use crate::input::Opened;
use crate::table::{Kind, Request, Role, Table, folded};

/// Calls `each` with every row as a table of keys. An empty cell is an absent key.
pub(super) fn read<T>(
    file: Opened,
    options: &Options,
    notes: &mut Vec<String>,
    each: impl Fn(&Value) -> Result<T>,
) -> Result<Vec<T>> {
    let mut table = Table::open(file, options, Role::Pool, notes)?;
    table.require_distinct_names()?;
    let keys: Vec<String> = table.header.iter().map(|name| folded(name)).collect();
    let last = |column: usize| keys[column].rsplit('.').next().unwrap_or("");
    if let Some(deep) = (0..keys.len()).find(|&column| keys[column].split('.').count() > 16) {
        return Err(table.error("nests laws too deeply").at(table.label(deep)));
    }
    let named = (0..keys.len()).filter(|&column| !keys[column].is_empty());
    let is_list =
        |column: usize| keys_named(last(column)).any(|key| matches!(key, Key::Numbers(_)));
    let lists: Vec<bool> = (0..keys.len()).map(is_list).collect();
    let (texts, numbers): (Vec<usize>, Vec<usize>) =
        named.partition(|&column| matches!(last(column), "name" | "law") || lists[column]);
    let is_number = |key| matches!(key, Key::Number(_) | Key::Optional(..) | Key::Count(_));
    let (remarks, numbers): (Vec<usize>, Vec<usize>) = numbers.into_iter().partition(|&column| {
        table.kind(column) == Kind::Text && !keys_named(last(column)).any(is_number)
    });
    notes.extend(
        remarks
            .iter()
            .map(|&column| format!("{}: left out {} (text)", table.name, table.label(column))),
    );
    let cells = table.read(
        &Request { numbers: &numbers, texts: &texts, sparse: true, guessed: false },
        options,
        notes,
    )?;
    let file: Rc<str> = table.name.as_str().into();
    let member = |row: usize| {
        let at = |key: &str, content| Value {
            file: file.clone(),
            line: cells.line(row),
            key: key.into(),
            content,
        };
        let mut member = at("", Content::Table(Vec::new()));
        for (&column, &number) in numbers
            .iter()
            .zip(&cells.numbers[row * numbers.len()..])
            .filter(|cell| !cell.1.is_nan())
        {
            insert(&mut member, at(&keys[column], Content::Number(number)))?;
        }
        for (column, text) in texts
            .iter()
            .map(|&column| (column, cells.text(row, column)))
            .filter(|cell| !cell.1.is_empty())
        {
            let item = |item: &str| match item.parse() {
                Ok(number) => Ok(at(&keys[column], Content::Number(number))),
                Err(_) => Err(at(&keys[column], Content::Flag(false))
                    .error(format_args!("{} is not a list such as [1, 2.5, 4]", quoted(text)))),
            };
            let content = if lists[column] {
                Content::List(items(text).map(item).collect::<Result<_>>()?)
            } else {
                Content::Text(text.into())
            };
            insert(&mut member, at(&keys[column], content))?;
        }
        each(&member)
    };
    (0..cells.lines.len()).map(member).collect()
}

/// The items of a list. Only inside brackets does a bare comma part them, since it may be decimal.
fn items(text: &str) -> impl Iterator<Item = &str> {
    let inside = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let parts = inside.unwrap_or(text).split(move |c: char| {
        c.is_whitespace() || c == ';' || c == '|' || (c == ',' && inside.is_some())
    });
    parts.map(|part| part.trim_end_matches(',')).filter(|part| !part.is_empty())
}

/// Puts a value at its dotted key.
fn insert(table: &mut Value, value: Value) -> Result<()> {
    let prefix = if table.key.is_empty() { 0 } else { table.key.len() + 1 };
    let Content::Table(entries) = &mut table.content else {
        return Err(value.error("is part of a key that has a value of its own"));
    };
    let Some(dot) = value.key[prefix..].find('.').filter(|&dot| dot > 0) else {
        entries.push(value);
        return Ok(());
    };
    let key = &value.key[..prefix + dot];
    let place = entries.iter().position(|entry| *entry.key == *key).unwrap_or(entries.len());
    entries.extend((place == entries.len()).then(|| Value {
        key: key.into(),
        content: Content::Table(Vec::new()),
        ..value.clone()
    }));
    insert(&mut entries[place], value)
}
