"""Executables: impleak's whole process against memcheck's, on the same file."""

import re
import shlex
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

REPEATS = 3
EXIT_CODES = {"holds": 0, "violated": 1}


def timed(command: list[str]) -> tuple[float, int]:
    """The median seconds of a command, and its exit code."""
    seconds, code = [], 0
    for _ in range(REPEATS):
        start = time.perf_counter()
        code = subprocess.run(command, capture_output=True, check=False).returncode
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), code


def table(impleak: str, folder: Path) -> list[list[str]]:
    rows = [["Harness", "Verdict", "impleak, ms", "memcheck, ms", "Ratio"]]
    ratios = []
    with tempfile.TemporaryDirectory() as scratch:
        for source in sorted(folder.glob("*.c")):
            directives = dict(re.findall(r"^// (\w+): (.*)", source.read_text(), re.MULTILINE))
            built = f"{scratch}/{source.stem}"
            build = [str(source) if word == "FILE" else word for word in shlex.split(directives["build"])]
            subprocess.run([*build, "-w", "-o", built], check=True)
            ours, code = timed([impleak, "scan", built])
            theirs, _ = timed(["valgrind", "-q", built])
            verdict = directives["expect"] if code == EXIT_CODES[directives["expect"]] else "not as expected"
            ratios.append(theirs / ours)
            rows.append([source.stem, verdict, f"{ours * 1000:,.0f}", f"{theirs * 1000:,.0f}", f"{ratios[-1]:.1f}×"])
    return [*rows, ["Geometric mean", "", "", "", f"{statistics.geometric_mean(ratios):.1f}×"]]
