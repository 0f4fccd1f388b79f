//! A fitted pool as a pool file and a member table, which read back to the last digit.

use std::path::{Path, PathBuf};

use riskshare_fit::{ClaimsFit, CredibilityFit, EllipticalFit, Fit};

use super::Fitted;
use crate::error::{FileError, Result};
use crate::save;

/// The shortest digits that read back as `value`, with a point or an exponent, as TOML needs.
fn number(value: f64) -> String {
    format!("{value:?}")
}

fn string(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", items.into_iter().collect::<Vec<_>>().join(", "))
}

/// Whether a spreadsheet would evaluate a cell, or take its start for a guard against that.
fn needs_guard(text: &str) -> bool {
    text.starts_with(['=', '+', '-', '@', '"', '\''])
}

/// A table under way, column by column.
#[derive(Default)]
struct Table {
    columns: Vec<Vec<String>>,
    has_guards: bool,
}

impl Table {
    fn texts<'a>(&mut self, title: &str, texts: impl Iterator<Item = &'a String>) {
        let cell = |text: &String| {
            self.has_guards |= needs_guard(text);
            let guard = if needs_guard(text) { "'" } else { "" };
            match text.chars().all(|c| c.is_alphanumeric() || " _/.".contains(c)) {
                true => text.clone(),
                false => format!("\"{guard}{}\"", text.replace('"', "\"\"")),
            }
        };
        let cells = [title.into()].into_iter().chain(texts.map(cell)).collect();
        self.columns.push(cells);
    }

    /// An infinite number is an empty cell.
    fn numbers(&mut self, title: &str, numbers: impl Iterator<Item = f64>) {
        let cell = |value: f64| {
            if value.is_finite() { riskshare_numerics::show(value) } else { String::new() }
        };
        self.columns.push([title.into()].into_iter().chain(numbers.map(cell)).collect());
    }

    /// `key = value` if the members agree, and otherwise the key with a column of this `title`.
    fn key(&mut self, key: &str, title: &str, values: impl Iterator<Item = f64> + Clone) -> String {
        match values
            .clone()
            .next()
            .filter(|&first| first.is_finite() && values.clone().all(|own| own == first))
        {
            Some(shared) => format!("{key} = {}\n", number(shared)),
            None => {
                if self.columns.iter().all(|column| column[0] != title) {
                    self.numbers(title, values);
                }
                format!("{key} = \"{title}\"\n")
            }
        }
    }

    /// The start of the pool file, for this table in a `file`. `details` are columns that describe.
    fn head(&self, file: &str, details: &[&str]) -> String {
        let guards = if self.has_guards { "apostrophes = true\n" } else { "" };
        let details = list(details.iter().map(|title| string(title)));
        format!(
            "[model]\ntype = \"independent\"\nmembers = {}\n{guards}details = {details}\n",
            string(file)
        )
    }

    fn csv(&self) -> String {
        let row = |k: usize| {
            self.columns.iter().map(|column| &*column[k]).collect::<Vec<_>>().join(",") + "\n"
        };
        (0..self.columns[0].len()).map(row).collect()
    }
}

fn claims(fit: &ClaimsFit, file: &str) -> (String, Table) {
    let (mut table, members) = (Table::default(), fit.members.iter());
    table.texts("name", members.clone().map(|own| &own.member));
    table.texts("class", members.clone().map(|own| &own.class));
    table.numbers("exposure", members.clone().map(|own| own.exposure));
    table.numbers("claims", members.clone().map(|own| own.claims as f64));
    table.numbers("credibility", members.clone().map(|own| own.credibility));
    let mut frequency = match fit.frequency.shape {
        f64::INFINITY => "law = \"poisson\"\n".into(),
        shape => {
            let sizes = members.clone().map(|own| shape + own.claims as f64);
            format!("law = \"negative-binomial\"\n{}", table.key("size", "size", sizes))
        }
    };
    frequency +=
        &table.key("mean", "expected_claims", members.clone().map(|own| own.expected_claims));
    let mut severity = format!("law = \"{}\"\n", fit.severity.law);
    for (k, (key, _)) in fit.severity.parameters.iter().enumerate() {
        severity += &table.key(key, key, members.clone().map(|own| own.severity[k].1));
    }
    if members.clone().any(|own| own.deductible > 0.0) {
        let deductibles = members
            .clone()
            .map(|own| Some(own.deductible).filter(|&d| d > 0.0).unwrap_or(f64::INFINITY));
        severity.extend(
            ["above", "deductible"].map(|key| table.key(key, "deductible", deductibles.clone())),
        );
    }
    if members.clone().any(|own| own.limit.is_finite()) {
        severity += &table.key("limit", "limit", members.map(|own| own.limit));
    }
    let text = format!(
        "# For period {}, from {} claims. A text in `each` names a column of the table of members.\n{}contagion = {}\n\n\
         [model.each]\nlaw = \"compound\"\n\n[model.each.frequency]\n{frequency}\n[model.each.severity]\n{severity}",
        fit.period,
        fit.claims,
        table.head(file, &["class", "exposure", "claims", "credibility"]),
        number(fit.frequency.contagion),
    );
    (text, table)
}

fn credibility(fit: &CredibilityFit, file: &str) -> (String, Table) {
    let (mut table, members) = (Table::default(), fit.members.iter());
    table.texts("name", members.clone().map(|own| &own.member));
    table.numbers("exposure", members.clone().map(|own| own.exposure));
    table.numbers("credibility", members.clone().map(|own| own.credibility));
    let mean = table.key("mean", "expected_loss", members.clone().map(|own| own.expected_loss));
    let cv = table.key("cv", "cv", members.map(|own| own.sd / own.expected_loss));
    let head = table.head(file, &["exposure", "credibility"]);
    (format!("{head}\n[model.each]\nlaw = \"gamma\"\n{mean}{cv}"), table)
}

fn elliptical(fit: &EllipticalFit) -> String {
    let numbers = |row: &Vec<f64>| list(row.iter().copied().map(number));
    let rows = fit
        .covariance
        .iter()
        .chain(&fit.scale)
        .flatten()
        .map(|row| format!("  {},\n", numbers(row)));
    let (kind, matrix) = match fit.dof {
        Some(dof) => (format!("\"student-t\"\ndof = {}", number(dof)), "scale"),
        None => ("\"normal\"".into(), "covariance"),
    };
    let (names, mean) = (list(fit.names.iter().map(|name| string(name))), numbers(&fit.mean));
    format!(
        "[model]\ntype = {kind}\nnames = {names}\nmean = {mean}\n{matrix} = [\n{}]\n",
        rows.collect::<String>()
    )
}

impl Fitted {
    /// The pool file, and its table of members if it has one, which it calls `file`.
    pub fn texts(&self, file: &str) -> (String, Option<String>) {
        let (text, table) = match &self.fit {
            Fit::Claims(fit) => claims(fit, file),
            Fit::Credibility(fit) => credibility(fit, file),
            Fit::Normal(fit) | Fit::StudentT(fit) => return (elliptical(fit), None),
        };
        (text, Some(table.csv()))
    }

    /// Writes the pool file, such as `pool.toml`, and any table of members as `pool-members.csv`
    /// beside it. Both are written whole or not at all. It returns their paths.
    ///
    /// # Errors
    ///
    /// If one of them is an input of the fit, or cannot be written.
    pub fn save(&self, path: &Path) -> Result<Vec<PathBuf>> {
        let stem = path.file_stem().and_then(|stem| stem.to_str());
        let Some(stem) =
            stem.filter(|_| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("toml")))
        else {
            return Err(FileError::new(
                &path.display().to_string(),
                "a pool file's name must end in .toml",
            ));
        };
        let file = format!("{stem}-members.csv");
        let (beside, (text, table)) = (path.with_file_name(&file), self.texts(&file));
        let table = table.as_ref().map(|table| (&*beside, table.as_bytes()));
        let files: Vec<(&Path, &[u8])> =
            table.into_iter().chain([(path, text.as_bytes())]).collect();
        files.iter().try_for_each(|file| save::guard(file.0, &self.paths))?;
        save::replace(&files)?;
        Ok(files.iter().rev().map(|file| file.0.into()).collect())
    }
}
