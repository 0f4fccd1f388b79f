//! What people read: small line charts as SVG, tables as aligned text, and pages as HTML.
//!
//! Part of [riskshare](https://docs.rs/riskshare), which applications should depend on instead.

mod axis;
mod draw;
pub mod html;
mod section;

pub use section::{Section, aligned};

/// Okabe and Ito's colours, which stay apart under colour blindness, and last a grey. Lines are
/// also named at their ends, so colour is never the only cue.
const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"];
/// The index of the grey, which is also the number of other colours.
pub const GREY: usize = COLOURS.len() - 1;

const WIDTH: f64 = 560.0;
const HEIGHT: f64 = 340.0;

/// How a series is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    /// A line, broken where a value is not finite.
    Line,
    /// A faint dot at each point.
    Dots,
    /// Bars from 0, centred on evenly spaced points.
    Bars,
}

#[derive(Clone, Debug)]
struct Series {
    mark: Mark,
    name: String,
    colour: &'static str,
    points: Vec<[f64; 2]>,
}

/// Series on one pair of axes.
#[derive(Clone, Debug)]
#[must_use]
pub struct Chart {
    title: String,
    labels: [String; 2],
    series: Vec<Series>,
    is_logarithmic: bool,
}

impl Chart {
    /// An empty chart with a title and the names of its axes.
    pub fn new(title: &str, x: &str, y: &str) -> Self {
        Self {
            title: title.into(),
            labels: [x.into(), y.into()],
            series: Vec::new(),
            is_logarithmic: false,
        }
    }

    /// With both axes logarithmic, for the series so far.
    pub fn logarithmic(mut self) -> Self {
        let points = self.series.iter_mut().flat_map(|series| &mut series.points);
        points.for_each(|point| *point = point.map(f64::log10));
        Self { is_logarithmic: true, ..self }
    }

    /// Adds a series over the earlier ones. Its `name`, unless empty, stands at its right end.
    pub fn with(
        mut self,
        mark: Mark,
        name: &str,
        colour: usize,
        points: impl IntoIterator<Item = [f64; 2]>,
    ) -> Self {
        let (colour, points) = (COLOURS[colour.min(GREY)], points.into_iter().collect());
        self.series.push(Series { mark, name: name.into(), colour, points });
        self
    }
}

/// One SVG element with `charts` in rows of `columns`.
pub fn svg(charts: &[Chart], columns: usize) -> String {
    let columns = columns.max(1);
    let (width, height) = (WIDTH * columns as f64, HEIGHT * charts.len().div_ceil(columns) as f64);
    let titles: Vec<String> = charts.iter().map(|chart| escape(&chart.title)).collect();
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width} {height}\" role=\"img\" \
         aria-label=\"{}\" font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">\n\
         <rect width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>\n",
        titles.join(". ")
    );
    for (k, chart) in charts.iter().enumerate() {
        let (x, y) = (WIDTH * (k % columns) as f64, HEIGHT * (k / columns) as f64);
        svg += &format!("<g transform=\"translate({x} {y})\">\n{}</g>\n", draw::chart(chart));
    }
    svg + "</svg>\n"
}

/// `text` as text in HTML or SVG.
pub fn escape(text: &str) -> String {
    let entities = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;")];
    entities
        .iter()
        .fold(riskshare_numerics::printable(text), |text, (from, to)| text.replace(from, to))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_and_gaps_stay_gaps() {
        let points = [[0.0, 1.0], [1.0, 1.0], [2.0, f64::NAN], [3.0, 1.0], [4.0, 1.0]];
        let svg = svg(&[Chart::new("a & b", "x", "y").with(Mark::Line, "<b>", 0, points)], 1);
        assert!(svg.contains("&lt;b&gt;") && svg.contains("a &amp; b") && !svg.contains("NaN"));
        assert_eq!(svg.matches("<polyline").count(), 2);
    }
}
