//! Any bytes are a program or an error, never a panic; nor does a short check of a program panic.
#![no_main]

use impleak::report::Options;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(program) = impleak::parse("fuzz.imp", bytes) else { return };
    let mut options = Options::default();
    options.timeout = 0.01;
    let reason = impleak::scan(&program, &options).reason.unwrap_or_default();
    assert!(!reason.contains("internal error"), "{reason}");
});
