//! From arguments to a pool and a rule.

use std::path::{Path, PathBuf};

use riskshare::{Caveat, Fund, Method, Outside, Pool, Rule, RuleSpec, Scheme, induce};
use riskshare_files::{
    FileError, Input, Options, read_groups, read_pool, read_previous, read_totals,
};

use crate::arguments::{Beyond, FundTerms, PoolFlags, Reading, Totals};
use crate::failure::{Failure, Result};
use crate::output::say;
use crate::progress;

pub(crate) struct Session {
    pub(crate) scheme: Scheme,
    /// The layer that was picked, and its pool. For `all` that is the gross pool.
    pub(crate) layer: String,
    pub(crate) pool: Pool,
    /// The pool file's `[fund]`, and the columns that describe its members, by each member's name.
    fund: Option<Fund>,
    pub(crate) details: Vec<(String, Vec<(String, String)>)>,
    /// The options, and the name if `named`.
    pub(crate) options: RuleSpec,
    pub(crate) named: bool,
    has_main_rule: bool,
    /// The names of `--only` and `--without` that it lacks, if it is one of two pools.
    pub(crate) unknown: Vec<String>,
    pub(crate) inputs: Vec<PathBuf>,
    verbose: bool,
}

/// What a command needs of its pool.
#[derive(Clone, Copy, Default)]
pub(crate) struct Needs<'a> {
    /// Another table is read, which gives `--decimal` and `--blank` a use.
    pub(crate) has_list: bool,
    /// It can work on all layers together, or always does.
    pub(crate) takes_all: bool,
    pub(crate) is_whole: bool,
    /// A pool in place of the first, which need not have every name of `--only` and `--without`.
    pub(crate) one_of_two: Option<&'a Path>,
}

/// The methods are listed last, so that they show which have failed.
impl Drop for Session {
    fn drop(&mut self) {
        let methods = if self.verbose { self.pool.methods() } else { Vec::new() };
        for methods in methods.chunk_by(|a, b| a.question == b.question) {
            say("question", &methods[0].question);
            for Method { name, engine, seconds, reason, failures, .. } in methods {
                let cost = |seconds: f64| format!("applies, at about {:.2} s", seconds.max(0.01));
                let verdict = match (seconds.map(cost), reason) {
                    (Some(cost), None) => cost,
                    (Some(cost), Some(failure)) => format!("{cost}, but failed: {failure}"),
                    (None, reason) => reason.clone().unwrap_or_default(),
                };
                say("method", format_args!("{name} ({engine}): {verdict}"));
                failures.iter().for_each(|own| say("failure", format_args!("{name}: {own}")));
            }
        }
    }
}

/// The names in a list whose commas may be quoted.
pub(crate) fn names(list: &str) -> Vec<String> {
    let mut quoted = false;
    let names = list.split(|c| {
        quoted ^= c == '"';
        c == ',' && !quoted
    });
    let unquoted = |name: &str| {
        name.trim()
            .strip_prefix('"')
            .and_then(|name| name.strip_suffix('"'))
            .map(|name| name.replace("\"\"", "\""))
    };
    names.map(|name| unquoted(name).unwrap_or(name.into())).collect()
}

impl Reading {
    pub(crate) fn options(&self) -> Options {
        let mut options = self.number_options(self.sheet.clone());
        let all = |lists: &[String]| {
            (!lists.is_empty()).then(|| lists.iter().flat_map(|list| names(list)).collect())
        };
        (options.columns, options.scenario) = (all(&self.columns), all(&self.scenario));
        (options.member, options.loss) = (self.member.clone(), self.loss.clone());
        (options.date, options.year_start) = (self.date.clone(), self.year_start);
        (options.sd, options.sd_independent) = (self.sd.clone(), self.sd_independent.clone());
        options.max.clone_from(&self.max);
        (options.count, options.rate) = (self.count, self.rate.clone());
        (options.gains, options.holdings) = (self.gains, self.holdings.clone());
        (options.transpose, options.range) = (self.transpose, self.range.clone());
        options.encoding.clone_from(&self.encoding);
        (options.weight, options.skip_rows) = (self.weight.clone(), self.skip_row.clone());
        (options.header, options.all_rows) = (self.header, self.all_rows);
        (options.samples, options.periods) = (self.samples, self.periods);
        options
    }

    fn number_options(&self, sheet: Option<String>) -> Options {
        let mut options = Options::default();
        (options.decimal, options.blank, options.sheet) = (self.decimal, self.blank, sheet);
        options
    }
}

impl PoolFlags {
    pub(crate) fn open(&self) -> Result<Session> {
        self.open_for(Needs::default())
    }

    pub(crate) fn open_for(&self, needs: Needs) -> Result<Session> {
        // A misspelt rule is refused before a large table is read.
        self.rule.as_deref().map(str::parse::<RuleSpec>).transpose()?;
        let mut options = self.table.options();
        options.retention = self.retention;
        let mut file = read_pool(Input::path(needs.one_of_two.unwrap_or(&self.pool)), &options)?;
        file.notes.iter().for_each(|note| say("note", note));
        let is_for_list = |text: &&String| {
            needs.has_list
                && ["--decimal has no", "--blank has no"].iter().any(|flag| text.contains(flag))
        };
        file.warnings
            .iter()
            .filter(|text| !is_for_list(text))
            .for_each(|text| say("warning", text));

        let mut pool =
            Pool::new(&file.model).with_engine(self.engine.parse()?).with_seed(self.seed);
        if let Some(draws) = self.draws {
            pool = pool.with_draws(draws);
        }
        if self.errors {
            pool = pool.with_sampling_errors()?;
        }
        progress::start();
        pool = pool.with_progress(progress::report);
        file.paths.extend(self.groups.iter().chain(&self.previous).cloned());
        if let Some(path) = &self.groups {
            file.groups = self.read_beside(path, None, |input, options, notes| {
                read_groups(input, file.model.names(), options, notes)
            })?;
        }
        let layer = self.layer.clone().unwrap_or("rest".into());
        let is_all = layer == "all";
        if is_all && !needs.takes_all {
            return Err(Failure::Refused("`--layer all` is for `allocate --level`, `describe`, `settle --claims`, `explain` and `report`; pick one layer".into()));
        }
        let (scheme, picked) = (file.scheme(pool)?, if is_all { "rest" } else { &layer });
        let named = file.names_rule || self.rule.is_some() || scheme.has_own_rule(picked);
        let unknown = self
            .chosen()
            .concat()
            .into_iter()
            .filter(|name| needs.one_of_two.is_some() && !scheme.has(name))
            .collect();
        let spec = self.rule_options(scheme.spec(picked)?)?;
        let outside = self.outside.map(|own| {
            if matches!(own, Beyond::Refuse) { Outside::Refuse } else { Outside::Proportional }
        });
        let mut scheme = self.part_of(
            outside.into_iter().fold(scheme.with_rule(picked, spec)?, Scheme::with_outside),
            needs,
        )?;

        if let Some((path, change)) = self.previous.as_ref().zip(self.max_change) {
            if (is_all || needs.is_whole) && !scheme.layers().is_empty()
                || needs.one_of_two.is_some()
            {
                return Err(Failure::Refused("`--previous` bounds the shares of one layer of one pool, and this is about several".into()));
            }
            let previous = self.read_beside(path, None, |input, options, notes| {
                read_previous(input, scheme.names(), options, notes)
            })?;
            scheme = scheme.with_max_change(picked, previous, change)?;
        }
        let options = scheme.spec(picked)?;
        let pool = scheme.pool(if is_all || needs.is_whole { "gross" } else { picked })?;
        let by_name = |(title, cells): (String, Vec<String>)| {
            (title, file.model.names().iter().cloned().zip(cells).collect())
        };
        let details = std::mem::take(&mut file.details).into_iter().map(by_name).collect();
        Ok(Session {
            scheme,
            layer,
            pool,
            fund: file.fund,
            details,
            options,
            named,
            has_main_rule: file.names_rule,
            unknown,
            inputs: file.paths,
            verbose: self.verbose,
        })
    }

    /// The sub-pool, and its groups as members or as a tier.
    fn part_of(&self, mut scheme: Scheme, needs: Needs) -> Result<Scheme> {
        let whole = scheme.clone();
        let [only, mut without] = self.chosen().map(|mut names| {
            names.retain(|name| needs.one_of_two.is_none() || whole.has(name));
            names
        });
        if !self.only.is_empty() {
            scheme = scheme.only(&only)?;
            // One who is in neither list any more need not be taken out.
            without.retain(|name| scheme.has(name) || !whole.has(name));
        }
        let scheme =
            self.by.iter().try_fold(scheme.without(&without)?, |own, column| own.by(column))?;
        Ok(self.through.iter().try_fold(scheme, |own, column| own.through(column))?)
    }

    /// The names of `--only`, and of `--without`.
    fn chosen(&self) -> [Vec<String>; 2] {
        [&self.only, &self.without].map(|lists| lists.iter().flat_map(|list| names(list)).collect())
    }

    fn rule_options(&self, mut spec: RuleSpec) -> Result<RuleSpec> {
        if let Some(name) = &self.rule {
            spec = spec.with_name(name)?;
        }
        if let Some(exposures) = &self.exposures {
            spec = spec.with_exposures(&exposures[..]);
        }
        if let Some(weights) = &self.member_weights {
            spec = spec.with_member_weights(&weights[..]);
        }
        if let Some(caps) = &self.caps {
            spec = spec.with_caps(&caps[..]);
        }
        if let Some(floors) = &self.floors {
            spec = spec.with_floors(&floors[..]);
        }
        if let Some(weight) = self.pool_weight {
            spec = spec.with_pool_weight(weight);
        }
        if self.smooth {
            spec = spec.with_smoothing(true);
        }
        Ok(spec)
    }

    /// Reads a table that goes with the pool.
    pub(crate) fn read_beside<T>(
        &self,
        path: &Path,
        sheet: Option<&String>,
        read: impl FnOnce(Input, &Options, &mut Vec<String>) -> Result<T, FileError>,
    ) -> Result<T> {
        if path == Path::new("-") && self.pool == path {
            return Err(Failure::Usage("only one file can come from standard input".into()));
        }
        let mut notes = Vec::new();
        let mut options = self.table.number_options(sheet.cloned());
        options.year_start = self.table.year_start;
        let content = read(Input::path(path), &options, &mut notes)?;
        for note in &notes {
            note.strip_prefix("warning: ")
                .map_or_else(|| say("note", note), |text| say("warning", text));
        }
        Ok(content)
    }

    pub(crate) fn totals(&self, totals: &Totals) -> Result<Vec<f64>> {
        let listed = totals
            .totals
            .as_ref()
            .map(|path| self.read_beside(path, totals.input_sheet.as_ref(), read_totals));
        Ok([totals.total.clone(), listed.transpose()?.unwrap_or_default()].concat())
    }
}

impl Session {
    pub(crate) fn names(&self) -> &[String] {
        self.pool.model().names()
    }

    pub(crate) fn spec(&self) -> Result<&RuleSpec> {
        self.named.then_some(&self.options).ok_or_else(no_rule)
    }

    /// The layer for a heading, if there are several.
    pub(crate) fn place(&self) -> String {
        match &*self.layer {
            _ if self.scheme.layers().is_empty() => String::new(),
            "all" => ", all layers".into(),
            layer => format!(", layer {}", riskshare_numerics::printable(layer)),
        }
    }

    /// Fails unless every layer that the pool shares has a rule.
    pub(crate) fn require_rules(&self) -> Result {
        let is_picked = self.scheme.has_own_rule(&self.layer);
        if self.has_main_rule || (self.named && !is_picked) { Ok(()) } else { Err(no_rule()) }
    }

    /// The pool file's fund under the `flags`, if either gives one.
    pub(crate) fn fund(&self, flags: &FundTerms) -> Option<Fund> {
        let is_given = [flags.opening, flags.contribution, flags.interest, flags.ceiling]
            .iter()
            .any(Option::is_some);
        let mut fund = self.fund.or(is_given.then(Fund::default))?;
        (fund.opening, fund.contribution) =
            (flags.opening.unwrap_or(fund.opening), flags.contribution.or(fund.contribution));
        (fund.interest, fund.ceiling) =
            (flags.interest.unwrap_or(fund.interest), flags.ceiling.unwrap_or(fund.ceiling));
        Some(fund)
    }

    pub(crate) fn rule(&self) -> Result<Rule> {
        let rule = induce(&self.pool, self.spec()?)?;
        warn(rule.caveats());
        Ok(rule)
    }
}

fn no_rule() -> Failure {
    Failure::Usage("no rule is named: pass `--rule`, such as `--rule euler:wang`. `riskshare rules` lists them".into())
}

pub(crate) fn warn(caveats: &[Caveat]) {
    for caveat in caveats {
        match caveat {
            Caveat::Noisy | Caveat::Revealing => {
                say("warning", format_args!("{caveat}; `--smooth` fits a curve through them"))
            }
            Caveat::HeavyTailed | Caveat::Extreme => say("warning", caveat),
            _ => say("note", caveat),
        }
    }
}
