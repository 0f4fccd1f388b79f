//! Oasis Open Results Data: sample period loss tables.

use riskshare::Model;

use super::gather::{Frame, Groups, Rows};
use super::long::Members;
use crate::Options;
use crate::error::{Result, unused, warn};
use crate::table::{Request, Table};

const NUMBERS: [&str; 4] = ["Period", "PeriodWeight", "SampleId", "Loss"];

/// The other tables, each by the columns that mark it.
const OTHERS: [(&[&str], &str); 9] = [
    (&["Period", "SampleType"], "a moment period loss table (MPLT)"),
    (&["Period", "Quantile"], "a quantile period loss table (QPLT)"),
    (&["EventId", "SampleId"], "a sample event loss table (SELT)"),
    (&["EventId", "SampleType"], "a moment event loss table (MELT)"),
    (&["EventId", "Quantile"], "a quantile event loss table (QELT)"),
    (&["EPType", "SampleId"], "a per-sample exceedance probability table (PSEPT)"),
    (&["EPType"], "an exceedance probability table (EPT)"),
    (&["SampleSize", "MeanLoss"], "an average loss convergence table (ALCT)"),
    (&["MeanLoss"], "a period average loss table (PALT)"),
];

/// The tables of the older ktools.
const KTOOLS: [(&[&str], &str); 8] = [
    (&["summary_id", "period_no", "event_id"], "pltcalc"),
    (&["summary_id", "event_id", "sidx"], "summarycalc"),
    (&["summary_id", "event_id", "standard_deviation"], "eltcalc"),
    (&["summary_id", "return_period"], "leccalc"),
    (&["summary_id", "type", "mean"], "aalcalc"),
    (&["item_id", "event_id", "sidx"], "gulcalc"),
    (&["coverage_id", "event_id", "sidx"], "gulcalc"),
    (&["output_id", "event_id", "sidx"], "fmcalc"),
];

/// Whether this is a sample period loss table. Any other table from Oasis is an error.
pub(super) fn recognise(table: &Table) -> Result<bool> {
    if let Some((_, tool)) =
        KTOOLS.iter().find(|older| older.0.iter().all(|column| table.has(column)))
    {
        return Err(table.error(format_args!(
            "is a {tool} table from Oasis ktools, which has no scenarios of the whole pool; pass the sample period loss table (SPLT) instead"
        )));
    }
    let has =
        |columns: &[&str]| table.has("SummaryId") && columns.iter().all(|column| table.has(column));
    match OTHERS.iter().find(|other| has(other.0)) {
        _ if has(&["Period", "SampleId", "Loss"]) => Ok(true),
        Some((_, name)) => Err(table.error(format_args!(
            "is {name} from Oasis, which has no scenarios of the whole pool; pass the sample period loss table (SPLT) instead"
        ))),
        None => Ok(false),
    }
}

/// The number of equally likely periods whose weight is printed as `weight`, to six decimals or more.
fn periods(weight: f64) -> Option<f64> {
    let (nearest, rounding) = (weight.recip().round(), rounding([weight].into_iter()));
    let prints_alike = |periods: f64| (periods.recip() - weight).abs() <= rounding;
    let alone =
        prints_alike(nearest) && !prints_alike(nearest - 1.0) && !prints_alike(nearest + 1.0);
    // A round number of periods is the usual one, and is believed while the others that fit are near.
    let is_round = (nearest * weight - 1.0).abs() < 1e-9 && rounding <= 0.051 * weight;
    (weight > 0.0 && (is_round || alone)).then_some(nearest)
}

/// Half of the last decimal place that weights were printed to.
fn rounding(weights: impl Iterator<Item = f64> + Clone) -> f64 {
    let has_places =
        |scale: &f64| weights.clone().all(|weight| (weight * scale).round() / scale == weight);
    0.5 / (6..16).map(|places| 10f64.powi(places)).find(has_places).unwrap_or(1e16)
}

/// The whole weight of all scenarios, where each of the same weight counts as 1.
fn whole(table: &Table, weight: f64, [last, samples]: [f64; 2], options: &Options) -> Result<f64> {
    match options.periods.map(|periods| periods as f64).or(periods(weight)) {
        Some(periods) if periods < last => Err(table.error(format_args!(
            "has periods up to {last}, but there are only {periods}; pass --periods"
        ))),
        Some(periods) => Ok(periods * samples),
        None => Err(table.error(format_args!(
            "PeriodWeight {weight} is too rounded to tell the number of periods; pass --periods"
        ))),
    }
}

pub(super) fn read(table: &mut Table, options: &Options, notes: &mut Vec<String>) -> Result<Model> {
    if let Some(flag) =
        options.of_scenarios().find(|flag| !["--columns", "--gains", "--holdings"].contains(flag))
    {
        return Err(table.error(format_args!("is an Oasis table, whose scenarios come from Period, SampleId and PeriodWeight; do not pass {flag}")));
    }
    let (numbers, member) = (table.columns(NUMBERS)?, table.column("SummaryId")?);
    let events = table.columns((options.claims && table.has("EventId")).then_some("EventId"))?;
    let (mut cells, mut keys) = table.read_keys(
        &Request {
            numbers: &numbers,
            texts: &[&[member], &events[..]].concat(),
            sparse: false,
            guessed: false,
        },
        options,
        notes,
    )?;
    let (mut last, event) = ([f64::NAN; 2], Groups::events(keys.split_off(1)));
    for weight in cells.numbers.iter_mut().skip(1).step_by(NUMBERS.len()) {
        last = if *weight == last[0] { last } else { [*weight, table.meant(numbers[1], *weight)] };
        *weight = last[1];
    }
    let (all, keys) = (cells.numbers.as_chunks::<4>().0, keys.pop().unwrap_or_default());
    let rows = Rows { table, lines: &cells.lines, options };
    rows.check_labels(member, &keys, None)?;
    let mut order: Vec<usize> = (0..keys.labels.len()).collect();
    order.sort_by_key(|&code| (keys.labels[code].len(), &keys.labels[code]));
    let members = Members::new(table, &keys.labels, order.into_iter(), options)?;
    if let Some(row) =
        all.iter().position(|row| row[0].fract() != 0.0 || row[2].fract() != 0.0 || row[2] == 0.0)
    {
        return Err(rows.error(
            row,
            numbers[if all[row][0].fract() != 0.0 { 0 } else { 2 }],
            "must be a whole number, and a sample's is never 0",
        ));
    }
    let [last_period, last_sample] =
        [0, 2].map(|k| all.iter().map(|row| row[k]).fold(0.0, f64::max));
    let samples = options.samples.map_or(last_sample, |samples| samples as f64);
    if last_sample < 1.0 {
        return Err(table.error(
            "has only statistics, with negative SampleId, and no samples; run Oasis with samples",
        ));
    } else if samples < last_sample {
        return Err(table.error(format_args!(
            "has samples up to {last_sample}, more than --samples {samples}"
        )));
    }

    // Negative sample numbers hold statistics, such as the analytical mean.
    let sampled = (0..all.len()).filter(|&row| all[row][2] > 0.0);
    let groups = Groups::by(sampled.clone().map(|row| (all[row][0] as i64, all[row][2] as u64)));
    let (weights, whole) = if all.iter().all(|row| row[1] == all[0][1]) {
        (vec![1.0; groups.count], whole(table, all[0][1], [last_period, samples], options)?)
    } else {
        let lines: Vec<u32> = sampled.clone().map(|row| cells.lines[row]).collect();
        let (rows, given) =
            (Rows { lines: &lines, ..rows }, sampled.clone().map(|row| all[row][1]));
        let weights = rows.weights(numbers[1], groups.iter(), given.clone(), notes)?;
        check_uneven(rows, numbers[1], given, notes)?;
        (weights, samples)
    };
    let missing = whole - weights.iter().sum::<f64>();
    if missing < -1e-3 * whole {
        return Err(table.error("the period weights add up to more than 1"));
    }
    notes.push(format!(
        "{}: an Oasis sample period loss table with {samples} samples; the scenarios with no loss, {:.2}% of all, are restored",
        table.name,
        100.0 * missing.max(0.0) / whole
    ));
    notes.push(members.note(table, &groups, options));
    let mut frame =
        Frame { names: members.names, rows: groups.count, weights: Some(weights), spreads: None };
    frame.restore(missing);
    let entry = |(group, row): (usize, usize)| {
        Some((group, event(row), members.places[keys.codes[row] as usize]? as usize, all[row][3]))
    };
    frame
        .gathered(all.len(), groups.iter().zip(sampled).filter_map(entry), options)
        .map_err(|error| table.error(error))
}

/// Fails if uneven weights have lost most of their digits, and warns if they have lost some.
fn check_uneven(
    rows: Rows,
    column: usize,
    weights: impl Iterator<Item = f64> + Clone,
    notes: &mut Vec<String>,
) -> Result<()> {
    unused(
        notes,
        &rows.table.name,
        rows.options.periods.map(|_| "--periods"),
        "the periods have weights of their own",
    );
    let rounding = rounding(weights.clone());
    let Some((row, least)) = weights.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)) else {
        return Ok(());
    };
    if rounding > 0.051 * least {
        let problem = format!(
            "the weight {least} of a period with a loss is too rounded to use; write the weights with more decimals, or leave such periods out"
        );
        return Err(rows.error(row, column, problem));
    } else if rounding > 1e-3 * least {
        warn(
            notes,
            &rows.table.name,
            format_args!(
                "PeriodWeight is rounded, and a weight may be off by {:.1}%",
                100.0 * rounding / least
            ),
        );
    }
    Ok(())
}
