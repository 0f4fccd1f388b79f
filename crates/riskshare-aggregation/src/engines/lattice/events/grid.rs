//! The total of many events, with each loss split between the two nearest points of a lattice.

use riskshare_distributions::{Result, limits};
use riskshare_inversion::Inverse;
use riskshare_numerics::circular::{Circle, Circular};
use riskshare_numerics::sort::first_not;

use crate::Steps;

/// Places in the upper tail, each as −ln of Chernoff's bound there: where the tilted law takes over,
/// its centre, the last point that is kept, and the length of the circle.
const DEPTHS: [f64; 4] = [14.0, 20.0, 66.0, 80.0];

/// A loss to the pool that happens a Poisson number of times.
#[derive(Clone, Copy)]
pub(super) struct Event {
    pub(super) part: usize,
    pub(super) rate: f64,
    pub(super) loss: f64,
}

/// The totals at [`DEPTHS`], and the tilt that centres the law on the second.
pub(super) struct Reach([f64; 4], f64);

impl Reach {
    /// Near the pole of a negative binomial count, a law under the full tilt would wrap round.
    pub(super) fn new(events: &[Event], has_pole: bool) -> Option<Self> {
        // Rounding the losses up to a few thousand sizes only lengthens the circle a little.
        let mut bins = std::collections::BTreeMap::<u64, f64>::new();
        events.iter().for_each(|event| {
            *bins.entry((event.loss.to_bits() >> 46) + 1).or_default() += event.rate
        });
        let sizes: Vec<(f64, f64)> =
            bins.into_iter().map(|(key, rate)| (f64::from_bits(key << 46), rate)).collect();
        let largest = sizes.last()?.0;
        let mean = |t: f64| sizes.iter().map(|(x, rate)| rate * x * (t * x).exp()).sum::<f64>();
        let depth = |t: f64| {
            t * mean(t) - sizes.iter().map(|(x, rate)| rate * (t * x).exp_m1()).sum::<f64>()
        };
        let inverse = Inverse::rising()
            .on(0.0, 200.0 / largest)
            .near(1.0 / largest, 1.0 / largest)
            .within(0.1);
        let [a, b, c, d] = DEPTHS.map(|target| {
            inverse.cross(depth, target).ok().map(|crossing| crossing.nearest(target).x)
        });
        let ends = [a?, b?, c?, d?].map(mean);
        (ends[3] > 1.01 * largest)
            .then_some(Self(ends, if has_pole { b?.min(0.6 * d?) } else { b? }))
    }
}

pub(super) struct Grid {
    pub(super) steps: Steps,
    /// The point of each step, and its mass under the law that it was read from.
    points: Vec<(u32, f64)>,
    /// The plain law and the tilted one, which keeps the digits of the upper tail. A pool of one
    /// member has no use for them.
    laws: Option<[Circular; 2]>,
    pub(super) step: f64,
    /// For each point.
    tilt: f64,
    /// The first point that is read from the tilted law.
    seam: usize,
    size: usize,
}

impl Grid {
    pub(super) fn new(
        events: &[Event],
        Reach(ends, tilt): &Reach,
        origin: f64,
        (size, common_step): (usize, f64),
        has_members: bool,
    ) -> Result<Self> {
        limits::ensure_memory(16 * size)?;
        let step = (ends[3] / size as f64).max(common_step);
        let (tilt, [seam, _, last, _]) = (tilt * step, ends.map(|end| (end / step) as usize));
        let mut rates = vec![0.0; size];
        events
            .iter()
            .flat_map(|event| split(event, step))
            .for_each(|(point, rate)| rates[point] += rate);
        rates[0] = 0.0;
        let tilted: Vec<f64> = rates
            .iter()
            .zip(0..)
            .map(|(&rate, k)| if rate > 0.0 { rate * (tilt * f64::from(k)).exp() } else { 0.0 })
            .collect();
        let cumulant =
            riskshare_numerics::sum(tilted.iter().zip(&rates).map(|(tilted, rate)| tilted - rate));
        let circle = Circle::new(size);
        let clear = |rates: Vec<f64>, range: std::ops::Range<usize>| {
            let law = circle.law(rates, 0.0);
            let masses = law.masses();
            let (least, most) = masses
                .iter()
                .fold((0f64, 0f64), |ends, &mass| (ends.0.min(mass), ends.1.max(mass)));
            let noise = (-least).max(f64::EPSILON * most / (size as f64).sqrt());
            (
                law,
                range
                    .map(|k| (k as u32, masses[k]))
                    .filter(|point| point.1 > 8.0 * noise)
                    .collect::<Vec<_>>(),
            )
        };
        let ((plain, mut points), (lifted, tail)) =
            rayon::join(|| clear(rates, 0..seam), || clear(tilted, seam..last));
        points.extend(tail);
        let mass = |&(k, mass): &(u32, f64)| {
            if (k as usize) < seam { mass } else { mass * (cumulant - tilt * f64::from(k)).exp() }
        };
        let mut masses: Vec<f64> = points.iter().map(mass).collect();
        let unit = riskshare_numerics::sum(masses.iter().copied()).recip();
        masses.iter_mut().for_each(|mass| *mass *= unit);
        let totals = points.iter().map(|point| origin + step * f64::from(point.0)).collect();
        let steps = Steps::new(totals, Some(masses));
        let (points, laws) =
            if has_members { (points, Some([plain, lifted])) } else { Default::default() };
        Ok(Self { steps, points, laws, step, tilt, seam, size })
    }

    /// How much of `masses` lies where the law is near what was left out, on each side.
    pub(super) fn fringes(&self, masses: &[f64]) -> [f64; 2] {
        let count = masses.len();
        let below = first_not(0..count, |k| self.steps.first(k + 1).value() < 1e-12);
        let kept = first_not(0..count, |k| self.steps.first(k).complement().ln() > 8.0 - DEPTHS[2]);
        [
            masses[..below.max(usize::from(self.steps.first(1).value() < 1e-11))].iter().sum(),
            masses[kept.min(count - 1)..].iter().sum(),
        ]
    }

    /// Adds Σₛ `weights`(s) E[Y | S = s] for each part's loss Y, by
    /// E[Y; S = s] = Σ rate × x × P(S = s − x) over its events.
    pub(super) fn add_moments(&self, events: &[Event], weights: &[f64], moments: &mut [f64]) {
        let Some(laws) = &self.laws else { return };
        let moved = |side: usize| {
            let mut values = vec![0.0; self.size];
            let own = self
                .points
                .iter()
                .zip(weights)
                .filter(|(point, _)| usize::from(point.0 as usize >= self.seam) == side);
            own.for_each(|(&(k, mass), weight)| values[k as usize] = weight / mass);
            laws[side].moved(values)
        };
        let (plain, tilted) = rayon::join(|| moved(0), || moved(1));
        for event in events {
            for (k, rate) in split(event, self.step) {
                moments[event.part] += rate
                    * self.step
                    * k as f64
                    * (plain[k] + (self.tilt * k as f64).exp() * tilted[k]);
            }
        }
    }
}

/// The two points and their rates, which keep the event's mean.
fn split(event: &Event, step: f64) -> [(usize, f64); 2] {
    let place = event.loss / step;
    [
        (place as usize, event.rate * (1.0 - place.fract())),
        (place as usize + 1, event.rate * place.fract()),
    ]
}
