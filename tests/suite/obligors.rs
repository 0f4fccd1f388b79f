//! Hundreds of obligors under a Gaussian copula, against their Laplace transform.

use riskshare::laws::Discrete;
use riskshare::{Copula, Model, Probability};

use crate::lives::lives;
use crate::support::rule;

const LOADING: f64 = 0.45;

fn model(obligors: &[(u64, f64)]) -> Model {
    let loss = |&(cents, p): &(u64, f64)| Discrete::fixed(cents as f64 / 100.0, p).unwrap().into();
    let copula = Copula::gaussian_factor(&vec![LOADING; obligors.len()]).unwrap();
    Model::copula(copula, obligors.iter().map(loss).collect()).unwrap()
}

/// E[Xᵢ S⁻ᵏ] / E[S⁻ᵏ; S > 0]. The power s⁻ᵏ is a multiple of ∫ tᵏ exp(−ts) d ln t, and given the
/// common factor the mean of exp(−tS) is a product. Both integrals take the trapezoid rule.
fn size_biased(obligors: &[(u64, f64)], power: i32) -> Vec<f64> {
    let (mut moments, mut whole) = (vec![0.0; obligors.len()], 0.0);
    for factor in (-70..=70).map(|k| 0.1 * f64::from(k)) {
        let given = |&(cents, p): &(u64, f64)| {
            let score = Probability::new(p).probit() + LOADING * factor;
            let chance = Probability::from_probit(score / (1.0 - LOADING * LOADING).sqrt());
            (cents as f64 / 100.0, chance.logit())
        };
        let given: Vec<(f64, f64)> = obligors.iter().map(given).collect();
        let ln_none: f64 = given.iter().map(|own| -own.1.exp().ln_1p()).sum();
        for t in (-180..-16).map(|k| (0.25 * f64::from(k)).exp()) {
            let odds: Vec<f64> = given.iter().map(|own| (own.1 - t * own.0).exp()).collect();
            let ln_some: f64 = odds.iter().map(|odds| odds.ln_1p()).sum();
            let weight = t.powi(power) * (ln_none + ln_some - 0.5 * factor * factor).exp();
            whole -= weight * (-ln_some).exp_m1();
            for ((moment, odds), (amount, _)) in moments.iter_mut().zip(odds).zip(&given) {
                *moment += weight * amount * odds / (1.0 + odds);
            }
        }
    }
    moments.iter().map(|moment| moment / whole).collect()
}

#[test]
fn a_weight_with_a_pole_at_no_loss_stays_within_the_stated_error() {
    let obligors = lives(2, 200, [0.02, 0.08], 8.0);
    let rule = rule(&model(&obligors), "weighted:size-biased");
    for power in [1, 3] {
        let found = rule.allocate(-f64::from(power)).unwrap();
        let error = found.error_estimate().unwrap();
        assert!(error < 1e-5 * found.total(), "{power}: {error}");
        for (share, expected) in found.shares().iter().zip(size_biased(&obligors, power)) {
            assert!((share - expected).abs() <= error, "{power}: {share}, {expected}");
        }
    }
}
