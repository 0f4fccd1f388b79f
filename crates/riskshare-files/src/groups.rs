//! Tables of the members' groups.

use riskshare::Groups;

use crate::error::{Result, listed, quoted};
use crate::input::Opened;
use crate::listing::finder;
use crate::table::{Kind, Request, Role, Table, folded};
use crate::{Input, Options};

/// Each column of labels in a table with the column `member` or `name`, as groups of these `members`.
/// A member table will do: the keys of laws, and amounts, are no labels.
///
/// # Errors
///
/// If the file cannot be read, or a member has no row or two.
pub fn read_groups(
    input: Input,
    members: &[String],
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Vec<(String, Groups)>> {
    read(input.open()?, members, options, notes)
}

pub(crate) fn read(
    file: Opened,
    members: &[String],
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Vec<(String, Groups)>> {
    let mut table = Table::open(file, options, Role::Pool, notes)?;
    table.require_distinct_names()?;
    let names =
        table.column(if table.has("name") && !table.has("member") { "name" } else { "member" })?;
    let is_label = |&column: &usize| {
        let name = folded(&table.header[column]);
        let is_key = crate::pool::is_key(name.rsplit('.').next().unwrap_or(""))
            || ["claims", "exposure"].contains(&&*name);
        let is_amount = table.kind(column) == Kind::Number && table.whole_numbers(column).is_none();
        column != names
            && !(name.is_empty() || is_key || is_amount || table.indexes.contains(&column))
    };
    let columns: Vec<usize> = (0..table.header.len()).filter(is_label).collect();
    if columns.is_empty() {
        return Err(table.error("has no column of labels beside the members' names"));
    }
    let request = Request {
        numbers: &[],
        texts: &[&columns[..], &[names]].concat(),
        sparse: true,
        guessed: false,
    };
    let cells = table.read(&request, options, notes)?;
    let (find, mut rows, mut strangers) = (finder(members), vec![None; members.len()], Vec::new());
    for row in 0..cells.lines.len() {
        let name = cells.text(row, names);
        match find(name).map(|i| rows[i].replace(row)) {
            None => strangers.push(quoted(name)),
            Some(None) => {}
            Some(Some(first)) => {
                let problem = format!(
                    "{} is repeated from line {}; give each member one row",
                    quoted(name),
                    cells.line(first)
                );
                return Err(table.error(problem).on_line(cells.line(row)));
            }
        }
    }
    let missing: Vec<&String> =
        members.iter().zip(&rows).filter(|own| own.1.is_none()).map(|own| own.0).collect();
    if let Some(first) = missing.first() {
        let others = strangers.iter().map(|name| name.trim_matches('`'));
        let like = match riskshare_distributions::require::unknown("member", first, others) {
            riskshare::Error::UnknownName { suggestion: Some(name), .. } => {
                format!("; is {} meant for {}?", quoted(&name), quoted(first))
            }
            _ => String::new(),
        };
        return Err(table.error(format_args!(
            "has no row for {}{like}",
            listed(missing.iter().map(|name| quoted(name)))
        )));
    }
    notes
        .extend((!strangers.is_empty()).then(|| {
            format!("{}: not in the pool: {}", table.name, listed(strangers.into_iter()))
        }));
    let groups = |column: usize| {
        let keys = cells.keys(column).respelt();
        let label = |&row: &usize| {
            Some(keys.label(row)).filter(|label| !label.is_empty()).unwrap_or("(none)")
        };
        (table.header[column].clone(), Groups::new(rows.iter().flatten().map(label)))
    };
    Ok(columns.into_iter().map(groups).collect())
}
