//! Formulas that are made of others: a blend, two tiers, and a clamp.

use crate::node::{Equation, Node};
use crate::{Formula, Mathematics, Recorder, Scalar, Term, written};

/// The one equation that some formulas have between them, or `None` if they have more.
fn only_equation<'a>(formulas: impl IntoIterator<Item = &'a Formula>) -> Option<Option<Equation>> {
    let mut equations = Vec::new();
    for formula in formulas {
        (!formula.nodes.is_empty()).then_some(())?;
        equations.extend(formula.equation);
    }
    (equations.len() <= 1).then(|| equations.pop())
}

fn finish(recorder: &Recorder, shares: &[Term], equation: Option<(Term, Equation)>) -> Formula {
    match equation {
        Some((capital, own)) => {
            recorder.finish_with_equation(shares, capital, own.domain, own.step)
        }
        None => recorder.finish(shares),
    }
}

/// The weighted sum of some `parts`, unless more than one has an equation. `model` has the symbols
/// that they have in common.
pub fn blended(parts: &[(f64, &str, Formula)], model: Mathematics) -> Option<Formula> {
    let equation = only_equation(parts.iter().map(|part| &part.2))?;
    let (recorder, mut capital) = (Recorder::default(), None);
    let (total, mut shares) =
        (recorder.total(), vec![Term::from(0.0); parts.first()?.2.shares.len()]);
    for (weight, _, formula) in parts {
        let (own, equation) = recorder.replay(formula, total, |member| member);
        shares
            .iter_mut()
            .zip(own)
            .for_each(|(share, own)| *share = *share + total.given("w", *weight) * own);
        capital = capital.or(equation);
    }
    let formula = finish(&recorder, &shares, capital.zip(equation));
    let faces = parts
        .iter()
        .map(|(weight, name, formula)| Some((*weight, *name, formula.mathematics.as_deref()?)));
    Some(match faces.collect::<Option<Vec<_>>>() {
        Some(faces) => written(formula, model.blended(&faces)),
        None => formula,
    })
}

/// The shares of an `outer` formula, each split again by the `inner` formula of its group, which
/// comes with its members. Only the outer one may have an equation.
pub fn tiered(outer: &Formula, inner: &[(&[usize], Option<Formula>)]) -> Option<Formula> {
    only_equation(inner.iter().flat_map(|group| &group.1))?.is_none().then_some(())?;
    let (equation, recorder) = (only_equation([outer])?, Recorder::default());
    let (totals, capital) = recorder.replay(outer, recorder.total(), |group| group);
    let mut shares = vec![Term::from(0.0); inner.iter().map(|group| group.0.len()).sum()];
    for ((members, formula), total) in inner.iter().zip(totals) {
        let total = total.named("g");
        let place = |k: usize| members.get(k).copied().unwrap_or(k);
        let own = formula
            .as_ref()
            .map_or(vec![total], |formula| recorder.replay(formula, total, place).0);
        members.iter().zip(own).for_each(|(&i, own)| shares[i] = own);
    }
    Some(finish(&recorder, &shares, capital.zip(equation)))
}

/// The shares of `free` at a notional total, each held between its floor and its cap. That total
/// lies in `range`, and is of about this `size`.
pub fn clamped(free: &Formula, bounds: &[[f64; 2]], range: [f64; 2], size: f64) -> Option<Formula> {
    let (equation, recorder) = (only_equation([free])?, Recorder::default());
    // With an equation of its own, its level stands for the notional total, unless it needs both.
    let mut has_total = Vec::with_capacity(free.nodes.len());
    for node in &free.nodes {
        has_total
            .push(matches!(node, Node::Total) || node.operands().iter().any(|&k| has_total[k]));
    }
    (equation.is_none() || !free.shares.iter().any(|&share| has_total[share])).then_some(())?;
    let total = if equation.is_some() { recorder.total() } else { recorder.unknown("Y") };
    let mut shares = recorder.replay(free, total, |member| member).0;
    for (i, (share, &[floor, cap])) in shares.iter_mut().zip(bounds).enumerate() {
        total.for_member(i, || {
            if floor.is_finite() {
                *share = share.named("G").greater(total.given("floor", floor));
            }
            if cap.is_finite() {
                let (own, cap) = (share.named("G"), total.given("cap", cap));
                *share = (own - cap).if_positive(|| cap, || own);
            }
            *share = share.named("H");
        });
    }
    let own = equation.unwrap_or(Equation { capital: 0, domain: range, step: size });
    let formula = finish(&recorder, &shares, Some((Term::sum(shares.iter().copied()), own)));
    Some(match free.mathematics.as_deref() {
        Some(mathematics) => written(formula, mathematics.clamped(bounds)),
        None => formula,
    })
}
