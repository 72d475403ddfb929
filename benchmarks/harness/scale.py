"""Series of programs that grow, and the interpreter's speed."""

from __future__ import annotations

import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from measure import impleak, report, timed

# A start takes a few milliseconds and varies much, so it is timed often.
STARTS = 200


def branches(count: int, leak: str) -> str:
    steps = "".join(f"if h > {at} then {{ x := x + {at % 7 + 1} }} else {{ x := x + 1 }};\n" for at in range(count))
    return f"public low;\nlocal x;\n{steps}{leak}\n"


def balanced(count: int) -> str:
    step = "if h > {0} then {{ low := low + {0}; h := h - 1 }} else {{ low := {0} + low }};\n"
    return "public low;\n" + "".join(step.format(at) for at in range(count))


def loops(count: int) -> str:
    step = "i := 0; while i < n do {{ i := i + 1; x := x + {0} }};\n"
    weights = [at % 3 + 1 for at in range(count)]
    body = "".join(map(step.format, weights))
    return f"public low, n;\nlocal x, i;\n{body}if x = {sum(weights) * 123456789} then {{ low := high }}\n"


def variables(count: int) -> str:
    chain = "".join(f"v{at + 1} := v{at} + w{at};\n" for at in range(count // 2))
    return f"public low;\n{chain}low := v{count // 2}\n"


def procedures(count: int) -> str:
    chain = "".join(f"proc p{at + 1}(x) {{ local y; y := p{at}(x + 1); return y }}\n" for at in range(count))
    return f"public low;\nproc p0(x) {{ return x - high }}\n{chain}low := p{count}(high)\n"


def requests(count: int) -> str:
    serve = f"if op[i] = 1 then {{ served++ }} else if op[i] = 2 and served >= {count} then {{ output key }}"
    return f"public n, op[];\nlocal i, served;\nwhile i < n do {{ {serve}; i++ }}\n"


def words(count: int) -> str:
    compare = f"for i := 0 to {count - 1} do {{ differ |= a[i] ^ b[i] }}"
    return f"secret u32 a[], b[];\npublic u32 same;\nlocal u32 differ;\nlocal i;\n{compare};\nsame := u32(differ = 0)\n"


SERIES: list[tuple[str, int, Callable[[int], str]]] = [
    ("branches in a row, leaking", 500, lambda count: branches(count, "low := x")),
    (
        "branches in a row, leaking on one key",
        500,
        lambda count: branches(count, "if 3 * low = 370370367 then { low := x }"),
    ),
    ("branches in a row, secure", 500, balanced),
    ("loops in a row", 20, loops),
    ("variables", 1000, variables),
    ("procedures in a chain, secure", 1000, procedures),
    ("requests before a leak", 10_000, requests),
    ("words compared", 100, words),
]


def files(binary: str, folder: Path, count: int) -> tuple[str, float, float]:
    folder.mkdir()
    for at in range(count):
        test = [f"high > {at}", f"(high + low) % {at + 2} = 1", f"3 * low + 1 = {3_000_001 + 3 * at} and high > 0"][
            at % 3
        ]
        (folder / f"{at}.imp").write_text(f"public low;\nif {test} then {{ low := low + 1 }}\n")
    results, wall, megabytes = report(binary, ["scan", str(folder)])
    return "/".join(sorted({result["verdict"] for result in results})), wall, megabytes


def table(binary: str, folder: Path) -> list[list[str]]:
    def one(text: str) -> tuple[str, float, float]:
        (folder / "series.imp").write_text(text)
        result = impleak(binary, folder / "series.imp")
        return result.verdict, result.wall, result.megabytes

    series = [(name, size, [one(make(size)), one(make(10 * size))]) for name, size, make in SERIES]
    series.append(("small leaking files", 2000, [files(binary, folder / str(many), many) for many in (2000, 20_000)]))
    rows = [["Series", "Verdict", "Usual size", "Ten times", "Time ratio", "Memory ratio"]]
    for name, size, (small, large) in series:
        cells = [f"{wall * 1000:,.0f} ms, {megabytes:.0f} MB" for _, wall, megabytes in (small, large)]
        ratios = [f"{large[1] / small[1]:.1f}×", f"{large[2] / small[2]:.1f}×"]
        rows.append([f"{size:,} {name}", "/".join(sorted({small[0], large[0]})), *cells, *ratios])
    return rows


def bound_ratio(binary: str, folder: Path) -> float:
    """The cost of a summarised loop with a bound of 10^18, over that with 10^6."""
    walls = []
    for bound in (10**6, 10**18):
        body = f"x := x + 1; if x = {bound // 2} then {{ low := high }}"
        (folder / "bound.imp").write_text(f"x := 0; while x < {bound} do {{ {body} }}")
        walls.append(impleak(binary, folder / "bound.imp", 9).wall)
    return walls[1] / walls[0]


def steps_a_second(binary: str, folder: Path) -> float:
    (folder / "speed.imp").write_text(
        "while x < 50000000 do { x := x + 1; if x > y then { y := y + 2 } else { z := z + x } }"
    )
    # With a limit on its steps, a run does not jump over its loop.
    command = [binary, "run", str(folder / "speed.imp"), "--max-steps=1000000000"]
    walls = [timed(command, 60)[1] for _ in range(3)]
    return 4 * 50_000_000 / statistics.median(walls)


def start_up(binary: str, folder: Path) -> tuple[float, float]:
    """The median seconds of a whole scan that needs no solver, and of a process that does nothing, in turns."""

    def wall(command: list[str]) -> float:
        started = time.perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=False)
        return time.perf_counter() - started

    (folder / "start.imp").write_text("low := high")
    scan = [binary, "scan", str(folder / "start.imp")]
    scans, empty = zip(*((wall(scan), wall(["true"])) for _ in range(STARTS)))
    return statistics.median(scans), statistics.median(empty)
