"""Random programs with nested loops, arrays and procedures, and the leaks that small random pairs expose."""

from __future__ import annotations

import operator
import random
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from measure import report

PAIRS = 150
MAX_STEPS = 300
MAX_VALUE = 10**30
SECONDS = 1
PUBLIC, SECRET, LOCAL = ["p", "q"], ["s", "t"], ["u"]
NAMES = PUBLIC + SECRET + LOCAL
HEADER = "public p, q, a[]; secret s, t, b[]; local u;\n"
ARITHMETIC: dict[str, Callable[[int, int], int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a // b if b else 0,
    "%": lambda a, b: a % b if b else a,
}
COMPARISONS: dict[str, Callable[[int, int], int]] = {"<": operator.lt, "<=": operator.le, "=": operator.eq}


@dataclass
class State:
    values: dict[str, int]
    arrays: dict[str, defaultdict[int, int]]
    steps: int = 0


# A piece of a program is its text and its meaning.
Expression = tuple[str, Callable[[State], int]]
Command = tuple[str, Callable[[State], None]]


def combine(symbol: str, meaning: Callable[[int, int], int], left: Expression, right: Expression) -> Expression:
    return f"({left[0]} {symbol} {right[0]})", lambda state: meaning(left[1](state), right[1](state))


def variable(name: str) -> Expression:
    return name, lambda state: state.values[name]


def expression(rng: random.Random, depth: int = 2) -> Expression:
    kind, number = rng.randrange(8 if depth else 4), rng.randrange(8)
    if kind == 0:
        return str(number), lambda _: number
    if kind < 4:
        return variable(rng.choice(NAMES + PUBLIC + LOCAL))
    if kind == 4:
        array, (index, at) = rng.choice("aab"), expression(rng, depth - 1)
        return f"{array}[{index}]", lambda state: state.arrays[array][at(state)]
    symbol = rng.choice("+++--*/%")
    return combine(symbol, ARITHMETIC[symbol], expression(rng, depth - 1), expression(rng, depth - 1))


def assignment(name: str, value: Expression) -> Command:
    def run(state: State) -> None:
        state.values[name] = value[1](state)
        if abs(state.values[name]) > MAX_VALUE:
            raise OverflowError

    return f"{name} := {value[0]}", run


def store(array: str, index: Expression, value: Expression) -> Command:
    def run(state: State) -> None:
        state.arrays[array][index[1](state)] = value[1](state)
        if abs(value[1](state)) > MAX_VALUE:
            raise OverflowError

    return f"{array}[{index[0]}] := {value[0]}", run


def loop(counter: str, bound: Expression, body: Command) -> Command:
    def run(state: State) -> None:
        while state.values[counter] < bound[1](state):
            state.steps += 1
            if state.steps > MAX_STEPS:
                raise OverflowError
            body[1](state)
            state.values[counter] += 1

    return f"while {counter} < {bound[0]} do {{ {body[0]}; {counter} := {counter} + 1 }}", run


def command(rng: random.Random, depth: int, calls: list[Command]) -> Command:
    kind = rng.randrange(9 if depth else 5)
    if kind == 0 and calls:
        return rng.choice(calls)
    if kind < 4:
        return assignment(rng.choice(NAMES), expression(rng))
    if kind == 4:
        return store(rng.choice("ab"), expression(rng, 1), expression(rng))
    if kind > 6:
        return loop(rng.choice(NAMES), expression(rng, 1), block(rng, depth - 1, calls))
    symbol = rng.choice(list(COMPARISONS))
    test = combine(symbol, COMPARISONS[symbol], expression(rng, 1), expression(rng, 1))
    then, other = block(rng, depth - 1, calls), block(rng, depth - 1, calls)
    text = f"if {test[0]} then {{ {then[0]} }} else {{ {other[0]} }}"
    return text, lambda state: (then if test[1](state) else other)[1](state)


def block(rng: random.Random, depth: int, calls: list[Command]) -> Command:
    commands = [command(rng, depth, calls) for _ in range(rng.randint(1, 3))]

    def run(state: State) -> None:
        for _, step in commands:
            step(state)

    return "; ".join(text for text, _ in commands), run


def seen(program: Command, public: int, secret: int) -> object:
    """What is public at the end of a run from two seeds, or `None` if the run is too long."""
    state = State({"u": 0}, {})
    for names, array, seed in ((PUBLIC, "a", public), (SECRET, "b", secret)):
        rng = random.Random(seed)
        state.values |= {name: rng.randint(-3, 8) for name in names}
        state.arrays[array] = defaultdict(int, {index: rng.randint(-3, 8) for index in range(4)})
    try:
        program[1](state)
    except OverflowError:
        return None
    return [state.values[name] for name in PUBLIC], {at: value for at, value in state.arrays["a"].items() if value}


def table(binary: str, folder: Path, seeds: range) -> list[list[str]]:
    folder.mkdir()
    for seed in seeds:
        rng = random.Random(seed)
        procedure = block(rng, 1, [])
        program = block(rng, 3, [("f()", procedure[1])])
        pairs = ([seen(program, pair, 2 * pair + PAIRS + run) for run in (0, 1)] for pair in range(PAIRS))
        if any(None not in ends and ends[0] != ends[1] for ends in pairs):
            (folder / f"{seed}.imp").write_text(f"{HEADER}proc f() {{ {procedure[0]} }}\n{program[0]}\n")
    results = report(binary, ["scan", str(folder), f"--timeout={SECONDS}"])[0]
    found, wrong = (sum(result["verdict"] == verdict for result in results) for verdict in ("violated", "holds"))
    return [
        ["Programs", "Leaks that the pairs expose", f"Reported within {SECONDS} s", "Wrong"],
        [f"{len(seeds):,}", f"{len(results):,}", f"{found:,} ({found / len(results):.1%})", str(wrong)],
    ]
