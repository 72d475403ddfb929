//! The module table of the architecture page is true.

use std::collections::HashMap;

#[test]
fn a_module_imports_only_from_the_rows_below() {
    let page = include_str!("../../docs/architecture.md");
    let table = page.split("## Modules").nth(1).unwrap().split("\n## ").next().unwrap();
    let rows = table.lines().filter_map(|line| line.strip_prefix("| `")?.split("` |").next());
    let row_of: HashMap<&str, usize> =
        rows.enumerate().flat_map(|(row, names)| names.split("`, `").map(move |name| (name, row))).collect();

    let source = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut imports = 0;
    for path in
        ignore::Walk::new(&source).map(|entry| entry.unwrap().into_path()).filter(|path| path.is_file())
    {
        let top = path.strip_prefix(&source).unwrap().iter().next().unwrap().to_str().unwrap();
        let (module, text) = (top.trim_end_matches(".rs"), std::fs::read_to_string(&path).unwrap());
        assert!(module == "solver" || !text.contains("z3::"), "{} names Z3", path.display());
        for rest in text.split("crate::").skip(1) {
            let imported = rest.split(|c: char| !c.is_ascii_lowercase()).next().unwrap();
            assert!(
                imported == module || row_of[imported] > row_of[module],
                "{} imports {imported}",
                path.display()
            );
            imports += 1;
        }
    }
    assert!(imports > 100);
}
