//! Self-contained pages: one for a board, and one for each member.

mod charts;
mod largest;
mod rule;
mod statement;
mod tower;
mod words;

use riskshare_chart::escape;
use riskshare_chart::html::{self, paragraph, section};
use riskshare_numerics::{brief, fixed, sum};

use crate::{
    Amount, Distribution, Explanation, Figure, Fund, Pool, Projection, Properties, Result,
    RuleSpec, Scheme, Sheet, check, explain,
};

/// With no level and no total, the bills are for the year that is passed one time in ten.
const USUAL: f64 = 0.9;

/// The [`Report`] on a pool with one rule, for this `total`.
///
/// ```
/// use riskshare::{Model, Scenarios, report};
///
/// let model = Model::from(Scenarios::from_rows(2, vec![1.0, 0.0, 2.0, 4.0, 9.0, 3.0])?);
/// let page = report(&model, &"euler:wang".parse()?, "Our pool", None)?;
/// assert!(page.contains("<h1>Our pool</h1>") && page.contains("<svg"));
/// # Ok::<(), riskshare::Error>(())
/// ```
///
/// # Errors
///
/// Those of [`induce`](crate::induce), [`check`] and [`compare`](crate::compare()).
pub fn report(
    pool: impl Into<Pool>,
    spec: &RuleSpec,
    title: &str,
    total: Option<f64>,
) -> Result<String> {
    Report { total, ..Report::new(&Scheme::new(pool, spec.clone()), title) }.page()
}

/// What a board's page and the members' statements are about. They are HTML with inline charts, and
/// need no network. A script only lets long tables sort and filter.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    scheme: Scheme,
    /// The heading.
    pub title: String,
    /// One layer, or `all`, which is the default.
    pub layer: String,
    /// The level of the contributions.
    pub level: Option<f64>,
    /// In its place, the total that they add up to. With neither, one layer shares the total that is
    /// passed one time in ten, and all layers together are at the level 0.9.
    pub total: Option<f64>,
    /// A fund for that layer, or else for `rest`. If it has no contribution, it gets that layer's.
    pub fund: Option<Fund>,
    /// Over how many years, by default 10.
    pub years: usize,
    /// An earlier pool, to say why the bills moved.
    pub since: Option<Scheme>,
    /// For statements: some titles, each with the members' names and their entries.
    pub details: Vec<(String, Vec<(String, String)>)>,
}

/// What all the pages share.
struct Bills<'a> {
    /// One layer, or `all` if there are several.
    layer: &'a str,
    amount: Amount,
    expected: Vec<Figure>,
    /// A column for each layer that is paid for, and their sums.
    parts: Sheet,
    sums: Vec<Figure>,
    fund: Option<(Fund, Projection)>,
    moved: Option<Explanation>,
}

impl Report {
    /// On all of a `scheme`, with no fund and no earlier pool.
    pub fn new(scheme: &Scheme, title: &str) -> Self {
        let (level, total, fund, since, details) = Default::default();
        Self {
            scheme: scheme.clone(),
            title: title.into(),
            layer: "all".into(),
            level,
            total,
            fund,
            years: 10,
            since,
            details,
        }
    }

    fn bills(&self) -> Result<Bills<'_>> {
        let scheme = &self.scheme;
        let layer =
            if self.layer == "all" && scheme.layers().is_empty() { "rest" } else { &self.layer };
        let amount = match (self.level, self.total) {
            (Some(level), _) => Amount::Level(level),
            (None, Some(_)) if layer == "all" => {
                return Err(crate::Error::invalid(
                    "a total",
                    "belongs to one layer; pick that layer, or give a level",
                ));
            }
            (None, Some(total)) => Amount::Total(total),
            (None, None) if layer == "all" => Amount::Level(USUAL),
            (None, None) => {
                let ([low, high], usual) = (
                    scheme.rule(layer)?.reach(),
                    Distribution::of_total(scheme.pool(layer)?)?.quantile(USUAL)?.value,
                );
                Amount::Total(usual.clamp(low, high))
            }
        };
        let own = |figures: Vec<Figure>| {
            Sheet::new("member", scheme.names()).with_titled(layer, layer, figures)
        };
        let parts = match amount {
            Amount::Level(level) if layer == "all" => scheme.contributions(level)?.layers,
            Amount::Level(level) => own(scheme.capitals(layer, level, &mut Vec::new())?.0),
            Amount::Total(total) => own(scheme.rule(layer)?.share(total)?.figures().collect()),
        };
        let sums = (0..scheme.names().len()).map(|i| parts.sum_of_row(i)).collect();
        let projected = |mut fund: Fund| {
            let layer = if layer == "all" { "rest" } else { layer };
            fund.contribution = fund.contribution.or(Some(sum(parts.values(layer))));
            fund.project(&scheme.rule(layer)?, self.years, None).map(|found| (fund, found))
        };
        let (fund, expected) = (self.fund.map(projected).transpose()?, scheme.means(layer)?);
        let moved =
            self.since.as_ref().map(|old| explain(old, scheme, layer, [amount; 2])).transpose()?;
        Ok(Bills { layer, amount, expected, parts, sums, fund, moved })
    }

    /// The layers that the pool shares and that can have a loss, among those that the bills are for.
    fn shared<'a>(&'a self, bills: &Bills<'a>) -> Result<Vec<&'a str>> {
        let mut layers = Vec::new();
        for layer in
            if bills.layer == "all" { self.scheme.pooled().collect() } else { vec![bills.layer] }
        {
            layers.extend((!self.scheme.is_certain(layer)?).then_some(layer));
        }
        Ok(layers)
    }

    /// A layer's name for a heading, if there are several.
    fn place(&self, layer: &str) -> String {
        if self.scheme.layers().is_empty() {
            String::new()
        } else {
            format!(" in the layer {layer}")
        }
    }

    /// The page for a board. It opens with the contributions and what pooling saves. Then come any
    /// layers, groups, fund and moves, and last the rule of the largest layer that is shared.
    ///
    /// # Errors
    ///
    /// Those of the calls that give its figures.
    pub fn page(&self) -> Result<String> {
        let (scheme, bills) = (&self.scheme, self.bills()?);
        let mut sizes = Vec::new();
        for layer in self.shared(&bills)? {
            sizes.push((layer, sum(bills.parts.values(layer))));
        }
        let main = sizes.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|own| own.0);
        let judged = |layer| {
            Ok::<_, crate::Error>((layer, check(scheme.pool(layer)?, &scheme.rule(layer)?)?))
        };
        let (main, members) = (main.map(judged).transpose()?, contributions(scheme, &bills));
        let mut body = section("The contributions", &(lead(scheme, &bills) + &members.html()));
        body.extend(main.iter().map(|(layer, properties)| {
            section(
                &format!("What pooling saves{}", self.place(layer)),
                &savings(scheme, properties),
            )
        }));
        if !scheme.layers().is_empty() {
            let rest = paragraph(
                "Each kind of layer sees what the kinds before it pass on. What is left at the end is the layer rest, which the pool shares. The heights are not to scale.",
            );
            body += &section(
                "The layers",
                &(tower::picture(scheme.layers()) + &rest + &scheme.describe_layers()?.html()),
            );
        }
        body.extend(scheme.groups().iter().map(|(column, groups)| {
            section(&format!("The contributions by {column}"), &members.subtotals(groups).html())
        }));
        if let Some((fund, found)) = &bills.fund {
            let heading = format!(
                "The fund{}",
                self.place(if bills.layer == "all" { "rest" } else { bills.layer })
            );
            body += &section(
                &heading,
                &[
                    paragraph(&fund_terms(fund)),
                    charts::fan(&found.years, fund.opening),
                    found.years.html(),
                    found.members.html(),
                ]
                .concat(),
            );
        }
        if let Some(moved) = &bills.moved {
            let groups = moved
                .groups
                .iter()
                .map(|(column, sheet)| format!("<h3>By {}</h3>\n{}", escape(column), sheet.html()));
            body += &section(
                "Why the bills moved",
                &(paragraph(STEPS) + &moved.members.html() + &groups.collect::<String>()),
            );
        }
        if let Some((layer, properties)) = &main {
            let (pool, spec, rule) =
                (scheme.pool(layer)?, scheme.spec(layer)?, scheme.rule(layer)?);
            body +=
                &rule::sections((&pool, &spec, &rule), properties, &self.place(layer), self.total)?;
        }
        Ok(html::page(&self.title, &body))
    }
}

const STEPS: &str = "Each old bill moves with those who left, with the member's own expected loss, with the rest of the change in risk, with those who joined, with the rule, and with the level or total. The steps add up to the new bill.";

fn contributions(scheme: &Scheme, bills: &Bills) -> Sheet {
    let mut sheet =
        Sheet::new("member", scheme.names()).with("expected_loss", bills.expected.clone());
    for (k, layer) in bills.parts.keys().enumerate().filter(|_| bills.layer == "all") {
        let is_premium = !scheme.pooled().any(|own| own == layer);
        let figures: Vec<_> =
            (0..scheme.names().len()).map(|i| bills.parts.get(i, layer)).collect();
        sheet = sheet.with_titled(
            &k.to_string(),
            &format!("{} {layer}", if is_premium { "premium for" } else { "layer" }),
            figures,
        );
    }
    sheet.with("contribution", bills.sums.clone())
}

fn lead(scheme: &Scheme, bills: &Bills) -> String {
    let [whole, expected] = [&bills.sums, &bills.expected]
        .map(|figures| brief(sum(figures.iter().map(|figure| figure.value))));
    let basis = match bills.amount {
        Amount::Level(level) => format!("At the level {level}"),
        Amount::Total(total) => format!("For a total of {}", brief(total)),
    };
    let text = format!(
        "{basis}, the members put in {whole} together. The losses that they share are {expected} on average."
    );
    let negative = words::some(
        scheme.names().iter().zip(&bills.sums).filter(|own| own.1.value < 0.0).map(|own| &**own.0),
    );
    let negative = negative.map(|names| {
        format!("<p class=\"negative\">The bill is negative for {}.</p>\n", escape(&names))
    });
    format!("<p class=\"lead\">{}</p>\n{}", escape(&text), negative.unwrap_or_default())
}

fn savings(scheme: &Scheme, properties: &Properties) -> String {
    let column = |k: usize| properties.effects.iter().map(move |effect| effect.figures[k]);
    let [alone, pooled] =
        [4, 5].map(|k| column(k).map(|figure| Some(figure?.value)).sum::<Option<f64>>());
    let text = match alone.zip(pooled) {
        Some((alone, pooled)) if alone.is_finite() && alone > 0.0 && pooled.is_finite() => format!(
            "On their own, the members' worst years, one in a hundred, would cost them {} together. In the pool their worst years cost {}, which is {}% {}.",
            brief(alone), brief(pooled), fixed(100.0 * (1.0 - pooled / alone).abs(), 1), if pooled <= alone { "less" } else { "more" }
        ),
        _ => "The members' worst years cannot be compared, since their mean is infinite or the rule does not share every total.".into(),
    };
    let saved = column(4)
        .zip(column(5))
        .map(|(alone, pooled)| Some(alone?.less(pooled?)).filter(|saved| saved.value.is_finite()));
    let sheet = Sheet::new("member", scheme.names()).with_titled(
        "alone",
        "mean of worst 1%, alone",
        column(4),
    );
    paragraph(&text)
        + &sheet
            .with_titled("pooled", "mean of worst 1%, pooled", column(5))
            .with("saved", saved)
            .html()
}

fn fund_terms(fund: &Fund) -> String {
    let [opening, contribution, interest] =
        [fund.opening, fund.contribution.unwrap_or(0.0), 100.0 * fund.interest].map(brief);
    let ceiling = if fund.ceiling.is_finite() {
        format!(" What it holds above {} is paid out as a dividend.", brief(fund.ceiling))
    } else {
        String::new()
    };
    format!(
        "The fund opens at {opening}, takes in {contribution} a year and earns {interest}%. If it falls below 0, the members are called.{ceiling}"
    )
}
