"""Times impleak and its peers, one process each."""

from __future__ import annotations

import json
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from reader import directive

# The seconds beyond its limit that a peer gets to start and to translate.
GRACE = 8
# A scan that takes longer than this is not repeated.
LONG_SECONDS = 0.5


@dataclass
class Measurement:
    verdict: str
    # Without start-up and translation.
    seconds: float
    # The whole process.
    wall: float
    megabytes: float

    def decided(self) -> bool:
        return self.verdict in ("holds", "violated")


def timed(command: list[str], limit: float) -> tuple[str, float, float]:
    """The output, the wall time, and the peak memory of the command's largest process."""
    with tempfile.NamedTemporaryFile("r") as memory:
        # GNU time is small, so the peak is the command's own and not this interpreter's.
        wrapped = ["time", "-f", "%M", "-o", memory.name, "timeout", "--foreground", "-s", "KILL", str(limit), *command]
        started = time.perf_counter()
        output = subprocess.run(wrapped, capture_output=True, text=True, check=False).stdout
        return output, time.perf_counter() - started, int(memory.read().split()[-1]) / 1024


def report(binary: str, arguments: list[str]) -> tuple[list[dict[str, Any]], float, float]:
    output, wall, megabytes = timed([binary, *arguments, "--format=json"], 3600)
    return json.loads(output)["results"], wall, megabytes


def arguments_of(path: Path) -> list[str]:
    text = path.read_text()
    other = directive(text, "compare")
    arguments = ["compare", str(path), str(path.with_name(other))] if other else ["scan", str(path)]
    return arguments + shlex.split(directive(text, "flags"))


def checking_cost(binary: str, path: Path) -> float:
    """The time of a scan, over that of the same scan without checking its certificate, which the log gives."""
    command = [binary, *arguments_of(path), "--format=json", "--verbose"]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    whole: float = json.loads(ran.stdout)["results"][0]["elapsed_ms"]
    return whole / (whole - sum(map(float, re.findall(r"certificate checked.*?ms\W*=\W*([\d.]+)", ran.stderr))))


def impleak(binary: str, path: Path, repeats: int = 3) -> Measurement:
    """The median of a few runs."""
    arguments = arguments_of(path)
    runs = [report(binary, arguments)]
    runs += [report(binary, arguments) for _ in range(repeats - 1) if runs[0][1] < LONG_SECONDS]
    return Measurement(
        runs[0][0][0]["verdict"],
        statistics.median(results[0]["elapsed_ms"] for results, _, _ in runs) / 1000,
        statistics.median(wall for _, wall, _ in runs),
        max(megabytes for _, _, megabytes in runs),
    )


def peer(name: str, path: Path, limit: float) -> Measurement:
    script = str(Path(__file__).with_name("peer.py"))
    output, wall, megabytes = timed([sys.executable, script, name, str(path), str(limit)], limit + GRACE)
    if not output.startswith("{"):
        return Measurement("unknown", limit, wall, megabytes)
    answer = json.loads(output)
    return Measurement(answer["verdict"], answer["seconds"], wall, megabytes)
