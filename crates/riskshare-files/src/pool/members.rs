//! Member tables: one row a member, and one column a key of its law.

use std::rc::Rc;

use rayon::prelude::*;
use riskshare::Error;
use riskshare_distributions::catalogue::Key;
use riskshare_distributions::require;

use super::each::{KeyValue, is_key};
use super::laws::{self, keys_named};
use super::value::{Content, Value};
use crate::Options;
use crate::error::{Result, quoted, unused, warn};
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

/// What a pool file says of a member table.
#[derive(Default)]
pub(super) struct Shared {
    /// The keys of `each`, if it is given.
    pub(super) each: Option<Vec<(String, KeyValue)>>,
    /// The columns that rules take their exposures from.
    pub(super) exposures: Vec<String>,
    /// Columns that only describe the members.
    pub(super) details: Vec<String>,
}

/// The further columns of a member table, by the names that the pool file gives them.
#[derive(Default)]
pub(super) struct ExtraColumns {
    pub(super) exposures: Vec<(String, Vec<f64>)>,
    pub(super) details: Vec<(String, Vec<String>)>,
}

/// A column, and the key that it is read as.
type Read = (usize, String);

fn last(key: &str) -> &str {
    key.rsplit('.').next().unwrap_or("")
}

fn is_list(key: &str) -> bool {
    keys_named(last(key)).any(|key| matches!(key, Key::Numbers(_)))
}

/// The columns to read as texts, and as numbers. A column that is a key of its own comes after one
/// that `each` names for that key.
fn columns(table: &Table, shared: &Shared, notes: &mut Vec<String>) -> Result<[Vec<Read>; 2]> {
    table.require_distinct_names()?;
    let mut reads = Vec::new();
    for (key, source) in shared.each.iter().flatten() {
        if let KeyValue::Column(name) = source {
            reads.push((table.column(name)?, key.clone()));
        }
    }
    let exposures = table.columns(&shared.exposures)?;
    let named: Vec<usize> =
        reads.iter().map(|read| read.0).chain(table.columns(&shared.details)?).collect();
    for (column, key) in table.header.iter().map(|name| folded(name)).enumerate() {
        if key.split('.').count() > 16 {
            return Err(table.error("nests laws too deeply").at(table.label(column)));
        }
        let is_number = |key| matches!(key, Key::Number(_) | Key::Optional(..) | Key::Count(_));
        let reason = match table.kind(column) {
            _ if key.is_empty() || named.contains(&column) => continue,
            _ if exposures.contains(&column) && !is_key(last(&key)) => continue,
            _ if shared.each.is_some() && !is_key(last(&key)) => "not named in `each`",
            _ if matches!(last(&key), "name" | "law") || is_list(&key) => "",
            Kind::Text if !keys_named(last(&key)).any(is_number) => "text",
            _ if !is_like_key(&key) => "not a key of any law",
            _ => "",
        };
        match reason {
            "" => reads.push((column, key)),
            _ => notes.push(format!("{}: left out {} ({reason})", table.name, table.label(column))),
        }
    }
    let is_text = |read: &Read| matches!(last(&read.1), "name" | "law") || is_list(&read.1);
    Ok(reads.into_iter().partition::<Vec<Read>, _>(is_text).into())
}

/// Calls `each` with every row as a table of keys. An empty cell is an absent key.
pub(super) fn read<T: Send>(
    file: Opened,
    (options, given): (&Options, &Shared),
    notes: &mut Vec<String>,
    each: impl Fn(&Value) -> Result<T> + Sync,
) -> Result<(Vec<T>, ExtraColumns)> {
    let mut table = Table::open(file, options, Role::Pool, notes)?;
    let flags = options.of_oasis().chain(options.all_rows.then_some("--all-rows"));
    unused(notes, &table.name, flags, "this is a table of members");
    let [texts, numbers] = columns(&table, given, notes)?;
    let (details, exposures) = (table.columns(&given.details)?, table.columns(&given.exposures)?);
    let [text_columns, number_columns] =
        [(&texts, &details), (&numbers, &exposures)].map(|(reads, more)| {
            let columns: std::collections::BTreeSet<usize> =
                reads.iter().map(|read| read.0).chain(more.iter().copied()).collect();
            columns.into_iter().collect::<Vec<usize>>()
        });
    let request =
        Request { numbers: &number_columns, texts: &text_columns, sparse: true, guessed: false };
    let cells = table.read(&request, options, notes)?;
    let constants = || given.each.iter().flatten();
    // In a tape an empty cell may mean unknown, and an absent `probability` makes a loss certain.
    for (column, key) in &numbers {
        let place = number_columns.partition_point(|other| other < column);
        let mut own = cells.numbers.iter().skip(place).step_by(number_columns.len());
        if constants().any(|each| each.0 == *key)
            && !["above", "deductible", "limit", "floor", "cap"].contains(&last(key))
            && let Some(row) = own.position(|number| number.is_nan())
        {
            let (label, line) = (table.label(*column), cells.line(row));
            let doubt = format!(
                "{label} is empty on line {line}, and each member with no number there is read without `{key}`"
            );
            warn(notes, &table.name, doubt);
        }
    }
    let keys =
        constants().map(|own| &own.0).chain(numbers.iter().chain(&texts).map(|read| &read.1));
    let keys: Vec<String> = keys.cloned().collect();
    let name = table.name.as_str();
    let member = |row: usize, shared: &[Rc<str>]| {
        let at = |column: usize, content| Value {
            file: shared[keys.len() + 1].clone(),
            line: cells.line(row),
            key: shared[column].clone(),
            content,
        };
        let mut member = at(keys.len(), Content::Table(Vec::with_capacity(keys.len())));
        for (k, (_, source)) in constants().enumerate() {
            let content = match source {
                KeyValue::Column(_) => continue,
                KeyValue::Law(law) => Content::Text(law.clone()),
                KeyValue::Number(number) => Content::Number(*number),
                KeyValue::Numbers(list) => {
                    Content::List(list.iter().map(|&own| at(k, Content::Number(own))).collect())
                }
            };
            insert(&mut member, at(k, content))?;
        }
        let first = constants().count();
        for (k, &(column, _)) in (first..).zip(&numbers) {
            let place = number_columns.partition_point(|&other| other < column);
            let number = cells.numbers[row * number_columns.len() + place];
            if !number.is_nan() {
                insert(&mut member, at(k, Content::Number(number)))?;
            }
        }
        for (k, (column, key)) in (first + numbers.len()..).zip(&texts) {
            let text = cells.text(row, *column);
            let item = |item: &str| match item.parse() {
                Ok(number) => Ok(at(k, Content::Number(number))),
                Err(_) => Err(at(k, Content::Flag(false))
                    .error(format_args!("{} is not a list such as [1, 2.5, 4]", quoted(text)))),
            };
            let content = match text {
                "" => continue,
                _ if !matches!(last(key), "name" | "law") => {
                    Content::List(items(text).map(item).collect::<Result<_>>()?)
                }
                _ => Content::Text(text.into()),
            };
            insert(&mut member, at(k, content))?;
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
    let exposure = |column: usize, row: usize| {
        let number = cells.numbers
            [row * number_columns.len() + number_columns.partition_point(|&other| other < column)];
        let problem = "an exposure must be a number that is not negative";
        if number >= 0.0 {
            Ok(number)
        } else {
            Err(table.error(problem).on_line(cells.line(row)).at(table.label(column)))
        }
    };
    let exposures =
        exposures.into_iter().map(|column| (0..count).map(|row| exposure(column, row)).collect());
    let exposures =
        given.exposures.iter().cloned().zip(exposures.collect::<Result<Vec<_>>>()?).collect();
    let details = details
        .into_iter()
        .map(|column| (0..count).map(|row| cells.text(row, column).into()).collect());
    Ok((
        members,
        ExtraColumns { exposures, details: given.details.iter().cloned().zip(details).collect() },
    ))
}

/// The items of a list. Only inside brackets does a bare comma part them, since it may be decimal.
fn items(text: &str) -> impl Iterator<Item = &str> {
    let inside = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let parts = inside.unwrap_or(text).split(move |c: char| {
        c.is_whitespace() || c == ';' || c == '|' || (c == ',' && inside.is_some())
    });
    parts.map(|part| part.trim_end_matches(',')).filter(|part| !part.is_empty())
}

/// Puts a value at its dotted key, in place of any that is there.
fn insert(table: &mut Value, value: Value) -> Result<()> {
    let prefix = if table.key.is_empty() { 0 } else { table.key.len() + 1 };
    let Content::Table(entries) = &mut table.content else {
        return Err(value.error("is part of a key that has a value of its own"));
    };
    let Some(dot) = value.key[prefix..].find('.').filter(|&dot| dot > 0) else {
        entries.retain(|entry| entry.key != value.key);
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
