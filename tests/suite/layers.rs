//! The module table of the architecture page is true, and no files import each other in a cycle.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

/// A path from the crate's root, as in `["term", "Term"]`.
type Path = Vec<String>;

/// The code of each file by its module, without comments. Unit tests may import anything, and are left out.
fn modules() -> BTreeMap<Path, String> {
    let source = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let files =
        ignore::Walk::new(&source).map(|entry| entry.unwrap().into_path()).filter(|path| path.is_file());
    let read = files.map(|file| {
        let (name, text) =
            (file.strip_prefix(&source).unwrap().with_extension(""), std::fs::read_to_string(&file));
        let module = name.iter().map(|part| part.to_str().unwrap().to_owned());
        let code = text
            .unwrap()
            .lines()
            .filter(|line| !line.trim().starts_with("//"))
            .collect::<Vec<_>>()
            .join("\n");
        (module.filter(|part| part != "mod" && part != "lib").collect::<Path>(), code)
    });
    read.filter(|(module, _)| !module.iter().any(|part| part == "tests")).collect()
}

/// Reads a path, or a tree of them in braces, from the start of `text`, and gives what is left.
fn read_paths<'a>(text: &'a str, mut path: Path, found: &mut Vec<Path>) -> &'a str {
    if let Some(mut rest) = text.strip_prefix('{') {
        while !rest.trim_start().starts_with('}') {
            rest = read_paths(rest.trim_start(), path.clone(), found);
            rest = rest.trim_start_matches(|c| c != ',' && c != '}').trim_start_matches(',');
        }
        return &rest.trim_start()[1..];
    }
    let (name, rest) =
        text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()));
    match name {
        "crate" => path.clear(),
        "super" => drop(path.pop()),
        "self" => {}
        _ => path.push(name.to_owned()),
    }
    match rest.strip_prefix("::") {
        Some(rest) => read_paths(rest, path, found),
        None => {
            found.push(path);
            rest
        }
    }
}

/// The paths into the crate that a file re-exports, and those that it uses itself.
fn paths(module: &Path, modules: &BTreeMap<Path, String>) -> [Vec<Path>; 2] {
    let (code, mut found) = (&modules[module], [Vec::new(), Vec::new()]);
    let children =
        modules.keys().filter(|other| other.split_last().is_some_and(|(_, parent)| parent == module));
    for start in children.map(|child| child[module.len()].as_str()).chain(["crate", "super"]) {
        for (at, _) in code.match_indices(&format!("{start}::")) {
            let (before, line) = (&code[..at], code[..at].rsplit('\n').next().unwrap());
            if !before.ends_with(|c: char| c.is_alphanumeric() || c == '_' || c == ':') {
                let is_export = line.starts_with("pub") && line.ends_with(" use ");
                read_paths(&code[at..], module.clone(), &mut found[usize::from(!is_export)]);
            }
        }
    }
    let words: Vec<&str> = code.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
    let is_used = |path: &&Path| {
        let name = &path[path.len() - 1];
        !code.contains(&format!("mod {name};")) && words.iter().filter(|word| *word == name).count() > 1
    };
    let used: Vec<Path> = found[0].iter().filter(is_used).cloned().collect();
    found[1].extend(used);
    found
}

/// The module whose file defines what a path names, past any re-exports.
fn home(path: &Path, all: &BTreeMap<Path, [Vec<Path>; 2]>) -> Path {
    let depth = (0..=path.len()).rfind(|depth| all.contains_key(&path[..*depth])).unwrap();
    let export = all[&path[..depth]][0].iter().find(|export| export.last() == path.get(depth));
    export.map_or_else(|| path[..depth].to_vec(), |export| home(export, all))
}

/// A shortest way from a module back to itself.
fn cycle<'a>(start: &'a Path, imports: &'a BTreeMap<&Path, BTreeSet<Path>>) -> Option<Vec<&'a Path>> {
    let (mut ways, mut seen) = (VecDeque::from([vec![start]]), BTreeSet::new());
    while let Some(way) = ways.pop_front() {
        let next = &imports[way[way.len() - 1]];
        if next.contains(start) {
            return Some(way);
        }
        ways.extend(next.iter().filter(|next| seen.insert(*next)).map(|next| [&way[..], &[next]].concat()));
    }
    None
}

#[test]
fn no_files_import_each_other_in_a_cycle() {
    let modules = modules();
    let all: BTreeMap<_, _> =
        modules.keys().map(|module| (module.clone(), paths(module, &modules))).collect();
    let homes = |module: &Path| {
        all[module][1].iter().map(|path| home(path, &all)).filter(|other| other != module).collect()
    };
    let imports: BTreeMap<&Path, BTreeSet<Path>> = all.keys().map(|module| (module, homes(module))).collect();
    assert!(imports.values().map(BTreeSet::len).sum::<usize>() > 500);
    let named = |mut way: Vec<&Path>| {
        let least = (0..way.len()).min_by_key(|at| way[*at]).unwrap();
        way.rotate_left(least);
        way.iter().map(|module| module.join("::")).collect::<Vec<_>>().join(" -> ")
    };
    let cycles: BTreeSet<String> =
        all.keys().filter_map(|module| cycle(module, &imports)).map(named).collect();
    assert!(cycles.is_empty(), "{cycles:#?}");
}

#[test]
fn a_module_imports_only_from_the_rows_below() {
    let page = include_str!("../../docs/architecture.md");
    let table = page.split("## Modules").nth(1).unwrap().split("\n## ").next().unwrap();
    let rows = table.lines().filter_map(|line| line.strip_prefix("| `")?.split("` |").next());
    let row_of: HashMap<&str, usize> =
        rows.enumerate().flat_map(|(row, names)| names.split("`, `").map(move |name| (name, row))).collect();

    let mut imports = 0;
    for (path, code) in modules() {
        let (module, name) = (path.first().map_or("lib", String::as_str), path.join("::"));
        assert!(name.starts_with("kernel::solver") || !code.contains("z3::"), "{name} names Z3");
        assert!(name.starts_with("front::x86") || !code.contains("iced_x86"), "{name} knows x86");
        for rest in code.split("crate::").skip(1) {
            let imported = rest.split(|c: char| !c.is_ascii_lowercase()).next().unwrap();
            let row = |module| row_of.get(module).unwrap_or_else(|| panic!("the table has no `{module}`"));
            assert!(imported == module || row(imported) > row(module), "{name} imports {imported}");
            imports += 1;
        }
    }
    assert!(imports > 100);
}

/// The compiler keeps the constructors inside the kernel. This keeps them private, and sees to it that a result gets
/// its verdict from nothing else.
#[test]
fn only_the_kernel_makes_a_verdict() {
    let modules = modules();
    let sealed = &modules[&["kernel", "verdict"].map(str::to_owned)[..]];
    assert!(sealed.contains("pub struct Violated(());") && sealed.contains("pub struct Holds(());"));
    assert!(
        sealed
            .lines()
            .filter(|line| line.contains("fn "))
            .all(|line| line.trim().starts_with("pub(super) fn"))
    );
    assert!(!sealed.contains("Default") && !sealed.contains("Deserialize"));

    let mut setters = Vec::new();
    for (path, code) in &modules {
        let text = Vec::from_iter(code.split_whitespace()).join(" ");
        for setter in ["verdict = Verdict::", "verdict: Verdict::"] {
            let verdicts = text
                .split(setter)
                .skip(1)
                .filter(|rest| rest.starts_with("Violated") || rest.starts_with("Holds"));
            setters.extend(verdicts.map(|_| path.join("::")));
        }
    }
    // These are `establish_violation` and `establish_proof`, which take the kernel's values.
    assert_eq!(setters, ["report", "report"]);
}
