//! Pool files. Those in `released/` stand for what users have stored, and never change.

#![allow(clippy::unwrap_used)]

use std::path::Path;

use riskshare::induce;
use riskshare_files::{FileError, Input, Options, PoolFile, read_pool};

const NORMAL: &str = "[model]\ntype = \"normal\"\nnames = [\"é\", \"b\"]\nmean = [1, 2]\ncovariance = [[4, 1], [1, 9]]\n";

fn read(bytes: impl Into<Vec<u8>>) -> Result<PoolFile, FileError> {
    read_pool(Input::bytes("pool.toml", bytes), &Options::default())
}

#[test]
fn every_form_of_the_first_format_opens_whole() {
    let pools: [(&str, &[f64]); 8] = [
        ("normal", &[1.0, 2.0]),
        ("student", &[1.0, 2.0]),
        (
            "laws",
            &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0, 12.0, 13.0, 14.0, 15.0],
        ),
        ("listed", &[6.0, 1.5]),
        ("factors", &[5.0, 6.0]),
        ("copula", &[2.0, 3.0]),
        ("wide", &[2.5, 1.5]),
        ("long", &[1.0, 2.0]),
    ];
    let open = |name: &str| {
        let path =
            Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/released/{name}.toml"));
        read_pool(Input::path(path), &Options::default()).unwrap()
    };
    for (name, means) in pools {
        let found = open(name).model.means();
        assert!(
            found.len() == means.len()
                && found.iter().zip(means).all(|(a, b)| (a - b).abs() < 1e-13),
            "{name}: {found:?}"
        );
    }
    let file = open("normal");
    assert_eq!(induce(&file.model, &file.rule).unwrap().share(7.0).unwrap().shares(), [2.0, 5.0]);
}

#[test]
fn a_pool_file_may_be_saved_by_any_editor() {
    let utf16 = format!("\u{feff}{NORMAL}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in
        [format!("\u{feff}{NORMAL}").into_bytes(), NORMAL.replace('\n', "\r\n").into_bytes(), utf16]
    {
        assert_eq!(read(bytes).unwrap().model.names(), ["é", "b"]);
    }
}

#[test]
fn a_mistake_is_named_with_its_place() {
    let mistakes: [(&str, &str, &[&str]); 7] = [
        ("covariance", "covarianse", &["line 5", "did you mean `covariance`"]),
        ("[1, 9]", "[2, 9]", &["line 5", "symmetric"]),
        ("[1, 9]", "[1, 0.1]", &["line 5", "definite"]),
        ("[1, 2]", "[1, nan]", &["line 4", "mean"]),
        ("\"b\"", "\"é\"", &["line 3", "twice"]),
        ("\"normal\"", "normal", &["line 2", "TOML"]),
        ("9]]\n", "9]]\n[rule]\nexposures = [1]\n", &["line 7", "exposures", "2 entries"]),
    ];
    for (from, to, words) in mistakes {
        let error = read(NORMAL.replace(from, to)).unwrap_err().to_string();
        assert!(words.iter().all(|word| error.contains(word)), "{error}");
    }
}

#[test]
fn nesting_has_a_limit() {
    let nested = |depth: usize| {
        let wrap = |inner: String, _| {
            format!(
                "law = 'compound', frequency = {{ law = 'poisson', mean = 1 }}, severity = {{ {inner} }}"
            )
        };
        let law = (0..depth).fold("law = 'exponential', mean = 1".to_owned(), wrap);
        read(format!("[model]\ntype = 'independent'\nmembers = [{{ name = 'a', {law} }}]"))
    };
    assert!(nested(8).is_ok() && nested(2000).is_err());
    assert!(nested(9).unwrap_err().to_string().contains("the limit is 8"));
}
