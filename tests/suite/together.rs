//! Seeded draws from models × terms × rules × options × engines, which must all work together.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use riskshare::{Engine, Error, Pool, Result, RuleSpec, Sharing, induce};

use crate::support::from_toml;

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
const COPULAS: [&str; 4] = [
    "",
    "",
    "{ family = 'clayton', theta = 1, survival = true }",
    "{ family = 'gaussian', loadings = 0.5 }",
];

#[derive(Debug)]
struct Case {
    laws: Vec<String>,
    copula: &'static str,
    spec: RuleSpec,
    /// These are multiples of the mean total. The cap is the first member's.
    total: f64,
    retention: Option<f64>,
    cap: Option<f64>,
}

impl Case {
    fn new(seed: u64, spec: RuleSpec) -> Self {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let law = |_| format!("{}{}", LAWS.choose(rng).unwrap(), TERMS.choose(rng).unwrap());
        Self {
            laws: (0..2 + seed % 2).map(law).collect(),
            copula: COPULAS.choose(rng).unwrap(),
            spec,
            total: rng.random_range(1.05..1.4),
            retention: rng.random_bool(0.3).then_some(1.75),
            cap: rng.random_bool(0.3).then_some(0.45),
        }
    }

    /// With the members turned by `turn` places.
    fn share(&self, unit: f64, turn: usize, engine: Engine) -> Result<Sharing> {
        let money = |law: &str| {
            (1..10).fold(law.to_owned(), |law, k| {
                law.replace(&format!("{{{k}}}"), &(unit * f64::from(k)).to_string())
            })
        };
        let mut members: Vec<String> = self
            .laws
            .iter()
            .enumerate()
            .map(|(i, law)| format!("{{ name = 'm{i}', law = {} }}", money(law)))
            .collect();
        members.rotate_right(turn);
        let kind = if self.copula.is_empty() {
            "'independent'".into()
        } else {
            format!("'copula'\ncopula = {}", self.copula)
        };
        let model =
            from_toml(&format!("[model]\ntype = {kind}\nmembers = [{}]", members.join(", ")));
        let (mean, mut caps) =
            (model.means().iter().sum::<f64>(), vec![f64::INFINITY; members.len()]);
        caps[turn] = self.cap.map_or(f64::INFINITY, |cap| cap * mean);
        let model = self
            .retention
            .into_iter()
            .try_fold(model, |model, most| model.with_retention(most * mean))?;
        let pool = Pool::new(&model).with_engine(engine).with_draws(16_384);
        induce(pool, &self.spec.clone().with_caps(caps))?.share(self.total * mean)
    }
}

fn error(sharing: &Sharing, member: usize) -> f64 {
    let sampled = sharing.standard_errors().map_or(0.0, |errors| 5.0 * errors[member]);
    sampled + 3.0 * sharing.error_estimate().unwrap_or(0.0) + 1e-9 * sharing.total()
}

#[test]
fn shares_add_up_and_depend_on_neither_engine_order_nor_unit() {
    let (mut answered, mut faults) = (0, Vec::new());
    for (seed, spec) in (0..).zip(RuleSpec::default().all()) {
        let case = Case::new(seed, spec);
        let base = match case.share(1.0, 0, Engine::Auto) {
            Ok(base) => base,
            Err(Error::OutOfReach { .. } | Error::Invalid { .. } | Error::Skipped { .. }) => {
                continue;
            }
            Err(error) => panic!("{case:?}: {error}"),
        };
        answered += 1;
        let (count, size) =
            (case.laws.len(), base.shares().iter().map(|share| share.abs()).sum::<f64>());
        assert!(
            (base.shares().iter().sum::<f64>() - base.total()).abs() <= 1e-13 * size,
            "{case:?}"
        );
        for (unit, turn, engine) in [(1000.0, 1, Engine::Auto), (1.0, 0, Engine::Simulation)] {
            let other = case.share(unit, turn, engine);
            let agrees = |other: &Sharing| {
                let gap = |i: usize, j: usize| {
                    (base.shares()[i] - other.shares()[j] / unit).abs()
                        - error(&base, i)
                        - error(other, j) / unit
                };
                (0..count).all(|i| gap(i, (i + turn) % count) <= 0.0)
            };
            faults.extend(
                (!other.as_ref().is_ok_and(agrees)).then(|| {
                    format!("{case:?}: {base:?}, but {engine} in {unit}s gives {other:?}")
                }),
            );
        }
    }
    assert!(faults.is_empty() && answered >= 36, "{answered}: {}", faults.join("\n"));
}
