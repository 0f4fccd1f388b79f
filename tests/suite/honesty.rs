//! A seeded sweep of realistic pools, in which no error may be above three times the stated one.
//!
//! The references share no method with the engines. Each pool is one law beside members with a few
//! values, so that the total is a finite mixture of shifted copies of that law.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use riskshare::laws::{Burr, Discrete, Gamma, Law, LogNormal, Pareto, Poisson, Weibull};
use riskshare::{Engine, Loss, Probability, Sharing, Terms};

use crate::support::{independent, rule};

struct Pool {
    law: std::sync::Arc<dyn Law>,
    /// Where the law has atoms.
    marks: Vec<f64>,
    /// The other members' outcomes: a probability, and their losses.
    outcomes: Vec<(f64, Vec<f64>)>,
    members: Vec<Loss>,
}

fn pool(seed: u64) -> Pool {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut between = |low: f64, high: f64| low * (high / low).powf(rng.random());
    let (scale, shape) = (between(1e2, 1e7), between(0.05, 5.0));
    let mut loss: Loss = match seed % 5 {
        0 => Gamma::new(shape, scale).unwrap().into(),
        1 => LogNormal::new(scale.ln(), between(0.3, 2.0)).unwrap().into(),
        2 => Pareto::new(between(1.6, 4.0), scale).unwrap().into(),
        3 => Weibull::new(between(0.4, 3.0), scale).unwrap().into(),
        _ => Burr::new(between(1.2, 3.0), between(1.4, 3.0), scale).unwrap().into(),
    };
    let cents = |amount: f64| (100.0 * amount).round() / 100.0;
    let mut marks = vec![0.0];
    if seed.is_multiple_of(3) {
        marks.push(cents(scale * between(0.5, 5.0)));
        loss =
            loss.with_terms(Terms::new().deductible(cents(0.1 * scale)).limit(marks[1])).unwrap();
    }
    let (mut members, mut outcomes) = (vec![loss.clone()], vec![(1.0, Vec::new())]);
    for k in 0..1 + seed % 3 {
        let (amount, odds) =
            (cents(scale * between(1e-2, 1e4f64.powf(1.0 / (k + 1) as f64))), between(1e-4, 0.5));
        // The second has frequent claims.
        let atoms: Vec<(f64, f64)> = if k == 1 {
            let claims = Poisson::new(8.0 * odds).unwrap();
            members.push(Loss::compound(claims, Discrete::fixed(amount, 1.0).unwrap()).unwrap());
            (0..45)
                .map(|n| (claims.ln_density(f64::from(n)).exp(), amount * f64::from(n)))
                .filter(|atom| atom.0 > 1e-24)
                .collect()
        } else {
            members.push(Discrete::fixed(amount, odds).unwrap().into());
            vec![(1.0 - odds, 0.0), (odds, amount)]
        };
        let with = |(p, losses): &(f64, Vec<f64>)| {
            atoms.iter().map(|(q, x)| (p * q, [&losses[..], &[*x]].concat())).collect::<Vec<_>>()
        };
        outcomes = outcomes.iter().flat_map(with).collect();
    }
    Pool { law: loss.law().unwrap().clone(), marks, outcomes, members }
}

impl Pool {
    /// Σ over the outcomes of their probability times `f` of what is left of `total`, and the same
    /// times each member's loss. `f` gives a weight, and the first member's weighted loss.
    fn mixed(&self, total: f64, f: impl Fn(f64) -> [f64; 2]) -> (f64, Vec<f64>) {
        let (mut whole, mut moments) = (0.0, vec![0.0; self.members.len()]);
        for (p, losses) in &self.outcomes {
            let [weight, own] = f(total - losses.iter().sum::<f64>());
            whole += p * weight;
            moments[0] += p * own;
            moments[1..]
                .iter_mut()
                .zip(losses)
                .for_each(|(moment, loss)| *moment += p * weight * loss);
        }
        (whole, moments)
    }

    fn conditional_means(&self, total: f64) -> Vec<f64> {
        let (density, moments) =
            self.mixed(total, |x| [1.0, x].map(|factor| factor * self.law.ln_density(x).exp()));
        moments.iter().map(|moment| moment / density).collect()
    }

    /// P(S > `total`), and E[Xᵢ; S > `total`].
    fn beyond(&self, total: f64) -> (f64, Vec<f64>) {
        self.mixed(total, |x| {
            let (level, tail) = (self.law.cdf(x), self.law.cdf(x).complement().value());
            [tail, if tail > 0.0 { tail * self.law.tail_mean(level) } else { 0.0 }]
        })
    }

    /// The means under the distortion 1 − (1 − p)², by parts: E[Xᵢ (2F(S) − P(S' = S))].
    fn larger_of_two(&self) -> Vec<f64> {
        let mid_rank = |total: f64| {
            let around = |x: f64| {
                self.marks
                    .iter()
                    .find(|&&mark| (x - mark).abs() < 1e-12 * total)
                    .map_or([x; 2], |&mark| [mark.next_down(), mark])
            };
            self.mixed(total, |x| [around(x).map(|x| self.law.cdf(x).value()).iter().sum(), 0.0]).0
        };
        let mut means = vec![0.0; self.members.len()];
        for (p, losses) in self.outcomes.iter().filter(|outcome| outcome.0 > 1e-14) {
            let shift: f64 = losses.iter().sum();
            // Over the first member's rank, between the points where the integrand has a kink.
            let others = self
                .outcomes
                .iter()
                .filter(|other| other.0 * p > 1e-14)
                .map(|other| other.1.iter().sum::<f64>() - shift);
            let kinks = others.flat_map(|gap| {
                self.marks.iter().flat_map(move |mark| [(gap + mark).next_down(), gap + mark])
            });
            let mut ranks: Vec<Probability> = kinks
                .map(|x| self.law.cdf(x))
                .chain([Probability::ZERO, Probability::ONE])
                .collect();
            ranks.sort_by(|a, b| a.partial_cmp(b).unwrap());
            for ends in ranks.windows(2).filter(|ends| ends[1].ln_minus(ends[0]) > -34.0) {
                let width = ends[1].ln_minus(ends[0]).exp();
                for t in (-72..=72).map(|k| f64::from(k) / 16.0) {
                    let part = Probability::from_logit(std::f64::consts::PI * t.sinh());
                    let [up, down] = [part, part.complement()].map(|part| width * part.value());
                    let x = self.law.quantile(Probability::from_pair(
                        ends[0].value() + up,
                        ends[1].complement().value() + down,
                    ));
                    // The sum would lose a first member's loss that is far below the others'.
                    let rank = if x > 0.0 && x < 1e-9 * shift {
                        self.rank_just_above(shift, x)
                    } else {
                        mid_rank(shift + x)
                    };
                    let weight =
                        p * rank * up * down / width * std::f64::consts::PI * t.cosh() / 16.0;
                    means
                        .iter_mut()
                        .zip([x].iter().chain(losses))
                        .for_each(|(mean, loss)| *mean += weight * loss);
                }
            }
        }
        means
    }

    fn rank_just_above(&self, shift: f64, x: f64) -> f64 {
        2.0 * self.mixed(shift, |gap| [self.law.cdf(gap + x).value(), 0.0]).0
    }
}

#[track_caller]
fn judge(seed: u64, name: &str, sharing: &Sharing, expected: &[f64]) {
    assert_eq!(sharing.engine(), Engine::Lattice, "seed {seed}, {name}");
    let (stated, size) = (sharing.error_estimate().unwrap(), expected.iter().sum::<f64>());
    let error =
        sharing.shares().iter().zip(expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    assert!(
        error <= 3.0 * stated,
        "seed {seed}, {name}: off by {error:e}, stated {stated:e}, in {expected:?}"
    );
    assert!(
        stated <= 1e-6 * size,
        "seed {seed}, {name}: stated {stated:e} of {size}, {:?} at {}",
        pool(seed).members,
        sharing.total()
    );
}

#[test]
fn conditional_and_tail_means_are_within_their_stated_errors() {
    for seed in 0..90 {
        let pool = pool(seed);
        let model = independent(pool.members.clone());
        let (means, tails) = (rule(&model, "euler:var"), rule(&model, "weighted:cte"));
        let inside = [0.3, 0.8].map(|part| {
            pool.marks
                .get(1)
                .map_or(pool.law.quantile(Probability::new(0.6 + 0.49 * part)), |limit| {
                    part * limit
                })
        });
        for (first, (_, losses)) in inside.into_iter().zip([&pool.outcomes[0], &pool.outcomes[1]]) {
            let total = first + losses.iter().sum::<f64>();
            judge(seed, "euler:var", &means.share(total).unwrap(), &pool.conditional_means(total));
            let (tail, moments) = pool.beyond(total);
            let expected: Vec<f64> = moments.iter().map(|moment| moment / tail).collect();
            judge(seed, "weighted:cte", &tails.share(expected.iter().sum()).unwrap(), &expected);
        }
    }
}

#[test]
#[ignore = "a slow sweep, which CI runs"]
fn distorted_means_are_within_their_stated_errors() {
    for seed in 0..30 {
        let pool = pool(seed);
        let expected = pool.larger_of_two();
        let sharing = rule(&independent(pool.members), "euler:dual-power")
            .share(expected.iter().sum())
            .unwrap();
        judge(seed, "euler:dual-power", &sharing, &expected);
    }
}

#[test]
fn layers_on_claims_and_years_have_their_size_biased_means() {
    // At level 1 a capital is E[Xᵢ S] / E[S], which needs only the members' own two moments.
    for seed in 0..8 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut between = |low: f64, high: f64| low * (high / low).powf(rng.random());
        let member = |k: u64| {
            let (scale, terms) = (between(1e2, 1e6), Terms::new());
            let claim = Loss::from(LogNormal::new(scale.ln(), between(0.5, 2.0)).unwrap());
            let claim = claim
                .with_terms(terms.deductible(0.2 * scale).limit(scale * between(2.0, 30.0)))
                .unwrap();
            let year = Loss::compound(Poisson::new(between(0.01, 300.0)).unwrap(), claim).unwrap();
            if k == 0 {
                year.clone().with_terms(terms.deductible(0.5 * year.mean())).unwrap()
            } else {
                year
            }
        };
        let members: Vec<Loss> = (0..2 + 3 * seed).map(member).collect();
        let mean: f64 = members.iter().map(Loss::mean).sum();
        let expected: Vec<f64> =
            members.iter().map(|loss| loss.mean() + loss.variance() / mean).collect();
        let sharing = rule(&independent(members), "weighted:size-biased")
            .share(expected.iter().sum())
            .unwrap();
        judge(seed, "weighted:size-biased", &sharing, &expected);
    }
}
