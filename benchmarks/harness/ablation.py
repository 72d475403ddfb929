"""What each row of the search's tables is worth: the files that it decides are scanned again without it."""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import measure

SEARCH = Path(__file__).parent.parent.parent / "src/search"
TABLES = {"ROUND": "round.rs", "METHODS": "invariants/methods.rs", "LARGE_METHODS": "invariants/methods.rs"}
# A user notices a scan that takes half as long again, and a tenth of a second more.
NOTICED_RATIO = 1.5
NOTICED_SECONDS = 0.1
# Every region starts at one of a table's first methods, so those cannot be left out.
FIRST_METHODS = 2


@dataclass
class Scan:
    path: Path
    is_decided: bool
    further_findings: int
    seconds: float
    # The rows of the round that found a leak or a proof, and all the methods.
    deciding: set[str]
    played: set[str]


def rows() -> dict[str, str]:
    """The name of each row in the log, and its source."""
    named: dict[str, str] = {}
    for table, file in TABLES.items():
        body = (SEARCH / file).read_text().split(f"pub const {table}:")[1].split("\n];")[0]
        lines = list(enumerate(line.strip(" ,") for line in body.splitlines()[1:]))
        named |= {f"{table}[{at}]": line for at, line in lines[0 if table == "ROUND" else FIRST_METHODS :]}
    return named


def scan(binary: str, path: Path, without: str = "") -> Scan:
    command = [binary, *measure.arguments_of(path), "--format=json", "--verbose"]
    environment = os.environ | {"IMPLEAK_WITHOUT": without}
    ran = subprocess.run(command, capture_output=True, text=True, check=False, env=environment)
    result = json.loads(ran.stdout)["results"][0]
    moves = re.findall(r"ROUND\[\d+\]", ran.stderr)
    methods = re.findall(r"region at line \d+: (\S+)", ran.stderr)
    stretches = re.split(r"a pair of runs differs|certificate checked", ran.stderr)[:-1]
    deciding = {*methods, *(move for text in stretches for move in re.findall(r"ROUND\[\d+\]", text)[-1:])}
    print(path.parent.name, path.name, without, result["verdict"], result["elapsed_ms"], sep="; ", file=sys.stderr)
    is_decided = result["verdict"] in ("holds", "violated")
    return Scan(
        path, is_decided, len(result.get("more", [])), result["elapsed_ms"] / 1000, deciding, {*moves, *methods}
    )


def worth(binary: str, row: str, decided: list[Scan]) -> str:
    """The first file that is lost without a row, or noticeably slower. The slowest files are the likeliest."""
    for usual in sorted(decided, key=lambda usual: -usual.seconds):
        without = scan(binary, usual.path, row)
        name = f"{usual.path.parent.name}/{usual.path.stem}"
        if not without.is_decided or without.further_findings < usual.further_findings:
            return f"loses {name}"
        if without.seconds > max(usual.seconds * NOTICED_RATIO, usual.seconds + NOTICED_SECONDS):
            return f"{name} takes {without.seconds / usual.seconds:.1f}× as long"
    return "nothing"


def table(binary: str, paths: list[Path], jobs: int) -> list[list[str]]:
    with ThreadPoolExecutor(jobs) as pool:
        scans = [usual for usual in pool.map(lambda path: scan(binary, path), paths) if usual.is_decided]

        def line(row: str, source: str) -> list[str]:
            decided = [usual for usual in scans if row in usual.deciding]
            played = sum(row in usual.played for usual in scans)
            return [row, f"`{source}`", str(played), str(len(decided)), worth(binary, row, decided)]

        named = rows()
        return [["Row", "Source", "Played in", "May decide", "Without it"], *pool.map(line, named, named.values())]
