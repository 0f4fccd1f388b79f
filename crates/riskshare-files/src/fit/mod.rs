//! From files of experience to a fitted pool.

mod write;

use std::path::PathBuf;

use riskshare_distributions::require;
use riskshare_fit::{Claim, Experience, Exposure, Fit, FitError, Place, Settings};

use crate::error::{FileError, Result, WARNING, unused};
use crate::listing::{self, Listing, Wanted, finder};
use crate::{Input, Options, read_pool};

/// Which model to fit, and what the columns mean. Those of the members, the losses and any dates
/// are in [`Options`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FitOptions {
    /// `claims`, which is the default, `credibility`, `normal` or `student-t`.
    pub model: Option<String>,
    /// The column of the periods, by default `period`.
    pub period: Option<String>,
    /// The column of the exposures.
    pub exposure: Option<String>,
    /// That of the deductibles.
    pub deductible: Option<String>,
    /// That of the limits.
    pub limit: Option<String>,
    /// That of the classes.
    pub class: Option<String>,
    /// The sheet of the table of members, if it is in a workbook.
    pub members_sheet: Option<String>,
    /// The choices in the fit.
    pub settings: Settings,
}

/// A fit, and what to know about it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fitted {
    /// The estimates and the pool.
    pub fit: Fit,
    /// What was left out or assumed.
    pub notes: Vec<String>,
    /// What may not be as the user meant, or may make the pool unfit for use.
    pub warnings: Vec<String>,
    /// The files that were read.
    pub paths: Vec<PathBuf>,
}

/// Fits a pool to a table of `losses`: claims, whole losses by member and period, or scenarios.
/// For claims, `members` has a row for each member and period.
///
/// # Errors
///
/// If a file cannot be read, an option is not for this model, or there is no fit.
pub fn read_fit(
    losses: Input,
    members: Option<Input>,
    options: &Options,
    asked: &FitOptions,
) -> Result<Fitted> {
    let names = [losses.name.clone(), members.as_ref().unwrap_or(&losses).name.clone()];
    let mut paths: Vec<PathBuf> = [Some(&losses), members.as_ref()]
        .into_iter()
        .flatten()
        .flat_map(|own| own.path.clone())
        .collect();
    let model = asked.model.as_deref().unwrap_or("claims");
    asked.check(model, members.is_some()).map_err(|problem| FileError::new(&names[0], problem))?;
    let mut notes = Vec::new();
    let fit = if matches!(model, "claims" | "credibility") {
        let own = ["--member", "--loss", "--date", "--year-start"];
        let others =
            options.of_scenarios().filter(|flag| !own.contains(flag)).chain(options.of_oasis());
        unused(&mut notes, &names[0], others, "this is a listing");
        let files = Files { options, asked, notes: &mut notes };
        if model == "claims" {
            files.claims(losses, members)?
        } else {
            files.credibility(losses)?
        }
    } else {
        let table = read_pool(losses, options)?;
        notes.extend(
            table
                .notes
                .into_iter()
                .chain(table.warnings.iter().map(|own| format!("{WARNING}{own}"))),
        );
        paths = table.paths;
        match model {
            "normal" => riskshare_fit::fit_normal(&table.model).map(Fit::Normal),
            _ => riskshare_fit::fit_student_t(&table.model).map(Fit::StudentT),
        }
    };
    let fit = fit.map_err(|FitError { place, problem, .. }| {
        let (name, line) = match place {
            Place::Exposures(line) => (&names[1], line),
            Place::Listing(line) => (&names[0], line),
            _ => (&names[0], 0),
        };
        let error = FileError::new(name, problem);
        if line > 0 { error.on_line(line) } else { error }
    })?;
    let mut warnings: Vec<String> =
        notes.iter().filter_map(|note| note.strip_prefix(WARNING)).map(Into::into).collect();
    notes.retain(|note| !note.starts_with(WARNING));
    if let Fit::Claims(fit) = &fit {
        notes.extend_from_slice(&fit.notes);
        warnings.extend_from_slice(&fit.warnings);
    }
    Ok(Fitted { fit, notes, warnings, paths })
}

impl FitOptions {
    fn check(&self, model: &str, has_members: bool) -> Result<(), String> {
        const MODELS: [&str; 4] = ["claims", "credibility", "normal", "student-t"];
        let Some(rank) = MODELS.iter().position(|&known| known == model) else {
            return Err(require::unknown("model", model, MODELS).to_string());
        };
        // Each flag, whether it is given, how many of the models take it, and whether claims need a table of members for it.
        let flags = [
            ("--members", has_members, 1, false),
            ("--period", self.period.is_some(), 2, false),
            ("--for", self.settings.period.is_some(), 2, false),
            ("--trend", self.settings.trend != 0.0, 2, false),
            ("--severity", self.settings.severity.is_some(), 1, false),
            ("--skip-unmatched", self.settings.skip_unmatched, 1, false),
            ("--exposure", self.exposure.is_some(), 2, true),
            ("--deductible", self.deductible.is_some(), 1, true),
            ("--limit", self.limit.is_some(), 1, true),
            ("--class", self.class.is_some(), 1, true),
            ("--class-sizes", self.settings.class_sizes, 1, true),
            ("--members-sheet", self.members_sheet.is_some(), 1, true),
        ];
        for (flag, _, models, is_of_members) in flags.into_iter().filter(|flag| flag.1) {
            if rank >= models {
                return Err(format!("{flag} is not for the model `{model}`"));
            } else if is_of_members && rank == 0 && !has_members {
                return Err(format!(
                    "{flag} is for the table of members, so pass that with --members"
                ));
            }
        }
        match self.settings.class_sizes && self.class.is_none() {
            true => Err("--class-sizes needs the column of the classes, as --class".into()),
            false => Ok(()),
        }
    }
}

struct Files<'a> {
    options: &'a Options,
    asked: &'a FitOptions,
    notes: &'a mut Vec<String>,
}

/// The outer error is the files', and the inner one the fit's.
type Outcome = Result<Result<Fit, FitError>>;

impl<'a> Files<'a> {
    fn wanted(&self) -> Wanted<'a> {
        Wanted {
            member: self.options.member.as_deref().unwrap_or("member"),
            period: self.asked.period.as_deref().or(Some("period")),
            date: self.options.date.as_deref(),
            loss: self.options.loss.as_deref().or(Some("loss")),
            ..Wanted::default()
        }
    }

    fn read(&mut self, input: Input, wanted: Wanted, options: &Options) -> Result<Listing> {
        let listing =
            Listing::read(listing::open(input, options, self.notes)?, wanted, options, self.notes)?;
        let exposures = listing.numbers.first().into_iter().flatten().flatten();
        let empty = { exposures }.take(listing.lines.len()).position(|exposure| exposure.is_nan());
        match empty.filter(|_| options.blank != Some(crate::Blank::Zero)) {
            Some(row) => Err(listing.error(
                row,
                "has an empty exposure; fill it in, or pass --blank zero if it had none",
            )),
            None => Ok(listing),
        }
    }

    fn claims(mut self, claims: Input, members: Option<Input>) -> Outcome {
        let (options, asked) = (self.options, self.asked);
        let mut listing = self.read(claims, self.wanted(), options)?;
        listing.require_losses()?;
        let numbers = [&asked.exposure, &asked.deductible, &asked.limit].map(Option::as_deref);
        let wanted = Wanted {
            date: None,
            loss: None,
            label: asked.class.as_deref(),
            numbers: &numbers,
            ..self.wanted()
        };
        let own = Options {
            sheet: asked.members_sheet.clone(),
            decimal: options.decimal,
            blank: options.blank,
            encoding: options.encoding.clone(),
            ..Options::default()
        };
        let mut table = members.map(|input| self.read(input, wanted, &own)).transpose()?;
        let names = &mut table.as_mut().unwrap_or(&mut listing).members;
        *names = std::mem::take(names).respelt();
        if let Some(known) = table.as_ref().map(|table| &table.members.labels) {
            let find = finder(known);
            for name in &mut listing.members.labels {
                find(name).into_iter().for_each(|i| name.clone_from(&known[i]));
            }
        }
        let claim = |row: usize| {
            let mut claim =
                Claim::new(listing.members.label(row), listing.period(row), listing.losses[row]);
            claim.line = listing.line(row);
            claim
        };
        let claims: Vec<Claim> = (0..listing.lines.len()).map(claim).collect();
        let exposures = table.as_ref().map(exposures).transpose()?;
        let fit = riskshare_fit::fit_claims(&claims, exposures.as_deref(), &asked.settings);
        Ok(fit.map(|fit| Fit::Claims(fit.into())))
    }

    fn credibility(mut self, losses: Input) -> Outcome {
        let numbers = [self.asked.exposure.as_deref()];
        let table =
            self.read(losses, Wanted { numbers: &numbers, ..self.wanted() }, self.options)?;
        let experience = |row: usize| {
            let loss = Some(table.losses[row]).filter(|loss| !loss.is_nan());
            let mut own = Experience::new(
                table.members.label(row),
                table.period(row),
                loss,
                exposure(&table, row),
            );
            own.line = table.line(row);
            own
        };
        let rows: Vec<Experience> = (0..table.lines.len()).map(experience).collect();
        Ok(riskshare_fit::fit_credibility(&rows, &self.asked.settings).map(Fit::Credibility))
    }
}

/// A row's number in one of the further columns, if the column was asked for and the cell is filled.
fn filled(table: &Listing, column: usize, row: usize) -> Option<f64> {
    Some(table.numbers[column].as_ref()?[row]).filter(|number| !number.is_nan())
}

fn exposure(table: &Listing, row: usize) -> f64 {
    filled(table, 0, row).unwrap_or(f64::from(table.numbers[0].is_none()))
}

fn exposures(table: &Listing) -> Result<Vec<Exposure<'_>>> {
    let one = |row: usize| {
        let mut own =
            Exposure::new(table.members.label(row), table.period(row), exposure(table, row));
        own.deductible = filled(table, 1, row).unwrap_or(own.deductible);
        own.limit = filled(table, 2, row).unwrap_or(own.limit);
        own.class = table.labels.as_ref().map_or(own.class, |classes| classes.label(row));
        own.line = table.line(row);
        if own.class.is_empty() { Err(table.error(row, "has no class")) } else { Ok(own) }
    };
    (0..table.lines.len()).map(one).collect()
}
