//! Seeded draws from models × terms × rules × options × engines, which must all work together, in
//! the library and in the command alike.

#![allow(clippy::unwrap_used)]

#[path = "../../../tests/suite/refusals.rs"]
mod refusals;

use std::process::Command;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use riskshare::{
    Caveat, Engine, Error, Model, Outside, Pool, Result, Rule, RuleSpec, Sharing, induce,
};
use riskshare_files::{Input, Options, read_pool};
use serde_json::{Value, json};
use tempfile::TempDir;

/// In these, `{k}` is k units of money.
const LAWS: [&str; 7] = [
    "'gamma', shape = 2.5, scale = {2}",
    "'lognormal', mean = {4}, cv = 0.8",
    "'pareto', shape = 5, scale = {9}",
    "'uniform', min = {1}, max = {7}",
    "'discrete', values = [0, {3}, {8}], probabilities = [0.5, 0.3, 0.2]",
    "'fixed', amount = {6}, probability = 0.3",
    "'compound', frequency = { law = 'poisson', mean = 2 }, severity = { law = 'exponential', mean = {2} }",
];
const TERMS: [&str; 5] =
    ["", "", ", limit = {5}", ", deductible = {1}", ", shift = {1}, share = 0.5"];
/// The keys of `[model]` that say how the members are joined.
const JOINED: [&str; 4] = [
    "type = 'independent'",
    "type = 'independent'",
    "type = 'copula'\ncopula = { family = 'clayton', theta = 1, survival = true }",
    "type = 'copula'\ncopula = { family = 'gaussian', loadings = 0.5 }",
];
const ELLIPTICAL: [&str; 3] =
    ["type = 'normal'", "type = 'laplace'", "type = 'student-t'\ndof = 7"];
/// What the first column of a table is, and the number of rows.
const TABLES: [(&str, usize); 2] = [("weight = 'first'", 300), ("rate = 'first'", 12)];
const DRAWS: usize = 16_384;

#[derive(Clone, Debug)]
enum Members {
    Laws(&'static str, Vec<String>),
    /// Each member's mean and deviation.
    Elliptical(&'static str, Vec<[f64; 2]>),
    /// The first column, and then each member's.
    Table(&'static str, Vec<f64>, Vec<Vec<f64>>),
}

fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
}

/// The members' items, turned by `turn` places.
fn turned<T: Clone>(items: &[T], turn: usize) -> Vec<T> {
    let mut items = items.to_vec();
    items.rotate_right(turn);
    items
}

impl Members {
    fn laws(count: usize, rng: &mut ChaCha8Rng) -> Self {
        let law = |_| format!("{}{}", LAWS.choose(rng).unwrap(), TERMS.choose(rng).unwrap());
        let laws = (0..count).map(law).collect();
        Self::Laws(JOINED.choose(rng).unwrap(), laws)
    }

    fn elliptical(count: usize, rng: &mut ChaCha8Rng) -> Self {
        let moments = |_| [rng.random_range(8.0..12.0), rng.random_range(2.0..5.0)];
        let moments = (0..count).map(moments).collect();
        Self::Elliptical(ELLIPTICAL.choose(rng).unwrap(), moments)
    }

    fn table(count: usize, rng: &mut ChaCha8Rng) -> Self {
        let &(keys, rows) = TABLES.choose(rng).unwrap();
        let first = (0..rows).map(|_| f64::from(rng.random_range(1..4)) / 8.0).collect();
        let column = |_| (0..rows).map(|_| f64::from(rng.random_range(-2..9).max(0))).collect();
        Self::Table(keys, first, (0..count).map(column).collect())
    }

    /// A folder with `pool.toml`.
    fn write(&self, unit: f64, turn: usize) -> TempDir {
        let folder = TempDir::new().unwrap();
        let names = |count: usize| list((0..count).map(|i| format!("\"m{i}\"")));
        let keys = match self {
            Self::Laws(keys, laws) => {
                let money = |law: String, k: u8| {
                    law.replace(&format!("{{{k}}}"), &(unit * f64::from(k)).to_string())
                };
                let member =
                    |(i, law)| format!("{{ name = 'm{i}', law = {} }}", (1..10).fold(law, money));
                format!("{keys}\nmembers = [{}]", list((0..).zip(turned(laws, turn)).map(member)))
            }
            Self::Elliptical(keys, moments) => {
                let [mean, sd] =
                    [0, 1].map(|k| list(turned(moments, turn).iter().map(|x| unit * x[k])));
                let names = names(moments.len());
                format!(
                    "{keys}\nnames = [{names}]\nmean = [{mean}]\nsd = [{sd}]\ncorrelation = 0.3"
                )
            }
            Self::Table(keys, first, columns) => {
                let columns = turned(columns, turn);
                let row = |k: usize| {
                    format!("{},{}\n", first[k], list(columns.iter().map(|x| unit * x[k])))
                };
                let rows: String = (0..first.len()).map(row).collect();
                let text = format!("first,{}\n{rows}", names(columns.len()));
                std::fs::write(folder.path().join("table.csv"), text).unwrap();
                format!("type = 'scenarios'\nfile = 'table.csv'\n{keys}")
            }
        };
        std::fs::write(folder.path().join("pool.toml"), format!("[model]\n{keys}")).unwrap();
        folder
    }
}

#[derive(Clone, Debug)]
struct Case {
    members: Members,
    spec: RuleSpec,
    /// These are multiples of the mean total.
    total: f64,
    retention: Option<f64>,
    caps: Vec<f64>,
    floors: Vec<f64>,
    /// The exposures, and the weights of the holistic rules.
    weights: Vec<f64>,
}

/// A case in one unit of money, with its members in one order.
struct Question {
    folder: TempDir,
    model: Model,
    case: Case,
}

impl Case {
    fn new(seed: u64, spec: RuleSpec, draw: fn(usize, &mut ChaCha8Rng) -> Members) -> Self {
        let (rng, count) = (&mut ChaCha8Rng::seed_from_u64(seed), 2 + seed as usize % 2);
        let (mut caps, mut floors) = (vec![f64::INFINITY; count], vec![f64::NEG_INFINITY; count]);
        let (members, total) = (draw(count, rng), rng.random_range(1.05..1.4));
        let retention = rng.random_bool(0.3).then_some(1.75);
        if rng.random_bool(0.3) {
            caps[0] = 0.45;
        }
        if rng.random_bool(0.2) {
            floors[1] = 0.45;
        }
        let weights = (0..count).map(|_| rng.random_range(1.0..3.0)).collect();
        Self { members, spec, total, retention, caps, floors, weights }
    }
}

impl Question {
    fn new(case: &Case, unit: f64, turn: usize) -> Self {
        let folder = case.members.write(unit, turn);
        let path = folder.path().join("pool.toml");
        let model = read_pool(Input::path(path), &Options::default()).unwrap().model;
        let mean = model.means().iter().sum::<f64>();
        let money = |parts: &[f64]| turned(parts, turn).iter().map(|part| part * mean).collect();
        let case = Case {
            total: case.total * mean,
            retention: case.retention.map(|most| most * mean),
            caps: money(&case.caps),
            floors: money(&case.floors),
            weights: turned(&case.weights, turn),
            ..case.clone()
        };
        Self { folder, model, case }
    }

    fn by_library(&self, engine: Engine) -> Result<Sharing> {
        self.rule(engine)?.share(self.case.total)
    }

    fn rule(&self, engine: Engine) -> Result<Rule> {
        let Case { spec, retention, caps, floors, weights, .. } = self.case.clone();
        let model = retention.into_iter().try_fold(self.model.clone(), Model::with_retention)?;
        let spec = spec.with_caps(caps).with_floors(floors).with_outside(Outside::Proportional);
        let spec = spec.with_exposures(weights.clone()).with_member_weights(weights);
        induce(Pool::new(&model).with_engine(engine).with_draws(DRAWS), &spec)
    }

    /// The shares, or null for a refusal.
    fn by_command(&self, engine: Engine) -> Value {
        let Case { spec, total, retention, caps, floors, weights, .. } = &self.case;
        let [caps, floors, weights] = [caps, floors, weights].map(list);
        let retention = retention.map(|most| format!("--retention={most}"));
        let line = format!(
            "share pool.toml --format=json --rule={spec} --total={total} --engine={engine} \
             --draws={DRAWS} --caps={caps} --floors={floors} --outside=proportional \
             --exposures={weights} --member-weights={weights}"
        );
        let mut command = Command::new(env!("CARGO_BIN_EXE_riskshare"));
        command.current_dir(self.folder.path()).args(line.split(' ')).args(retention);
        let output = command.output().unwrap();
        if output.status.code() == Some(1) {
            return Value::Null;
        }
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["results"][0]["shares"].take()
    }
}

fn error(sharing: &Sharing, member: usize) -> f64 {
    let sampled = sharing.standard_errors().map_or(0.0, |errors| 5.0 * errors[member]);
    sampled + 3.0 * sharing.error_estimate().unwrap_or(0.0) + 1e-9 * sharing.total()
}

/// Whether the case has an answer, or else what is wrong.
fn examine(case: &Case) -> std::result::Result<bool, String> {
    let (plain, changed) = (Question::new(case, 1.0, 0), Question::new(case, 1000.0, 1));
    let (base, printed) = (plain.by_library(Engine::Auto), plain.by_command(Engine::Auto));
    if printed != json!(base.as_ref().ok().map(Sharing::shares)) {
        return Err(format!("{base:?}, but the command gives {printed}"));
    }
    let base = match base {
        Ok(base) => base,
        Err(error) if refusals::is_expected(&case.spec, &error) => return Ok(false),
        Err(error) => return Err(error.to_string()),
    };
    let (shares, count) = (base.shares(), base.shares().len());
    let size: f64 = shares.iter().map(|share| share.abs()).sum();
    if !((shares.iter().sum::<f64>() - base.total()).abs() <= 1e-13 * size) {
        return Err(format!("{base:?} does not add up"));
    }
    let mut others =
        vec![(&changed, 1000.0, 1, Engine::Auto), (&plain, 1.0, 0, Engine::Simulation)];
    if matches!(case.members, Members::Laws(..)) {
        others.push((&plain, 1.0, 0, Engine::Quasi));
    }
    for (question, unit, turn, engine) in others {
        let other = question.by_library(engine);
        // Under a retention a member only tends to its largest loss, and the sample says so.
        let is_warned =
            || question.rule(engine).is_ok_and(|own| own.caveats().contains(&Caveat::Extreme));
        if case.retention.is_some() && matches!(case.members, Members::Laws(..)) && is_warned() {
            continue;
        }
        let agrees = |other: &Sharing| {
            (0..count).map(|i| (i, (i + turn) % count)).all(|(i, j)| {
                (shares[i] - other.shares()[j] / unit).abs()
                    <= error(&base, i) + error(other, j) / unit
            })
        };
        // Shares that jump can skip a total under a bound, and a sample's jumps are its own.
        let is_bounded = case.caps.iter().chain(&case.floors).any(|bound| bound.is_finite());
        let may_skip = is_bounded && engine != Engine::Auto && case.spec.name().ends_with(":var");
        if !other
            .as_ref()
            .map_or_else(|error| may_skip && matches!(error, Error::Skipped { .. }), agrees)
        {
            return Err(format!("{base:?}, but {engine} in {unit}s gives {other:?}"));
        }
    }
    Ok(true)
}

/// One case for each rule. Shares add up, and depend on neither the engine, the order of the members,
/// the unit of money nor the way of asking.
fn work_together(draw: fn(usize, &mut ChaCha8Rng) -> Members) {
    let case = |(seed, spec)| Case::new(seed, spec, draw);
    let cases: Vec<Case> = (0..).zip(RuleSpec::default().all()).map(case).collect();
    let told = |case| examine(case).map_err(|fault| format!("{case:?}: {fault}"));
    let outcomes: Vec<_> = cases.par_iter().map(told).collect();
    let answered = outcomes.iter().filter(|outcome| **outcome == Ok(true)).count();
    let faults: Vec<String> = outcomes.into_iter().filter_map(|outcome| outcome.err()).collect();
    assert!(faults.is_empty() && answered >= 36, "{answered}: {}", faults.join("\n"));
}

#[test]
#[ignore = "a slow sweep, which CI runs"]
fn laws_with_terms_and_copulas() {
    work_together(Members::laws);
}

#[test]
#[ignore = "a slow sweep, which CI runs"]
fn elliptical_pools() {
    work_together(Members::elliptical);
}

#[test]
fn tables_of_years_and_of_events() {
    work_together(Members::table);
}

/// Who pays a layer on each member's year and one on the pool's, and how the members are chosen.
const PAYERS: [&str; 3] = ["'pool'", "'member'", "'reinsurer'\npremium = {1}"];
const RULES: [&str; 4] = [
    "'euler:wang'",
    "'weighted:cte'",
    "'pro-rata'\nexposures = [1, 2, 4]",
    "'blend'\nparts = [{ name = 'euler:wang', weight = 0.6 }, { name = 'proportional', weight = 0.4 }]",
];
const CHOICES: [&str; 4] = ["--layer=all", "--by=side", "--through=side", "--without=m2"];

/// The contributions of a drawn scheme in some `unit` of money, which the command must repeat.
fn contributions(seed: u64, unit: f64, engine: Engine) -> Sharing {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let draw = [Members::laws, Members::elliptical, Members::table][seed as usize % 3];
    let folder = draw(3, rng).write(unit, 0);
    let mut layer = |per: &str, attachment: f64, limit: f64| {
        let payer = PAYERS.choose(rng).unwrap().replace("{1}", &unit.to_string());
        let terms = format!("attachment = {}\nlimit = {}", unit * attachment, unit * limit);
        format!("[[layers]]\nname = 'per {per}'\nper = '{per}'\n{terms}\npaid_by = {payer}\n")
    };
    let layers = layer("member", 1.5, 1.0) + &layer("year", 2.5, 1.25);
    let (rule, choice) = (RULES[seed as usize % 4], CHOICES[seed as usize / 4 % 4]);
    let path = folder.path().join("pool.toml");
    let model = std::fs::read_to_string(&path).unwrap();
    let rule = format!("[rule]\noutside = 'proportional'\nname = {rule}");
    std::fs::write(&path, format!("{model}\ngroups = 'sides.csv'\n{rule}\n{layers}")).unwrap();
    std::fs::write(folder.path().join("sides.csv"), "member,side\nm0,a\nm1,b\nm2,a\n").unwrap();

    let file = read_pool(Input::path(path), &Options::default()).unwrap();
    let scheme = file.scheme(Pool::new(&file.model).with_engine(engine).with_draws(DRAWS)).unwrap();
    let scheme = match choice {
        "--by=side" => scheme.by("side"),
        "--through=side" => scheme.through("side"),
        "--without=m2" => scheme.without(&["m2"]),
        _ => Ok(scheme),
    };
    let found = scheme.and_then(|scheme| scheme.contributions(0.8));
    let found = found.map_err(|error| format!("seed {seed}: {error}")).unwrap().sharing;
    let line =
        format!("allocate pool.toml --level=0.8 --format=json --engine={engine} --draws={DRAWS}");
    let mut command = Command::new(env!("CARGO_BIN_EXE_riskshare"));
    command.current_dir(folder.path()).args(line.split(' ')).arg(choice);
    let output = command.args((choice != "--layer=all").then_some("--layer=all")).output().unwrap();
    let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(printed["results"][0]["shares"], json!(found.shares()), "seed {seed}");
    found
}

#[test]
fn layers_groups_and_blends() {
    (0..16).into_par_iter().for_each(|seed| {
        let base = contributions(seed, 1.0, Engine::Auto);
        for (unit, engine) in [(1024.0, Engine::Auto), (1.0, Engine::Simulation)] {
            let other = contributions(seed, unit, engine);
            for (i, share) in base.shares().iter().enumerate() {
                let room = error(&base, i) + error(&other, i) / unit;
                let gap = (share - other.shares()[i] / unit).abs();
                assert!(gap <= room, "seed {seed}: {base:?}, but {other:?}");
            }
        }
    });
}
