//! One chart as SVG elements.

use riskshare_numerics::printable;

use crate::axis::Axis;
use crate::{Chart, HEIGHT, Mark, Series, WIDTH, escape};

const TOP: f64 = 36.0;
const BOTTOM: f64 = HEIGHT - 48.0;
/// The width of a typical character, and the height of a line.
const CHARACTER: f64 = 7.0;
const LINE: f64 = 14.0;

struct Frame {
    axes: [Axis; 2],
    left: f64,
    right: f64,
}

impl Frame {
    fn x(&self, fraction: f64) -> f64 {
        self.left + (self.right - self.left) * fraction
    }

    fn place(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [self.x(self.axes[0].fraction(x)), height(self.axes[1].fraction(y))]
    }
}

fn height(fraction: f64) -> f64 {
    BOTTOM - (BOTTOM - TOP) * fraction
}

fn is_finite(point: &[f64; 2]) -> bool {
    (point[0] + point[1]).is_finite()
}

fn text([x, y]: [f64; 2], attributes: &str, text: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{}</text>\n", escape(text))
}

fn line([x1, y1]: [f64; 2], [x2, y2]: [f64; 2], colour: &str) -> String {
    format!("<path d=\"M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}\" stroke=\"{colour}\"/>\n")
}

/// A name cut in the middle, since long names tend to differ at their ends.
fn shortened(name: &str) -> String {
    let letters: Vec<char> = printable(name).chars().collect();
    let tail = letters.len().saturating_sub(7);
    if letters.len() <= 18 {
        name.into()
    } else {
        letters[..10].iter().chain(&['…']).chain(&letters[tail..]).collect()
    }
}

impl Series {
    fn half_width(&self) -> f64 {
        match (self.mark, &self.points[..]) {
            (Mark::Bars, [first, second, ..]) => 0.5 * (second[0] - first[0]),
            _ => 0.0,
        }
    }

    fn draw(&self, frame: &Frame) -> String {
        let (colour, points) = (self.colour, self.points.iter().copied().filter(is_finite));
        let pair = |point| frame.place(point).map(|pixel| format!("{pixel:.1}")).join(",");
        match self.mark {
            Mark::Line => {
                let runs =
                    self.points.split(|point| !is_finite(point)).filter(|run| !run.is_empty());
                let run = |run: &[[f64; 2]]| {
                    let points = run.iter().copied().map(pair).collect::<Vec<_>>().join(" ");
                    format!(
                        "<polyline points=\"{points}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"2\" stroke-linejoin=\"round\"/>\n"
                    )
                };
                runs.map(run).collect()
            }
            Mark::Dots => {
                let path: String = points.map(|point| format!("M{}h0", pair(point))).collect();
                format!(
                    "<path d=\"{path}\" stroke=\"{colour}\" stroke-width=\"6\" stroke-linecap=\"round\" opacity=\"0.35\"/>\n"
                )
            }
            Mark::Bars => {
                let half = 0.9 * self.half_width();
                let corners = |[x, y]: [f64; 2]| {
                    [[x - half, 0.0], [x - half, y], [x + half, y], [x + half, 0.0]]
                };
                let path: String = points
                    .map(|point| format!("M{}z", corners(point).map(pair).join(" ")))
                    .collect();
                format!("<path d=\"{path}\" fill=\"{colour}\"/>\n")
            }
        }
    }
}

/// Each name beside the end of its line, moved apart where they would overlap.
fn names(chart: &Chart, frame: &Frame) -> String {
    let named = chart.series.iter().filter(|series| !series.name.is_empty());
    let mut ends: Vec<(&Series, f64)> = named
        .filter_map(|series| {
            Some((series, frame.place(series.points.iter().copied().rfind(is_finite)?)[1]))
        })
        .collect();
    ends.sort_by(|a, b| a.1.total_cmp(&b.1));
    let (mut above, mut svg) = (f64::MIN, String::new());
    for (k, &(series, end)) in ends.iter().enumerate() {
        above = end.max(above + LINE).min(BOTTOM - LINE * (ends.len() - 1 - k) as f64);
        svg += &line([frame.right + 2.0, end], [frame.right + 14.0, above], series.colour);
        svg += &text(
            [frame.right + 17.0, above + 4.0],
            &format!("fill=\"{}\"", series.colour),
            &shortened(&series.name),
        );
    }
    svg
}

pub(crate) fn chart(chart: &Chart) -> String {
    let extent = |series: &Series| {
        let (half, bars) = (series.half_width(), series.mark == Mark::Bars);
        let corners = |&[x, y]: &[f64; 2]| [[x - half, if bars { 0.0 } else { y }], [x + half, y]];
        series.points.iter().flat_map(corners).filter(is_finite).collect::<Vec<_>>()
    };
    let points: Vec<[f64; 2]> = chart.series.iter().flat_map(extent).collect();
    let axes = [0, 1].map(|k| Axis::around(points.iter().map(|point| point[k]), k == 1));
    let [across, up] =
        axes.each_ref().map(if chart.is_logarithmic { Axis::powers } else { Axis::ticks });
    let widest = |texts: &mut dyn Iterator<Item = String>| {
        CHARACTER * texts.map(|text| text.chars().count()).max().unwrap_or(0) as f64
    };
    let left = 32.0 + widest(&mut up.iter().map(|tick| tick.1.clone()));
    let right =
        WIDTH - 28.0 - widest(&mut chart.series.iter().map(|series| shortened(&series.name)));
    let frame = Frame { axes, left, right };

    let mut svg = text([8.0, 20.0], "font-size=\"14\" font-weight=\"bold\"", &chart.title);
    for (fraction, label) in &up {
        let y = height(*fraction);
        svg += &line([left, y], [right, y], if label == "0" { "#888" } else { "#e2e2e2" });
        svg += &text([left - 6.0, y + 4.0], "text-anchor=\"end\"", label);
    }
    let crowded =
        widest(&mut across.iter().map(|tick| tick.1.clone())) * across.len() as f64 > right - left;
    for (fraction, label) in across.iter().step_by(1 + usize::from(crowded)) {
        let x = frame.x(*fraction);
        svg += &line([x, BOTTOM], [x, BOTTOM + 4.0], "#888");
        svg += &text([x, BOTTOM + 18.0], "text-anchor=\"middle\"", label);
    }
    svg += &text([frame.x(0.5), HEIGHT - 12.0], "text-anchor=\"middle\"", &chart.labels[0]);
    svg += &text(
        [-height(0.5), 18.0],
        "text-anchor=\"middle\" transform=\"rotate(-90)\"",
        &chart.labels[1],
    );
    svg.extend(chart.series.iter().map(|series| series.draw(&frame)));
    svg + &names(chart, &frame)
}
