//! Measuring which totals a family really reaches. The paper's conditions do not always make that
//! the support of the total.

use riskshare_aggregation::Trap;
use riskshare_distributions::{Error, Result};
use riskshare_inversion::{Inverse, Trend};
use riskshare_numerics::{Side, show};

use crate::{Facts, Family, Shape, inverse};

/// The furthest parameter towards `end` at which `capital` can be had, and the capital's limit.
fn walk(
    capital: &dyn Fn(f64) -> Result<f64>,
    start: (f64, f64),
    end: f64,
    step: f64,
) -> (f64, f64) {
    let (mut last, mut rises) = (start, [0.0; 2]);
    for k in 0..64 {
        let far = start.0 + (step * f64::from(k).exp2()).copysign(end - start.0);
        let parameter = if (end - far) * (end - start.0) > 0.0 { far } else { end };
        match Trap::default().value(capital(parameter)) {
            // The levels go on through those at which the capital is infinite, if it says so.
            value if value.is_infinite() => {
                let to_the_end = Trap::default().value(capital(end.clamp(-1e150, 1e150))) == value;
                return (if to_the_end { end } else { parameter }, value);
            }
            value if value.is_nan() => {
                // The family fails somewhere between, often at an end that it does not include.
                let mut failed = parameter;
                for _ in 0..60 {
                    let middle = last.0.midpoint(failed);
                    let found = capital(middle);
                    // Where noise sets in, there is no sharp end to find.
                    if matches!(found, Err(Error::Inaccurate(_)))
                        && (middle - last.0).abs() < 0.1 * step
                    {
                        break;
                    }
                    match Trap::default().value(found) {
                        value if value.is_nan() => failed = middle,
                        value => last = (middle, value),
                    }
                }
                return last;
            }
            value => (rises, last) = ([rises[1], value - last.1], (parameter, value)),
        }
        if parameter == end || (k > 8 && rises == [0.0; 2] && last.1 != start.1) {
            return last;
        }
    }
    let unbounded = rises[1] != 0.0 && rises[1].abs() >= 0.99 * rises[0].abs();
    (end, if unbounded { f64::INFINITY.copysign(rises[1]) } else { last.1 })
}

/// `family`'s facts with its reach measured, and its levels cut to where it can be evaluated.
pub(crate) fn measure(family: &dyn Family) -> Result<Facts> {
    let levels = family.facts().levels.unwrap_or_default();
    let ([low, high], capital) = (levels.ends(), |parameter| family.aggregate(parameter, f64::NAN));
    if !(low <= high) {
        return Err(Error::invalid(
            "the levels",
            format!("run from {} to {}", show(low), show(high)),
        ));
    }
    let (levels, values) = if levels.trend() == Trend::Continuous {
        let mut trap = Trap::default();
        let mut values = [f64::INFINITY, f64::NEG_INFINITY];
        let record = |parameter| {
            let value = trap.value(capital(parameter));
            values = [values[0].min(value), values[1].max(value)];
            if value.is_nan() { value } else { 0.0 }
        };
        if let Err(riskshare_inversion::Error::Undefined { .. }) =
            inverse(&levels).cross(record, 1.0)
        {
            return Err(trap.into_error("the family's range"));
        }
        (levels, values)
    } else {
        let margin = levels.step().min(0.5 * (high - low));
        let start =
            if low < 0.0 && 0.0 < high { 0.0 } else { 0f64.max(low + margin).min(high - margin) };
        let start = (start, capital(start)?);
        let ends = [low, high].map(|end| walk(&capital, start, end, levels.step()));
        (levels.restricted(ends.map(|end| end.0)), ends.map(|end| end.1))
    };
    // A capital that runs out of the engine's sight is on its way to the end of the support.
    let known = family.facts().reach;
    let reach = [values[0].min(values[1]), values[0].max(values[1])];
    let reach =
        Side::BOTH.map(|side| if reach[side].is_infinite() { known[side] } else { reach[side] });
    let slack =
        reach.map(|end| if end.is_finite() { 16.0 * f64::EPSILON * end.abs() } else { 0.0 });
    let reason = Some("the family's aggregate capital goes no further".into());
    Ok(Facts {
        levels: Some(levels),
        shape: Shape::Unknown,
        measured: [true; 2],
        reach,
        slack,
        reason,
        ..family.facts().clone()
    })
}

/// `family`'s facts, with its reach cut where only a sample keeps its capital finite.
///
/// The true capital grows without bound as a measure diverges. A sample's stays finite up to that
/// level, and the totals beyond have no level at all.
pub fn within_sample(family: &dyn Family) -> Facts {
    let mut facts = family.facts().clone();
    let sampled = facts.engine.is_sampled();
    let Some(levels) = facts.levels.filter(|levels| sampled && levels.trend() != Trend::Continuous)
    else {
        return facts;
    };
    let capital = |parameter| Trap::default().value(family.aggregate(parameter, f64::NAN));
    for (end, parameter) in Side::BOTH.into_iter().zip(levels.ends()) {
        let (side, far) =
            (end.flipped_if(levels.trend() == Trend::Falling), parameter.clamp(-1e150, 1e150));
        if !capital(far).is_infinite() || !capital(0.0).is_finite() {
            continue;
        }
        let diverges = |size: f64| f64::from(!capital(size.copysign(far)).is_finite());
        let crossing =
            Inverse::rising().on(0.0, far.abs()).near(0.0, levels.step()).cross(diverges, 1.0);
        let last = crossing.map_or(f64::NAN, |crossing| capital(crossing.left.x.copysign(far)));
        if last.abs() < 1e150 && (facts.reach[side] - last) * side.sign() > 0.0 {
            facts.stop_at(
                side,
                last,
                "the sample goes no further at a level where the measure is finite",
            );
            facts.measured[side] = true;
        }
    }
    facts
}
