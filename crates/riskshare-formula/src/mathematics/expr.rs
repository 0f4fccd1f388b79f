//! Expressions, and reading them from text.

use super::special::{SPECIALS, Special};

const INDICES: [char; 5] = ['i', 'j', 'k', 'l', 'r'];

/// The value of each index.
#[derive(Clone, Copy, Default)]
pub(super) struct Bound([usize; INDICES.len()]);

impl Bound {
    fn place(index: char) -> usize {
        INDICES.iter().position(|&known| known == index).unwrap_or(0)
    }

    pub(super) fn get(&self, index: char) -> usize {
        self.0[Self::place(index)]
    }

    pub(super) fn with(mut self, index: char, value: usize) -> Self {
        self.0[Self::place(index)] = value;
        self
    }

    /// The indices of `name` at the values `at`.
    pub(super) fn of(name: &Name, at: &[usize]) -> Self {
        name.indices()
            .zip(at)
            .fold(Self::default(), |bound, (index, &value)| bound.with(index, value))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Subscript {
    Index(char),
    /// An index at one value, counted from 0.
    At(usize),
    Tag(char),
}

#[derive(Clone)]
pub(super) struct Name {
    pub(super) base: String,
    pub(super) subscripts: Vec<Subscript>,
    /// The same for every value and letter of its indices.
    pub(super) key: String,
}

impl Name {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (base, rest) = text.split_once('_').unwrap_or((text, ""));
        let subscript = |c: char| match c.to_digit(10) {
            Some(digit @ 1..) => Subscript::At(digit as usize - 1),
            _ if INDICES.contains(&c) => Subscript::Index(c),
            _ => Subscript::Tag(c),
        };
        let subscripts: Vec<Subscript> = rest.chars().map(subscript).collect();
        let mark =
            |subscript: &Subscript| if let Subscript::Tag(tag) = subscript { *tag } else { '#' };
        let key = base
            .chars()
            .chain((!rest.is_empty()).then_some('_'))
            .chain(subscripts.iter().map(mark))
            .collect();
        (!base.is_empty() && base.chars().all(|c| c.is_ascii_alphabetic())).then(|| Self {
            base: base.into(),
            subscripts,
            key,
        })
    }

    /// With a further letter as a subscript.
    pub(super) fn tagged(&self, letter: char) -> Self {
        let key =
            format!("{}{}{letter}", self.key, if self.subscripts.is_empty() { "_" } else { "" });
        Self {
            key,
            subscripts: [&self.subscripts[..], &[Subscript::Tag(letter)]].concat(),
            base: self.base.clone(),
        }
    }

    pub(super) fn indices(&self) -> impl Iterator<Item = char> {
        self.subscripts.iter().filter_map(|subscript| {
            if let Subscript::Index(index) = subscript { Some(*index) } else { None }
        })
    }

    /// The values of its indices.
    pub(super) fn at(&self, bound: &Bound) -> Vec<usize> {
        let value = |subscript: &Subscript| match *subscript {
            Subscript::Index(index) => Some(bound.get(index)),
            Subscript::At(value) => Some(value),
            Subscript::Tag(_) => None,
        };
        self.subscripts.iter().filter_map(value).collect()
    }

    /// The name with its first indices at the values `at`.
    pub(super) fn fixed(&self, at: &[usize]) -> Self {
        let mut values = at.iter();
        let fix = |&subscript: &Subscript| match subscript {
            Subscript::Tag(_) => subscript,
            _ => values.next().map_or(subscript, |&value| Subscript::At(value)),
        };
        Self { subscripts: self.subscripts.iter().map(fix).collect(), ..self.clone() }
    }

    /// Each subscript as it is written.
    pub(super) fn marks(&self) -> Vec<String> {
        let mark = |subscript: &Subscript| match *subscript {
            Subscript::Index(c) | Subscript::Tag(c) => c.to_string(),
            Subscript::At(value) => (value + 1).to_string(),
        };
        self.subscripts.iter().map(mark).collect()
    }
}

#[derive(Clone)]
pub(super) enum Expr {
    Number(f64),
    Symbol(Name),
    Negative(Box<Expr>),
    Sum(Vec<Expr>),
    Product(Vec<Expr>),
    Quotient(Box<[Expr; 2]>),
    Power(Box<[Expr; 2]>),
    Call(&'static Special, Vec<Expr>),
    /// A sum or a product over an index, perhaps without the value of another.
    Over {
        is_product: bool,
        index: char,
        except: Option<char>,
        body: Box<Expr>,
    },
    /// Over all real x.
    Integral(Box<Expr>),
    /// A test, what holds if it is positive or else not 0, and what holds otherwise.
    Cases {
        positive: bool,
        parts: Box<[Expr; 3]>,
    },
}

/// The words, numbers and signs of `text`.
fn tokens(text: &str) -> Vec<&str> {
    let (mut rest, mut found) = (text.trim_start(), Vec::new());
    while let Some(first) = rest.chars().next() {
        let word = rest
            .find(|c: char| !(c.is_ascii_alphanumeric() || c == '_' || c == '.'))
            .unwrap_or(rest.len());
        let (token, after) = rest.split_at(word.max(first.len_utf8()));
        found.push(token);
        rest = after.trim_start();
    }
    found
}

/// `text` with each word replaced for which `new` has another.
pub fn rename(text: &str, new: impl Fn(&str) -> Option<String>) -> String {
    tokens(text).into_iter().map(|token| new(token).unwrap_or_else(|| token.into())).collect()
}

struct Parser<'a>(std::iter::Peekable<std::vec::IntoIter<&'a str>>);

impl Parser<'_> {
    fn take(&mut self, token: &str) -> bool {
        self.0.next_if_eq(&token).is_some()
    }

    fn sum(&mut self) -> Option<Expr> {
        let mut terms = Vec::new();
        loop {
            if self.take("-") {
                terms.push(Expr::Negative(Box::new(self.product()?)));
            } else if terms.is_empty() || self.take("+") {
                terms.push(self.product()?);
            } else {
                return if terms.len() == 1 { terms.pop() } else { Some(Expr::Sum(terms)) };
            }
        }
    }

    fn product(&mut self) -> Option<Expr> {
        let mut factors = vec![self.power()?];
        loop {
            if self.take("*") {
                factors.push(self.power()?);
            } else if self.take("/") {
                factors = vec![Expr::Quotient(Box::new([Expr::product(factors), self.power()?]))];
            } else {
                return Some(Expr::product(factors));
            }
        }
    }

    fn power(&mut self) -> Option<Expr> {
        let base = self.atom()?;
        Some(if self.take("^") { Expr::Power(Box::new([base, self.power()?])) } else { base })
    }

    fn atom(&mut self) -> Option<Expr> {
        let token = self.0.next()?;
        if token == "(" {
            return self.sum().filter(|_| self.take(")"));
        }
        if token.starts_with(|c: char| c.is_ascii_digit()) {
            return token.parse().ok().map(Expr::Number);
        }
        if !self.take("(") {
            return Name::parse(token).map(Expr::Symbol);
        }
        let mut arguments = vec![self.sum()?];
        while !self.take(")") {
            arguments.push(self.take(",").then(|| self.sum())??);
        }
        let letter = |k: usize| {
            if let Some(Expr::Symbol(name)) = arguments.get(k) {
                name.base.chars().next()
            } else {
                None
            }
        };
        Some(match token {
            "sum" | "others" | "product" => {
                let (index, except) = (letter(0)?, letter(1).filter(|_| token != "sum"));
                Expr::Over {
                    is_product: token == "product",
                    index,
                    except,
                    body: Box::new(arguments.pop()?),
                }
            }
            "integral" => Expr::Integral(Box::new(arguments.pop()?)),
            "positive" | "nonzero" => Expr::Cases {
                positive: token == "positive",
                parts: Box::new(arguments.try_into().ok()?),
            },
            _ => Expr::Call(SPECIALS.iter().find(|special| special.name == token)?, arguments),
        })
    }
}

impl Expr {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let mut parser = Parser(tokens(text).into_iter().peekable());
        parser.sum().filter(|_| parser.0.next().is_none())
    }

    /// The product of `factors`, with none inside another.
    pub(super) fn product(factors: Vec<Self>) -> Self {
        let mut flat: Vec<Self> = factors
            .into_iter()
            .flat_map(|factor| if let Self::Product(inner) = factor { inner } else { vec![factor] })
            .collect();
        if flat.len() > 1 { Self::Product(flat) } else { flat.pop().unwrap_or(Self::Number(1.0)) }
    }

    fn children(&self) -> &[Self] {
        match self {
            Self::Number(_) | Self::Symbol(_) => &[],
            Self::Negative(body) | Self::Over { body, .. } | Self::Integral(body) => {
                std::slice::from_ref(body)
            }
            Self::Sum(parts) | Self::Product(parts) | Self::Call(_, parts) => parts,
            Self::Quotient(parts) | Self::Power(parts) => &parts[..],
            Self::Cases { parts, .. } => &parts[..],
        }
    }

    /// With each name replaced for which `new` has another.
    pub(super) fn renamed(&self, new: &dyn Fn(&Name) -> Option<Name>) -> Self {
        let mut renamed = self.clone();
        let mut open = vec![&mut renamed];
        while let Some(expr) = open.pop() {
            match expr {
                Self::Number(_) => {}
                Self::Symbol(name) => new(name).into_iter().for_each(|own| *name = own),
                Self::Negative(body) | Self::Over { body, .. } | Self::Integral(body) => {
                    open.push(body)
                }
                Self::Sum(parts) | Self::Product(parts) | Self::Call(_, parts) => {
                    open.extend(parts)
                }
                Self::Quotient(parts) | Self::Power(parts) => open.extend(parts.iter_mut()),
                Self::Cases { parts, .. } => open.extend(parts.iter_mut()),
            }
        }
        renamed
    }

    /// The expression and all within it, from left to right.
    pub(super) fn parts(&self) -> Vec<&Self> {
        [self].into_iter().chain(self.children().iter().flat_map(Self::parts)).collect()
    }

    pub(super) fn names(&self) -> Vec<&Name> {
        self.parts()
            .into_iter()
            .filter_map(|part| if let Self::Symbol(name) = part { Some(name) } else { None })
            .collect()
    }
}
