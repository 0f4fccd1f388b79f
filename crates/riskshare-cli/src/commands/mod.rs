//! The commands.

mod between;
mod check;
mod columns;
mod compare;
mod describe;
mod explain;
mod fit;
mod fund;
mod report;
mod settle;
mod share;
mod validate;

use clap::CommandFactory;
use riskshare::{Amount, Notation, RuleSpec, induce};

use self::columns::Extras;
use crate::arguments::{Arguments, Command, Language, PoolFlags};
use crate::failure::{Failure, Result};
use crate::grid::{Grid, text};
use crate::output::{print, say};
use crate::session::{self, Needs};
use crate::sink::Sink;

pub(crate) fn run(command: Command) -> Result {
    match command {
        Command::Fit { fitting, style, table } => fit::run(fitting, &table, style.format),
        Command::Share { totals, slopes, target, source } => {
            let (sink, list) = (Sink::new(target)?, totals.totals.clone());
            let (totals, session) =
                (source.totals(&totals)?, source.open_for(beside(list.is_some()))?);
            sink.guard(&[&session.inputs, list.as_slice()].concat())?;
            let rule = session.rule()?;
            let sharings = rule.share_each(&totals)?;
            let slopes = rule.slopes_each(if slopes { &totals } else { &[] })?;
            share::write(
                &session,
                &sharings,
                Extras { slopes: &slopes, ..Extras::default() },
                "share",
                sink,
            )
        }
        Command::Allocate { between: Some(ends), target, source, .. } => {
            let (sink, session) = (Sink::new(target)?, source.open()?);
            sink.guard(&session.inputs)?;
            between::run(&session, [ends[0], ends[1]], sink)
        }
        Command::Allocate { level, stand_alone, target, source, .. } => {
            allocate(&source, &level, stand_alone, Sink::new(target)?)
        }
        Command::Fund { years, confidence, level, terms, style, source } => {
            fund::run(&source.open()?, &terms, years, [level, confidence], style.format)
        }
        Command::Explain { level, total, style, source, new } => {
            let amounts: Vec<Amount> = level
                .into_iter()
                .map(Amount::Level)
                .chain(total.into_iter().map(Amount::Total))
                .collect();
            explain::run(&source, &new, &amounts, style.format)
        }
        Command::Validate { years: Some(years), terms, style, source, .. } => {
            fund::validate(&source.open()?, &terms, years, style.format)
        }
        Command::Formula { notation, symbols, digits, source } => {
            formula(&source, notation, symbols, digits)
        }
        Command::Validate { totals, style, source, .. } => validate::run(
            &source.totals(&totals)?,
            &source.open_for(beside(totals.totals.is_some()))?,
            style.format,
        ),
        Command::Check { style, source } => check::run(&source.open()?, style.format),
        Command::Describe { asked, style, source } => describe::run(
            &source.open_for(Needs { takes_all: true, ..Needs::default() })?,
            &asked,
            style.format,
        ),
        Command::Compare { total, rules, style, source } => {
            compare::run(&source.open()?, total, &rules, style.format)
        }
        Command::Settle { bill, terms, style, source } => {
            settle::run(&source, &bill, &terms, style.format)
        }
        Command::Report { page, terms, source } => report::run(&source, &page, &terms),
        Command::Rules => rules(),
        Command::Completions { shell } => completions(shell),
    }
}

fn beside(has_list: bool) -> Needs<'static> {
    Needs { has_list, ..Needs::default() }
}

fn allocate(source: &PoolFlags, levels: &[f64], stand_alone: bool, sink: Sink) -> Result {
    let session = source.open_for(Needs { takes_all: !stand_alone, ..Needs::default() })?;
    sink.guard(&session.inputs)?;
    if session.layer == "all" {
        session.require_rules()?;
        let found: Vec<_> = levels
            .iter()
            .map(|&level| session.scheme.contributions(level))
            .collect::<Result<_, _>>()?;
        found.iter().take(1).for_each(|first| session::warn(&first.caveats));
        let (sums, layers): (Vec<_>, Vec<_>) =
            found.into_iter().map(|own| (own.sharing, own.layers)).unzip();
        return share::write(
            &session,
            &sums,
            Extras { layers: &layers, ..Extras::default() },
            "contribution",
            sink,
        );
    }
    let rule = session.rule()?;
    if let Some(level) = levels
        .first()
        .filter(|&&level| 0.5 < level && level < 1.0 && session.options.name().ends_with(":tvar"))
    {
        let (name, meant) =
            (session.options.name(), riskshare_numerics::brief(200.0 * level - 100.0));
        say(
            "note",
            format_args!(
                "the level of {name} is two-sided, so {level} is the TVaR at {meant}%; `--rule weighted:cte --level {level}` splits the TVaR at {level}"
            ),
        );
    }
    let capitals: Vec<_> =
        levels.iter().map(|&level| rule.allocate(level)).collect::<Result<_, _>>()?;
    let alone = levels
        .iter()
        .filter(|_| stand_alone)
        .map(|&level| riskshare::stand_alone(&session.pool, &session.options, level));
    let alone: Vec<_> = alone.collect::<Result<_, _>>()?;
    share::write(
        &session,
        &capitals,
        Extras { alone: &alone, ..Extras::default() },
        "capital",
        sink,
    )
}

/// Every rule, `blend` among them.
fn all_rules() -> Vec<RuleSpec> {
    RuleSpec::default().with_parts([(1.0, RuleSpec::default())]).all().collect()
}

fn formula(source: &PoolFlags, language: Language, symbols: bool, digits: Option<u8>) -> Result {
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
    let (mut grid, mut specs) = (Grid::new(["rule", "what it does"]), all_rules());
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
    let names: Vec<&str> =
        all_rules().iter().flat_map(|spec| [Some(spec.name()), spec.alias()]).flatten().collect();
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
