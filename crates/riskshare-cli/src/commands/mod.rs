//! The commands.

mod between;
mod check;
mod columns;
mod compare;
mod describe;
mod fit;
mod settle;
mod share;
mod validate;

use std::ffi::OsStr;
use std::path::Path;

use clap::CommandFactory;
use riskshare::{Notation, RuleSpec, induce};

use self::columns::Extras;
use crate::arguments::{Arguments, Command, Language, Page, Source};
use crate::failure::{Failure, Result};
use crate::grid::{Grid, text};
use crate::output::{self, print, say};
use crate::sink::Sink;

pub(crate) fn run(command: Command) -> Result {
    match command {
        Command::Fit { fitting, style, table } => fit::run(fitting, &table, style.format),
        Command::Share { totals, slopes, target, source } => {
            let (sink, list) = (Sink::new(target)?, totals.totals.clone());
            let (totals, session) = (source.totals(&totals)?, source.open_beside(list.is_some())?);
            sink.guard(&[&session.inputs, list.as_slice()].concat())?;
            let rule = session.rule()?;
            let sharings = rule.share_each(&totals)?;
            let slopes = rule.slopes_each(if slopes { &totals } else { &[] })?;
            share::write(&session, &sharings, Extras { slopes: &slopes, alone: &[] }, "share", sink)
        }
        Command::Allocate { between: Some(ends), target, source, .. } => {
            let (sink, session) = (Sink::new(target)?, source.open()?);
            sink.guard(&session.inputs)?;
            between::run(&session, [ends[0], ends[1]], sink)
        }
        Command::Allocate { level, stand_alone, target, source, .. } => {
            let (sink, session) = (Sink::new(target)?, source.open()?);
            sink.guard(&session.inputs)?;
            let rule = session.rule()?;
            let capitals: Vec<_> =
                level.iter().map(|&level| rule.allocate(level)).collect::<Result<_, _>>()?;
            let alone = level
                .iter()
                .filter(|_| stand_alone)
                .map(|&level| riskshare::stand_alone(&session.pool, &session.options, level));
            let alone: Vec<_> = alone.collect::<Result<_, _>>()?;
            share::write(
                &session,
                &capitals,
                Extras { slopes: &[], alone: &alone },
                "capital",
                sink,
            )
        }
        Command::Formula { notation, symbols, digits, source } => {
            formula(&source, notation, symbols, digits)
        }
        Command::Validate { totals, style, source } => validate::run(
            &source.totals(&totals)?,
            &source.open_beside(totals.totals.is_some())?,
            style.format,
        ),
        Command::Check { style, source } => check::run(&source.open()?, style.format),
        Command::Describe { asked, style, source } => {
            describe::run(&source.open()?, &asked, style.format)
        }
        Command::Compare { total, rules, style, source } => {
            compare::run(&source.open()?, total, &rules, style.format)
        }
        Command::Settle { bill, style, source } => settle::run(&source, &bill, style.format),
        Command::Report { page, source } => report(&source, &page),
        Command::Rules => rules(),
        Command::Completions { shell } => completions(shell),
    }
}

fn formula(source: &Source, language: Language, symbols: bool, digits: Option<u8>) -> Result {
    if digits.is_some() && !matches!(language, Language::Text | Language::Latex) {
        let problem = "`--digits` is for text and LaTeX; a formula that computes keeps every digit";
        return Err(Failure::Refused(problem.into()));
    }
    let session = source.open()?;
    let rule = induce(&session.pool, session.spec()?)?;
    let formula = rule.formula().filter(|_| !rule.engine().is_sampled()).ok_or_else(|| {
        let (name, engine) = (session.options.name(), rule.engine());
        Failure::Refused(format!("{name} has no formula on this pool; `riskshare share` computes it with the {engine} engine"))
    })?;
    let notation = match language {
        Language::Text => Notation::Text,
        Language::Latex => Notation::Latex,
        Language::Python => Notation::Python,
        Language::Spreadsheet => Notation::Spreadsheet,
        Language::Sympy => Notation::Sympy,
    };
    let formula =
        digits.into_iter().fold(formula, |formula, digits| formula.with_digits(digits.into()));
    print(if symbols { formula.in_symbols() } else { formula }.print(notation)?)
}

fn report(source: &Source, page: &Page) -> Result {
    let (session, to_file) = (source.open()?, page.output != Path::new("-"));
    output::guard(&page.output, &session.inputs)?;
    let is_html = |end: &OsStr| ["html", "htm"].iter().any(|html| end.eq_ignore_ascii_case(html));
    if !page.output.extension().is_none_or(is_html) {
        say("warning", "the report is HTML whatever its name; a browser can print it as PDF");
    }
    let spec = if session.named {
        session.options.clone()
    } else {
        session.options.clone().with_name("euler:wang")?
    };
    if !session.named {
        say("note", format_args!("the report is on {spec}; `--rule` chooses another"));
    }
    let name =
        session.inputs.first().and_then(|path| path.file_stem()).map(|name| name.to_string_lossy());
    let title = page.title.clone().or(name.map(|name| format!("Sharing the losses of {name}")));
    let html = riskshare::report(
        &session.pool,
        &spec,
        title.as_deref().unwrap_or("Sharing the pool's losses"),
        page.total,
    )?;
    if to_file { output::replace(&page.output, html.as_bytes()) } else { print(html) }
}

fn rules() -> Result {
    const PRINCIPLES: [(&str, &str); 8] = [
        ("euler", "Euler"),
        ("weighted", "weighted"),
        ("squared absolute", "optimisation"),
        ("holistic", "holistic"),
        ("haircut", "haircut"),
        ("marginal", "marginal"),
        ("shapley", "Shapley"),
        ("", "other"),
    ];
    let principle = |spec: &RuleSpec| {
        let is_its =
            |(names, _): &(&str, &str)| names.split(' ').any(|name| spec.name().starts_with(name));
        PRINCIPLES.iter().position(is_its).unwrap_or_default()
    };
    let (mut grid, mut specs) =
        (Grid::new(["rule", "what it does"]), RuleSpec::default().all().collect::<Vec<_>>());
    specs.sort_by_key(principle);
    for group in specs.chunk_by(|a, b| principle(a) == principle(b)) {
        grid.push([text("")]);
        grid.push([text(format!("[{}]", PRINCIPLES[principle(&group[0])].1))]);
        for spec in group {
            let alias = spec.alias().map_or(String::new(), |alias| format!(" ({alias})"));
            grid.push([text(format!("{spec}{alias}")), text(spec.summary())]);
        }
    }
    print(grid.aligned())
}

fn completions(shell: clap_complete::Shell) -> Result {
    // The parser takes any name, so that a wrong one gets the library's suggestion.
    let names: Vec<&str> = RuleSpec::default()
        .all()
        .flat_map(|spec| [Some(spec.name()), spec.alias()])
        .flatten()
        .collect();
    let measures: Vec<&str> =
        names.iter().filter_map(|name| name.strip_prefix("holistic:")).collect();
    let with_names = |argument: clap::Arg| match argument.get_id().as_str() {
        "rule" => argument.value_parser(names.clone()),
        "rules" => argument.value_parser([&names[..], &["all"]].concat()),
        "measure" => argument.value_parser(measures.clone()),
        _ => argument,
    };
    let (mut command, mut script) =
        (Arguments::command().mut_subcommands(|command| command.mut_args(with_names)), Vec::new());
    clap_complete::generate(shell, &mut command, "riskshare", &mut script);
    print(script)
}
