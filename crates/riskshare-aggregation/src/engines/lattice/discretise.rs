//! Putting one law on a lattice.
//!
//! Each bit of mass is spread over the eight nearest points so that its first seven moments are
//! kept. The error is then of order step⁸ in how smooth the *total* is, however rough the law.

use riskshare_distributions::limits::LATTICE_POINTS;
use riskshare_distributions::{Error, Law, Result, Values};
use riskshare_numerics::kernels::exp_below_largest;
use riskshare_numerics::quadrature::GAUSS_8;
use riskshare_numerics::{Probability, stencil};

use super::compound::likely_counts;
use super::series::{Mesh, Series};

/// The law of `multiple` × (X − `origin`), tilted.
pub(super) struct Placed<'a> {
    pub(super) law: &'a dyn Law,
    pub(super) origin: f64,
    pub(super) multiple: f64,
    pub(super) mesh: &'a Mesh,
}

/// Values of X with the logarithms of their tilted masses.
type Masses = Vec<(f64, f64)>;

impl Placed<'_> {
    /// The lattice's step in terms of X, with a sign.
    fn step(&self) -> f64 {
        self.mesh.step / self.multiple
    }

    fn ln_tilt(&self, x: f64) -> f64 {
        self.mesh.tilt * self.multiple * (x - self.origin)
    }

    /// The values of X that fall below the cap.
    fn limits(&self) -> [f64; 2] {
        let ([low, high], cap) =
            (self.law.support(), self.origin + self.mesh.cap as f64 * self.step());
        if self.multiple > 0.0 { [low, high.min(cap)] } else { [low.max(cap), high] }
    }

    pub(super) fn series(&self) -> Result<Series> {
        let [low, high] = self.limits();
        let term = |x: f64| self.law.ln_density(x) + self.ln_tilt(x);
        let mut masses: Masses = match self.law.values() {
            _ if low > high => Vec::new(),
            Values::Listed(values) => {
                values.iter().filter(|x| (low..=high).contains(x)).map(|&x| (x, term(x))).collect()
            }
            Values::Whole => likely_counts(low.ceil(), high, self.mesh.floor, term)?,
            _ => self.integrate()?,
        };
        let peak = masses.iter().map(|mass| mass.1).fold(f64::NEG_INFINITY, f64::max);
        masses.retain(|mass| mass.1 > peak + self.mesh.floor - 5.0);
        let position = |x: f64| (x - self.origin) / self.step();
        let (positions, mut weights): (Vec<f64>, Vec<f64>) =
            masses.into_iter().map(|(x, mass)| (position(x), mass)).unzip();
        let (first, last) =
            positions.iter().fold((f64::MAX, f64::MIN), |(a, b), &x| (a.min(x), b.max(x)));
        let start = first.floor().clamp(-1e18, 1e18) as i64 - 3;
        let mut values = vec![0.0; LATTICE_POINTS.check((last - first + 10.0) as usize)?];
        let ln_scale = exp_below_largest(&mut weights);
        for (position, weight) in positions.into_iter().zip(weights) {
            let mut add = |first: i64, shares: &[f64]| {
                let values = &mut values[(first - start) as usize..];
                values.iter_mut().zip(shares).for_each(|(value, share)| *value += weight * share);
            };
            if self.mesh.smooth {
                let (first, shares) = stencil(position);
                add(first, &shares);
            } else {
                add(position.round() as i64, &[1.0]);
            }
        }
        Ok(Series::new(start, values, ln_scale, f64::NEG_INFINITY, self.mesh.floor))
    }

    /// Gauss points on pieces that never straddle a lattice point, from the body outward.
    fn integrate(&self) -> Result<Masses> {
        let (limits, end, step) = (self.limits(), self.law.support()[0], self.step().abs());
        let mean = self.law.mean();
        let body = if mean.is_finite() { mean } else { self.law.quantile(Probability::HALF) };
        let start = body.clamp(limits[0], limits[1]);
        let (mut masses, mut peak) = (Masses::new(), f64::NEG_INFINITY);
        for (limit, outward) in [(limits[1], 1.0), (limits[0], -1.0)] {
            let (mut x, mut width) = (start, step.min(self.law.variance().sqrt()));
            while (limit - x) * outward > 0.0 {
                let cell = (x - self.origin) / step * outward;
                let node = self.origin
                    + outward * step * (cell + 1e-9 * cell.abs().min(1.0)).floor()
                    + outward * step;
                let mut room = width.min((node - x).abs()).min((limit - x).abs());
                if end.is_finite() {
                    // The density may be singular at its end, so pieces shrink towards it.
                    let span = (0.5 * (step.min(body - end) / (x - end)).ln()).max(1.0);
                    room = room.min(((x - end) * (outward * span).exp_m1()).abs());
                }
                let next = if room == (limit - x).abs() { limit } else { x + outward * room };
                if next == x || masses.len() > LATTICE_POINTS.most() {
                    return Err(Error::Inaccurate(
                        "a law is too narrow or too wide for the lattice".into(),
                    ));
                }
                let (piece, [inner, middle, outer]) = self.piece(x, next);
                let (slope, bend) = ((outer - inner).abs(), (middle - inner.midpoint(outer)).abs());
                if (slope > 5.0 || bend > 0.4)
                    && inner.max(outer) > peak + self.mesh.floor - 20.0
                    && room > 1e-12 * x.abs()
                {
                    width = 0.5 * room;
                    continue;
                }
                width = if slope < 2.5 && bend < 0.1 {
                    width.max(2.0 * room)
                } else {
                    room.max(0.7 * width)
                };
                let top = piece.iter().map(|point| point.1).fold(f64::NEG_INFINITY, f64::max);
                (x, peak) = (next, peak.max(top));
                masses.extend(piece);
                // Next to the end, what is left is placed on it.
                let gap = (x - end) / step;
                if outward < 0.0
                    && gap < 1.0
                    && (top - peak + gap.ln() < -32.0 || x - end < 1e-13 * end.abs())
                {
                    masses.push((end, self.law.cdf(x).ln() + self.ln_tilt(end)));
                    break;
                }
                if !(outer > inner) && !(top > peak + self.mesh.floor - 5.0) {
                    break;
                }
            }
        }
        Ok(masses)
    }

    /// The Gauss points between two values, and the log-integrand at the first, middle and last.
    fn piece(&self, from: f64, to: f64) -> ([(f64, f64); 8], [f64; 3]) {
        let end = self.law.support()[0];
        let span = ((to - end) / (from - end)).ln();
        let in_logs = span.abs() > 0.25;
        let ln_length = if in_logs { (span * (from - end)).abs() } else { (to - from).abs() }.ln();
        let mut logs = [0.0; 8];
        let points = std::array::from_fn(|k| {
            let along = 0.5 + 0.5 * GAUSS_8.nodes[k];
            let (x, ln_stretch) = if in_logs {
                (end + (from - end) * (span * along).exp(), span * along)
            } else {
                (from + (to - from) * along, 0.0)
            };
            logs[k] = self.law.ln_density(x) + self.ln_tilt(x) + ln_stretch + ln_length;
            (x, logs[k] + LN_HALF_WEIGHTS[k])
        });
        (points, [logs[0], logs[3].midpoint(logs[4]), logs[7]])
    }
}

static LN_HALF_WEIGHTS: std::sync::LazyLock<[f64; 8]> =
    std::sync::LazyLock::new(|| GAUSS_8.weights.map(|weight| (0.5 * weight).ln()));
