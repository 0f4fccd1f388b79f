//! Writing a bill, or the books of several periods.

use riskshare::{Decimal, Groups, Period, Settlement, settle};
use riskshare_files::{ClaimOptions, read_amount, read_claims, read_losses, read_prepaid};
use riskshare_numerics::printable;
use serde_json::{Map, Value, json};

use super::share::{heading, level, warn};
use crate::arguments::{Bill, Format, FundTerms, PoolFlags};
use crate::failure::{Failure, Result};
use crate::grid::{Cell, Grid, text};
use crate::output::{print, print_json, say};
use crate::provenance;
use crate::session::{self, Needs, Session};

pub(super) fn run(source: &PoolFlags, bill: &Bill, terms: &FundTerms, format: Format) -> Result {
    let unit =
        read_amount(&bill.round).map_err(|error| Failure::Usage(format!("--round: {error}")))?;
    let is_whole = bill.claims.is_some();
    let session = source.open_for(Needs {
        has_list: true,
        takes_all: is_whole,
        is_whole,
        one_of_two: None,
    })?;
    let (sheet, scheme) = (bill.input_sheet.as_ref(), &session.scheme);
    let mut settlement = if let Some(path) = &bill.claims {
        let mut asked = ClaimOptions::default();
        (asked.columns, asked.skip_unmatched) =
            (columns(&bill.claim_columns)?, bill.skip_unmatched);
        let (claims, has_periods) = source.read_beside(path, sheet, |input, options, notes| {
            read_claims(input, scheme, (options, &asked), notes)
        })?;
        session.require_rules()?;
        if has_periods && (bill.prepaid.is_some() || bill.prepaid_level.is_some()) {
            return Err(Failure::Refused("what was prepaid is for one period, and this listing has a column of them; a fund carries payments over several".into()));
        } else if has_periods {
            let (fund, layer) =
                (session.fund(terms), if session.layer == "all" { "rest" } else { &session.layer });
            return books(
                &session,
                &scheme.books(&claims, unit, fund.as_ref().map(|fund| (fund, layer)))?,
                unit,
                format,
            );
        }
        scheme.settle(&claims, unit, bill.prepaid_level)?
    } else {
        if !scheme.layers().is_empty() && source.layer.is_none() {
            say(
                "warning",
                "these are taken as the losses in the layer `rest`; --claims takes claims through all the layers",
            );
        }
        let path = bill.losses.as_deref().unwrap_or("-".as_ref());
        let losses = source.read_beside(path, sheet, |input, options, notes| {
            read_losses(input, session.names(), options, notes)
        })?;
        settle(&session.rule()?, &losses, unit, bill.prepaid_level)?
    };
    if terms.contribution.or(terms.opening).or(terms.interest).or(terms.ceiling).is_some() {
        say(
            "warning",
            "the fund has no effect, since it is carried over a listing with a column `period`",
        );
    }
    if let Some(path) = &bill.prepaid {
        let prepaid = source.read_beside(path, None, |input, options, notes| {
            read_prepaid(input, session.names(), options, notes)
        })?;
        settlement = settlement.with_prepaid(&prepaid)?;
    }
    if is_whole {
        session::warn(scheme.rule("rest").as_ref().map_or(&[], |rule| rule.caveats()));
    }
    warn([&settlement.sharing].into_iter());
    let accounts = Accounts::of(&session, &settlement, unit);
    match format {
        Format::Csv => {
            // The rows are the members', and scripts count on that.
            cover(&settlement)
                .iter()
                .for_each(|cover| say("note", cover[..1].to_lowercase() + &cover[1..]));
            print(accounts.grid("member", session.names(), &accounts.rows).csv())
        }
        Format::Table => {
            let calls = if settlement.accounts[0].call.is_some() {
                " A negative call is a refund."
            } else {
                ""
            };
            let cover = cover(&settlement).map_or(String::new(), |cover| format!(" {cover}."));
            let heading = if settlement.layers.is_empty() {
                heading(&session, &settlement.sharing)
            } else {
                format!("The claims come to {}\n", settlement.total)
            };
            print(format!(
                "{heading}\n{}\nA positive transfer is paid into the pool.{calls}{cover}\n",
                accounts.tables()
            ))
        }
        Format::Json => {
            let mut answer = accounts.document(&settlement);
            (answer["rule"], answer["unit"], answer["prepaid_level"]) =
                (session.options.name().into(), unit.to_string().into(), bill.prepaid_level.into());
            print_json(answer)
        }
    }
}

/// The pairs in lists such as `member=Policy,loss=Paid`.
pub(super) fn columns(lists: &[String]) -> Result<Vec<(String, String)>> {
    let pair = |item: String| match item.split_once('=') {
        Some((role, column)) => {
            Ok((role.trim().to_lowercase(), column.trim().trim_matches('"').into()))
        }
        None => Err(Failure::Usage(format!(
            "--claim-columns: `{item}` must be a pair, such as member=Policy"
        ))),
    };
    lists.iter().flat_map(|list| session::names(list)).map(pair).collect()
}

fn cover(settlement: &Settlement) -> Option<String> {
    Some(match (settlement.ceded?, settlement.premiums) {
        (ceded, Some(premiums)) => format!("Reinsurers pay {ceded}, and are paid {premiums}"),
        (ceded, None) => format!("Stop-loss cover pays {ceded}"),
    })
}

fn books(session: &Session, periods: &[Period], unit: Decimal, format: Format) -> Result {
    warn(periods.iter().map(|period| &period.settlement.sharing));
    let accounts = |period: &Period| {
        let mut accounts = Accounts::of(session, &period.settlement, unit);
        accounts.keys.extend(period.fund.map_or(&[][..], |_| &["contribution", "call", "equity"]));
        for (row, own) in accounts.rows.iter_mut().zip(&period.equities) {
            row.extend([own.contribution, own.call, own.equity]);
        }
        accounts
    };
    match format {
        Format::Table => {
            let table = |period: &Period| {
                let fund = period
                    .fund
                    .map_or(String::new(), |fund| format!(", and the fund closes at {fund}"));
                let cover =
                    cover(&period.settlement).map_or(String::new(), |cover| format!(" {cover}."));
                format!(
                    "Period {}: the claims come to {}{fund}.{cover}\n\n{}\n",
                    period.period,
                    period.settlement.total,
                    accounts(period).tables()
                )
            };
            let calls = if periods.iter().any(|period| period.fund.is_some()) {
                " A negative call is a dividend."
            } else {
                ""
            };
            print(format!(
                "{}The rule is {}.{calls}\n",
                periods.iter().map(table).collect::<String>(),
                session.options
            ))
        }
        Format::Csv => {
            let titles = periods.first().map(|first| accounts(first).titles()).unwrap_or_default();
            let mut grid = Grid::new(["period".into(), "member".into()].into_iter().chain(titles));
            for period in periods {
                for (name, row) in session.names().iter().zip(accounts(period).rows) {
                    grid.push(
                        [Cell::Exact(period.period.to_string()), text(name)]
                            .into_iter()
                            .chain(row.iter().map(exact)),
                    );
                }
            }
            print(grid.csv())
        }
        Format::Json => {
            let document = |period: &Period| {
                let mut answer = accounts(period).document(&period.settlement);
                (answer["period"], answer["fund"]) =
                    (period.period.into(), period.fund.map(|fund| fund.to_string()).into());
                answer
            };
            print_json(
                json!({"rule": session.options.name(), "unit": unit.to_string(), "periods": periods.iter().map(document).collect::<Vec<_>>()}),
            )
        }
    }
}

fn exact(amount: &Decimal) -> Cell {
    Cell::Exact(amount.to_string())
}

/// A row of amounts for each member: those of the `layers`, and then those under the `keys`.
struct Accounts<'a> {
    session: &'a Session,
    layers: Vec<String>,
    keys: Vec<&'static str>,
    rows: Vec<Vec<Decimal>>,
    unit: Decimal,
}

impl<'a> Accounts<'a> {
    fn of(session: &'a Session, settlement: &Settlement, unit: Decimal) -> Self {
        let row = |own: &riskshare::Account| {
            own.layers
                .iter()
                .copied()
                .chain([own.loss, own.share, own.transfer])
                .chain(own.prepaid)
                .chain(own.call)
                .collect()
        };
        let (rows, layers): (Vec<Vec<Decimal>>, _) =
            (settlement.accounts.iter().map(row).collect(), settlement.layers.clone());
        let keys = ["loss", "share", "transfer", "prepaid", "call"][..rows[0].len() - layers.len()]
            .to_vec();
        Self { session, layers, keys, rows, unit }
    }

    /// A layer that is named like a key is marked as a layer.
    fn titles(&self) -> Vec<String> {
        let layer = |name: &String| {
            if self.keys.contains(&&**name) || ["member", "period"].contains(&&**name) {
                format!("layer {name}")
            } else {
                name.clone()
            }
        };
        self.layers.iter().map(layer).chain(self.keys.iter().map(|key| key.to_string())).collect()
    }

    fn sums(&self, members: &[usize]) -> Vec<Decimal> {
        let sum = |k: usize| {
            let mut sum = members
                .iter()
                .fold(Decimal::ZERO, |sum, &i| sum.saturating_add(self.rows[i][k]))
                .normalize();
            sum.rescale(sum.scale().max(self.unit.scale()));
            sum
        };
        (0..self.rows[0].len()).map(sum).collect()
    }

    fn subtotals(&self, groups: &Groups) -> Vec<Vec<Decimal>> {
        groups.members().iter().map(|members| self.sums(members)).collect()
    }

    fn grid(&self, subject: &str, names: &[String], rows: &[Vec<Decimal>]) -> Grid {
        let mut grid = Grid::new([printable(subject)].into_iter().chain(self.titles()));
        names.iter().zip(rows).for_each(|(name, row)| {
            grid.push([text(name)].into_iter().chain(row.iter().map(exact)))
        });
        grid
    }

    /// The members, and then each way of grouping them.
    fn tables(&self) -> String {
        let mut members = self.grid("member", self.session.names(), &self.rows);
        members.push(
            [text("total")]
                .into_iter()
                .chain(self.sums(&(0..self.rows.len()).collect::<Vec<_>>()).iter().map(exact)),
        );
        let groups =
            self.session.scheme.groups().iter().map(|(column, groups)| {
                self.grid(column, groups.labels(), &self.subtotals(groups))
            });
        [members]
            .into_iter()
            .chain(groups)
            .map(|grid| grid.aligned())
            .collect::<Vec<_>>()
            .join("\n")
    }

    fn fields(&self, row: &[Decimal]) -> Map<String, Value> {
        let (layers, own) = row.split_at(self.layers.len());
        let mut fields: Map<_, _> = self
            .keys
            .iter()
            .zip(own)
            .map(|(key, amount)| (key.to_string(), amount.to_string().into()))
            .collect();
        fields.extend((!layers.is_empty()).then(|| {
            (
                "layers".into(),
                self.layers.iter().zip(layers.iter().map(Decimal::to_string)).collect(),
            )
        }));
        fields
    }

    fn document(&self, settlement: &Settlement) -> Value {
        let member = |(name, row): (&String, &Vec<Decimal>)| {
            [("member".into(), json!(name))]
                .into_iter()
                .chain(self.fields(row))
                .collect::<Map<_, _>>()
        };
        let sharing = &settlement.sharing;
        let mut answer = json!({
            "error_estimate": sharing.error_estimate(),
            "standard_errors": sharing.standard_errors(),
            "total": settlement.total.to_string(),
            "level": level(sharing),
            "members": self.session.names().iter().zip(&self.rows).map(member).collect::<Vec<_>>(),
        });
        for (key, amount) in [("ceded", settlement.ceded), ("premiums", settlement.premiums)] {
            amount.into_iter().for_each(|amount| answer[key] = amount.to_string().into());
        }
        for (column, groups) in self.session.scheme.groups() {
            answer["groups"][column] = groups
                .labels()
                .iter()
                .zip(self.subtotals(groups).iter().map(|row| self.fields(row)))
                .collect();
        }
        provenance::keys(answer, sharing.engine(), sharing.method(), sharing.known())
    }
}
