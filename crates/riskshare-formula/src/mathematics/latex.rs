//! A page as rows of `align*`, which is all that both LaTeX and KaTeX take.

/// A row breaks at its first chance after this many characters that show, to fit a page.
const WIDTH: usize = 44;
/// An environment cannot break over pages, so a new one starts after this many rows.
const ROWS: usize = 30;

/// A paragraph with mathematics between dollars, as rows that start `depth` steps in. It breaks at a
/// space, or in mathematics outside all brackets before a sign and after `\allowbreak`.
pub(super) fn paragraph(depth: usize, text: &str) -> Vec<String> {
    let row = |depth: usize, text: &str| format!("&{}\\text{{{text}}}", "\\quad".repeat(depth));
    let (mut rows, mut line, mut rest) = (Vec::new(), String::new(), text);
    let (mut is_math, mut nesting, mut width) = (false, 0, 0);
    while let Some(first) = rest.chars().next() {
        let word = rest[first.len_utf8()..].chars().take_while(char::is_ascii_alphabetic).count();
        let escaped = rest[first.len_utf8()..].chars().next().map_or(0, char::len_utf8);
        let (token, after) = rest.split_at(if first == '\\' {
            1 + if word > 0 { word } else { escaped }
        } else {
            first.len_utf8()
        });
        let may_break = match token {
            " " => !is_math || after.starts_with(['+', '-']),
            _ => token == "\\allowbreak",
        };
        // A long number that comes next needs its room too.
        let digits = after.trim_start_matches(['+', '-', ' ']).bytes();
        let number = digits.take_while(|byte| byte.is_ascii_digit() || *byte == b'.').count();
        if may_break && nesting == 0 && width + number > WIDTH {
            let dollar = if is_math { "$" } else { "" };
            rows.push(row(depth + 2 * usize::from(!rows.is_empty()), &(line + dollar)));
            (line, width) = (dollar.into(), 0);
        } else if token != "\\allowbreak" {
            line += token;
        }
        match token {
            "$" => is_math = !is_math,
            "{" | "\\left" | "\\begin" => nesting += 1,
            "}" | "\\right" | "\\end" => nesting -= 1,
            "_" | "^" | "\\allowbreak" => {}
            _ => width += 1,
        }
        rest = after;
    }
    rows.push(row(depth + 2 * usize::from(!rows.is_empty()), &line));
    rows
}

/// The `rows` in their environments. An empty one is a gap.
pub(super) fn environments(rows: &[String]) -> Vec<String> {
    let environment = |rows: &[String]| {
        let body = rows.join(" \\\\\n").replace(" \\\\\n \\\\\n", " \\\\[1ex]\n");
        format!("\\begin{{align*}}\n{}\n\\end{{align*}}", body.trim_matches([' ', '\\', '\n']))
    };
    rows.chunks(ROWS).map(environment).collect()
}
