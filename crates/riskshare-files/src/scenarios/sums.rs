//! Rows and columns that are the sum of the others.

use rayon::prelude::*;

/// A sum matches within this fraction, since totals are often rounded on their own.
pub(super) const MATCH: f64 = 1e-3;

/// The first `members` numbers of each row of `width`.
#[derive(Clone, Copy)]
pub(super) struct Grid<'a> {
    pub(super) numbers: &'a [f64],
    pub(super) width: usize,
    pub(super) members: usize,
}

pub(super) struct Columns {
    /// For each: its sum, the sum of its sizes, and how far it is from the sum of the others.
    each: Vec<[f64; 3]>,
    /// The largest sum of the sizes in a row.
    widest: f64,
}

impl<'a> Grid<'a> {
    pub(super) fn rows(self) -> impl ExactSizeIterator<Item = &'a [f64]> + Clone {
        self.numbers.chunks_exact(self.width).map(move |row| &row[..self.members])
    }

    pub(super) fn columns(self) -> Columns {
        let part = |numbers| {
            let ([mut sums, mut sizes, mut misses], mut widest) =
                ([(); 3].map(|()| vec![0.0; self.members]), 0.0);
            for row in (Self { numbers, ..self }).rows() {
                let (total, width) = row.iter().fold((0.0, 0.0), |(a, b), x| (a + x, b + x.abs()));
                widest = f64::max(widest, width);
                for (((sum, size), miss), x) in
                    sums.iter_mut().zip(&mut sizes).zip(&mut misses).zip(row)
                {
                    (*sum, *size, *miss) =
                        (*sum + x, *size + x.abs(), *miss + (total - 2.0 * x).abs());
                }
            }
            ([sums, sizes, misses], widest)
        };
        let parts: Vec<_> = self.numbers.par_chunks(self.width << 14).map(part).collect();
        let column = |i: usize| [0, 1, 2].map(|k| parts.iter().map(|part| part.0[k][i]).sum());
        Columns {
            each: (0..self.members).map(column).collect(),
            widest: parts.iter().map(|part| part.1).fold(0.0, f64::max),
        }
    }

    /// Whether the number at `place` in each row is the sum of its members.
    pub(super) fn is_total(self, place: usize) -> bool {
        let rows = self.numbers.chunks_exact(self.width);
        let miss: f64 = rows
            .clone()
            .map(|row| (row[place] - row[..self.members].iter().sum::<f64>()).abs())
            .sum();
        miss <= MATCH * rows.map(|row| row[place].abs()).sum::<f64>()
    }

    /// A column that is the sum of the others, beyond chance.
    pub(super) fn total_column(self, columns: &Columns) -> Option<usize> {
        columns.total().filter(|_| self.is_large())
    }

    /// A column of several fractions that add up to 1.
    pub(super) fn probability_column(self, columns: &Columns) -> Option<usize> {
        columns.probabilities().filter(|&i| self.rows().filter(|row| row[i] > 0.0).count() > 3)
    }

    /// A row that is the sum of the others, beyond chance.
    pub(super) fn total_row(self, columns: &Columns) -> Option<usize> {
        let filled = || self.rows().filter(|row| row.iter().any(|&x| x != 0.0)).nth(2).is_some();
        (self.is_large() && columns.filled() > 1 && columns.may_have_total() && filled())
            .then_some(())?;
        let rows = self.numbers.par_chunks_exact(self.width);
        rows.position_first(|row| columns.is_total(&row[..self.members]))
    }

    /// Whether a match could not be chance: there are many numbers, or they are not round.
    pub(super) fn is_large(self) -> bool {
        let rough = self
            .rows()
            .take(8)
            .flatten()
            .filter(|x| x.abs() >= 1000.0 || (*x * 10.0).fract() != 0.0)
            .count();
        self.rows().len() >= if rough >= 6 { 4 } else { 8 }
    }
}

impl Columns {
    /// Whether any row is large enough to be the sum of the others.
    pub(super) fn may_have_total(&self) -> bool {
        (2.0 + 2.0 * MATCH) * self.widest >= self.each.iter().map(|column| column[0].abs()).sum()
    }

    /// Whether a row is the sum of all other rows.
    pub(super) fn is_total(&self, row: &[f64]) -> bool {
        let mut miss = 0.0;
        let allowed = MATCH * row.iter().map(|x| x.abs()).sum::<f64>();
        self.each.iter().zip(row).all(|(column, x)| {
            miss += (column[0] - 2.0 * x).abs();
            miss <= allowed
        })
    }

    pub(super) fn filled(&self) -> usize {
        self.each.iter().filter(|column| column[1] > 0.0).count()
    }

    /// A column that is the sum of two or more others.
    pub(super) fn total(&self) -> Option<usize> {
        self.each
            .iter()
            .position(|[_, size, miss]| *size > 0.0 && *miss <= MATCH * size)
            .filter(|_| self.filled() > 2)
    }

    /// The only column whose numbers are not negative and add up to 1.
    pub(super) fn probabilities(&self) -> Option<usize> {
        let mut found = (0..self.each.len()).filter(|&i| {
            self.each[i][0] == self.each[i][1] && (self.each[i][0] - 1.0).abs() < 1e-6
        });
        found.next().filter(|_| found.next().is_none() && self.each.len() > 1)
    }
}
