//! A formula as a Python module on math and scipy.special.

use riskshare_numerics::show;

use super::expression::{Folded, Language};
use crate::escape::python_text;
use crate::node::Node;
use crate::{Formula, Function};

/// Functions that scipy.special lacks or loses, each after those that it calls, and last the
/// solver. They are apart by two empty lines.
const HELPERS: &str = include_str!("helpers.py");

struct Python<'a>(&'a Formula);

impl Language for Python<'_> {
    const GAP: &'static str = " ";

    fn reference(&self, k: usize) -> Option<String> {
        match self.0.nodes[k] {
            Node::Total => Some("s".into()),
            Node::Unknown(symbol) | Node::Given(symbol, _) | Node::Named(symbol, _) => {
                Some(symbol.identifier())
            }
            _ => None,
        }
    }

    fn template(&self, function: Function) -> &'static str {
        match function {
            Function::Exp => "math.exp(@x)",
            Function::ExpM1 => "math.expm1(@x)",
            Function::Ln => "math.log(@x)",
            Function::Ln1p => "math.log1p(@x)",
            Function::Sqrt => "math.sqrt(@x)",
            Function::Square => "(@X**2)",
            Function::Abs => "abs(@x)",
            Function::Power => "math.pow(@x, @a)",
            Function::NormalCdf => "special.ndtr(@x)",
            Function::LnNormalCdf => "special.log_ndtr(@x)",
            Function::NormalTailMean => {
                "(math.sqrt(2 / math.pi) / special.erfcx(@X / math.sqrt(2)))"
            }
            Function::StudentTailMean => "_student_tail_mean(@x, @a)",
            Function::GammaQuantile => "_gamma_quantile(@x, @a)",
            Function::WrightOmega => "special.wrightomega(@x)",
            Function::BesselRatio => "_bessel_ratio(@x, @a)",
            Function::LnBessel => "_ln_bessel(@x, @a)",
            Function::KummerRatio => "_kummer_ratio(@x, @a, @c)",
        }
    }

    fn branch(&self, test: &str, yes: &str, no: &str) -> String {
        format!("({yes} if {test} > 0 else {no})")
    }

    fn number(&self, value: f64) -> String {
        show(value).replace("inf", "math.inf").replace("NaN", "math.nan")
    }
}

/// The functions of a Python `source` that `body` calls, or that those call.
pub(crate) fn called<'a>(source: &'a str, body: &str) -> Vec<&'a str> {
    let (mut found, mut callers) = (Vec::new(), body.to_owned());
    for code in source.rsplit("\n\n\n") {
        let name = code
            .strip_prefix("def ")
            .or(code.strip_prefix("class "))
            .and_then(|rest| rest.split('(').next());
        if name.is_some_and(|name| callers.contains(&format!("{name}("))) {
            found.insert(0, code.trim_end());
            callers += code;
        }
    }
    found
}

pub(crate) fn python(formula: &Formula) -> Vec<String> {
    let (folded, language) = (Folded::new(formula), Python(formula));
    let (mut body, mut unknown) = (Vec::new(), String::new());
    for (k, node) in formula.nodes.iter().enumerate() {
        match node {
            Node::Unknown(symbol) => unknown = symbol.identifier(),
            Node::Given(symbol, _) | Node::Named(symbol, _) if folded.used[k] => {
                body.push(format!(
                    "    {} = {}",
                    symbol.identifier(),
                    folded.definition(&language, k)
                ));
            }
            _ => {}
        }
    }
    let capital =
        formula.equation.map(|equation| folded.expression(&language, equation.capital) + ", ");
    body.push(format!("    return {}[", capital.unwrap_or_default()));
    body.extend(
        formula
            .shares
            .iter()
            .map(|&k| format!("        float({}),", folded.expression(&language, k))),
    );
    let body = body.join("\n") + "\n    ]";

    let pair = |ends: [f64; 2]| ends.map(|end| language.number(end)).join(", ");
    let names: Vec<String> = formula.members.iter().map(|name| python_text(name)).collect();
    let mut constants =
        format!("MEMBERS = [{}]\nRANGE = ({})", names.join(", "), pair(formula.range));
    let (mut own, mut answer) = (String::new(), format!("    s = total\n{body}"));
    if let Some(equation) = formula.equation {
        constants +=
            &format!("\nDOMAIN = ({})\nSTEP = {}", pair(equation.domain), show(equation.step));
        own = format!(
            "def _at(s: float, {unknown}: float) -> tuple[float, list[float]]:\n    \
             \"\"\"The aggregate capital and the shares at a level.\"\"\"\n{body}\n\n\n"
        );
        answer =
            "    return _at(total, _solve(lambda x: _at(total, x)[0], total, DOMAIN, STEP))[1]"
                .into();
    }
    own += &format!(
        "def shares(total: float) -> list[float]:\n    \
         \"\"\"Each member's share of the total, in the order of MEMBERS.\"\"\"\n    \
         if not (math.isfinite(total) and RANGE[0] <= total <= RANGE[1]):\n        \
         raise ValueError(f\"the total {{total}} is outside the range {{RANGE}}\")\n{answer}"
    );
    let functions = [called(HELPERS, &own), vec![&own]].concat().join("\n\n\n");
    let import = |mark: &str, line: &'static str| if functions.contains(mark) { line } else { "" };
    let imports = [
        import("Callable", "from collections.abc import Callable\n"),
        import("special.", "\nfrom scipy import special\n"),
    ]
    .concat();
    vec![format!(
        "\"\"\"A risk-sharing rule, written by riskshare.\"\"\"\n\nimport math\n{imports}\n{constants}\n\n\n{functions}"
    )]
}
