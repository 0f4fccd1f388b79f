//! One printed page for one member, with no figure of any other.

use std::collections::HashMap;

use rayon::prelude::*;
use riskshare_aggregation::Evaluator;
use riskshare_chart::escape;
use riskshare_chart::html::{self, paragraph, section, table};
use riskshare_distributions::require;
use riskshare_numerics::{brief, decimals, fixed};

use super::{Bills, Report, STEPS, tower};
use crate::sheet::capitalised;
use crate::{Amount, Distribution, Figure, Result, Sheet, expected_losses};

/// The levels of a good, a usual and a bad year.
const YEARS: [f64; 3] = [0.1, 0.5, 0.99];

/// A layer that is shared, with every member's shares in those years.
struct Shared<'a> {
    name: &'a str,
    pool: Evaluator,
    shares: [Option<Vec<Figure>>; 3],
}

/// Amounts for one page, and how the worst of them is known.
struct Amounts(Vec<Figure>, usize);

impl Amounts {
    fn cell(&mut self, figure: impl Into<Option<Figure>>) -> String {
        let figure = figure.into();
        self.0.extend(figure);
        figure.map_or("-".into(), |figure| fixed(figure.value, self.1))
    }

    /// The figures of one row of a sheet, as a table of their own.
    fn table(&mut self, sheet: &Sheet, row: usize) -> String {
        let (titles, cells): (Vec<String>, Vec<String>) = sheet
            .row(row)
            .map(|(key, figure)| (capitalised(&key.replace('_', " ")), self.cell(figure)))
            .unzip();
        table(&titles, &[cells])
    }
}

impl Report {
    /// A statement for each of these `names`: its bill by layer, its details, what it would pay in a
    /// good, a usual and a bad year and would face alone, and its part in any fund and moves. The
    /// pool is worked out once for all of them.
    ///
    /// # Errors
    ///
    /// If a name is unknown, or as for [`page`](Self::page).
    pub fn statements(&self, names: &[impl AsRef<str>]) -> Result<Vec<String>> {
        let (scheme, all) = (&self.scheme, self.scheme.names());
        let places: HashMap<&str, usize> = all.iter().map(String::as_str).zip(0..).collect();
        let place = |name: &str| {
            places.get(name).copied().ok_or_else(|| require::unknown("member", name, all))
        };
        let members: Vec<usize> =
            names.iter().map(|name| place(name.as_ref())).collect::<Result<_>>()?;
        let bills = self.bills()?;
        let layers: Vec<&str> = match bills.layer {
            "all" => scheme.layers().iter().map(|layer| &*layer.name).chain(["rest"]).collect(),
            layer => vec![layer],
        };
        let means: Vec<(&str, Vec<Figure>)> = layers
            .into_iter()
            .map(|layer| Ok((layer, expected_losses(scheme.pool(layer)?)?)))
            .collect::<Result<_>>()?;
        let shared = |name| {
            let (pool, rule) = (scheme.pool(name)?, scheme.rule(name)?);
            let law = Distribution::of_total(&pool)?;
            let at = |level: f64| -> Result<Option<Vec<Figure>>> {
                let total = law.quantile(level)?.value;
                Ok(rule
                    .reaches(total)
                    .then(|| rule.share(total))
                    .transpose()?
                    .map(|sharing| sharing.figures().collect()))
            };
            Ok(Shared {
                name,
                pool: Evaluator::of(pool),
                shares: [at(YEARS[0])?, at(YEARS[1])?, at(YEARS[2])?],
            })
        };
        let shared: Vec<Shared> =
            self.shared(&bills)?.into_iter().map(shared).collect::<Result<_>>()?;
        let details: Vec<HashMap<&String, &String>> = self
            .details
            .iter()
            .map(|column| column.1.iter().map(|(name, entry)| (name, entry)).collect())
            .collect();
        let statement = |&i: &usize| {
            let mut amounts =
                Amounts(Vec::new(), decimals([bills.sums[i].value, bills.expected[i].value]));
            let mut body =
                section("Your contribution", &self.bill(&bills, &means, i, &mut amounts));
            let entries = self.details.iter().zip(&details).filter_map(|(column, entries)| {
                Some((capitalised(&column.0), *entries.get(&all[i])?))
            });
            let (titles, cells): (Vec<String>, Vec<String>) = entries
                .map(|(title, entry)| {
                    (
                        title,
                        entry
                            .parse()
                            .ok()
                            .filter(|_| entry.contains('.') || entry.len() > 4)
                            .map_or(entry.clone(), brief),
                    )
                })
                .unzip();
            if !titles.is_empty() {
                let weight = titles.iter().any(|title| title == "Credibility").then(|| paragraph("Credibility is the weight, from 0 to 1, that your own record has against that of members like you."));
                body += &section(
                    "Your record",
                    &(table(&titles, &[cells]) + &weight.unwrap_or_default()),
                );
            }
            body += &section("In the pool, and alone", &self.years(&shared, i, &mut amounts)?);
            if let Some((_, found)) = &bills.fund {
                body += &section(
                    &format!("The fund, over {} years", self.years),
                    &amounts.table(&found.members, i),
                );
            }
            let moved = bills.moved.as_ref().and_then(|own| {
                Some((&own.members, own.members.labels().iter().position(|name| *name == all[i])?))
            });
            body.extend(moved.map(|(sheet, row)| {
                section("What moved", &(amounts.table(sheet, row) + &paragraph(STEPS)))
            }));
            body += &paragraph(&format!("The amounts are {}.", Figure::accuracy(amounts.0)));
            Ok(html::page(&format!("{}: {}", self.title, all[i]), &body))
        };
        members.par_iter().map(statement).collect::<Vec<_>>().into_iter().collect()
    }

    fn bill(
        &self,
        bills: &Bills,
        means: &[(&str, Vec<Figure>)],
        i: usize,
        amounts: &mut Amounts,
    ) -> String {
        let mut rows = Vec::new();
        for (name, means) in means {
            let (layer, paid) = (
                self.scheme.layers().iter().find(|own| own.name == *name),
                bills.parts.get(i, name),
            );
            let margin =
                paid.map(|paid| paid.less(means[i])).filter(|margin| margin.value.is_finite());
            let name = if self.scheme.layers().is_empty() { "all losses" } else { name };
            let payer = layer.map_or("the pool", tower::payer);
            rows.push(vec![
                name.into(),
                payer.into(),
                amounts.cell(means[i]),
                amounts.cell(margin),
                amounts.cell(paid),
            ]);
        }
        let basis = match bills.amount {
            Amount::Level(level) => format!("At the level {level}"),
            Amount::Total(_) => "For the total that was set".into(),
        };
        let lead = format!("{basis}, you put in {}.", amounts.cell(bills.sums[i]));
        let margin = "The margin is what you pay beyond your expected loss. In a reinsured layer you pay your part of the premium.";
        let margin = if self.scheme.layers().is_empty() {
            margin.split_inclusive('.').next().unwrap_or(margin)
        } else {
            margin
        };
        format!("<p class=\"lead\">{}</p>\n", escape(&lead))
            + &table(&["Layer", "Borne by", "Your expected loss", "Margin", "You put in"], &rows)
            + &paragraph(margin)
    }

    fn years(&self, shared: &[Shared], i: usize, amounts: &mut Amounts) -> Result<String> {
        let mut rows = Vec::new();
        for layer in shared {
            let alone = Distribution::of_total(
                layer.pool.unsampled().or_simulated(|pool| pool.part(&[i]))?.to_pool(),
            )?;
            let [good, usual, bad] = YEARS.map(|level| alone.quantile(level).map(Some));
            let pooled = layer.shares.each_ref().map(|shares| Some(shares.as_ref()?[i]));
            for (what, figures) in
                [("Your share", pooled), ("Your own losses", [good?, usual?, bad?])]
            {
                rows.push(
                    [format!("{what}{}", self.place(layer.name))]
                        .into_iter()
                        .chain(figures.map(|figure| amounts.cell(figure)))
                        .collect(),
                );
            }
        }
        let years = "One year in ten is better than a good one, and one in a hundred is worse than a bad one. Your share follows the pool's year, and your own losses are what you would face alone.";
        Ok(table(&["", "A good year", "A usual year", "A bad year"], &rows) + &paragraph(years))
    }
}
