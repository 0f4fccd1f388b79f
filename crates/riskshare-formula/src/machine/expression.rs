//! Writing one step, with no more brackets than it needs.

use riskshare_numerics::show;

use crate::node::{Node, Operator, Symbol};
use crate::{Formula, Function};

/// How tightly an expression holds together.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Sum,
    Product,
    Atom,
}

/// What differs between Python and a spreadsheet.
pub(super) trait Language {
    /// What stands on each side of an operator.
    const GAP: &str;

    /// How to refer to step `k`, if it stands on its own.
    fn reference(&self, k: usize) -> Option<String>;

    /// A call, where `@x`, `@a` and `@c` stand for its operands and `@X` and `@A` for the same in
    /// brackets where needed.
    fn template(&self, function: Function) -> &'static str;

    fn branch(&self, test: &str, yes: &str, no: &str) -> String;

    fn number(&self, value: f64) -> String {
        show(value)
    }
}

/// A formula with its constants worked out.
pub(super) struct Folded<'a> {
    pub(super) formula: &'a Formula,
    /// The value of each step that is printed as a number.
    constants: Vec<Option<f64>>,
    /// Whether each step is needed, and is not one of those.
    pub(super) used: Vec<bool>,
}

impl Symbol {
    pub(super) fn identifier(self) -> String {
        let (base, own) = self.name.split_once('_').unwrap_or((self.name, ""));
        let member = self.member.map_or(String::new(), |i| (i + 1).to_string());
        let repeat = if self.repeat == 0 { String::new() } else { format!("n{}", self.repeat + 1) };
        let parts: Vec<&str> =
            [base, &member, own, &repeat].into_iter().filter(|part| !part.is_empty()).collect();
        if parts == ["lambda"] { "lambda_".into() } else { parts.join("_") }
    }
}

impl<'a> Folded<'a> {
    pub(super) fn new(formula: &'a Formula) -> Self {
        let mut constants: Vec<Option<f64>> = Vec::with_capacity(formula.nodes.len());
        for (node, value) in formula.nodes.iter().zip(formula.values(0.0, 0.0)) {
            let constant = match node {
                Node::Total | Node::Unknown(_) => false,
                Node::Given(..) => !formula.symbolic,
                _ => node.operands().iter().all(|&operand| constants[operand].is_some()),
            };
            constants.push(constant.then_some(value));
        }
        let mut folded = Self { formula, constants, used: Vec::new() };
        let capital = formula.equation.map(|equation| equation.capital);
        folded.used = folded.needed_for(formula.shares.iter().copied().chain(capital));
        folded
    }

    /// Whether each step is needed for one of the `roots`.
    pub(super) fn needed_for(&self, roots: impl IntoIterator<Item = usize>) -> Vec<bool> {
        let mut used = vec![false; self.constants.len()];
        roots.into_iter().for_each(|root| used[root] = true);
        for (k, node) in self.formula.nodes.iter().enumerate().rev() {
            used[k] &= self.constants[k].is_none();
            if used[k] {
                node.operands().into_iter().for_each(|operand| used[operand] = true);
            }
        }
        used
    }

    /// Step `k`, by its reference if it has one.
    pub(super) fn expression(&self, language: &impl Language, k: usize) -> String {
        self.write(language, k).0
    }

    /// What step `k` is, whether or not it has a reference.
    pub(super) fn definition(&self, language: &impl Language, k: usize) -> String {
        self.spelled_out(language, k).0
    }

    fn at_least(&self, language: &impl Language, needed: Binding, k: usize) -> String {
        let (text, binding) = self.write(language, k);
        if binding >= needed { text } else { format!("({text})") }
    }

    fn write(&self, language: &impl Language, k: usize) -> (String, Binding) {
        match (self.constants[k], language.reference(k)) {
            (Some(value), _) => literal(language, value),
            (None, Some(reference)) => (reference, Binding::Atom),
            (None, None) => self.spelled_out(language, k),
        }
    }

    fn spelled_out(&self, language: &impl Language, k: usize) -> (String, Binding) {
        match self.formula.nodes[k] {
            Node::Number(value) | Node::Given(_, value) => literal(language, value),
            Node::Total | Node::Unknown(_) => {
                (language.reference(k).unwrap_or_default(), Binding::Atom)
            }
            Node::Named(_, body) => self.write(language, body),
            Node::Negative(a) => {
                (format!("-{}", self.at_least(language, Binding::Product, a)), Binding::Sum)
            }
            Node::Binary(operator, a, b) => self.binary(language, operator, a, b),
            Node::Call(function, operands) => {
                (self.fill(language, language.template(function), operands), Binding::Atom)
            }
            Node::Branch(test, yes, no) => match self.constants[test] {
                Some(value) => self.write(language, if value > 0.0 { yes } else { no }),
                None => {
                    let [test, yes, no] = [test, yes, no].map(|k| self.expression(language, k));
                    (language.branch(&test, &yes, &no), Binding::Atom)
                }
            },
        }
    }

    fn binary<L: Language>(
        &self,
        language: &L,
        operator: Operator,
        a: usize,
        b: usize,
    ) -> (String, Binding) {
        let right = |needed| self.at_least(language, needed, b);
        let (sign, right, binding) = match (operator, self.constants[a], self.constants[b]) {
            (Operator::Add | Operator::Subtract, _, Some(0.0))
            | (Operator::Multiply | Operator::Divide, _, Some(1.0)) => {
                return self.write(language, a);
            }
            (Operator::Add, Some(0.0), _) | (Operator::Multiply, Some(1.0), _) => {
                return self.write(language, b);
            }
            (Operator::Add | Operator::Subtract, _, Some(value)) if value < 0.0 => (
                if operator == Operator::Add { "-" } else { "+" },
                language.number(-value),
                Binding::Sum,
            ),
            (Operator::Add, ..) => ("+", right(Binding::Product), Binding::Sum),
            (Operator::Subtract, ..) => ("-", right(Binding::Product), Binding::Sum),
            (Operator::Multiply, ..) => ("*", right(Binding::Atom), Binding::Product),
            (Operator::Divide, ..) => ("/", right(Binding::Atom), Binding::Product),
        };
        (
            format!("{}{gap}{sign}{gap}{right}", self.at_least(language, binding, a), gap = L::GAP),
            binding,
        )
    }

    /// A `template` with its operands put in.
    pub(super) fn fill(
        &self,
        language: &impl Language,
        template: &str,
        [x, a, c]: [usize; 3],
    ) -> String {
        let (bare, whole) = (Binding::Sum, Binding::Atom);
        let marks = [
            ("@x", bare, x),
            ("@X", whole, x),
            ("@a", bare, a),
            ("@A", whole, a),
            ("@c", whole, c),
        ];
        let put = |text: String, (mark, binding, k)| {
            if text.contains(mark) {
                text.replace(mark, &self.at_least(language, binding, k))
            } else {
                text
            }
        };
        marks.into_iter().fold(template.to_owned(), put)
    }
}

fn literal(language: &impl Language, value: f64) -> (String, Binding) {
    (language.number(value), if value < 0.0 { Binding::Sum } else { Binding::Atom })
}
