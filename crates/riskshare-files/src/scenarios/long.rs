//! Tables with one row a scenario and member.

use foldhash::HashMap;
use riskshare::Model;
use riskshare_distributions::require;

use super::gather::{Frame, Groups, Rows, noun};
use super::spreads;
use super::sums::MATCH;
use super::words::{Heading, summary};
use crate::Options;
use crate::error::{Result, listed, quoted};
use crate::table::{Keys, Request, Table, folded};

/// The members of a long table.
pub(super) struct Members {
    pub(super) names: Vec<String>,
    /// The member that each label stands for, unless it is left out.
    pub(super) places: Vec<Option<u32>>,
}

impl Members {
    /// Those chosen, or else those of the labels in `order`. Spellings that differ only in case or
    /// spacing are one member.
    pub(super) fn new(
        table: &Table,
        labels: &[String],
        order: impl Iterator<Item = usize>,
        options: &Options,
    ) -> Result<Self> {
        let (mut firsts, mut spelt) = (HashMap::<String, usize>::default(), Vec::new());
        for code in order {
            firsts.entry(folded(&labels[code])).or_insert_with(|| {
                spelt.push(code);
                code
            });
        }
        let unknown = |name: &String| {
            table.error(require::unknown("member", name, spelt.iter().map(|&code| &labels[code])))
        };
        let chosen: Vec<usize> = match &options.columns {
            Some(names) => names
                .iter()
                .map(|name| firsts.get(&folded(name)).copied().ok_or_else(|| unknown(name)))
                .collect::<Result<_>>()?,
            None => spelt.clone(),
        };
        let place_of: HashMap<usize, u32> = chosen.iter().copied().zip(0..).collect();
        let place = |label: &String| place_of.get(firsts.get(&folded(label))?).copied();
        Ok(Self {
            names: chosen.iter().map(|&code| labels[code].clone()).collect(),
            places: labels.iter().map(place).collect(),
        })
    }

    pub(super) fn note(&self, table: &Table, groups: &Groups, options: &Options) -> String {
        format!(
            "{}: {} {} in the file, of {}",
            table.name,
            groups.count,
            noun(options),
            listed(self.names.iter().cloned())
        )
    }
}

/// The label of a member that is called a total, and is the sum of the others in each scenario.
fn total(members: &Keys, groups: &Groups, losses: impl Iterator<Item = f64>) -> Option<usize> {
    let total = members.labels.iter().position(|label| summary(label) == Some(Heading::Total))?;
    let (mut misses, mut size) = (vec![0.0; groups.count], 0.0);
    for ((group, &code), loss) in groups.iter().zip(&members.codes).zip(losses) {
        let is_total = code as usize == total;
        misses[group] += if is_total { -loss } else { loss };
        size += if is_total { loss.abs() } else { 0.0 };
    }
    (misses.iter().map(|miss| miss.abs()).sum::<f64>() <= MATCH * size).then_some(total)
}

pub(super) fn read(table: &mut Table, options: &Options, notes: &mut Vec<String>) -> Result<Model> {
    let (Some(_), Some(member), Some(loss)) =
        (options.keys().next(), &options.member, &options.loss)
    else {
        return Err(table.error("a table with one row a scenario and member needs all of --scenario, --member and --loss"));
    };
    let (scenario, losses) = (table.columns(options.keys())?, table.listed_columns(loss)?);
    let weight = table.columns(options.weight.iter().chain(&options.rate))?;
    let spread = table.columns(spreads::names(options).map(|own| own.1))?;
    let texts = [&scenario[..], &table.listed_columns(member)?].concat();
    let numbers = [&losses[..], &weight, &spread].concat();
    let all = [&texts[..], &numbers[..]].concat();
    if let Some(k) = (0..all.len()).find(|&k| all[..k].contains(&all[k])) {
        return Err(table.error("is given two parts to play").at(table.label(all[k])));
    }
    let mut events = table.columns(options.event.iter().flatten())?;
    events.retain(|column| options.claims && !scenario.contains(column));
    let wanted = [&texts[..], &events].concat();
    let (cells, mut keys) = table.read_keys(
        &Request { numbers: &numbers, texts: &wanted, sparse: false, guessed: false },
        options,
        notes,
    )?;
    let (rows, event) =
        (Rows { table, lines: &cells.lines, options }, Groups::events(keys.split_off(texts.len())));
    let labels = rows.joined(&texts[scenario.len()..], keys.split_off(scenario.len()))?;
    let each = || cells.numbers.chunks_exact(numbers.len());
    let loss = |row: &[f64]| row[1..losses.len()].iter().fold(row[0], |sum, more| sum + more);
    let events = keys.first().filter(|_| !spread.is_empty()).cloned();
    let groups = rows.group(&scenario, keys, notes)?;
    let total = if options.all_rows { None } else { total(&labels, &groups, each().map(loss)) };
    rows.check_labels(texts[scenario.len()], &labels, total)?;
    notes.extend(total.map(|code| {
        format!(
            "{}: left out the member {}, the total of the others",
            table.name,
            quoted(&labels.labels[code])
        )
    }));
    let members = Members::new(
        table,
        &labels.labels,
        (0..labels.labels.len()).filter(|&code| Some(code) != total),
        options,
    )?;
    notes.push(members.note(table, &groups, options));
    let weights =
        |&own: &usize| rows.weights(own, groups.iter(), each().map(|row| row[losses.len()]), notes);
    let weights = weight.first().map(weights).transpose()?;
    let spreads = |events: Keys| {
        let label = |row: usize| events.labels[events.codes[row] as usize].clone();
        spreads::of_events(rows, (&groups, label), &spread, |row| {
            let row = &cells.numbers[row * numbers.len()..][..numbers.len()];
            (loss(row), &row[numbers.len() - spread.len()..])
        })
    };
    let spreads = events.map(spreads).transpose()?;
    let frame = Frame { names: members.names, rows: groups.count, weights, spreads }.counted(
        table,
        groups.span,
        options,
        notes,
    )?;
    let entry = |(row, ((group, &code), loss)): (usize, ((usize, &u32), f64))| {
        Some((group, event(row), members.places[code as usize]? as usize, loss))
    };
    let entries =
        groups.iter().zip(&labels.codes).zip(each().map(loss)).enumerate().filter_map(entry);
    frame.gathered(cells.lines.len(), entries, options).map_err(|error| table.error(error))
}
