//! Gauss–Legendre rules, and adaptive integration of vector-valued integrands in log space.

use std::array;
use std::f64::consts::PI;
use std::sync::LazyLock;

/// The N-point Gauss–Legendre rule on [−1, 1].
#[derive(Debug)]
pub struct Gauss<const N: usize> {
    /// The nodes, ascending.
    pub nodes: [f64; N],
    /// Their weights.
    pub weights: [f64; N],
}

/// The 8-point rule.
pub static GAUSS_8: LazyLock<Gauss<8>> = LazyLock::new(Gauss::new);
/// The 16-point rule.
pub static GAUSS_16: LazyLock<Gauss<16>> = LazyLock::new(Gauss::new);

/// The Legendre polynomials Pₙ(x) and Pₙ₋₁(x).
fn legendre(n: usize, x: f64) -> (f64, f64) {
    (0..n).map(|k| k as f64).fold((1.0, 0.0), |(current, previous), k| {
        (((2.0 * k + 1.0) * x * current - k * previous) / (k + 1.0), current)
    })
}

impl<const N: usize> Gauss<N> {
    pub(crate) fn new() -> Self {
        let slope = |x: f64| {
            let (current, previous) = legendre(N, x);
            N as f64 * (previous - x * current) / (1.0 - x * x)
        };
        let nodes: [f64; N] = array::from_fn(|k| {
            let guess = -(PI * (k as f64 + 0.75) / (N as f64 + 0.5)).cos();
            (0..8).fold(guess, |x, _| x - legendre(N, x).0 / slope(x))
        });
        Self { nodes, weights: nodes.map(|x| 2.0 / ((1.0 - x * x) * slope(x).powi(2))) }
    }

    /// The (node, weight) pairs on [`from`, `to`].
    #[inline]
    pub fn on(&self, from: f64, to: f64) -> [(f64, f64); N] {
        let half = 0.5 * (to - from);
        array::from_fn(|k| (from + half * (1.0 + self.nodes[k]), half * self.weights[k]))
    }
}

/// Entry `[j][k]` is the weight of node k of [`GAUSS_16`] in the integral from −1 to node j.
pub static GAUSS_16_PARTIAL: LazyLock<[[f64; 16]; 16]> = LazyLock::new(|| {
    let nodes = GAUSS_16.nodes;
    let basis = |k: usize, x: f64| -> f64 {
        (0..16).filter(|&m| m != k).map(|m| (x - nodes[m]) / (nodes[k] - nodes[m])).product()
    };
    let area = |to: f64, k| GAUSS_16.on(-1.0, to).iter().map(|&(x, w)| w * basis(k, x)).sum();
    nodes.map(|to| array::from_fn(|k| area(to, k)))
});

const POINTS: usize = 20;
const MOST_INTERVALS: usize = 600;
/// A weight that grows by e to this power between its last two points is far beyond their polynomial.
const STEEP: f64 = 3.0;

/// The adaptive rule, and the weights that give an integrand's last two Legendre coefficients.
static ADAPTIVE: LazyLock<(Gauss<POINTS>, [[f64; POINTS]; 2])> = LazyLock::new(|| {
    let rule = Gauss::<POINTS>::new();
    let null = [POINTS - 1, POINTS - 2].map(|n| rule.nodes.map(|x| n as f64 * legendre(n, x).0));
    (rule, null)
});

/// N integrals that share the factor exp(`ln_scale`).
#[derive(Clone, Debug)]
pub struct Integral<const N: usize> {
    /// The logarithm of the common factor.
    pub ln_scale: f64,
    /// The integrals without it.
    pub values: [f64; N],
    /// The largest estimated error, relative to the integral of the absolute value. Infinite if an
    /// integral diverges or the integrand is undefined somewhere.
    pub error: f64,
    intervals: Vec<[f64; 2]>,
}

impl<const N: usize> Integral<N> {
    /// The (node, weight) pairs that were used, for other integrands of the same shape.
    pub fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.intervals.iter().flat_map(|&[from, to]| ADAPTIVE.0.on(from, to))
    }

    /// The logarithm of the first integral.
    pub fn ln(&self) -> f64 {
        self.ln_scale + self.values[0].ln()
    }

    /// Integral `k` over the first: a mean, if the first is a total weight.
    pub fn mean(&self, k: usize) -> f64 {
        self.values[k] / self.values[0]
    }
}

#[derive(Clone, Copy)]
struct Interval<const N: usize> {
    ends: [f64; 2],
    ln_scale: f64,
    /// Whether the weight is larger at the upper end than at the lower.
    rising: bool,
    values: [f64; N],
    sizes: [f64; N],
    errors: [f64; N],
}

impl<const N: usize> Interval<N> {
    fn new(f: &mut impl FnMut(f64) -> (f64, [f64; N]), from: f64, to: f64) -> Self {
        let (rule, null) = &*ADAPTIVE;
        let points = rule.on(from, to);
        let samples = points.map(|(x, _)| f(x));
        let top = samples.iter().fold(f64::NEG_INFINITY, |most, sample| most.max(sample.0));
        // A weight that climbs steeply to an end may have nearly all its mass beyond the last point.
        let ends = [(from, 0, 1), (to, POINTS - 1, POINTS - 2)];
        let steep = ends
            .into_iter()
            .find(|&(_, last, inner)| samples[last].0 == top && top > samples[inner].0 + STEEP);
        let hidden = steep.map(|(end, last, _)| {
            let gap = points[last].0 - end;
            (f(end + 1e-9 * gap).0 + gap.abs().ln(), samples[last].1)
        });
        let (ln_hidden, at_end) =
            hidden.filter(|own| own.0.is_finite()).unwrap_or((f64::NEG_INFINITY, [0.0; N]));
        let ln_scale = top.max(ln_hidden);
        let (mut values, mut sizes, mut last) = ([0.0; N], [0.0; N], [[0.0; 2]; N]);
        for (k, (ln_weight, factors)) in samples.iter().enumerate() {
            let weight = points[k].1 * (ln_weight - ln_scale).exp();
            if *ln_weight == f64::NEG_INFINITY || weight == 0.0 {
                continue;
            }
            for j in 0..N {
                let term = weight * factors[j];
                values[j] += term;
                sizes[j] += term.abs();
                last[j] = [last[j][0] + term * null[0][k], last[j][1] + term * null[1][k]];
            }
        }
        // Gauss is exact to twice the degree of these coefficients, so for a smooth integrand its
        // error is their square. The power 3/2 leaves a margin.
        let errors = array::from_fn(|j| {
            let tail = last[j][0].abs() + last[j][1].abs();
            let unseen = if at_end[j] == 0.0 { 0.0 } else { (ln_hidden - ln_scale).exp() };
            let seen = if tail == 0.0 { 0.0 } else { tail * (tail / sizes[j]).sqrt().min(1.0) };
            seen + unseen * at_end[j].abs()
        });
        let rising = samples[POINTS - 1].0 > samples[0].0;
        Self { ends: [from, to], ln_scale, rising, values, sizes, errors }
    }

    fn factor(&self, ln_scale: f64) -> f64 {
        if self.ln_scale == f64::NEG_INFINITY { 0.0 } else { (self.ln_scale - ln_scale).exp() }
    }

    /// The largest of `parts` as a fraction of the whole's size.
    fn fraction(&self, parts: [f64; N], whole: &Self) -> f64 {
        let largest = (0..N).map(|j| parts[j] / whole.sizes[j]).fold(0.0, f64::max);
        let factor = self.factor(whole.ln_scale);
        if factor == 0.0 { 0.0 } else { largest * factor }
    }

    fn whole(parts: &[Self]) -> Self {
        let ln_scale = parts.iter().fold(f64::NEG_INFINITY, |most, part| most.max(part.ln_scale));
        let [values, sizes, errors] = [[0.0; N]; 3];
        let mut whole = Self { ends: [0.0; 2], ln_scale, rising: false, values, sizes, errors };
        for part in parts {
            let factor = part.factor(ln_scale);
            for j in 0..N {
                whole.values[j] += factor * part.values[j];
                whole.sizes[j] += factor * part.sizes[j];
                whole.errors[j] += factor * part.errors[j];
            }
        }
        whole
    }
}

/// ∫ exp(w(x)) g(x) dx, where `f` returns w and the N components of g.
///
/// `breaks` ascend and include both limits, either of which may be infinite; at least one is
/// finite. An infinite end is covered by intervals that double from width 1 until they stop
/// mattering, so the variable should have a scale near 1.
pub fn integrate<const N: usize>(
    mut f: impl FnMut(f64) -> (f64, [f64; N]),
    breaks: &[f64],
    tolerance: f64,
) -> Integral<N> {
    let finite = breaks.windows(2).filter(|ends| ends[0] < ends[1] && (ends[1] - ends[0]) < 1e308);
    let mut parts: Vec<_> = finite.map(|ends| Interval::new(&mut f, ends[0], ends[1])).collect();
    let mut converged = true;
    for ends in breaks.windows(2).filter(|ends| ends[0].is_finite() != ends[1].is_finite()) {
        let upward = ends[0].is_finite();
        let (mut edge, mut step) = if upward { (ends[0], 1.0) } else { (ends[1], -1.0) };
        converged &= (0..48).any(|_| {
            let part = Interval::new(&mut f, edge.min(edge + step), edge.max(edge + step));
            (edge, step) = (edge + step, 2.0 * step);
            parts.push(part);
            let fading = part.rising != upward || part.ln_scale == f64::NEG_INFINITY;
            // The next interval is twice as far out, so under exponential decay it holds the square.
            fading && part.fraction(part.sizes, &Interval::whole(&parts)) < 1e4 * tolerance
        });
    }
    loop {
        let whole = Interval::whole(&parts);
        let defined = converged && whole.values.iter().all(|value| value.is_finite());
        let error = if defined { whole.fraction(whole.errors, &whole) } else { f64::INFINITY };
        if error <= tolerance || !defined || parts.len() >= MOST_INTERVALS {
            let intervals = parts.iter().map(|part| part.ends).collect();
            return Integral { ln_scale: whole.ln_scale, values: whole.values, error, intervals };
        }
        let shares = parts.iter().map(|part| part.fraction(part.errors, &whole));
        let worst = shares.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(k, _)| k);
        let [from, to] = parts[worst].ends;
        let middle = 0.5 * (from + to);
        parts[worst] = Interval::new(&mut f, from, middle);
        parts.push(Interval::new(&mut f, middle, to));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use approx::assert_relative_eq;

    #[test]
    fn finds_a_peak_that_underflows() {
        let f = |x: f64| (-5000.0 - 0.5 * (x - 300.0).powi(2), [1.0, x]);
        let integral = integrate(f, &[f64::NEG_INFINITY, 0.0, f64::INFINITY], 1e-13);
        assert_relative_eq!(integral.ln(), 0.5 * (2.0 * PI).ln() - 5000.0, epsilon = 1e-11);
        assert_relative_eq!(integral.mean(1), 300.0, max_relative = 1e-13);
    }

    #[test]
    fn finds_the_mass_at_the_start_of_a_long_interval() {
        let integral = integrate(|x| (-20.0 * x, [1.0]), &[-0.1, 0.0, 1e4], 1e-13);
        assert_relative_eq!(integral.ln(), 2.0 - 20f64.ln(), epsilon = 1e-12);
    }

    #[test]
    fn integrates_an_infinite_density() {
        let integral = integrate(|x| (-0.9 * x.ln(), [1.0]), &[0.0, 1.0], 1e-12);
        assert_relative_eq!(integral.ln().exp(), 10.0, max_relative = 1e-10);
    }

    #[test]
    fn reports_divergence() {
        let integral = integrate(|x| (-x.ln(), [1.0]), &[1.0, f64::INFINITY], 1e-12);
        assert_eq!(integral.error, f64::INFINITY);
    }
}
