"""Puts loop benchmarks in a row, to measure what composing them costs."""

from __future__ import annotations

import re
from itertools import cycle, islice
from pathlib import Path

from measure import impleak
from reader import directive

LOOPS = 60
# A scan that is quicker than this has not started the solver.
SOLVER_SECONDS = 0.004
KEYWORDS = {"if", "then", "else", "while", "do", "skip", "and", "or", "not", "assume", "true", "false", "havoc"}
FUNCTIONS = {"min", "max", "abs"}
HEADER = re.compile(r"\b(public|secret|local)\b([^;]*);")


def is_plain(text: str) -> bool:
    """Whether a program is a secure one with loops, and has only `low` as its policy."""
    public = [names.strip() for label, names in HEADER.findall(text) if label == "public"]
    others = re.search(r"\b(proc|requires|ensures|declassify|output|flags|compare)\b", text)
    return directive(text, "expect") == "holds" and "while" in text and bool(public) and not others


def renamed(text: str, number: int) -> tuple[str, str]:
    """The header and the body, with names of their own."""
    kept = KEYWORDS | FUNCTIONS | {"public", "secret", "local"}
    text = re.sub(r"//.*", "", text)
    text = re.sub(r"\b[A-Za-z_]\w*", lambda name: name[0] if name[0] in kept else f"{name[0]}_{number}", text)
    return "\n".join(line[0] for line in HEADER.finditer(text)), HEADER.sub("", text).strip().rstrip(";")


def in_a_row(texts: list[str], feeding: bool) -> str:
    """With `feeding`, each program's `low` is added to that of the next."""
    parts = [renamed(text, number) for number, text in enumerate(texts)]
    bodies = [
        f"low_{number} := low_{number} + low_{number - 1};\n" * (feeding and number > 0) + body
        for number, (_, body) in enumerate(parts)
    ]
    return "\n".join(header for header, _ in parts) + "\n" + ";\n".join(bodies) + "\n"


def table(binary: str, root: Path, scratch: Path) -> list[list[str]]:
    paths = [
        path for folder in ("invariants", "loops", "deep", "phases") for path in sorted(root.glob(f"{folder}/*.imp"))
    ]
    plain = [path for path in paths if is_plain(path.read_text()) and re.search(r"public.*\blow\b", path.read_text())]
    times = {path: impleak(binary, path).seconds for path in plain}
    chosen = list(islice(cycle(path for path in plain if times[path] > SOLVER_SECONDS), LOOPS))
    apart = sum(times[path] for path in chosen)
    rows = [["Row", "Verdict", "Seconds", "Over the sum of its parts"]]
    for feeding in (False, True):
        row = scratch / "row.imp"
        row.write_text("// flags: --timeout 60\n" + in_a_row([path.read_text() for path in chosen], feeding))
        run = impleak(binary, row, 1)
        name = f"{LOOPS} secure loops, {'each feeding the next' if feeding else 'independent'}"
        rows.append([name, run.verdict, f"{run.seconds:.1f}", f"{run.seconds / apart:.1f}×"])
    return rows
