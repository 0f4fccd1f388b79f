//! Sums of many copies of one law.

use super::{Atom, Grade, Piece, Piecewise};

impl Piecewise {
    /// The law of the sum of two copies of a law.
    fn doubled(&self, grade: &Grade) -> Self {
        // Or the rounding of the mass would double each time.
        self.times(self, grade).normalised()
    }

    fn normalised(self) -> Self {
        let mass = self.mass();
        self.scaled(mass.recip())
    }

    /// The law of the sum of `count` copies of a law.
    #[must_use]
    pub fn power(&self, count: u64, grade: &Grade) -> Self {
        let Some(top) = count.checked_ilog2() else { return Self::unit() };
        (0..top).rev().fold(self.clone(), |result, bit| {
            if count >> bit & 1 == 1 {
                result.doubled(grade).times(self, grade)
            } else {
                result.doubled(grade)
            }
        })
    }

    /// Σ `coefficients[n]` × the n-th convolution power, by Paterson and Stockmeyer's method.
    #[must_use]
    pub fn polynomial(&self, coefficients: &[f64], grade: &Grade) -> Self {
        let width = coefficients.len().isqrt().max(1);
        let mut powers = vec![Self::unit(), self.clone()];
        for k in 2..=width {
            powers.push(powers[k / 2].times(&powers[k - k / 2], grade));
        }
        coefficients.chunks(width).rev().fold(Self::of_atoms(Vec::new()), |result, block| {
            let higher = result.times(&powers[width], grade);
            Self::sum(block.iter().copied().zip(&powers).chain([(1.0, &higher)]), grade)
        })
    }

    /// The compound Poisson law of `rate` such claims, by scaling and squaring.
    #[must_use]
    pub fn exponential(&self, rate: f64, grade: &Grade) -> Self {
        let halvings = (2.0 * rate).log2().ceil().clamp(0.0, 62.0);
        let next =
            |&(n, term): &(f64, f64)| Some((n + 1.0, term * rate / halvings.exp2() / (n + 1.0)));
        let terms = std::iter::successors(Some((0.0, 1.0)), next).map(|(_, term)| term);
        let terms: Vec<f64> = terms.take_while(|&term| term > grade.floor).collect();
        // Detail that the whole sum will smooth out is not followed on the way there.
        let blurs = self
            .smoothness(rate, 0.0, grade)
            .map(|[claim, sum]| [(0.5 * claim).min(sum / (0.5 * halvings).exp2()), sum]);
        let stage = |k: f64| Grade {
            blur: blurs.map_or(0.0, |[first, last]| (first * (0.5 * k).exp2()).min(last)),
            ..*grade
        };
        let claim = match blurs {
            Some(_) => &self.dissolved(&stage(0.0)),
            None => self,
        };
        let base = claim.polynomial(&terms, &stage(0.0)).normalised();
        (1..=halvings as u32).fold(base, |sum, k| sum.doubled(&stage(f64::from(k))))
    }

    /// The size of a claim, and a width within which the sum of `rate` claims has no detail. `None`
    /// unless its characteristic function dies, and does not come back.
    pub fn smoothness(&self, rate: f64, contagion: f64, grade: &Grade) -> Option<[f64; 2]> {
        let (depth, radians) =
            [(15.0, 2.4), (21.0, 2.0), (28.0, 1.3), (38.0, 0.8), (52.0, 0.5)][grade.index];
        // Under contagion the function falls as a power, and not exponentially.
        let depth: f64 =
            if contagion > 0.0 { (contagion * depth).exp_m1() / contagion } else { depth };
        if rate <= depth || grade.is_sharp {
            return None;
        }
        let points: Vec<Atom> = self
            .pieces()
            .iter()
            .flat_map(Piece::points)
            .chain(self.atoms.iter().copied())
            .collect();
        let decay = |each: &dyn Fn(f64) -> f64| {
            rate * points.iter().map(|point| point.mass * each(point.at)).sum::<f64>()
        };
        // −ln of the characteristic function, if the amounts have no pattern.
        let usual = |frequency: f64| decay(&|at| (0.5 * (frequency * at).powi(2)).min(1.0));
        let reaching = |level: f64| {
            let halve = |[low, high]: [f64; 2], _| {
                let middle = low.midpoint(high);
                if usual(middle.exp2()) < level { [middle, high] } else { [low, middle] }
            };
            Some((0..14).fold([-300.0, 300.0], halve)[1])
                .filter(|&power| power < 300.0)
                .map(f64::exp2)
        };
        let (dead, typical) = (reaching(depth)?, reaching(0.5 * usual(1e90))?);
        let frequencies = (6..80)
            .map(|k| 0.4 * f64::from(k) * typical)
            .filter(|&frequency| frequency > 2.0 * dead);
        let stays = |frequency: f64| {
            decay(&|at| 1.0 - (frequency * at).cos()) > (0.7 * depth).max(0.15 * usual(frequency))
        };
        frequencies.into_iter().all(stays).then_some([typical.recip(), radians / dead])
    }
}
