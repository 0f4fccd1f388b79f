//! Conditional means of a sample by local linear regression on the total, and its density.

use std::ops::Range;

use riskshare_numerics::Probability;
use riskshare_numerics::sort::first_not;

use super::Table;

/// A local linear regression at one total.
struct Kernel<'a> {
    table: &'a Table,
    total: f64,
    /// Its half-width, and the derivative of that in the total.
    reach: f64,
    widening: f64,
    window: Range<usize>,
    /// An atom beside a density has conditional means of its own, which say nothing of the curve.
    skips_atoms: bool,
}

impl<'a> Kernel<'a> {
    fn new(table: &'a Table, total: f64, bandwidth: f64) -> Self {
        let (steps, totals) = (&table.steps, table.steps.totals());
        // In the tails the kernel widens to hold 4√N rows, and always a total on either side.
        let rows = ((4.0 * (totals.len() as f64).sqrt()) as usize).min(totals.len() / 2 + 1);
        let first =
            first_not(0..totals.len() - rows, |k| total - totals[k] > totals[k + rows] - total);
        let count = steps.count_to(total);
        let ends = [first, first + rows - 1, count.saturating_sub(1), count.min(totals.len() - 1)];
        let needed =
            ends.map(|k| (1.01 * (totals[k] - total).abs(), 1.01 * (total - totals[k]).signum()));
        let least = (bandwidth.max(f64::MIN_POSITIVE), 0.0);
        let (reach, widening) = needed
            .into_iter()
            .fold(least, |most, needed| if needed.0 > most.0 { needed } else { most });
        let window = totals.partition_point(|&s| s < total - reach)..steps.count_to(total + reach);
        let skips_atoms =
            table.drawn && window.clone().filter(|&k| !table.is_atom(k)).nth(30).is_some();
        Self { table, total, reach, widening, window, skips_atoms }
    }

    /// A step's place x in the kernel, its weight, and the derivative of that in the total.
    #[inline]
    fn point(&self, k: usize) -> [f64; 3] {
        let x = (self.table.steps.totals()[k] - self.total) / self.reach;
        let mass =
            if self.skips_atoms && self.table.is_atom(k) { 0.0 } else { self.table.steps.mass(k) };
        [x, mass * (1.0 - x * x).max(0.0), mass * 2.0 * x * (1.0 + x * self.widening) / self.reach]
    }

    fn moment(&self, f: impl Fn([f64; 3]) -> f64) -> f64 {
        self.window.clone().map(|k| f(self.point(k))).sum()
    }

    /// The sum of the weights, their centre, and the reciprocal of their spread about it, or 0.
    fn shape(&self) -> [f64; 3] {
        let whole = self.moment(|[_, weight, _]| weight);
        let centre = self.moment(|[x, weight, _]| weight * x) / whole;
        let spread = self.moment(|[x, weight, _]| weight * (x - centre).powi(2));
        [whole, centre, if spread > 0.0 { spread.recip() } else { 0.0 }]
    }

    fn combine(&self, factor: impl Fn([f64; 3]) -> f64, out: &mut [f64]) {
        self.table.combine(self.window.clone().map(|k| (k, factor(self.point(k)))), out);
    }
}

impl Table {
    /// The half-width of the kernel in the body of the sample. It shrinks as N^(−1/3), faster than
    /// the N^(−1/5) that is best for a curve, so that the bias stays below the standard error.
    pub(super) fn kernel_width(&self) -> f64 {
        let (steps, totals) = (&self.steps, self.steps.totals());
        let moment = |f: &dyn Fn(f64) -> f64| {
            totals.iter().zip(0..).map(|(&s, k)| steps.mass(k) * f(s)).sum::<f64>()
        };
        let mean = moment(&|total| total);
        let deviation = moment(&|total| (total - mean).powi(2)).sqrt();
        let [low, high] = [0.25, 0.75].map(|p| totals[steps.step_at(Probability::new(p))]);
        2.5 * deviation.min((high - low) / 1.35) / (totals.len() as f64).cbrt()
    }

    /// Whether another row has the total of row `k`.
    #[inline]
    fn is_atom(&self, k: usize) -> bool {
        let totals = self.steps.totals();
        totals.get(k + 1) == Some(&totals[k]) || (k > 0 && totals[k - 1] == totals[k])
    }

    /// The fit is exact for straight lines, so the means add up to the total.
    pub(super) fn regress(&self, total: f64, bandwidth: f64, means: &mut [f64]) {
        let slack = 8.0 * f64::EPSILON * total.abs();
        let on =
            self.steps.count_to((total - slack).next_down())..self.steps.count_to(total + slack);
        if self.drawn && on.len() > 1 {
            return self.combine(on.clone().map(|k| (k, (on.len() as f64).recip())), means);
        }
        let kernel = Kernel::new(self, total, bandwidth);
        let [whole, centre, sharpness] = kernel.shape();
        kernel.combine(
            |[x, weight, _]| weight * (1.0 / whole - centre * sharpness * (x - centre)),
            means,
        );
    }

    /// The fit moves along its own line, and as the weights of the rows' residuals change.
    pub(super) fn regress_slopes(&self, total: f64, bandwidth: f64, slopes: &mut [f64]) {
        if self.drawn {
            return self.drawn_slopes(total, bandwidth, slopes);
        }
        let kernel = Kernel::new(self, total, bandwidth);
        let [whole, centre, sharpness] = kernel.shape();
        let pull =
            |[x, _, change]: [f64; 3]| change * (1.0 / whole - centre * sharpness * (x - centre));
        let (level, tilt) =
            (kernel.moment(pull), kernel.moment(|point| pull(point) * (point[0] - centre)));
        let along = |x: f64| (x - centre) * sharpness * (1.0 / kernel.reach - tilt) - level / whole;
        kernel.combine(|point| pull(point) + point[1] * along(point[0]), slopes);
    }

    /// The model's own κ′, as the slope of the local line. A slope is noisier than a mean, so its
    /// kernel shrinks only as N^(−1/6).
    fn drawn_slopes(&self, total: f64, bandwidth: f64, slopes: &mut [f64]) {
        let rows = self.steps.totals().len() as f64;
        let reach = Kernel::new(self, total, bandwidth).reach.max(bandwidth * rows.powf(1.0 / 6.0));
        let kernel = Kernel::new(self, total, reach);
        let [_, centre, sharpness] = kernel.shape();
        kernel.combine(|[x, weight, _]| weight * (x - centre) * sharpness / kernel.reach, slopes);
    }

    /// ln of the density of the law that the table was drawn from, by the width of the nearest rows,
    /// unless those show an atom.
    pub(super) fn drawn_density(&self, total: f64) -> Option<f64> {
        let (totals, count) = (self.steps.totals(), self.steps.count_to(total));
        let half = (0.5 * (totals.len() as f64).powf(2.0 / 3.0)) as usize;
        let half = half.min(count.min(totals.len() - count) / 4).max(8);
        let (first, last) = (count.saturating_sub(half), (count + half).min(totals.len() - 1));
        let tied = |k: usize| totals.get(k).is_some_and(|&value| totals.get(k + 1) == Some(&value));
        let before = count.checked_sub(2).is_some_and(tied);
        let on_atoms =
            before && (totals[count - 1] == total || tied(count) || count == totals.len());
        let mass = self.steps.first(last + 1).ln_minus(self.steps.first(first + 1)).exp();
        (!on_atoms && totals[last] > totals[first])
            .then(|| (mass / (totals[last] - totals[first])).ln())
    }
}
