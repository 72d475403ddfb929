//! Finds information leaks in IMP programs, and proves each one in Murray's under-approximate
//! relational logic.
//!
//! ```
//! use impleak::report::{Options, Verdict};
//!
//! let program = impleak::parse("pin.imp", b"public ok; if pin = 1234 then ok := 1 else ok := 0")?;
//! let result = impleak::scan(&program, &Options::default());
//! assert_eq!(result.verdict, Verdict::Violated);
//!
//! let witness = result.finding.witness.as_ref().expect("a violation has a witness");
//! assert_eq!(witness.differs, ["ok"]);
//!
//! // The derivation is checked again, with no search.
//! let checks = impleak::verify(&result, &[program]);
//! assert_eq!(checks[0].rejection, None);
//! # Ok::<(), impleak::Error>(())
//! ```
#![forbid(unsafe_code)]
#![warn(missing_docs)]
#![cfg_attr(not(test), warn(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

mod api;
mod base;
mod check;
mod cli;
mod explain;
mod front;
mod kernel;
mod render;
pub mod report;
mod search;

pub use api::{
    compare, judge, parse, read_report, scan, scan_module, verify, verify_certificate, verify_module,
};
pub use check::{Error, Program, Verification};
#[doc(hidden)]
pub use cli::main as command_line;
