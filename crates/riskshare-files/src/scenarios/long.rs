//! Tables with one row a scenario and member.

use std::collections::HashMap;
use std::hash::Hash;

use riskshare::Model;
use riskshare_distributions::limits;

use crate::Options;
use crate::error::{Result, listed, quoted};
use crate::table::{Cells, Request, Table, folded};

/// The columns of a long table, as a pool file names them.
pub(crate) struct Long {
    pub(crate) scenario: Vec<String>,
    pub(crate) member: String,
    pub(crate) loss: String,
    /// The number of scenarios, if those with no loss are left out.
    pub(crate) count: Option<u64>,
}

/// Losses gathered by scenario and member, in the order first seen. Repeated pairs are summed.
pub(super) struct Pivot<K> {
    scenarios: HashMap<K, usize>,
    /// Each scenario's weight.
    pub(super) weights: Vec<f64>,
    members: HashMap<String, usize>,
    names: Vec<String>,
    entries: Vec<(u32, u32, f64)>,
}

impl<K: Hash + Eq> Pivot<K> {
    pub(super) fn new(table: &Table, rows: usize) -> Result<Self> {
        limits::ensure_memory(16 * rows).map_err(|error| table.error(error))?;
        Ok(Self {
            scenarios: HashMap::new(),
            weights: vec![],
            members: HashMap::new(),
            names: vec![],
            entries: Vec::with_capacity(rows),
        })
    }

    /// The index of a member. Spellings that differ only in case or spacing are one member.
    pub(super) fn member(&mut self, name: &str) -> usize {
        if let Some(&member) = self.members.get(name) {
            return member;
        }
        let member = *self.members.entry(folded(name)).or_insert(self.names.len());
        self.names.extend((member == self.names.len()).then(|| name.into()));
        self.members.insert(name.into(), member);
        member
    }

    /// Adds a loss, and returns the weight that its scenario had from the first.
    pub(super) fn add(&mut self, scenario: K, weight: f64, member: &str, loss: f64) -> f64 {
        let scenario = *self.scenarios.entry(scenario).or_insert(self.weights.len());
        self.weights.extend((scenario == self.weights.len()).then_some(weight));
        let member = self.member(member);
        self.entries.push((scenario as u32, member as u32, loss));
        self.weights[scenario]
    }

    /// The model, with one more scenario of no loss that has the weight `missing`.
    pub(super) fn model(
        mut self,
        table: &Table,
        missing: f64,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Model> {
        let find = |name: &String| {
            let unknown = || {
                table.error(riskshare_distributions::require::unknown("member", name, &self.names))
            };
            self.members.get(&folded(name)).copied().ok_or_else(unknown)
        };
        let chosen: Vec<usize> = match &options.columns {
            Some(names) => names.iter().map(find).collect::<Result<_>>()?,
            None => (0..self.names.len()).collect(),
        };
        let mut places = vec![None; self.names.len()];
        chosen.iter().enumerate().for_each(|(place, &member)| places[member] = Some(place));
        let names: Vec<String> = chosen.iter().map(|&member| self.names[member].clone()).collect();
        notes.push(format!(
            "{}: {} scenarios in the file, of {}",
            table.name,
            self.weights.len(),
            listed(names.iter().cloned())
        ));
        self.weights.extend((missing > 0.0).then_some(missing));
        let size = limits::CELLS.check(self.weights.len().saturating_mul(names.len()));
        let mut losses = size.and_then(limits::zeros).map_err(|error| table.error(error))?;
        for (scenario, member, loss) in self.entries {
            places[member as usize]
                .into_iter()
                .for_each(|place| losses[scenario as usize * names.len() + place] += loss);
        }
        super::model(table, names, losses, Some(&self.weights))
    }
}

/// The text of a cell that identifies a scenario or a member.
pub(super) fn key<'a>(
    table: &Table,
    cells: &'a Cells,
    row: usize,
    column: usize,
) -> Result<&'a str> {
    let empty = || {
        table
            .error("the cell is empty, so the row belongs nowhere; fill it in")
            .on_line(cells.line(row))
            .at(table.label(column))
    };
    Some(cells.text(row, column)).filter(|text| !text.is_empty()).ok_or_else(empty)
}

impl Long {
    pub(super) fn read(
        &self,
        table: &mut Table,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Model> {
        let texts = table.columns(self.scenario.iter().chain([&self.member]))?;
        let numbers = table.columns([&self.loss].into_iter().chain(&options.weight))?;
        let all = [&texts[..], &numbers[..]].concat();
        if let Some(k) = (0..all.len()).find(|&k| all[..k].contains(&all[k])) {
            return Err(table.error("is given two parts to play").at(table.label(all[k])));
        }
        let cells = table.read(
            &Request { numbers: &numbers, texts: &texts, sparse: false, guessed: false },
            options,
            notes,
        )?;
        let mut pivot = Pivot::new(table, cells.lines.len())?;
        for (row, values) in cells.numbers.chunks_exact(numbers.len()).enumerate() {
            let mut keys: Vec<&str> = texts
                .iter()
                .map(|&column| key(table, &cells, row, column))
                .collect::<Result<_>>()?;
            if let Some(label) = keys
                .iter()
                .find(|label| !options.all_rows && super::words::summary(label).is_some())
            {
                let problem = format!(
                    "{} looks like a summary; leave it out with --skip-row and that label, or pass --all-rows",
                    quoted(label)
                );
                return Err(table.error(problem).on_line(cells.line(row)));
            }
            let weight = values
                .get(1)
                .map_or(Ok(1.0), |&value| super::weight(table, &cells, row, numbers[1], value))?;
            let member = keys.pop().unwrap_or_default();
            let first = pivot.add(keys, weight, member, values[0]);
            if first != weight {
                let problem = format!(
                    "the weight {weight} differs from {first}, which this scenario has on an earlier line"
                );
                return Err(table
                    .error(problem)
                    .on_line(cells.line(row))
                    .at(table.label(numbers[1])));
            }
        }
        let found = pivot.weights.len() as u64;
        let missing = match self.count {
            Some(_) if options.weight.is_some() => {
                return Err(table
                    .error("cannot have both weights and a `count` of equally likely scenarios"));
            }
            Some(count) if count < found => {
                return Err(table.error(format_args!(
                    "has {found} scenarios, more than the `count` of {count}"
                )));
            }
            count => count.map_or(0, |count| count - found),
        };
        notes.extend(
            (missing > 0)
                .then(|| format!("{}: added {missing} scenarios with no loss", table.name)),
        );
        pivot.model(table, missing as f64, options, notes)
    }
}
