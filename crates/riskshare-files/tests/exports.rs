//! Listings, tapes, matrices and Parquet files as systems export them.

#![allow(clippy::unwrap_used)]

use riskshare::{Distribution, Pool, RuleSpec, induce};
use riskshare_files::{FileError, Input, Options, PoolFile, read_pool};

type Read = Result<PoolFile, FileError>;

fn read(bytes: impl Into<Vec<u8>>, set: impl FnOnce(&mut Options)) -> Read {
    let mut options = Options::default();
    set(&mut options);
    read_pool(Input::bytes("losses", bytes), &options)
}

/// A pool file with these keys, which names one `table`.
fn with_table(keys: &str, table: &str) -> Read {
    let file = Input::bytes("pool.toml", format!("[model]\n{keys}"));
    read_pool(file.with_table(Input::bytes("table.csv", table)), &Options::default())
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs();
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_near), "{found:?}");
}

/// It has these means, and one warning with each of the `words`.
#[track_caller]
fn assert_read(file: Read, means: &[f64], words: &[&str]) {
    let PoolFile { model, warnings, .. } = file.unwrap();
    assert_near(&model.means(), means, 1e-14);
    let is_said = |word: &&str| warnings.iter().any(|warning| warning.contains(word));
    assert!(warnings.len() == words.len() && words.iter().all(is_said), "{warnings:?}");
}

#[track_caller]
fn assert_refused(file: Read, word: &str) {
    let error = file.unwrap_err().to_string();
    assert!(error.contains(word), "{error}");
}

fn named(options: &mut Options) {
    options.columns = Some(vec!["a".into(), "b".into()]);
}

fn long(options: &mut Options) {
    options.scenario = Some(vec!["year".into()]);
    (options.member, options.loss) = (Some("policy".into()), Some("loss".into()));
}

#[test]
fn members_that_are_guessed_in_a_listing_get_a_warning() {
    let listing = "storm,deaths,a,b\nAda,7,1,0\nBo,1,2,4\nCy,1,9,2\n";
    assert_read(read(listing, |_| ()), &[3.0, 4.0, 2.0], &["deaths"]);
    assert_read(read(listing, named), &[4.0, 2.0], &[]);
    let totalled = "storm,a,b,total\nAda,1,0,1\nBo,2,4,6\nCy,9,2,11\n";
    assert_read(read(totalled, |_| ()), &[4.0, 2.0], &[]);
    assert_read(read("year,a,b\n1,1,0\n2,2,4\n3,9,2\n", |_| ()), &[4.0, 2.0], &[]);
    let rated = |options: &mut Options| options.rate = Some("rate".into());
    assert_read(read("rate,a,b\n0.5,8,2\n0.25,4,4\n", rated), &[5.0, 2.0], &["--columns"]);
}

#[test]
fn missing_scenarios_get_a_warning() {
    let (wide, rows) = ("year,a\n1,10\n4,20\n9,60\n", "year,policy,loss\n1,a,10\n4,a,20\n9,a,60\n");
    assert_read(read(wide, |_| ()), &[30.0], &["--count"]);
    assert_read(read(rows, long), &[30.0], &["--count"]);
    assert_read(read(wide, |options| options.count = Some(10)), &[9.0], &[]);
    let weighted = |options: &mut Options| options.weight = Some("p".into());
    assert_read(read("p,a\n0.1,10\n0.3,50\n", weighted), &[40.0], &["0.4"]);
    assert_read(read("p,a\n0.25,10\n0.75,50\n", weighted), &[40.0], &[]);
}

fn dated(options: &mut Options) {
    named(options);
    options.date = Some("day".into());
}

#[test]
fn dates_make_years_with_none_left_out() {
    let listing = |[first, second, third]: [&str; 3]| {
        format!("day,a,b\n{first},1,0\n{second},2,4\n{third},9,2\n")
    };
    let iso = listing(["2020-01-02", "2020-08-01", "2022-12-30"]);
    assert_read(read(&*iso, dated), &[4.0, 2.0], &[]);
    assert_read(read(listing(["02/01/2020", "01/08/2020", "30/12/2022"]), dated), &[4.0, 2.0], &[]);
    let from_july = |options: &mut Options| {
        dated(options);
        options.year_start = Some("07-01".parse().unwrap());
    };
    assert_read(read(&*iso, from_july), &[3.0, 1.5], &[]);
    assert_refused(read(listing(["02/08/2020", "03/09/2020", "04/10/2022"]), from_july), "first");
    assert_refused(read(listing(["13/01/2020", "01/13/2020", "04/10/2022"]), dated), "first");
    assert_refused(read(listing(["2020-01-02", "soon", "2022-12-30"]), dated), "line 3");
    let by_day = |options: &mut Options| {
        named(options);
        options.scenario = Some(vec!["day".into()]);
    };
    assert_read(read(iso, by_day), &[4.0, 2.0], &["--date"]);
}

#[test]
fn a_year_that_is_covered_in_part_gets_a_warning() {
    let row = |month: u32| format!("{}-{:02}-05,1,2\n", 2020 + month / 12, month % 12 + 1);
    let rows: String = (0..15).map(row).collect();
    assert_read(read(format!("day,a,b\n{rows}"), dated), &[7.5, 15.0], &["2021"]);
}

#[test]
fn several_columns_make_a_member_or_a_loss() {
    let rows = "year,firm,line,x,y,\"x,y\"\n1,DE,home,1,2,50\n1,DE,shop,3,4,70\n";
    let joined = |loss: &'static str| {
        read(rows, |options| {
            long(options);
            (options.member, options.loss) = (Some("firm,line".into()), Some(loss.into()));
        })
    };
    assert_eq!(joined("y,x").unwrap().model.names(), ["DE/home", "DE/shop"]);
    assert_read(joined("y,x"), &[3.0, 7.0], &[]);
    assert_read(joined("x,y"), &[50.0, 70.0], &[]);
}

fn beta_events(rows: &str) -> Read {
    read(format!("year,rate,policy,loss,c,i,top\n{rows}"), |options| {
        long(options);
        (options.rate, options.max) = (Some("rate".into()), Some("top".into()));
        (options.sd, options.sd_independent) = (Some("c".into()), Some("i".into()));
    })
}

#[test]
fn an_event_with_deviations_is_a_beta_law() {
    // The mean is 40, and the deviation 1 + 2 + √(3² + 4²).
    let model = beta_events("1,0.5,a,10,1,3,50\n1,0.5,b,30,2,4,70\n").unwrap().model;
    let sd = Distribution::of_total(Pool::new(&model)).unwrap().sd().unwrap();
    assert_near(&[sd.value], &[f64::sqrt(0.5 * (1600.0 + 64.0))], 1e-6);
    assert_near(&model.means(), &[5.0, 15.0], 1e-14);

    // Uniform on [0, 12]. Below 12, n events have the probability xⁿ/n! of at most 12 x.
    let model = beta_events(&format!("1,0.5,a,6,{},0,12\n", 12f64.sqrt())).unwrap().model;
    let terms = (1..20).scan(1.0, |term, n| {
        *term *= 0.5 * 0.75 / f64::from(n * n);
        Some(*term)
    });
    let cdf = Distribution::of_total(Pool::new(&model)).unwrap().cdf(9.0).unwrap();
    assert_near(&[cdf.value], &[(-0.5f64).exp() * (1.0 + terms.sum::<f64>())], 1e-6);

    assert_refused(beta_events("1,0.5,a,10,1,1,50\nAda,0.5,a,10,30,0,50\n"), "`Ada`");
}

#[test]
fn each_gives_the_keys_of_every_row() {
    let tape = "Loan;Borrower;EAD;LGD;PD;age\n1;ash;800;0,5;0,1;31\n2;elm;400;0,25;0,04;58\n";
    let keys = |each: &str| {
        format!("type = 'independent'\nmembers = 't'\neach = {{ name = 'Borrower', {each} }}")
    };
    let loans = keys("law = 'fixed', amount = 'EAD', share = 'LGD', probability = 'PD'");
    assert_eq!(with_table(&loans, tape).unwrap().model.names(), ["ash", "elm"]);
    assert_read(with_table(&loans, tape), &[40.0, 4.0], &[]);
    assert_read(with_table(&loans, &tape.replace("0,04", "")), &[40.0, 100.0], &["line 3"]);
    let nested = keys(
        "law = 'compound', frequency = { law = 'poisson', mean = 'PD' }, severity = { law = 'gamma', mean = 'EAD', cv = 2 }",
    );
    assert_read(with_table(&nested, tape), &[80.0, 16.0], &[]);
    assert_refused(with_table(&keys("law = 'fixed', amount = 'EDA'"), tape), "EDA");
    assert_refused(with_table(&keys("law = 'fixed', amuont = 'EAD'"), tape), "amuont");
}

#[test]
fn a_matrix_file_is_matched_by_its_names() {
    let keys = "type = 'normal'\nnames = ['a', 'b', 'c']\nmean = [0, 0, 0]\ncovariance = 't'";
    let matrix = ",b,c,a\nc,0,17,2\na,1,2,4\nb,9,0,1\n";
    let numbered = keys.replace("'a', 'b', 'c'", "'1', '2', '3'");
    for (keys, text) in [
        (keys, matrix),
        (keys, &format!("sep=,\n{matrix}")),
        (keys, &format!("Covariances\n\n{matrix}")),
        (keys, "b,c,a,\n0,17,2,c\n1,2,4,a\n9,0,1,b\n"),
        (&numbered, ",2,3,1\n3,0,17,2\n1,1,2,4\n2,9,0,1\n"),
        (&keys.replace("names", "#"), "id,1,2,3\n3,2,0,17\n1,4,1,2\n2,1,9,0\n"),
    ] {
        let (model, spec) =
            (with_table(keys, text).unwrap().model, "euler:wang".parse::<RuleSpec>());
        let sharing = induce(Pool::new(&model), &spec.unwrap()).unwrap().share(36.0).unwrap();
        assert_near(sharing.shares(), &[7.0, 10.0, 19.0], 1e-12);
    }
    assert_refused(with_table(keys, &matrix.replace("\nb,", "\nd,")), "`b`");
    assert_refused(with_table(keys, &matrix.replace("\nb,", "\na,")), "two rows");
}

#[test]
fn a_pivot_table_has_one_header() {
    let pivot = ",loss,loss\npolicy,a,b\nyear,,\n1,1,0\n2,2,4\n3,9,2\n";
    assert_eq!(read(pivot, |_| ()).unwrap().model.names(), ["a", "b"]);
    assert_read(read(pivot, |_| ()), &[4.0, 2.0], &[]);
}

#[test]
fn gzip_may_be_padded_with_zeros() {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    std::io::Write::write_all(&mut encoder, b"a,b\n1,0\n7,4\n").unwrap();
    assert_read(read([encoder.finish().unwrap(), vec![0; 512]].concat(), |_| ()), &[4.0, 2.0], &[]);
}

/// The files come from `parquet/make.py`.
#[cfg(feature = "parquet")]
mod parquet {
    use riskshare_files::{read_losses, write_parquet};

    use super::*;

    fn stored(name: &str) -> Vec<u8> {
        let folder = env!("CARGO_MANIFEST_DIR");
        std::fs::read(format!("{folder}/tests/parquet/{name}.parquet")).unwrap()
    }

    #[test]
    fn every_number_is_a_member_and_nothing_else_is() {
        for name in ["index", "named-index", "spans", "int128", "half", "nested", "codecs"] {
            let model = read(stored(name), |_| ()).unwrap().model;
            assert_eq!(model.names(), ["a", "b"], "{name}");
            assert_near(&model.means(), &[4.0, 2.0], 1e-14);
        }
        assert_read(read(stored("dated"), dated), &[4.0, 2.0], &[]);
        assert_read(read(stored("splt"), |_| ()), &[4.0, 2.0], &[]);
    }

    #[test]
    fn a_uuid_is_its_usual_text() {
        let names = [80, 81].map(|end| format!("00000000-0000-0000-0000-0000000000{end}"));
        assert_eq!(read(stored("uuid"), long).unwrap().model.names(), names);
    }

    #[test]
    fn money_keeps_its_digits() {
        for (name, text) in [("decimal", "123456789012345678.91"), ("single", "1234.56")] {
            let (file, options) = (Input::bytes(name, stored(name)), Options::default());
            let losses = read_losses(file, &["a".into()], &options, &mut Vec::new()).unwrap();
            assert_eq!(losses[0].to_string(), text);
        }
    }

    #[test]
    fn damaged_and_joined_files_are_refused() {
        let mut bytes = stored("checked");
        assert_read(read(&*bytes, |_| ()), &[4.0], &[]);
        assert_refused(read(bytes.repeat(2), |_| ()), "joined");
        let nine = bytes.windows(8).position(|own| own == 9f64.to_le_bytes()).unwrap();
        bytes[nine + 6] ^= 1;
        assert_refused(read(bytes, |_| ()), "checksum");
    }

    #[test]
    fn a_folder_is_one_table_with_its_keys_as_columns() {
        let (folder, mut options) = (tempfile::tempdir().unwrap(), Options::default());
        let write = |policy: &str, names: [&str; 2], numbers: &[f64]| {
            let inner = folder.path().join(format!("policy={policy}"));
            let bytes = write_parquet(&names.map(String::from), numbers).unwrap();
            std::fs::create_dir(&inner).unwrap();
            std::fs::write(inner.join("part-0.parquet"), bytes).unwrap();
        };
        write("a%2Fx", ["year", "loss"], &[1.0, 3.0, 2.0, 5.0]);
        write("b", ["loss", "year"], &[4.0, 2.0]);
        std::fs::write(folder.path().join("_SUCCESS"), "").unwrap();
        long(&mut options);
        let read = || read_pool(Input::path(folder.path()), &options);
        assert_eq!(read().unwrap().model.names(), ["a/x", "b"]);
        assert_read(read(), &[4.0, 2.0], &[]);
        write("c", ["paid", "year"], &[4.0, 2.0]);
        assert_refused(read(), "other columns");
    }
}
