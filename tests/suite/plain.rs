//! The definitions on a table, by plain summation and search.

use riskshare::Probability;

use crate::support::Row;

pub(crate) fn total(losses: &[f64; 3]) -> f64 {
    losses.iter().sum()
}

pub(crate) fn expect(rows: &[Row], f: impl Fn(&[f64; 3]) -> f64) -> f64 {
    rows.iter().map(|row| row.0 * f(&row.1)).sum::<f64>()
        / rows.iter().map(|row| row.0).sum::<f64>()
}

/// E[Xᵢ w] / E[w].
pub(crate) fn weighted_means(rows: &[Row], weight: impl Fn(&[f64; 3]) -> f64) -> [f64; 3] {
    [0, 1, 2].map(|i| expect(rows, |x| x[i] * weight(x)) / expect(rows, &weight))
}

pub(crate) fn distort(family: &str, level: f64, p: f64) -> f64 {
    let probit = |p: f64| Probability::new(p).probit();
    match family {
        "wang" => Probability::from_probit(probit(p) + probit(level)).value(),
        "power" => p.powf((1.0 - level) / level),
        "dual-power" => 1.0 - (1.0 - p).powf(level / (1.0 - level)),
        "tvar" if level >= 0.5 => (p / (2.0 - 2.0 * level)).min(1.0),
        "tvar" => 1.0 - ((1.0 - p) / (2.0 * level)).min(1.0),
        "odds" => level * p / (level * p + (1.0 - level) * (1.0 - p)),
        "ccoc" if p <= 0.0 || p >= 1.0 => p,
        "ccoc" if level >= 0.5 => 2.0 * level - 1.0 + (2.0 - 2.0 * level) * p,
        "ccoc" => 2.0 * level * p,
        _ => panic!("no family is called {family}"),
    }
}

/// The density of the distorted law of `value` with respect to its own, on each row.
pub(crate) fn distorted_weight<'a>(
    rows: &'a [Row],
    distortion: impl Fn(f64) -> f64 + 'a,
    value: impl Fn(&[f64; 3]) -> f64 + 'a,
) -> impl Fn(&[f64; 3]) -> f64 + 'a {
    move |losses| {
        let from = expect(rows, |x| f64::from(value(x) >= value(losses)));
        let beyond = expect(rows, |x| f64::from(value(x) > value(losses)));
        (distortion(from) - distortion(beyond)) / (from - beyond)
    }
}

pub(crate) fn distorted_mean(
    rows: &[Row],
    family: &str,
    level: f64,
    value: impl Fn(&[f64; 3]) -> f64,
) -> f64 {
    let weight = distorted_weight(rows, |p| distort(family, level, p), &value);
    expect(rows, |x| value(x) * weight(x))
}

pub(crate) fn quantile(rows: &[Row], level: f64, value: impl Fn(&[f64; 3]) -> f64) -> f64 {
    let reached = |&q: &f64| expect(rows, |x| f64::from(value(x) <= q)) >= level;
    rows.iter().map(|row| value(&row.1)).filter(reached).fold(f64::INFINITY, f64::min)
}

/// Where a convex function is least, by ternary search.
pub(crate) fn argmin(f: impl Fn(f64) -> f64) -> f64 {
    let [mut low, mut high] = [-100.0, 100.0];
    for _ in 0..75 {
        let third = (high - low) / 3.0;
        if f(low + third) < f(high - third) { high -= third } else { low += third }
    }
    low
}

/// The three capitals that add up to `total` and minimise a convex cost.
pub(crate) fn cheapest_split(total: f64, cost: impl Fn([f64; 3]) -> f64) -> [f64; 3] {
    let given = |first: f64| {
        let second = argmin(|second| cost([first, second, total - first - second]));
        [first, second, total - first - second]
    };
    given(argmin(|first| cost(given(first))))
}
