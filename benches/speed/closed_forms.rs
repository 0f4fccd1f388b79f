//! Closed forms against bare loops, and against simulation.

use std::cell::RefCell;
use std::hint::black_box;

use riskshare::laws::{Gamma, InverseGaussian, NegativeBinomial, Poisson};
use riskshare::nalgebra::{self, dmatrix, dvector};
use riskshare::{Engine, Generator, Loss, Model, Pool, Rule, RuleSpec, induce};

use crate::ratios::{Bench, shown};

fn dispersion() -> nalgebra::DMatrix<f64> {
    dmatrix![4.0, 1.0, -0.5; 1.0, 9.0, 2.0; -0.5, 2.0, 6.0]
}

fn elliptical(generator: Generator) -> Model {
    Model::elliptical(generator, dvector![10.0, 20.0, 5.0], dispersion()).unwrap()
}

fn hyperbolic(lambda: f64) -> Model {
    let (location, skew) = (dvector![10.0, 20.0, 5.0], dvector![0.5, -0.3, 2.0]);
    Model::hyperbolic(location, skew, dispersion(), lambda, 2.0, 2.0).unwrap()
}

fn independent<L: Into<Loss>>(laws: impl IntoIterator<Item = riskshare::Result<L>>) -> Model {
    Model::independent(laws.into_iter().map(|law| law.unwrap().into()).collect()).unwrap()
}

fn gammas(scale: f64) -> Model {
    independent([Gamma::new(5.0, 1.0), Gamma::new(0.3, scale)])
}

pub(crate) fn against_loops(bench: &mut Bench) {
    let totals: Vec<f64> =
        (0..1_000_000).map(|k| 25.0 + 30.0 * (f64::from(k) * 0.618_034).fract()).collect();
    let (model, shares) =
        (elliptical(Generator::Normal), RefCell::new(vec![0.0; 3 * totals.len()]));
    let [quota, lambert] = ["euler:wang", "euler:exponential"]
        .map(|name| induce(&model, &name.parse().unwrap()).unwrap());
    let share = |rule: &Rule| rule.share_many(&totals, &mut shares.borrow_mut()).unwrap();
    let (a, b) = black_box(([3.4, 2.5, -5.9], [0.19, 0.5, 0.31]));
    let by_hand = || {
        for (row, total) in shares.borrow_mut().as_chunks_mut::<3>().0.iter_mut().zip(&totals) {
            *row = [0, 1, 2].map(|i| a[i] + b[i] * total);
        }
        black_box(&shares);
    };
    bench.ratio("formula: quota share", 1.2, || share(&quota), by_hand);
    // The arguments that the rule itself passes.
    let arguments: Vec<f64> =
        totals.iter().map(|total| total * total / 24.0 * (35.0 * 35.0 / 24.0f64).exp()).collect();
    let calls = || arguments.iter().map(|&x| lambert_w::lambert_w0(x)).sum::<f64>();
    bench.ratio("formula: Lambert-W rule", 4.0, || share(&lambert), calls);

    let means = |model: &Model| induce(model, &"euler:var".parse().unwrap()).unwrap();
    let (bessel, kummer) = (means(&hyperbolic(1.3)), means(&gammas(8.0)));
    let argument = |s: f64| ((2.0 + (s - 35.0).powi(2) / 24.0) * (2.0 + 2.2 * 2.2 / 24.0)).sqrt();
    let arguments: Vec<f64> = totals.iter().map(|&total| argument(total)).collect();
    let calls = || arguments.iter().map(|&x| xsf::bessel_ke(0.8, x)).sum::<f64>();
    bench.ratio("formula: Bessel rule", 2.0, || share(&bessel), calls);
    let share =
        || kummer.share_many(&totals, &mut shares.borrow_mut()[..2 * totals.len()]).unwrap();
    let calls = || totals.iter().map(|&s| xsf::hyp1f1(5.0, 5.3, -0.875 * s)).sum::<f64>();
    bench.ratio("formula: Kummer rule", 2.0, share, calls);
}

fn shares(
    model: &Model,
    spec: &RuleSpec,
    total: f64,
    simulation: Option<(usize, u64)>,
) -> Vec<f64> {
    let pool = simulation.map_or(Pool::new(model), |(draws, seed)| {
        Pool::new(model).with_engine(Engine::Simulation).with_draws(draws).with_seed(seed)
    });
    let mut shares = vec![0.0; model.members()];
    induce(pool, spec).unwrap().share_many(&[total], &mut shares).unwrap();
    shares
}

/// Prints the time to prepare a rule and share a total, and a simulation's relative error: the root
/// mean square, over eight seeds, of the largest error of a share over the total.
pub(crate) fn against_simulation(bench: &mut Bench) {
    let poissons = independent([2.0, 5.0].map(Poisson::new));
    let inverse = independent([1.0, 3.0].map(|mean| InverseGaussian::new(mean, 2.0 * mean * mean)));
    let counts = independent([2.0, 4.0].map(|size| NegativeBinomial::new(size, 1.5 * size)));
    let exponentials = independent([1.0, 2.5, 7.0].map(|mean| Gamma::new(1.0, mean)));
    let calm = (0.9, dvector![10.0, 20.0, 5.0], dispersion());
    let storm = (0.1, dvector![14.0, 22.0, 25.0], 4.0 * dispersion());
    let regimes = Model::normal_mixture(vec![calm, storm]).unwrap();
    let normal = elliptical(Generator::Normal);
    let cases = [
        ("normal", &normal, "euler:wang", 42.0),
        ("normal", &normal, "squared", 42.0),
        ("normal", &normal, "squared:tail", 42.0),
        ("normal", &normal, "absolute", 42.0),
        ("normal", &normal, "holistic:wang", 42.0),
        ("normal", &normal, "euler:exponential", 42.0),
        ("Student's t", &elliptical(Generator::StudentT(5.0)), "squared:tail", 42.0),
        ("Laplace", &elliptical(Generator::Laplace), "squared:tail", 42.0),
        ("gammas", &gammas(8.0), "weighted:esscher", 12.0),
        ("gammas", &gammas(8.0), "euler:exponential", 12.0),
        ("gammas of one scale", &gammas(1.0), "euler:wang", 9.0),
        ("Poissons", &poissons, "weighted:size-biased", 11.0),
        ("inverse Gaussians", &inverse, "euler:wang", 6.0),
        ("negative binomials", &counts, "euler:wang", 13.0),
        ("gammas", &gammas(8.0), "euler:var", 12.0),
        ("exponentials", &exponentials, "euler:var", 16.0),
        ("normal mixture", &regimes, "euler:var", 44.0),
        ("normal mixture", &regimes, "weighted:esscher", 44.0),
        ("hyperbolic", &hyperbolic(-0.5), "euler:var", 44.0),
        ("hyperbolic", &hyperbolic(-0.5), "weighted:esscher", 44.0),
    ];
    for (pool, model, name, total) in cases {
        let spec = name.parse().unwrap();
        let time = bench.time(&format!("simulation: {pool} {name} formula"), || {
            shares(model, &spec, total, None)
        });
        let mut cells: Vec<String> = time.map(shown).into_iter().collect();
        for draws in [10_000, 100_000, 1_000_000] {
            let simulate = |seed: u64| shares(model, &spec, total, Some((draws, seed)));
            let Some(time) =
                bench.time(&format!("simulation: {pool} {name} {draws}"), || simulate(1))
            else {
                continue;
            };
            let exact = shares(model, &spec, total, None);
            let worst = |seed| {
                simulate(seed)
                    .iter()
                    .zip(&exact)
                    .map(|(a, b)| (a - b).abs() / total)
                    .fold(0.0, f64::max)
            };
            let error = ((1..=8).map(|seed| worst(seed).powi(2)).sum::<f64>() / 8.0).sqrt();
            cells.push(format!("{}, {error:.0e}", shown(time)));
        }
        if !cells.is_empty() {
            bench.line(format!("| {pool}, `{name}` | {} |", cells.join(" | ")));
        }
    }
}
