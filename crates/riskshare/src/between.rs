//! Robustness within one principle (section 6.4): each member's capitals over a range of levels.

use rayon::prelude::*;
use riskshare_allocation::Family;
use riskshare_distributions::limits::Limit;
use riskshare_distributions::require;
use riskshare_numerics::chebyshev::{Fit, POINTS, nodes_on};
use riskshare_numerics::{magnitude, show};

use crate::{Engine, Error, Figure, Known, Result, Rule, Side};

/// No capital changes in floats beyond this logit.
const LAST_LOGIT: f64 = 700.0;
/// A search gives up after fitting this many pieces.
const MOST_PIECES: usize = 4000;

/// Each member's lowest and highest capital over a range of levels.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Extremes {
    /// The lowest and the highest capital of each member.
    pub capitals: Vec<[f64; 2]>,
    /// A level at which each is reached, or approached where the capital jumps.
    pub levels: Vec<[f64; 2]>,
    /// The engine that gave them.
    pub engine: Engine,
    /// An estimate of the largest error of a capital, from quadrature or a lattice.
    pub error_estimate: Option<f64>,
    /// The capitals' standard errors, from a simulation.
    pub standard_errors: Option<Vec<[f64; 2]>>,
    /// How they are known.
    pub known: Known,
    /// Which method of the engine, if it has several.
    pub method: Option<&'static str>,
}

impl Extremes {
    /// Each member's lowest and highest capital, with their errors.
    pub fn figures(&self) -> impl Iterator<Item = [Figure; 2]> {
        let figure = |i: usize, side: Side| {
            Figure::by(self.engine, self.capitals[i][side], self.error_estimate.unwrap_or(0.0), 0.0)
                .sampled(self.standard_errors.as_ref().map(|errors| errors[i][side]))
        };
        (0..self.capitals.len()).map(move |i| [figure(i, Side::Lower), figure(i, Side::Upper)])
    }
}

/// The lowest and highest values seen of each member, with their parameters.
struct Record(Vec<[(f64, f64); 2]>);

impl Record {
    fn new(members: usize) -> Self {
        Self(vec![[(f64::INFINITY, f64::NAN), (f64::NEG_INFINITY, f64::NAN)]; members])
    }

    fn note(&mut self, member: usize, value: f64, parameter: f64) {
        let [low, high] = &mut self.0[member];
        if value < low.0 {
            *low = (value, parameter);
        }
        if value > high.0 {
            *high = (value, parameter);
        }
    }

    fn parameters(&self) -> Vec<f64> {
        ordered(self.0.iter().flatten().map(|seen| seen.1).filter(|at| !at.is_nan()).collect())
    }
}

fn ordered(mut parameters: Vec<f64>) -> Vec<f64> {
    parameters.sort_by(f64::total_cmp);
    parameters.dedup();
    parameters
}

struct Search<'a> {
    family: &'a dyn Family,
    record: Record,
    error: f64,
}

impl Search<'_> {
    /// The capitals at each parameter and their largest error, which all go on record.
    fn visit(&mut self, parameters: &[f64]) -> Result<(Vec<Vec<f64>>, f64)> {
        let (family, mut error) = (self.family, 0f64);
        let at = |&parameter: &f64| {
            let mut capitals = vec![0.0; family.facts().members];
            let error = family.estimate(parameter, &mut capitals)?;
            let infinite = || Error::Infinite("the capital at one of these levels".into());
            magnitude(&capitals).is_finite().then_some((capitals, error)).ok_or_else(infinite)
        };
        let found: Vec<_> = parameters.par_iter().map(at).collect::<Result<_>>()?;
        for ((capitals, own), &parameter) in found.iter().zip(parameters) {
            error = error.max(*own);
            capitals
                .iter()
                .enumerate()
                .for_each(|(i, &value)| self.record.note(i, value, parameter));
        }
        self.error = self.error.max(error);
        Ok((found.into_iter().map(|found| found.0).collect(), error))
    }

    /// Visits both sides of each knot.
    fn along_knots(&mut self, knots: Vec<f64>, [low, high]: [f64; 2]) -> Result<()> {
        let sides = knots.into_iter().flat_map(|knot| [knot, knot + 1e-11 * (1.0 + knot.abs())]);
        let inside = ordered(sides.filter(|at| low < *at && *at < high).collect());
        inside.chunks(4096).try_for_each(|chunk| self.visit(chunk).map(drop))
    }

    fn between_knots(&mut self, knots: Vec<f64>, ends: [f64; 2], step: f64) -> Result<()> {
        let [low, high] = ends.map(|end| end.clamp(-LAST_LOGIT, LAST_LOGIT));
        let cuts = ordered(
            knots.into_iter().filter(|&at| low < at && at < high).chain([low, high]).collect(),
        );
        Limit::new("kinks between these levels", 200_000).check(cuts.len())?;
        cuts.windows(2).try_for_each(|pair| self.along_fits([pair[0], pair[1]], step, 1e-12))
    }

    /// Fits the capitals by polynomials, and visits the turning points of those. A piece is halved
    /// until its fit is within the engine's error or the `noise`, as a fraction of the capitals.
    fn along_fits(&mut self, ends: [f64; 2], step: f64, noise: f64) -> Result<()> {
        let [low, high] = ends.map(|end| (end / step).asinh());
        let parameter = |x: f64| (step * x.sinh()).clamp(ends[0], ends[1]);
        // A two-sided family has its kink at 0.
        let whole = (low.ceil() as i32..=high.floor() as i32).map(f64::from);
        let cuts = ordered(whole.chain([low, high]).collect());
        self.visit(&cuts.iter().map(|&x| parameter(x)).collect::<Vec<_>>())?;
        let mut open: Vec<[f64; 2]> = cuts.windows(2).map(|cut| [cut[0], cut[1]]).collect();
        let mut turns = Record::new(self.record.0.len());
        for _ in 0..MOST_PIECES {
            let Some([from, to]) = open.pop() else {
                return self.visit(&turns.parameters()).map(drop);
            };
            let (rows, error) = self.visit(&nodes_on(from, to).map(parameter))?;
            let size = rows.iter().map(|row| magnitude(row)).fold(0.0, f64::max);
            let fit = |i: usize| Fit::through(&std::array::from_fn(|k| rows[k][i]));
            let fits: Vec<Fit> = (0..turns.0.len()).map(fit).collect();
            if fits.iter().all(|fit| fit.error() <= error.max(noise * size)) {
                for (i, fit) in fits.iter().enumerate() {
                    for x in turning_points(fit) {
                        turns.note(i, fit.at(x), parameter(from + 0.5 * (to - from) * (1.0 + x)));
                    }
                }
            } else if to - from > 1e-12_f64.max(noise) {
                let middle = from.midpoint(to);
                self.visit(&[parameter(middle)])?;
                open.extend([[from, middle], [middle, to]]);
            }
        }
        Err(Error::Inaccurate(
            "the capitals have a pole or too many kinks between these levels".into(),
        ))
    }
}

/// Where the derivative of a fit changes sign.
fn turning_points(fit: &Fit) -> impl Iterator<Item = f64> {
    const CELLS: usize = 4 * POINTS;
    let rises = |x: f64| {
        let slopes = riskshare_numerics::chebyshev::slopes(x);
        slopes.iter().zip(&fit.coefficients).map(|(slope, c)| slope * c).sum::<f64>() > 0.0
    };
    let edge = |k: usize| -(std::f64::consts::PI * k as f64 / CELLS as f64).cos();
    (0..CELLS).filter(move |&k| rises(edge(k)) != rises(edge(k + 1))).map(move |k| {
        let halve = |[low, high]: [f64; 2], _| match low.midpoint(high) {
            middle if rises(middle) == rises(low) => [middle, high],
            middle => [low, middle],
        };
        (0..40).fold([edge(k), edge(k + 1)], halve)[0]
    })
}

impl Rule {
    /// Each member's lowest and highest capital at the levels from `from` to `to`. A capital need
    /// not be monotone in the level, so these need not be at the ends.
    ///
    /// ```
    /// use riskshare::{Model, Scenarios, induce};
    ///
    /// let model = Model::from(Scenarios::from_rows(2, vec![1.0, 0.0, 5.0, 0.0, 2.0, 9.0])?);
    /// let extremes = induce(&model, &"euler:var".parse()?)?.between(0.1, 0.9)?;
    /// assert_eq!(extremes.capitals, [[1.0, 5.0], [0.0, 9.0]]);
    /// # Ok::<(), riskshare::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`allocate`](Self::allocate) at any of those levels, or if `from` is above `to`.
    pub fn between(&self, from: f64, to: f64) -> Result<Extremes> {
        let rule = self.for_capitals()?;
        let (ends, facts) = ([rule.parameter_of(from)?, rule.parameter_of(to)?], rule.facts());
        require::that("the second level", to, from <= to, &format!("at least {}", show(from)))?;
        for level in [from, to] {
            require::finite("each level", level)?;
        }
        let (family, levels) = (rule.solver().family, facts.levels.unwrap_or_default());
        let mut search = Search { family, record: Record::new(facts.members), error: 0.0 };
        search.visit(&ends)?;
        // The kinks of a sample are noise, and the model has none of them.
        let drawn = facts.sample.as_ref().filter(|sample| sample.is_drawn());
        match drawn.is_none().then(|| family.knots()).flatten() {
            Some(knots) if family.turns() => {
                search.between_knots([knots, vec![0.0]].concat(), ends, levels.step())?
            }
            Some(knots) => search.along_knots([knots, vec![0.0]].concat(), ends)?,
            None => {
                let finite =
                    |end: f64| if end.is_finite() { end } else { LAST_LOGIT.copysign(end) };
                let inner = [finite(ends[0]).min(ends[1]), finite(ends[1]).max(ends[0])];
                let noise = drawn.map_or(1e-12, |sample| (sample.draws() as f64).sqrt().recip());
                if inner[0] < inner[1] {
                    search.along_fits(inner, levels.step(), noise)?;
                }
            }
        }
        let level = |at: f64| match ends.iter().position(|&end| end == at) {
            Some(side) => [from, to][side],
            None => levels.level(at) + 0.0,
        };
        let seen = || search.record.0.iter();
        let capitals: Vec<[f64; 2]> = seen().map(|seen| seen.map(|seen| seen.0 + 0.0)).collect();
        let size = capitals.iter().map(|[low, high]| low.abs().max(high.abs())).sum();
        Ok(Extremes {
            levels: seen().map(|seen| seen.map(|seen| level(seen.1))).collect(),
            engine: facts.engine,
            error_estimate: Figure::by(facts.engine, 0.0, search.error, size).error_estimate,
            known: rule.known(),
            method: rule.method(),
            standard_errors: standard_errors(&rule, &search.record)?,
            capitals,
        })
    }
}

/// A capital is flat in the level at its extreme, so replicates keep the whole sample's levels.
fn standard_errors(rule: &Rule, record: &Record) -> Result<Option<Vec<[f64; 2]>>> {
    let Some(sample) = rule.sample() else { return Ok(None) };
    let (parameters, mut capitals) = (record.parameters(), vec![0.0; rule.members()]);
    let errors = sample.standard_errors(2 * rule.members(), |part, values| {
        let replicate = rule.replicate(part)?;
        for &parameter in &parameters {
            replicate.solver().family.estimate(parameter, &mut capitals)?;
            let places = record.0.iter().flatten().zip(values.iter_mut()).enumerate();
            places.filter(|(_, (seen, _))| seen.1 == parameter).for_each(|(k, (_, value))| {
                *value = capitals[k / 2];
            });
        }
        Ok(())
    })?;
    Ok(Some(errors.as_chunks().0.to_vec()))
}
