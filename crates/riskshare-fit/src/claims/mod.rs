//! From a listing of claims to compound members: first the sizes, then the counts.

mod counts;
mod history;
mod result;
mod sizes;

use std::collections::BTreeMap;

use rayon::prelude::*;
use riskshare::laws::{NegativeBinomial, Poisson};
use riskshare::{Distribution, Figure, Loss, Model, Terms};
use riskshare_distributions::catalogue::FITTABLE;
use riskshare_distributions::{Anatomy, require};
use riskshare_numerics::{brief, sum};

use self::counts::{Counts, contagion};
use self::history::{History, Row};
pub use self::result::{Actual, Candidate, ClaimsFit, Frequency, Member, Period, Severity};
use self::sizes::{Claims, Sizes};
use crate::input::{Result, refuse};
use crate::{Claim, Exposure, Settings};

/// A fitted mean that is this many times the observed one, or its reciprocal, gets a warning.
const FAR: f64 = 1.25;

/// Fits a law to the sizes of the `claims`, and rates with credibility to their numbers. Without
/// `exposures`, every member has the exposure 1 in every period.
///
/// # Errors
///
/// If a row is not valid, a claim has no exposure, a class has no claim, or no law has an estimate.
pub fn fit_claims(
    claims: &[Claim],
    exposures: Option<&[Exposure]>,
    settings: &Settings,
) -> Result<ClaimsFit> {
    let mut history = match exposures {
        Some(exposures) => History::new(claims, exposures, settings)?,
        None => History::new(claims, &history::implied(claims)?, settings)?,
    };
    let (sizes, candidates) = choose(&history, settings)?;
    let classes = (0..history.classes.len()).map(|class| sizes.of_class(class));
    let laws = Laws(classes.collect::<Result<_, _>>()?);
    let to_paid: Vec<f64> = history.past.par_iter().map(|row| laws.exposure(row)).collect();
    let Some(counts) = Counts::fit(&history, &to_paid) else {
        return refuse("the likelihood of the numbers of claims has no maximum");
    };
    let expected =
        |row: &Row, exposure: f64| exposure * counts.rates[row.class] * counts.factor(row.member);

    let mut periods = BTreeMap::<i64, Period>::new();
    for ((row, &exposure), mean) in
        history.past.iter().zip(&to_paid).zip(laws.paid(&history.past, |paid| paid.mean())?)
    {
        let (own, claims) = (periods.entry(row.period).or_default(), expected(row, exposure));
        (own.period, own.claims, own.total) =
            (row.period, own.claims + row.claims, own.total + row.paid);
        own.expected_claims += claims;
        own.expected_total += claims * mean;
    }
    let periods: Vec<Period> = periods.into_values().collect();
    let contagion = contagion(periods.iter().map(|own| [own.claims as f64, own.expected_claims]));

    let member = |(row, paid): (&Row, Loss)| {
        let ([n, m], expected_claims) =
            (counts.experience[row.member], expected(row, laws.exposure(row)));
        let count: Loss = match counts.shape {
            f64::INFINITY => Poisson::new(expected_claims)?.into(),
            shape => NegativeBinomial::new(shape + n, expected_claims)?.into(),
        };
        let loss = Loss::compound(count, paid)?;
        let member = Member {
            member: history.members[row.member].into(),
            class: history.classes[row.class].into(),
            exposure: row.exposure,
            deductible: row.deductible,
            limit: row.limit,
            claims: n as usize,
            credibility: m / (counts.shape + m),
            factor: counts.factor(row.member),
            expected_claims,
            expected_loss: loss.mean(),
            severity: sizes.parameters(row.class),
        };
        Ok((member, loss))
    };
    let coming = history.coming.par_iter().zip(laws.paid(&history.coming, |paid| paid)?);
    let both = coming.map(|(row, paid)| {
        let name = history.members[row.member];
        member((row, paid)).or_else(|error: riskshare::Error| {
            refuse(format_args!("for the claims of `{name}`, {error}"))
        })
    });
    let (members, losses): (Vec<Member>, Vec<Loss>) =
        both.collect::<Result<Vec<_>>>()?.into_iter().unzip();
    let names = members.iter().map(|own| &own.member);
    let model = Model::independent(losses)?.with_names(names)?.with_contagion(contagion)?;

    let mut warnings = std::mem::take(&mut history.warnings);
    warnings.extend(doubts(&periods, sizes.law.named.name));
    Ok(ClaimsFit {
        period: history.period,
        claims: history.claims.len(),
        severity: severity(&history, &sizes, settings.class_sizes),
        candidates,
        frequency: frequency(&history, &sizes, &counts, (contagion, &periods)),
        actual: (history.actual.0 > 0).then(|| actual(&history, &members, &model, &mut warnings)),
        tail: laws.tail(&history),
        members,
        periods,
        model,
        notes: history.notes,
        warnings,
    })
}

/// The law with the lowest AIC among those that can be used, and all that were tried.
fn choose(history: &History, settings: &Settings) -> Result<(Sizes, Vec<Candidate>)> {
    let asked = settings.severity.as_deref();
    let laws: Vec<_> = FITTABLE
        .into_iter()
        .filter(|law| asked.is_none_or(|name| name == law.named.name))
        .collect();
    if let (Some(name), true) = (asked, laws.is_empty()) {
        return Err(require::unknown("severity", name, FITTABLE.map(|law| law.named.name)).into());
    }
    let claims = Claims::new(history, settings.class_sizes).or_else(refuse)?;
    let fits: Vec<Result<Sizes, String>> = laws.par_iter().map(|&law| claims.fit(law)).collect();
    let unlimited = history.coming.iter().find(|row| row.limit.is_infinite());
    let candidate =
        |(law, fit): (&riskshare_distributions::catalogue::Fittable, &Result<Sizes, String>)| {
            let infinite = |sizes: &Sizes| {
                let row = unlimited.filter(|row| {
                    !sizes.of_class(row.class).is_ok_and(|law| law.mean().is_finite())
                })?;
                Some(format!(
                    "it leaves `{}`, which has no limit, an infinite mean",
                    history.members[row.member]
                ))
            };
            Candidate {
                law: law.named.name,
                log_likelihood: fit.as_ref().ok().map(|sizes| sizes.log_likelihood),
                aic: fit.as_ref().ok().map(Sizes::aic),
                reason: fit.as_ref().map_or_else(|reason| Some(reason.clone()), infinite),
            }
        };
    let candidates: Vec<Candidate> = laws.iter().zip(&fits).map(candidate).collect();
    let usable = fits
        .into_iter()
        .zip(&candidates)
        .filter(|own| own.1.reason.is_none())
        .flat_map(|own| own.0);
    let Some(best) = usable.min_by(|a, b| a.aic().total_cmp(&b.aic())) else {
        let reason = |own: &Candidate| {
            Some(format!("{} cannot be used, since {}", own.law, own.reason.as_ref()?))
        };
        return refuse(candidates.iter().filter_map(reason).collect::<Vec<_>>().join("; "));
    };
    Ok((best, candidates))
}

/// Each class's claims from the ground up.
struct Laws(Vec<Loss>);

impl Laws {
    fn ln_tail(&self, row: &Row, paid: f64) -> f64 {
        self.0[row.class].parts().0.cdf(row.deductible + paid).complement().ln()
    }

    /// A row's exposure to claims that pass its deductible.
    fn exposure(&self, row: &Row) -> f64 {
        row.exposure * self.ln_tail(row, 0.0).exp()
    }

    /// `of` each row's paid claim, found once for rows that have the same terms.
    fn paid<T: Clone + Send>(&self, rows: &[Row], of: impl Fn(Loss) -> T + Sync) -> Result<Vec<T>> {
        let (mut distinct, mut known) = (Vec::new(), foldhash::HashMap::default());
        let place = |row| {
            let &Row { class, deductible, limit, .. } = row;
            *known.entry((class, deductible.to_bits(), limit.to_bits())).or_insert_with(|| {
                distinct.push(row);
                distinct.len() - 1
            })
        };
        let places: Vec<usize> = rows.iter().map(place).collect();
        let paid = |row: &Row| {
            let mut terms = Terms::new();
            if row.deductible > 0.0 {
                terms = terms.above(row.deductible).deductible(row.deductible);
            }
            if row.limit.is_finite() {
                terms = terms.limit(row.limit);
            }
            self.0[row.class].clone().with_terms(terms).map(&of)
        };
        let found: Vec<T> = distinct.into_par_iter().map(paid).collect::<Result<_, _>>()?;
        Ok(places.into_iter().map(|place| found[place].clone()).collect())
    }

    /// For a picture: the observed tail of the paid claims, and the fitted one under their terms.
    fn tail(&self, history: &History) -> Vec<[f64; 3]> {
        let mut paid: Vec<f64> = history.claims.iter().map(|claim| claim.1).collect();
        paid.par_sort_unstable_by(|a, b| b.total_cmp(a));
        let rows = history
            .claims
            .iter()
            .step_by(paid.len().div_ceil(500))
            .map(|claim| &history.past[claim.0]);
        let mut ranks: Vec<usize> =
            (0..=60).map(|k| (paid.len() as f64).powf(f64::from(k) / 60.0) as usize).collect();
        ranks.dedup();
        let point = |rank: usize| {
            let amount = paid[rank.clamp(1, paid.len()) - 1];
            let reaching = rows.clone().filter(|row| amount <= row.limit);
            let fitted =
                sum(reaching.map(|row| (self.ln_tail(row, amount) - self.ln_tail(row, 0.0)).exp()));
            let observed = paid.partition_point(|&other| other >= amount) as f64;
            [amount, observed / paid.len() as f64, fitted / rows.len() as f64]
        };
        ranks.into_iter().rev().map(point).collect()
    }
}

fn severity(history: &History, sizes: &Sizes, by_class: bool) -> Severity {
    let counts = history.claims_by_class();
    let main =
        (0..counts.len()).rev().max_by(|&a, &b| counts[a].total_cmp(&counts[b])).unwrap_or(0);
    let multiple = |(class, name): (usize, &&str)| {
        (name.to_string(), (sizes.ln_scale(class) - sizes.ln_scale(main)).exp())
    };
    Severity {
        law: sizes.law.named.name,
        parameters: sizes.parameters(main),
        standard_errors: sizes.standard_errors(main),
        class_scales: history
            .classes
            .iter()
            .enumerate()
            .filter(|_| by_class)
            .map(multiple)
            .collect(),
    }
}

fn frequency(
    history: &History,
    sizes: &Sizes,
    counts: &Counts,
    (contagion, periods): (f64, &[Period]),
) -> Frequency {
    let mut deductibles = vec![(Vec::new(), 0.0); history.classes.len()];
    for row in &history.past {
        match row.deductible {
            0.0 => deductibles[row.class].1 += row.exposure,
            deductible => deductibles[row.class].0.push((deductible.ln(), row.exposure)),
        }
    }
    // A rate is that of an average period, and few periods are no average.
    let weights = periods.iter().map(|own| own.expected_claims);
    let of_periods = contagion * sum(weights.clone().map(|m| m * m)) / sum(weights).powi(2);
    let error = |class: usize| {
        let of_sizes =
            sizes.variance_of_share_paid(class, &deductibles[class].0, deductibles[class].1);
        counts.rates[class] * (counts.variances[class] + of_sizes + of_periods).sqrt()
    };
    let names = history.classes.iter().map(|name| name.to_string());
    Frequency {
        shape: counts.shape,
        shape_standard_error: counts.shape.is_finite().then_some(counts.shape_error),
        rates: names.clone().zip(counts.rates.iter().copied()).collect(),
        rate_standard_errors: names.zip((0..).map(error)).collect(),
        contagion,
    }
}

/// Warnings where the fit is far from the claims that it came from.
fn doubts(periods: &[Period], law: &str) -> Vec<String> {
    // At that mean, a period with no claim has a chance under 1%.
    let empty = periods.iter().filter(|own| own.claims == 0 && own.expected_claims > 5.0);
    let missing = |own: &Period| {
        let expected = brief(own.expected_claims.round());
        format!(
            "period {} has no claim where {expected} are expected; if the listing does not cover it, take it out of the exposures",
            own.period
        )
    };
    let mut warnings: Vec<String> = empty.take(5).map(missing).collect();
    let expected = sum(periods.iter().map(|own| own.expected_total)) / periods.len() as f64;
    let observed = sum(periods.iter().map(|own| own.total)) / periods.len() as f64;
    if !(FAR.recip()..=FAR).contains(&(expected / observed)) {
        warnings.push(format!(
            "the fitted {law} law expects a total of {} a period, which is {:.2} times the {} observed; see its tail with --report, and compare another --severity",
            brief(expected),
            expected / observed,
            brief(observed)
        ));
    }
    warnings
}

fn actual(
    history: &History,
    members: &[Member],
    model: &Model,
    warnings: &mut Vec<String>,
) -> Actual {
    let (claims, total) = history.actual;
    let probability = Distribution::of_total(model).and_then(|law| law.cdf(total));
    let failure = probability.as_ref().err();
    warnings.extend(
        failure.map(|error| format!("the probability of the actual total is not known: {error}")),
    );
    let deviance = |mean: &dyn Fn(&Member) -> f64| {
        let term = |(row, member): (&Row, &Member)| match (row.claims as f64, mean(member)) {
            (0.0, mean) => mean,
            (n, mean) => n * (n / mean).ln() - n + mean,
        };
        2.0 * sum(history.coming.iter().zip(members).map(term))
    };
    let rate = sum(members.iter().map(|own| own.expected_claims))
        / sum(members.iter().map(|own| own.exposure));
    Actual {
        claims,
        total,
        probability: probability.as_ref().ok().map(|figure| figure.value),
        probability_accuracy: probability.ok().map(|figure| Figure::accuracy([figure])),
        deviance: deviance(&|member| member.expected_claims),
        deviance_by_exposure: deviance(&|member| rate * member.exposure),
    }
}
