//! The law of the claims' sizes, by maximum likelihood under deductibles and limits.
//!
//! A claim y under a deductible d counts f(y + d)/F̄(d), and one that reaches its limit l counts
//! F̄(d + l)/F̄(d) (Klugman, Panjer and Willmot, *Loss Models*). Both tails of F are held as
//! logarithms, so the likelihood stays finite however little is left above a deductible.

use std::sync::Arc;

use nalgebra::DMatrix;
use riskshare::Loss;
use riskshare::laws::Law;
use riskshare_distributions::catalogue::{Arguments, Fittable};
use riskshare_numerics::{Probability, sum};

use super::history::History;
use crate::Labelled;
use crate::condense::{Points, condensed, merged};
use crate::newton::{Local, Maximum, maximise};

/// A shape that moves by a factor of e¹⁰ is on its way to 0 or infinity.
const SHAPE_ROOM: f64 = 10.0;
/// The same for the logarithm of a scale, which must stay well inside the range of floats.
const SCALE_ROOM: f64 = 300.0;

/// The logarithms of the amounts at which the likelihood takes f, and F̄, with their powers.
#[derive(Clone, Default)]
struct Sample {
    densities: Points,
    tails: Points,
}

/// The claims, with a sample for each scale.
pub(super) struct Claims {
    whole: Vec<Sample>,
    condensed: Vec<Sample>,
    /// The mean and deviation of the logarithms. The logarithm of a scale is fitted in that unit.
    centre: f64,
    spread: f64,
}

/// A fitted law. Its variables are the logarithms of the shapes, and then each scale.
pub(super) struct Sizes {
    pub(super) law: Fittable,
    pub(super) log_likelihood: f64,
    pub(super) at: Vec<f64>,
    pub(super) covariance: DMatrix<f64>,
    shapes: usize,
    centre: f64,
    spread: f64,
}

/// The law's numbers in the order of its keys.
fn numbers(law: &Fittable, ln_shapes: &[f64], ln_scale: f64) -> Labelled {
    let mut shapes = ln_shapes.iter().map(|shape| shape.exp());
    let number = |key: &str| match key {
        "meanlog" => ln_scale,
        _ if key == law.scale => ln_scale.exp(),
        _ => shapes.next().unwrap_or(f64::NAN),
    };
    let keys = law.named.signatures[0].keys.iter().map(|key| key.name());
    keys.clone().map(String::from).zip(keys.map(number)).collect()
}

fn make(law: &Fittable, ln_shapes: &[f64], ln_scale: f64) -> riskshare::Result<Loss> {
    let numbers = numbers(law, ln_shapes, ln_scale).into_iter().map(|pair| pair.1).collect();
    (law.named.signatures[0].make)(&Arguments { numbers, ..Arguments::default() })
}

fn standard(law: &Fittable, ln_shapes: &[f64]) -> Option<Arc<dyn Law>> {
    make(law, ln_shapes, 0.0).ok()?.law().cloned()
}

impl Sample {
    fn log_likelihood(&self, law: &Fittable, ln_shapes: &[f64], ln_scale: f64) -> f64 {
        let Some(law) = standard(law, ln_shapes) else { return f64::NAN };
        let density =
            |&(z, power): &(f64, f64)| power * (law.ln_density((z - ln_scale).exp()) - ln_scale);
        let tail =
            |&(z, power): &(f64, f64)| power * law.cdf((z - ln_scale).exp()).complement().ln();
        let value = sum(self.densities.iter().map(density).chain(self.tails.iter().map(tail)));
        if value.is_finite() { value } else { f64::NAN }
    }
}

impl Claims {
    /// With a scale for each class if `by_class`. The error is the reason that nothing can be fitted.
    pub(super) fn new(history: &History, by_class: bool) -> Result<Self, String> {
        let mut whole = vec![Sample::default(); if by_class { history.classes.len() } else { 1 }];
        for &(row, paid) in &history.claims {
            let row = &history.past[row];
            let sample = &mut whole[usize::from(by_class) * row.class];
            let points = if paid < row.limit { &mut sample.densities } else { &mut sample.tails };
            points.push(((paid + row.deductible).ln(), 1.0));
        }
        for row in history.past.iter().filter(|row| row.claims > 0 && row.deductible > 0.0) {
            let tails = &mut whole[usize::from(by_class) * row.class].tails;
            tails.push((row.deductible.ln(), -(row.claims as f64)));
        }
        let logs = whole.iter().flat_map(|sample| &sample.densities).map(|point| point.0);
        let count = logs.clone().count() as f64;
        let centre = sum(logs.clone()) / count;
        let spread = (sum(logs.map(|z| (z - centre).powi(2))) / count).sqrt();
        if !(spread > 1e-9) {
            return Err(format!(
                "there are too few claims to fit their sizes: it takes two that differ and are below their limits, and there are {count} {}",
                if count < 2.0 { "below them" } else { "of one size" }
            ));
        }
        whole
            .iter_mut()
            .for_each(|sample| sample.tails = merged(std::mem::take(&mut sample.tails)));
        let width = 0.25 * spread.min(2.0);
        let few = |sample: &Sample| Sample {
            densities: condensed(&sample.densities, width),
            tails: condensed(&sample.tails, width),
        };
        Ok(Self { condensed: whole.iter().map(few).collect(), whole, centre, spread })
    }

    /// The likelihood of one sample, from the shapes and then its own scale.
    fn term(&self, law: &Fittable, sample: &Sample, own: &[f64]) -> f64 {
        let (shapes, scale) = own.split_at(own.len() - 1);
        sample.log_likelihood(law, shapes, self.centre + self.spread * scale[0])
    }

    fn value(&self, law: &Fittable, samples: &[Sample], at: &[f64]) -> f64 {
        let (shapes, scales) = at.split_at(at.len() - samples.len());
        let term = |(sample, &scale)| self.term(law, sample, &[shapes, &[scale]].concat());
        sum(samples.iter().zip(scales).map(term))
    }

    fn maximum(
        &self,
        law: &Fittable,
        samples: &[Sample],
        start: &[f64],
    ) -> Result<Maximum, Vec<f64>> {
        let shapes = start.len() - samples.len();
        let local = |at: &[f64]| {
            let mut whole = Local::zero(at.len());
            for (k, sample) in samples.iter().enumerate() {
                let places: Vec<usize> = (0..shapes).chain([shapes + k]).collect();
                let own: Vec<f64> = places.iter().map(|&place| at[place]).collect();
                whole.add(&Local::of(|own| self.term(law, sample, own), &own), &places);
            }
            whole
        };
        let room = |k: usize| if k < shapes { SHAPE_ROOM } else { SCALE_ROOM / self.spread };
        maximise(|at| self.value(law, samples, at), local, start, room)
    }

    /// The error is the reason that this law has no estimate.
    pub(super) fn fit(&self, law: Fittable) -> Result<Sizes, String> {
        let mut start: Vec<f64> = (law.start)(self.spread).into_iter().map(f64::ln).collect();
        let shapes = start.len();
        let median = standard(&law, &start).map_or(1.0, |own| own.quantile(Probability::new(0.5)));
        start.resize(shapes + self.whole.len(), -median.ln() / self.spread);
        let no_maximum = |end: Vec<f64>| {
            let keys = law.named.signatures[0].keys.iter().map(|key| key.name());
            let moves = keys
                .filter(|&key| key != law.scale)
                .zip(end.iter().zip(&start).map(|(a, b)| a - b));
            match moves
                .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
                .filter(|own| own.1.abs() > 1.0)
            {
                Some((key, change)) => format!(
                    "its likelihood has no maximum, and still rises as `{key}` {}",
                    if change > 0.0 { "grows" } else { "goes to 0" }
                ),
                None => "its likelihood has no maximum".into(),
            }
        };
        let mut found = self.maximum(&law, &self.condensed, &start).map_err(no_maximum)?;
        let mut exact = self.value(&law, &self.whole, &found.at);
        // A law with a sharp bend is not smooth on a panel, and needs every claim.
        if !((exact - found.value).abs() <= 1e-11 * exact.abs().max(1.0)) {
            found = self.maximum(&law, &self.whole, &found.at).map_err(no_maximum)?;
            exact = found.value;
        }
        let (Maximum { at, covariance, .. }, &Self { centre, spread, .. }) = (found, self);
        Ok(Sizes { law, log_likelihood: exact, at, covariance, shapes, centre, spread })
    }
}

impl Sizes {
    /// The place of a class's scale among the variables.
    fn place(&self, class: usize) -> usize {
        (self.shapes + class).min(self.at.len() - 1)
    }

    pub(super) fn ln_scale(&self, class: usize) -> f64 {
        self.centre + self.spread * self.at[self.place(class)]
    }

    pub(super) fn aic(&self) -> f64 {
        2.0 * (self.at.len() as f64 - self.log_likelihood)
    }

    pub(super) fn parameters(&self, class: usize) -> Labelled {
        numbers(&self.law, &self.at[..self.shapes], self.ln_scale(class))
    }

    /// From those of the logarithms, by the delta method, which is exact for an information.
    pub(super) fn standard_errors(&self, class: usize) -> Labelled {
        let (mut shapes, scale) = (0..self.shapes, self.place(class));
        let of_scale = self.spread * self.covariance[(scale, scale)].sqrt();
        let error = |(key, value): (String, f64)| {
            let error = match &*key {
                "meanlog" => of_scale,
                key if key == self.law.scale => value * of_scale,
                _ => shapes.next().map_or(f64::NAN, |k| value * self.covariance[(k, k)].sqrt()),
            };
            (key, error)
        };
        self.parameters(class).into_iter().map(error).collect()
    }

    /// A class's claims from the ground up.
    pub(super) fn of_class(&self, class: usize) -> riskshare::Result<Loss> {
        make(&self.law, &self.at[..self.shapes], self.ln_scale(class))
    }

    /// The variance that the estimates give to ln Σ w F̄(d), for logarithms of deductibles d with
    /// weights w. A rate of claims from the ground up is inversely proportional to that sum.
    pub(super) fn variance_of_share_paid(
        &self,
        class: usize,
        deductibles: &[(f64, f64)],
        free: f64,
    ) -> f64 {
        let deductibles = condensed(deductibles, 0.25 * self.spread.min(2.0));
        let places: Vec<usize> = (0..self.shapes).chain([self.place(class)]).collect();
        let paid = |own: &[f64]| {
            let ln_scale = self.centre + self.spread * own[self.shapes];
            let Some(law) = standard(&self.law, &own[..self.shapes]) else { return f64::NAN };
            let tail =
                |&(z, w): &(f64, f64)| w * law.cdf((z - ln_scale).exp()).complement().value();
            (free + sum(deductibles.iter().map(tail))).ln()
        };
        let slopes =
            Local::of(paid, &places.iter().map(|&k| self.at[k]).collect::<Vec<_>>()).gradient;
        slopes.dot(&(self.covariance.select_rows(&places).select_columns(&places) * &slopes))
    }
}
