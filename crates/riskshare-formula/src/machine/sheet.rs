//! A formula as spreadsheet cells that just compute: no Goal Seek, no iteration, no macro.
//!
//! Column B holds the answer. An equation is bisected a fixed number of times, one step a column,
//! and a function that spreadsheets lack gets rows of its own.

use std::collections::HashMap;

use riskshare_numerics::{show, special};

use super::expression::{Folded, Language};
use crate::escape::spreadsheet_label;
use crate::node::{Equation, Node};
use crate::{Formula, Function, MissingFunction};

/// The column of the answer, and that of the first step, counted from 0.
const ANSWER: usize = 1;
const FIRST_STEP: usize = 3;
/// Bisections of asinh(unknown / step), which lies within `FURTHEST` of 0.
const STEPS: usize = 66;
const FURTHEST: f64 = 300.0;
/// The trapezoid rule for Bessel's K has this many nodes on each side.
const NODES: i32 = 200;

fn letters(column: usize) -> String {
    let last = char::from(b'A' + (column % 26) as u8);
    if column < 26 { last.into() } else { format!("{}{last}", letters(column / 26 - 1)) }
}

/// A continued fraction from its deepest `level`, which wraps the rest, in rows of eight levels.
fn fraction(deepest: usize, start: &str, level: impl Fn(usize, &str) -> String) -> Vec<String> {
    let levels: Vec<usize> = (1..=deepest).rev().collect();
    let row = |(k, levels): (usize, &[usize])| {
        levels.iter().fold(if k == 0 { start.into() } else { "@<".into() }, |rest: String, &n| {
            level(n, &rest)
        })
    };
    levels.chunks(8).enumerate().map(row).collect()
}

/// The rows that lead up to a function that spreadsheets lack, the last of which is its value.
/// `@0` is the cell of its argument, `@1` on are the first rows, and `@<` is the row before.
fn working(function: Function, c: f64) -> Vec<String> {
    // K is the integral of exp(au − x cosh u)/2, here divided by its value at the peak.
    let bessel = |order: &str| {
        format!(
            "SUMPRODUCT(EXP({order}*(@3+@2*@grid-@1)-2*@4*SINH((@3+@2*@grid+@1)/2)*SINH((@3+@2*@grid-@1)/2)))"
        )
    };
    let peak = [
        "ASINH(@A/MAX(@0,1E-17))",
        "MIN(0.22,0.5/(@0^2+@A^2+1)^0.25)",
        "IF(@0^2+@A^2>4,@1,0)",
        "MAX(@0,1E-17)",
    ]
    .map(String::from);
    let mut rows = Vec::new();
    match function {
        Function::WrightOmega => {
            // Newton's method on v + exp(v) = x falls to the root from this start.
            rows.push("IF(@0>1,LN(@0),@0)".into());
            rows.extend(["@<-(@<+EXP(@<)-@0)/(1+EXP(@<))"; 7].map(String::from));
            rows.push("IF(@0>1,@0-@<,EXP(@<))".into());
        }
        Function::StudentTailMean => {
            rows.push("@A/MAX(@0,2.5)^2".into());
            rows.extend(fraction(72, "1", |n, rest| {
                format!("(1+{n}*(@A+{})/(@A+{})/(@A+{})*@1/{rest})", n - 1, 2 * n - 2, 2 * n)
            }));
            // TDIST rounds the degrees of freedom down, so the beta function stands in.
            rows.push(
                "IF(@0>2.5,@0*@<,IF(@A>200,1-(1-(1+(5-21/(16*@A))/(4*@A))/(8*@A))/(4*@A),\
                 EXP(GAMMALN((@A+1)/2)-GAMMALN(@A/2))/SQRT(@A/2))/SQRT(2*PI())\
                 *EXP((1-@A)*IF(@0^2<@A,ATANH(@0^2/(2*@A+@0^2)),LN(1+@0^2/@A)/2))\
                 /IF(@0<-40,1-BETADIST(@A/(@A+@0^2),@A/2,0.5)/2,(1-SIGN(@0)*BETADIST(@0^2/(@A+@0^2),0.5,@A/2))/2))*@A/(@A-1)"
                    .into(),
            );
        }
        Function::KummerRatio => {
            rows = fraction(special::kummer_terms(c), "0", |n, rest| {
                format!("(@A+{0})/(@c+{0}+@0*(1-{rest}))", n - 1)
            });
        }
        Function::BesselRatio => {
            rows = peak.into();
            rows.push(format!(
                "IF(@0>0,@4*EXP(@1)*{}/{},MAX(2*@A,0))",
                bessel("(@A+1)"),
                bessel("@A")
            ));
        }
        Function::LnBessel => {
            rows = peak.into();
            rows.push(format!("@A*(LN(@4)+@1)-2*@4*SINH(@1/2)^2+LN(@2/2*{})", bessel("@A")));
        }
        _ => {}
    }
    rows
}

/// Where each step stands.
struct Layout {
    rows: HashMap<usize, usize>,
    /// Whether each step is computed again in every column of the bisection.
    repeated: Vec<bool>,
}

/// The cells as one column sees them.
struct Column<'a>(&'a Layout, usize);

impl Language for Column<'_> {
    const GAP: &'static str = "";

    fn reference(&self, k: usize) -> Option<String> {
        let Self(layout, column) = *self;
        Some(format!(
            "{}{}",
            letters(if layout.repeated[k] { column } else { ANSWER }),
            layout.rows.get(&k)?
        ))
    }

    fn template(&self, function: Function) -> &'static str {
        match function {
            Function::Exp => "EXP(@x)",
            Function::ExpM1 => "IF(ABS(@x)<1,2*SINH(@X/2)*EXP(@X/2),EXP(@x)-1)",
            Function::Ln => "LN(@x)",
            Function::Ln1p => "IF(ABS(@x)<0.5,2*ATANH(@X/(2+@X)),LN(1+@X))",
            Function::Sqrt => "SQRT(@x)",
            Function::Square => "(@X^2)",
            Function::Abs => "ABS(@x)",
            Function::Power => "POWER(@x,@a)",
            Function::NormalCdf => "NORMSDIST(@x)",
            Function::LnNormalCdf => {
                "IF(@x>0,-2*ATANH(NORMSDIST(-@X)/(2-NORMSDIST(-@X))),LN(NORMSDIST(@x)))"
            }
            // The quotient underflows far out, where Laplace's continued fraction is exact.
            Function::NormalTailMean => {
                "IF(@x<20,NORMDIST(@x,0,1,FALSE)/NORMSDIST(-@X),\
                 @X+1/(@X+2/(@X+3/(@X+4/(@X+5/(@X+6/(@X+7/@X)))))))"
            }
            // The others have rows of their own.
            _ => "NA()",
        }
    }

    fn branch(&self, test: &str, yes: &str, no: &str) -> String {
        format!("IF({test}>0,{yes},{no})")
    }

    fn number(&self, value: f64) -> String {
        if value.is_finite() { show(value) } else { "NA()".into() }
    }
}

/// A row: its label, its cell in column B, and those of the steps.
fn row(label: &str, answer: String, steps: impl Iterator<Item = String>) -> String {
    let steps: String = steps.map(|cell| format!("\t={cell}")).collect();
    format!("{label}\t={answer}{}{steps}", if steps.is_empty() { "" } else { "\t" })
}

/// Rows 2 to 4: the two ends of the bracket, and the unknown halfway between. `capital` gives the
/// aggregate capital in a column. A step at which that overflows is too far out.
fn bisection(
    Equation { domain, step, .. }: Equation,
    name: &str,
    capital: impl Fn(usize) -> String,
) -> [String; 3] {
    let (size, columns) = (show(step.abs()), FIRST_STEP..FIRST_STEP + STEPS);
    let end = |side: usize, column: usize| {
        if column == FIRST_STEP {
            return show((domain[side] / step.abs()).asinh().clamp(-FURTHEST, FURTHEST));
        }
        let (before, past) = (letters(column - 1), if step > 0.0 { ">" } else { "<" });
        let (middle, kept) = (format!("({before}2+{before}3)/2"), format!("{before}{}", 2 + side));
        let [if_high, if_low] = if side == 0 { [&kept, &middle] } else { [&middle, &kept] };
        format!("IF(IFERROR({}{past}B1,{before}4>0),{if_high},{if_low})", capital(column - 1))
    };
    let unknown = |column: usize| format!("{size}*SINH(({0}2+{0}3)/2)", letters(column));
    let last = letters(columns.end - 1);
    [
        row("bracket from", format!("{last}2"), columns.clone().map(|column| end(0, column))),
        row("bracket to", format!("{last}3"), columns.clone().map(|column| end(1, column))),
        row(name, format!("{last}4"), columns.map(unknown)),
    ]
}

pub(crate) fn sheet(formula: &Formula) -> Result<Vec<String>, MissingFunction> {
    let (folded, nodes, values) = (Folded::new(formula), &formula.nodes, formula.values(0.0, 0.0));
    let used = || nodes.iter().enumerate().filter(|(k, _)| folded.used[*k]);
    let calls = |wanted: Function| {
        used().any(|(_, node)| matches!(node, Node::Call(function, _) if *function == wanted))
    };
    if calls(Function::GammaQuantile) {
        return Err(MissingFunction(
            "an inverse of the gamma law's upper tail, which spreadsheets lack; the Python form has it",
        ));
    }
    let has_grid = calls(Function::BesselRatio) || calls(Function::LnBessel);
    let working_of = |node: &Node| match *node {
        Node::Call(function, [.., c]) => working(function, values[c]),
        _ => Vec::new(),
    };

    let mut layout = Layout {
        rows: HashMap::new(),
        repeated: folded.needed_for(formula.equation.map(|equation| equation.capital)),
    };
    let grid_row = if formula.equation.is_some() { 5 } else { 2 };
    let (mut last, mut unknown) = (grid_row - usize::from(!has_grid), String::new());
    for (k, node) in nodes.iter().enumerate() {
        let operands = node.operands();
        layout.repeated[k] &= matches!(node, Node::Unknown(_))
            || operands.iter().any(|&operand| layout.repeated[operand]);
        let rows = match node {
            Node::Total => Some(1),
            Node::Unknown(symbol) => Some(4).inspect(|_| unknown = symbol.identifier()),
            Node::Given(..) | Node::Named(..) if folded.used[k] => Some(last + 1),
            _ if folded.used[k] => Some(working_of(node).len())
                .filter(|&count| count > 0)
                .map(|count| last + 1 + count),
            _ => None,
        };
        layout.rows.extend(rows.map(|row| (k, row)));
        last = last.max(rows.unwrap_or(0));
    }

    let [low, high] = formula.range.map(|end| end.is_finite().then(|| show(end)));
    let range: Vec<&str> =
        [low.as_deref(), Some("s"), high.as_deref()].into_iter().flatten().collect();
    let with =
        if range.len() > 1 { format!(", with {}", range.join(" <= ")) } else { String::new() };
    let mut rows = vec![format!("s\t{}\tenter the total here{with}", show(formula.typical))];
    let in_column = |column: usize, k: usize| folded.expression(&Column(&layout, column), k);
    rows.extend(formula.equation.into_iter().flat_map(|equation| {
        bisection(equation, &unknown, |column| in_column(column, equation.capital))
    }));
    rows.extend(has_grid.then(|| {
        format!("nodes\t\t{}", (-NODES..=NODES).map(|node| format!("\t{node}")).collect::<String>())
    }));
    let grid = format!(
        "{}{grid_row}:{}{grid_row}",
        letters(FIRST_STEP),
        letters(FIRST_STEP + 2 * NODES as usize)
    );
    for (k, node) in used() {
        let across = |label: &str, cell: &dyn Fn(usize) -> String| {
            row(
                label,
                cell(ANSWER),
                (FIRST_STEP..FIRST_STEP + STEPS).filter(|_| layout.repeated[k]).map(cell),
            )
        };
        match (*node, working_of(node)) {
            (Node::Given(symbol, _) | Node::Named(symbol, _), _) => {
                rows.push(across(&symbol.identifier(), &|column| {
                    folded.definition(&Column(&layout, column), k)
                }));
            }
            (Node::Call(function, operands), working) if !working.is_empty() => {
                let first = rows.len() + 1;
                rows.push(across(&format!("{function:?} of"), &|column| {
                    in_column(column, operands[0])
                }));
                for template in working {
                    let before = rows.len();
                    rows.push(across("working", &|column| {
                        let marks = (0..5)
                            .map(|j| (format!("@{j}"), first + j))
                            .chain([("@<".into(), before)]);
                        let text =
                            marks.fold(template.replace("@grid", &grid), |text, (mark, row)| {
                                text.replace(&mark, &format!("{}{row}", letters(column)))
                            });
                        folded.fill(&Column(&layout, column), &text, operands)
                    }));
                }
            }
            _ => {}
        }
    }

    // A total that is out of range, or whose equation is not solved, gives #N/A and not a number.
    let solved = formula.equation.map(|equation| {
        format!(
            "ABS({}-B1)<=1E-9*ABS(B1)+{}",
            in_column(ANSWER, equation.capital),
            show(1e-13 * formula.typical.abs())
        )
    });
    let conditions: Vec<String> =
        [low.map(|low| format!("B1>={low}")), high.map(|high| format!("B1<={high}")), solved]
            .into_iter()
            .flatten()
            .collect();
    let guard = if conditions.is_empty() { None } else { Some(rows.len() + 1) };
    rows.extend(guard.map(|_| format!("within reach\t=AND({})", conditions.join(","))));
    for (name, &k) in formula.members.iter().zip(&formula.shares) {
        let share = in_column(ANSWER, k);
        let share = guard.map_or(share.clone(), |guard| format!("IF(B{guard},{share},NA())"));
        rows.push(format!("{}\t={share}", spreadsheet_label(name)));
    }
    Ok(rows)
}
