//! Conditional means as a curve through those of nearby totals.

use riskshare_aggregation::{Change, Profile, Wanted};
use riskshare_distributions::{Error, Result};
use riskshare_measures::Weight;
use riskshare_numerics::{Probability, forward_slopes};

/// A normal kernel, whose level is its centre.
struct Kernel(f64);

impl Weight for Kernel {
    fn ln_weight(&self, centre: f64, total: f64, _: Probability) -> f64 {
        -0.5 * ((total - centre) / self.0).powi(2)
    }
}

/// A bandwidth that suits a law.
pub(crate) fn bandwidth(law: &dyn Profile) -> Result<f64> {
    if let Some(table) = law.smoother() {
        return Ok(table.bandwidth());
    }
    let [low, high] =
        [0.0, 1.0].map(|side| law.tail_mean(Probability::new(0.9 * side), Wanted::total()));
    Ok(0.15 * (high?.mean - low?.mean))
}

/// Writes the line through the means under two kernels, one on each side of `total`, and returns
/// its error. That is a local linear regression on the law itself.
pub(crate) fn means(
    law: &dyn Profile,
    total: f64,
    bandwidth: f64,
    means: &mut [f64],
) -> Result<f64> {
    if let Some(table) = law.smoother() {
        table.smoothed(total, bandwidth, means);
        return Ok(0.0);
    }
    let mut above = vec![0.0; means.len()];
    // Among few totals, both kernels must be wide enough to take in more than one.
    for width in (0..8).map(|k| bandwidth * f64::from(k).exp2()) {
        let side = |sign: f64, means: &mut [f64]| {
            law.average(
                Change::Weight(&Kernel(width), total + 0.5 * sign * width),
                Wanted::means(means),
            )
        };
        let (low, high) = (side(-1.0, means)?, side(1.0, &mut above)?);
        if high.mean - low.mean > 0.05 * width {
            let part = (total - low.mean) / (high.mean - low.mean);
            means.iter_mut().zip(above).for_each(|(mean, above)| *mean += part * (above - *mean));
            return Ok((1.0 - part).abs() * low.error + part.abs() * high.error);
        }
    }
    Err(Error::Unsupported("there are too few totals near this one to smooth over".into()))
}

/// Writes the derivatives of those means.
pub(crate) fn slopes(
    law: &dyn Profile,
    total: f64,
    bandwidth: f64,
    slopes: &mut [f64],
) -> Result<()> {
    if let Some(table) = law.smoother() {
        table.smoothed_slopes(total, bandwidth, slopes);
        return Ok(());
    }
    forward_slopes(
        |total, out| means(law, total, bandwidth, out).map(drop),
        total,
        0.02 * bandwidth,
        slopes,
    )
}
