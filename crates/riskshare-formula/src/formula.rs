//! A finished formula.

use crate::{Function, layout};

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
    Call(Function, usize, usize),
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
            Self::Call(function, x, a) => function.evaluate(earlier[x], earlier[a]),
            Self::Branch(test, yes, no) => earlier[if earlier[test] > 0.0 { yes } else { no }],
        }
    }

    pub(crate) fn operands(self) -> Vec<usize> {
        match self {
            Self::Number(_) | Self::Total | Self::Unknown(_) | Self::Given(..) => vec![],
            Self::Named(_, a) | Self::Negative(a) => vec![a],
            Self::Binary(_, a, b) | Self::Call(_, a, b) => vec![a, b],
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

/// A way to write a formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notation {
    /// Plain text.
    Text,
    /// Displayed equations for a LaTeX document that loads amsmath.
    Latex,
    /// A module that defines `shares(total)` on math and scipy.special.
    Python,
    /// Tab-separated cells to paste at A1. The total goes in B1.
    Spreadsheet,
}

/// The formula needs a function that spreadsheets do not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("this formula needs {0}, which spreadsheets lack; the Python form has it")]
pub struct MissingFunction(pub(crate) &'static str);

/// Every member's share as an expression in the total s, perhaps up to one equation.
#[derive(Clone, Debug)]
pub struct Formula {
    pub(crate) nodes: Vec<Node>,
    pub(crate) shares: Vec<usize>,
    pub(crate) equation: Option<Equation>,
    pub(crate) members: Vec<String>,
    pub(crate) range: [f64; 2],
    pub(crate) symbolic: bool,
}

/// `formula` for members with these `names`, holding for the totals in `range`.
pub fn of_rule(mut formula: Formula, names: &[String], range: [f64; 2]) -> Formula {
    formula.members.iter_mut().zip(names).for_each(|(member, name)| member.clone_from(name));
    Formula { range, ..formula }
}

impl Formula {
    pub(crate) fn new(nodes: Vec<Node>, shares: Vec<usize>, equation: Option<Equation>) -> Self {
        let members = (1..=shares.len()).map(|i| format!("member {i}")).collect();
        let range = [f64::NEG_INFINITY, f64::INFINITY];
        Self { nodes, shares, equation, members, range, symbolic: false }
    }

    /// Prints the pool's parameters as symbols, with their values listed apart.
    #[must_use]
    pub fn in_symbols(self) -> Self {
        Self { symbolic: true, ..self }
    }

    /// The shares of `total`. It is `None` if the rule does not reach that total, or if the formula
    /// has an equation to solve first.
    pub fn evaluate(&self, total: f64) -> Option<Vec<f64>> {
        let ([low, high], rounding) = (self.range, 16.0 * f64::EPSILON * total.abs());
        let reached = total.is_finite() && low - rounding <= total && total <= high + rounding;
        (reached && self.equation.is_none()).then(|| self.evaluate_at(total, f64::NAN))
    }

    /// The shares of `total` when the unknown of the equation is `unknown`.
    pub fn evaluate_at(&self, total: f64, unknown: f64) -> Vec<f64> {
        let values = self.values(total, unknown);
        self.shares.iter().map(|&share| values[share]).collect()
    }

    /// The formula written out. Members' names stay text in every notation.
    ///
    /// # Errors
    ///
    /// If a spreadsheet lacks a function that the formula needs.
    pub fn print(&self, notation: Notation) -> Result<String, MissingFunction> {
        layout::print(self, notation)
    }

    pub(crate) fn values(&self, total: f64, unknown: f64) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            values.push(node.value(&values, total, unknown));
        }
        values
    }
}
