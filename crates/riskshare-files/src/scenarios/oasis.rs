//! Oasis Open Results Data: sample period loss tables.

use riskshare::Model;

use super::long::{Pivot, key};
use crate::Options;
use crate::error::Result;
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

/// Whether this is a sample period loss table. Any other ORD table is an error.
pub(super) fn recognise(table: &Table) -> Result<bool> {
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

/// The number of equally likely periods whose weight is printed as `weight`, to six decimals.
fn periods(weight: f64) -> Option<f64> {
    let nearest = weight.recip().round();
    let prints_alike = |periods: f64| (periods.recip() - weight).abs() <= 5e-7;
    let alone =
        prints_alike(nearest) && !prints_alike(nearest - 1.0) && !prints_alike(nearest + 1.0);
    ((nearest * weight - 1.0).abs() < 1e-9 || alone).then_some(nearest)
}

pub(super) fn read(table: &mut Table, options: &Options, notes: &mut Vec<String>) -> Result<Model> {
    if options.weight.is_some() {
        return Err(table.error(
            "is an Oasis table, whose weights come from PeriodWeight; do not pass --weight",
        ));
    }
    let (numbers, member) = (table.columns(NUMBERS)?, table.column("SummaryId")?);
    let cells = table.read(
        &Request { numbers: &numbers, texts: &[member], sparse: false, guessed: false },
        options,
        notes,
    )?;
    let rows = cells.numbers.as_chunks::<4>().0;
    let mut pivot = Pivot::new(table, rows.len())?;
    let mut members: Vec<&str> = (0..rows.len())
        .map(|row| key(table, &cells, row, member))
        .collect::<Result<std::collections::HashSet<_>>>()?
        .into_iter()
        .collect();
    members.sort_by_key(|name| (name.len(), *name));
    members.into_iter().for_each(|name| _ = pivot.member(name));

    let even = rows.iter().all(|row| row[1] == rows[0][1]);
    let (mut last_period, mut last_sample) = (0f64, 0f64);
    for (row, &[period, weight, sample, loss]) in rows.iter().enumerate() {
        let stop = |column: usize, problem: &str| {
            Err(table.error(problem).on_line(cells.line(row)).at(table.label(numbers[column])))
        };
        if period.fract() != 0.0 || sample.fract() != 0.0 || sample == 0.0 {
            return stop(
                if period.fract() != 0.0 { 0 } else { 2 },
                "must be a whole number, and a sample's is never 0",
            );
        }
        let weight =
            if even { 1.0 } else { super::weight(table, &cells, row, numbers[1], weight)? };
        // Negative sample numbers hold statistics, such as the analytical mean.
        if sample > 0.0
            && pivot.add((period as i64, sample as u64), weight, cells.text(row, member), loss)
                != weight
        {
            return stop(1, "differs from the weight of the same period on an earlier line");
        }
        (last_period, last_sample) = (last_period.max(period), last_sample.max(sample));
    }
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
    let whole = match options.periods.map(|periods| periods as f64).or(periods(rows[0][1])) {
        _ if !even => samples,
        Some(periods) if periods >= last_period => periods * samples,
        Some(periods) => {
            return Err(table.error(format_args!(
                "has periods up to {last_period}, but there are only {periods}; pass --periods"
            )));
        }
        None => {
            return Err(table.error(format_args!(
                "PeriodWeight {} is too rounded to tell the number of periods; pass --periods",
                rows[0][1]
            )));
        }
    };
    let missing = whole - pivot.weights.iter().sum::<f64>();
    if missing < -1e-3 * whole {
        return Err(table.error("the period weights add up to more than 1"));
    }
    notes.push(format!(
        "{}: an Oasis sample period loss table with {samples} samples; the scenarios with no loss, {:.2}% of all, are restored",
        table.name,
        100.0 * missing.max(0.0) / whole
    ));
    pivot.model(table, missing, options, notes)
}
