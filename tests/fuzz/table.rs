//! Any bytes as a scenario table.

#![no_main]

use riskshare_files::{Input, Options, read_pool};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let pool = read_pool(Input::bytes("table.csv", bytes), &Options::default());
    assert!(pool.iter().flat_map(|pool| pool.model.means()).all(|mean| mean.is_finite()));
});
