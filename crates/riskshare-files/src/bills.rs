//! What a bill is made from: a listing of claims, what was paid in, and last time's shares.

use riskshare::{Claim, Decimal, Scheme};
use riskshare_distributions::require;

use crate::error::{FileError, Result, listed, quoted};
use crate::listing::{self, Listing, Wanted, finder};
use crate::table::{Request, Table};
use crate::{Input, Options};

/// How to read a listing of claims.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ClaimOptions {
    /// Other names for its columns `member`, `loss`, `event` and `period`, each after that word. A
    /// column for `date` stands in place of the period.
    pub columns: Vec<(String, String)>,
    /// Whether to leave out the claims of those who are not members.
    pub skip_unmatched: bool,
}

/// The claims in a listing with the columns `member` and `loss`, and perhaps `event` and `period`;
/// and whether it has periods. Those of members that the scheme has left out are left out too.
///
/// # Errors
///
/// If the file cannot be read, has a bad cell, or has a claim of someone unknown.
pub fn read_claims(
    input: Input,
    scheme: &Scheme,
    (options, asked): (&Options, &ClaimOptions),
    notes: &mut Vec<String>,
) -> Result<(Vec<Claim>, bool)> {
    const ROLES: [&str; 5] = ["member", "loss", "event", "period", "date"];
    let table = listing::open(input, options, notes)?;
    if let Some((role, _)) = asked.columns.iter().find(|own| !ROLES.contains(&&*own.0)) {
        return Err(table.error(require::unknown("column of a listing", role, ROLES)));
    }
    let [member, loss, event, period, date] = ROLES.map(|role| {
        let named = asked.columns.iter().rfind(|own| own.0 == role).map(|own| &*own.1);
        named.or((role != "date" && table.has(role)).then_some(role))
    });
    let wanted = Wanted {
        member: member.unwrap_or("member"),
        loss: loss.or(Some("loss")),
        label: event,
        period,
        date,
        numbers: &[],
        is_exact: true,
    };
    let has_periods = period.or(date).is_some();
    if table.has_no_rows() {
        table.listed_columns(wanted.member)?;
        notes.push(format!("{}: there is no claim", table.name));
        return Ok((Vec::new(), has_periods));
    }
    let listing = Listing::read(table, wanted, options, notes)?;
    listing.require_losses()?;
    let (find, find_absent) = (finder(scheme.members()), finder(scheme.absent()));
    let places: Vec<Option<usize>> = listing.members.labels.iter().map(|name| find(name)).collect();
    let (mut claims, mut skipped) = (Vec::with_capacity(listing.lines.len()), Vec::new());
    for row in 0..listing.lines.len() {
        let name = listing.members.label(row);
        match places[listing.members.codes[row] as usize] {
            Some(member) => {
                let mut claim = Claim::new(member, listing.amounts[row]);
                claim.event = listing
                    .labels
                    .as_ref()
                    .filter(|events| !events.label(row).is_empty())
                    .map(|events| events.codes[row]);
                claim.period = listing.period(row);
                claims.push(claim);
            }
            None if asked.skip_unmatched || find_absent(name).is_some() => {
                skipped.push(format!("{} (line {})", quoted(name), listing.line(row)))
            }
            None => {
                let unknown = require::unknown("member", name, scheme.members());
                let problem = format!("{unknown}. --skip-unmatched leaves such claims out");
                return Err(FileError::new(&listing.name, problem).on_line(listing.line(row)));
            }
        }
    }
    notes.extend((!skipped.is_empty()).then(|| {
        format!("{}: left out the claims of {}", listing.name, listed(skipped.into_iter()))
    }));
    Ok((claims, has_periods))
}

/// What each member has paid in, from a table with the columns `member` and `prepaid`. One that is
/// not listed has paid nothing.
///
/// # Errors
///
/// As for [`read_losses`](crate::read_losses).
pub fn read_prepaid(
    input: Input,
    members: &[String],
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Vec<Decimal>> {
    crate::lists::read_amounts(input, (members, "prepaid"), options, notes)
}

/// Each member's share last time, if it had one. The file has the columns `member` and `share`, or
/// is the one result that `--output` wrote. Those who have left are added to `notes`.
///
/// # Errors
///
/// If the file cannot be read, or has none of the members, or one of them twice.
pub fn read_previous(
    input: Input,
    members: &[String],
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Vec<Option<f64>>> {
    let file = input.open()?;
    let name = file.name.clone();
    let shares = match file.head.trim_ascii_start().starts_with(b"{") {
        true => of_json(
            serde_json::from_reader(std::io::BufReader::new(file.raw())).unwrap_or_default(),
        )
        .ok_or_else(|| {
            FileError::new(&name, "must be JSON with `members` and one result with `shares`")
        })?,
        false => {
            of_table(Table::open(file, options, crate::table::Role::Pool, notes)?, options, notes)?
        }
    };
    let (find, mut previous, mut left) = (finder(members), vec![None; members.len()], Vec::new());
    for (member, share) in shares {
        match find(&member).map(|i| previous[i].replace(share)) {
            None => left.push(quoted(&member)),
            Some(None) => {}
            Some(Some(_)) => {
                return Err(FileError::new(&name, format_args!("has {} twice", quoted(&member))));
            }
        }
    }
    let free: Vec<String> = members
        .iter()
        .zip(&previous)
        .filter(|own| own.1.is_none())
        .map(|own| quoted(own.0))
        .collect();
    if free.len() == members.len() {
        return Err(FileError::new(
            &name,
            format_args!("has none of the members, but has {}", listed(left.into_iter())),
        ));
    }
    for (names, what) in
        [(left, "no longer in the pool"), (free, "with no previous share, and so free")]
    {
        notes.extend(
            (!names.is_empty()).then(|| format!("{name}: {what}: {}", listed(names.into_iter()))),
        );
    }
    Ok(previous)
}

fn of_json(answer: serde_json::Value) -> Option<Vec<(String, f64)>> {
    let [result] = &answer["results"].as_array()?[..] else { return None };
    let pairs = answer["members"].as_array()?.iter().zip(result["shares"].as_array()?);
    pairs.map(|(name, share)| Some((name.as_str()?.into(), share.as_f64()?))).collect()
}

fn of_table(
    mut table: Table,
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Vec<(String, f64)>> {
    if table.header.get(..2).is_none_or(|start| start != ["total", "level"]) {
        let listing = Listing::read(
            table,
            Wanted { member: "member", loss: Some("share"), ..Wanted::default() },
            options,
            notes,
        )?;
        listing.require_losses()?;
        return Ok((0..listing.lines.len())
            .map(|row| (listing.members.label(row).into(), listing.losses[row]))
            .collect());
    }
    // After the shares come their errors and the like, under these headers.
    const BESIDE: [&str; 5] =
        ["standard error of ", "slope of ", "stand-alone ", "error estimate of ", "layer "];
    let is_member = |name: &str| {
        !(BESIDE.iter().any(|start| name.starts_with(start))
            || name == "ceded"
            || name.ends_with("_estimate")
            || name.ends_with("_error"))
    };
    let columns: Vec<usize> =
        (2..table.header.len()).filter(|&column| is_member(&table.header[column])).collect();
    let cells = table.read(
        &Request { numbers: &columns, texts: &[], sparse: false, guessed: false },
        options,
        notes,
    )?;
    if cells.lines.len() > 1 {
        return Err(table.error("has several results; keep the row of last time's shares"));
    }
    Ok(columns.into_iter().map(|column| table.header[column].clone()).zip(cells.numbers).collect())
}
