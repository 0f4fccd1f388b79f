//! Seeded properties of the parsers.

#![allow(clippy::unwrap_used)]

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use riskshare_files::{Input, Options, read_pool, read_totals};

/// A way to write amounts.
struct Style {
    decimal: char,
    thousands: &'static str,
    currency: (&'static str, &'static str),
    minus: (&'static str, &'static str),
}

impl Style {
    fn random(rng: &mut ChaCha8Rng) -> Self {
        let (decimal, other) = *[('.', ","), (',', ".")].choose(rng).unwrap();
        Self {
            decimal,
            thousands: ["", other, " ", "'", "\u{202f}"].choose(rng).unwrap(),
            currency: *[("", ""), ("$", ""), ("", " €"), ("CHF ", "")].choose(rng).unwrap(),
            minus: *[("-", ""), ("(", ")"), ("−", "")].choose(rng).unwrap(),
        }
    }

    fn write(&self, cents: i64) -> String {
        let digits = (cents.abs() / 100).to_string();
        let groups: Vec<_> =
            digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
        let ((before, after), (open, close)) =
            (self.currency, if cents < 0 { self.minus } else { ("", "") });
        format!(
            "\"{open}{before}{}{}{:02}{after}{close}\"",
            groups.join(self.thousands),
            self.decimal,
            cents.abs() % 100
        )
    }
}

fn cents(rng: &mut ChaCha8Rng) -> i64 {
    let most = 10i64.pow(rng.random_range(1..15));
    rng.random_range(-most..most)
}

#[test]
fn numbers_read_back_in_any_style() {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    for _ in 0..2000 {
        let (style, amounts) = (Style::random(rng), [cents(rng), cents(rng)]);
        let text = format!("total\n{}\n", amounts.map(|cents| style.write(cents)).join("\n"));
        let found =
            read_totals(Input::bytes("totals", &*text), &Options::default(), &mut Vec::new());
        assert_eq!(found, Ok(amounts.map(|cents| cents as f64 / 100.0).into()), "{text}");
    }
}

#[test]
fn tables_read_back_in_any_layout() {
    let rng = &mut ChaCha8Rng::seed_from_u64(2);
    for _ in 0..1000 {
        let (style, members, rows) =
            (Style::random(rng), rng.random_range(2..6), rng.random_range(1..4));
        let [delimiter, end, title] =
            [[",", ";", "\t"], ["\n", "\r\n", "\r"], ["", "Losses\n", "\u{feff}"]]
                .map(|choices| *choices.choose(rng).unwrap());
        let table: Vec<Vec<i64>> =
            (0..rows).map(|_| (0..members).map(|_| cents(rng)).collect()).collect();
        let header = (0..members).map(|i| format!("Line {i}")).collect::<Vec<_>>().join(delimiter);
        let line = |row: &Vec<i64>| {
            row.iter().map(|&cents| style.write(cents)).collect::<Vec<_>>().join(delimiter) + end
        };
        let text = format!("{title}{header}{end}{}", table.iter().map(line).collect::<String>());
        let model = read_pool(Input::bytes("table", &*text), &Options::default()).unwrap().model;
        let expected: Vec<f64> =
            table.concat().into_iter().map(|cents| cents as f64 / 100.0).collect();
        assert!(model.scenarios().is_some_and(|table| table.losses() == expected), "{text}");
    }
}

#[test]
fn a_damaged_file_is_read_or_refused_by_name() {
    let files: [(&str, &[u8]); 5] = [
        ("laws.toml", include_bytes!("released/laws.toml")),
        ("normal.toml", include_bytes!("released/normal.toml")),
        ("copula.toml", include_bytes!("released/copula.toml")),
        (
            "table.csv",
            b"Title\nyear;a;\"b\";Total\n2020;1,5;(2);-0,5\n2021;3;4;7\nTotal;4,5;2;6,5\n",
        ),
        (
            "oasis.csv",
            b"Period,PeriodWeight,EventId,SummaryId,SampleId,Loss\n1,0.5,7,1,1,10\n2,0.5,8,2,2,6\n",
        ),
    ];
    let pieces: [&[u8]; 12] =
        [b"\"", b"\n", b"\r", b",", b";", b"-", b"1e308", b"0", b"[", b"\xff", b"\x01", b""];
    let (rng, mut outcomes) = (&mut ChaCha8Rng::seed_from_u64(3), [0; 2]);
    for _ in 0..20_000 {
        let (name, bytes) = files.choose(rng).unwrap();
        let mut bytes = bytes.to_vec();
        for _ in 0..rng.random_range(1..4) {
            let at = rng.random_range(0..bytes.len());
            bytes.splice(
                at..bytes.len().min(at + rng.random_range(0..3)),
                pieces.choose(rng).unwrap().iter().copied(),
            );
        }
        let outcome = read_pool(Input::bytes(name, bytes), &Options::default());
        outcomes[usize::from(outcome.is_ok())] += 1;
        match outcome {
            Ok(file) => assert!(file.model.means().iter().all(|mean| !mean.is_nan())),
            Err(error) => assert!(error.to_string().starts_with(name)),
        }
    }
    assert!(outcomes.iter().all(|&count| count > 1000), "{outcomes:?}");
}
