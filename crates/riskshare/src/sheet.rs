//! A table of figures.

use riskshare_chart::{Section, html};
use riskshare_numerics::{decimals, fixed};

use crate::{Figure, Groups, Known};

/// Figures with a row for each member, layer or year, and a column for each thing that is asked.
#[derive(Clone, Debug)]
pub struct Sheet {
    subject: &'static str,
    labels: Vec<String>,
    columns: Vec<Column>,
}

/// `text` as the start of a sentence.
pub(crate) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

#[derive(Clone, Debug)]
struct Column {
    key: String,
    title: String,
    is_money: bool,
    figures: Vec<Option<Figure>>,
}

impl Sheet {
    pub(crate) fn new(
        subject: &'static str,
        labels: impl IntoIterator<Item = impl ToString>,
    ) -> Self {
        Self {
            subject,
            labels: labels.into_iter().map(|label| label.to_string()).collect(),
            columns: Vec::new(),
        }
    }

    /// With a column of amounts under a `title` of its own.
    pub(crate) fn with_titled(
        mut self,
        key: &str,
        title: &str,
        figures: impl IntoIterator<Item = impl Into<Option<Figure>>>,
    ) -> Self {
        let figures = figures.into_iter().map(Into::into).collect();
        self.columns.push(Column { key: key.into(), title: title.into(), is_money: true, figures });
        self
    }

    /// With a column of amounts.
    pub(crate) fn with(
        self,
        key: &str,
        figures: impl IntoIterator<Item = impl Into<Option<Figure>>>,
    ) -> Self {
        self.with_titled(key, &key.replace('_', " "), figures)
    }

    /// With a column of probabilities.
    pub(crate) fn with_chances(
        self,
        key: &str,
        title: &str,
        figures: impl IntoIterator<Item = impl Into<Option<Figure>>>,
    ) -> Self {
        let mut sheet = self.with_titled(key, title, figures);
        sheet.columns.last_mut().into_iter().for_each(|column| column.is_money = false);
        sheet
    }

    /// What a row is: `member`, `group`, `layer` or `year`.
    pub fn subject(&self) -> &'static str {
        self.subject
    }

    /// The rows' labels.
    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    /// The columns' keys.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|column| &*column.key)
    }

    /// The figure in a row, counted from 0, under a key, if there is one.
    pub fn get(&self, row: usize, key: &str) -> Option<Figure> {
        *self.columns.iter().find(|column| column.key == key)?.figures.get(row)?
    }

    /// One row's figures with their keys. A figure is `None` where it has no meaning.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (&str, Option<Figure>)> {
        self.columns
            .iter()
            .map(move |column| (&*column.key, column.figures.get(row).copied().flatten()))
    }

    pub(crate) fn sum_of_row(&self, row: usize) -> Figure {
        Figure::sum(self.columns.iter().filter_map(|column| column.figures[row]))
    }

    /// The numbers under a key, with NaN where there is none.
    pub fn values(&self, key: &str) -> Vec<f64> {
        (0..self.labels.len())
            .map(|row| self.get(row, key).map_or(f64::NAN, |figure| figure.value))
            .collect()
    }

    /// How the worst of its figures is known.
    pub fn known(&self) -> Known {
        let figures = self.columns.iter().flat_map(|column| column.figures.iter().flatten());
        figures.map(|figure| figure.known).max().unwrap_or(Known::Exact)
    }

    /// The sums of its rows in `groups`.
    #[must_use]
    pub fn subtotals(&self, groups: &Groups) -> Self {
        let sum = |column: &Column, rows: &Vec<usize>| {
            Some(Figure::sum(rows.iter().filter_map(|&row| *column.figures.get(row)?)))
        };
        let column = |own: &Column| Column {
            figures: groups.members().iter().map(|rows| sum(own, rows)).collect(),
            ..own.clone()
        };
        Self {
            subject: "group",
            labels: groups.labels().to_vec(),
            columns: self.columns.iter().map(column).collect(),
        }
    }

    /// Only these `rows`, in their order.
    pub(crate) fn rows(&self, rows: &[usize]) -> Self {
        let column = |own: &Column| Column {
            key: own.key.clone(),
            title: own.title.clone(),
            figures: rows.iter().map(|&row| own.figures[row]).collect(),
            ..*own
        };
        Self {
            labels: rows.iter().map(|&row| self.labels[row].clone()).collect(),
            columns: self.columns.iter().map(column).collect(),
            ..*self
        }
    }

    /// The header and the rows for people, with a last row of sums if the rows are members or groups.
    fn cells(&self) -> (Vec<String>, Vec<Vec<String>>) {
        let amounts = self
            .columns
            .iter()
            .filter(|column| column.is_money)
            .flat_map(|column| column.figures.iter().flatten());
        let places = decimals(amounts.map(|figure| figure.value));
        let cell = |column: &Column, figure: Option<Figure>| {
            figure.map_or("-".into(), |figure| {
                fixed(figure.value, if column.is_money { places } else { 6 })
            })
        };
        let row = |label: &str, figure: &dyn Fn(&Column) -> Option<Figure>| {
            [label.into()]
                .into_iter()
                .chain(self.columns.iter().map(|column| cell(column, figure(column))))
                .collect()
        };
        let mut rows: Vec<Vec<String>> = self
            .labels
            .iter()
            .enumerate()
            .map(|(k, label)| row(label, &|column| column.figures[k]))
            .collect();
        if matches!(self.subject, "member" | "group") && rows.len() > 1 {
            let sum = |column: &Column| {
                column
                    .figures
                    .iter()
                    .all(Option::is_some)
                    .then(|| Figure::sum(column.figures.iter().flatten().copied()))
            };
            rows.push(row("total", &sum));
        }
        (
            [self.subject.into()]
                .into_iter()
                .chain(self.columns.iter().map(|column| column.title.clone()))
                .collect(),
            rows,
        )
    }

    /// As a table in a page, with how its figures are known.
    pub(crate) fn html(&self) -> String {
        let (header, mut rows) = self.cells();
        let (header, sums): (Vec<String>, _) = (
            header.iter().map(|title| capitalised(title)).collect(),
            rows.split_off(self.labels.len()),
        );
        html::roster(&header, &rows, &sums) + &html::paragraph(&self.accuracy().join(" "))
    }

    /// How the figures are known, in a sentence for each way.
    pub(crate) fn accuracy(&self) -> Vec<String> {
        let of_kind = |is_money: bool| {
            let columns = self.columns.iter().filter(|column| column.is_money == is_money);
            let figures: Vec<Figure> =
                columns.flat_map(|column| column.figures.iter().flatten().copied()).collect();
            let what = if is_money { "Amounts" } else { "Probabilities" };
            let is_mixed = figures.iter().any(|own| own.known == Known::Sampled)
                && figures.iter().any(|own| own.known == Known::Computed);
            (!figures.is_empty()).then(|| {
                format!(
                    "{what} are {}{}.",
                    if is_mixed { "in part " } else { "" },
                    Figure::accuracy(figures)
                )
            })
        };
        [true, false].into_iter().filter_map(of_kind).collect()
    }

    /// As text under a `heading`, with how its figures are known.
    pub fn text(&self, heading: &str) -> String {
        let (header, rows) = self.cells();
        Section::text(&[Section::new(heading)
            .with_table(&header, rows)
            .with_remarks(self.accuracy())])
    }
}
