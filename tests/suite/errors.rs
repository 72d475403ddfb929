//! Bad input gets exit 2 and a message that names the place and the cause.

use crate::support::{Folder, LEAK, SAFE, on};

#[test]
fn an_error_shows_its_line() {
    let ran = on("public low;\nlow := (1 + ;\n", "scan p.imp")
        .expect(2, "p.imp:2:13: expected a number, a name or `(`, found `;`");
    assert!(ran.err.contains("  2 | low := (1 + ;\n    |             ^\n"), "{}", ran.err);
}

#[test]
fn misuse_is_located() {
    let cases = [
        ("low := a[1] + a", "1:15: `a` is an array, used here as an integer"),
        ("low := 1; low[0] := 1", "1:11: `low` is an integer, used here as an array"),
        ("proc f(a) { return a }\nlow := f(1, 2)", "2:1: `f` takes 1 argument, but is given 2"),
        ("proc twice(a) { return a }\nlow := twise(1)", "did you mean `twice`?"),
        ("declassify h # 0; low := h", "could be \"not equal\" or a comment"),
        ("if h > 0\n  x := 1\n  /* a\nb */ low := 1", "starts inside a comment"),
        ("proc f() { skip } proc f() { skip } f()", "defined twice"),
        ("low := 1; break", "1:11: `break` is outside any loop"),
        ("while low > 0 do return 1", "`return` is outside any procedure"),
        ("low := high@1", "1:8: `@1` and `@2` name the two runs"),
        ("low@1 := 0", "1:4: `@1` and `@2` name the two runs"),
        ("requires old(x@1) = 0; low := x", "`old` reads the initial states"),
        ("ensures x@1 = x; low := x", "1:15: say which run"),
        ("public a[]; ensures a@1 != a@2; a[0] := 1", "whole arrays"),
        ("if low then skip", "1:4: expected a condition, found an integer; compare it"),
        ("low := 1 < 2", "expected an integer, found a condition"),
        ("if 1 < low < 3 then skip", "comparisons do not chain"),
        ("low := 1; public low", "`public` belongs in the header"),
        ("public low; secret low; low := 1", "already declared"),
        ("low := 1 high := 2", "expected `;` or a new line"),
        ("while low > 0 do { skip", "`}` to close the `{` on line 1"),
        ("while low > 0 do if low = 1 then skip od", "`end` to close the `if`"),
        ("while low > 0; low := 0", "expected a body"),
        ("low := 1 /* open", "never closed"),
        ("// nothing", "no commands"),
        ("let x := 1 in skip", "`let` is not part of this language"),
        ("spawn { skip }", "there are no threads"),
        ("print \"hi\"", "strings"),
        ("public u8 low; secret u32 h; low := h", "u8("),
        ("public u8 low; low := 256", "fit"),
        ("public u8 low; if low & 1 = 0 then skip", "(low & 1) = 0"),
        ("low := high ^ 2", "xor"),
        ("const N = 1; N := 2; low := N", "`N`"),
        ("secret a[], h; public l; requires 1 = int(a@1 = a@2); l := h", "whole arrays"),
        ("secret a[]; requires a@1[0] != a@2[0]; ensures int(a@1 = a@2) = 0; skip", "whole arrays"),
        ("low := 1.5", "whole number"),
        ("low := a – b", "a word processor"),
        ("int low = 1;", "takes no first value"),
        ("public low; low := input", "use the initial value"),
        ("\twhile x < 1\n\t\tx := 1\n      low := 1", "tabs and spaces are mixed"),
        ("x := y", "nothing to observe"),
        ("public low; int h; low = h;", "no secret input"),
    ];
    for (text, message) in cases {
        on(text, "scan p.imp").expect(2, message);
    }
    on(b"low := 1 \xd7 2", "scan p.imp").expect(2, "1:10: this byte is not UTF-8");
    on(b"\x7fELF\0\0\0\x01", "scan p.imp").expect(2, "not a valid ELF file");
}

#[test]
fn labels_must_match() {
    on(LEAK, "scan p.imp --public lwo")
        .expect(2, "--public lwo matches no variable in any file that was checked; did you mean `low`?");
    on(LEAK, "scan p.imp --public low --secret low").expect(2, "both public and secret");
    on("public lwo; low := high", "scan p.imp")
        .expect(0, "`lwo` is declared, but no command uses it; did you mean `low`?");
}

#[test]
fn an_int_that_is_read_first_must_not_hide_a_leak() {
    on("public low; int h; low = h;", "scan p.imp --secret h").expect(1, "violated");
    on("public low; int h; low = h + 0 * k;", "scan p.imp")
        .expect(0, "`int h` starts at 0 and is read before it is set; if it is an input, pass `--secret h`");
    assert_eq!(on("public low; int t; t = 1; low = t;", "scan p.imp").err, "");
}

#[test]
fn the_first_exit_code_that_applies_wins() {
    let folder = Folder::new(&[
        ("leak.imp", LEAK),
        ("safe.imp", SAFE),
        ("bad.imp", "if"),
        ("open.imp", crate::support::OPEN),
        ("empty/readme", ""),
    ]);
    for format in ["text", "json", "sarif", "github", "html"] {
        let code = |files: &str| folder.run(&format!("scan {files} --format {format} --timeout 0.3")).code;
        let codes = [
            "safe.imp open.imp",
            "safe.imp open.imp --strict",
            "leak.imp open.imp --strict",
            "leak.imp bad.imp",
            "missing.imp",
            "empty",
        ]
        .map(code);
        assert_eq!(codes, [0, 3, 1, 2, 2, 2], "{format}");
    }
    folder.run("scan leak.imp bad.imp").expect(2, "violated: leak.imp");
    folder.run("scan leak.imp --timeout 0").expect(2, "above 0");
}

#[test]
fn a_procedure_hides_a_built_in_function() {
    on("proc max(a, b) { return 7 } low := max(1, 2) + 0", "run p.imp").expect(0, "low = 7");
}
