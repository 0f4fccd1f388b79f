//! g(y) = ∫₀ʸ dx / P(S > x).

use riskshare_aggregation::Profile;
use riskshare_distributions::{Error, Result, Side};
use riskshare_numerics::chebyshev::{Fit, POINTS, nodes_on};
use riskshare_numerics::quadrature::GAUSS_8;
use riskshare_numerics::{Probability, Sum};

/// A jagged law has more jumps than pieces could follow. What they miss is in the rule's error.
const MOST_PIECES: usize = 400;

/// The integrand on a stretch of totals.
struct Piece {
    ends: [f64; 2],
    shape: Shape,
    /// How much its error can move a share.
    doubt: f64,
}

enum Shape {
    Flat(f64),
    /// Its mean from the start of the stretch up to each total.
    Curved(Box<Fit>),
}

impl Piece {
    fn fitted(law: &dyn Profile, ends: [f64; 2]) -> Result<Self> {
        let mut values = [0.0; POINTS];
        for (value, total) in values.iter_mut().zip(nodes_on(ends[0], ends[1])) {
            *value = law.cdf(total)?.complement().value().recip();
        }
        // Next to the largest total the integrand has no bound, and its weight no mass.
        let least = values.iter().copied().fold(f64::INFINITY, f64::min);
        let most = values.iter().copied().filter(|value| value.is_finite()).fold(least, f64::max);
        if most > 30.0 * least || values.contains(&f64::INFINITY) {
            let height = if least.is_finite() { least } else { 0.0 };
            return Ok(Self {
                ends,
                shape: Shape::Flat(height),
                doubt: (ends[1] - ends[0]) * f64::from(height > 0.0),
            });
        }
        let fit = Fit::through(&values);
        let mean = |to: f64| {
            GAUSS_8
                .on(0.0, 1.0)
                .into_iter()
                .map(|(x, width)| width * fit.at(x * (to + 1.0) - 1.0))
                .sum()
        };
        Ok(Self {
            ends,
            doubt: fit.error() / least * (ends[1] - ends[0]),
            shape: Shape::Curved(Box::new(Fit::through(&nodes_on(-1.0, 1.0).map(mean)))),
        })
    }

    fn to(&self, total: f64) -> f64 {
        let [from, to] = self.ends;
        match &self.shape {
            Shape::Flat(height) => height * (total - from),
            Shape::Curved(mean) => {
                (total - from) * mean.at(((total - from) - (to - total)) / (to - from))
            }
        }
    }
}

/// The pieces from 0 to a total, each with the integral before it.
pub(super) struct Layers(Vec<(Piece, f64)>);

impl Layers {
    pub(super) fn new(law: &dyn Profile, total: f64) -> Result<Self> {
        let flat = |ends: [f64; 2], survival: f64| Piece {
            ends,
            shape: Shape::Flat(survival.recip()),
            doubt: 0.0,
        };
        let least = law.support()[0].min(total);
        let mut pieces = vec![flat([0.0, least], 1.0)];
        // Far out, the listed steps leave out too much of a law that goes on.
        let is_listed = |steps: &std::borrow::Cow<'_, riskshare_aggregation::Steps>| {
            steps.totals().last() == Some(&law.support()[1])
                || law.cdf(total).is_ok_and(|rank| rank.complement().value() > 1e-9)
        };
        if let Some(steps) = law.steps().filter(is_listed) {
            pieces[0].ends[1] = steps.totals()[0].min(total);
            let pairs =
                steps.totals().windows(2).enumerate().take_while(|(_, pair)| pair[0] < total);
            pieces.extend(pairs.map(|(k, pair)| flat([pair[0], pair[1]], steps.split(k)[1])));
        } else if least < total {
            // The far lower tail is dear to find, and adds nothing to a survival probability of 1.
            let least = law
                .quantile(Probability::new(1e-11))
                .map_or(least, |start| start.clamp(least, total));
            pieces[0].ends[1] = least;
            if total < law.support()[1] && law.cdf(total)?.complement().value() < 1e-280 {
                return Err(Error::Truncated(Side::Upper));
            }
            pieces.extend((least < total).then(|| Piece::fitted(law, [least, total])).transpose()?);
            while pieces.len() < MOST_PIECES {
                let worst =
                    (0..pieces.len()).max_by(|&a, &b| pieces[a].doubt.total_cmp(&pieces[b].doubt));
                let Some(k) = worst.filter(|&k| pieces[k].doubt > 1e-12 * total) else { break };
                let [from, to] = pieces[k].ends;
                pieces[k] = Piece::fitted(law, [from, from.midpoint(to)])?;
                pieces.insert(k + 1, Piece::fitted(law, [from.midpoint(to), to])?);
            }
        }
        let mut sum = Sum::default();
        let with_start = |piece: Piece| {
            let before = sum.value();
            sum += piece.to(piece.ends[1]);
            (piece, before)
        };
        Ok(Self(pieces.into_iter().map(with_start).collect()))
    }

    pub(super) fn to(&self, total: f64) -> f64 {
        let (piece, before) =
            &self.0[self.0.partition_point(|piece| piece.0.ends[0] < total).saturating_sub(1)];
        before + piece.to(total)
    }
}
