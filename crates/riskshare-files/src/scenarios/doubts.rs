//! What a table may not mean as it is read. Each doubt is a warning, for files and for frames alike.

use riskshare_numerics::{brief, sum};

use super::sums::Grid;
use super::words::has_word;
use crate::error::{listed, quoted};
use crate::{Options, dates};

/// That scenarios with no loss are left out, or that dates stand for years. The `labels` of the
/// column with this `name` are distinct.
pub fn of_scenarios(name: &str, labels: &[String], options: &Options) -> Option<String> {
    if options.rate.is_some() {
        return None;
    }
    let year = |label: &String| {
        dates::readings(label)
            .into_iter()
            .flatten()
            .next()
            .map(|date| chrono::Datelike::year(&date))
    };
    if let Some(years) = labels.iter().map(year).collect::<Option<std::collections::HashSet<i32>>>()
    {
        let advice = "to sum the rows of each year, pass --date in place of --scenario";
        return (years.len() < labels.len()).then(|| {
            format!("each date in {} is read as a scenario of its own; {advice}", quoted(name))
        });
    }
    of_numbers(name, labels.iter().filter_map(|label| label.parse().ok()), options)
}

/// That many of the `numbers` of the scenarios are absent.
pub(super) fn of_numbers(
    name: &str,
    numbers: impl Iterator<Item = f64>,
    options: &Options,
) -> Option<String> {
    const NUMBERED: &str = "year years yr ay uwy period trial simulation sim scenario iteration iter sample run jahr année";
    (options.count.is_none() && options.weight.is_none() && has_word(name, NUMBERED))
        .then_some(())?;
    let tally = |[least, most, found]: [f64; 3], number: f64| {
        [least.min(number), most.max(number), found + 1.0]
    };
    let [least, most, found] = numbers.fold([f64::INFINITY, f64::NEG_INFINITY, 0.0], tally);
    let span = most - least + 1.0;
    // Codes, such as 202407 for a month, are not counted from near 1 and are not years.
    let are_counted = least <= span || (1000.0 <= least && most <= 2200.0);
    (are_counted && span - found >= (0.05 * span).max(3.0)).then(|| {
        let [least, most, absent] = [least, most, span - found].map(|number| format!("{number:.0}"));
        format!(
            "{} runs from {least} to {most}, but {absent} of those numbers have no row; if they are \
             scenarios with no loss, pass --count with the number of all scenarios",
            quoted(name)
        )
    })
}

/// That probabilities do not add up to 1.
pub fn of_weights(name: &str, weights: &[f64]) -> Option<String> {
    let whole = sum(weights.iter().copied());
    let is_named = has_word(name, "p prob probs probability probabilities chance likelihood");
    let are_like = weights.iter().all(|&weight| weight < 1.0) && (is_named || whole < 1.5);
    (are_like && (whole - 1.0).abs() > 1e-3).then(|| {
        format!(
            "the weights in {} look like probabilities, but add up to {}; they are scaled to 1, so add a \
             row of zeros if the rest is the chance of no loss",
            quoted(name),
            brief(whole)
        )
    })
}

/// That the other numbers of a listing may be anything.
pub(super) fn of_guesses(members: impl ExactSizeIterator<Item = String>, why: &str) -> String {
    format!(
        "the members are a guess, since {why}: {}. If any of them is not a loss, name the members with --columns",
        listed(members)
    )
}

/// That a column or a row of `losses`, given row after row, is no member or no scenario.
pub fn of_losses(names: &[String], losses: &[f64], is_weighted: bool) -> Vec<String> {
    let grid = Grid { numbers: losses, width: names.len().max(1), members: names.len() };
    let (columns, mut doubts) = (grid.columns(), Vec::new());
    let of_column =
        |i: usize, doubt: &str| format!("{} is a member, but {doubt}", quoted(&names[i]));
    doubts
        .extend(grid.total_column(&columns).map(|i| {
            of_column(i, "equals the sum of the other columns, so it may be their total")
        }));
    let probabilities = grid.probability_column(&columns).filter(|_| !is_weighted);
    doubts
        .extend(probabilities.map(|i| of_column(i, "adds up to 1, so it may hold probabilities")));
    doubts.extend(grid.total_row(&columns).map(|row| {
        format!(
            "row {} (index {row}) equals the sum of the other rows, so it may be their total",
            row + 1
        )
    }));
    doubts
}
