//! The pieces of a page. Text is escaped here, and markup is passed on.

use crate::escape;

const STYLE: &str = include_str!("style.css");

/// A whole page, which needs no network.
pub fn page(title: &str, body: &str) -> String {
    let title = escape(title);
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n{body}\
         <footer>Made with riskshare {}, after Chong, Feng and Ng, <cite>Capital-Allocation-Induced \
         Risk Sharing</cite>.</footer>\n</body>\n</html>\n",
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

/// A table of texts.
pub fn table(header: &[&str], rows: &[Vec<String>]) -> String {
    let header: String = header.iter().map(|text| format!("<th>{}</th>", escape(text))).collect();
    let row = |row: &Vec<String>| {
        let cells: String = row.iter().map(|text| format!("<td>{}</td>", escape(text))).collect();
        format!("<tr>{cells}</tr>\n")
    };
    format!(
        "<table>\n<thead><tr>{header}</tr></thead>\n<tbody>\n{}</tbody>\n</table>\n",
        rows.iter().map(row).collect::<String>()
    )
}

/// At most `most` characters of `text`.
pub fn cut(text: &str, most: usize) -> String {
    text.char_indices().nth(most).map_or(text.into(), |(end, _)| format!("{} …", &text[..end]))
}
