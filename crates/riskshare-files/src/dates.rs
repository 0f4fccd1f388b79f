//! Dates as systems write them, and the years that they fall in.

use std::str::FromStr;

use chrono::{Datelike, NaiveDate};
use riskshare::Error;

use crate::error::{Result, quoted, warn};
use crate::table::{Keys, Table};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// The month and the day on which a year starts, written as `07-01`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct YearStart(u32, u32);

impl Default for YearStart {
    fn default() -> Self {
        Self(1, 1)
    }
}

impl FromStr for YearStart {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parts = text.trim().split_once('-');
        let start =
            parts.and_then(|(month, day)| Some(Self(month.parse().ok()?, day.parse().ok()?)));
        // A year cannot start on a day that most years lack.
        start.filter(|start| start.of(2001).is_some()).ok_or_else(|| {
            Error::invalid(
                format!("the start of the year, {},", quoted(text)),
                "must be a month and a day, such as 07-01",
            )
        })
    }
}

impl YearStart {
    fn of(self, year: i32) -> Option<NaiveDate> {
        NaiveDate::from_ymd_opt(year, self.0, self.1)
    }

    fn year(self, date: NaiveDate) -> i32 {
        date.year() - i32::from((date.month(), date.day()) < (self.0, self.1))
    }
}

/// The date with its day before its month, and with its month first. A time after it is ignored.
pub(crate) fn readings(text: &str) -> [Option<NaiveDate>; 2] {
    let is_time = |at: usize| {
        text[at..].starts_with('T') && text[..at].ends_with(|c: char| c.is_ascii_digit())
    };
    let date =
        &text[..text.char_indices().map(|own| own.0).find(|&at| is_time(at)).unwrap_or(text.len())];
    let parts = date.split([' ', '-', '/', '.', ',']).filter(|part| !part.is_empty());
    let mut parts: Vec<&str> = parts.take_while(|part| !part.contains(':')).take(4).collect();
    if let [whole] = parts[..]
        && whole.len() == 8
        && whole.is_ascii()
    {
        parts = vec![&whole[..4], &whole[4..6], &whole[6..]];
    }
    let named = |part: &str| {
        let start = part.to_lowercase();
        (1..)
            .zip(MONTHS)
            .find(|month| start.len() >= 3 && month.1.starts_with(&start))
            .map(|month| month.0)
    };
    let date = |year: &str, month: &str, day: &str| {
        let year = year.parse().ok().filter(|_| year.len() == 4)?;
        NaiveDate::from_ymd_opt(year, named(month).or(month.parse().ok())?, day.parse().ok()?)
    };
    match parts[..] {
        [year, month, day] if year.len() == 4 && named(year).is_none() => {
            [date(year, month, day); 2]
        }
        [day, month, year] if named(month).is_some() => [date(year, month, day); 2],
        [month, day, year] if named(month).is_some() => [date(year, month, day); 2],
        [first, second, year] => [date(year, second, first), date(year, first, second)],
        _ => [None; 2],
    }
}

pub(crate) fn is_date(text: &str) -> bool {
    readings(text) != [None; 2]
}

/// The year of each label of a column of dates. `lines` are those of its rows.
pub(crate) fn years(
    table: &Table,
    column: usize,
    (keys, lines): (&Keys, &[u32]),
    start: YearStart,
    notes: &mut Vec<String>,
) -> Result<Vec<i32>> {
    let mut first_lines = vec![0; keys.labels.len()];
    keys.codes.iter().zip(lines).rev().for_each(|(&code, &line)| first_lines[code as usize] = line);
    // A row that was left out may have taken its label with it.
    let used = || (0..keys.labels.len()).filter(|&code| first_lines[code] > 0);
    let both: Vec<_> = keys.labels.iter().map(|label| readings(label)).collect();
    let stop = |code: usize, problem: &str| {
        let problem = format!("{} {problem}", quoted(&keys.labels[code]));
        Err(table.error(problem).on_line(first_lines[code] as usize).at(table.label(column)))
    };
    if let Some(code) = used().find(|&code| both[code] == [None; 2]) {
        return stop(code, "is not a date with a year of four digits, such as 2024-07-31");
    }
    let year = |date: Option<NaiveDate>| date.map_or(0, |date| start.year(date));
    let order = match [0, 1].map(|order| used().find(|&code| both[code][order].is_none())) {
        [Some(month_first), Some(day_first)] => {
            let other = quoted(&keys.labels[day_first]);
            return stop(
                month_first,
                &format!("has its month first, and {other} has its day first"),
            );
        }
        [None, None] => match used().find(|&code| year(both[code][0]) != year(both[code][1])) {
            Some(code) => {
                return stop(
                    code,
                    "may have its day or its month first, and no other date shows which; write dates as 2024-07-31",
                );
            }
            None => 0,
        },
        [not_day_first, _] => usize::from(not_day_first.is_some()),
    };
    let dates: Vec<NaiveDate> = used().filter_map(|code| both[code][order]).collect();
    if let Some((&first, &last)) = dates.iter().min().zip(dates.iter().max()) {
        // Among few dates, a quiet stretch is no sign of a missing one.
        let usual = (5 * (last - first).num_days() / dates.len() as i64).max(31);
        let edges = [start.of(start.year(first)), start.of(start.year(last) + 1)];
        for ((date, edge), verb) in [first, last].into_iter().zip(edges).zip(["start", "end"]) {
            if edge.is_some_and(|edge| (date - edge).num_days().abs() > usual) {
                let year = start.year(date);
                let message = format!(
                    "the dates {verb} on {date}, so the year {year} seems to be covered only in part, and it counts as a whole one"
                );
                warn(notes, &table.name, message);
            }
        }
    }
    Ok(both.iter().map(|readings| year(readings[order])).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_are_read_as_systems_write_them() {
        let day = NaiveDate::from_ymd_opt(2012, 11, 24);
        for text in [
            "2012-11-24",
            "2012-11-24T09:30:00.000Z",
            "2012/11/24 09:30",
            "20121124",
            "24-Nov-2012",
            "November 24, 2012",
        ] {
            assert_eq!(readings(text), [day; 2], "{text}");
        }
        assert_eq!(readings("24.11.2012"), [day, None]);
        assert_eq!(readings("11/24/2012 9:30:00 AM"), [None, day]);
        assert!(!["24/11/12", "2012-02-30", "2012", "north", "é2012112"].into_iter().any(is_date));
    }
}
