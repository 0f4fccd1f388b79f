//! Means over one member's shares in a survey, with their errors.

use std::cell::OnceCell;

use super::{Survey, cells};
use crate::figure::SIGNIFICANT;
use crate::{Figure, Known};

pub(super) struct Column<'a> {
    survey: &'a Survey<'a>,
    member: usize,
    /// Its share in each row and how far that may be off. They lie far apart, so they are fetched once.
    shares: OnceCell<Vec<[f64; 2]>>,
}

impl<'a> Column<'a> {
    pub(super) fn new(survey: &'a Survey<'a>, member: usize) -> Self {
        Self { survey, member, shares: OnceCell::new() }
    }

    fn fetch(&self) -> Vec<[f64; 2]> {
        let (Survey { totals, misplacements, .. }, i) = (self.survey, self.member);
        let own = |k: usize| [self.survey.row(k)[i], self.survey.noise(k)(i)];
        let mut shares: Vec<[f64; 2]> = (0..totals.len()).map(own).collect();
        // A misplaced total may move a share twice as fast as it moves between the next rows.
        for (k, distance) in misplacements.iter().enumerate().filter(|own| *own.1 > 0.0) {
            let (before, after) = (k.saturating_sub(1), (k + 1).min(totals.len() - 1));
            let rise = (shares[after][0] - shares[before][0]).abs();
            shares[k][1] += distance * (2.0 * rise / (totals[after] - totals[before])).min(1.0);
        }
        shares
    }

    /// A `value` that is the mean of f(Hᵢ), with its errors. `f` gives that and its slope.
    pub(super) fn mean(&self, value: f64, f: impl Fn(f64) -> [f64; 2]) -> Figure {
        let (survey, known) = (self.survey, self.survey.known());
        let figure = Figure { known, ..Figure::exactly(value) };
        if matches!(known, Known::Exact | Known::Unknown) && survey.at_atoms {
            return figure;
        }
        let shares = self.shares.get_or_init(|| self.fetch());
        let rows = || survey.masses.iter().zip(shares).map(|(mass, own)| (mass, f(own[0]), own[1]));
        let moved: f64 = rows().map(|(mass, [_, slope], doubt)| mass * (slope.abs() * doubt)).sum();
        let figure = if known == Known::Sampled {
            let centre: f64 = rows().map(|(mass, [own, _], _)| mass * own).sum();
            let variance: f64 =
                rows().map(|(mass, [own, _], _)| mass * (own - centre).powi(2)).sum();
            figure.sampled(Some((variance / survey.draws()).sqrt().hypot(moved / SIGNIFICANT)))
        } else {
            figure.widened(moved)
        };
        figure.widened(cells::error(&survey.cells, |k| f(shares[k][0])[0]))
    }
}
