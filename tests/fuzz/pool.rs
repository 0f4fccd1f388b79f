//! Any bytes as a pool file.

#![no_main]

use riskshare_files::{Input, Options, read_pool};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // A pool file can name other files, and the fuzzer is to stay in its own folder.
    if !bytes.contains(&b'/') && !bytes.contains(&b'\\') {
        let _ = read_pool(Input::bytes("pool.toml", bytes), &Options::default());
    }
});
