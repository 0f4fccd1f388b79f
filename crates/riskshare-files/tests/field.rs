//! Tables as catastrophe models, reserving and portfolio tools write them.

#![allow(clippy::unwrap_used)]

use std::io::Write;

use riskshare_files::{Blank, FileError, Input, Options, PoolFile, read_pool};

fn read(bytes: impl Into<Vec<u8>>, set: impl FnOnce(&mut Options)) -> Result<PoolFile, FileError> {
    let mut options = Options::default();
    set(&mut options);
    read_pool(Input::bytes("losses", bytes), &options)
}

#[track_caller]
fn assert_means(bytes: impl Into<Vec<u8>>, set: impl FnOnce(&mut Options), expected: &[f64]) {
    let means = read(bytes, set).unwrap().model.means();
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-14 * b.abs();
    assert!(means.len() == expected.len() && means.iter().zip(expected).all(is_near), "{means:?}");
}

#[track_caller]
fn assert_refused(bytes: impl Into<Vec<u8>>, set: impl FnOnce(&mut Options), word: &str) {
    let error = read(bytes, set).unwrap_err().to_string();
    assert!(error.contains(word), "{error}");
}

fn long(options: &mut Options) {
    options.scenario = Some(vec!["year".into()]);
    (options.member, options.loss) = (Some("policy".into()), Some("loss".into()));
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn rates_are_neither_weights_nor_losses() {
    let events = "EventId,Rate,A,B\n7,0.25,100,0\n9,0.125,80,160\n";
    assert_means(events, |options| options.rate = Some("rate".into()), &[35.0, 20.0]);
    assert_refused(events, |_| (), "--rate");
    assert_refused(events, |options| options.weight = Some("Rate".into()), "--rate");

    let rows = "year,policy,loss,rate\n7,A,100,0.25\n9,A,80,0.125\n9,B,160,0.125\n";
    let rated = |options: &mut Options| {
        long(options);
        options.rate = Some("rate".into());
    };
    assert_means(rows, rated, &[35.0, 20.0]);
    assert_refused(rows.replace("160,0.125", "160,0.5"), rated, "line 4");
}

#[test]
fn events_are_summed_by_year_only_on_request() {
    let text = "Year,A,B\n1,10,0\n1,2,8\n3,4,4\n";
    let warnings = read(text, |options| options.periods = Some(4)).unwrap().warnings.join("\n");
    for word in ["repeats on line 3", "--scenario", "--count", "--periods"] {
        assert!(warnings.contains(word), "{warnings}");
    }
    let by_year = |options: &mut Options| {
        (options.scenario, options.count) = (Some(vec!["Year".into()]), Some(4));
    };
    assert_means(text, by_year, &[4.0, 3.0]);
}

#[test]
fn an_index_is_known_by_its_values_as_well_as_its_name() {
    let rows: String = (1..=8).map(|k| format!("{k},{}.5,{}\n", k * k, 2 * k)).collect();
    for header in ["rownames", "AY", "X", "Row Labels", "Anything"] {
        assert_means(format!("{header},A,B\n{rows}"), |_| (), &[26.0, 9.0]);
    }
    assert_refused("Prior Year,B\n900,1\n100,2\n500,6\n", |_| (), "look like losses");
    assert_refused("SE,NO\n5,900\n1,100\n3,500\n", |_| (), "--columns");
    assert_refused("Magnitude,A,B\n6.5,1,2\n7.1,3,4\n", |_| (), "Magnitude");
}

#[test]
fn summaries_and_rules_are_no_scenarios() {
    assert_means("A,B\n-----,-----\n1,2\n3,6\n", |_| (), &[2.0, 4.0]);
    assert_refused("1,2\n3,6\n", |options| options.header = Some(0), "--decimal");
    let rows = "year,policy,loss\n1,A,1\n1,B,2\n1,Total,3\n2,A,3\n2,B,6\n2,Total,9\n";
    assert_means(rows, long, &[2.0, 4.0]);
}

#[test]
fn other_shapes_and_units() {
    assert_means(&b"A,B\n\xa31.50,\xa32\n\xa32.50,\xa36\n"[..], |_| (), &[2.0, 4.0]);
    assert_means("\"A\" \"B b\"\n\"1\" 1.5   2\n\"2\" 2.5 6\n", |_| (), &[2.0, 4.0]);
    assert_means(
        "member,2023,2024\nA,1,3\nB,2,6\n",
        |options| options.transpose = true,
        &[2.0, 4.0],
    );
    assert_means(
        "x,A,B\n9,1,2\n9,3,6\n9,9,9\n",
        |options| options.range = Some("B1:C3".into()),
        &[2.0, 4.0],
    );
    let held =
        |options: &mut Options| (options.gains, options.holdings) = (true, Some(vec![80.0, 16.0]));
    assert_means("A,B\n-12.5%,25%\n-37.5%,-75%\n", held, &[20.0, 4.0]);
    let late = format!("A,B\n{}1,80000\n", "1,\n".repeat(79_999));
    assert_means(late, |options| options.blank = Some(Blank::Zero), &[1.0, 1.0]);
}

#[test]
fn rounded_oasis_weights_do_not_tell_the_periods() {
    let text = "Period,PeriodWeight,EventId,SummaryId,SampleId,Loss\n1,0.000001,7,1,1,800000\n";
    assert_refused(text, |_| (), "--periods");
    assert_means(text, |options| options.periods = Some(800_000), &[1.0]);
    assert_refused("event_id,summary_id,sidx,loss\n1,1,1,5\n", |_| (), "summarycalc");
}

#[test]
fn gzip_is_unpacked_within_a_limit() {
    let packed = gzip(b"A,B\n1,2\n3,6\n");
    assert_means(&packed[..], |_| (), &[2.0, 4.0]);
    assert_refused(&packed[..packed.len() - 6], |_| (), "cut short");
    let empty_lines = gzip(&vec![b'\n'; 1 << 20]).repeat(250);
    assert_refused([packed, empty_lines].concat(), |_| (), "500 times");
}

#[cfg(feature = "parquet")]
mod parquet {
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn written(numbers: &[f64]) -> Vec<u8> {
        riskshare_files::write_parquet(&["A".into(), "B".into()], numbers).unwrap()
    }

    #[test]
    fn a_file_from_pyarrow_has_its_integers_decimals_and_text() {
        // Two row groups under zstd: (2020, A, 1.25), (2020, B, 2.50), (2021, A, 2.75), (2021, B, 5.50).
        assert_means(&include_bytes!("long.parquet")[..], long, &[2.0, 4.0]);
    }

    #[test]
    fn a_null_is_an_empty_cell() {
        let file = written(&[1.0, f64::NAN, 3.0, 8.0]);
        assert_refused(&file[..], |_| (), "--blank zero");
        assert_means(file, |options| options.blank = Some(Blank::Zero), &[2.0, 4.0]);
    }

    #[test]
    fn a_damaged_file_is_read_or_refused_by_name() {
        let files = [written(&[1.5, 2.0, 3.0, 8.0]), include_bytes!("long.parquet").to_vec()];
        let (mut rng, mut refused) = (rand_chacha::ChaCha8Rng::seed_from_u64(4), 0);
        for round in 0..4000 {
            let mut bytes = files[round % 2].clone();
            let at = rng.random_range(4..bytes.len());
            bytes[at] = rng.random();
            match read(bytes, [|_: &mut Options| (), long][round % 2]) {
                Ok(file) => assert!(file.model.means().iter().all(|mean| mean.is_finite())),
                Err(error) => {
                    let message = error.to_string();
                    assert!(message.matches("cannot be read").count() <= 1, "{message}");
                    refused += usize::from(message.starts_with("losses"));
                }
            }
        }
        assert!(refused > 1000, "{refused}");
    }
}
