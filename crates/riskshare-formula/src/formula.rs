//! A finished formula.

use std::fmt;
use std::sync::Arc;

use crate::node::{Equation, Node};
use crate::{Mathematics, machine, mathematics};

/// A way to write a formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notation {
    /// The mathematics, in Unicode text.
    Text,
    /// The mathematics, for a LaTeX document that loads amsmath.
    Latex,
    /// A module that defines `shares(total)` on math and scipy.special.
    Python,
    /// Tab-separated cells to paste at A1. The total goes in B1.
    Spreadsheet,
    /// The mathematics, as a module that defines `s`, `parameters`, `shares`, `theta` and `equation`
    /// on sympy. The parameters are the pool's own numbers. `named_shares` are the same shares in
    /// the symbols of `definitions`.
    Sympy,
}

/// The formula needs a function that the notation does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("this formula needs {0}")]
pub struct MissingFunction(pub(crate) &'static str);

/// The shares at an unknown, for a formula that has no arithmetic of its own.
#[derive(Clone)]
struct Computed(Arc<dyn Fn(f64) -> Vec<f64> + Send + Sync>);

impl fmt::Debug for Computed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Computed")
    }
}

/// Every member's share as an expression in the total s, perhaps up to one equation.
#[derive(Clone, Debug)]
pub struct Formula {
    pub(crate) nodes: Vec<Node>,
    pub(crate) shares: Vec<usize>,
    pub(crate) equation: Option<Equation>,
    computed: Option<Computed>,
    pub(crate) mathematics: Option<Arc<Mathematics>>,
    pub(crate) members: Vec<String>,
    pub(crate) range: [f64; 2],
    /// A total within the range.
    pub(crate) typical: f64,
    pub(crate) symbolic: bool,
    pub(crate) digits: usize,
}

/// `formula` for members with these `names`, holding for the totals in `range`, near `typical`.
pub fn of_rule(mut formula: Formula, names: &[String], range: [f64; 2], typical: f64) -> Formula {
    formula.members.iter_mut().zip(names).for_each(|(member, name)| member.clone_from(name));
    let typical = if typical.is_finite() { typical } else { 1.0 }.max(range[0]).min(range[1]);
    Formula { range, typical, ..formula }
}

/// `formula` with its face for people.
pub fn written(formula: Formula, mathematics: Mathematics) -> Formula {
    Formula { mathematics: mathematics.is_whole().then(|| Arc::new(mathematics)), ..formula }
}

/// A formula whose `shares` at an unknown take more than arithmetic.
pub fn computed(
    members: usize,
    shares: impl Fn(f64) -> Vec<f64> + Send + Sync + 'static,
) -> Formula {
    Formula {
        computed: Some(Computed(Arc::new(shares))),
        ..Formula::new(Vec::new(), vec![0; members], None)
    }
}

/// The derivatives of the shares: in the unknown if there is one, and otherwise in the total.
pub fn rates(formula: &Formula, total: f64, unknown: f64) -> Option<Vec<f64>> {
    let (values, mut rates) =
        (formula.values(total, unknown), Vec::with_capacity(formula.nodes.len()));
    for (node, &own) in formula.nodes.iter().zip(&values) {
        rates.push(node.rate(&values, own, &rates, formula.equation.is_some()));
    }
    formula.shares.iter().map(|&share| rates.get(share).copied()).collect()
}

/// The shares as the mathematics has them, taken literally in floats. Tests hold the faces equal.
pub fn evaluate_mathematics(formula: &Formula, total: f64, unknown: f64) -> Option<Vec<f64>> {
    Some(formula.mathematics.as_ref()?.evaluate(total, unknown))
}

impl Formula {
    pub(crate) fn new(nodes: Vec<Node>, shares: Vec<usize>, equation: Option<Equation>) -> Self {
        let members = (1..=shares.len()).map(|i| format!("member {i}")).collect();
        let (range, computed, mathematics) = ([f64::NEG_INFINITY, f64::INFINITY], None, None);
        Self {
            nodes,
            shares,
            equation,
            computed,
            mathematics,
            members,
            range,
            typical: 0.0,
            symbolic: false,
            digits: 6,
        }
    }

    /// Keeps the pool's parameters as symbols, with all their values listed apart.
    #[must_use]
    pub fn in_symbols(self) -> Self {
        Self { symbolic: true, ..self }
    }

    /// Shows this many significant digits, from 1 to 17, in text and LaTeX. The default is 6. The
    /// other notations always have every digit.
    #[must_use]
    pub fn with_digits(self, digits: usize) -> Self {
        Self { digits: digits.clamp(1, 17), ..self }
    }

    /// The shares of `total`. It is `None` if the rule does not reach that total, or if the formula
    /// has an equation to solve first.
    pub fn evaluate(&self, total: f64) -> Option<Vec<f64>> {
        let ([low, high], rounding) = (self.range, 16.0 * f64::EPSILON * total.abs());
        let reached = total.is_finite() && low - rounding <= total && total <= high + rounding;
        let explicit = self.equation.is_none() && self.computed.is_none();
        (reached && explicit).then(|| self.evaluate_at(total, f64::NAN))
    }

    /// The shares of `total` when the unknown of the equation is `unknown`.
    pub fn evaluate_at(&self, total: f64, unknown: f64) -> Vec<f64> {
        if let Some(Computed(shares)) = &self.computed {
            return shares(unknown);
        }
        let values = self.values(total, unknown);
        self.shares.iter().map(|&share| values[share]).collect()
    }

    /// The formula written out. Members' names stay text in every notation.
    ///
    /// # Errors
    ///
    /// If the notation lacks a function that the formula needs.
    pub fn print(&self, notation: Notation) -> Result<String, MissingFunction> {
        let mathematics = || {
            self.mathematics
                .as_deref()
                .ok_or(MissingFunction("a function that only the Python form has"))
        };
        let lines = match notation {
            Notation::Text | Notation::Latex => {
                mathematics::page(self, mathematics()?, notation == Notation::Latex)
            }
            Notation::Sympy => mathematics::module(self, mathematics()?),
            _ if self.computed.is_some() => {
                return Err(MissingFunction("an integral; the sympy form has it"));
            }
            Notation::Python => machine::python(self),
            Notation::Spreadsheet => machine::sheet(self)?,
        };
        Ok(lines.join("\n") + "\n")
    }

    pub(crate) fn values(&self, total: f64, unknown: f64) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            values.push(node.value(&values, total, unknown));
        }
        values
    }
}
