//! Numbers on the command line, where a comma parts the members.

use std::any::TypeId;

use clap::Arg;

use crate::output::say;

fn alone(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().or_else(|| riskshare_files::percentage(text));
    number.ok_or(
        "write a plain number such as 4000, 0.995 or 4%, with no thousands separator or unit",
    )
}

fn listed(text: &str) -> Result<f64, &'static str> {
    let whole = text.split_once('.').map_or(text, |parts| parts.0);
    if let [b'0', b'0'..=b'9', b'0'..=b'9'] = whole.as_bytes() {
        say(
            "warning",
            format_args!("`{text}` is a member's own number, since commas part members"),
        );
    }
    text.parse().map_err(|_| "write plain numbers in the members' order, such as 1800,2500.5")
}

/// `flag`, with advice on mistakes if it takes numbers.
pub(crate) fn advised(flag: Arg) -> Arg {
    match (flag.get_value_parser().type_id() == TypeId::of::<f64>(), flag.get_value_delimiter()) {
        (false, _) => flag,
        (true, None) => flag.value_parser(alone),
        (true, Some(_)) => flag.value_parser(listed),
    }
}
