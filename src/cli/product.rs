//! `product`.

use std::path::{Path, PathBuf};

use super::args::ProductArgs;
use super::config::{Configs, Settings};
use super::exit::Exit;
use super::files::read_source;
use super::harness::Form;
use super::output;
use crate::check::{Error, Kind, Program, Question};

fn read(path: &Path) -> Result<Program, Error> {
    let name = path.to_string_lossy();
    if Form::of(path).is_compiled() {
        return Err(Error::general(&name, "a product is made of IMP programs, and this is compiled code"));
    }
    Program::parse(&name, &read_source(path)?)
}

pub fn product(args: &ProductArgs) -> Result<Exit, Error> {
    let inputs = || std::iter::once(&args.a).chain(&args.b).map(PathBuf::as_path);
    args.output.iter().try_for_each(|path| output::spare(path, inputs()))?;
    let mut options = Configs::new(!args.no_config).of(&args.a)?.options(&args.a);
    let flags = Settings::of_policy(&args.policy).checked().map_err(|reason| Error::general("", reason))?;
    flags.apply(&mut options);
    let first = read(&args.a)?;
    let second = args.b.as_deref().map(read).transpose()?;
    let mut labels = flags.public.iter().chain(&flags.secret);
    let is_known =
        |name: &str| std::iter::once(&first).chain(&second).any(|own| own.tree.find(name).is_some());
    if let Some(name) = labels.find(|name| !is_known(name)) {
        return Err(Error::general(&first.name, format!("there is no variable `{name}`")));
    }
    let kind = if second.is_some() { Kind::Compare } else { Kind::Scan };
    let text = Question { kind, first: &first, second: second.as_ref(), options: &options }.product()?;
    output::write(args.output.as_deref(), &text).map(|()| Exit::Clean)
}
