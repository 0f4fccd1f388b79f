//! Writing the law of the total, and each member's own.

use rayon::prelude::*;
use riskshare::measures::{Distortion, distortion_named};
use riskshare::{Distribution, Figure};
use riskshare_numerics::{decimals, show};
use serde_json::json;

use crate::arguments::{Asked, Format};
use crate::failure::{Failure, Result, explain};
use crate::grid::{Grid, number, text};
use crate::output::{print, print_json};
use crate::provenance::{self, footnote};
use crate::session::{self, Session};

/// One thing that is asked of every law.
enum Question<'a> {
    Sd,
    Var(f64),
    Tvar(f64),
    Distorted(&'a str, &'static dyn Distortion, f64),
    Cdf(f64),
}

impl Question<'_> {
    /// Its name in CSV and JSON, its level or amount, and its heading for people.
    fn labels(&self) -> (String, Option<f64>, String) {
        let at_level = |key: String, name: &str, level: f64| {
            (key, Some(level), format!("{name} {}", show(level)))
        };
        match *self {
            Self::Sd => ("sd".into(), None, "sd".into()),
            Self::Var(level) => at_level("var".into(), "VaR", level),
            Self::Tvar(level) => at_level("tvar".into(), "TVaR", level),
            Self::Distorted(name, _, level) => at_level(format!("distortion:{name}"), name, level),
            Self::Cdf(amount) => {
                ("cdf".into(), Some(amount), format!("P(at most {})", show(amount)))
            }
        }
    }

    fn answer(&self, law: &Distribution) -> riskshare::Result<Figure> {
        match *self {
            Self::Sd => law.sd(),
            Self::Var(level) => law.quantile(level),
            Self::Tvar(level) => law.tvar(level),
            Self::Distorted(_, family, level) => law.risk_measure(family, level),
            Self::Cdf(amount) => law.cdf(amount),
        }
    }
}

/// A member or the total, with the answer to each question.
struct Row<'a> {
    /// `None` for the total.
    name: Option<&'a str>,
    law: &'a Distribution,
    figures: Vec<Figure>,
}

impl Row<'_> {
    /// The mean, and then the answers.
    fn all(&self) -> impl Iterator<Item = Figure> {
        [self.law.expected()].into_iter().chain(self.figures.iter().copied())
    }
}

pub(super) fn run(session: &Session, asked: &Asked, format: Format) -> Result {
    if session.layer == "all" {
        let layers = session.scheme.describe_layers()?;
        return match format {
            Format::Table => print(layers.text("The layers, in a year")),
            Format::Csv => print(Grid::of_sheet(&layers).csv()),
            Format::Json => print_json(json!({"layers": layers, "known": layers.known()})),
        };
    }
    let mut questions = vec![Question::Sd];
    for &level in &asked.level {
        questions.extend([Question::Var(level), Question::Tvar(level)]);
        for name in &asked.measure {
            questions.push(Question::Distorted(name.trim(), distortion_named(name)?, level));
        }
    }
    questions.extend(asked.total.iter().copied().map(Question::Cdf));

    let (total, members) =
        (Distribution::of_total(&session.pool)?, Distribution::of_members(&session.pool)?);
    let row = |name: Option<_>, law| {
        let figure = |question: &Question| {
            question.answer(law).map_err(|error| {
                let whose = name.map_or("the total".into(), |name| format!("`{name}`"));
                Failure::Refused(format!("{} of {whose}: {}", question.labels().2, explain(&error)))
            })
        };
        Ok(Row { name, law, figures: questions.iter().map(figure).collect::<Result<_>>()? })
    };
    let whole = row(None, &total)?;
    let rows =
        session.names().par_iter().zip(&members).map(|(name, law)| row(Some(name.as_str()), law));
    let mut rows: Vec<Row> = rows.collect::<Result<_>>()?;
    rows.push(whole);
    session::warn(&total.caveats());
    match format {
        Format::Table => print(format!(
            "The losses alone, and their total{} (engine: {}{})\n\n{}",
            session.place(),
            total.engine(),
            total.method().map_or(String::new(), |method| format!(", {method}")),
            table(&questions, &rows)
        )),
        Format::Csv => print(csv(&questions, &rows)),
        Format::Json => {
            let mut members: Vec<_> = rows.iter().map(|row| document(&questions, row)).collect();
            let known = provenance::known(rows.iter().flat_map(Row::all));
            let answer = json!({"total": members.pop(), "members": members});
            print_json(provenance::keys(
                provenance::layer(answer, session),
                total.engine(),
                total.method(),
                known,
            ))
        }
    }
}

fn table(questions: &[Question], rows: &[Row]) -> String {
    let headings = questions.iter().map(|question| question.labels().2);
    let mut grid = Grid::new(["member".into(), "mean".into()].into_iter().chain(headings));
    let money = decimals(rows.iter().flat_map(|row| [row.law.mean(), row.figures[2].value]));
    let places = |question: &Question| if let Question::Cdf(_) = question { 6 } else { money };
    for row in rows {
        let cells = questions
            .iter()
            .zip(&row.figures)
            .map(|(question, figure)| number(figure.value, places(question)));
        grid.push(
            [text(row.name.unwrap_or("total")), number(row.law.mean(), money)]
                .into_iter()
                .chain(cells),
        );
    }
    let titles = ["mean".into()].into_iter().chain(questions.iter().map(|own| own.labels().2));
    let column = |k: usize| rows.iter().filter_map(move |row| row.all().nth(k));
    let notes: String = titles.enumerate().map(|(k, title)| footnote(&title, column(k))).collect();
    format!("{}{}{notes}", grid.aligned(), if notes.is_empty() { "" } else { "\n" })
}

/// The total's rows have no member, since a member may be called `total`.
fn csv(questions: &[Question], rows: &[Row]) -> String {
    let mut grid =
        Grid::new(["member", "measure", "at", "value", "error_estimate", "standard_error"]);
    for row in rows {
        let mut line = |measure: &str, values: [Option<f64>; 4]| {
            grid.push(
                [text(row.name.unwrap_or("")), text(measure)]
                    .into_iter()
                    .chain(values.map(|value| number(value, 0))),
            );
        };
        let mean = row.law.expected();
        line("mean", [None, Some(mean.value), mean.error_estimate, mean.standard_error]);
        for (question, figure) in questions.iter().zip(&row.figures) {
            let (measure, at, _) = question.labels();
            line(&measure, [at, Some(figure.value), figure.error_estimate, figure.standard_error]);
        }
    }
    grid.csv()
}

fn document(questions: &[Question], row: &Row) -> serde_json::Value {
    let figure = |(question, figure): (&Question, &Figure)| {
        let (measure, at, _) = question.labels();
        let mut figure = provenance::figure(*figure);
        (figure["measure"], figure["at"]) = (measure.into(), at.into());
        figure
    };
    let answer = json!({
        "member": row.name, "mean": row.law.mean(), "sd": row.figures[0].value,
        "expected": provenance::figure(row.law.expected()),
        "figures": questions.iter().zip(&row.figures).map(figure).collect::<Vec<_>>(),
    });
    provenance::keys(answer, row.law.engine(), row.law.method(), provenance::known(row.all()))
}
