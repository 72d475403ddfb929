"""CrossHair on a Python translation of both runs."""

from __future__ import annotations

import importlib.util
import sys
import tempfile
import time
from pathlib import Path

from crosshair.core_and_libs import AnalysisKind, MessageType, analyze_function, run_checkables
from crosshair.options import AnalysisOptionSet

from reader import Inexpressible, Node, Problem, Program, parts

PRELUDE = """
from typing import Dict, List

class Rejected(Exception):
    pass

def div(a, b):
    return a // b if b != 0 else 0

def mod(a, b):
    return a % b if b != 0 else a

def same(a, b):
    return all(a.get(cell, 0) == b.get(cell, 0) for cell in [*a, *b])

class State:
    def __init__(self, choices):
        self.choices, self.chosen, self.outputs, self.events, self.steps = choices, 0, [], [], 0

    def choose(self):
        self.chosen += 1
        return self.choices[self.chosen - 1] if self.chosen <= len(self.choices) else 0

    def index(self, value):
        self.events.append(value)
        return value

    def test(self, value):
        self.steps += 1
        self.events.append(1 if value else 0)
        return value
"""


class Translator:
    def __init__(self, program: Program, observe: str, prefix: str) -> None:
        self.program, self.observe, self.prefix = program, observe, prefix
        self.own: list[str] = []

    def place(self, name: str, run: str | None = None, old: bool = False) -> str:
        state = "s" if run is None else f"{'old' if old else 'new'}{run[1]}"
        return f"v_{name}" if name in self.own else f"{state}.v_{name}"

    def index(self, node: Node) -> str:
        return f"s.index({self.expr(node)})" if self.observe == "constant-time" else self.expr(node)

    def test(self, node: Node) -> str:
        return self.expr(node) if self.observe == "values" else f"s.test({self.expr(node)})"

    def expr(self, node: Node, old: bool = False) -> str:
        kind, part = node.data, parts(node)
        if kind in ("number", "truth"):
            return str(part[0]).title()
        if kind == "variable":
            return self.place(str(part[0]), part[1], old)
        if kind == "cell":
            return f"{self.place(str(part[0]), part[1], old)}.get({self.index(part[2])}, 0)"
        if kind in ("apply", "call"):
            values = [self.expr(value, old or part[0] == "old") for value in (parts(part[1]) if part[1] else [])]
            if part[0] in self.program.procs:
                return f"{self.prefix}{part[0]}({', '.join(['s', *values])})"
            return f"{'' if part[0] == 'old' else part[0]}({', '.join(values)})"
        if kind != "binary":
            return f"({'not ' if kind == 'negate' else '-'}{self.expr(part[-1], old)})"
        left, right = self.expr(part[0], old), self.expr(part[2], old)
        if part[1] in ("/", "%") and not (right.isdigit() and int(right) > 0):
            return f"{'div' if part[1] == '/' else 'mod'}({left}, {right})"
        return f"({left} { {'=': '==', '/': '//'}.get(part[1], part[1]) } {right})"

    def block(self, nodes: Node | list[Node] | None) -> list[str]:
        if isinstance(nodes, list):
            return ["    " + line for node in nodes for line in self.command(node)] or ["    pass"]
        return self.block([] if nodes is None else parts(nodes) if nodes.data == "commands" else [nodes])

    def command(self, node: Node) -> list[str]:
        kind, part = node.data, parts(node)
        if kind == "conditional":
            return [f"if {self.test(part[0])}:", *self.block(part[1]), "else:", *self.block(part[2])]
        if kind == "loop":
            return [f"while {self.test(part[0])}:", *self.block(part[1])]
        if kind == "assume":
            return [f"if not {self.expr(part[0])}:", "    raise Rejected"]
        if kind in ("skip", "leave", "give"):
            return [f"return {self.expr(part[0])}" if part else {"skip": "pass", "leave": "break"}[str(kind)]]
        if kind == "store":
            line = f"{self.place(str(part[0]))}[{self.index(part[1])}] = {self.expr(part[2])}"
        elif kind in ("assign", "havoc"):
            line = f"{self.place(str(part[0]))} = {self.expr(part[1]) if part[1:] else 's.choose()'}"
        else:
            line = f"s.outputs.append({self.expr(part[0])})" if kind == "output" else self.expr(node)
        return [line, *["s.steps += 1"] * (self.observe == "time")]

    def functions(self) -> list[str]:
        lines = [f"def {self.prefix}(s):", *self.block(self.program.body)]
        for name, procedure in self.program.procs.items():
            self.own = procedure.params + procedure.locals
            lines.append(f"def {self.prefix}{name}({', '.join(['s', *map(self.place, procedure.params)])}):")
            lines += [f"    v_{local} = 0" for local in procedure.locals]
            lines += [*self.block(procedure.body), "    return 0"]
        self.own = []
        return lines


def translate(problem: Problem) -> str:
    arrays = problem.programs[0].arrays | problem.programs[1].arrays
    sides = [Translator(program, problem.observe, f"run{side}_") for side, program in enumerate(problem.programs, 1)]
    params, body = {}, []
    for side, program in enumerate(problem.programs, 1):
        if "havoc" in program.kinds:
            params[f"choices{side}"] = "List[int]"
        body.append(f"old{side}, new{side} = State([]), State({f'choices{side}' if 'havoc' in program.kinds else []})")
        for name in sorted({*program.names, *problem.observed}):
            value = "{}" if name in arrays else "0"
            if program.labels.get(name) != "local":
                value = f"v_{name}{'' if name in problem.shared else side}"
                params[value] = "Dict[int, int]" if name in arrays else "int"
            body.append(f"old{side}.v_{name}, new{side}.v_{name} = {value}, {value}{'.copy()' * (name in arrays)}")
    relations = Translator(problem.programs[0], "values", "")
    for node in problem.relations.get("requires", []):
        body += [f"if not {relations.expr(node, old=True)}:", "    return True"]
    for node in problem.relations.get("declassify", []):
        body += [
            f"released = lambda s: {relations.expr(node)}",
            "if released(old1) != released(old2):",
            "    return True",
        ]
    agree = [f"{'same' if name in arrays else 'equal'}(new1.v_{name}, new2.v_{name})" for name in problem.observed]
    channels = {"values": [], "time": ["steps"], "constant-time": ["events"]}[problem.observe]
    agree += [f"new1.{seen} == new2.{seen}" for seen in channels + ["outputs"] * problem.has_output()]
    agree = [relations.expr(node) for node in problem.relations.get("ensures", [])] or agree
    body += ["try:", "    run1_(new1)", "    run2_(new2)", "except (Rejected, RecursionError):", "    return True"]
    signature = ", ".join(f"{name}: {kind}" for name, kind in params.items())
    lines = [PRELUDE, "def equal(a, b):", "    return a == b", *sides[0].functions(), *sides[1].functions()]
    lines += [f"def secure({signature}) -> bool:", '    """post: __return__"""']
    return "\n".join(lines + ["    " + line for line in [*body, "return " + " and ".join(agree)]]) + "\n"


def crosshair(problem: Problem, limit: float, patience: float) -> tuple[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "translated.py")
        path.write_text(translate(problem))
        spec = importlib.util.spec_from_file_location("translated", path)
        if spec is None or spec.loader is None:
            raise Inexpressible("the translation does not load")
        module = importlib.util.module_from_spec(spec)
        sys.modules["translated"] = module
        spec.loader.exec_module(module)
        options = AnalysisOptionSet(
            analysis_kind=[AnalysisKind.PEP316],
            per_condition_timeout=limit,
            per_path_timeout=limit / 2,
            max_uninteresting_iterations=10**9,
            report_all=True,
        )
        checkables = analyze_function(module.secure, options)
        started = time.perf_counter()
        states = {message.state for message in run_checkables(checkables)}
        spent = time.perf_counter() - started
    verdict = (
        "violated" if MessageType.POST_FAIL in states else "holds" if states == {MessageType.CONFIRMED} else "unknown"
    )
    return verdict, spent
