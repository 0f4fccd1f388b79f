//! The law of each member's share across a survey, read row by row for all members at once.

use rayon::prelude::*;
use riskshare_distributions::limits;
use riskshare_numerics::kernels::combine_rows;
use riskshare_numerics::sum;

use super::Survey;
use crate::Result;

/// The probability of the tail whose mean is reported.
pub(super) const TAIL: f64 = 0.01;

#[derive(Clone, Copy)]
pub(super) struct Spread {
    pub(super) expected: f64,
    pub(super) sd: f64,
    pub(super) tail_mean: f64,
    /// The share at which that tail begins.
    pub(super) edge: f64,
}

/// Some of one member's shares with their probabilities, the largest first.
pub(super) struct Shares(pub(super) Vec<(f64, f64)>);

impl Shares {
    /// From shares in order of their totals. The stable sort is quick on what is mostly in order.
    fn new(shares: impl DoubleEndedIterator<Item = (f64, f64)>) -> Self {
        let mut shares: Vec<_> = shares.rev().collect();
        shares.sort_by(|a, b| b.0.total_cmp(&a.0));
        Self(shares)
    }

    fn at(survey: &Survey, i: usize, stride: usize) -> Self {
        let rows = (0..survey.totals.len()).step_by(stride);
        let possible = rows.filter(|&k| k == 0 || survey.masses[k] > 0.0);
        Self::new(possible.map(|k| (survey.row(k)[i], survey.masses[k])))
    }

    pub(super) fn of_member(survey: &Survey, i: usize) -> Result<Self> {
        limits::ensure_memory(4 * survey.totals.len() * rayon::current_num_threads())?;
        Ok(Self::at(survey, i, 1))
    }

    /// A share that parts the first `count` from the others.
    pub(super) fn edge(&self, count: usize) -> f64 {
        self.0[count - 1].0.midpoint(self.0[count.min(self.0.len() - 1)].0)
    }

    fn tail_edge(&self) -> f64 {
        let mut taken = 0.0;
        let count = self.0.iter().take_while(|pair| {
            taken += pair.1;
            taken < TAIL * (1.0 - 1e-6)
        });
        let last = count.count().min(self.0.len() - 1);
        if taken < TAIL * (1.0 + 1e-6) { self.edge(last + 1) } else { self.0[last].0 }
    }

    fn tail_mean(&self) -> f64 {
        let part = |left: &mut f64, &(share, mass): &(f64, f64)| {
            let taken = mass.min(*left);
            *left -= taken;
            Some(taken * share)
        };
        sum(self.0.iter().scan(TAIL, part)) / TAIL
    }
}

/// What a block of rows holds of one member.
#[derive(Clone, Default)]
struct Part {
    variance: f64,
    /// The shares above a guess at where the tail begins, and the probability of the guess itself.
    above: Vec<(f64, f64)>,
    tied: f64,
}

pub(super) fn of_members(survey: &Survey) -> Result<Vec<Spread>> {
    let members = survey.members();
    limits::ensure_memory(survey.shares.len() / 4)?;
    let sums = survey.by_blocks(|rows| {
        let mut sums = vec![0.0; members];
        combine_rows(
            &mut sums,
            &survey.masses[rows.clone()],
            &survey.shares[rows.start * members..rows.end * members],
        );
        sums
    });
    let expected: Vec<f64> = (0..members).map(|i| sum(sums.iter().map(|sums| sums[i]))).collect();
    let guess = |i: usize| {
        let sample = Shares::at(survey, i, (survey.totals.len() / 4096).max(64)).0;
        sample[(2.0 * TAIL * sample.len() as f64) as usize].0
    };
    let guesses: Vec<f64> = (0..members).into_par_iter().map(guess).collect();
    let parts = survey.by_blocks(|rows| {
        let mut parts = vec![Part::default(); members];
        for k in rows {
            let (mass, marks) = (survey.masses[k], expected.iter().zip(&guesses));
            for ((part, &share), (expected, &guess)) in
                parts.iter_mut().zip(survey.row(k)).zip(marks)
            {
                part.variance += mass * (share - expected).powi(2);
                if share > guess {
                    part.above.push((share, mass));
                } else if share == guess {
                    part.tied += mass;
                }
            }
        }
        parts
    });
    let spread = |i: usize| {
        let own = || parts.iter().map(|parts| &parts[i]);
        let tied = (guesses[i], sum(own().map(|part| part.tied)));
        let top = Shares::new(
            [tied].into_iter().chain(own().flat_map(|part| part.above.iter().copied())),
        );
        let is_enough = sum(top.0.iter().map(|pair| pair.1)) > TAIL;
        let top = if is_enough { top } else { Shares::of_member(survey, i)? };
        let sd = sum(own().map(|part| part.variance)).sqrt();
        Ok(Spread { expected: expected[i], sd, tail_mean: top.tail_mean(), edge: top.tail_edge() })
    };
    (0..members).into_par_iter().map(spread).collect()
}
