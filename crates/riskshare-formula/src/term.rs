//! Recording arithmetic as it is done.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ops::{Add, Div, Mul, Neg, Sub};

use num_traits::{One, Zero};

use crate::node::{Equation, Node, Operator, Symbol};
use crate::{Formula, Function, Scalar};

/// Longer sums are cut into named parts, since spreadsheets and Python limit a line.
const LONGEST_SUM: usize = 24;

type Subscripted = (&'static str, Option<usize>);

/// Collects the steps of one formula.
#[derive(Debug, Default)]
pub struct Recorder {
    nodes: RefCell<Vec<Node>>,
    /// The nodes that have asked for each name and member, so that no two print alike.
    claims: RefCell<HashMap<Subscripted, Vec<usize>>>,
    member: Cell<Option<usize>>,
}

/// A [`Scalar`] that records instead of computing.
#[derive(Clone, Copy, Debug)]
pub struct Term<'a>(Content<'a>);

#[derive(Clone, Copy, Debug)]
enum Content<'a> {
    Number(f64),
    Recorded(&'a Recorder, usize),
}

impl Recorder {
    /// The realised total s.
    pub fn total(&self) -> Term<'_> {
        self.push(Node::Total)
    }

    /// The unknown of a formula that is explicit only up to one equation.
    pub fn unknown(&self, name: &'static str) -> Term<'_> {
        self.push(Node::Unknown(self.claim(name)))
    }

    /// The formula with these shares.
    pub fn finish(&self, shares: &[Term]) -> Formula {
        let shares = shares.iter().map(|&share| self.index(share)).collect();
        Formula::new(self.nodes.borrow().clone(), shares, None)
    }

    /// The formula with these shares at the unknown in `domain` for which `capital` equals the
    /// total. `capital` rises with the unknown if `step` is positive and falls if it is negative,
    /// and changes noticeably over one step from 0.
    pub fn finish_with_equation(
        &self,
        shares: &[Term],
        capital: Term,
        domain: [f64; 2],
        step: f64,
    ) -> Formula {
        let equation = Equation { capital: self.index(capital), domain, step };
        let shares = shares.iter().map(|&share| self.index(share)).collect();
        Formula::new(self.nodes.borrow().clone(), shares, Some(equation))
    }

    /// Records a `formula` again at this `total`, with new numbers for its members. It returns the
    /// shares, and the capital if there is an equation.
    pub(crate) fn replay<'a>(
        &'a self,
        formula: &Formula,
        total: Term<'a>,
        member: impl Fn(usize) -> usize,
    ) -> (Vec<Term<'a>>, Option<Term<'a>>) {
        let mut places: Vec<usize> = Vec::with_capacity(formula.nodes.len());
        for &node in &formula.nodes {
            if let Node::Unknown(symbol) | Node::Given(symbol, _) | Node::Named(symbol, _) = node {
                self.member.set(symbol.member.map(&member));
            }
            let term = match node {
                Node::Total => total,
                Node::Number(_) => self.push(node),
                Node::Unknown(symbol) => self.unknown(symbol.name),
                Node::Given(symbol, value) => self.given(symbol.name, value),
                Node::Named(symbol, a) => {
                    self.push(Node::Named(self.claim(symbol.name), places[a]))
                }
                Node::Negative(a) => self.push(Node::Negative(places[a])),
                Node::Binary(operator, a, b) => {
                    self.push(Node::Binary(operator, places[a], places[b]))
                }
                Node::Call(function, operands) => {
                    self.push(Node::Call(function, operands.map(|k| places[k])))
                }
                Node::Branch(test, yes, no) => {
                    self.push(Node::Branch(places[test], places[yes], places[no]))
                }
            };
            places.push(self.index(term));
        }
        self.member.set(None);
        let term = |k: usize| Term(Content::Recorded(self, places[k]));
        (
            formula.shares.iter().copied().map(term).collect(),
            formula.equation.map(|own| term(own.capital)),
        )
    }

    fn push(&self, node: Node) -> Term<'_> {
        let mut nodes = self.nodes.borrow_mut();
        nodes.push(node);
        Term(Content::Recorded(self, nodes.len() - 1))
    }

    fn index(&self, term: Term) -> usize {
        match term.0 {
            Content::Recorded(_, index) => index,
            Content::Number(value) => self.index(self.push(Node::Number(value))),
        }
    }

    /// A fresh symbol for the next node.
    fn claim(&self, name: &'static str) -> Symbol {
        let mut claims = self.claims.borrow_mut();
        let earlier = claims.entry((name, self.member.get())).or_default();
        earlier.push(self.nodes.borrow().len());
        Symbol { name, member: self.member.get(), repeat: earlier.len() - 1 }
    }

    fn given(&self, name: &'static str, value: f64) -> Term<'_> {
        let same =
            |&k: &usize| matches!(self.nodes.borrow()[k], Node::Given(_, old) if old == value);
        let key = (name, self.member.get());
        let known = self.claims.borrow().get(&key).and_then(|old| old.iter().copied().find(same));
        match known {
            Some(index) => Term(Content::Recorded(self, index)),
            None => self.push(Node::Given(self.claim(name), value)),
        }
    }
}

impl<'a> Term<'a> {
    fn record(self, other: Self, node: impl FnOnce(usize, usize) -> Node) -> Self {
        match (self.0, other.0) {
            (Content::Recorded(recorder, _), _) | (_, Content::Recorded(recorder, _)) => {
                recorder.push(node(recorder.index(self), recorder.index(other)))
            }
            (Content::Number(a), Content::Number(b)) => node(0, 1).value(&[a, b], 0.0, 0.0).into(),
        }
    }

    fn is(self, number: f64) -> bool {
        matches!(self.0, Content::Number(value) if value == number)
    }

    fn combine(self, operator: Operator, other: Self) -> Self {
        match operator {
            Operator::Add if self.is(0.0) => other,
            Operator::Multiply if self.is(1.0) => other,
            Operator::Multiply if self.is(0.0) || other.is(0.0) => Self::zero(),
            Operator::Add | Operator::Subtract if other.is(0.0) => self,
            Operator::Multiply | Operator::Divide if other.is(1.0) => self,
            _ => self.record(other, |a, b| Node::Binary(operator, a, b)),
        }
    }
}

impl From<f64> for Term<'_> {
    fn from(value: f64) -> Self {
        Self(Content::Number(value))
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $operator:ident),*) => {$(
        impl<R: Into<Self>> $name<R> for Term<'_> {
            type Output = Self;

            fn $method(self, other: R) -> Self {
                self.combine(Operator::$operator, other.into())
            }
        }
    )*};
}
operators!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);

impl Neg for Term<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.record(self, |a, _| Node::Negative(a))
    }
}

impl Zero for Term<'_> {
    fn zero() -> Self {
        0.0.into()
    }

    fn is_zero(&self) -> bool {
        self.is(0.0)
    }
}

impl One for Term<'_> {
    fn one() -> Self {
        1.0.into()
    }
}

impl Scalar for Term<'_> {
    fn given(self, symbol: &'static str, value: f64) -> Self {
        match self.0 {
            Content::Recorded(recorder, _) => recorder.given(symbol, value),
            Content::Number(_) => value.into(),
        }
    }

    fn named(self, symbol: &'static str) -> Self {
        match self.0 {
            Content::Recorded(recorder, k) => recorder.push(Node::Named(recorder.claim(symbol), k)),
            Content::Number(_) => self,
        }
    }

    fn for_member<R>(self, index: usize, body: impl FnOnce() -> R) -> R {
        let Content::Recorded(recorder, _) = self.0 else { return body() };
        let outer = recorder.member.replace(Some(index));
        let result = body();
        recorder.member.set(outer);
        result
    }

    fn apply_with(self, function: Function, [a, c]: [Self; 2]) -> Self {
        let recorder = |term: Self| {
            if let Content::Recorded(recorder, _) = term.0 { Some(recorder) } else { None }
        };
        match ([self, a, c].into_iter().find_map(recorder), [self.0, a.0, c.0]) {
            (Some(recorder), _) => {
                recorder.push(Node::Call(function, [self, a, c].map(|term| recorder.index(term))))
            }
            (None, numbers) => function
                .evaluate(
                    numbers
                        .map(|content| if let Content::Number(x) = content { x } else { f64::NAN }),
                )
                .into(),
        }
    }

    fn if_positive(self, yes: impl FnOnce() -> Self, no: impl FnOnce() -> Self) -> Self {
        match self.0 {
            Content::Number(value) if value > 0.0 => yes(),
            Content::Number(_) => no(),
            Content::Recorded(recorder, test) => {
                recorder.push(Node::Branch(test, recorder.index(yes()), recorder.index(no())))
            }
        }
    }

    fn sum(terms: impl IntoIterator<Item = Self>) -> Self {
        let terms: Vec<Self> = terms.into_iter().collect();
        let add = |terms: &[Self]| terms.iter().fold(Self::zero(), |sum, &term| sum + term);
        if terms.len() <= LONGEST_SUM {
            return add(&terms);
        }
        let parts: Vec<Self> =
            terms.chunks(LONGEST_SUM).map(|part| add(part).named("part")).collect();
        Self::sum(parts)
    }
}
