//! The command line's grammar.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use serde::de::DeserializeOwned;
use unicode_normalization::UnicodeNormalization;

use super::gate::FailOn;
use crate::report::{Channel, Cpu, Division, Poison, Search, Strategy};

/// Finds information leaks in IMP programs, C and executables, and proves each one.
#[derive(Parser)]
#[command(
    name = "impleak",
    version,
    after_help = "Exit codes: 0 no violation, 1 a proven violation, 2 an error, 3 a doubt that --fail-on or --strict does not accept."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Log the search's steps on standard error; twice, each solver call too
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    pub verbose: u8,
}

#[derive(Subcommand)]
pub enum Command {
    /// Look for leaks, and for violations of `ensures`
    Scan {
        /// IMP programs, C harnesses, executables, WebAssembly modules, folders to search for *.imp, or - for standard input
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
        /// Scan only the K-th of N equal shares of the files
        #[arg(long, value_name = "K/N", value_parser = shard)]
        shard: Option<(usize, usize)>,
        #[command(flatten)]
        check: CheckArgs,
    },
    /// Look for an input on which two programs end differently
    Compare {
        /// The first program, whose variables are x@1
        a: PathBuf,
        /// The second program; the same file again checks determinism
        b: PathBuf,
        /// The start relation, in place of "every variable that is not local is equal"
        #[arg(long, value_name = "REL", allow_hyphen_values = true)]
        requires: Vec<String>,
        /// The end relation, in place of "the results are equal"
        #[arg(long, value_name = "REL", allow_hyphen_values = true)]
        ensures: Vec<String>,
        #[command(flatten)]
        check: CheckArgs,
    },
    /// Decide the under-approximate judgement <pre> A, B <post>, or the Hoare triple <pre> A <post>
    Judge {
        /// The first program
        a: PathBuf,
        /// The second program; without it, A again if a relation uses @
        b: Option<PathBuf>,
        /// The relation on the initial states
        #[arg(long, required = true, value_name = "REL", allow_hyphen_values = true)]
        pre: Vec<String>,
        /// The relation on the final states, all of which must be reachable
        #[arg(long, required = true, value_name = "REL", allow_hyphen_values = true)]
        post: Vec<String>,
        #[command(flatten)]
        check: CheckArgs,
    },
    /// Print an IMP program that makes two runs at once, and asserts that they agree
    Product(ProductArgs),
    /// Re-check every finding and certificate of a JSON report against the sources, with no search
    Verify(VerifyArgs),
    /// Run a program
    Run(RunArgs),
    /// Compile C to WebAssembly, with debug information and impleak.h; it can stand in for CC
    #[command(disable_help_flag = true)]
    Cc {
        /// The arguments of clang
        #[arg(trailing_var_arg = true, allow_hyphen_values = true, value_name = "ARGS")]
        arguments: Vec<std::ffi::OsString>,
    },
    /// Print impleak.h, which a C harness includes
    Header {
        /// Write it to this folder, with the headers that stand in for valgrind's and ctgrind's
        #[arg(long, value_name = "DIR")]
        into: Option<PathBuf>,
    },
    /// Print the JSON Schema of the report
    Schema,
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Answer jobs from standard input; the other commands start this themselves
    #[command(hide = true)]
    Worker,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Concise,
    Json,
    Sarif,
    Github,
    Html,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum PlainFormat {
    #[default]
    Text,
    Json,
}

#[derive(Args)]
pub struct Limits {
    /// The time limit for each file [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<f64>,
    /// The memory limit for each file, in MiB or with a unit such as 512M or 4G [default: 2G]
    #[arg(long, visible_alias = "memory-limit", value_name = "SIZE", value_parser = mebibytes)]
    pub memory: Option<u64>,
    /// How many files to check at once [default: all cores]
    #[arg(short, long, value_name = "N")]
    pub jobs: Option<std::num::NonZeroUsize>,
}

#[derive(Args)]
pub struct PolicyArgs {
    /// Variables that are public, whatever the header says
    #[arg(long, value_name = "NAMES", value_parser = names)]
    pub public: Vec<Names>,
    /// Variables that are secret, whatever the header says
    #[arg(long, value_name = "NAMES", value_parser = names)]
    pub secret: Vec<Names>,
    /// What the observer sees besides public variables and output, in place of the default [default: values; for compiled code, constant-time,division]
    #[arg(long, value_name = "CHANNELS", value_delimiter = ',', value_parser = one_of::<Channel>(CHANNELS))]
    pub observe: Vec<Channel>,
    /// How / and % round [default: floor, or truncate in a file that declares `int`]
    #[arg(long, value_parser = one_of::<Division>(DIVISIONS))]
    pub division: Option<Division>,
}

#[derive(Args)]
pub struct ProductArgs {
    /// The program
    pub a: PathBuf,
    /// The second program; without it, A again
    pub b: Option<PathBuf>,
    #[command(flatten)]
    pub policy: PolicyArgs,
    /// Write the product to this file, not to standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Do not read impleak.toml
    #[arg(long)]
    pub no_config: bool,
}

#[derive(Args)]
pub struct CheckArgs {
    #[command(flatten)]
    pub policy: PolicyArgs,
    /// Walk the two runs side by side, or one after the other [default: product]
    #[arg(long, value_parser = one_of::<Strategy>(&["product", "decomposed"]))]
    pub strategy: Option<Strategy>,
    /// Where leaks are looked for in IMP: by every method, or only by the symbolic walk of the product [default: all]
    #[arg(long, value_parser = one_of::<Search>(&["all", "product"]))]
    pub search: Option<Search>,
    /// The form of the report
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// Write the report to this file, not to standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Write the report in another form too, as in sarif=out.sarif
    #[arg(long, value_name = "FORMAT=FILE", value_parser = destination)]
    pub also: Vec<(Format, PathBuf)>,
    /// List every ignored or excluded program and linked folder
    #[arg(long)]
    pub list_skipped: bool,
    /// Print each derivation and certificate
    #[arg(long)]
    pub proof: bool,
    /// What fails the check; a doubt exits with 3 [default: proven]
    #[arg(long, value_enum, value_name = "LEVEL")]
    pub fail_on: Option<FailOn>,
    /// The same as --fail-on undecided
    #[arg(long)]
    pub strict: bool,
    /// Accept the findings of this earlier JSON report
    #[arg(long, value_name = "REPORT")]
    pub baseline: Option<PathBuf>,
    /// Do not read impleak.toml
    #[arg(long)]
    pub no_config: bool,
    #[command(flatten)]
    pub limits: Limits,
    #[command(flatten)]
    pub harness: HarnessArgs,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Compiled code")]
pub struct HarnessArgs {
    /// Compile each C file natively with this command, as in 'gcc -O2 -lsodium'; repeat it for more builds
    #[arg(long, value_name = "COMMAND")]
    pub build: Vec<String>,
    /// An argument of the harness; repeat it for more
    #[arg(long = "arg", value_name = "VALUE", allow_hyphen_values = true)]
    pub args: Vec<String>,
    /// Further secrets: the system's random bytes, or memory that was never written
    #[arg(long, value_name = "SOURCES", value_delimiter = ',', value_parser = one_of::<Poison>(&["random", "unset"]))]
    pub poison: Vec<Poison>,
    /// What cpuid reports to an executable [default: x86-64-v3]
    #[arg(long, value_parser = one_of::<Cpu>(&["x86-64", "x86-64-v2", "x86-64-v3"]))]
    pub cpu: Option<Cpu>,
    /// A file or a folder that an executable may read; repeat it for more
    #[arg(long, value_name = "PATH", value_parser = existing)]
    pub allow_read: Vec<String>,
    /// The function of a module that is run [default: main]
    #[arg(long, value_name = "NAME")]
    pub entry: Option<String>,
}

#[derive(Args)]
pub struct VerifyArgs {
    /// A JSON report, or - for standard input
    pub report: PathBuf,
    /// Write each side condition to this folder as SMT-LIB; each must be unsat
    #[arg(long, value_name = "DIR")]
    pub smtlib: Option<PathBuf>,
    /// For IMP, also write each step by which the conditions were simplified or folded away
    #[arg(long, requires = "smtlib")]
    pub unsimplified: bool,
    /// A command that the scan was given with --build; none is ever taken from a report
    #[arg(long, value_name = "COMMAND")]
    pub build: Vec<String>,
    /// Exit with 3 if some `holds` has no certificate, or if there is nothing to check
    #[arg(long)]
    pub strict: bool,
    /// The form of the answer
    #[arg(long, value_enum, default_value_t)]
    pub format: PlainFormat,
    /// Write the answer to this file, not to standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args)]
pub struct RunArgs {
    /// The program, or - for standard input
    pub file: PathBuf,
    /// An initial value: x=1, 'a[3]=7', or 'a[*]=1' for every other cell. The rest start at 0
    #[arg(long = "set", value_name = "NAME=VALUE")]
    pub settings: Vec<String>,
    /// Start as one run of a witness does: FILE holds its `left` or `right` from a JSON report. --set wins over it
    #[arg(long, value_name = "FILE")]
    pub inputs: Option<PathBuf>,
    /// For compiled code: the hexadecimal bytes of each input, in order; any others are 0. `(01,02)*1000` repeats some
    #[arg(long, value_name = "HEX", value_delimiter = ',')]
    pub bytes: Vec<String>,
    /// The values of `havoc`, in order; any after these are 0
    #[arg(long, value_name = "VALUES", value_delimiter = ',', allow_hyphen_values = true)]
    pub choices: Vec<String>,
    /// How / and % round [default: floor, or truncate in a file that declares `int`]
    #[arg(long, value_parser = one_of::<Division>(DIVISIONS))]
    pub division: Option<Division>,
    /// Stop after this many steps [default: none for a run that can jump over its loops, else 1,000,000,000]
    #[arg(long, value_name = "N")]
    pub max_steps: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value_t = crate::report::Options::default().timeout)]
    pub timeout: f64,
    /// Stop at this much memory, in MiB or with a unit such as 512M or 4G [default: 2G]
    #[arg(long, value_name = "SIZE", value_parser = mebibytes)]
    pub memory: Option<u64>,
    /// The form of the result
    #[arg(long, value_enum, default_value_t)]
    pub format: PlainFormat,
    /// Write the result to this file, not to standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub harness: HarnessArgs,
}

const CHANNELS: &[&str] = &["values", "time", "constant-time", "division", "termination"];
const DIVISIONS: &[&str] = &["floor", "truncate"];

/// The report's own enums, by the names that its JSON gives them.
fn one_of<T: DeserializeOwned + Clone + Send + Sync + 'static>(
    names: &'static [&'static str],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names).try_map(|name| serde_json::from_value(name.into()))
}

#[derive(Clone)]
pub struct Names(pub Vec<String>);

/// Names with commas or spaces between them; an array may keep its `[]`.
pub fn names(text: &str) -> Result<Names, String> {
    let text = text.replace("[]", " ").replace("[ ]", " ");
    let words = text
        .split(|c: char| c == ',' || c == ';' || c == '\u{feff}' || c.is_whitespace())
        .filter(|word| !word.is_empty());
    let names: Vec<String> = words.map(|word| word.nfc().collect()).collect();
    if names.is_empty() {
        Err("expected the names of variables, as in `a,b`".to_owned())
    } else {
        Ok(Names(names))
    }
}

pub fn seconds(text: &str) -> Result<f64, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|seconds: &f64| seconds.is_finite() && *seconds > 0.0)
        .ok_or_else(|| "expected a number of seconds above 0".to_owned())
}

pub fn mebibytes(text: &str) -> Result<u64, String> {
    let text = text.trim().to_ascii_lowercase();
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let scale = match unit.trim() {
        "" | "m" | "mb" | "mib" => Some(1),
        "g" | "gb" | "gib" => Some(1024),
        _ => None,
    };
    let size = digits.parse::<u32>().ok().zip(scale).map(|(number, scale)| u64::from(number) * scale);
    size.filter(|size| *size > 0).ok_or_else(|| "expected a size such as 512M or 4G".to_owned())
}

fn existing(path: &str) -> std::io::Result<String> {
    std::fs::metadata(path).map(|_| path.to_owned())
}

fn shard(text: &str) -> Result<(usize, usize), String> {
    let parts =
        text.split_once('/').and_then(|(k, n)| Some((k.trim().parse().ok()?, n.trim().parse().ok()?)));
    parts
        .filter(|(k, n)| 1 <= *k && k <= n)
        .ok_or_else(|| "expected K/N with K from 1 to N, as in 2/4".to_owned())
}

fn destination(text: &str) -> Result<(Format, PathBuf), String> {
    let (format, file) = text
        .split_once('=')
        .filter(|(_, file)| !file.is_empty())
        .ok_or("expected FORMAT=FILE, as in sarif=out.sarif")?;
    Ok((Format::from_str(format, true)?, file.into()))
}
