//! The face for people: a formula in the paper's symbols, each defined from the pool's own numbers.

mod compose;
mod evaluate;
mod expr;
mod latex;
mod page;
mod special;
mod sympy;
mod typeset;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

pub use self::expr::rename;
use self::expr::{Expr, Name};
pub(crate) use self::page::page;
pub(crate) use self::sympy::module;

/// The value at each list of indices, or `None` where there is none.
type Lookup = Arc<dyn Fn(&[usize]) -> Option<f64> + Send + Sync>;

#[derive(Clone)]
enum Values {
    All(Lookup),
    Some(BTreeMap<Vec<usize>, f64>),
}

/// One of the pool's own numbers, or an indexed family of them.
#[derive(Clone)]
struct Parameter {
    name: Name,
    meaning: String,
    values: Values,
    /// Whether its last two indices may be swapped.
    symmetric: bool,
}

/// Some values of an index, in ascending order, and what they have in common.
#[derive(Clone)]
struct Group {
    label: String,
    indices: Vec<usize>,
}

struct Definition {
    name: Name,
    body: Expr,
    /// The values of the first index for which it holds, if not all.
    group: Option<Group>,
}

/// What a symbol is at some indices.
enum Meaning<'a> {
    Given(f64),
    Defined(&'a Definition),
}

/// A formula as a mathematician would write it.
///
/// Expressions are text, such as `mu_i + sigma_iS/sigma_S^2*(s - mu_S)`. Each character after `_`
/// is a subscript, of which `i`, `j`, `k`, `l` and `r` are indices. They run over the members unless
/// [`count`](Self::count) says otherwise, and `l` as far as its parameters go. Beside the functions
/// there are `sum(j, …)`, `others(j, i, …)` and `product(j, i, …)` over j ≠ i, `integral(x, …)` over
/// the reals, and `positive(test, yes, no)` and `nonzero(test, yes, no)`.
///
/// Only what the shares need is printed, so a pool may define more.
#[derive(Default)]
pub struct Mathematics {
    members: usize,
    /// For other indices: how many values each takes, and what one is called.
    counts: BTreeMap<char, (usize, &'static str)>,
    shares: Option<Expr>,
    /// The unknown, and what equals the total there.
    equation: Option<(Name, Expr)>,
    parameters: Vec<Parameter>,
    definitions: Vec<Definition>,
    /// The places of the parameters and of the definitions of each symbol.
    symbols: HashMap<String, [Vec<usize>; 2]>,
    /// The place of each definition that holds for a group, by its text and label.
    grouped: HashMap<(String, String), usize>,
    /// Whether some text could not be parsed.
    broken: bool,
}

impl fmt::Debug for Mathematics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mathematics").field("members", &self.members).finish_non_exhaustive()
    }
}

impl Mathematics {
    /// Nothing yet, for this many members.
    pub fn new(members: usize) -> Self {
        Self { members, ..Self::default() }
    }

    /// Lets `index` run over `count` things, each of which is called a `noun`.
    pub fn count(&mut self, index: char, count: usize, noun: &'static str) {
        self.counts.insert(index, (count, noun));
    }

    /// The share Hᵢ(s).
    pub fn shares(&mut self, text: &str) {
        self.shares = Expr::parse(text);
    }

    /// The shares are taken at the `unknown` for which `capital` is the total.
    pub fn solve(&mut self, unknown: &str, capital: &str) {
        self.equation = Name::parse(unknown).zip(Expr::parse(capital));
        self.broken |= self.equation.is_none();
    }

    /// Defines symbols, each as `name = expression`, unless they have a meaning already.
    pub fn define(&mut self, definitions: &[&str]) {
        definitions.iter().for_each(|text| self.add_definition(text, None));
    }

    /// Defines a symbol for one value of its first index, which is of the kind `label`. Values come
    /// in ascending order.
    pub fn define_at(&mut self, text: String, index: usize, label: &str) {
        let key = (text, label.to_owned());
        match self.grouped.get(&key) {
            Some(&place) => {
                self.definitions[place].group.iter_mut().for_each(|group| group.indices.push(index))
            }
            None => {
                self.add_definition(
                    &key.0,
                    Some(Group { label: label.into(), indices: vec![index] }),
                );
                self.grouped.insert(key, self.definitions.len().saturating_sub(1));
            }
        }
    }

    /// Whether a symbol has a meaning.
    pub fn has(&self, name: &str) -> bool {
        Name::parse(name).is_some_and(|name| self.symbols.contains_key(&name.key))
    }

    /// One of the pool's own numbers.
    pub fn scalar(&mut self, name: &str, meaning: &str, value: f64) {
        self.indexed(name, meaning, move |_| value);
    }

    /// One of the pool's own numbers for each value of an index.
    pub fn vector(&mut self, name: &str, meaning: &str, values: Vec<f64>) {
        self.indexed(name, meaning, move |at| values[at[0]]);
    }

    /// One of the pool's own numbers for each list of indices.
    pub fn indexed(
        &mut self,
        name: &str,
        meaning: &str,
        value: impl Fn(&[usize]) -> f64 + Send + Sync + 'static,
    ) {
        self.add_parameter(name, meaning, Values::All(Arc::new(move |at| Some(value(at)))), false);
    }

    /// The same, where the last two indices may be swapped.
    pub fn symmetric(
        &mut self,
        name: &str,
        meaning: &str,
        value: impl Fn(&[usize]) -> f64 + Send + Sync + 'static,
    ) {
        self.add_parameter(name, meaning, Values::All(Arc::new(move |at| Some(value(at)))), true);
    }

    /// One of the pool's own numbers, at these indices alone.
    pub fn value_at(&mut self, name: &str, meaning: &str, at: Vec<usize>, value: f64) {
        let places = Name::parse(name).and_then(|name| self.symbols.get(&name.key));
        let known = places.and_then(|places| {
            places[0].iter().copied().find(|&k| self.parameters[k].meaning == meaning)
        });
        match known.map(|place| &mut self.parameters[place].values) {
            Some(Values::Some(values)) => drop(values.insert(at, value)),
            _ => self.add_parameter(name, meaning, Values::Some([(at, value)].into()), false),
        }
    }

    fn add_parameter(&mut self, name: &str, meaning: &str, values: Values, symmetric: bool) {
        let Some(name) = Name::parse(name) else { return self.broken = true };
        self.symbols.entry(name.key.clone()).or_default()[0].push(self.parameters.len());
        self.parameters.push(Parameter { name, meaning: meaning.into(), values, symmetric });
    }

    fn add_definition(&mut self, text: &str, group: Option<Group>) {
        let parsed = text
            .split_once('=')
            .and_then(|(name, body)| Name::parse(name.trim()).zip(Expr::parse(body)));
        let Some((name, body)) = parsed else { return self.broken = true };
        if group.is_some() || !self.symbols.contains_key(&name.key) {
            self.symbols.entry(name.key.clone()).or_default()[1].push(self.definitions.len());
            self.definitions.push(Definition { name, body, group });
        }
    }

    pub(crate) fn is_whole(&self) -> bool {
        !self.broken && self.shares.is_some()
    }

    fn places(
        &self,
        key: &str,
    ) -> (impl Iterator<Item = &Parameter>, impl Iterator<Item = &Definition>) {
        let [parameters, definitions] =
            self.symbols.get(key).map_or([&[][..]; 2], |places| [&places[0], &places[1]]);
        (
            parameters.iter().map(|&k| &self.parameters[k]),
            definitions.iter().map(|&k| &self.definitions[k]),
        )
    }

    fn meaning(&self, key: &str, at: &[usize]) -> Option<Meaning<'_>> {
        let (mut parameters, mut definitions) = self.places(key);
        let given = parameters.find_map(|parameter| match &parameter.values {
            Values::All(value) => value(at),
            Values::Some(values) => values.get(at).copied(),
        });
        let holds = |definition: &&Definition| {
            definition
                .group
                .as_ref()
                .is_none_or(|group| group.indices.binary_search(&at[0]).is_ok())
        };
        given.map(Meaning::Given).or_else(|| definitions.find(holds).map(Meaning::Defined))
    }

    /// The shares and the equation.
    fn roots(&self) -> impl Iterator<Item = &Expr> {
        self.shares.iter().chain(self.equation.iter().map(|equation| &equation.1))
    }

    /// The symbols that the roots need, in the order in which a reader meets them.
    fn needed(&self) -> Vec<&str> {
        let mut keys: Vec<&str> = Vec::new();
        let (mut open, mut next): (Vec<&Expr>, usize) = (self.roots().collect(), 0);
        while let Some(expr) = open.get(next) {
            for name in expr.names() {
                if !keys.contains(&&*name.key) {
                    keys.push(&name.key);
                    open.extend(self.places(&name.key).1.map(|definition| &definition.body));
                }
            }
            next += 1;
        }
        keys
    }

    /// The symbols that change with the total.
    fn varying(&self) -> HashSet<&str> {
        let unknown = self.equation.iter().map(|equation| &*equation.0.key);
        let mut keys: HashSet<&str> = unknown.chain(["s", "x"]).collect();
        while let Some(definition) = self.definitions.iter().find(|definition| {
            !keys.contains(&*definition.name.key)
                && definition.body.names().iter().any(|name| keys.contains(&*name.key))
        }) {
            keys.insert(&definition.name.key);
        }
        keys
    }

    /// The values of `index` in a sum of `body`, while the other indices are `bound`.
    fn range(&self, index: char, body: &Expr, bound: &expr::Bound) -> std::ops::Range<usize> {
        let ragged = body
            .names()
            .into_iter()
            .find(|name| index == 'l' && name.indices().any(|own| own == index));
        let exists = |name: &Name, value: usize| {
            self.meaning(&name.key, &name.at(&bound.with(index, value))).is_some()
        };
        0..ragged
            .map_or(self.size(index), |name| (0..).take_while(|&value| exists(name, value)).count())
    }

    fn size(&self, index: char) -> usize {
        self.counts.get(&index).map_or(self.members, |count| count.0)
    }
}
