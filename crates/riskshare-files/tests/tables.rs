//! One table, saved in the ways that people save one.

#![allow(clippy::unwrap_used)]

use std::io::Write;

use riskshare_files::{
    Blank, DecimalMark, FileError, Input, Options, PoolFile, read_losses, read_pool, read_totals,
};

const CLEAN: &str = "Fire,Café\n1200.5,-30\n0,45.25\n7,1000000\n";
const LOSSES: [f64; 6] = [1200.5, -30.0, 0.0, 45.25, 7.0, 1e6];

fn read(bytes: impl Into<Vec<u8>>, set: impl FnOnce(&mut Options)) -> Result<PoolFile, FileError> {
    let mut options = Options::default();
    set(&mut options);
    read_pool(Input::bytes("losses.csv", bytes), &options)
}

fn losses(file: &PoolFile) -> &[f64] {
    file.model.scenarios().map_or(&[], |table| table.losses())
}

#[track_caller]
fn assert_clean(bytes: impl Into<Vec<u8>>, set: impl FnOnce(&mut Options)) -> String {
    let file = read(bytes, set).unwrap();
    assert_eq!(
        (file.model.names(), losses(&file)),
        (&["Fire".to_owned(), "Café".to_owned()][..], &LOSSES[..])
    );
    file.notes.join("\n")
}

#[track_caller]
fn assert_refused(text: &str, words: &[&str]) {
    let error = read(text, |_| ()).unwrap_err().to_string();
    assert!(words.iter().all(|word| error.contains(word)), "{error}");
}

#[test]
fn encodings() {
    let utf16 = |bytes: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{CLEAN}").encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    assert_clean(format!("\u{feff}{CLEAN}"), |_| ());
    for bytes in [
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
    ] {
        assert_clean(bytes, |_| ());
    }
    assert!(assert_clean(encoding_rs::WINDOWS_1252.encode(CLEAN).0, |_| ()).contains("not UTF-8"));
    assert_clean([b"Report \xff on \xc3\xa9t\xc3\xa9\n", CLEAN.as_bytes()].concat(), |_| ());
}

#[test]
fn delimiters_line_ends_and_clutter() {
    for (from, to) in [
        (",", ";"),
        (",", "\t"),
        (",", "|"),
        (",", " , "),
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "\n,\n\n"),
        ("\n", ",,\n"),
    ] {
        assert_clean(CLEAN.replace(from, to), |_| ());
    }
    assert_clean(format!("sep=;\n{}", CLEAN.replace(',', ";")), |_| ());
    assert_clean(CLEAN.trim_end(), |_| ());
    assert!(
        assert_clean(format!("Losses of 2024\nin euros,\n\n{CLEAN}"), |_| ()).contains("line 4")
    );
}

#[test]
fn numbers() {
    for text in [
        "Fire;Café\n1.200,50;-30\n0;45,25\n7;1.000.000\n",
        "Fire,Café\n\"$1,200.50\",($30.00)\n - ,$45.25\n$7,\"$1,000,000\"\n",
        "Fire;Café\n1 200,5 €;−30 €\n0 €;45,25 €\n7 €;1\u{a0}000\u{a0}000 €\n",
        "Fire;Café\nCHF 1'200.50;30-\n0;45.25\n7.–;1’000’000\n",
        "Fire,Café\n1.2005E+03,-3e1\n+0,４５．２５\n7,1e6\n",
    ] {
        assert_clean(text, |_| ());
    }
}

#[test]
fn the_decimal_mark_is_settled_for_the_whole_file() {
    let ambiguous = "A;B\n1,250;2,500\n3,750;1,000\n";
    assert_refused(ambiguous, &["line 2", "1,250", "--decimal"]);
    assert_eq!(
        losses(&read(ambiguous, |options| options.decimal = Some(DecimalMark::Point)).unwrap())[0],
        1250.0
    );
    let settled_late = format!("A;B\n{}0,5;1\n", "1,250;2,500\n".repeat(500_000));
    assert_eq!(losses(&read(settled_late, |_| ()).unwrap())[..2], [1.25, 2.5]);
    assert_refused("A;B\n1,5;2\n3.25;1\n", &["line 3", "3.25", "line 2"]);
}

#[test]
fn what_is_not_a_member_or_a_scenario_is_left_out_with_the_reason() {
    let text = ",Year,Date,Fire,Café,Total\n0,2021,2021-01-05,1200.5,-30,1170.5\n1,2022,2022-03-01,0,45.25,45.25\n\
        2,2023,2023-07-09,7,1000000,1000007\n,,Total,1207.5,1000015.25,1001222.75\n";
    let notes = assert_clean(text, |_| ());
    for reason in
        ["Year (an index)", "Date (text or dates)", "Total (the sum of the others)", "line 5"]
    {
        assert!(notes.contains(reason), "{notes}");
    }
    assert_clean(text, |options| {
        options.columns = Some(vec![" FIRE ".into(), "cafe\u{301}".into()])
    });
    // A member that counts 1, 2, 3 is still a member, and South Dakota is no standard deviation.
    assert_eq!(
        read("State,A,B\nSC,1,5\nSD,2,7\nTN,3,1\n", |_| ()).unwrap().model.means(),
        [2.0, 13.0 / 3.0]
    );
}

#[test]
fn what_may_be_something_else_stops_the_reading() {
    assert_refused("A,B,Probability\n1,2,0.5\n3,4,0.5\n", &["Probability", "--weight"]);
    assert_refused("A,Claim count\n1,2\n3,4\n", &["Claim count", "--columns"]);
    assert_refused("A,B,Total\n1,2,9\n3,4,7\n", &["Total", "--columns"]);
    assert_refused("Row,A,B\nx,1,2\ny,3,4\nMean,2,3\n", &["line 4", "--skip-row"]);
    let rows: String = (1..=9).map(|k| format!("s{k},{k},{}\n", k * k)).collect();
    assert_refused(&format!("State,A,B\nUS,45,285\n{rows}"), &["line 2", "US", "--skip-row"]);
    assert_clean("State,Fire,Café\na,1200.5,-30\nUS,9,9\nb,0,45.25\nc,7,1000000\n", |options| {
        options.skip_rows = vec!["us".into()]
    });
}

#[test]
fn a_bad_cell_is_refused_with_its_line_and_column() {
    for bad in ["12O.5", "#N/A", "NaN", "1e999", "about 3"] {
        assert_refused(&CLEAN.replace("45.25", bad), &["line 3", "`Café`", bad]);
    }
    assert_refused("Fire\nabout 1250.5\n3\n4\n", &["line 2", "`Fire`"]);
    assert_refused(&CLEAN.replace("0,45.25", "0"), &["line 3", "1 of 2"]);
    assert_refused(&CLEAN.replace("45.25", "45,25"), &["line 3", "more cells"]);
    assert_refused(&CLEAN.replace("Café", "fire"), &["line 1", "column 2", "repeated"]);
    assert_refused(&CLEAN.replace("45.25", "\"45"), &["line 3", "quotation"]);
    assert_refused(&CLEAN.replace("\n0,", "\n,"), &["line 3", "`Fire`", "--blank zero"]);
    assert_clean(CLEAN.replace("\n0,", "\n,"), |options| options.blank = Some(Blank::Zero));
}

#[test]
fn lines_are_counted_across_blocks_and_quoted_line_ends() {
    let rows = "\"two\r\nlines\",1.5,2\r\n".repeat(600_000);
    assert_eq!(
        losses(&read(format!("Note,A,B\r\n{rows}"), |_| ()).unwrap()),
        [1.5, 2.0].repeat(600_000)
    );
    assert_eq!(
        read(format!("Note,A,B\r\n{rows}x,1,?\r\n"), |_| ()).unwrap_err().line(),
        Some(1_200_002)
    );
}

#[test]
fn oasis_tables_get_back_their_loss_free_scenarios() {
    let text = "Period,PeriodWeight,EventId,SummaryId,SampleId,Loss\n\
        1,0.25,7,1,-1,999\n1,0.25,7,1,1,10\n1,0.25,8,1,1,6\n1,0.25,7,2,2,40\n3,0.25,9,2,1,24\n";
    assert_eq!(read(text, |_| ()).unwrap().model.means(), [2.0, 8.0]);
    assert_eq!(read(text, |options| options.samples = Some(4)).unwrap().model.means(), [1.0, 4.0]);
    assert_refused("SummaryId,SampleType,MeanLoss,SDLoss\n1,1,5,2\n", &["PALT", "SPLT"]);
}

fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    const OFFICE: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let mut add = |name: &str, xml: String| {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(xml.as_bytes()).unwrap();
    };
    let (mut names, mut links) = (String::new(), String::new());
    for (k, (name, text)) in sheets.iter().enumerate() {
        let cell = |cell: &str| match cell.parse::<f64>() {
            Ok(_) => format!("<c><v>{cell}</v></c>"),
            Err(_) => format!("<c t=\"inlineStr\"><is><t>{cell}</t></is></c>"),
        };
        let rows: String = text
            .lines()
            .map(|line| format!("<row>{}</row>", line.split(',').map(cell).collect::<String>()))
            .collect();
        add(
            &format!("xl/worksheets/{k}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        );
        names += &format!("<sheet name=\"{name}\" sheetId=\"{k}\" r:id=\"r{k}\"/>");
        links += &format!(
            "<Relationship Id=\"r{k}\" Type=\"{OFFICE}/worksheet\" Target=\"worksheets/{k}.xml\"/>"
        );
    }
    add(
        "xl/workbook.xml",
        format!("<workbook xmlns:r=\"{OFFICE}\"><sheets>{names}</sheets></workbook>"),
    );
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>"));
    add(
        "_rels/.rels",
        format!(
            "<Relationships><Relationship Id=\"r\" Type=\"{OFFICE}/officeDocument\" Target=\"xl/workbook.xml\"/></Relationships>"
        ),
    );
    zip.finish().unwrap().into_inner()
}

#[test]
fn workbooks() {
    assert_clean(workbook(&[("Losses", CLEAN)]), |_| ());
    let two = workbook(&[("Old", "A,B\n1,2\n"), ("Losses", CLEAN)]);
    assert!(read(two.clone(), |_| ()).unwrap_err().to_string().contains("--sheet"));
    assert_clean(two.clone(), |options| options.sheet = Some("losses".into()));
    assert!(read(&two[..two.len() / 2], |_| ()).is_err());
}

#[test]
fn totals_and_realised_losses_come_through_the_same_reader() {
    for text in ["total\n1.5\n-2000\n", "1,5\n-2.000,00\n", "Year;Total\n2023;1,5\n2024;(2000)\n"] {
        assert_eq!(
            read_totals(Input::bytes("totals", text), &Options::default(), &mut Vec::new())
                .unwrap(),
            [1.5, -2000.0]
        );
    }
    let (members, mut notes) = (["Fire".to_owned(), "Café".to_owned()], Vec::new());
    let mut losses = |text: &str| {
        read_losses(Input::bytes("claims", text), &members, &Options::default(), &mut notes)
    };
    let exact = losses(
        "Member;Loss\ncafe\u{301};1.234.567.890.123.456,78\nTotal;1.234.567.890.123.456,78\n",
    )
    .unwrap();
    assert_eq!(
        exact.iter().map(ToString::to_string).collect::<Vec<_>>(),
        ["0", "1234567890123456.78"]
    );
    assert!(
        losses("member,loss\nFrie,1\n").unwrap_err().to_string().contains("did you mean `Fire`")
    );
    assert!(
        losses("member,loss\nFire,1\nfire,2\n")
            .unwrap_err()
            .to_string()
            .contains("repeated from line 2")
    );
    assert!(notes.iter().any(|note| note.contains("no loss is listed for Fire")));
}
