"""Plain self-composition on Z3: by doubling unrolling, and as Horn clauses for Spacer."""

from __future__ import annotations

import operator
import time
from collections.abc import Callable
from typing import Any

import z3

from reader import Inexpressible, Node, Problem, Program, parts

# Z3's own terms carry no useful static types.
Term = Any
State = dict[str, Term]
GHOSTS = ["$steps", "$outputs", "$output", "$events", "$event", "$break", "$return", "$result"]


def divide(a: Term, b: Term) -> Term:
    if z3.is_int_value(b) and b.as_long() > 0:
        return a / b
    return z3.If(b == 0, 0, z3.If(b > 0, a / b, -a / -b))


def remainder(a: Term, b: Term) -> Term:
    if z3.is_int_value(b) and b.as_long() > 0:
        return a % b
    return z3.If(b == 0, a, z3.If(b > 0, a % b, -(-a % -b)))


OPERATORS: dict[str, Callable[..., Term]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": divide,
    "%": remainder,
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "and": z3.And,
    "or": z3.Or,
    "abs": z3.Abs,
    "min": lambda a, b: z3.If(a <= b, a, b),
    "max": lambda a, b: z3.If(a >= b, a, b),
}


def term(node: Node, read: Callable[[str, str | None, bool], Term], indices: list[Term], old: bool = False) -> Term:
    kind, part = node.data, parts(node)
    if kind == "number":
        return z3.IntVal(str(part[0]))
    if kind == "truth":
        return z3.BoolVal(part[0] == "true")
    if kind == "variable":
        return read(str(part[0]), part[1], old)
    if kind == "cell":
        indices.append(term(part[2], read, indices, old))
        return read(str(part[0]), part[1], old)[indices[-1]]
    if kind == "apply":
        values = [term(value, read, indices, old or part[0] == "old") for value in parts(part[1])]
        return values[0] if part[0] == "old" else OPERATORS[str(part[0])](*values)
    if kind == "binary":
        return OPERATORS[str(part[1])](term(part[0], read, indices, old), term(part[2], read, indices, old))
    inner = term(part[-1], read, indices, old)
    return z3.Not(inner) if kind == "negate" else z3.simplify(-inner)


class Run:
    """One copy of a program, executed with merged states."""

    def __init__(self, problem: Problem, side: int, depth: int, deadline: float) -> None:
        self.program: Program = problem.programs[side]
        self.observe, self.depth, self.deadline = problem.observe, depth, deadline
        self.facts: list[Term] = []
        self.cuts: list[Term] = []
        self.calls = 0
        self.state: State = {name: z3.IntVal(0) for name in GHOSTS} | {"$k": z3.Int("$k")}
        for name in {*self.program.names, *problem.observed}:
            array = any(name in program.arrays for program in problem.programs)
            if self.program.labels.get(name) == "local":
                self.state[name] = z3.K(z3.IntSort(), z3.IntVal(0)) if array else z3.IntVal(0)
            else:
                sort = z3.ArraySort(z3.IntSort(), z3.IntSort()) if array else z3.IntSort()
                self.state[name] = z3.Const(name if name in problem.shared else f"{name}@{side}", sort)
        self.first = dict(self.state)

    def set(self, name: str, value: Term) -> None:
        self.state[name] = z3.simplify(value)

    def append(self, sequence: str, value: Term) -> None:
        count = self.state[sequence + "s"]
        self.set(sequence, z3.If(count == self.state["$k"], value, self.state[sequence]))
        self.set(sequence + "s", count + 1)

    def event(self, value: Term) -> None:
        if self.observe == "constant-time":
            self.append("$event", value)

    def tick(self) -> None:
        if self.observe == "time":
            self.set("$steps", self.state["$steps"] + 1)

    def value(self, node: Node) -> Term:
        indices: list[Term] = []
        value = term(node, lambda name, _run, _old: self.state[name], indices)
        for index in indices:
            self.event(index)
        return z3.simplify(value)

    def test(self, node: Node) -> Term:
        value = self.value(node)
        self.tick()
        self.event(z3.If(value, 1, 0))
        return value

    def going(self) -> Term:
        return z3.simplify(z3.And(self.state["$break"] == 0, self.state["$return"] == 0))

    def branch(self, path: Term, test: Term, then: Callable[[Term], None], other: Callable[[Term], None]) -> None:
        if z3.is_true(test) or z3.is_false(test):
            return (then if z3.is_true(test) else other)(path)
        before = dict(self.state)
        then(z3.And(path, test))
        taken, self.state = self.state, before
        other(z3.And(path, z3.Not(test)))
        for name, value in self.state.items():
            self.state[name] = value if value.eq(taken[name]) else z3.If(test, taken[name], value)

    def block(self, path: Term, node: Node | None) -> None:
        for command in [] if node is None else parts(node) if node.data == "commands" else [node]:
            if self.program.kinds & {"leave", "give"}:
                self.branch(path, self.going(), lambda at, one=command: self.command(at, one), lambda _: None)  # type: ignore[misc]
            else:
                self.command(path, command)

    def loop(self, path: Term, test: Node, body: Node, left: int) -> None:
        def iterate(inside: Term) -> None:
            if left == 0:
                return self.cuts.append(inside)
            self.block(inside, body)
            self.branch(inside, self.going(), lambda at: self.loop(at, test, body, left - 1), lambda _: None)

        self.branch(path, self.test(test), iterate, lambda _: None)

    def call(self, path: Term, node: Node) -> Term:
        procedure, arguments = self.program.procs[str(parts(node)[0])], parts(node)[1]
        if self.calls > self.depth:
            self.cuts.append(path)
            return z3.IntVal(0)
        frame = dict(zip(procedure.params, [self.value(value) for value in parts(arguments)] if arguments else []))
        frame |= {name: z3.IntVal(0) for name in [*procedure.locals, "$return", "$result"]}
        saved = {name: self.state[name] for name in frame if name in self.state}
        self.state |= frame
        self.calls += 1
        self.block(path, procedure.body)
        self.calls -= 1
        result = self.state["$result"]
        self.state = {name: value for name, value in self.state.items() if name not in frame} | saved
        return result

    def command(self, path: Term, node: Node) -> None:
        if time.monotonic() > self.deadline:
            raise TimeoutError
        kind, part = node.data, parts(node)
        if kind in ("assign", "store", "havoc", "output", "call"):
            self.tick()
        if kind == "assign":
            called = part[1].data == "apply" and str(parts(part[1])[0]) in self.program.procs
            self.set(str(part[0]), self.call(path, part[1]) if called else self.value(part[1]))
        elif kind == "store":
            index, value = self.value(part[1]), self.value(part[2])
            self.event(index)
            self.set(str(part[0]), z3.Store(self.state[str(part[0])], index, value))
        elif kind == "conditional":
            self.branch(
                path, self.test(part[0]), lambda at: self.block(at, part[1]), lambda at: self.block(at, part[2])
            )
        elif kind == "loop":
            self.loop(path, part[0], part[1], self.depth)
            self.set("$break", z3.IntVal(0))
        elif kind == "assume":
            self.facts.append(z3.Implies(path, term(part[0], lambda name, _run, _old: self.state[name], [])))
        elif kind == "havoc":
            self.state[str(part[0])] = z3.FreshInt()
        elif kind == "output":
            self.append("$output", self.value(part[0]))
        elif kind == "call":
            self.call(path, node)
        elif kind in ("leave", "give"):
            self.set("$result", self.value(part[0]) if part else self.state["$result"])
            self.set("$return" if part else "$break", z3.IntVal(1))

    def run(self) -> None:
        for command in self.program.body:
            self.command(z3.BoolVal(True), command)


def relation(node: Node, now: list[State], old: list[State]) -> Term:
    return term(node, lambda name, run, first: (old if first else now)[run == "@2"][name], [])


def precondition(problem: Problem, first: list[State]) -> list[Term]:
    facts = [relation(node, first, first) for node in problem.relations.get("requires", [])]
    for node in problem.relations.get("declassify", []):
        facts.append(relation(node, first[:1], first[:1]) == relation(node, first[1:], first[1:]))
    return facts


def violation(problem: Problem, last: list[State], first: list[State]) -> Term:
    if "ensures" in problem.relations:
        return z3.Not(z3.And([relation(node, last, first) for node in problem.relations["ensures"]]))
    return z3.Or([last[0][name] != last[1][name] for name in [*problem.observed, *GHOSTS[:5]]])


def unroll(problem: Problem, limit: float, patience: float) -> tuple[str, float]:
    """The verdict and the time inside Z3. Building the formulas is free, for up to `patience` seconds."""
    spent, depth, deadline = 0.0, 1, time.monotonic() + limit + patience

    def check(facts: list[Term]) -> Any:
        nonlocal spent
        solver = z3.Solver()
        solver.set(timeout=max(1, int((limit - spent) * 1000)))
        solver.add(facts)
        started = time.perf_counter()
        answer = solver.check()
        spent += time.perf_counter() - started
        return answer

    while spent < limit:
        runs = [Run(problem, side, depth, deadline) for side in (0, 1)]
        for run in runs:
            run.run()
        first, cuts = [run.first for run in runs], runs[0].cuts + runs[1].cuts
        facts = precondition(problem, first) + runs[0].facts + runs[1].facts
        answer = check([*facts, z3.Not(z3.Or(cuts)), violation(problem, [run.state for run in runs], first)])
        if answer == z3.sat:
            return "violated", spent
        if answer == z3.unsat and (not cuts or check([*precondition(problem, first), z3.Or(cuts)]) == z3.unsat):
            return "holds", spent
        if not cuts:
            break
        depth *= 2
    return "unknown", spent


class HornRun(Run):
    """Cuts the run at each loop's head, where a predicate stands for the states that get there."""

    def __init__(self, problem: Problem, side: int, clauses: list[tuple[Term, Term]]) -> None:
        super().__init__(problem, side, 4, float("inf"))
        self.clauses = clauses
        self.reached: Term = z3.BoolVal(True)
        self.carried: list[Term] = []

    def cut(self, predicate: Any = None) -> Any:
        """Adds the clause that leads from here into a predicate."""
        values = self.carried + [self.state[name] for name in sorted(self.state)]
        if predicate is None:
            predicate = z3.FreshFunction(*[value.sort() for value in values], z3.BoolSort())
        self.clauses.append((z3.And(self.reached, *self.facts), predicate(*values)))
        return predicate

    def resume(self, predicate: Any, test: Callable[[], Term]) -> None:
        self.state = {name: z3.FreshConst(value.sort()) for name, value in self.state.items()}
        self.reached = predicate(*self.carried, *[self.state[name] for name in sorted(self.state)])
        self.facts = [test()]

    def branch(self, path: Term, test: Term, then: Callable[[Term], None], other: Callable[[Term], None]) -> None:
        before, count = (dict(self.state), self.reached, list(self.facts)), len(self.clauses)
        super().branch(path, test, then, other)
        if len(self.clauses) > count:
            # There is a loop inside, so the arms cannot be merged into one state.
            del self.clauses[count:]
            join = None
            for arm, fact in ((then, test), (other, z3.Not(test))):
                self.state, self.reached, self.facts = dict(before[0]), before[1], [*before[2], fact]
                arm(z3.BoolVal(True))
                join = self.cut(join)
            self.resume(join, lambda: z3.BoolVal(True))

    def loop(self, path: Term, test: Node, body: Node, left: int) -> None:
        def again() -> Term:
            going = self.going() if self.program.kinds & {"leave", "give"} else z3.BoolVal(True)
            outcome = [z3.BoolVal(False)]
            Run.branch(self, path, going, lambda _: outcome.append(self.test(test)), lambda _: None)
            return z3.And(going, outcome[-1])

        head = self.cut()
        self.resume(head, again)
        self.block(z3.BoolVal(True), body)
        self.cut(head)
        self.resume(head, lambda: z3.Not(again()))


def constants(formula: Term) -> list[Term]:
    found, seen, stack = [], set(), [formula]
    while stack:
        part = stack.pop()
        if part.get_id() not in seen:
            seen.add(part.get_id())
            found += [part] * (z3.is_const(part) and part.decl().kind() == z3.Z3_OP_UNINTERPRETED)
            stack += part.children()
    return found


def spacer(problem: Problem, limit: float, patience: float) -> tuple[str, float]:
    """One copy runs to its end, and then the other."""
    clauses: list[tuple[Term, Term]] = []
    runs = [HornRun(problem, side, clauses) for side in (0, 1)]
    first = [run.first for run in runs]
    kept = [value for state in first for value in state.values() if constants(value)]
    runs[0].facts = precondition(problem, first)
    runs[0].carried = kept if "ensures" in problem.relations else [v for v in first[1].values() if constants(v)]
    runs[0].run()
    runs[1].reached, runs[1].facts = runs[0].reached, runs[0].facts
    needed = runs[0].state if "ensures" in problem.relations else [*problem.observed, *GHOSTS[:5]]
    runs[1].carried = kept * ("ensures" in problem.relations) + [runs[0].state[name] for name in needed]
    runs[1].run()
    if runs[0].cuts or runs[1].cuts:
        raise Inexpressible("recursion, which this translation does not encode")
    bad = violation(problem, [run.state for run in runs], first)
    return solve_clauses(clauses, z3.And(runs[1].reached, *runs[1].facts, bad), limit)


def solve_clauses(clauses: list[tuple[Term, Term]], bad: Term, limit: float) -> tuple[str, float]:
    solver = z3.SolverFor("HORN")
    solver.set(timeout=int(limit * 1000))
    for body, head in [*clauses, (bad, z3.BoolVal(False))]:
        clause = z3.Implies(body, head)
        solver.add(z3.ForAll(constants(clause), clause) if constants(clause) else clause)
    started = time.perf_counter()
    answer = solver.check()
    return {"sat": "holds", "unsat": "violated"}.get(str(answer), "unknown"), time.perf_counter() - started
