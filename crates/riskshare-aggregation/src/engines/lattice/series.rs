//! Masses on a lattice, and the algebra of sums of independent losses.

use std::ops::Range;

use rayon::prelude::*;
use riskshare_distributions::limits::LATTICE_POINTS;
use riskshare_distributions::{Error, Result};
use riskshare_numerics::convolution::{convolve, convolve_in_place};
use riskshare_numerics::kernels::{add_multiple, dot};
use riskshare_numerics::{largest, ln_add};

/// A lattice, and which part of a law matters on it.
#[derive(Clone, Copy)]
pub(super) struct Mesh {
    pub(super) step: f64,
    /// Masses are multiplied by exp(tilt × x), which lifts the totals in question to the peak.
    pub(super) tilt: f64,
    /// Ends below e to this power times the peak are cut off.
    pub(super) floor: f64,
    /// Points from this one on are not needed.
    pub(super) cap: i64,
    /// Whether a mass between points is spread to match seven moments. Otherwise all lie on points.
    pub(super) smooth: bool,
}

impl Mesh {
    /// Whether a law on it is the true one.
    pub(super) fn is_plain(&self) -> bool {
        self.tilt == 0.0 && !self.smooth
    }
}

/// `values[k]` × exp(`ln_scale`) at point `start + k`. The largest value is ±1, unless there is none.
#[derive(Clone)]
pub(super) struct Series {
    pub(super) start: i64,
    pub(super) values: Vec<f64>,
    pub(super) ln_scale: f64,
    /// ln of a bound on what cutting off ends has cost any point.
    pub(super) ln_noise: f64,
}

/// A series by its terms that are not 0, each with its index.
#[derive(Clone)]
pub(super) struct Sparse {
    start: i64,
    pub(super) terms: Vec<(usize, f64)>,
    ln_scale: f64,
    ln_noise: f64,
    ln_norm: f64,
}

impl Sparse {
    pub(super) fn new(series: &Series) -> Self {
        let terms =
            series.values.iter().copied().enumerate().filter(|term| term.1 != 0.0).collect();
        let Series { start, ln_scale, ln_noise, .. } = *series;
        Self { start, terms, ln_scale, ln_noise, ln_norm: series.ln_norm() }
    }
}

impl Series {
    pub(super) fn new(
        start: i64,
        mut values: Vec<f64>,
        ln_scale: f64,
        ln_noise: f64,
        floor: f64,
    ) -> Self {
        let peak = largest(&values);
        if !(peak >= f64::MIN_POSITIVE && ln_scale > f64::NEG_INFINITY) {
            return Self { start: 0, values: Vec::new(), ln_scale: f64::NEG_INFINITY, ln_noise };
        }
        values.iter_mut().for_each(|value| *value /= peak);
        // Subnormal numbers are a hundred times slower, and have lost their digits anyway.
        values.iter_mut().filter(|value| !value.is_normal()).for_each(|value| *value = 0.0);
        let least = floor.exp();
        // Between the multiples of a rare large claim, a long series is then mostly zeros.
        if values.len() > 20_000 {
            values.iter_mut().filter(|value| value.abs() <= least).for_each(|value| *value = 0.0);
        }
        let first = values.iter().position(|value| value.abs() > least).unwrap_or(0);
        values.truncate(
            values.iter().rposition(|value| value.abs() > least).map_or(0, |last| last + 1),
        );
        values.drain(..first);
        let ln_scale = ln_scale + peak.ln();
        Self {
            start: start + first as i64,
            values,
            ln_scale,
            ln_noise: ln_add(ln_noise, ln_scale + floor),
        }
    }

    /// All mass at 0.
    pub(super) fn unit() -> Self {
        Self { start: 0, values: vec![1.0], ln_scale: 0.0, ln_noise: f64::NEG_INFINITY }
    }

    pub(super) fn points(&self) -> Range<i64> {
        self.start..self.start + self.values.len() as i64
    }

    /// How many values are not 0.
    pub(super) fn terms(&self) -> usize {
        self.values.iter().filter(|&&value| value != 0.0).count()
    }

    /// The value at a point, without the scale.
    pub(super) fn at(&self, point: i64) -> f64 {
        usize::try_from(point - self.start)
            .ok()
            .and_then(|k| self.values.get(k))
            .copied()
            .unwrap_or(0.0)
    }

    /// ln Σₖ exp(`slope` × k) × mass k.
    pub(super) fn ln_transform(&self, slope: f64) -> f64 {
        let terms =
            self.values.iter().zip(0..).map(|(value, k)| value * (slope * f64::from(k)).exp());
        self.ln_scale + slope * self.start as f64 + terms.sum::<f64>().abs().ln()
    }

    fn ln_norm(&self) -> f64 {
        self.ln_scale + self.values.iter().map(|value| value.abs()).sum::<f64>().ln()
    }

    /// The points `wanted` of the convolution.
    pub(super) fn times_on(&self, other: &Self, wanted: Range<i64>, floor: f64) -> Result<Self> {
        let ln_noise = ln_add(self.ln_noise + other.ln_norm(), other.ln_noise + self.ln_norm());
        let (start, end) = (self.start + other.start, self.points().end + other.points().end - 1);
        let (from, to) = (wanted.start.max(start), wanted.end.min(end));
        if from >= to || self.values.is_empty() || other.values.is_empty() {
            return Ok(Self::new(0, Vec::new(), 0.0, ln_noise, floor));
        }
        LATTICE_POINTS.check((to - from) as usize)?;
        riskshare_distributions::limits::ensure_memory(16 * (end - start) as usize)?;
        let values =
            convolve(&self.values, &other.values, (from - start) as usize..(to - start) as usize);
        let slow =
            || Error::Inaccurate("the lattice is too long and too irregular to convolve".into());
        Ok(Self::new(
            from,
            values.ok_or_else(slow)?,
            self.ln_scale + other.ln_scale,
            ln_noise,
            floor,
        ))
    }

    /// The convolution at some ascending `points`, and 0 between them.
    pub(super) fn times_at(&self, other: &Self, points: &[i64]) -> Self {
        let (start, reversed) = (points.first().copied().unwrap_or(0), self.reflected());
        let mut values = vec![0.0; points.last().map_or(0, |last| last + 1 - start) as usize];
        let sums: Vec<f64> = points.par_iter().map(|&point| reversed.dot(other, point)).collect();
        points.iter().zip(sums).for_each(|(point, sum)| values[(point - start) as usize] = sum);
        Self::new(
            start,
            values,
            self.ln_scale + other.ln_scale,
            f64::NEG_INFINITY,
            f64::NEG_INFINITY,
        )
    }

    /// Σₖ its value at k times the `other`'s at k + `shift`, without the scales.
    pub(super) fn dot(&self, other: &Self, shift: i64) -> f64 {
        let lead = self.start + shift - other.start;
        let [own, others] = [-lead, lead].map(|k| k.max(0) as usize);
        dot(self.values.get(own..).unwrap_or(&[]), other.values.get(others..).unwrap_or(&[]))
    }

    /// With point k moved to −k.
    pub(super) fn reflected(&self) -> Self {
        Self {
            start: 1 - self.points().end,
            values: self.values.iter().rev().copied().collect(),
            ..*self
        }
    }

    /// The points below `end` of the convolution with each of some `factors`.
    pub(super) fn times_each(&self, factors: &[Sparse], end: i64, floor: f64) -> Result<Self> {
        let first = self.start + factors.iter().map(|factor| factor.start).sum::<i64>();
        let (mut series, mut trimmed) = (self.clone(), 0);
        // So few factors cannot overflow, and cutting off the ends after each would cost more than they do.
        for factors in factors.chunks(16) {
            let count = end.saturating_sub(first + trimmed).max(0) as usize;
            let mut ln_norm = series.ln_norm();
            for factor in factors {
                convolve_in_place(&mut series.values, &factor.terms, count);
                LATTICE_POINTS.check(series.values.len())?;
                series.ln_noise =
                    ln_add(series.ln_noise + factor.ln_norm, factor.ln_noise + ln_norm);
                series.start += factor.start;
                series.ln_scale += factor.ln_scale;
                ln_norm += factor.ln_norm;
            }
            let Self { start, values, ln_scale, ln_noise } = series;
            series = Self::new(start, values, ln_scale, ln_noise, floor);
            trimmed += series.start - start;
        }
        Ok(series)
    }

    /// The law of a sum.
    pub(super) fn times(&self, other: &Self, mesh: &Mesh) -> Result<Self> {
        self.times_on(other, i64::MIN..mesh.cap, mesh.floor)
    }

    /// The law of a sum of `count` copies.
    pub(super) fn power(&self, count: u64, mesh: &Mesh) -> Result<Self> {
        (0..u64::BITS - count.leading_zeros()).rev().try_fold(Self::unit(), |result, bit| {
            let square = result.times(&result, mesh)?;
            if count >> bit & 1 == 1 { square.times(self, mesh) } else { Ok(square) }
        })
    }

    /// Σ exp(c) × series over the `terms` (c, series).
    pub(super) fn mixture<'a>(
        terms: impl Iterator<Item = (f64, &'a Self)> + Clone,
        floor: f64,
    ) -> Result<Self> {
        let ln_noise =
            terms.clone().map(|(c, series)| c + series.ln_noise).fold(f64::NEG_INFINITY, ln_add);
        let terms = terms.filter(|(c, series)| c + series.ln_scale > f64::NEG_INFINITY);
        let ln_scale =
            terms.clone().map(|(c, series)| c + series.ln_scale).fold(f64::NEG_INFINITY, f64::max);
        let start = terms.clone().map(|term| term.1.start).min().unwrap_or(0);
        let end = terms.clone().map(|term| term.1.points().end).max().unwrap_or(0);
        let mut values = vec![0.0; LATTICE_POINTS.check((end - start) as usize)?];
        for (c, series) in terms {
            let factor = (c + series.ln_scale - ln_scale).exp();
            add_multiple(&mut values[(series.start - start) as usize..], factor, &series.values);
        }
        Ok(Self::new(start, values, ln_scale, ln_noise, floor))
    }
}
