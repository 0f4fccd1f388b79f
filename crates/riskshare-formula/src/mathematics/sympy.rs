//! The mathematics as a sympy module, in the total and the pool's own numbers.

use std::collections::HashSet;

use riskshare_numerics::show;

use super::expr::{Bound, Expr, Name};
use super::{Mathematics, Meaning};
use crate::Formula;
use crate::escape::python_text;
use crate::machine::called;

const HELPERS: &str = include_str!("helpers.py");

/// What follows the definitions. Each of those uses only the ones before it.
const EXPANDED: &str = r#"}

_in_full: dict[sp.Symbol, sp.Expr] = {}


def expanded(expression: sp.Expr) -> sp.Expr:
    """The expression with every named part written out."""
    return sp.sympify(expression).xreplace(_in_full)


for _symbol, _part in definitions.items():
    _in_full[_symbol] = expanded(_part)
"#;

/// The lines so far. Each symbol comes before the first that needs it.
struct Module<'a> {
    mathematics: &'a Mathematics,
    written: HashSet<String>,
    parameters: Vec<(String, f64)>,
    /// Each named part, and what it is.
    definitions: Vec<(String, String)>,
}

fn python_number(value: f64) -> String {
    show(value).replace("inf", "sp.oo")
}

impl Module<'_> {
    fn symbol(&mut self, name: &Name, mut at: Vec<usize>) -> String {
        let mathematics = self.mathematics;
        if let [.., a, b] = &mut at[..]
            && mathematics.places(&name.key).0.any(|parameter| parameter.symmetric)
        {
            (*a, *b) = (*a.min(b), *a.max(b));
        }
        let mut identifier = [vec![name.base.clone()], name.fixed(&at).marks()].concat().join("_");
        match &*identifier {
            "pi" => return "sp.pi".into(),
            "lambda" => identifier.push('_'),
            _ => {}
        }
        match mathematics
            .meaning(&name.key, &at)
            .filter(|_| self.written.insert(identifier.clone()))
        {
            Some(Meaning::Given(value)) => self.parameters.push((identifier.clone(), value)),
            Some(Meaning::Defined(definition)) => {
                let body = self.bare(&definition.body, &Bound::of(&definition.name, &at));
                self.definitions.push((identifier.clone(), body));
            }
            None => {}
        }
        identifier
    }

    /// `expr` as an operand.
    fn operand(&mut self, expr: &Expr, bound: &Bound) -> String {
        let text = self.bare(expr, bound);
        match expr {
            Expr::Negative(_) | Expr::Sum(_) | Expr::Product(_) | Expr::Quotient(_) => {
                format!("({text})")
            }
            _ => text,
        }
    }

    fn bare(&mut self, expr: &Expr, bound: &Bound) -> String {
        match expr {
            Expr::Number(value) => python_number(*value),
            Expr::Symbol(name) => self.symbol(name, name.at(bound)),
            Expr::Negative(body) if matches!(**body, Expr::Sum(_)) => {
                format!("-{}", self.operand(body, bound))
            }
            Expr::Negative(body) => format!("-{}", self.bare(body, bound)),
            Expr::Sum(terms) => {
                let mut term = |term: &Expr| {
                    if let Expr::Sum(_) = term {
                        self.operand(term, bound)
                    } else {
                        self.bare(term, bound)
                    }
                };
                terms.iter().map(&mut term).collect::<Vec<_>>().join(" + ").replace("+ -", "- ")
            }
            Expr::Product(factors) => factors
                .iter()
                .map(|factor| self.operand(factor, bound))
                .collect::<Vec<_>>()
                .join(" * "),
            Expr::Quotient(parts) => match &**parts {
                [Expr::Number(above), Expr::Number(below)] => {
                    format!("sp.Rational({above}, {below})")
                }
                [above, below] => {
                    format!("{} / {}", self.operand(above, bound), self.operand(below, bound))
                }
            },
            Expr::Power(parts) => {
                format!("{} ** {}", self.operand(&parts[0], bound), self.operand(&parts[1], bound))
            }
            Expr::Call(special, arguments) => {
                let put = |call: String, (argument, k)| {
                    call.replace(&format!("@{k}"), &self.bare(argument, bound))
                };
                arguments.iter().zip(1..).fold(special.templates[2].to_owned(), put)
            }
            Expr::Over { is_product, index, except, body } => {
                let values = self
                    .mathematics
                    .range(*index, body, bound)
                    .filter(|&value| except.is_none_or(|other| bound.get(other) != value));
                let terms: Vec<String> =
                    values.map(|value| self.bare(body, &bound.with(*index, value))).collect();
                format!("sp.{}({})", if *is_product { "Mul" } else { "Add" }, terms.join(", "))
            }
            Expr::Integral(body) => {
                format!("sp.Integral({}, (x, -sp.oo, sp.oo))", self.bare(body, bound))
            }
            Expr::Cases { positive, parts } => {
                let [test, yes, no] = parts.each_ref().map(|part| self.bare(part, bound));
                let test =
                    if *positive { format!("{test} > 0") } else { format!("sp.Ne({test}, 0)") };
                format!("sp.Piecewise(({yes}, {test}), ({no}, True))")
            }
        }
    }
}

pub(crate) fn module(formula: &Formula, mathematics: &Mathematics) -> Vec<String> {
    let mut module = Module {
        mathematics,
        written: HashSet::new(),
        parameters: Vec::new(),
        definitions: Vec::new(),
    };
    let mut answer = vec!["named_shares = [".to_owned()];
    for (share, i) in mathematics
        .shares
        .iter()
        .flat_map(|share| std::iter::repeat(share).zip(0..mathematics.members))
    {
        answer.push(format!("    {},", module.bare(share, &Bound::default().with('i', i))));
    }
    answer.extend(["]".into(), "shares = [expanded(share) for share in named_shares]".into()]);
    let declare =
        |name: &str| format!("{name} = sp.Symbol(\"{}\", real=True)", name.trim_end_matches('_'));
    let mut symbols = vec![declare("s")];
    if let Some((unknown, capital)) = &mathematics.equation {
        symbols.push(declare(&unknown.base));
        answer.extend((unknown.base != "theta").then(|| format!("theta = {}", unknown.base)));
        answer.push(format!(
            "named_equation = {} - s\nequation = expanded(named_equation)",
            module.bare(capital, &Bound::default())
        ));
    } else {
        answer.extend(["theta = None".into(), "named_equation = equation = None".into()]);
    }
    symbols.extend(module.definitions.iter().map(|own| declare(&own.0)));
    let definitions = module.definitions.iter().map(|(name, body)| format!("    {name}: {body},"));
    let body: Vec<String> = ["definitions = {".into()]
        .into_iter()
        .chain(definitions)
        .chain([EXPANDED.into()])
        .chain(answer)
        .collect();
    symbols.extend(body.iter().any(|line| line.contains("sp.Integral")).then(|| declare("x")));

    let helpers = called(HELPERS, &body.concat());
    let has_class = helpers.iter().any(|helper| helper.starts_with("class"));
    let mut lines = vec!["\"\"\"A risk-sharing rule in the total s and the pool's own numbers, written by riskshare.\n".to_owned()];
    let parameters = mathematics.needed().into_iter().flat_map(|key| mathematics.places(key).0);
    lines.extend(parameters.map(|parameter| {
        format!(
            "{} is {}.",
            [vec![parameter.name.base.clone()], parameter.name.marks()].concat().join("_"),
            parameter.meaning
        )
    }));
    lines.push(format!(
        "\"\"\"\n\n{}import sympy as sp",
        if has_class { "from typing import Any\n\nimport mpmath\n" } else { "" }
    ));
    lines.extend(helpers.iter().map(|helper| format!("\n\n{helper}")));
    let names: Vec<String> = formula.members.iter().map(|name| python_text(name)).collect();
    lines.push(format!(
        "\n\nMEMBERS = [{}]\nRANGE = ({})\n",
        names.join(", "),
        formula.range.map(python_number).join(", ")
    ));
    lines.extend(
        symbols.into_iter().chain(module.parameters.iter().map(|parameter| declare(&parameter.0))),
    );
    lines.push("\nparameters = {".into());
    lines.extend(
        module
            .parameters
            .iter()
            .map(|(name, value)| format!("    {name}: {},", python_number(*value))),
    );
    lines.push("}\n".into());
    lines.extend(body);
    lines
}
