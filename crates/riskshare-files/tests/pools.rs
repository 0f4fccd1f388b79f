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

#[test]
fn terms_and_mixtures_read_alike_from_a_pool_file_and_a_member_table() {
    let written = "[model]\ntype = 'independent'\nmembers = [
        { name = 'life', law = 'fixed', amount = 200, probability = 0.05, share = 0.5 },
        { name = 'layer', law = 'uniform', min = 0, max = 10, deductible = 2, limit = 4 },
        { name = 'mixed', law = 'mixture', weights = [0.75, 0.25], components = [
            { law = 'fixed', amount = 4 }, { law = 'uniform', min = 0, max = 2, shift = 7 }] }]";
    let table =
        "name,law,amount,probability,share,min,max,deductible,limit,weights,components.1.law,\
        components.1.amount,components.2.law,components.2.min,components.2.max,components.2.shift
        life,fixed,200,0.05,0.5,,,,,,,,,,,
        layer,uniform,,,,0,10,2,4,,,,,,,
        mixed,mixture,,,,,,,,0.75 0.25,fixed,4,uniform,0,2,7\n";
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("members.csv"), table).unwrap();
    std::fs::write(
        folder.path().join("pool.toml"),
        "[model]\ntype = 'independent'\nmembers = 'members.csv'",
    )
    .unwrap();
    let tabled = read_pool(Input::path(folder.path().join("pool.toml")), &Options::default());
    for file in [read(written), tabled] {
        let means = file.unwrap().model.means();
        assert!(means.iter().zip([5.0, 2.4, 5.0]).all(|(a, b)| (a - b).abs() < 1e-13), "{means:?}");
    }

    let mistakes = [
        ("limit = 4", "limit = 0", ["line 5", "limit must be positive"]),
        ("share = 0.5", "share = 50", ["line 4", "fraction"]),
        ("deductible = 2", "deductable = 2", ["line 5", "did you mean `deductible`"]),
        ("deductible = 2", "above = 12", ["line 5", "no probability"]),
        ("0.75, 0.25", "0.75, 0.5", ["line 6", "sum of weights"]),
    ];
    for (from, to, words) in mistakes {
        let error = read(written.replace(from, to)).unwrap_err().to_string();
        assert!(words.iter().all(|word| error.contains(word)), "{error}");
    }
}

#[test]
fn a_loss_is_read_without_the_noise_of_a_spreadsheet() {
    let table =
        "member,loss\na,250.34999999999854\nb,0.30000000000000004\nc,1.123456789012\nd,7.000001\n";
    let (names, mut notes) = (["a", "b", "c", "d"].map(String::from), Vec::new());
    let losses = riskshare_files::read_losses(
        Input::bytes("losses.csv", table),
        &names,
        &Options::default(),
        &mut notes,
    );
    let losses: Vec<String> = losses.unwrap().iter().map(ToString::to_string).collect();
    assert_eq!(losses, ["250.35", "0.3", "1.123456789012", "7.000001"]);
    assert!(notes[0].contains("250.34999999999854 on line 2 as 250.35"), "{notes:?}");
}
