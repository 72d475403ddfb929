//! A finding as a history: one row for each request, in the program's own names. It serves IMP and compiled code.

use std::collections::BTreeMap;

/// The most procedures that a row names.
const MAX_CALLS: usize = 6;

/// What one run does in one turn of its main loop.
#[derive(Clone, Default, PartialEq)]
pub struct Lap {
    /// The inputs that it reads, each with its value.
    pub fields: Vec<(String, String)>,
    /// The procedures that it comes to, in order.
    pub calls: Vec<String>,
    pub outputs: Vec<String>,
    /// How often it is made, if that is more than once.
    pub times: Option<String>,
}

impl Lap {
    pub fn call(&mut self, name: &str) {
        if self.calls.len() < MAX_CALLS && !self.calls.iter().any(|own| own == name) {
            self.calls.push(name.to_owned());
        }
    }
}

/// The named numbers of a source, in groups that count up as an enumeration does.
pub struct Constants<'s> {
    words: Vec<&'s str>,
    groups: Vec<BTreeMap<i128, &'s str>>,
}

/// Names and numbers, and each other character alone. Comments are left out.
fn words(source: &str) -> Vec<&str> {
    let is_part = |own: char| own.is_alphanumeric() || own == '_';
    let mut words = Vec::new();
    for line in source.lines() {
        let mut rest = line.split("//").next().unwrap_or(line).trim_start();
        while let Some(first) = rest.chars().next() {
            let length = if is_part(first) {
                rest.find(|own| !is_part(own)).unwrap_or(rest.len())
            } else {
                first.len_utf8()
            };
            words.push(&rest[..length]);
            rest = rest[length..].trim_start();
        }
    }
    words
}

/// The number that some words start with.
fn number(words: &[&str]) -> Option<i128> {
    match words {
        ["-", rest @ ..] => number(rest).map(|own| -own),
        [word, ..] => word
            .strip_prefix("0x")
            .map_or_else(|| word.parse().ok(), |digits| i128::from_str_radix(digits, 16).ok()),
        [] => None,
    }
}

/// Each constant that a `const`, a `#define` or an `enum` gives a plain number.
fn declarations<'s>(words: &[&'s str]) -> Vec<(&'s str, i128)> {
    let mut found = Vec::new();
    for at in 0..words.len() {
        match &words[at..] {
            ["const", name, "=", rest @ ..]
            | ["const", name, ":", "=", rest @ ..]
            | ["#", "define", name, rest @ ..] => {
                found.extend(number(rest).map(|value| (*name, value)));
            }
            ["enum", "{", rest @ ..] | ["enum", _, "{", rest @ ..] => {
                let members = rest.split(|word| *word == "}").next().unwrap_or(rest);
                let mut next = Some(0);
                for member in members.split(|word| *word == ",").filter(|member| !member.is_empty()) {
                    let value = if let [_, "=", rest @ ..] = member { number(rest) } else { next };
                    found.extend(value.map(|value| (member[0], value)));
                    next = value.and_then(|value| value.checked_add(1));
                }
            }
            _ => {}
        }
    }
    found
}

impl<'s> Constants<'s> {
    pub fn of(source: &'s str) -> Self {
        let words = words(source);
        let declared = declarations(&words);
        // -1 stands for none, and belongs to no list that follows it.
        let groups = declared.chunk_by(|a, b| a.1.checked_add(1) == Some(b.1) && b.1 != 0);
        Constants {
            groups: groups.map(|own| own.iter().map(|(name, value)| (*value, *name)).collect()).collect(),
            words,
        }
    }

    /// The names that a variable or a field is tested for: in `x = A` or `x[i] == A`, or by a `switch`.
    fn tested(&self, variable: &str) -> impl Iterator<Item = &'s str> {
        let after = (0..self.words.len())
            .filter(move |at| self.words[*at] == variable)
            .map(|at| &self.words[at + 1..]);
        after.filter_map(|rest| {
            let index =
                if rest.first() == Some(&"[") { rest.iter().position(|word| *word == "]")? + 1 } else { 0 };
            match &rest[index..] {
                ["=" | "!", "=", name, ..] | ["=", name, ..] | [")", "{", "case", name, ..] => Some(*name),
                _ => None,
            }
        })
    }

    /// A value of a variable, by its name if the variable is tested for one of that name's group.
    pub fn spelt(&self, variable: &str, value: i128) -> String {
        let group =
            |tested: &str| self.groups.iter().find(|group| group.values().any(|name| *name == tested));
        let name = self.tested(variable).find_map(|tested| group(tested)?.get(&value));
        name.map_or_else(|| value.to_string(), |name| (*name).to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::Constants;

    #[test]
    fn a_value_has_the_name_that_its_variable_is_tested_for() {
        let c = Constants::of(
            "enum { N = 4 }; enum { GET, PUT }; enum { OK, BAD };\nswitch (q.op) { case GET: if (q.a >= N) ;",
        );
        assert_eq!([c.spelt("op", 1), c.spelt("op", 2), c.spelt("a", 4)], ["PUT", "2", "4"]);
        let imp = Constants::of(
            "const NONE = -1; const A = 5; const B = 6; // const C = 7;\nif op[i] = A then skip",
        );
        assert_eq!([imp.spelt("op", 6), imp.spelt("op", 7), imp.spelt("op", -1)], ["B", "7", "-1"]);
    }
}
