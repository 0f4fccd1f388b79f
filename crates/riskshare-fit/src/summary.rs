//! A fit for people to read and sign.

use riskshare_chart::{Chart, Mark, Section, html, svg};
use riskshare_numerics::{brief, decimals, fixed, sum};

use crate::{Actual, ClaimsFit, CredibilityFit, EllipticalFit, Fit, Labelled};

/// How many members are listed among those that credibility moves most.
const MOVED: usize = 10;

impl Fit {
    /// The estimates, and how they compare with the data, as text.
    pub fn summary(&self) -> String {
        Section::text(&self.sections())
    }

    /// The same as one HTML page, with any `warnings`, and for claims with the tail on log scales.
    pub fn report(&self, title: &str, warnings: &[String]) -> String {
        let mut body: String =
            warnings.iter().map(|own| html::paragraph(&format!("Take care: {own}."))).collect();
        for (k, section) in self.sections().iter().enumerate() {
            body += &section.html(&match self {
                Self::Claims(fit) if k == 0 => tail(fit),
                _ => String::new(),
            });
        }
        html::page(title, &body)
    }

    fn sections(&self) -> Vec<Section> {
        match self {
            Self::Claims(fit) => {
                let always = [candidates(fit), estimates(fit), periods(fit), moved(fit)];
                always.into_iter().chain(fit.actual.as_ref().map(|own| actual(fit, own))).collect()
            }
            Self::Credibility(fit) => vec![credibility(fit)],
            Self::Normal(fit) | Self::StudentT(fit) => vec![elliptical(fit)],
        }
    }
}

fn optional(value: Option<f64>, write: impl Fn(f64) -> String) -> String {
    value.map_or("-".into(), write)
}

fn tail(fit: &ClaimsFit) -> String {
    let points = |k: usize| fit.tail.iter().map(move |point| [point[0], point[k]]);
    let chart = Chart::new("The tail of the paid claims", "amount", "chance of at least that")
        .with(Mark::Dots, "observed", 1, points(1))
        .with(Mark::Line, fit.severity.law, 0, points(2));
    html::columns(&[
        svg(&[chart.logarithmic()], 1),
        html::paragraph(
            "The line is the fitted law under the claims' own deductibles and limits. Where it lies above the last dots, the fit expects more large claims than there have been.",
        ),
    ])
}

fn candidates(fit: &ClaimsFit) -> Section {
    let row = |own: &crate::Candidate| {
        let chosen = if own.law == fit.severity.law { " (chosen)" } else { "" };
        let [likelihood, aic] =
            [own.log_likelihood, own.aic].map(|value| optional(value, |x| fixed(x, 2)));
        [format!("{}{chosen}", own.law), likelihood, aic]
    };
    let reason = |own: &crate::Candidate| {
        Some(format!("{} is passed over: {}.", own.law, own.reason.as_ref()?))
    };
    Section::new(format!(
        "The sizes of {} claims, in the money of period {}",
        fixed(fit.claims as f64, 0),
        fit.period
    ))
    .with_table(&["law", "log-likelihood", "AIC"], fit.candidates.iter().map(row))
    .with_remarks(fit.candidates.iter().filter_map(reason))
}

fn estimates(fit: &ClaimsFit) -> Section {
    let (sizes, counts, mut rows) = (&fit.severity, &fit.frequency, Vec::new());
    let digits = |value: f64| {
        if value.abs() < 1e-4 && value != 0.0 { format!("{value:.5e}") } else { brief(value) }
    };
    let mut add = |what: &str, values: &Labelled, errors: &[(String, f64)]| {
        for (k, (name, value)) in values.iter().enumerate() {
            let error = optional(errors.get(k).map(|own| own.1), brief);
            rows.push([format!("{what} {name}"), digits(*value), error]);
        }
    };
    add(sizes.law, &sizes.parameters, &sizes.standard_errors);
    add("multiple of that scale for", &sizes.class_scales, &[]);
    add("claims per unit of exposure for", &counts.rates, &counts.rate_standard_errors);
    rows.push([
        "shape of the members' factors".into(),
        brief(counts.shape),
        optional(counts.shape_standard_error, brief),
    ]);
    rows.push(["contagion".into(), brief(counts.contagion), "-".into()]);
    let remarks = [
        (
            counts.shape.is_infinite(),
            "The members differ no more than by chance, so none has credibility.",
        ),
        (fit.periods.len() == 1, "One period cannot show contagion."),
    ];
    Section::new("Estimates")
        .with_table(&["", "estimate", "standard error"], rows)
        .with_remarks(remarks.into_iter().filter(|own| own.0).map(|own| own.1))
}

/// The expected number of claims, and total, in the period that is priced.
fn coming(fit: &ClaimsFit) -> [f64; 2] {
    [
        sum(fit.members.iter().map(|own| own.expected_claims)),
        sum(fit.members.iter().map(|own| own.expected_loss)),
    ]
}

fn periods(fit: &ClaimsFit) -> Section {
    let places = decimals(fit.periods.iter().map(|own| own.total));
    let figures = |own: &crate::Period| {
        [own.claims as f64, own.expected_claims, own.total, own.expected_total]
    };
    let row = |name: String, [claims, expected, total, mean]: [f64; 4]| {
        [name, fixed(claims, 0), fixed(expected, 1), fixed(total, places), fixed(mean, places)]
    };
    let all = [0, 1, 2, 3].map(|k| sum(fit.periods.iter().map(|own| figures(own)[k])));
    let rows = fit.periods.iter().map(|own| row(own.period.to_string(), figures(own)));
    let [claims, total] = coming(fit).map(brief);
    Section::new("Observed against expected")
        .with_table(
            &["period", "claims", "expected", "total", "expected"],
            rows.chain([row("all".into(), all)]),
        )
        .with_remarks([
            format!(
                "The mean claim is {} as observed, and {} as fitted.",
                brief(all[2] / all[0]),
                brief(all[3] / all[1])
            ),
            format!(
                "In period {} the pool of {} expects {claims} claims, and a total of {total}.",
                fit.period,
                fixed(fit.members.len() as f64, 0)
            ),
        ])
}

fn moved(fit: &ClaimsFit) -> Section {
    let change = |own: &crate::Member| own.expected_loss - own.expected_loss / own.factor;
    let mut members: Vec<_> = fit.members.iter().collect();
    members.sort_by(|a, b| change(b).abs().total_cmp(&change(a).abs()));
    let places = decimals(members.iter().map(|own| own.expected_loss));
    let row = |own: &crate::Member| {
        let [loss, change] = [own.expected_loss, change(own)].map(|amount| fixed(amount, places));
        [
            own.member.clone(),
            own.claims.to_string(),
            fixed(own.credibility, 3),
            fixed(own.factor, 3),
            loss,
            change,
        ]
    };
    let header =
        ["member", "claims", "credibility", "times its class", "expected loss", "moved by"];
    Section::new("The members that their own claims move most")
        .with_table(&header, members.into_iter().take(MOVED).map(row))
}

fn actual(fit: &ClaimsFit, actual: &Actual) -> Section {
    let [claims, total] = coming(fit).map(brief);
    let chance = actual.probability.zip(actual.probability_accuracy.as_ref()).map(|(chance, accuracy)| {
        format!("The fit gives a total of no more than that the probability {chance:.4} ({accuracy}).")
    });
    let deviances = format!(
        "The members' numbers of claims have a deviance of {} from the fit, and of {} from exposure alone. Lower is better.",
        fixed(actual.deviance, 1),
        fixed(actual.deviance_by_exposure, 1)
    );
    let rows = [
        ["claims".into(), brief(actual.claims as f64), claims],
        ["total".into(), brief(actual.total), total],
    ];
    Section::new(format!("What happened in period {}", fit.period))
        .with_table(&["", "actual", "expected"], rows)
        .with_remarks(chance.into_iter().chain([deviances]))
}

fn credibility(fit: &CredibilityFit) -> Section {
    let places = decimals(fit.members.iter().map(|own| own.expected_loss));
    let rate_places = decimals(fit.members.iter().map(|own| own.rate));
    let row = |own: &crate::CredibleMember| {
        let rate = |value: f64| fixed(value, rate_places);
        let [loss, sd] = [own.expected_loss, own.sd].map(|amount| fixed(amount, places));
        [
            own.member.clone(),
            brief(own.exposure),
            optional(own.own_rate, rate),
            fixed(own.credibility, 4),
            rate(own.rate),
            loss,
            sd,
        ]
    };
    let [collective, between, within] = [fit.collective, fit.between, fit.within].map(brief);
    let alike = (fit.between <= 0.0)
        .then_some("The members differ no more than by chance, so none has credibility.");
    Section::new("Bühlmann and Straub's credibility")
        .with_table(&["member", "exposure", "own rate", "credibility", "rate", "expected loss", "sd"], fit.members.iter().map(row))
        .with_remarks([format!("The collective rate is {collective}. The variance between members is {between}, and within them {within}.")])
        .with_remarks(alike)
}

fn elliptical(fit: &EllipticalFit) -> Section {
    let matrix = fit.covariance.as_ref().or(fit.scale.as_ref()).map_or(&[][..], Vec::as_slice);
    let whole = sum(matrix.iter().flatten().copied());
    let places = decimals(fit.mean.iter().copied());
    let row = |(i, name): (usize, &String)| {
        let scale = matrix[i][i].sqrt();
        let [mean, error, spread] =
            [fit.mean[i], fit.mean_standard_errors[i], scale].map(|x| fixed(x, places));
        let correlation = Some(sum(matrix[i].iter().copied()) / (scale * whole.sqrt()))
            .filter(|own| own.is_finite());
        [name.clone(), mean, error, spread, optional(correlation, |own| fixed(own, 4))]
    };
    let (law, spread) = if fit.dof.is_some() { ("Student's t", "scale") } else { ("normal", "sd") };
    let tails = fit.dof.zip(fit.dof_standard_error).zip(fit.log_likelihood).map(|((dof, error), likelihood)| {
        let [dof, error] = [dof, error].map(brief);
        format!("It has {dof} degrees of freedom, with the standard error {error}. The log-likelihood is {}.", fixed(likelihood, 2))
    });
    Section::new(format!("A {law} pool, from {} scenarios", fixed(fit.scenarios, 0)))
        .with_table(
            &["member", "mean", "standard error", spread, "correlation with the total"],
            fit.names.iter().enumerate().map(row),
        )
        .with_remarks(tails)
}
