//! Lives with amounts in cents, against all their outcomes or their law on every cent.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use riskshare::laws::Discrete;
use riskshare::{Caveat, Model, Probability, RuleSpec, induce};
use riskshare_numerics::kernels::{add_multiple, dot};

use crate::support::{assert_close, independent, rule, shares, simulated};

/// Amounts in cents, and probabilities between two bounds.
pub(crate) fn lives(
    seed: u64,
    count: usize,
    [low, high]: [f64; 2],
    spread: f64,
) -> Vec<(u64, f64)> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..count)
        .map(|_| ((2e6 * spread.powf(-rng.random::<f64>())) as u64, rng.random_range(low..high)))
        .collect()
}

pub(crate) fn model(lives: &[(u64, f64)]) -> Model {
    independent(
        lives.iter().map(|&(cents, p)| Discrete::fixed(cents as f64 / 100.0, p).unwrap().into()),
    )
}

/// Every outcome by its total: the cents, the probability, and a bit for each life lost.
pub(crate) fn outcomes(lives: &[(u64, f64)]) -> Vec<(u64, f64, u32)> {
    let mut all = vec![(0, 1.0, 0)];
    for (i, &(cents, p)) in lives.iter().enumerate() {
        all = all
            .iter()
            .flat_map(|&(total, q, bits)| {
                [(total, q * (1.0 - p), bits), (total + cents, q * p, bits | 1 << i)]
            })
            .collect();
    }
    all.sort_by_key(|outcome| outcome.0);
    all
}

/// Adds the mean losses over outcomes of one total, times `weight`.
fn add_means(means: &mut [f64], lives: &[(u64, f64)], tied: &[(u64, f64, u32)], weight: f64) {
    let whole: f64 = tied.iter().map(|outcome| outcome.1).sum();
    for (_, p, bits) in tied {
        let lost = (0..lives.len()).filter(|i| bits >> i & 1 == 1);
        lost.for_each(|i| means[i] += weight * p / whole * lives[i].0 as f64 / 100.0);
    }
}

#[test]
fn a_tontine_agrees_with_all_its_outcomes() {
    for (seed, chances) in [(1, [0.01, 0.06]), (2, [0.1, 0.5])] {
        let lives = lives(seed, 21, chances, 4.0);
        let (all, model) = (outcomes(&lives), model(&lives));
        let wang = |p: f64| Probability::from_probit(Probability::new(p).probit() + 1.0).value();
        let (mut expected, mut tail) = (vec![0.0; lives.len()], 0.0);
        for tied in all.chunk_by(|a, b| a.0 == b.0).rev() {
            let above = std::mem::replace(&mut tail, 0.0);
            tail = above + tied.iter().map(|outcome| outcome.1).sum::<f64>();
            add_means(&mut expected, &lives, tied, wang(tail) - wang(above));
        }
        let sharing = rule(&model, "euler:wang").share(expected.iter().sum()).unwrap();
        let error =
            sharing.shares().iter().zip(&expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        assert!(
            error <= 3.0 * sharing.error_estimate().unwrap() && error < 1e-6 * sharing.total(),
            "{error}"
        );

        // Exact conditional means, at totals of two deaths and of several.
        let means = rule(&model, "euler:var");
        for total in [lives[0].0 + lives[7].0, all[all.len() / 50].0, all[all.len() / 2].0] {
            let (tied, mut expected): (Vec<_>, _) =
                (all.iter().copied().filter(|outcome| outcome.0 == total).collect(), vec![0.0; 21]);
            add_means(&mut expected, &lives, &tied, 1.0);
            assert_close(&shares(&means, total as f64 / 100.0), &expected, 1e-11);
        }
    }
}

#[test]
fn likely_totals_within_a_step_of_a_quantile_are_ranked() {
    let cents = [
        85_838, 83_781, 115_116, 165_985, 172_740, 204_007, 239_304, 158_740, 269_076, 382_985,
        315_943, 455_288, 804_742, 183_925, 701_858, 142_076, 258_506, 491_607, 608_831, 405_796,
    ];
    let millionths = [
        58_932, 25_157, 74_680, 89_978, 89_274, 71_994, 72_792, 70_173, 58_766, 38_913, 49_232,
        85_982, 93_079, 82_042, 67_979, 51_371, 66_443, 83_095, 89_034, 90_912,
    ];
    let lives: Vec<(u64, f64)> =
        cents.into_iter().zip(millionths.map(|p| f64::from(p) / 1e6)).collect();
    let (tail, mut expected, mut above) = (0.001_390_678, vec![0.0; lives.len()], 0f64);
    for tied in outcomes(&lives).chunk_by(|a, b| a.0 == b.0).rev() {
        let taken = tied.iter().map(|outcome| outcome.1).sum::<f64>().min(tail - above);
        add_means(&mut expected, &lives, tied, taken / tail);
        above += taken;
    }
    let found = rule(&model(&lives), "weighted:cte").share(expected.iter().sum()).unwrap();
    let error = found.error_estimate().unwrap();
    assert!(error < 1e-4 * found.total(), "{found:?}");
    assert!(
        found.shares().iter().zip(&expected).all(|(a, b)| (a - b).abs() <= error),
        "{found:?} lacks {expected:?}"
    );
}

/// The law of the total of some lives on the first `count` multiples of a `step` in cents.
pub(crate) fn law(lives: &[(u64, f64)], step: u64, count: usize) -> Vec<f64> {
    let mut masses = vec![0.0; count];
    masses[0] = 1.0;
    for &(cents, p) in lives {
        let (size, before) = ((cents / step) as usize, masses.clone());
        add_multiple(&mut masses, -p, &before);
        add_multiple(&mut masses[size..], p, &before);
    }
    masses
}

/// E[X w(S)] for life `i` as a function of the weights on those multiples, from the law of the others.
pub(crate) fn part(
    lives: &[(u64, f64)],
    i: usize,
    step: u64,
    count: usize,
) -> impl Fn(&[f64]) -> f64 + use<> {
    let ((cents, p), others) =
        (lives[i], law(&[&lives[..i], &lives[i + 1..]].concat(), step, count));
    move |weights| p * cents as f64 / 100.0 * dot(&others, &weights[(cents / step) as usize..])
}

/// The weight per mass that a `distortion` gives each point of a law.
pub(crate) fn distorted(masses: &[f64], distortion: fn(f64) -> f64) -> Vec<f64> {
    let weight = |above: &mut f64, &mass: &f64| {
        // A slight mass takes the slope, which a difference would lose.
        let rise = mass.max(1e-7 * *above).min(1.0 - *above);
        let slope = (distortion(*above + rise) - distortion(*above)) / rise;
        *above += mass;
        Some(if slope.is_finite() { slope } else { 0.0 })
    };
    let mut weights: Vec<f64> = masses.iter().rev().scan(0.0, weight).collect();
    weights.reverse();
    weights
}

#[test]
fn dozens_or_hundreds_of_lives_agree_with_their_law_on_every_cent() {
    for (count, chances) in [(36, [0.01, 0.08]), (127, [0.005, 0.02]), (128, [0.001, 0.01])] {
        let mut lives = lives(4, count, chances, 4.0);
        lives.iter_mut().for_each(|life| life.0 /= 35);
        // The series of these two diverges, or looks down.
        (lives[0].1, lives[17].1) = (0.5, 0.8);
        let masses = law(&lives, 1, 1_200_000);
        let parts = [0, 17, 35].map(|i| (i, part(&lives, i, 1, masses.len())));
        let tail: fn(f64) -> f64 = |p| (p / 0.01).min(1.0);
        for (name, level, distortion) in [
            ("weighted:cte", 0.99, tail),
            ("weighted:cte", 1.0 - 0.5f64.powi(30), |p| (p * 2f64.powi(30)).min(1.0)),
            ("euler:power", 2.0 / 3.0, f64::sqrt),
            ("euler:dual-power", 0.75, |p| p * (3.0 - p * (3.0 - p))),
        ] {
            let found = rule(&model(&lives), name).allocate(level).unwrap();
            let (error, weights) =
                (found.error_estimate().unwrap(), distorted(&masses, distortion));
            assert!(error < 3e-5 * found.total(), "{found:?}");
            for &(i, ref part) in &parts {
                let expected = part(&weights);
                assert!(
                    (found.shares()[i] - expected).abs() <= error,
                    "{found:?} lacks {expected}"
                );
            }
        }
    }
}

#[test]
fn rare_lives_agree_with_their_law_on_every_cent() {
    // Single claims are far apart, and most of the range of one claim is a gap.
    for (count, chances, scale, method) in [
        (24, [0.005, 0.03], 20, "split-amounts"),
        (127, [0.001, 0.006], 100, "split-amounts"),
        (200, [0.0005, 0.0025], 100, "split-amounts"),
        (200, [0.0002, 0.0008], 250, "common-step"),
    ] {
        let mut lives = lives(8, count, chances, 2.5);
        lives.iter_mut().for_each(|life| life.0 /= scale);
        let (model, masses) = (model(&lives), law(&lives, 1, 24_000_000 / scale as usize));
        let mut biased: Vec<f64> = (0..masses.len()).map(|k| (k as f64).powf(1.5)).collect();
        let whole = dot(&biased, &masses);
        biased.iter_mut().for_each(|weight| *weight /= whole);
        let parts: Vec<_> = (0..8).map(|i| part(&lives, i, 1, masses.len())).collect();
        for (name, level, weights) in [
            ("weighted:size-biased", 1.5, biased),
            ("weighted:cte", 0.99, distorted(&masses, |p| (p / 0.01).min(1.0))),
        ] {
            let rule = rule(&model, name);
            let found = rule.allocate(level).unwrap();
            let error = found.error_estimate().unwrap();
            assert!(rule.method() == Some(method) && error < 3e-5 * found.total(), "{found:?}");
            for (share, part) in found.shares().iter().zip(&parts) {
                let expected = part(&weights);
                assert!(
                    (share - expected).abs() <= error + 1e-9 * expected,
                    "{found:?} lacks {expected}"
                );
            }
        }
    }
}

#[test]
fn a_retention_between_the_totals_of_rare_lives_costs_few_digits() {
    let mut lives = lives(5, 140, [0.001, 0.006], 1.3);
    lives.iter_mut().for_each(|life| life.0 /= 7);
    // It lies beyond any one claim, and below any two.
    let (masses, cents) = (law(&lives, 1, 4_000_000), 350_000);
    let mut weights = distorted(&masses, f64::sqrt);
    let above: f64 = masses[cents..].iter().sum();
    (cents..masses.len()).for_each(|k| weights[k] = cents as f64 / k as f64 / above.sqrt());
    let covered = model(&lives).with_retention(cents as f64 / 100.0).unwrap();
    let found = rule(&covered, "euler:power").allocate(2.0 / 3.0).unwrap();
    let error = found.error_estimate().unwrap();
    assert!(error < 1e-4 * found.total(), "{found:?}");
    let expected = part(&lives, 9, 1, masses.len())(&weights);
    assert!((found.shares()[9] - expected).abs() <= error, "{found:?} lacks {expected}");
}

#[test]
fn lives_in_round_amounts_agree_with_the_law_of_the_others() {
    for count in [31, 32, 400] {
        let mut lives = lives(7, count, [0.01, 0.3], 20.0);
        lives.iter_mut().for_each(|life| life.0 = life.0.next_multiple_of(100_000));
        (lives[0].1, lives[1].1, lives[2].1) = (0.5, 0.9, 0.45);
        let (model, top) = (model(&lives), lives.iter().map(|life| life.0).sum::<u64>() / 100_000);
        let (masses, means) = (law(&lives, 100_000, top as usize + 1), rule(&model, "euler:var"));
        // From far below the mean to where the series of most lives diverge.
        for multiple in [0.3, 1.0, 1.5, 3.0] {
            let point = (multiple * model.means().iter().sum::<f64>() / 1000.0) as usize;
            let mut weights = vec![0.0; masses.len()];
            weights[point] = masses[point].recip();
            let found = means.share(1000.0 * point as f64).unwrap();
            assert_eq!(found.method(), Some("common-step"));
            for i in 0..8 {
                let miss =
                    (found.shares()[i] - part(&lives, i, 100_000, masses.len())(&weights)).abs();
                assert!(
                    miss <= 1e-11 * lives[i].0 as f64 / 100.0,
                    "{count}, {multiple}, {i}: {miss}"
                );
            }
        }
    }
}

#[test]
fn one_vast_life_does_not_blur_the_others() {
    // The vast life is in the worse half whenever it is lost, so the better half is the others' alone.
    let (usual, p) = (lives(5, 40, [0.02, 0.08], 9.0), 1e-6);
    let vast = [&usual[..], &[(10_000_000_000_000, p)]].concat();
    let [whole, part] = [(&vast, 0.5), (&usual, 0.5 / (1.0 - p))].map(|(lives, level)| {
        riskshare::Distribution::of_total(&model(lives)).unwrap().tvar(level).unwrap()
    });
    let mean = |lives| model(lives).means().iter().sum::<f64>();
    let below = (1.0 - p) * mean(&usual) - (0.5 - p) * part.value;
    let error = whole.error_estimate.unwrap() + part.error_estimate.unwrap();
    assert!((whole.value - 2.0 * (mean(&vast) - below)).abs() <= error, "{whole:?}");
    assert!(error < 1e-4 * part.value, "{error}");
}

#[test]
fn a_total_that_gives_the_losses_away_is_named_and_can_be_smoothed() {
    let lives = lives(3, 40, [0.01, 0.06], 4.0);
    let (model, total) = (model(&lives), (lives[3].0 + lives[4].0) as f64 / 100.0);
    let exact = rule(&model, "euler:var");
    assert_eq!(exact.caveats(), [Caveat::Revealing]);
    assert!(shares(&exact, total)[3] > 0.99 * lives[3].0 as f64 / 100.0);

    let smooth =
        induce(&model, &"euler:var".parse::<RuleSpec>().unwrap().with_smoothing(true)).unwrap();
    assert_eq!(smooth.caveats(), []);
    // Everyone pays, and nobody far from the share of the expected loss.
    let means = model.means();
    for (share, mean) in shares(&smooth, total).iter().zip(&means) {
        assert!(
            (0.3..3.0).contains(&(share / total * means.iter().sum::<f64>() / mean)),
            "{share}"
        );
    }

    let drawn = rule(simulated(&model, 20_000, 1), "euler:var").share(total + 3000.0).unwrap();
    assert!(drawn.standard_errors().unwrap().iter().all(|&error| error > 1.0), "{drawn:?}");
}

#[test]
fn a_tontines_distribution_function_is_within_its_stated_error() {
    for (seed, count) in [(1, 16), (2, 18), (3, 20), (4, 21)] {
        let lives = lives(seed, count, [0.05, 0.4], 10.0);
        let (outcomes, law) =
            (outcomes(&lives), riskshare::Distribution::of_total(&model(&lives)).unwrap());
        for part in [0.6, 0.9, 1.1, 1.5, 2.0] {
            let cents = (100.0 * part * law.mean()) as u64;
            let expected: f64 =
                outcomes.iter().filter(|outcome| outcome.0 <= cents).map(|outcome| outcome.1).sum();
            let found = law.cdf(cents as f64 / 100.0).unwrap();
            assert!(
                (found.value - expected).abs() <= 3.0 * found.error_estimate.unwrap(),
                "{seed}: {found:?} against {expected}"
            );
        }
    }
}
