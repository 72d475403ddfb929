"""The C harnesses, beside valgrind's memcheck, and how the time grows with the instructions."""

from __future__ import annotations

import json
import statistics
import subprocess
import time
from pathlib import Path

from reader import directive

REPEATS = 3
# The exit code with which memcheck says that it has reported something.
REPORTED = 99
# For memcheck, a secret is undefined memory. A run that fails an assumption ends there.
MEMCHECK_HEADER = """
#include <stddef.h>
#include <stdlib.h>
#include <valgrind/memcheck.h>
static void impleak_public(void *p, size_t n) { while (n--) ((char *)p)[n] = (char)rand(); }
static void impleak_secret(void *p, size_t n) { impleak_public(p, n); (void)VALGRIND_MAKE_MEM_UNDEFINED(p, n); }
static void impleak_declassify(const void *p, size_t n) { (void)VALGRIND_MAKE_MEM_DEFINED(p, n); }
static void impleak_output(const void *p, size_t n) { (void)VALGRIND_CHECK_MEM_IS_DEFINED(p, n); }
static void impleak_assume(int test) { (void)VALGRIND_MAKE_MEM_DEFINED(&test, sizeof test); if (!test) exit(0); }
""".lstrip()
ROUNDS = """
#include <impleak.h>
int main(void) {
    unsigned state[16];
    impleak_secret(state, sizeof state);
    for (unsigned i = 0; i < ROUNDS; i++) state[i % 16] += state[(i + 5) % 16] * 9 ^ state[(i + 1) % 16] >> 3;
}
"""


def timed(command: list[str]) -> tuple[subprocess.CompletedProcess[str], float]:
    """The last of a few runs, and their median time."""
    walls = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        ran = subprocess.run(command, capture_output=True, text=True, check=False)
        walls.append(time.perf_counter() - started)
    return ran, statistics.median(walls)


def scanned(binary: str, source: Path, scratch: Path, *flags: str) -> tuple[str, float]:
    module = str(scratch / "harness.wasm")
    subprocess.run([binary, "cc", *flags, str(source), "-o", module], check=True)
    ran, wall = timed([binary, "scan", module, "--format=json"])
    return json.loads(ran.stdout)["results"][0]["verdict"], wall


def memchecked(source: Path, scratch: Path) -> tuple[str, float]:
    (scratch / "impleak.h").write_text(MEMCHECK_HEADER)
    native = str(scratch / "harness")
    subprocess.run(["cc", "-g", "-w", f"-I{scratch}", str(source), "-o", native], check=True)
    ran, wall = timed(["valgrind", "--quiet", f"--error-exitcode={REPORTED}", native])
    return "violated" if ran.returncode == REPORTED else "holds", wall


def table(binary: str, root: Path, scratch: Path) -> list[list[str]]:
    # memcheck cannot be told to observe other channels.
    sources = [path for path in sorted(root.glob("c/*.c")) if not directive(path.read_text(), "flags")]
    labels = [directive(path.read_text(), "expect") for path in sources]
    runs = [(scanned(binary, path, scratch), memchecked(path, scratch)) for path in sources]
    ratios = {path.stem: theirs[1] / ours[1] for path, (ours, theirs) in zip(sources, runs)}

    def wrongly(verdict: str) -> list[str]:
        return [str(sum(run[side][0] == verdict != label for run, label in zip(runs, labels))) for side in (0, 1)]

    right = [f"{sum(run[side][0] == label for run, label in zip(runs, labels))} of {len(runs)}" for side in (0, 1)]
    medians = [f"{statistics.median(run[side][1] for run in runs) * 1000:.0f}" for side in (0, 1)]
    worst = min(ratios, key=lambda name: ratios[name])
    return [
        ["Measure", "impleak", "memcheck"],
        ["Right verdicts", *right],
        ["False alarms", *wrongly("violated")],
        ["Leaks passed", *wrongly("holds")],
        ["Median ms", *medians],
        ["memcheck's time over ours, geometric mean", f"{statistics.geometric_mean(ratios.values()):.1f}×", ""],
        ["The least such ratio", f"{ratios[worst]:.1f}× ({worst})", ""],
    ]


def growth(binary: str, scratch: Path) -> float:
    """The time of ten times the instructions, over that of some 100 million."""
    (scratch / "rounds.c").write_text(ROUNDS)
    walls = [scanned(binary, scratch / "rounds.c", scratch, f"-DROUNDS={count}")[1] for count in (10**6, 10**7)]
    return walls[1] / walls[0]
