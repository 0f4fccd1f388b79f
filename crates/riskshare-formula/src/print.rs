//! Writing one expression, with no more brackets than it needs.

use std::collections::HashMap;

use riskshare_numerics::show;

use crate::formula::{Node, Operator, Symbol};
use crate::{Formula, Function, MissingFunction, Notation};

const GREEK: [&str; 11] =
    ["alpha", "beta", "gamma", "delta", "theta", "kappa", "lambda", "mu", "nu", "sigma", "omega"];

/// How tightly an expression holds together.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Sum,
    Product,
    Power,
    Atom,
}

pub(crate) struct Printer<'a> {
    formula: &'a Formula,
    notation: Notation,
    /// The value of each node that is printed as a number.
    constants: Vec<Option<f64>>,
    /// The nodes that get a line of their own, in order, the unknown among them.
    pub(crate) lines: Vec<usize>,
    /// The spreadsheet row of each of those.
    rows: HashMap<usize, usize>,
}

impl<'a> Printer<'a> {
    pub(crate) fn new(formula: &'a Formula, notation: Notation) -> Self {
        let values = formula.values(0.0, 0.0);
        let mut constants: Vec<Option<f64>> = Vec::with_capacity(values.len());
        for (node, value) in formula.nodes.iter().zip(values) {
            let constant = match node {
                Node::Total | Node::Unknown(_) => false,
                Node::Given(..) => !formula.symbolic,
                _ => node.operands().iter().all(|&operand| constants[operand].is_some()),
            };
            constants.push(constant.then_some(value));
        }
        let mut used = vec![false; constants.len()];
        let capital = formula.equation.map(|equation| equation.capital);
        formula.shares.iter().chain(&capital).for_each(|&root| used[root] = true);
        for (k, node) in formula.nodes.iter().enumerate().rev() {
            used[k] &= constants[k].is_none();
            if used[k] {
                node.operands().into_iter().for_each(|operand| used[operand] = true);
            }
        }
        let has_line = |&k: &usize| match formula.nodes[k] {
            Node::Unknown(_) => true,
            Node::Given(..) | Node::Named(..) => used[k],
            _ => false,
        };
        let mut lines: Vec<usize> = (0..used.len()).filter(has_line).collect();
        lines.sort_by_key(|&k| match formula.nodes[k] {
            Node::Unknown(_) => 0,
            Node::Given(..) => 1,
            _ => 2,
        });
        let rows = lines.iter().copied().zip(2..).collect();
        Self { formula, notation, constants, lines, rows }
    }

    /// The symbol of a line and its definition, which the unknown lacks.
    pub(crate) fn line(&self, k: usize) -> Result<(String, Option<String>), MissingFunction> {
        Ok(match self.formula.nodes[k] {
            Node::Given(symbol, value) => (self.symbol(symbol), Some(self.number(value).0)),
            Node::Named(symbol, body) => (self.symbol(symbol), Some(self.expression(body)?)),
            Node::Unknown(symbol) => (self.symbol(symbol), None),
            _ => (self.expression(k)?, None),
        })
    }

    pub(crate) fn expression(&self, k: usize) -> Result<String, MissingFunction> {
        self.at_least(Binding::Sum, k)
    }

    pub(crate) fn literal(&self, value: f64) -> String {
        self.number(value).0
    }

    fn symbol(&self, symbol: Symbol) -> String {
        let (base, own) = symbol.name.split_once('_').unwrap_or((symbol.name, ""));
        let member = symbol.member.map_or(String::new(), |i| (i + 1).to_string());
        let repeat =
            if symbol.repeat == 0 { String::new() } else { format!("n{}", symbol.repeat + 1) };
        let parts: Vec<&str> =
            [&member, own, &repeat].into_iter().filter(|p| !p.is_empty()).collect();
        match self.notation {
            Notation::Latex => {
                let base = match base {
                    _ if GREEK.contains(&base) => format!("\\{base}"),
                    _ if base.len() > 1 => format!("\\mathrm{{{base}}}"),
                    _ => base.to_owned(),
                };
                if parts.is_empty() { base } else { format!("{base}_{{{}}}", parts.join(",")) }
            }
            Notation::Python if parts.is_empty() && base == "lambda" => "lambda_".into(),
            _ => [&[base], &parts[..]].concat().join("_"),
        }
    }

    fn number(&self, value: f64) -> (String, Binding) {
        let binding = if value < 0.0 { Binding::Sum } else { Binding::Atom };
        let sign = if value < 0.0 { "-" } else { "" };
        let text = show(value);
        match (self.notation, text.split_once('e')) {
            (Notation::Latex, Some((digits, exponent))) => {
                let binding = if value < 0.0 { binding } else { Binding::Product };
                (format!("{digits} \\cdot 10^{{{exponent}}}"), binding)
            }
            (Notation::Latex, _) if value.is_infinite() => (format!("{sign}\\infty"), binding),
            (Notation::Python, _) if value.is_infinite() => (format!("{sign}math.inf"), binding),
            _ => (text, binding),
        }
    }

    fn at_least(&self, needed: Binding, k: usize) -> Result<String, MissingFunction> {
        let (text, binding) = self.write(k)?;
        Ok(match self.notation {
            _ if binding >= needed => text,
            Notation::Latex => format!("\\left({text}\\right)"),
            _ => format!("({text})"),
        })
    }

    fn write(&self, k: usize) -> Result<(String, Binding), MissingFunction> {
        if let Some(value) = self.constants[k] {
            return Ok(self.number(value));
        }
        let cells = self.notation == Notation::Spreadsheet;
        Ok(match self.formula.nodes[k] {
            Node::Number(value) => self.number(value),
            Node::Total => (if cells { "B1" } else { "s" }.into(), Binding::Atom),
            Node::Unknown(symbol) | Node::Given(symbol, _) | Node::Named(symbol, _) => {
                let cell = self.rows.get(&k).filter(|_| cells).map(|row| format!("B{row}"));
                (cell.unwrap_or_else(|| self.symbol(symbol)), Binding::Atom)
            }
            Node::Negative(a) => {
                (format!("-{}", self.at_least(Binding::Product, a)?), Binding::Sum)
            }
            Node::Binary(operator, a, b) => self.binary(operator, a, b)?,
            Node::Call(function, x, a) => self.call(function, x, a)?,
            Node::Branch(test, yes, no) => {
                if let Some(value) = self.constants[test] {
                    return self.write(if value > 0.0 { yes } else { no });
                }
                (self.branch(test, yes, no)?, Binding::Atom)
            }
        })
    }

    fn binary(
        &self,
        operator: Operator,
        a: usize,
        b: usize,
    ) -> Result<(String, Binding), MissingFunction> {
        let latex = self.notation == Notation::Latex;
        let gap = if self.notation == Notation::Spreadsheet { "" } else { " " };
        let (sign, right, binding) = match (operator, self.constants[a], self.constants[b]) {
            (Operator::Add | Operator::Subtract, _, Some(0.0))
            | (Operator::Multiply | Operator::Divide, _, Some(1.0)) => return self.write(a),
            (Operator::Add, Some(0.0), _) | (Operator::Multiply, Some(1.0), _) => {
                return self.write(b);
            }
            (Operator::Add | Operator::Subtract, _, Some(value)) if value < 0.0 => (
                if operator == Operator::Add { "-" } else { "+" },
                self.literal(-value),
                Binding::Sum,
            ),
            (Operator::Add, ..) => ("+", self.at_least(Binding::Product, b)?, Binding::Sum),
            (Operator::Subtract, ..) => ("-", self.at_least(Binding::Product, b)?, Binding::Sum),
            (Operator::Multiply, ..) if latex => {
                ("\\cdot", self.at_least(Binding::Product, b)?, Binding::Product)
            }
            (Operator::Multiply, ..) => ("*", self.at_least(Binding::Power, b)?, Binding::Product),
            (Operator::Divide, ..) if latex => {
                let fraction =
                    format!("\\frac{{{}}}{{{}}}", self.expression(a)?, self.expression(b)?);
                return Ok((fraction, Binding::Power));
            }
            (Operator::Divide, ..) => ("/", self.at_least(Binding::Power, b)?, Binding::Product),
        };
        Ok((format!("{}{gap}{sign}{gap}{right}", self.at_least(binding, a)?), binding))
    }

    fn call(
        &self,
        function: Function,
        x: usize,
        a: usize,
    ) -> Result<(String, Binding), MissingFunction> {
        let mut text = function.template(self.notation).map_err(MissingFunction)?.to_owned();
        let (bare, whole) = (Binding::Sum, Binding::Atom);
        for (mark, binding, k) in
            [("@x", bare, x), ("@X", whole, x), ("@a", bare, a), ("@A", whole, a)]
        {
            if text.contains(mark) {
                text = text.replace(mark, &self.at_least(binding, k)?);
            }
        }
        let power = matches!(function, Function::Square | Function::Power);
        Ok((text, if power { Binding::Power } else { Binding::Atom }))
    }

    fn branch(&self, test: usize, yes: usize, no: usize) -> Result<String, MissingFunction> {
        let (test, yes, no) = (self.expression(test)?, self.expression(yes)?, self.expression(no)?);
        Ok(match self.notation {
            Notation::Text | Notation::Python => format!("({yes} if {test} > 0 else {no})"),
            Notation::Spreadsheet => format!("IF({test}>0,{yes},{no})"),
            Notation::Latex => format!(
                r"\left.\begin{{cases}} {yes} & \text{{if }} {test} > 0 \\ {no} & \text{{otherwise}} \end{{cases}}\right\}}"
            ),
        })
    }
}
