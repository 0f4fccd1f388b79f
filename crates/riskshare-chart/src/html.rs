//! The pieces of a page. Text is escaped here, and markup is passed on.

use crate::escape;

const STYLE: &str = include_str!("style.css");
const SCRIPT: &str = include_str!("roster.js");
/// A longer table of members can be sorted and filtered.
const FEW_ROWS: usize = 12;

/// A whole page, which needs no network.
pub fn page(title: &str, body: &str) -> String {
    let title = escape(title);
    let script = if body.contains("<table class=\"roster\">") {
        format!("<script>\n{SCRIPT}</script>\n")
    } else {
        String::new()
    };
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n{body}\
         <footer>Made with riskshare {}, after Chong, Feng and Ng, <cite>Capital-Allocation-Induced \
         Risk Sharing</cite>.</footer>\n{script}</body>\n</html>\n",
        env!("CARGO_PKG_VERSION")
    )
}

/// Markup under a heading.
pub fn section(heading: &str, markup: &str) -> String {
    format!("<section>\n<h2>{}</h2>\n{markup}</section>\n", escape(heading))
}

/// A paragraph of text.
pub fn paragraph(text: &str) -> String {
    format!("<p>{}</p>\n", escape(text))
}

/// Pieces of markup side by side, where there is room.
pub fn columns(markup: &[String]) -> String {
    format!("<div class=\"columns\">\n{}</div>\n", markup.concat())
}

fn row(cells: &[String], tag: &str) -> String {
    let cell = |(k, text): (usize, &String)| {
        let is_negative = k > 0
            && text
                .strip_prefix('-')
                .is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
        format!(
            "<{tag}{}>{}</{tag}>",
            if is_negative { " class=\"negative\"" } else { "" },
            escape(text)
        )
    };
    format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>())
}

fn table_of(
    class: &str,
    header: &[impl AsRef<str>],
    rows: &[Vec<String>],
    sums: &[Vec<String>],
) -> String {
    let header = row(&header.iter().map(|title| title.as_ref().into()).collect::<Vec<_>>(), "th");
    let [rows, sums] =
        [rows, sums].map(|rows| rows.iter().map(|cells| row(cells, "td")).collect::<String>());
    format!(
        "<div class=\"wide\"><table{class}>\n<thead>{header}</thead>\n<tbody>\n{rows}</tbody>\n<tfoot>{sums}</tfoot>\n</table></div>\n"
    )
}

/// A table of texts.
pub fn table(header: &[impl AsRef<str>], rows: &[Vec<String>]) -> String {
    table_of("", header, rows, &[])
}

/// A table of members, with a row of `sums` or none. Where scripts run, a long one sorts and filters.
pub fn roster(header: &[impl AsRef<str>], rows: &[Vec<String>], sums: &[Vec<String>]) -> String {
    table_of(if rows.len() > FEW_ROWS { " class=\"roster\"" } else { "" }, header, rows, sums)
}

/// At most `most` characters of `text`.
pub fn cut(text: &str, most: usize) -> String {
    text.char_indices().nth(most).map_or(text.into(), |(end, _)| format!("{} …", &text[..end]))
}
