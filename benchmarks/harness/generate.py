"""Seeded multi-phase loops, with a leak planted at a state that a long run does or does not reach.

The states come from running the loop here, in Python, so the labels do not depend on impleak.
"""

from __future__ import annotations

import argparse
import random
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

NAMES = ["x", "y", "z", "w"]


@dataclass
class Code:
    """One command, in both languages."""

    imp: str
    python: list[str]


def assign(name: str, value: str) -> Code:
    return Code(f"{name} := {value}", [f"{name} = {value.replace('/', '//')}"])


def add(name: str, amount: int | str) -> Code:
    return assign(name, f"{name} + {amount}".replace("+ -", "- "))


def branch(test: str, then: list[Code], otherwise: list[Code]) -> Code:
    def braces(block: list[Code]) -> str:
        return "{ " + "; ".join(code.imp for code in block) + " }"

    def indented(block: list[Code]) -> list[str]:
        return ["    " + line for code in block for line in code.python] or ["    pass"]

    imp = f"if {test} then {braces(then)}" + (f" else {braces(otherwise)}" if otherwise else "")
    condition = test.replace(" = ", " == ").replace("/", "//")
    return Code(imp, [f"if {condition}:", *indented(then), "else:", *indented(otherwise)])


def update(rng: random.Random, name: str, earlier: list[str], length: int) -> list[Code]:
    """How one variable changes, as one of the kinds of phase."""
    other = rng.choice(earlier)
    a, b, c = (rng.choice([-3, -2, -1, 1, 1, 2, 3, 5, 7]) for _ in range(3))
    first, second = sorted(rng.sample(range(length // 20, length), 2))
    period = rng.choice([2, 2, 3, 4, 5, 7, 10, 24, 60, 1000])
    kinds: list[Callable[[], list[Code]]] = [
        lambda: [add(name, a)],
        lambda: [branch(f"i < {first}", [add(name, a)], [add(name, b)])],
        lambda: [branch(f"i < {first}", [add(name, a)], [branch(f"i < {second}", [], [add(name, c)])])],
        lambda: [branch(f"{other} {rng.choice(['<', '>='])} {first}", [add(name, a)], [add(name, b)])],
        lambda: [branch(f"{name} < {other}", [add(name, abs(a) + 1)], [])],
        lambda: [branch(f"i = {first}", [assign(name, other)], [add(name, a)])],
        lambda: [branch(f"{other} % {period} = 0", [add(name, a)], [])],
        lambda: [branch(f"i % {period} < {period // 2}", [add(name, a)], [add(name, b)])],
        lambda: [branch(f"i / {first} = 1", [add(name, a)], [add(name, b)])],
        lambda: [assign(name, f"1 - {name}")],
        lambda: [assign(name, f"({name} + {abs(a)}) % {period}")],
        lambda: [add(name, 1), branch(f"{name} >= {period}", [assign(name, "0")], [])],
        lambda: [branch(f"{other} = 0", [add(name, a)], [add(name, b)])],
        lambda: [add(name, other)],
        lambda: [branch(f"i >= {second}", [add(name, other)], [add(name, a)])],
        lambda: [assign("t", f"{name} + {abs(a)}"), branch(f"t <= {second}", [assign(name, "t")], [])],
    ]
    return rng.choice(kinds)()


def states(names: list[str], start: list[int], body: list[Code], length: int) -> list[tuple[int, ...]]:
    """The state before the first iteration and after each."""
    state = ", ".join(names)
    lines = [f"{state} = {start}", f"seen = [({state})]", f"while i < {length}:"]
    lines += ["    " + line for code in body for line in code.python] + [f"    seen.append(({state}))"]
    scope: dict[str, Callable[[], list[tuple[int, ...]]]] = {}
    exec("def run():\n" + "".join(f"    {line}\n" for line in [*lines, "return seen"]), scope)  # noqa: S102
    return scope["run"]()


def program(seed: int, reachable: bool) -> str:
    rng = random.Random(seed)
    length = rng.randrange(100_000, 400_000)
    names = ["i", *NAMES[: rng.randint(1, 4)]]
    updates = [update(rng, name, names[:at], length) for at, name in enumerate(names) if at > 0]
    updates.append([add("i", 1)])
    rng.shuffle(updates)
    body = [code for codes in updates for code in codes]
    start = [0] + [rng.choice([0, 0, 0, 1, 5]) for _ in names[1:]]
    seen = states(names, start, body, length)

    target = list(seen[rng.randrange(length // 2, length)])
    tested = sorted(rng.sample(range(len(names)), rng.randint(2, len(names))))
    if not reachable:
        # The counter makes each state unique, so a near miss beside it is never reached.
        tested = sorted({0, *tested})
        target[rng.choice(tested[1:])] += rng.choice([-1, 1])
    leak = "if " + " and ".join(f"{names[at]} = {target[at]}" for at in tested) + " then { low := high }"

    inside = rng.random() < 0.4
    test = rng.choice([f"i < {length}", f"i != {length}", "i < n"] if inside else ["i < n", "i <= n"])
    if rng.random() < 0.3:
        begin = "assume " + " and ".join(f"{name} = {value}" for name, value in zip(names, start))
    else:
        begin = "; ".join(f"{name} := {value}" for name, value in zip(names, start))
    commands = ";\n  ".join([code.imp for code in body] + [leak] * inside)
    return (
        f"// expect: {'violated' if reachable else 'holds'}\npublic low{', n' * test.endswith('n')};\n"
        f"{begin};\nwhile {test} do {{\n  {commands}\n}}{'' if inside else ';' + chr(10) + leak}\n"
    )


def write(folder: Path, seeds: range) -> None:
    for kind, reachable in [("reachable", True), ("unreachable", False)]:
        (folder / kind).mkdir(parents=True, exist_ok=True)
        for seed in seeds:
            (folder / kind / f"{seed}.imp").write_text(program(seed, reachable))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    arguments = parser.parse_args()
    write(arguments.folder, range(arguments.first_seed, arguments.first_seed + arguments.count))
