"""The share of the leaks that the symbolic walk of the product finds with no help."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import measure


def table(binary: str, leaks: list[Path], jobs: int) -> list[list[str]]:
    def is_found(path: Path) -> bool:
        results, _, _ = measure.report(binary, [*measure.arguments_of(path), "--search=product"])
        print(path.parent.name, path.name, results[0]["verdict"], results[0]["elapsed_ms"], file=sys.stderr)
        return bool(results[0]["verdict"] == "violated")

    with ThreadPoolExecutor(jobs) as pool:
        found = dict(zip(leaks, pool.map(is_found, leaks)))
    rows = [["Folder", "Leaks found"]]
    for folder in sorted({path.parent for path in leaks}):
        own = [found[path] for path in leaks if path.parent == folder]
        rows.append([folder.name, f"{sum(own)} of {len(own)}"])
    return rows
