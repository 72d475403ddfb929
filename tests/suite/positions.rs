//! A verdict and its proof depend on the program, and not on its comments, its layout or its name.

use serde_json::json;

use crate::support::Folder;

#[test]
fn comments_and_names_do_not_steer_the_search() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("benchmarks");
    let mut compared = 0;
    for entry in ["invariants", "loops", "routines", "words"]
        .iter()
        .flat_map(|folder| std::fs::read_dir(root.join(folder)).unwrap())
    {
        let path = entry.unwrap().path();
        let text = std::fs::read_to_string(&path).unwrap();
        let flags =
            text.lines().find_map(|line| line.strip_prefix("// flags: ")).unwrap_or_default().to_owned();
        let commented = String::from_iter(
            text.lines().enumerate().map(|(at, line)| format!("//{}\n{line}\n", " x".repeat(at % 7))),
        );
        let [plain, moved] = [("a.imp", text), ("another name.imp", commented)].map(|(name, text)| {
            let scan = format!("scan '{name}' --format json --timeout 19 {flags}");
            let result = Folder::new(&[(name, &text)]).run(&scan).result();
            json!([result["verdict"], result["certificate"], result["witness"], result["derivation"]])
        });
        assert!(plain == moved, "{}", path.display());
        compared += 1;
    }
    assert!(compared > 50);
}
