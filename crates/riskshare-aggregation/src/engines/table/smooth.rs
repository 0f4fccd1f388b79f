//! Conditional means of a sample, by local linear regression on the total.

use riskshare_numerics::Probability;
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::sort::first_not;

use super::Table;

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

    /// The fit is exact for straight lines, so the means add up to the total.
    pub(super) fn regress(&self, total: f64, bandwidth: f64, means: &mut [f64]) {
        let (steps, totals) = (&self.steps, self.steps.totals());
        // In the tails the kernel widens to hold 4√N rows, and always a total on either side.
        let rows = ((4.0 * (totals.len() as f64).sqrt()) as usize).min(totals.len() / 2 + 1);
        let first =
            first_not(0..totals.len() - rows, |k| total - totals[k] > totals[k + rows] - total);
        let count = steps.count_to(total);
        let ends = [first, first + rows - 1, count.saturating_sub(1), count.min(totals.len() - 1)];
        let reach =
            ends.iter().fold(bandwidth, |reach, &k| reach.max(1.01 * (totals[k] - total).abs()));
        let reach = reach.max(f64::MIN_POSITIVE);
        let window = totals.partition_point(|&s| s < total - reach)..steps.count_to(total + reach);
        let point = |k: usize| {
            let x = (totals[k] - total) / reach;
            (x, steps.mass(k) * (1.0 - x * x).max(0.0))
        };
        let moment =
            |f: &dyn Fn(f64) -> f64| window.clone().map(point).map(|(x, w)| w * f(x)).sum::<f64>();
        let whole = moment(&|_| 1.0);
        let centre = moment(&|x| x) / whole;
        let spread = moment(&|x| (x - centre).powi(2));
        let slope = if spread > 0.0 { -centre / spread } else { 0.0 };
        means.fill(0.0);
        for k in window.clone() {
            let (x, weight) = point(k);
            add_multiple(means, weight * (1.0 / whole + slope * (x - centre)), self.row(k));
        }
    }
}
