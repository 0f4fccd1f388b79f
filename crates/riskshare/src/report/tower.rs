//! The layers as a picture: a stack for each kind of amount, with its knots evenly apart.

use riskshare_chart::escape;
use riskshare_chart::html::{columns, cut};
use riskshare_numerics::brief;

use crate::{Layer, PaidBy, Per};

const LEFT: f64 = 110.0;
const WIDTH: f64 = 400.0;
const STEP: f64 = 46.0;

pub(super) fn payer(layer: &Layer) -> &'static str {
    match layer.paid_by {
        PaidBy::Pool => "the pool",
        PaidBy::Member => "the member",
        PaidBy::Reinsurer => "a reinsurer",
    }
}

pub(super) fn picture(layers: &[Layer]) -> String {
    let kinds = [
        (Per::Claim, "Each claim"),
        (Per::Event, "Each event"),
        (Per::Member, "Each member's year"),
        (Per::Year, "The pool's year"),
    ];
    let stack = |(per, title): (Per, &str)| {
        let own: Vec<&Layer> = layers.iter().filter(|layer| layer.per == per).collect();
        (!own.is_empty()).then(|| stack(title, &own))
    };
    columns(&kinds.into_iter().filter_map(stack).collect::<Vec<_>>())
}

fn stack(title: &str, layers: &[&Layer]) -> String {
    let mut knots: Vec<f64> = layers
        .iter()
        .flat_map(|own| [own.attachment, own.attachment + own.limit])
        .chain([0.0, f64::INFINITY])
        .collect();
    knots.sort_by(f64::total_cmp);
    knots.dedup_by(|next, kept| *next == *kept || *next - *kept <= 1e-12 * *kept);
    let (bottom, mut svg) = (30.0 + STEP * (knots.len() - 1) as f64, String::new());
    for (band, k) in knots.windows(2).zip(0..) {
        let (y, mut x) = (bottom - STEP * f64::from(k + 1), LEFT);
        let inside = layers.iter().filter(|own| {
            own.attachment <= band[0] * (1.0 + 1e-12)
                && band[1] <= (own.attachment + own.limit) * (1.0 + 1e-12)
        });
        let parts = inside.map(|own| {
            let share = if own.share < 1.0 {
                format!(" {}%", brief(100.0 * own.share))
            } else {
                String::new()
            };
            (
                own.share,
                ["#bcdcf0", "#fbe2ad", "#b9e6d6"][own.paid_by as usize],
                format!("{}{share}: {}", own.name, payer(own)),
            )
        });
        let parts: Vec<(f64, &str, String)> = parts.collect();
        let left = 1.0 - parts.iter().map(|part| part.0).sum::<f64>();
        for (share, colour, label) in
            parts.into_iter().chain((left > 1e-9).then(|| (left, "#eee", "passed on".into())))
        {
            let (width, room) = (WIDTH * share, (WIDTH * share / 7.5) as usize);
            let shown = if room > 5 { cut(&label, room - 2) } else { String::new() };
            svg += &format!(
                "<g><title>{}</title><rect x=\"{x:.1}\" y=\"{y}\" width=\"{width:.1}\" height=\"{STEP}\" fill=\"{colour}\" stroke=\"#fff\"/>\
                 <text x=\"{:.1}\" y=\"{}\" text-anchor=\"middle\">{}</text></g>\n",
                escape(&label),
                x + 0.5 * width,
                y + 0.5 * STEP + 4.0,
                escape(&shown)
            );
            x += width;
        }
        svg += &format!(
            "<text x=\"{}\" y=\"{}\" text-anchor=\"end\">{}</text>\n",
            LEFT - 8.0,
            y + STEP + 4.0,
            brief(band[0])
        );
    }
    let title = escape(title);
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 560 {}\" style=\"max-width: 560px\" role=\"img\" aria-label=\"{title}\" font-family=\"sans-serif\" font-size=\"13\" fill=\"#222\">\n\
         <text x=\"{LEFT}\" y=\"20\" font-weight=\"bold\">{title}</text>\n{svg}</svg>\n",
        bottom + 12.0
    )
}
