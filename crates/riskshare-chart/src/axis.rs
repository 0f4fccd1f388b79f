//! Round ticks on an axis.

use riskshare_numerics::fixed;

pub(crate) struct Axis {
    ends: [f64; 2],
    step: f64,
}

impl Axis {
    /// An axis that holds the finite `values`, widened to whole ticks if `padded`.
    pub(crate) fn around(values: impl Iterator<Item = f64>, padded: bool) -> Self {
        let widen = |[low, high]: [f64; 2], value: f64| [low.min(value), high.max(value)];
        let [low, high] =
            values.filter(|value| value.is_finite()).fold([f64::MAX, f64::MIN], widen);
        let size = low.abs().max(high.abs());
        let [low, high] = match high - low {
            span if span > 1e-9 * size => [low, high],
            span if span >= 0.0 && size > 0.0 => [low - 0.1 * size, high + 0.1 * size],
            _ => [0.0, 1.0],
        };
        let rough = (high - low) / 6.0;
        let power = 10f64.powf(rough.log10().floor());
        let step = power * [1.0, 2.0, 5.0].into_iter().find(|m| m * power >= rough).unwrap_or(10.0);
        let round = [(low / step + 1e-9).floor() * step, (high / step - 1e-9).ceil() * step];
        Self { ends: if padded { round } else { [low, high] }, step }
    }

    /// How far along the axis a value is, from 0 to 1.
    pub(crate) fn fraction(&self, value: f64) -> f64 {
        (value - self.ends[0]) / (self.ends[1] - self.ends[0])
    }

    /// The ticks, if the values are decimal logarithms.
    pub(crate) fn powers(&self) -> Vec<(f64, String)> {
        let [first, last] = [self.ends[0].floor() as i32, self.ends[1].ceil() as i32];
        let multiples: &[f64] = if last - first > 2 { &[1.0] } else { &[1.0, 2.0, 5.0] };
        let powers = (first..=last).step_by(self.step.ceil() as usize).map(|k| 10f64.powi(k));
        let values = powers.flat_map(|power| multiples.iter().map(move |m| m * power));
        let ticks =
            values.map(|value| (self.fraction(value.log10()), riskshare_numerics::brief(value)));
        ticks.filter(|tick| (-1e-6..1.0 + 1e-6).contains(&tick.0)).collect()
    }

    /// Each tick's fraction and label.
    pub(crate) fn ticks(&self) -> Vec<(f64, String)> {
        let units = [(1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")];
        let size = self.ends[0].abs().max(self.ends[1].abs());
        let fits = |&(unit, _): &(f64, &str)| size >= unit.max(1e5) && self.step >= 0.01 * unit;
        let (unit, suffix) = units.into_iter().find(fits).unwrap_or((1.0, ""));
        let decimals = (-(self.step / unit).log10() - 1e-9).ceil().max(0.0) as usize;
        let label = |value: f64| match value {
            0.0 => "0".into(),
            _ if decimals > 6 || size >= 1e15 => format!("{:e}", value as f32),
            _ => fixed(value / unit, decimals) + suffix,
        };
        let first = (self.ends[0] / self.step - 1e-9).ceil();
        let values = (0..12).map(|k| (first + f64::from(k)) * self.step);
        let ticks = values.map(|value| (self.fraction(value), label(value)));
        ticks.filter(|tick| tick.0 < 1.0 + 1e-6).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_at_any_scale() {
        let labels = |low: f64, high: f64| {
            let ticks = Axis::around([low, high].into_iter(), true).ticks();
            ticks.into_iter().map(|tick| tick.1).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(labels(0.03, 0.97), "0 0.2 0.4 0.6 0.8 1.0");
        assert_eq!(labels(-1e6, 1.4e6), "-1.0m -0.5m 0 0.5m 1.0m 1.5m");
    }
}
