//! Any bytes are a report or an error, and any report is verified or rejected, never with a panic.
#![no_main]

const SOURCE: &[u8] = include_bytes!("../../../tests/fixtures/v1/phases.imp");

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (Ok(report), Ok(program)) = (impleak::read_report(bytes), impleak::parse("phases.imp", SOURCE))
    else {
        return;
    };
    for result in report.results.iter().take(2) {
        impleak::verify(result, std::slice::from_ref(&program));
    }
});
