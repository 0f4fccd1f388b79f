//! The law of the total on one mesh, and each factor's part in it.

use std::ops::Range;

use rayon::prelude::*;
use riskshare_distributions::{Result, limits};
use riskshare_numerics::convolution;
use riskshare_numerics::shifted::Shifter;

use super::compound::poisson;
use super::series::{Mesh, Series, Sparse};
use super::{FEW_VALUES, Part, Parts};

/// Subtrees of a larger tree are computed again when needed, so memory does not grow as members ×
/// points. A plain window is the only one of its kind, and keeps what lies above them.
const KEPT_LEAVES: usize = 128;
const KEPT_POINTS: usize = 1 << 22;
/// What a pass over a series costs for each point beside its terms, in multiplications.
const PASS_COST: usize = 4;

/// The law of a sum of leaves, with those of its halves if they are kept.
struct PartialSum {
    series: Series,
    halves: Option<Box<[PartialSum; 2]>>,
    /// Its leaves, if each has a few terms. A sum of n lives may have 2ⁿ, where they have 2n apart.
    leaves: Option<Vec<Sparse>>,
    is_cheaper_apart: bool,
}

impl PartialSum {
    fn leaf(series: Series) -> Self {
        let leaves = (1..=FEW_VALUES).contains(&series.terms()).then(|| vec![Sparse::new(&series)]);
        Self { series, halves: None, leaves, is_cheaper_apart: false }
    }

    fn joined(halves: [Self; 2], mesh: &Mesh, keep: bool) -> Result<Self> {
        let series = halves[0].times_on(&halves[1].series, i64::MIN..mesh.cap, mesh.floor)?;
        let both = halves[0].leaves.as_deref().zip(halves[1].leaves.as_deref());
        let leaves = both.map(|(first, second)| [first, second].concat());
        let cost = |leaves: &Vec<Sparse>| {
            leaves.iter().map(|leaf| leaf.terms.len() + PASS_COST).sum::<usize>()
        };
        let is_cheaper_apart =
            leaves.as_ref().is_some_and(|leaves| cost(leaves) < convolution::cost(series.terms()));
        Ok(Self { series, halves: keep.then(|| Box::new(halves)), leaves, is_cheaper_apart })
    }

    /// At least the points `wanted` of its convolution with `other`.
    fn times_on(&self, other: &Series, wanted: Range<i64>, floor: f64) -> Result<Series> {
        match &self.leaves {
            Some(leaves) if self.is_cheaper_apart && other.values.len() > 2 => {
                other.times_each(leaves, wanted.end, floor)
            }
            _ => other.times_on(&self.series, wanted, floor),
        }
    }
}

/// Σₘ weightsₘ × (mass at first + m), for a `first` point and its `weights`.
pub(super) type Reading = (i64, Vec<f64>);

/// The leaves of the tree are the single parts, and last all compound Poisson parts as one.
pub(super) struct Window {
    pub(super) mesh: Mesh,
    /// For the law of the total.
    pub(super) shifter: Shifter,
    root: PartialSum,
    poisson: Series,
    /// The Poisson parts' claims, where they are short enough to keep.
    claims: Vec<Option<Series>>,
    /// The points that those claims can be, if summing for each is quicker than convolving.
    sizes: Option<Vec<i64>>,
}

impl Window {
    pub(super) fn new(parts: &Parts, mesh: Mesh) -> Result<Self> {
        let group = |group: &[Part]| {
            let claims: Vec<Series> =
                group.iter().map(|part| parts.claims(part, &mesh)).collect::<Result<_>>()?;
            let merged = Series::mixture(claims.iter().map(|claims| (0.0, claims)), mesh.floor)?;
            let short = |claims: Series| {
                (claims.values.len() * parts.poisson.len() <= KEPT_POINTS).then_some(claims)
            };
            Ok((merged, claims.into_iter().map(short).collect::<Vec<_>>()))
        };
        let size = parts.poisson.len().isqrt().max(16);
        let groups: Vec<_> = parts.poisson.par_chunks(size).map(group).collect::<Result<_>>()?;
        let merged = Series::mixture(groups.iter().map(|group| (0.0, &group.0)), mesh.floor)?;
        let poisson =
            if groups.is_empty() { Series::unit() } else { poisson(&merged, parts.rate, &mesh)? };
        let sizes = merged.points().filter(|&point| merged.at(point) != 0.0);
        let sizes = (!mesh.smooth && merged.terms() <= convolution::cost(usize::MAX) / 2)
            .then(|| sizes.collect());
        let claims = groups.into_iter().flat_map(|group| group.1).collect();
        let mut window = Self {
            mesh,
            shifter: Shifter::default(),
            root: PartialSum::leaf(Series::unit()),
            poisson,
            claims,
            sizes,
        };
        window.root = window.node(parts, 0..parts.single.len() + 1, true)?;
        Ok(window)
    }

    pub(super) fn total(&self) -> &Series {
        &self.root.series
    }

    fn node(&self, parts: &Parts, leaves: Range<usize>, keep: bool) -> Result<PartialSum> {
        if leaves.len() == 1 {
            let own = parts.single.get(leaves.start).map(|part| parts.series(part, &self.mesh));
            return own.unwrap_or_else(|| Ok(self.poisson.clone())).map(PartialSum::leaf);
        }
        let is_large = leaves.len() > KEPT_LEAVES;
        let halves = self.halves(parts, leaves, keep && !is_large)?;
        let keep = if is_large { self.mesh.is_plain() } else { keep };
        PartialSum::joined(halves, &self.mesh, keep)
    }

    fn halves(&self, parts: &Parts, leaves: Range<usize>, keep: bool) -> Result<[PartialSum; 2]> {
        let [first, second] = split(leaves);
        let (first, second) =
            rayon::join(|| self.node(parts, first, keep), || self.node(parts, second, keep));
        Ok([first?, second?])
    }

    /// For each factor Y, every reading of E[Y − origin; S = s] convolved with `outside`, in units
    /// of the total's own scale. They come in the order of `parts.all()`. Those of some single
    /// parts may be `known`, if there is one reading.
    pub(super) fn moments(
        &self,
        parts: &Parts,
        outside: &Series,
        readings: &[Reading],
        known: &[Option<f64>],
    ) -> Result<Vec<Vec<f64>>> {
        limits::ensure_memory(4 * parts.all().count() * readings.len())?;
        let leaves = 0..parts.single.len() + 1;
        let descend = || self.descend(parts, &self.root, leaves.clone(), outside, readings, known);
        all_known(parts, &leaves, known).map_or_else(descend, Ok)
    }

    /// `outside` is the law of all other leaves.
    fn descend(
        &self,
        parts: &Parts,
        node: &PartialSum,
        leaves: Range<usize>,
        outside: &Series,
        readings: &[Reading],
        known: &[Option<f64>],
    ) -> Result<Vec<Vec<f64>>> {
        let first = readings.iter().map(|reading| reading.0).min().unwrap_or(0);
        let end =
            readings.iter().map(|reading| reading.0 + reading.1.len() as i64).max().unwrap_or(0);
        if leaves.len() > 1 {
            let fresh = if node.halves.is_none() {
                Some(self.halves(parts, leaves.clone(), true)?)
            } else {
                None
            };
            let Some(halves) = fresh.as_ref().or(node.halves.as_deref()) else {
                return Ok(Vec::new());
            };
            let half = |k: usize| {
                let (own, inner) = (halves[k].series.points(), split(leaves.clone())[k].clone());
                if let Some(moments) = all_known(parts, &inner, known) {
                    return Ok(moments);
                }
                // The Poisson leaf is read through its claims, which may reach further than it.
                let wanted = if leaves.end > parts.single.len() && k == 1 {
                    i64::MIN..i64::MAX
                } else {
                    first - own.end..end - own.start
                };
                let outside = halves[1 - k].times_on(outside, wanted, f64::NEG_INFINITY)?;
                self.descend(parts, &halves[k], inner, &outside, readings, known)
            };
            let (lower, upper) = rayon::join(|| half(0), || half(1));
            return Ok(lower?.into_iter().chain(upper?).collect());
        }
        if let Some(part) = parts.single.get(leaves.start) {
            return Ok(vec![self.read(part, &node.series, &outside.reflected(), readings)]);
        }
        // For a compound Poisson part, E[Y; S = s] = λ Σₓ x f(x) P(S = s − x).
        let longest = self.claims.iter().try_fold(0..0, |all: Range<i64>, claims| {
            claims
                .as_ref()
                .map(|claims| all.start.min(claims.start)..all.end.max(claims.points().end))
        });
        let wanted =
            longest.map_or(i64::MIN..i64::MAX, |claims| first - claims.end..end - claims.start);
        let whole = match &self.sizes {
            Some(sizes) if end == first + 1 => outside.times_at(
                &node.series,
                &sizes.iter().rev().map(|size| first - size).collect::<Vec<_>>(),
            ),
            _ => outside.times_on(&node.series, wanted, f64::NEG_INFINITY)?,
        }
        .reflected();
        let member = |(part, claims): (&Part, &Option<Series>)| match claims {
            Some(claims) => Ok(self.read(part, claims, &whole, readings)),
            None => Ok(self.read(part, &parts.claims(part, &self.mesh)?, &whole, readings)),
        };
        parts.poisson.par_iter().zip(&self.claims).map(member).collect()
    }

    /// The readings of Σₓ x own(x) others(s − x), where `others` is given reflected.
    fn read(&self, part: &Part, own: &Series, others: &Series, readings: &[Reading]) -> Vec<f64> {
        let values = own.points().zip(&own.values).map(|(x, value)| x as f64 * value).collect();
        let weighted = Series { values, ..*own };
        let unit = self.mesh.step / part.multiple
            * (own.ln_scale + others.ln_scale - self.total().ln_scale).exp();
        let read = |(first, weights): &Reading| {
            weights
                .iter()
                .zip(*first..)
                .map(|(w, point)| w * weighted.dot(others, -point))
                .sum::<f64>()
        };
        readings.iter().map(|reading| unit * read(reading)).collect()
    }
}

fn all_known(parts: &Parts, leaves: &Range<usize>, known: &[Option<f64>]) -> Option<Vec<Vec<f64>>> {
    let end =
        if parts.poisson.is_empty() { leaves.end.min(parts.single.len()) } else { leaves.end };
    known.get(leaves.start..end)?.iter().map(|own| own.map(|own| vec![own])).collect()
}

fn split(leaves: Range<usize>) -> [Range<usize>; 2] {
    let middle = leaves.start.midpoint(leaves.end);
    [leaves.start..middle, middle..leaves.end]
}
