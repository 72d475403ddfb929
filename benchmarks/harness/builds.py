"""C that is built in four ways: as a module and as an executable, with and without optimisation."""

import json
import shlex
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from reader import directive

INCLUDE = Path(__file__).parent.parent.parent / "include"
BUILDS = ["module -O0", "module -O2", "gcc -O0", "gcc -O2"]


def scan(impleak: str, source: Path, build: str, scratch: Path) -> tuple[str, float]:
    """The verdict, and the seconds of the whole process."""
    kind, level = build.split()
    compiler = [impleak, "cc"] if kind == "module" else [kind, "-g", f"-I{INCLUDE}"]
    built = scratch / f"{source.stem}{level}{'.wasm' * (kind == 'module')}"
    subprocess.run([*compiler, level, "-w", str(source), "-o", str(built)], check=True)
    flags = shlex.split(directive(source.read_text(), "flags"))
    start = time.perf_counter()
    report = subprocess.run([impleak, "scan", str(built), "--format", "json", *flags], capture_output=True, check=False)
    seconds = time.perf_counter() - start
    verdict: str = json.loads(report.stdout)["results"][0]["verdict"]
    print(source.name, build, verdict, f"{seconds:.2f}", sep="; ", file=sys.stderr)
    return verdict, seconds


def table(impleak: str, folders: list[Path], scratch: Path, jobs: int) -> list[list[str]]:
    rows = [["Folder", "Expected", *BUILDS, "Wrong", "Median ms", "Most ms"]]
    for folder in folders:
        for expected in ["violated", "holds"]:
            sources = [path for path in sorted(folder.glob("*.c")) if directive(path.read_text(), "expect") == expected]
            with ThreadPoolExecutor(jobs) as pool:
                pending = [
                    [pool.submit(scan, impleak, source, build, scratch) for source in sources] for build in BUILDS
                ]
            columns = [[future.result() for future in column] for column in pending]
            counts = [f"{sum(verdict == expected for verdict, _ in column)} of {len(sources)}" for column in columns]
            runs = [run for column in columns for run in column]
            wrong = sum(verdict not in (expected, "unknown") for verdict, _ in runs)
            times = [seconds * 1000 for verdict, seconds in runs if verdict == expected]
            spread = [f"{statistics.median(times):,.0f}", f"{max(times):,.0f}"] if times else ["", ""]
            rows.append([folder.name, expected, *counts, str(wrong), *spread])
    return rows
