//! The mathematics laid out for a reader, in text or LaTeX.

use std::collections::HashSet;

use riskshare_numerics::printable;

use super::evaluate::Evaluation;
use super::expr::{Bound, Expr, Name};
use super::typeset::Typesetter;
use super::{Definition, Mathematics};
use crate::Formula;
use crate::escape::latex_text;

/// Lines of text break before this column.
const WIDTH: usize = 88;
/// A displayed equation breaks where the same as text would pass this column.
const DISPLAY_WIDTH: usize = 84;
/// A pool with more members than this gets no line for each.
const FEW: usize = 10;

struct Page<'a> {
    formula: &'a Formula,
    mathematics: &'a Mathematics,
    set: Typesetter,
    constants: Evaluation<'a>,
    varying: HashSet<&'a str>,
    needed: Vec<&'a str>,
    lines: Vec<String>,
}

pub(crate) fn page(formula: &Formula, mathematics: &Mathematics, latex: bool) -> Vec<String> {
    let named = mathematics.with_share_named();
    let mathematics = named.as_ref().unwrap_or(mathematics);
    let mut page = Page {
        formula,
        mathematics,
        set: Typesetter { latex, digits: formula.digits, breakable: false },
        constants: Evaluation::new(mathematics, [f64::NAN; 3]),
        varying: mathematics.varying(),
        needed: mathematics.needed(),
        lines: Vec::new(),
    };
    page.rule();
    page.definitions();
    page.legend();
    page.values();
    if !formula.symbolic && mathematics.members <= FEW {
        page.each_member();
    }
    if latex { super::latex::environments(&page.lines) } else { page.lines }
}

impl<'a> Page<'a> {
    /// `text` within a sentence, as mathematics.
    fn inline(&self, text: &str) -> String {
        self.set.pick(text.into(), format!("${text}$"))
    }

    /// A user's or a pool's words.
    fn words(&self, text: &str) -> String {
        if self.set.latex { latex_text(text) } else { printable(text) }
    }

    /// A paragraph, `depth` steps in, whose later lines hang further in.
    fn paragraph(&mut self, depth: usize, text: &str) {
        if self.set.latex {
            return self.lines.extend(super::latex::paragraph(depth, text));
        }
        let mut line = "  ".repeat(depth);
        for (k, word) in text.split(' ').enumerate() {
            if k > 0 && line.chars().count() + 1 + word.chars().count() > WIDTH {
                self.lines.push(std::mem::replace(&mut line, "  ".repeat(depth + 2)));
            } else if k > 0 {
                line.push(' ');
            }
            line += word;
        }
        self.lines.push(line);
    }

    fn heading(&mut self, text: &str) {
        self.lines.push(String::new());
        self.paragraph(0, text);
    }

    /// Equations, each as its left side, its right side and what follows that.
    fn display(&mut self, depth: usize, equations: &[(String, &Expr, String)]) {
        let (set, as_text) = (self.set, Typesetter { latex: false, ..self.set });
        if !set.latex {
            return equations.iter().for_each(|(left, right, rest)| {
                self.paragraph(depth, &format!("{left} = {}{rest}", set.expression(right)))
            });
        }
        let row = |(left, right, rest): &(String, &Expr, String)| {
            let terms = if let Expr::Sum(terms) = right {
                &terms[..]
            } else {
                std::slice::from_ref(*right)
            };
            let (mut row, mut column) = (format!("&{} {left} =", r"\quad".repeat(depth)), 8);
            let latex =
                if terms.len() > 1 { set.terms(terms) } else { vec![set.expression(right)] };
            for (k, (term, plain)) in latex.iter().zip(as_text.terms(terms)).enumerate() {
                column += plain.chars().count() + 1;
                if k > 0 && column > DISPLAY_WIDTH {
                    row += " \\\\\n&\\qquad\\quad";
                    column = 12 + plain.chars().count();
                }
                row += &format!(" {term}");
            }
            row + if column + rest.len() > DISPLAY_WIDTH && !rest.is_empty() {
                " \\\\\n&\\qquad\\quad"
            } else {
                ""
            } + rest
        };
        self.lines.extend(equations.iter().map(row));
    }

    /// The definition of the share, if that has a symbol and is the same for all members.
    fn leading(&self) -> Option<&'a Definition> {
        let mut definitions = self.mathematics.places("H_#").1;
        definitions.next().filter(|_| definitions.next().is_none())
    }

    fn rule(&mut self) {
        let (mathematics, set) = (self.mathematics, self.set);
        let (left, leading) = (set.pick("Hᵢ(s)", "H_i(s)"), self.leading());
        let is_below = leading.is_none()
            && matches!(mathematics.shares, Some(Expr::Symbol(_)))
            && mathematics.has("H_i");
        let share =
            leading.map(|own| &own.body).or(mathematics.shares.as_ref()).filter(|_| !is_below);
        self.display(0, &Vec::from_iter(share.map(|share| (left.into(), share, String::new()))));
        let subject = if is_below {
            format!("{} below ", self.inline(set.pick("Hᵢ", "H_i")))
        } else {
            String::new()
        };
        let [low, high] = self.formula.range.map(|end| end.is_finite().then(|| set.number(end)));
        let range = match (low, high) {
            (Some(low), Some(high)) => {
                format!(" from {} to {}", self.inline(&low), self.inline(&high))
            }
            (Some(low), None) => format!(" of at least {}", self.inline(&low)),
            (None, Some(high)) => format!(" of at most {}", self.inline(&high)),
            (None, None) => String::new(),
        };
        let members = if mathematics.members > 1 {
            format!("1 to {}", mathematics.members)
        } else {
            "1".into()
        };
        let mut text = format!(
            "{subject}is the share of member {} = {members} in a total {}{range}",
            self.inline("i"),
            self.inline("s")
        );
        if let Some((unknown, capital)) = &mathematics.equation {
            text += &format!(", at the {} that solves", self.inline(&set.name(unknown)));
            self.paragraph(0, &text);
            self.display(1, &[("s".into(), capital, String::new())]);
        } else {
            self.paragraph(0, &(text + "."));
        }
    }

    /// What `index` counts.
    fn noun(&self, index: char) -> &'static str {
        self.mathematics.counts.get(&index).map_or("member", |count| count.1)
    }

    /// The two sides of a definition, and its value if it is one number. A root is shown squared.
    fn equation(
        &self,
        Definition { name, body, .. }: &'a Definition,
    ) -> (String, &'a Expr, String) {
        let (left, body) = match body {
            Expr::Call(special, square) if special.name == "sqrt" && name.base == "sigma" => {
                (self.set.name(name) + self.set.pick("²", "^2"), &square[0])
            }
            _ => (self.set.name(name), body),
        };
        let is_number = name.at(&Bound::default()).is_empty() && !self.varying.contains(&*name.key);
        let value = is_number
            .then(|| self.constants.of(body, &Bound::default()))
            .filter(|value| !value.is_nan());
        (left, body, value.map_or(String::new(), |value| format!(" = {}", self.set.number(value))))
    }

    fn definitions(&mut self) {
        let mathematics = self.mathematics;
        let mut sections: Vec<(String, Vec<&Definition>)> = vec![("Here".into(), Vec::new())];
        let keys = self.needed.iter().filter(|&&key| key != "H_#" || self.leading().is_none());
        for definition in keys.flat_map(|key| mathematics.places(key).1) {
            let index = definition.name.indices().next().unwrap_or('i');
            let heading = match &definition.group {
                Some(group) if group.indices.len() < mathematics.size(index) => {
                    let mut listed: Vec<String> = group
                        .indices
                        .iter()
                        .take(FEW)
                        .map(|value| (value + 1).to_string())
                        .collect();
                    listed.extend(
                        (group.indices.len() > FEW)
                            .then(|| format!("and {} more", group.indices.len() - FEW)),
                    );
                    format!(
                        "For each {} {} ({} = {}),",
                        self.words(&group.label),
                        self.noun(index),
                        self.inline(&index.to_string()),
                        listed.join(", ")
                    )
                }
                _ => sections[0].0.clone(),
            };
            match sections.iter_mut().find(|section| section.0 == heading) {
                Some(section) => section.1.push(definition),
                None => sections.push((heading, vec![definition])),
            }
        }
        for (heading, definitions) in sections.into_iter().filter(|section| !section.1.is_empty()) {
            self.heading(&heading);
            self.display(
                1,
                &definitions
                    .into_iter()
                    .map(|definition| self.equation(definition))
                    .collect::<Vec<_>>(),
            );
        }
    }

    fn legend(&mut self) {
        let (mathematics, mut lines) = (self.mathematics, Vec::new());
        for parameter in self.needed.iter().flat_map(|key| mathematics.places(key).0) {
            let mut symbol = self.set.name(&parameter.name);
            if parameter.name.indices().next().is_none() {
                symbol += &format!(
                    " = {}",
                    self.set.number(self.constants.symbol(&parameter.name.key, Vec::new()))
                );
            }
            lines.push(format!("{} is {}", self.inline(&symbol), self.words(&parameter.meaning)));
        }
        let bodies = self
            .needed
            .iter()
            .flat_map(|key| mathematics.places(key).1)
            .map(|definition| &definition.body);
        for part in mathematics.roots().chain(bodies).flat_map(Expr::parts) {
            let Expr::Call(special, _) = part else { continue };
            let line = special.legend.map(|[text, latex, meaning]| {
                format!("{} is {meaning}", self.inline(self.set.pick(text, latex)))
            });
            lines.extend(line.filter(|line| !lines.contains(line)));
        }
        self.heading("and");
        lines.iter().for_each(|line| self.paragraph(1, line));
    }

    /// The values of `name` whose first indices are `at`, as a list if it has more.
    fn listed(&self, name: &'a Name, at: &[usize]) -> Option<String> {
        let Some(index) = name.indices().nth(at.len()) else {
            self.mathematics.meaning(&name.key, at)?;
            return Some(self.constants.symbol(&name.key, at.into()))
                .filter(|value| !value.is_nan())
                .map(|value| self.set.number(value));
        };
        let most = if index == 'l' { usize::MAX } else { self.mathematics.size(index) };
        let shown = if self.formula.symbolic { most } else { most.min(FEW + 1) };
        let mut items: Vec<String> =
            (0..shown).map_while(|value| self.listed(name, &[at, &[value]].concat())).collect();
        if items.len() > FEW && !self.formula.symbolic {
            items[FEW] = self.set.pick("…", r"\dots").into();
        }
        (!items.is_empty())
            .then(|| format!("({})", items.join(self.set.pick(", ", r",\allowbreak\ "))))
    }

    /// A line of numbers for each member, factor or regime.
    fn values(&mut self) {
        let mathematics = self.mathematics;
        let constant = self.needed.iter().filter(|key| !self.varying.contains(*key));
        let given =
            constant.clone().filter_map(|key| Some(&mathematics.places(key).0.next()?.name));
        let derived = constant
            .filter(|key| mathematics.places(key).0.next().is_none())
            .filter_map(|key| Some(&mathematics.places(key).1.next()?.name));
        let names: Vec<&Name> = given.chain(derived).collect();
        for index in mathematics.counts.keys().copied().chain(['i']) {
            let own: Vec<&Name> =
                names.iter().copied().filter(|name| name.indices().next() == Some(index)).collect();
            if own.is_empty() && index != 'i' {
                continue;
            }
            let (size, noun) = (mathematics.size(index), self.noun(index));
            let shown = if self.formula.symbolic || size <= FEW { size } else { FEW / 2 };
            self.heading(&if shown < size {
                format!("The first {shown} of the {size} {noun}s:")
            } else {
                format!("The {noun}s:")
            });
            for value in 0..shown {
                let number = |name: &&'a Name| {
                    Some(self.inline(&format!(
                        "{} = {}",
                        self.set.name(&name.fixed(&[value])),
                        self.listed(name, &[value])?
                    )))
                };
                let numbers: Vec<String> = own.iter().filter_map(number).collect();
                let name = if index == 'i' {
                    self.words(&self.formula.members[value])
                } else {
                    noun.into()
                };
                self.paragraph(
                    1,
                    &format!(
                        "{}. {name}{}{}",
                        value + 1,
                        if numbers.is_empty() { "" } else { ": " },
                        numbers.join(", ")
                    ),
                );
            }
        }
    }

    fn each_member(&mut self) {
        let (mathematics, set) = (self.mathematics, Typesetter { breakable: true, ..self.set });
        let has_numbers =
            |share: &&Expr| share.names().iter().any(|name| !self.varying.contains(&*name.key));
        let Some(share) = mathematics.shares.as_ref().filter(has_numbers) else { return };
        let line = |i: usize| {
            let numbers = self.constants.with_numbers(
                share,
                &Bound::default().with('i', i),
                &self.varying,
            )?;
            Some(self.inline(&format!(
                "{}(s) = {}",
                set.name(&Name::parse("H_i")?.fixed(&[i])),
                set.expression(&numbers)
            )))
        };
        if let Some(lines) = (0..mathematics.members).map(line).collect::<Option<Vec<String>>>() {
            self.heading("With those numbers,");
            lines.iter().for_each(|line| self.paragraph(1, line));
        }
    }
}
