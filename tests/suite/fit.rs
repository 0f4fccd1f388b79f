//! Fitting, against closed estimates, published figures, and histories drawn from a known pool.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use riskshare::laws::{Gamma, Law, LogNormal, Poisson, StudentT};
use riskshare::{Model, Scenarios};
use riskshare_files::{FitOptions, Input, Options, read_fit, read_pool};
use riskshare_fit::{
    Claim, Experience, Exposure, Settings, fit_claims, fit_credibility, fit_normal, fit_student_t,
};

use crate::support::{assert_close, rule, shares};

fn only(law: &str) -> Settings {
    let mut settings = Settings::default();
    settings.severity = Some(law.into());
    settings
}

#[test]
fn sizes_without_terms_have_their_closed_estimates() {
    let law = LogNormal::new(7.0, 1.5).unwrap();
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let claims: Vec<Claim> =
        (0..20_000).map(|k| Claim::new(["a", "b"][k % 2], 1, law.sample(&mut rng))).collect();
    let (fit, count) = (fit_claims(&claims, None, &only("lognormal")).unwrap(), 20_000f64);
    let mean = claims.iter().map(|claim| claim.loss.ln()).sum::<f64>() / count;
    let sd =
        (claims.iter().map(|claim| (claim.loss.ln() - mean).powi(2)).sum::<f64>() / count).sqrt();
    let values = |pairs: &[(String, f64)]| pairs.iter().map(|pair| pair.1).collect::<Vec<_>>();
    assert_close(&values(&fit.severity.parameters), &[mean, sd], 1e-9);
    assert_close(
        &values(&fit.severity.standard_errors),
        &[sd / count.sqrt(), sd / (2.0 * count).sqrt()],
        1e-6,
    );
    // Two members with as many claims differ no more than by chance.
    assert!(
        fit.frequency.shape.is_infinite()
            && fit.members[0].credibility == 0.0
            && fit.frequency.contagion == 0.0
    );
    assert_close(&[fit.members[1].expected_claims], &[10_000.0], 1e-12);
}

/// One history of 150 members over 5 periods, with deductibles and limits.
fn history(seed: u64, names: &[String]) -> (Vec<Claim<'_>>, Vec<Exposure<'_>>) {
    let (mut rng, size) = (ChaCha8Rng::seed_from_u64(seed), LogNormal::new(7.0, 1.2).unwrap());
    let (mut claims, mut exposures) = (Vec::new(), Vec::new());
    for (i, name) in names.iter().enumerate() {
        let factor = Gamma::new(3.0, 1.0 / 3.0).unwrap().sample(&mut rng);
        for period in 0..5 {
            let mut row = Exposure::new(name, period, 1.0 + (i % 9) as f64);
            (row.deductible, row.limit) = ([0.0, 500.0, 2000.0][i % 3], 10_000.0);
            for _ in 0..Poisson::new(0.4 * row.exposure * factor).unwrap().sample(&mut rng) as usize
            {
                claims.push(Claim::new(
                    name,
                    period,
                    (size.sample(&mut rng) - row.deductible).clamp(0.0, row.limit),
                ));
            }
            exposures.push(row);
        }
    }
    (claims, exposures)
}

fn names() -> Vec<String> {
    (0..150).map(|i| format!("m{i}")).collect()
}

#[test]
fn intervals_cover_the_pool_that_the_histories_came_from() {
    let names = names();
    let covers = |seed: u64| {
        let (claims, exposures) = history(seed, &names);
        let fit = fit_claims(&claims, Some(&exposures), &only("lognormal")).unwrap();
        let (sizes, counts) = (&fit.severity, &fit.frequency);
        let found = [
            (sizes.parameters[0].1 - 7.0) / sizes.standard_errors[0].1,
            (sizes.parameters[1].1 - 1.2) / sizes.standard_errors[1].1,
            (counts.rates[0].1 - 0.4) / counts.rate_standard_errors[0].1,
            (counts.shape - 3.0) / counts.shape_standard_error.unwrap(),
        ];
        found.map(|z| usize::from(z.abs() < 1.96))
    };
    let covered = (0..300)
        .into_par_iter()
        .map(covers)
        .reduce(|| [0; 4], |a, b| [0, 1, 2, 3].map(|k| a[k] + b[k]));
    assert!(covered.iter().all(|count| (270..=297).contains(count)), "{covered:?} of 300");
}

#[test]
fn a_law_with_no_maximum_is_passed_over_with_its_reason() {
    // Evenly spread claims have a lighter tail than any Pareto law.
    let claims: Vec<Claim> = (1..=40).map(|k| Claim::new("a", 1, 100.0 + f64::from(k))).collect();
    let fit = fit_claims(&claims, None, &Settings::default()).unwrap();
    let pareto = fit.candidates.iter().find(|own| own.law == "pareto").unwrap();
    assert!(pareto.aic.is_none() && pareto.reason.as_ref().unwrap().contains("no maximum"));
    assert!(
        fit_claims(&claims, None, &only("pareto")).unwrap_err().to_string().contains("no maximum")
    );
    assert!(
        fit_claims(&claims[..1], None, &Settings::default())
            .unwrap_err()
            .to_string()
            .contains("too few")
    );
}

fn texts(
    claims: &str,
    members: &str,
    asked: &FitOptions,
) -> Result<riskshare_files::Fitted, String> {
    let (claims, members) =
        (Input::bytes("claims.csv", claims), Input::bytes("members.csv", members));
    read_fit(claims, Some(members), &Options::default(), asked).map_err(|error| error.to_string())
}

fn with_terms() -> FitOptions {
    let mut asked = FitOptions::default();
    [asked.exposure, asked.deductible, asked.limit, asked.class] =
        ["e", "d", "l", "c"].map(|name| Some(name.into()));
    asked
}

#[test]
fn a_written_pool_reads_back_to_the_last_digit_with_its_names() {
    let mut names = names();
    names[..5]
        .clone_from_slice(&["=1+1", "007", "O'Hare, \"north\"", "'quoted", "-3"].map(String::from));
    let (claims, exposures) = history(7, &names);
    let quoted = |name: &str| format!("\"{}\"", name.replace('"', "\"\""));
    let claims: String = claims
        .iter()
        .map(|own| format!("{},{},{}\n", quoted(own.member), own.period, own.loss))
        .collect();
    let row = |(k, own): (usize, &Exposure)| {
        format!(
            "{},{},{},{},{},{}\n",
            quoted(own.member),
            own.period,
            own.exposure,
            own.deductible,
            ["10000", ""][usize::from(k / 5 == 9)],
            ["x", "y"][k / 5 % 2]
        )
    };
    let members: String = exposures.iter().enumerate().map(row).collect();
    let mut asked = with_terms();
    (asked.settings.class_sizes, asked.settings.trend) = (true, 0.03);
    let fitted = texts(
        &format!("member,period,loss\n{claims}"),
        &format!("member,period,e,d,l,c\n{members}"),
        &asked,
    )
    .unwrap();
    let (pool, table) = fitted.texts("members.csv");
    let input =
        Input::bytes("pool.toml", pool).with_table(Input::bytes("members.csv", table.unwrap()));
    let (file, model) = (read_pool(input, &Options::default()).unwrap(), fitted.fit.model());
    assert_eq!(
        (file.model.names(), file.model.means(), &file.warnings[..]),
        (&names[..], model.means(), &[][..])
    );
    assert_eq!(
        shares(&rule(&file.model, "covariance"), 1e6),
        shares(&rule(model, "covariance"), 1e6)
    );
}

#[test]
fn a_refusal_names_the_member_the_period_and_the_line() {
    let (claims, members) = (
        "member,period,loss\na,1,10\na,2,30\nb,2,70\n",
        "member,period,e,d,l,c\na,1,1,0,,x\na,2,1,0,,x\nb,2,2,0,,x\n",
    );
    assert!(texts(claims, members, &with_terms()).is_ok());
    for (claim, member, words) in [
        ("b,1,5\n", "", "claims.csv, line 5: the claim of `b` in 1 has no exposure"),
        ("b,2,-5\n", "", "line 5: the claim of `b` in 2 is negative"),
        ("b,2,\n", "", "line 5: `b` in 2 has an empty amount"),
        ("b,2.5,1\n", "", "line 5, column `period`: a period must be a whole number"),
        ("", "a,2,1,0,,x\n", "members.csv, line 5: `a` in 2 is repeated from line 3"),
        ("", "c,2,1,0,,y\n", "line 5: `c` in 2 is in the class `y`, which has no claim"),
        ("", "c,2,-1,0,,x\n", "line 5: `c` in 2 has the exposure -1"),
    ] {
        let error =
            texts(&(claims.to_owned() + claim), &(members.to_owned() + member), &with_terms())
                .unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn credibility_is_buhlmanns_where_exposures_are_equal() {
    // The means are 2 and 8, the variance within is 2, and between it is 18 − 2/2.
    let rows = [("a", 1, 1.0), ("a", 2, 3.0), ("b", 1, 7.0), ("b", 2, 9.0)]
        .map(|(name, t, loss)| Experience::new(name, t, Some(loss), 1.0));
    let fit = fit_credibility(
        &[&rows[..], &[Experience::new("new", 3, None, 2.0)]].concat(),
        &Settings::default(),
    )
    .unwrap();
    assert_close(&[fit.collective, fit.within, fit.between], &[5.0, 2.0, 17.0], 1e-14);
    assert_close(
        &fit.model.means(),
        &[5.0 - 3.0 * 17.0 / 18.0, 5.0 + 3.0 * 17.0 / 18.0, 10.0],
        1e-14,
    );
    assert_close(&[fit.members[2].sd], &[(2.0 * 2.0 + 4.0 * 17.0f64).sqrt()], 1e-14);
    assert!(
        fit_credibility(&rows[..2], &Settings::default())
            .unwrap_err()
            .to_string()
            .contains("needs two")
    );
}

#[test]
fn elliptical_fits_have_their_moments_and_their_tails() {
    let table = |losses: Vec<f64>| Model::from(Scenarios::from_rows(2, losses).unwrap());
    let normal = fit_normal(&table(vec![1.0, 0.0, 2.0, 4.0, 9.0, 2.0])).unwrap();
    assert_close(&normal.covariance.unwrap().concat(), &[19.0, 1.0, 1.0, 4.0], 1e-14);
    // Normal rows over a common scale have 4 degrees of freedom.
    let (mut rng, normal) =
        (ChaCha8Rng::seed_from_u64(2), riskshare::laws::Normal::new(0.0, 1.0).unwrap());
    let mut row = || {
        let scale = Gamma::new(2.0, 0.5).unwrap().sample(&mut rng).sqrt();
        [5.0, 9.0].map(|mean| mean + normal.sample(&mut rng) / scale)
    };
    let fit = fit_student_t(&table((0..4_000).flat_map(|_| row()).collect())).unwrap();
    assert!(
        (fit.dof.unwrap() - 4.0).abs() < 3.0 * fit.dof_standard_error.unwrap(),
        "{:?}",
        fit.dof
    );
    // For one member the likelihood is a sum of that law's own densities.
    let law = StudentT::new(0.0, 1.0, 3.0).unwrap();
    let losses: Vec<f64> = (0..500).map(|_| law.sample(&mut rng)).collect();
    let fit = fit_student_t(&Scenarios::from_rows(1, losses.clone()).unwrap().into()).unwrap();
    let found =
        StudentT::new(fit.mean[0], fit.scale.unwrap()[0][0].sqrt(), fit.dof.unwrap()).unwrap();
    assert_close(
        &[fit.log_likelihood.unwrap()],
        &[losses.iter().map(|&loss| found.ln_density(loss)).sum()],
        1e-10,
    );
    let even = table((0..100).flat_map(|k| [f64::from(k % 10), f64::from(k / 10)]).collect());
    assert!(fit_student_t(&even).unwrap_err().to_string().contains("--model normal"));
}
