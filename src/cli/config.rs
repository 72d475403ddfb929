//! `impleak.toml`: options and labels by path pattern.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use serde::Deserialize;

use super::args::{mebibytes, names, seconds};
use super::files::read;
use crate::base::{did_you_mean, nearest};
use crate::check::Error;
use crate::report::{Division, Observe, Options, Strategy};
use crate::syntax::source::decode_text;

const NAME: &str = "impleak.toml";
const FILE_KEYS: [&str; 6] = ["public", "secret", "observe", "division", "strategy", "timeout"];
const TOP_KEYS: [&str; 6] = ["strict", "jobs", "memory", "baseline", "exclude", "files"];

/// The options that may differ from file to file.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub public: Vec<String>,
    pub secret: Vec<String>,
    pub observe: Option<Observe>,
    pub division: Option<Division>,
    pub strategy: Option<Strategy>,
    pub timeout: Option<f64>,
}

/// The options of a whole run.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct RunSettings {
    pub strict: bool,
    pub jobs: Option<std::num::NonZeroUsize>,
    pub baseline: Option<PathBuf>,
    exclude: Vec<String>,
}

#[derive(Default)]
pub struct Config {
    folder: PathBuf,
    pub run: RunSettings,
    pub memory: Option<u64>,
    excluded: GlobSet,
    /// In order; those without patterns are for every file.
    layers: Vec<(Option<GlobSet>, Settings)>,
}

impl Settings {
    /// Puts these over `options`. A label moves a name that had the other one.
    pub fn apply(&self, options: &mut Options) {
        let relabelled = |name: &String| self.public.contains(name) || self.secret.contains(name);
        for (names, more) in [(&mut options.public, &self.public), (&mut options.secret, &self.secret)] {
            names.retain(|name| !relabelled(name));
            names.extend_from_slice(more);
        }
        options.observe = self.observe.unwrap_or(options.observe);
        options.division = self.division.or(options.division);
        options.strategy = self.strategy.unwrap_or(options.strategy);
        options.timeout = self.timeout.unwrap_or(options.timeout);
    }

    pub fn checked(mut self) -> Result<Self, String> {
        for list in [&mut self.public, &mut self.secret].into_iter().filter(|list| !list.is_empty()) {
            *list = names(&list.join(","))?.0;
        }
        self.timeout
            .map(|timeout| seconds(&timeout.to_string()).map_err(|reason| format!("`timeout`: {reason}")))
            .transpose()?;
        match self.public.iter().find(|name| self.secret.contains(name)) {
            Some(name) => Err(format!("`{name}` is labelled both public and secret")),
            None => Ok(self),
        }
    }
}

fn check_keys(table: &toml::Table, more: &[&str]) -> Result<(), String> {
    let known = || FILE_KEYS.iter().chain(more).copied();
    match table.keys().find(|key| !known().any(|known| known == *key)) {
        Some(key) if nearest(key, known()).is_some() => {
            Err(format!("unknown key `{key}`{}", did_you_mean(key, known())))
        }
        Some(key) => {
            Err(format!("unknown key `{key}`; the keys here are {}", known().collect::<Vec<_>>().join(", ")))
        }
        None => Ok(()),
    }
}

fn typed<T: serde::de::DeserializeOwned>(value: impl Into<toml::Value>) -> Result<T, String> {
    value.into().try_into().map_err(|error: toml::de::Error| error.to_string().trim().replace('\n', " "))
}

/// As in `.gitignore`: a pattern with no slash matches at any depth, and a folder covers its files.
fn patterns(patterns: &[String]) -> Result<GlobSet, String> {
    let mut set = GlobSetBuilder::new();
    for pattern in patterns.iter().map(|pattern| pattern.trim_end_matches('/')) {
        let rooted = if pattern.contains('/') {
            pattern.trim_start_matches("./").trim_start_matches('/').to_owned()
        } else {
            format!("**/{pattern}")
        };
        for glob in [format!("{rooted}/**"), rooted] {
            set.add(
                GlobBuilder::new(&glob).literal_separator(true).build().map_err(|error| error.to_string())?,
            );
        }
    }
    set.build().map_err(|error| error.to_string())
}

impl Config {
    fn parse(text: &str, folder: &Path) -> Result<Config, String> {
        let mut table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
            let line = error
                .span()
                .map_or(1, |span| text.get(..span.start).unwrap_or_default().matches('\n').count() + 1);
            format!("line {line}: {}", error.message())
        })?;
        check_keys(&table, &TOP_KEYS)?;
        let mut layers = vec![(None, typed::<Settings>(table.clone())?.checked()?)];
        for mut section in table.remove("files").map_or(Ok(Vec::new()), typed::<Vec<toml::Table>>)? {
            check_keys(&section, &["paths"])?;
            let paths: Vec<String> = typed(
                section.remove("paths").ok_or("each [[files]] section needs `paths`, a list of patterns")?,
            )?;
            layers.push((Some(patterns(&paths)?), typed::<Settings>(section)?.checked()?));
        }
        let memory = table
            .get("memory")
            .map(|size| mebibytes(&size.as_str().map_or_else(|| size.to_string(), str::to_owned)))
            .transpose()?;
        let mut run: RunSettings = typed(table)?;
        run.baseline = run.baseline.map(|path| folder.join(path));
        Ok(Config { folder: folder.to_owned(), excluded: patterns(&run.exclude)?, run, memory, layers })
    }

    fn within(&self, file: &Path) -> PathBuf {
        let file = absolute(file);
        file.strip_prefix(&self.folder).unwrap_or(&file).to_owned()
    }

    pub fn excludes(&self, file: &Path) -> bool {
        !self.excluded.is_empty() && self.excluded.is_match(self.within(file))
    }

    pub fn options(&self, file: &Path) -> Options {
        let mut options = Options::default();
        for (_, settings) in self
            .layers
            .iter()
            .filter(|(paths, _)| paths.as_ref().is_none_or(|paths| paths.is_match(self.within(file))))
        {
            settings.apply(&mut options);
        }
        options
    }
}

/// The path from the root, with `..` resolved by its spelling.
fn absolute(path: &Path) -> PathBuf {
    let mut clean = PathBuf::new();
    for part in std::path::absolute(path).unwrap_or_default().components() {
        if part == std::path::Component::ParentDir {
            clean.pop();
        } else {
            clean.push(part);
        }
    }
    clean
}

/// Finds the nearest configuration of each path.
pub struct Configs {
    enabled: bool,
    by_folder: HashMap<PathBuf, Rc<Config>>,
}

impl Configs {
    pub fn new(enabled: bool) -> Self {
        Configs { enabled, by_folder: HashMap::new() }
    }

    pub fn of(&mut self, path: &Path) -> Result<Rc<Config>, Error> {
        let path = absolute(path);
        self.of_folder(if path.is_dir() { Some(&path) } else { path.parent() })
    }

    fn of_folder(&mut self, folder: Option<&Path>) -> Result<Rc<Config>, Error> {
        let Some(folder) = folder.filter(|_| self.enabled) else { return Ok(Rc::default()) };
        if let Some(known) = self.by_folder.get(folder) {
            return Ok(Rc::clone(known));
        }
        let file = folder.join(NAME);
        let config = if file.is_file() {
            let text = decode_text(&read(&file, crate::syntax::source::MAX_FILE_BYTES)?);
            Rc::new(Config::parse(&text, folder).map_err(|reason| {
                Error::general(&crate::report::plain_path(&file.to_string_lossy()), reason)
            })?)
        } else {
            self.of_folder(folder.parent())?
        };
        self.by_folder.insert(folder.to_owned(), Rc::clone(&config));
        Ok(config)
    }
}
