//! One expression as in print: in Unicode text, or in LaTeX.

use super::expr::{Expr, Name, Subscript};

#[rustfmt::skip]
const GREEK: [(&str, char); 22] = [
    ("alpha", 'α'), ("beta", 'β'), ("gamma", 'γ'), ("delta", 'δ'), ("zeta", 'ζ'), ("eta", 'η'),
    ("theta", 'θ'), ("kappa", 'κ'), ("lambda", 'λ'), ("mu", 'μ'), ("nu", 'ν'), ("xi", 'ξ'),
    ("pi", 'π'), ("rho", 'ρ'), ("sigma", 'σ'), ("tau", 'τ'), ("chi", 'χ'), ("psi", 'ψ'),
    ("omega", 'ω'), ("Theta", 'Θ'), ("Lambda", 'Λ'), ("Psi", 'Ψ'),
];

/// `text` in the letters of `to`, if all its characters are among those of `from`.
fn transliterated(text: &str, from: &str, to: &str) -> Option<String> {
    text.chars().map(|c| to.chars().nth(from.chars().position(|known| known == c)?)).collect()
}

fn lowered(text: &str) -> Option<String> {
    transliterated(text, "0123456789ijklr", "₀₁₂₃₄₅₆₇₈₉ᵢⱼₖₗᵣ")
}

fn raised(text: &str) -> Option<String> {
    transliterated(text, "0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
}

/// How tightly an expression holds together.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Sum,
    /// A product that would take in a factor on its right, such as Σ or a slash.
    Open,
    Product,
    Atom,
}

#[derive(Clone, Copy)]
pub(super) struct Typesetter {
    pub(super) latex: bool,
    pub(super) digits: usize,
    /// Whether LaTeX may break a line between brackets, which then keep their size.
    pub(super) breakable: bool,
}

impl Typesetter {
    pub(super) fn pick<T>(self, text: T, latex: T) -> T {
        if self.latex { latex } else { text }
    }

    pub(super) fn number(self, value: f64) -> String {
        let sign = if value < 0.0 { self.pick("−", "-") } else { "" };
        if !value.is_finite() {
            return format!("{sign}{}", self.pick("∞", r"\infty"));
        }
        let rounded: f64 = format!("{:.*e}", self.digits - 1, value.abs()).parse().unwrap_or(value);
        let scientific = format!("{rounded:e}");
        match scientific
            .split_once('e')
            .filter(|_| rounded != 0.0 && !(1e-4..1e10).contains(&rounded))
        {
            Some((digits, exponent)) if self.latex => {
                format!(r"{sign}{digits} \times 10^{{{exponent}}}")
            }
            Some((digits, exponent)) => {
                format!("{sign}{digits}×10{}", raised(exponent).unwrap_or_default())
            }
            None => format!("{sign}{rounded}"),
        }
    }

    pub(super) fn name(self, name: &Name) -> String {
        let greek = GREEK.iter().find(|letter| letter.0 == name.base);
        let base = greek.map_or(name.base.clone(), |letter| {
            self.pick(letter.1.into(), format!("\\{}", letter.0))
        });
        let marks = name.marks();
        let is_tag = |subscript: &Subscript| matches!(subscript, Subscript::Tag(_));
        let apart = name.subscripts.iter().any(is_tag) || marks.iter().any(|mark| mark.len() > 1);
        let joined = marks.join(if apart { "," } else { "" });
        match lowered(&joined) {
            _ if marks.is_empty() => base,
            Some(low) if !self.latex => base + &low,
            _ if marks.len() == 1 && !self.latex => format!("{base}_{joined}"),
            _ => format!("{base}_{{{joined}}}"),
        }
    }

    pub(super) fn expression(self, expr: &Expr) -> String {
        self.write(expr).0
    }

    /// The brackets that suit `inside`.
    fn brackets(self, inside: &str) -> [&'static str; 2] {
        let tall = self.latex
            && !self.breakable
            && [r"\frac", r"\sum", r"\prod"].iter().any(|tall| inside.contains(tall));
        if tall { [r"\left(", r"\right)"] } else { ["(", ")"] }
    }

    fn at_least(self, needed: Binding, expr: &Expr) -> String {
        let (text, binding) = self.write(expr);
        let [open, close] = self.brackets(&text);
        if binding >= needed { text } else { format!("{open}{text}{close}") }
    }

    /// Each term of a sum with the sign before it, which the first has only if it is negative.
    pub(super) fn terms(self, terms: &[Expr]) -> Vec<String> {
        let term = |(k, term): (usize, &Expr)| {
            let (negative, size) = match term {
                Expr::Negative(body) => (true, self.at_least(Binding::Open, body)),
                Expr::Number(value) => (*value < 0.0, self.number(value.abs())),
                _ => (false, self.at_least(Binding::Open, term)),
            };
            let sign = if negative { self.pick("−", "-") } else { "+" };
            if k > 0 {
                format!("{sign} {size}")
            } else if negative {
                format!("{sign}{size}")
            } else {
                size
            }
        };
        terms.iter().enumerate().map(term).collect()
    }

    fn write(self, expr: &Expr) -> (String, Binding) {
        match expr {
            Expr::Number(value) => {
                let text = self.number(*value);
                let plain =
                    if text.contains(['×', '^']) { Binding::Product } else { Binding::Atom };
                (text, if *value < 0.0 { Binding::Sum } else { plain })
            }
            Expr::Symbol(name) => (self.name(name), Binding::Atom),
            Expr::Negative(_) => (self.terms(std::slice::from_ref(expr)).concat(), Binding::Sum),
            Expr::Sum(terms) => (self.terms(terms).join(" "), Binding::Sum),
            Expr::Product(factors) => {
                let last = factors.last().map_or(Binding::Atom, |last| self.write(last).1);
                let factor = |(k, factor)| {
                    self.at_least(
                        if k + 1 < factors.len() { Binding::Product } else { Binding::Open },
                        factor,
                    )
                };
                let text = factors
                    .iter()
                    .enumerate()
                    .map(factor)
                    .collect::<Vec<_>>()
                    .join(self.pick(" ", r"\,"));
                (text, if last == Binding::Open { last } else { Binding::Product })
            }
            Expr::Quotient(parts) if self.latex => (
                format!(
                    r"\frac{{{}}}{{{}}}",
                    self.expression(&parts[0]),
                    self.expression(&parts[1])
                ),
                Binding::Product,
            ),
            Expr::Quotient(parts) => {
                // A power below the line is not taken for a product.
                let below =
                    if let Expr::Power(_) = parts[1] { Binding::Product } else { Binding::Atom };
                (
                    format!(
                        "{}/{}",
                        self.at_least(Binding::Product, &parts[0]),
                        self.at_least(below, &parts[1])
                    ),
                    Binding::Open,
                )
            }
            Expr::Power(parts) => {
                let (base, exponent) =
                    (self.at_least(Binding::Atom, &parts[0]), self.expression(&parts[1]));
                let text = raised(&exponent)
                    .unwrap_or_else(|| format!("^{}", self.at_least(Binding::Atom, &parts[1])));
                // A fraction is too small to read in an exponent.
                let latex = match &parts[1] {
                    Expr::Quotient(ratio) => {
                        ratio.each_ref().map(|part| self.at_least(Binding::Atom, part)).join("/")
                    }
                    _ => exponent,
                };
                (
                    self.pick(format!("{base}{text}"), format!("{base}^{{{latex}}}")),
                    Binding::Product,
                )
            }
            Expr::Call(special, arguments) => {
                let texts: Vec<String> =
                    arguments.iter().map(|argument| self.expression(argument)).collect();
                let [open, close] = self.brackets(&texts[texts.len() - 1]);
                let template = special.templates[usize::from(self.latex)]
                    .replace('(', open)
                    .replace(')', close);
                let is_bare_root = special.name == "sqrt"
                    && !self.latex
                    && self.write(&arguments[0]).1 == Binding::Atom;
                let template = if is_bare_root { "√@1".into() } else { template };
                (
                    texts
                        .iter()
                        .zip(1..)
                        .fold(template, |call, (text, k)| call.replace(&format!("@{k}"), text)),
                    Binding::Atom,
                )
            }
            Expr::Over { is_product, index, except, body } => {
                let sign =
                    if *is_product { self.pick("Π", r"\prod") } else { self.pick("Σ", r"\sum") };
                let below = match except {
                    Some(other) => format!("_{{{index}{}{other}}}", self.pick("≠", r" \ne ")),
                    None => self
                        .pick(lowered(&index.to_string()).unwrap_or_default(), format!("_{index}")),
                };
                (format!("{sign}{below} {}", self.at_least(Binding::Open, body)), Binding::Open)
            }
            Expr::Integral(body) => {
                let [sign, measure] =
                    self.pick(["∫", " dx"], [r"\int_{-\infty}^{\infty}", r"\,dx"]);
                (format!("{sign} {}{measure}", self.at_least(Binding::Open, body)), Binding::Open)
            }
            Expr::Cases { positive, parts } => {
                let [test, yes, no] = parts.each_ref().map(|part| self.expression(part));
                let relation = if *positive { ">" } else { self.pick("≠", r"\ne") };
                let latex = format!(
                    r"\begin{{cases}} {yes} & \text{{if }} {test} {relation} 0 \\ {no} & \text{{otherwise}} \end{{cases}}"
                );
                (
                    self.pick(format!("{yes} if {test} {relation} 0, and otherwise {no}"), latex),
                    Binding::Sum,
                )
            }
        }
    }
}
