//! Pool files.

mod each;
mod joint;
mod laws;
mod layers;
mod matrix;
mod members;
mod rule;
mod value;

use std::path::{Path, PathBuf};

use riskshare::{Fund, Groups, Layer, Loss, Model, Per, Pool, RuleSpec, Scheme};
use riskshare_distributions::limits::{self, Limit};
use riskshare_distributions::require;

pub(crate) use self::each::is_key;
use self::value::{Content, Value};
use crate::error::{FileError, Result, WARNING, unused};
use crate::input::{Opened, read_all};
use crate::{Input, Options, scenarios};

const POOL_FILE: Limit = Limit::new("bytes in a pool file", 600_000_000);
/// The keys that say how to read a table.
const READING: [&str; 7] =
    ["sheet", "decimal", "header", "skip_rows", "transpose", "range", "encoding"];

/// What a pool file, or a scenario table given in its place, holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PoolFile {
    /// The members and their losses, before any layers.
    pub model: Model,
    /// The options of the `[rule]` table.
    pub rule: RuleSpec,
    /// Whether that table names the rule.
    pub names_rule: bool,
    /// Which columns and rows were used, which were left out, and why.
    pub notes: Vec<String>,
    /// What may not be as the user meant, and the options that had no effect.
    pub warnings: Vec<String>,
    /// The files that were read.
    pub paths: Vec<PathBuf>,
    /// Its `[[layers]]`, which [`scheme`](Self::scheme) applies.
    pub layers: Vec<Layer>,
    /// The rules of those that have their own.
    pub layer_rules: Vec<(String, RuleSpec)>,
    /// Each column of its table of groups.
    pub groups: Vec<(String, Groups)>,
    /// Its `[fund]`.
    pub fund: Option<Fund>,
    /// The columns of its member table that only describe the members.
    pub details: Vec<(String, Vec<String>)>,
}

impl PoolFile {
    /// Its layers, rules and groups on a `pool` of its model, which may have any engine.
    ///
    /// # Errors
    ///
    /// If the pool is of another model, which they do not fit.
    pub fn scheme(&self, pool: impl Into<Pool>) -> riskshare::Result<Scheme> {
        let scheme = Scheme::new(pool, self.rule.clone()).with_layers(self.layers.clone())?;
        let scheme = self
            .layer_rules
            .iter()
            .try_fold(scheme, |own, (layer, rule)| own.with_rule(layer, rule.clone()))?;
        self.groups
            .iter()
            .try_fold(scheme, |own, (column, groups)| own.with_groups(column, groups.clone()))
    }
}

/// Reads a pool file or a scenario table. `options` override the pool file's keys of the same names.
///
/// # Errors
///
/// If a file cannot be read, is ambiguous, or does not describe a valid pool.
pub fn read_pool(mut input: Input, options: &Options) -> Result<PoolFile, FileError> {
    let folder = input.path.as_deref().and_then(Path::parent).unwrap_or(Path::new("")).to_owned();
    let mut reader = Reader {
        folder,
        options: options.clone(),
        exposures: Vec::new(),
        further: Default::default(),
        notes: Vec::new(),
        paths: input.path.iter().cloned().collect(),
        tables: 0,
        given: std::mem::take(&mut input.tables).into_iter(),
        bounds: Default::default(),
    };
    let file = input.open()?;
    let is_text = !(file.is_workbook() || cfg!(feature = "parquet") && file.is_parquet());
    let (name, mut rule, mut names_rule) = (file.name.clone(), RuleSpec::default(), false);
    let (mut retention, mut layers, mut layer_rules) = (options.retention, Vec::new(), Vec::new());
    let (mut groups, mut fund) = (Vec::new(), None);
    let starts_model = |line: &str| line.trim_start().starts_with("[model]");
    let model = if is_text
        && (name.to_lowercase().ends_with(".toml")
            || file.preview()?.split(['\n', '\r']).any(starts_model))
    {
        let bytes = read_all(&name, file.text(&mut reader.notes)?, POOL_FILE)?;
        limits::ensure_memory(10 * bytes.len()).map_err(|error| FileError::new(&name, error))?;
        let text = String::from_utf8(bytes).unwrap_or_else(|error| {
            encoding_rs::WINDOWS_1252.decode(error.as_bytes()).0.into_owned()
        });
        let top = value::parse(
            &name,
            &text.trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"),
        )?;
        if top.get("model").is_none() && top.get("type").is_some() {
            return Err(FileError::new(&name, "needs the line `[model]` above the model's keys"));
        }
        top.allow(&[&["model", "rule", "layers", "fund"]])?;
        layers = top.optional("layers", |list| list.list(layers::layer))?.unwrap_or_default();
        reader.options.claims |= layers.iter().any(|layer| layer.per <= Per::Event);
        reader.exposures = ["rule", "layers"]
            .into_iter()
            .flat_map(|key| top.get(key))
            .flat_map(rule::columns)
            .collect();
        let keys = top.need("model")?;
        let model = reader.model(&keys.without("groups"))?;
        let members = (model.members(), &reader.further.exposures[..]);
        if let Some(table) = top.get("rule") {
            table.entries().map(drop)?;
            (rule, names_rule) = (rule::spec(table, members, &[])?, table.get("name").is_some());
        }
        let amount = |value: &Value| value.locate(require::positive("retention", value.number()?));
        retention = retention.or(keys.optional("retention", amount)?);
        if let Some(list) = top.get("layers") {
            let covered =
                list.locate(retention.into_iter().try_fold(model.clone(), Model::with_retention))?;
            layer_rules = layers::rules(list, &layers, &covered, members)?;
        }
        fund = top.optional("fund", layers::fund)?;
        for (side, own) in std::mem::take(&mut reader.bounds).into_iter().enumerate() {
            match (top.get("rule").and_then(|table| table.get(rule::BOUNDS[side])), own) {
                (Some(list), Some(_)) => {
                    return Err(list.error("is given for the members too; keep one or the other"));
                }
                (_, Some(own)) => {
                    rule = if side == 0 { rule.with_floors(own) } else { rule.with_caps(own) }
                }
                _ => {}
            }
        }
        if reader.tables == 0 {
            let cells = options
                .decimal
                .map(|_| "--decimal")
                .into_iter()
                .chain(options.blank.map(|_| "--blank"));
            let flags = options
                .of_layout()
                .chain(options.of_oasis())
                .chain(cells)
                .chain(options.all_rows.then_some("--all-rows"));
            unused(&mut reader.notes, &name, flags, "the pool file names no table");
        }
        if let Some(path) = keys.get("groups") {
            groups = crate::groups::read(
                reader.open(path)?,
                model.names(),
                &Options::default(),
                &mut reader.notes,
            )?;
        }
        model
    } else {
        scenarios::read(file, options, &mut reader.notes)?
    };
    let model = retention
        .into_iter()
        .try_fold(model, Model::with_retention)
        .map_err(|error| FileError::new(&name, error))?;
    let warnings =
        reader.notes.iter().filter_map(|note| note.strip_prefix(WARNING)).map(Into::into).collect();
    reader.notes.retain(|note| !note.starts_with(WARNING));
    let (notes, paths, details) = (reader.notes, reader.paths, reader.further.details);
    Ok(PoolFile {
        model,
        rule,
        names_rule,
        notes,
        warnings,
        paths,
        layers,
        layer_rules,
        groups,
        fund,
        details,
    })
}

struct Reader {
    folder: PathBuf,
    options: Options,
    /// The columns of a member table that rules name, and what was read beside the laws.
    exposures: Vec<String>,
    further: members::ExtraColumns,
    notes: Vec<String>,
    paths: Vec<PathBuf>,
    tables: usize,
    /// What stands in for the tables that the pool file names.
    given: std::vec::IntoIter<Input>,
    /// The members' own floors and caps, if any member has one.
    bounds: [Option<Vec<f64>>; 2],
}

impl Reader {
    fn model(&mut self, table: &Value) -> Result<Model> {
        const TYPES: [&str; 9] = [
            "normal",
            "laplace",
            "student-t",
            "normal-mixture",
            "hyperbolic",
            "independent",
            "factors",
            "copula",
            "scenarios",
        ];
        let kind = table.choice("type", &TYPES)?;
        if let Some(flag) = self.options.of_scenarios().next().filter(|_| kind != "scenarios") {
            return Err(table
                .error(format_args!("{flag} is for scenario tables, and this model is `{kind}`")));
        }
        match kind {
            "scenarios" => return self.scenarios(table),
            "independent" | "copula" => return self.members(table, kind == "copula"),
            _ => {}
        }
        let mut names = table.optional("names", Value::texts)?;
        let table =
            &if kind == "factors" { table.clone() } else { self.with_matrices(table, &mut names)? };
        let model = match kind {
            "factors" => {
                table.allow(&[&["type", "retention", "names", "factors", "loadings"]])?;
                let factors =
                    table.need("factors")?.list(|factor| laws::loss(factor, &["name"]))?;
                table.locate(Model::factors(factors, table.need("loadings")?.matrix()?))?
            }
            "normal-mixture" => joint::normal_mixture(table, &mut self.notes)?,
            "hyperbolic" => joint::hyperbolic(table, &mut self.notes)?,
            _ => joint::elliptical(table, kind, &mut self.notes)?,
        };
        match names {
            Some(names) => table.locate(model.with_names(names)),
            None => Ok(model),
        }
    }

    fn open(&mut self, path: &Value) -> Result<Opened> {
        let text = path.text()?;
        let mut full = if text == "-" { text.clone().into() } else { self.folder.join(&text) };
        if !full.exists() && text.contains('\\') {
            full = self.folder.join(text.replace('\\', "/"));
        }
        self.paths.push(full.clone());
        self.tables += 1;
        self.given
            .next()
            .unwrap_or_else(|| Input::path(full))
            .open()
            .map_err(|error| path.error(error))
    }

    /// The reading options in `table`, under those that the caller gave.
    fn options(&self, table: &Value) -> Result<Options> {
        let mut given = self.options.clone();
        // Either flag overrides both keys, since one stands in place of the other.
        let keyed = if given.keys().next().is_some() { None } else { Some(table) };
        given.scenario = given
            .scenario
            .or(keyed.map(|own| own.optional("scenario", Value::texts)).transpose()?.flatten());
        given.date = given
            .date
            .or(keyed.map(|own| own.optional("date", Value::text)).transpose()?.flatten());
        let listed = |value: &Value| Ok(value.texts()?.join(","));
        Ok(Options {
            columns: given.columns.or(table.optional("columns", Value::texts)?),
            weight: given.weight.or(table.optional("weight", Value::text)?),
            sheet: given.sheet.or(table.optional("sheet", Value::text)?),
            decimal: given.decimal.or(table.optional("decimal", Value::parsed)?),
            blank: given.blank.or(table.optional("blank", Value::parsed)?),
            header: given
                .header
                .or(table.optional("header", Value::count)?.map(|line| line as usize)),
            skip_rows: [
                given.skip_rows,
                table.optional("skip_rows", Value::texts)?.unwrap_or_default(),
            ]
            .concat(),
            all_rows: given.all_rows || table.optional("all_rows", Value::flag)?.unwrap_or(false),
            samples: given.samples.or(table.optional("samples", Value::count)?),
            periods: given.periods.or(table.optional("periods", Value::count)?),
            scenario: given.scenario,
            date: given.date,
            event: given.event.or(table.optional("event", Value::texts)?),
            claims: given.claims,
            year_start: given.year_start.or(table.optional("year_start", Value::parsed)?),
            sd: given.sd.or(table.optional("sd", Value::text)?),
            sd_independent: given.sd_independent.or(table.optional("sd_independent", Value::text)?),
            max: given.max.or(table.optional("max", Value::text)?),
            member: given.member.or(table.optional("member", listed)?),
            loss: given.loss.or(table.optional("loss", listed)?),
            count: given.count.or(table.optional("count", Value::count)?),
            rate: given.rate.or(table.optional("rate", Value::text)?),
            transpose: given.transpose
                || table.optional("transpose", Value::flag)?.unwrap_or(false),
            range: given.range.or(table.optional("range", Value::text)?),
            encoding: given.encoding.or(table.optional("encoding", Value::text)?),
            gains: given.gains || table.optional("gains", Value::flag)?.unwrap_or(false),
            retention: None,
            holdings: given.holdings.or(table.optional("holdings", Value::numbers)?),
        })
    }

    fn scenarios(&mut self, table: &Value) -> Result<Model> {
        let is_long = table.optional("layout", |_| table.choice("layout", &["wide", "long"]))?
            == Some("long");
        let own: &[&str] = if is_long {
            &["member", "loss", "event", "sd", "sd_independent", "max"]
        } else {
            &["samples", "periods"]
        };
        let meanings = [
            "columns",
            "weight",
            "rate",
            "scenario",
            "date",
            "year_start",
            "count",
            "gains",
            "holdings",
            "all_rows",
            "blank",
        ];
        table.allow(&[&["type", "retention", "file", "layout"], &meanings, &READING, own])?;
        let options = self.options(table)?;
        let absent = [
            ("scenario", options.scenario.is_none() && options.date.is_none()),
            ("member", options.member.is_none()),
            ("loss", options.loss.is_none()),
        ];
        absent
            .iter()
            .filter(|key| is_long && key.1)
            .try_for_each(|key| table.need(key.0).map(drop))?;
        if let Some(key) =
            table.get("scenario").filter(|_| options.scenario.as_ref().is_some_and(Vec::is_empty))
        {
            return Err(key.error("must name at least one column"));
        }
        scenarios::read(self.open(table.need("file")?)?, &options, &mut self.notes)
    }

    fn members(&mut self, table: &Value, has_copula: bool) -> Result<Model> {
        table.allow(&[
            &["type", "retention", "members", "each", "details", "apostrophes"],
            &READING,
            if has_copula { &["copula"] } else { &["contagion"] },
        ])?;
        let list = table.need("members")?;
        let others: &[&str] = if has_copula {
            &["name", "floor", "cap", "loading"]
        } else {
            &["name", "floor", "cap"]
        };
        let is_guarded = table.optional("apostrophes", Value::flag)?.unwrap_or(false);
        let unguarded = |name: String| {
            name.strip_prefix('\'').filter(|_| is_guarded).map(Into::into).unwrap_or(name)
        };
        let member = |member: &Value| {
            let loading = member.optional("loading", |value| {
                let loading = value.number()?;
                value.locate(require::that(
                    "loading",
                    loading,
                    loading.abs() <= 1.0,
                    "from -1 to 1",
                ))
            });
            let bounds =
                [member.optional("floor", Value::number)?, member.optional("cap", Value::number)?];
            Ok((
                ((laws::loss(member, others)?, loading?), bounds),
                (unguarded(member.need("name")?.text()?), member.line),
            ))
        };
        let (members, place) = match list.content {
            Content::Text(_) => {
                let file = self.open(list)?;
                let place = FileError::new(&file.name, "");
                let each = table.optional("each", each::keys)?;
                let details = table.optional("details", Value::texts)?.unwrap_or_default();
                let shared = members::Shared { each, exposures: self.exposures.clone(), details };
                let read =
                    members::read(file, (&self.options(table)?, &shared), &mut self.notes, member)?;
                self.further = read.1;
                self.further
                    .details
                    .iter_mut()
                    .flat_map(|column| &mut column.1)
                    .for_each(|cell| *cell = unguarded(std::mem::take(cell)));
                (read.0, place)
            }
            _ => {
                if let Some(each) = table.get("each") {
                    return Err(
                        each.error("is for the rows of a table, and the members are not in one")
                    );
                }
                let keys = READING.into_iter().filter(|key| table.get(key).is_some());
                unused(&mut self.notes, &table.file, keys, "the members are not in a table");
                (list.list(member)?, list.error(""))
            }
        };
        let (laws, (names, lines)): (Vec<_>, (Vec<String>, Vec<usize>)) =
            members.into_iter().unzip();
        let (laws, bounds): (Vec<_>, Vec<[Option<f64>; 2]>) = laws.into_iter().unzip();
        self.bounds = [(0, f64::NEG_INFINITY), (1, f64::INFINITY)].map(|(side, none)| {
            let has_any = bounds.iter().any(|own| own[side].is_some());
            has_any.then(|| bounds.iter().map(|own| own[side].unwrap_or(none)).collect())
        });
        let (losses, loadings): (Vec<Loss>, Vec<Option<f64>>) = laws.into_iter().unzip();
        let model = match has_copula {
            true => Model::copula(
                laws::copula(
                    &self.with_matrices(table.need("copula")?, &mut Some(names.clone()))?,
                    &loadings,
                    &mut self.notes,
                )?,
                losses,
            ),
            false => Model::independent(losses),
        };
        let model = table.locate(model)?.with_names(&names).or_else(|error| {
            let mut seen = std::collections::HashSet::new();
            let Some(k) = names.iter().position(|name| !seen.insert(name)) else {
                return table.locate(Err(error));
            };
            let name = crate::error::quoted(&names[k]);
            Err(place
                .saying(format_args!("the name {name} is repeated; give each member its own"))
                .on_line(lines[k]))
        })?;
        let contagion = table.optional("contagion", Value::number)?;
        table.locate(contagion.into_iter().try_fold(model, Model::with_contagion))
    }
}
