//! The other engines against simulation.

use std::time::Instant;

use riskshare::laws::{Discrete, Gamma, LogNormal};
use riskshare::nalgebra::DMatrix;
use riskshare::{Copula, Engine, Loss, Model, Pool, induce};

use crate::ratios::{Bench, shown};

pub(crate) fn quadrature(bench: &mut Bench) {
    let members = vec![Gamma::new(5.0, 1.0).unwrap().into(), Gamma::new(0.3, 8.0).unwrap().into()];
    let model = Model::copula(Copula::clayton(2.0).unwrap(), members).unwrap();
    let totals: Vec<f64> = (1..=100).map(|k| 1.0 + 0.4 * f64::from(k)).collect();
    for name in ["euler:var", "euler:wang", "weighted:size-biased"] {
        // Neither side computes standard errors, which would slow only the simulation.
        let by = |engine| {
            let rule = induce(Pool::new(&model).with_engine(engine), &name.parse().unwrap());
            rule.unwrap().share_many(&totals, &mut [0.0; 200]).unwrap();
        };
        bench.ratio(
            &format!("clayton: {name}"),
            1.0,
            || by(Engine::Quadrature),
            || by(Engine::Simulation),
        );
    }
}

/// Wang's shares of 1.4 times the mean, without standard errors.
fn share(pool: Pool) {
    let (total, members) = (1.4 * pool.model().means().iter().sum::<f64>(), pool.model().members());
    let rule = induce(pool, &"euler:wang".parse().unwrap()).unwrap();
    rule.share_many(&[total], &mut vec![0.0; members]).unwrap();
}

fn drawn(model: &Model, draws: usize) -> Pool {
    Pool::new(model).with_engine(Engine::Simulation).with_draws(draws)
}

pub(crate) fn dependence(bench: &mut Bench) {
    let member = |k: u32| -> Loss {
        match k % 3 {
            0 => LogNormal::new(0.5 + 0.1 * f64::from(k % 7), 0.6).unwrap().into(),
            _ => Gamma::new(f64::from(2 + k % 5), 1.0 + 0.01 * f64::from(k)).unwrap().into(),
        }
    };
    let copulas: [(&str, &dyn Fn(usize) -> Copula); 2] = [
        ("Gaussian", &|count| Copula::gaussian_factor(&vec![0.4f64.sqrt(); count]).unwrap()),
        ("survival Clayton", &|_| Copula::clayton(0.8).unwrap().survival()),
    ];
    for (name, copula) in copulas {
        let [ten, hundred] = [10, 100].map(|count| {
            Model::copula(copula(count as usize), (0..count).map(member).collect()).unwrap()
        });
        for (model, target) in [(&ten, 1.0), (&hundred, 15.0)] {
            let name = format!("dependent: {} members, {name}", model.members());
            bench.ratio(&name, target, || share(Pool::new(model)), || share(drawn(&ten, 200_000)));
        }
    }

    // Too slow to repeat. 200,000 draws would take 16 GB, so they are timed as 20 × 10,000.
    if bench.time("credit: set-up", || ()).is_some() {
        let spread = |k: u32, factor: u32| f64::from(k * factor % 10_007) / 10_007.0;
        let obligor = |k: u32| {
            Discrete::fixed(
                (1e6 * 30f64.powf(spread(k, 7919))).round() / 100.0,
                1e-3 * 40f64.powf(spread(k, 4111)),
            )
        };
        let loadings: Vec<f64> = (0..10_000).map(|k| 0.25 + 0.3 * spread(k, 613)).collect();
        let members = (0..10_000).map(|k| obligor(k).unwrap().into()).collect();
        let model = Model::copula(Copula::gaussian_factor(&loadings).unwrap(), members).unwrap();
        let [time, part] =
            [Pool::new(&model), drawn(&model, 10_000)].map(|pool| timed(|| share(pool)).0);
        bench.line(format!(
            "| credit: 10,000 obligors | {} | {} | {:.2} | 1 |",
            shown(time),
            shown(20.0 * part),
            time / (20.0 * part)
        ));
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

/// The errors of the two sampling engines over 16 seeds, scaled to equal time as a plain sample's.
pub(crate) fn quasi(bench: &mut Bench) {
    if bench.time("quasi: set-up", || ()).is_none() {
        return;
    }
    let correlation = DMatrix::from_fn(10, 10, |i, j| 0.75f64.powi(i.abs_diff(j) as i32));
    let member = |k: u32| {
        LogNormal::new(0.3 * f64::from(k % 3), 0.5 + 0.1 * f64::from(k % 6)).unwrap().into()
    };
    let model =
        Model::copula(Copula::gaussian(&correlation).unwrap(), (0..10).map(member).collect())
            .unwrap();
    let [quasi, plain] = [Engine::Quasi, Engine::Simulation].map(|engine| {
        let run = |seed: u64| {
            let (pool, mut shares) =
                (Pool::new(&model).with_engine(engine).with_seed(seed), [0.0; 10]);
            induce(pool, &"euler:wang".parse().unwrap())
                .unwrap()
                .share_many(&[30.0], &mut shares)
                .unwrap();
            shares
        };
        let (time, runs) = timed(|| DMatrix::from_iterator(10, 16, (0..16).flat_map(run)));
        (time / 16.0, runs.column_variance().mean().sqrt())
    });
    let ratio = quasi.1 / plain.1 * (quasi.0 / plain.0).sqrt();
    let cell = |(time, error): (f64, f64)| format!("{}, {error:.1e}", shown(time));
    bench.line(format!(
        "| quasi: error of 10 lognormals | {} | {} | {ratio:.2} | 0.1 |",
        cell(quasi),
        cell(plain)
    ));
}
