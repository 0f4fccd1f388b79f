//! The report's charts, over all but the rarest totals.

use riskshare_aggregation::Profile;
use riskshare_chart::{Chart, Mark, svg};

use super::largest::Largest;
use crate::{Probability, Result, Rule, Sharing};
use riskshare_chart::html::{columns, paragraph};

const TOTAL: &str = "Total loss";
const POINTS: u32 = 160;

/// The totals that leave out one in 200 on either side, or all if those are the same.
fn range(law: &dyn Profile) -> Result<[f64; 2]> {
    let [low, high] = [0.005, 0.995].map(|level| law.quantile(Probability::new(level)));
    let (low, high) = (low?, high?);
    if low < high {
        Ok([low, high])
    } else {
        Ok([low, law.quantile(Probability::new(1e-9).complement())?])
    }
}

pub(super) fn distribution(law: &dyn Profile) -> Result<String> {
    let [low, high] = range(law)?;
    let (mut bars, mut start) = (40.0, low);
    let mut width = (high - low).max(1e-9 * high.abs()).max(1e-300) / bars;
    // On a lattice each bar holds the same number of atoms.
    let gap = |totals: &[f64]| {
        totals
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .filter(|&gap| gap > 0.0)
            .fold(f64::MAX, f64::min)
    };
    if let Some(gap) = law
        .steps()
        .map(|atoms| gap(atoms.totals()))
        .filter(|&gap| gap > 0.05 * width && gap <= high - low)
    {
        (width, start) = (gap * (width / gap).ceil(), low - 0.5 * gap);
        bars = ((high - start) / width).ceil();
    }
    let (mut below, mut points) = (law.cdf(start - 1e-6 * width)?.value(), Vec::new());
    for k in (1..=bars as u32).map(f64::from) {
        let through = law.cdf(start + k * width)?.value();
        points.push([start + (k - 0.5) * width, 100.0 * (through - below)]);
        below = through;
    }
    Ok(svg(
        &[Chart::new("How likely each total is", TOTAL, "Probability of the band (%)").with(
            Mark::Bars,
            "",
            0,
            points,
        )],
        1,
    ))
}

/// The first few totals at which a member meets or leaves a bound, between the ascending `totals`.
fn kinks(rule: &Rule, totals: &[f64]) -> Result<Vec<f64>> {
    let (Some(bounds), rule) = (rule.solver().bounds, rule.without_standard_errors()) else {
        return Ok(Vec::new());
    };
    let held = |sharing: &Sharing| -> Vec<bool> {
        sharing.shares().iter().zip(&*bounds.0).map(|(share, own)| own.contains(share)).collect()
    };
    let states: Vec<Vec<bool>> = rule.share_each_without_level(totals)?.iter().map(held).collect();
    let kink = |k: usize| {
        let halve = |[low, high]: [f64; 2], _| {
            let middle = low.midpoint(high);
            Result::Ok(if held(&rule.share(middle)?) == states[k - 1] {
                [middle, high]
            } else {
                [low, middle]
            })
        };
        Ok((0..16).try_fold([totals[k - 1], totals[k]], halve)?[1])
    };
    (1..totals.len()).filter(|&k| states[k] != states[k - 1]).take(12).map(kink).collect()
}

pub(super) fn shares(law: &dyn Profile, rule: &Rule, members: &Largest) -> Result<String> {
    let ([low, high], reach) = (range(law)?, rule.reach());
    let [low, high] =
        [low, high].map(|end| if rule.reaches(end) { end } else { end.clamp(reach[0], reach[1]) });
    // Past a retention every share is flat, which shows only if the chart goes on.
    let top = rule.retention().filter(|&most| most <= high);
    let high = top.map_or(high, |most| most + 0.15 * (most - low).max(0.1 * most));
    let totals = (0..=POINTS).map(|k| low + (high - low) * f64::from(k) / f64::from(POINTS));
    let mut totals: Vec<f64> = totals.filter(|&total| rule.reaches(total)).collect();
    let kinks: Vec<f64> = kinks(rule, &totals)?.into_iter().chain(top).collect();
    totals.extend(&kinks);
    totals.sort_by(f64::total_cmp);
    let quickly = rule.quick().and_then(|quick| quick.rule.share_each(&totals).ok());
    let sharings =
        quickly.map_or_else(|| rule.without_standard_errors().share_each(&totals), Ok)?;
    let rows: Vec<Vec<f64>> =
        sharings.iter().map(|sharing| members.gather(sharing.shares())).collect();

    // Where the rest dwarf the members shown, one axis cannot serve both.
    let (shown, all) = (members.shown.len(), members.names.len());
    let largest = |columns: std::ops::Range<usize>| {
        rows.iter()
            .flat_map(|row| &row[columns.clone()])
            .fold(0f64, |most, share| most.max(share.abs()))
    };
    let apart = largest(shown..all) > 4.0 * largest(0..shown);
    let parts = if apart {
        vec![(0..shown, ": the largest members"), (shown..all, ": the rest together")]
    } else {
        vec![(0..all, "")]
    };
    // A percentage of a total near 0 means nothing.
    let least = if low * high > 0.0 { 0.0 } else { 0.1 * (high - low) };
    let percent = |total: f64, share: f64| {
        if total.abs() > least { (1e8 * share / total).round() / 1e6 } else { f64::NAN }
    };
    let mut charts = Vec::new();
    for (part, which) in parts {
        let chart = |title: &str, axis: &str, value: &dyn Fn(f64, f64) -> f64| {
            part.clone().fold(Chart::new(&format!("{title}{which}"), TOTAL, axis), |chart, k| {
                let points =
                    totals.iter().zip(&rows).map(|(&total, row)| [total, value(total, row[k])]);
                let bends: Vec<[f64; 2]> =
                    points.clone().filter(|point| kinks.contains(&point[0])).collect();
                let chart = chart.with(Mark::Line, &members.names[k], k, points);
                if bends.is_empty() { chart } else { chart.with(Mark::Dots, "", k, bends) }
            })
        };
        charts.extend([
            chart("Shares", "Share", &|_, share| share),
            chart("Shares in percent", "Share of the total (%)", &percent),
        ]);
    }
    let level = |sharing: &Sharing| Some([sharing.total(), sharing.level().ok()??]);
    let levels: Vec<[f64; 2]> = sharings.iter().filter_map(level).collect();
    if levels.len() > 1 {
        charts.push(Chart::new("The level at which the capitals add up", TOTAL, "Level").with(
            Mark::Line,
            "",
            0,
            levels,
        ));
    }
    let charts: Vec<String> = charts.into_iter().map(|chart| svg(&[chart], 1)).collect();
    let places: Vec<String> = kinks.iter().map(|&total| riskshare_numerics::brief(total)).collect();
    let bends = if kinks.is_empty() {
        String::new()
    } else {
        format!(
            " A cap, a floor or the retention bends the shares at these totals: {}.",
            places.join("; ")
        )
    };
    let is_negative = |i: &usize| sharings.iter().any(|sharing| sharing.shares()[*i] < 0.0);
    let negative =
        super::words::some((0..members.all.len()).filter(is_negative).map(|i| &*members.all[i]));
    let bends = bends
        + &negative.map_or(String::new(), |names| {
            format!(" At some of those totals the share is negative for {names}.")
        });
    Ok(paragraph(&format!(
        "The charts cover the totals that the rule reaches, but for the lowest and highest one in 200.{bends}"
    )) + &columns(&charts))
}

/// The fund's points by year, from its `opening`.
pub(super) fn fan(years: &crate::Sheet, opening: f64) -> String {
    let line = |chart: Chart, (key, name, colour): (&str, &str, usize)| {
        let points = (0..).map(f64::from).zip([opening].into_iter().chain(years.values(key)));
        chart.with(Mark::Line, name, colour, points.map(Into::into))
    };
    let lines = [("fund_95", "95%", 5), ("fund_50", "median", 0), ("fund_5", "5%", 1)];
    let fan = lines
        .into_iter()
        .fold(Chart::new("The fund at the end of each year", "Year", "Fund"), line);
    let ruin =
        (1..).map(f64::from).zip(years.values("ruin")).map(|(year, ruin)| [year, 100.0 * ruin]);
    let calls = Chart::new("The chance of any call so far", "Year", "Probability (%)").with(
        Mark::Line,
        "",
        1,
        [[0.0; 2]].into_iter().chain(ruin),
    );
    columns(&[svg(&[fan], 1), svg(&[calls], 1)])
}
