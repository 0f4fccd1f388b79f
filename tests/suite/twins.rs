//! A small discrete model and the weighted table of its outcomes are one pool. Every figure and
//! verdict must be the same on both, within its stated error.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use riskshare::laws::{Binomial, Discrete};
use riskshare::nalgebra::DMatrix;
use riskshare::{
    Copula, Distribution, Figure, Loss, Model, Outside, Probability, Result, RuleSpec, Scenarios,
    Terms, induce, stand_alone,
};

use crate::support::*;

/// Values with their probabilities, ascending.
type Atoms = Vec<(f64, f64)>;
type Cdf = Box<dyn Fn(&[f64]) -> f64>;
type Answer = (&'static str, Result<Vec<Figure>>);

fn merged(mut atoms: Atoms) -> Atoms {
    atoms.sort_by(|a, b| a.0.total_cmp(&b.0));
    let tied = atoms.chunk_by(|a, b| a.0 == b.0);
    tied.map(|tied| (tied[0].0, tied.iter().map(|atom| atom.1).sum())).collect()
}

/// A member, and its atoms as the definitions give them.
fn member(rng: &mut ChaCha8Rng, unit: f64) -> (Loss, Atoms) {
    let (first, p) = (f64::from(rng.random_range(0..3) / 2), rng.random_range(0.1..0.3));
    let [a, b] = [1..5, 5..13].map(|range| first + f64::from(rng.random_range(range)));
    let atoms = vec![(unit * first, 0.85 - p), (unit * a, p), (unit * b, 0.15)];
    let (values, masses): (Vec<f64>, Vec<f64>) = atoms.iter().copied().unzip();
    let loss = Loss::from(Discrete::new(&values, &masses).unwrap());
    match rng.random_range(0..5) {
        0 => {
            let terms = Terms::new().deductible(0.5 * unit).limit(4.0 * unit).share(0.5);
            let paid = |x: f64| 0.5 * (x - 0.5 * unit).clamp(0.0, 4.0 * unit);
            let atoms = atoms.iter().map(|&(x, mass)| (paid(x), mass));
            (loss.with_terms(terms).unwrap(), merged(atoms.collect()))
        }
        1 => {
            let claim = Discrete::fixed(unit * a, 1.0).unwrap();
            let masses = [(1.0 - p) * (1.0 - p), 2.0 * p * (1.0 - p), p * p];
            let atoms = (0..3).map(|k| (unit * a * f64::from(k), masses[k as usize]));
            (Loss::compound(Binomial::new(2, p).unwrap(), claim).unwrap(), atoms.collect())
        }
        _ => (loss, atoms),
    }
}

/// A copula of `count` members, and its distribution function.
fn copula(kind: u64, count: usize) -> (Copula, Cdf) {
    let sum = |ranks: &[f64], f: &dyn Fn(f64) -> f64| ranks.iter().map(|&u| f(u)).sum::<f64>();
    let frank = move |theta: f64| {
        move |ranks: &[f64]| {
            let whole = (-theta).exp_m1();
            let ln = sum(ranks, &|u| ((-theta * u).exp_m1() / whole).ln());
            -(whole * ln.exp()).ln_1p() / theta
        }
    };
    let clayton = move |theta: f64| {
        move |ranks: &[f64]| {
            (1.0 + sum(ranks, &|u| u.powf(-theta) - 1.0)).max(0.0).powf(-1.0 / theta)
        }
    };
    match (kind, count) {
        (1, _) => (Copula::clayton(2.0).unwrap(), Box::new(clayton(2.0))),
        (2, _) => (
            Copula::gumbel(1.5).unwrap(),
            Box::new(move |ranks| (-sum(ranks, &|u| u.ln().abs().powf(1.5)).powf(1.0 / 1.5)).exp()),
        ),
        (3, 2) => (Copula::frank(-3.0).unwrap(), Box::new(frank(-3.0))),
        (3, _) => (Copula::frank(4.0).unwrap(), Box::new(frank(4.0))),
        (4, 2) => (Copula::countermonotonic(), Box::new(|u| (u[0] + u[1] - 1.0).max(0.0))),
        (4, _) => (Copula::comonotonic(), Box::new(|u| u.iter().copied().fold(1.0, f64::min))),
        (5, 2) => (Copula::clayton(-0.5).unwrap(), Box::new(clayton(-0.5))),
        (5, _) => {
            let cdf = |ranks: &[f64]| {
                let scores: Vec<f64> =
                    ranks.iter().map(|&u| Probability::new(u).probit()).collect();
                let term = |z: f64| {
                    let given =
                        scores.iter().map(|x| Probability::from_probit((x - 0.6 * z) / 0.8));
                    (-0.5 * z * z).exp() * given.map(Probability::value).product::<f64>()
                };
                let area: f64 = (-90..=90).map(|k| 0.1 * term(0.1 * f64::from(k))).sum();
                area / std::f64::consts::TAU.sqrt()
            };
            (Copula::gaussian_factor(&vec![0.6; count]).unwrap(), Box::new(cdf))
        }
        _ => (Copula::independent(), Box::new(|ranks| ranks.iter().product())),
    }
}

/// The model and its table.
fn twins(seed: u64, rng: &mut ChaCha8Rng) -> [Model; 2] {
    let (count, kind) = (rng.random_range(2..4), seed % 8);
    let unit = *[1.0, 100.0, 1024.25].choose(rng).unwrap();
    let (losses, atoms): (Vec<Loss>, Vec<Atoms>) = (0..count).map(|_| member(rng, unit)).unzip();
    let ((copula, cdf), is_turned) = (copula(kind, count), kind <= 2 && rng.random_bool(0.5));
    let loadings = DMatrix::from_fn(count, count, |i, j| match kind {
        7 if j == i + 1 => 0.5,
        _ => f64::from(i == j),
    });
    let (mut cells, mut weights) = (Vec::new(), Vec::new());
    for index in 0..atoms.iter().map(Vec::len).product::<usize>() {
        let pick = |rest: &mut usize, own: &Atoms| {
            Some(std::mem::replace(rest, *rest / own.len()) % own.len())
        };
        let picks: Vec<usize> = atoms.iter().scan(index, pick).collect();
        let corner = |corner: usize| {
            let rank = |i: usize| {
                let upper = corner >> i & 1 == 0;
                let taken = match is_turned {
                    true => &atoms[i][picks[i] + usize::from(!upper)..],
                    false => &atoms[i][..picks[i] + usize::from(upper)],
                };
                if taken.len() == atoms[i].len() {
                    1.0
                } else {
                    taken.iter().map(|atom| atom.1).sum()
                }
            };
            let ranks: Vec<f64> = (0..count).map(rank).collect();
            let sign = if corner.count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
            if ranks.contains(&0.0) { 0.0 } else { sign * cdf(&ranks) }
        };
        let weight: f64 = (0..1 << count).map(corner).sum();
        weights.push(if weight > 1e-14 { weight } else { 0.0 });
        let loss =
            |i: usize| (0..count).map(|j| loadings[(i, j)] * atoms[j][picks[j]].0).sum::<f64>();
        cells.extend((0..count).map(loss));
    }
    let model = match kind {
        7 => Model::factors(losses, loadings),
        _ => Model::copula(if is_turned { copula.survival() } else { copula }, losses),
    };
    let table = Scenarios::from_rows(count, cells).unwrap().with_weights(&weights).unwrap();
    [model.unwrap(), table.into()]
}

/// All that the commands say, each under its name. A verdict is 0 or 1.
fn answers(model: &Model, spec: &RuleSpec, mean: f64) -> Vec<Answer> {
    let law = |law: &Distribution| -> Result<Vec<Figure>> {
        Ok(vec![
            law.expected(),
            law.sd()?,
            law.quantile(0.83)?,
            law.tvar(0.9)?,
            law.cdf(0.7 * mean)?,
        ])
    };
    let describe = || {
        let mut laws = Distribution::of_members(model)?;
        laws.push(Distribution::of_total(model)?);
        Ok(laws.iter().map(law).collect::<Result<Vec<_>>>()?.concat())
    };
    let level = if spec.name() == "weighted:esscher" { 0.5 / mean } else { 0.77 };
    let rule = || induce(model, spec);
    let with_cession = |found: riskshare::Sharing| found.figures().chain(found.cession()).collect();
    let check = || {
        let found = rule()?.check()?;
        let mut figures: Vec<Figure> =
            found.effects.iter().flat_map(|effect| effect.figures).flatten().collect();
        let mut verdict = figures[0];
        verdict.error_estimate = None;
        for (_, own) in found.verdicts() {
            verdict.value = own.holds.map_or(-1.0, f64::from);
            figures.push(verdict);
        }
        Ok(figures)
    };
    let between = |rule: riskshare::Rule| rule.between(0.6 * level, level);
    vec![
        ("describe", describe()),
        ("share", rule().and_then(|rule| rule.share(1.31 * mean)).map(with_cession)),
        (
            "slopes",
            rule().and_then(|rule| rule.slopes(1.31 * mean)).map(|own| own.figures().collect()),
        ),
        ("allocate", rule().and_then(|rule| rule.allocate(level)).map(with_cession)),
        ("between", rule().and_then(between).map(|own| own.figures().flatten().collect())),
        ("stand-alone", stand_alone(model, spec, level)),
        ("check", check()),
    ]
}

/// How the twins of a seed differ under a rule.
fn differences(seed: u64, spec: RuleSpec) -> Vec<String> {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let twins = twins(seed, rng);
    let (means, count) = (twins[1].means(), twins[1].members());
    let mean: f64 = means.iter().sum();
    let retention = rng.random_bool(0.4).then_some(1.83 * mean);
    let mut caps = vec![f64::INFINITY; count];
    if rng.random_bool(0.2) {
        caps[0] = 1.6 * means[0];
    }
    let weights: Vec<f64> = (0..count).map(|_| rng.random_range(1.0..3.0)).collect();
    let outside = if rng.random_bool(0.5) { Outside::Proportional } else { Outside::Refuse };
    let spec = spec.with_smoothing(rng.random_bool(0.5)).with_caps(caps).with_outside(outside);
    let spec = spec.with_exposures(weights.clone()).with_member_weights(weights);
    let [model, table] = twins.map(|model| {
        answers(&retention.into_iter().try_fold(model, Model::with_retention).unwrap(), &spec, mean)
    });
    let differ = |((name, found), (_, expected)): (Answer, Answer)| {
        let agrees = |(a, b): (&Figure, &Figure)| {
            let stated = |own: &Figure| {
                own.error_estimate.unwrap_or(0.0) + 5.0 * own.standard_error.unwrap_or(0.0)
            };
            let rounding =
                1e-9 * (b.value.abs() + if name == "slopes" { 1.0 } else { 0.01 * mean });
            a.value == b.value || (a.value - b.value).abs() <= stated(a) + stated(b) + rounding
        };
        let fault = match (&found, &expected) {
            (Ok(a), Ok(b)) if a.len() == b.len() => {
                let (k, pair) = a.iter().zip(b).enumerate().find(|pair| !agrees(pair.1))?;
                format!("figure {k} of {}: {pair:?}", a.len())
            }
            (Err(a), Err(b)) if is_expected(&spec, a) && is_expected(&spec, b) => return None,
            _ => format!("{:?}", [found, expected].map(|own| own.map(|figures| figures.len()))),
        };
        Some(format!("seed {seed}, {spec}, {retention:?}, {name}: {fault}"))
    };
    model.into_iter().zip(table).filter_map(differ).collect()
}

#[test]
fn a_model_and_the_table_of_its_outcomes_agree() {
    let specs: Vec<RuleSpec> = RuleSpec::default().all().collect();
    let count = std::env::var("TWINS").map_or(2 * specs.len(), |count| count.parse().unwrap());
    let seed = |seed: usize| differences(seed as u64, specs[seed % specs.len()].clone());
    let mut faults: Vec<String> = (0..count).into_par_iter().flat_map_iter(seed).collect();
    // Only this rule smooths, so it meets every kind of model.
    let smoothing = |seed: u64| differences(1000 + seed, "euler:var".parse().unwrap());
    faults.par_extend((0..24u64).into_par_iter().flat_map_iter(smoothing));
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
