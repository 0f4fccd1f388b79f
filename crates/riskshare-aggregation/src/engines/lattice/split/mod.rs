//! Many lives or Poisson events with odd amounts, as in a tontine or an event loss table.
//!
//! Their total has too many atoms to list, and is too jagged for a polynomial. So each amount is split
//! between the two nearest points of a lattice, which keeps its mean, and means are
//! taken on ever finer lattices. Graded cells, which keep the heavy atoms where they are, sharpen the
//! ranks that a lattice has bounded.

mod amounts;
mod bins;
mod events;
mod ladder;
mod lattice;
mod lives;
mod tiers;

use std::borrow::Cow;
use std::sync::Arc;

use riskshare_distributions::Result;
use riskshare_numerics::Probability;

use self::amounts::Amounts;
use self::lattice::Lattice;
pub(super) use self::lattice::split;
use self::tiers::{DEPTHS, FINE, ROUGH, SHORTER, SIZES};
use super::Parts;
use super::graded::{CROWD, Graded};
use super::rounding::Rounding;
use crate::engines::{Cost, costing, unsuited};
use crate::failures::Failures;
use crate::{Average, Cache, Change, Engine, Profile, Rate, Slice, Steps, Wanted};

/// With fewer events, graded cells keep the atoms that matter.
const FEWEST: usize = 48;
/// With this many, the cells take seconds to place a quantile as well as a lattice does.
const MANY: usize = 500;
/// A lattice places a quantile if it does so within this fraction.
const BLURRED: f64 = 5e-4;
/// With more events a year, the total is smooth and splitting would blur it.
const MOST_RATE: f64 = 5000.0;
/// So many lives take seconds to convolve, and their atoms are light.
const TOO_MANY: usize = 1500;
/// With so many claims in a year, the total of a crowd of lives is smooth.
const CLAIMS: f64 = 24.0;
/// Unless most amounts are round, and a year has no odd claim with this probability.
const PEAKED: f64 = 0.01;

#[derive(Clone)]
pub(super) struct Split {
    parts: Arc<Parts>,
    step: Option<f64>,
    amounts: Arc<Amounts>,
    /// Whether splitting leaves tied totals tied. If most amounts are round, each step then divides
    /// their unit.
    is_odd: bool,
    rounding: Option<Arc<Rounding>>,
    /// Whether it serves a survey, which needs fewer digits.
    is_rough: bool,
    reaches: [f64; DEPTHS.len()],
    lattices: Arc<[[Cache<Lattice>; SIZES.len()]; DEPTHS.len() + SHORTER.0]>,
    /// For a survey, and in full.
    graded: Arc<Cache<[Graded; 2]>>,
    failures: Arc<Failures>,
}

impl Split {
    pub(super) fn seconds(parts: &Parts) -> f64 {
        match parts.kinds() {
            Some(kinds @ 1..) => 0.3 + 1e-6 * kinds as f64,
            _ => 0.1 + 5e-4 * parts.single.len() as f64,
        }
    }

    /// It does if all that varies is lives, or is clusters of many listed losses.
    pub(super) fn suits(parts: &Parts, step: impl Fn() -> Option<f64>) -> Cost {
        let (count, needs) =
            (parts.single.len(), "dozens of lives, or of listed losses that happen at rates");
        if parts.poisson.is_empty() {
            costing((2..TOO_MANY).contains(&count), 0.0, needs)?;
            let lives: Vec<_> = parts
                .single
                .iter()
                .map(|part| parts.life(part))
                .collect::<Option<_>>()
                .ok_or(needs)?;
            let usual = || lives.iter().flatten().filter(|own| own.at == 0.0).map(|own| own.mass);
            let is_peaked = || Rounding::of(parts, step()).is_some_and(|own| own.echo() > PEAKED);
            // A weight on the least total needs its probability, which must not underflow.
            let suits = usual().product::<f64>() > 1e-200
                && (count < CROWD || count as f64 - usual().sum::<f64>() < CLAIMS || is_peaked());
            return costing(suits, 0.0, "lives with few claims in a year, or few odd amounts");
        }
        let kinds = parts.kinds().unwrap_or(0);
        costing(parts.are_events() && parts.rate <= MOST_RATE && kinds >= FEWEST, 0.0, needs)
    }

    pub(super) fn new(parts: &Arc<Parts>, step: Option<f64>) -> Result<Self> {
        let (amounts, (lattices, graded)) = (Arc::new(Amounts::new(parts)?), Default::default());
        if !(amounts.mean > 0.0) {
            return Err(unsuited("no loss can happen"));
        }
        // Splitting moves some totals up.
        let reaches = DEPTHS.map(|depth| 1.01 * amounts.reach(depth));
        let is_odd = !amounts.are_lives() || amounts.are_odd();
        let is_coarse = |own: &Rounding| reaches[0] < own.unit * f64::from(1 << SIZES[FINE - 1].0);
        let has_step = step.is_some_and(|step| reaches[0] < step * f64::from(1 << SIZES[FINE].0));
        let rounding = (!has_step).then(|| Rounding::of(parts, step)).flatten().filter(is_coarse);
        let split = Self {
            parts: parts.clone(),
            step,
            amounts,
            is_odd: is_odd || rounding.is_some(),
            rounding: rounding.map(Arc::new),
            is_rough: false,
            reaches,
            lattices,
            graded,
            failures: Arc::default(),
        };
        if !split.is_odd && split.exact_step(DEPTHS.len() + SHORTER.0 - 1, FINE).is_none() {
            Err(unsuited("many outcomes share each total"))
        } else if split.amounts.are_lives() && split.cells()?.is_exact()? {
            Err(unsuited("cells keep every atom"))
        } else {
            Ok(split)
        }
    }

    /// The same total on graded cells.
    pub(super) fn cells(&self) -> Result<&Graded> {
        let both = self.graded.get(|| {
            let cells = Graded::new(&self.parts, self.step, None)?;
            let cells = cells.jagged(self.is_odd && self.amounts.are_light());
            Ok([cells.surveyed(), cells])
        });
        Ok(&both?[usize::from(!self.is_rough)])
    }

    fn made(&self, tier: usize, size: usize) -> Option<&Lattice> {
        self.failures.ok("a lattice for ranks", self.lattice(tier, size))
    }

    /// The fine lattice that reaches well beyond a `level`, and how far splitting may have moved a
    /// total on it.
    fn blurred(&self, level: Probability) -> Option<(&Lattice, f64)> {
        let tier = DEPTHS.iter().position(|depth| level.complement().ln() > 12.0 - depth)?;
        let lattice = self.made(tier, FINE).filter(|_| level.value() > 1e-10)?;
        // Splitting moves each claim by less than a step, and by none on average.
        let claims = if self.amounts.are_lives() { 4.0 } else { 2.0 } + self.amounts.rate.sqrt();
        Some((lattice, if lattice.is_exact { 0.0 } else { lattice.step * claims }))
    }

    /// The same near a `total`.
    fn around(&self, total: f64) -> Option<(&Lattice, f64)> {
        let tier = self.reaches.iter().position(|reach| total - self.parts.origin < *reach)?;
        self.blurred(self.made(tier, ROUGH)?.cdf(total + self.slack(total)))
    }

    /// Whether it knows the ranks there as well as cells would. If not, it still bounds their answer.
    fn suffices(&self, lattice: &Lattice, blur: f64, total: f64) -> bool {
        let [from, to] = [-blur, blur].map(|by| lattice.cdf(total + by));
        // Cells keep a heavy atom where it is.
        let is_plain = to.ln_minus(from).exp() < 0.05 * to.nearer_tail().value();
        let is_close = is_plain && blur <= BLURRED * (total - self.parts.origin);
        lattice.is_exact || (is_close && (self.is_rough || self.amounts.events.len() >= MANY))
    }
}

impl Profile for Split {
    fn engine(&self) -> Engine {
        Engine::Lattice
    }

    fn method(&self) -> Option<&'static str> {
        Some("split-amounts")
    }

    fn needs_pole(&self, _: Change) -> bool {
        false
    }

    fn support(&self) -> [f64; 2] {
        self.parts.support()
    }

    fn average(&self, change: Change, mut wanted: Wanted) -> Result<Average> {
        self.settle(change, &mut wanted)
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        let Some((lattice, blur)) = self.around(total) else { return self.cells()?.cdf(total) };
        if self.suffices(lattice, blur, total) {
            return Ok(lattice.cdf(total + self.slack(total)));
        }
        let ([least, most], own) =
            ([-blur, blur].map(|by| lattice.cdf(total + by)), self.cells()?.cdf(total)?);
        Ok(if own < least {
            least
        } else if own > most {
            most
        } else {
            own
        })
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        let found = self.blurred(level).and_then(|own| Some((own, own.0.quantile(level)?)));
        let Some(((lattice, blur), total)) = found else { return self.cells()?.quantile(level) };
        if self.suffices(lattice, blur, total) {
            return Ok(total);
        }
        let own = self.cells()?.quantile(level)?;
        Ok(if (own - total).abs() <= blur { own } else { total })
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        let of_cells = || self.cells().map_or(quantile.abs(), |own| own.quantile_error(quantile));
        match self.around(quantile) {
            Some((lattice, blur)) if self.suffices(lattice, blur, quantile) => blur,
            Some((_, blur)) => of_cells().min(2.0 * blur),
            None => of_cells(),
        }
    }

    fn conditional_means(&self, _: f64, _: &mut [f64]) -> Result<f64> {
        Err(unsuited("a single total is narrower than its step"))
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        self.conditional_means(total, slopes).map(drop)
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        self.failures.ok("cells for slopes", self.cells())?.rate(change, members)
    }

    fn expectation(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        self.cells().map_or_else(|error| Some(Err(error)), |graded| graded.expectation(jump, f))
    }

    fn slices(&self, count: usize, top: f64) -> Option<Result<[Vec<Slice>; 2]>> {
        let cells = || self.failures.ok("cells for slices", self.cells());
        self.amounts.are_lives().then(cells)??.slices(count, top)
    }

    fn is_dear(&self) -> bool {
        true
    }

    fn roughly(&self) -> Option<Arc<dyn Profile>> {
        Some(Arc::new(Self { is_rough: true, ..self.clone() }))
    }

    fn failures(&self) -> Vec<String> {
        let of_cells = self.graded.ready().into_iter().flat_map(|own| own[1].failures());
        self.failures.all().into_iter().chain(of_cells).collect()
    }

    fn ln_density(&self, _: f64) -> Result<Option<f64>> {
        Ok(None)
    }

    fn steps(&self) -> Option<Cow<'_, Steps>> {
        None
    }

    fn is_mixed(&self) -> bool {
        true
    }

    fn ends_in_atom(&self) -> bool {
        self.amounts.are_lives() && self.cells().is_ok_and(Graded::ends_in_atom)
    }

    fn slack(&self, total: f64) -> f64 {
        self.parts.slack(total)
    }

    fn least_positive(&self) -> f64 {
        self.parts.least_positive(0.0)
    }
}
