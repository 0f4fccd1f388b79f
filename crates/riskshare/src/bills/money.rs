//! Amounts in exact decimals, and rounding that keeps their sum.

use riskshare_distributions::require;
use riskshare_numerics::magnitude;
use rust_decimal::RoundingStrategy::MidpointAwayFromZero;

use crate::{Decimal, Error, Result, Rule, Sharing, Side};

/// Remainders that agree to this many decimals of a unit tie, so that rounding noise decides nothing.
const REMAINDER_DECIMALS: u32 = 8;

fn too_long() -> Error {
    Error::invalid("the amounts", "need more than 28 digits")
}

/// a + b, unless a digit would be lost.
pub(super) fn add(a: Decimal, b: Decimal) -> Result<Decimal> {
    let (a, b) = (a.normalize(), b.normalize());
    a.checked_add(b)
        .filter(|sum| sum.is_zero() || sum.scale() >= a.scale().max(b.scale()))
        .ok_or_else(too_long)
}

fn in_units(amount: f64, unit: Decimal) -> Result<Decimal> {
    let units = Decimal::from_f64_retain(amount).and_then(|amount| amount.checked_div(unit));
    Ok(units.ok_or_else(too_long)?.round_dp(REMAINDER_DECIMALS))
}

/// The float nearest to `amount`.
pub(super) fn float(amount: Decimal) -> f64 {
    amount.to_string().parse().unwrap_or(f64::NAN)
}

/// The shortest decimal that reads as `amount`, if there is one.
pub(super) fn decimal(amount: f64) -> Option<Decimal> {
    amount.to_string().parse().ok()
}

/// The least and most units that each member may pay.
fn limits(rule: &Rule, unit: Decimal) -> Result<Vec<[Decimal; 2]>> {
    let bounds = rule.solver().bounds.map(|bounds| &*bounds.0);
    let own = |i: usize| {
        let units = |side: Side| decimal(bounds?[i][side])?.checked_div(unit);
        let [least, most] = [
            units(Side::Lower).map_or(Decimal::MIN, |units| units.ceil()),
            units(Side::Upper).map_or(Decimal::MAX, |units| units.floor()),
        ];
        if least <= most { Ok([least, most]) } else { Err(no_room()) }
    };
    (0..rule.members()).map(own).collect()
}

fn no_room() -> Error {
    Error::invalid(
        "the caps and floors",
        "leave no multiples of the rounding unit that add up to the total",
    )
}

/// Whole numbers within their `limits` that add up to `whole`, each as near to its part as may be.
fn largest_remainders(
    mut parts: Vec<Decimal>,
    whole: Decimal,
    limits: &[[Decimal; 2]],
) -> Result<Vec<Decimal>> {
    let residual = whole - parts.iter().sum::<Decimal>();
    let size: Decimal = parts.iter().map(Decimal::abs).sum();
    for part in parts.iter_mut().filter(|part| !part.is_zero()) {
        *part += residual * (part.abs() / size);
    }
    let mut rounded: Vec<Decimal> =
        parts.iter().zip(limits).map(|(part, own)| part.floor().clamp(own[0], own[1])).collect();
    let mut order: Vec<usize> = (0..parts.len()).collect();
    order.sort_by_cached_key(|&i| rounded[i] - parts[i]);
    let mut left = whole - rounded.iter().sum::<Decimal>();
    // Floors that were rounded up may have taken too much.
    let (step, side) = if left < Decimal::ZERO {
        (Decimal::NEGATIVE_ONE, Side::Lower)
    } else {
        (Decimal::ONE, Side::Upper)
    };
    if side == Side::Lower {
        order.reverse();
    }
    while !left.is_zero() {
        order.retain(|&i| rounded[i] != limits[i][side]);
        order.first().ok_or_else(no_room)?;
        for &i in &order {
            if !left.is_zero() {
                rounded[i] += step;
                left -= step;
            }
        }
    }
    Ok(rounded)
}

pub(super) fn total(amounts: impl IntoIterator<Item = Decimal>) -> Result<Decimal> {
    amounts.into_iter().try_fold(Decimal::ZERO, add)
}

/// What every share is a multiple of.
#[derive(Clone, Copy)]
pub(super) struct Unit(Decimal);

impl Unit {
    pub(super) fn new(unit: Decimal) -> Result<Self> {
        require::positive("the rounding unit", float(unit)).map(|_| Self(unit))
    }

    /// With at least the unit's decimals.
    pub(super) fn written(self, amount: Decimal) -> Decimal {
        let mut amount = amount.normalize();
        amount.rescale(amount.scale().max(self.0.scale()));
        amount
    }

    /// Fails unless an `amount`, which is called `what`, is a multiple of it.
    pub(super) fn require_multiple(self, what: &str, amount: Decimal) -> Result<()> {
        if amount.checked_rem(self.0).is_some_and(|rest| rest.is_zero()) {
            return Ok(());
        }
        let problem = format!(
            "is not a multiple of the rounding unit {}, so no rounded shares add up to it",
            self.0
        );
        Err(Error::invalid(format!("{what} {amount}"), problem))
    }

    fn money(self, units: Decimal) -> Result<Decimal> {
        let whole = units.round_dp_with_strategy(0, MidpointAwayFromZero);
        Ok(self.written(whole.checked_mul(self.0).ok_or_else(too_long)?))
    }

    /// The nearest multiple. The last digits of a float are noise, and must not decide a half.
    pub(super) fn round(self, amount: f64) -> Result<Decimal> {
        let meant = Decimal::from_scientific(&format!("{amount:.13e}"))
            .ok()
            .filter(|_| (1e-12..1e11).contains(&amount.abs()));
        self.money(
            meant
                .and_then(|own| own.checked_div(self.0))
                .map_or_else(|| in_units(amount, self.0), Ok)?,
        )
    }

    /// Multiples near these `parts` that add up to `whole`, which is a multiple.
    pub(super) fn split(self, parts: &[f64], whole: Decimal) -> Result<Vec<Decimal>> {
        self.split_within(parts, whole, &vec![[Decimal::MIN, Decimal::MAX]; parts.len()])
    }

    fn split_within(
        self,
        parts: &[f64],
        whole: Decimal,
        limits: &[[Decimal; 2]],
    ) -> Result<Vec<Decimal>> {
        let finest = f64::EPSILON * magnitude(parts);
        if !(float(self.0) >= finest) {
            let problem =
                format!("is finer than the shares, which are known to {finest:.0e} at best");
            return Err(Error::invalid(format!("the rounding unit {}", self.0), problem));
        }
        let units = parts.iter().map(|&part| in_units(part, self.0)).collect::<Result<_>>()?;
        let rounded =
            largest_remainders(units, whole.checked_div(self.0).ok_or_else(too_long)?, limits)?;
        rounded.into_iter().map(|units| self.money(units)).collect()
    }

    /// The same for a rule's shares, none of which is rounded past its cap or floor.
    pub(super) fn shares(self, sharing: &Sharing, whole: Decimal) -> Result<Vec<Decimal>> {
        self.split_within(sharing.shares(), whole, &limits(&sharing.rule, self.0)?)
    }

    /// Each of some capitals to the nearest unit within its bounds.
    pub(super) fn nearest(self, capitals: &Sharing) -> Result<Vec<Decimal>> {
        let own = |(&capital, [least, most]): (&f64, [Decimal; 2])| {
            self.money(in_units(capital, self.0)?.clamp(least, most))
        };
        capitals.shares().iter().zip(limits(&capitals.rule, self.0)?).map(own).collect()
    }
}
