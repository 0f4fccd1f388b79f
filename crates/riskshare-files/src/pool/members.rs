//! Member tables: one row a member, and one column a key of its law.

use std::rc::Rc;

use rayon::prelude::*;
use riskshare::Error;
use riskshare_distributions::catalogue::Key;
use riskshare_distributions::require;

use super::laws::{self, keys_named};
use super::value::{Content, Value};
use crate::Options;
use crate::error::{Result, quoted, unused};
use crate::input::Opened;
use crate::table::{Kind, Request, Role, Table, folded};

/// Whether a column's name is a key, or may be meant as one. Leaving it out would change a law.
fn is_like_key(name: &str) -> bool {
    const OTHER_NAMES: &str = "p q qx pd lgd excess xs retention attachment franchise cap floor cover max maximum coinsurance quota \
        std stdev variance var cv mu sigma alpha beta lambda frequency freq average avg expected insured benefit";
    let is_like = |word: &str| {
        let is_start = word.len() > 2 && laws::keys().any(|key| key.name().starts_with(word));
        let is_slip = matches!(
            require::unknown("key", word, laws::keys().map(|key| key.name())),
            Error::UnknownName { suggestion: Some(_), .. }
        );
        is_start || is_slip || OTHER_NAMES.split(' ').any(|other| other == word)
    };
    is_like(name)
        || name.split(|c: char| !c.is_alphabetic()).any(|word| word.len() > 1 && is_like(word))
}

/// Calls `each` with every row as a table of keys. An empty cell is an absent key.
pub(super) fn read<T: Send>(
    file: Opened,
    options: &Options,
    notes: &mut Vec<String>,
    each: impl Fn(&Value) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let mut table = Table::open(file, options, Role::Pool, notes)?;
    let flags = options.of_oasis().chain(options.all_rows.then_some("--all-rows"));
    unused(notes, &table.name, flags, "this is a table of members");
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
    let (numbers, own): (Vec<usize>, Vec<usize>) =
        numbers.into_iter().partition(|&column| is_like_key(&keys[column]));
    notes.extend(own.iter().map(|&column| {
        format!("{}: left out {} (not a key of any law)", table.name, table.label(column))
    }));
    let cells = table.read(
        &Request { numbers: &numbers, texts: &texts, sparse: true, guessed: false },
        options,
        notes,
    )?;
    let name = table.name.as_str();
    let member = |row: usize, shared: &[Rc<str>]| {
        let at = |column: usize, content| Value {
            file: shared[keys.len() + 1].clone(),
            line: cells.line(row),
            key: shared[column].clone(),
            content,
        };
        let mut member = at(keys.len(), Content::Table(Vec::with_capacity(keys.len())));
        for (&column, &number) in numbers
            .iter()
            .zip(&cells.numbers[row * numbers.len()..])
            .filter(|cell| !cell.1.is_nan())
        {
            insert(&mut member, at(column, Content::Number(number)))?;
        }
        for (column, text) in texts
            .iter()
            .map(|&column| (column, cells.text(row, column)))
            .filter(|cell| !cell.1.is_empty())
        {
            let item = |item: &str| match item.parse() {
                Ok(number) => Ok(at(column, Content::Number(number))),
                Err(_) => Err(at(column, Content::Flag(false))
                    .error(format_args!("{} is not a list such as [1, 2.5, 4]", quoted(text)))),
            };
            let content = if lists[column] {
                Content::List(items(text).map(item).collect::<Result<_>>()?)
            } else {
                Content::Text(text.into())
            };
            insert(&mut member, at(column, content))?;
        }
        each(&member)
    };
    // Terms on a compound law take work, so even short tables are split.
    let (count, mut members) = (cells.lines.len(), Vec::with_capacity(cells.lines.len()));
    let size = (count / 16).clamp(1, 4096);
    for batch in (0..count).step_by(16 * size) {
        let part = |k: usize| {
            let shared: Vec<Rc<str>> =
                keys.iter().map(String::as_str).chain(["", name]).map(Rc::from).collect();
            (batch + k * size..count.min(batch + (k + 1) * size))
                .map(|row| member(row, &shared))
                .collect()
        };
        for part in (0..16).into_par_iter().map(part).collect::<Vec<Result<Vec<T>>>>() {
            members.extend(part?);
        }
    }
    Ok(members)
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
