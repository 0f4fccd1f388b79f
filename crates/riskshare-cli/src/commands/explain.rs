//! Writing why the bills moved.

use riskshare::{Amount, explain};
use riskshare_numerics::brief;
use serde_json::json;

use crate::arguments::{Format, PoolFlags};
use crate::failure::{Failure, Result};
use crate::grid::Grid;
use crate::output::{print, print_json};
use crate::session::{Needs, Session};

/// The old pool and the new, under the same flags.
pub(super) fn open(
    source: &PoolFlags,
    paths: [&std::path::Path; 2],
    needs: Needs,
) -> Result<[Session; 2]> {
    let [old, new] = paths.map(|path| source.open_for(Needs { one_of_two: Some(path), ..needs }));
    let sessions = [old?, new?];
    // A name need be in only one of them.
    let unknown: Vec<&String> =
        sessions[1].unknown.iter().filter(|name| sessions[0].unknown.contains(name)).collect();
    sessions[1].scheme.without(&unknown)?;
    Ok(sessions)
}

pub(super) fn run(
    source: &PoolFlags,
    new: &std::path::Path,
    amounts: &[Amount],
    format: Format,
) -> Result {
    let (Some((&first, &second)), ..=2) = (amounts.first().zip(amounts.last()), amounts.len())
    else {
        return Err(Failure::Usage(
            "give the level or the total once, or once for each pool".into(),
        ));
    };
    let [old, new] =
        open(source, [&source.pool, new], Needs { takes_all: true, ..Needs::default() })?;
    for own in [&old, &new] {
        if own.layer == "all" { own.require_rules() } else { own.spec().map(drop) }?;
    }
    let found = explain(&old.scheme, &new.scheme, &new.layer, [first, second])?;
    match format {
        Format::Table => {
            let [from, to] = [(&old, first), (&new, second)].map(|(own, amount)| match amount {
                Amount::Level(level) => format!("{} at the level {level}", own.options),
                Amount::Total(total) => format!("{} at the total {}", own.options, brief(total)),
            });
            let groups = found
                .groups
                .iter()
                .map(|(column, sheet)| format!("\n{}", sheet.text(&format!("By {column}"))));
            print(
                found.members.text(&format!("From {from} to {to}{}", new.place()))
                    + &groups.collect::<String>(),
            )
        }
        Format::Csv => print(Grid::of_sheet(&found.members).csv()),
        Format::Json => {
            let mut answer = json!({"members": found.members, "known": found.members.known()});
            if !found.groups.is_empty() {
                answer["groups"] =
                    found.groups.iter().map(|(column, sheet)| (column, json!(sheet))).collect();
            }
            print_json(crate::provenance::layer(answer, &new))
        }
    }
}
