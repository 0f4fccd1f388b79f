//! Hundreds or thousands of lives, against their characteristic function or their law on a lattice.

use std::f64::consts::PI;

use riskshare::Probability;
use riskshare::nalgebra::Complex;

use crate::lives::{distorted, law, lives, model, outcomes, part};
use crate::support::{assert_close, assert_within, rule, shares};

/// Each life's mean given the total, and given that it is above that, by Fourier's integral along
/// the line where the tilt is `tilt`.
fn by_transform(lives: &[(u64, f64)], total: f64, tilt: f64, spread: f64) -> [Vec<f64>; 2] {
    let mut sums = [0, 1].map(|_| (0.0, vec![0.0; lives.len()]));
    for k in 0..130 {
        let z = Complex::new(tilt, f64::from(k) * 2.0 * PI / (30.0 * spread));
        let lost = |&(cents, p): &(u64, f64)| p * (z * cents as f64 / 100.0).exp();
        let whole =
            (lives.iter().map(|life| (lost(life) + 1.0 - life.1).ln()).sum::<Complex<f64>>()
                - z * total)
                .exp();
        for ((mass, moments), kernel) in sums.iter_mut().zip([whole, whole / z]) {
            let kernel = if k == 0 { 0.5 * kernel } else { kernel };
            *mass += kernel.re;
            for (moment, life) in moments.iter_mut().zip(lives) {
                *moment +=
                    (kernel * lost(life) / (lost(life) + 1.0 - life.1)).re * life.0 as f64 / 100.0;
            }
        }
    }
    sums.map(|(mass, moments)| moments.iter().map(|moment| moment / mass).collect())
}

#[test]
#[ignore = "a slow sweep, which CI runs"]
fn each_of_many_lives_pays_its_own_share_to_seven_digits() {
    let pools = [
        (20_000, [0.001, 0.04], 1e4),
        (2_000, [0.02, 0.08], 3.0),
        (3_000, [0.9, 0.999], 10.0),
        (600, [0.05, 0.7], 10.0),
    ];
    for (seed, (count, chances, sizes)) in (0..).zip(pools) {
        let lives = lives(seed, count, chances, sizes);
        let model = model(&lives);
        let spread = lives
            .iter()
            .map(|&(cents, p)| (cents as f64 / 100.0).powi(2) * p * (1.0 - p))
            .sum::<f64>()
            .sqrt();
        let total = (model.means().iter().sum::<f64>() + 2.5 * spread).round();
        // Half a cent on, the integral is the sum over the totals above.
        let expected = [0, 1].map(|k| {
            by_transform(&lives, total + [0.0, 0.005][k], 2.2 / spread, spread)[k].clone()
        });
        for (name, expected) in ["euler:var", "weighted:cte"].into_iter().zip(expected) {
            let sharing = rule(&model, name).share(expected.iter().sum()).unwrap();
            for (share, expected) in sharing.shares().iter().zip(expected) {
                let error = (share - expected).abs();
                assert!(
                    error <= 1e-7 * expected && error <= 3.0 * sharing.error_estimate().unwrap(),
                    "{count} {name}: {share}, {expected}"
                );
            }
        }
    }
}

#[test]
fn many_lives_keep_their_digits_ten_deviations_out() {
    let lives = lives(9, 3000, [0.05, 0.15], 3.0);
    let model = model(&lives);
    let spread = riskshare::Distribution::of_total(&model).unwrap().sd().unwrap().value;
    let rule = rule(&model, "euler:var");
    for (deviations, tilt) in [(-10.0, -16.0), (0.0, 0.0), (10.0, 8.0)] {
        let total = (model.means().iter().sum::<f64>() + deviations * spread).round();
        let [expected, _] = by_transform(&lives, total, tilt / spread, spread);
        assert_close(&shares(&rule, total), &expected, 1e-7);
    }
}

#[test]
fn the_monotone_mean_of_thousands_of_round_lives_is_computed() {
    let mut lives = lives(7, 3000, [0.02, 0.08], 4.0);
    lives.iter_mut().for_each(|life| life.0 = life.0 / 5000 * 5000);
    let (model, total) = (model(&lives), 1.7e6);
    let found = rule(&model, "monotone-mean").share(total).unwrap();
    // Their conditional means all rise, so there is nothing to improve.
    assert_eq!(found.engine(), riskshare::Engine::Lattice);
    assert_close(found.shares(), &shares(&rule(&model, "euler:var"), total), 1e-5);
}

#[test]
fn a_quantile_states_how_far_round_amounts_may_move_it() {
    // One odd life leaves a common step of a cent, but nearly every total is in whole thousands.
    let mut lives = lives(6, 1500, [0.02, 0.08], 4.0);
    lives.iter_mut().for_each(|life| life.0 = life.0.next_multiple_of(100_000));
    let masses = law(&lives, 100_000, 3000);
    lives.push((1_430_377, 1e-7));
    let law = riskshare::Distribution::of_total(&model(&lives)).unwrap();
    for level in [0.5, 0.9, 0.95, 0.99] {
        let mut below = 0.0;
        let thousands = masses.iter().position(|mass| {
            below += mass;
            below >= level
        });
        assert_within(law.quantile(level).unwrap(), 1000.0 * thousands.unwrap() as f64, 1e-12);
    }
}

#[test]
fn a_check_of_many_lives_states_the_error_of_its_quicker_shares() {
    // Odd amounts take coarser lattices, and a crowd on a common step takes a density.
    for (count, chances, step) in [(40, [0.03, 0.1], 1), (500, [0.3, 0.6], 10_000)] {
        let mut lives = lives(6, count, chances, 4.0);
        lives
            .iter_mut()
            .for_each(|life| life.0 = if step == 1 { life.0 / 20 } else { life.0 / step * step });
        let (rule, size) = (
            rule(&model(&lives), "euler:wang"),
            lives.iter().map(|life| life.0 / step).sum::<u64>(),
        );
        let (masses, effects) =
            (law(&lives, step, size as usize + 1), rule.check().unwrap().effects);
        // E[Hᵢ] by the trapezoid rule in the logit of the rank, from the rule's exact shares.
        let mut below = 0.0;
        let cdfs: Vec<f64> = masses
            .iter()
            .map(|mass| {
                below += mass;
                below
            })
            .collect();
        let ranks = (-50..=50).map(|k| Probability::from_logit(0.2 * f64::from(k)).value());
        let total =
            |rank: f64| (cdfs.partition_point(|&cdf| cdf < rank) as u64 * step) as f64 / 100.0;
        let sharings = rule.share_each(&ranks.clone().map(total).collect::<Vec<_>>()).unwrap();
        let fraction = |i: usize| {
            let terms = ranks.clone().zip(&sharings).map(|(rank, own)| (rank * (1.0 - rank), own));
            let [own, whole] = terms.fold([0.0; 2], |sums, (mass, own)| {
                [sums[0] + mass * own.shares()[i], sums[1] + mass * own.total()]
            });
            own / whole
        };
        let mean: f64 = effects.iter().map(|effect| effect.expected_loss).sum();
        for i in [0, 7] {
            let transfer = effects[i].figures[1].unwrap();
            assert!(transfer.error_estimate.unwrap() < 2e-2 * mean, "{transfer:?}");
            assert_within(transfer, mean * fraction(i) - effects[i].expected_loss, 1e-5 * mean);
        }
    }
}

#[test]
#[ignore = "a slow sweep, which CI runs"]
fn a_weight_that_makes_the_largest_lives_likely_does_not_lead_their_series_astray() {
    for (count, chances) in [(6000, [0.01, 0.1]), (2500, [0.3, 0.7])] {
        let mut lives = lives(3, count, chances, 6.0);
        (lives[0], lives[1]) = ((12_000_000, 0.08), (6_000_000, 0.3));
        lives.iter_mut().for_each(|life| life.0 = life.0.next_multiple_of(10_000));
        // One odd life, too unlikely to matter, leaves the engine no lattice.
        let model = model(&[&lives[..], &[(1_430_377, 1e-12)]].concat());
        let points = 60_000 + (chances[1] * 80.0) as usize * count;
        let (rule, masses) = (rule(&model, "euler:power"), law(&lives, 10_000, points));
        let parts = [0, 1, 2].map(|i| part(&lives, i, 10_000, points));
        let distortions: [fn(f64) -> f64; 2] = [|p| p.powf(0.25), |p| p.powf(1.0 / 9.0)];
        for (level, distortion) in [0.8, 0.9].into_iter().zip(distortions) {
            let (found, weights) = (rule.allocate(level).unwrap(), distorted(&masses, distortion));
            assert_eq!(found.method(), Some("graded-cells"));
            assert!(found.error_estimate().unwrap() < 1e-6 * found.total());
            assert_close(&found.shares()[..3], &parts.each_ref().map(|part| part(&weights)), 1e-6);
        }
    }
}

#[test]
fn a_few_dozen_claims_a_year_are_followed_into_both_tails() {
    let mut lives = lives(5, 680, [0.02, 0.06], 20.0);
    lives.iter_mut().for_each(|life| life.0 /= 200);
    let (model, masses) = (model(&lives), law(&lives, 1, 1_200_000));
    let parts = [0, 1].map(|i| part(&lives, i, 1, masses.len()));
    // A low level of Wang's is a high one on the totals in reverse, which keeps the lower tail's digits.
    let high: fn(f64) -> f64 = |p| {
        let shift = Probability::new(1e-3).probit();
        Probability::from_probit(Probability::new(p.min(1.0)).probit() - shift).value()
    };
    let reversed = |values: &[f64]| values.iter().rev().copied().collect::<Vec<_>>();
    for (name, level, weights) in [
        ("euler:wang", 1e-3, reversed(&distorted(&reversed(&masses), high))),
        ("euler:power", 0.8, distorted(&masses, |p| p.powf(0.25))),
    ] {
        let found = rule(&model, name).allocate(level).unwrap();
        assert_eq!(found.method(), Some("graded-cells"));
        assert!(found.error_estimate().unwrap() < 1e-6 * found.total());
        assert_close(&found.shares()[..2], &parts.each_ref().map(|part| part(&weights)), 1e-6);
    }
}

#[test]
fn a_few_odd_amounts_among_round_ones_stay_within_the_stated_error() {
    let (apart, alike) = ([2_290_071, 4_068_973], [24_068_803, 4_068_973]);
    // The second pair is within two of a multiple of the unit apart, which no lattice can rank.
    // Its error need only stay below that at which shares are refused.
    let pools = [
        (300, apart, "split-amounts", 1e-5),
        (300, alike, "split-amounts", 2e-3),
        (2000, apart, "graded-cells", 1e-3),
    ];
    for (count, odd, method, most) in pools {
        let mut round = lives(4, count, [0.01, 0.1], 8.0);
        round.iter_mut().for_each(|life| life.0 = (5 * life.0).next_multiple_of(1_000_000));
        let (odd, masses) = ([(odd[0], 0.04), (odd[1], 0.2)], law(&round, 1_000_000, 2000));
        // Each total's cents, its probability, and a bit for each odd life that is lost in it.
        let shifted = |(cents, p, bits): (u64, f64, u32)| {
            (0..).zip(&masses).map(move |(k, mass)| (cents + 1_000_000 * k, p * mass, bits))
        };
        let mut totals: Vec<_> = outcomes(&odd).into_iter().flat_map(shifted).collect();
        totals.sort_by_key(|total| std::cmp::Reverse(total.0));
        let wang = |p: f64| {
            let shift = Probability::new(0.9).probit();
            Probability::from_probit(Probability::new(p.min(1.0)).probit() + shift).value()
        };
        let distortions: [&dyn Fn(f64) -> f64; 2] = [&wang, &|p| (10.0 * p).min(1.0)];
        for (name, distortion) in ["euler:wang", "weighted:cte"].into_iter().zip(distortions) {
            let (mut expected, mut above) = ([0.0; 2], 0.0);
            for &(_, mass, bits) in &totals {
                let weight = distortion(above + mass) - distortion(above);
                above += mass;
                let lost = (0..2).filter(|i| bits >> i & 1 == 1);
                lost.for_each(|i| expected[i] += weight * odd[i].0 as f64 / 100.0);
            }
            let found = rule(&model(&[&odd[..], &round].concat()), name).allocate(0.9).unwrap();
            let error = found.error_estimate().unwrap();
            assert_eq!(found.method(), Some(method));
            assert!(error < most * found.total(), "{count} {name}: {error}");
            for (share, expected) in found.shares().iter().zip(expected) {
                assert!((share - expected).abs() <= error, "{count} {name}: {share}, {expected}");
            }
        }
    }
}

#[test]
fn the_fund_of_many_round_lives_has_no_need_of_the_totals_next_to_no_loss() {
    let mut lives = lives(5, 2000, [0.01, 0.05], 4.0);
    lives.iter_mut().for_each(|life| life.0 = (life.0 * 2).next_multiple_of(100_000));
    let (model, masses) = (model(&lives), law(&lives, 100_000, 8000));
    let contribution = 1.1 * model.means().iter().sum::<f64>();
    let found = riskshare::Fund::new(contribution).project(&rule(&model, "euler:wang"), 1, None);
    let excess = |(k, mass): (i32, &f64)| mass * (1000.0 * f64::from(k) - contribution).max(0.0);
    let expected: f64 = (0..).zip(&masses).map(excess).sum();
    let members = found.unwrap().members;
    let calls: f64 = members.values("expected_calls").into_iter().sum();
    assert_close(&[calls], &[expected], 1e-6);
}

#[test]
fn a_weight_with_a_pole_comes_back_at_the_years_of_one_claim() {
    let (kinds, count, p) = ([1_234_567, 987_653], 1000, 0.04);
    let lives: Vec<(u64, f64)> =
        kinds.iter().cycle().take(2 * count).map(|&own| (own, p)).collect();
    let next = |mass: &mut f64, k: usize| {
        let own = *mass;
        *mass *= (count - k) as f64 / (k + 1) as f64 * p / (1.0 - p);
        Some((k as f64, own))
    };
    let binomial: Vec<(f64, f64)> = (0..200).scan(1.0, next).collect();
    let rule = rule(&model(&lives), "weighted:size-biased");
    // Such years have little of the weight at the first power, and nearly all at the last.
    for power in [16, 17, 18, 24] {
        let (mut moments, mut whole) = ([0.0; 2], 0.0);
        for (a, b) in binomial.iter().flat_map(|a| binomial.iter().map(move |b| (a, b))).skip(1) {
            let losses = [a.0 * kinds[0] as f64 / 100.0, b.0 * kinds[1] as f64 / 100.0];
            let weight = a.1 * b.1 * (losses[0] + losses[1]).powi(-power);
            moments = [0, 1].map(|k| moments[k] + weight * losses[k]);
            whole += weight;
        }
        let found = rule.allocate(-f64::from(power)).unwrap();
        assert_close(&found.shares()[..2], &moments.map(|own| own / whole / count as f64), 1e-6);
    }
}
