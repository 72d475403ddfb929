"""Runs the benchmarks and prints the tables of docs/benchmarks.md."""

from __future__ import annotations

import argparse
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ablation
import builds
import compiled
import compose
import generate
import measure
import native
import product
import random_leaks
import scale
from measure import Measurement
from reader import directive

ROOT = Path(__file__).parent.parent
PEERS = ["unroll", "spacer", "lockstep", "crosshair"]
# The other folders use words, jumps or channels that the peers' translations do not read.
PEER_FOLDERS = "channels,compare,deep,flows,invariants,loops,paper,phases,relations,routines,small,soundness"
PARTS = "corpus,peers,c,native,long,deep-c,product,ablation,checking,scale,rows,random,generator"
RANDOM_PROGRAMS = 600
Results = dict[Path, dict[str, Measurement]]


def show(title: str, rows: list[list[str]]) -> None:
    lines = ["| " + " | ".join(row) + " |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]]
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)


def expected(path: Path) -> str:
    return directive(path.read_text(), "expect")


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:,.{2 if seconds < 0.001 else 1 if seconds < 0.01 else 0}f}"


def by_folder(results: Results, tools: list[str]) -> list[list[str]]:
    rows = [["Folder", "Tool", "Decided", "Wrong", "Cannot express", "Median ms", "Most ms", "Peak MB"]]
    for folder in sorted({path.parent for path in results}):
        for tool in tools:
            runs = {path: row[tool] for path, row in results.items() if path.parent == folder and tool in row}
            if not runs:
                continue
            times = [run.seconds for run in runs.values() if run.decided()]
            wrong = sum(run.decided() and run.verdict != expected(path) for path, run in runs.items())
            cannot = sum(run.verdict == "inexpressible" for run in runs.values())
            spread = [milliseconds(statistics.median(times)), milliseconds(max(times))] if times else ["", ""]
            peak = f"{max(run.megabytes for run in runs.values()):,.0f}"
            counts = [f"{len(times)} of {len(runs)}", str(wrong), str(cannot)]
            rows.append([folder.name if tool == tools[0] else "", tool, *counts, *spread, peak])
    return rows


def against_peers(results: Results) -> list[list[str]]:
    ratios, missed = {}, []
    for path, row in results.items():
        times = [row[peer].seconds for peer in PEERS if row[peer].verdict == expected(path)]
        if not row["impleak"].decided():
            missed += [path.name] * bool(times)
        elif times:
            ratios[path] = min(times) / row["impleak"].seconds
    slowest = sorted(ratios, key=lambda path: ratios[path])[:3]
    return [
        ["Measure", "Result"],
        ["Files that a peer decides and impleak does not", ", ".join(missed) or "none"],
        [
            f"Best peer's time over ours, on the {len(ratios)} files that one decides",
            f"{statistics.geometric_mean(ratios.values()):.1f}×",
        ],
        ["Of those, files on which a peer is faster", str(sum(ratio < 1 for ratio in ratios.values()))],
        ["The worst three", ", ".join(f"{path.stem} {ratios[path]:.2f}×" for path in slowest)],
    ]


def whole_process(results: Results) -> list[list[str]]:
    groups = [
        ("paper", "violated"),
        ("loops deep", "violated"),
        ("flows loops deep", "holds"),
        ("routines channels relations", "violated holds"),
        ("phases invariants compare", "violated holds"),
        ("small", "violated holds"),
        ("words commands termination", "violated holds"),
        ("large", "violated holds"),
        ("systems", "violated holds"),
    ]
    rows = [["Folders", "Verdict", "Files", "Median ms", "Most ms", "Peak MB"]]
    for folders, verdicts in groups:
        runs = [
            row["impleak"]
            for path, row in results.items()
            if path.parent.name in folders.split() and expected(path) in verdicts
        ]
        if runs:
            walls = [milliseconds(measure([run.wall for run in runs])) for measure in (statistics.median, max)]
            names = [folders.replace(" ", ", "), verdicts.replace(" ", " or ")]
            rows.append([*names, str(len(runs)), *walls, f"{max(run.megabytes for run in runs):.0f}"])
    return rows


def generated(binary: str, folder: Path, seeds: range) -> list[list[str]]:
    generate.write(folder, seeds)
    rows = [["Planted state", "Decided", "Wrong", "Median ms"]]
    for kind, verdict in [("reachable", "violated"), ("unreachable", "holds")]:
        results = measure.report(binary, ["scan", str(folder / kind)])[0]
        right = sum(result["verdict"] == verdict for result in results)
        wrong = sum(result["verdict"] not in (verdict, "unknown") for result in results)
        median = statistics.median(result["elapsed_ms"] for result in results) / 1000
        rows.append([kind, f"{right} of {len(results)}", str(wrong), milliseconds(median)])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default=str(ROOT.parent / "target/release/impleak"))
    parser.add_argument("--parts", default=PARTS, help="which of these to run")
    parser.add_argument("--folders", default="*", help="only these folders, with commas between them")
    parser.add_argument("--peer-folders", default=PEER_FOLDERS, help="the folders that the peers get")
    parser.add_argument("--peer-limit", type=float, default=2, help="a peer's seconds for each file")
    parser.add_argument("--jobs", type=int, default=1, help="how many files to measure at once")
    parser.add_argument("--first-seed", type=int, default=10_000)
    options = parser.parse_args()
    parts = options.parts.split(",")

    def row(path: Path) -> dict[str, Measurement]:
        runs = {"impleak": measure.impleak(options.binary, path)}
        if "peers" in parts and path.parent.name in options.peer_folders.split(","):
            runs |= {peer: measure.peer(peer, path, options.peer_limit) for peer in PEERS}
        cells = (f"{tool} {run.verdict} {milliseconds(run.seconds)}" for tool, run in runs.items())
        print(path.relative_to(ROOT), *cells, sep="; ", file=sys.stderr)
        return runs

    folders = options.folders.split(",")
    paths = [path for name in folders for path in sorted(ROOT.glob(f"{name}/*.imp")) if expected(path)]
    if "corpus" in parts or "peers" in parts:
        with ThreadPoolExecutor(options.jobs) as pool:
            results = dict(zip(paths, pool.map(row, paths)))
        show("By folder", by_folder(results, ["impleak", *(PEERS if "peers" in parts else [])]))
        if "peers" in parts:
            show(
                "Against the best peer", against_peers({path: row for path, row in results.items() if PEERS[0] in row})
            )
        show("The whole process", whole_process(results))
    with tempfile.TemporaryDirectory() as scratch:
        if "c" in parts:
            show("C", compiled.table(options.binary, ROOT, Path(scratch)))
            print(f"\nTen times the instructions take {compiled.growth(options.binary, Path(scratch)):.1f}× the time.")
        if "native" in parts:
            show("Short runs of executables", native.table(options.binary, ROOT / "native"))
        if "long" in parts:
            show("Long runs of executables", native.table(options.binary, ROOT / "long"))
        if "deep-c" in parts:
            folders_of_c = [ROOT / "deep-c", ROOT / "services-c"]
            show(
                "Long loops and histories in C", builds.table(options.binary, folders_of_c, Path(scratch), options.jobs)
            )
        if "product" in parts:
            leaks = [path for path in paths if expected(path) == "violated"]
            show("The walk of the product alone", product.table(options.binary, leaks, options.jobs))
        if "ablation" in parts:
            show("The rows of the search", ablation.table(options.binary, paths, options.jobs))
        if "checking" in parts:
            proofs = [path for path in sorted(ROOT.glob("*/*.imp")) if expected(path) == "holds"]
            cost = statistics.geometric_mean(measure.checking_cost(options.binary, path) for path in proofs) - 1
            print(f"\nChecking the certificate adds {cost:.0%} to the {len(proofs)} scans that hold (geometric mean).")
        if "scale" in parts:
            show("Scale", scale.table(options.binary, Path(scratch)))
            ratio, speed = (
                scale.bound_ratio(options.binary, Path(scratch)),
                scale.steps_a_second(options.binary, Path(scratch)),
            )
            print(f"\nA bound of 10^18 costs {ratio:.2f}× what one of 10^6 does.")
            print(f"The interpreter does {speed / 1e6:.0f} million steps a second on small integers.")
            scan, empty = map(milliseconds, scale.start_up(options.binary, Path(scratch)))
            print(f"A whole scan that needs no solver takes {scan} ms, and a process that does nothing {empty} ms.")
        if "rows" in parts:
            show("Loops in a row", compose.table(options.binary, ROOT, Path(scratch)))
        if "random" in parts:
            seeds = range(options.first_seed, options.first_seed + RANDOM_PROGRAMS)
            show("Random programs", random_leaks.table(options.binary, Path(scratch, "random"), seeds))
        if "generator" in parts:
            show(
                "Generated loops",
                generated(options.binary, Path(scratch), range(options.first_seed, options.first_seed + 200)),
            )


if __name__ == "__main__":
    main()
