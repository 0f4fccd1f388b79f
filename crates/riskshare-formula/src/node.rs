//! The steps of a recorded formula, with their values and their derivatives.

use crate::Function;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Symbol {
    /// ASCII, with Greek letters spelled out and an optional subscript after `_`.
    pub(crate) name: &'static str,
    pub(crate) member: Option<usize>,
    /// How many earlier symbols have the same name and member.
    pub(crate) repeat: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// One step. Its operands are the indices of earlier steps.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Node {
    Number(f64),
    Total,
    Unknown(Symbol),
    Given(Symbol, f64),
    Named(Symbol, usize),
    Negative(usize),
    Binary(Operator, usize, usize),
    /// The argument, and then two parameters that do not vary.
    Call(Function, [usize; 3]),
    Branch(usize, usize, usize),
}

impl Node {
    pub(crate) fn value(self, earlier: &[f64], total: f64, unknown: f64) -> f64 {
        match self {
            Self::Number(value) | Self::Given(_, value) => value,
            Self::Total => total,
            Self::Unknown(_) => unknown,
            Self::Named(_, a) => earlier[a],
            Self::Negative(a) => -earlier[a],
            Self::Binary(Operator::Add, a, b) => earlier[a] + earlier[b],
            Self::Binary(Operator::Subtract, a, b) => earlier[a] - earlier[b],
            Self::Binary(Operator::Multiply, a, b) => earlier[a] * earlier[b],
            Self::Binary(Operator::Divide, a, b) => earlier[a] / earlier[b],
            Self::Call(function, operands) => function.evaluate(operands.map(|k| earlier[k])),
            Self::Branch(test, yes, no) => earlier[if earlier[test] > 0.0 { yes } else { no }],
        }
    }

    /// The derivative in the total or in the unknown, from all `values`, the step's `own` value and
    /// the `earlier` derivatives.
    pub(crate) fn rate(self, values: &[f64], own: f64, earlier: &[f64], by_unknown: bool) -> f64 {
        // What does not vary adds nothing, even beside an infinite factor.
        let chain = |k: usize, factor: &dyn Fn() -> f64| {
            if earlier[k] == 0.0 { 0.0 } else { earlier[k] * factor() }
        };
        match self {
            Self::Number(_) | Self::Given(..) => 0.0,
            Self::Total => f64::from(!by_unknown),
            Self::Unknown(_) => 1.0,
            Self::Named(_, a) => earlier[a],
            Self::Negative(a) => -earlier[a],
            Self::Binary(Operator::Add, a, b) => earlier[a] + earlier[b],
            Self::Binary(Operator::Subtract, a, b) => earlier[a] - earlier[b],
            Self::Binary(Operator::Multiply, a, b) => {
                chain(a, &|| values[b]) + chain(b, &|| values[a])
            }
            Self::Binary(Operator::Divide, a, b) => {
                chain(a, &|| 1.0 / values[b]) - chain(b, &|| own / values[b])
            }
            Self::Call(function, operands) => {
                chain(operands[0], &|| function.derivative(operands.map(|k| values[k]), own))
            }
            Self::Branch(test, yes, no) => earlier[if values[test] > 0.0 { yes } else { no }],
        }
    }

    pub(crate) fn operands(self) -> Vec<usize> {
        match self {
            Self::Number(_) | Self::Total | Self::Unknown(_) | Self::Given(..) => vec![],
            Self::Named(_, a) | Self::Negative(a) => vec![a],
            Self::Binary(_, a, b) => vec![a, b],
            Self::Call(_, operands) => operands.into(),
            Self::Branch(test, yes, no) => vec![test, yes, no],
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Equation {
    pub(crate) capital: usize,
    pub(crate) domain: [f64; 2],
    pub(crate) step: f64,
}
