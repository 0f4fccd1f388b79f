//! The uncertainty of each event's loss, as vendors of catastrophe models give it.

use riskshare_distributions::{beta_shapes, require};

use super::gather::{Groups, Rows};
use crate::Options;
use crate::error::{Result, quoted};

/// The columns that are given, of the deviations, the independent deviations and the largest losses.
pub(super) fn names(options: &Options) -> impl Iterator<Item = (usize, &String)> {
    let all = [&options.sd, &options.sd_independent, &options.max].into_iter().enumerate();
    all.filter_map(|(k, name)| Some((k, name.as_ref()?)))
}

/// Each event's deviation and largest loss, as multiples of its mean. `cells` gives a row's loss and
/// its cells in the `columns` of [`names`], and `label` the name of its event.
pub(super) fn of_events<'a>(
    rows: Rows,
    (events, label): (&Groups, impl Fn(usize) -> String),
    columns: &[usize],
    cells: impl Fn(usize) -> (f64, &'a [f64]),
) -> Result<Vec<[f64; 2]>> {
    if rows.options.max.is_none() || columns.len() == 1 {
        return Err(rows.table.error("needs --max, and with it --sd or --sd-independent"));
    }
    // The mean, the sum of the deviations, that of the squares of the others, and the largest loss.
    let (mut sums, mut firsts) = (vec![[0.0; 4]; events.count], vec![usize::MAX; events.count]);
    for (row, event) in events.iter().enumerate() {
        let (loss, others) = cells(row);
        (sums[event][0], firsts[event]) = (sums[event][0] + loss, firsts[event].min(row));
        for (((kind, _), &column), &value) in names(rows.options).zip(columns).zip(others) {
            require::non_negative("the number", value)
                .map_err(|error| rows.error(row, column, error))?;
            sums[event][kind + 1] += if kind == 1 { value * value } else { value };
        }
    }
    let spread = |([mean, shared, squares, max], first): ([f64; 4], usize)| {
        let sd = shared + f64::sqrt(squares);
        beta_shapes(mean, sd, max).map_err(|error| {
            rows.error(
                first,
                columns[0],
                format_args!("in the event {}, {error}", quoted(&label(first))),
            )
        })?;
        Ok(if sd > 0.0 { [sd / mean, max / mean] } else { [0.0, 1.0] })
    };
    sums.into_iter().zip(firsts).map(spread).collect()
}
