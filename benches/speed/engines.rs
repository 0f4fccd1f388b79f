//! Quadrature against simulation.

use riskshare::laws::Gamma;
use riskshare::{Copula, Engine, Model, Pool, induce};

use crate::ratios::Bench;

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
