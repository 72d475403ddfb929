"""Runs one peer on one file, and prints its verdict and its time as JSON."""

from __future__ import annotations

import json
import sys
import threading
from pathlib import Path

from reader import WARM_UP, Inexpressible, Problem, parse, problem

# How long, beyond the limit, a translation may take. It is not counted.
PATIENCE = 5.0


def main(name: str, path: str, limit: str) -> None:
    if name == "crosshair":
        from crosshair_peer import crosshair as peer
    elif name == "lockstep":
        from lockstep import lockstep as peer
    elif name == "spacer":
        from self_composition import spacer as peer
    else:
        from self_composition import unroll as peer
    warm = parse(WARM_UP)
    peer(Problem((warm, warm), ["low"], ["low"], "values", {}), 10, PATIENCE)
    try:
        verdict, seconds = peer(problem(Path(path)), float(limit), PATIENCE)
    except Inexpressible:
        verdict, seconds = "inexpressible", 0.0
    except (TimeoutError, RecursionError, MemoryError):
        verdict, seconds = "unknown", float(limit)
    print(json.dumps({"verdict": verdict if seconds <= float(limit) else "unknown", "seconds": seconds}))


if __name__ == "__main__":
    # Unrolling recurses once for each iteration.
    sys.setrecursionlimit(200_000 if sys.argv[1] == "unroll" else 2000)
    threading.stack_size(512 << 20)
    thread = threading.Thread(target=main, args=sys.argv[1:])
    thread.start()
    thread.join()
