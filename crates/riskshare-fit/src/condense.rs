//! Many weighted points as few, with the same sum of every smooth function.
//!
//! On a short panel a smooth function is its polynomial through the Chebyshev nodes. So each point
//! can pass its weight to those nodes by Lagrange's coefficients, and a likelihood then costs the
//! same for a million claims as for a thousand.

use std::f64::consts::PI;

const NODES: usize = 10;

/// Places and weights.
pub(crate) type Points = Vec<(f64, f64)>;

/// The `points`, with equal places merged.
pub(crate) fn merged(mut points: Points) -> Points {
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let equal = points.chunk_by(|a, b| a.0 == b.0);
    equal.map(|run| (run[0].0, run.iter().map(|point| point.1).sum())).collect()
}

/// The `points` on panels of this `width`. Those of a panel that has few stay as they are.
pub(crate) fn condensed(points: &[(f64, f64)], width: f64) -> Points {
    let mut panels = foldhash::HashMap::<i64, ([f64; NODES], Points)>::default();
    for &(place, weight) in points {
        let panel = (place / width).floor();
        let (moments, distinct) = panels.entry(panel as i64).or_default();
        let x = 2.0 * (place / width - panel) - 1.0;
        let (mut previous, mut term) = (weight * x, weight);
        for moment in moments {
            *moment += term;
            (previous, term) = (term, 2.0 * x * term - previous);
        }
        if distinct.len() <= NODES {
            match distinct.iter_mut().find(|point| point.0 == place) {
                Some(point) => point.1 += weight,
                None => distinct.push((place, weight)),
            }
        }
    }
    let nodes = |(panel, (moments, distinct)): (i64, ([f64; NODES], Points))| {
        let node = |j: usize| {
            let angle = PI * (j as f64 + 0.5) / NODES as f64;
            let waves: f64 = (1..NODES).map(|k| moments[k] * (k as f64 * angle).cos()).sum();
            (
                (panel as f64 + 0.5 + 0.5 * angle.cos()) * width,
                (moments[0] + 2.0 * waves) / NODES as f64,
            )
        };
        if distinct.len() <= NODES { distinct } else { (0..NODES).map(node).collect() }
    };
    merged(panels.into_iter().flat_map(nodes).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_smooth_sum_is_kept() {
        let points: Points = (1..=50_000).map(|k| (f64::from(k).ln() - 5.0, 1.0)).collect();
        let few = condensed(&points, 0.25);
        let sum: f64 = few.iter().map(|(place, weight)| weight * (place + 5.0).exp()).sum();
        assert!(few.len() < 500 && (sum / (25_000.0 * 50_001.0) - 1.0).abs() < 1e-12);
    }
}
