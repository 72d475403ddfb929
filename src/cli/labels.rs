//! Labels and patterns that match nothing, which are most likely slips.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::config::{Configs, Settings};
use super::files::{is_stdin, read_source};
use crate::base::did_you_mean;
use crate::check::Program;
use crate::report::absolute;

/// The variables of the files in this shard, as far as labels are given for them, and the other files.
pub struct Variables<'a> {
    pub checked: Vec<(PathBuf, Vec<String>)>,
    pub others: &'a [PathBuf],
}

/// Whether a file that is not checked here has a variable. Only one that has the word is parsed.
fn has_variable(file: &Path, name: &str) -> bool {
    let source = read_source(file).ok().filter(|source| source.text().contains(name));
    source
        .and_then(|source| Program::parse("", &source).ok())
        .is_some_and(|program| program.tree.find(name).is_some())
}

impl Variables<'_> {
    /// Each of the labels that no file among `applies` has, with a likely name for it.
    fn unmatched<'s>(
        &self,
        settings: &'s Settings,
        applies: &dyn Fn(&Path) -> bool,
    ) -> Vec<(&'static str, &'s str, String)> {
        let labels = settings
            .public
            .iter()
            .map(|name| ("public", name))
            .chain(settings.secret.iter().map(|name| ("secret", name)));
        let labels: Vec<(&str, &String)> = labels.collect();
        let checked = self.checked.iter().filter(|(file, _)| !labels.is_empty() && applies(file));
        let known: BTreeSet<&str> = checked.flat_map(|(_, names)| names).map(String::as_str).collect();
        let is_elsewhere = |name: &str| {
            self.others.iter().any(|file| applies(file) && !is_stdin(file) && has_variable(file, name))
        };
        let missing =
            labels.into_iter().filter(|(_, name)| !known.contains(name.as_str()) && !is_elsewhere(name));
        missing
            .map(|(label, name)| (label, name.as_str(), did_you_mean(name, known.iter().copied())))
            .collect()
    }

    pub fn unmatched_flags(&self, flags: &Settings) -> Vec<String> {
        let unmatched = self.unmatched(flags, &|_| true).into_iter();
        unmatched
            .map(|(label, name, hint)| {
                format!("--{label} {name} matches no variable in any file that was checked{hint}")
            })
            .collect()
    }

    /// The warnings about the configurations. What matches nothing is known only for one whose whole
    /// folder has been searched.
    pub fn warnings(&self, configs: &mut Configs, searched: &[PathBuf]) -> Vec<String> {
        let files = self.checked.iter().map(|(file, _)| file);
        let mut warnings: BTreeSet<String> =
            files.filter_map(|file| configs.of(file).ok()?.lost_labels(file)).collect();
        for config in configs.within(searched) {
            warnings.extend(config.unmatched());
            for (paths, settings) in &config.layers {
                let unmatched = self.unmatched(settings, &|file| {
                    absolute(file).starts_with(&config.folder) && config.applies(paths.as_ref(), file)
                });
                let warning = |(label, name, hint)| {
                    format!(
                        "{}: `{name}` in `{label}` matches no variable in any file that it is for{hint}",
                        config.name()
                    )
                };
                warnings.extend(unmatched.into_iter().map(warning));
            }
        }
        warnings.into_iter().collect()
    }
}
