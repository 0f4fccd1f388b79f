//! Draws the figures of section 6 of the paper, and the README's, into the folder given.

use std::path::PathBuf;

use riskshare::laws::Gamma;
use riskshare::{Copula, Engine, Model, Pool, Result, Sharing, induce};
use riskshare_chart::{Chart, Mark, svg};

/// The answers at evenly spaced totals, from just above the least to 40.
fn answers(pool: &Pool, rule: &str, least: f64, count: u32) -> Result<Vec<Sharing>> {
    let totals = (1..=count).map(|k| least + (40.0 - least) * f64::from(k) / f64::from(count));
    induce(pool, &rule.parse()?)?.share_each(&totals.collect::<Vec<_>>())
}

fn share(answers: &[Sharing], member: usize) -> impl Iterator<Item = [f64; 2]> {
    answers.iter().map(move |sharing| [sharing.total(), sharing.shares()[member]])
}

fn level(answers: &[Sharing]) -> impl Iterator<Item = [f64; 2]> {
    answers.iter().filter_map(|sharing| Some([sharing.total(), sharing.level().ok()??]))
}

/// The shares and the levels: exact lines, over dots from 200,000 draws.
fn charts(copula: &str, model: &Model, rule: &str) -> Result<[Chart; 2]> {
    let pool = Pool::new(model);
    let least = induce(&pool, &rule.parse()?)?.reach()[0];
    let exact = answers(&pool, rule, least, 240)?;
    let simulated = answers(&pool.with_engine(Engine::Simulation), rule, least, 40)?;
    let shares = Chart::new(&format!("{copula}: {rule}"), "Total s", "Share");
    let shares = [(0, "X1"), (1, "X2")].into_iter().fold(shares, |chart, (i, name)| {
        chart.with(Mark::Dots, "", i, share(&simulated, i)).with(
            Mark::Line,
            name,
            i,
            share(&exact, i),
        )
    });
    let levels = Chart::new(&format!("{copula}: the level of {rule}"), "Total s", "Level θ");
    Ok([
        shares,
        levels.with(Mark::Dots, "", 2, level(&simulated)).with(Mark::Line, "", 2, level(&exact)),
    ])
}

/// What the heavy-tailed member pays under several rules.
fn rules(model: &Model) -> Result<Chart> {
    let (pool, mut chart) = (
        Pool::new(model),
        Chart::new(
            "What the heavy-tailed member of two pays",
            "Total loss",
            "Share of the total (%)",
        ),
    );
    for (colour, rule) in
        ["euler:var", "euler:wang", "absolute", "proportional"].into_iter().enumerate()
    {
        let answers = answers(&pool, rule, 0.5, 240)?;
        chart = chart.with(
            Mark::Line,
            rule,
            colour,
            share(&answers, 1).map(|[s, share]| [s, 100.0 * share / s]),
        );
    }
    Ok(chart)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = PathBuf::from(std::env::args_os().nth(1).ok_or("give the folder to write to")?);
    let pool = |copula| {
        Model::copula(copula, vec![Gamma::new(5.0, 1.0)?.into(), Gamma::new(0.3, 8.0)?.into()])
    };
    let (clayton, opposed) = (pool(Copula::clayton(2.0)?)?, pool(Copula::countermonotonic())?);
    for (file, rule, rows) in [
        ("conditional-means", "euler:var", 1),
        ("wang", "euler:wang", 2),
        ("size-biased", "weighted:size-biased", 2),
    ] {
        let ([a, c], [b, d]) =
            (charts("Clayton", &clayton, rule)?, charts("Counter-monotonic", &opposed, rule)?);
        std::fs::write(folder.join(format!("{file}.svg")), svg(&[a, b, c, d][..2 * rows], 2))?;
    }
    Ok(std::fs::write(folder.join("rules.svg"), svg(&[rules(&pool(Copula::independent())?)?], 1))?)
}
