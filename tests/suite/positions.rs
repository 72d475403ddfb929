//! A verdict and its proof depend on the program, and not on its comments, its layout or its name.

use serde_json::json;

use crate::support::patient;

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
        let commented = String::from_iter(
            text.lines().enumerate().map(|(at, line)| format!("//{}\n{line}\n", " x".repeat(at % 7))),
        );
        let [plain, moved] = [("a.imp", text), ("another name.imp", commented)].map(|(name, text)| {
            let result = impleak::scan(&impleak::parse(name, text.as_bytes()).unwrap(), &patient());
            json!([result.verdict, result.certificate, result.finding.witness, result.finding.derivation])
        });
        assert!(plain == moved, "{}", path.display());
        compared += 1;
    }
    assert!(compared > 50);
}
