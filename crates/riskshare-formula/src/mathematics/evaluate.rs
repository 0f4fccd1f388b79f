//! The mathematics taken literally in floats, to show its constants.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use riskshare_numerics::quadrature::integrate;
use riskshare_numerics::sum;

use super::expr::{Bound, Expr};
use super::{Mathematics, Meaning};

pub(super) struct Evaluation<'a> {
    mathematics: &'a Mathematics,
    /// The total, the unknown and the variable of an integral.
    inputs: [f64; 3],
    known: RefCell<HashMap<(&'a str, Vec<usize>), f64>>,
}

impl Mathematics {
    pub(crate) fn evaluate(&self, total: f64, unknown: f64) -> Vec<f64> {
        let evaluation = Evaluation::new(self, [total, unknown, f64::NAN]);
        let share = |i| {
            self.shares
                .as_ref()
                .map_or(f64::NAN, |share| evaluation.of(share, &Bound::default().with('i', i)))
        };
        (0..self.members).map(share).collect()
    }
}

impl<'a> Evaluation<'a> {
    pub(super) fn new(mathematics: &'a Mathematics, inputs: [f64; 3]) -> Self {
        Self { mathematics, inputs, known: RefCell::default() }
    }

    pub(super) fn symbol(&self, key: &'a str, at: Vec<usize>) -> f64 {
        match self.mathematics.meaning(key, &at) {
            Some(Meaning::Given(value)) => value,
            Some(Meaning::Defined(definition)) => {
                let (bound, place) = (Bound::of(&definition.name, &at), (key, at));
                let known = self.known.borrow().get(&place).copied();
                let value = known.unwrap_or_else(|| self.of(&definition.body, &bound));
                self.known.borrow_mut().insert(place, value);
                value
            }
            None if self
                .mathematics
                .equation
                .as_ref()
                .is_some_and(|equation| equation.0.key == key) =>
            {
                self.inputs[1]
            }
            None => match key {
                "s" => self.inputs[0],
                "x" => self.inputs[2],
                "pi" => std::f64::consts::PI,
                _ => f64::NAN,
            },
        }
    }

    pub(super) fn of(&self, expr: &'a Expr, bound: &Bound) -> f64 {
        let of = |expr| self.of(expr, bound);
        match expr {
            Expr::Number(value) => *value,
            Expr::Symbol(name) => self.symbol(&name.key, name.at(bound)),
            Expr::Negative(body) => -of(body),
            Expr::Sum(terms) => sum(terms.iter().map(of)),
            Expr::Product(factors) => factors.iter().map(of).product(),
            Expr::Quotient(parts) => of(&parts[0]) / of(&parts[1]),
            Expr::Power(parts) => of(&parts[0]).powf(of(&parts[1])),
            Expr::Call(special, arguments) => {
                (special.value)(&arguments.iter().map(of).collect::<Vec<_>>())
            }
            Expr::Over { is_product, index, except, body } => {
                let values = self
                    .mathematics
                    .range(*index, body, bound)
                    .filter(|&value| except.is_none_or(|other| bound.get(other) != value));
                let terms = values.map(|value| self.of(body, &bound.with(*index, value)));
                if *is_product { terms.product() } else { sum(terms) }
            }
            Expr::Integral(body) => {
                let in_logs = |y: f64| (y.abs().ln(), [y.signum()]);
                let at = |x: f64| {
                    Self::new(self.mathematics, [self.inputs[0], self.inputs[1], x]).of(body, bound)
                };
                let integral =
                    integrate(|x| in_logs(at(x)), &[f64::NEG_INFINITY, 0.0, f64::INFINITY], 1e-12);
                integral.values[0] * integral.ln_scale.exp()
            }
            Expr::Cases { positive, parts } => {
                let test = of(&parts[0]);
                of(&parts[if test > 0.0 || (!positive && test != 0.0) { 1 } else { 2 }])
            }
        }
    }

    /// `expr` with the indices that are `bound` put in, and numbers for all that is not `varying`.
    /// It is `None` if a sum varies.
    pub(super) fn with_numbers(
        &self,
        expr: &'a Expr,
        bound: &Bound,
        varying: &HashSet<&str>,
    ) -> Option<Expr> {
        if !expr.names().iter().any(|name| varying.contains(&*name.key)) {
            return Some(self.of(expr, bound)).filter(|value| value.is_finite()).map(Expr::Number);
        }
        let inner = |expr| self.with_numbers(expr, bound, varying);
        let all = |parts: &'a [Expr]| parts.iter().map(inner).collect::<Option<Vec<Expr>>>();
        Some(match expr {
            Expr::Symbol(name) => Expr::Symbol(name.fixed(&name.at(bound))),
            Expr::Negative(body) => scaled(vec![Expr::Number(-1.0), inner(body)?]),
            Expr::Sum(terms) => {
                let mut terms = all(terms)?;
                terms.retain(|term| !matches!(term, Expr::Number(0.0)));
                if terms.len() > 1 {
                    Expr::Sum(terms)
                } else {
                    terms.pop().unwrap_or(Expr::Number(0.0))
                }
            }
            Expr::Product(factors) => scaled(all(factors)?),
            Expr::Quotient(parts) => match [inner(&parts[0])?, inner(&parts[1])?] {
                [above, Expr::Number(below)] => scaled(vec![Expr::Number(below.recip()), above]),
                parts => Expr::Quotient(Box::new(parts)),
            },
            Expr::Power(parts) => Expr::Power(Box::new([inner(&parts[0])?, inner(&parts[1])?])),
            Expr::Call(special, arguments) => Expr::Call(special, all(arguments)?),
            _ => return None,
        })
    }
}

/// The product of `factors`, with their numbers gathered in front and its sign before those.
fn scaled(factors: Vec<Expr>) -> Expr {
    let (mut number, mut open, mut rest) = (1.0, factors, Vec::new());
    while let Some(factor) = open.pop() {
        match factor {
            Expr::Number(value) => number *= value,
            Expr::Product(inner) => open.extend(inner),
            Expr::Negative(body) => open.extend([Expr::Number(-1.0), *body]),
            factor => rest.insert(0, factor),
        }
    }
    if number == 0.0 {
        return Expr::Number(0.0);
    }
    let size = Expr::product(
        (number.abs() != 1.0)
            .then_some(Expr::Number(number.abs()))
            .into_iter()
            .chain(rest)
            .collect(),
    );
    if number < 0.0 { Expr::Negative(Box::new(size)) } else { size }
}
