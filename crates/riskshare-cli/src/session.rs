//! From arguments to a pool and a rule.

use std::path::{Path, PathBuf};

use riskshare::{Caveat, Outside, Pool, Rule, RuleSpec, induce};
use riskshare_files::{FileError, Input, Options, read_pool, read_totals};

use crate::arguments::{Beyond, Reading, Source, Totals};
use crate::failure::{Failure, Result};
use crate::output::say;
use crate::progress;

pub(crate) struct Session {
    pub(crate) pool: Pool,
    /// The options, and the name if `named`.
    pub(crate) options: RuleSpec,
    pub(crate) named: bool,
    pub(crate) inputs: Vec<PathBuf>,
    verbose: bool,
}

/// The methods are listed last, so that they show which have failed.
impl Drop for Session {
    fn drop(&mut self) {
        for method in self.verbose.then(|| self.pool.methods()).unwrap_or_default() {
            let cost = |seconds: f64| format!("applies, at about {:.2} s", seconds.max(0.01));
            let verdict = match (method.seconds, method.reason) {
                (Some(seconds), None) => cost(seconds),
                (Some(seconds), Some(failure)) => {
                    format!("{}, but failed: {failure}", cost(seconds))
                }
                (None, reason) => reason.unwrap_or_default(),
            };
            say("method", format_args!("{} ({}): {verdict}", method.name, method.engine));
        }
    }
}

/// The names in a list whose commas may be quoted.
fn names(list: &str) -> Vec<String> {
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

impl Source {
    pub(crate) fn open(&self) -> Result<Session> {
        self.open_beside(false)
    }

    /// `has_list` says that another table is read, which gives `--decimal` and `--blank` a use.
    pub(crate) fn open_beside(&self, has_list: bool) -> Result<Session> {
        // A misspelt rule is refused before a large table is read.
        self.rule.as_deref().map(str::parse::<RuleSpec>).transpose()?;
        let mut options = self.table.options();
        options.retention = self.retention;
        let file = read_pool(Input::path(&self.pool), &options)?;
        file.notes.iter().for_each(|note| say("note", note));
        let is_for_list = |text: &&String| {
            has_list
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
        let named = file.names_rule || self.rule.is_some();
        let options = self.rule_options(file.rule)?;
        Ok(Session { pool, options, named, inputs: file.paths, verbose: self.verbose })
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
        Ok(match self.outside {
            None => spec,
            Some(Beyond::Refuse) => spec.with_outside(Outside::Refuse),
            Some(Beyond::Proportional) => spec.with_outside(Outside::Proportional),
        })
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
        let content =
            read(Input::path(path), &self.table.number_options(sheet.cloned()), &mut notes)?;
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
        let missing = || {
            Failure::Usage("no rule is named: pass `--rule`, such as `--rule euler:wang`. `riskshare rules` lists them".into())
        };
        self.named.then_some(&self.options).ok_or_else(missing)
    }

    pub(crate) fn rule(&self) -> Result<Rule> {
        let rule = induce(&self.pool, self.spec()?)?;
        warn(rule.caveats());
        Ok(rule)
    }
}

pub(crate) fn warn(caveats: &[Caveat]) {
    for caveat in caveats {
        match caveat {
            Caveat::Noisy | Caveat::Revealing => {
                say("warning", format_args!("{caveat}; `--smooth` fits a curve through them"))
            }
            Caveat::HeavyTailed => say("warning", caveat),
            _ => say("note", caveat),
        }
    }
}
