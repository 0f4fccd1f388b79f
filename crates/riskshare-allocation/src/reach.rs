//! Measuring which totals a family really reaches. The paper's conditions do not always make that
//! the support of the total.

use riskshare_aggregation::{Engine, Trap};
use riskshare_distributions::{Error, Result, limits};
use riskshare_inversion::Trend;
use riskshare_numerics::show;

use crate::{Allocation, Facts, Family, Levels, Shape};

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
            value if value.is_infinite() => return (parameter, value),
            value if value.is_nan() => {
                // The family fails somewhere between, often at an end that it does not include.
                let mut failed = parameter;
                for _ in 0..60 {
                    let middle = last.0.midpoint(failed);
                    match Trap::default().value(capital(middle)) {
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
            levels.inverse().cross(record, 1.0)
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
        [0, 1].map(|side| if reach[side].is_infinite() { known[side] } else { reach[side] });
    let slack =
        reach.map(|end| if end.is_finite() { 16.0 * f64::EPSILON * end.abs() } else { 0.0 });
    let reason = Some("the family's aggregate capital goes no further".into());
    Ok(Facts {
        levels: Some(levels),
        shape: Shape::Unknown,
        reach,
        slack,
        reason,
        ..family.facts().clone()
    })
}

/// A user's own allocation family.
pub(crate) struct Measured<A> {
    allocation: A,
    facts: Facts,
}

impl<A: Allocation> Measured<A> {
    pub(crate) fn new(allocation: A) -> Result<Self> {
        if limits::MEMBERS.check(allocation.members())? == 0 {
            return Err(Error::invalid("the allocation", "has no members"));
        }
        let levels: Levels = allocation.levels();
        let facts =
            Facts { levels: Some(levels), ..Facts::new(allocation.members(), Engine::ClosedForm) };
        let unmeasured = Self { allocation, facts };
        Ok(Self { facts: measure(&unmeasured)?, ..unmeasured })
    }
}

impl<A: Allocation> Family for Measured<A> {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, parameter: f64, capitals: &mut [f64]) -> Result<f64> {
        self.allocation.capitals(parameter, capitals)?;
        if capitals.iter().sum::<f64>().is_nan() {
            let problem = format!("is undefined at the parameter {}", show(parameter));
            return Err(Error::invalid("the allocation", problem));
        }
        Ok(0.0)
    }
}
