//! Any bytes as the one cell of a list.

#![no_main]

use riskshare_files::{Input, Options, read_amount, read_totals};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = Input::bytes("totals", [b"total\n\"", bytes, b"\"\n"].concat());
    let totals = read_totals(file, &Options::default(), &mut Vec::new());
    assert!(totals.iter().flatten().all(|total| total.is_finite()));
    let _ = read_amount(&String::from_utf8_lossy(bytes));
});
