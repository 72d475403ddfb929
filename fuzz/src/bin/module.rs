//! Any bytes are a module or an error, never a panic; nor does a short scan of a module panic.
#![no_main]

use impleak::report::Options;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut options = Options::for_module();
    options.timeout = 0.01;
    let reason = impleak::scan_module("fuzz.wasm", bytes, &options).reason.unwrap_or_default();
    assert!(!reason.contains("internal error"), "{reason}");
});
