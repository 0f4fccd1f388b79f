//! Arranging a formula's lines in each notation.

use riskshare_numerics::printable;

use crate::escape::{latex_text, python_text, spreadsheet_text};
use crate::function::PYTHON_HELPERS;
use crate::print::Printer;
use crate::{Formula, MissingFunction, Notation};

/// A formula's expressions, already in their notation.
struct Lines<'a> {
    formula: &'a Formula,
    printer: Printer<'a>,
    /// The unknown's symbol, and the capital that must equal the total.
    equation: Option<(String, String)>,
    definitions: Vec<(String, String)>,
    shares: Vec<String>,
}

pub(crate) fn print(formula: &Formula, notation: Notation) -> Result<String, MissingFunction> {
    let printer = Printer::new(formula, notation);
    let (mut equation, mut definitions) = (None, Vec::new());
    for &k in &printer.lines {
        match (printer.line(k)?, formula.equation) {
            ((symbol, Some(body)), _) => definitions.push((symbol, body)),
            ((symbol, None), Some(found)) => {
                equation = Some((symbol, printer.expression(found.capital)?))
            }
            _ => {}
        }
    }
    let shares = formula.shares.iter().map(|&k| printer.expression(k)).collect::<Result<_, _>>()?;
    let lines = Lines { formula, printer, equation, definitions, shares };
    let lines = match notation {
        Notation::Text => lines.text(),
        Notation::Latex => lines.latex(),
        Notation::Python => lines.python(),
        Notation::Spreadsheet => lines.spreadsheet(),
    };
    Ok(lines.join("\n") + "\n")
}

const PYTHON_SOLVER: &str = r#"def shares(total: float) -> list[float]:
    """Each member's share of the total, in the order of MEMBERS."""
    _check(total)
    low, high = _DOMAIN
    while True:
        # Bisect until the ends are neighbouring floats, widening first on an unbounded side.
        if math.isinf(low) or math.isinf(high):
            edge = min(abs(low), abs(high))
            reach = 0.0 if math.isinf(edge) else 2 * edge + abs(_STEP)
            middle = reach if math.isinf(high) else -reach
        else:
            middle = (low + high) / 2
        if not low < middle < high:
            return _at(total, min(low, high, key=abs))[1]
        try:
            too_high = (_at(total, middle)[0] >= total) == (_STEP > 0)
        except (ArithmeticError, ValueError):
            too_high = middle > 0
        low, high = (low, middle) if too_high else (middle, high)"#;

impl Lines<'_> {
    fn members(&self) -> impl Iterator<Item = (usize, &str, &str)> {
        let pairs = self.formula.members.iter().zip(&self.shares).zip(1..);
        pairs.map(|((name, share), number)| (number, name.as_str(), share.as_str()))
    }

    /// The range of totals in words, unless it is all reals.
    fn range(&self, at_most: &str) -> Option<String> {
        let [low, high] =
            self.formula.range.map(|end| end.is_finite().then(|| self.printer.literal(end)));
        let parts: Vec<String> = [low, Some("s".into()), high].into_iter().flatten().collect();
        (parts.len() > 1).then(|| parts.join(at_most))
    }

    fn text(&self) -> Vec<String> {
        let share = |(i, name, share)| format!("H_{i} = {share}    [{}]", printable(name));
        let mut lines: Vec<String> = self.members().map(share).collect();
        lines.extend(self.range(" <= ").map(|range| format!("for {range}")));
        if let Some((unknown, capital)) = &self.equation {
            lines.extend([format!("at the {unknown} that solves"), format!("  s = {capital}")]);
        }
        lines.extend((!self.definitions.is_empty()).then(|| "where".into()));
        lines.extend(self.definitions.iter().map(|(symbol, body)| format!("  {symbol} = {body}")));
        lines
    }

    fn latex(&self) -> Vec<String> {
        let share =
            |(i, name, share)| format!(r"H_{{{i}}} &= {share} && \text{{{}}}", latex_text(name));
        let mut rows: Vec<String> = self.members().map(share).collect();
        rows.extend(self.range(r" \le ").map(|range| format!(r"&\text{{for }} {range}")));
        if let Some((unknown, capital)) = &self.equation {
            rows.push(format!(r"s &= {capital} && \text{{determines }} {unknown}"));
        }
        rows.extend(self.definitions.iter().map(|(symbol, body)| format!("{symbol} &= {body}")));
        vec![r"\begin{align*}".into(), rows.join(" \\\\\n"), r"\end{align*}".into()]
    }

    fn python(&self) -> Vec<String> {
        let pair = |ends: [f64; 2]| ends.map(|end| self.printer.literal(end)).join(", ");
        let mut body: Vec<String> = self
            .definitions
            .iter()
            .map(|(symbol, body)| format!("    {symbol} = {body}"))
            .collect();
        let capital = self.equation.as_ref().map_or(String::new(), |(_, sum)| format!("{sum}, "));
        body.push(format!("    return {capital}["));
        body.extend(self.shares.iter().map(|share| format!("        float({share}),")));
        body.push("    ]".into());
        let body = body.join("\n");

        let names: Vec<String> =
            self.formula.members.iter().map(|name| python_text(name)).collect();
        let mut constants =
            format!("MEMBERS = [{}]\nRANGE = ({})", names.join(", "), pair(self.formula.range));
        let helpers = PYTHON_HELPERS.iter().filter(|(name, _)| body.contains(name));
        let mut functions: Vec<String> = helpers.map(|(_, code)| code.trim_end().into()).collect();
        functions.push(
            "def _check(total: float) -> None:\n    \
             if not (math.isfinite(total) and RANGE[0] <= total <= RANGE[1]):\n        \
             raise ValueError(f\"the total {total} is outside the range {RANGE}\")"
                .into(),
        );
        if let (Some((unknown, _)), Some(equation)) = (&self.equation, self.formula.equation) {
            let step = self.printer.literal(equation.step);
            constants += &format!("\n_DOMAIN = ({})\n_STEP = {step}", pair(equation.domain));
            functions.push(format!(
                "def _at(s: float, {unknown}: float) -> tuple[float, list[float]]:\n    \
                 \"\"\"The aggregate capital and the shares at a level.\"\"\"\n{body}"
            ));
            functions.push(PYTHON_SOLVER.into());
        } else {
            functions.push(format!(
                "def shares(total: float) -> list[float]:\n    \
                 \"\"\"Each member's share of the total, in the order of MEMBERS.\"\"\"\n    \
                 _check(total)\n    s = total\n{body}"
            ));
        }
        let functions = functions.join("\n\n\n");
        let scipy =
            if functions.contains("special.") { "\nfrom scipy import special\n" } else { "" };
        vec![format!(
            "\"\"\"A risk-sharing rule, written by riskshare.\"\"\"\n\nimport math\n{scipy}\n{constants}\n\n\n{functions}"
        )]
    }

    fn spreadsheet(&self) -> Vec<String> {
        let [low, high] = self.formula.range;
        let range = self.range(" <= ").map_or(String::new(), |range| format!(", with {range}"));
        let mut rows = vec![format!(
            "s\t{}\tenter the total here{range}",
            self.printer.literal(0f64.clamp(low, high))
        )];
        if let Some((unknown, _)) = &self.equation {
            let row = self.definitions.len() + 3;
            rows.push(format!("{unknown}\t0\tuse Goal Seek on this cell to make B{row} zero"));
        }
        rows.extend(self.definitions.iter().map(|(symbol, body)| format!("{symbol}\t={body}")));
        rows.extend(
            self.equation.iter().map(|(_, capital)| format!("capital less total\t={capital}-B1")),
        );
        rows.extend(
            self.members().map(|(_, name, share)| format!("{}\t={share}", spreadsheet_text(name))),
        );
        rows
    }
}
